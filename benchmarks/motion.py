"""Self-navigation: the image of a head that moves and breathes, beside that of a still one."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from benchmarks.measure import Table, misfit
from sparkling_core import FloatArray, Protocol
from sparkling_imaging import Nufft
from sparkling_imaging.kspace.motion import COLUMNS, POSE, ROTATION, SHIFT, Motion, in_head
from sparkling_imaging.navigation.shots import Shots
from sparkling_imaging.simulate import head
from sparkling_imaging.simulate.motion_table import read_motion
from sparkling_imaging.simulate.moving import states_at
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_tools.recon import RawScan, ReconSettings, recon
from sparkling_tools.run import run
from sparkling_tools.simulate import Conditions, simulate

SMALL = {"hardware": "prisma-3t", "readout.dwell_us": 5, "limits.avoid_resonances": False, "modules.reference-scan": {}}
VOLUME: dict[str, Any] = {"geometry.matrix": [48, 56, 48], "geometry.fov_mm": [192, 224, 192], "readout.shots": 300}
VOLUME |= {"readout.duration_ms": 5.12, "sequence.te_ms": 15, "sequence.tr_ms": 50}
MPRAGE = {"geometry.matrix": [60, 72, 48], "readout.shots": 768, "readout.duration_ms": 3.2, "coils": {}}
SLICE = {"geometry.matrix": [128, 128], "readout.shots": 48, "readout.duration_ms": 10.24}
#: The preset and its changes, and for each row the coils, the noise and the size of the movement.
SCANS: list[tuple[str, dict[str, Any], list[tuple[int, float, float]]]] = [
    (
        "full-3d-small",
        VOLUME,
        [(4, 0.005, 1), (1, 0.005, 1), (4, 0.2, 1), (4, 0.005, 5), (4, 0.005, 8), (4, 0.005, 12)],
    ),
    ("mprage-3t", MPRAGE | {"geometry.fov_mm": [200, 240, 160]}, [(8, 0.005, 1), (1, 0.005, 1)]),
    ("2d-7t", SLICE | {"sequence.slices": 1, "sequence.tr_ms": 300}, [(8, 0.005, 1)]),
]
LIVING = {"breathing_hz": 1, "drift_hz_per_min": 3}


def benchmark(data: Path | None) -> list[Table]:
    rows = []
    for preset, changes, cases in SCANS:
        with tempfile.TemporaryDirectory() as scratch:
            run(Protocol.load(preset, SMALL | changes), folder := Path(scratch), report=False, force=True)
            rows += [[f"`{preset}`", f"{case[0]}", f"{case[1]}", *_row(folder, *case)] for case in cases]
    method = (
        "The built-in head with its field, on `prisma-3t` with a reference scan: 300 shots at 48 × 56 × 48, an MP-RAGE "
        "of 768 at 60 × 72 × 48, and a slice of 48 at 128². It makes the steps and the drift of `--motion head`, or a "
        "multiple of them, with 1 Hz of breathing and a drift of 3 Hz a minute. The PSNR in dB is that in the brain, "
        "against the head within the ball of kmax. The errors of the pose are RMS over the shots, on the worst axis."
    )
    header = ["scan", "coils", "noise", "range, mm", "still", "moving", "corrected", "error, mm", "error, °"]
    return [Table("Self-navigation", method, header, rows)]


def write_movement(path: Path, duration_s: float, size: float, dims: int = 3) -> Motion:
    """Write a multiple of the built-in head's as a table. A slice stays in its plane."""
    motion = replace(motion := head.head_motion(duration_s), states=size * motion.states)
    motion.states[:, 2:5] *= dims == 3
    rows, names = np.c_[motion.times_s, motion.states * [*COLUMNS.values()]], "\t".join(["time_s", *COLUMNS])
    np.savetxt(path, rows, delimiter="\t", header=names, comments="")
    return motion


def _row(folder: Path, coils: int, noise: float, size: float) -> list[str]:
    still, moving, table = folder / f"still-{coils}-{noise}.mrd", folder / "moving.mrd", folder / "true.tsv"
    sources: dict[str, Any] = {"image": "head", "field_map": "head", "force": True}
    sources |= {"t1_map": "head"} if MrdFile(folder / "trajectory.mrd").header.ti_ms else {}
    if not still.exists():
        simulate(folder, still, Conditions(coils=coils, noise=noise), **sources)
    times_s = Shots(scan := RawScan(still), 0, None).times_s
    true = states_at(write_movement(table, times_s[-1], size, len(scan.matrix)), times_s)
    simulate(folder, moving, Conditions(coils=coils, noise=noise, **LIVING), motion=table, **sources)
    settings = (ReconSettings(), ReconSettings(self_navigation=False), ReconSettings())
    raws = zip((still, moving, moving), settings, strict=True)
    images = [recon(raw, folder / "i.nii", chosen, force=True).image for raw, chosen in raws]
    found = read_motion(traces, times_s).states if (traces := folder / "i-motion.tsv").exists() else 0 * true
    pose, errors = _compared(found, true)
    psnrs = (_psnr_db(image, scan, at) for image, at in zip(images, (0 * pose, true.mean(0), pose), strict=True))
    return [f"{1e3 * np.ptp(true[:, SHIFT], axis=0).max():.0f}", *(f"{psnr:.1f}" for psnr in psnrs), *errors]


def _compared(found: FloatArray, true: FloatArray) -> tuple[FloatArray, list[str]]:
    """Return the pose of the image, and the errors about it."""
    turns, true_turns = (Rotation.from_rotvec(each[:, ROTATION]) for each in (found, true))
    turn, shift = (turns.inv() * true_turns).mean(), turns.inv().apply(true[:, SHIFT] - found[:, SHIFT]).mean(0)
    mm = 1e3 * (turns.apply(shift) + found[:, SHIFT] - true[:, SHIFT])
    degrees = (turns * turn * true_turns.inv()).as_rotvec(degrees=True)
    errors = [f"{np.sqrt(np.mean(each**2, 0)).max():.2f}" for each in (mm, degrees)]
    return np.r_[shift, turn.as_rotvec(), np.zeros(4)], errors


def _psnr_db(image: FloatArray, scan: RawScan, state: FloatArray) -> float:
    matrix, truth = scan.matrix, head.head_water(scan.matrix)
    if (train := scan.train) and train.ti_s:
        [curve] = train.curves(np.array([train.ti_s]), Shots(scan, 0, None).since_inversion_s.min())
        truth = truth * np.interp(head.head_t1_ms(matrix) / 1e3, train.t1_s, curve)
    pixels = np.argwhere(np.ones(matrix)) - np.array(matrix) // 2
    k, cycles = in_head(np.r_[state[POSE], np.zeros(4)], pixels / scan.fov_m, np.zeros(len(pixels)))
    factors = np.exp(-2j * np.pi * cycles) * (np.linalg.norm(pixels / matrix, axis=1) <= 0.5)

    def posed(values: Any) -> FloatArray:
        spectrum = Nufft((k * scan.fov_m / matrix).clip(-0.5, 0.5), matrix).forward(values + 0j) * factors
        moved = fft.fftshift(fft.ifftn(fft.ifftshift(spectrum.reshape(matrix)), norm="ortho"))
        return abs(scan.as_shown(moved[..., None]))

    brain = posed(head.head_brain(matrix)) > 0.5
    truth, found = posed(truth)[brain], image[brain]
    return float(-10 * np.log10(np.mean(misfit(found, truth) ** 2) / truth.max() ** 2))
