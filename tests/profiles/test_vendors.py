"""The profiles of all vendors, and GE's `epiesp.dat`."""

from pathlib import Path

import numpy as np
import pytest

from references import EXAMPLE_PNS
from small import profile
from sparkling_core import Hardware, InputError, Registry
from sparkling_profiles.epiesp import read_epiesp

#: Made up here.
EPIESP = "# x\n2\n400 500 0.0\n1000 1250 1.5  # The second.\n\n# y\n1\n400\t625\t2\n# z\n0\n"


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


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_epiesp_gives_bands_for_each_axis(sparkling, encoding, line_end):
    Path("epiesp.dat").write_text(EPIESP, encoding=encoding, newline=line_end)
    assert "--base" in sparkling("hardware", "epiesp.dat", status=2).stderr
    sparkling("hardware", "epiesp.dat", "--base", "mr750-3t", "-o", "site.toml")
    site = Hardware.read("site.toml")
    assert [(band.edges_hz, band.axes) for band in site.forbidden_bands] == [
        ((1000, 1250), ("x",)),
        ((400, 500), ("x",)),
        ((800, 1250), ("y",)),
    ]
    triangles = 1 - 4 * abs(np.arange(1000) / 1000 - 0.5)
    rms = np.sqrt(2) * abs(np.fft.fft(triangles)[1]) / 1000
    limits = [band.gradient_mt_per_m for band in site.forbidden_bands]
    assert limits == [None, pytest.approx(15 * rms, rel=1e-4), pytest.approx(20 * rms, rel=1e-4)]
    assert (site.pns, site.sources["forbidden_bands"]) == (profile("mr750-3t").pns, "epiesp.dat")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("# z\n0\n", "", "ends before the count of bands on z"),
        ("# z\n0\n", "# z\n1\n", "ends before band 1 of the 1 on z"),
        ("# z\n0\n", "0\n400 500 0\n", "line 10: there is more after"),
        ("x\n2", "x\n1", "line 4: .* count of bands on y"),
        ("x\n2", "x\n3", "line 7: .* should be a band on x"),
        ("400 500", "500 400", "line 3: .* rising"),
        ("400 500", "0.4 0.5", "line 3: .* from 20 to 50000 µs"),
        *(("1.5", value, "line 4: .* should be a band on x") for value in ("1,5", "-1", "nan", "", "1 2")),
        ("1.5", "1e999", "line 4: .* at most 50 G/cm"),
    ],
)
def test_a_damaged_epiesp_is_refused_with_its_line(tmp_path, old, new, complaint):
    (tmp_path / "epiesp.dat").write_text(EPIESP.replace(old, new))
    with pytest.raises(InputError, match=f"epiesp.dat: {complaint}"):
        read_epiesp(tmp_path / "epiesp.dat", profile("mr750-3t"))
