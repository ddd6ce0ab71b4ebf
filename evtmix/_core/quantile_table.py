"""One quantile at a time, of a law whose quantiles are found by a root search.

A vectorised search costs about as much for a hundred probabilities as for one. So the first call
between two powers of 2 solves at Chebyshev points all over that range, and every call there
reads the interpolant. No answer depends on which calls came before it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from evtmix._numerics.arrays import Array, Real

# Over an eighth of such a range, this degree follows a kernel estimate of 10⁵ values to rounding.
_PANELS, _DEGREE = 8, 16
# They include both ends, so that no jump of the quantile function can lie outside them.
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
# The relative error in probability that is allowed: a little above the noise of a cdf.
_TOLERANCE = 1e-13
# Below this the nodes would be subnormal, and so rounded.
_LEAST = 1e-300
# From this relative error one more step reaches rounding error, as in the vectorised search.
_NEAR = 1e-11
# A share of a panel that is short beside the nodes' spacing, and long beside rounding error.
_SHORT = 1e-6
# From an interpolant's start the secant method needs two or three steps, unless it is lost.
_MOST_STEPS = 6


class _Panel(NamedTuple):
    """x as a Chebyshev series, its values at the nodes, and whether it is within tolerance."""

    series: list[float]
    values: list[float]
    precise: bool

    def __call__(self, t: float) -> float:
        later = latest = 0.0
        for term in self.series[:0:-1]:  # Clenshaw's recurrence
            later, latest = term + 2 * t * later - latest, later
        return self.values[0] + (self.series[0] + t * later - latest)


class QuantileTable:
    """The panels of one law that have been needed so far."""

    def __init__(self) -> None:
        self._panels: dict[tuple[int, int], list[_Panel]] = {}

    def quantile(
        self,
        beyond: Callable[[int, Real], Real],
        exact: Callable[[int, Array], Array],
        sign: int,
        p: float,
    ) -> float:
        """``exact(sign, p)``, which inverts the law's `beyond`."""
        if not _LEAST < p < 1:
            return exact(sign, np.array([p]))[0]
        if p > 0.5:
            sign, p = -sign, 1 - p
        fraction, exponent = math.frexp(p) if p < 0.5 else (1.0, -1)  # 0.5 ends the last range
        if (sign, exponent) not in self._panels:
            self._panels[sign, exponent] = _solve_panels(exact, sign, exponent)
        position = (2 * fraction - 1) * _PANELS
        index = min(int(position), _PANELS - 1)
        panel, t = self._panels[sign, exponent][index], 2 * (position - index) - 1
        if abs(t) == 1:
            return panel.values[-1 if t > 0 else 0]
        if panel.precise:
            return panel(t)
        half_width = math.ldexp(0.25 / _PANELS, exponent)
        x = _correct(lambda x: (float(beyond(sign, np.float64(x))) - p) / half_width, panel, t)
        return exact(sign, np.array([p]))[0] if x is None else x


def _solve_panels(exact: Callable[[int, Array], Array], sign: int, exponent: int) -> list[_Panel]:
    """Those for probabilities from 2^(exponent − 1) to 2^exponent."""
    p = np.ldexp(1 + (np.arange(_PANELS)[:, None] + (_NODES + 1) / 2) / _PANELS, exponent - 1)
    x = exact(sign, p.ravel()).reshape(p.shape)
    # Counted from the first value, so that a distant origin costs the series no digits.
    series = np.einsum("jk,ik->ij", _TO_SERIES, x - x[:, :1])
    least_slope = np.abs(np.diff(x) / np.diff(np.log(p))).min(axis=1)
    allowed = _TOLERANCE * least_slope + 2 * np.spacing(np.abs(x).min(axis=1))
    error = np.abs(series[:, -3:]).max(axis=1)
    precise = np.where(np.isfinite(series).all(axis=1), error <= allowed, False)
    return [_Panel(series[i].tolist(), x[i].tolist(), bool(ok)) for i, ok in enumerate(precise)]


def _correct(miss: Callable[[float], float], panel: _Panel, t: float) -> float | None:
    """The root of `miss`, which is in units of `t`, on a panel that a kink makes imprecise.

    It is None if the secant method strays, as it can at a gap in the support.
    """
    low, high = sorted((panel.values[0], panel.values[-1]))
    x, slope = panel(t), (panel(t + _SHORT) - panel(t - _SHORT)) / (2 * _SHORT)
    last: tuple[float, float] | None = None
    for _ in range(_MOST_STEPS):
        if not low <= x <= high:
            break
        error = miss(x)
        if last is not None and error != last[1]:
            slope = (x - last[0]) / (error - last[1])
        last, step = (x, error), error * slope
        if abs(error) <= 2 * _PANELS * _NEAR:  # p is at least 2·_PANELS half-widths
            # On a plateau a tiny error still gives a long step, which must not go unchecked.
            return x - step if abs(step) <= _SHORT * (high - low) else None
        x -= step
    return None
