import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit
from tests.catalogue import NAMED


def capped(x):
    cap = np.quantile(x, 0.97)
    return stats.CensoredData.right_censored(np.minimum(x, cap), x > cap), cap


def test_capped_losses_recover_the_tail_when_declared():
    truth, shapes = evtmix.lognormgpdcon(0, 0.6, 1.3, 0.5), []
    for seed in range(6):
        x = truth.rvs(10_000, random_state=seed)
        data, cap = capped(x)
        shapes.append(fit(evtmix.lognormgpd, data).params["xi"])
    assert np.mean(shapes) == pytest.approx(0.5, abs=0.06)
    ignored = fit(evtmix.lognormgpd, np.minimum(x, cap), fu=1.3)
    assert ignored.params["xi"] < 0.2 and "CensoredData" in " ".join(ignored.notes)


@pytest.mark.parametrize(
    "name",
    [
        "normgpdcon",
        "gng",
        "gammagpd",
        "hpd",
        "dwm",
        "itmweibullgpd",
        "transnorm",
        "mgamma",
        "mgammagpd",
    ],
)
def test_every_kind_of_censoring_enters_the_likelihood(name):
    truth = NAMED[name]
    x = truth.rvs(800, random_state=0)
    a, b, c, d = np.quantile(x, [0.02, 0.5, 0.55, 0.98])
    left, between, right = x < a, (x > b) & (x < c), x > d
    exact = x[~(left | between | right)]
    data = stats.CensoredData(
        exact, left=[a] * left.sum(), right=[d] * right.sum(), interval=[[b, c]] * between.sum()
    )

    def loglik(dist):
        masses = [dist.cdf(a), dist.cdf(c) - dist.cdf(b), dist.sf(d)]
        return dist.logpdf(exact).sum() + np.log(masses) @ [left.sum(), between.sum(), right.sum()]

    result = fit(truth.dist, data)
    assert result.loglik == pytest.approx(loglik(result.dist)) and result.n_observations == 800
    assert result.loglik >= loglik(truth) - 0.5


def test_gpd_matches_scipy():
    data, _ = capped(stats.genpareto.rvs(0.4, size=1000, random_state=0))
    xi, _, sigma = stats.genpareto.fit(data, floc=0)
    assert evtmix.gpd.fit(data, fu=0)[1:3] == pytest.approx((sigma, xi), abs=1e-3)


def test_a_free_fraction_counts_censored_exceedances():
    x = NAMED["gammagpd"].rvs(2000, random_state=0)
    result = fit(evtmix.gammagpd, capped(x)[0], fu=3, tail_fraction="free")
    assert result.params["phiu"] == pytest.approx(np.mean(x > 3), rel=1e-5)


@pytest.mark.parametrize("name", ["kden", "gkg", "bckdengpd", "psden", "psdengpd"])
def test_kernels_and_splines_refuse(name):
    data, _ = capped(np.random.default_rng(0).lognormal(size=200))
    with pytest.raises(ValueError, match=r"6 values are censored.*parametric family"):
        NAMED[name].dist.fit(data)


def test_what_cannot_be_fitted_is_named():
    x = np.random.default_rng(0).lognormal(size=200)
    with pytest.raises(ValueError, match="200 censored values but 0 exact"):
        evtmix.gammagpd.fit(stats.CensoredData.interval_censored(x, x + 1))
    with pytest.raises(ValueError, match="either side of the threshold"):
        evtmix.gpd.fit(stats.CensoredData.left_censored(np.maximum(x, 0.5), x < 0.5))
