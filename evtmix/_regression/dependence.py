"""How much dependence in time adds to the variance of a sum over the rows."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._regression.design import Design
from evtmix._risk.distributions import Distributions, TailOnly
from evtmix._risk.semiparametric import Semiparametric
from evtmix._series.blocks import block_length

# With fewer blocks, the variance of their sums is too uncertain to use.
_LEAST_BLOCKS = 20
# Widening takes no tail past this share, so that two of them leave a middle.
_MOST_IN_A_TAIL = 0.45


def time_blocks(times: Array | None, series: Sequence[Array]) -> Index | None:
    """For each row its block, long enough that the sums of each of the `series` over blocks are
    nearly independent. Rows with one time share a block. It is None if each row is a block."""
    if times is None:
        return None
    distinct, step = np.unique(times, return_inverse=True)
    if distinct.size < _LEAST_BLOCKS // 4:
        return None
    sums = (np.bincount(step, values - values.mean()) for values in series)
    length = max(1, min(block_length(sums), distinct.size // _LEAST_BLOCKS))
    return None if length == 1 and distinct.size == times.size else step // length


def design_effect(blocks: Index | None, scores: Real, weights: Array) -> float:
    """The variance of the weighted sum of `scores`, over what it would be with independent rows.
    `weights` count the observations in each row."""
    if blocks is None or not (independent := weights @ scores**2):
        return 1.0
    sums = np.bincount(blocks, weights * scores)
    return max(float(sums @ sums / independent), 1.0)


def design_effects(
    blocks: Index | None, design: Design, gram: Array, scores: Array, weights: Array
) -> Array | float:
    """The same for each group of the `design`, whose `gram` has those weights. A covariate that
    changes from row to row feels little of the dependence, and a trend feels all of it."""
    if blocks is None or not design.groups:
        return 1.0
    count, totals = int(blocks.max()) + 1, weights * scores
    sums, means = design.block_sums(totals, blocks), gram[0] / gram[0, 0]
    dependent = np.sum((sums - means[:, None] * sums[0]) ** 2, axis=1)
    independent = (np.diagonal(gram) - means * gram[0]) * (totals @ scores) / gram[0, 0]
    found = [dependent[g.places].sum() / independent[g.places].sum() for g in design.groups]
    # The fit has made the scores sum to 0 along each column, which hides a block's worth each.
    hidden = count / max(count - math.sqrt(design.width), count / 2)
    return np.fmax(hidden * np.array(found), 1.0)


def widened(draws: Distributions, effects: Mapping[int, tuple[float, float]]) -> Distributions:
    """Draws from ``method="tail"``, which take the values as independent, spread further apart.

    `effects` holds, by sign, the design effects on the count and on the size of a tail's values,
    and under 0 that on the bulk. Draws at one threshold are spread about their own mean.
    """
    if max(map(max, effects.values())) == 1:
        return draws
    tails = {sign: _widened_tail(tail, *effects[sign]) for sign, tail in draws.tails.items()}
    if not isinstance(draws, Semiparametric):
        ((sign, tail),) = tails.items()
        return TailOnly(tail._replace(mass=draws.tails[sign].mass), 1.0)
    scores, widening = (
        draws.scores[:, 0] / draws.widening,
        draws.widening * math.sqrt(effects[0][0]),
    )
    return Semiparametric(tails, draws.data, scores, draws.atom, draws.closed, widening)


def _widened_tail(tail: Tail, count: float, size: float) -> Tail:
    group = np.unique(np.broadcast_to(tail.start, tail.xi.shape).ravel(), return_inverse=True)[1]

    def spread(values: Array, effect: float) -> Array:
        means = (np.bincount(group, values.ravel()) / np.bincount(group))[group, None]
        return means + math.sqrt(effect) * (values - means)

    mass = special.expit(spread(special.logit(np.broadcast_to(tail.mass, tail.xi.shape)), count))
    return tail._replace(
        mass=np.minimum(mass, np.maximum(tail.mass, _MOST_IN_A_TAIL)),
        sigma=np.exp(spread(np.log(tail.sigma), size)),
        xi=spread(tail.xi, size),
    )
