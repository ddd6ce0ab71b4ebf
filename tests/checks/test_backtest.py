import functools
import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import backtest

X = stats.t(4).rvs(4000, random_state=0)


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_both_tests_against_scipys(tail, sign):
    x = np.repeat(X[:1000], 2)  # so that breaches come in pairs
    found, hits = backtest(stats.norm(), x, 0.95, tail=tail), sign * x > stats.norm.ppf(0.95)
    assert found.observed == hits.sum() and found.expected == pytest.approx(100)
    mass = stats.binom.pmf(np.arange(2001), 2000, 0.05)
    assert found.pvalue == pytest.approx(mass[mass <= mass[hits.sum()]].sum(), rel=1e-6)
    table = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert found.independence_pvalue == pytest.approx(test.pvalue, rel=1e-9, abs=0)
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_a_forecast_for_each_value():
    scale = np.exp(np.sin(np.arange(X.size) / 100) * 2)
    moving = backtest(stats.t(4, scale=scale), scale * X, 0.99)
    assert moving.observed == np.sum(stats.t.ppf(0.99, 4) < X)
    assert backtest(stats.t(4, scale=2.5), scale * X, 0.99).independence_pvalue < 0.05


def test_a_result_is_read_on_the_whole_samples_scale():
    result = evtmix.fit(evtmix.gpd, X[:2000], fu=1.5)
    level = result.value_at_risk(0.99).estimate
    assert backtest(result, X[2000:], 0.99).observed == np.sum(X[2000:] > level)
    assert level < result.dist.ppf(0.95)
    with pytest.raises(ValueError, match="threshold"):
        backtest(result, X[2000:], 0.5)


def test_no_breaches():
    found = backtest(stats.norm(100), X, 0.99)
    assert (found.observed, found.independence_pvalue) == (0, 1) and found.pvalue < 1e-15


@pytest.mark.parametrize(
    ("forecast", "data", "level", "words"),
    [
        (stats.norm(np.zeros(3)), X[:4], 0.9, r"shape \(3,\), and the data have length 4"),
        *((stats.norm(), X, level, "level") for level in (0, 1, 99, np.nan, [0.9, 0.99])),
        (stats.norm(), [], 0.9, "empty"),
        (stats.norm(), [1, np.nan], 0.9, "missing"),
    ],
)
def test_bad_input(forecast, data, level, words):
    with pytest.raises(ValueError, match=words):
        backtest(forecast, data, level)


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize(
    ("law", "points"),
    [
        (stats.poisson(9), np.arange(99)),
        (stats.binom(20, 0.4, loc=-3), np.arange(-3, 18)),
        (stats.rv_discrete(values=([0.5, 1.5, 4.25], [0.004, 0.99, 0.006]))(), [0.5, 1.5, 4.25]),
    ],
)
def test_a_discrete_forecast_expects_what_lies_strictly_beyond(law, points, tail, sign):
    points = np.array(points)
    x, level = law.rvs(3000, random_state=0), evtmix.value_at_risk(law, 0.99, tail=tail)
    found, p = (
        backtest(law, x, 0.99, tail=tail),
        law.pmf(points)[sign * points > sign * level].sum(),
    )
    assert found.expected == pytest.approx(3000 * p)
    assert found.pvalue == pytest.approx(stats.binomtest(found.observed, 3000, p).pvalue)
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_probabilities_of_a_breach_that_vary():
    law = stats.poisson(np.linspace(1, 9, 300))
    found, p = backtest(law, law.rvs(random_state=1) + 1, 0.95), law.sf(law.ppf(0.95))
    mass = functools.reduce(np.convolve, np.column_stack([1 - p, p]))
    assert found.expected == pytest.approx(p.sum())
    assert found.pvalue == pytest.approx(mass[mass <= mass[found.observed]].sum(), rel=1e-9)


def test_an_atom_at_the_value_at_risk_of_a_fit_its_resamples_and_a_batch():
    rng = np.random.default_rng(0)
    x = 0.3 + np.where(np.arange(1000) % 5, 0, rng.lognormal(size=1000))
    family, options = evtmix.with_atom(evtmix.lognormgpd), {"fu": 2, "floc": 0.3}
    result = evtmix.fit(family, x, **options)
    batch = evtmix.fit_many(family, np.column_stack([x, x]), **options)
    for forecast in (result, result.dist, batch, result.bootstrap(50, rng=0)):
        assert backtest(forecast, x[:2], 0.6).expected == pytest.approx(0.4, abs=0.02)
        assert backtest(forecast, x[:2], 0.9).expected == pytest.approx(0.2)
        assert backtest(forecast, x[:2], 0.9, tail="lower").expected == 0
