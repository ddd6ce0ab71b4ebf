"""Mendes and Lopes' procedure, and L-moments."""

import numpy as np
import pytest
from scipy import stats

from evtmix import FitWarning, fit, gng, gpd, gtg
from tests.datasets import load
from tests.marks import wrong_model

X = np.sort(gng.rvs(0, 1, -2.05, 1, 0.5, 2.05, 1, 0.3, size=1350, random_state=0))


@pytest.mark.parametrize("criterion", ["loglik", "msd"])
def test_against_a_naive_search(criterion):
    centre = np.median(X), 1.4826 * stats.median_abs_deviation(X)
    lower, upper = np.array([-2.2, -2, -1.5, -1]), np.array([1, 1.5, 2, 2.2])
    dists = [
        gng(
            *centre,
            ul,
            *gpd.fit(-X, fu=-ul, method="lmoments")[1:3],
            *gpd.fit(X, fu=ur, method="lmoments")[:3],
        )
        for ul in lower
        for ur in upper
    ]
    losses = {
        "loglik": lambda d: -d.logpdf(X).sum(),
        "msd": lambda d: np.mean((d.cdf(X) - np.arange(1, 1351) / 1350) ** 2),
    }
    best = min(dists, key=losses[criterion])
    result = fit(gng, X, method="ddp", criterion=criterion, thresholds=(lower, upper))
    assert list(result.params.values())[:8] == pytest.approx(best.args)
    assert result.loglik == pytest.approx(best.logpdf(X).sum())


def test_default_thresholds_are_observations_and_follow_units():
    plain, scaled = fit(gng, X, method="ddp"), fit(gng, 5 + 1e4 * X, method="ddp")
    assert plain.params["ul"] in X and plain.params["ur"] in X
    assert scaled.dist.ppf(0.999) == pytest.approx(5 + 1e4 * plain.dist.ppf(0.999))


def test_degrees_of_freedom_are_searched_unless_held():
    held = [fit(gtg, X, method="ddp", fdf=df).loglik for df in (3, 8, 100)]
    assert fit(gtg, X, method="ddp").loglik >= max(held) > min(held)


@wrong_model
def test_the_surge_example():
    """The paper prints tail proportions of 0.0673 and 0.3990, and a lower shape of −0.439."""
    surge = load("surge")
    z = (surge - np.median(surge)) / stats.median_abs_deviation(surge)
    with pytest.warns(FitWarning, match="short of the most extreme"):
        printed = fit(gng, z, method="ddp", ful=-2.2184, fur=0.3678).params
    assert printed["phiul"] == pytest.approx(0.0673, abs=5e-5)
    # Step 3 of the procedure at a proportion of 6.5%, one distinct value further in.
    with pytest.warns(FitWarning, match="short of the most extreme"):
        result = fit(gng, z, method="ddp", ful=np.sort(z)[187], fur=0.3678)
    assert result.params["xil"] == pytest.approx(-0.439, abs=0.005) and result.loglik == -np.inf
    assert np.isfinite(fit(gng, z, method="ddp").loglik)
