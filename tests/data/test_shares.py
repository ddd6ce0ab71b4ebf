"""The share of a sample beyond a threshold, under rounding, weights and truncation."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit
from evtmix._data.reading import read_observations
from evtmix._data.turnbull import binomial_size, empirical_distribution

WHOLE = stats.genpareto(0.1, scale=3).rvs(4000, random_state=0).round()
LOSSES = np.random.default_rng(2).lognormal(size=6000)
CLAIMS = LOSSES[LOSSES >= 1]
FEW_AT_RISK = "truncation leaves too few rows at risk"


def share_above(u, data, **options):
    found = empirical_distribution(read_observations(data, **options))
    return found.weight_beyond(1, u) / found.total


@pytest.mark.parametrize("method", ["mle", "tail"])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (0.1, 0), (0.3, 7.7), (1e6, -3e6)])
@pytest.mark.parametrize("u", [5.5, 5.5 + 5e-9, 5.5 - 5e-9, 5.75, 6])
def test_a_bin_counts_by_its_width_beyond_the_threshold(method, unit, origin, u):
    options = {"fu": origin + unit * u, "resolution": unit, "method": method}
    found = fit(evtmix.gpd, origin + unit * WHOLE, **options).exceedance_fraction
    assert found == pytest.approx(np.clip(WHOLE + 0.5 - round(u, 2), 0, 1).mean(), rel=1e-9)


def test_both_tails_of_a_kernel_splice_take_their_whole_bins():
    x = np.round(np.random.default_rng(0).standard_t(5, 2000), 1)
    params = fit(evtmix.gkg, x, ful=-1.05, fur=1.15, resolution=0.1, tail_fraction="free").params
    expected = np.mean(x < -1.05), np.mean(x > 1.15)
    assert (params["phiul"], params["phiur"]) == pytest.approx(expected, rel=1e-9)


def test_bins_that_overlap_each_count_by_their_own_width():
    found = fit(evtmix.gpd, CLAIMS, fu=4, resolution=0.5).exceedance_fraction
    assert found == pytest.approx(np.clip((CLAIMS + 0.25 - 4) / 0.5, 0, 1).mean(), rel=1e-3)


def test_a_deductible_inside_a_bin_does_not_count_that_bin_twice():
    rng = np.random.default_rng(0)
    x, low = rng.exponential(4, 100_000), rng.choice([0.0, 1.0, 2.0], 100_000)
    x, low = x[x >= low], low[x >= low]
    found = share_above(5.5, x.round(), truncation=(low, None), resolution=1)
    assert found == pytest.approx(np.exp(-5.5 / 4), rel=0.02)


@pytest.mark.parametrize("options", [{}, {"resolution": 1}])
def test_tied_rows_with_weights_give_one_answer_in_any_order(options):
    x, weights = (10 * LOSSES[:1500]).round(), np.random.default_rng(5).uniform(0.3, 3, 1500)
    answers = []
    for rows in (weights.argsort(), (-weights).argsort()):
        result = fit(evtmix.gpd, x[rows], method="tail", weights=weights[rows], **options)
        found = [result.value_at_risk(level) for level in (0.99, 0.9999)]
        answers.append([end for each in found for end in (each.low, each.estimate, each.high)])
    assert answers[0] == pytest.approx(answers[1], rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_truncation_gives_the_product_limit_and_greenwoods_variance(sign):
    # Half the rows are recorded only past the 99% point, where plain EM steps barely move.
    low = np.repeat([0.0, 4.6], 3000)
    x = low + np.random.default_rng(0).exponential(size=low.size)
    at_risk = np.array([np.sum((low <= value) & (value <= x)) for value in x[x <= 5]])
    expected = np.prod(1 - 1 / at_risk)
    sample = read_observations(sign * x, truncation=(sign * low, None)[::sign])
    found = empirical_distribution(sample)
    assert found.weight_beyond(sign, sign * 5) / found.total == pytest.approx(expected, rel=1e-9)
    size = (1 - expected) / expected / np.sum(1 / (at_risk * (at_risk - 1.0)))
    assert binomial_size(sample, sign, sign * 5, expected) == pytest.approx(size)
    assert binomial_size(sample, -sign, sign * 5, 1 - expected) == pytest.approx(size)


def test_truncation_on_both_sides_solves_efron_and_petrosians_equations():
    rng = np.random.default_rng(0)
    x, low = rng.normal(size=1500), rng.uniform(-6, 2, 1500)
    x, low = (column[(low < x) & (x < low + 4)] for column in (x, low))
    found = empirical_distribution(read_observations(x, truncation=(low, low + 4)))
    inside = (low[:, None] <= found.x) & (found.x <= low[:, None] + 4)
    assert found.weights * (1 / (inside @ found.weights) @ inside) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("stray", [0.3, 7.0])
@pytest.mark.parametrize("method", ["mle", "tail"])
@pytest.mark.parametrize("extra", ["none", "limit", "weights", "counts", "resolution"])
def test_one_low_deductible_cannot_ruin_a_fit_and_is_named(stray, method, extra):
    def period(x, low):
        data, options = x, {}
        if extra == "limit":
            data = stats.CensoredData.right_censored(np.minimum(x, 25), x > 25)
            low = np.append(low[x <= 25], low[x > 25])
        elif extra == "resolution":
            data, options = x.round(1), {"resolution": 0.1}
        elif extra != "none":
            options = {extra: np.where(low < 1, 1 if extra == "counts" else 20, 1 + (x > 2))}
        result = fit(evtmix.gpd, data, fu=4.05, truncation=(low, None), method=method, **options)
        return result.return_period(20).estimate

    without = period(CLAIMS, np.ones(CLAIMS.size))
    with pytest.warns(evtmix.FitWarning, match=f"{FEW_AT_RISK} between 0.25 and 1:"):
        found = period(np.append(CLAIMS, stray), np.append(np.ones(CLAIMS.size), 0.25))
    assert found == pytest.approx(without, rel=0.25)


def test_posteriors_and_batches_name_a_low_deductible_too():
    x, low = np.append(CLAIMS, 0.3), np.append(np.ones(CLAIMS.size), 0.25)
    with pytest.warns(evtmix.FitWarning, match=FEW_AT_RISK):
        posterior = evtmix.sample_posterior(evtmix.gpd, x, fu=4, truncation=(low, None), rng=0)
    with pytest.warns(evtmix.FitWarning, match=FEW_AT_RISK):
        batch = evtmix.fit_many(evtmix.gpd, x[:, None], fu=4, truncation=(low, None))
    without = fit(evtmix.gpd, CLAIMS, fu=4).return_period(20).estimate
    for found in (posterior, batch):
        assert found.return_period(20).estimate == pytest.approx(without, rel=0.25)


def test_batches_and_diagnostics_count_whole_bins():
    x, u = np.column_stack([WHOLE, WHOLE / 10]), np.array([5.5, 0.55])
    batch = evtmix.fit_many(evtmix.gpd, x, fu=u, resolution=[1, 0.1])
    above = WHOLE[WHOLE > 5.5]
    for i, step in enumerate([1, 0.1]):
        assert batch[i].exceedance_fraction == pytest.approx(above.size / WHOLE.size)
        found = evtmix.mean_residual_life(x[:, i], thresholds=u[[i]], resolution=step)
        assert found.counts == [above.size]
        assert found.estimate == pytest.approx(step * (above.mean() - 5.5))


def test_one_high_upper_end_is_named_in_the_datas_units():
    x, high = 10 - np.append(CLAIMS, 0.3), 10 - np.append(np.ones(CLAIMS.size), 0.25)
    assert 1 - share_above(6, x, truncation=(None, high)) == pytest.approx(
        0.9 * np.mean(CLAIMS > 4)
    )
    with pytest.warns(evtmix.FitWarning) as caught:
        fit(evtmix.gng, x, truncation=(None, high), floc=3, fscale=2, ful=1.5, fur=2.9)
    assert any(f"{FEW_AT_RISK} between 9 and 9.75" in str(each.message) for each in caught)


def test_a_gap_between_limits_and_deductibles_is_named_unless_the_tail_spans_it():
    low = np.repeat([0.0, 2.0], 1000)
    x = low + np.random.default_rng(0).exponential(size=low.size)
    capped = (low == 0) & (x > 1)
    data = stats.CensoredData.right_censored(np.where(capped, 1, x), capped)
    truncation = np.append(low[~capped], low[capped]), None
    with pytest.warns(evtmix.FitWarning, match=f"{FEW_AT_RISK} between 1 and 2: in places only 0"):
        fit(evtmix.gpd, data, fu=2.5, truncation=truncation)
    found = fit(evtmix.gpd, data, fu=0.3, truncation=truncation).return_period(4)
    assert found.low < np.exp(4) < found.high


@pytest.mark.parametrize("seed", range(5))
def test_deductibles_that_vary_smoothly_give_no_warning(seed):
    rng = np.random.default_rng(seed)
    x, low = rng.exponential(size=1500), rng.uniform(0, 2, 1500)
    result = fit(evtmix.gpd, x[x > low], fu=2, truncation=(low[x > low], None))
    assert result.exceedance_fraction == pytest.approx(np.exp(-2), rel=0.4)
