import re

import numpy as np
import pydantic
import pytest
from hypothesis import given, settings, strategies as st

from small import slice_protocol
from sparkling_core import InputError, Job, Protocol, Registry, SparklingWarning, design
from sparkling_core.designing.preflight import preflight
from sparkling_sequences import Gre

MINIMAL = """\
# Knee, 0.8 mm, 10 µs
hardware = "prisma-3t"

[geometry]
fov_mm = [200, 180.5]
matrix = [64, 48]

[readout]
shots = 6
duration_ms = 2.56

[sequence]
te_ms = "min"
flip_angle_deg = 12

[density]
name = "cutoff-decay"
support = "square"
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.toml").write_bytes(text.encode(encoding))
    return Protocol.load(tmp_path / "p.toml").resolved(Registry())


def test_defaults_come_from_the_profile_and_the_geometry(tmp_path):
    protocol = load(tmp_path, MINIMAL)
    assert (protocol.limits.gradient_mt_per_m, protocol.limits.slew_t_per_m_per_s) == (80, 200)
    assert (protocol.strategy.name, protocol.backend.name) == ("2d", "mesh")
    np.testing.assert_allclose(protocol.geometry.kmax, [160, 24 / 0.1805])
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        protocol.readout.shots = 7


def test_keywords_mirror_the_file():
    geometry, readout = {"fov_mm": [200] * 3, "matrix": [32] * 3}, {"shots": 4, "duration_ms": 2}
    protocol = Protocol(hardware="terra-7t", geometry=geometry, readout=readout, sequence={})
    assert protocol.resolved(Registry()).strategy.name == "full-3d"
    with pytest.raises(InputError, match="readout is missing"):
        Protocol(hardware="terra-7t", geometry=geometry, sequence={})


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8-sig"),
        (str, "utf-16"),
        (str, "utf-16-le"),
        (str, "cp1252"),
        (lambda text: text.replace("\n", "\r\n"), "utf-8"),
        (lambda text: text.replace("\n", "\r"), "utf-8"),
        (str.upper, "utf-8"),
        (lambda text: text.replace(" = ", "\u00a0=\u00a0"), "utf-8"),
        (lambda text: re.sub(r'"(\S+)"', r'" \1 "', text).replace("shots", '" shots "'), "utf-8"),
        (
            lambda text: text.replace("2.56", '"2,56"').replace("= 6", '= "6"').replace("180.5", '"180.5"'),
            "utf-8",
        ),
    ],
)
def test_a_protocol_means_the_same_however_it_is_saved(tmp_path, change, encoding):
    assert load(tmp_path, change(MINIMAL), encoding) == load(tmp_path, MINIMAL)


def test_paths_start_from_the_protocol_s_folder(tmp_path):
    (tmp_path / "site.toml").write_text("b0_t = 1.5\ngradient_mt_per_m = 33\nslew_t_per_m_per_s = 120\n")
    np.save(tmp_path / "d.npy", np.ones((4, 4)))
    protocol = load(
        tmp_path,
        MINIMAL.replace("prisma-3t", "site.toml").replace('"cutoff-decay"', '"file"\npath = "d.npy"'),
    )
    assert (protocol.hardware.name, protocol.max_slew_t_per_m_per_s) == ("site", 120)
    assert design(protocol).k.shape == (6, 257, 2)


def test_paths_start_from_the_protocol_s_folder_under_the_home_too(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "p.toml").write_text(MINIMAL.replace('"cutoff-decay"', '"file"\npath = "d.npy"'), "utf-8")
    assert Protocol.load("~/p.toml").density.options["path"] == str(tmp_path / "d.npy")


def test_choosing_another_plugin_drops_the_options_of_the_first():
    assert slice_protocol({"density.support": "square", "density.name": "uniform"}).density.options == {
        "support": "square"
    }


def test_a_protocol_may_name_a_sequence_type_that_is_not_installed():
    class Mine(Gre):
        name = "mine"
        extra_ms: float = 1

    given = {"hardware": "prisma-3t", "fov_mm": [200, 200], "matrix": [32, 32], "shots": 4, "duration_ms": 2}
    given |= {"sequence": {"type": "mine"}, "optimizer": {"steps": 1}}
    protocol = design(Protocol(given, tr_ms=30, extra_ms="2,5", max_file_mb=9), registry=Registry(Mine)).protocol
    assert (protocol.sequence.tr_ms, protocol.sequence.extra_ms, protocol.export.max_file_mb) == (30, 2.5, 9)
    mistyped = Protocol(given, extra=2)
    with pytest.raises(InputError, match=r"sequence\.extra is not a known key\. Did you mean extra_ms"):
        design(mistyped, registry=Registry(Mine))
    with pytest.raises(InputError, match="no sequence type named 'mine'"):
        design(mistyped)


BAD = [
    ({"readout.shotz": 3}, r"readout\.shotz is not a known key\. Did you mean shots\?"),
    ({"sequence.te": 3}, r"Did you mean te_ms\?"),
    ({"redout.shots": 3}, r"Did you mean readout\?"),
    ({"density.cutof": 0.3}, r"density\.cutof is not a known key\. Did you mean cutoff\?"),
    ({"density.name": "unifrom"}, r"Did you mean uniform\?"),
    ({"hardware": "prisma"}, r"Did you mean prisma-3t\?"),
    ({"readout.duration_ms": float("nan")}, r"readout\.duration_ms = nan .* finite"),
    ({"density.decay": float("inf")}, r"density\.decay = inf"),
    ({"sequence.te_ms": "short"}, r"sequence\.te_ms = 'short' .* or be 'min'"),
    ({"readout.shots": 2.5}, r"readout\.shots = 2\.5"),
    ({"readout.shots": True}, r"readout\.shots = true"),
    ({"readout.shots": "1,024"}, r"ambiguous"),
    ({"geometry.fov_mm": [0.2, 0.2]}, r"geometry\.fov_mm .* looks like metres.*\[200\.0, 200\.0\]"),
    ({"geometry.matrix": [64, 64, 64]}, r"2 entries in fov_mm and 3 in matrix"),
    ({"geometry.matrix": 64}, r"geometry\.matrix = 64 .* a list"),
    ({"readout.dwell_us": 2.25}, r"readout\.dwell_us = 2\.25 is off the raster.*Use 2\.2 or 2\.3"),
    ({"readout.duration_ms": 2.555}, r"Use 2\.55 or 2\.56"),
    ({"readout.duration_ms": 0.03}, r"in milliseconds"),
    ({"readout.dwell_us": 0.1, "readout.duration_ms": 30}, r"ISMRMRD holds 65535\. Use 0\.5"),
    ({"limits.slew_t_per_m_per_s": 400}, r"limits\.slew_t_per_m_per_s = 400 is above .* Use 333"),
    ({"limits.avoid_resonances": True}, r"ac84-7t has none"),
    ({"limits.pns_percent": 80}, r"needs PNS parameters"),
    ({"sequence.slab_thickness_mm": 30}, r"is for a volume"),
    ({"sequence.pulse_ms": 0.1}, r"The shortest pulse is 0\.8 ms"),
    ({"strategy.name": "cones"}, r"needs 3 axes.*Choose from: 2d"),
    ({"export.max_file_mb": 0.01}, r"does not hold one TR"),
    ({"hardware.file_size_mb": 0.01}, r"hardware.file_size_mb = 0.01 does not hold one TR"),
    ({"readout.shots": 10**6, "readout.duration_ms": 600}, r"needs about [\d,.]+ GB of memory"),
    ({"readout.duration_ms": 0.68, "limits.start": "initial"}, r"too far from the echo"),
]


@pytest.mark.parametrize(("overrides", "message"), BAD, ids=[str(overrides) for overrides, _ in BAD])
def test_bad_input_is_named_before_any_step(overrides, message):
    with pytest.raises(InputError, match=message):
        design(slice_protocol(overrides), progress=lambda _: pytest.fail("the design started"))


@pytest.mark.parametrize("key", ["sequence.te_ms", "sequence.tr_ms", "sequence.echo_spacing_ms"])
def test_the_shortest_time_that_an_error_offers_works_and_is_the_shortest(key):
    def check(value):
        preflight(Job(slice_protocol({"sequence.echoes": 2, key: value}), Registry()))

    with pytest.raises(InputError, match=f"{key} = 0.2 is too short") as refusal:
        check(0.2)
    shortest = float(re.search(r"The shortest [\w ]+ is ([\d.]+) ms", str(refusal.value))[1])
    check(shortest)
    with pytest.raises(InputError, match="too short"):
        check(round(shortest - 0.01, 2))


VALUES = st.recursive(
    st.one_of(st.integers(-3, 10**20), st.floats(), st.booleans(), st.text(max_size=6), st.just("min")),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)
KEYS = [
    *Protocol.model_fields,
    *(f"{name}.{key}" for name, table in slice_protocol().model_dump().items() for key in table),
    *("modules.trigger", "modules.trigger.every", "modules.fat-saturation.pulse_ms", "modules.", "checks.pns.a.b"),
]


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_for_any_key_gives_a_protocol_or_a_clear_error(key, value):
    try:
        assert slice_protocol({key: value}).steps >= 8
    except InputError as error:
        assert str(error).startswith("2d-7t: ")  # noqa: PT017


@pytest.mark.filterwarnings("ignore:.*not saved as UTF-8")
@settings(max_examples=100)
@given(st.integers(0, len(MINIMAL)), st.integers(0, 12), st.binary(max_size=4))
def test_any_damage_to_a_file_gives_a_protocol_or_a_clear_error(tmp_path_factory, start, length, junk):
    path, data = tmp_path_factory.getbasetemp() / "fuzz.toml", MINIMAL.encode()
    path.write_bytes(data[:start] + junk + data[start + length :])
    try:
        assert Protocol.load(path).steps >= 8
    except InputError as error:
        assert "fuzz.toml" in str(error)  # noqa: PT017


def test_a_value_in_a_legacy_code_page_is_shown_as_it_was_read(tmp_path):
    text = MINIMAL.replace('te_ms = "min"', 'name = "Größe"')
    with pytest.warns(SparklingWarning, match="not saved as UTF-8. If 'Größe'"):
        assert load(tmp_path, text, "cp1252") == load(tmp_path, text, "utf-16")


def test_a_name_with_a_tilde_that_is_no_users_is_a_plain_name(sparkling):
    sparkling("init", "2d-7t", "-o", "~knee.toml")
    assert Protocol.load("~knee.toml").readout == Protocol.load("2d-7t").readout
