"""A gamma mixture's likelihood between thresholds, with derivatives: a fast path.

A point holds, for M components: the log of each weight but the last, relative to the last; then
the log of each mean; then the log of each standard deviation. Data are in units of their spread.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from evtmix._bulks.gamma_mixture import GammaMixture, MixtureLaw
from evtmix._core.law import Law
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Index, blocks
from evtmix._optimize.newton import Derivatives, differences


def unpack(points: Array) -> tuple[Array, Array, Array]:
    """The weights, means and standard deviations."""
    free = points.shape[-1] // 3
    logits = np.zeros((*points.shape[:-1], free + 1))
    logits[..., :free] = points[..., :free]
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    means, sds = np.exp(points[..., free : 2 * free + 1]), np.exp(points[..., 2 * free + 1 :])
    return odds / odds.sum(axis=-1, keepdims=True), means, sds


def pack(weights: Array, means: Array, sds: Array) -> Array:
    return np.log(np.concatenate([weights[:-1] / weights[-1], means, sds]))


def to_mixture(point: Array, unit: float) -> GammaMixture:
    weights, means, sds = np.array(unpack(point))[:, np.argsort(unpack(point)[1])]
    return GammaMixture(weights, (means / sds) ** 2, unit * sds**2 / means)


def to_point(mixture: GammaMixture, unit: float) -> Array:
    scales = mixture.scales / unit
    return pack(mixture.weights, mixture.shapes * scales, np.sqrt(mixture.shapes) * scales)


def derivatives_for(
    data: Empirical,
    spans: tuple[Index, Index],
    unit: float,
    at_thresholds: Callable[[Law, Index], Array] | None,
) -> Derivatives:
    """For problems whose bulks hold the rows `spans` of `data`: the bulk's sum analytically, and
    by differences the terms that ``at_thresholds(bulk, problems)`` adds to it."""
    index, weights = np.arange(data.x.size), data.row_weights

    def other_terms(points: Array, rows: Index) -> Array:
        assert at_thresholds is not None
        w, means, sds = (column.T for column in unpack(points))
        law = MixtureLaw(list(zip(w, (means / sds) ** 2, unit * sds**2 / means, strict=True)))
        return at_thresholds(law, rows)

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        start, stop = (ends[rows, None] for ends in spans)
        value = -data.weight_of(start, stop)[:, 0] * np.log(unit)
        gradient, hessian = np.zeros(points.shape), np.zeros((*points.shape, points.shape[1]))
        first, last = start.min(), stop.max()
        x, counts = data.x[first:last] / unit, weights[first:last]
        counts = counts * ((index[first:last] >= start) & (index[first:last] < stop))
        # Blocks that stay in the cache, and whose matrix products are too small for BLAS to thread.
        width = points.shape[1] * max(len(points), points.shape[1] // 2) // 3
        parts = [_bulk_sum(points, x[part], counts[:, part]) for part in blocks(x.size, width)]
        if at_thresholds is not None:
            parts.append(differences(other_terms, points, rows, np.full(points.shape, 1e-4)))
        for part in parts:
            value, gradient, hessian = value + part[0], gradient + part[1], hessian + part[2]
        return value, gradient, hessian

    return derivatives


def _bulk_sum(points: Array, x: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Σ counts·log h(x), on axes (row, component, value).

    Derivatives are taken in each component's log weight, log mean m and log shape α, and then
    carried over to the point's coordinates by α = 2(m − log sd).
    """
    w, mean, sd = (column[..., None] for column in unpack(points))
    size, a = w.shape[1], (mean / sd) ** 2
    r = x / mean
    fall = np.log(r) - r + 1
    logs = np.log(w) + a * np.log(a) - a - special.gammaln(a) + a * fall
    peak = logs.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(logs - peak, -200.0))
    whole = shares.sum(axis=1, keepdims=True)
    value = np.einsum("ij,ij->i", counts, (peak + np.log(whole))[:, 0] - np.log(x))
    shares /= whole
    by_mean, by_shape = a * (r - 1), a * (np.log(a) - special.digamma(a) + fall)
    firsts = np.stack([np.ones_like(r), by_mean, by_shape], axis=1)
    scores = firsts * shares[:, None]
    weighted = scores * counts[:, None, None]
    totals = weighted.sum(axis=-1)
    own = np.moveaxis(weighted.transpose(0, 2, 1, 3) @ firsts.transpose(0, 2, 3, 1), 1, -1)
    members, a = totals[:, 0], a[..., 0]
    own[:, 1, 1] -= totals[:, 1] + a * members
    own[:, 1, 2] += totals[:, 1]
    own[:, 2, 1] += totals[:, 1]
    own[:, 2, 2] += totals[:, 2] + members * (a - a * a * special.zeta(2, a))
    flat = (len(points), 3 * size, -1)
    hessian = np.einsum("rijk,kl->rikjl", own, np.eye(size)).reshape(flat)
    hessian -= weighted.reshape(flat) @ scores.reshape(flat).transpose(0, 2, 1)
    # The weights' normaliser.
    n, w = counts.sum(axis=1)[:, None], w[..., 0]
    totals[:, 0] -= n * w
    hessian[:, :size, :size] -= (n * w)[..., None] * (np.eye(size) - w[:, None, :])
    chain = _chain_rule(size)
    return value, totals.reshape(len(points), -1) @ chain, chain.T @ hessian @ chain


@functools.cache
def _chain_rule(size: int) -> Array:
    """The derivatives of every log weight, log mean and log shape by a point's coordinates."""
    return np.delete(np.kron([[1.0, 0, 0], [0, 1, 0], [0, 2, -2]], np.eye(size)), size - 1, axis=1)
