"""Smooth joins, gamma mixtures and splines."""

import numpy as np
import pytest
from scipy import optimize, stats

import evtmix
from evtmix import FitWarning, fit
from tests.awkward import awkward
from tests.catalogue import EVERY, NAMED, SMOOTH, random_truth, shortfall
from tests.datasets import load
from tests.marks import wrong_model


@pytest.mark.parametrize(
    ("name", "data", "shift", "floor"),
    [
        ("itmgng", "spto87", 0, -8032),
        ("itmweibullgpd", "danish", 0.99, -3347),
        ("dwm", "danish", 0.99, -3347.8),
    ],
)
def test_default_fits_reach_the_best_known_likelihoods(name, data, shift, floor):
    assert fit(NAMED[name].dist, load(data) - shift).loglik >= floor


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize("name", [*SMOOTH, "mgamma", "mgammagpd", "mgammagpdcon"])
def test_a_fit_is_at_least_as_likely_as_the_truth(name):
    for seed in range(1000, 1010):
        rng = np.random.default_rng(seed)
        truth = random_truth(EVERY[name], rng)
        assert shortfall(truth, truth.rvs(600, random_state=rng)) <= 1e-6, seed


@pytest.mark.parametrize(
    ("truth", "width"),
    [(evtmix.dwm(3, 1, 1, 0, 4, 0.1), "ctau"), (evtmix.itm(0, 1, 0, 0.5, 12, 0.1), "epsilon")],
)
def test_a_step_is_found_and_noted(truth, width):
    x = truth.rvs(2000, random_state=0)
    result = fit(truth.dist, x)
    assert result.loglik >= truth.logpdf(x).sum()
    assert f"{width} is near its bound of 0" in " ".join(result.notes)
    assert width not in result.se and np.isfinite(result.se["xi"])


@pytest.mark.parametrize(("name", "seed"), [("three-part", 7), ("itmweibullgpd", 3), ("dwm", 6)])
def test_units_do_not_decide_between_close_maxima(name, seed):
    x = EVERY[name].rvs(600, random_state=seed)
    found = [fit(EVERY[name].dist, unit * x).loglik + 600 * np.log(unit) for unit in (1, 3e-7, 7e5)]
    assert np.ptp(found) < 1e-4


@wrong_model
@pytest.mark.parametrize("seed", range(6))
def test_a_light_tail_is_not_left_against_its_end_point(seed):
    x = np.random.default_rng(seed).lognormal(0, 0.25, 2000)

    # The best fits have a step low in the data. This one is found by another method.
    def loss(values):
        wshape, wscale, sigmau, xi = values
        return -np.nan_to_num(
            evtmix.dwm.logpdf(x, wshape, wscale, 0.9, 0, sigmau, xi).sum(), nan=-1e9
        )

    rival = optimize.minimize(
        loss, [6, 1.4, 0.5, -0.15], method="Nelder-Mead", options={"maxfev": 150}
    )
    assert fit(evtmix.dwm, x).loglik >= -rival.fun


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_put_beside_the_best_of_the_values_around_it(seed):
    x = np.sort(np.random.default_rng(seed).lognormal(0, 0.7, 600))
    result = fit(evtmix.dwm, x, fctau=0)
    row = x.searchsorted(result.params["cmu"])
    for value in x[max(row - 10, 0) : row + 10 : 2]:
        for side in (-1e-9, 1e-9):
            assert fit(evtmix.dwm, x, fctau=0, fcmu=value + side).loglik < result.loglik + 0.01


def test_a_slightly_blurred_step_is_not_taken_for_a_sharp_one():
    rng = np.random.default_rng(2)
    truth = random_truth(EVERY["dwm"], rng)
    x = truth.rvs(5000, random_state=rng)
    result = fit(evtmix.dwm, x)
    assert result.params["ctau"] > 0.05 and result.loglik > truth.logpdf(x).sum()


def test_a_sound_step_is_kept_when_every_gradual_join_collapses():
    with pytest.warns(FitWarning, match="0 is an atom"):
        result = fit(evtmix.itmnormgpd, load("rain"))
    assert result.params["nsd"] > 0.1 and "collapsed" not in " ".join(result.notes)


def collapses(result):
    return [found.message for found in result.findings if found.code == "collapsed"]


def test_a_normal_that_shrinks_onto_zero_returns_is_warned_of_and_an_atom_cures_it():
    x = load("bmw")
    with pytest.warns(
        FitWarning, match=r"tied value 0, which makes up 9.9%.*with_atom.*resolution="
    ):
        assert fit(evtmix.itmgng, x).params["nsd"] < 0.01 * x.std()
    cured = fit(evtmix.with_atom(evtmix.itmgng), x)
    beside = np.mean((x != 0) & (np.abs(x) < 0.004)) / 0.008
    assert cured.dist.pdf(1e-9) < 1.5 * beside and not collapses(cured)


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("dwm", "heaped", 1),
        ("itmgng", "heaped", 2),
        ("itmnormgpd", "zeros", 0),
        ("hpd", "zeros", 0),
    ],
)
def test_a_collapse_names_its_tied_value_in_the_units_of_the_data(name, kind, value):
    x = 250 * awkward(kind, 400)
    result = fit(NAMED[name].dist, x)
    (message,) = collapses(result)
    assert f"tied value {250 * value}," in message
    assert result.dist.pdf(250 * value) > 4 * np.histogram(x, 10, density=True)[0].max()


@pytest.mark.filterwarnings("ignore::evtmix.FitWarning")
def test_ties_that_no_piece_has_shrunk_onto_are_no_collapse():
    rng = np.random.default_rng(0)
    assert not collapses(fit(evtmix.itmgng, load("spto87")))
    assert not collapses(fit(evtmix.itmweibullgpd, np.ceil(1000 * rng.weibull(0.7, 1000))))
    assert not collapses(fit(evtmix.transweibull, np.repeat(rng.weibull(0.3, 200), 12)))


@wrong_model
@pytest.mark.parametrize("seed", range(2))
def test_the_weibull_can_take_the_upper_of_two_modes(seed):
    x = awkward("bimodal", 1000, seed)
    upper = x > 30
    shape, _, scale = stats.weibull_min.fit(x[upper], 30, floc=0, scale=31)
    xi, _, sigma = stats.genpareto.fit(x[~upper], floc=0)
    plain_mixture = upper.mean() * stats.weibull_min.pdf(x, shape, 0, scale)
    plain_mixture += (1 - upper.mean()) * stats.genpareto.pdf(x, xi, 0, sigma)
    assert fit(evtmix.dwm, x).loglik > np.log(plain_mixture).sum()


@wrong_model
def test_a_join_too_narrow_to_hold_a_value_can_beat_a_step():
    x = np.random.default_rng(7020).lognormal(0, 0.1, 2000)
    # The rival's shapes are from a slower search by differences.
    rival = evtmix.dwm.logpdf(x, 14.04, 1.269, 0.9596, 0.000343, 0.5389, -0.4208).sum()
    assert fit(evtmix.dwm, x).loglik > rival > fit(evtmix.dwm, x, fctau=0).loglik + 3


@wrong_model
def test_crowded_thresholds_move_in_to_the_values_that_they_must_hold():
    x = awkward("differences", 3000)
    held = fit(evtmix.itmgng, x, ful=-0.502, fur=0.402)
    assert fit(evtmix.itmgng, x).loglik > held.loglik - 0.01


def test_a_flat_ridge_has_no_standard_error():
    result = fit(evtmix.transnorm, np.random.default_rng(0).normal(size=500), fbeta=1)
    assert np.isnan(result.se["u"]) and np.isfinite(result.se["nsd"])
    assert "singular in u" in result.notes[-1]


@wrong_model
def test_given_thresholds_are_held_unless_refined():
    x = NAMED["hpdcon"].rvs(1000, random_state=0)
    held = fit(evtmix.hpdcon, x, thresholds=[0, 0.5, 2])
    alone = [fit(evtmix.hpdcon, x, fu=u).loglik for u in (0, 0.5, 2)]
    assert held.params["u"] == (0, 0.5, 2)[
        np.argmax(alone)
    ] and held.profile.loglik == pytest.approx(alone, abs=0.01)
    refined = fit(evtmix.hpdcon, x, thresholds=[0.5], refine=True)
    assert refined.loglik == pytest.approx(fit(evtmix.hpdcon, x).loglik, abs=1e-4)


@pytest.mark.parametrize(
    "mixture",
    [
        ([1], [3], [2]),
        ([0.4, 0.6], [3, 20], [0.4, 0.25]),
        ([0.3, 0.3, 0.4], [4, 30, 90], [0.2, 0.15, 0.12]),
    ],
)
def test_bic_finds_the_number_of_components(mixture):
    x = evtmix.mgamma.rvs(evtmix.GammaMixture(*mixture), size=2000, random_state=0)
    result = fit(evtmix.mgamma, x)
    found = result.params["components"]
    assert result.n_params == 3 * len(mixture[0]) - 1
    np.testing.assert_allclose(found.shapes * found.scales, np.multiply(*mixture[1:]), rtol=0.1)


@wrong_model
def test_a_component_does_not_collapse_onto_ties():
    x = np.append(np.random.default_rng(0).gamma(3, 1, 500), [2.0] * 60)
    found = fit(evtmix.mgamma, x).params["components"]
    assert np.min(np.sqrt(found.shapes) * found.scales) > 0.05
    with pytest.warns(FitWarning):
        forced = fit(evtmix.mgamma, np.append(x, [2.0] * 500), components=2).params["components"]
    assert np.min(np.sqrt(forced.shapes) * forced.scales) > 1e-4


@wrong_model
def test_a_splines_penalty_sets_its_degrees_of_freedom():
    x = np.random.default_rng(0).normal(size=2000)
    loose, stiff = (fit(evtmix.psden, x, penalty=penalty).n_params for penalty in (1e-9, 1e10))
    assert (loose, stiff) == pytest.approx((12, 1), abs=0.01)
    assert fit(evtmix.psdengpd, x).params["spline"] == fit(evtmix.psden, x).params["spline"]


@pytest.mark.parametrize("name", ["hpd", "dwm", "transnorm", "itmgng", "gngcon"])
def test_every_shape_can_be_held_at_once(name):
    truth = NAMED[name]
    x = truth.rvs(300, random_state=0)
    result = fit(truth.dist, x, **{f"f{i}": value for i, value in enumerate(truth.args)})
    assert result.loglik == pytest.approx(truth.logpdf(x).sum()) and result.n_params == 0


def test_a_transform_can_pass_the_upper_end_of_its_base():
    truth = evtmix.transformed(stats.beta)(2, 3, 0, 1, 0.5, 0.6)
    x = truth.rvs(1500, random_state=4)
    assert x.max() > 1 and shortfall(truth, x) <= 0
