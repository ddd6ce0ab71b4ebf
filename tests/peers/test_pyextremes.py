"""Our families as the distribution of a pyextremes model."""

import copy

import numpy as np
import pandas as pd
import pytest
from pyextremes import EVA

import evtmix
from tests.datasets import load

# It warns of every distribution but the four that it chooses among.
pytestmark = pytest.mark.filterwarnings("ignore:.*distribution is not recommended:RuntimeWarning")

RAIN = pd.Series(load("rain"), pd.date_range("1914-01-01", periods=load("rain").size))
PERIODS = [10, 100]
HELD = {"fu": 30, "floc": 0, "fscale": 1}


def model(distribution, held, kind="MLE", threshold=30, **options):
    """A family is copied, because pyextremes sets the badvalue of the one that it is given."""
    analysis = EVA(RAIN)
    analysis.get_extremes("POT", threshold=threshold, r="24h")
    analysis.fit_model(kind, copy.copy(distribution), held, **options)
    return analysis


def test_gpd_gives_genparetos_return_values():
    ours, theirs = model(evtmix.gpd, HELD), model("genpareto", {"floc": 30})
    assert ours.loglikelihood >= theirs.loglikelihood - 1e-9
    assert pytest.approx(theirs.AIC) == ours.AIC
    assert ours.test_ks().pvalue == pytest.approx(theirs.test_ks().pvalue, rel=1e-2)
    np.testing.assert_allclose(
        ours.get_return_value(PERIODS)[0], theirs.get_return_value(PERIODS)[0], rtol=1e-3
    )


# Its resamples go through `fit`, and their ties make a few fail the check.
@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("n_samples", [40, 120])  # it starts processes for more than 50
def test_the_bootstrap_brackets_the_estimate(n_samples):
    analysis = model(evtmix.gpd, HELD)
    value, low, high = analysis.get_return_value(PERIODS, alpha=0.95, n_samples=n_samples)
    assert np.all((value / 2 < low) & (low < value) & (value < high) & (high < 3 * value))


def test_emcee_walks_as_it_does_with_genpareto():
    def summary(distribution, held):
        np.random.seed(0)  # noqa: NPY002, as pyextremes and emcee draw from the global state
        analysis = model(distribution, held, "Emcee", n_walkers=20, n_samples=500)
        return analysis.get_return_value(10, alpha=0.5, burn_in=100)

    assert summary(evtmix.gpd, HELD) == pytest.approx(summary("genpareto", {"floc": 30}), rel=0.03)


def test_emcee_meets_invalid_shapes_without_a_nan():
    distribution = model(evtmix.gpd, HELD).distribution
    assert distribution.log_probability((-1, 0.1)) == -np.inf


def test_a_spliced_family_takes_peaks_over_a_low_threshold():
    held = {"fu": 20, "floc": 10, "fscale": 1}
    analysis = model(evtmix.gammagpd, held, threshold=10)
    fitted = evtmix.fit(evtmix.gammagpd, analysis.extremes, **held)
    rate = analysis.extremes.size / ((RAIN.index[-1] - RAIN.index[0]).days / 365.2425)
    assert analysis.loglikelihood == pytest.approx(fitted.loglik)
    np.testing.assert_allclose(
        analysis.get_return_value(PERIODS)[0],
        evtmix.return_level(fitted.dist, PERIODS, rate=rate),
        rtol=1e-4,
    )


def test_the_badvalue_that_it_leaves_behind_changes_no_result(monkeypatch):
    def answers():
        result = evtmix.fit(evtmix.gpd, RAIN, fu=30)
        level = evtmix.expected_shortfall(result.dist, 0.99)
        return result.to_json(), result.summary(), level, result.bootstrap(40, rng=0).interval("xi")

    before = answers()
    monkeypatch.setattr(evtmix.gpd, "badvalue", -np.inf)
    assert answers() == before
