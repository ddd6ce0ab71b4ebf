"""All that a likelihood needs of the data: exact values, and intervals with signed weights."""

from typing import NamedTuple

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Real


class Intervals(NamedTuple):
    """Distinct intervals whose log probabilities enter the likelihood, times `weights`.

    A censored row's weight is positive, and that of a truncation interval negative.
    """

    low: Array
    high: Array
    weights: Array

    def binned(self, panels: int, jumps: Real) -> "Intervals":
        """Fewer intervals with nearly the same sum: those open at one end are binned."""
        low, high, weights = self
        closed = np.isfinite(high - low)
        parts = [(low[closed], high[closed], weights[closed])]
        for sign, end in ((1, low), (-1, high)):
            for side in (1, -1):
                if (rows := ~closed & np.isfinite(end) & (side * weights > 0)).any():
                    nodes = Empirical(end[rows], side * weights[rows]).binned(panels, jumps)
                    ends = (nodes.x, np.full(nodes.x.size, sign * np.inf))[::sign]
                    parts.append((ends[0], ends[1], side * nodes.row_weights))
        return Intervals(*map(np.concatenate, zip(*parts, strict=True)))


NO_INTERVALS = Intervals(np.empty(0), np.empty(0), np.empty(0))


class Terms(NamedTuple):
    exact: Empirical
    intervals: Intervals = NO_INTERVALS

    def binned(self, panels: int, jumps: Real = ()) -> "Terms":
        """Few enough terms to search with. The density may jump only at `jumps`."""
        intervals = (
            self.intervals.binned(panels, jumps) if self.intervals.low.size else NO_INTERVALS
        )
        return Terms(self.exact.binned(panels, jumps), intervals)


def distinct_intervals(ranges: Array, weights: Array) -> Intervals:
    """Rows (low, high) with their weights, merged, and less any that say nothing."""
    # As complex numbers, pairs sort far faster than the rows of a table do.
    pairs, which = np.unique(ranges.copy().view(complex).ravel(), return_inverse=True)
    totals = np.bincount(which, weights, pairs.size)
    kept = (totals != 0) & (np.isfinite(pairs.real) | np.isfinite(pairs.imag))
    return Intervals(pairs.real[kept], pairs.imag[kept], totals[kept])
