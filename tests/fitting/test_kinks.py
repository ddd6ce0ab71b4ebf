"""Searches end on a kink or a boundary, and not wherever rounding stalls them beside it."""

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import fit
from tests.datasets import load
from tests.marks import wrong_model

X = np.random.RandomState(5).standard_t(4, 240).round(5)


def best_gain(result, x, names):
    """What Nelder and Mead's method, which needs no smoothness, can add by moving `names`."""
    params = {key: value for key, value in result.params.items() if not key.startswith("phi")}

    def loss(values):
        moved = params | dict(zip(names, values, strict=True))
        return -np.nan_to_num(result.family.logpdf(x, **moved).sum(), nan=-1e9)

    start, options = [params[name] for name in names], {"xatol": 1e-9, "fatol": 1e-9, "maxfev": 400}
    return (
        -optimize.minimize(loss, start, method="Nelder-Mead", options=options).fun - result.loglik
    )


@pytest.mark.parametrize("family", [evtmix.transformed(stats.logistic), evtmix.transnorm])
@wrong_model
def test_a_transform_whose_threshold_meets_the_median(family):
    # A shift changes every rounding error, as another processor does, and nothing else.
    shifts = (0, 0.37, -1.9)
    results = [fit(family, X + shift) for shift in shifts]
    assert np.ptp([result.loglik for result in results]) < 1e-5
    assert np.ptp([r.dist.ppf(0.05) - s for r, s in zip(results, shifts, strict=True)]) < 1e-4
    assert "at its limit" in " ".join(results[0].notes)
    assert family is evtmix.transnorm or results[0].loglik > -436.58


@pytest.mark.parametrize(
    "family",
    [evtmix.splice(stats.laplace_asymmetric, tails="both"), evtmix.transformed(stats.laplace)],
)
def test_a_bulk_with_a_cusp_puts_it_on_an_observation(family):
    x = np.random.RandomState(1).standard_t(4, 240).round(5)
    result = fit(family, x)
    assert result.params["bloc"] in x and best_gain(result, x, list(result.se)) < 1e-7


@pytest.mark.filterwarnings("ignore:xil is on its bound")
@wrong_model
def test_a_tied_scale_that_ends_its_tail_at_the_extreme_value():
    x = load("danish")
    result, shifted = fit(evtmix.gngcon, x), fit(evtmix.gngcon, x - 0.99)
    assert result.params["xil"] == -1 and result.loglik == pytest.approx(shifted.loglik, abs=1e-5)
    assert best_gain(result, x, ["nmean", "nsd", "xir"]) < 1e-3
