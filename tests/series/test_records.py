"""Reading a record, picking its peaks, choosing the run and counting its years."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from evtmix._series.peak_record import peak_record
from evtmix._series.peaks import Windows
from evtmix._series.record import read_record
from evtmix._series.run import _persistence
from evtmix._series.yearly import on_drift, trend_test
from tests.processes import autoregression

DAYS = pd.date_range("1980", "2019-12-31")
DAILY = pd.Series(np.random.default_rng(0).gumbel(size=DAYS.size), DAYS)
NINETIES, SUMMER, WEEKDAY = DAYS.year // 10 == 199, DAYS.month.isin([6, 7, 8]), DAYS.day_of_week < 5
SEASON = np.cos(2 * np.pi * np.arange(DAYS.size) / 365.2425)


def found(data, run=None, sign=1, sample_rate=None):
    record = read_record(data, None, sample_rate, None, events=False)
    return peak_record(record, sign, run, None, None)


def codes(peaks):
    return [finding.code for finding in peaks.findings]


def on(index):
    return pd.Series(np.random.default_rng(1).gumbel(size=len(index)), index)


@pytest.mark.parametrize("reach", [0.5, 1, 3, 7.1, 40])
@pytest.mark.parametrize(
    ("power", "kept"),
    [(2, 1), (0, 1), (0, 0.6), (0, 0.2)],
    ids=["irregular", "regular", "gaps", "sparse"],
)
def test_peaks_are_those_of_the_definition(reach, power, kept):
    rng = np.random.default_rng(0)
    t, x = np.cumsum(rng.exponential(size=600) ** power), rng.integers(8, size=600).astype(float)
    t, x = np.array([t, x])[:, rng.random(600) < kept]
    naive = [
        i
        for i in range(t.size)
        if all(x[:i][t[:i] >= t[i] - reach] < x[i]) and all(x[i:][t[i:] <= t[i] + reach] <= x[i])
    ]
    assert Windows.of(t, reach, 1).maxima(x).tolist() == naive


@pytest.mark.parametrize("phi", [0, 0.7, 0.98])
@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("kept", [1, 0.7])
def test_persistence_sums_the_autocorrelations_of_the_pairs_that_there_are(phi, step, kept):
    rng = np.random.default_rng(0)
    x = signal.lfilter([1], [1, -phi], rng.normal(size=4000))
    x[(rng.random(x.size) >= kept) | (np.arange(x.size) % step > 0)] = np.nan
    lags, places = np.arange(0, 301, step), np.flatnonzero(~np.isnan(x))
    means = np.array([np.nanmean(x[lag:] * x[: x.size - lag]) for lag in lags])
    rho = np.interp(np.arange(1, 301), lags, means / means[0])
    expected = sum(itertools.takewhile(lambda r: r >= 0.02, rho))
    assert _persistence(x[places], places, 300) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flat_top_counts_once_and_a_dry_spell_never(sign):
    x = sign * np.array([0, 0, 0, 0, 5, 5, 5, 5, 5, 1, 0, 0, np.nan, np.nan, np.nan, 0, 0, 0, 2])
    assert found(x, 2, sign, 365).places.tolist() == [4, 18]


def test_a_run_means_the_same_in_rows_and_in_time_across_clock_changes_and_outages():
    local = DAILY[~NINETIES].tz_localize("America/New_York")
    expected = found(DAILY.mask(NINETIES).to_numpy(), 3, sample_rate=365.25).values
    for run in (3, "3D", pd.Timedelta(hours=72)):
        assert np.array_equal(found(local, run).values, expected)


def three_hourly_then_hourly():
    spans = ("1980", "2000", "3h"), ("2000", "2020", "h")
    first, second = (pd.date_range(a, b, freq=step, inclusive="left") for a, b, step in spans)
    return on(first.append(second))


def office_hours():
    hours = pd.date_range("2000", "2010", freq="h", tz="Europe/Paris", inclusive="left")
    return on(hours[(hours.hour >= 9) & (hours.hour < 17) & (hours.day_of_week < 5)])


HOLIDAY = np.random.default_rng(2).random(DAYS.size) < 0.04
LENGTHS = {
    "complete": (lambda: DAILY, 40, []),
    "NaN": (lambda: DAILY.mask(NINETIES), 30, ["outages"]),
    "absent": (lambda: DAILY[~NINETIES], 30, ["outages"]),
    "summers": (lambda: DAILY[SUMMER], 40, ["part-of-year"]),
    "summers among NaN": (lambda: DAILY.where(SUMMER), 40, ["part-of-year"]),
    "30 summers": (lambda: DAILY[SUMMER & ~NINETIES], 30, ["outages", "part-of-year"]),
    "winters": (lambda: DAILY[DAYS.month.isin([12, 1, 2])], 40, ["part-of-year"]),
    "trading days": (lambda: DAILY[WEEKDAY & ~HOLIDAY], 40, ["part-of-week"]),
    "in London": (lambda: DAILY[WEEKDAY].tz_localize("Europe/London"), 40, ["part-of-week"]),
    "closed": (lambda: DAILY.where(WEEKDAY & ~NINETIES), 30, ["outages", "part-of-week"]),
    "a new step": (three_hourly_then_hourly, 40, []),
    "a new step among NaN": (lambda: three_hourly_then_hourly().asfreq("h"), 40, []),
    "office hours": (office_hours, 10, ["part-of-week"]),
    "monthly": (lambda: DAILY.resample("MS").max().to_period("M"), 40, []),
    "annual": (lambda: DAILY.resample("YS").max(), 40, []),
}


@pytest.mark.parametrize("name", LENGTHS)
def test_the_length_of_a_record(name):
    make, years, notes = LENGTHS[name]
    peaks = found(make())
    assert peaks.length.years == pytest.approx(years, abs=0.02)
    assert peaks.length.exposures.sum() == pytest.approx(peaks.length.years)
    assert codes(peaks) == notes


def test_an_outage_counts_by_its_seasons_share_of_the_large_peaks():
    stormy, even = DAILY + 6 * SEASON, DAYS.year % 2 == 0
    winter = DAYS.month.isin([10, 11, 12, 1, 2, 3])
    assert found(stormy.mask(even & winter)).length.years == pytest.approx(20, abs=0.5)
    assert found(stormy.mask(even & ~winter)).length.years == pytest.approx(40, abs=0.5)
    assert "season-seldom-recorded" in codes(found(stormy.mask((DAYS.year > 1984) & winter)))


@pytest.mark.parametrize("busiest", [20, 100, 290])
@pytest.mark.parametrize("sign", [1, -1])
def test_years_start_half_a_year_from_the_stormy_season(busiest, sign):
    days = np.arange(DAYS.size)
    season = np.cos(2 * np.pi * (days - busiest) / 365.2425)
    peaks = found(sign * (DAILY + 20 * season), 3, sign)
    years = (peaks.places - busiest) / 365.2425
    clear = np.abs(years - years.round()) < 0.45
    assert np.ptp((peaks.length.year_of - years.round())[clear]) == 0


def test_a_short_gap_hides_only_a_shorter_storm():
    lost = np.random.default_rng(3).random(DAYS.size) < 0.2
    assert found(DAILY[~lost]).length.years == pytest.approx(32, abs=1)
    week_long = pd.Series(DAILY.to_numpy().repeat(7)[: DAYS.size], DAYS)
    assert found(week_long[~lost]).length.years == pytest.approx(40, abs=0.5)


def test_rows_that_may_not_be_a_series_are_pointed_out():
    rng = np.random.default_rng(4)
    assert codes(found(DAILY[rng.random(DAYS.size) < 0.3])) == ["sparse-record"]
    moments = DAYS[0] + pd.to_timedelta(np.sort(rng.uniform(0, DAYS.size, 5000)), "D")
    irregular = found(on(moments))
    assert codes(irregular) == ["irregular-times"]
    assert irregular.length.years == pytest.approx(40, abs=0.1)
    (finding,) = found(DAILY.mask(NINETIES, -999)).findings
    assert finding.severity == "warning" and "-999 looks like a code" in finding.message


def test_the_run_follows_the_dependence_and_not_the_season():
    rng = np.random.default_rng(5)

    def run(x):
        return found(pd.Series(x, DAYS)).run / np.timedelta64(1, "D")

    assert run(DAILY + 20 * SEASON) == run(DAILY + np.linspace(0, 1, DAYS.size)) == 2
    # The autocorrelations of these sum to 4 and to 49.
    assert 3 <= run(autoregression(0.8, DAYS.size, rng) + 3 * SEASON) <= 8
    assert 30 <= run(np.exp(autoregression(0.98, DAYS.size, rng))) <= 91
    volatility = np.exp(0.5 * autoregression(0.98, DAYS.size, rng))
    assert run(volatility * rng.normal(size=DAYS.size)) >= 20


@pytest.mark.parametrize("sign", [1, -1])
def test_the_run_of_an_hourly_record_follows_its_own_tail(sign):
    rng, hours = np.random.default_rng(0), pd.date_range("2000", periods=24 * 2000, freq="h")
    x = rng.uniform(-1, 1, (2000, 24))
    x[:, 0], x[:, 12] = 10 + autoregression(0.95, 2000, rng), -10 + rng.normal(size=2000)
    record = pd.Series(sign * x.ravel(), hours)
    assert found(record, sign=sign).run >= np.timedelta64(10, "D")
    assert found(record, sign=-sign).run == np.timedelta64(2, "D")


def test_a_record_too_short_for_its_dependence_warns():
    walk = np.cumsum(np.random.default_rng(6).normal(size=600))
    assert "peaks-dependent" in codes(found(walk, sample_rate=365))


def test_a_season_is_not_too_short_for_a_slow_river():
    flow = pd.Series(autoregression(0.995, DAYS.size, np.random.default_rng(8)), DAYS)
    assert codes(found(flow[SUMMER])) == ["part-of-year"]


def test_the_trend_test_is_least_squares_and_keeps_its_size():
    rng = np.random.default_rng(7)
    totals = rng.gamma(3, size=40)
    assert trend_test(totals, np.ones(40))[0] == pytest.approx(np.polyfit(range(40), totals, 1)[0])
    exposures = np.r_[np.full(20, 0.4), np.ones(20)]
    p = [trend_test(rng.poisson(5 * exposures), exposures)[1] for _ in range(2000)]
    assert 0.02 < np.mean(np.less(p, 0.05)) < 0.07


@pytest.mark.parametrize("phi", [-0.5, 0.6])
def test_the_trend_tests_error_is_widened_for_an_autoregression(phi):
    time = np.arange(60)
    totals = 10 + 0.01 * time + autoregression(phi, time.size, np.random.default_rng(0))
    line = stats.linregress(time, totals)
    residuals = totals - line.intercept - line.slope * time
    rho = max(residuals[1:] @ residuals[:-1] / (residuals @ residuals), 0)
    t = line.slope / (line.stderr * np.sqrt((1 + rho) / (1 - rho)))
    expected = line.slope, 2 * stats.t.sf(abs(t), time.size - 2)
    assert trend_test(totals, np.ones(time.size)) == pytest.approx(expected, rel=1e-9)


def test_a_drift_is_found_and_an_outage_is_not_one():
    (finding,) = on_drift(found(DAILY - np.linspace(0, 1.5, DAYS.size)).by_year)
    assert "less common" in finding.message and "covariates=" in finding.message
    stormy = DAILY + 4 * SEASON
    assert not on_drift(found(stormy.mask((DAYS.year < 2000) & DAYS.month.isin([12, 1]))).by_year)
