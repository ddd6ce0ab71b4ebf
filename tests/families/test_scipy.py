"""Our families in scipy's own tools, and under pickle and copy."""

import copy
import functools
import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import qmc, sampling

import evtmix
from evtmix import gng, gpd, normgpd
from tests.catalogue import EVERY

SHAPES = (0, 1, 1.2, 0.8, 0.2, 0.15)
TRUTH = normgpd(*SHAPES)
X = TRUTH.rvs(400, random_state=0)


def test_kstest_and_probplot():
    assert stats.kstest(X, normgpd.cdf, args=SHAPES).pvalue > 0.01
    assert stats.probplot(X, SHAPES, dist=normgpd)[1][2] > 0.99


@pytest.mark.parametrize("method", ["mle", "mse"])
def test_stats_fit(method):
    bounds = {"nmean": (-1, 1), "nsd": (0.5, 2), "u": (1.2, 1.2), "sigmau": (0.8, 0.8)}
    bounds |= {"xi": (0.2, 0.2), "phiu": (0.15, 0.15)}
    optimizer = functools.partial(optimize.differential_evolution, seed=0)
    found = stats.fit(normgpd, X, bounds, method=method, optimizer=optimizer).params
    ours = normgpd.fit(X, fu=1.2, fphiu=0.15)
    assert found[:2] == pytest.approx(ours[:2], abs=0.03)


# About 0.3% of the simulated samples rightly give a warning.
@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_goodness_of_fit_refits_each_sample():
    known = {"loc": 0, "scale": 1}
    result = stats.goodness_of_fit(
        normgpd, X, known_params=known, n_mc_samples=19, statistic="cvm", random_state=0
    )
    assert tuple(result.fit_result.params) == normgpd.fit(X)
    assert np.unique(result.null_distribution).size == 19


@pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="new in SciPy 1.15")
@pytest.mark.parametrize("name", ["gpd", "gngcon", "dwm", "kdengpd"])
def test_make_distribution(name):
    truth = EVERY[name]
    family, args = truth.dist, truth.args
    if name == "kdengpd":
        family, args = family.bind(args[0]), args[1:]
    shapes = dict(zip(family.shapes.split(", "), (*args, 0.1, 0.1), strict=False))
    new, old = stats.make_distribution(family)(**shapes), family(**shapes)
    np.testing.assert_allclose(new.icdf([0.1, 0.99]), old.ppf([0.1, 0.99]))
    np.testing.assert_allclose([new.pdf(1.5), new.ccdf(9.0)], [old.pdf(1.5), old.sf(9.0)])
    np.testing.assert_allclose([new.mean(), new.variance(), new.skewness()], old.stats("mvs"))
    assert new.entropy() == pytest.approx(old.entropy())
    assert new.sample(5, rng=np.random.default_rng(0)).shape == (5,)


def test_sampling_and_qmc_tools():
    dist = evtmix.normgpdcon(0, 1, 1.2, -0.1)
    inverse = sampling.NumericalInversePolynomial(dist, center=0.0, u_resolution=1e-8)
    np.testing.assert_allclose(
        dist.cdf(inverse.ppf([0.01, 0.5, 0.99])), [0.01, 0.5, 0.99], atol=1e-7
    )
    hermite = sampling.NumericalInverseHermite(dist, u_resolution=1e-7)
    assert hermite.qrvs(1024, qmc_engine=qmc.Halton(1, scramble=False)).std() == pytest.approx(
        dist.std(), rel=0.05
    )
    points = qmc.Sobol(1, scramble=False).random(4096) + 0.5 / 4096
    assert dist.ppf(points).mean() == pytest.approx(dist.mean(), abs=1e-3)


@pytest.mark.parametrize("name", EVERY)
def test_pickle_and_copy(name):
    dist = EVERY[name]
    assert isinstance(dist.dist, stats.rv_continuous)
    assert isinstance(dist, stats.distributions.rv_frozen)
    for clone in (lambda v: pickle.loads(pickle.dumps(v)), copy.deepcopy, copy.copy):
        assert clone(dist).ppf(0.7) == clone(dist.dist).ppf(0.7, *dist.args) == dist.ppf(0.7)


def test_a_frozen_distribution_has_its_own_random_state():
    dist = normgpd(*SHAPES)
    dist.random_state = 3
    twins = pickle.loads(pickle.dumps(dist)), copy.deepcopy(dist)
    expected = TRUTH.rvs(3, random_state=3).tolist()
    assert [d.rvs(3).tolist() for d in (dist, *twins)] == [expected] * 3
    assert normgpd.random_state is not dist.random_state


def test_draws_come_from_numpys_global_state_by_default():
    np.random.seed(3)  # noqa: NPY002
    assert TRUTH.rvs(3).tolist() == TRUTH.rvs(3, random_state=3).tolist()


def test_arguments_follow_scipy():
    assert normgpd.cdf(3, 0, 1, 1.2, 0.8, 0.2, None, 1, 2) == normgpd.cdf(1, *SHAPES[:5])
    np.testing.assert_equal(TRUTH.cdf([-np.inf, np.nan, np.inf]), [0, np.nan, 1])
    np.testing.assert_equal(TRUTH.ppf([-0.1, np.nan, 1.1]), np.nan)
    assert isinstance(TRUTH.pdf(1), float) and isinstance(TRUTH.rvs(random_state=0), float)
    assert TRUTH.pdf([]).shape == TRUTH.rvs(0, random_state=0).shape == (0,)
    assert (gpd(1, 2, -0.5).a, gpd(1, 2, -0.5).b) == (1, 5)
    assert normgpd.nnlf((*SHAPES, 0, 1), X) == -TRUTH.logpdf(X).sum()
    for call, message in (
        (lambda: normgpd(0, 1), "Missing shapes: u, sigmau, xi"),
        (lambda: normgpd(*SHAPES, nmean=0), "twice"),
        (lambda: normgpd(*SHAPES, shape=0), "unknown"),
        (lambda: gpd.rvs(0, -1, 0), "Domain error"),
        (lambda: gpd.rvs(0, [1, 2], 0, size=1), "size"),
        (lambda: gpd.moment(1.5, 0, 1, 0), "whole number"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()


@pytest.mark.parametrize(
    "dist",
    [
        gng(0, 1, 1, 1, 0, -1, 1, 0),
        gng(0, 1, -1, 1, 0, 1, 1, 0, 0.6, 0.5),
        evtmix.betagpd(2, 2, 1.1, 1, 0, 0.1),
        evtmix.gammagpd(2, 1, -1, 1, 0),
        evtmix.hpd(0, 1, -1.1),
        evtmix.itmweibullgpd(2, 1, 1.5, 1, 1, 0),
        evtmix.itmgng(0, 1, 1.1, -1, 1, 0, 1, 1, 0),
        evtmix.transnorm(0, 1, -0.5, 1),
        evtmix.cdfmix(stats.norm, stats.expon)(0, 1, 2, 1, 1, 0.1),
        evtmix.bckden(evtmix.Centres([1, 2], bcmethod="beta2", xmax=4), 1.0),
    ],
    ids=repr,
)
def test_shapes_that_do_not_suit_one_another_give_nan(dist):
    assert np.isnan([dist.pdf(1), dist.cdf(1), dist.ppf(0.5), dist.mean()]).all()


def test_builders_name_their_shapes_and_refuse_the_wrong_things():
    class Odd(stats.rv_continuous):
        def _pdf(self, x, xi, u):
            return stats.gamma.pdf(x, xi, scale=u)

    assert evtmix.splice(Odd(a=0)).shapes == "bxi, bu, bloc, bscale, u, sigmau, xi, phiu"
    assert evtmix.transformed(stats.gennorm).shapes == "bbeta, bloc, bscale, u, beta"
    assert evtmix.splice(stats.t, tails="both").shapes == evtmix.gtg.shapes
    for call in (
        lambda: evtmix.splice(stats.norm(0, 1)),
        lambda: evtmix.splice(stats.poisson),
        lambda: evtmix.transformed(evtmix.kden),
    ):
        with pytest.raises(TypeError, match="continuous scipy family"):
            call()
    with pytest.raises(ValueError, match="Use 2 or more"):
        evtmix.cdfmix(stats.norm)
    with pytest.raises(ValueError, match="'both'"):
        evtmix.splice(stats.norm, tails="left")
