"""What a Cartesian centre gains: with few shots, and along an inversion train, beside the model of that train."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.comparisons import NOISE
from benchmarks.measure import Table, misfit
from benchmarks.volume import textured
from sparkling_core import FloatArray, Protocol, design
from sparkling_imaging.simulate.head import head_brain, head_t1_ms, head_water
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.run import run
from sparkling_tools.simulate import Conditions, score, simulate

MATRIX, CENTRE = (48, 56, 48), {"strategy.cartesian_centre": True}
SCAN = {"geometry.matrix": MATRIX, "density.name": "auto"}
#: The shots, and other keys and conditions.
CASES: dict[str, tuple[int, dict[str, Any], dict[str, Any]]] = {
    "32 shots": (32, {}, {}),
    "96 shots": (96, {}, {}),
    "256 shots": (256, {}, {}),
    "96 shots, 50 Hz off resonance": (96, {}, {"off_resonance_hz": 50}),
    "96 shots from `vd-spiral`": (96, {"initializer.name": "vd-spiral"}, {}),
}
TR_MS, FLIP_DEG, TI_MS, PERIOD_MS, TRAIN = 10, 8, 1100, 2500, 176
INVERTED = SCAN | {
    "readout.shots": 2 * TRAIN,
    "readout.duration_ms": 1.44,
    "sequence": {"te_ms": "min", "tr_ms": TR_MS, "flip_angle_deg": FLIP_DEG, "dummy_scans": 4 * TRAIN},
    "modules.inversion": {"ti_ms": TI_MS, "period_ms": PERIOD_MS, "train": TRAIN},
}
STACK = {"strategy.name": "stack", "readout.shots": 7 * MATRIX[2]}
TRAINS: dict[str, dict[str, Any]] = {
    "`full-3d`": {},
    "with the centre": CENTRE,
    "with the centre, in `golden` order": CENTRE | {"sequence.shot_order": "golden"},
    "`stack`, in `golden` order": STACK | {"sequence.shot_order": "golden"},
    "`stack`, in `sequential` order": STACK | {"sequence.shot_order": "sequential"},
}


def benchmark(data: Path | None) -> list[Table]:
    with warnings.catch_warnings(action="ignore"):
        return [_few_shots(), _trains()]


def _few_shots() -> Table:
    truth, rows = textured(MATRIX), []
    small = SCAN | {"geometry.fov_mm": [2 * size for size in MATRIX], "readout.duration_ms": 2.56}
    for name, (shots, keys, faults) in CASES.items():
        protocol = Protocol.load("full-3d-small", small | keys | {"readout.shots": shots})
        designs = design(protocol), design(protocol.replace(CENTRE))
        qualities = (score(each, truth, Conditions(noise=NOISE, **faults), ReconSettings()) for each in designs)
        rows.append([name, *(f"{quality.psnr_db:.1f}" for quality in qualities)])
    method = (
        "PSNR in dB of a textured phantom, for one coil, noise of 1 % and the papers' reconstruction. The scan is "
        "`full-3d-small` at 48 × 56 × 48, with 2 mm voxels, shots of 2.56 ms and the density `auto`."
    )
    return Table("A Cartesian centre", method, ["scan", "without", "with the centre"], rows)


def _trains() -> Table:
    brain, rows = head_brain(MATRIX), []
    truth = abs(head_water(MATRIX) * _at_ti(head_t1_ms(MATRIX)))[brain]
    for name, keys in TRAINS.items():
        with tempfile.TemporaryDirectory() as scratch:
            run(Protocol.load("full-3d-small", INVERTED | keys), folder := Path(scratch), report=False, force=True)
            raw = simulate(folder, folder / "raw.mrd", Conditions(coils=4, noise=0.001), image="head", t1_map="head")
            errors = []
            for follows in (False, True):
                found = recon(raw.path, folder / "i.nii", ReconSettings(inversion_model=follows), force=True).image
                errors.append(np.linalg.norm(misfit(found[brain], truth)) / np.linalg.norm(truth))
        rows.append([name, *(f"{100 * error:.1f}" for error in errors)])
    method = (
        "The RMS error in % in the brain of the built-in head with 4 coils, against the steady state at TI. The scan "
        f"has 48 × 56 × 48 voxels and two trains of up to {TRAIN} shots of 1.44 ms, with TR {TR_MS} ms, {FLIP_DEG}°, "
        f"TI {TI_MS} ms and a period of {PERIOD_MS} ms."
    )
    return Table("Inversion trains", method, ["scan", "`--no-inversion-model`", "`recon`"], rows)


def _at_ti(t1_ms: FloatArray) -> FloatArray:
    """Return Mz before the middle pulse of a train in the steady state."""
    first_ms, mz = TI_MS - TRAIN // 2 * TR_MS, np.ones_like(t1_ms)
    for _ in range(10):
        train = [1 - (1 + mz) * np.exp(-first_ms / t1_ms)]
        for _ in range(TRAIN):
            train.append(1 + (train[-1] * np.cos(np.radians(FLIP_DEG)) - 1) * np.exp(-TR_MS / t1_ms))
        mz = 1 + (train[-1] - 1) * np.exp(-(PERIOD_MS - first_ms - TRAIN * TR_MS) / t1_ms)
    return np.asarray(train[TRAIN // 2])
