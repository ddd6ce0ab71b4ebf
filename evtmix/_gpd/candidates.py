"""The thresholds that a tail is averaged over."""

import functools
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._numerics.arrays import Array, read_only

# The count above the highest candidate. Fewer add noise at p = 10/n, and more miss late changes.
_LEAST_COUNT = 12
# The ratio of the counts above neighbouring candidates. Closer ones cost time and gain nothing.
_COUNT_RATIO = 2.0


def default_thresholds(distinct: DistinctValues, max_fraction: float) -> Array:
    """Ascending thresholds midway between distinct values, with counts in geometric steps.

    There may be none.
    """
    most = max_fraction * distinct.size
    first, highest = distinct.first_within(_default_counts(most)), _last_usable(distinct)
    if highest < (lowest := max(first[0], 1)):
        return np.empty(0)
    first = np.minimum(np.maximum(first, lowest), highest)
    return _usable(distinct, distinct.values[first - 1] / 2 + distinct.values[first] / 2, highest)


@functools.lru_cache(maxsize=1)  # as the series of a batch are often of one length
def _default_counts(most: float) -> Array:
    ratio = min(_LEAST_COUNT / most, 1.0)
    steps = round(-np.log(ratio) / np.log(_COUNT_RATIO))
    return read_only(most * ratio ** np.linspace(0, 1, steps + 1))


def usable_thresholds(distinct: DistinctValues, thresholds: Array) -> Array:
    """Those with enough exceedances, ascending, with an uncensored value between each two."""
    return _usable(distinct, np.sort(thresholds, axis=None), _last_usable(distinct))


def _usable(distinct: DistinctValues, thresholds: Array, highest: int) -> Array:
    first = distinct.first_above(thresholds)
    counts, usable = distinct.exact_above[first], first <= highest
    usable[1:] &= counts[1:] < counts[:-1]
    return thresholds[usable]


def _last_usable(distinct: DistinctValues) -> int:
    """The greatest position with enough uncensored values at or above it, or −1."""
    observed: Any = range(distinct.values.size)
    if distinct.exact is not distinct.weights:
        observed = np.flatnonzero(distinct.exact > 0)
    if len(observed) < MIN_DISTINCT:
        return -1
    rising = distinct.exact_above[::-1]
    enough = rising.size - rising.searchsorted(MIN_EXCEEDANCES - 1e-6)
    return min(int(enough) - 1, int(observed[-MIN_DISTINCT]))
