"""Results show themselves in one line, without their arrays."""

import numpy as np
import pytest

from small import run, slice_protocol
from sparkling_imaging.operators.nufft import Nufft
from sparkling_tools.girf import GradientErrors, GradientResponse
from sparkling_tools.metrics import point_spread
from sparkling_tools.recon import RawScan, ReconSettings, Reconstructor, recon
from sparkling_tools.simulate import simulate


def test_the_values_of_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made, settings = run(slice_protocol(), "out"), ReconSettings(method="gridding")
    frame = (scan := RawScan(simulate("out", "raw.mrd").path)).frame()
    assert repr(made) == "<Run: out/check.json, out/sequence.seq, out/trajectory.mrd, out/trajectory.npz>"
    assert repr(scan) == "<RawScan of raw.mrd: 64 × 64, slices 2, volumes 1, echoes 1, coils 1>"
    assert repr(frame) == "<Frame: 1,536 samples in 2D, coils 1>"
    assert repr(Nufft(frame.positions, scan.matrix)) == "<Nufft: 64 × 64 voxels, 1,536 samples>"
    solver = Reconstructor(frame.positions, scan.matrix, 1, settings)
    assert repr(solver) == "<Reconstructor: 1,536 samples to 64 × 64 voxels, by gridding>"
    assert repr(recon("raw.mrd", "i.nii", settings)).startswith("<Reconstruction: 64 × 64 × 2 voxels of 3.125 × ")
    assert repr(point_spread(made.trajectory)).startswith("PointSpread(fwhm_voxels=")


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"delay_us": np.array([1, -2, 0.5])}, "delays of 1, -2, 0.5 µs"),
        ({"response": "low-pass"}, "delays of 0, 0, 0 µs, smoothed over 200 µs"),
        ({"response": "example"}, "delays of 0, 0, 0 µs, and a measured response"),
    ],
)
def test_gradient_errors(arguments, text):
    assert repr(GradientErrors.of(**arguments)) == f"<GradientErrors: {text}>"


def test_a_response():
    assert repr(GradientResponse.example()) == "<GradientResponse: 2501 frequencies up to 25 kHz>"
