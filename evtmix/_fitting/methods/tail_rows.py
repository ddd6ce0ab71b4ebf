"""What ``method="tail"`` makes of weights, rounding, censoring and truncation on one side."""

import math

import numpy as np

from evtmix._data.bins import share_above
from evtmix._data.capabilities import refuse
from evtmix._data.exceedances import at_least_effective_size
from evtmix._data.excesses import Excesses
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.search import fit_tails
from evtmix._numerics.arrays import Array


def distinct_values(sample: Observations, sign: int) -> DistinctValues:
    """The points, facing that side, so weighted that no candidate's count for more than their
    worth."""
    return DistinctValues.facing(at_least_effective_size(sample, (sign,)).points, sign)


def separable(sample: Observations, sign: int, u: Array) -> Array:
    """Those of the thresholds `u`, which are times `sign`, beyond which every row is untruncated,
    and is exact, rounded, or open on the far side."""
    remedy = "Give thresholds further out, or use the default method."
    if sample.truncation is not None:
        near, far = (sign * sample.truncation.T)[::sign]
        if np.isfinite(far).any() or not (u := u[u >= near.max()]).size:
            refuse(
                sample, "truncation", "method='tail'", remedy, "all of it to end short of the tail"
            )
    far = (sign * sample.censored[~sample.rounded].T)[::sign][1]
    if not (u := u[u >= np.max(far[np.isfinite(far)], initial=-np.inf)]).size:
        refuse(
            sample,
            "censoring",
            "method='tail'",
            remedy,
            "those in a tail to be open on its far side",
        )
    return u


def within_bins(
    distinct: DistinctValues, resolution: float, u: Array, *, given: bool
) -> DistinctValues:
    """Each rounded value beyond the first of `u`, as two points with the mean and the variance
    that it has in its bin under a pilot GPD. The middle of a bin is biased outwards. Only
    thresholds that were `given` may cut a bin, as the others lie on its edges."""
    beyond = distinct.values > u[0] - (0.5 - TOLERANCE) * resolution
    x, exact, half = distinct.values[beyond], distinct.exact[beyond], resolution / 2
    y = np.maximum(x - u[0], half)
    (pilot,) = fit_tails([Excesses(y, np.array([distinct.weights[beyond], exact]))])
    slope = np.nan_to_num((1 + pilot.xi) / (pilot.sigma + pilot.xi * y))
    shift = np.clip(slope * half / 3, 0, 0.4) * half
    offsets = np.array([-1, 1]) * half / math.sqrt(3) - shift[:, None]
    # In a bin that a threshold cuts, each point keeps to its own side and has that side's share.
    cut = u[np.minimum(u.searchsorted(x - half, "right"), u.size - 1)]
    above = share_above(x - half, x + half, cut)
    across = given & (above > 0) & (above < 1)
    shares = np.where(across[:, None], np.column_stack([1 - above, above]), 0.5)
    pairs = np.where(across, cut, x)[:, None] + 2 * shares * offsets
    rest = np.where(beyond, distinct.weights - distinct.exact, distinct.weights)
    values = np.append(distinct.values, pairs)
    weights = np.append(rest, exact[:, None] * shares)
    censored = np.append(beyond, np.zeros(pairs.size, dtype=bool))
    rows = np.argsort(values, kind="stable")
    rows = rows[weights[rows] > 0]
    return DistinctValues.of(values[rows], weights[rows], censored[rows])
