"""How the cost of a step, and of a design, grows."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

from benchmarks.measure import Table, timed
from sparkling_core import Job, Protocol, Registry, design
from sparkling_core.threads import thread_count
from sparkling_plugins.backends.mesh import MeshField


def benchmark(data: Path | None) -> list[Table]:
    return [_finest_step(), _ten_times_the_shots()]


def _finest_step() -> Table:
    protocol = Protocol.load("full-3d-3t", {"optimizer.steps": 2})
    k, job = design(protocol).k, Job(protocol, Registry())
    sampling, descent = job.sampling(), job.descent
    field = descent.backend.prepare(job.target(sampling), "coulomb")
    project = descent.projector.prepare(job.constraints(sampling, k))
    steps = descent.method.iterate(k.astype(np.float32), field, project, "coulomb")
    step, _ = timed(lambda: next(steps), 5)
    mesh, workers = field.target.masses.copy(), thread_count()
    assert isinstance(field, MeshField)
    own = min(timed(partial(field.convolve, mesh.copy()))[0] for _ in range(3))
    plain, _ = timed(lambda: fft.irfftn(fft.rfftn(mesh, workers=workers), mesh.shape, workers=workers), 3)
    rows = [
        [name, f"{seconds:.2f}", f"{step / seconds:.1f}"]
        for name, seconds in (
            ("a whole step", step),
            ("its own two cosine transforms", own),
            ("`rfftn` and `irfftn` of the same mesh", plain),
        )
    ]
    method = "`full-3d-3t`: 8.4 M points on 384 × 384 × 216 cells. The shortest of several runs each."
    return Table("A step on the finest level", method, ["work", "s", "step / this"], rows)


def _ten_times_the_shots() -> Table:
    protocols = [Protocol.load("full-3d-small", {"readout.shots": shots}) for shots in (150, 1500)]
    times = [timed(partial(design, protocol), 2)[0] for protocol in protocols]
    rows = [[str(p.readout.shots), f"{s:.2f}", f"{s / times[0]:.1f}"] for p, s in zip(protocols, times, strict=True)]
    return Table("Ten times the shots", "Whole designs of `full-3d-small`.", ["shots", "s", "ratio"], rows)
