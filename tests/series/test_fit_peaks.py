"""`fit_peaks` and its result."""

import copy
import datetime
import json
import pickle
import zoneinfo
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import evtmix
from evtmix._saving.strict_json import checksum
from tests.processes import autoregression, max_autoregression

DAYS = pd.date_range("1990", "2019-12-31", name="day")
SERIES = pd.Series(
    np.log(max_autoregression(0.6, DAYS.size, np.random.default_rng(0))), DAYS, name="height"
)
VALUES = SERIES.to_numpy()
SAVED = Path(__file__).parents[1] / "saved" / "v3" / "peaks"


def ends(estimate):
    return np.array([estimate.estimate, estimate.low, estimate.high])


def claims(size=400):
    rng = np.random.default_rng(1)
    return pd.Series(rng.lognormal(size=size), DAYS[rng.integers(3650, size=size)])


@pytest.fixture(scope="module")
def result():
    return evtmix.fit_peaks(SERIES)


@pytest.fixture(scope="module")
def classical():
    return evtmix.fit_peaks(SERIES, fu=4, run="5D", method="mle")


def test_the_levels_of_a_process_with_a_known_extremal_index(result):
    periods = np.array([1, 10, 100])
    level, truth = result.return_level(periods), np.log(0.4 * 365.2425 * periods)
    assert np.all((level.low < truth) & (truth < level.high))
    assert_allclose(result.return_period(level.estimate).estimate, periods, rtol=1e-6)
    assert isinstance(result, evtmix.FitResult) and result.check().ok
    assert result.rate * result.years == pytest.approx(result.peaks.size)
    assert "years" in str(level)
    pd.testing.assert_series_equal(result.peaks, SERIES[result.peaks.index], check_freq=False)


def test_it_is_the_tail_of_the_peaks_at_their_rate(result):
    plain = evtmix.fit(evtmix.gpd, result.peaks.to_numpy(), method="tail")
    expected = ends(plain.return_level([10, 100], sample_rate=result.rate))
    assert_allclose(ends(result.return_level([10, 100])), expected)
    assert_allclose(ends(result.ensemble.return_level([10, 100]))[1:], expected[1:])
    assert_allclose(ends(result.scaled(1, 2).return_level([10, 100])), 1 + 2 * expected)


def test_troughs_mirror_peaks(result):
    troughs = evtmix.fit_peaks(-SERIES, tail="lower")
    assert troughs.peaks.equals(-result.peaks)
    assert_allclose(ends(troughs.return_level(100)), -ends(result.return_level(100))[[0, 2, 1]])
    held = evtmix.fit_peaks(-SERIES, tail="lower", fu=-4, run=5, method="mle")
    assert_array_equal(held.peaks, evtmix.decluster(-SERIES, -4, run=5, tail="lower").peaks)
    assert held.params["ul"] == -4 and "troughs" in held.summary()


def test_the_form_of_the_record_changes_nothing(result):
    shuffled = pd.concat([SERIES, SERIES[:50], SERIES[:9] * np.nan]).sample(frac=1, random_state=0)
    before = shuffled.copy()
    assert evtmix.fit_peaks(shuffled) == result and shuffled.equals(before)
    expected = ends(result.return_level(100))
    for data, options in (
        (VALUES, {"times": DAYS.to_numpy()}),
        (VALUES.tolist(), {"times": DAYS.date.tolist()}),
        (VALUES, {"times": DAYS - DAYS[0]}),
        (pl.Series(VALUES), {"times": pl.Series(DAYS.to_numpy())}),
        (SERIES.to_xarray(), {}),
        (SERIES.tz_localize("Australia/Sydney"), {}),
        (np.ma.masked_array(VALUES), {"sample_rate": 365.2425}),
        (VALUES, {"years": result.years}),
        (VALUES, {"times": np.arange(DAYS.size) / 7, "years": result.years}),
    ):
        other = evtmix.fit_peaks(data, **options)
        assert_array_equal(other.peaks, result.peaks)
        assert_allclose(ends(other.return_level(100)), expected, rtol=1e-6)


@pytest.mark.parametrize("run", [None, 4, "5D"])
def test_with_a_threshold_the_peaks_are_declusters(run):
    found, clusters = evtmix.fit_peaks(SERIES, fu=4, run=run), evtmix.decluster(SERIES, 4, run=run)
    assert found.peaks.equals(SERIES.iloc[clusters.index]) and found.run == clusters.run


def test_the_interval_is_the_profile_of_the_poisson_gpd_likelihood(classical):
    y, years, period = classical.peaks.to_numpy() - 4, classical.years, 2

    def deviance(level):
        def cost(v):
            rate, xi = np.exp(v[0]), v[1]
            sigma = (level - 4) * xi / ((rate * period) ** xi - 1)
            return rate * years - y.size * v[0] - stats.genpareto.logpdf(y, xi, 0, sigma).sum()

        start, tight = [np.log(classical.rate), 0.05], {"fatol": 1e-6}
        return 2 * optimize.minimize(cost, start, method="Nelder-Mead", options=tight).fun

    best, low, high = map(deviance, ends(classical.return_level(period)))
    assert_allclose([low - best, high - best], stats.chi2.ppf(0.95, 1), rtol=0.01)


@pytest.mark.parametrize("method", ["tail", "mle"])
def test_the_period_of_the_threshold_has_the_counts_own_error(method):
    found = evtmix.fit_peaks(SERIES, fu=4, run=5, method=method)
    count = found.peaks.size
    exact = found.years / stats.gamma(count + 0.5).isf([0.025, 0.975])
    assert_allclose(ends(found.return_period(4 + 1e-9))[1:], exact, rtol=0.015)


def test_a_list_of_events_keeps_every_row():
    losses = claims()
    found = evtmix.fit_peaks(losses, run=0)
    assert losses.index.has_duplicates and found.peaks.size == losses.size and found.run == 0
    assert found.years == pytest.approx(np.ptp(losses.index).days / 365.2425)
    plain = evtmix.autofit(losses.to_numpy())
    assert_allclose(ends(found.value_at_risk(0.99)), ends(plain.value_at_risk(0.99)))
    ours, known = found.return_level(0.1), plain.return_level(0.1, sample_rate=found.rate)
    assert ours.estimate == pytest.approx(known.estimate)
    assert ours.low < known.low and ours.high > known.high
    assert evtmix.fit_peaks(losses.to_numpy(), run=0, years=8).rate == 50
    over = evtmix.fit_peaks(losses, run=0, fu=3, method="mle", years=8)
    assert over.return_period(3 + 1e-9).estimate == pytest.approx(8 / np.sum(losses > 3))


def test_a_run_that_is_too_short_fails_the_check_against_annual_maxima():
    rng = np.random.default_rng(2)
    slow = autoregression(0.99, 365 * 80, rng) + rng.normal(0, 0.2, 365 * 80)
    with pytest.warns(evtmix.FitWarning, match=r"annual maxima.*longer run") as caught:
        found = evtmix.fit_peaks(slow, sample_rate=365, run=1)
    assert "annual-maxima-disagree" in [each.message.code for each in caught]
    assert not found.check().ok and "FAILS" in found.summary()
    assert not pickle.loads(pickle.dumps(found.check())).ok
    assert evtmix.fit_peaks(slow, sample_rate=365).check().ok


def test_the_table_counts_years_that_keep_a_winter_whole():
    winter = 5 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365)
    record = (SERIES + winter)["1990-07":"2019-06"]
    found = evtmix.fit_peaks(record)
    table, maxima = found.to_frame(), record.resample("YS-JUL").max()
    assert table.observed.tolist() == [np.sum(maxima > level) for level in table.estimate]
    assert_allclose(table.expected, 29 * -np.expm1(-1 / table.index), rtol=0.01)
    assert_allclose(table.loc[100.0, "estimate":"high"], ends(found.return_level(100)))


def test_coarse_rounding_is_fitted_as_such():
    degrees = np.round(2 * SERIES)
    found = evtmix.fit_peaks(degrees)
    assert "rounded-values" in [finding.code for finding in found.findings]
    assert found == evtmix.fit_peaks(degrees, resolution=1) == evtmix.from_json(found.to_json())
    through_celsius = np.round(degrees / 1.8, 1) * 1.8
    assert_allclose(
        ends(evtmix.fit_peaks(through_celsius).return_level(10)),
        ends(found.return_level(10)),
        rtol=0.02,
    )
    resampled = found.bootstrap(40, rng=0).return_level(2, confidence=0.5)
    assert resampled.low < found.return_level(2).estimate < resampled.high


def test_a_drift_warns():
    with pytest.warns(evtmix.FitWarning, match=r"drift.*more common.*covariates="):
        evtmix.fit_peaks(SERIES + np.linspace(0, 2, DAYS.size))


def test_the_bootstrap_resamples_whole_years(classical):
    resamples = classical.bootstrap(300, rng=0)
    period = resamples.return_period(4 + 1e-9, confidence=0.6827)
    counts = classical.peaks.groupby(classical.peaks.index.year).size()
    error = counts.reindex(range(1990, 2020), fill_value=0).std() / np.sqrt(30)
    assert (1 / period.low - 1 / period.high) / 2 == pytest.approx(error, rel=0.3)
    level = resamples.return_level(10)
    assert level.estimate == pytest.approx(classical.return_level(10).estimate, rel=0.02)
    assert "whole years" in resamples.summary() and resamples.rate == classical.rate
    assert resamples.findings[-1].code == "resamples-within-record"
    for again in (evtmix.from_json(resamples.to_json()), pickle.loads(pickle.dumps(resamples))):
        assert_array_equal(ends(again.return_level(10)), ends(level))
        assert again.summary() == resamples.summary()


def on_calendar(calendar, days):
    time = xr.date_range("1850-03-01", periods=20 * days, calendar=calendar, use_cftime=True)
    return xr.DataArray(VALUES[: time.size], {"t": time}, ["t"], "tas")


SHORT, OSLO = SERIES[:3000], zoneinfo.ZoneInfo("Europe/Oslo")
RECORDS = {
    "zone": lambda: evtmix.fit_peaks(SHORT.tz_localize(OSLO).mask(SHORT.index.year == 1993)),
    "offset": lambda: evtmix.fit_peaks(SHORT.tz_localize("+05:30"), fu=3, run="2D", method="mle"),
    "dateutil": lambda: evtmix.fit_peaks(SHORT.tz_localize("dateutil/Europe/Oslo")[::-1]),
    "periods": lambda: evtmix.fit_peaks(SERIES.resample("MS").max().to_period("M")),
    "calendar": lambda: evtmix.fit_peaks(on_calendar("360_day", 360)),
    "troughs": lambda: evtmix.fit_peaks(-VALUES[:3000], sample_rate=365, tail="lower"),
    "numbers": lambda: evtmix.fit_peaks(VALUES[:999], times=np.arange(999) / 3, years=3, run=1.5),
    "events": lambda: evtmix.fit_peaks(claims(100), run=0),
}


@pytest.mark.parametrize("name", RECORDS)
def test_a_result_is_saved_whole(name):
    found = RECORDS[name]()
    for again in (evtmix.from_json(found.to_json()), pickle.loads(pickle.dumps(found))):
        assert again == found and hash(again) == hash(found) and again.run == found.run
        assert again.to_json() == found.to_json() and again.findings == found.findings
        assert str(again.peaks) == str(found.peaks) and type(again.peaks) is type(found.peaks)
        assert_array_equal(ends(again.return_level(50)), ends(found.return_level(50)))


def test_dates_come_out_as_they_went_in():
    for name in ("zone", "dateutil"):
        index = RECORDS[name]().peaks.index
        assert str(index.tz) == "Europe/Oslo" and not index.hour.any()
    assert RECORDS["offset"]().peaks.index[0].utcoffset() == datetime.timedelta(hours=5.5)
    assert RECORDS["periods"]().peaks.index.freqstr == "M"
    for calendar, days in (("360_day", 360), ("noleap", 365)):
        record = on_calendar(calendar, days)
        found = evtmix.fit_peaks(record)
        assert found.years == pytest.approx(20)
        xr.testing.assert_identical(found.peaks, record.sel(t=found.peak_times))


def test_the_ensemble_is_saved_in_years(result):
    ensemble = result.ensemble
    for again in (evtmix.from_json(ensemble.to_json()), copy.deepcopy(ensemble)):
        assert_array_equal(ends(again.return_level(50)), ends(ensemble.return_level(50)))


def test_what_version_3_saved_still_opens():
    answers = json.loads((SAVED / "answers.json").read_text())
    pickled = pickle.loads((SAVED / "results.pickle").read_bytes())
    for name, (level, first_peak) in answers.items():
        for found in (evtmix.from_json((SAVED / f"{name}.json").read_text()), pickled[name]):
            assert_allclose(ends(found.return_level(50)), level, rtol=1e-5)
            assert first_peak is None or str(found.peak_times[0]) == first_peak


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved["places"].__setitem__(0, 10**6),
        lambda saved: saved["places"].__setitem__(0, saved["places"][0] + 1),
        lambda saved: saved["times"].update(repeats=[10**12]),
        lambda saved: saved["times"].update(type="object"),
        lambda saved: saved["rate"].update(years=3),
        lambda saved: saved["calendar"].update(container="os"),
    ],
)
def test_a_damaged_record_is_refused(classical, damage):
    saved = json.loads(classical.to_json())
    del saved["checksum"]
    damage(saved["peaks"])
    with pytest.raises(ValueError, match="damaged"):
        evtmix.from_json(json.dumps(saved | {"checksum": checksum(saved)}))


def test_the_plot_shows_the_peaks_and_the_levels_in_years(result):
    above, below = result.plot()
    drawn = {line.get_label(): line.get_data() for line in (*above.lines, *below.lines)}
    assert_array_equal(drawn["Peaks"][0], result.peak_times)
    assert_allclose(drawn["Model"][1], result.return_level(drawn["Model"][0]).estimate)
    assert "years" in below.get_xlabel() and above.get_ylabel() == "height"
    assert "years" in result.ensemble.plot(pyplot.subplots()[1]).get_xlabel()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (VALUES, {}, "no dates.*sample_rate="),
        (VALUES, {"sample_rate": 0}, "sample_rate=0 is invalid"),
        (VALUES, {"sample_rate": 365, "run": "3D"}, "no dates to measure it by"),
        (VALUES, {"times": np.arange(VALUES.size)}, "plain numbers.*years="),
        (SERIES, {"sample_rate": 365}, "have their own times"),
        (SERIES, {"years": -1}, "years=-1 is invalid"),
        (SERIES, {"run": -1}, "run=-1 is invalid"),
        (pd.concat([SERIES, SERIES[5:7] + 1]), {}, "different values at the same time.*run=0"),
        (SERIES[:40], {}, "too few peaks.*longer record"),
        (SERIES, {"fu": 5.7, "run": 3}, "too few peaks.*threshold.*method='mle'"),
        (SERIES * 0, {}, "never change"),
        (SERIES * np.nan, {}, "all its values are missing"),
        (SERIES.mask(SERIES > 5), {"nan_policy": "raise"}, "missing values"),
        (SERIES, {"method": "mle"}, "needs a threshold.*fu="),
        (SERIES, {"weights": np.ones(DAYS.size)}, "takes no weights="),
        (SERIES, {"family": evtmix.gpd, "tail": "lower"}, "no lower tail"),
        (SERIES, {"family": evtmix.normgpd, "fu": 4}, "no bulk to fit"),
        (VALUES[:50], {"run": 0, "times": DAYS[[0] * 50]}, "same date.*years="),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        evtmix.fit_peaks(data, **options)


def test_questions_that_peaks_cannot_answer(result, classical):
    averaged = evtmix.fit_peaks(SERIES, fu=4, run=5)
    for subject in (classical, classical.bootstrap(5, rng=0), averaged, averaged.ensemble):
        with pytest.raises(ValueError, match="describes only"):
            subject.return_period(3.9)
    for subject in (result, result.ensemble, result.scaled(0, 2)):
        for name in ("sample_rate", "extremal_index"):
            with pytest.raises(ValueError, match="count time twice"):
                subject.return_level(100, **{name: 1})
        with pytest.raises(ValueError, match="say nothing about its lower tail"):
            subject.return_level(100, tail="lower")
    with pytest.raises(ValueError, match=r"too short.*more than one peak"):
        result.return_level(0.001)
    with pytest.raises(ValueError, match="whole years"):
        result.bootstrap(block=10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wrong_sign_in_another_season_is_named(sign):
    season = 20 * np.cos(2 * np.pi * np.arange(DAYS.size) / 365.25)
    lows = sign * pd.Series(50 - season + np.random.default_rng(2).normal(0, 5, DAYS.size), DAYS)
    tail = "lower" if sign > 0 else "upper"
    evtmix.fit_peaks(lows, tail=tail)
    lows["2001-07-18"] = -sign * 40.5
    with pytest.warns(evtmix.FitWarning, match="40.5 at 2001-07-18") as caught:
        evtmix.fit_peaks(lows, tail=tail)
    assert [each.message.code for each in caught] == ["peak-out-of-season"]


@pytest.mark.parametrize(("fu", "edge"), [(5, 5.5), (5.2, 5.5), (4.7, 4.5)])
def test_a_threshold_off_the_edge_of_a_bin_is_told_the_edge(fu, edge):
    rounded = np.random.default_rng(3).exponential(size=20_000).round()
    options = {"sample_rate": 365, "run": 1, "resolution": 1, "method": "mle"}
    with pytest.warns(evtmix.FitWarning) as caught:
        off = evtmix.fit_peaks(rounded, fu=fu, **options)
    assert any(f"Give fu={edge}," in str(each.message) for each in caught)
    assert_array_equal(evtmix.fit_peaks(rounded, fu=edge, **options).peaks, off.peaks)


def test_a_question_short_of_the_threshold_is_not_sent_to_autofit(classical):
    with pytest.raises(ValueError, match="leave fu= out"):
        classical.return_period(0)


@pytest.mark.filterwarnings("ignore:.*covariates=:evtmix.FitWarning")
def test_a_trend_is_not_taken_for_clusters():
    days = np.arange(60 * 365)
    for seed in range(4):
        values = np.random.default_rng(seed).normal(size=days.size) + days / days.size
        assert evtmix.fit_peaks(values, sample_rate=365).run <= 3
