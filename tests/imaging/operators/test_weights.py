import numpy as np
import pytest

from sparkling_imaging.operators import weights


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
