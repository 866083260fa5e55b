"""One call that tells a plugin's author whether it keeps its interface's promises.

from sparkling_tools.conformance import check_plugin

def test_my_density():
    check_plugin(MyDensity(width=0.3))
"""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sparkling_core import (
    Backend,
    Constraints,
    Density,
    Exporter,
    Grid,
    Initializer,
    InputError,
    Job,
    Kernel,
    Projector,
    Protocol,
    Registry,
    SparklingError,
    Strategy,
    Target,
    design,
)  # fmt: skip
from sparkling_core.interfaces import Plugin
from sparkling_core.preflight import preflight
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.projectors.admm import Admm


class ConformanceError(AssertionError):
    """A plugin breaks a promise. Test runners show it as a failed assertion."""


def check_plugin(plugin: Plugin, overrides: Mapping[str, Any] | None = None) -> None:
    """Try a configured plugin on small 2D and 3D jobs, and raise `ConformanceError` at the first fault.

    A plugin may refuse a job with `InputError`, as long as it takes one. `overrides` change the jobs' protocols.
    """
    _require(isinstance(plugin, Plugin), "pass an instance of the plugin, as in check_plugin(MyDensity()).")
    with _blaming(plugin):
        registry = Registry(type(plugin))
        options = plugin.model_dump(mode="json")
        _require(
            type(plugin).parse(options).model_dump() == plugin.model_dump(),
            "its options do not survive being stored as JSON.",
        )
        _require(bool(type(plugin).__doc__), "it has no docstring for `sparkling list` to show.")
        registry.find(type(plugin), plugin.name)
        refusals = []
        for dims in (2, 3):
            table = {} if isinstance(plugin, Exporter) else {plugin.kind: {"name": plugin.name, **options}}
            try:
                job = Job(_protocol(dims).replace({**table, **(overrides or {})}), registry)
                preflight(job, registry)
                _check(plugin, job, registry)
            except InputError as error:
                # The core's own complaints about a wrong answer name the plugin.
                _require(not str(error).startswith((f"the {plugin.kind} {plugin.name!r}", "k has")), str(error))
                refusals.append(str(error))
        _require(len(refusals) < 2, f"it takes neither the 2D nor the 3D job: {' '.join(refusals)}")


def _protocol(dims: int) -> Protocol:
    """Nothing here is square, so that swapped axes show."""
    return Protocol(
        hardware={"b0_t": 3, "gradient_mt_per_m": 40, "slew_t_per_m_per_s": 180},
        geometry={"fov_mm": [220, 180, 90][:dims], "matrix": [28, 21, 8][:dims]},
        readout={"shots": 16, "duration_ms": 1.28, "echo_fraction": 0.375},
        sequence={"dummy_scans": 0},
        optimizer={"steps": 5},
    )


def _check(plugin: Plugin, job: Job, registry: Registry) -> None:
    if isinstance(plugin, Exporter):
        _check_exporter(plugin, job)
        return
    if isinstance(plugin, Density):
        grid = Grid(job.sampling().matrix, job.sampling())
        _require(np.array_equal(plugin.evaluate(grid), plugin.evaluate(grid)), "two calls give different values.")
    elif isinstance(plugin, Initializer):
        job.initial(job.sampling())
    elif isinstance(plugin, Backend):
        _check_backend(plugin, job)
    elif isinstance(plugin, Projector):
        _check_projector(plugin, job)
    first, second = (design(job.protocol, registry=registry).k for _ in range(2))
    _require(np.array_equal(first, second), "the same protocol and seed give different shots.")
    if isinstance(plugin, Strategy):
        reach = abs(first[:, job.protocol.echo_index]).max(0)
        _require(bool((reach <= job.echo_reach + 1e-9).all()), "its echo points lie beyond its own echo_reach.")


def _check_backend(backend: Backend, job: Job) -> None:
    """A compact target, and points beside it: neither the boundary nor the softening matters much then."""
    sampling = job.sampling()
    grid = Grid(tuple(int(side) for side in 40 * sampling.kmax / sampling.kmax.max()), sampling)
    target = Target.of(np.exp(-((grid.radius / 0.3) ** 2)), sampling.kmax)
    cloud = np.random.default_rng(0).normal(0.12, 0.2, (3000, sampling.dims)).clip(-0.9, 0.9)
    points = (cloud * sampling.kmax).astype(np.float32)
    points[:4] = 0
    kernels: tuple[Kernel, ...] = (backend.kernel,) if backend.kernel else ("coulomb", "euclidean")
    for kernel in kernels:
        given = points.copy()
        force = backend.prepare(target, kernel).force(given)
        _require(np.array_equal(given, points), "force() changes its argument.")
        _require(
            (force.shape, force.dtype) == (points.shape, points.dtype),
            "force() should return the points' shape and dtype.",
        )
        _require(bool(np.isfinite(force).all()), "the force is not finite where points coincide.")
        exact = Direct(softening_cells=0.6).prepare(target, kernel).force(points)
        error = float(np.linalg.norm(force - exact) / np.linalg.norm(exact))
        _require(error < 0.25, f"its {kernel} force is {error:.0%} off the exact sum. Check its sign and scale.")


def _check_projector(projector: Projector, job: Job) -> None:
    sampling = job.sampling()
    goal = job.initial(sampling)
    constraints: Constraints = job.constraints(sampling, goal)
    goal += np.random.default_rng(0).normal(0, sampling.speed, goal.shape)
    given = goal.copy()
    k = projector.project(given, constraints)
    _require(np.array_equal(given, goal), "project() changes its argument.")
    _require(k.shape == goal.shape and bool(constraints.met_by(k).all()), "its result breaks the constraints.")
    _require(
        np.allclose(projector.project(k, constraints), k, atol=1e-6),
        "it moves shots that are feasible already.",
    )
    excess = np.linalg.norm(k - goal) / np.linalg.norm(Admm().project(goal, constraints) - goal) - 1
    _require(bool(excess < 0.05), f"its result is {excess:.0%} further away than the nearest feasible shots.")


def _check_exporter(exporter: Exporter, job: Job) -> None:
    written = []
    for seed in (0, 1):
        trajectory = design(job.protocol.replace({"optimizer.seed": seed}))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "exported.out")
            verdict = exporter.write(trajectory, path)
            _require(verdict is None or verdict.passed, "its own checks fail on a playable trajectory.")
            files = sorted(Path(folder).iterdir())
            _require(
                bool(files) and all(f.is_file() and f.stat().st_size for f in files),
                "it should write files that are not empty.",
            )
            _require(
                set(files) <= set(exporter.outputs(path)),
                "outputs() does not name every file that it writes.",
            )
            written.append([file.read_bytes() for file in files])
    _require(written[0] != written[1], "it writes the same for different trajectories.")


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise ConformanceError(complaint)


@contextmanager
def _blaming(plugin: Plugin) -> Iterator[None]:
    try:
        yield
    except (ConformanceError, SparklingError) as error:
        raise ConformanceError(f"{type(plugin).__name__}: {error}") from error
