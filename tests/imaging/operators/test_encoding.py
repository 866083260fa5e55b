"""The operator of large scans, against the signal equation."""

import numpy as np
import pytest
import scipy

from scans import relative_error
from sparkling_core.toolkit import parallel_map
from sparkling_imaging.operators import nufft
from sparkling_imaging.operators.encoding import Encoding
from sparkling_imaging.operators.field_terms import FieldTerms
from sparkling_imaging.operators.sample_grid import SampleGrid
from sparkling_imaging.simulate import conditions
from sparkling_imaging.simulate.phantom import phantom
from sparkling_imaging.simulate.receive_arrays import CoilRing
from sparkling_plugins.numerics.butterflies import fft, fft_plan
from sparkling_plugins.numerics.lanes import zeros

SAMPLES = 400


def noise(*shape, seed=1):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def scene(shape):
    """Return k, with the corners among it, the times, a field map, and the matrix of one coil's signal."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(-0.5, 0.5, (SAMPLES, len(shape))).astype(np.float32)
    positions[:2] = [[-0.5], [0.5]]
    times_s, field_hz = rng.uniform(0.005, 0.025, SAMPLES), rng.uniform(-100, 250, shape)
    places = np.indices(shape).reshape(len(shape), -1) - np.array(shape)[:, None] // 2
    exact = np.exp(-2j * np.pi * (positions @ places + np.outer(times_s, field_hz))) / np.sqrt(field_hz.size)
    return positions, times_s, field_hz, exact


def test_the_fft_is_numpy_s_at_every_length():
    for length in {scipy.fft.next_fast_len(n, real=True) for n in [*range(2, 1000), 10_240]}:
        (plan, places), line = fft_plan(length), zeros(length, 1, np.float32)
        (values := line.view(np.complex64).reshape(length, -1))[:] = given = noise(length, 8)
        fft(line, *plan)
        assert relative_error(values[places], np.fft.fft(given.astype(complex), axis=0)) < 1e-6, length


@pytest.mark.parametrize("room_bytes", [np.inf, 0], ids=["whole", "in slabs"])
@pytest.mark.parametrize(("shape", "error"), [((17, 22), 3e-3), ((9, 8, 15), 8e-3), ((5, 1, 2), 8e-3)])
def test_it_is_the_signal_equation_and_has_its_adjoint(shape, error, room_bytes):
    positions, times_s, field_hz, exact = scene(shape)
    maps, basis, image = noise(11, *shape), noise(2, SAMPLES, seed=2), noise(2, *shape, seed=3)
    operator = Encoding(SampleGrid(positions, shape), maps, FieldTerms.of(field_hz, times_s, 1e-4), basis, room_bytes)
    expected = np.einsum("sv,cv,mv,ms->cs", exact, maps.reshape(11, -1), image.reshape(2, -1), basis, optimize=True)
    assert relative_error(seen := operator.forward(image), expected) < error
    data, weights = noise(11, SAMPLES, seed=4), abs(noise(SAMPLES))
    assert np.vdot(operator.adjoint(data), image) == pytest.approx(np.vdot(data, seen), rel=1e-4)
    assert relative_error(operator.normal(weights)(image), operator.adjoint(seen * weights)) < 1e-5
    assert relative_error(operator.adjoint(seen, weights), operator.adjoint(seen * weights)) < 1e-5


def test_calls_may_run_side_by_side():
    normal = Encoding(SampleGrid(scene((40, 40))[0], (40, 40)), noise(3, 40, 40)).normal()
    images = list(noise(24, 40, 40))
    np.testing.assert_array_equal(parallel_map(normal, images), list(map(normal, images)))


def test_a_field_s_terms_have_the_error_that_was_asked_for_and_follow_its_histogram():
    field_hz, times_s = np.random.default_rng(0).normal(20, 15, 2000), np.linspace(0.01, 0.03, 300)
    field_hz[:5] = 200
    exact = np.exp(-2j * np.pi * np.outer(field_hz, times_s))
    for tolerance in (1e-2, 1e-3):
        terms = FieldTerms.of(field_hz, times_s, tolerance)
        found = terms.maps[:, terms.levels].T @ terms.courses[:, terms.moments]
        assert relative_error(found, exact) < tolerance
        assert relative_error(found[:5], exact[:5]) < 10 * tolerance
    even = FieldTerms.of(np.linspace(field_hz.min(), 200, 2000), times_s, 1e-2)
    assert len(FieldTerms.of(field_hz, times_s, 1e-2).maps) < len(even.maps)


@pytest.mark.slow
def test_a_large_volume_is_simulated_ten_times_as_exactly(monkeypatch):
    monkeypatch.setattr(nufft, "LARGE_VOLUME", 0)
    monkeypatch.setattr(conditions, "pays_to_compile", lambda *_, **__: True)
    monkeypatch.delattr(conditions, "Nufft")
    positions, times_s, field_hz, exact = scene(shape := (16, 14, 12))
    receiver, told = conditions.Receiver(shape, conditions.Conditions(coils=9, t2star_ms=30), 1), []
    found = receiver.encoding(positions, times_s, field_hz, told.append).forward(image := phantom(shape))
    expected = (np.array(CoilRing(shape, 9)) * image).reshape(9, -1) @ exact.T * np.exp(-times_s / 0.03)
    assert relative_error(found, expected) < 8e-4
    assert told == [0.5, 1]
