"""`compound` against closed forms, Panjer's recursion and plain transforms."""

import pickle

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import compound
from tests.periods import oracles

LEVELS = np.array([1e-5, 1e-3, 0.3, 0.9, 0.991, 0.999, 1 - 1e-5])
LOGNORMAL = stats.lognorm(1)
WITH_ATOM = evtmix.with_atom(evtmix.gammagpd, at=3)(0.2, 2, 1, 4, 1.5, 0.1, loc=1)


@pytest.mark.parametrize(("severity", "frequency", "expected"), oracles.TABLE)
def test_quantiles_match_a_plain_transform(severity, frequency, expected):
    assert compound(severity, frequency).ppf(0.999) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "frequency"),
    [
        *((shape, mean) for shape in (0.3, 2, 400) for mean in (0.01, 3, 1000)),
        (2, 1e5),
        (1e5, 10),
        (2, stats.binom(10, 0.3)),
        (2, stats.binom(5, 1)),
        (2, stats.nbinom(0.5, 0.01)),
        (2, stats.geom(0.1)),
        (2, stats.betabinom(50, 2, 3)),
        (2, stats.poisson(3, loc=2)),
    ],
)
def test_gamma_losses_match_their_closed_form(shape, frequency):
    found = compound(stats.gamma(shape, scale=7e5), frequency).ppf(LEVELS) / 7e5
    np.testing.assert_allclose(found, oracles.gamma_quantiles(shape, frequency, LEVELS), rtol=1e-4)


@pytest.mark.parametrize("mean", [0.01, 5, 1e6])
def test_losses_with_no_mean_match_their_closed_form(mean):
    total = compound(stats.levy(), mean)
    np.testing.assert_allclose(total.ppf(LEVELS), oracles.levy_quantiles(mean, LEVELS), rtol=1e-4)
    assert total.mean() == total.var() == evtmix.expected_shortfall(total, 0.99) == np.inf


def test_density_and_risk_measures_match_the_closed_form():
    total, k = compound(stats.expon(), 3), np.arange(1, 60)[:, None]
    weights, x = stats.poisson.pmf(k, 3), total.ppf([0.1, 0.5, 0.99, 1 - 1e-5])
    pdf, sf = (np.sum(weights * f(x, k), axis=0) for f in (stats.gamma.pdf, stats.gamma.sf))
    excess = np.sum(weights * k * stats.gamma.sf(x, k + 1), axis=0) - x * sf
    np.testing.assert_allclose(total.pdf(x), pdf, rtol=1e-4)
    np.testing.assert_allclose(evtmix.return_period(total, x), 1 / sf, rtol=1e-5)
    np.testing.assert_allclose(evtmix.return_level(total, 1 / sf), x, rtol=1e-6)
    np.testing.assert_allclose(evtmix.layer_loss(total, x), excess, rtol=1e-5)
    np.testing.assert_allclose(evtmix.layer_loss(total, x[:-1], np.diff(x)), -np.diff(excess), 1e-5)
    np.testing.assert_allclose(evtmix.mean_excess(total, x), excess / sf, rtol=1e-5)
    np.testing.assert_allclose(evtmix.expected_shortfall(total, 1 - sf), x + excess / sf, rtol=1e-5)
    lower = evtmix.expected_shortfall(total, sf[:2], tail="lower")
    np.testing.assert_allclose(lower, ((3 - excess - x * sf) / (1 - sf))[:2], rtol=1e-5)


@pytest.mark.parametrize(
    ("severity", "options", "sf"),
    [
        (stats.uniform(), {}, stats.uniform.sf),
        (stats.pareto(2.5), {}, stats.pareto(2.5).sf),
        (LOGNORMAL, {"layer": (1, 2)}, lambda y: LOGNORMAL.sf(1 + y) * (y < 2)),
        (LOGNORMAL, {"layer": (1, 2), "net": True}, lambda y: LOGNORMAL.sf(y + 2 * (y >= 1))),
        (LOGNORMAL, {"layer": (1, np.inf), "net": True}, lambda y: LOGNORMAL.sf(y) * (y < 1)),
        (WITH_ATOM, {"layer": (2, 5)}, lambda y: WITH_ATOM.sf(2 + y) * (y < 5)),
    ],
)
def test_bounded_and_layered_losses_match_panjers_recursion(severity, options, sf):
    x, cdf = oracles.panjer_cdf(sf, 2, 16)
    errors = np.abs(compound(severity, 2, **options).cdf(x) - cdf)
    # The recursion's own error is of the order of its step where the density jumps.
    assert errors.max() < 3e-4 and np.median(errors) < 1e-6


@pytest.mark.parametrize(
    ("frequency", "mean", "contagion"),
    [(4, 4, 0), (stats.nbinom(2, 0.25), 6, 0.5), (stats.binom(8, 0.25), 2, -1 / 8)],
)
@pytest.mark.parametrize("severity", [stats.poisson(3), stats.geom(0.2)])
def test_discrete_losses_give_panjers_probabilities(severity, frequency, mean, contagion):
    k = np.arange(60)
    cdf = np.cumsum(oracles.panjer(severity.pmf(k), mean, contagion))
    total = compound(severity, frequency)
    np.testing.assert_allclose(total.cdf(k), cdf, atol=1e-10)
    np.testing.assert_allclose(total.cdf(k + 0.99), cdf, atol=1e-10)
    np.testing.assert_array_equal(total.ppf(LEVELS[:3]), cdf.searchsorted(LEVELS[:3]))
    assert total.mean() == pytest.approx(mean * severity.mean())


@pytest.mark.parametrize("mean", [0.5, 1e6])
def test_a_constant_loss_gives_a_multiple_of_the_count(mean):
    total = compound(stats.rv_discrete(values=([0.1], [1])), mean)
    np.testing.assert_allclose(total.ppf(LEVELS), 0.1 * stats.poisson.ppf(LEVELS, mean), rtol=1e-12)


def test_a_nearly_constant_loss_keeps_the_steps_of_the_count():
    total = compound(stats.norm(100, 1e-4), 1000)
    np.testing.assert_allclose(total.ppf(LEVELS), 100 * stats.poisson.ppf(LEVELS, 1000), rtol=1e-4)
    assert total.expect() == pytest.approx(1e5, rel=1e-6)


@pytest.mark.parametrize(
    "severity", [LOGNORMAL, evtmix.with_atom(evtmix.gammagpd, at=np.e)(0.02, 2, 1, 4, 1.5, 0.1)]
)
def test_a_layer_has_atoms_at_the_multiples_of_its_limit(severity):
    total, k = compound(severity, 4, layer=(1, 2)), np.arange(4)
    reaching, through = 4 * severity.sf([1, 3])
    masses = np.exp(through - reaching) * stats.poisson.pmf(k, through)
    np.testing.assert_allclose(total.cdf(2 * k) - total.cdf(2 * k - 1e-12), masses, rtol=1e-7)
    np.testing.assert_array_equal(total.ppf(total.cdf(2 * k) - masses / 2), 2 * k)


def test_an_expectation_takes_in_an_atom_at_either_bound():
    total = compound(LOGNORMAL, 4, layer=(1, 2))
    assert total.expect(np.ones_like, lb=2, ub=4) == pytest.approx(
        total.cdf(4) - total.cdf(2 - 1e-12)
    )


def test_moments_are_exact():
    count, raw = stats.nbinom(10, 0.1), [LOGNORMAL.moment(k) for k in range(5)]
    assert compound(LOGNORMAL, 50).stats("mvsk") == pytest.approx(
        (50 * raw[1], 50 * raw[2], raw[3] / raw[2] ** 1.5 / 50**0.5, raw[4] / raw[2] ** 2 / 50)
    )
    variance = count.mean() * LOGNORMAL.var() + count.var() * raw[1] ** 2
    assert compound(LOGNORMAL, count).var() == pytest.approx(variance, rel=1e-9)
    assert compound(stats.gamma(2), stats.randint(3, 4)).moment(5) == pytest.approx(30240)
    assert compound(evtmix.gpd(0, 1, 0.6), 3).stats("mv") == pytest.approx((7.5, np.inf))
    ceded, net = (compound(LOGNORMAL, 5, layer=(1, 2), net=net) for net in (False, True))
    assert ceded.mean() == pytest.approx(5 * evtmix.layer_loss(LOGNORMAL, 1, 2), rel=1e-12)
    assert ceded.mean() + net.mean() == pytest.approx(5 * raw[1], rel=1e-9)
    for total in (ceded, net):
        assert total.moment(2) == pytest.approx(total.expect(np.square), rel=1e-4)


@pytest.mark.parametrize("severity", [stats.expon(), stats.lognorm(2), stats.geom(0.3)])
def test_the_far_tail_is_monotone_and_inverts(severity):
    total, p = compound(severity, 10), np.geomspace(1e-12, 1e-100, 30)
    x = total.isf(p)
    assert np.all(np.diff(x) > 0)
    np.testing.assert_allclose(total.sf(x), p, rtol=1e-8)


def test_a_heavy_far_tail_is_that_of_the_largest_loss():
    severity, x = evtmix.gpd(0, 1, 0.8), np.geomspace(1e8, 1e40, 20)
    total = compound(severity, 10)
    np.testing.assert_allclose(total.sf(x), 10 * severity.sf(x), rtol=1e-4)
    np.testing.assert_allclose(evtmix.mean_excess(total, x), 4 * x, rtol=1e-4)


def test_supports_and_layers_that_no_loss_reaches():
    assert compound(stats.uniform(1, 2), stats.randint(2, 5)).support() == (2, 12)
    assert compound(LOGNORMAL, stats.binom(3, 0.5), layer=(1, 2)).support() == (0, 6)
    nothing = compound(stats.uniform(), 5, layer=(2, 1))
    assert nothing.support() == (0, 0) and nothing.ppf(0.99) == nothing.mean() == nothing.sf(0) == 0
    np.testing.assert_allclose(
        compound(stats.expon(), 5, layer=(60, 5)).sf(1), 5 * np.exp(-61), 1e-6
    )


def test_answers_do_not_depend_on_earlier_questions_or_on_pickling():
    used = compound(evtmix.lognormgpd(0, 1, 2, 1.5, 0.4), stats.nbinom(3, 0.1), layer=[1, 50])
    used.ppf([1e-9, 1 - 1e-12])
    saved = pickle.dumps(used)
    assert b"_periods" not in saved
    for p in (0.2, 0.999):
        assert pickle.loads(saved).ppf(p) == used.ppf(p)


def test_it_warns_where_it_cannot_be_accurate(monkeypatch):
    monkeypatch.setattr("evtmix._periods.frequency._MOST_COUNTS", 1000)
    monkeypatch.setattr("evtmix._periods.tabulation._MOST", 2048)
    with pytest.warns(evtmix.FitWarning, match="lighter tail"):
        compound(LOGNORMAL, stats.zipf(2))
    with pytest.warns(evtmix.FitWarning, match="relative error"):
        compound(stats.uniform(10, 1), 3).ppf(0.9)


@pytest.mark.parametrize(
    ("severity", "frequency", "options", "error", "text"),
    [
        (stats.norm(5), 3, {}, ValueError, "negative with probability"),
        (stats.skellam(2, 1), 3, {}, ValueError, "negative with probability"),
        (stats.gamma(-1), 3, {}, ValueError, "valid shapes"),
        (stats.gamma([1, 2]), 3, {}, ValueError, "one distribution"),
        (stats.gamma, 3, {}, TypeError, "frozen"),
        (LOGNORMAL, 0, {}, ValueError, "positive"),
        (LOGNORMAL, np.nan, {}, ValueError, "positive"),
        (LOGNORMAL, 1e12, {}, ValueError, "limit"),
        (LOGNORMAL, [1, 2], {}, TypeError, "one number"),
        (LOGNORMAL, None, {}, TypeError, "frequency"),
        (LOGNORMAL, stats.gamma(3), {}, TypeError, "discrete"),
        (LOGNORMAL, stats.poisson(3, loc=-1), {}, ValueError, "negative"),
        (LOGNORMAL, stats.poisson(3, loc=0.5), {}, ValueError, "whole numbers"),
        (LOGNORMAL, 3, {"net": True}, ValueError, "layer="),
        (LOGNORMAL, 3, {"layer": 5}, ValueError, "attachment, limit"),
        (LOGNORMAL, 3, {"layer": (5, 0)}, ValueError, "positive limit"),
        (LOGNORMAL, 3, {"layer": (0, np.inf), "net": True}, ValueError, "nothing is left"),
    ],
)
def test_bad_input_is_refused(severity, frequency, options, error, text):
    with pytest.raises(error, match=text):
        compound(severity, frequency, **options)


@pytest.mark.parametrize("frequency", [0.01, 40, stats.binom(3, 0.9)])
@pytest.mark.parametrize("severity", [stats.uniform(0, 30), stats.lognorm(2)])
def test_the_whole_table_has_the_exact_mean(severity, frequency):
    total = compound(severity, frequency)
    assert evtmix.layer_loss(total, 1e-12) == pytest.approx(total.mean(), rel=1e-5)
