"""The result for loc + scale·X, and the sixth risk measure."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evtmix

X = np.random.default_rng(0).standard_t(4, 1500)
DAYS = pd.date_range("2020-01-01", periods=400, name="day")
VOLATILITY = pd.Series(np.random.default_rng(1).lognormal(0, 0.3, 400), DAYS)


def parts(found):
    return np.array([found.estimate, found.low, found.high])


@pytest.fixture(scope="module", params=["autofit", "gpd", "bootstrap"])
def result(request):
    if request.param == "autofit":
        return evtmix.autofit(X)
    fitted = evtmix.fit(evtmix.gpd, X, floc=1, fscale=2)
    return fitted if request.param == "gpd" else fitted.bootstrap(40, rng=0)


def test_every_measure_follows_the_change_of_units(result):
    scaled = result.scaled(1, 2).scaled(loc=3, scale=1.5)  # 4.5 + 3X
    for found, expected in (
        (scaled.value_at_risk(0.99), 4.5 + 3 * result.value_at_risk(0.99)),
        (scaled.expected_shortfall(0.99), 4.5 + 3 * result.expected_shortfall(0.99)),
        (scaled.return_level(9, sample_rate=50), 4.5 + 3 * result.return_level(450)),
        (scaled.return_period(16.5), result.return_period(4)),
        (scaled.exceedance_probability(16.5), 1 / result.return_period(4)),
        (scaled.layer_loss(16.5, 6), 3 * result.layer_loss(4, 2)),
    ):
        np.testing.assert_allclose(parts(found), parts(expected), rtol=1e-6)
    own = getattr(result, "dist", None) or result.predictive
    assert scaled.dist.ppf(0.9) == pytest.approx(4.5 + 3 * own.ppf(0.9))
    assert parts(scaled.value_at_risk(0.99) - 3 * result.value_at_risk(0.99)) == pytest.approx(4.5)


def test_arrays_give_a_forecast_for_each_day(result):
    volatility = VOLATILITY.where(np.arange(400) > 2)
    forecast = pickle.loads(pickle.dumps(result.scaled(scale=volatility)))
    table, one = forecast.value_at_risk(0.99).to_frame(), result.value_at_risk(0.99)
    assert table.index.equals(DAYS) and forecast.dist.ppf(0.5).shape == (400,)
    np.testing.assert_allclose(table, np.outer(volatility, parts(one)))
    assert forecast.exceedance_probability([[9], [12]]).high.shape == (2, 400)
    returns = VOLATILITY * X[:400]
    tested = evtmix.backtest(forecast, returns, 0.95)
    due = volatility * float(result.value_at_risk(0.95))
    assert (tested.observed, tested.n_skipped) == ((returns > due).sum(), 3)
    assert len(forecast.summary().splitlines()) < 40


def test_the_caller_may_change_its_arrays_afterwards(result):
    scale = np.array([1.0, 2.0])
    scaled = result.scaled(scale=scale)
    scale[:] = 5
    assert np.divide(*scaled.value_at_risk(0.99).estimate) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scale": -1}, "over 0"),
        ({"scale": [1, 0]}, "over 0"),
        ({"loc": np.inf}, "finite"),
        ({"loc": np.nan}, "NaN"),
        ({"loc": "1"}, "loc must be a number"),
        ({"loc": [1, 2], "scale": [1, 2, 3]}, "do not broadcast"),
        ({"loc": VOLATILITY, "scale": VOLATILITY[::-1]}, "another order"),
    ],
)
def test_bad_input_is_refused(result, arguments, words):
    with pytest.raises(ValueError, match=words):
        result.scaled(**arguments)


def test_the_exceedance_probability_of_a_distribution():
    dist, x = stats.t(3), np.array([-2, 5])
    np.testing.assert_array_equal(evtmix.exceedance_probability(dist, x), dist.sf(x))
    np.testing.assert_array_equal(evtmix.exceedance_probability(dist, x, tail="lower"), dist.cdf(x))


@pytest.mark.parametrize("p", [0.005, 0.001])
def test_the_exceedance_probability_inverts_the_value_at_risk(result, p):
    level = result.value_at_risk(1 - p)
    # Short of its threshold a draw follows the sample, whose steps have no exact inverse.
    thresholds = result.ensemble.draws["ur"] if "ur" in getattr(result, "params", ()) else [-np.inf]
    step = 1 / X.size if level.low < max(thresholds) else 0
    assert result.exceedance_probability(level.high).high == pytest.approx(p, rel=2e-3)
    assert result.exceedance_probability(level.low).low == pytest.approx(p, rel=2e-3, abs=step / 2)


def test_each_summary_has_a_table_for_pandas(result):
    table = result.to_frame()
    assert all(f"{value:.5g}" in result.summary() for value in table["estimate"].filter(like="xi"))
    assert table.index.name == "shape" and table.index.str.contains("xi").any()
    assert result.scaled(1, 2).to_frame().loc[0.99, "low"] == 1 + 2 * result.value_at_risk(0.99).low


def test_a_series_in_another_order_is_never_paired_by_position():
    daily = evtmix.autofit(X).scaled(0, VOLATILITY)
    level, backwards = daily.value_at_risk(0.99), VOLATILITY[::-1]
    for call in (daily.scaled, daily.exceedance_probability, daily.layer_loss, level.__mul__):
        with pytest.raises(ValueError, match="another order"):
            call(backwards)
        call(VOLATILITY)
    with pytest.raises(ValueError, match="another order"):
        backwards[:5] * (level + level)[-5:]
    np.testing.assert_allclose(
        (level[::-1] / backwards).estimate, level.estimate[0] / VOLATILITY.iloc[0]
    )


def test_a_backtest_compares_the_labels_of_an_estimate():
    level = evtmix.autofit(X).scaled(0, VOLATILITY).value_at_risk(0.99)
    later = VOLATILITY * X[:400]
    evtmix.backtest(level, later, 0.99)
    with pytest.warns(evtmix.FitWarning, match="labels of the forecasts"):
        evtmix.backtest(level[:-1], later[1:], 0.99)
