from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from references import EXAMPLE_PNS
from small import profile
from sparkling_core import Constraints, InputError
from sparkling_core.values.constraints import PnsModel, Stimulation, orthonormal
from sparkling_plugins.projectors.admm import AIM, Admm
from sparkling_plugins.projectors.fista import Fista
from sparkling_plugins.projectors.lane_array import LaneArray
from sparkling_plugins.projectors.product_kernel import add_product
from sparkling_sequences import ImpulseResponse, Safe, stimulation_models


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
        model, allowance = limits.stimulation.model, np.append(limits.stimulation.allowance, limits.stimulation.tail)
        lag = np.subtract.outer(np.arange(len(allowance)), np.arange(len(goal) - 2))
        by_axis = cp.Variable((len(allowance), goal.shape[1]))
        for axis in range(goal.shape[1]):
            if isinstance(model, ImpulseResponse):
                response = np.tril(np.pad(model.kernel, (0, len(allowance)))[lag])
                rules.append(model.weights[axis] * response @ bends[:, axis] == by_axis[:, axis])
                continue
            alpha, gain = 1 / (1 + model.tau[:, axis]), model.gain[:, axis]
            one, two, three = (g * np.tril(a * (1 - a) ** abs(lag)) for a, g in zip(alpha, gain, strict=True))
            slew = bends[:, axis]
            rules.append(cp.abs(one @ slew) + two @ cp.abs(slew) + cp.abs(three @ slew) <= by_axis[:, axis])
        rules.append(cp.norm(by_axis, 2, axis=1) <= allowance)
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
    if extra == "response":  # It is cut off while it is still high, and is shorter than the shot.
        model = ImpulseResponse(4 / (4 + np.arange(20.0)) ** 2, (0.8, 1.0, 0.7))
        return replace(limits, stimulation=Stimulation(model, np.full(points - 2, 0.3)))
    if extra and extra.endswith(" tail"):
        rule = with_extra(limits, extra.removesuffix(" tail"), points).stimulation
        tail = rule.allowance[0] * np.interp(np.arange(30), [0, 2, 12, 29], [1, 0.1, 0.1, 1])
        return replace(limits, stimulation=replace(rule, tail=tail))
    return limits


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("extra", [None, "per axis", "pins", "null", "stimulation", "response", "response tail"])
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


@pytest.mark.parametrize("extra", ["stimulation", "response"])
def test_a_tail_binds_in_the_load_in_scaling_and_in_the_steps(extra):
    goal, limits = noisy_shots(4, 48, 3)
    without, limits = with_extra(limits, extra, 48), with_extra(limits, f"{extra} tail", 48)
    k = Admm().project(goal, without)
    load = limits.load(k)
    assert load.max() > 1.5
    np.testing.assert_allclose(limits.scaled(2).load(k), load / 2)
    assert limits.met_by(limits.enforce(k)).all()
    best = convex_solution(goal[0], limits.scaled(AIM).for_shots(slice(1)))
    found = Admm().project(goal, limits)[0]
    assert np.linalg.norm(found - goal[0]) == pytest.approx(np.linalg.norm(best - goal[0]), rel=0.01)
    stepped = Admm(sweeps=10_000).prepare(limits)(goal, None)
    assert np.linalg.norm(stepped[0] - best) < 0.3 * np.linalg.norm(k[0] - best)


@pytest.mark.parametrize("bands", [False, True])
@pytest.mark.parametrize("hardware", [profile(pns=EXAMPLE_PNS), profile("premier-3t")], ids=["safe", "chronaxie"])
def test_shots_that_rest_at_both_ends_meet_a_deep_tail_without_shrinking(hardware, bands):
    raster, gamma = hardware.raster_s, hardware.gamma_hz_per_t
    steps, exact = round(8e-3 / raster), stimulation_models(hardware)["PNS"]
    time = np.linspace(-1, 1, steps + 1)
    goal = np.array([500 * time * np.exp(1j * n) + 60 * np.sin(25 * time + n) for n in range(3)])
    goal = np.stack([goal.real, goal.imag], -1)
    on_steps = [np.eye(1, steps, 0)[0], np.eye(1, steps, steps - 1)[0]]
    for hz in range(1000, 1300, 60) if bands else ():
        on_steps += [wave(2 * np.pi * hz * raster * np.arange(steps)) for wave in (np.cos, np.sin)]
    tail = 0.3 * np.interp(np.arange(1500) * raster, [0, 1e-4, 6e-4, 2e-3], [1, 0.1, 0.1, 1])
    rule = Stimulation(exact.for_design(1 / (gamma * raster**2)), np.full(steps - 1, 0.3), tail)
    limits = Constraints(
        0.04 * gamma * raster, 200 * gamma * raster**2, np.full(2, 640.0), (steps // 2,), np.zeros((3, 1, 2)),
        null=orthonormal(np.diff(on_steps, prepend=0, append=0)), stimulation=rule, on_shrinking=pytest.fail,
    )  # fmt: skip
    k = Admm().project(goal, limits)
    slew = np.pad(np.diff(k, 2, axis=1), ((0, 0), (0, len(tail)), (0, 0))) / (gamma * raster**2)
    shares = np.linalg.norm(exact.by_axis(slew), axis=-1) / np.append(rule.allowance, tail)
    assert 0.9 < shares.max() <= 1 + 1e-9
    assert abs(np.array(on_steps) @ np.diff(k, axis=1)).max() < 1e-6
    assert np.linalg.norm(k - goal) < 0.25 * np.linalg.norm(goal)


def test_a_model_that_the_kernels_cannot_follow_is_refused_by_name():
    class Instant(PnsModel):
        def by_axis(self, slew):
            return abs(slew)

    goal, limits = noisy_shots(1, 48, 2)
    with pytest.raises(InputError, match="not Instant"):
        Admm().project(goal, replace(limits, stimulation=Stimulation(Instant(), np.ones(46))))


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("rows", "points", "dims"), [(1, 5, 2), (6, 13, 3), (13, 7, 3)])
def test_the_tiled_product_is_numpy_s(rows, points, dims, precision):
    rng = np.random.default_rng(0)
    start, values, matrix = (rng.normal(size=s) for s in ((16, rows, dims), (16, points, dims), (rows, points)))
    result = LaneArray.of(start, precision)
    add_product(result.strips, -2.0, matrix.astype(precision), LaneArray.of(values, precision).strips)
    found = result.read(np.empty(start.shape, precision))
    np.testing.assert_allclose(found, start - 2 * matrix @ values, atol=100 * np.finfo(precision).eps)


@pytest.mark.parametrize("kept_bytes", [0, 1e8])
def test_blocks_that_share_the_null_rows_are_projected_as_each_alone(kept_bytes, monkeypatch):
    k, limits = noisy_shots(40, 41, 3)
    limits = with_extra(limits, "null", 41)
    alone = [Admm().project(k[shots], limits.for_shots(shots)) for shots in (slice(n, n + 16) for n in (0, 16, 32))]
    monkeypatch.setattr("sparkling_plugins.projectors.null_solve._KEPT_BYTES", kept_bytes)
    np.testing.assert_array_equal(Admm().project(k, limits), np.concatenate(alone))
