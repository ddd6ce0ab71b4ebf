import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import fit
from tests.catalogue import NAMED, shapes_of
from tests.marks import wrong_model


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
    with pytest.warns(evtmix.FitWarning, match="300 values tie at the maximum"):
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

    # A splice's default candidates leave out the true threshold, so here it is given.
    shapes = shapes_of(truth) if "phi" in truth.dist.shapes else {}
    result = fit(truth.dist, data, **{f"f{u}": v for u, v in shapes.items() if u.startswith("u")})
    assert result.loglik == pytest.approx(loglik(result.dist)) and result.n_observations == 800
    assert result.loglik >= loglik(truth)


@wrong_model
def test_censored_data_have_the_same_bounds_and_notes():
    rng = np.random.default_rng(0)
    x = np.append(-rng.lognormal(size=800), rng.exponential(size=200))
    exact = fit(evtmix.normgpd, x, fu=0, tail_fraction="free")
    (note,) = (note for note in exact.notes if "run off" in note)
    # The largest value lies in the tail, and one near the middle in the bulk.
    for row, tolerance in ((np.argmax(x), 1e-6), (np.argsort(x)[500], 0.05)):
        data = stats.CensoredData.right_censored(x, np.arange(1000) == row)
        result = fit(evtmix.normgpd, data, fu=0, tail_fraction="free")
        assert note in result.notes
        assert result.params["nmean"] == pytest.approx(exact.params["nmean"], rel=tolerance)


@pytest.mark.parametrize("share", [0.003, 0.3])
@pytest.mark.parametrize("fraction", ["bulk", "free"])
def test_the_best_candidate_wins_however_many_rows_cross_thresholds(share, fraction):
    rng = np.random.default_rng(0)
    x = NAMED["gng"].rvs(1000, random_state=rng)
    hidden = rng.random(1000) < share
    data = stats.CensoredData.right_censored(x - hidden * rng.exponential(size=1000), hidden)
    grids = [-1.6, -1.2, -0.8, -0.4], [0.4, 0.8, 1.2, 1.6]
    result = fit(evtmix.gng, data, thresholds=grids, tail_fraction=fraction)
    each = [
        fit(evtmix.gng, data, ful=low, fur=high, tail_fraction=fraction).loglik
        for low in grids[0]
        for high in grids[1]
    ]
    assert result.loglik == pytest.approx(max(each), abs=1e-6)


def test_a_continuous_splice_holds_a_free_fraction_at_the_samples_share():
    x, limit = NAMED["gammagpd"].rvs(500, random_state=0), np.tile([2.0, 50.0], 250)
    data = stats.CensoredData.right_censored(np.minimum(x, limit), x > limit)
    result = fit(evtmix.gammagpdcon, data, fu=3, tail_fraction="free")
    assert result.params["phiu"] == pytest.approx(stats.ecdf(data).sf.evaluate(3), rel=1e-6)


def test_gpd_matches_scipy():
    data, _ = capped(stats.genpareto.rvs(0.4, size=1000, random_state=0))
    xi, _, sigma = stats.genpareto.fit(data, floc=0)
    assert evtmix.gpd.fit(data, fu=0)[1:3] == pytest.approx((sigma, xi), abs=1e-3)


def test_a_free_fraction_counts_censored_exceedances():
    x = NAMED["gammagpd"].rvs(2000, random_state=0)
    result = fit(evtmix.gammagpd, capped(x)[0], fu=3, tail_fraction="free")
    assert result.params["phiu"] == pytest.approx(np.mean(x > 3), rel=1e-5)


@pytest.mark.parametrize("name", ["kden", "psden"])
def test_kernels_and_splines_with_no_tail_refuse(name):
    data, _ = capped(np.random.default_rng(0).lognormal(size=200))
    with pytest.raises(ValueError, match=r"6 values are censored.*parametric family"):
        NAMED[name].dist.fit(data)


def test_what_cannot_be_fitted_is_named():
    x = np.random.default_rng(0).lognormal(size=200)
    with pytest.raises(ValueError, match="200 values censored on one side but only 0 others"):
        evtmix.gammagpd.fit(stats.CensoredData(right=x))
    with pytest.raises(ValueError, match=r"45 values are censored.*beyond its thresholds"):
        evtmix.kdengpd.fit(stats.CensoredData.left_censored(np.maximum(x, 0.5), x < 0.5))
    with pytest.raises(ValueError, match="either side of the threshold"):
        evtmix.gpd.fit(stats.CensoredData.left_censored(np.maximum(x, 0.5), x < 0.5))
