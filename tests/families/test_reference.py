"""Every case and fit that was computed with R evmix 2.12."""

import numpy as np
import pytest

import evtmix
from evtmix._data.empirical import Empirical
from evtmix._fitting.bulks.spline import PenalisedHistogram
from tests import naive
from tests.datasets import assert_matches_reference, load, reference
from tests.marks import wrong_model

PARAMETRIC, SMOOTHERS = reference("parametric"), reference("smoothers")


def each(entries):
    return pytest.mark.parametrize("case", entries, ids=lambda case: case["model"])


@each(PARAMETRIC["cases"])
def test_parametric_case(case):
    dist = getattr(evtmix, case["model"])(**case["params"])
    assert_matches_reference(dist.pdf(case["x"]), case["pdf"], case["rtol"])
    assert_matches_reference(dist.cdf(case["x"]), case["cdf"], case["rtol"])


def fit_options(case):
    options = {name: case.get(name) for name in ("thresholds", "tail_fraction")}
    if "lower_thresholds" in case:
        options["thresholds"] = case["lower_thresholds"], case["thresholds"]
    return {name: value for name, value in options.items() if value is not None}


@each(PARAMETRIC["fits"])
@wrong_model
def test_parametric_fit_reaches_the_floor(case):
    x = load(case["data"]) * case["scale"] + case["shift"]
    result = evtmix.fit(getattr(evtmix, case["model"]), x, **fit_options(case))
    assert result.loglik >= case["loglik"] - 1e-6
    assert result.loglik == pytest.approx(result.dist.logpdf(x).sum(), abs=1e-7)


@each(SMOOTHERS["cases"])
def test_smoother_case(case):
    family, data = getattr(evtmix, case["model"]), np.array(SMOOTHERS["samples"][case["sample"]])
    params, x = dict(case["params"]), case["x"]
    params.pop("xrange", None)
    if "weights" in params:
        held = evtmix.GammaMixture(*map(params.pop, ("weights", "shapes", "scales")))
    elif "knots" in params:
        held = evtmix.Spline(*map(params.pop, ("coefficients", "knots", "degree")))
    else:
        held = evtmix.Centres(data, **case["options"])
    dist = family(held, **params)
    assert_matches_reference(dist.pdf(x), case["pdf"], case["rtol"])
    cdf = case["cdf"]
    if cdf is None or None in cdf:  # evmix departs from the definition
        cdf = [naive.area(dist.pdf, np.linspace(0, max(end, 0), 5)) for end in x]
    assert_matches_reference(dist.cdf(x), cdf, case["rtol"])
    if not isinstance(held, evtmix.Centres):
        assert_matches_reference(dist.logpdf(data).sum(), case["loglik"], case["rtol"])
    elif case["loglik"] is not None:
        assert_matches_reference(family.loo_loglik(held, **params), case["loglik"], case["rtol"])
    else:
        width, nn = params["bandwidth"], held.nn
        curves = [naive.raw_curve([v], data[data != v], width, "simple", nn=nn) for v in data]
        assert np.min(curves) <= 0 and family.loo_loglik(held, **params) == -np.inf


@each(SMOOTHERS["fits"])
def test_smoother_fit(case):
    options = case["options"] | fit_options(case)
    options |= {
        name: case[name] for name in ("components", "xrange", "nseg", "degree") if name in case
    }
    if "penalty" in case:
        options["penalty"] = case.get("penalties", case["penalty"])
    result = evtmix.fit(
        getattr(evtmix, case["model"]), SMOOTHERS["samples"][case["sample"]], **options
    )
    if "penalty" in case:
        spline, expected = result.params["spline"], case["params"]
        np.testing.assert_allclose(spline.coefficients, expected["coefficients"], atol=1e-6)
        np.testing.assert_allclose(spline.knots, expected["knots"], atol=1e-12)
        assert result.loglik == pytest.approx(case["loglik"], abs=1e-5)
    else:
        assert result.loglik >= case["loglik"] - 1e-6


def test_spline_cross_validation_scores():
    (case,) = (case for case in SMOOTHERS["fits"] if "cv_scores" in case)
    x = np.sort(SMOOTHERS["samples"][case["sample"]])
    histogram = PenalisedHistogram(Empirical(x), np.array(case["params"]["knots"]), 3, 2)
    scores = [histogram.cross_validation(penalty) for penalty in case["penalties"]]
    np.testing.assert_allclose(scores, case["cv_scores"], rtol=1e-5)
