"""How the cost of a step, of constraints, and of whole commands grows."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.measure import Cost, Table, command, timed
from benchmarks.safety import BUDGET, example_hardware
from sparkling_core import Job, Protocol, Registry, design
from sparkling_core._support.threads import thread_count
from sparkling_plugins.backends.mesh import MeshField


def benchmark(data: Path | None) -> list[Table]:
    return [_finest_step(), _constraints(), _ten_times()]


def _finest_step() -> Table:
    protocol = Protocol.load("full-3d-3t", {"optimizer.steps": 2})
    k, job = design(protocol).k, Job(protocol, Registry())
    sampling, descent = job.sampling(), job.descent
    field = descent.backend.prepare(job.target(sampling), "coulomb")
    assert isinstance(field, MeshField)
    project = descent.projector.prepare(job.constraints(sampling, k))
    steps = descent.method.iterate(k.astype(np.float32), field, project, "coulomb")
    mesh, options = field.target.masses.copy(), {"workers": thread_count(), "overwrite_x": True}
    work: dict[str, Callable[[], object]] = {
        "a whole step": lambda: next(steps),
        "SciPy's `dctn` and `idctn` of its mesh, in place": lambda: fft.idctn(fft.dctn(mesh, **options), **options),  # type: ignore[call-overload]
        "the same two transforms as the step does them": partial(field.convolve, np.zeros_like(mesh)),
    }
    times = np.min([[timed(each)[0] for each in work.values()] for _ in range(8)], 0)
    rows = [[name, f"{seconds:.2f}", f"{times[0] / seconds:.1f}"] for name, seconds in zip(work, times, strict=True)]
    method = (
        "One step of `full-3d-3t`, with 8.4 million points on 384 × 384 × 216 cells, beside the cosine transforms "
        "that it needs. The three are timed in turn, and each has the shortest of 8 runs."
    )
    return Table("A step on the finest level", method, ["work", "s", "step / this"], rows)


def _constraints() -> Table:
    bands, nerves = {"limits.avoid_resonances": True}, {"limits.pns_percent": BUDGET}
    limits: dict[str, dict[str, Any]] = {"none": {}, "bands": bands, "PNS": nerves, "both": bands | nerves}
    protocols = [Protocol.load("2d-7t", {"hardware": example_hardware(), **each}) for each in limits.values()]
    _, *rounds = np.array([[timed(partial(design, protocol))[0] for protocol in protocols] for _ in range(6)])
    rows = [
        [name, f"{median(times[index] for times in rounds):.2f}", f"{median(t[index] / t[0] for t in rounds):.1f}"]
        for index, name in enumerate(limits)
    ]
    method = (
        "The time of `design` for `2d-7t` on `prisma-3t`, with the forbidden bands avoided, with PNS held to "
        f"{BUDGET} %, or both. The PNS parameters are pypulseq's example. Times, and their ratios to the first row, "
        "are medians of 5 rounds."
    )
    return Table("The cost of constraints", method, ["designed out", "s", "ratio"], rows)


def _ten_times() -> Table:
    with tempfile.TemporaryDirectory() as scratch:
        folder, raw, image = (Path(scratch, name) for name in ("run", "raw.mrd", "image.nii"))

        def scan(shots: int = 256, repetitions: int = 1, coils: int = 3) -> list[Cost]:
            sizes = ("--set", f"readout.shots={shots}", "--set", f"sequence.repetitions={repetitions}")
            return [
                command("run", "full-3d-small", *sizes, "-o", folder, "--force"),
                command("simulate", folder, "--coils", coils, "-o", raw, "--force"),
                command("recon", raw, "--iterations", 20, "-o", image, "--force"),
            ]

        scan()
        base = scan()
        larger = {"shots": scan(shots=2560), "repetitions": scan(repetitions=10), "coils": scan(coils=30)}
    rows = [["none", *(f"{cost.seconds:.1f} s, {cost.gb:.2f} GB" for cost in base)]] + [
        [name, *(f"×{b.seconds / a.seconds:.1f}, ×{b.gb / a.gb:.1f}" for a, b in zip(base, costs, strict=True))]
        for name, costs in larger.items()
    ]
    method = (
        "Time and memory of whole commands on `full-3d-small`. The first row has 256 shots, one repetition and 3 "
        "coils, and `recon` runs 20 iterations. Each other row has ten times as many of one of those, and gives the "
        "factors by which time and memory grow."
    )
    return Table("Ten times the job", method, ["ten times the", "`run`", "`simulate`", "`recon`"], rows)
