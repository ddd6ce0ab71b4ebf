"""A sample as distinct values with weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import BLOCK, Array, Index, Mask, Real, blocks, read_only

# Values closer than this share of the interdecile range are ties that rounding error has split.
# A threshold between two of them would give excesses of nearly 0, and an absurd ξ.
_TIE_TOLERANCE = 1e-10
_ONES, _RANKS = read_only(np.ones(BLOCK)), read_only(np.arange(BLOCK))


@dataclass(frozen=True)
class DistinctValues:
    """Distinct values, ascending, with the weight at each and the uncensored part of it.

    `above[i]` is the weight of `values[i:]`, and `exact_above[i]` its uncensored part. Both end
    with 0. Values within `tolerance` of one another count as equal.
    """

    values: Array
    weights: Array
    exact: Array
    above: Array
    exact_above: Array
    tolerance: float

    @classmethod
    def of(cls, x: Array, weights: Array | None = None, censored: Mask | None = None) -> Self:
        """Merge the ties of `x`, which is sorted and finite. Weights must be positive."""
        tolerance = _TIE_TOLERANCE * float(x[-1 - x.size // 10] - x[x.size // 10])
        apart = x[1:] - x[:-1] > tolerance
        if weights is None and censored is None and apart.all():
            ones, ranks = _ones_and_ranks(x.size)
            return cls(x, ones, ones, ranks, ranks, tolerance)
        ends = np.flatnonzero(np.append(apart, True)) + 1
        starts = np.append(0, ends[:-1])
        if weights is None:
            total = np.subtract(ends, starts, dtype=np.float64)
        else:
            total = np.add.reduceat(weights, starts, dtype=np.float64)
        above = _sums_above(total)
        if censored is None:
            return cls(x[ends - 1], total, total, above, above, tolerance)
        kept = np.where(censored, 0.0, 1.0 if weights is None else weights)
        exact = np.add.reduceat(kept, starts)
        return cls(x[ends - 1], total, exact, above, _sums_above(exact), tolerance)

    @classmethod
    def facing(cls, points: Empirical, sign: int) -> Self:
        """That of sign × the points, so that the tail on that side is the upper one."""
        if points.weights is None and points.open_side is None and BLOCK < points.x.size < 2**24:
            return cls._counted(points.x[::sign], sign)
        weights = None if points.weights is None else points.weights[::sign]
        censored = None if points.open_side is None else points.open_side[::sign] == sign
        return cls.of(points.x if sign > 0 else -points.x[::-1], weights, censored)

    @classmethod
    def _counted(cls, x: Array, sign: int) -> Self:
        """`of` sign × x, with no temporary as large as x. A float32 holds counts under 2²⁴."""
        n, size = x.size, 0
        tolerance = _TIE_TOLERANCE * sign * float(x[-1 - n // 10] - x[n // 10])
        values, above = np.empty(n), np.empty(n + 1)[::-1]
        above[0] = n
        for part in blocks(n):
            run = sign * x[part.start : part.stop + 1]
            last = np.flatnonzero(
                np.append(np.diff(run) > tolerance, True)[: part.stop - part.start]
            )
            values[size : size + last.size] = run[last]
            above[size + 1 : size + 1 + last.size] = n - 1 - part.start - last
            size += last.size
        counts: Real = np.subtract(above[:size], above[1 : size + 1], dtype=np.float32)
        return cls(values[:size], counts, counts, above[: size + 1], above[: size + 1], tolerance)

    @property
    def size(self) -> float:
        """The total weight."""
        return float(self.above[0])

    def first_above(self, thresholds: Array) -> Index:
        """The position of the least value over each threshold."""
        return self.values.searchsorted(thresholds + self.tolerance, "right")

    def first_within(self, counts: Real) -> Index:
        """The least position that has no more than each count at or above it."""
        # The allowance keeps a whole count whole when it comes from a power or a product.
        return self.above.size - self.above[::-1].searchsorted(counts + 1e-6, "right")

    def untied(self, u: float) -> bool:
        """Whether unweighted values above `u` are all different."""
        first = self.values.searchsorted(u)
        return bool(self.above[first] == self.values.size - first)

    def isf(self, p: Array) -> Array:
        """The least value that no more than a share p of the sample exceeds."""
        return self.values[np.maximum(self.first_within(p * self.size) - 1, 0)]


def _ones_and_ranks(size: int) -> tuple[Array, Array]:
    """The weights of untied values, and their sums. Small samples share theirs."""
    if size >= _RANKS.size:
        return np.ones(size), np.arange(size + 1.0)[::-1]
    return _ONES[:size], _RANKS[size::-1]


def _sums_above(weights: Array) -> Array:
    # Stored in reverse, so that `first_within` searches it without a copy.
    sums = np.zeros(weights.size + 1)
    np.cumsum(weights[::-1], out=sums[1:])
    return sums[::-1]
