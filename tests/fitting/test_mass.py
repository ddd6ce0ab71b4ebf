"""A fit's mass is 1, however imprecise a borrowed cdf is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import evtmix
from evtmix import FitWarning, fit
from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._numerics.arrays import quiet
from tests import naive
from tests.catalogue import EVERY
from tests.marks import wrong_model

X = np.random.default_rng(1).lognormal(size=1000)


def normal_with(cdf):
    class Inexact(stats.rv_continuous):
        _pdf, _logpdf, _ppf = stats.norm._pdf, stats.norm._logpdf, stats.norm._ppf

        def _cdf(self, x):
            return cdf(x)

    return Inexact(name="inexact")


@quiet
def mass(dist, x):
    """The density's integral across the data, with the probability that the cdf puts beyond."""
    knots = dist.dist._setting(dist.args, dist.kwds).law.knots()
    # A density can change on any small scale beside a join, or beside 0.
    near = (
        knots[:: 1 + knots.size // 8, None]
        + np.ptp(x) * np.outer([-1, 1], 0.3 ** np.arange(25)).ravel()
    )
    edges = np.concatenate(
        [
            x,
            np.linspace(x.min(), x.max(), 200),
            knots,
            near.ravel(),
            np.geomspace(*np.abs(x).max() * np.array([1e-12, 1]), 100),
        ]
    )
    edges = np.unique(np.clip(edges, x.min(), x.max()))
    nodes, weights = naive.rule(edges, 6)
    return np.sum(dist.pdf(nodes) * weights) + dist.cdf(x.min()) + dist.sf(x.max())


def test_a_skew_normal_bulk_with_free_fractions():
    truth = EVERY["skewnorm-both"]
    x = truth.rvs(1500, random_state=3)
    result = fit(truth.dist, x, tail_fraction="free")
    assert 0 < result.loglik - truth.logpdf(x).sum() < 20  # ten shapes gain about 5
    assert mass(result.dist, x) == pytest.approx(1, abs=1e-6)


@pytest.mark.filterwarnings("ignore:xil is on its bound")  # as the data start at 0
@pytest.mark.parametrize("digits", [7, 10, 14])
@pytest.mark.parametrize("probed", [True, False])
def test_a_rounded_cdf_gains_no_likelihood(digits, probed, monkeypatch):
    if not probed:  # so that confirming the winner must do the work alone
        monkeypatch.setattr(ScipyBulk, "least_mass", 1e-300)
    family = evtmix.splice(normal_with(lambda x: special.ndtr(x).round(digits)), tails="both")
    result, exact = (fit(f, X, tail_fraction="free") for f in (family, evtmix.gng))
    assert mass(result.dist, X) == pytest.approx(1, abs=1e-5)
    assert exact.loglik - 3 < result.loglik < exact.loglik + 0.01


def test_nor_does_it_in_a_smooth_join_or_a_posterior():
    rounded = normal_with(lambda x: special.ndtr(x).round(10))
    result = fit(evtmix.cdfmix(rounded, rounded), X[:300])
    assert mass(result.dist, X[:300]) == pytest.approx(1, abs=1e-5)
    likelihood = fit(evtmix.splice(rounded), X, fu=1, tail_fraction="free")._fit.problem
    params = {"bloc": np.array([1.0, 7.3]), "bscale": 1, "u": 1, "sigmau": 1, "xi": 0, "phiu": 0.5}
    found = quiet(likelihood.fitter.sampling_likelihood)(likelihood.request, params)
    assert np.isfinite(quiet(found.loglik)(params)).tolist() == [True, False]


def test_a_cdf_that_is_wrong_everywhere_is_warned_of():
    with pytest.warns(FitWarning, match="integrates to"):
        fit(evtmix.splice(normal_with(lambda x: special.ndtr(0.9 * x))), np.log(X))


@wrong_model
def test_the_likelihood_of_a_bulk_that_runs_off_holds_no_penalty():
    x = -np.random.default_rng(0).lognormal(size=1000)
    result = fit(evtmix.normgpd, x, fu=-0.3, fxi=0, tail_fraction="free")
    assert stats.norm.logcdf(-0.3, result.params["nmean"], result.params["nsd"]) < -50
    assert result.loglik == pytest.approx(result.dist.logpdf(x).sum(), abs=1e-8)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("name", EVERY)
@settings(max_examples=2)
@given(
    seed=st.integers(0, 10**6),
    skewed=st.sampled_from([True, False]),
    free=st.sampled_from([True, False]),
)
def test_a_fit_integrates_to_one_and_has_a_continuous_cdf(name, seed, skewed, free):
    family, rng = EVERY[name].dist, np.random.default_rng(seed)
    x = rng.beta(0.8, 12, 200) if skewed else EVERY[name].rvs(200, random_state=rng)
    options = {"tail_fraction": "free"} if free and "phi" in family.shapes else {}
    if "ur" in family.shapes.split(", "):  # a coarser grid than the default, for speed
        options["thresholds"] = np.quantile(x, [[0.1, 0.35], [0.65, 0.9]])
    result = fit(family, x, **options)
    assert mass(result.dist, x) == pytest.approx(1, abs=1e-5)
    u = np.array([v for key, v in result.params.items() if key.startswith("u") or key == "cmu"])
    np.testing.assert_allclose(result.dist.cdf(u - 1e-12), result.dist.cdf(u + 1e-12), atol=1e-7)
