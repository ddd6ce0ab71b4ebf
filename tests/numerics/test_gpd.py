import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

from evtmix import gpd
from evtmix._data.excesses import Excesses
from evtmix._gpd.search import covariance, fit_lmoments, fit_tails
from evtmix._numerics.arrays import quiet

fit_tails = quiet(fit_tails)


@pytest.mark.parametrize("xi", [-0.7, -1e-9, 0, 1e-300, 1e-9, 0.3, 4])
def test_functions_match_mpmath_through_zero(xi):
    y = np.array([1e-12, 0.1, 1.3])
    with mpmath.workdps(400):
        logsf = [-mpmath.log1p(xi * mpmath.mpf(v)) / xi if xi else -mpmath.mpf(v) for v in y]
        cdf = [float(-mpmath.expm1(v)) for v in logsf]
        logpdf = [float((1 + mpmath.mpf(xi)) * v) for v in logsf]
    dist = gpd(0, 1, xi)
    np.testing.assert_allclose(dist.cdf(y), cdf, rtol=1e-14)
    np.testing.assert_allclose(dist.logpdf(y), logpdf, rtol=1e-14)
    np.testing.assert_allclose(dist.ppf(cdf), y, rtol=1e-13)


def sample(xi, k, seed):
    return np.sort(stats.genpareto.rvs(xi, size=k, random_state=seed))


@pytest.mark.parametrize("xi", [-0.9, -0.5, 0, 0.4, 2.5])
@pytest.mark.parametrize("k", [10, 25, 300])
def test_fit_is_the_best_interior_maximum_on_a_dense_grid(xi, k):
    for seed in range(15):
        y = sample(xi, k, seed)
        theta = np.expm1(np.linspace(-12, 25, 3000)) / y[-1]
        shape = np.log1p(theta[:, None] * y).mean(axis=1)
        loglik = -k * (np.log(shape / theta) + shape + 1)
        peaks = loglik[1:-1][(loglik[1:-1] > loglik[:-2]) & (loglik[1:-1] > loglik[2:])]
        (fit,) = fit_tails([Excesses(y)])
        if peaks.size:
            assert peaks.max() - 1e-9 <= fit.loglik <= peaks.max() + 0.01
        else:
            assert (fit.sigma, fit.xi) == (y[-1], -1)


@pytest.mark.parametrize(
    "held", [{"xi": -0.4}, {"xi": 0}, {"xi": 0.7}, {"sigma": 0.3}, {"sigma": 3}]
)
def test_fit_with_one_parameter_held(held):
    y = sample(0.1, 200, 0)
    (fit,) = fit_tails([Excesses(y)], **held)

    def loss(v):
        both = {"sigma": v, "xi": v} | held
        return min(-stats.genpareto.logpdf(y, both["xi"], 0, both["sigma"]).sum(), 1e9)

    start = fit.xi if "sigma" in held else fit.sigma
    best = optimize.minimize_scalar(
        loss, bounds=(start - 0.05, start + 0.3), options={"xatol": 1e-9}
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)


def test_lmoments_match_the_pairwise_definition():
    y = sample(0.2, 50, 1)
    second = np.abs(y[:, None] - y).sum() / (2 * 50 * 49)
    fit = quiet(fit_lmoments)(y)
    assert fit.sigma / (1 - fit.xi) == pytest.approx(y.mean())
    assert fit.sigma / ((1 - fit.xi) * (2 - fit.xi)) == pytest.approx(second)


@pytest.mark.parametrize("xi", [-0.2, 1e-7, 0.4])
def test_covariance_matches_mpmath_derivatives(xi):
    y = sample(xi, 60, 2)

    def loglik(s, x):
        return -sum(mpmath.log(s) + (1 + 1 / x) * mpmath.log1p(x * v / s) for v in y)

    with mpmath.workdps(60):
        hessian = [
            [mpmath.diff(loglik, (1, xi), (2 - i - j, i + j)) for j in (0, 1)] for i in (0, 1)
        ]
    expected = np.linalg.inv(-np.array(hessian, dtype=float))
    np.testing.assert_allclose(quiet(covariance)(y, 1.0, xi), expected, rtol=1e-8)
