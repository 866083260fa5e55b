"""A series of an object that moves and changes: each frame alone, pooled, and regularised over time."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.comparisons import BRAIN
from benchmarks.measure import Table
from sparkling_core import FloatArray, Protocol
from sparkling_imaging.simulate.conditions import Conditions, Receiver
from sparkling_imaging.simulate.head import painted
from sparkling_imaging.simulate.phantom import load_object
from sparkling_sequences.mrd.reader import MrdFile
from sparkling_sequences.mrd.writer import write_mrd
from sparkling_tools.recon import ReconSettings, recon
from sparkling_tools.run import run

MATRIX, REPETITIONS, FRAMES, CHANGED = (128, 128), 16, 4, slice(9, 11)
PROTOCOL = {
    "geometry.matrix": MATRIX,
    "readout.shots": 4,
    "readout.duration_ms": 5.12,
    "readout.frames": FRAMES,
    "sequence.slices": 1,
    "sequence.repetitions": REPETITIONS,
}
CONDITIONS = Conditions(coils=8, noise=0.01)
METHODS = {
    "each frame alone": ReconSettings(),
    f"`--pool {FRAMES}`": ReconSettings(pool=FRAMES),
    "`--method temporal-tv`": ReconSettings(method="temporal-tv"),
}


def benchmark(data: Path | None) -> list[Table]:
    objects = {"the built-in head": "head"} | ({} if data is None else {"the public brain": str(data / BRAIN)})
    patch, rows = painted(MATRIX, [((0.25, -0.25, 0), (0.1, 0.1, 1), 1)]), []
    with tempfile.TemporaryDirectory() as scratch:
        run(Protocol.load("2d-7t", PROTOCOL), folder := Path(scratch), report=False, force=True)
        for name, source in objects.items():
            [still] = load_object(source, MATRIX)
            truth = _series(still / still.max(), patch)
            _scan(truth, folder / "trajectory.mrd", folder / "raw.mrd")
            for method, settings in METHODS.items():
                image = recon(folder / "raw.mrd", folder / "i.nii", settings, force=True).image[:, :, 0]
                found = np.moveaxis(image, -1, 0).repeat(settings.pool, 0)
                kept = _change(found, patch) / _change(truth, patch)
                rows.append([name, method, f"{-10 * np.log10(np.mean((found - truth) ** 2)):.1f}", f"{100 * kept:.0f}"])
    method = (
        f"{REPETITIONS} repetitions of {FRAMES} frames, each of 4 shots of 5.12 ms at 128², with 8 coils and noise of "
        "1 % of the peak. A bright disc moves by a voxel in each repetition, and a patch is brighter by 20 % of the "
        "peak in two of them, within one pool. The PSNR is that of the whole series."
    )
    return [Table("A moving object", method, ["object", "reconstruction", "PSNR, dB", "change kept, %"], rows)]


def _series(still: FloatArray, patch: FloatArray) -> FloatArray:
    discs = [painted(MATRIX, [((-0.35 + 2 * n / MATRIX[0], 0.4, 0), (0.08, 0.08, 1), 1)]) for n in range(REPETITIONS)]
    series = still + np.array(discs) * (1 - still)
    series[CHANGED] += 0.2 * patch
    return np.asarray(series)


def _change(series: FloatArray, patch: FloatArray) -> float:
    course = series[:, patch > 0.99].mean(1)
    return float(course[CHANGED].mean() - np.median(course))


def _scan(series: FloatArray, trajectory: Path, raw: Path) -> None:
    plan, receiver, readouts = MrdFile(trajectory), Receiver(MATRIX, CONDITIONS, 1.0), []
    for readout in plan:
        encoding = receiver.encoding(readout.k, np.zeros(len(readout.k)), None)
        samples = encoding.forward(series[readout.head["idx"]["repetition"]])
        samples += receiver.noise(len(readout.k), readout.head["sample_time_us"])
        readouts.append(replace(readout, data=samples))
    write_mrd(raw, plan.header, readouts)
