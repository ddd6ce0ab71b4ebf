"""The one GPD tail that stands for the draws."""

from collections.abc import Sequence

import numpy as np

from evtmix._core.law import Tail
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.draws import DRAWS, quantiles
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
_LEVELS = np.linspace(0, 1, 6)
# Three passes over this many shapes settle ξ to a part in 30,000 of its range.
_SHAPES = np.linspace(0, 1, 51)
_PASSES = 3
# A finite end point clears the maximum by at least this share of the mean gap between excesses,
# so that the maximum has a positive density.
_CLEARANCE = 0.1


def closest_members(
    draws: Sequence[Tail],
    samples: Sequence[DistinctValues],
    u: Array,
    count: Array,
    sigma: float | None = None,
) -> list[Tail]:
    """For each sample, the tail over its `u` whose log excesses are nearest to those of its draws'
    point estimates.

    `count` values exceed `u`. The shape stays within the range of the draws' shapes, and so within
    the prior's support. A given `sigma` is fixed.
    """
    phi, top = count / [each.size for each in samples], [each.values[-1] for each in samples]
    log_survival = np.log(_NEAREST) + np.log(_FARTHEST / _NEAREST / count)[:, None] * _LEVELS
    levels = np.array(list(map(quantiles, draws, phi[:, None] * np.exp(log_survival), samples)))
    levels.partition(rank := round(_POINT * DRAWS), axis=2)
    excesses = levels[..., rank] - u[:, None]
    # With heavy ties a quantile may fall short of u, and then says nothing about the excesses.
    used = (excesses > 0).T[..., None]
    target, reach = np.log(excesses).T[..., None], ((top - u) * (1 + _CLEARANCE / count))[:, None]

    # The very least and greatest draws are too sensitive to rounding error to bound the search.
    trim, each, n_used = DRAWS // 200, np.arange(u.size), used.sum(axis=0)
    low, high = np.sort([tail.xi for tail in draws], axis=1)[:, [trim, -1 - trim]].T
    for _ in range(_PASSES):
        xi = low[:, None] + (high - low)[:, None] * _SHAPES
        gaps = target - np.log(gpd.excess(log_survival.T[..., None], 1.0, xi))
        mean = np.where(used, gaps, 0.0).sum(axis=0) / n_used
        scale = np.maximum(np.exp(mean), -xi * reach) if sigma is None else np.full(xi.shape, sigma)
        best = (np.where(used, gaps - np.log(scale), 0.0) ** 2).sum(axis=0).argmin(axis=1)
        low, high = (
            xi[each, np.maximum(best - 1, 0)],
            xi[each, np.minimum(best + 1, xi.shape[1] - 1)],
        )
    fields = np.array([u, phi, scale[each, best], xi[each, best]])
    return [Tail(1, *own) for own in fields.T.tolist()]
