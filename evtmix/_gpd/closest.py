"""The one GPD tail that stands for the draws."""

from collections.abc import Sequence

import numpy as np

from evtmix._core.law import Tail
from evtmix._gpd.draws import DRAWS, TailDraws
from evtmix._gpd.excesses import TailSample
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
# This many of the least and greatest shapes are too sensitive to rounding to bound the search.
_TRIMMED = DRAWS // 200


def closest_members(
    draws: TailDraws,
    samples: Sequence[TailSample],
    u: Array,
    count: Array,
    sigma: float | None = None,
) -> list[Tail]:
    """For each sample, the tail over its `u` whose log excesses are nearest to those of its draws'
    point estimates.

    `count` values exceed `u`. The shape stays within the range of the draws' shapes, and so within
    the prior's support. A given `sigma` is fixed.
    """
    size, top = np.transpose([(s.distinct.size, s.distinct.values[-1]) for s in samples])
    phi = count / size
    log_survival = np.log(_NEAREST) + np.log(_FARTHEST / _NEAREST / count)[:, None] * _LEVELS
    excesses = _point_estimates(draws, phi[:, None] * np.exp(log_survival), samples) - u[:, None]
    # With heavy ties a quantile may fall short of u, and then says nothing about the excesses.
    used = (excesses > 0).T[..., None]
    target, reach = np.log(excesses).T[..., None], ((top - u) * (1 + _CLEARANCE / count))[:, None]

    each, n_used, (low, high) = np.arange(u.size), used.sum(axis=0), _shape_range(draws)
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


def _point_estimates(draws: TailDraws, p: Array, samples: Sequence[TailSample]) -> Array:
    """Of the quantiles that are passed with each sample's probabilities `p`. Below its threshold a
    draw follows the sample."""
    found, rank, tails = np.empty(p.shape), round(_POINT * DRAWS), draws.tails()
    below = [1 - own.counts / own.distinct.size for own in samples]
    ratios = draws.for_each_draw(np.array(below)) / (1 - tails.mass)
    log_p, log_mass = np.log(p)[..., None], np.log(tails.mass)
    for i, sample in enumerate(samples):
        levels = gpd.excess(log_p[i] - log_mass[i], tails.sigma[i], tails.xi[i])
        levels += tails.start[i]
        short = np.flatnonzero(p[i, :, None] > tails.mass[i])
        if short.size:
            level, draw = np.divmod(short, DRAWS)
            within = sample.distinct.isf(1 - (1 - p[i]).take(level) * ratios[i].take(draw))
            levels.put(short, np.minimum(within, tails.start[i].take(draw)))
        levels.partition(rank)
        found[i] = levels[:, rank]
    return found


def _shape_range(draws: TailDraws) -> tuple[Array, Array]:
    """That of each sample's draws, once trimmed. The extremes lie at the ends of the runs."""
    stops, steps = np.cumsum(draws.lengths).reshape(-1, 1), np.arange(_TRIMMED + 1)
    lengths, found = draws.lengths.reshape(-1, 1), []
    for sign, at in ((1, stops - lengths + steps), (-1, stops - 1 - steps)):
        ends = np.where(steps < lengths, sign * draws.xi.take(at, mode="clip"), np.inf)
        found.append(sign * np.sort(ends.reshape(len(draws.xi), -1))[:, _TRIMMED])
    return found[0], found[1]
