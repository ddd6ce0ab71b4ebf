"""A gamma mixture's likelihood between thresholds, with derivatives: a fast path.

A point holds, for M components: the log of each weight but the last, relative to the last; then
the log of each mean; then the log of each standard deviation. Data are in units of their spread.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from evtmix._bulks.gamma_mixture import GammaMixture, MixtureLaw
from evtmix._core.law import Law
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._optimize.newton import Derivatives, differences

# The weights, means and standard deviations.
Mixtures: TypeAlias = tuple[Array, Array, Array]

# The step of the differences, in logarithms, and its multiples in a component's mean and deviation.
_STEP = 1e-4
_STENCIL = np.exp(_STEP * np.array([[0, 1, 0, -1, 0, 1, -1], [0, 0, 1, 0, -1, 1, -1]]))
# From values there: the value, its slopes by the two, and its second derivatives.
_DERIVATIVES = np.array(
    [
        [2, 0, 0, 0, 0, 0, 0],
        [0, 1, 0, -1, 0, 0, 0],
        [0, 0, 1, 0, -1, 0, 0],
        [-4, 2, 0, 2, 0, 0, 0],
        [2, -1, -1, -1, -1, 1, 1],
        [-4, 0, 2, 0, 2, 0, 0],
    ]
).T / (2 * _STEP ** np.array([0, 1, 1, 2, 2, 2]))


def unpack(points: Array) -> Mixtures:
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


class Joins(NamedTuple):
    """The terms of a splice's likelihood that depend on its bulk at the thresholds alone.

    `u` has a row for each problem and a column for each tail. ``terms(bulk, problems)`` asks for
    the bulk's probabilities there, and for its density only if the splice is `continuous`.
    """

    u: Array
    continuous: bool
    terms: Callable[[Law, Index], Array]


class Groups(NamedTuple):
    """Runs of values, each at its mean, with the mean of log(x/mean) as its `deficit`.

    They give each component's log density summed over a run exactly. Taking a run's values to share
    one membership then gives a lower bound on the likelihood, by Jensen's inequality. So a narrow
    component gains nothing by settling on a run, as it would on a node of a quadrature rule.
    """

    means: Empirical
    deficits: Array

    @staticmethod
    def single(data: Empirical) -> "Groups":
        return Groups(data, np.zeros(data.x.size))

    @staticmethod
    def of(data: Empirical, count: int, jumps: Array) -> "Groups":
        """About `count` runs. Half hold equal shares of the values, and the rest split those that
        would be wide: at the ends, and between modes."""
        x, weights = data.x, data.row_weights
        cuts = data.distinct
        if cuts.size > count:
            outer = special.expit(np.linspace(-1, 1, count // 4) * np.log(data.total))
            ranks = np.append(np.linspace(0, 1, count // 2), outer) * data.total
            last = min(jumps.max(), data.order_statistic(0.999 * data.total))
            even = np.linspace(x[0], last, count // 4)
            cuts = np.concatenate([data.order_statistic(ranks), even, jumps])
        first = np.union1d(0, x.searchsorted(cuts[cuts < x[-1]], "right"))
        totals, sizes = np.add.reduceat(weights, first), np.diff(first, append=x.size)
        means = np.clip(
            np.add.reduceat(weights * x, first) / totals, x[first], x[first + sizes - 1]
        )
        deficits = np.add.reduceat(weights * np.log(x / means.repeat(sizes)), first) / totals
        return Groups(Empirical(means, totals), deficits)


def derivatives_for(
    groups: Groups, spans: tuple[Index, Index], unit: float, joins: Joins | None
) -> Derivatives:
    """For problems whose bulks hold the `spans` of the groups."""
    data = groups.means
    index, weights = np.arange(data.x.size), data.row_weights

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        start, stop = (ends[rows, None] for ends in spans)
        value = -data.weight_of(start, stop)[:, 0] * np.log(unit)
        gradient, hessian = np.zeros(points.shape), np.zeros((*points.shape, points.shape[1]))
        first, last = start.min(), stop.max()
        x, counts = data.x[first:last] / unit, weights[first:last]
        counts = counts * ((index[first:last] >= start) & (index[first:last] < stop))
        # Blocks that stay in the cache, and whose matrix products are too small for BLAS to thread.
        width = points.shape[1] * max(len(points), points.shape[1] // 2) // 3
        mixture, deficits = unpack(points), groups.deficits[first:last]
        parts = [
            _bulk_sum(mixture, x[part], deficits[part], counts[:, part])
            for part in blocks(x.size, width)
        ]
        if joins is not None:
            parts.append(_join_terms(mixture, unit, joins, rows))
        for part in parts:
            value, gradient, hessian = value + part[0], gradient + part[1], hessian + part[2]
        return value, gradient, hessian

    return derivatives


def _bulk_sum(
    mixture: Mixtures, x: Array, deficits: Array, counts: Array
) -> tuple[Array, Array, Array]:
    """Σ counts·log h(x), on axes (row, component, value).

    Derivatives are taken in each component's log weight, log mean m and log shape α, and then
    carried over to the point's coordinates by α = 2(m − log sd).
    """
    w, mean, sd = (column[..., None] for column in mixture)
    size, a = w.shape[1], (mean / sd) ** 2
    r = x / mean
    fall = np.log(r) - r + (1 + deficits)
    logs = np.log(w) + a * np.log(a) - a - special.gammaln(a) + a * fall
    peak = logs.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(logs - peak, -200.0))
    whole = shares.sum(axis=1, keepdims=True)
    value = np.einsum("ij,ij->i", counts, (peak + np.log(whole))[:, 0] - np.log(x) - deficits)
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
    flat = (len(w), 3 * size, -1)
    hessian = np.einsum("rijk,kl->rikjl", own, np.eye(size)).reshape(flat)
    hessian -= weighted.reshape(flat) @ scores.reshape(flat).transpose(0, 2, 1)
    # The weights' normaliser.
    n, w = counts.sum(axis=1)[:, None], w[..., 0]
    totals[:, 0] -= n * w
    hessian[:, :size, :size] -= (n * w)[..., None] * (np.eye(size) - w[:, None, :])
    chain = _chain_rule(size)
    return value, totals.reshape(len(w), -1) @ chain, chain.T @ hessian @ chain


def _join_terms(
    mixture: Mixtures, unit: float, joins: Joins, rows: Index
) -> tuple[Array, Array, Array]:
    """`joins.terms`, by the chain rule through the few values of the bulk that they depend on.

    Each of those is Σ wₖ·vₖ, where vₖ has only two parameters. So differences take 7 evaluations
    of each component, where those of the whole would take some 9M². Axes are (row, value,
    component).
    """
    w, mean, sd = (column[:, None] for column in mixture)
    count, size, u = len(w), w.shape[-1], joins.u[rows]
    mean, sd = mean[..., None] * _STENCIL[0], sd[..., None] * _STENCIL[1]
    a, z = np.broadcast_arrays((mean / sd) ** 2, u[..., None, None] / unit * mean / sd**2)
    # The lesser of the two probabilities at a threshold is the one that keeps its digits.
    upper = np.sum(w * special.gammainc(a[..., 0], z[..., 0]), axis=-1) > 0.5
    v = np.empty(z.shape)
    for share, side in ((special.gammaincc, upper), (special.gammainc, ~upper)):
        v[side] = share(a[side], z[side])
    if joins.continuous:
        v = np.hstack([v, np.exp(a * np.log(z) - z - special.gammaln(a)) / u[..., None, None]])
    whole = np.sum(w * v[..., 0], axis=-1)

    def terms(shifts: Array, at: Index) -> Array:
        return joins.terms(_AtThresholds(u[at], upper[at], whole[at] * (1 + shifts)), rows[at])

    value, slopes, bends = differences(
        terms, np.zeros(whole.shape), np.arange(count), np.full(whole.shape, _STEP)
    )
    parts = w[..., None] * ((v - v[..., :1]) @ _DERIVATIVES)
    parts[..., 0] = w * (v[..., 0] - whole[..., None])  # the slope by a log weight
    parts /= np.maximum(whole, 1e-300)[..., None, None]
    firsts = parts[..., :3].swapaxes(2, 3).reshape(count, -1, 3 * size)
    gradient = np.einsum("rj,rjp->rp", slopes, firsts)
    own = np.einsum("rj,rjkd->rkd", slopes, parts)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    hessian = np.einsum("rkij,kl->rikjl", own, np.eye(size)).reshape(count, 3 * size, -1)
    hessian += firsts.swapaxes(1, 2) @ bends @ firsts
    normaliser = w.swapaxes(1, 2) * gradient[:, None]
    hessian[:, :size] -= normaliser
    hessian[:, :, :size] -= normaliser.swapaxes(1, 2)
    free = np.arange(3 * size) != size - 1
    return value, gradient[:, free], hessian[:, free][..., free]


class _AtThresholds(MixtureLaw):
    """Mixtures that are known, and asked about, only at their one or two thresholds `u`.

    `values` has a column for the probability beyond each, which is that above it where `upper`,
    and then perhaps a column for the density at each.
    """

    def __init__(self, u: Array, upper: Real, values: Array) -> None:
        self.u, self.upper, self.values = u, upper, values

    def _at(self, x: Real, columns: Array) -> Array:
        return np.where(x == self.u[:, 0], columns[:, 0], columns[:, -1])

    def beyond(self, sign: int, x: Real) -> Real:
        lesser = self.values[:, : self.u.shape[1]]
        return self._at(x, np.where(self.upper == (sign > 0), lesser, 1 - lesser))

    def logpdf(self, x: Real) -> Real:
        return np.log(self._at(x, self.values[:, self.u.shape[1] :]))


@functools.cache
def _chain_rule(size: int) -> Array:
    """The derivatives of every log weight, log mean and log shape by a point's coordinates."""
    return np.delete(np.kron([[1.0, 0, 0], [0, 1, 0], [0, 2, -2]], np.eye(size)), size - 1, axis=1)
