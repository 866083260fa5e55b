"""The trials of the plugins that make a design."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from sparkling_core import (
    Backend,
    Constraints,
    Density,
    FloatArray,
    ForceField,
    Grid,
    InputError,
    Kernel,
    OptimizerMethod,
    Projector,
    Refiner,
    Target,
)
from sparkling_core.errors import PluginError
from sparkling_core.values.constraints import breach
from sparkling_tools.conformance.trial import Fixture, Trials, mere_factor, require


def _try_design(_: object, trial: Fixture, overrides: Mapping[str, Any] | None = None) -> FloatArray:
    first, second = (trial.designed(overrides).k for _ in range(2))
    require(np.array_equal(first, second), "the same protocol and seed give different shots. Seed any random numbers.")
    return first


def _try_density(density: Density, trial: Fixture) -> None:
    sampling = trial.job.sampling()
    first, second = (trial.job.target(sampling, sampling.matrix).masses for _ in range(2))
    require(np.array_equal(first, second), "two calls give different values. Seed any random numbers.")
    _try_design(density, trial)


def _try_initializer(initializer: object, trial: Fixture) -> None:
    trial.job.initial(trial.job.sampling())
    _try_design(initializer, trial)


def _try_strategy(strategy: object, trial: Fixture) -> None:
    reach = abs(_try_design(strategy, trial)[:, trial.job.protocol.echo_index]).max(0)
    require(
        (reach <= trial.job.echo_reach + 1e-9).all(),
        f"its echo points reach {reach.round(2)} 1/m, beyond its own echo_reach of {trial.job.echo_reach.round(2)}.",
    )


def _try_backend(backend: Backend, trial: Fixture) -> None:
    """A compact target, and points beside it: neither the boundary nor the softening matters much then."""
    sampling = trial.job.sampling()
    grid = Grid(tuple(int(side) for side in 40 * sampling.kmax / sampling.kmax.max()), sampling)
    target = Target.of(np.exp(-((grid.radius / 0.3) ** 2)), sampling.kmax)
    cloud = np.random.default_rng(0).normal(0.12, 0.2, (3000, sampling.dims)).clip(-0.9, 0.9)
    points = (cloud * sampling.kmax).astype(np.float32)
    points[:4] = 0
    direct = trial.job.registry.find(Backend, "direct").parse({"softening_cells": 0.6})
    kernels: tuple[Kernel, ...] = (backend.kernel,) if backend.kernel else ("coulomb", "euclidean")
    for kernel in kernels:
        field, given = backend.prepare(target, kernel), points.copy()
        require(isinstance(field, ForceField), f"prepare() should return a ForceField, not {type(field).__name__}.")
        require(hasattr(field, "target"), "its ForceField has no target. Call super().__init__(target).")
        force = field.force(given)
        require(np.array_equal(given, points), "force() changes its argument.")
        require(
            (force.shape, force.dtype) == (points.shape, points.dtype),
            f"force() should return the points' shape and dtype, {points.shape} {points.dtype}, "
            f"and not {force.shape} {force.dtype}.",
        )
        require(bool(np.isfinite(force).all()), "the force is not finite where points coincide. Soften the distance.")
        exact = direct.prepare(target, kernel).force(points)
        error = float(np.linalg.norm(force - exact) / np.linalg.norm(exact))
        require(
            error < 0.25,
            f"its {kernel} force in {sampling.dims}D is {error:.0%} off the exact sum.{mere_factor(force, exact)} "
            "Check its sign and scale: points of mass 1 / n repel, the target's masses attract, and k is in 1/m.",
        )
    _try_design(backend, trial)


def _try_projector(projector: Projector, trial: Fixture) -> None:
    job, sampling = trial.job, trial.job.sampling()
    goal = job.initial(sampling)
    constraints: Constraints = job.constraints(sampling, goal)
    goal += np.random.default_rng(0).normal(0, sampling.speed, goal.shape)
    given = goal.copy()
    k = projector.project(given, constraints)
    require(np.array_equal(given, goal), "project() changes its argument.")
    require(
        (k.shape, k.dtype) == (goal.shape, goal.dtype),
        f"project() should return the shots' shape in float64, {goal.shape}, and not {k.shape} {k.dtype}.",
    )
    require(
        constraints.met_by(k).all(),
        f"its result breaks the constraints: {breach(k, constraints)}. constraints.enforce removes a small excess.",
    )
    require(
        np.allclose(projector.project(k, constraints), k, atol=1e-6),
        "it moves shots that are feasible already. constraints.met_by finds those.",
    )
    nearest = job.registry.find(Projector, "admm")().project(goal, constraints)
    excess = np.linalg.norm(k - goal) / np.linalg.norm(nearest - goal) - 1
    require(excess < 0.05, f"its result is {excess:.0%} further away than the nearest feasible shots; 5% would do.")
    _try_design(projector, trial)


def _try_optimizer(method: OptimizerMethod, trial: Fixture) -> None:
    """Spokes crowd the centre, so any descent has to bring their points nearer to an even target."""
    job, sampling = trial.job, trial.job.sampling()
    task = job.task("a trial", sampling, target=Target.of(np.ones(sampling.matrix), sampling.kmax))
    field, start = job.descent.backend.prepare(task.target, method.kernel), task.initial.copy()
    steps = method.iterate(start, field, job.descent.projector.prepare(task.constraints), method.kernel)
    found = [k.copy() for k in islice(steps, 20)]
    require(len(found) == 20, "iterate() should yield without end.")
    require(np.array_equal(start, task.initial), "iterate() changes its argument.")
    require(
        (found[-1].shape, found[-1].dtype) == (start.shape, start.dtype), "iterate() should yield what it projects."
    )
    before, after = (np.linalg.norm(field.force(k.reshape(-1, sampling.dims))) for k in (start, found[-1]))
    require(after < before, "20 steps do not lower the force on the points. They should move along it.")
    options = method.model_dump(mode="json") or None
    _try_design(method, trial, {"optimizer.method": method.name, "optimizer.method_options": options})


def _try_refiner(refiner: Refiner, trial: Fixture) -> None:
    """The design itself refuses shots that break their constraints, so it only has to have some of each kind."""
    chosen = {"refiner": {"name": refiner.name, **refiner.model_dump(mode="json")}}
    _try_design(refiner, trial, chosen)
    bands = {"hardware.forbidden_bands": [{"centre_hz": 4000, "width_hz": 200}], "limits.avoid_resonances": True}
    centre = {"strategy": {"name": "full-3d", "cartesian_centre": True}}
    cases: list[dict[str, Any]] = [
        bands,
        {"limits.end": "centre", "readout.frames": 2},
        {"strategy": {"name": "stack"}},
        centre,
    ]
    for harder in cases:
        try:
            trial.designed(chosen | harder)
        except PluginError:
            raise
        except InputError:
            continue  # The refiner may refuse it, and a slice takes no strategy of a volume.


TRIALS: Trials = {
    "density": _try_density,
    "initializer": _try_initializer,
    "strategy": _try_strategy,
    "backend": _try_backend,
    "projector": _try_projector,
    "optimizer": _try_optimizer,
    "refiner": _try_refiner,
}
