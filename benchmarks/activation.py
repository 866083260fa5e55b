"""fMRI: which frames and which reconstruction find the built-in head's activation."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, stats

from benchmarks.measure import Table
from benchmarks.motion import LIVING, write_movement
from sparkling_core import FloatArray, Protocol
from sparkling_imaging.simulate import head
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.run import run
from sparkling_tools.simulate import Conditions, simulate

VOLUMES, VOLUME_S, PERCENT = 40, 2.4, 2
#: Half the preset's matrix, with an eighth of its path for each volume.
SHRUNK: dict[str, Any] = {"geometry.matrix": [48, 56, 30], "readout.shots": 24, "readout.duration_ms": 6.4}
#: The coils are those of `simulate --coils`, and `auto` chooses the density.
SHRUNK |= {"sequence.tr_ms": 100, "coils": {}, "density": {}}
SETTINGS = {"sequence.repetitions": VOLUMES, "limits.avoid_resonances": False, "modules.fat-saturation": False}
CASES = {"still": ["cs", "temporal-tv"], "moving": ["cs"]}


def benchmark(data: Path | None) -> list[Table]:
    rows = []
    for frames in (1, 8):
        with tempfile.TemporaryDirectory() as scratch:
            protocol = Protocol.load("fmri-7t", SHRUNK | SETTINGS | {"readout.frames": frames})
            run(protocol, folder := Path(scratch), report=False, force=True)
            write_movement(table := folder / "motion.tsv", VOLUMES * VOLUME_S, 0.4)
            for case, methods in CASES.items():
                raw, moves = folder / f"{case}.mrd", case == "moving"
                conditions = Conditions(coils=8, noise=0.01, activation_percent=PERCENT, **(LIVING if moves else {}))
                simulate(folder, raw, conditions, image="head", motion=table if moves else None)
                for name in methods:
                    series = recon(raw, folder / "i.nii", ReconSettings(method=name), force=True).image
                    rows.append([str(frames), case, f"`{name}`", *_scores(series, RawScan(raw))])
    method = (
        f"`fmri-7t` at half its matrix and the same undersampling: {VOLUMES} volumes of 24 shots, with 8 coils and "
        f"noise of 1 %. The built-in head's patch rises by {PERCENT} %. A moving head makes 0.4 of `--motion head`, "
        'and breathes. Each voxel gets a t-test against the true response, beside a quadratic trend. "False" is the '
        'share of the other voxels that pass at p < 0.001, and "found" that of the patch at the threshold which 0.1 % '
        'of them pass. "Ripple" is the standard deviation over time of their mean. All are in %.'
    )
    header = ["frames", "head", "method", "temporal SNR", "ripple", "false", "found", "effect kept"]
    return [Table("Finding an activation", method, header, rows)]


def _scores(series: FloatArray, scan: RawScan) -> list[str]:
    brain, patch = (scan.as_shown(mask(scan.matrix)[..., None]) for mask in (head.head_brain, head.head_patch))
    quiet = ndimage.binary_erosion(brain) & ~ndimage.binary_dilation(patch, iterations=2)
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, VOLUMES), 2)
    model = np.c_[head.head_response((np.arange(VOLUMES) + 0.5) * VOLUME_S), trend]
    effect, level, *_ = fitted = np.moveaxis(series @ np.linalg.pinv(model).T, -1, 0)
    spread = np.linalg.norm(series - np.moveaxis(fitted, 0, -1) @ model.T, axis=-1) / np.sqrt(VOLUMES - 4)
    t = effect / spread.clip(1e-30) / np.sqrt(np.linalg.inv(model.T @ model)[0, 0])
    mean, false = series[quiet].mean(0), np.mean(t[quiet] > stats.t.isf(1e-3, VOLUMES - 4))
    found, kept = np.mean(t[patch] > np.quantile(t[quiet], 0.999)), effect[patch].sum() / level[patch].sum() / PERCENT
    snr, ripple = np.median(level[quiet] / spread[quiet]), mean.std() / mean.mean()
    return [f"{snr:.0f}", f"{100 * ripple:.2f}", f"{100 * false:.1f}", f"{100 * found:.0f}", f"{1e4 * kept:.0f}"]
