"""The extremes and the totals of many distributions at once, against each one alone."""

import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix._core.law import Tail
from evtmix._data.empirical import Empirical
from evtmix._families.adapter import standard_law
from evtmix._periods.extremes import Extremes
from evtmix._periods.frequency import observed_frequency, read_frequency
from evtmix._periods.grids import Grids, Losses
from evtmix._periods.losses import read_cover
from evtmix._periods.totals import Totals
from evtmix._risk.distributions import ModelDraws, OneLaw, TailOnly, truncated
from evtmix._risk.semiparametric import Semiparametric
from tests.periods import oracles

SHAPES = {
    "lnmean": np.array([0.0, 0.1, -0.1]),
    "lnsd": np.array([1.0, 0.8, 0.9]),
    "u": np.array([2.0, 3.0, 4.0]),
    "sigmau": np.array([1.5, 1.0, 2.0]),
    "xi": np.array([0.4, -0.2, 1.1]),
}
DRAWS = ModelDraws(evtmix.lognormgpd._model, SHAPES)
TAIL = TailOnly(Tail(1, *np.reshape([10, 0.05, 5, 0.3], (4, 1, 1))), 0.05)
SCORES = np.array([0.0, 1.0, -1.5])
GROSS = read_cover(None, False)


@pytest.fixture(autouse=True)
def as_inside_an_entry_point():
    with np.errstate(all="ignore"):
        yield


def row(*values):
    return np.array([values], dtype=float)


def one(dist):
    return OneLaw(standard_law(dist.dist, dist.args))


def test_a_poisson_maximum_of_gpd_excesses_is_a_gev():
    extremes, growth = Extremes(TAIL, read_frequency(2000), 1, 10.0), 100**0.3
    gev = stats.genextreme(-0.3, 10 + 5 * (growth - 1) / 0.3, 5 * growth)
    dist, p = extremes.family(None)(), np.array([1e-30, 1e-6, 0.01, 0.5, 0.999])
    x = gev.isf(p)
    for name, argument in (("isf", p), ("ppf", p), ("sf", x), ("cdf", x), ("pdf", x)):
        np.testing.assert_allclose(
            getattr(dist, name)(argument), getattr(gev, name)(argument), 1e-9
        )
    assert (*dist.stats("mv"), dist.entropy()) == pytest.approx((*gev.stats("mv"), gev.entropy()))
    for tail in ("upper", "lower"):
        found, expected = (
            evtmix.expected_shortfall(d, [0.5, 0.99, 1 - 1e-8], tail=tail) for d in (dist, gev)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    np.testing.assert_allclose(evtmix.layer_loss(dist, x, 20), evtmix.layer_loss(gev, x, 20), 1e-6)


def test_questions_short_of_a_tail_are_undescribed():
    extremes = Extremes(TAIL, read_frequency(1), 1, 10.0)  # which exceeds 10 with probability 0.049
    assert extremes.undescribed(1, row(0.01, 0.06, 0.9), True).tolist() == [[False, True, True]]
    assert extremes.undescribed(1, row(9, 11), False).tolist() == [[True, False]]
    for layer, short in ((None, True), ((9, 5), True), ((12, 20), False)):
        totals = Totals(TAIL, read_frequency(30), read_cover(layer, False), 0, 1)
        assert totals.undescribed(1, row(0.01), True).item() == short
    found, same = totals.family(None)(), evtmix.compound(evtmix.gpd(10, 5, 0.3), 1.5, layer=layer)
    assert (found.ppf(0.99), *found.stats("mv")) == pytest.approx(
        (same.ppf(0.99), *same.stats("mv"))
    )


@pytest.mark.parametrize(
    ("side", "count"), [(1, stats.poisson(2)), (-1, stats.poisson(2)), (1, stats.randint(1, 6))]
)
def test_extremes_follow_a_simulation(side, count):
    single, rng = (
        evtmix.with_atom(evtmix.gammagpd)(0.3, 2, 1, 4, 1.5, -0.2),
        np.random.default_rng(0),
    )
    end, sizes = single.support()[side < 0], count.rvs(20_000, random_state=rng)
    seen = np.arange(sizes.max()) < sizes[:, None]
    x = side * np.max(side * np.where(seen, single.rvs(seen.shape, random_state=rng), end), axis=1)
    dist = Extremes(one(single), read_frequency(count), side, end).family(None)()
    points = np.array([-1, 0, 0.5, 2, 5, 11.4, 11.5])
    np.testing.assert_allclose(dist.cdf(points), np.mean(x[:, None] <= points, axis=0), atol=0.012)
    assert dist.mean() == pytest.approx(x.mean(), abs=4 * stats.sem(x))
    assert evtmix.layer_loss(dist, 0) == pytest.approx(dist.mean(), rel=1e-4)


def test_an_empty_period_at_an_infinite_end_counts_only_if_it_can_be_seen():
    law = one(evtmix.normgpd(0, 1, 1, 1, 0.1))
    rare, common = (Extremes(law, read_frequency(n), 1, -np.inf).family(None)() for n in (2, 365))
    assert rare.ppf(0.1) == rare.mean() == -np.inf and 5 < common.mean() < 8


@pytest.mark.parametrize("side", [1, -1])
def test_many_extremes_match_each_alone(side):
    count, end = observed_frequency(500, 10), 0.0 if side > 0 else np.inf
    many, p = Extremes(DRAWS, count.moved(SCORES), side, end), row(0.6, 0.01)
    for i, score in enumerate(SCORES):
        alone = Extremes(OneLaw(DRAWS.law(i)), count.moved(np.array([score])), side, end)
        for sign in (1, -1):
            x = alone.quantile(sign, p)
            np.testing.assert_allclose(many.quantile(sign, p)[i], x[0], rtol=1e-10)
            np.testing.assert_allclose(many.beyond(sign, x)[i], p[0], rtol=1e-9)
            for width in (0.1, np.inf):
                found, expected = many.area(sign, x, width)[i], alone.area(sign, x, width)[0]
                np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("mean", "layer", "net"),
    [
        (0.3, None, False),
        (200, None, False),
        (1e5, None, False),
        (20, (3, 1), False),
        (3, (3, 1), True),
    ],
)
def test_many_totals_match_compound(mean, layer, net):
    count = observed_frequency(400, 400 / mean).moved(SCORES)
    many, p = Totals(DRAWS, count, read_cover(layer, net), 0.5, 2.0), row(0.99, 0.2, 0.005, 1e-5)
    x, means = many.quantile(1, p), many.area(1, row(0), np.inf)
    sf, excess, layers = many.beyond(1, x), many.area(1, x, np.inf), many.area(1, x, x / 10)
    for i, shapes in enumerate(zip(*SHAPES.values(), strict=True)):
        severity = evtmix.lognormgpd(*shapes, loc=0.5, scale=2)
        total = evtmix.compound(severity, count.mean[i, 0], layer=layer, net=net)
        np.testing.assert_allclose(x[i], total.isf(p[0]), rtol=1e-3)
        np.testing.assert_allclose(sf[i], total.sf(x[i]), rtol=0.02)
        np.testing.assert_allclose(excess[i], evtmix.layer_loss(total, x[i]), rtol=0.02)
        np.testing.assert_allclose(layers[i], evtmix.layer_loss(total, x[i], x[i] / 10), rtol=0.02)
        assert means[i, 0] == pytest.approx(total.mean(), rel=1e-6)


def test_one_truncated_total_matches_its_closed_form():
    shifted = truncated(one(evtmix.gpd(0, 1, 0.2)), 5, np.inf)
    found = Totals(shifted, read_frequency(20), GROSS, 1.0, 3.0).family(None)()
    same, p = evtmix.compound(evtmix.gpd(16, 6, 0.2), 20), [0.001, 0.5, 1 - 1e-5]
    np.testing.assert_allclose(found.ppf(p), same.ppf(p), rtol=1e-4)
    assert found.stats("mv") == pytest.approx(same.stats("mv"), rel=1e-6)


def test_totals_of_draws_that_follow_a_sample_have_the_error_of_its_mean():
    x = np.random.default_rng(0).uniform(1, 3, 400)
    data = Empirical(np.sort(x), np.ones(x.size))
    laws = Semiparametric({}, data, stats.norm.ppf((np.arange(500) + 0.5) / 500))
    totals = Totals(laws, read_frequency(1e5), GROSS, 0, 1)
    medians = totals.quantile(1, row(0.5)) / 1e5
    assert medians.mean() == pytest.approx(x.mean(), rel=2e-3)
    assert medians.std() == pytest.approx(stats.sem(x), rel=0.1)
    np.testing.assert_allclose(totals.area(1, row(0), np.inf), 1e5 * laws.area(1, row(0), np.inf))


@pytest.mark.parametrize("mean", [2, 30])
def test_totals_of_a_sample_joined_to_a_tail_match_panjers_recursion(mean):
    """The sample's steps are smoothed, which must leave both its mean and the tail as they are."""
    x, tail = np.sort(np.random.default_rng(0).uniform(1, 3, 150)), stats.genpareto(0.1, 3, 1)
    tails = {1: Tail(1, *(np.full((2, 1), value) for value in (3, 0.1, 1, 0.1)))}
    laws = Semiparametric(tails, Empirical(x, np.ones(x.size)), np.zeros(2))

    def sf(y):
        return 0.9 * np.mean(x > y[:, None], axis=1) + 0.1 * tail.sf(y)

    points, cdf = oracles.panjer_cdf(sf, mean, 30 + 5 * mean)
    losses, p = Losses(laws, 0, 1, GROSS), row(0.1, 0.01, 1e-4).repeat(2, axis=0)
    found = Grids(losses, read_frequency(mean)).quantile(p)
    np.testing.assert_allclose(found[0], np.interp(1 - p[0], cdf, points), rtol=1e-3)

    table = losses.table(mean)
    start = table.edges[table.edges >= 3][0]
    excess = table.integrals(lambda y: 1.0 * (y[..., None] > start))
    np.testing.assert_allclose(excess, 0.1 * evtmix.layer_loss(tail, start), rtol=1e-5)
    np.testing.assert_allclose(table.areas(), 0.9 * x.mean() + 0.1 * tail.mean(), rtol=1e-6)
