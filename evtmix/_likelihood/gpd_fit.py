"""Estimates of a GPD's scale and shape from sorted excesses.

With θ = ξ/σ the likelihood is one-dimensional: ξ(θ) = mean log1p(θy), σ = ξ/θ and
ℓ = −k(log σ + ξ + 1). The search runs in s = log1p(θ·max y), which is free of units and
unbounded. A scan of a thinned sample finds every maximum, and Newton's method on the whole
sample then pins each one down.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Real, blocks


class TailFit(NamedTuple):
    """Estimates and their log-likelihood, all nan where the likelihood has no maximum."""

    sigma: float
    xi: float
    loglik: float


NO_MAXIMUM = TailFit(math.nan, math.nan, math.nan)


def fit_tails(
    samples: Sequence[Array], *, sigma: float | None = None, xi: float | None = None
) -> list[TailFit]:
    """Maximum likelihood for each sample of ascending excesses, holding what is given.

    The estimate is the best interior maximum with ξ > −1. Where there is none it is ξ = −1
    and σ = max y, unless the likelihood rises without end as ξ grows, as zero excesses can
    make it do: that gives `NO_MAXIMUM`.
    """
    if sigma is None and xi is None:
        starts = _scan(samples, strata=48, points=40)
        return [_fit_free(y, s) for y, s in zip(samples, starts, strict=True)]
    fits = []
    for y in samples:
        scale = sigma if sigma is not None else scale_given_shape(y, xi)
        shape = xi if xi is not None else shape_given_scale(y, scale)
        fits.append(TailFit(scale, shape, float(gpd.logpdf(y, scale, shape).sum())))
    return fits


def fit_lmoments(y: Array) -> TailFit:
    """Hosking and Wallis' estimate. Its likelihood is −inf if it excludes the largest value."""
    first = float(y.mean())
    second = float(np.mean(y * np.linspace(-1, 1, y.size)))
    xi = 2 - first / second
    sigma = (1 - xi) * first
    return TailFit(sigma, xi, float(gpd.logpdf(y, sigma, xi).sum()))


def covariance(y: Array, sigma: float, xi: float) -> Array:
    """The inverse observed information of (σ, ξ); nan for ξ ≤ −½, where it does not hold."""
    z = y / sigma
    t = xi * z
    w = z / (1 + t)
    # The exact form of the cubic term cancels near t = 0, where its series takes over.
    exact = (2 * np.log1p(t) - 2 * xi * w - (xi * w) ** 2) / t**3
    cubic = z**3 * np.where(np.abs(t) < 1e-3, 2 / 3 - 1.5 * t + 2.4 * t**2, exact)
    ss = np.sum((1 + xi) * w * (2 - xi * w) - 1)
    sx = np.sum((1 + xi) * w**2 - w)
    xx = np.sum(cubic - w**2)
    determinant = ss * xx - sx**2
    if xi <= -0.5 or not determinant > 0:
        return np.full((2, 2), np.nan)
    return np.array([[xx * sigma**2, -sx * sigma], [-sx * sigma, ss]]) / determinant


def scale_given_shape(y: Array, xi: Real) -> float:
    """The maximum likelihood σ at a given ξ ≥ −1."""
    if xi == -1:
        return float(y[-1])
    r = y / y[-1]
    floor = max(0.0, -xi)

    def score(v: float) -> float:
        return (1 + xi) * np.mean(r / (math.exp(v) + (floor + xi * r))) - 1

    if score(-200) <= 0:
        return math.nan
    return float(y[-1] * (floor + math.exp(optimize.brentq(score, -200, 1, xtol=1e-13))))


def profile_curve(y: Array, s: Array) -> tuple[Array, Array, Array]:
    """σ, ξ and mean log1p(θy) at each s, along the curve where ξ is the best for its σ.

    Setting ∂ℓ/∂ξ = 0 gives ξ = mean log1p(θy) / mean(θy/(1 + θy)) − 1, so the curve needs
    no search. σ falls from max y to 0 as s rises.
    """
    theta = np.expm1(np.where(np.abs(s) < 1e-7, 1e-7, s)) / y[-1]
    a, b = np.empty((2, s.size))
    for rows in blocks(s.size, y.size):
        t = theta[rows, None] * y
        a[rows], b[rows] = np.log1p(t).mean(axis=1), (t / (1 + t)).mean(axis=1)
    xi = a / b - 1
    return xi / theta, xi, a


def shape_given_scale(y: Array, sigma: float) -> float:
    """The maximum likelihood ξ ≥ −1 at a given σ."""

    def gap(s: float) -> float:
        return math.log(profile_curve(y, np.array([s]))[0][0] / sigma)

    if gap(-30) <= 0:
        return max(-1.0, -sigma / float(y[-1]) * (1 - 1e-12))
    if gap(600) >= 0:
        return math.nan
    return sigma * math.expm1(optimize.brentq(gap, -30, 600, xtol=1e-12)) / float(y[-1])


@functools.lru_cache(maxsize=512)
def _strata(count: int, strata: int) -> tuple[Index, Array]:
    """Ranks and weights that stand for `count` sorted values, keeping the largest exactly."""
    depth = np.arange(strata + 1.0)
    if count > strata:
        depth += np.floor((count - strata) * (depth / strata) ** 4)
    depth = np.minimum(depth, count)
    middle = np.minimum((depth[:-1] + depth[1:]) // 2, count - 1).astype(np.intp)
    return count - 1 - middle, np.diff(depth) / count


def _scan(samples: Sequence[Array], strata: int, points: int) -> list[list[float]]:
    """The approximate s of each local maximum, with inf if the likelihood ends by rising."""
    r, weights = np.empty((2, len(samples), strata))
    low, high = np.empty((2, len(samples), 1))
    for row, y in enumerate(samples):
        ranks, weights[row] = _strata(y.size, strata)
        r[row] = y[ranks] / y[-1]
        typical = y[(y.size + y.searchsorted(0.0, "right")) // 2]
        # Beyond the upper end ξ passes 10, and only near-zero excesses make maxima there.
        low[row], high[row] = -math.log(y.size) - 7, math.log(y[-1] / typical) + 8
    step = (high - low) / (points - 1)
    s = low + step * np.arange(points)
    theta = np.expm1(s) + 1e-100
    xi = np.empty_like(s)
    for rows in blocks(len(samples), strata * points):
        terms = np.log1p(theta[rows, :, None] * r[rows, None, :])
        xi[rows] = np.einsum("ijk,ik->ij", terms, weights[rows])
    rise = np.diff(-np.log(xi / theta) - xi, axis=1)
    before, after = rise[:, :-1], rise[:, 1:]
    vertex = s[:, 1:-1] + step * (before + after) / (2 * (before - after))
    peaks = (before > 0) & (after <= 0)
    return [
        vertex[row, peaks[row]].tolist() or ([math.inf] if rise[row, -1] > 0 else [])
        for row in range(len(samples))
    ]


def _fit_free(y: Array, starts: list[float]) -> TailFit:
    fits = _polish(y, starts)
    if not fits:
        # A maximum near ξ = −1 can be too shallow for the coarse scan.
        (starts,) = _scan([y], strata=min(y.size, 2048), points=256)
        fits = _polish(y, starts)
    if fits:
        return max(fits, key=lambda fit: fit.loglik)
    if math.inf in starts:
        return NO_MAXIMUM
    return TailFit(float(y[-1]), -1.0, -y.size * math.log(y[-1]))


def _polish(y: Array, starts: list[float]) -> list[TailFit]:
    fits = (_newton(y, s) for s in starts if s < math.inf)
    return [fit for fit in fits if fit is not None]


def _newton(y: Array, s: float) -> TailFit | None:
    """The maximum uphill of `s`, or None if the climb leaves the interior."""
    k, top = y.size, float(y[-1])
    low, high = -math.inf, math.inf
    for _ in range(100):
        if abs(s) < 1e-6:  # the derivatives below are 0/0 at s = 0
            s = math.copysign(1e-6, s)
        t = math.expm1(s)
        a = b = c = 0.0
        for part in blocks(k):
            ty = y[part] * (t / top)
            a += float(np.add.reduce(np.log1p(ty))) / k
            ty /= 1 + ty
            b += float(np.add.reduce(ty)) / k
            ty *= ty
            c += float(np.add.reduce(ty)) / k
        chain = (1 + t) / t
        slope = (1 - b / a - b) * chain
        curve = ((b / a) ** 2 + c / a + c - 1) * chain**2 + slope
        low, high = (s, high) if slope > 0 else (low, s)
        step = -slope / curve if curve < 0 else math.copysign(1.0, slope)
        if abs(step) < 1e-5:
            theta = (math.expm1(s + step) or 1e-100) / top
            xi = float(np.add.reduce(np.log1p(y * theta))) / k
            return TailFit(xi / theta, xi, -k * (math.log(xi / theta) + xi + 1))
        s += max(-1.0, min(step, 1.0))
        if not low < s < high:
            s = (low + high) / 2
        if not -math.log(k) - 9 < s < 700 or (a < -1 and slope < 0 and low == -math.inf):
            break
    return None
