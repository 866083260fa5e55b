from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparkling_core import Constraints
from sparkling_core.constraints import Stimulation, orthonormal
from sparkling_plugins.projectors.admm import AIM, Admm
from sparkling_plugins.projectors.fista import Fista
from sparkling_sequences import Safe


def noisy_shots(shots, points, dims, seed=0, noise=6.0, echo=None):
    rng = np.random.default_rng(seed)
    echo = points // 2 if echo is None else echo
    ends = rng.uniform(-1, 1, (shots, 1, dims))
    k = 2 * ends * (np.arange(points) - echo)[:, None] + noise * rng.normal(size=(shots, points, dims))
    pinned = rng.uniform(-5, 5, (shots, 1, dims))
    return k, Constraints(3.0, 0.8, np.array([30.0, 22.0, 18.0][:dims]), (echo,), pinned)


def convex_solution(goal, limits, weights=None):
    """The projection of one shot, by an interior-point solver."""
    k = cp.Variable(goal.shape)
    order = "inf" if limits.per_axis else 2
    bends = cp.diff(k, 2, axis=0)
    rules = [
        cp.norm(cp.diff(k, axis=0), order, axis=1) <= limits.speed,
        cp.norm(bends, order, axis=1) <= limits.acceleration,
        cp.abs(k) <= np.broadcast_to(limits.kmax, goal.shape),
        k[list(limits.pins)] == limits.pinned[0],
    ]
    if limits.null is not None:
        rules.append(limits.null @ k == 0)
    if limits.stimulation is not None:
        model, lag = limits.stimulation.model, np.subtract.outer(*[np.arange(len(goal) - 2)] * 2)
        by_axis = cp.Variable(bends.shape)
        for axis in range(goal.shape[1]):
            alpha, gain = 1 / (1 + model.tau[:, axis]), model.gain[:, axis]
            one, two, three = (g * np.tril(a * (1 - a) ** abs(lag)) for a, g in zip(alpha, gain, strict=True))
            slew = bends[:, axis]
            rules.append(cp.abs(one @ slew) + two @ cp.abs(slew) + cp.abs(three @ slew) <= by_axis[:, axis])
        rules.append(cp.norm(by_axis, 2, axis=1) <= limits.stimulation.allowance)
    scale = np.sqrt(np.ones(len(goal)) if weights is None else weights)[:, None] * np.ones(goal.shape)
    cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(scale, k - goal))), rules).solve(
        cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND
    )
    return k.value


def with_extra(limits, extra, points):
    if extra == "per axis":
        return replace(limits, per_axis=True)
    if extra == "pins":
        return replace(limits, pins=(*limits.pins, 0, 9), pinned=np.repeat(limits.pinned, 3, axis=1))
    if extra == "null":
        return replace(
            limits,
            null=orthonormal(np.diff(np.cos(np.outer([0.3, 0.5], np.arange(points - 1))), prepend=0, append=0)),
        )
    if extra == "stimulation":
        model = Safe(
            np.array([[20.0, 15, 20], [3, 25, 12], [30, 5, 10]]),
            np.array([[1.0, 2, 1], [0.3, 1, 1], [1, 1, 0.5]]),
        )
        return replace(limits, stimulation=Stimulation(model, np.full(points - 2, 0.8)))
    return limits


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("extra", [None, "per axis", "pins", "null", "stimulation"])
def test_the_projection_is_as_near_as_a_convex_solver_s(dims, extra):
    goal, limits = noisy_shots(1, 48, dims)
    limits = with_extra(limits, extra, 48)
    best, found = convex_solution(goal[0], limits), Admm().project(goal, limits)
    assert limits.met_by(found).all()
    assert np.linalg.norm(found - goal) == pytest.approx(np.linalg.norm(best - goal), rel=3e-3)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("projector", "aim"), [(Admm(sweeps=3000), AIM), (Fista(iterations=40_000), 1)])
def test_weighted_steps_converge_to_the_convex_solution(projector, aim, precision):
    goal, limits = noisy_shots(18, 40, 3)
    weights = np.random.default_rng(1).uniform(0.3, 3, goal.shape[:2])
    found = projector.prepare(limits)(goal.astype(precision), weights.astype(precision))
    assert found.dtype == precision
    for shot in (0, 15, 17):  # Both ends of a full block of lanes, and a partial block.
        best = convex_solution(goal[shot], limits.scaled(aim).for_shots(slice(shot, shot + 1)), weights[shot])
        np.testing.assert_allclose(found[shot], best, atol=0.02)


def test_duals_carry_over_between_steps():
    goal, limits = noisy_shots(3, 64, 2)
    in_steps = Admm(sweeps=10).prepare(limits)
    for _ in range(5):
        stepped = in_steps(goal, None)
    np.testing.assert_allclose(stepped, Admm(sweeps=50).prepare(limits)(goal, None), atol=1e-9)


@given(
    shots=st.integers(1, 20),
    points=st.integers(3, 300),
    dims=st.sampled_from([2, 3]),
    echo=st.floats(0, 1),
    noise=st.sampled_from([0.0, 0.5, 20.0, 1000.0]),
    acceleration=st.sampled_from([0.01, 0.8, 30.0]),
    seed=st.integers(0, 99),
)
def test_projections_are_feasible_and_idempotent(shots, points, dims, echo, noise, acceleration, seed):
    echo = round(echo * (points - 1))
    goal, limits = noisy_shots(shots, points, dims, seed, noise, echo)
    limits = replace(limits, acceleration=acceleration)
    k = Admm().project(goal, limits)
    assert np.linalg.norm(np.diff(k, axis=1), axis=-1).max() <= limits.speed * (1 + 1e-9)
    assert np.linalg.norm(np.diff(k, 2, axis=1), axis=-1).max() <= acceleration * (1 + 1e-9)
    assert (abs(k) <= limits.kmax * (1 + 1e-9)).all()
    np.testing.assert_array_equal(k[:, echo], limits.pinned[:, 0])
    np.testing.assert_array_equal(Admm().project(k, limits), k)


def test_scaling_alone_makes_any_shot_feasible():
    goal, limits = noisy_shots(5, 60, 3)
    limits = with_extra(with_extra(with_extra(limits, "null", 60), "stimulation", 60), "pins", 60)
    assert not limits.met_by(goal).any()
    assert limits.met_by(limits.enforce(goal)).all()
