"""The 2021 paper's scan at full size: its reconstruction, and what the design's shortcut costs in the image."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import fft

from benchmarks.measure import Table, command, timed
from sparkling_core import FloatArray, Protocol, Trajectory, design
from sparkling_core._support.threads import thread_count
from sparkling_plugins.formats.arrays import read_array
from sparkling_tools.metrics import image_quality
from sparkling_tools.recon import ReconSettings
from sparkling_tools.simulate import Conditions, phantom, score

PRESET, ITERATIONS = "full-3d-3t", 20
#: 1 % of the peak in each of its samples of 2 µs.
NOISE = 0.01 * (2 / 10) ** 0.5


def benchmark(data: Path | None) -> list[Table]:
    protocol = Protocol.load(PRESET)
    truth = textured(protocol.geometry.matrix)
    with tempfile.TemporaryDirectory() as scratch:
        command("run", PRESET, "-o", scratch, "--no-report")
        trajectory = Trajectory.load(Path(scratch, "trajectory.npz"))
        reconstruction = _reconstruction(Path(scratch), truth)
    with mock.patch("sparkling_core.designing.descent.LARGE_LEVEL", np.inf):
        designs = {"fewer steps on the three finest levels": trajectory, "40 steps on every level": design(protocol)}
    qualities = (score(each, truth, Conditions(noise=NOISE), ReconSettings()) for each in designs.values())
    rows = [[name, f"{q.psnr_db:.2f}", f"{q.ssim:.4f}"] for name, q in zip(designs, qualities, strict=True)]
    method = (
        f"The design of `{PRESET}` takes fewer steps on its largest levels, and this is what that costs in the "
        "image. It is scored on the same textured phantom, with one coil, noise of 1 % of the peak in each sample, "
        "and the default reconstruction."
    )
    return [reconstruction, Table("The shortcut on fine levels", method, ["design", "PSNR dB", "SSIM"], rows)]


def textured(matrix: tuple[int, ...]) -> FloatArray:
    """Return the phantom with a random texture of 15 %, whose amplitude spectrum falls as |k|^−1.5."""
    spectrum = fft.rfftn(np.random.default_rng(0).standard_normal(matrix, np.float32))
    axes = np.ix_(*map(fft.fftfreq, matrix[:-1]), fft.rfftfreq(matrix[-1]))
    spectrum *= (sum(axis.astype(np.float32) ** 2 for axis in axes) + np.float32(1e-3)) ** -0.75
    texture = fft.irfftn(spectrum, matrix)
    return np.asarray(phantom(matrix) * (1 + 0.15 * texture / texture.std()).clip(0))


def _reconstruction(folder: Path, truth: FloatArray) -> Table:
    source, raw, image = (folder / name for name in ("truth.npy", "raw.mrd", "image.nii"))
    np.save(source, truth)
    rows = []
    for coils in (4, 32):
        simulation = command("simulate", folder, "--image", source, "--coils", coils, "--noise", NOISE, "-o", raw)
        pair_s = _fft_pair_s(truth)
        cost = command("recon", raw, "--iterations", ITERATIONS, "-o", image, "--force")
        pair_s = min(pair_s, _fft_pair_s(truth))
        psnr_db = image_quality(read_array(image), truth).psnr_db
        figures = f"{cost.seconds:.0f}", f"{cost.seconds / pair_s:.0f}", f"{cost.gb:.1f}", f"{psnr_db:.2f}"
        rows.append([str(coils), *figures, f"{simulation.seconds:.0f} s, {simulation.gb:.1f} GB"])
        raw.unlink()
    method = (
        f"The commands `recon --iterations {ITERATIONS}` and `simulate` on `{PRESET}`. The object is the phantom "
        "with a random texture, on 384 × 384 × 208 voxels, and each coil has 42 million samples. To compare "
        "machines, the time is also given in FFT pairs: SciPy's forward and inverse FFT of the image, in single "
        "precision on all cores, at the fastest of several timings before and after."
    )
    header = ["coils", "`recon`, s", "in FFT pairs", "GB", "PSNR dB", "`simulate`"]
    return Table("Reconstructing the 3D scan", method, header, rows)


def _fft_pair_s(image: FloatArray) -> float:
    values, workers = image.astype(np.complex64), thread_count()
    return timed(lambda: fft.ifftn(fft.fftn(values, workers=workers), workers=workers), 4)[0]
