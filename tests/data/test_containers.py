"""Every entry point reads other libraries' columns alike: their masks, labels and dates."""

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import stats

import evtmix
from evtmix import FitWarning, gpd
from evtmix._data.labels import check_labels

X = np.random.default_rng(0).lognormal(size=400)
DAYS = pd.date_range("2000-01-01", periods=X.size)
WEIGHTS = np.linspace(1, 2, X.size)
MASKED = np.ma.masked_equal(np.insert(X, 100, np.full(150, 999.0)), 999)

CALLS = {
    "fit": lambda x, **k: evtmix.fit(gpd, x, fu=1, **k).exceedance_fraction,
    "family.fit": lambda x, **k: gpd.fit(x, fu=1, **k),
    "parameter_stability": lambda x, **k: (
        evtmix.parameter_stability(x, thresholds=[1], **k).estimate
    ),
    "mean_residual_life": lambda x, **k: evtmix.mean_residual_life(x, thresholds=[1], **k).estimate,
    "Centres": lambda x, **k: evtmix.kden(evtmix.Centres(x, **k), 0.3).cdf(1),
    "autofit": lambda x: evtmix.autofit(x).dist.ppf(0.99),
    "fit_many": lambda x: evtmix.fit_many(gpd, x, fu=1).exceedance_fraction,
    "hill": lambda x: evtmix.hill(x).estimate,
    "decluster": lambda x: evtmix.decluster(x, 2, run=0).peaks,
    "extremal_index": lambda x: evtmix.extremal_index(x, 2).estimate,
}


@pytest.mark.parametrize("name", CALLS)
def test_masked_values_count_nowhere(name):
    lazy, expected = dask.array.from_array(MASKED, chunks=90), CALLS[name](X)
    # xarray turns a mask into NaN if it knows of it, which it does not here.
    hidden = xr.DataArray(lazy.map_blocks(lambda block: block, meta=np.empty(0)))
    for data in (lazy, hidden, hidden.variable, xr.Variable("t", X)):
        np.testing.assert_array_equal(CALLS[name](data), expected)


def test_a_lazy_mask_reaches_arguments_and_backtests():
    levels = dask.array.ma.masked_equal(dask.array.from_array(np.array([0.5, 999])), 999)
    assert evtmix.value_at_risk(stats.norm(), levels).tolist() == [0, None]
    with pytest.raises(ValueError, match="missing or infinite in 150 rows"):
        evtmix.backtest(stats.norm(), dask.array.from_array(MASKED), 0.99)


@pytest.mark.parametrize("name", [*CALLS, "backtest"])
def test_dates_and_durations_are_no_data(name):
    call = CALLS.get(name, lambda x: evtmix.backtest(stats.norm(), x, 0.99))
    days = list(DAYS.date)
    for data in (
        pl.Series(days),
        pl.Series(DAYS.to_numpy()).diff(),
        pl.DataFrame({"day": days, "x": X}),
        pa.array(days),
        pa.chunked_array([days, [None]]),
        pa.table({"day": days, "x": X}),
        pd.Series(days, dtype=pd.ArrowDtype(pa.date32())),
        np.diff(DAYS.to_numpy()),
    ):
        with pytest.raises(TypeError, match="must be real numbers"):
            call(data)


@pytest.mark.parametrize("name", list(CALLS)[:5])
def test_weights_in_another_order_warn_once_and_pair_by_position(name):
    data, weights = pd.Series(X, DAYS), pd.Series(WEIGHTS, DAYS[::-1])
    with pytest.warns(FitWarning, match="labels of the weights") as caught:
        found = CALLS[name](data, weights=weights)
    assert len(caught) == 1
    np.testing.assert_array_equal(found, CALLS[name](data, weights=weights.set_axis(DAYS)))


def test_every_other_paired_column_is_checked():
    data, ones = xr.DataArray(X, {"t": DAYS}), pd.Series(1.0, DAYS[::-1])
    for words, call in {
        "counts": lambda: evtmix.fit(gpd, data, fu=1, counts=ones),
        "lower truncation": lambda: evtmix.fit(gpd, data, fu=1, truncation=(0 * ones, None)),
        "weights": lambda: evtmix.autofit(data, weights=ones),
        "times": lambda: evtmix.decluster(ones.cumsum(), 2, run=1, times=DAYS),
        "forecast's scale": lambda: evtmix.backtest(stats.lognorm(1, scale=ones), data, 0.9),
    }.items():
        with pytest.warns(FitWarning, match=f"labels of the {words}"):
            call()
    with pytest.raises(ValueError, match="labels of the weights"):
        evtmix.fit_many(gpd, data, fu=1, weights=ones)


def test_which_labels_conflict():
    zoned = DAYS.tz_localize("Asia/Tokyo")
    alike = (DAYS.as_unit("s"), pd.Index(DAYS.date), DAYS.to_period("D"), zoned)
    gappy = pd.Index([1, None, 2], dtype="Int64")
    for first, second in (
        *((DAYS, other) for other in (*alike, pd.RangeIndex(X.size), None)),
        (zoned, zoned.tz_convert("UTC")),
        (gappy, gappy.astype(object)),
    ):
        check_labels({"data": first, "weights": second}, refuse=True)
    for first, second in (
        *((DAYS, other[::-1]) for other in alike),
        (DAYS, DAYS.shift(1)),
        (DAYS, DAYS.shift(1000)),
        (gappy.astype(object), gappy[::-1].astype(object)),
        (pd.Index([("a", 1), ("b", 1)]), pd.Index([("b", 1), ("a", 1)])),
    ):
        with pytest.raises(ValueError, match="Reindex them like the data"):
            check_labels({"data": first, "weights": second}, refuse=True)
