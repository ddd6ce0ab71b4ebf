import functools
import pickle

import numpy as np
import pandas as pd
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


DAYS = pd.bdate_range("2005-01-03", periods=X.size)
SCALE = np.exp(np.sin(np.arange(X.size) / 100))
MODEL = stats.t(4, scale=SCALE)
VAR, ES = SCALE * stats.t.ppf(0.01, 4), SCALE * stats.t(4).expect(ub=stats.t.ppf(0.01, 4)) / 0.01


def test_plain_forecasts_give_what_their_model_gives():
    model = backtest(MODEL, SCALE * X, 0.99, tail="lower")
    for kind in (np.array, list, lambda v: pd.Series(v, DAYS), lambda v: pd.DataFrame({"tail": v})):
        found = backtest(kind(VAR), kind(SCALE * X), 0.99, tail="lower", shortfall=kind(ES))
        for name in ("observed", "expected", "pvalue", "independence_pvalue", "shortfall_pvalue"):
            assert getattr(found, name) == pytest.approx(getattr(model, name))
        assert backtest(kind(-VAR), SCALE * X, 0.99).observed == np.sum(SCALE * X > -VAR)
    for original in (model, found):
        back = pickle.loads(pickle.dumps(original))
        assert (back.summary(), back.shortfall_pvalue) == (
            original.summary(),
            found.shortfall_pvalue,
        )
    frame = found.to_frame()
    assert frame.pvalue.tolist() == [
        found.pvalue,
        found.independence_pvalue,
        found.shortfall_pvalue,
    ]
    assert frame.loc["number of breaches"].tolist()[1:] == [found.observed, found.expected, "green"]
    assert backtest(3, X, 0.99).observed == np.sum(X > 3)


def test_days_without_a_forecast_are_skipped():
    x = pd.Series(X, DAYS)
    rolled = x.rolling(250).quantile(0.99).shift()
    found = backtest(rolled, x, 0.99)
    assert (found.n_skipped, found.observed) == (250, (x > rolled).sum())
    assert found.expected == pytest.approx(37.5) and np.isnan(found.shortfall_pvalue)


def test_a_models_own_shortfalls_are_tested():
    x = 5 + 2 * X
    options = {"fu": 1.5, "floc": 5, "fscale": 2}
    result = evtmix.fit(evtmix.gpd, x[:2000], **options)
    windows = np.lib.stride_tricks.sliding_window_view(x[:-1], 3500)
    batch = evtmix.fit_many(evtmix.gpd, windows, axis=1, **options)
    for model in (result, result.bootstrap(40, rng=0), batch):
        var, es = model.value_at_risk(0.97), model.expected_shortfall(0.97)
        plain = backtest(var, x[3500:], 0.97, shortfall=es)
        assert backtest(model, x[3500:], 0.97).shortfall_pvalue == plain.shortfall_pvalue


def test_an_atom_at_the_value_at_risk_is_left_out_of_the_shortfall():
    law = stats.poisson(3)
    x, level = law.rvs(5000, random_state=0), law.ppf(0.99)
    mean = law.expect(lb=level + 1, conditional=True)
    plain = backtest(level, x, 0.99, shortfall=mean)
    assert backtest(law, x, 0.99).shortfall_pvalue == pytest.approx(plain.shortfall_pvalue)


@pytest.mark.parametrize(("size", "resamples"), [(25, 20_000), (2001, 3000)])
def test_the_shortfalls_test_against_a_plain_bootstrap(size, resamples):
    rng = np.random.default_rng(0)
    scale, z = rng.uniform(1, 9, size), rng.exponential(size=size)
    z += 1 - z.mean() + 1.3 / np.sqrt(size)
    found = backtest(scale, scale * (2 + z), 0.99, shortfall=3 * scale).shortfall_pvalue
    r = (z - 1) / 3
    draws = stats.ttest_1samp(rng.choice(r, (resamples, size)), r.mean(), axis=1).statistic
    naive = np.mean(draws >= stats.ttest_1samp(r, 0).statistic)
    error = np.sqrt(naive * (1 - naive) * (1 / resamples + 1 / 9999))
    assert found == pytest.approx(naive, abs=3 * error)
    mirrored = backtest(
        -scale[::-1], -(scale * (2 + z))[::-1], 0.99, tail="lower", shortfall=-3 * scale[::-1]
    )
    assert mirrored.shortfall_pvalue == found


def test_a_models_own_shortfalls_are_reported_on_request():
    found = backtest(MODEL, SCALE * X, 0.99, tail="lower", shortfall=True)
    given = backtest(VAR, SCALE * X, 0.99, tail="lower", shortfall=ES)
    assert found.summary() == pickle.loads(pickle.dumps(found)).summary() == given.summary()
    assert "shortfall" not in backtest(stats.t(4), X, 0.99, shortfall=False).summary()
    with pytest.raises(ValueError, match="only values at risk"):
        backtest(0.5, X, 0.7, shortfall=True)  # and not as a shortfall of 1


def test_shortfalls_at_the_edges():
    few = backtest(1, [0, 2, 0], 0.9, shortfall=1.5)
    assert np.isnan(few.shortfall_pvalue) and "at least two breaches" in few.summary()
    assert backtest(1, [2] * 6, 0.9, shortfall=1.5).shortfall_pvalue == 0.5**6
    assert backtest(evtmix.gpd(0, 1, 1.5), [50, 900], 0.9).shortfall_pvalue == 1
    # Low flows are positive, and breach by falling short.
    flows = 20 + X
    assert backtest(17, flows, 0.99, tail="lower", shortfall=16.9).shortfall_pvalue < 0.001
    assert backtest(17, flows, 0.99, tail="lower", shortfall=14).shortfall_pvalue > 0.99


def test_basels_table_for_250_days():
    zones = [backtest(1, 2.0 * (np.arange(250) < k), 0.99).zone for k in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert backtest(1, [0, 0], 0.99).zone == "green"


def test_the_zone_follows_probabilities_that_vary():
    law = stats.poisson(np.linspace(1, 9, 300))
    levels = law.ppf(0.95)
    p = law.sf(levels)
    cdf = functools.reduce(np.convolve, np.column_stack([1 - p, p])).cumsum()
    for limit, zones in ((0.95, ["green", "yellow"]), (0.9999, ["yellow", "red"])):
        counts = cdf.searchsorted(limit) + np.array([-1, 0])
        assert [backtest(law, levels + (np.arange(300) < k), 0.95).zone for k in counts] == zones


@pytest.mark.parametrize(
    ("forecast", "options", "words"),
    [
        (-VAR, {"tail": "lower"}, "wrong sign.*pass -forecast"),
        (VAR, {}, "wrong sign.*tail='lower'"),
        (VAR, {"tail": "lower", "shortfall": -ES}, "pass -shortfall"),
        (ES, {"tail": "lower", "shortfall": VAR}, "not swapped"),
        (-VAR, {"shortfall": np.r_[np.nan, -ES[1:]]}, "missing in row 0"),
        (-VAR[1:], {}, "length 3,999"),
        (np.nan, {}, "all missing"),
        (np.inf, {}, "infinite"),
    ],
)
def test_bad_plain_forecasts(forecast, options, words):
    with pytest.raises(ValueError, match=words):
        backtest(forecast, SCALE * X, 0.99, **options)


def test_a_poor_forecast_of_positive_data_is_scored():
    assert backtest(25, 20 + np.abs(X), 0.99, tail="lower").zone == "red"


def test_plain_forecasts_in_another_order_warn():
    x, var = pd.Series(X, DAYS), pd.Series(-VAR, DAYS)
    with pytest.warns(evtmix.FitWarning, match="labels of the forecasts"):
        backtest(var[::-1], x, 0.99)
    with pytest.warns(evtmix.FitWarning, match="labels of the shortfalls"):
        backtest(var, x, 0.99, shortfall=2 * var.set_axis(DAYS[::-1]))


def test_a_level_that_is_the_lower_tails_probability_warns_once():
    result = evtmix.autofit(X)
    for forecast in (VAR, MODEL, result, result.ensemble):
        with pytest.warns(evtmix.FitWarning, match="level=0.99 and tail='lower'") as caught:
            backtest(forecast, X, 0.01, tail="lower")
        assert len(caught) == 1
