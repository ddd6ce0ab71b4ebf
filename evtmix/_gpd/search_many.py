"""The search of `gpd_fit`, for many samples of exact excesses in one pass.

It makes the same scan and takes the same steps, so the two agree to about ten digits. It declines a
sample whose likelihood has no interior maximum, or several.
"""

import numpy as np

from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._gpd.search import COARSE, LAST_STEP, NEAR_ZERO, scan_strata, strata_rows
from evtmix._numerics.arrays import Array
from evtmix._numerics.ragged import Ragged

# From the scan's start a regular sample takes two to four.
_MOST_STEPS = 12


def fit_regular_tails(y: Ragged) -> tuple[Array, Array]:
    """σ and ξ for each sample of ascending excesses, or nan where it is declined."""
    top = y.values[y.stops - 1]
    theta = np.expm1(_newton(y, top, _scan(y, top))) / top
    xi = y.means(np.log1p(y.values * y.spread(theta)))
    xi[~(xi > MIN_TAIL_SHAPE)] = np.nan
    return xi / theta, xi


def _scan(y: Ragged, top: Array) -> Array:
    """The approximate s of each sample's maximum, or nan unless it has just one."""
    (strata, points), starts = COARSE, y.starts
    sizes, which = np.unique(y.sizes, return_inverse=True)
    tables = zip(*(strata_rows(size, strata) for size in sizes.tolist()), strict=True)
    middles, edges = (np.array(table)[which] for table in tables)
    r = y.values[starts[:, None] + middles] / top[:, None]
    weights = -np.diff(edges) / y.sizes[:, None]
    spans = top / y.values[starts + (y.sizes + y.reduce(np.add, 1 * (y.values == 0))) // 2]
    vertex, peaks, _ = scan_strata(r, weights[:, None], y.sizes, spans, points, _rough_log1p)
    return np.where(peaks.sum(axis=1) == 1, vertex.sum(axis=1, where=peaks), np.nan)


def _rough_log1p(t: Array) -> Array:
    """In a third of the time, and in place. The digits that it loses near 0 can only move a start,
    or add a maximum and so have the sample declined."""
    t += 1
    return np.log(t, out=t)


def _newton(y: Ragged, top: Array, s: Array) -> Array:
    """The maximum beside each `s`, or nan where plain Newton steps do not reach it."""
    found, rows, going = np.full(s.size, np.nan), np.arange(s.size), np.isfinite(s)
    for _ in range(_MOST_STEPS):
        if not going.any():
            break
        y, rows, s = y.select(going), rows[going], s[going]
        s = np.where(np.abs(s) < NEAR_ZERO, np.copysign(NEAR_ZERO, s), s)
        t = np.expm1(s)
        ty = y.values * y.spread(t / top[rows])
        a = y.means(np.log1p(ty))
        ty /= 1 + ty
        b, c, chain = y.means(ty), y.means(ty * ty), (1 + t) / t
        slope = (1 - b / a - b) * chain
        curve = ((b / a) ** 2 + c / a + c - 1) * chain**2 + slope
        step = np.where(curve < 0, -slope / curve, np.nan)
        s, done = s + step, np.abs(step) < LAST_STEP
        found[rows[done]] = s[done]
        going = ~done & (np.abs(step) <= 1)
    return found
