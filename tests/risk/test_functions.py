import mpmath
import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import (
    expected_shortfall,
    gpd,
    layer_loss,
    mean_excess,
    return_level,
    return_period,
    value_at_risk,
)
from evtmix._core.expectation import law_area
from tests import naive
from tests.catalogue import EVERY

GNG = (0.1, 1.1, -1, 0.7, 0.3, 1.3, 0.9, 0.45, 0.12, 0.08)


def gng_sf(x):
    """From the definition, in mpmath."""
    mean, sd, ul, sl, xl, ur, sr, xr, pl, pr = map(mpmath.mpf, GNG)
    if x > ur:
        return pr * (1 + xr * (x - ur) / sr) ** (-1 / xr)
    if x < ul:
        return 1 - pl * (1 + xl * (ul - x) / sl) ** (-1 / xl)
    high, here, low = (mpmath.ncdf(v, mean, sd) for v in (ur, x, ul))
    return pr + (1 - pl - pr) * (high - here) / (high - low)


@mpmath.workdps(40)
def integral(f, low, high):
    return float(
        mpmath.quad(f, sorted({low, high, *(v for v in (-1e3, -1, 1.3, 1e3) if low < v < high)}))
    )


@pytest.mark.filterwarnings("ignore:With tail=.lower., level=0.05:evtmix.FitWarning")
@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
@pytest.mark.parametrize("level", [0.05, 0.6, 0.995])
def test_every_measure_against_mpmath(scale, level):
    dist, standard = evtmix.gng(*GNG, 3 * scale, scale), lambda x: x / scale - 3
    q, low = (standard(value_at_risk(dist, level, tail=tail)) for tail in ("upper", "lower"))
    assert float(gng_sf(q)) == pytest.approx(1 - level) and float(gng_sf(low)) == pytest.approx(
        level
    )
    above, below = integral(gng_sf, q, np.inf), integral(lambda x: 1 - gng_sf(x), -np.inf, low)
    x = scale * (q + 3)
    for found, expected in (
        (standard(expected_shortfall(dist, level)), q + above / (1 - level)),
        (standard(expected_shortfall(dist, level, tail="lower")), low - below / (1 - level)),
        (mean_excess(dist, x) / scale, above / (1 - level)),
        (layer_loss(dist, x) / scale, above),
        (layer_loss(dist, x, 2 * scale) / scale, integral(gng_sf, q, q + 2)),
        (standard(return_level(dist, 0.25 / (1 - level), rate=4)), q),
        (standard(return_level(dist, 1 / (1 - level), tail="lower")), low),
        (return_period(dist, x, rate=4), 0.25 / (1 - level)),
        (return_period(dist, x, tail="lower"), 1 / level),
    ):
        assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", EVERY)
def test_every_family_against_its_own_survival_function(name):
    dist = EVERY[name]
    a, b = dist.ppf([0.3, 0.995])
    nodes, weights = naive.rule(np.linspace(a, b, 2000), 4)
    layer = layer_loss(dist, a, b - a)
    assert layer == pytest.approx(np.sum(dist.sf(nodes) * weights), rel=1e-6)
    assert layer + layer_loss(dist, b) == pytest.approx(0.7 * mean_excess(dist, a), rel=1e-8)
    parts = 0.2 * expected_shortfall(dist, 0.8) + 0.8 * expected_shortfall(dist, 0.2, tail="lower")
    assert parts == pytest.approx(dist.mean(), abs=1e-8)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_scipy_distributions_against_closed_forms(scale):
    p = np.array([0.3, 0.99, 0.999999])
    z, t = stats.norm.ppf(p), stats.t.ppf(p, 2.5)
    for dist, expected in (
        (stats.norm(scale, scale), 1 + stats.norm.pdf(z) / (1 - p)),
        (stats.lognorm(2, scale=scale), np.exp(2) * stats.norm.sf(z - 2) / (1 - p)),
        (stats.pareto(b=1.02, scale=scale), 51 * (1 - p) ** (-1 / 1.02)),
        (stats.t(2.5, 0, scale), stats.t.pdf(t, 2.5) * (2.5 + t * t) / 1.5 / (1 - p)),
        (stats.uniform(0, scale), (1 + p) / 2),
        (
            stats.gamma(0.3, scale=scale),
            0.3 * stats.gamma.sf(stats.gamma.ppf(p, 0.3), 1.3) / (1 - p),
        ),
    ):
        np.testing.assert_allclose(expected_shortfall(dist, p) / scale, expected, rtol=1e-7)


def test_a_discrete_distribution():
    dist, k = stats.poisson(40), np.arange(300)
    assert layer_loss(dist, 45.5, 10) == pytest.approx(
        np.sum(np.clip(k - 45.5, 0, 10) * dist.pmf(k))
    )
    assert expected_shortfall(stats.bernoulli(0.02), 0.95) == pytest.approx(0.4)


def test_shortfall_in_large_units_and_with_no_mean():
    assert expected_shortfall(gpd(0, 1e6, 0.3), 0.99) == pytest.approx(15.624e6, abs=500)
    for dist in (
        gpd(0, 1, 1.2),
        gpd(0, 1, 1),
        evtmix.dwm(2, 1, 1, 1, 1, 1.2),
        stats.cauchy(),
        stats.pareto(0.9),
    ):
        assert (
            expected_shortfall(dist, 0.99) == mean_excess(dist, 5) == layer_loss(dist, 5) == np.inf
        )
        assert 0 < layer_loss(dist, 5, 100) < 100
    assert expected_shortfall(stats.cauchy(), 0.99, tail="lower") == -np.inf
    assert layer_loss(gpd(0, 1, 1), 1, 2) == pytest.approx(np.log(2))


def test_beyond_the_support_and_beyond_underflow():
    short = gpd(1, 1, -0.5)
    np.testing.assert_allclose(layer_loss(short, [-5, 0, 4], [2, np.inf, 1]), [2, short.mean(), 0])
    assert return_period(short, 4) == np.inf and np.isnan(mean_excess(short, 4))
    assert mean_excess(gpd(0, 2, 0), 1e5) == 2


def test_shapes_broadcast_against_levels():
    found = expected_shortfall(gpd(0, 1, [0, 0.5], scale=[[1], [2]]), 0.99)
    np.testing.assert_allclose(found, np.outer([1, 2], [1 + np.log(100), 38]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: value_at_risk(d, 99), "Write 99% as 0.99"),
        (lambda d: expected_shortfall(d, [0.5, 1]), "level=1 "),
        (lambda d: expected_shortfall(d, np.nan), "NaN"),
        (lambda d: return_level(d, 2, rate=0.5), "too short for the rate"),
        (lambda d: return_period(d, 2, rate=0), "positive"),
        (lambda d: layer_loss(d, 1, -1), "width"),
        (lambda d: value_at_risk(d, 0.9, tail="left"), "'lower'"),
        (lambda d: value_at_risk(gpd, 0.9), "frozen"),
        (lambda d: layer_loss(gpd(0, -1, 0), 1), "invalid"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(gpd(0, 1, 0.2))


@pytest.mark.parametrize(
    "dist", [stats.alpha(3.57), stats.foldcauchy(4.7), stats.zipf(2)], ids=lambda d: d.dist.name
)
def test_divergence_shows_through_an_inexact_quantile_function(dist):
    assert expected_shortfall(dist, 0.9) == np.inf


def test_mean_excess_near_underflow():
    assert mean_excess(stats.expon(), 700) == pytest.approx(1)
    assert mean_excess(stats.norm(), 40) == pytest.approx(
        float(mpmath.npdf(40) / mpmath.ncdf(-40)) - 40
    )
    with pytest.raises(ValueError, match="finite"):
        mean_excess(stats.norm(), -np.inf)


def test_awkward_discrete_distributions():
    assert layer_loss(stats.geom(1e-7), 0) == pytest.approx(1e7)
    assert layer_loss(stats.yulesimon(0.5), 1, 5) == pytest.approx(
        stats.yulesimon.sf(range(1, 6), 0.5).sum()
    )
    assert mean_excess(stats.poisson([3, 5], loc=2), 0) == pytest.approx([5, 7])
    assert expected_shortfall(stats.binom(2, 0.5), 0.5, tail="lower") == pytest.approx(0.5)
    assert layer_loss(stats.rv_discrete(values=([0.5, 4.25], [0.8, 0.2]))(), 1) == pytest.approx(
        0.65
    )


@pytest.mark.parametrize(
    "name", ["normgpd", "gng", "kdengpd", "bckden", "dwm", "itmgng", "transnorm"]
)
def test_narrow_layers_and_shortfalls_at_every_level(name):
    dist = EVERY[name]
    edges = dist.ppf(np.linspace(0.004, 0.996, 125))
    nodes, weights = naive.rule(np.unique(np.linspace(edges[:-1], edges[1:], 41)), 4)
    expected = (dist.sf(nodes) * weights).reshape(124, -1).sum(axis=1)
    np.testing.assert_allclose(layer_loss(dist, edges[:-1], np.diff(edges)), expected, rtol=1e-7)
    np.testing.assert_allclose(-np.diff(layer_loss(dist, edges)), expected, rtol=1e-6)
    masses = [
        dist.expect(lambda x: 1, lb=a, ub=b) for a, b in zip(edges[::9], edges[1::9], strict=True)
    ]
    np.testing.assert_allclose(masses, 0.008, rtol=1e-9)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_members_have_the_shortfalls_that_they_have_alone(tail):
    xi, loc, scale = np.array([-0.3, 0.0, 0.4, 1.2]), np.arange(4.0), np.array([1, 2, 0.5, 3])
    levels = np.array([[0.6], [0.995]])

    def member(xi, loc, scale):
        family = evtmix.with_atom(evtmix.gng)
        shapes = {"ul": -1.5, "sigmaul": 0.5, "xil": xi, "ur": 1.0, "sigmaur": 0.7, "xir": xi}
        return family(nmean=0, nsd=1, patom=0.1, **shapes, loc=loc, scale=scale)

    found = evtmix.expected_shortfall(member(xi, loc, scale), levels, tail=tail)
    for i, own in enumerate(map(member, xi[:3], loc, scale)):
        for level, value in zip(levels[:, 0], found[:, i], strict=True):
            q = evtmix.value_at_risk(own, level, tail=tail)
            ends = {"lb": q} if tail == "upper" else {"ub": q}
            assert value == pytest.approx(own.expect(**ends) / (1 - level), rel=1e-7)
    assert np.isinf(found[:, 3]).all()


def test_members_that_differ_in_loc_and_scale_share_one_integral(monkeypatch):
    centres, calls = evtmix.Centres(np.random.default_rng(0).normal(size=200)), []
    shapes, loc, scale = (centres, 0.3, 1.5, 0.5, 0.1), np.arange(50) / 7, 1 + np.arange(50) / 3
    one = evtmix.expected_shortfall(evtmix.kdengpd(*shapes), 0.7)
    monkeypatch.setattr(
        "evtmix._risk.functions.law_area", lambda *args: calls.append(args) or law_area(*args)
    )
    found = evtmix.expected_shortfall(evtmix.kdengpd(*shapes, loc=loc, scale=scale), 0.7)
    np.testing.assert_allclose(found, loc + scale * one, rtol=1e-12)
    assert len(calls) == 1
