"""Shots that a file holds as rotations of others."""

import numpy as np
import pytest

from references import EXAMPLE_PNS
from second_parser import Played
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import InputError, Protocol, SparklingWarning, design, export

ROUND = {"geometry.fov_mm": [192, 192, 96], "geometry.matrix": [24, 24, 12], "readout.shots": 240}


@pytest.mark.slow
@pytest.mark.parametrize(
    "protocol",
    [
        volume_protocol(ROUND | {"strategy.name": "cones"}),
        volume_protocol(ROUND | {"strategy.name": "stack", "strategy.rotation": "golden"}),
        volume_protocol(
            ROUND | {"strategy.name": "cones", "hardware": profile(pns=EXAMPLE_PNS), "limits.pns_percent": 50}
        ),
        Protocol.load("baseline-spiral", {"geometry.matrix": [64, 64], "sequence.slices": 1}),
        Protocol.load("baseline-radial-3d", ROUND | {"readout.shots": 50}),
    ],
    ids=["cones", "stack", "cones under a PNS limit", "spirals", "3D spokes"],
)
def test_rotations_play_the_same_k_from_a_smaller_file(tmp_path, protocol):
    trajectory = design(protocol.replace({"sequence.dummy_scans": 0, "export.rotations": True}))
    plain, turned = (
        export(trajectory.with_settings({"export.rotations": on}), tmp_path / f"{on}.seq").paths[0]
        for on in (False, True)
    )
    assert "minor 5\nrevision 1\n" in turned.read_text()
    assert "RequiredExtensions ROTATIONS" in turned.read_text()
    assert turned.stat().st_size < plain.stat().st_size / 3
    played = Played(turned)
    difference = (played.gradient - Played(plain).gradient).cumsum(0) * played.raster
    # A rewinder may take another way to the same moment.
    readouts = np.add.outer([round(adc.at / played.raster) for adc in played.adcs], np.arange(protocol.steps))
    trs = [round(pulse.at / played.raster) for pulse in played.pulses]
    assert abs(difference[[*readouts.flat, *trs, -1]]).max() * protocol.geometry.fov_m.max() < 0.03


def test_rotations_that_cannot_help_or_cannot_be_played_are_named(tmp_path):
    with pytest.warns(SparklingWarning, match="finds no shot that is another one rotated"):
        run(slice_protocol({"export.rotations": True}), tmp_path)
    with pytest.raises(InputError, match=r"needs Pulseq 1\.5\.1"):
        design(slice_protocol({"export.rotations": True, "hardware": "umr790-3t"}))
