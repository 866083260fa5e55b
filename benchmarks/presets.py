"""What `sparkling run` costs for the presets, at full size."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.measure import Cost, Table, command

#: With the number of runs of each.
PRESETS = {
    "2d-7t": 9,
    "full-3d-small": 3,
    "vd-stack-7t": 1,
    "cones-7t": 1,
    "stack-7t": 1,
    "full-3d-3t": 2,
    "swi-3t": 1,
    "qsm-3t": 1,
    "mprage-3t": 1,
    "fmri-7t": 1,
}
#: A quick run that compiles the kernels of a large volume.
_WARM_UP = ("full-3d-small", "--set", "geometry.matrix=[160,160,160]", "--set", "optimizer.steps=1")


def benchmark(data: Path | None) -> list[Table]:
    with tempfile.TemporaryDirectory() as scratch:

        def run(*words: str, **environment: str) -> Cost:
            return command("run", *words, "-o", Path(scratch, "out"), "--force", **environment)

        run("2d-7t")
        run(*_WARM_UP)
        cold = run("2d-7t", NUMBA_CACHE_DIR=f"{scratch}/cache")
        rows = [["`2d-7t`, first run, with compilation", *_costs([cold]), *[""] * 3]]
        for name, count in PRESETS.items():
            costs = [run(name) for _ in range(count)]
            rows.append([f"`{name}`", *_costs(costs), *_sizes(Path(scratch, "out"))])
    method = (
        f"The whole command `sparkling run`, with its report. Times are medians of {PRESETS['2d-7t']} runs for "
        "`2d-7t`, and of 1 to 3 for the others. Memory is the peak of all its processes together."
    )
    return [Table("Presets", method, ["preset", "s", "GB", ".seq, MB", ".mrd, MB", ".npz, MB"], rows)]


def _costs(costs: Sequence[Cost]) -> list[str]:
    return [f"{median(cost.seconds for cost in costs):.1f}", f"{max(cost.gb for cost in costs):.2f}"]


def _sizes(folder: Path) -> list[str]:
    sizes = [[file.stat().st_size / 1e6 for file in folder.glob(f"*.{kind}")] for kind in ("seq", "mrd", "npz")]
    return [f"{sum(parts):.3g}" + f" in {len(parts)} parts" * (len(parts) > 1) for parts in sizes]
