"""Vectorised Gauss–Legendre quadrature."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Real

# By e⁴⁰ times its own scale, a tail has either vanished or become a power law.
_LAST_LOG_DISTANCE = 40.0


@functools.cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def gauss_lobatto(order: int) -> tuple[Array, Array]:
    """The same for the rule whose nodes include both ends."""
    legendre = np.polynomial.Legendre.basis(order - 1)
    nodes = np.concatenate([[-1], special.roots_jacobi(order - 2, 1, 1)[0], [1]])
    return (nodes + 1) / 2, 1 / (order * (order - 1) * legendre(nodes) ** 2)


def panel_integrals(
    f: Callable[[Array], Array], low: Real, high: Real, order: int = 12, *, closed: bool = False
) -> Array:
    """∫f over each [low, high] by one fixed rule. `f` gets the nodes along a new last axis."""
    nodes, weights = (gauss_lobatto if closed else gauss_legendre)(order)
    width = np.asarray(high - low)
    points = np.asarray(low)[..., None] + width[..., None] * nodes
    return np.einsum("...k,k->...", f(points), weights) * width


def adaptive(
    f: Callable[[Array], Array],
    edges: Array,
    rtol: float = 1e-13,
    most: int = 20_000,
    *,
    monotone: bool = False,
) -> Array:
    """∫f between each pair of ascending `edges`, halving every panel until it is resolved.

    The tolerance is relative to the sum of the integrals' magnitudes. More than `most` panels
    unresolved at once are taken for noise in `f`, and halving stops.

    A `monotone` f is also taken at the ends of each panel, so that no fall can pass unseen, and
    each integral then has a tolerance relative to itself.
    """
    low, high = edges[:-1], edges[1:]
    owner = np.arange(low.size)
    totals = np.zeros(low.size)
    rule = functools.partial(panel_integrals, f, closed=monotone)
    coarse, size = rule(low, high), 0.0
    for _ in range(60):
        middle = (low + high) / 2
        left, right = rule(np.stack([low, middle]), np.stack([middle, high]))
        fine = left + right
        size = max(size, float(np.abs(left).sum() + np.abs(right).sum()))
        # Far from 0, rounding of the nodes themselves limits what halving can gain.
        noise = 4 * np.abs(fine * np.spacing(middle) / (high - low))
        own = np.abs(totals + np.bincount(owner, fine, totals.size))[owner] if monotone else size
        rough = np.abs(fine - coarse) > np.fmax(rtol * own, noise)
        if rough.sum() > most:
            rough[:] = False
        totals += np.bincount(owner[~rough], fine[~rough], totals.size)
        owner, coarse = np.tile(owner[rough], 2), np.concatenate([left[rough], right[rough]])
        if owner.size == 0:
            break
        low = np.concatenate([low[rough], middle[rough]])
        high = np.concatenate([middle[rough], high[rough]])
    return totals + np.bincount(owner, coarse, totals.size)


def outward_integrals(
    f: Callable[[Array], Array],
    length: Array,
    scale: Real,
    rtol: float = 1e-7,
    panel_counts: tuple[int, ...] = (1, 2, 4, 8, 16, 32),
) -> Array:
    """∫f(y) from 0 to each `length`, for an f that is smooth and changes over about `scale` near 0.

    `f` gets the nodes along a new last axis. The integral is taken over t = log1p(y/scale), on
    panels that are halved together until every one settles. Over an infinite length, what lies
    past the last is summed as a geometric series, which is exact for a power law and shows any
    divergence.
    """
    scale = np.asarray(scale)[..., None]
    last = np.minimum(np.log1p(length[..., None] / scale), _LAST_LOG_DISTANCE)

    def integrand(t: Array) -> Array:
        return f(scale * np.expm1(t)) * scale * np.exp(t)

    nodes, weights = gauss_legendre(8)
    total = np.zeros(last.shape[:-1])
    for panels in panel_counts:
        # Evenly in log1p(t), which crowds the nodes where a light tail has its mass.
        s = ((np.arange(panels)[:, None] + nodes) / panels).ravel() * np.log1p(last)
        terms = integrand(np.expm1(s)) * np.exp(s) * np.log1p(last) / panels
        total, before = np.einsum("...k,k->...", terms, np.tile(weights, panels)), total
        if panels > 1 and not np.any(np.abs(total - before) > rtol * np.abs(total)):
            break
    if not np.isinf(length).any():
        return total
    inner, outer = np.moveaxis(integrand(last + np.array([-1.0, 0.0])), -1, 0)
    rate = np.log(inner / outer)
    rest = np.where(rate > 1e-6, outer / rate, np.copysign(np.inf, outer))
    return total + np.where(np.isinf(length) & (outer != 0), rest, 0.0)
