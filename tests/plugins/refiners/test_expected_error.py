"""The refiner against the trace of the error's covariance, from dense matrices."""

import numpy as np
import pytest

from references import EXAMPLE_PNS
from small import profile, run, slice_protocol, volume_protocol
from sparkling_core import Registry, design
from sparkling_plugins.coil_array import HEAD, sensitivities
from sparkling_plugins.refiners.expected_error import MODEL_ERROR, ErrorModel
from sparkling_plugins.refiners.posterior import FALL, RMS, Posterior
from sparkling_tools.summary import Summary

SMALL = {"density": {}, "geometry.matrix": [32, 32], "readout.shots": 2, "readout.duration_ms": 1.28, "coils.count": 8}
SMALL |= {"modules.reference-scan": True, "sequence.slices": 1, "readout.dwell_us": 5}


def dense_error(pixels, maps, size, box, deviation=0.05, ceiling=0.04):
    """Return tr(WΣ) for a square matrix whose size divides the maps', in the form of a Kalman filter."""
    places, cycles = (np.stack(np.meshgrid(*[axis] * 2), -1).reshape(-1, 2) for axis in [np.arange(box) - box // 2] * 2)
    places, radius = (
        places[np.linalg.norm(places, axis=1) < HEAD * size / 2],
        np.linalg.norm(cycles, axis=1) * size / box,
    )
    power = (1 + radius**2) ** (-FALL / 2) * (radius <= size / 2 + 1e-6)
    power *= RMS**2 / power.mean()
    waves, weights = np.exp(2j * np.pi * places @ cycles.T / box) / box, 1 + power / ceiling
    prior, weighting = ((waves * spectrum) @ waves.conj().T for spectrum in (power / weights, weights))
    seen = maps[:, *((places + size // 2) * (maps.shape[1] // size)).T]
    encoding = (seen[:, None] * np.exp(-2j * np.pi * pixels @ places.T / size) / size).reshape(-1, len(places))
    normal = encoding.conj().T @ encoding / deviation**2
    return np.trace(weighting @ np.linalg.solve(np.eye(len(places)) + prior @ normal, prior)).real


@pytest.mark.slow
def test_random_images_give_the_trace_and_its_gradient():
    maps, rng = sensitivities(slice_protocol({"coils.count": 3})), np.random.default_rng(0)
    pixels = rng.uniform(-6, 6, (30, 2))
    (posterior := Posterior(maps, (16, 16), 0.05, 0.04, in_disc=True)).sample_at(pixels)
    probes = [posterior.probe(rng) for _ in range(400)]
    errors = [posterior.times(probe, 20) for probe in probes]
    exact = dense_error(pixels, maps, 16, posterior.shape[0])
    assert np.vdot(probes, errors).real / len(probes) == pytest.approx(exact, rel=0.02)
    steps = 1e-4 * np.eye(pixels.size).reshape(-1, *pixels.shape)
    slope = np.array([exact - dense_error(pixels + step, maps, 16, posterior.shape[0]) for step in steps]) / 1e-4
    force = np.mean([posterior.force(error) for error in errors], 0).ravel()
    assert np.linalg.norm(force - slope) < 0.2 * np.linalg.norm(slope)


@pytest.mark.parametrize("start", ["radial", "vd-spiral"])
def test_it_lowers_the_exact_error(start):
    protocol = slice_protocol(SMALL | {"initializer.name": start})
    plain, refined = design(protocol.replace({"refiner.name": "none"})), design(protocol)
    before, after = (
        dense_error(
            np.concatenate([t.k, (t.k[:, 1:] + t.k[:, :-1]) / 2], 1).reshape(-1, 2) * 0.2,
            maps,
            32,
            28,
            0.03 * 2**0.5,
            (0.03 / MODEL_ERROR) ** 2,
        )
        for t in (plain, refined)
        for maps in [sensitivities(protocol)]
    )
    gain_db = 10 * np.log10(before / after)
    assert gain_db > 0.2
    assert refined.choices["refined_db"] == pytest.approx(gain_db, abs=0.1)
    assert "lowered the expected error" in Summary.of(refined).rows()["Refiner"]


def test_a_descent_that_goes_wrong_leaves_the_design_as_it_was(monkeypatch):
    protocol, force = slice_protocol(SMALL | {"refiner.steps": 10}), ErrorModel.force
    monkeypatch.setattr(ErrorModel, "force", lambda *arguments: -force(*arguments))
    refined = design(protocol)
    assert np.array_equal(refined.k, design(protocol.replace({"refiner": {"name": "none"}})).k)
    assert Summary.of(refined).rows()["Refiner"] == "found no lower expected error"


def test_it_is_the_default_for_designed_slices_with_an_array():
    def refiner(protocol):
        return protocol.resolved(Registry()).refiner.name

    array = {"coils.count": 8}
    assert refiner(slice_protocol(array)) == "expected-error"
    others = slice_protocol(), slice_protocol(array | {"optimizer.steps": 0}), volume_protocol(array)
    assert not any(map(refiner, others))


def test_the_result_does_not_depend_on_the_threads(monkeypatch):
    shots = []
    for threads in "13":
        monkeypatch.setenv("SPARKLING_THREADS", threads)
        shots.append(design(slice_protocol(SMALL | {"refiner.steps": 5})).k)
    assert np.array_equal(*shots)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "keys"),
    [
        (slice_protocol, {"limits.flow_compensation": True, "limits.end": "rest", "readout.frames": 2}),
        (slice_protocol, {"hardware": profile(pns=EXAMPLE_PNS), "limits": {"pns_percent": 40}}),
        (slice_protocol, {"hardware": "prisma-3t", "limits": {"avoid_resonances": True}, "readout.duration_ms": 5.12}),
        (slice_protocol, {"coils": {}, "readout.echo_fraction": 0}),
        (volume_protocol, {"strategy.name": "stack", "strategy.rotation": "golden"}),
        (volume_protocol, {"strategy.name": "cones"}),
        (volume_protocol, {"strategy.cartesian_centre": True, "readout.shots": 40}),
    ],
    ids=["flow", "pns", "bands", "one coil", "stack", "cones", "centre"],
)
def test_refined_shots_pass_the_checks_of_their_sequence(protocol, keys, tmp_path):
    made = run(protocol({"coils.count": 8, "refiner": {"name": "expected-error", "steps": 10}} | keys), tmp_path)
    assert made.trajectory.choices["refined_db"] > 0
    assert made.trajectory.has_cartesian_centre == ("strategy.cartesian_centre" in keys)
