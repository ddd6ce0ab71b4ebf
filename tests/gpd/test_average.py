"""The posterior of one tail: against a brute-force integral, in any units, and on hard data."""

import numpy as np
import pytest
from scipy import stats

from evtmix._gpd.average import Assumptions, average_tail
from evtmix._gpd.candidates import default_thresholds, usable_thresholds
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.excesses import TailSample
from evtmix._gpd.prior import given_prior, held_shape
from evtmix._numerics import gpd
from evtmix._numerics.arrays import quiet

LEVELS = np.array([1e-2, 1e-3, 1e-4])


def pareto(xi, n=1000, seed=0):
    return np.sort(stats.genpareto(xi).rvs(n, random_state=seed))


def average(distinct, thresholds=None, **options):
    given = thresholds is not None
    u = usable_thresholds(distinct, thresholds) if given else default_thresholds(distinct, 0.5)
    return average_tail(TailSample.of(distinct, u), Assumptions(**options))


def fit(x, **options):
    return average(DistinctValues.of(np.sort(x)), **options)


def quantiles(tails, p, distinct):
    """With axes (level, tail). Below its threshold a tail follows the sample."""
    u, phi = np.atleast_1d(tails.start), np.atleast_1d(tails.mass)
    below = 1 - distinct.above[distinct.first_above(u)] / distinct.size
    within = distinct.isf(1 - np.minimum((1 - p[:, None]) / (1 - phi), 1) * below)
    return np.where(p[:, None] > phi, np.minimum(within, u), tails.quantile(p[:, None]))


@quiet
def summary(distinct):
    draws, member = average(distinct)
    ends = np.quantile(quantiles(draws, LEVELS, distinct), [0.025, 0.975], axis=1)
    return np.vstack([quantiles(member, LEVELS, distinct).T, ends])


def manual_log_prior(xi, k):
    """The default prior over `k` uncensored exceedances, as the manual states it."""
    ordinary, heavy = (
        part.pdf(xi) / (part.cdf(10) - part.cdf(-1))
        for part in (stats.t(8, 0.08, 0.26), stats.t(8, 0.95, 0.2))
    )
    share = 0.6 * k / (k + 150)
    return np.log((1 - share) * ordinary + share * heavy)


def check_sound(result, x):
    for tails in result:
        assert np.isfinite(tails[1:]).all() and np.all(tails.end() >= x.max())
        assert np.all((tails.xi > -1) & (tails.sigma > 0) & (tails.mass > 0) & (tails.mass <= 1))
    assert result[1].start in result[0].start


@pytest.mark.parametrize("limit", [1.0, 0.9])
@pytest.mark.parametrize("k", [12, 100, 400])
@pytest.mark.parametrize("shape", [-0.8, -0.3, 0.0, 0.4, 1.5])
@quiet
def test_one_threshold_is_the_plain_posterior(shape, k, limit):
    y = pareto(shape, k)
    censored = y > np.quantile(y, limit)
    y = np.minimum(y, np.quantile(y, limit))
    draws = average(DistinctValues.of(y, censored=censored), np.zeros(1))[0]
    # Midpoints of a box twice as wide as the draws.
    steps = (np.arange(300) + 0.5) / 300
    low, high = draws.xi.min() - np.ptp(draws.xi) / 2, draws.xi.max() + np.ptp(draws.xi) / 2
    xi = (max(low, -1) + (high - max(low, -1)) * steps)[:, None]
    logs = np.log(draws.sigma)
    log_sigma = logs.min() + np.ptp(logs) * (2 * steps - 0.5)
    density = manual_log_prior(xi, np.count_nonzero(~censored)) + sum(
        (gpd.logsf if lost else gpd.logpdf)(value, np.exp(log_sigma), xi)
        for value, lost in zip(y, censored, strict=True)
    )
    mass = np.exp(density - density.max())
    mass /= mass.sum()
    for drawn, exact in (draws.xi, xi), (logs, log_sigma):
        mean = (mass * exact).sum()
        deviation = np.sqrt((mass * (exact - mean) ** 2).sum())
        assert drawn.mean() == pytest.approx(mean, abs=0.04 * deviation)
        assert drawn.std() == pytest.approx(deviation, rel=0.04)


@pytest.mark.parametrize("sigma", [0.002, 1, 400])
@pytest.mark.parametrize("shape", [-0.6, 0.0, 1.0])
@quiet
def test_a_held_scale_gives_the_plain_posterior_of_the_shape(shape, sigma):
    y = sigma * pareto(shape, 400)
    draws = average(DistinctValues.of(y), np.zeros(1), sigma=sigma)[0]
    xi = np.linspace(shape - 0.35, shape + 0.6, 1000)
    density = manual_log_prior(xi, y.size) + gpd.logpdf(y[:, None], sigma, xi).sum(axis=0)
    mass = np.exp(density - density.max())
    mean = np.average(xi, weights=mass)
    deviation = np.sqrt(np.average((xi - mean) ** 2, weights=mass))
    assert draws.xi.mean() == pytest.approx(mean, abs=0.02 * deviation)
    assert draws.xi.std() == pytest.approx(deviation, rel=0.02)


def hard_samples():
    rng = np.random.default_rng(0)
    normal = rng.standard_normal(1000)
    return {
        "normal": normal,
        "negative": normal - 100,
        "rounded": np.round(5 * pareto(0.2)),
        "capped": np.minimum(pareto(0.3), 4),
        "capped low": np.minimum(pareto(0.3), 1.2),
        "counts": rng.poisson(3, 1000).astype(float),
        "mostly zero": np.where(rng.random(1000) < 0.95, 0, rng.exponential(1, 1000)),
        "thirty": normal[:30],
        "outlier": np.append(normal, 1e9),
        "two modes": np.append(normal, 1e4 + normal[:40]),
        "uniform": rng.random(1000),
        "rising density": rng.beta(2, 0.3, 1000),
        "xi 1.5": pareto(1.5),
        "xi 3": pareto(3),
        "large uniform": rng.random(200_000),
        "large xi 3": pareto(3, 200_000),
        "split ties": np.diff(np.round(100 + np.cumsum(0.03 * rng.standard_t(4, 2000)), 2)),
    }


@pytest.mark.parametrize("name", hard_samples())
def test_hard_data_in_any_units(name):
    x = np.sort(hard_samples()[name])
    check_sound(fit(x), x)
    for shift, scale in (7.0, 3.3), (0.0, 1e-120), (-1e120, 1e120):
        moved = (summary(DistinctValues.of(shift + scale * x)) - shift) / scale
        np.testing.assert_allclose(moved, summary(DistinctValues.of(x)), rtol=1e-9)


@pytest.mark.parametrize("population", [stats.pareto(1.1), stats.invgamma(1.2)])
def test_heavy_tails_are_not_made_light(population):
    # Neither population was used to choose the prior. The median has a standard error near 0.07.
    levels = [fit(population.rvs(1000, random_state=i))[1].quantile(1e-3) for i in range(100)]
    assert abs(np.log(np.median(levels) / population.isf(1e-3))) < 0.25


def test_weights_are_repeats():
    x = np.round(5 * pareto(0.2))
    values, counts = np.unique(x, return_counts=True)
    weighted = summary(DistinctValues.of(values, counts.astype(float)))
    np.testing.assert_allclose(weighted, summary(DistinctValues.of(x)), rtol=1e-9)


def test_censoring_recovers_the_tail_beyond_a_limit():
    x = pareto(0.3, 20_000)
    _, low, high = summary(DistinctValues.of(np.minimum(x, 8), censored=x > 8))
    truth = stats.genpareto(0.3).isf(LEVELS)
    assert np.all((low < truth) & (truth < high))


@pytest.mark.parametrize("thresholds", [None, np.array([1.0]), np.linspace(-1, 50, 200)])
@pytest.mark.parametrize(
    ("prior", "low", "high"),
    [
        (stats.norm(1.5, 0.05), 1.1, 1.8),
        (stats.norm(0.3, 1e-4), 0.299, 0.301),
        (stats.uniform(0, 0.5), 0, 0.5),
        (stats.uniform(0.9, 0.01), 0.9, 0.91),
        (stats.beta(0.5, 0.5), 0, 1),
    ],
)
def test_priors(prior, low, high, thresholds):
    x = pareto(0.1)
    result = fit(x, prior=given_prior(prior.logpdf), thresholds=thresholds)
    check_sound(result, x)
    assert low <= result[0].xi.min() <= result[1].xi <= result[0].xi.max() <= high


@pytest.mark.parametrize(
    "held", [{"xi": 0.0}, {"xi": -0.7}, {"sigma": 0.5}, {"sigma": 30.0}, {"xi": 0.1, "sigma": 2.0}]
)
def test_held_values(held):
    x = pareto(0.1)
    prior = held_shape(held["xi"]) if "xi" in held else None
    result = fit(x, thresholds=np.array([1.0]), prior=prior, sigma=held.get("sigma"))
    check_sound(result, x)
    for name, value in held.items():
        assert getattr(result[1], name) == value
        assert np.all(getattr(result[0], name) == value)


def test_streams_are_independent():
    first, second = (fit(pareto(0.1), stream=stream)[0].xi for stream in (0, 1))
    np.testing.assert_array_equal(np.sort(first), np.sort(second))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.07
