"""Which start bears an uneven field and imperfect gradients, and what the forbidden bands cost."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.coils import in_field
from benchmarks.comparisons import NOISE
from benchmarks.measure import Table
from benchmarks.quality import brain_in
from sparkling_core import InputError, Protocol, design
from sparkling_tools.girf import GradientErrors
from sparkling_tools.search.tune.gradients import shot_errors
from sparkling_tools.simulate import Conditions, score

RESPONSE, SEEDS = "bonn_girf_10us.npy", (0, 1)
SCAN: dict[str, Any] = {
    "hardware": "prisma-3t",
    "geometry": {"fov_mm": (240, 240), "matrix": (192, 192)},
    "readout": {"shots": 12, "duration_ms": 15.36, "dwell_us": 5},
    "limits": {"gradient_mt_per_m": 40, "slew_t_per_m_per_s": 150},
    "modules": {"reference-scan": {}},
    "coils": {"count": 8},
}
DESIGNS: dict[str, dict[str, Any]] = {
    "`radial`": {},
    "`vd-spiral`": {"initializer.name": "vd-spiral"},
    "`radial`, `avoid_resonances`": {"limits.avoid_resonances": True},
    "`vd-spiral`, `avoid_resonances`": {"initializer.name": "vd-spiral", "limits.avoid_resonances": True},
}


def benchmark(data: Path | None) -> list[Table]:
    brain = brain_in(data)
    if not (response := brain.with_name(RESPONSE)).is_file():
        raise InputError(f"it needs {RESPONSE} among the public data.")
    errors = partial(shot_errors, GradientErrors.of(response=response))

    def scores(protocol: Protocol) -> list[float]:
        trajectory = design(protocol)
        faulty = partial(in_field, trajectory, brain, NOISE, errors=errors)
        return [
            score(trajectory, brain, Conditions(noise=NOISE)).psnr_db,
            faulty(corrected=True, correct_gradients=True),
            faulty(corrected=False, correct_gradients=True),
            faulty(corrected=True, correct_gradients=False),
        ]

    rows = []
    for name, keys in DESIGNS.items():
        means = np.mean([scores(Protocol(SCAN).replace(keys | {"optimizer.seed": seed})) for seed in SEEDS], 0)
        rows.append([name, *(f"{db:.1f}" for db in means)])
    method = (
        "PSNR in dB of the brain slice at 192², with 12 shots of 15.36 ms on `prisma-3t`, 8 `[coils]` and noise of 1 % "
        "of the peak, as the mean of two seeds. The faults are the built-in head's field, a T2* of 45 ms, and Bonn's "
        "measured gradient response. A correction is exact."
    )
    header = ["start", "no faults", "corrected", "field not corrected", "gradients not corrected"]
    return [Table("Radial or spiral", method, header, rows)]
