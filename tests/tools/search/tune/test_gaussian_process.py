import numpy as np
import pytest
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal

from sparkling_tools.search.tune.gaussian_process import GaussianProcess

RNG = np.random.default_rng(0)
PLACES = RNG.random((30, 2))
VALUES = 5 + 3 * np.sin(6 * PLACES[:, 0]) + PLACES[:, 1] + 0.2 * RNG.standard_normal(30)
SCALED = (VALUES - VALUES.mean()) / VALUES.std()


def covariance(places, parameters):
    """Matérn's general form, by the Bessel function."""
    variance, *lengths, noise = parameters
    apart = np.sqrt(5) * np.linalg.norm((places[:, None] - places) / lengths, axis=-1) + 1e-12
    return variance * 2**-1.5 / gamma(2.5) * apart**2.5 * kv(2.5, apart) + noise * np.eye(len(places))


def test_a_prediction_is_the_conditional_of_the_joint_normal():
    parameters, new = np.array([2, 0.3, 0.8, 0.01]), np.array([[0.4, 1.1]])
    precision = np.linalg.inv(covariance(np.vstack([new, PLACES]), parameters))[0]
    [mean], [deviation] = GaussianProcess(PLACES, VALUES, parameters).predict(new)
    assert mean == pytest.approx(VALUES.mean() - VALUES.std() * precision[1:] @ SCALED / precision[0])
    assert deviation == pytest.approx(VALUES.std() / np.sqrt(precision[0]))


def test_no_parameters_nearby_are_likelier_than_the_fitted_ones():
    found = GaussianProcess.fitted(PLACES, VALUES, [(1, 1e-4, 100)] * 3 + [(0.1, 1e-4, 1)]).parameters
    changes = np.exp(0.05 * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)]))
    assert np.argmax([multivariate_normal.logpdf(SCALED, cov=covariance(PLACES, found * by)) for by in changes]) == 0
