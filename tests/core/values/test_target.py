import numpy as np

from sparkling_core import Target


def test_resampling_a_target_shares_mass_by_overlap():
    target = Target.of(np.array([[1.0, 0], [0, 0], [0, 3]]), np.ones(2)).resampled((2, 1))
    np.testing.assert_allclose(target.masses, [[0.25], [0.75]])
