"""The rules by which a fit fails: a gap must be both significant and large enough to matter.

Counts are taken at the sample's order statistics. So a check needs no quantile of the law, and
only a few dozen of its probabilities, whatever the size of the sample.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._checks.counts import Counts
from evtmix._data.empirical import Empirical
from evtmix._data.heaps import find_heaps
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Mask, Real

# A tail fails where one count is this many times the other, with a binomial probability under
# this. The ratio moves a quantile by 4% to 50%, for ξ from 0.1 to 1; the probability keeps false
# alarms over all the counts well under 1%.
TAIL_RATIO, TAIL_LEVEL = 1.5, 5e-4
# Nor does it fail unless its quantile is off by this share of the way from the median. Near a bound
# of the data, counts change many times over within less than that.
_LEAST_SHIFT = 0.02
# Under this probability a gap bears out some other reason for doubt.
SUSPECT_LEVEL = 0.05
# The ranks from the end at which a fit may be too heavy.
HEAVY_RANKS = 10.0 ** np.arange(12)
# Those at which it may be too light: the least counts that fail where 0.1, 1, 10, … are expected.
LIGHT_RANKS = np.append([3, 7, 23], TAIL_RATIO * HEAVY_RANKS[2:] + 1)
# The body fails at a Kolmogorov distance over 0.05 and its 1% point, or over 0.1 and its 5% point.
# The points are these over √n, for a law that was not fitted; fitting makes them far rarer.
_BODY_LIMITS = (0.05, 1.63), (0.1, 1.36)
# With this many cells of equal weight, a distance under 0.018 passes at the first look.
_CELLS = 32
# Under relative weights, the typical weight at an end is that of at least this many rows, and of
# enough to be worth this many. Weights that decay with age can leave the outermost next to none.
_LEAST_ROWS, _LEAST_EFFECTIVE = 30, 10


class TailCounts(NamedTuple):
    """The weights beyond `levels`, which run outwards. `pvalues` are one-sided, and 1 where the
    counts are too close to matter."""

    sign: int
    levels: Array
    observed: Array
    expected: Array
    pvalues: Array

    @property
    def failed(self) -> Mask:
        return self.pvalues < TAIL_LEVEL


class BodyGap(NamedTuple):
    """The shares below a `level` that lies midway between two distinct values."""

    level: float
    observed: float
    expected: float

    @property
    def distance(self) -> float:
        return abs(self.observed - self.expected)


def tail_counts(counts: Counts, sign: int) -> TailCounts:
    sample = counts.sample
    points = sample.points
    if sample.unit_weights is not None:  # ranks count observations, whatever their weights
        points = Empirical(points.x, sample.counts[sample.point_rows])
    light, heavy = (ranks[ranks < points.total / 2] for ranks in (LIGHT_RANKS, HEAVY_RANKS))
    ranks = np.append(light, heavy)
    values = points.order_statistic(points.total - ranks if sign > 0 else ranks - 1)
    inner = np.arange(ranks.size) < light.size
    levels = _levels(sample, sign, values, inner)
    observed, expected = counts.beyond(sign, levels)
    gap = are_apart(observed, expected, inner)
    pvalues = np.ones(ranks.size)
    if gap.any():
        unit = _unit_weight(sample, sign, levels)
        k, n, p = observed / unit, sample.total / unit, expected / sample.total
        pvalues = np.where(gap, count_pvalues(k, n, p, inner), 1.0)
    if np.any(pvalues < SUSPECT_LEVEL):
        moved = levels + np.where(inner, -1, 1) * _LEAST_SHIFT * (levels - sample.centre)
        pvalues[(counts.beyond(sign, moved)[1] >= observed) == inner] = 1.0
        slack = _heap_slack(sample.points, sign, observed, inner)
        pvalues[~are_apart(observed + np.where(inner, -slack, slack), expected, inner)] = 1.0
    # Ties, as at a cap, put several ranks at one level. It keeps the least of their p-values.
    order = np.lexsort((pvalues, sign * levels))
    order = order[np.unique(sign * levels[order], return_index=True)[1]]
    return TailCounts(sign, *(v[order] for v in (levels, observed, expected, pvalues)))


def count_pvalues(k: Array, n: Real, p: Array, inner: Mask) -> Array:
    """The binomial probability of `k` or more where `inner`, and otherwise of `k` or fewer."""
    p = np.minimum(p, 1)
    return np.where(inner, special.betainc(k, n - k + 1, p), special.betaincc(k + 1, n - k, p))


def are_apart(observed: Array, expected: Array, inner: Mask) -> Mask:
    return np.where(inner, observed > TAIL_RATIO * expected, expected > TAIL_RATIO * observed)


def _heap_slack(points: Empirical, sign: int, observed: Array, inner: Mask) -> Array:
    """Half the weight of a heap beside each count, as any density must spread it to both sides.

    That excuses a count that is too high just short of the heap, or too low just past it.
    """
    _, weights, beyond = find_heaps(points, sign)
    ratio = observed[:, None] / np.where(inner[:, None], beyond + weights, beyond)
    beside = (beyond > 0) & (ratio > 1 / TAIL_RATIO) & (ratio < TAIL_RATIO)
    return np.max(weights * beside, axis=1, initial=0) / 2


def _levels(sample: Observations, sign: int, values: Array, inner: Mask) -> Array:
    """Levels just short of the `inner` values and just past the others, which give the fit the
    benefit of all that may have been rounded to them.

    Undeclared rounding gets a whole step inwards, since a fit to such data ends at the extreme
    value, in the middle of its bin.
    """
    if sample.resolution:
        return values + sign * np.where(inner, -0.5, 0.5) * sample.resolution
    points = sample.points
    start, stop = points.rows_between(values, values)
    beside = points.x.take([start - 1, stop], mode="clip")
    gaps = np.abs(beside - values)
    nearest = np.where(gaps.all(axis=0), gaps.min(axis=0), gaps.max(axis=0))
    tied = points.effective_size(start, stop) > 1 + 1e-9
    step = np.minimum(sample.lattice, nearest) if sample.lattice else tied * nearest
    inside = np.where(step > 0, values - sign * step, np.nextafter(values, -sign * np.inf))
    before = beside[int(sign < 0)]  # which rounding error must not carry a level past
    inside = np.where((before != values) & (sign * inside < sign * before), before, inside)
    return np.where(inner, inside, values + sign * step / 2)


def _unit_weight(sample: Observations, sign: int, levels: Array) -> Real:
    """The weight that stands for one observation beyond each level."""
    points = sample.points
    if points.unit_weights is None:
        return 1.0
    rows, inwards = points.rows_beyond(sign, levels), slice(None, None, -sign)
    weights = points.row_weights[inwards]
    sums, squares = np.cumsum(weights), np.cumsum(weights * points.unit_weights[inwards])
    enough = sums**2 >= _LEAST_EFFECTIVE * squares
    enough[: _LEAST_ROWS - 1], enough[-1] = False, True
    last = np.argmax(enough)
    return np.fmax(
        points.weight_of(*rows) / points.effective_size(*rows), squares[last] / sums[last]
    )


def body_limit(sample: Observations) -> float:
    return float(body_limits(sample.total))


def body_limits(sizes: Real) -> Real:
    return np.minimum(*(np.maximum(least, point / np.sqrt(sizes)) for least, point in _BODY_LIMITS))


def body_gap(counts: Counts, floor: float = 0.0, *, any_over: bool = False) -> BodyGap:
    """The greatest gap between the two cdfs, taken midway between distinct values.

    Both cdfs rise, so their values at a cell's ends bound the gap inside it, and only the cells
    that could hold a greater one are split. A gap under `floor` is not pursued, and with
    `any_over` the first look that finds one over it is the last.
    """
    points, total = counts.sample.points, counts.sample.total
    x = points.x
    values = points.order_statistic(np.linspace(0, points.total, _CELLS + 1))
    found = np.empty((4, 0))
    while True:
        # A gap is named by the row that follows it.
        rows = np.setdiff1d(points.rows_between(values, values), [0, x.size, *found[0]]).astype(int)
        if not rows.size:
            break
        levels = x[rows - 1] / 2 + x[rows] / 2
        above = np.array(counts.beyond(1, levels))
        found = np.hstack([found, [rows, levels, *(1 - above / total)]])
        found = found[:, np.argsort(found[0])]
        rows, _, observed, expected = found
        greatest = np.abs(observed - expected).max()
        bound = np.maximum(observed[1:] - expected[:-1], expected[1:] - observed[:-1])
        split = bound > max(floor, greatest)
        if not split.any() or (any_over and greatest > floor):
            break
        values = x[((rows[:-1] + rows[1:])[split] // 2).astype(int)]
    if not found.size:  # one distinct value, as only a sample of ranges can have
        return BodyGap(float(x[0]), 0.0, 0.0)
    return BodyGap(*found[1:, np.argmax(np.abs(found[2] - found[3]))].tolist())
