"""Weighted values in ascending order. Only here are rows turned into counts of observations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evtmix._core.limits import MIN_DISTINCT
from evtmix._data.excesses import Excesses
from evtmix._numerics.arrays import Array, Mask, Real, central_prefix, sorted_quantile
from evtmix._numerics.binning import bin_values

# Enough order statistics to show any starting value the shape of the data.
_MOST_EXPANDED = 1 << 15


@dataclass(frozen=True, eq=False)
class Empirical:
    """The values `x`, each standing for `weights` observations, or for one if that is None.

    `open_side`, if given, is 1 where a value is only a lower bound, −1 where it is only an upper
    one, and otherwise 0. `unit_weights` is as in `Observations`. A `sign` of 1 looks above a
    threshold, and −1 below it.
    """

    x: Array
    weights: Array | None = None
    open_side: Array | None = None
    unit_weights: Array | None = None

    @cached_property
    def _running(self) -> Array | None:
        return None if self.weights is None else np.append(0.0, np.cumsum(self.weights))

    @property
    def total(self) -> float:
        return self.x.size if self._running is None else float(self._running[-1])

    @property
    def row_weights(self) -> Array:
        return np.ones(self.x.size) if self.weights is None else self.weights

    @cached_property
    def distinct(self) -> Array:
        return self.x[np.append(True, self.x[1:] != self.x[:-1])[: self.x.size]]

    def rows_between(self, low: Real, high: Real) -> tuple[Real, Real]:
        """(start, stop) of the rows with low ≤ x ≤ high."""
        return self.x.searchsorted(low, "left"), self.x.searchsorted(high, "right")

    def rows_beyond(self, sign: int, u: Real) -> tuple[Real, Real]:
        """(start, stop) of the rows strictly beyond `u`."""
        if sign > 0:
            return self.x.searchsorted(u, "right"), self.x.size
        return 0, self.x.searchsorted(u, "left")

    def weight_of(self, start: Real, stop: Real) -> Real:
        running = self._running
        return stop - start if running is None else running[stop] - running[start]

    def effective_size(self, start: Real, stop: Real) -> Real:
        """The number of equally weighted observations that those rows are worth."""
        weight = self.weight_of(start, stop)
        if self.unit_weights is None:
            return weight
        squares = self._running_squares
        return weight**2 / np.maximum(squares[stop] - squares[start], 1e-300)

    @cached_property
    def _running_squares(self) -> Array:
        assert self.unit_weights is not None
        return central_prefix(self.row_weights * self.unit_weights)

    def weight_between(self, low: Real, high: Real) -> Real:
        return self.weight_of(*self.rows_between(low, high))

    def weight_beyond(self, sign: int, u: Real) -> Real:
        return self.weight_of(*self.rows_beyond(sign, u))

    def has_variety(self, start: Real, stop: Real) -> Mask:
        """Whether each run of rows holds enough distinct values to fit anything to."""
        for _ in range(MIN_DISTINCT - 1):
            start = self.x.searchsorted(self.x[np.minimum(start, self.x.size - 1)], "right")
        return start < stop

    def order_statistic(self, rank: Real) -> Real:
        """The value with `rank` observations before it, or the nearer extreme."""
        row = rank if self._running is None else self._running.searchsorted(rank, "right") - 1
        return self.x.take(np.asarray(row, dtype=np.intp), mode="clip")

    def quantile(self, p: Real) -> Real:
        """Fractional weights give ranks from below and from above that differ, so it is the mean
        of the two, and negating the values negates it."""
        upwards = sorted_quantile(self.x, p, self.weights)
        if self.weights is None or np.all(self.weights % 1 == 0):
            return upwards
        downwards = sorted_quantile(self.x[::-1], 1 - np.asarray(p), self.weights[::-1])
        return upwards + (downwards - upwards) / 2

    def thresholds_leaving(self, sign: int, weight: Real) -> Array:
        """Ascending thresholds, midway between values, with at least `weight` beyond each."""
        x = self.x
        short = weight - 1e-6  # so that rounding error in a sum of weights decides nothing
        last = self.order_statistic(self.total - short if sign > 0 else short)
        gap = np.unique(x.searchsorted(last, "left" if sign > 0 else "right"))
        gap = gap[(gap > 0) & (gap < x.size)]
        inner, outer = (x[gap - 1], x[gap])[::sign]
        middle = inner + (outer - inner) / 2
        return np.where(middle != outer, middle, inner)  # as it is not between adjacent floats

    def excesses(self, sign: int, u: float, *, closed: bool = False) -> Excesses:
        """The distances past `u` of the values beyond it, and with `closed` of those at it."""
        edge = np.nextafter(u, -sign * np.inf) if closed else u
        rows = slice(*self.rows_beyond(sign, edge))
        y = self.x[rows] - u if sign > 0 else u - self.x[rows][::-1]
        exact = None if self.open_side is None else self.open_side[rows] != sign
        if self.weights is None and (exact is None or exact.all()):
            return Excesses(y)
        weights = np.ones(y.size) if self.weights is None else self.weights[rows]
        both = np.array([weights, weights if exact is None else weights * exact])
        return Excesses(y, both if sign > 0 else both[:, ::-1].copy())

    def prefix(self, terms: Array) -> Array:
        """An array c with c[stop] − c[start] the weighted sum of `terms` over those rows."""
        return central_prefix(terms if self.weights is None else self.weights * terms)

    def binned(self, panels: int, jumps: Real = ()) -> "Empirical":
        """About 2 × `panels` points that give nearly the same sum of any function that is smooth
        but at `jumps`. A value at a jump stays apart from those above it."""
        breaks = self.x.searchsorted(np.ravel(jumps), "right")
        return Empirical(*bin_values(self.x, breaks, panels, self.weights))

    def expanded(self) -> Array:
        """Equally weighted values with this distribution, from which to take starting values."""
        if self.weights is None:
            return self.x
        count = int(min(max(round(self.total), self.x.size), _MOST_EXPANDED))
        values = self.order_statistic((np.arange(count) + 0.5) * self.total / count)
        values[[0, -1]] = self.x[[0, -1]]
        return values
