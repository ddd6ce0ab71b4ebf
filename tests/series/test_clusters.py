import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import optimize

import evtmix
from evtmix import decluster, extremal_index
from tests.datasets import load
from tests.processes import max_autoregression

X = [0, 3, 5, 0, 2, 0, 0, 4]
DAYS = pd.date_range("2000-01-01", periods=8)
DAY = datetime.timedelta(1)


def test_the_rainfalls_figures():
    rain = load("rain")
    found = extremal_index(rain, 30)
    assert found.counts == 152 and found.estimate == pytest.approx(0.9419, abs=1e-4)
    assert [decluster(rain, 30, run=run).peaks.size for run in (1, 2, 3)] == [145, 143, 141]
    chosen = decluster(rain, 30)
    assert (chosen.run, chosen.peaks.size, chosen.sizes.sum()) == (2, 143, 152)


@pytest.mark.parametrize("method", ["intervals", "kgaps"])
@pytest.mark.parametrize("a", [0.25, 0.5, 0.75])
def test_a_max_autoregression_has_theta_one_less_a(method, a):
    x = max_autoregression(a, 400_000, np.random.default_rng(0))
    found = extremal_index(x, -1 / np.log([0.995, 0.99]), method=method, confidence=0.999)
    assert np.all((found.low < 1 - a) & (1 - a < found.high))
    clusters = (1 - a) * found.counts  # of geometric sizes, so var(log θ) is under 2/clusters
    assert np.all(np.log(found.high / found.low) < 2 * 3.3 * np.sqrt(2 / clusters))
    mirrored = extremal_index(-x, -found.thresholds, method=method, tail="lower")
    np.testing.assert_array_equal(mirrored.estimate, found.estimate)


def test_k_gaps_maximise_their_likelihood():
    x = load("bmw")
    rows = np.flatnonzero(x > 0.02)
    s = np.maximum(np.diff(rows) - 4, 0) * rows.size / x.size
    best = optimize.minimize_scalar(
        lambda t: -np.where(s > 0, np.log(t * t) - t * s, np.log(1 - t)).sum(), bounds=(0, 1)
    )
    assert extremal_index(x, 0.02, method="kgaps", run=4).estimate == pytest.approx(best.x, 1e-4)


@pytest.mark.parametrize("method", ["intervals", "kgaps"])
@pytest.mark.parametrize("x", [[0, 2, 2, 0], [2, 0, 0, 0, 2], [2] * 9, [2, 0] * 9])
def test_degenerate_series_have_ordered_intervals(method, x):
    found = extremal_index(x, 1, method=method)
    assert 0 <= found.low <= found.estimate <= found.high <= 1
    assert decluster(x, 1).sizes.sum() == x.count(2)


@pytest.mark.parametrize("run", [0, 1, 4])
def test_clusters_against_a_loop_with_ties_and_missing_values(run):
    rng = np.random.default_rng(run)
    x, groups = np.where(rng.random(500) < 0.2, np.nan, rng.poisson(2, 500)), []
    for i in np.flatnonzero(x > 2):
        if not groups or i - groups[-1][-1] > run:
            groups.append([])
        groups[-1].append(i)
    hidden = np.ma.masked_values(np.nan_to_num(-x, nan=-1e20), -1e20)
    for found in (decluster(x, 2, run=run), decluster(hidden, -2, run=run, tail="lower")):
        assert found.index.tolist() == [max(group, key=x.__getitem__) for group in groups]
        assert found.sizes.tolist() == list(map(len, groups))
        np.testing.assert_array_equal(np.abs(found.peaks), x[found.index])


def test_a_value_on_the_threshold_is_no_exceedance_in_float32():
    x = np.random.default_rng(2).exponential(1, 3000).round(1).astype("float32")
    assert decluster(x, 2.2).sizes.sum() == extremal_index(x, 2.2).counts == 280


def test_times_of_every_kind():
    times = DAYS[0] + pd.to_timedelta([0, 1, 9, 10, 11, 12, 12, 13], "D")
    for data, options in (
        (pd.Series(X, times), {"run": pd.Timedelta("48h")}),
        (pd.Series(X, times.tz_localize("Asia/Tokyo")), {"run": 2 * DAY}),
        (pd.DataFrame({"x": X}, times.to_period("D")), {"run": 2 * DAY}),
        (xr.DataArray(X, {"time": times}), {"run": np.timedelta64(2, "D")}),
        (X, {"run": 2 * DAY, "times": list(times.date)}),
        (X, {"run": 2 * DAY, "times": pd.Series(times.tz_localize("UTC"))}),
        (X, {"run": 2 * DAY, "times": list(times - times[0])}),
        (X, {"run": 0.2, "times": 0.1 * times.day}),
    ):
        assert decluster(data, 1, **options).index.tolist() == [1, 2]
    assert decluster(pd.Series(X, times), 1, run=2).index.tolist() == [2, 7]
    rain = load("rain")
    chosen = decluster(rain, 30, times=pd.date_range("1914", periods=rain.size))
    assert chosen.run == np.timedelta64(2, "D") and chosen.peaks.size == 143


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decluster(X, 1, run=DAY, times=DAYS[::-1]), "unsorted"),
        (lambda: decluster(pd.Series(X, DAYS[::-1]), 1), "unsorted"),
        (lambda: decluster(X, 1, times=DAYS[1:]), "one time for each"),
        (lambda: decluster(X, 1, times=DAYS.where(DAYS.day != 3)), "missing in row 2"),
        (lambda: decluster(X, 1, times=list("abcdefgh")), "text"),
        (lambda: decluster(X, 1, run=DAY), "no dates"),
        (lambda: decluster(X, 1, run=DAY, times=range(8)), "no dates"),
        (lambda: decluster(X, 1, run=-DAY, times=DAYS), "0 or more"),
        (lambda: decluster(X, 1, run=np.timedelta64(1, "M"), times=DAYS), "weeks"),
        (lambda: decluster(X, 1, run="24h"), "text"),
        (lambda: decluster(X, 1, run=1.5), "whole number"),
        (lambda: decluster(X, 4.5), "at least two exceedances"),
        (lambda: decluster([], 1), "at least two exceedances"),
        (lambda: decluster(X, [1, 2]), "one finite number"),
        (lambda: decluster([*X, np.inf], 1), "infinite"),
        (lambda: decluster(np.broadcast_to(1.0, 10**9), 0), "limit of 100,000,000"),
        (lambda: extremal_index(X, [1, 4.5]), "4.5 has 1 of"),
        (lambda: extremal_index(X, np.nan), "finite"),
        (lambda: extremal_index(X, np.zeros(10_001)), "limit of 10,000"),
        (lambda: extremal_index(np.ones(200_000), np.zeros(10_000)), "limit of 1,000,000,000"),
        (lambda: extremal_index(X, 1, run=2), "belongs to method='kgaps'"),
        (lambda: extremal_index(X, 1, method="runs"), "'kgaps'"),
        (lambda: extremal_index(X, 1, confidence=95), "0.95"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_results_pickle_and_plot():
    clusters, curve = decluster(pd.Series(X, DAYS), 1, run=DAY), extremal_index(X, [2.5, 1])
    for found, label, expected in (
        (clusters, "Peaks", [5, 2, 4]),
        (curve, "Estimate", curve.estimate[::-1]),
    ):
        again = pickle.loads(pickle.dumps(found))
        # NumPy cannot compare pandas' labels, so the table does that.
        np.testing.assert_equal(*(vars(each) | {"_labels": None} for each in (again, found)))
        assert again.to_frame().equals(found.to_frame())
        (line,) = (line for line in again.plot().lines if line.get_label() == label)
        np.testing.assert_array_equal(line.get_ydata(), expected)
    pyplot.close("all")


def test_return_levels_count_clusters():
    """The maximum of n values of a max-autoregression is Fréchet with scale 1 + (n − 1)θ."""
    rng = np.random.default_rng(0)
    x = max_autoregression(0.75, 200_000, rng)
    result = evtmix.fit(evtmix.gpd, x, fu=20)
    level = result.return_level(4, sample_rate=100, extremal_index=0.25)
    assert np.mean(x.reshape(-1, 400).max(axis=1) <= level.estimate) == pytest.approx(
        np.exp(-1), abs=0.05
    )
    assert level.high == result.return_level(1, sample_rate=100).high
    back = result.return_period(level.estimate, sample_rate=100, extremal_index=[0.25, 1])
    np.testing.assert_allclose(back.estimate, [4, 1])
    dist = evtmix.gpd(0, 1, 0.5)
    assert evtmix.return_level(dist, 100, rate=4, extremal_index=0.25) == pytest.approx(18)
    assert evtmix.return_period(dist, 18, rate=4, extremal_index=0.25) == pytest.approx(100)
    for theta, message in (
        (0, "over 0"),
        (4, "up to 1"),
        (0.001, "too short"),
        (level, "estimate"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            evtmix.return_level(dist, 100, extremal_index=theta)
