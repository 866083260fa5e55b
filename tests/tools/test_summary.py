import numpy as np
import pytest

from references import EXAMPLE_PNS, GAMMA
from small import profile, slice_protocol, volume_protocol
from sparkling_core import Trajectory, Verdict, design
from sparkling_tools.summary import Summary


def circling(gradient_mt_per_m, slew_t_per_m_per_s, overrides):
    """Summarise shots that go round a circle, on which the gradient and the slew keep their size."""
    protocol = slice_protocol(overrides)
    turning = 1e3 * slew_t_per_m_per_s / gradient_mt_per_m
    angles, radius = turning * 1e-5 * np.arange(protocol.steps + 1), GAMMA * gradient_mt_per_m / 1e3 / turning
    k = np.tile(radius * np.stack([np.cos(angles), np.sin(angles)], -1), (protocol.readout.shots, 1, 1))
    return Summary.of_checked(Trajectory(k, protocol), Verdict(()))


@pytest.mark.parametrize(
    ("gradient", "slew", "dwell_us", "expected"),
    [
        # One pixel of 5 / m in 10 µs takes 11.74 mT/m.
        (11.7, 100, 10, "dwell, for 100 % of the readout. One pixel per dwell allows 11.7 of the 40 mT/m."),
        (39.9, 100, 2, "amplitude, for 100 % of the readout"),
        (8, 199, 10, "slew, for 100 % of the readout"),
        (8, 250, 10, "slew (exceeded), for 100 % of the readout"),
        (5, 120, 10, "none; the readout comes nearest to the slew limit, at 60 %"),
    ],
)
def test_the_limit_that_binds_is_measured(gradient, slew, dwell_us, expected):
    summary = circling(gradient, slew, {"readout.dwell_us": dwell_us})
    assert summary.rows()["Binding limit"] == expected
    peaks = {use.name: use.peak for use in summary.limits}
    assert peaks == pytest.approx({"amplitude": gradient, "dwell": gradient, "slew": slew}, rel=0.01)


def test_a_low_limit_on_pns_binds_and_a_high_one_does_not():
    hardware = {"hardware": profile(pns=EXAMPLE_PNS), "readout.duration_ms": 5.12}
    low, high = (Summary.of(design(slice_protocol(hardware | {"limits.pns_percent": p}))) for p in (25, 100))
    assert ["PNS" in summary.rows()["Binding limit"] for summary in (low, high)] == [True, False]


def test_the_geometry_is_the_one_prescribed_and_af_counts_what_is_encoded():
    rows = Summary.of(design(volume_protocol({"geometry.slab_oversampling_percent": 33}))).rows()
    assert (rows["FOV"], rows["Matrix"], rows["Voxel"]) == ("192 × 224 × 96 mm", "24 × 28 × 12", "8 × 8 × 8 mm")
    assert rows["Oversampling"].startswith("4 more partitions")
    assert rows["Acceleration"].startswith(f"AF 18.7: {28 * 16} Cartesian lines over 24 shots")


def test_a_summary_shows_itself_in_80_columns_and_in_a_notebook():
    summary = Summary(34, 512 / 34, 2.51, 3072, (30,), 550.002, 20.9, read_back=True, modules={"mine": "<b>" * 40})
    assert max(map(len, repr(summary).splitlines())) <= 80
    assert "TE / TR 30 / 550 ms Scan time 20.9 s Shots 34 × 3072 samples" in " ".join(repr(summary).split())
    assert "&lt;b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
