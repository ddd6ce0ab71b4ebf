"""The one GPD tail that stands for the draws."""

import numpy as np

from evtmix._core.law import Tail
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.draws import quantiles
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array

# The point of the draws' quantiles that is the estimate. Errors are skewed upwards, so a point just
# below the median has a smaller RMSE. Here the mean bias over all the simulated populations is
# about that of maximum likelihood, and any lower it would be worse.
_POINT = 0.475
# The levels run from this share of the tail's fraction to this many exceedances in the sample.
# Nearer the threshold, the log of a small excess would dominate the fit.
_NEAREST = 0.4
_FARTHEST = 0.1
_LEVELS = 6
# Three passes over this many shapes settle ξ to a part in 30,000 of its range.
_SHAPES = np.linspace(0, 1, 51)
_PASSES = 3
# A finite end point clears the maximum by at least this share of the mean gap between excesses,
# so that the maximum has a positive density.
_CLEARANCE = 0.1


def closest_member(
    draws: Tail, distinct: DistinctValues, u: float, count: float, sigma: float | None = None
) -> Tail:
    """The tail over `u` whose log excesses are nearest to those of the draws' point estimates.

    `count` values exceed `u`. The shape stays within the range of the draws' shapes, and so within
    the prior's support. A given `sigma` is fixed.
    """
    phi = count / distinct.size
    log_survival = np.linspace(np.log(_NEAREST), np.log(_FARTHEST / count), _LEVELS)
    levels = quantiles(draws, phi * np.exp(log_survival), distinct)
    rank = round(_POINT * draws.xi.size)
    excesses = np.partition(levels, rank, axis=1)[:, rank] - u
    # With heavy ties a quantile may fall short of u, and then says nothing about the excesses.
    log_survival, target = log_survival[excesses > 0], np.log(excesses[excesses > 0])
    reach = (distinct.values[-1] - u) * (1 + _CLEARANCE / count)

    # The very least and greatest draws are too sensitive to rounding error to bound the search.
    trim = draws.xi.size // 200
    low, high = np.partition(draws.xi, [trim, -1 - trim])[[trim, -1 - trim]]
    for _ in range(_PASSES):
        xi = low + (high - low) * _SHAPES
        gaps = target - np.log(gpd.excess(log_survival, 1.0, xi[:, None]))
        scale: Array = np.maximum(np.exp(gaps.mean(axis=1)), -xi * reach)
        if sigma is not None:
            scale = np.full(xi.size, sigma)
        best = int(((gaps - np.log(scale)[:, None]) ** 2).sum(axis=1).argmin())
        low, high = xi[max(best - 1, 0)], xi[min(best + 1, xi.size - 1)]
    return Tail(1, u, phi, float(scale[best]), float(xi[best]))
