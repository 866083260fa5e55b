"""Results show themselves in one line, without their arrays."""

from small import run, slice_protocol
from sparkling_imaging.operators.nufft import Nufft
from sparkling_tools.recon import RawScan, ReconSettings, Reconstructor, recon
from sparkling_tools.simulate import simulate


def test_the_values_of_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(slice_protocol(), "out")
    settings = ReconSettings(method="gridding")
    frame = (scan := RawScan(simulate("out", "raw.mrd").path)).frame()
    assert repr(scan) == "<RawScan of raw.mrd: 64 × 64, slices 2, volumes 1, echoes 1, coils 1>"
    assert repr(frame) == "<Frame: 1,536 samples in 2D, coils 1>"
    assert repr(Nufft(frame.positions, scan.matrix)) == "<Nufft: an image (64, 64) to data (1536,)>"
    solver = Reconstructor(frame.positions, scan.matrix, 1, settings)
    assert repr(solver) == "<Reconstructor: 1,536 samples to 64 × 64 voxels, by gridding>"
    assert repr(recon("raw.mrd", "i.nii", settings)).startswith("<Reconstruction: 64 × 64 × 2 voxels of 3.125 × ")
