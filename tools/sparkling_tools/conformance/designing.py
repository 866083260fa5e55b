"""The trials of the plugins that make a design."""

import numpy as np

from sparkling_core import Backend, Constraints, Density, FloatArray, Grid, Kernel, Projector, Target
from sparkling_plugins.backends.direct import Direct
from sparkling_plugins.projectors.admm import Admm
from sparkling_tools.conformance.trial import Trial, Trials, require


def _try_design(_: object, trial: Trial) -> FloatArray:
    first, second = (trial.designed().k for _ in range(2))
    require(np.array_equal(first, second), "the same protocol and seed give different shots.")
    return first


def _try_density(density: Density, trial: Trial) -> None:
    grid = Grid(trial.job.sampling().matrix, trial.job.sampling())
    require(np.array_equal(density.evaluate(grid), density.evaluate(grid)), "two calls give different values.")
    _try_design(density, trial)


def _try_initializer(initializer: object, trial: Trial) -> None:
    trial.job.initial(trial.job.sampling())
    _try_design(initializer, trial)


def _try_strategy(strategy: object, trial: Trial) -> None:
    reach = abs(_try_design(strategy, trial)[:, trial.job.protocol.echo_index]).max(0)
    require((reach <= trial.job.echo_reach + 1e-9).all(), "its echo points lie beyond its own echo_reach.")


def _try_backend(backend: Backend, trial: Trial) -> None:
    """A compact target, and points beside it: neither the boundary nor the softening matters much then."""
    sampling = trial.job.sampling()
    grid = Grid(tuple(int(side) for side in 40 * sampling.kmax / sampling.kmax.max()), sampling)
    target = Target.of(np.exp(-((grid.radius / 0.3) ** 2)), sampling.kmax)
    cloud = np.random.default_rng(0).normal(0.12, 0.2, (3000, sampling.dims)).clip(-0.9, 0.9)
    points = (cloud * sampling.kmax).astype(np.float32)
    points[:4] = 0
    kernels: tuple[Kernel, ...] = (backend.kernel,) if backend.kernel else ("coulomb", "euclidean")
    for kernel in kernels:
        given = points.copy()
        force = backend.prepare(target, kernel).force(given)
        require(np.array_equal(given, points), "force() changes its argument.")
        require(
            (force.shape, force.dtype) == (points.shape, points.dtype),
            "force() should return the points' shape and dtype.",
        )
        require(bool(np.isfinite(force).all()), "the force is not finite where points coincide.")
        exact = Direct(softening_cells=0.6).prepare(target, kernel).force(points)
        error = float(np.linalg.norm(force - exact) / np.linalg.norm(exact))
        require(error < 0.25, f"its {kernel} force is {error:.0%} off the exact sum. Check its sign and scale.")
    _try_design(backend, trial)


def _try_projector(projector: Projector, trial: Trial) -> None:
    job, sampling = trial.job, trial.job.sampling()
    goal = job.initial(sampling)
    constraints: Constraints = job.constraints(sampling, goal)
    goal += np.random.default_rng(0).normal(0, sampling.speed, goal.shape)
    given = goal.copy()
    k = projector.project(given, constraints)
    require(np.array_equal(given, goal), "project() changes its argument.")
    require(k.shape == goal.shape and bool(constraints.met_by(k).all()), "its result breaks the constraints.")
    require(
        np.allclose(projector.project(k, constraints), k, atol=1e-6),
        "it moves shots that are feasible already.",
    )
    excess = np.linalg.norm(k - goal) / np.linalg.norm(Admm().project(goal, constraints) - goal) - 1
    require(bool(excess < 0.05), f"its result is {excess:.0%} further away than the nearest feasible shots.")
    _try_design(projector, trial)


TRIALS: Trials = {
    "density": _try_density,
    "initializer": _try_initializer,
    "strategy": _try_strategy,
    "backend": _try_backend,
    "projector": _try_projector,
}
