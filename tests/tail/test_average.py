"""Checks of the tail average: against a brute-force integral, invariance, options and hard data."""

from typing import Any

import numpy as np
import pytest
from scipy import stats

from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, quiet
from evtmix._tail.average import TailAverage, average_tail
from evtmix._tail.prior import default_log_density
from evtmix._tail.tally import Tally

LEVELS = np.array([1e-2, 1e-3, 1e-4])


def pareto(xi: float, n: int = 1000, seed: int = 0) -> Array:
    return np.sort(stats.genpareto(xi).rvs(n, random_state=seed))


def fit(x: Array, **options: Any) -> TailAverage:
    return average_tail(Tally.of(np.sort(x)), **options)


def summary(tally: Tally, **options: Any) -> Array:
    result = average_tail(tally, **options)
    ends = np.quantile(result.draws.isf(LEVELS, tally), [0.025, 0.975], axis=1)
    return np.vstack([result.member.isf(LEVELS, tally).T, ends])


def check_sound(result: TailAverage, x: Array) -> None:
    for tails in result.draws, result.member:
        assert np.isfinite([tails.u, tails.phi, tails.sigma, tails.xi]).all()
        assert np.all((tails.xi > -1) & (tails.sigma > 0) & (tails.phi > 0) & (tails.phi <= 1))
        assert np.all(gpd.end(tails.sigma, tails.xi) >= x.max() - tails.u)
    assert result.weights.sum() == pytest.approx(1)
    assert result.member.u in result.thresholds


@pytest.mark.parametrize("limit", [1.0, 0.9])
@pytest.mark.parametrize("k", [12, 100, 1000])
@pytest.mark.parametrize("shape", [-0.8, -0.3, 0.0, 0.4, 1.5])
@quiet
def test_one_threshold_is_the_plain_posterior(shape: float, k: int, limit: float) -> None:
    y = pareto(shape, k)
    censored = y > np.quantile(y, limit)
    y = np.minimum(y, np.quantile(y, limit))
    draws = average_tail(Tally.of(y, censored=censored), thresholds=np.zeros(1)).draws
    # Midpoints of a box twice as wide as the draws.
    steps = (np.arange(300) + 0.5) / 300
    low, high = draws.xi.min() - np.ptp(draws.xi) / 2, draws.xi.max() + np.ptp(draws.xi) / 2
    xi = (max(low, -1) + (high - max(low, -1)) * steps)[:, None]
    logs = np.log(draws.sigma)
    log_sigma = logs.min() + np.ptp(logs) * (2 * steps - 0.5)
    density = default_log_density(xi) + sum(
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


def hard_samples() -> dict[str, Array]:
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
def test_hard_data_in_any_units(name: str) -> None:
    x = np.sort(hard_samples()[name])
    check_sound(fit(x), x)
    for shift, scale in (7.0, 3.3), (0.0, 1e-120), (-1e120, 1e120):
        moved = (summary(Tally.of(shift + scale * x)) - shift) / scale
        np.testing.assert_allclose(moved, summary(Tally.of(x)), rtol=1e-9)


def test_weights_are_repeats() -> None:
    x = np.round(5 * pareto(0.2))
    values, counts = np.unique(x, return_counts=True)
    weighted = summary(Tally.of(values, counts.astype(float)))
    np.testing.assert_allclose(weighted, summary(Tally.of(x)), rtol=1e-9)


def test_censoring_recovers_the_tail_beyond_a_limit() -> None:
    x = pareto(0.3, 20_000)
    _, low, high = summary(Tally.of(np.minimum(x, 8), censored=x > 8))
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
def test_priors(prior: Any, low: float, high: float, thresholds: Array | None) -> None:
    x = pareto(0.1)
    result = fit(x, log_prior=prior.logpdf, thresholds=thresholds)
    check_sound(result, x)
    assert low <= result.draws.xi.min() <= result.member.xi <= result.draws.xi.max() <= high


@pytest.mark.parametrize(
    "held", [{"xi": 0.0}, {"xi": -0.7}, {"sigma": 0.5}, {"sigma": 30.0}, {"xi": 0.1, "sigma": 2.0}]
)
def test_held_values(held: dict[str, float]) -> None:
    x = pareto(0.1)
    result = fit(x, thresholds=np.array([1.0]), **held)
    check_sound(result, x)
    for name, value in held.items():
        assert getattr(result.member, name) == value
        assert np.all(getattr(result.draws, name) == value)


def test_streams_are_independent() -> None:
    first, second = (fit(pareto(0.1), stream=stream).draws.xi for stream in (0, 1))
    np.testing.assert_array_equal(np.sort(first), np.sort(second))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.07


@pytest.mark.parametrize("x", [np.ones(100), np.arange(15.0), np.repeat([0.0, 1, 2], 50)])
def test_too_few_values(x: Array) -> None:
    with pytest.raises(ValueError, match="distinct"):
        fit(x)
