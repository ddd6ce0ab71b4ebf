"""Where each exact value stands in its sample, for plots."""

import numpy as np

from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array


def ranks(sample: Observations) -> Array:
    """1 … n, adjusted for right censoring by Johnson's method, which matches Kaplan and Meier's."""
    x, (low, high) = sample.values, sample.censored.T
    below, right = high <= x[0], np.isinf(high)
    if not np.all(below | right):
        raise ValueError(
            "Values censored to an interval, or on the left among exact ones, have no plotting "
            "position. Compare the fitted cdf with your own estimate instead."
        )
    if not right.any():
        return np.arange(1.0, x.size + 1) + below.sum()
    at_risk = np.arange(x.size, 0, -1) + right.sum() - np.sort(low[right]).searchsorted(x, "left")
    return sample.size + 1 - (sample.size + 1 - below.sum()) * np.cumprod(at_risk / (at_risk + 1))
