"""Which of many GPDs surely pass the `rules`, each on its own exact excesses.

Counts are expected at the order statistics themselves, with none of the allowances that the rules
make for rounding, heaps and bounds. So this clears no fit that they would fail, and they judge the
few that it does not clear.
"""

from typing import NamedTuple

import numpy as np

from evtmix._checks.rules import (
    HEAVY_RANKS,
    LIGHT_RANKS,
    TAIL_LEVEL,
    are_apart,
    body_limits,
    count_pvalues,
)
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._numerics.ragged import Ragged

# A fit within this share of a limit is left to the rules, so that rounding error decides nothing.
_MARGIN = 1e-4


class Ties(NamedTuple):
    """For each value of ascending rows, where its run of equal values starts and stops."""

    starts: Index
    stops: Index

    @staticmethod
    def of(y: Ragged) -> "Ties":
        first = np.append(True, y.values[1:] != y.values[:-1])
        first[y.starts] = True
        edges = np.append(np.flatnonzero(first), first.size)
        lengths = np.diff(edges)
        return Ties(edges[:-1].repeat(lengths), edges[1:].repeat(lengths))


def surely_pass(y: Ragged, ties: Ties, sigma: Array, xi: Array) -> Mask:
    return _body_passes(y, ties, sigma, xi) & _tail_passes(y, ties, sigma, xi)


def _body_passes(y: Ragged, ties: Ties, sigma: Array, xi: Array) -> Mask:
    above = y.spread(y.stops) - ties.stops
    levels = y.values / 2 + y.values.take(ties.stops, mode="clip") / 2
    expected = np.exp(gpd.logsf(levels, y.spread(sigma), y.spread(xi)))
    gaps = np.where(above > 0, np.abs(above / y.spread(y.sizes) - expected), 0.0)
    return y.reduce(np.maximum, gaps) < (1 - _MARGIN) * body_limits(y.sizes)


def _tail_passes(y: Ragged, ties: Ties, sigma: Array, xi: Array) -> Mask:
    ranks = np.append(LIGHT_RANKS, HEAVY_RANKS)
    row, column = np.nonzero(ranks < y.sizes[:, None] / 2)
    inner, stop, size = column < LIGHT_RANKS.size, y.stops[row], y.sizes[row]
    at = stop - ranks[column].astype(np.intp)
    observed = 1.0 * stop - np.where(inner, ties.starts[at], ties.stops[at])
    p = np.exp(gpd.logsf(y.values[at], sigma[row], xi[row]))
    p *= np.where(inner, 1 - _MARGIN, 1 + _MARGIN)
    gap = are_apart(observed, size * p, inner)
    pvalues = count_pvalues(observed[gap], size[gap], p[gap], inner[gap])
    return np.bincount(row[gap][~(pvalues >= TAIL_LEVEL)], minlength=y.sizes.size) == 0
