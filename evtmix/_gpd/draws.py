"""Equally weighted GPD tails from the grids, by inversion at fixed points."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._gpd.grid import Grid, peaks, trapezoid
from evtmix._numerics.arrays import Array, Index, blocks, read_only

# Thirty draws lie beyond each end of a 95% interval. More would cost time, and on a lattice these
# already place the ends to a few hundredths of a standard deviation.
DRAWS = 1200
# The generator of the rank-1 lattice of that size with the least worst-case error P₂.
_GENERATOR = (1, 203, 319)
# A node this far below the peak in log mass is never drawn. The bound keeps differences finite.
_NEGLIGIBLE = 200.0


class KeptDraws(NamedTuple):
    """The draws of one sample in about two thirds of their memory: the scales, and the little from
    which the rest are soon made again. See `TailDraws`."""

    sigma: Array
    by_threshold: Array


class TailDraws(NamedTuple):
    """The draws of some samples' tails, with a row for each sample in every field.

    The thresholds `u` have these posterior `weights`. They take successive runs of the draws, of
    those `lengths`, and ξ ascends in each run. It is drawn from a `marginal` density at the `rows`
    of each threshold's grid. `above` of the `size` values exceed the thresholds, which gives the
    draws' fractions.
    """

    sigma: Array
    xi: Array
    lengths: Index
    rows: Array
    marginal: Array
    weights: Array
    u: Array
    above: Array
    size: Array

    def kept(self) -> list[KeptDraws]:
        """Copies, so that none holds the others in memory."""
        packed = np.dstack([self.rows, self.marginal, self.weights, self.u, self.above, self.size])
        return [KeptDraws(a.copy(), b.copy()) for a, b in zip(self.sigma, packed, strict=True)]

    @staticmethod
    def again(kept: Sequence[KeptDraws]) -> "TailDraws":
        """Of samples that have equally many thresholds."""
        sigma, packed = map(np.array, zip(*kept, strict=True))
        rows, marginal = np.dsplit(packed[..., :-4], 2)
        weights, *rest = np.moveaxis(packed[..., -4:], -1, 0)
        _, _, xi, lengths = _draw_shapes(rows, marginal, weights)
        return TailDraws(sigma, xi, lengths, rows, marginal, weights, *rest)

    def for_each_draw(self, by_threshold: Array) -> Array:
        return by_threshold.repeat(self.lengths.ravel()).reshape(self.xi.shape)

    def tails(self) -> Tail:
        """The fractions are quantiles of a beta distribution, by the Cornish–Fisher expansion of
        the logit. Inverting the beta function would take longer than all the rest of the fit."""
        a, b, z = self.above + 0.5, self.size - self.above + 0.5, _points()[2]
        variance = special.zeta(2, a) + special.zeta(2, b)
        skew = (special.zeta(3, b) - special.zeta(3, a)) / (3 * variance)
        odds = self.for_each_draw(-skew)
        odds *= z
        odds -= self.for_each_draw(np.sqrt(variance))
        odds *= z
        odds += self.for_each_draw(special.digamma(b) - special.digamma(a) + skew)
        np.exp(odds, out=odds)
        odds += 1
        return Tail(1, self.for_each_draw(self.u), 1 / odds, self.sigma, self.xi)

    def shuffled(self, stream: int) -> Tail:
        """The `tails`, in the order that `stream` chooses."""
        return Tail(1, *(field.take(_order(stream), axis=1) for field in self.tails()[1:]))


def draw_tails(grid: Grid, log_priors: Array, u: Array, above: Array, size: Array) -> TailDraws:
    """From the mixture of each sample's grids, which have these log prior weights. The arrays have
    a row for each sample.

    ξ is drawn between two rows, and σ at the same conditional level in both and interpolated.
    The least σ that holds the data is convex in ξ, so the interpolated σ holds them too.
    """
    log_mass = grid.log_mass - (peak := peaks(grid.log_mass))
    mass = np.exp(log_mass.clip(-_NEGLIGIBLE, 0.0, out=log_mass))
    marginal = mass.sum(axis=0)
    log_weights = log_priors + (peak[:, 0] + np.log(trapezoid(marginal))).reshape(log_priors.shape)
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)

    rows, marginal = (v.reshape(*u.shape, -1) for v in (grid.xi, marginal))
    row, along, xi, lengths = _draw_shapes(rows, marginal, weights)
    sigma, each = np.empty(xi.shape), u.shape[1]
    for part in blocks(len(u), 2 * DRAWS):
        own = np.s_[:, part.start * each : part.stop * each]
        at = row[part] - part.start * rows[0].size
        first, second = _draw_scales(log_mass[own], mass[own], grid.log_sigma[own], at)
        sigma[part] = first + along[part] * (second - first)
    return TailDraws(sigma, xi, lengths, rows, marginal, weights, u, above, size)


def _draw_shapes(rows: Array, marginal: Array, weights: Array) -> tuple[Index, Array, Array, Index]:
    """The row below each draw, numbered through all the grids; how far the draw is towards the
    next; its ξ; and how many draws each grid has."""
    density = marginal.reshape(weights.size, -1).T.copy()
    slopes, growth, cells = (v.T.copy() for v in _log_linear_cells(np.log(density), density))
    cells *= weights.reshape(-1, 1) / cells.sum(axis=1, keepdims=True)
    ends = np.cumsum(cells.reshape(len(weights), -1), axis=1)
    # The levels are evenly spaced, so those below each end can be counted with no search.
    below = np.zeros((len(ends), ends.shape[1] + 1), np.intp)
    below[:, 1:], below[:, -1] = np.fmax(ends * DRAWS + 0.5, 0), DRAWS
    counts = (below[:, 1:] - below[:, :-1]).ravel()
    cell = np.arange(counts.size).repeat(counts).reshape(-1, DRAWS)
    share = 1 - (ends.take(cell) - _points()[0]) / cells.take(cell)
    along = _way_through(share, growth.take(cell), slopes.take(cell))
    row, lengths = cell + cell // cells.shape[1], counts.reshape(*weights.shape, -1).sum(axis=2)
    return row, along, _between(rows.ravel(), row, 1, along), lengths


def _draw_scales(log_mass: Array, mass: Array, log_sigma: Array, row: Index) -> Array:
    """σ at each draw's level in its `row`, and in the next."""
    slopes, growth, cells = _log_linear_cells(log_mass, mass)
    columns, stride, halvings = len(cells), cells[0].size, (len(cells) - 1).bit_length()
    starts = np.empty((max(2**halvings, columns + 1), *cells.shape[1:]))
    starts[0] = 0.0
    for i, cell in enumerate(cells):
        np.add(starts[i], cell, out=starts[i + 1])
    at = np.array([row, row + 1])
    levels = starts[columns].take(at)
    levels *= _points()[1]
    starts[columns:] = np.inf
    # A bisection of all the rows at once takes a quarter of the time of searchsorted.
    for halving in reversed(range(halvings)):
        at += (starts.ravel()[stride << halving :].take(at) < levels) * (stride << halving)
    levels -= starts.take(at)
    levels /= cells.take(at)
    across = _way_through(levels, growth.take(at), slopes.take(at))
    return np.exp(_between(log_sigma.ravel(), at, stride, across))


def _log_linear_cells(log_density: Array, density: Array) -> tuple[Array, Array, Array]:
    """For the cells along the first axis, the rise of the log density, the relative growth of the
    density, and the mass."""
    slopes = log_density[1:] - log_density[:-1]
    slopes[slopes == 0] = 1e-100
    growth = np.expm1(slopes)
    mass = growth / slopes
    mass *= density[:-1]
    return slopes, growth, mass


def _way_through(share: Array, growth: Array, slope: Array) -> Array:
    """How far through a cell its mass reaches a `share`, which is overwritten."""
    share.clip(0.0, 1.0, out=share)
    share *= growth
    np.log1p(share, out=share)
    share /= slope
    return share.clip(0.0, 1.0, out=share)


def _between(nodes: Array, left: Index, stride: int, share: Array) -> Array:
    first, found = nodes.take(left), nodes[stride:].take(left)
    found -= first
    found *= share
    found += first
    return found


@functools.cache
def _points() -> tuple[Array, Array, Array]:
    """Levels for the threshold with ξ, levels for σ, and normal scores for φ."""
    first, second, third = ((np.arange(DRAWS) * g % DRAWS + 0.5) / DRAWS for g in _GENERATOR)
    return read_only(first), read_only(second), read_only(special.ndtri(third))


@functools.cache
def _order(stream: int) -> Index:
    # NumPy guarantees that RandomState's output never changes, as it does not for Generator.
    return np.random.RandomState(stream).permutation(DRAWS)
