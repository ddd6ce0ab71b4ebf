"""Counts and their generating functions, against sums over scipy's probabilities."""

import numpy as np
import pytest
from scipy import stats

from evtmix._numerics.arrays import quiet
from evtmix._periods.frequency import observed_frequency, read_frequency


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize(
    "dist",
    [
        stats.poisson(4),
        stats.nbinom(2.5, 0.3),
        stats.binom(7, 0.4),
        stats.geom(0.3),
        stats.randint(0, 9),
    ],
)
@quiet
def test_the_generating_function_and_its_relatives(dist, periods):
    k, masses = np.arange(500), np.eye(1, 500)[0]
    for _ in range(periods):
        masses = np.convolve(masses, dist.pmf(k))[:500]
    count, u = read_frequency(dist, periods=periods), np.array([1e-200, 1e-9, 0.01, 0.5, 0.9])
    logs = k[:, None] * np.log1p(-u)
    np.testing.assert_allclose(count.pgf(u), masses @ np.exp(logs), rtol=1e-11)
    np.testing.assert_allclose(count.complement(u), masses @ -np.expm1(logs), rtol=1e-11)
    np.testing.assert_allclose(count.slope(u), (k * masses) @ np.exp(logs) / (1 - u), rtol=1e-11)
    np.testing.assert_allclose(count.inverse(count.log_pgf(u)), u, rtol=1e-10)
    z = 0.9 * np.exp(1j * np.arange(4))
    np.testing.assert_allclose(count.pgf(1 - z), masses @ z ** k[:, None], atol=1e-13)
    mean, variance, skewness = dist.stats("mvs")
    expected = periods * np.array([mean, variance, skewness * variance**1.5])
    np.testing.assert_allclose(count.cumulants(3), expected, atol=1e-9)


def test_past_counts_are_poisson_unless_overdispersed():
    steady, wild = (read_frequency(past_counts=c, periods=2) for c in ([9, 10, 11], [2, 10, 18]))
    np.testing.assert_allclose([steady.cumulants(2), wild.cumulants(2)], [[20, 20], [20, 128]])
    assert steady.relative_error == pytest.approx(30**-0.5)
    assert wild.relative_error == pytest.approx(stats.sem([2, 10, 18]) / 10)
    assert steady.describe() == "Poisson with mean 20" and "negative binomial" in wild.describe()


def test_scores_move_the_mean_to_the_ends_of_jeffreys_interval():
    count = observed_frequency(30, 10, periods=2)
    assert count.n_errors == 1 and count.moved(np.zeros(1)).mean == 6
    ends = count.moved(stats.norm.ppf([0.025, 0.975])).mean[:, 0]
    np.testing.assert_allclose(ends, stats.gamma.ppf([0.025, 0.975], 30.5) / 5, rtol=0.01)
    assert read_frequency(3).n_errors == observed_frequency(30, 10, with_error=False).n_errors == 0


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({}, TypeError, "either"),
        ({"frequency": 3, "past_counts": [3]}, TypeError, "either"),
        ({"past_counts": [3, -1]}, ValueError, "negative"),
        ({"past_counts": [3, np.nan]}, ValueError, "missing"),
        ({"past_counts": [0, 0]}, ValueError, "positive"),
        ({"frequency": 3, "periods": 0}, ValueError, "periods"),
        ({"frequency": stats.binom(3, 0.5), "periods": 1.5}, ValueError, "whole"),
    ],
)
def test_bad_input_is_refused(arguments, error, text):
    with pytest.raises(error, match=text):
        read_frequency(**arguments)


def test_a_second_score_moves_the_variance_of_past_counts():
    counts = np.array([80, 131, 95, 122, 70, 104])
    count = read_frequency(past_counts=counts, periods=3)
    centre = count.moved(np.zeros(1), np.zeros(1))
    np.testing.assert_allclose(centre.cumulants(2), [3 * counts.mean(), 3 * counts.var(ddof=1)])
    ends = count.moved(np.zeros(3), stats.norm.ppf([1e-9, 0.025, 0.975]))
    chi2 = stats.chi2(5)
    variances = 3 * counts.var(ddof=1) * chi2.median() / chi2.ppf([0.975, 0.025])
    mean = 3 * counts.mean()
    expected = [
        stats.poisson(mean),
        *(stats.nbinom(mean**2 / (v - mean), mean / v) for v in variances),
    ]
    k = np.arange(3000)
    np.testing.assert_allclose(ends.pgf(0.01)[:, 0], [d.pmf(k) @ 0.99**k for d in expected])
