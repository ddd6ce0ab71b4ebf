"""Ranges over likelihood regions whose edges are known in closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

from evtmix._core.model import location, scale
from evtmix._data.reading import read_observations
from evtmix._inference.region import LikelihoodRegion
from evtmix._numerics.arrays import quiet

X = np.random.default_rng(0).exponential(3, 40)
SAMPLE = read_observations(X)
MEAN = np.array([2.0, 3.0, 1.0])
COVARIANCE = np.array([[1.0, 0.5, -0.2], [0.5, 2.0, 0.3], [-0.2, 0.3, 0.5]]) / 25


def stacked(params):
    return np.column_stack([params[name] for name in "abc"])


def ellipsoid():
    def loglik(params):
        return np.atleast_1d(stats.multivariate_normal.logpdf(stacked(params), MEAN, COVARIANCE))

    start = dict(zip("abc", MEAN + 0.1, strict=True))
    return LikelihoodRegion([location(name) for name in "abc"], start, loglik, SAMPLE)


@pytest.mark.parametrize("radius", [1.0, 2.5])
@quiet
def test_one_shape_has_the_roots_of_its_deviance_for_ends(radius):
    def loglik(params):
        return -X.size * np.log(params["s"]) - X.sum() / params["s"]

    def gap(s):
        return loglik({"s": X.mean()}) - loglik({"s": s}) - radius**2 / 2

    low, high = optimize.brentq(gap, 0.1, X.mean()), optimize.brentq(gap, X.mean(), 100)
    region = LikelihoodRegion([scale("s")], {"s": 2.0}, loglik, SAMPLE)
    found = region.ranges(lambda p, which: np.where(which, -2 * p["s"], p["s"]), 2, radius)
    np.testing.assert_allclose(found, [[low, -2 * high], [high, -2 * low]], rtol=1e-4)


@quiet
def test_an_ellipsoid_gives_walds_interval_for_any_rising_function_of_a_sum():
    weights = np.array([[1, 0, 0], [1, -2, 0.5], [0.2, 0.3, -1]])
    found = ellipsoid().ranges(lambda p, i: np.exp(np.sum(stacked(p) * weights[i], axis=1)), 3, 2)
    errors = np.sqrt(np.diag(weights @ COVARIANCE @ weights.T))
    np.testing.assert_allclose(np.log(found), weights @ MEAN + [[-2], [2]] * errors, atol=2e-4)


@quiet
def test_draws_from_an_ellipsoid_are_normal():
    scores, region = np.random.default_rng(0).normal(size=(4000, 3)), ellipsoid()
    gaps = stacked(region.at_scores(scores[:50])) - MEAN
    lengths = np.sqrt(np.sum(gaps @ np.linalg.inv(COVARIANCE) * gaps, axis=1))
    np.testing.assert_allclose(lengths, np.linalg.norm(scores[:50], axis=1), atol=1e-4)
    np.testing.assert_allclose(np.cov(stacked(region.draws(scores)).T), COVARIANCE, atol=0.004)
