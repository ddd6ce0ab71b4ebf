"""Deductibles, limits and bins."""

import contextlib

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import evtmix
from evtmix import fit
from tests.catalogue import NAMED, shapes_of
from tests.datasets import load
from tests.rows import book, written_out

TRUTH = evtmix.lognormgpd(0, 0.8, 3, 2, 0.3)
X = TRUTH.rvs(1500, random_state=0)


def assert_at_the_maximum(result, rows):
    params = result.params | {name: None for name in result.params if name == "phiu"}

    def cost(values):
        dist = result.family(**params | dict(zip(result.se, values, strict=True)))
        return -np.nan_to_num(written_out(dist, *rows), nan=-np.inf)

    start = np.array([params[name] for name in result.se])
    assert result.loglik == pytest.approx(-cost(start), abs=1e-6)
    best = optimize.minimize(cost, 1.05 * start, method="Nelder-Mead")
    assert result.loglik == pytest.approx(-best.fun, abs=2e-3) and result.loglik > -best.fun - 1e-5


@pytest.mark.parametrize("family", [evtmix.lognormgpd, evtmix.gammagpdcon, evtmix.transweibull])
def test_deductibles_and_limits_reach_the_maximum(family):
    data, deductibles, rows = book(TRUTH, 800, 1)
    assert_at_the_maximum(fit(family, data, truncation=(deductibles, None)), rows)


@pytest.mark.parametrize("family", [evtmix.lognormgpd, evtmix.weibullgpd])
def test_wholly_binned_data_reach_the_maximum(family):
    edges = np.append(np.linspace(0, 12, 25), np.inf)
    counts = np.histogram(X, edges)[0]
    data = stats.CensoredData(right=[12], interval=np.column_stack([edges[:-2], edges[1:-1]]))
    result, seen = fit(family, data, counts=np.roll(counts, 1)), counts > 0
    assert_at_the_maximum(result, (edges[:-1][seen], edges[1:][seen], counts[seen], None))
    assert result.params["u"] in edges


def test_rounded_values_reach_the_maximum_with_their_bins_cut_at_0():
    x = np.round(2 * X) / 2
    result = fit(evtmix.lognormgpd, x, resolution=0.5)
    assert_at_the_maximum(result, (np.maximum(x - 0.25, 0), x + 0.25, 1, None))
    assert result.params["u"] % 0.5 == pytest.approx(0.25)


@pytest.mark.parametrize("method", ["mle", "tail"])
def test_a_book_gives_back_its_ground_up_quantiles(method):
    data, deductibles, _ = book(TRUTH, 20_000, 2)
    result = fit(evtmix.lognormgpd, data, truncation=(deductibles, None), method=method)
    levels = [0.1, 0.5, 0.9, 0.99]
    assert result.dist.ppf(levels) == pytest.approx(TRUTH.ppf(levels), rel=0.08)
    found = result.value_at_risk(0.99)
    assert found.low < TRUTH.isf(0.01 * TRUTH.sf(deductibles.min())) < found.high


@pytest.mark.parametrize("high", [np.inf, 15])
def test_risk_methods_condition_on_what_could_be_recorded(high):
    x = X[(X > 0.7) & (high > X)]
    result = fit(evtmix.lognormgpd, x, truncation=(0.7, high), fu=3, tail_fraction="free")
    dist = result.dist

    def beyond(t):
        return (dist.sf(np.clip(t, 0.7, high)) - dist.sf(high)) / (dist.sf(0.7) - dist.sf(high))

    assert beyond(result.value_at_risk(0.9).estimate) == pytest.approx(0.1)
    assert result.return_period(5, sample_rate=2).estimate == pytest.approx(0.5 / beyond(5))
    area = integrate.quad(beyond, 0, 20, points=[0.7, 3, 15])[0]
    assert result.layer_loss(0, 20).estimate == pytest.approx(area)
    # The tail alone has the same likelihood, and so the same answers.
    ours, alone = (
        r.expected_shortfall(0.99)
        for r in (result, fit(evtmix.gpd, x, truncation=(0.7, high), fu=3))
    )
    assert [alone.estimate, alone.low, alone.high] == pytest.approx(
        [ours.estimate, ours.low, ours.high], rel=5e-3
    )


@pytest.mark.parametrize("family", [evtmix.lognormgpd, evtmix.gammagpd, evtmix.weibullgpd])
def test_the_danish_losses_are_truncated_at_1(family):
    losses = load("danish")
    # A gamma's shape runs to 0, and takes nearly all the mass below 1. The layer does not mind.
    runs_off = pytest.warns(evtmix.FitWarning, match="outside the truncation")
    with runs_off if family is evtmix.gammagpd else contextlib.nullcontext():
        result = fit(family, losses, truncation=(1, None), method="tail")
    layer, paid = result.layer_loss(50, 50), np.clip(losses - 50, 0, 50)
    assert layer.low < paid.mean() < layer.high
    # Only seven losses reach the layer, so their mean has a standard error of half its size.
    assert layer.estimate == pytest.approx(paid.mean(), abs=paid.std() / np.sqrt(paid.size))
    likeliest = fit(evtmix.gpd, losses, fu=result.params["u"]).layer_loss(50, 50)
    assert layer.estimate == pytest.approx(likeliest.estimate, rel=0.1)


@pytest.mark.parametrize("family", [evtmix.kdengpd, evtmix.psdengpd])
def test_a_kernel_or_spline_takes_limits_beyond_its_threshold(family):
    capped = stats.CensoredData.right_censored(np.minimum(X, 8), X > 8)
    ours, alone = (fit(f, capped, fu=3).params for f in (family, evtmix.gpd))
    assert ours["xi"] == pytest.approx(alone["xi"], abs=1e-5)
    with pytest.raises(ValueError, match=r"truncation=.*floc="):
        fit(family, X, truncation=(X.min(), None))


@pytest.mark.parametrize(
    "ask",
    [
        lambda r: r.expected_shortfall(0.7, tail="lower"),
        lambda r: r.value_at_risk(0.9, tail="lower"),
        lambda r: r.layer_loss(-3),
    ],
)
def test_an_ensemble_does_not_take_a_censoring_limit_for_a_value(ask):
    x = np.random.default_rng(0).standard_t(4, 300)
    data = stats.CensoredData.left_censored(np.maximum(x, -1), x < -1)
    with pytest.raises(ValueError, match="censored"):
        ask(fit(evtmix.normgpd, data, method="tail"))


def test_a_detection_limit_is_not_taken_for_the_least_value_of_a_positive_family():
    x = np.random.default_rng(0).gamma(3, size=300)
    data = stats.CensoredData.left_censored(np.maximum(x, 1.5), x < 1.5)
    with pytest.raises(ValueError, match="censored"):
        fit(evtmix.gammagpd, data, method="tail").value_at_risk(0.9, tail="lower")


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("name", [name for name in NAMED if "kg" not in name and "den" not in name])
def test_every_parametric_family_takes_all_the_options_together(name):
    truth = NAMED[name]
    step = (truth.ppf(0.75) - truth.ppf(0.25)) / 20
    x = step * np.round(truth.rvs(500, random_state=0) / step)
    floor = np.quantile(x, 0.04, method="lower") + step / 2
    x, shapes = x[x > floor], shapes_of(truth)
    options = {
        "f" + key: value
        for key, value in shapes.items()
        if key in ("u", "ul", "ur") and name != "gpd"
    }
    options |= {"components": 2} if "components" in shapes else {}
    weights = 1.0 + np.arange(x.size) % 2
    result = fit(
        truth.dist, x, weights=weights, resolution=step, truncation=(floor, None), **options
    )
    rows = (
        x - step / 2,
        x + step / 2,
        weights * weights.sum() / (weights @ weights),
        np.tile([floor, np.inf], (x.size, 1)),
    )
    assert result.loglik == pytest.approx(written_out(result.dist, *rows), abs=1e-5)
    assert result.loglik > written_out(truth, *rows) - 1e-6


def test_a_tail_that_the_truncation_hides_is_refused_with_a_remedy_that_works():
    # Beyond the threshold the density falls as 1/x, which a GPD reaches only as its shape grows.
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(0, 0.5, 300), np.geomspace(1, 30, 600))
    x = -x[x > -2]
    with pytest.raises(ValueError, match=r"hides too much of the lower tail.*fxil="):
        fit(evtmix.gng, x, truncation=(-30, None), ful=-1, fur=0.3, tail_fraction="free")
    held = fit(evtmix.gng, x, truncation=(-30, None), ful=-1, fur=0.3, tail_fraction="free", fxil=2)
    assert np.isfinite(held.dist.ppf(0.001))
