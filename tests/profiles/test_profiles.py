import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from references import EXAMPLE_PNS
from small import profile
from sparkling_core import Hardware, InputError, Registry, SparklingWarning
from sparkling_profiles.asc import read_asc


def pns_lines(prefix=""):
    """Made up here, from pypulseq's example parameters."""
    lines = []
    for axis, values in EXAMPLE_PNS.items():
        lines += [f"{prefix}flGSWDTau{axis.upper()}[{i}] = {tau:.3e}" for i, tau in enumerate(values["tau_ms"])]
        lines += [f"{prefix}flGSWDA{axis.upper()}[{i}]\t=\t{a}" for i, a in enumerate(values["weights"])]
        lines += [f"{prefix}flGSWDStimulationLimit{axis.upper()} = {values['limit_t_per_m_per_s']:#x}  # T/m/s"]
    return lines


SCALES = [f"asGPAParameters[0].sGCParameters.flGScaleFactor{a.upper()} = {v['scale']}" for a, v in EXAMPLE_PNS.items()]


def band_lines(prefix):
    bands = [("1.0e+03", 200), (0, 0), (500, "0x32")]
    return [
        f"{prefix}{key}[{i}] = {v}"
        for i, band in enumerate(bands)
        for key, v in zip(("Frequency", "Bandwidth"), band, strict=True)
    ]


OLD = "\n".join(
    [
        "### ASCCONV BEGIN ###",
        'tName = "made up, µ"',
        *pns_lines(),
        *SCALES,
        *band_lines("aflGCAcousticResonance"),
        "",
    ]
)


def assert_complete(hardware):
    assert hardware.pns == profile(pns=EXAMPLE_PNS).pns
    assert [band.edges_hz for band in hardware.forbidden_bands] == [(475, 525), (900, 1100)]


@pytest.mark.parametrize(
    ("name", "figures"),
    [("ac84-7t", (7, 50, 333)), ("prisma-3t", (2.89, 80, 200)), ("terra-7t", (6.98, 80, 200))],
)
def test_built_in_profiles_have_sources_and_no_pns_figures(name, figures):
    hardware = Registry().hardware(name)
    assert (hardware.b0_t, hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s) == figures
    assert {"b0_t", "gradient_mt_per_m", "slew_t_per_m_per_s", "forbidden_bands", "timing"} <= set(hardware.sources)
    assert hardware.pns is None


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (OLD, "utf-8"),
        (OLD, "utf-8-sig"),
        (OLD, "utf-16"),
        (OLD.replace("\n", "\r\n"), "cp1252"),
        (OLD.upper(), "utf-8"),
    ],
    ids=range(5),
)
def test_the_older_layout(tmp_path, text, encoding):
    (tmp_path / "coil.asc").write_bytes(text.encode(encoding))
    assert_complete(read_asc(tmp_path / "coil.asc", profile()))


def test_the_newer_layout_with_its_companion_makes_a_usable_profile(sparkling, tmp_path):
    bands = band_lines("asGPAParameters[0].sGCParameters.aflAcousticResonance")
    (tmp_path / "coil.asc").write_text("\n".join([*SCALES, *bands]))
    with pytest.warns(SparklingWarning, match="coil_GSWD_SAFETY.asc beside it"):
        assert read_asc("coil.asc", profile()).pns is None
    (tmp_path / "coil_GSWD_SAFETY.asc").write_text("\n".join(pns_lines("GradPatSup.Phys.PNS.")))
    assert "--base" in sparkling("hardware", "coil.asc", status=2).stderr
    sparkling("hardware", "coil.asc", "--base", "terra-7t", "-o", "site.toml")
    assert_complete(site := Hardware.read("site.toml"))
    assert (site.name, site.b0_t) == ("site", 6.98)
    assert_complete(read_asc("coil_GSWD_SAFETY.asc", profile()))


def test_without_scale_factors_the_model_s_default_holds(tmp_path):
    (tmp_path / "coil.asc").write_text("\n".join(pns_lines()))
    assert read_asc(tmp_path / "coil.asc", profile()).pns.y.scale == 1 / math.pi


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nothing here", "neither PNS parameters"),
        (OLD.replace("flGSWDTauY[2]", "other"), r"lacks flGSWDTauY\[2\]"),
        (OLD.replace("flGScaleFactorZ", "other"), "lacks .*flGScaleFactorZ"),
        (OLD + "flGSWDAX[0] = 0.9", "different values"),
        (OLD.replace("0x1e", "thirty"), "not clearly a number"),
        (OLD.replace("=\t0.4\n", "= 0.9\n"), "sum to 1"),
    ],
    ids=range(6),
)
def test_a_faulty_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "coil.asc").write_text(text)
    with pytest.raises(InputError, match=message):
        read_asc(tmp_path / "coil.asc", profile())


@settings(max_examples=150)
@given(
    st.integers(0, len(OLD)),
    st.integers(0, 40),
    st.binary(max_size=4) | st.sampled_from([b"e999", b"-", b"nan"]),
)
def test_any_damage_gives_a_profile_or_a_clear_error(tmp_path_factory, start, length, junk):
    path, data = tmp_path_factory.getbasetemp() / "fuzz.asc", OLD.encode()
    path.write_bytes(data[:start] + junk + data[start + length :])
    try:
        assert read_asc(path, profile()).pns is not None
    except InputError as error:
        assert "fuzz.asc" in str(error)  # noqa: PT017


@pytest.mark.parametrize("name", ["ac84-7t", "prisma-3t"])
def test_a_shown_profile_reads_back_the_same(sparkling, tmp_path, name):
    (tmp_path / "copy.toml").write_bytes(sparkling("hardware", name).stdout_bytes)
    assert Hardware.read("copy.toml") == Registry().hardware(name)
