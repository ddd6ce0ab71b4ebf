"""Heaps: values that repeat far more often than their neighbours, as a cap or a round sum does."""

from typing import NamedTuple

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import FEW_COPIES, are_atoms
from evtmix._numerics.arrays import Array, Mask

# A heap with less than this share of all that lies at or beyond it cannot steer a tail's fit.
_LEAST_SHARE = 0.05
# One at the median, such as the zeros among returns, belongs to the body. Under this share of so
# long a tail it moves the shape by about 0.1, and the likelihood is left to choose.
_LEAST_CENTRAL_SHARE = 0.25
# Ranks from the end that are close enough for one to fall in any such heap.
_PROBES = np.unique(np.floor((1 + _LEAST_SHARE) ** np.arange(600)))


class Heaps(NamedTuple):
    """From the end inwards: each one's value, its weight, and the weight beyond it."""

    values: Array
    weights: Array
    beyond: Array


def find_heaps(points: Empirical, sign: int) -> Heaps:
    """Those that matter to a tail on the side `sign`. Censored values make none."""
    ranks = _PROBES[: _PROBES.searchsorted(points.total, "right")]
    values = points.order_statistic(points.total - ranks + 0.5 if sign > 0 else ranks - 0.5)
    start, stop = points.rows_between(values, values)
    if points.weights is None:
        copies, outwards = stop - start, points.x.size - start if sign > 0 else stop
        if not (values := values[(copies > FEW_COPIES) & (copies >= _LEAST_SHARE * outwards)]).size:
            return Heaps(*np.empty((3, 0)))
    values = np.unique(values)[::-sign]
    start, stop = points.rows_between(values, values)
    beside = points.x.take([start - 1, stop], mode="clip")
    sizes = points.effective_size(*points.rows_between(beside, beside)) * (beside != values)
    triples = np.column_stack([sizes[0], points.effective_size(start, stop), sizes[1]])
    weights, beyond = points.weight_of(start, stop), points.weight_beyond(sign, values)
    central = (beyond < points.total / 2) & (weights + beyond > points.total / 2)
    least = np.where(central, _LEAST_CENTRAL_SHARE, _LEAST_SHARE)
    found = are_atoms(triples.ravel())[1::3] & (weights >= least * (weights + beyond))
    if points.open_side is not None:
        found &= points.open_side[stop - 1] == 0
    return Heaps(values[found], weights[found], beyond[found])


def _under(points: Empirical, sign: int, u: Array, heaps: Heaps) -> Mask:
    """For each threshold and heap, whether the heap outweighs all that lies between them."""
    between = points.weight_beyond(sign, u)[:, None] - heaps.weights - heaps.beyond
    return (
        (sign * u[:, None] < sign * heaps.values) & (between < heaps.weights) & (heaps.beyond > 0)
    )


def just_under_heap(points: Empirical, sign: int, u: Array) -> Mask:
    """Whether a heap would be among the least excesses of each threshold.

    A GPD then spends its shape on a spike at the threshold, and its tail is far too heavy.
    """
    return np.count_nonzero(_under(points, sign, u, find_heaps(points, sign)), axis=1) > 0


def past_heaps(points: Empirical, sign: int, u: Array) -> Array:
    """Ascending thresholds: each of `u` that is just under a heap is moved just past it, if that
    leaves enough for a tail."""
    heaps = find_heaps(points, sign)
    for index in range(heaps.values.size)[::-1]:
        heap = Heaps(*(column[[index]] for column in heaps))
        start, stop = points.rows_beyond(sign, heap.values[0])
        if points.effective_size(start, stop) >= MIN_EXCEEDANCES and points.has_variety(
            start, stop
        ):
            past = heap.values[0] / 2 + points.x[start if sign > 0 else stop - 1] / 2
            u = np.where(_under(points, sign, u, heap)[:, 0], past, u)
    return np.unique(u)
