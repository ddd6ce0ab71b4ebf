"""Which rows are at risk at each value, when each row has a truncation interval of its own.

Going upwards, a row is at risk from the lower end of its interval to its value. A product-limit
estimate multiplies the shares of those at risk that pass each value. So if one row is alone at
risk at its own value, the estimate leaves no probability to any of the rows that enter later
(Woodroofe, 1985). Upper truncation does the same going downwards.
"""

import numpy as np

from evtmix._data.bins import Bins, bins_of, share_above
from evtmix._data.observations import Observations
from evtmix._data.terms import Intervals
from evtmix._numerics.arrays import Array

# With this many at risk, one observation moves the probabilities beyond it by at most a tenth.
LEAST_AT_RISK = 10


def exits(sample: Observations, sign: int) -> Array:
    """Going towards `sign`, and times it: the last value that each row is known to have reached."""
    return sample.low if sign > 0 else -sample.high


def entries(sample: Observations, sign: int) -> Array:
    """Going towards `sign`, and times it: the value from which each row could be recorded."""
    if sample.truncation is None:
        return np.full(sample.size, -np.inf)
    return sign * sample.truncation[:, int(sign < 0)]


def has_late_entries(sample: Observations, sign: int) -> bool:
    """Whether some rows come to be at risk later than others, going towards `sign`."""
    if sample.truncation is None:
        return False
    at = entries(sample, sign)
    return bool(at.max() > at.min())


def observation_windows(sample: Observations) -> Intervals:
    """The truncation intervals as an estimate with no model uses them, with their weights.

    Wherever fewer than `LEAST_AT_RISK` observations are at risk, those next to enter are counted
    as at risk already. Like Lai and Ying's (1991) estimate, this keeps a small risk set from
    deciding the whole distribution, and it changes nothing where there is none.
    """
    assert sample.truncation is not None
    low, high = sample.truncation.T
    windows, bins = Intervals(low, high, sample.row_weights), bins_of(sample)
    each = np.ones(sample.size) if sample.unit_weights is None else sample.unit_weights
    for sign in (1, -1):
        if not has_late_entries(sample, sign):
            continue
        leaving = exits(sample, sign)
        if sign < 0:
            windows = Intervals(-windows.high, -windows.low, windows.weights)
            bins = Bins(-bins.high[::-1], -bins.low[::-1], bins.weights[::-1])
        if bins.low.size:
            windows = _entering_at_edges(windows, bins)
            rounded = sample.values.size + np.flatnonzero(sample.rounded)
            leaving[rounded] = bins.low[bins.low.searchsorted(leaving[rounded], "right") - 1]
        windows = _entering_early(windows, leaving, sample.row_weights, each)
        if sign < 0:
            windows = Intervals(-windows.high, -windows.low, windows.weights)
    return windows


def _entering_at_edges(windows: Intervals, bins: Bins) -> Intervals:
    """A row that enters inside a bin is at risk there for its share of the width, as in an
    actuary's life table."""
    low, high, weights = windows
    own = np.maximum(bins.low.searchsorted(low, "right") - 1, 0)
    first, last = bins.low[own], bins.high[own]
    inside = (first < low) & (low < last)
    share = np.where(inside, share_above(first, last, np.where(inside, low, first)), 1.0)
    low = np.append(np.where(inside, first, low), last)
    weights = np.append(weights * share, weights * (1 - share))
    kept = weights > 0
    return Intervals(low[kept], np.tile(high, 2)[kept], weights[kept])


def _entering_early(windows: Intervals, leaving: Array, weights: Array, each: Array) -> Intervals:
    """With as much weight entered by each of `leaving` as has then left, and enough to spare."""
    leaving, which = np.unique(leaving, return_inverse=True)
    heaviest = np.zeros(leaving.size)
    np.maximum.at(heaviest, which, each)
    needed = np.cumsum(np.bincount(which, weights)) + (LEAST_AT_RISK - 1) * heaviest
    # Of rows that enter together, those with the most room beyond come first.
    rows = np.lexsort((-windows.high, windows.low))
    low, high, weights = (column[rows] for column in windows)
    entered = np.cumsum(weights)
    needed = np.minimum(np.maximum.accumulate(needed), entered[-1])
    short = np.append(0.0, entered)[low.searchsorted(leaving, "right")] < needed
    if not short.any():
        return windows
    ends = np.union1d(entered, needed[short])
    row, latest = entered.searchsorted(ends), np.append(leaving[short], np.inf)
    low = np.minimum(low[row], latest[needed[short].searchsorted(ends)])
    return Intervals(low, high[row], np.diff(ends, prepend=0.0))
