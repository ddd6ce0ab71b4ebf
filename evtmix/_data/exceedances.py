"""The rows of a sample that lie beyond a threshold."""

from dataclasses import replace

import numpy as np

from evtmix._data.bins import share_above
from evtmix._data.observations import Observations

# The effective size of fewer rows than this is too noisy to go by.
_LEAST_ROWS = 30


def exceedances_over(
    sample: Observations, u: float, *, sign: int = 1, whole: bool = False
) -> Observations:
    """The rows above `u`, or for a `sign` of −1 those below it. With `whole`, `u` is the innermost
    value, and the rows at it count too. Where all the rows count, they are `sample` itself."""
    if sample.is_plain:
        beyond = sample.values[slice(*sample.exact.rows_beyond(sign, u))]
        return sample if whole else Observations(beyond, lattice=sample.lattice)
    facing = sample.facing(sign)
    found = _rows_above(facing, sign * u, whole, ("gpd", "fu") if sign > 0 else ("gpd_l", "ful"))
    return sample if found is facing else found.facing(sign)


def _rows_above(
    sample: Observations, u: float, whole: bool, names: tuple[str, str]
) -> Observations:
    """A value censored on the right short of `u` says nothing of what lies above, and is left out.
    A rounded row across `u` counts by the share of its width above, unless it is the lowest, in
    which case `u` is where the data start. `names` are the family's and its threshold's keyword.
    """
    low, high = sample.censored.T
    across = (low < u) & ((high > u) | whole) & ~sample.rounded & (whole | np.isfinite(high))
    if unsure := np.count_nonzero(across):
        raise ValueError(
            f"{unsure:,} censored values may lie on either side of the threshold, so {names[0]} "
            f"cannot tell whether they count. Move the threshold with {names[1]}=, or fit a "
            "spliced family."
        )
    if whole:
        return sample
    share, rounded = 1.0 * (low >= u), sample.rounded
    share[rounded] = share_above(low[rounded], high[rounded], u)
    share = np.append(sample.values > u, share)
    if np.all(share > 0):
        return sample.cut_to(u, np.inf)
    if np.any((share > 0) & (share < 1)):
        sample = replace(sample, weights=sample.row_weights * share)
    return sample.select(share > 0).cut_to(u, np.inf)


def at_effective_size(sample: Observations) -> Observations:
    """Part of a sample, with any relative weights rescaled to that part's own effective size."""
    if sample.unit_weights is None:
        return sample
    return _reweighted(sample, sample.total / np.sum(sample.row_weights * sample.unit_weights))


def at_least_effective_size(sample: Observations, signs: tuple[int, ...]) -> Observations:
    """With any relative weights rescaled to the least effective size, for its weight, of any
    outer part of the sample on those sides. A part holds all of a set of ties, or none of it."""
    points, factor = sample.points, np.inf
    if points.unit_weights is None:
        return sample
    counts = sample.counts[sample.point_rows]
    ranks = np.geomspace(min(_LEAST_ROWS, counts.sum()), counts.sum(), 12).round()
    for sign in signs:
        inwards = -sign * points.x[::-sign]
        rows = np.minimum(np.cumsum(counts[::-sign]).searchsorted(ranks), counts.size - 1)
        rows = inwards.searchsorted(inwards[rows], "right") - 1
        weights, each = points.row_weights[::-sign], points.unit_weights[::-sign]
        factor = min(factor, np.min(np.cumsum(weights)[rows] / np.cumsum(weights * each)[rows]))
    return _reweighted(sample, factor)


def _reweighted(sample: Observations, factor: float) -> Observations:
    assert sample.unit_weights is not None
    return replace(
        sample, weights=factor * sample.row_weights, unit_weights=factor * sample.unit_weights
    )
