import numpy as np
import pytest

from references import peak_gradient, peak_slew
from sparkling_core import Sampling
from sparkling_core.designing.levels import Level
from sparkling_plugins.optimizers.fast import Fast
from sparkling_plugins.optimizers.published import Published


@pytest.mark.parametrize(("steps", "echo"), [(128, 64), (131, 37), (200, 0), (77, 77)])
@pytest.mark.parametrize("mask", [Fast.subdivision, Published.subdivision])
def test_subdivision_keeps_a_straight_line_and_its_echo(steps, echo, mask):
    sampling = Sampling(1, steps, echo, steps, (8, 8), np.ones(2), 1.0, 1.0)
    coarse = Level(sampling, 2)
    k = ((np.arange(coarse.length) - coarse.echo_index) * 4.0)[None, :, None] * [1, -2]
    for halvings in (1, 0):
        k = Level(sampling, halvings).refine(k, mask)
    np.testing.assert_allclose(k[0], (np.arange(steps + 1) - echo)[:, None] * [1, -2], atol=1e-12)


def test_cubic_subdivision_keeps_both_limits():
    level = Level(Sampling(3, 200, 100, 200, (8, 8), np.ones(2), 1.0, 1.0), 0)
    coarse = np.random.default_rng(0).normal(size=(3, 101, 2))
    fine = level.refine(coarse, Fast.subdivision)
    assert peak_gradient(fine) <= peak_gradient(coarse) / 2
    assert peak_slew(fine) <= peak_slew(coarse) / 4 * (1 + 1e-12)
