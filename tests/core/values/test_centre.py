"""A trajectory's Cartesian centre, whichever strategy has made it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from second_parser import Played
from small import run, volume_protocol
from sparkling_core import Registry, SparklingWarning, Strategy, Trajectory, design

RELEASED = Path(__file__).parents[2] / "compat/released/2c47dc6"


class Wrapping(Strategy):
    """Moves the shots of `full-3d`, and projects them. It has no option of that strategy's."""

    name, dims = "wrapping", 3
    factor: float = 1.05
    projects: bool = True

    def design(self, job):
        k = self.factor * job.registry.find(Strategy, "full-3d")(cartesian_centre=True).design(job)
        return job.project(job.sampling(), k) if self.projects else k


def wrapped(**options):
    keys = {"readout.shots": 40, "readout.frames": 2, "sequence.repetitions": 2}
    return volume_protocol(keys).replace({"strategy": {"name": "wrapping", **options}})


def test_it_survives_a_wrapping_strategy_a_file_other_settings_and_the_choice_of_a_frame(tmp_path):
    plain = design(wrapped().replace({"strategy": {"cartesian_centre": True}}))
    run(wrapped(), tmp_path, registry=Registry(Wrapping))
    loaded, centre = Trajectory.load(tmp_path / "trajectory.npz"), plain.cartesian_centre
    half = round(centre.half_s / 10e-6)
    np.testing.assert_array_equal(loaded.k[:, 64 - half : 65 + half], plain.k[:, 64 - half : 65 + half])
    assert abs(loaded.k - plain.k).max() > 1
    assert "CartesianCentre" in Played(tmp_path / "sequence.seq").definitions
    for trajectory in (loaded, loaded.with_settings({"sequence.flip_angle_deg": 5}), loaded.frame(1)):
        found = trajectory.cartesian_centre
        assert (found.half_s, found.core_radius_per_m) == (centre.half_s, centre.core_radius_per_m)
        np.testing.assert_allclose(found.lines.reshape(-1, 2), trajectory.k[:, 64, 1:], atol=1e-9)
    assert not replace(loaded, k=loaded.k * 0.9).has_cartesian_centre


def test_a_strategy_that_moves_shots_off_their_lines_gets_a_warning():
    with pytest.warns(SparklingWarning, match="'wrapping' has moved shots off their Cartesian centre"):
        assert design(wrapped(factor=0.9, projects=False), registry=Registry(Wrapping)).cartesian_centre is None


def test_a_released_file_has_the_centre_that_its_sequence_defines(tmp_path):
    with np.load(RELEASED / "centre/trajectory.npz") as file:
        assert "cartesian_centre" not in json.loads(str(file["metadata"]))
    loaded = Trajectory.load(RELEASED / "centre/trajectory.npz")
    defined = np.array(
        Played(Path(shutil.copy(RELEASED / "centre/sequence.seq", tmp_path))).definitions["CartesianCentre"], float
    )
    for centre in (loaded.cartesian_centre, Trajectory(loaded.k, loaded.protocol).cartesian_centre):
        np.testing.assert_allclose([centre.core_radius_per_m, centre.half_s], defined, rtol=1e-5)
    assert Trajectory.load(RELEASED / "stack/trajectory.npz").cartesian_centre is None
