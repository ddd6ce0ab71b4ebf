"""The thresholds that a tail is averaged over."""

import numpy as np

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._numerics.arrays import Array

# The count above the highest candidate. Fewer add noise at p = 10/n, and more miss late changes.
_LEAST_COUNT = 12
# The ratio of the counts above neighbouring candidates. Closer ones cost time and gain nothing.
_COUNT_RATIO = 2.0


def default_thresholds(distinct: DistinctValues, max_fraction: float) -> Array:
    """Ascending thresholds midway between distinct values, with counts in geometric steps.

    There may be none.
    """
    most = max_fraction * distinct.size
    lowest, highest = max(int(distinct.first_within(most)), 1), _last_usable(distinct)
    if highest < lowest:
        return np.empty(0)
    ratio = min(_LEAST_COUNT / most, 1.0)
    steps = round(-np.log(ratio) / np.log(_COUNT_RATIO))
    first = np.clip(
        distinct.first_within(most * ratio ** np.linspace(0, 1, steps + 1)), lowest, highest
    )
    return usable_thresholds(distinct, distinct.values[first - 1] / 2 + distinct.values[first] / 2)


def usable_thresholds(distinct: DistinctValues, thresholds: Array) -> Array:
    """Those with enough exceedances, ascending, with an uncensored value between each two."""
    thresholds = np.sort(thresholds, axis=None)
    first = distinct.first_above(thresholds)
    counts = distinct.exact_above[first]
    new = counts < np.concatenate([[np.inf], counts[:-1]])
    return thresholds[new & (first <= _last_usable(distinct))]


def _last_usable(distinct: DistinctValues) -> int:
    """The greatest position with enough uncensored values at or above it, or −1."""
    start = max(distinct.values.size - MIN_DISTINCT, 0)
    start = start if distinct.exact[start:].all() else 0
    observed = start + np.flatnonzero(distinct.exact[start:] > 0)
    if observed.size < MIN_DISTINCT:
        return -1
    rising = distinct.exact_above[::-1]
    enough = rising.size - rising.searchsorted(MIN_EXCEEDANCES - 1e-6)
    return min(int(enough) - 1, int(observed[-MIN_DISTINCT]))
