"""The passes over many series, against lone fits and the general profile likelihood."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import evtmix
from evtmix import fit, fit_many, gpd, gpd_l
from evtmix._families.adapter import fitter_of
from evtmix._fitting.problem import prepare
from evtmix._gpd.region import TailRegions
from evtmix._inference.fit import Fit
from evtmix._inference.profile import ProfileLikelihood
from evtmix._inference.rates import RateError
from evtmix._inference.tail_profile import profile_intervals
from evtmix._numerics import gpd as formulas
from evtmix._numerics.arrays import quiet
from evtmix._risk.measures import Measure

pytestmark = pytest.mark.filterwarnings("ignore::evtmix.FitWarning")


def mixed(n=1500):
    """Columns that are smooth, bounded, rounded, mostly dry, short, capped, coded and empty."""
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=(n, 9))
    x[:, 1], x[:, 2] = rng.pareto(2, n), rng.beta(2, 2, n) * 8
    x[:, 3], x[:, 4] = x[:, 3].round(1), x[:, 4].round(1) * (rng.random(n) < 0.4)
    x[200:, 5], x[:, 6], x[:3, 7], x[:, 8] = np.nan, np.minimum(x[:, 6], 6), 9999, np.nan
    return x


def ends(found):
    return np.array([found.estimate, found.low, found.high])


def questions(sign):
    yield lambda r, f: r.return_level(f([50, 1e4]))
    yield lambda r, f: r.value_at_risk(f([0.98, 0.9999]), confidence=0.99)
    yield lambda r, f: r.expected_shortfall(f([0.999]), confidence=0.5)
    yield lambda r, f: r.return_period(f([sign * 5, sign * 12]))
    yield lambda r, f: r.exceedance_probability(f([sign * 9]))
    if sign > 0:
        yield lambda r, f: r.layer_loss(f([5, 9]), f([2, np.inf]))


@pytest.mark.parametrize(
    ("sign", "options"),
    [
        (1, {"fu": 3.5}),
        (-1, {"ful": -1.25, "floc": -1, "fscale": 2}),
        (1, {"method": "tail"}),
        (-1, {"method": "tail", "priors": {"xil": stats.t(4, 0.1, 0.05)}}),
        (1, {"method": "tail", "fu": 1.25, "fscale": 2, "fxi": 0.1}),
    ],
)
def test_a_batch_gives_each_lone_fit(sign, options):
    family, x, options = (
        gpd if sign > 0 else gpd_l,
        sign * mixed(),
        options | {"nan_policy": "omit"},
    )
    batch = fit_many(family, x, **options)
    lone = [fit(family, column, **options) for column in x.T[:-1]]
    warned = [any(found.severity == "warning" for found in own.findings) for own in lone]
    assert (~batch.ok).tolist() == [*warned, True]
    for name, values in batch.params.items():
        np.testing.assert_allclose(values[:-1], [own.params[name] for own in lone], atol=1e-8)
    for ask in questions(sign):
        found = ends(ask(batch, lambda v: np.reshape(v, (-1, 1))))
        assert np.isnan(found[..., -1]).all()
        for i, own in enumerate(lone[:6]):
            np.testing.assert_allclose(found[..., i], ends(ask(own, np.array)), rtol=1e-7)


def test_draws_do_not_depend_on_the_other_series_or_on_what_was_kept():
    x, options = mixed(2000)[:, :6], {"method": "tail", "nan_policy": "omit"}
    batch = fit_many(gpd, x, **options)
    expected = ends(batch.return_level(1e4))
    np.testing.assert_array_equal(
        ends(pickle.loads(pickle.dumps(batch)).return_level(1e4)), expected
    )
    np.testing.assert_array_equal(
        ends(fit_many(gpd, x[:, 4:1:-1], **options).return_level(1e4)), expected[:, 4:1:-1]
    )


@pytest.mark.parametrize("options", [{}, {"truncation": (-1.0, None), "thresholds": [1.0, 1.5]}])
def test_a_spliced_batch_keeps_no_draws_and_makes_the_same_again(options):
    x = np.random.default_rng(0).normal(size=(600, 2))
    x = x[(x > -1).all(axis=1)] if options else x
    batch = fit_many(evtmix.normgpd, x, method="tail", **options)
    assert len(pickle.dumps(batch)) < 2 * x.nbytes
    lone = fit(evtmix.normgpd, x[:, 1], method="tail", **options)
    np.testing.assert_allclose(ends(batch.return_level(1e3))[:, 1], ends(lone.return_level(1e3)))


def test_a_batch_holds_little_more_than_its_data():
    x = np.random.default_rng(0).gamma(2, size=(3650, 40))
    fit_many(gpd, x[:, :2], method="tail")
    tracemalloc.start()
    batch = fit_many(gpd, x, method="tail")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert batch.ok.any() and held < 1.5 * x.nbytes


@pytest.mark.parametrize(
    ("xi", "k", "size"),
    [(-0.3, 150, 3000), (0, 40, 400), (0.3, 25, 25), (0.8, 100, 105), (0.1, 3000, 6000)],
)
@quiet
def test_the_short_way_gives_the_general_profile(xi, k, size):
    y = stats.genpareto(xi).rvs(k, random_state=1)
    problem = prepare(fitter_of(gpd), np.append(y, -np.arange(1, size - k + 1)), (), {"fu": 0})
    short = Fit(gpd, problem, problem.solve()).uncertainty
    p, x = np.array([0.2, 1e-3]) * k / size, y.max() * np.array([0.3, 1.3])
    for kind, argument in {"quantile": p, "shortfall": p, "probability": x, "layer": x}.items():
        measure = Measure(kind, 1, argument, np.array([np.inf, 2.0]))
        found = profile_intervals([short.plain], measure, np.zeros(2, int), 0.95)
        general = replace(short, plain=None).interval(measure, 0.95)
        np.testing.assert_allclose(found, general, rtol=2e-3, atol=1e-12)


@pytest.mark.parametrize(
    ("xi", "k", "size"), [(0.1, 30, 30), (-0.2, 120, 120), (0.3, 40, 60), (0, 50, 2000)]
)
@quiet
def test_the_short_way_gives_the_general_profile_with_the_error_of_a_rate(xi, k, size, monkeypatch):
    y = stats.genpareto(xi).rvs(k, random_state=1)
    problem = prepare(fitter_of(gpd), np.append(y, -np.arange(1, size - k + 1)), (), {"fu": 0})
    short = Fit(gpd, problem, problem.solve()).uncertainty.map(RateError(size**-0.5), n_errors=1)
    p, x = np.array([0.3, 1e-3]) * k / size, y.max() * np.array([0.1, 1.1])
    measures = [Measure(kind, 1, v, 0 * v) for kind, v in (("quantile", p), ("probability", x))]
    general = [replace(short, plain=None).interval(measure, 0.95) for measure in measures]
    monkeypatch.delattr(ProfileLikelihood, "_ranges")
    found = [short.interval(measure, 0.95) for measure in measures]
    np.testing.assert_allclose(found, general, rtol=2e-3, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"fu": 4.5},
        {"ful": -1.75, "tail": "lower", "run": 2, "floc": -1, "fscale": 2},
        {"fu": 4.5, "method": "mle"},
        {"fu": 4.5, "method": "mle", "run": 0},
        {"run": 0},
    ],
    ids=str,
)
def test_intervals_with_the_error_of_a_rate_are_found_together(options, monkeypatch):
    sign = -1 if "tail" in options else 1
    x = sign * np.random.default_rng(0).gamma(2, size=(2000, 3)) * [1, 1.2, 0.9]
    options = options | {"sample_rate": 250}
    family = gpd if sign > 0 else gpd_l
    batch = fit_many(evtmix.fit_peaks, x, family=family, **options)
    lone = [evtmix.fit_peaks(column, family=family, **options) for column in x.T]
    asked = {"return_level": [5, 100], "return_period": [sign * 9]}
    for method, values in asked.items():
        expected = np.stack([ends(getattr(own, method)(values)) for own in lone], axis=-1)
        with monkeypatch.context() as patch:
            patch.delattr("evtmix._batch.answers._ask")
            found = ends(getattr(batch, method)(values, outer=True))
        np.testing.assert_allclose(found, expected, rtol=1e-8 * ("method" in options))
    # A period this short reaches the threshold at some rates, and is left to each series' fit.
    period = 1.05 / (batch.rate * batch.exceedance_fraction)
    np.testing.assert_allclose(
        ends(batch.return_level(period))[:, 0], ends(lone[0].return_level(period[0])), rtol=1e-7
    )


@quiet
def test_the_edge_of_a_region_has_the_deviance_of_its_radius():
    y, n = np.sort(stats.genpareto(0.2).rvs(60, random_state=0)), 900
    best = fit(gpd, y, fu=0).params

    def loglik(phi, sigma, xi):
        tail = formulas.logpdf(y[:, None], sigma, xi).sum(axis=0)
        return tail + special.xlogy(y.size, phi) + special.xlogy(n - y.size, 1 - phi)

    regions = TailRegions.of([y], np.array([n]), np.array([best["xi"] / best["sigmau"]]), 2.5)
    points = np.random.default_rng(0).normal(size=(3, 1, 50))
    edge = regions.tails(np.zeros(1, int), points / np.linalg.norm(points, axis=0))
    fall = loglik(y.size / n, best["sigmau"], best["xi"]) - loglik(*(v[0] for v in edge[2:]))
    np.testing.assert_allclose(np.sqrt(2 * fall), 2.5, atol=1e-5)


def test_a_region_that_reaches_the_least_shape_is_left_to_the_general_profile():
    x = stats.genpareto(-0.7).rvs((25, 4), random_state=0)
    found = ends(fit_many(gpd, x, fu=0).return_level(100))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found[:, 0], ends(fit(gpd, x[:, 0], fu=0).return_level(100)))


@pytest.mark.parametrize(("xi", "kind"), [(2.5, "quantile"), (1.6, "shortfall"), (-0.2, "layer")])
@quiet
def test_the_search_finds_the_extremes_of_a_dense_sample_of_the_edge(xi, kind):
    y = stats.genpareto(xi).ppf(np.arange(0.5, 30) / 30)
    best = fit(gpd, y, fu=0).params
    regions = TailRegions.of([y], np.array([300]), np.array([best["xi"] / best["sigmau"]]), 1.96)
    measure = Measure(kind, 1, np.array(1.5 * y[-1] if kind == "layer" else 1e-4), np.inf)
    points, only = np.random.default_rng(0).normal(size=(3, 1, 100_000)), np.zeros(1, int)
    dense = measure.of_tail(regions.tails(only, points / np.linalg.norm(points, axis=0)))
    low, high = regions.ranges(lambda tails, _: measure.of_tail(tails), only)[:, 0]
    assert regions.regular[0] and np.isfinite(low)
    assert low <= dense.min() * (1 + 1e-5) and high >= dense.max() * (1 - 1e-5)
    assert (low, high) == pytest.approx((dense.min(), dense.max()), rel=0.01)
