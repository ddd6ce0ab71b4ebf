"""Dates of every kind, inexact stamps, outages, and dates out of order."""

import datetime
import pickle

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import evtmix
from evtmix import FitWarning, decluster, extremal_index
from evtmix._data.times import days_per_year, read_duration
from tests.processes import max_autoregression

X = max_autoregression(0.75, 6000, np.random.default_rng(0))
U = np.quantile(X, 0.95)
DAYS = pd.date_range("1990-01-01", periods=X.size)
HOURS = pd.date_range("1990-01-01", periods=X.size, freq="h")


def peaks(data, run, **options):
    return decluster(data, U, run=run, **options).index.tolist()


def model_days(calendar):
    return cftime.num2date(np.arange(X.size), "days since 0001-01-01", calendar)


LABELS = {
    "dates": DAYS.date,
    "datetimes": pd.Index(DAYS.to_pydatetime(), dtype=object),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "clock changes": DAYS.tz_localize("Europe/Berlin"),
    "Arrow": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
    "360-day": model_days("360_day"),
    "no-leap": xr.CFTimeIndex(model_days("noleap")),
}


@pytest.mark.parametrize("kind", LABELS)
def test_days_of_any_kind_give_the_clusters_of_counted_rows(kind):
    labels = LABELS[kind]
    series = pd.Series(X, labels)
    for days in (1, 3):
        expected = peaks(X, days)
        assert peaks(series, f"{days}D") == peaks(X, f"{24 * days}h", times=labels) == expected
    assert peaks(X, "3D", times=pd.Series(labels)) == peaks(X, "3D", times=list(labels)) == expected
    assert peaks(series, None) == peaks(X, None, times=labels) == peaks(X, None)
    timed, counted = (extremal_index(series, U, method="kgaps", run=run) for run in ("3D", 3))
    assert timed.estimate == counted.estimate


def test_times_in_other_libraries_containers():
    zoned = pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Europe/Berlin")
    for times in (pl.Series(list(DAYS.date)), zoned, pa.array(DAYS.date), xr.Variable("t", DAYS)):
        assert peaks(X, "1D", times=times) == peaks(X, 1)
    array = xr.DataArray(X, {"time": model_days("360_day")})
    assert peaks(array, "1D") == peaks(array, "1D", times=array.time) == peaks(X, 1)


@pytest.mark.parametrize(
    ("times", "days"),
    [
        (model_days("360_day"), 360),
        (xr.DataArray(model_days("365_day")), 365),
        (xr.CFTimeIndex(model_days("366_day")), 366),
        (list(model_days("julian")), 365.25),
        (DAYS, 146_097 / 400),
    ],
)
def test_the_length_of_a_year_follows_the_calendar(times, days):
    assert days_per_year(times) == days


def test_durations():
    spellings = (
        "36h",
        "1.5 days",
        "1D12h",
        "2160min",
        datetime.timedelta(1.5),
        pd.offsets.Hour(36),
    )
    for given in (*spellings, pd.DateOffset(days=1, hours=12)):
        assert read_duration(given, "run") == np.timedelta64(36, "h")
    for given in ("1M", "1Y", "-1D", "3", "", "1e30D", pd.offsets.BDay(), pd.DateOffset(months=1)):
        with pytest.raises(ValueError, match="such as '3D'"):
            read_duration(given, "run")


@pytest.mark.parametrize("seconds", [1e-5, 60])
def test_jitter_splits_no_cluster(seconds):
    jitter = np.random.default_rng(1).uniform(-seconds, seconds, X.size)
    times = HOURS + pd.to_timedelta(jitter, "s")
    for hours in (0, 1, 5):
        assert peaks(pd.Series(X, times), f"{hours}h") == peaks(X, hours)
        assert peaks(X, hours, times=np.arange(X.size) + jitter / 3600) == peaks(X, hours)
    assert peaks(X, "110min", times=times) == peaks(X, 1)
    assert peaks(pd.Series(X, HOURS), None, times=times) == peaks(X, None)


def test_irregular_times_are_compared_as_they_are():
    times = np.cumsum(np.random.default_rng(2).exponential(size=X.size))
    assert decluster(X, U, run=2, times=times).peaks.size == 1 + np.sum(np.diff(times[X > U]) > 2)


def test_an_outage_tells_nothing_about_gaps():
    cut = np.flatnonzero(np.convolve(X > U, np.ones(80), "same") == 0)[100]  # between clusters
    broken = np.insert(X, cut, np.full(4000, np.nan))
    dated = pd.Series(broken, pd.date_range("1990", periods=broken.size))
    for data in (broken, np.ma.masked_equal(np.nan_to_num(broken, nan=1e20), 1e20), dated.dropna()):
        np.testing.assert_array_equal(decluster(data, U).peaks, decluster(X, U).peaks)
        for method in ("intervals", "kgaps"):
            found, whole = (extremal_index(x, U, method=method) for x in (data, X))
            assert (found.estimate, found.low, found.high) == (
                whole.estimate,
                whole.low,
                whole.high,
            )
    fits = [evtmix.fit(evtmix.gpd, x, fu=U, nan_policy="omit") for x in (broken, X)]
    assert fits[0].notes == fits[1].notes and "cluster" in " ".join(fits[0].notes)
    assert len({fit.bootstrap(2, block="auto", rng=0).block for fit in fits}) == 1


def test_no_cluster_spans_an_outage():
    x = np.r_[X, 2 * U, np.full(500, np.nan), 3 * U]
    dated = pd.Series(x, pd.date_range("1990", periods=x.size))
    for data in (x, dated, dated.dropna()):
        assert decluster(data, U).peaks[-1] == 3 * U and decluster(data, U).sizes[-1] == 1


def test_a_duration_is_counted_in_steps_between_observed_values():
    sparse = pd.Series(X, DAYS).asfreq("8h")
    found = extremal_index(sparse, U, method="kgaps", run="2D")
    assert found.estimate == extremal_index(X, U, method="kgaps", run=2).estimate


@pytest.mark.parametrize("kind", ["dates", "periods", "clock changes", "360-day"])
def test_dates_out_of_order_are_named(kind):
    series = pd.Series(X, LABELS[kind])
    shuffled, doubled = series.sample(frac=1, random_state=0), series.repeat(2)
    for data, words in ((shuffled, "dates are unsorted"), (doubled, "dates are repeated")):
        with pytest.warns(FitWarning, match=words):
            extremal_index(data, U)
        with pytest.warns(FitWarning, match=words):
            evtmix.backtest(stats.invweibull(1), data, 0.99)
    with pytest.raises(ValueError, match="unsorted"):
        decluster(shuffled, U)
    with pytest.warns(FitWarning, match="repeated"):
        decluster(doubled, U)
    for options in ({}, {"resolution": 0.01}, {"weights": np.linspace(1, 2, X.size)}):
        result = evtmix.fit(evtmix.gpd, shuffled, fu=U, **options)
        with pytest.warns(FitWarning, match="dates of the data are unsorted"):
            result.bootstrap(2, block=10, rng=0)
    assert evtmix.from_json(result.to_json()) == result
    assert evtmix.fit(evtmix.gpd, series[::-1], fu=U).bootstrap(2, block=10, rng=0).block == 10


@pytest.mark.parametrize("kind", ["dates", "periods", "clock changes", "Arrow"])
def test_a_backtest_is_drawn_against_its_dates(kind):
    for forecast, data in ((U, pd.Series(X, LABELS[kind])), (pd.Series(U, LABELS[kind]), X)):
        found = pickle.loads(pickle.dumps(evtmix.backtest(forecast, data, 0.95)))
        breaches = found.plot(Figure().subplots()).lines[-1]
        np.testing.assert_array_equal(breaches.get_xdata(), DAYS[X > U])


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ("3D", "3 days"),
        ("1 week", "7 days"),
        ("36h", "36 hours"),
        ("1.5h", "90 minutes"),
        ("0.25s", "250 milliseconds"),
        (datetime.timedelta(days=2), "2 days"),
        (pd.Timedelta(hours=5), "5 hours"),
        (pd.Timedelta(1500, "ns"), "1500 nanoseconds"),
        (pd.offsets.Day(4), "4 days"),
        (np.timedelta64(48, "h"), "48 hours"),
    ],
)
def test_a_duration_has_its_natural_unit_unless_it_names_one_of_numpys(given, text):
    assert str(read_duration(given, "run")) == text
