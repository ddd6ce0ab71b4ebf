"""`scaled`, `maximum`, `minimum` and `total` of a batch. The oracle is each series' own method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evtmix
from evtmix import FitWarning, autofit, fit_many, fit_peaks, gpd

X = pd.DataFrame(np.random.default_rng(0).lognormal(size=(1500, 2)), columns=["motor", "marine"])
COUNTS = pd.DataFrame({"motor": [90, 120, 70, 130], "marine": [np.nan, 31, 28, 30]})


def assert_same(found, lone):
    for i, own in enumerate(lone):
        assert found.method == own.method
        ends = [[part.estimate, part.low, part.high] for part in (found[i], own)]
        np.testing.assert_allclose(*ends, rtol=1e-5)


@pytest.mark.parametrize("options", [{"fu": 1.0, "fscale": 2.0}, {"method": "tail"}])
def test_a_maximum_takes_a_count_for_each_series(options):
    batch = fit_many(gpd, X, **options)
    for given, each in [
        ({"frequency": [100, 30]}, [{"frequency": 100}, {"frequency": 30}]),
        ({"past_counts": COUNTS}, [{"past_counts": COUNTS[name].dropna()} for name in X]),
        ({"frequency": stats.nbinom(10, 0.1), "periods": 5}, None),
    ]:
        found = batch.maximum(**given)
        lone = [batch[i].maximum(**(each[i] if each else given)) for i in range(2)]
        assert_same(found.return_level(50), [own.return_level(50) for own in lone])
        assert found.loc["marine"].dist.median() == lone[1].dist.median()
    assert "blocks of 5 periods" in found.summary()


@pytest.mark.parametrize("options", [{"run": 2}, {"tail": "lower", "fu": 0.3, "run": 1}])
def test_peaks_use_their_own_rates(options):
    batch = fit_many(fit_peaks, X, sample_rate=[100, 50], **options)
    own, other = ("minimum", "maximum") if "tail" in options else ("maximum", "minimum")

    def ask(result):
        return getattr(result.scaled(1, 2), own)(periods=10).scaled(0, 3).return_level(5)

    assert_same(ask(batch), map(ask, batch))
    assert_same(
        batch.scaled(1, 2).return_level(50), [v.scaled(1, 2).return_level(50) for v in batch]
    )
    with pytest.raises(ValueError, match="says nothing of"):
        getattr(batch, other)()
    with pytest.raises(ValueError, match="not a period's total"):
        batch.total()


def test_a_total_that_one_series_refuses_stops_no_other():
    batch = fit_many(autofit, X[:300].assign(motor=X.motor - 1))
    total = batch.scaled(scale=[1, 2]).total([50, 20], layer=(1, 10), net=True)
    with pytest.warns(FitWarning, match=r"1 had no answer.*\(motor\).*negative"):
        found = total.value_at_risk(0.99)
    lone = batch[1].scaled(0, 2).total(20, layer=(1, 10), net=True).value_at_risk(0.99)
    assert np.isnan(found.estimate[0])
    assert_same(found[1:], [lone])
    assert "net of 10 xs 1" in repr(pickle.loads(pickle.dumps(total)))


def test_a_total_by_likelihood_names_its_draws():
    batch = fit_many(gpd, X[["motor"]], fu=2)
    lone = batch[0].total(50, layer=(3, 5)).value_at_risk(0.99)
    assert_same(batch.total(50, layer=(3, 5)).value_at_risk(0.99), [lone])


def test_scaled_estimates_combine_with_the_batchs_own():
    batch = fit_many(gpd, X, fu=2)
    scaled = batch.scaled(pd.Series([1, np.nan], X.columns), 3)
    gap = scaled.value_at_risk(0.99) - 3 * batch.value_at_risk(0.99)
    np.testing.assert_allclose([gap.estimate, gap.low, gap.high], [[1, np.nan]] * 3)
    assert scaled.to_frame().index.tolist() == ["motor", "marine"]


def test_scaled_windows_can_be_backtested():
    x, scale = X.motor.to_numpy(), np.linspace(1, 2, 100)
    batch = fit_many(gpd, np.lib.stride_tricks.sliding_window_view(x[:-1], 1400), axis=1, fu=2)
    found = evtmix.backtest(batch.scaled(0, scale), scale * x[1400:], 0.95)
    assert found.observed == evtmix.backtest(batch, x[1400:], 0.95).observed > 0


def test_errors_in_the_arguments_are_raised_at_once():
    batch = fit_many(gpd, X, fu=2)
    for call, words in [
        (batch.maximum, "Give either frequency"),
        (lambda: batch.maximum(-1), "frequency"),
        (lambda: batch.maximum([1, 2, 3]), "does not broadcast"),
        (lambda: batch.maximum(pd.Series([9, 8], ["marine", "motor"])), "another order"),
        (lambda: batch.maximum(9, periods=0), "periods"),
        (lambda: batch.minimum(9), "says nothing of a minimum"),
        (lambda: batch.total(9), "needs every loss"),
        (lambda: batch.scaled(scale=0), "over 0"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            call()
    with pytest.warns(FitWarning, match="1 had no answer.*frequency"):
        found = batch.maximum([-1, 100]).value_at_risk(0.9)
    assert np.isnan(found.estimate).tolist() == [True, False]
