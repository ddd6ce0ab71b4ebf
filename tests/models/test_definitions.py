"""Models against their definitions, and their functions where rounding or divergence threatens."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import evtmix
from evtmix import dwm, gng, gpd, normgpd
from tests.catalogue import EVERY


def test_moments_do_not_cancel():
    assert gpd.moment(5, 0, 1, 1e-4) == pytest.approx(120.18, abs=0.005)
    assert normgpd.var(1e9, 1, 1e9 + 1, 1, 0.1) == pytest.approx(
        normgpd.var(0, 1, 1, 1, 0.1), rel=1e-6
    )


def test_expect_follows_the_scale():
    dist = gpd(0, 1e6, 0.3)
    q = dist.ppf(0.99)
    assert dist.expect(lb=q, conditional=True) == pytest.approx((q + 1e6) / 0.7, rel=1e-10)
    assert dist.expect(math.sqrt, ub=q) + dist.expect(math.sqrt, lb=q) == pytest.approx(
        dist.expect(math.sqrt)
    )
    assert gpd(0, 1, 0).expect(lambda x: math.exp(x / 2)) == pytest.approx(2)


def test_divergent_moments():
    for make in (
        lambda xi: gpd(0, 1, xi),
        lambda xi: normgpd(0, 1, 1, 1, xi),
        lambda xi: evtmix.hpd(0, 1, xi),
        lambda xi: dwm(2, 1, 1, 0.5, 1, xi),
        lambda xi: evtmix.itm(0, 1, 0.5, 1, 1, xi),
        lambda xi: evtmix.kdengpd([0, 1], 1, 1, 1, xi),
        lambda xi: evtmix.transformed(stats.lomax)(1 / xi, 0, 1, 2, 1),
    ):
        assert make(1.2).mean() == make(1).mean() == make(1.2).expect() == np.inf
        assert make(0.6).var() == make(0.5).var() == np.inf and np.isfinite(make(0.99).mean())
        assert make(0.3).stats("k") == np.inf
    assert np.isnan(gng.mean(0, 1, -1, 1, 1.2, 1, 1, 1.2))
    assert gng.mean(0, 1, -1, 1, 1.2, 1, 1, 0) == -np.inf
    assert evtmix.splice(stats.t).var(1.5, 0, 1, 1, 1, 0) == np.inf


def test_the_far_tail():
    dist, phi = normgpd(0, 1, 1.5, 0.5, 0.2), stats.norm.sf(1.5)
    assert dist.sf(1e5) == pytest.approx(phi * (1 + 0.4 * (1e5 - 1.5)) ** -5, rel=1e-13, abs=0)
    assert dist.isf(1e-20) == pytest.approx(1.5 + 2.5 * ((1e-20 / phi) ** -0.2 - 1), rel=1e-13)
    assert dist.logsf(1e300) == pytest.approx(np.log(phi) - 5 * np.log(0.4e300), rel=1e-13)
    assert dist.logcdf(-100) == pytest.approx(stats.norm.logcdf(-100), rel=1e-13)


def test_a_bulk_that_lies_mostly_beyond_a_threshold_keeps_its_precision():
    dist, x = gng(-10, 1, -1, 1, 0, 1, 1, 0, 0.1, 0.2), np.linspace(-1, 0, 9)
    expected = 0.1 + 0.7 * stats.truncnorm.cdf(x, 9, 11, -10)
    np.testing.assert_allclose(dist.cdf(x), expected, rtol=1e-12)
    np.testing.assert_allclose(dist.ppf(expected), x, atol=1e-10)


@pytest.mark.parametrize("xi", [-0.5, 0, 0.8])
def test_the_hybrid_pareto_has_a_continuous_slope(xi):
    u = 1 + 2 * math.sqrt(mpmath.lambertw((1 + xi) ** 2 / (2 * math.pi)).real)
    left, right = np.diff(evtmix.hpd.pdf(u + np.array([-1e-6, 0, 1e-6]), 1, 2, xi))
    assert left == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("ctau", [30, 0.5, 1e-4, 1e-12, 0])
@pytest.mark.parametrize(("wshape", "xi"), [(0.4, 1.5), (2, 0.2), (12, -0.3)])
def test_dynamic_weights_against_mpmath(ctau, wshape, xi):
    def raw(x):
        p = mpmath.atan2(ctau, 1.1 - x) / mpmath.pi
        weibull = wshape * x ** (wshape - 1) * mpmath.exp(-(x**wshape)) if x < 1e6 else 0
        return (1 - p) * weibull + p * max(1 + xi * x, 0) ** (-1 / xi - 1)

    def area(low, high):
        near = 1.1 + np.outer([-1, 1], np.geomspace(max(ctau, 1e-13), 1, 7)).ravel()
        marks = np.unique(np.clip([1e-60, 1e-9, *near, 1.1, 1 / 0.3, 50, 1e5, 1e60], low, high))
        return mpmath.quad(lambda v: raw(mpmath.exp(v)) * mpmath.exp(v), np.log(marks))

    dist = dwm(wshape, 1, 1.1, ctau, 1, xi)
    below, between, above = area(1e-60, 0.5), area(0.5, 3), area(3, 1e60)
    total = below + between + above
    assert dist.cdf(0.5) == pytest.approx(float(below / total), rel=1e-9, abs=0)
    assert dist.sf(3) == pytest.approx(float(above / total), rel=1e-9, abs=0)
    assert dist.pdf(0.9) == pytest.approx(float(raw(0.9) / total), rel=1e-9, abs=0)


def test_cdf_mixing_against_its_formula():
    def below(x, u, e):
        inside = (x + u - e) / 2 + e / np.pi * np.cos(np.pi * (x - u) / (2 * e))
        return np.where(x <= u - e, x, np.where(x >= u + e, u, inside))

    x = np.linspace(-4, 4, 81)
    first, second, third = stats.logistic(0, 0.8), stats.norm(), stats.t(3, 0, 1.5)
    raw = first.cdf(below(x, -1, 0.4)) + second.cdf(-below(-below(x, 1, 0.5), 1, 0.4))
    raw += third.cdf(-below(-x, -1, 0.5)) - second.cdf(-1) - third.cdf(1)
    total = first.cdf(-1) + second.cdf(1) - second.cdf(-1) + third.sf(1)
    np.testing.assert_allclose(EVERY["three-part"].cdf(x), raw / total, rtol=1e-12)


def test_a_zone_of_no_width_is_a_plain_splice():
    x = np.linspace(-3, 6, 19)
    plain = normgpd(0, 1, 1, 2, 0.2, 1 / (1 + stats.norm.cdf(1)))
    np.testing.assert_allclose(evtmix.itm.pdf(x, 0, 1, 0, 1, 2, 0.2), plain.pdf(x), rtol=1e-13)
    np.testing.assert_allclose(evtmix.itm.ppf(plain.cdf(x), 0, 1, 0, 1, 2, 0.2), x, atol=1e-12)


@pytest.mark.parametrize("beta", [0, 0.5, 1, 2])
def test_the_transform_against_its_formula(beta):
    x = np.array([2.5, 3, 7])
    bent = np.log(x - 1) if beta == 0 else ((x - 1) ** beta - 1) / beta
    np.testing.assert_allclose(evtmix.transnorm.sf(x, 1, 2, 2, beta), stats.norm.sf(2 + bent, 1, 2))
