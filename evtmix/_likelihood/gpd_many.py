"""The search of `gpd_fit`, for many samples of exact excesses in one pass.

It takes the same steps from the same starts, and so agrees to rounding error. It declines a sample
whose likelihood has no interior maximum, or several.
"""

from collections.abc import Sequence

import numpy as np

from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._data.excesses import Excesses
from evtmix._likelihood.gpd_fit import LAST_STEP, NEAR_ZERO, coarse_maxima
from evtmix._numerics.arrays import Array
from evtmix._numerics.ragged import Ragged

# From the scan's start a regular sample takes two to four.
_MOST_STEPS = 12


def fit_regular_tails(samples: Sequence[Array]) -> tuple[Array, Array]:
    """σ and ξ for each sample of ascending excesses, or nan where it is declined."""
    maxima = coarse_maxima([Excesses(y) for y in samples])
    y = Ragged.of(samples)
    top = y.values[y.stops - 1]
    starts = np.array([found[0] if len(found) == 1 else np.nan for found in maxima])
    theta = np.expm1(_newton(y, top, starts)) / top
    xi = y.means(np.log1p(y.values * y.spread(theta)))
    xi[~(xi > MIN_TAIL_SHAPE)] = np.nan
    return xi / theta, xi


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
