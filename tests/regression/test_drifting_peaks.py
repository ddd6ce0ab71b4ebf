"""`fit_peaks` with covariates, on records whose levels are known."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import evtmix

DAYS = pd.date_range("1970", "2020", inclusive="left")
WARMING = pd.Series(np.linspace(0, 1, DAYS.size), DAYS, name="warming")
HEAT = 1.5 * WARMING + np.random.default_rng(0).gumbel(size=DAYS.size)
ENDS = {"warming": [0, 1]}
TRUTH = np.log(365.25 * 50) + np.array([0, 1.5])


@functools.cache
def model(**options):
    return evtmix.fit_peaks(HEAT, covariates=WARMING, **options)


def assert_near(found, truth):
    assert np.all(np.abs(found.estimate - truth) < found.high - found.low)


@pytest.mark.parametrize("options", [{}, {"fu": 5, "run": 1}, {"fu": 5, "run": 1, "method": "mle"}])
def test_levels_their_change_and_a_design_life(options):
    fitted = model(**options)
    levels = fitted.at(ENDS).return_level(50)
    assert_near(levels, TRUTH)
    assert_near(levels[1] - levels[0], 1.5)
    np.testing.assert_allclose(fitted.at(ENDS).return_period(levels.estimate).estimate, 50)
    years = {"warming": np.linspace(0.5, 1, 20)}
    life = fitted.maximum(rows=years).value_at_risk(0.9)
    rates = 1 / fitted.at(years).return_period(float(life)).estimate
    assert np.exp(-rates.sum()) == pytest.approx(0.9)
    steady = fitted.at({"warming": 1}).maximum(periods=20).value_at_risk(0.9)
    same = fitted.maximum(rows={"warming": np.ones(20)}).value_at_risk(0.9)
    np.testing.assert_allclose(
        [same.estimate, same.high], [steady.estimate, steady.high], rtol=1e-4
    )
    for twin in (evtmix.from_json(fitted.to_json()), pickle.loads(pickle.dumps(fitted))):
        assert twin == fitted
        np.testing.assert_array_equal(twin.at(ENDS).return_level(50).high, levels.high)
    assert "100-year level" in fitted.summary() or "method" in options


def test_covariates_may_have_their_own_years_and_time_is_a_plain_trend():
    expected = model().at({"warming": 0.5}).return_level(50).estimate
    years = np.arange(1969, 2021)
    yearly = pd.Series((years - 1969.5) / 50, years, name="warming")
    for covariates in (yearly, WARMING.iloc[::-1], {"year": years, "warming": yearly.to_numpy()}):
        found = evtmix.fit_peaks(HEAT, covariates=covariates).at({"warming": 0.5}).return_level(50)
        assert found.estimate == pytest.approx(expected, rel=2e-3)
    trend = evtmix.fit_peaks(HEAT.sample(frac=1, random_state=0), covariates="time")
    assert_near(trend.at(DAYS[[0, -1]]).return_level(50), TRUTH)
    with pytest.warns(evtmix.FitWarning, match="outside the range"):
        trend.maximum(rows=range(2020, 2050))


def test_troughs_mirror_peaks():
    cold = evtmix.fit_peaks(-HEAT, covariates=WARMING, tail="lower")
    assert_near(cold.at(ENDS).return_level(50), -TRUTH)
    assert float(cold.minimum(rows=ENDS).value_at_risk(0.9)) < -8
    with pytest.raises(ValueError, match="say nothing about its upper tail"):
        cold.maximum(rows=ENDS)


def test_the_rate_of_events_is_log_linear():
    rng = np.random.default_rng(1)
    t = np.sort(rng.uniform(0, 20, rng.poisson(100 * 20)))
    t = t[rng.random(t.size) < np.exp(0.1 * (t - 20))]
    dates = pd.Timestamp("2000") + pd.to_timedelta(t * 365.2425, "D")
    fitted = evtmix.fit_peaks(
        pd.Series(rng.exponential(size=t.size), dates), run=0, covariates="time"
    )
    at, rates = fitted.at([2002, 2018]), 100 * np.exp(0.1 * (np.array([2.5, 18.5]) - 20))
    assert_near(at.return_period(1.0), np.e / rates)
    assert_near(at.total().layer_loss(0), rates)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": np.arange(7.0)}, "7 rows of the column 'x0' do not match"),
        ({"covariates": WARMING["1990":]}, "'warming' runs from 1990"),
        ({"covariates": WARMING.where(WARMING < 0.9).to_numpy()}, "'x0' is missing"),
        ({"covariates": "year"}, "Give 'time'"),
        ({"covariates": "time", "family": evtmix.gpd}, "Leave family= out"),
        ({"covariates": "time", "thresholds": [5]}, "thresholds="),
        ({"terms": {"time": "smooth"}}, "Give covariates="),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        evtmix.fit_peaks(HEAT, **options)
