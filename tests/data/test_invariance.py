"""A quick selection of the checks that benchmarks/invariance.py makes for every family."""

import itertools

import numpy as np
import pytest

import evtmix
from evtmix._data.empirical import Empirical
from tests.invariance import (
    OPTIONS,
    RECORDINGS,
    SUBJECTS,
    Outcome,
    consistency,
    invariance,
    pairs,
    seed_for,
)

PASSED = Outcome([], refused=False)
# These take every option, so they share the pairs out between them.
GENERAL = ("gpd", "normgpd, tail", "gpd, tail", "normgpd", "parameter_stability")


def words(value):
    return value if isinstance(value, str) else "+".join(value) or "plain"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *zip(itertools.cycle(GENERAL), pairs(OPTIONS)),
        ("autofit, one tail", ("rounded", "weighted")),
        ("autofit, two tails", ("rounded", "held")),
        ("autofit, two tails", ("censored", "tied")),
        ("gng", ("rounded", "weighted")),
        ("gng, tail", ("weighted",)),
        ("gng, ddp", ("counted",)),
        ("kdengpd", ("rounded", "weighted")),
        ("lognormgpdcon", ("truncated", "censored")),
        ("transweibull", ("weighted", "censored")),
        ("gpd, eqd", ("rounded", "counted")),
        ("gpd, lmoments", ("tied",)),
        ("mean_residual_life", ("rounded", "truncated")),
        ("pickands", ("counted",)),
    ],
    ids=words,
)
def test_the_presentation_of_the_data_does_not_change_the_answer(name, options):
    assert invariance(name, options, seed_for(name, options)) == PASSED


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *itertools.product(["gpd", "gpd, tail", "lognormgpd, tail"], pairs(RECORDINGS)),
        *itertools.product(["normgpdcon"], itertools.combinations(RECORDINGS, 2)),
        *itertools.product(["autofit, one tail"], pairs(("rounded", "weighted", "censored"))),
    ],
    ids=words,
)
def test_a_large_sample_gives_the_true_quantiles_however_it_was_recorded(name, options):
    assert consistency(name, options, seed_for(name, options)) == PASSED


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("method", ["mle", "tail"])
@pytest.mark.parametrize("options", [{}, {"resolution": 0.1}])
def test_a_grid_gives_the_same_answers_in_any_chunks(method, options):
    grid = np.random.default_rng(0).gamma(2, np.arange(1, 6), (600, 5)).round(1)
    grid[:, 2], u = np.nan, 3 * np.arange(1, 6) + 0.05

    def answers(cells):
        batch = evtmix.fit_many(evtmix.gpd, grid[:, cells], fu=u[cells], method=method, **options)
        found = batch.value_at_risk(0.995)
        return np.array([found.low, found.estimate, found.high])

    whole = answers([0, 1, 2, 3, 4])
    assert np.isfinite(whole).all(axis=0).tolist() == [True, True, False, True, True]
    np.testing.assert_allclose(np.hstack([answers([0, 1]), answers([2]), answers([3, 4])]), whole)


def test_the_checks_notice_a_lost_bin(monkeypatch):
    def without_a_bin(request, sign, u):
        data = request.empirical
        return data.weight_beyond(sign, u + request.sample.resolution) / data.total

    monkeypatch.setattr("evtmix._fitting.base.Request.share_beyond", without_a_bin)
    assert "negation" in invariance("normgpd, tail", ("rounded",), 0).faults[0]
    assert consistency("gpd", ("rounded",), 0).faults


def test_fractional_weights_give_mirrored_data_mirrored_thresholds_and_quantiles():
    rng = np.random.default_rng(0)
    x, weights, p = np.sort(rng.normal(size=200)), rng.uniform(0.2, 2, 200), rng.random(20)
    data, mirrored = Empirical(x, weights), Empirical(-x[::-1], weights[::-1])
    assert mirrored.quantile(1 - p) == pytest.approx(-data.quantile(p))
    for weight in range(10, 30):
        (u,) = mirrored.thresholds_leaving(-1, np.array([weight]))
        assert weight <= weights[x > -u].sum() < weight + weights[x > -u][0]
        assert data.thresholds_leaving(1, np.array([weight])) == pytest.approx(-u)


def test_a_smooth_join_of_rounded_values_may_have_a_piece_under_ten_bins_wide():
    truth = SUBJECTS["itmgng"].truth
    x = (4 * truth.rvs(20_000, random_state=0)).round() / 4  # seven bins between its thresholds
    result = evtmix.fit(evtmix.itmgng, x, resolution=0.25)
    assert result.loglik >= np.log(truth.cdf(x + 0.125) - truth.cdf(x - 0.125)).sum()


def test_an_estimate_on_a_constraint_has_no_standard_errors_and_a_whole_interval():
    x, highs = np.random.default_rng(6).gamma(2, size=400), []
    for unit in (1, 44):
        result = evtmix.fit(evtmix.itmweibullgpd, unit * x)
        assert result.params["epsilon"] == pytest.approx(result.params["u"], rel=1e-4)
        assert np.isnan(list(result.se.values())).all()
        highs.append(result.value_at_risk(0.999).high / unit)
    # The region around a corner is explored with random points, so its ends are rough.
    assert highs[0] == pytest.approx(highs[1], rel=0.1)
