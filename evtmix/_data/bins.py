"""The bins in which rounded rows lie."""

from typing import NamedTuple

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Real


class Bins(NamedTuple):
    """Ranges that ascend at both ends, with the weight of the rounded rows in each."""

    low: Array
    high: Array
    weights: Array

    @property
    def middles(self) -> Array:
        return (self.low + self.high) / 2


def bins_of(sample: Observations) -> Bins:
    """A row that its own truncation has cut short counts in the wider bin that holds it."""
    low, high = sample.censored[sample.rounded].T
    weights = sample.row_weights[sample.values.size :][sample.rounded]
    if not low.size:
        return Bins(low, high, weights)
    rows = np.lexsort((-high, low))
    low, high = low[rows], np.maximum.accumulate(high[rows])
    first = np.flatnonzero(np.append(True, high[1:] > high[:-1]))
    return Bins(low[first], high[first], np.add.reduceat(weights[rows], first))


def share_above(low: Array, high: Array, u: Real) -> Array:
    """The share of each bin's width above `u`, which counts as on an edge that it nearly meets."""
    share = (high - u) / (high - low)
    return np.where(share > 1 - TOLERANCE, 1.0, np.where(share > TOLERANCE, share, 0.0))


def weight_beyond(data: Empirical, bins: Bins, sign: int, u: Real) -> Real:
    """That of `data` beyond each `u`, with the weight at the middle of a bin spread over it."""
    middles, found = bins.middles, np.array(data.weight_beyond(sign, u), dtype=float)
    weights = data.weight_between(middles, middles)
    for i, at in np.ndenumerate(u):
        across = slice(bins.high.searchsorted(at, "right"), bins.low.searchsorted(at, "left"))
        above = share_above(bins.low[across], bins.high[across], at)
        counted = sign * middles[across] > sign * at
        found[i] += weights[across] @ ((above if sign > 0 else 1 - above) - counted)
    return found[()]
