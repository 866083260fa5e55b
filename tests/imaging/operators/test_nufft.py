import numpy as np
import pytest

from scans import direct_sum, relative_error
from sparkling_core import InputError
from sparkling_imaging.operators import weights
from sparkling_imaging.operators.encoding import Dephasing, Encoding


@pytest.mark.parametrize("shape", [(16, 11), (8, 7, 6)])
def test_encoding_is_the_signal_equation_and_its_adjoint(shape):
    rng = np.random.default_rng(0)
    positions, times = rng.uniform(-0.5, 0.5, (200, len(shape))), rng.uniform(0.005, 0.025, 200)
    image, field = rng.normal(size=shape) + 1j * rng.normal(size=shape), rng.uniform(-100, 250, shape)
    encoding = Encoding(positions, shape, dephasing=Dephasing.of(field, times))
    data = encoding.forward(image)
    assert relative_error(data, direct_sum(image, positions * shape, np.outer(times, field))) < 5e-3
    assert np.vdot(image, encoding.adjoint(data)) == pytest.approx(np.vdot(data, data), rel=1e-4)


def test_a_field_map_in_the_wrong_unit_is_refused():
    with pytest.raises(InputError, match="Is it in Hz"):
        Dephasing.of(np.array([[0, 1e5]]), np.array([0, 0.02]))


@pytest.mark.parametrize("most_cells", [1e9, 70_000, 0])
def test_weights_in_a_volume_are_the_area_of_a_ring_times_the_step(most_cells, monkeypatch):
    monkeypatch.setattr(weights, "_MOST_CELLS", most_cells)
    radius, heights = (np.arange(64) - 31.5) / 2, np.arange(-10, 10) / 2
    k = np.exp(1j * np.pi * np.arange(100) / 100)[:, None, None] * radius[:, None]
    positions = np.stack(np.broadcast_arrays(k.real, k.imag, heights), -1) / (32, 32, 10)
    found = weights.density_weights(positions.reshape(-1, 3), (32, 32, 10)).reshape(100, 64, 20).mean(0)
    inner = (abs(radius) > 4) & (abs(radius) < 12)
    # k-space wraps around, so the first and the last plane have no edge.
    np.testing.assert_allclose(found[inner] / (np.pi * abs(radius[inner, None]) * 0.5 / 100 * 0.5), 1, rtol=0.03)


def test_weights_of_dense_spokes_are_the_area_of_their_ring():
    radius = (np.arange(128) - 63.5) / 2
    k = np.exp(1j * np.pi * np.arange(200) / 200)[:, None] * radius
    found = weights.density_weights(np.stack([k.real, k.imag], -1).reshape(-1, 2) / 64, (64, 64))
    inner = (abs(radius) > 4) & (abs(radius) < 26)
    expected = np.pi * abs(radius) * 0.5 / 200
    np.testing.assert_allclose(found.reshape(k.shape).mean(0)[inner], expected[inner], rtol=0.03)
