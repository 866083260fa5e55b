"""A design says how far it gets, and what a refusal suggests works."""

import re

import numpy as np
import pytest

from small import run, slice_protocol
from sparkling_core import InputError, Protocol, Trajectory, check_trajectory, design
from sparkling_tools.summary import Summary

LIMITS = {
    "centre_passes": [0.25, 0.75],
    "start": "centre",
    "end": "initial",
    "flow_compensation": True,
    "avoid_resonances": True,
}


def test_shots_that_stop_short_get_a_warning_with_their_resolution():
    whole = design(slice_protocol({"geometry.fov_mm": [128, 128]}))
    short = Trajectory(whole.k * [1, 0.5], whole.protocol)
    assert "short of kmax" not in check_trajectory(whole).named("warning")
    assert check_trajectory(short)["short of kmax"].value == pytest.approx(50, abs=2)
    assert Summary.of(short).resolution_mm == pytest.approx((2, 4), rel=0.04)
    assert " × 4." in Summary.of(short).rows()["Resolution"]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_suggested_times_work_and_get_to_kmax(tmp_path, seed):
    rng = np.random.default_rng(seed)
    keys = {f"limits.{key}": value for key, value in LIMITS.items() if rng.random() < 0.5}
    keys |= {
        "hardware": "prisma-3t",
        "geometry.fov_mm": [220, 220],
        "geometry.matrix": [48 + 8 * seed] * 2,
    }
    keys |= {"readout.shots": 12, "readout.dwell_us": 2, "readout.duration_ms": 0.08, "sequence.dummy_scans": 0}
    keys |= {"sequence.te_ms": 0.1, "sequence.tr_ms": 0.2}
    for _ in range(3):
        with pytest.raises(InputError) as refusal:
            run(Protocol(keys), tmp_path)
        keys[refusal.value.key] = float(re.search(r"(?:Use .*? =|T[ER] is) ([\d.]*\d)", str(refusal.value))[1])
    made = run(Protocol(keys), tmp_path)
    assert made.verdict.passed
    assert (abs(made.trajectory.k).max((0, 1)) > 0.83 * made.trajectory.protocol.geometry.kmax).all()


def test_a_scan_without_end_is_refused_before_the_design(tmp_path):
    with pytest.raises(InputError, match="hours"):
        run(slice_protocol({"sequence.repetitions": 65000, "sequence.averages": 60000}), tmp_path, progress=pytest.fail)
