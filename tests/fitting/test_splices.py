import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import FitWarning, fit, gng, gpd, normgpd
from tests.catalogue import EVERY, NAMED
from tests.datasets import load
from tests.marks import wrong_model

UPPER = np.arange(2, 21) / 10


@pytest.mark.parametrize(
    ("u", "xi", "se", "digit"),
    [
        (0.4, 0.063, 0.024, 1e-3),
        (1.0, 0.041, 0.043, 1e-3),
        (1.3, 0.029, 0.053, 1e-3),
        (1.5, 0.077, 0.070, 1e-3),
        (1.8, 0.098, 0.102, 1e-3),
        (2.6, -0.27, 0.21, 1e-2),
        (2.7, -0.30, 0.23, 1e-2),
    ],
)
def test_hu_and_scarrott_table_1(u, xi, se, digit):
    result = fit(gpd, load("spto87"), fu=u)
    assert (result.params["xi"], result.se["xi"]) == pytest.approx((xi, se), abs=digit / 2)


@pytest.mark.parametrize(
    ("family", "options", "loglik", "count", "tail"),
    [
        (normgpd, {"thresholds": UPPER}, -8208.56, 5, (0.2, 0.020, 0.018)),
        (normgpd, {"thresholds": UPPER, "tail_fraction": "free"}, -8053.55, 6, (0.2, 0.020, 0.018)),
        (gng, {"thresholds": (-UPPER, UPPER)}, -8030.58, 8, (0.4, 0.063, 0.024)),
    ],
)
def test_hu_and_scarrott_table_2(family, options, loglik, count, tail):
    result, side = fit(family, load("spto87"), **options), "r" * (family is gng)
    assert result.loglik == pytest.approx(loglik, abs=0.005)
    assert result.aic == 2 * count - 2 * result.loglik
    found = result.params["u" + side], result.params["xi" + side], result.se["xi" + side]
    assert found == pytest.approx(tail, abs=5e-4)


@pytest.mark.parametrize(
    "name", ["gngcon", "gtg", "weibullgpdcon", "betagpd", "skewnorm-both", "gamma-upper"]
)
@pytest.mark.parametrize("fraction", ["bulk", "free"])
def test_a_general_optimiser_cannot_improve_a_fit(name, fraction):
    x = EVERY[name].rvs(1500, random_state=3)
    result = fit(EVERY[name].dist, x, tail_fraction=fraction)
    free = [shape for shape in result.se if not shape.startswith("phi")]
    params = {
        k: v for k, v in result.params.items() if fraction == "free" or not k.startswith("phi")
    }

    def loss(values):
        return -np.nan_to_num(
            result.family.logpdf(x, **params | dict(zip(free, values, strict=True))).sum(), nan=-1e9
        )

    best = optimize.minimize(
        loss, [params[shape] for shape in free], method="Nelder-Mead", options={"maxfev": 250}
    )
    assert -best.fun <= result.loglik + 1e-4


def test_default_candidates_lie_between_values_in_geometric_steps():
    x = np.random.default_rng(0).normal(size=10_000)
    for family, first in ((normgpd, 5000), (evtmix.kdengpd, 2500)):
        u = fit(family, x).profile.candidates
        assert not np.isin(u, x).any()
        assert (x > u[:, None]).sum(axis=1).tolist() == np.round(
            np.geomspace(first, 100, 25)
        ).tolist()


def test_candidates_with_too_few_exceedances_are_skipped():
    profile = fit(normgpd, load("spto87"), thresholds=[50, 1, 0.5]).profile
    assert profile.candidates.tolist() == [0.5, 1, 50]
    assert np.isnan(profile.loglik).tolist() == [False, False, True]


def test_refine_frees_the_threshold():
    truth = normgpd(0, 1, 1.2, 3, 0.1)
    x = truth.rvs(4000, random_state=0)
    coarse = fit(normgpd, x)
    for result in (
        fit(normgpd, x, refine=True),
        fit(normgpd, x, thresholds=[1.0], refine=True),
        fit(normgpd, x, 0, 1, 1.0, refine=True),
    ):
        assert result.loglik > coarse.loglik and result.n_params == 5
        assert result.params["u"] == pytest.approx(1.2, abs=0.02)
    assert fit(gng, x, ful=-1, refine=True).params["ul"] == -1


@wrong_model
def test_tail_fractions():
    x = load("spto87")
    result = fit(gng, x, ful=-1, fur=1, tail_fraction=("bulk", "free"))
    params, share = result.params, np.mean(x > 1)
    assert params["phiur"] == share
    assert params["phiul"] == pytest.approx(stats.norm.cdf(-1, params["nmean"], params["nsd"]))
    assert fit(normgpd, x, fu=1, fphiu=0.2).params["phiu"] == 0.2
    free = fit(normgpd, x, fu=1, tail_fraction="free")
    assert free.se["phiu"] == pytest.approx(np.sqrt(share * (1 - share) / x.size), rel=1e-4)
    assert free.dist.sf(3) == pytest.approx(share * gpd(*gpd.fit(x, fu=1)).sf(3))


def test_standard_errors_match_the_spread_of_estimates():
    truth = evtmix.gammagpdcon(2, 1, 3, 0.2)
    fits = [fit(truth.dist, truth.rvs(1000, random_state=seed), fu=3) for seed in range(150)]
    for name in ("gshape", "gscale", "xi"):
        spread = np.std([result.params[name] for result in fits])
        assert np.mean([result.se[name] for result in fits]) == pytest.approx(spread, rel=0.2)
    # Correlations too: one from 150 fits has a standard error of 0.08 at most.
    cov = np.mean([result.cov for result in fits], axis=0)
    seen = np.corrcoef([[result.params[name] for result in fits] for name in fits[0].se])
    np.testing.assert_allclose(cov / np.sqrt(np.outer(*[np.diag(cov)] * 2)), seen, atol=0.2)


def test_the_covariance_is_the_inverse_of_the_information():
    x = NAMED["gammagpdcon"].rvs(1000, random_state=0)
    result = fit(evtmix.gammagpdcon, x, fu=3)
    point = np.array([result.params[name] for name in result.se])

    def score(values):
        def loglik(v):
            return evtmix.gammagpdcon.logpdf(x, v[0], v[1], 3, v[2]).sum()

        return (
            optimize.approx_fprime(values, loglik, 1e-5)
            + optimize.approx_fprime(values, loglik, -1e-5)
        ) / 2

    information = -optimize.approx_fprime(point, score, 1e-4)
    np.testing.assert_allclose(np.linalg.inv(result.cov), information, rtol=0.01)


@wrong_model
def test_notes_point_at_what_is_wrong():
    assert 'tail_fraction="free"' in " ".join(fit(normgpd, load("danish"), fu=5).notes)
    runaway = fit(normgpd, -(load("danish") ** 0.5), fu=-1.05, tail_fraction="free", fxi=0)
    assert "run off" in " ".join(runaway.notes) and np.isfinite(runaway.se["sigmau"])
    assert fit(normgpd, NAMED["normgpd"].rvs(2000, random_state=1)).notes == ()


def test_gpd_uses_exceedances_or_everything():
    x = load("danish")
    over, whole = fit(gpd, x, fu=10), fit(gpd, x)
    assert over.exceedance_fraction == np.mean(x > 10) and "exceedances only" in over.notes[0]
    shape, _, scale = stats.genpareto.fit(x[x > 10] - 10, floc=0)
    assert (over.params["xi"], over.params["sigmau"]) == pytest.approx((shape, scale), rel=1e-3)
    assert (whole.params["u"], whole.exceedance_fraction) == (1, 1)
    assert whole.loglik == pytest.approx(whole.dist.logpdf(x).sum())
    with pytest.raises(ValueError, match="not comparable"):
        gpd.fit(x, thresholds=[5, 10])
    with pytest.raises(ValueError, match="800 of 1,000 values tie"):
        gpd.fit(np.append(np.zeros(800), x[:200]))


@pytest.mark.parametrize(("loc", "scale"), [(0, 1), (0.1, 0.3), (1e9, 7)])
def test_the_shape_stays_at_or_above_minus_one(loc, scale):
    on_bound = 0
    for seed in range(25):
        x = loc + scale * np.random.default_rng(seed).random(30)
        with pytest.warns() as caught:
            result = fit(gpd, x, fu=0, floc=loc, fscale=scale)
            warnings.warn("so that there is always one", stacklevel=1)
        bound = result.params["xi"] == -1
        on_bound += bound
        assert result.params["xi"] >= -1 and any(w.category is FitWarning for w in caught) == bound
        assert result.dist.logpdf(x).sum() == pytest.approx(result.loglik)
        assert result.dist.support()[1] >= x.max()
        assert np.isnan(result.se["xi"]) == (result.params["xi"] <= -0.5)
    assert on_bound > 5


@pytest.mark.parametrize(
    "name", ["gpd", "gammagpd", "weibullgpdcon", "normgpd", "kdengpd", "bckdengpdcon"]
)
@pytest.mark.parametrize("unit", [1e6, 1e-6])
@wrong_model
def test_units(name, unit):
    x, family = np.random.default_rng(0).pareto(3, 500), getattr(evtmix, name)
    plain, scaled = fit(family, x).params, fit(family, unit * x).params
    assert scaled["xi"] == pytest.approx(plain["xi"], abs=1e-6)
    for shape in {"u", "sigmau", "bandwidth", "gscale", "wscale", "nsd"} & set(plain):
        assert scaled[shape] / unit == pytest.approx(plain[shape], rel=1e-6)


@pytest.mark.parametrize("name", ["normgpd", "gtg", "gammagpdcon", "kdengpd", "itmnormgpd"])
def test_order_and_guesses_do_not_matter(name):
    family, x = NAMED[name].dist, NAMED[name].rvs(800, random_state=0)
    expected = family.fit(x)
    assert family.fit(np.sort(x)) == family.fit(x[::-1]) == expected
    guesses = (None, 5.0) if name == "kdengpd" else (7.0, 0.2)
    assert family.fit(x, *guesses)[1:] == pytest.approx(expected[1:], rel=1e-6)


def test_a_finite_outer_end_is_held_unless_fixed_or_guessed():
    family = evtmix.splice(stats.gamma)
    x = family.rvs(4, 2, 1, 8, 1, 0.1, size=3000, random_state=0)
    assert fit(family, x).params["bloc"] == 0
    assert fit(family, x, fbloc=1).params["bloc"] == 1
    assert fit(family, x, 3, 1.5).params["bloc"] == pytest.approx(2, abs=0.3)
    assert fit(family, x).loglik == pytest.approx(fit(evtmix.gammagpd, x).loglik, abs=1e-6)


def test_floc_and_fscale_move_a_bounded_bulk():
    z = NAMED["betagpd"].rvs(1000, random_state=0)
    plain = fit(evtmix.betagpd, z, thresholds=[0.5, 0.6])
    moved = fit(evtmix.betagpd, 10 + 4 * z, floc=10, fscale=4, thresholds=[12, 12.4])
    assert list(moved.params.values()) == pytest.approx([*list(plain.params.values())[:-2], 10, 4])
    assert moved.profile.candidates == pytest.approx([12, 12.4])
    assert moved.loglik == pytest.approx(moved.dist.logpdf(10 + 4 * z).sum())


@pytest.mark.parametrize("name", ["normgpdcon", "gammagpdcon", "lognormgpdcon"])
@wrong_model
def test_a_held_negative_shape_needs_no_guess(name):
    x = np.random.default_rng(0).lognormal(0, 0.7, 300)
    result = fit(getattr(evtmix, name), x, fxi=-0.3)
    assert np.isfinite(result.profile.loglik).all()
    assert result.loglik == pytest.approx(result.dist.logpdf(x).sum())


def test_an_end_away_from_zero_is_held_too():
    x = stats.pareto.rvs(3, size=150, random_state=1)
    for family in (evtmix.splice(stats.pareto), evtmix.transformed(stats.pareto)):
        result = fit(family, x)
        assert result.dist.support()[0] == 1 and result.loglik > stats.pareto.logpdf(x, 3).sum()


def test_a_fit_never_returns_invalid_shapes():
    with pytest.raises(ValueError, match="Use another"):
        evtmix.splice(stats.vonmises).fit(stats.vonmises.rvs(2, size=150, random_state=0))


def test_floc_is_scipys_way_to_give_a_threshold():
    x = np.random.default_rng(0).standard_t(3, 3000)
    result = fit(gpd, x, floc=2)
    assert (result.params["u"], result.n_observations) == (0, 218)
    assert result.params["xi"] == pytest.approx(0.386, abs=5e-4)
    for data in (x, x[x > 2], x[x > 2.05].round(1)):
        for method in ("mle", "lmoments"):
            assert gpd.fit(data, floc=2, method=method) == gpd.fit(
                data, floc=2, fu=0, method=method
            )
    assert gpd.fit(x, floc=2, method="tail")[0] == 0
    assert not fit(gpd, x[x > 2], floc=2).bootstrap(5, rng=0).draws["u"].any()
    test = stats.goodness_of_fit(
        gpd, x[x > 2], known_params={"loc": 2}, n_mc_samples=9, random_state=0
    )
    assert np.isfinite(test.statistic)
    apart = fit(gpd, load("danish"), floc=0)
    assert apart.params["u"] == 1 and "fu=0" in apart.notes[0]
