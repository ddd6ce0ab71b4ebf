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
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks, central_prefix
from evtmix._optimize.newton import Derivatives, differences

# The weights, means and standard deviations.
Mixtures: TypeAlias = tuple[Array, Array, Array]

# The step of the differences, in logarithms, and the shapes that it gives for a central one.
_STEP = 1e-4
_SHAPES = np.exp(_STEP * np.array([0.0, 1, -1]))[:, None, None, None]
# A probability above this is a sum of terms that have lost no digits to underflow.
_LEAST_PROBABILITY = 1e-280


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


class LogProbabilities(NamedTuple):
    """The terms `constant` + Σ weights·log P, each P being the bulk's probability beyond a point.

    `x` and `weights` have a row for each problem and a column for each term. The probability is
    that above the point in the columns that are `upper`.
    """

    x: Array
    upper: Mask
    weights: Array
    constant: Array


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
    groups: Groups,
    spans: tuple[Index, Index],
    unit: float,
    joins: Joins | None = None,
    probabilities: LogProbabilities | None = None,
) -> Derivatives:
    """For problems whose bulks hold the `spans` of the groups."""
    data = groups.means
    index, weights, x = np.arange(data.x.size), data.row_weights, data.x / unit
    basis = np.array([np.ones(x.size), x, np.log(x) + groups.deficits])
    constant = central_prefix(-weights * (basis[2] + np.log(unit)))

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        start, stop = spans[0][rows], spans[1][rows]
        sums, size = _Sums(points, constant[stop] - constant[start]), points.shape[1]
        inside = slice(start.min(), stop.max())
        counts = weights[inside] * (
            (index[inside] >= start[:, None]) & (index[inside] < stop[:, None])
        )
        # Blocks that stay in the cache, and whose matrix products are too small for BLAS to thread.
        for part in blocks(counts.shape[1], size * max(len(points), size // 2) // 3):
            sums.add_densities(basis[:, inside][:, part], counts[:, part])
        if probabilities is not None:
            sums.add_probabilities(probabilities, rows, unit)
        if joins is not None:
            sums.add_joins(joins, rows, unit)
        return sums.totals()

    return derivatives


class _Sums:
    """Terms c·log Σ wₖ·vₖ, where vₖ is a component's density or probability, added up with their
    derivatives. Axes are (row, component, derivative, term).

    Derivatives are taken in each component's log weight, log mean m and log shape α, and are
    carried over to the point's coordinates at the end, by α = 2(m − log sd). A term's Hessian is
    each component's own second derivatives over the sum, less the outer product of its gradient.
    """

    def __init__(self, points: Array, value: Array) -> None:
        self.w, self.mean, sd = unpack(points)
        self.a = a = (self.mean / sd) ** 2
        count, size = a.shape
        log_a, origin = np.log(a), 1 - np.log(self.mean)
        # The slopes of a log density by log w, m and α are these multiples of 1, x and log x.
        self._slopes = slopes = np.zeros((count, size, 3, 3))
        slopes[..., 0, 0] = 1.0
        slopes[..., 1, 0], slopes[..., 1, 1] = -a, a / self.mean
        level = a * (log_a - special.digamma(a))
        slopes[..., 2, 0], slopes[..., 2, 1] = level + a * origin, -slopes[..., 1, 1]
        slopes[..., 2, 2] = a
        # log(w·x·density) is the slope by α plus this.
        self._offset = (np.log(self.w) + a * log_a - a - special.gammaln(a) - level)[..., None]
        self.value, self._hessian = value, np.zeros((count, 3 * size, 3 * size))
        # Each component's part: the outer products of its log densities' slopes, and the rest.
        self._products, self._own = np.zeros((2, count, size, 3, 3))

    def add_densities(self, basis: Array, counts: Array) -> None:
        """Σ counts·log(x·h(x)), where `basis` holds 1, x and log x."""
        flat = (len(counts), -1, basis.shape[1])
        slopes = (self._slopes.reshape(len(counts), -1, 3) @ basis).reshape(*self.a.shape, 3, -1)
        shares = slopes[:, :, 2] + self._offset
        peak = shares.max(axis=1, keepdims=True)
        shares -= peak
        np.exp(np.maximum(shares, -200.0, out=shares), out=shares)  # exp is slow to underflow
        whole = shares.sum(axis=1, keepdims=True)
        self.value += np.einsum("ij,ij->i", counts, (peak + np.log(whole))[:, 0])
        shares /= whole
        weighted = slopes * (shares * counts[:, None])[:, :, None]
        self._products += weighted @ slopes.swapaxes(2, 3)
        slopes *= shares[:, :, None]
        self._hessian -= weighted.reshape(flat) @ slopes.reshape(flat).swapaxes(1, 2)

    def add_probabilities(self, terms: LogProbabilities, rows: Index, unit: float) -> None:
        weights = terms.weights[rows]
        whole, table = self._probabilities(terms.x[rows] / unit, terms.upper[None])
        logs = np.log(np.where(whole > _LEAST_PROBABILITY, whole, np.nan))
        self.value += terms.constant[rows] + (weights * logs).sum(axis=1)
        self._add(table, whole, weights)

    def add_joins(self, joins: Joins, rows: Index, unit: float) -> None:
        """By the chain rule through the logs of the few values of the bulk that the terms depend
        on, so that differences are taken in those alone."""
        u = joins.u[rows]
        x = u / unit
        # The lesser of the two probabilities at a threshold is the one that keeps its digits.
        below = special.gammainc(self.a[..., None], (self.a / self.mean)[..., None] * x[:, None])
        upper = np.einsum("rk,rkj->rj", self.w, below) > 0.5
        whole, table = self._probabilities(x, upper)
        if joins.continuous:
            densities = self._densities(x) / u[:, None, None, None]
            whole = np.hstack([whole, densities[:, :, 0, 0].sum(axis=1)])
            table = np.concatenate([table, densities], axis=-1)

        def terms(shifts: Array, at: Index) -> Array:
            law = _AtThresholds(u[at], upper[at], whole[at] * np.exp(shifts))
            return joins.terms(law, rows[at])

        value, slopes, bends = differences(
            terms, np.zeros(whole.shape), np.arange(len(u)), np.full(whole.shape, _STEP)
        )
        self.value += value
        gradients = self._add(table, whole, slopes)
        gradients[:, ::3] -= self.w[..., None]  # the weights' normaliser
        self._hessian += gradients @ bends @ gradients.swapaxes(1, 2)

    def _add(self, table: Array, whole: Array, counts: Array) -> Array:
        """Add the derivatives of Σ counts·log `whole`, and give the gradient of each log. The
        `table` has the second derivatives of each wₖ·vₖ, whose first row is its gradient."""
        table = table / np.maximum(whole, 1e-300)[:, None, None, None]
        self._own += np.einsum("rkabj,rj->rkab", table, counts)
        gradients = table[:, :, 0].reshape(len(table), -1, whole.shape[1])
        self._hessian -= (gradients * counts[:, None]) @ gradients.swapaxes(1, 2)
        return gradients

    def _at(self, x: Array) -> tuple[Array, Array]:
        """At points for each row: each wₖ·x·density, and the slopes of its log."""
        slopes = self._slopes @ np.array([np.ones(x.shape), x, np.log(x)]).swapaxes(0, 1)[:, None]
        return np.exp(slopes[:, :, 2] + self._offset), slopes

    def _densities(self, x: Array) -> Array:
        """The table for wₖ·x·density."""
        density, slopes = self._at(x)
        products = slopes[:, :, None] * slopes[:, :, :, None]
        return self._with_bends(density[:, :, None, None] * products, self.a[..., None])

    def _probabilities(self, x: Array, upper: Mask) -> tuple[Array, Array]:
        """The mixture's probabilities beyond `x`, and their table. The slope of one by m is
        x·density, so only those by α need differences."""
        a = self.a[..., None] * _SHAPES
        z, upper = a * (x[:, None] / self.mean[..., None]), upper[:, None]
        if upper.all():
            p = special.gammaincc(a, z)
        else:
            a, above = np.broadcast_to(a, z.shape), np.broadcast_to(upper, z.shape)
            p = np.empty(z.shape)
            for share, side in ((special.gammaincc, above), (special.gammainc, ~above)):
                p[side] = share(a[side], z[side])
        (p, up, down), (density, slopes) = p * self.w[..., None], self._at(x)
        table = np.empty((*self.a.shape, 3, 3, x.shape[1]))
        table[:, :, 1] = table[:, :, :, 1] = slopes * np.where(upper, density, -density)[:, :, None]
        table[:, :, 0, 0] = p
        table[:, :, 0, 2] = table[:, :, 2, 0] = (up - down) / (2 * _STEP)
        table[:, :, 2, 2] = (up - p + (down - p)) / _STEP**2
        return p.sum(axis=1), table

    @staticmethod
    def _with_bends(products: Array, a: Array) -> Array:
        """Add a log density's second derivatives to the outer `products` of its slopes."""
        members, by_mean, by_shape = (
            products[:, :, 0, 0],
            products[:, :, 0, 1],
            products[:, :, 0, 2],
        )
        products[:, :, 1, 1] -= by_mean + a * members
        products[:, :, 1, 2] += by_mean
        products[:, :, 2, 1] += by_mean
        products[:, :, 2, 2] += by_shape + members * (a - a * a * special.zeta(2, a))
        return products

    def totals(self) -> tuple[Array, Array, Array]:
        """The values, gradients and Hessians in the points' coordinates."""
        own, hessian = self._with_bends(self._products, self.a) + self._own, self._hessian
        count, size = self.a.shape
        gradient, each = own[:, :, 0].copy(), np.arange(size)
        # The weights' normaliser.
        expected = gradient[..., 0].sum(axis=1, keepdims=True) * self.w
        gradient[..., 0] -= expected
        own[..., 0, 0] -= expected
        hessian[:, ::3, ::3] += expected[..., None] * self.w[:, None]
        hessian.reshape(count, size, 3, size, 3)[:, each, :, each] += own.swapaxes(0, 1)
        chain = _chain_rule(size)
        return self.value, gradient.reshape(count, -1) @ chain, chain.T @ hessian @ chain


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
    by_kind = np.kron([[1.0, 0, 0], [0, 1, 0], [0, 2, -2]], np.eye(size)).reshape(3, size, -1)
    return np.delete(by_kind.swapaxes(0, 1).reshape(3 * size, -1), size - 1, axis=1)
