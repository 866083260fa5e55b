"""3D scans at full size: their reconstruction, and what the design's shortcut costs in the image."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import fft

from benchmarks.measure import Table, command, timed
from sparkling_core import FloatArray, Protocol, Trajectory, design
from sparkling_core._support.threads import thread_count
from sparkling_imaging.simulate.head import head_field_ppm
from sparkling_tools.recon import ReconSettings
from sparkling_tools.simulate import Conditions, phantom, score

PRESET, SCANS, COILS = "full-3d-3t", ("swi-3t", "mprage-3t", "fmri-7t"), 32
#: That of 2.89 T, for all scans. At 7 T the built-in head is too steep for a reference scan to map.
HZ_PER_PPM = 123.2
#: 1 % of the peak in each of its samples of 2 µs.
NOISE = 0.01 * (2 / 10) ** 0.5


def benchmark(data: Path | None) -> list[Table]:
    protocol = Protocol.load(PRESET)
    truth = textured(protocol.geometry.matrix)
    with tempfile.TemporaryDirectory() as scratch:
        command("run", PRESET, "-o", scratch, "--no-report")
        trajectory = Trajectory.load(Path(scratch, "trajectory.npz"))
    with mock.patch("sparkling_core.designing.descent.LARGE_LEVEL", np.inf):
        designs = {"fewer steps on the three finest levels": trajectory, "40 steps on every level": design(protocol)}
    qualities = (score(each, truth, Conditions(noise=NOISE), ReconSettings()) for each in designs.values())
    rows = [[name, f"{q.psnr_db:.2f}", f"{q.ssim:.4f}"] for name, q in zip(designs, qualities, strict=True)]
    method = (
        f"The design of `{PRESET}` takes fewer steps on its largest levels, and this is what that costs in the "
        "image. It is scored on the phantom with a random texture, for one coil, noise of 1 % of the peak in each "
        "sample, and the papers' reconstruction."
    )
    return [_reconstructions(), Table("The shortcut on fine levels", method, ["design", "PSNR dB", "SSIM"], rows)]


def textured(matrix: tuple[int, ...]) -> FloatArray:
    """Return the phantom with a random texture of 15 %, whose amplitude spectrum falls as |k|^−1.5."""
    spectrum = fft.rfftn(np.random.default_rng(0).standard_normal(matrix, np.float32))
    axes = np.ix_(*map(fft.fftfreq, matrix[:-1]), fft.rfftfreq(matrix[-1]))
    spectrum *= (sum(axis.astype(np.float32) ** 2 for axis in axes) + np.float32(1e-3)) ** -0.75
    texture = fft.irfftn(spectrum, matrix)
    return np.asarray(phantom(matrix) * (1 + 0.15 * texture / texture.std()).clip(0))


def _reconstructions() -> Table:
    method = (
        f"`recon`, with its defaults, from the raw file of {COILS} simulated wires. The object is the built-in head "
        "with its field at 3 T, of 250 Hz range, and for an inversion its T1s. The gradients have the response "
        "`example`, which `recon` merges in. To compare machines, the time is also given in FFT pairs: SciPy's forward "
        "and inverse FFT of the encoded matrix, in single precision on all cores, at the fastest of several timings "
        "before and after."
    )
    header = ["preset", "`recon`, s", "in FFT pairs", "GB"]
    return Table("Reconstructing the 3D scans", method, header, list(map(_row, SCANS)))


def _row(preset: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        command("run", preset, "-o", folder := Path(scratch), "--no-report", "--set", "coils.count=1")
        protocol = Trajectory.load(folder / "trajectory.npz").protocol
        np.save(field := folder / "field.npy", HZ_PER_PPM * head_field_ppm(protocol.geometry.matrix))
        head = ["--image", "head", "--field-map", field] + ["--t1-map", "head"] * ("inversion" in protocol.modules)
        command("simulate", folder, *head, "--girf", "example", "--coils", COILS, "-o", folder / "raw.mrd")
        return [f"`{preset}`", *_reconstructed(folder)]


def _reconstructed(folder: Path) -> list[str]:
    pair_s = _fft_pair_s(matrix := Trajectory.load(folder / "trajectory.npz").protocol.geometry.matrix)
    cost = command("recon", folder / "raw.mrd", "--trajectory", folder, "--girf", "example", "-o", folder / "image.nii")
    return [f"{cost.seconds:.0f}", f"{cost.seconds / min(pair_s, _fft_pair_s(matrix)):.0f}", f"{cost.gb:.1f}"]


def _fft_pair_s(matrix: tuple[int, ...]) -> float:
    values, workers = np.ones(matrix, np.complex64), thread_count()
    return timed(lambda: fft.ifftn(fft.fftn(values, workers=workers), workers=workers), 4)[0]
