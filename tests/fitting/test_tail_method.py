"""``method="tail"`` and `autofit`."""

import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import autofit, fit
from tests.catalogue import EVERY, NAMED
from tests.datasets import load
from tests.marks import far_flung, wrong_model

X = np.random.default_rng(11).standard_t(3, 1000)
POSITIVE = np.random.default_rng(1).lognormal(size=1000)
TAKERS = [
    name
    for name, dist in EVERY.items()
    if name in ("gpd", "gpd_l") or ("phi" in dist.dist.shapes and "sigma" in dist.dist.shapes)
]


@pytest.mark.parametrize("name", TAKERS)
@wrong_model
def test_every_family_gets_the_tail_that_gpd_does_and_keeps_it_when_saved(name):
    family, x = EVERY[name].dist, EVERY[name].rvs(600, random_state=0)
    result = fit(family, x, method="tail")
    assert tuple(result.params.values()) == family.fit(x[::-1], method="tail")
    lists = [s.sign * np.quantile(s.sign * x, [0.62, 0.7]) for s in family._fitter.sides]
    params = fit(family, x, method="tail", thresholds=lists if lists[1:] else lists[0]).params
    for side in family._fitter.sides:
        tail, draws = side.word, result.ensemble.draws
        grid = np.unique(side.sign * draws[side.u])
        share = np.mean(side.sign * x > side.sign * result.params[side.u])
        assert result.params.get(side.phi, result.exceedance_fraction) == share
        found = result.value_at_risk(0.999, tail=tail)
        assert found.low < found.estimate < found.high and not np.isin(grid, side.sign * x).any()
        given = np.quantile(side.sign * x, [0.62, 0.7])
        alone = evtmix.gpd.fit(side.sign * x, method="tail", thresholds=given)
        assert (params[side.sigma], params[side.xi]) == pytest.approx(alone[1:3], rel=1e-9)
    if name not in ("gpd", "gpd_l"):
        direct = getattr(family, "loo_loglik", lambda **kw: family.logpdf(x, **kw).sum())
        assert result.loglik == pytest.approx(direct(**result.params), abs=1e-7)
    for back in (evtmix.from_json(result.to_json()), pickle.loads(pickle.dumps(result))):
        assert back == result and back.summary() == result.summary()
        np.testing.assert_equal(back.ensemble.draws, result.ensemble.draws)


@pytest.mark.parametrize("unit", [1e-7, 3e8])
@pytest.mark.parametrize("x", [X, POSITIVE], ids=["signed", "positive"])
def test_autofit_is_the_same_in_any_units(x, unit):
    plain, scaled = (autofit(u * x).value_at_risk([0.3, 0.99, 0.9999]) for u in (1, unit))
    for name in ("estimate", "low", "high"):
        assert getattr(scaled, name) / unit == pytest.approx(getattr(plain, name), rel=1e-7)


def test_floc_and_fscale_only_rename_the_shapes():
    plain = fit(evtmix.lognormgpd, POSITIVE, method="tail")
    moved = fit(evtmix.lognormgpd, 5 + 2 * POSITIVE, method="tail", floc=5, fscale=2)
    assert moved.layer_loss(7, 40).high == pytest.approx(2 * plain.layer_loss(1, 20).high)
    assert moved.return_period(30).low == pytest.approx(plain.return_period(12.5).low)
    assert moved.ensemble.predictive.isf(1e-4) == pytest.approx(
        5 + 2 * plain.ensemble.predictive.isf(1e-4)
    )


@far_flung
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_far_flung_values_do_not_inflate_the_bandwidth(kernel):
    sd = {"gaussian": 1, "epanechnikov": 5**-0.5}[kernel]
    lower = evtmix.splice(evtmix.kden, tails="lower")
    for family, x in ((evtmix.kdengpd, X), (evtmix.kdengpd, np.append(X, -1e6)), (lower, X)):
        assert 0.2 < sd * family.fit(x, method="tail", kernel=kernel)[1] < 0.5


def test_a_robust_bandwidth_still_resolves_separate_modes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000) + 30 * (rng.random(1000) < 0.5)
    assert 0.15 < evtmix.kdengpd.fit(x, method="tail")[1] < 0.7


@pytest.mark.parametrize("tails", [None, "upper", "lower", "both"])
@pytest.mark.parametrize(
    "x", [X, POSITIVE, np.maximum(X + 2, 0)], ids=["signed", "positive", "zeros"]
)
def test_autofit_follows_the_data_and_its_summary_repeats_it(x, tails):
    result = autofit(x, tails=tails)
    shapes = result.family.shapes.split(", ")
    assert ("ul" in shapes) == (tails in ("lower", "both") or (tails is None and x is X))
    inner = np.quantile(x, np.linspace(0.15, 0.95, 9))
    assert result.dist.cdf(inner) == pytest.approx(np.linspace(0.15, 0.95, 9), abs=0.025)
    if x is not X:
        assert result.dist.cdf(-1e-300) == 0 == result.ensemble.predictive.cdf(-1e-300)
        assert result.dist.cdf(0) == pytest.approx(np.mean(x == 0))
    call = result.summary().partition("To repeat: ")[2].splitlines()[0]
    assert eval(call, {"evtmix": evtmix, "data": x}) == result


@pytest.mark.parametrize(
    ("name", "level"), [("danish", 0.995), ("spto87", 0.999), ("surge", 0.995)]
)
def test_autofit_on_real_data(name, level):
    found = autofit(load(name)).value_at_risk([0.5, level])
    seen = np.quantile(load(name), [0.5, level])
    assert np.all((found.low < seen) & (seen < found.high))


def test_intervals_cover_and_the_predictive_is_passed_as_often_as_it_says():
    truth, p = stats.lognorm(0.6), np.array([0.5, 0.002])
    results = [fit(evtmix.gpd, truth.rvs(500, random_state=s), method="tail") for s in range(150)]
    found = [r.ensemble.value_at_risk(1 - p, confidence=0.8) for r in results]
    covered = np.mean([(f.low < truth.isf(p)) & (truth.isf(p) < f.high) for f in found], axis=0)
    assert covered == pytest.approx([0.8, 0.8], abs=0.1)  # three standard errors
    passed = truth.sf([r.ensemble.predictive.isf(0.002) for r in results])
    assert passed.mean() / 0.002 == pytest.approx(1, abs=0.2)


@wrong_model
def test_options():
    one = fit(evtmix.normgpd, X, method="tail", fu=1.5, fxi=0.25, fphiu=0.1)
    assert [np.unique(one.ensemble.draws[n]).tolist() for n in ("u", "xi", "phiu")] == [
        [1.5],
        [0.25],
        [0.1],
    ]
    assert one.n_params == 3 and list(one.se) == ["sigmau"] and one.profile is None
    two = fit(evtmix.gng, X, method="tail", thresholds=([-2, -1], [1, 1.5, 50]))
    assert set(two.ensemble.draws["ul"]) == {-2, -1} and set(two.ensemble.draws["ur"]) == {1, 1.5}
    prior = {"xil": stats.uniform(0.6, 0.1)}
    informed = autofit(X, priors=prior)
    assert 0.6 <= informed.params["xil"] <= 0.7 and informed.params["xir"] < 0.5
    assert evtmix.from_json(informed.to_json()) == informed
    assert informed.bootstrap(3, rng=0).draws["xil"].min() >= 0.6


def test_a_prior_that_scipy_lacks_pickles_but_refuses_json():
    prior = stats.rv_histogram(([1, 2], [0, 0.2, 0.4]), density=True)()
    result = fit(evtmix.gpd, X, method="tail", priors={"xi": prior})
    assert pickle.loads(pickle.dumps(result)).params == result.params
    with pytest.raises(ValueError, match="prior for xi"):
        result.to_json()


@wrong_model
def test_a_gpd_whose_threshold_is_below_all_the_data():
    result = fit(evtmix.gpd, POSITIVE, method="tail", fu=0)
    assert result.ensemble.predictive.cdf(0) == 0 and result.exceedance_fraction == 1
    assert result.value_at_risk(0.5).estimate == result.dist.median()


def test_limits_in_the_bulk_and_in_the_tail():
    truth, rng = stats.lognorm(1), np.random.default_rng(0)
    x, limit = truth.rvs(20_000, random_state=rng), rng.choice([0.8, 4, 25], 20_000)
    data = stats.CensoredData.right_censored(np.minimum(x, limit), x > limit)
    found = fit(evtmix.lognormgpd, data, method="tail").value_at_risk([0.5, 0.99, 0.9999])
    expected = truth.ppf([0.5, 0.99, 0.9999])
    assert np.all((found.low < expected) & (expected < found.high))


def test_thirty_values_leave_room_between_two_tails():
    for seed in range(10):
        result = autofit(np.random.default_rng(seed).normal(size=30))
        assert np.all(np.diff(result.ensemble.predictive.ppf([0.01, 0.5, 0.99])) > 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: autofit(X[:29]), "29 values.*at least 30"),
        (lambda: autofit(np.repeat([1.0, 2, 3, 4], 50)), "too few distinct"),
        (lambda: autofit(X, tails="left"), "'lower'"),
        (lambda: autofit(X, method="mle"), "evtmix.fit"),
        (lambda: autofit(X, refine=True), "Leave out refine"),
        (lambda: autofit(X, tail_fraction="bulk"), "free fractions"),
        (lambda: autofit(X, priors={"xi": stats.norm()}), "here xil, xir"),
        (lambda: autofit(X, priors={"xir": stats.uniform(-5, 1)}), "no mass"),
        (lambda: autofit(X, fsigmaur=1), "hold that too"),
        (lambda: autofit(X, fphiur=0.1), "hold that too"),
        (lambda: autofit(X, fur=50), "0 values above"),
        (lambda: evtmix.gpd.fit(X, priors={"xi": stats.norm()}), "belongs to method='tail'"),
        (lambda: fit(evtmix.gng, X).ensemble, "bootstrap"),
        *(
            (lambda name=name: NAMED[name].dist.fit(POSITIVE, method="tail"), "such as normgpd")
            for name in ("gammagpdcon", "kdengpdcon", "dwm", "itmgng", "hpd", "kden")
        ),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_autofit_takes_a_prior_and_does_not_read_candidates_as_a_pair():
    x = np.random.default_rng(0).standard_t(4, 400)
    assert evtmix.autofit(abs(x), priors={"xi": stats.norm(0.4, 0.01)}).params[
        "xi"
    ] == pytest.approx(0.4, abs=0.05)
    for options in ({"thresholds": [1, 1.5]}, {"fu": 1}):
        with pytest.raises(ValueError, match="tails='upper'"):
            evtmix.autofit(x, **options)
