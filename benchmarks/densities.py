"""Which density suits each preset that is made for an array."""

from bisect import bisect
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.coils import UNREFINED, in_field
from benchmarks.measure import Table
from sparkling_core import FloatArray, Job, Protocol, Registry, Trajectory, design
from sparkling_imaging.simulate.head import head_water
from sparkling_tools.girf import GradientErrors
from sparkling_tools.search.tune.gradients import shot_errors

NOISE = 0.02
#: Each one's FOV is made so many times smaller.
SMALLER = {"swi-3t": 7, "mprage-3t": 4, "fmri-7t": 2, "knee-3t": 2}
DESIGNS: dict[str, dict[str, Any]] = {
    "cutoff 0.25, decay 2": {"density": {"name": "cutoff-decay", "cutoff": 0.25, "decay": 2}} | UNREFINED,
    "`auto` for one coil": {"density": {"name": "auto"}, "coils.count": 1},
    "`auto` for the array": {"density": {"name": "auto"}},
}


def benchmark(data: Path | None) -> list[Table]:
    return [
        Table(
            "The presets' densities",
            "The PSNR in dB of the built-in head with a random texture, in its field, with a T2* of 45 ms, the "
            "example's gradient response, 8 virtual coils of the preset's array, and noise of 2 % of the peak. Of each "
            "pair the first has the field and the response corrected, and the second the field alone. Each preset "
            "keeps its voxel and readout in a smaller FOV, with the shots for which `auto` keeps its cutoff.",
            ["preset", "matrix", "shots", *DESIGNS],
            [_row(*each) for each in SMALLER.items()],
        )
    ]


def _row(name: str, factor: int) -> list[str]:
    protocol = _smaller(Protocol.load(name), factor)
    head, errors = _textured_head(protocol.geometry.matrix), partial(shot_errors, GradientErrors.of(response="example"))
    cells = []
    for keys in DESIGNS.values():
        scored = partial(in_field, Trajectory(design(protocol.replace(keys)).k, protocol), head, NOISE, errors=errors)
        cells.append(", ".join(f"{scored(corrected=True, correct_gradients=c):.1f}" for c in (True, False)))
    return [f"`{name}`", " × ".join(map(str, protocol.geometry.matrix)), str(protocol.readout.shots), *cells]


def _smaller(protocol: Protocol, factor: int) -> Protocol:
    def cutoff(protocol: Protocol) -> float:
        job = Job(protocol.replace(DESIGNS["`auto` for one coil"]), registry)
        return float(dict(job.density.settled(job, job.sampling()))["cutoff"])

    geometry, registry = protocol.geometry.oversampled(), Registry()
    matrix = [2 * round(n / factor / 2) for n in geometry.matrix]
    fov_mm = [side * small / n for side, small, n in zip(geometry.fov_mm, matrix, geometry.matrix, strict=True)]
    keys = {"geometry": {"matrix": matrix, "fov_mm": fov_mm}, "modules": {"reference-scan": {}}, "readout.frames": 1}
    small = protocol.replace(keys | {"readout.dwell_us": protocol.readout.dwell_us * factor})
    shots = bisect(range(1, 1000), cutoff(protocol), key=lambda shots: cutoff(small.replace({"readout.shots": shots})))
    return small.replace({"readout.shots": shots})


def _textured_head(matrix: tuple[int, ...]) -> FloatArray:
    """It has folds and finer noise, and nothing in the corners of k-space, which no design samples."""
    rng, radius = np.random.default_rng(0), np.sqrt(sum(np.ix_(*((2 * np.fft.fftfreq(n)) ** 2 for n in matrix))))

    def filtered(image: FloatArray, spectrum: FloatArray) -> FloatArray:
        return np.asarray(np.fft.ifftn(np.fft.fftn(image) * spectrum).real)

    spectra = radius**2 * np.exp(-((4 * radius) ** 2)), (0.03 + radius) ** -1.6
    folds, grain = (filtered(rng.standard_normal(matrix), spectrum) for spectrum in spectra)
    head = head_water(matrix) * (1 + 0.2 * np.tanh(3 * folds / folds.std()) + 0.06 * grain / grain.std())
    return abs(filtered(head, np.exp(-((radius / 0.95) ** 6))))
