"""The one container for data: exact, censored, weighted and truncated rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Index, Mask, Real

# Silverman's (1986) rounding of a normal's interquartile range. His bandwidth rule and our
# default priors are stated with it.
SILVERMAN_IQR = 1.34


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
    """All that a likelihood needs of the data."""

    exact: Empirical
    intervals: Intervals = NO_INTERVALS

    def binned(self, panels: int, jumps: Real = ()) -> "Terms":
        """Few enough terms to search with. The density may jump only at `jumps`."""
        intervals = (
            self.intervals.binned(panels, jumps) if self.intervals.low.size else NO_INTERVALS
        )
        return Terms(self.exact.binned(panels, jumps), intervals)


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in a fixed order: the exact `values` ascending, and then the `censored` ranges.

    Each has a `low` and a `high`, which are equal for an exact value and of which one is infinite
    for left or right censoring. `weights` has a positive number for each row, and `truncation` a
    pair (low, high) outside which the row would not have been recorded. Either may be None.

    In a bootstrap resample, `copies` says for each value how many times its original observation
    was drawn. `places` and `unsorted` are the two sources of `order`.
    """

    values: Array
    censored: Array = field(default_factory=lambda: np.empty((0, 2)))
    weights: Array | None = None
    truncation: Array | None = None
    copies: Index | None = None
    places: Index | None = None
    unsorted: Array | None = None

    @classmethod
    def from_rows(
        cls, low: Array, high: Array, weights: Array | None = None, truncation: Array | None = None
    ) -> Self:
        """From rows in the user's order.

        Each is cut to its truncation interval. Otherwise its probability given that interval
        could pass 1, and the likelihood would be unbounded.
        """
        if truncation is not None:
            low, high = np.maximum(low, truncation[:, 0]), np.minimum(high, truncation[:, 1])
        exact, ranges = np.flatnonzero(low == high), np.flatnonzero(low != high)
        exact = exact[np.argsort(low[exact])]
        ranges = ranges[np.lexsort((high[ranges], low[ranges]))]
        places = np.concatenate([exact, ranges])
        return cls(
            low[exact],
            np.column_stack([low[ranges], high[ranges]]),
            None if weights is None else weights[places],
            None if truncation is None else truncation[places],
            places=places,
        )

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.values.size + len(self.censored)

    @property
    def total(self) -> float:
        """The number of observations that the rows stand for."""
        return self.size if self.weights is None else float(self.weights.sum())

    @property
    def is_censored(self) -> bool:
        return len(self.censored) > 0

    @property
    def is_plain(self) -> bool:
        """Whether every row is one exact, untruncated observation."""
        return not self.is_censored and self.weights is None and self.truncation is None

    @property
    def low(self) -> Array:
        return np.append(self.values, self.censored[:, 0])

    @property
    def high(self) -> Array:
        return np.append(self.values, self.censored[:, 1])

    @cached_property
    def order(self) -> Index | None:
        """Each row's place in the user's order, if known.

        Finding it takes several times as long as sorting, so plain data leave it until asked.
        """
        return self.places if self.unsorted is None else np.argsort(self.unsorted, kind="stable")

    @cached_property
    def exact(self) -> Empirical:
        """The exact rows."""
        weights = None if self.weights is None else self.weights[: self.values.size]
        return Empirical(self.values, weights)

    @cached_property
    def points(self) -> Empirical:
        """One value for each row: for a censored one, its bound or its midpoint."""
        if not self.is_censored:
            return self.exact
        low, high = self.low, self.high
        x = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
        rows, side = np.argsort(x, kind="stable"), 1.0 * np.isinf(high) - np.isinf(low)
        return Empirical(x[rows], None if self.weights is None else self.weights[rows], side[rows])

    @cached_property
    def terms(self) -> Terms:
        if not self.is_censored and self.truncation is None:
            return Terms(self.exact)
        each = np.ones(self.size) if self.weights is None else self.weights
        ranges, weights = self.censored, each[self.values.size :]
        if self.truncation is not None:
            ranges, weights = np.vstack([ranges, self.truncation]), np.append(weights, -each)
        # As complex numbers, pairs sort far faster than the rows of a table do.
        pairs, which = np.unique(ranges.copy().view(complex).ravel(), return_inverse=True)
        totals = np.bincount(which, weights)
        kept = (totals != 0) & (np.isfinite(pairs.real) | np.isfinite(pairs.imag))
        return Terms(self.exact, Intervals(pairs.real[kept], pairs.imag[kept], totals[kept]))

    @cached_property
    def centre(self) -> float:
        """The median."""
        return float(self.points.quantile(0.5))

    @cached_property
    def spread(self) -> float:
        """IQR/1.34, or the mean distance from the median where ties close the quartiles."""
        points = self.points
        low, high = points.quantile(np.array([0.25, 0.75]))
        return float(
            (high - low) / SILVERMAN_IQR
            or np.average(np.abs(points.x - self.centre), weights=points.weights)
        )

    def select(self, rows: Mask) -> "Observations":
        exact, censored = np.split(rows, [self.values.size])
        weights, truncation = (a if a is None else a[rows] for a in (self.weights, self.truncation))
        return Observations(self.values[exact], self.censored[censored], weights, truncation)

    def mirrored(self) -> "Observations":
        """The rows of −x."""
        truncation = None if self.truncation is None else -self.truncation[:, ::-1]
        return Observations.from_rows(-self.high, -self.low, self.weights, truncation)

    def binned(self, panels: int, jumps: Real = ()) -> "Observations":
        """These rows with the exact ones binned, unless each has a truncation of its own."""
        if self.truncation is not None:
            return self
        exact, rest = self.exact.binned(panels, jumps), len(self.censored)
        others = np.ones(rest) if self.weights is None else self.weights[self.values.size :]
        return Observations(exact.x, self.censored, np.append(exact.row_weights, others))

    def mapped(self, function: Callable[[Array], Array]) -> "Observations":
        """These rows with a function that never decreases applied to every value and bound."""
        truncation = None if self.truncation is None else function(self.truncation)
        return replace(
            self,
            values=function(self.values),
            censored=function(self.censored),
            truncation=truncation,
        )

    def rescaled(self, loc: float, scale: float) -> "Observations":
        """The sample (x − loc)/scale, rounded exactly as a distribution's methods round it."""
        return self if loc == 0 and scale == 1 else self.mapped(lambda x: (x - loc) / scale)

    def rescaled_back(self, loc: float, scale: float) -> "Observations":
        """The inverse of `rescaled`."""
        return self.mapped(lambda x: loc + scale * x)
