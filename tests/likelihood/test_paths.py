"""The general likelihood against its definition, and each fast path against the general one."""

import functools

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix._bulks.gamma_mixture import FlatMixture
from evtmix._core.law import log_mass_between
from evtmix._data.observations import Observations
from evtmix._fitting.bulks.parametric import range_sums
from evtmix._fitting.request import Request
from evtmix._fitting.tail_candidates import TailCandidates
from evtmix._gpd.likelihood import tail_loglik
from evtmix._gpd.search import fit_tails
from evtmix._likelihood.gamma_mixture import Groups, derivatives_for, to_mixture, to_point
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.kernel import CrossValidation
from evtmix._likelihood.spliced import SplicedLikelihood
from evtmix._models.sides import UPPER
from evtmix._numerics.arrays import quiet
from evtmix._optimize.newton import differences
from tests import naive
from tests.catalogue import EVERY, NAMED, shapes_of
from tests.rows import mixed_rows, written_out


@pytest.mark.parametrize("name", EVERY)
@quiet
def test_the_general_likelihood_is_its_definition(name):
    dist = EVERY[name]
    model, params = dist.dist._model, shapes_of(dist)
    if model.object_name:
        params[model.object_name] = model.coerce(params[model.object_name])
    rows = mixed_rows(dist, 200, 0)
    found = Likelihood(model, Observations.from_rows(*rows).terms)(params)
    assert found == pytest.approx(written_out(dist, *rows), rel=1e-9)
    x = dist.rvs(50, random_state=0)
    plain = Likelihood(model, Observations(np.sort(x)).terms)(params)
    fractions = [None] * len(model.with_role("fraction"))
    assert -dist.dist.nnlf((*dist.args, *fractions, 0, 1), x) == pytest.approx(plain)


@pytest.mark.parametrize("name", ["dwm", "itmnormgpd", "itmweibullgpd", "itmgng"])
@quiet
def test_laws_that_share_work_in_a_batch_have_their_own_densities(name):
    dist, rng = EVERY[name], np.random.default_rng(0)
    x = np.sort(dist.rvs(150, random_state=rng))
    batch = {k: v * rng.choice([1, 1, 1.01], 40) for k, v in shapes_of(dist).items()}
    found = Likelihood(dist.dist._model, Observations(x).terms).terms(batch)
    for row in range(0, 40, 5):
        own = dist.dist.logpdf(x, **{k: v[row] for k, v in batch.items()})
        assert found[row] == pytest.approx(own, rel=1e-11, abs=1e-11)


@quiet
def test_an_interval_keeps_its_digits_in_either_far_tail():
    law = evtmix.normgpd._model.bulk.law(0.0, 1.0)
    found = log_mass_between(law, np.array([-60.5, 60.0]), np.array([-60.0, 60.5]))
    assert found == pytest.approx([stats.norm.logsf(60)] * 2, rel=1e-12)


@pytest.mark.parametrize("name", ["gng", "gngcon", "gtg", "weibullgpd", "logistic-lower"])
@pytest.mark.parametrize("phi", [None, 0.15])
@quiet
def test_the_spliced_path_equals_the_general_one(name, phi):
    dist, rng = EVERY[name], np.random.default_rng(1)
    model, terms = dist.dist._model, Observations.from_rows(*mixed_rows(dist, 300, 1)).terms
    params = {key: v * rng.uniform(0.7, 1.4, 40) for key, v in shapes_of(dist).items()}
    params |= {key: rng.uniform(-0.3, 1, 40) for key in params if key.startswith("xi")}
    params |= {side.phi: phi for side in model.sides}
    general = Likelihood(model, terms)(params)
    fast = SplicedLikelihood(model, terms, functools.partial(range_sums, model.bulk))(params)
    assert np.isfinite(general).sum() > 10
    np.testing.assert_allclose(fast, general, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("gng", "gngcon", "gammagpd", "mgammagpd", "psdengpdcon")),
        ("gtg", {"tail_fraction": "free"}),
        ("gng", {"method": "ddp"}),
    ],
)
@quiet
def test_a_fits_likelihood_is_the_general_one(name, options):
    family, x = NAMED[name].dist, np.sort(NAMED[name].rvs(500, random_state=0))
    result = evtmix.fit(family, x, **options)
    general = Likelihood(family._model, Observations(x).terms)(result.params)
    assert result.loglik == pytest.approx(general[0], abs=1e-7)


def test_gonzalez_scores_are_the_likelihood_of_their_model():
    x = np.random.default_rng(0).standard_t(4, 300)
    found = evtmix.select_threshold(x, method="gonzalez-a", thresholds=[1, 1.5], bandwidth=0.4)
    for u, score in zip(found.candidates, found.score, strict=True):
        model = evtmix.kdengpd(x, 0.4, *evtmix.gpd.fit(x, fu=u)[:3], np.mean(x > u))
        assert score == pytest.approx(model.logpdf(x).mean(), abs=1e-10)


@quiet
def test_the_kernel_paths_equal_the_likelihood_with_each_value_left_out():
    x = np.sort(np.random.default_rng(0).standard_t(4, 80))
    centres, tails = evtmix.Centres(x), {"ul": -1, "xil": 0.1, "ur": 1.2, "xir": 0.3, "phiur": 0.1}
    widths, expected = np.array([0.21, 0.4, 0.93]), []
    for width in widths:
        terms = naive.kernel("gaussian", (x[:, None] - x) / width)
        change = np.log((terms.sum(axis=1) - np.diag(terms)) / 79 / terms.mean(axis=1))
        whole = evtmix.gkgcon.logpdf(x, centres, width, **tails).sum()
        expected.append(whole + change[(x >= -1) & (x <= 1.2)].sum())
    assert evtmix.gkgcon.loo_loglik(centres, widths, **tails) == pytest.approx(expected, abs=1e-9)
    model = evtmix.gkgcon._model.bind(centres).for_many_draws(exact=False)
    interpolated = CrossValidation(centres).spliced(model)(tails | {"bandwidth": widths})
    # A sampler's weights are then right to 0.1%, far inside its own Monte Carlo error.
    assert interpolated == pytest.approx(expected, abs=1e-3)


@quiet
def test_the_gamma_mixtures_derivatives_are_those_of_the_general_likelihood():
    x, model = NAMED["mgamma"].rvs(200, random_state=0), FlatMixture(2)
    sample = Observations.from_rows(x, x, np.linspace(0.5, 2, 200))
    point, one = to_point(NAMED["mgamma"].args[0], 2.0)[None], np.zeros(1, np.intp)

    def general(points, rows):
        likelihood = Likelihood(model, sample.terms)
        return np.concatenate([likelihood(model.flatten(to_mixture(p, 2.0))) for p in points])

    fast = derivatives_for(Groups.single(sample.exact), (one, one + 200), 2.0, None)(point, one)
    slow = differences(general, point, one, np.full(point.shape, 1e-4))
    for found, expected in zip(fast, slow, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


def limited(xi, share):
    """Weighted GPD values, of which about `share` are censored at one of two limits."""
    rng = np.random.default_rng(0)
    x = stats.genpareto.rvs(xi, size=300, random_state=rng)
    limit = rng.choice(np.quantile(x, [1 - share, 1 - share / 2]), 300)
    rows = np.minimum(x, limit), np.where(x > limit, np.inf, x), rng.uniform(0.5, 2, 300)
    return Observations.from_rows(*rows)


@pytest.mark.parametrize("xi", [-0.9, -0.3, 0.0, 0.7])
@pytest.mark.parametrize("share", [0, 0.05, 0.6])
@pytest.mark.parametrize("fixed", [{}, {"xi": -1.0}, {"xi": 0.2}, {"sigma": 1.3}])
@quiet
def test_grimshaws_reduction_maximises_the_general_likelihood(xi, share, fixed):
    sample = limited(xi, share)
    likelihood, excesses = Likelihood(evtmix.gpd._model, sample.terms), sample.points.excesses(1, 0)
    (fit,) = fit_tails([excesses], **fixed)

    def loss(values):
        both = {"sigma": values[0], "xi": max(values[1], -1)} | fixed
        return min(-likelihood({"u": 0.0, "sigmau": both["sigma"], "xi": both["xi"]})[0], 1e9)

    assert fit.xi >= -1 and fit.loglik == pytest.approx(-loss(fit), abs=1e-8)
    assert fit.loglik == pytest.approx(tail_loglik(excesses, *fit[:2]), abs=1e-8)
    assert -optimize.minimize(loss, fit[:2], method="Nelder-Mead").fun <= fit.loglik + 1e-6


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("fixed", [{}, {"xi": -0.1}])
@quiet
def test_the_table_over_a_tied_scale_equals_the_fit_there(share, fixed):
    tail = TailCandidates(Request(limited(0.2, share), fixed), UPPER, np.array([0.0, 0.5]))
    for index in (0, 1):
        for sigma in tail.fits[index].sigma * np.array([0.97, 1, 1.2, 2, 30]):
            exact = tail.fit_at_scale(index, sigma).loglik
            assert tail.loglik_at_scale(index, sigma) == pytest.approx(exact, abs=1e-3, rel=1e-4)
