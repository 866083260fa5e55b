"""The built-in profiles, and the keys of a profile's file."""

from pathlib import Path

import pytest

from references import EXAMPLE_PNS
from small import profile
from sparkling_core import Hardware, InputError, Registry


@pytest.mark.parametrize(
    ("name", "figures"),
    [("ac84-7t", (7, 50, 333)), ("prisma-3t", (2.89, 80, 200)), ("terra-7t", (6.98, 80, 200))],
)
def test_built_in_profiles_have_sources_and_no_pns_figures(name, figures):
    hardware = Registry().hardware(name)
    assert (hardware.b0_t, hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s) == figures
    assert {"b0_t", "gradient_mt_per_m", "slew_t_per_m_per_s", "forbidden_bands", "timing"} <= set(hardware.sources)
    assert hardware.pns is None


@pytest.mark.parametrize("name", ["ac84-7t", "prisma-3t"])
def test_a_shown_profile_reads_back_the_same(sparkling, tmp_path, name):
    (tmp_path / "copy.toml").write_bytes(sparkling("hardware", name).stdout_bytes)
    assert Hardware.read("copy.toml") == Registry().hardware(name)


@pytest.mark.parametrize("name", [entry.name for entry in Registry().entries("profile")])
def test_a_profile_has_sources_and_is_printed_as_it_is(sparkling, name):
    hardware = Registry().hardware(name)
    timing = {key for key in Hardware.model_fields if "raster" in key or "dead" in key or key.startswith("adc_")}
    figures = hardware.model_fields_set - timing - {"name", "description", "sources", "axis_signs", "rf_ringdown_us"}
    assert figures | {"timing"} <= set(hardware.sources)
    Path("printed.toml").write_text(sparkling("hardware", name).stdout, encoding="utf-8")
    assert Hardware.read("printed.toml") == hardware


def test_safe_is_the_model_unless_another_is_named():
    assert profile(pns={"Model": "SAFE", **EXAMPLE_PNS}).pns == profile(pns=EXAMPLE_PNS).pns


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("chronaxie_us = 334", "chronaxie_us = 0.000334", "pns.chronaxie_us = 0.000334 will not do"),
        ("length_m", "lenght_m", "pns.lenght_m is not a known key"),
        ('model = "chronaxie"', "", "pns.chronaxie_us is not a known key"),
        ("# pulseq_version =", "pulseq_version = 1.5", "three numbers in quotes"),
        ("bands = []", 'bands = [{centre_hz = 900, width_hz = 90, axes = ["w"]}]', "forbidden_bands.axes"),
    ],
)
def test_a_wrong_key_is_named_when_the_profile_is_read(sparkling, old, new, complaint):
    Path("site.toml").write_text(sparkling("hardware", "mr750-3t").stdout.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"site.toml.*{complaint}"):
        Registry().hardware("site.toml")
