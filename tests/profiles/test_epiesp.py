"""Profiles from GE's `epiesp.dat`."""

from pathlib import Path

import numpy as np
import pytest

from small import profile
from sparkling_core import Hardware, InputError
from sparkling_profiles.epiesp import read_epiesp

#: Made up here.
EPIESP = "# x\n2\n400 500 0.0\n1000 1250 1.5  # The second.\n\n# y\n1\n400\t625\t2\n# z\n0\n"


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
