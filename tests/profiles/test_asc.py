"""Profiles from Siemens' `.asc` files."""

import math
import warnings

import pytest
from hypothesis import given, settings, strategies as st

from references import EXAMPLE_PNS
from small import profile, slice_protocol
from sparkling_core import Hardware, InputError, SparklingWarning, design
from sparkling_profiles.asc import read_asc
from sparkling_sequences import check_readouts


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


@pytest.mark.parametrize("key", ["flGCGScaleFactor", "asGPAParameters[0].sGCParameters.flGCGScaleFactor"])
def test_the_scale_factor_is_found_under_any_name_and_slashes_start_a_comment(tmp_path, key):
    text = OLD.replace("asGPAParameters[0].sGCParameters.flGScaleFactor", key).replace("\n", " // a = 7\n")
    (tmp_path / "coil.asc").write_text(text + "asGPAParameters[1].sGCParameters.flGScaleFactorX = 0.1")
    assert_complete(read_asc(tmp_path / "coil.asc", profile()))


def test_a_scale_factor_is_never_guessed(tmp_path):
    for name, advice in (("coil.asc", "unknown"), ("other_GSWD_SAFETY.asc", "main file: put other.asc beside")):
        (tmp_path / name).write_text("\n".join(pns_lines()))
        with pytest.raises(InputError, match=f"lacks the scale factor.*{advice}"):
            read_asc(tmp_path / name, profile())


def test_a_profile_with_the_guess_of_the_first_release_gets_a_warning(sparkling, tmp_path):
    (tmp_path / "coil.asc").write_text(OLD.replace(SCALES[1], f"flGCGScaleFactorY = {1 / math.pi}"))
    sparkling("hardware", "coil.asc", "--base", "ac84-7t", "-o", "site.toml")
    with pytest.warns(SparklingWarning, match="1/π"):
        site = Hardware.read("site.toml")
    assert (
        check_readouts(design(slice_protocol({"hardware": site.model_dump(), "limits": {}})))["PNS scale"].status
        == "warning"
    )


def test_included_files_are_read_and_a_later_line_replaces_theirs(tmp_path):
    (tmp_path / "Base.ASC").write_text("\n".join([*SCALES, "aflGCAcousticResonanceFrequency[0] = 77"]))
    (tmp_path / "base_GSWD_SAFETY.asc").write_text("\n".join(pns_lines("GradPatSup.Phys.PNS.")))
    (tmp_path / "coil.asc").write_text(
        "\n".join(['$INCLUDE "base.asc"  # ours', *band_lines("aflGCAcousticResonance")])
    )
    assert_complete(hardware := read_asc(tmp_path / "coil.asc", profile()))
    assert hardware.sources["pns"] == "coil.asc and Base.ASC and base_GSWD_SAFETY.asc"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("coil.asc", "coil.asc → b.asc → coil.asc"),
        ("gone.asc", "not in its folder"),
        ("../up.asc", "not in its folder"),
    ],
)
def test_an_include_that_loops_is_missing_or_leaves_the_folder_is_refused(tmp_path, name, message):
    (folder := tmp_path / "site").mkdir()
    (tmp_path / "up.asc").write_text(OLD)
    (folder / "coil.asc").write_text(f"{OLD}\n$INCLUDE b.asc")
    (folder / "b.asc").write_text(f"$INCLUDE {name}")
    with pytest.raises(InputError, match=message):
        read_asc(folder / "coil.asc", profile())


def test_the_cardiac_model_reaches_the_profile(sparkling, tmp_path):
    cardiac = [line.replace("0x1e", "7") for line in pns_lines("GradPatSup.Phys.CarNS.")]
    (tmp_path / "coil.asc").write_text("\n".join([*cardiac, OLD]))
    sparkling("hardware", "coil.asc", "--base", "prisma-3t", "-o", "site.toml")
    assert_complete(site := Hardware.read("site.toml"))
    assert site.cardiac.x == site.pns.x.model_copy(update={"limit_t_per_m_per_s": 7})


def test_figures_that_stay_those_of_the_base_are_named(tmp_path):
    (tmp_path / "coil.asc").write_text("\n".join([*pns_lines(), *SCALES]))
    with pytest.warns(SparklingWarning, match="no forbidden bands. The profile keeps that of prisma-3t"):
        read_asc(tmp_path / "coil.asc", profile())


def test_an_asc_file_is_not_taken_for_a_profile(sparkling, tmp_path):
    (tmp_path / "coil.asc").write_text(OLD)
    assert (
        "sparkling hardware coil.asc"
        in sparkling("run", "2d-7t", "--set", "hardware=coil.asc", "-o", "o", status=2).stderr
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nothing here", "neither PNS parameters"),
        (OLD.replace("flGSWDTauY[2]", "other"), r"lacks flGSWDTauY\[2\]"),
        (OLD.replace("flGScaleFactorZ", "other"), "lacks .*flGScaleFactorZ"),
        (OLD + "flGSWDAX[0] = 0.9", "different values"),
        (OLD + "flGCGScaleFactorX = 0.9", "different values"),
        (OLD + "\n".join(pns_lines("GradPatSup.Phys.PNS.")).replace("0x1e", "31"), "different stimulation models"),
        (OLD.replace("0x1e", "thirty"), "not clearly a number"),
        (OLD.replace("=\t0.4\n", "= 0.9\n"), "sum to 1"),
    ],
    ids=range(8),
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
        with warnings.catch_warnings(action="ignore", category=SparklingWarning):
            assert read_asc(path, profile()).pns is not None
    except InputError as error:
        assert "fuzz.asc" in str(error)  # noqa: PT017
