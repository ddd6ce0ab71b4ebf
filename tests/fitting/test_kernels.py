import numpy as np
import pytest

import evtmix
from evtmix import FitWarning, bckdengpd, fit, gkg, kden, kdengpd
from tests import naive
from tests.awkward import outcome
from tests.datasets import load
from tests.marks import wrong_model


@pytest.mark.parametrize("kernel", naive.KERNELS[:1] + naive.KERNELS[2:])
def test_the_bandwidth_is_the_best_on_a_dense_grid(kernel):
    result = fit(kden, np.random.default_rng(0).normal(size=300), kernel=kernel)
    grid = result.params["bandwidth"] * np.geomspace(0.2, 5, 150)
    assert kden.loo_loglik(result.params["centres"], grid).max() <= result.loglik + 1e-3


@pytest.mark.parametrize("bcmethod", naive.CORRECTIONS)
def test_each_correction_fits_at_a_maximum(bcmethod):
    x = 10 + 4 * np.random.default_rng(0).beta(1.2, 4, 400)
    options = {"xmax": 14} if bcmethod in naive.CORRECTIONS[-3:] else {}
    result = fit(bckdengpd, x, bcmethod=bcmethod, floc=10, tail_fraction="free", **options)
    assert result.dist.cdf(10) == 0 and result.params["centres"].bcmethod == bcmethod
    nearby = result.params | {"bandwidth": result.params["bandwidth"] * np.array([0.97, 1, 1.03])}
    loglik = bckdengpd.loo_loglik(**nearby)
    assert loglik[1] == pytest.approx(result.loglik) and loglik.argmax() == 1


@wrong_model
def test_tails_rescue_the_bandwidth_on_cauchy_data():
    """MacDonald et al. (2011), section 5."""
    shapes = []
    for seed in range(8):
        x = np.random.default_rng(seed).standard_cauchy(500)
        plain, spliced = fit(kden, x), fit(gkg, x)
        assert plain.params["bandwidth"] > 4 * spliced.params["bandwidth"]
        assert 0.1 < spliced.params["bandwidth"] < 1 and "gkg" in " ".join(plain.notes)
        shapes.append([spliced.params["xil"], spliced.params["xir"]])
    np.testing.assert_allclose(np.mean(shapes, axis=0), 1, atol=0.2)


def test_rounded_values():
    x = np.random.default_rng(0).normal(size=2000)
    exact, rounded = fit(kdengpd, x), fit(kdengpd, x.round(1))
    assert rounded.params["bandwidth"] == pytest.approx(exact.params["bandwidth"], rel=0.3)
    np.testing.assert_allclose(rounded.dist.pdf([0, 0.05]), exact.dist.pdf([0, 0.05]), rtol=0.05)
    coarse = fit(kden, (3 * x).round())
    assert coarse.params["bandwidth"] == pytest.approx(0.7) and "floor" in coarse.notes[-1]


def test_an_atom():
    x = np.append(np.zeros(800), np.random.default_rng(0).exponential(size=200))
    with pytest.warns(FitWarning, match="value 0 is an atom.*80%"):
        result = fit(kden, x)
    assert result.params["bandwidth"] > 0.01 and np.isfinite(result.loglik)
    assert "treated as atoms (0)" in " ".join(result.notes)


def test_a_boundary():
    dist = bckdengpd(*bckdengpd.fit(np.random.default_rng(0).pareto(1.5, 1000)))
    x = np.array([0, 0.1, 0.3])
    assert dist.cdf(0) == 0
    np.testing.assert_allclose(dist.pdf(x), 1.5 * (1 + x) ** -2.5, rtol=0.2)


def test_quantiles_are_exact():
    dist, p = gkg(*gkg.fit(load("spto87"))), np.linspace(1e-4, 1 - 1e-4, 2000)
    np.testing.assert_allclose(dist.cdf(dist.ppf(p)), p, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("family", "name", "options"),
    [
        (bckdengpd, "danish", {"floc": 1}),
        (gkg, "bmw", {}),
        (bckdengpd, "rain", {}),
        (kdengpd, "rain", {}),
    ],
)
def test_real_data_give_a_usable_fit(family, name, options):
    x = load(name)
    result = outcome(family, x, **options)
    assert result.dist.ppf(0.99) == pytest.approx(np.quantile(x, 0.99), rel=0.15)


def test_a_tail_cannot_be_fitted_to_an_atom():
    assert "no tail to fit" in str(outcome(gkg, load("rain")))


def test_a_lower_tail_mirrors_an_upper_one():
    x = np.random.default_rng(0).gumbel(size=500)
    upper, lower = fit(kdengpd, x), fit(evtmix.splice(kden, tails="lower"), -x)
    assert lower.loglik == pytest.approx(upper.loglik)
    assert lower.dist.ppf(0.001) == pytest.approx(-upper.dist.isf(0.001))
