"""Vectorised Gauss–Legendre quadrature."""

import functools
from collections.abc import Callable

import numpy as np

from evtmix._numerics.arrays import Array, Real


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_integrals(f: Callable[[Array], Array], low: Real, high: Real, order: int = 12) -> Array:
    """∫f over each [low, high] by one fixed rule. `f` gets the nodes along a new last axis."""
    nodes, weights = gauss_legendre(order)
    width = np.asarray(high - low)
    points = np.asarray(low)[..., None] + width[..., None] * nodes
    return np.einsum("...k,k->...", f(points), weights) * width


def adaptive(
    f: Callable[[Array], Array], edges: Array, rtol: float = 1e-13, most: int = 20_000
) -> Array:
    """∫f between each pair of ascending `edges`, halving every panel until it is resolved.

    The tolerance is relative to the sum of the integrals' magnitudes. More than `most` panels
    unresolved at once are taken for noise in `f`, and halving stops.
    """
    low, high = edges[:-1], edges[1:]
    owner = np.arange(low.size)
    totals = np.zeros(low.size)
    coarse = panel_integrals(f, low, high)
    size = 0.0
    for _ in range(60):
        middle = (low + high) / 2
        left, right = panel_integrals(f, np.stack([low, middle]), np.stack([middle, high]))
        fine = left + right
        size = max(size, float(np.abs(left).sum() + np.abs(right).sum()))
        # Far from 0, rounding of the nodes themselves limits what halving can gain.
        noise = 4 * np.abs(fine * np.spacing(middle) / (high - low))
        rough = np.abs(fine - coarse) > np.fmax(rtol * size, noise)
        if rough.sum() > most:
            rough[:] = False
        totals += np.bincount(owner[~rough], fine[~rough], totals.size)
        owner, coarse = np.tile(owner[rough], 2), np.concatenate([left[rough], right[rough]])
        if owner.size == 0:
            break
        low = np.concatenate([low[rough], middle[rough]])
        high = np.concatenate([middle[rough], high[rough]])
    return totals + np.bincount(owner, coarse, totals.size)
