"""The one container for data: exact, censored, weighted and truncated rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.limits import MAX_REPEATED
from evtmix._core.pickles import rebuild, tagged
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import TOLERANCE
from evtmix._data.terms import Terms, distinct_intervals
from evtmix._numerics.arrays import Array, Index, Mask, Real

# Silverman's (1986) rounding of a normal's interquartile range. His bandwidth rule and our
# default priors are stated with it.
SILVERMAN_IQR = 1.34
_PER_ROW = ("weights", "truncation", "unit_weights", "copies", "places")


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in a fixed order: the exact `values` ascending, and then the `censored` ranges.

    Each has a `low` and a `high`, which are equal for an exact value and of which one is infinite
    for left or right censoring. These have an entry for each row, or are None:

    - `weights`: its positive multiplier in the likelihood;
    - `truncation`: the pair (low, high) outside which it would not have been recorded;
    - `unit_weights`: under relative weights, that of each observation in it;
    - `copies`: in a bootstrap resample, how many times its original observation was drawn;
    - `places`: its place in the user's order. Plain data keep their values `unsorted` instead.

    `resolution` is the width of rows that were rounded, and `lattice` the step on which exact
    values were found to lie; each is otherwise 0. `binning` holds arguments of `Terms.binned`.
    `dates_unsorted` says that the rows came with dates, and in another order than theirs.
    """

    values: Array
    censored: Array = field(default_factory=lambda: np.empty((0, 2)))
    weights: Array | None = None
    truncation: Array | None = None
    unit_weights: Array | None = None
    copies: Index | None = None
    places: Index | None = None
    unsorted: Array | None = None
    resolution: float = 0.0
    lattice: float = 0.0
    binning: tuple[int, Real] | None = None
    dates_unsorted: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("observations", {f.name: getattr(self, f.name) for f in fields(self)})

    @staticmethod
    def from_rows(
        low: Array,
        high: Array,
        weights: Array | None = None,
        truncation: Array | None = None,
        unit_weights: Array | None = None,
    ) -> "Observations":
        """From rows in the user's order."""
        places = np.arange(low.size)
        return Observations(
            low, np.empty((0, 2)), weights, truncation, unit_weights, None, places
        ).with_ends(low, high)

    def with_ends(self, low: Array, high: Array) -> "Observations":
        """These rows with other ends, sorted again.

        Each is cut to its truncation interval. Otherwise its probability given that interval
        could pass 1, and the likelihood would be unbounded.
        """
        if self.truncation is not None:
            low = np.maximum(low, self.truncation[:, 0])
            high = np.minimum(high, self.truncation[:, 1])
        exact, ranges = np.flatnonzero(low == high), np.flatnonzero(low != high)
        exact = exact[np.argsort(low[exact])]
        if np.any(np.diff(low[exact]) == 0):
            exact = self._sorted(exact, low)
        ranges = self._sorted(ranges, low, high)
        censored = np.column_stack([low[ranges], high[ranges]])
        return self._with_rows(low[exact], censored, np.concatenate([exact, ranges]))

    def _sorted(self, rows: Index, *keys: Array) -> Index:
        """Ties go by the other columns, so that no result depends on the order of the rows."""
        ends = () if self.truncation is None else self.truncation.T
        columns = [v for v in (*keys, self.unit_weights, self.weights, *ends) if v is not None]
        return rows[np.lexsort([column[rows] for column in columns[::-1]])]

    def _with_rows(self, values: Array, censored: Array, rows: Any) -> "Observations":
        columns = {name: getattr(self, name) for name in _PER_ROW}
        taken = {name: column[rows] for name, column in columns.items() if column is not None}
        return replace(self, values=values, censored=censored, unsorted=None, **taken)

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.values.size + len(self.censored)

    @property
    def row_weights(self) -> Array:
        return np.ones(self.size) if self.weights is None else self.weights

    @property
    def total(self) -> float:
        """The sum of the weights: under relative ones, the effective number of observations."""
        return self.size if self.weights is None else float(self.weights.sum())

    @property
    def counts(self) -> Array:
        """The number of observations in each row."""
        each = self.unit_weights
        return self.row_weights if each is None else np.round(self.row_weights / each)

    @property
    def is_censored(self) -> bool:
        """Whether any row is a range, as a rounded one is too."""
        return len(self.censored) > 0

    @property
    def is_plain(self) -> bool:
        """Whether every row is one exact, untruncated observation."""
        return not self.is_censored and self.weights is None and self.truncation is None

    @property
    def rounded(self) -> Mask:
        """Which of the `censored` rows are just rounded values."""
        low, high = self.censored.T
        return high - low <= self.resolution * (1 + TOLERANCE)

    @property
    def n_censored(self) -> int:
        """The observations that are censored, and not just rounded."""
        return int(self.counts[self.values.size :][~self.rounded].sum()) if self.is_censored else 0

    @property
    def low(self) -> Array:
        return np.append(self.values, self.censored[:, 0])

    @property
    def high(self) -> Array:
        return np.append(self.values, self.censored[:, 1])

    @property
    def recorded_range(self) -> tuple[float, float]:
        """From the least lower end of any truncation interval to the greatest upper one."""
        if self.truncation is None:
            return -np.inf, np.inf
        return float(self.truncation[:, 0].min()), float(self.truncation[:, 1].max())

    @cached_property
    def order(self) -> Index | None:
        """Each row's place in the user's order, if known.

        Finding it takes several times as long as sorting, so plain data leave it until asked.
        """
        return self.places if self.unsorted is None else np.argsort(self.unsorted, kind="stable")

    @cached_property
    def stand_ins(self) -> Array:
        """One value for each row: for a censored one, its bound or its midpoint."""
        if not self.is_censored:
            return self.values
        low, high = self.low, self.high
        return np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))

    @cached_property
    def point_rows(self) -> Any:
        """The row behind each of `points`."""
        return np.argsort(self.stand_ins, kind="stable") if self.is_censored else slice(None)

    def _empirical(self, x: Array, rows: Any, open_side: Array | None = None) -> Empirical:
        weights, each = (v if v is None else v[rows] for v in (self.weights, self.unit_weights))
        return Empirical(x, weights, open_side, each)

    @cached_property
    def exact(self) -> Empirical:
        """The exact rows."""
        return self._empirical(self.values, slice(self.values.size))

    @cached_property
    def points(self) -> Empirical:
        """All the rows, by their `stand_ins`."""
        if not self.is_censored:
            return self.exact
        rows, side = self.point_rows, 1.0 * np.isinf(self.high) - np.isinf(self.low)
        return self._empirical(self.stand_ins[rows], rows, side[rows])

    @cached_property
    def located(self) -> Empirical:
        """Those of `points` that are exact, or known to a bounded interval."""
        if (side := self.points.open_side) is None or np.count_nonzero(side) == len(self.censored):
            return self.exact
        return self._empirical(self.points.x[side == 0], self.point_rows[side == 0])

    @cached_property
    def terms(self) -> Terms:
        terms = Terms(self.exact)
        if self.is_censored or self.truncation is not None:
            ranges, weights = self.censored, self.row_weights[self.values.size :]
            if self.truncation is not None:
                ranges = np.vstack([ranges, self.truncation])
                weights = np.append(weights, -self.row_weights)
            terms = Terms(self.exact, distinct_intervals(ranges, weights))
        return terms if self.binning is None else terms.binned(*self.binning)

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
        return self._with_rows(self.values[exact], self.censored[censored], rows)

    def repeated(self) -> "Observations":
        """The same observations with a row each."""
        if self.weights is None:
            return self
        counts = self.counts.astype(np.intp)
        if counts.sum() > MAX_REPEATED:
            raise ValueError(
                f"The counts sum to {counts.sum():,}, and this method writes each value out, up to "
                f"a limit of {MAX_REPEATED:,}. Use the default method, or method='tail'."
            )
        rows, size = np.repeat(np.arange(self.size), counts), self.values.size
        values, censored = self.values.repeat(counts[:size]), self.censored.repeat(counts[size:], 0)
        found = self._with_rows(values, censored, rows)
        return replace(found, weights=found.unit_weights)

    def merged(self) -> "Observations":
        """The same observations, with a row for each run of identical ones."""
        ends = () if self.truncation is None else self.truncation.T
        keys = [v for v in (self.low, self.high, self.unit_weights, *ends) if v is not None]
        new = np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))
        weights = np.add.reduceat(self.row_weights, np.flatnonzero(new))
        return replace(self.select(new), weights=weights, places=None)

    def rounded_to(self, resolution: float) -> "Observations":
        """Each exact value as the range of those that round to it."""
        half = np.pad(np.full(self.values.size, resolution / 2), (0, len(self.censored)))
        found = self.with_ends(self.low - half, self.high + half)
        return replace(found, resolution=resolution, lattice=0.0)

    def cut_to(self, first: float, last: float) -> "Observations":
        """Each bounded range that crosses `first` or `last`, cut off there."""
        low, high = self.low, self.high
        bounded = np.isfinite(high - low)
        under, over = (bounded & (low < end) & (end < high) for end in (first, last))
        if not (under | over).any():
            return self
        return self.with_ends(np.where(under, first, low), np.where(over, last, high))

    def tied_to(self, places: Real) -> "Observations":
        """The values that share a point of the lattice with one of `places`, made equal to it."""
        if not self.lattice:
            return self
        values, margin = self.values.copy(), TOLERANCE * self.lattice
        for place in np.ravel(places):
            values[slice(*self.exact.rows_between(place - margin, place + margin))] = place
        return replace(self, values=values)

    def mirrored(self) -> "Observations":
        """The rows of −x."""
        truncation = None if self.truncation is None else -self.truncation[:, ::-1]
        return replace(self, truncation=truncation).with_ends(-self.high, -self.low)

    def facing(self, sign: int) -> "Observations":
        """The rows of `sign` × x, in which that side's tail is the upper one."""
        return self if sign > 0 else self.mirrored()

    def mapped(self, function: Callable[[Array], Array], factor: float) -> "Observations":
        """With a `function` that never decreases, and multiplies lengths by `factor`, applied."""
        return replace(
            self,
            values=function(self.values),
            censored=function(self.censored),
            truncation=None if self.truncation is None else function(self.truncation),
            resolution=factor * self.resolution,
            lattice=factor * self.lattice,
        )

    def rescaled(self, loc: float, scale: float) -> "Observations":
        """The sample (x − loc)/scale, rounded exactly as a distribution's methods round it."""
        if loc == 0 and scale == 1:
            return self
        return self.mapped(lambda x: (x - loc) / scale, 1 / scale)

    def rescaled_back(self, loc: float, scale: float) -> "Observations":
        """The inverse of `rescaled`."""
        return self.mapped(lambda x: loc + scale * x, scale)


@tagged("observations")
def _unpickled(contents: dict[str, Any]) -> Observations:
    """Stored pickles give the fields by name, so a new one needs a default."""
    return Observations(**contents)


class Sample:
    """What the first release pickled in place of `Observations`. It receives the attributes
    `values` and `censored`, which `Ensemble` then converts."""
