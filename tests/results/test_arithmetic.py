"""Estimates can be indexed and computed with, and keep intervals that are right."""

import copy
import dataclasses
import operator
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evtmix

X = np.random.default_rng(0).lognormal(size=2000)
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]


@pytest.fixture(scope="module")
def result():
    return evtmix.autofit(X)


@pytest.fixture(scope="module")
def levels(result):
    return result.value_at_risk([0.9, 0.99, 0.999])


def parts(found):
    return np.array([found.estimate, found.low, found.high])


def test_it_converts_to_its_point_estimate(levels):
    assert float(levels[1]) == levels.estimate[1]
    assert f"{levels[1]:.2f}" == f"{levels.estimate[1]:.2f}" and f"{levels}" == str(levels)
    assert f"{levels:.0f}" == "[" + " ".join(f"{v:.0f}" for v in levels.estimate) + "]"
    np.testing.assert_array_equal(np.asarray(levels), levels.estimate)
    np.asarray(levels)[0] = 0
    assert levels.estimate[0] > 0
    with pytest.raises(TypeError, match="3 elements"):
        float(levels)


@pytest.mark.parametrize("index", [1, -1, slice(1, None), [2, 0], np.array([True, False, True])])
def test_an_element_keeps_its_interval_and_its_argument(levels, index):
    np.testing.assert_array_equal(parts(levels[index]), parts(levels)[:, index])
    assert (
        levels[index].to_frame().index.tolist()
        == np.ravel([0.9, 0.99, 0.999])[index].ravel().tolist()
    )
    assert [float(one) for one in levels] == levels.estimate.tolist()


@pytest.mark.parametrize("operation", OPERATORS)
@pytest.mark.parametrize("number", [3, -2.5, np.float32(-2), np.array(4.0), np.array([[1], [-2]])])
def test_a_number_on_either_side_moves_both_ends(levels, operation, number):
    for apply in (lambda v: operation(v, number), lambda v: operation(number, v)):
        found, ends = apply(levels), np.sort([apply(levels.low), apply(levels.high)], axis=0)
        np.testing.assert_allclose(parts(found), [apply(levels.estimate), *ends], rtol=1e-15)


def test_other_containers_on_the_left_keep_the_interval(levels):
    for factors in ([1, 2, 3], pd.Series([1, 2, 3]), np.ma.masked_array([1, 2, 3])):
        np.testing.assert_allclose((factors * levels).high, levels.high * [1, 2, 3])
    hidden = np.ma.masked_array([1, 2, 3], [0, 1, 0]) * levels
    assert hidden.low.mask.tolist() == [False, True, False]
    total = np.zeros(3)
    with pytest.raises(TypeError, match="ufunc"):
        total += levels
    with pytest.raises(TypeError):
        levels * "2"


def test_dividing_by_an_interval_that_spans_zero_gives_infinite_ends(levels):
    near_zero = levels[1] - levels.estimate[1] * 0.999
    for found in (2 / near_zero, levels[2] / near_zero):
        assert (found.low, found.high) == (-np.inf, np.inf) and np.isfinite(found.estimate)
    from_zero = 2 / (levels[1] - levels.low[1])
    assert from_zero.high == np.inf and from_zero.low == 2 / (levels.high[1] - levels.low[1])
    with pytest.raises(ValueError, match="divided by 0"):
        levels / 0


def test_an_infinite_end_times_zero_is_zero():
    found = evtmix.fit(evtmix.gpd, X[:300] ** 2, fu=3).expected_shortfall(0.99)
    assert found.high == np.inf and parts(0 * found).tolist() == [0, 0, 0]
    assert (-found).low == -np.inf


@pytest.mark.parametrize("operation", OPERATORS)
def test_two_estimates_are_combined_draw_by_draw(operation):
    resamples = evtmix.fit(evtmix.gpd, X[:300], floc=-1, fscale=2).bootstrap(59, rng=0)
    found = operation(2 * resamples.value_at_risk(0.99) + 1, resamples.return_period(5))
    expected = resamples.interval(lambda d: operation(2 * d.ppf(0.99) + 1, 1 / d.sf(5)))
    assert (found.low, found.high) == pytest.approx(expected, rel=1e-9)


def test_an_estimate_less_itself_is_exactly_zero(levels):
    assert not parts(levels - levels).any() and np.all(parts(levels / levels) == 1)
    np.testing.assert_allclose(parts(sum(levels)), parts(levels[0] + levels[1] + levels[2]))


@pytest.mark.parametrize("weighted", [False, True])
def test_in_a_large_sample_draws_from_a_likelihood_agree_with_its_profile(weighted):
    x, weights = np.random.default_rng(1).lognormal(size=(2, 20_000))
    level = evtmix.fit(evtmix.gpd, x, fu=2, weights=weights if weighted else None).value_at_risk(
        0.999
    )
    drawn = 2 * level - level
    assert drawn.method == "draws from the likelihood"
    np.testing.assert_allclose(parts(drawn), parts(level), atol=0.06 * (level.high - level.low))


@pytest.mark.parametrize("make", [evtmix.autofit, lambda x: evtmix.fit(evtmix.kdengpd, x, fu=1.3)])
def test_quantiles_in_the_bulk_vary_apart_as_order_statistics_do(make):
    # The interquartile range of n normal values has a standard error of 1.573/√n (Cramér, 1946).
    x = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    quartiles = make(np.random.default_rng(0).permutation(x)).value_at_risk([0.25, 0.75])
    spread = quartiles[1] - quartiles[0]
    assert spread.high - spread.low == pytest.approx(2 * 1.96 * 1.573 / 4000**0.5, rel=0.1)


def test_a_sum_of_layers_has_the_interval_of_the_whole(result):
    whole, pieces = result.layer_loss(0, 8), result.layer_loss([0, 0.5, 2], [0.5, 1.5, 6])
    np.testing.assert_allclose(
        parts(sum(pieces)), parts(whole), atol=0.1 * (whole.high - whole.low)
    )
    chances = result.exceedance_probability(1) + result.exceedance_probability(1, tail="lower")
    np.testing.assert_allclose(parts(chances), 1)


def test_estimates_that_share_no_draws_are_refused(result, levels):
    for other in (evtmix.autofit(X[1:]), evtmix.fit(evtmix.gpd, X, fu=2)):
        with pytest.raises(ValueError, match="different fits"):
            levels - other.value_at_risk(0.99)
    with pytest.raises(ValueError, match="same confidence="):
        levels - result.value_at_risk(0.99, confidence=0.9)
    for rebuilt in (pickle.loads(pickle.dumps(levels)), dataclasses.replace(levels)):
        np.testing.assert_array_equal(parts(2 * rebuilt), 2 * parts(levels))
        with pytest.raises(ValueError, match="no longer knows its fit"):
            levels - rebuilt


def test_a_copy_a_reloaded_fit_and_its_ensemble_share_its_draws(result, levels):
    reloaded = evtmix.from_json(result.to_json())
    for same in (copy.deepcopy(levels), reloaded.value_at_risk([0.9, 0.99, 0.999])):
        assert not parts(levels - same).any()
    assert (levels[2] - result.ensemble.value_at_risk(0.999)).high == 0


@pytest.mark.parametrize("options", [{"fu": 2}, {"method": "tail"}])
def test_a_batch_combines_each_series_as_its_lone_fit_does(options):
    batch = evtmix.fit_many(evtmix.gpd, X.reshape(-1, 2), **options)
    far = batch.value_at_risk(0.999)
    found, lone = 3 * far / batch.return_level(100), batch[1]
    expected = 3 * lone.value_at_risk(0.999) / lone.return_level(100)
    np.testing.assert_allclose(parts(found[1]), parts(expected), rtol=1e-5)
    with pytest.raises(ValueError, match="different fits, series"):
        far[0] - far[1]


def test_a_batch_s_intervals_still_wait_after_a_change_of_units():
    level = evtmix.fit_many(evtmix.gpd, X.reshape(-1, 2), fu=2).return_level(1000)
    found = pickle.loads(pickle.dumps(doubled := -2 * level))
    assert "on first use" in repr(
        -2 * evtmix.fit_many(evtmix.gpd, X[:, None], fu=2).return_level(99)
    )
    np.testing.assert_array_equal([found.low, doubled.low], [-2 * level.high] * 2)


def test_tables_are_indexed_by_their_arguments(result, levels):
    table = levels.to_frame()
    assert list(table) == ["estimate", "low", "high"] and table.index.name == "level"
    assert table.loc[0.99, "high"] == levels.high[1]
    assert result.layer_loss([1, 2], 5).to_frame().index.tolist() == [(1, 5), (2, 5)]
    assert (levels[2] / levels[1]).to_frame().index.tolist() == [(0.999, 0.99)]
    batch = evtmix.fit_many(evtmix.gpd, pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"]), fu=2)
    assert batch.return_level(100).to_frame().index.tolist() == ["a", "b"]
    assert batch.to_frame().loc["b", "xi"] == batch.params["xi"][1]


def test_printed_periods_state_their_unit(result):
    assert "100 observations" in repr(result.return_level(100))
    assert "100 × 365 observations" in repr(result.return_level(100, sample_rate=365))
    assert "Return period in observations" in repr(result.return_period(20))
    assert "in units of 365 observations" in repr(result.return_period(20, sample_rate=365))


def test_the_errors_of_different_past_counts_are_not_taken_to_cancel(result):
    def level(counts):
        return result.maximum(past_counts=counts).scaled(0, 2).value_at_risk(0.9)

    one = level([20, 30, 44, 25])
    assert (level([40, 60, 88, 50]) / one).low > 1
    for first in (one, result.value_at_risk(0.9) + one):
        with pytest.raises(ValueError, match="different past_counts"):
            first / level([22, 31, 42, 24])


def test_none_is_no_number(levels):
    with pytest.raises(TypeError):
        levels * None


def test_an_undefined_combination_warns():
    bounded = evtmix.fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, -0.4, size=200, random_state=0), fu=0)
    never = bounded.exceedance_probability(100)
    with pytest.warns(evtmix.FitWarning, match="undefined"):
        ratio = never / never
    assert np.isnan(ratio.estimate) and ratio.findings[0].code == "undefined-arithmetic"


def test_an_unlimited_layer_above_a_lower_tail_of_all_the_values_is_empty():
    lower = evtmix.fit(evtmix.gpd_l, -evtmix.gpd.rvs(0, 1, 0.2, size=200, random_state=0), ful=0)
    assert parts(lower.layer_loss(1)).tolist() == [0, 0, 0]
