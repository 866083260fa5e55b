"""Whether `auto` and `vd-spiral` choose as well as a search does."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.comparisons import NOISE
from benchmarks.measure import Table
from benchmarks.quality import brain_in
from sparkling_core import Protocol, Trajectory, design
from sparkling_tools.simulate import Conditions, score

#: Matrix, FOV in mm, shots, readout in ms, dwell in µs, and slew limit.
SCANS = (
    ((256, 256), (220, 220), 7, 15.36, 5, 150),
    ((256, 256), (220, 220), 12, 15.36, 5, 150),
    ((256, 256), (220, 220), 32, 5.12, 5, 150),
    ((192, 192), (240, 240), 48, 2.08, 2, 180),
    ((192, 128), (240, 160), 4, 30, 10, 180),
    ((128, 128), (200, 200), 4, 10.24, 4, 180),
    ((160, 224), (160, 224), 10, 20.48, 8, 120),
    ((128, 128), (200, 200), 16, 12.8, 5, 150),
    ((160, 160), (256, 256), 16, 7.68, 10, 55),
    ((48, 56, 48), (192, 224, 192), 72, 2.56, 5, 180),
    ((64, 64, 32), (200, 200, 100), 200, 2.08, 4, 180),
    ((48, 48, 48), (120, 120, 120), 60, 7.68, 10, 120),
)
CUTOFFS, DECAYS = (0.1, 0.14, 0.19, 0.25, 0.33, 0.42, 0.54, 0.7, 0.9), (1, 1.5, 2, 3, 4, 6)

Scorer = Callable[[Trajectory], float]


def benchmark(data: Path | None) -> list[Table]:
    def scorer(image: Any) -> Scorer:
        return lambda trajectory: score(trajectory, image, Conditions(noise=NOISE)).psnr_db

    planar = {"brain": scorer(brain_in(data)), "head": scorer("head")}
    method = (
        "Each cell has the PSNR in dB, and in brackets its lead over the best {} that the grid search finds for "
        "that image. The scans have 40 mT/m, one coil, noise of 1 % of the peak, and the papers' reconstruction."
    )
    header = ["matrix", "shots × ms", "T/m/s", "AF"]
    return [
        Table(
            "The density auto",
            method.format("`cutoff-decay`") + " The first image is the brain slice, or for a volume the phantom.",
            [*header, "brain, or phantom", "head"],
            [row(scan, planar if len(scan[0]) == 2 else planar | {"brain": scorer(None)}) for scan in SCANS],
        ),
        Table(
            "The spiral start",
            method.format("plain spiral"),
            [*header, *planar],
            [row(scan, planar, spiral=True) for scan in SCANS if len(scan[0]) == 2],
        ),
    ]


def row(scan: Sequence[Any], scorers: Mapping[str, Scorer], *, spiral: bool = False) -> list[str]:
    matrix, fov_mm, shots, duration_ms, dwell_us, slew = scan
    protocol = Protocol(
        hardware="prisma-3t",
        geometry={"matrix": matrix, "fov_mm": fov_mm},
        readout={"shots": shots, "duration_ms": duration_ms, "dwell_us": dwell_us},
        limits={"gradient_mt_per_m": 40, "slew_t_per_m_per_s": slew},
        sequence={},
        initializer={"name": "vd-spiral" if spiral else "radial"},
    )
    table, chosen = "initializer" if spiral else "density", design(protocol)

    @cache
    def gridded(cutoff: int, decay: int) -> Trajectory:
        keys = {f"{table}.cutoff": CUTOFFS[cutoff], f"{table}.decay": DECAYS[decay]}
        return design(protocol.replace(keys | ({"optimizer.steps": 0} if spiral else {})))

    place = int(abs(np.log(CUTOFFS) - np.log(chosen.choices[f"{table}.cutoff"] * 0.85)).argmin()), 3 + spiral
    cells = []
    for scorer in scorers.values():
        place, best = climbed(cache(lambda *at, scorer=scorer: scorer(gridded(*at))), place)
        cells.append(f"{(own := scorer(chosen)):.2f} ({own - best:+.2f})")
    sizes = " × ".join(map(str, matrix)), f"{shots} × {duration_ms:g}", str(slew), f"{np.prod(matrix[1:]) / shots:.0f}"
    return [*sizes, *cells]


def climbed(scored: Callable[..., float], place: tuple[int, int]) -> tuple[tuple[int, int], float]:
    """Walk over the grid until none of the eight neighbours is better."""
    while True:
        near = (range(max(n - 1, 0), min(n + 2, len(axis))) for n, axis in zip(place, (CUTOFFS, DECAYS), strict=True))
        cutoff, decay = max(product(*near), key=lambda at: scored(*at))
        if (cutoff, decay) == place:
            return place, scored(*place)
        place = cutoff, decay
