"""Estimates of a GPD's scale and shape from excesses.

With θ = ξ/σ the likelihood is one-dimensional (Grimshaw, 1993). Let a be the weighted sum of
log1p(θy) over all rows and a₀ that over the exact ones, each divided by k, the weight of the exact
ones. Then ξ = a, σ = ξ/θ and ℓ = −k(log σ + a₀ + 1).

The search runs in s = log1p(θ·max y), which is free of units and unbounded. A scan of a thinned
sample finds every maximum, and Newton's method on the whole sample then pins each one down.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_TAIL_SHAPE
from evtmix._data.excesses import Excesses
from evtmix._gpd.likelihood import tail_loglik
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks

# (strata, points) of a scan. The first sees any maximum but a shallow one near ξ = −1.
COARSE, _FINE = (48, 40), (2048, 256)
# The derivatives are 0/0 at s = 0, so Newton's method keeps this far from it.
NEAR_ZERO = 1e-6
# Its convergence is quadratic, so a last step under this leaves about 1e-10.
LAST_STEP = 1e-5
# A top row with under this share of the greatest weight can put the maximum below the scans.
_LIGHT = 0.01
# The s at which the support ends 2e-9 of max y past it, clear of rounding error.
_AT_TOP = -20.0


class TailFit(NamedTuple):
    """Estimates and their log-likelihood, all nan where the likelihood has no maximum."""

    sigma: float
    xi: float
    loglik: float


NO_MAXIMUM = TailFit(math.nan, math.nan, math.nan)


def fit_tails(
    samples: Sequence[Excesses], *, sigma: float | None = None, xi: float | None = None
) -> list[TailFit]:
    """Maximum likelihood for each sample, holding what is given.

    The estimate is the best interior maximum with ξ > −1. Where there is none it is ξ = −1,
    unless the likelihood rises without end as ξ grows, as zero excesses can make it do: that
    gives `NO_MAXIMUM`.
    """
    if sigma is None and xi is None:
        starts = _scan(samples, *COARSE)
        return [_fit_free(sample, s) for sample, s in zip(samples, starts, strict=True)]
    fits = []
    for sample in samples:
        scale = sigma if sigma is not None else scale_given_shape(sample, xi)
        shape = xi if xi is not None else shape_given_scale(sample, scale)
        fits.append(TailFit(scale, shape, tail_loglik(sample, scale, shape)))
    return fits


def starting_values(excesses: Excesses, xi: float | None = None) -> tuple[float, float]:
    """A rough σ and ξ whose support holds every excess, at a given `xi` if there is one.

    The shape is Pickands' (1975), from the median and the upper quartile. It is kept above 0, so
    that the tail has no end, and under 1.5, past which a noisy estimate would be a poor start.
    """
    median, upper = excesses.quantile(np.array([0.5, 0.75]))
    if xi is None:
        xi = float(np.clip(np.log2(max(upper / median - 1, 1e-3)), 0.05, 1.5))
    sigma = median / (math.log(2) * special.exprel(xi * math.log(2)))
    return sigma + max(0.0, -xi) * excesses.y[-1], xi


def covering_scale(fit: TailFit, u: float) -> float:
    """σ, rounded up at ξ = −1 so that the support holds the extreme value in any units."""
    on_bound = fit.xi == MIN_TAIL_SHAPE
    return fit.sigma + (4 * float(np.spacing(abs(u) + fit.sigma)) if on_bound else 0.0)


def fit_lmoments(y: Array) -> TailFit:
    """Hosking and Wallis' (1987) estimate. Its likelihood is −inf if it excludes max y."""
    first = float(y.mean())
    second = float(np.mean(y * np.linspace(-1, 1, y.size)))
    xi = 2 - first / second
    sigma = (1 - xi) * first
    return TailFit(sigma, xi, tail_loglik(Excesses(y), sigma, xi))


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
    if xi <= IRREGULAR_TAIL_SHAPE or not determinant > 0:
        return np.full((2, 2), np.nan)
    return np.array([[xx * sigma**2, -sx * sigma], [-sx * sigma, ss]]) / determinant


def scale_given_shape(excesses: Excesses, xi: Real) -> float:
    """The maximum likelihood σ at a given ξ ≥ −1."""
    y, k = excesses.y, excesses.exact_weight
    if xi == MIN_TAIL_SHAPE and not excesses.is_censored:
        return float(y[-1])
    r = y / y[-1]
    floor = max(0.0, -xi)

    def score(v: float) -> float:
        """`scale_score` at σ = (floor + e^v)·max y, without cancellation near the floor."""
        every, exact = excesses.sums(r / (math.exp(v) + (floor + xi * r)))
        return ((1 + xi) * exact + (every - exact)) / k - 1

    if score(-200) <= 0:
        return float(y[-1]) if xi == MIN_TAIL_SHAPE else math.nan
    highest = 1 + math.log(excesses.sums(np.ones(y.size))[0] / k)
    return float(y[-1] * (floor + math.exp(optimize.brentq(score, -200, highest, xtol=1e-13))))


def profile_curve(excesses: Excesses, s: Array) -> tuple[Array, Array, Array, Array]:
    """σ, ξ, ℓ and dℓ/dlog σ at each s, along the curve where ξ is the best for its σ.

    With b and b₀ the sums of θy/(1 + θy) that go with a and a₀, setting ∂ℓ/∂ξ = 0 gives
    ξ = (a − b)/b₀, so the curve needs no search. σ falls to 0 as s rises.
    """
    y, k = excesses.y, excesses.exact_weight
    theta = np.expm1(np.where(np.abs(s) < 1e-7, 1e-7, s)) / y[-1]  # 0/0 at s = 0
    a, a0, b, b0 = np.empty((4, s.size))
    for rows in blocks(s.size, y.size):
        t = theta[rows, None] * y
        a[rows], a0[rows] = excesses.sums(np.log1p(t))
        b[rows], b0[rows] = excesses.sums(t / (1 + t))
    xi = (a - b) / b0
    sigma = xi / theta
    return sigma, xi, -k * np.log(sigma) - a0 - a / xi, a / xi - k


def shape_given_scale(excesses: Excesses, sigma: float) -> float:
    """The maximum likelihood ξ ≥ −1 at a given σ."""
    top = float(excesses.y[-1])

    def gap(s: float) -> float:
        return math.log(profile_curve(excesses, np.array([s]))[0][0] / sigma)

    # Below s = −30 the end of the support is within rounding of max y, and above 600 θ overflows.
    if gap(-30) <= 0:
        return max(MIN_TAIL_SHAPE, -sigma / top * (1 - 1e-12))
    if gap(600) >= 0:
        return math.nan
    return max(MIN_TAIL_SHAPE, sigma * math.expm1(optimize.brentq(gap, -30, 600, xtol=1e-12)) / top)


@functools.lru_cache(maxsize=512)
def strata_rows(count: int, strata: int) -> tuple[Index, Index]:
    """The middle row of each stratum of `count` sorted values, and the rows between strata.

    Both run from the largest values, which have a stratum each, down to the smallest.
    """
    depth = np.arange(strata + 1.0)
    if count > strata:
        depth += np.floor((count - strata) * (depth / strata) ** 4)
    depth = np.minimum(depth, count)
    middle = np.minimum((depth[:-1] + depth[1:]) // 2, count - 1).astype(np.intp)
    return count - 1 - middle, count - depth.astype(np.intp)


def _scan(samples: Sequence[Excesses], strata: int, points: int) -> list[list[float]]:
    """The approximate s of each local maximum, with inf if the likelihood ends by rising."""
    r = np.empty((len(samples), strata))
    weights = np.empty((len(samples), 1 + any(s.weights is not None for s in samples), strata))
    sizes, spans = np.empty((2, len(samples)))
    for row, (y, given) in enumerate(samples):
        middles, edges = strata_rows(y.size, strata)
        r[row] = y[middles] / y[-1]
        if given is None:
            weights[row] = (edges[:-1] - edges[1:]) / y.size
        else:
            running = np.concatenate([[[0.0], [0.0]], np.cumsum(given, axis=1)], axis=1)[:, edges]
            weights[row] = (running[:, :-1] - running[:, 1:]) / running[1, 0]
        sizes[row], spans[row] = y.size, y[-1] / y[(y.size + y.searchsorted(0.0, "right")) // 2]
    vertex, peaks, rising = scan_strata(r, weights, sizes, spans, points)
    return [
        vertex[row, peaks[row]].tolist() or ([math.inf] if rising[row] else [])
        for row in range(len(samples))
    ]


def scan_strata(
    r: Array,
    weights: Array,
    sizes: Real,
    spans: Array,
    points: int,
    log1p: Callable[[Array], Array] = np.log1p,
) -> tuple[Array, Mask, Mask]:
    """Values of s, which of them are maxima, and whether the likelihood ends by rising.

    A row of `r` holds one sample's strata over its max y. Its span is that maximum over the median
    of its positive excesses.
    """
    # Below the lower end ξ is under −1. Beyond the upper it passes 10, and only near-zero excesses
    # make maxima there.
    low, high = -np.log(sizes[:, None]) - 7, np.log(spans[:, None]) + 8
    step = (high - low) / (points - 1)
    s = low + step * np.arange(points)
    theta = np.expm1(s) + 1e-100
    sums = np.empty((len(r), points, weights.shape[1]))
    for rows in blocks(len(r), r.shape[1] * points):
        terms = log1p(theta[rows, :, None] * r[rows, None, :])
        sums[rows] = np.einsum("ijk,ilk->ijl", terms, weights[rows])
    rise = np.diff(-np.log(sums[..., 0] / theta) - sums[..., -1], axis=1)
    before, after = rise[:, :-1], rise[:, 1:]
    vertex = s[:, 1:-1] + step * (before + after) / (2 * (before - after))
    return vertex, (before > 0) & (after <= 0), rise[:, -1] > 0


def _fit_free(excesses: Excesses, starts: list[float]) -> TailFit:
    fits = _polish(excesses, starts)
    if not fits:
        (starts,) = _scan([excesses], min(excesses.y.size, _FINE[0]), _FINE[1])
        fits = _polish(excesses, starts)
    if fits:
        return max(fits, key=lambda fit: fit.loglik)
    if math.inf in starts:
        return NO_MAXIMUM
    return _ending_at_top(excesses) or fit_tails([excesses], xi=MIN_TAIL_SHAPE)[0]


def _ending_at_top(excesses: Excesses) -> TailFit | None:
    """The tail that ends just past max y, where that has too little weight to push the end further.

    The maximum is then interior, but at an s of about the log of that weight, below any scan.
    """
    y, weights, k = excesses.y, excesses.weights, excesses.exact_weight
    if weights is None or weights[0, -1] > _LIGHT * weights[0].max():
        return None
    theta = math.expm1(_AT_TOP) / y[-1]
    a, a0 = (float(total) / k for total in excesses.sums(np.log1p(y * theta)))
    if a <= MIN_TAIL_SHAPE:
        return None
    return TailFit(a / theta, a, -k * (math.log(a / theta) + a0 + 1))


def _polish(excesses: Excesses, starts: list[float]) -> list[TailFit]:
    fits = (_newton(excesses, s) for s in starts if s < math.inf)
    return [fit for fit in fits if fit is not None and fit.xi > MIN_TAIL_SHAPE]


def _newton(excesses: Excesses, s: float) -> TailFit | None:
    """The maximum uphill of `s`, or None if the search leaves the interior."""
    y, k = excesses.y, excesses.exact_weight
    top, low, high = float(y[-1]), -math.inf, math.inf
    for _ in range(100):
        if abs(s) < NEAR_ZERO:
            s = math.copysign(NEAR_ZERO, s)
        t = math.expm1(s)
        a = b = b0 = c = c0 = 0.0
        for part in blocks(y.size):
            ty = y[part] * (t / top)
            a += float(excesses.sums(np.log1p(ty), part)[0]) / k
            ty /= 1 + ty
            every, exact = excesses.sums(ty, part)
            b, b0 = b + float(every) / k, b0 + float(exact) / k
            ty *= ty
            every, exact = excesses.sums(ty, part)
            c, c0 = c + float(every) / k, c0 + float(exact) / k
        chain = (1 + t) / t
        slope = (1 - b / a - b0) * chain
        curve = ((b / a) ** 2 + c / a + c0 - 1) * chain**2 + slope
        low, high = (s, high) if slope > 0 else (low, s)
        step = -slope / curve if curve < 0 else math.copysign(1.0, slope)
        if abs(step) < LAST_STEP:
            theta = (math.expm1(s + step) or 1e-100) / top
            a, a0 = (float(total) / k for total in excesses.sums(np.log1p(y * theta)))
            return TailFit(a / theta, a, -k * (math.log(a / theta) + a0 + 1))
        s += max(-1.0, min(step, 1.0))
        if not low < s < high:
            s = (low + high) / 2
        past_bound = a < MIN_TAIL_SHAPE and slope < 0 and low == -math.inf
        if past_bound or not -math.log(max(k, y.size)) - 9 < s < 700:
            break
    return None
