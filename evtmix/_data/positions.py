"""Where values stand in their sample, for plots."""

import numpy as np

from evtmix._data.observations import Observations
from evtmix._data.turnbull import empirical_distribution
from evtmix._numerics.arrays import Array, Real, thin


def plotting_positions(sample: Observations) -> tuple[Array, Real]:
    """Ascending values, and the rank of each among the sample's total."""
    x, (low, high) = sample.values, sample.censored.T
    below, right = high <= (x[0] if x.size else -np.inf), np.isinf(high)
    if sample.weights is None and sample.truncation is None and np.all(below | right):
        # Johnson's ranks, which match Kaplan and Meier's estimate.
        if not right.any():
            return x, np.arange(1.0, x.size + 1) + below.sum()
        at_risk = np.arange(x.size, 0, -1) + right.sum() - np.sort(low[right]).searchsorted(x)
        rest = (sample.size + 1 - below.sum()) * np.cumprod(at_risk / (at_risk + 1))
        return x, sample.size + 1 - rest
    if sample.unit_weights is None and sample.truncation is None and not sample.n_censored:
        ranks = thin(round(sample.total), 5000)  # of the values as if written out
        return sample.points.order_statistic(ranks), ranks + 1.0
    data = empirical_distribution(sample)
    middles = (np.cumsum(data.row_weights) - data.row_weights / 2) / data.total
    seen = np.isin(data.x, sample.located.x)
    return data.x[seen], middles[seen] * sample.total + 0.5
