"""The maximum, the minimum and the total of a period, as results with intervals."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import evtmix

SAVED = Path(__file__).parents[1] / "saved" / "v3" / "derived"
RNG = np.random.default_rng(0)
X, DAILY = RNG.lognormal(size=1500), RNG.gumbel(size=25 * 365)
RESULTS = {
    "autofit": lambda: evtmix.autofit(X),
    "likelihood": lambda: evtmix.fit(evtmix.lognormgpd, X, fu=3, fscale=2),
    "truncated": lambda: evtmix.fit(evtmix.lognormgpd, X[X > 1], truncation=(1, None), fu=4),
    "atom": lambda: evtmix.autofit(np.where(X < 0.5, 0, X)),
    "gpd": lambda: evtmix.fit(evtmix.gpd, X, fu=3),
    "bootstrap": lambda: evtmix.fit(evtmix.gpd, X, fu=3).bootstrap(41, rng=0),
    "scaled": lambda: evtmix.autofit(X).scaled(1, 3),
}


def parts(found):
    return np.array([found.estimate, found.low, found.high])


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


def test_a_maximum_follows_from_the_generating_function(result):
    p = np.array([0.1, 0.005])
    for frequency, single in (
        (200, -np.log1p(-p) / 200),
        (stats.nbinom(10, 0.05), ((1 - p) ** -0.1 - 1) / 19),
        (stats.binom(150, 1), 1 - (1 - p) ** (1 / 150)),
    ):
        found = result.maximum(frequency).return_level(1 / p)
        np.testing.assert_allclose(parts(found), parts(result.return_level(1 / single)), rtol=1e-4)
    chance = result.maximum(4, periods=50).exceedance_probability(40)
    expected = -np.expm1(-200 * parts(result.exceedance_probability(40)))
    np.testing.assert_allclose(parts(chance), expected, rtol=1e-3, atol=1e-12)


def test_a_total_has_the_mean_of_its_layer(result):
    total, expected = result.total(20, layer=(10, 15)), 20 * result.layer_loss(10, 15)
    found = total.layer_loss(0)
    assert found.estimate == pytest.approx(expected.estimate, rel=1e-4)
    np.testing.assert_allclose(parts(found - expected), 0, atol=1e-4 * expected.estimate)
    if hasattr(result, "dist"):
        assert total.dist.mean() == pytest.approx(expected.estimate, rel=1e-4)


def test_a_total_agrees_with_compound_and_with_each_draws_own():
    fitted = evtmix.fit(evtmix.lognormgpd, X[:400], fu=2)
    options = {"layer": (2, 5), "net": True}
    total = fitted.total(stats.nbinom(5, 0.2), **options)
    expected = evtmix.compound(fitted.dist, stats.nbinom(5, 0.2), **options).ppf([0.5, 0.995])
    np.testing.assert_allclose(total.value_at_risk([0.5, 0.995]).estimate, expected, rtol=1e-4)
    resamples = fitted.bootstrap(9, rng=0)
    found = resamples.total(20).value_at_risk(0.995, confidence=0.8)
    ends = resamples.interval(lambda d: evtmix.compound(d, 20).ppf(0.995), confidence=0.8)
    assert (found.low, found.high) == pytest.approx(ends, rel=2e-3)


def test_the_error_of_past_counts_widens_the_interval():
    result = evtmix.fit(evtmix.gpd, X, fu=3)
    known, seen = result.maximum(30), result.maximum(past_counts=[29, 31])
    narrow, wide = known.exceedance_probability(5), seen.exceedance_probability(5)
    assert wide.estimate == narrow.estimate and wide.low < narrow.low < narrow.high < wide.high
    # Half of a total's variance is then that of the mean of 60 counted claims.
    totals = (evtmix.autofit(X).total(**c) for c in ({"frequency": 30}, {"past_counts": [29, 31]}))
    narrow, wide = (np.ptp(np.log(parts(total.value_at_risk(0.5)))) for total in totals)
    assert wide == pytest.approx(np.hypot(narrow, 2 * 1.96 / 60**0.5), rel=0.1)


def test_a_minimum_is_the_mirror_of_a_maximum():
    lowest = evtmix.fit(evtmix.gpd_l, -X, ful=-3).minimum(100)
    highest = evtmix.fit(evtmix.gpd, X, fu=3).maximum(100)
    for ask in (lambda m: m.return_level(50), lambda m: m.expected_shortfall(0.99)):
        np.testing.assert_allclose(parts(-ask(lowest)), parts(ask(highest)), rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"fu": 4, "method": "mle"}])
def test_peaks_use_their_own_rate_and_its_error(options):
    peaks = evtmix.fit_peaks(DAILY, sample_rate=365, run=3, **options)
    for result in (peaks, peaks.scaled(1, 2), peaks.bootstrap(41, rng=0)):
        found = result.maximum(periods=50).return_level(10)
        expected = result.return_level(-50 / np.log(0.9))
        np.testing.assert_allclose(parts(found), parts(expected), rtol=1e-4)
        assert "10 blocks of 50 years" in repr(found)
        with pytest.raises(ValueError, match="says nothing of a minimum"):
            result.minimum()
        with pytest.warns(evtmix.FitWarning, match="counts peaks and not all"):
            result.maximum(365)
        with pytest.raises(ValueError, match="run=0"):
            result.total()


def test_a_list_of_events_has_a_yearly_total():
    days = np.sort(np.random.default_rng(1).uniform(0, 3652.5, X.size))
    claims = evtmix.fit_peaks(
        pd.Series(X, pd.Timestamp("2000") + pd.to_timedelta(days, "D")), run=0
    )
    assert claims.total().dist.mean() == pytest.approx(claims.rate * claims.dist.mean(), rel=1e-6)
    own, known = (claims.total(*rate).value_at_risk(0.5) for rate in ((), (claims.rate,)))
    assert own.high - own.low > 1.1 * (known.high - known.low)


def test_estimates_combine_with_those_of_the_parent():
    result = evtmix.autofit(X)
    gap = result.maximum(100).return_level(200) - result.return_level(-100 / np.log(0.995))
    np.testing.assert_allclose(parts(gap), 0, atol=1e-9)
    gross, ceded, net = (
        result.total(50, **cover).layer_loss(0)
        for cover in ({}, {"layer": (5, 10)}, {"layer": (5, 10), "net": True})
    )
    np.testing.assert_allclose(parts(gross - ceded - net), 0, atol=1e-6 * gross.estimate)


def test_what_cannot_be_answered_is_refused():
    tail = evtmix.fit(evtmix.gpd, X, fu=3)
    for call, words in (
        (tail.maximum, "Give either frequency"),
        (lambda: tail.minimum(10), "says nothing of a minimum"),
        (lambda: tail.total(10), "only one tail"),
        (lambda: tail.total(10, layer=(2, 5)), "only one tail"),
        (lambda: tail.total(10, layer=(4, 5), net=True), "only one tail"),
        (lambda: tail.maximum(10).value_at_risk(0.1), "describes only the"),
        (lambda: tail.maximum(10).expected_shortfall(0.5, tail="lower"), "describes only the"),
        (lambda: tail.maximum(100).return_level(100, sample_rate=100), "count time twice"),
        (lambda: evtmix.autofit(np.log(X)).total(10), "negative"),
        (lambda: evtmix.autofit(X).scaled(-1).total(10), "negative"),
        (lambda: evtmix.autofit(X).scaled([0, 1]).total(10), "a loc of 0"),
    ):
        with pytest.raises((ValueError, TypeError), match=words):
            call()
    assert "extreme-short-of-threshold" in [found.code for found in tail.maximum(10).findings]


def test_clustered_data_give_a_warning_that_names_fit_peaks():
    result = evtmix.fit(evtmix.gpd, np.repeat(X[:500], 3) + RNG.uniform(0, 0.01, 1500), fu=2)
    for clustered in (result, result.scaled(1, 2), result.bootstrap(5, block=9, rng=0)):
        with pytest.warns(evtmix.FitWarning, match="evtmix.fit_peaks"):
            yearly = clustered.maximum(365)
        assert pickle.loads(pickle.dumps(yearly)).findings[0].code == "period-of-clustered-data"


def test_derived_results_print_plot_and_pickle(result):
    for derived in (result.maximum(past_counts=[90, 140]), result.total(20, layer=(10, 15))):
        back = pickle.loads(pickle.dumps(derived))
        assert back.value_at_risk(0.99).high == derived.value_at_risk(0.99).high
        assert pickle.loads(pickle.dumps(derived.dist)).isf(0.01) == derived.dist.isf(0.01)
    yearly = result.maximum(200)
    assert "Poisson with mean 200" in yearly.summary() and len(yearly.to_frame()) == 5
    line = yearly.plot(Figure().subplots()).lines[0]
    np.testing.assert_allclose(line.get_ydata(), yearly.return_level(line.get_xdata()).estimate)


def saved_kinds():
    """Those that tests/saved/v3/derived holds."""
    tail = evtmix.fit(evtmix.gpd, X[:200].round(4), fu=1.5)
    days = pd.date_range("2024-03-30", periods=3, tz="Europe/London", name="day")
    return {
        "total": tail.scaled(0, 2).total(stats.nbinom(5, 0.2), layer=(4, np.inf)),
        "maximum": tail.bootstrap(39, rng=0).maximum(past_counts=[90, 140, 80, 99], periods=5),
        "scaled": tail.scaled(scale=pd.Series([1, np.nan, 3], days)),
    }


@pytest.mark.parametrize("name", ["total", "maximum", "scaled"])
def test_a_derived_result_is_saved_whole(name):
    made, stored = saved_kinds()[name], (SAVED / f"{name}.json").read_bytes()
    expected = made.value_at_risk(0.99).to_frame()
    back = evtmix.from_json(made.to_json())
    assert back.to_json() == made.to_json()
    pd.testing.assert_frame_equal(back.value_at_risk(0.99).to_frame(), expected, check_freq=False)
    np.testing.assert_allclose(
        evtmix.from_json(stored).value_at_risk(0.99).to_frame(), expected, 2e-3
    )


def test_a_frequency_with_no_name_cannot_be_saved():
    table = stats.rv_discrete(values=([100, 200], [0.5, 0.5]))
    with pytest.raises(ValueError, match="cannot be saved by name"):
        evtmix.fit(evtmix.gpd, X, fu=3).maximum(table).to_json()


def test_a_table_prints_infinite_levels_with_no_warning():
    result = evtmix.autofit(np.random.default_rng(0).lognormal(size=500))
    assert "inf" in result.minimum(0.5).summary()  # most periods are empty


@pytest.mark.parametrize("method", ["maximum", "minimum"])
def test_an_extreme_whose_draws_have_their_own_counts_has_a_summary(method):
    extreme = getattr(evtmix.autofit(X[:300], tails="both"), method)(past_counts=[90, 110, 95])
    assert "0.995" in extreme.summary()
    assert extreme.to_frame().loc[0.5].tolist() == pytest.approx(parts(extreme.value_at_risk(0.5)))


def test_many_members_that_cannot_answer_the_summarys_level_give_an_empty_table():
    few = evtmix.fit(evtmix.gpd, DAILY, fu=np.quantile(DAILY, 0.995)).scaled([0, 1])
    assert few.to_frame().empty and "2 values of loc" in few.summary()


def test_the_maximum_of_totals_that_are_always_zero_has_a_mean_of_zero():
    bounded = evtmix.fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, -0.4, size=500, random_state=0), fu=0)
    largest = bounded.total(2, layer=(100, np.inf)).maximum(40)
    assert parts(largest.layer_loss(0)).tolist() == [0, 0, 0]


def test_a_shortfall_that_takes_in_empty_periods_is_as_infinite_as_they_are():
    least = evtmix.autofit(X[:300]).minimum(0.001)
    assert parts(least.expected_shortfall(0.99)).tolist() == [np.inf] * 3


def test_a_batch_refuses_to_combine_estimates_from_different_past_counts():
    batch = evtmix.fit_many(evtmix.gpd, X.reshape(-1, 2), fu=2)
    first, doubled, other = (
        batch.maximum(past_counts=counts).return_level(100)
        for counts in ([90, 110, 130], [180, 220, 260], [100, 105, 125])
    )
    assert np.all((doubled - first).low > 0)
    with pytest.raises(ValueError, match="different past_counts"):
        other - first
