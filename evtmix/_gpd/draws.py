"""Equally weighted GPD tails from the grids, by inversion at fixed points."""

import functools

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.grid import Grid
from evtmix._numerics.arrays import Array, Index, read_only

# Thirty draws lie beyond each end of a 95% interval. More would cost time, and on a lattice these
# already place the ends to a few hundredths of a standard deviation.
DRAWS = 1200
# The generator of the rank-1 lattice of that size with the least worst-case error P₂.
_GENERATOR = (1, 203, 319)
# A node this far below the peak in log mass is never drawn. The bound keeps differences finite.
_NEGLIGIBLE = 200.0


def quantiles(tails: Tail, p: Array, distinct: DistinctValues) -> Array:
    """Those passed with probability `p`, with axes (level, tail). Below its threshold a tail
    follows the sample."""
    u, phi = np.atleast_1d(tails.start), np.atleast_1d(tails.mass)
    found = tails.quantile(p[:, None])
    i, j = np.nonzero(p[:, None] > phi)
    if i.size:
        below = 1 - distinct.above[distinct.first_above(u[j])] / distinct.size
        found[i, j] = np.minimum(distinct.isf(1 - (1 - p[i]) / (1 - phi[j]) * below), u[j])
    return found


def draw_tails(
    grid: Grid, weights: Array, thresholds: Array, counts: Array, size: Array, stream: int
) -> Tail:
    """Draws from the mixture of each sample's grids. `counts` of the `size` values exceed the
    thresholds. The arrays, and the fields of the result, have a row for each sample.

    ξ is drawn between two rows, and σ at the same conditional level in both and interpolated.
    The least σ that holds the data is convex in ξ, so the interpolated σ holds them too.
    """
    shape_levels, scale_levels, normal_scores = _points()
    samples, (_, rows, columns) = len(weights), grid.sigma.shape
    log_mass = np.maximum(
        grid.log_mass - grid.log_mass.max(axis=(1, 2), keepdims=True), -_NEGLIGIBLE
    )
    mass = np.exp(log_mass)

    marginal = np.einsum("src->sr", mass)
    slopes, cells = _log_linear_cells(np.log(marginal), marginal)
    cells = (cells * weights.reshape(-1, 1)).reshape(samples, -1)
    cell, along = _invert(slopes, cells, np.broadcast_to(shape_levels, (samples, DRAWS)))
    candidate = cell // (rows - 1)
    row = cell + candidate
    xi = _between(grid.xi.ravel(), row, along)

    slopes, cells = _log_linear_cells(log_mass.reshape(-1, columns), mass.reshape(-1, columns))
    # Each row's cells sum to 1, so a sample's row r spans the levels from r to r + 1.
    pair = np.stack([row, row + 1], axis=1)
    before = weights.shape[1] * rows * np.arange(samples)[:, None, None]
    cell, across = _invert(slopes, cells.reshape(samples, -1), pair - before + scale_levels)
    sigmas = np.exp(_between(np.log(grid.sigma).ravel(), cell + pair, across))
    sigma = sigmas[:, 0] + along * (sigmas[:, 1] - sigmas[:, 0])

    phi = _fractions(
        (counts + 0.5).ravel(), (size - counts + 0.5).ravel(), candidate, normal_scores
    )
    order = _order(stream)
    fields = thresholds.ravel()[candidate], phi, sigma, xi
    return Tail(1, *(field.take(order, axis=1) for field in fields))


def _log_linear_cells(log_density: Array, density: Array) -> tuple[Array, Array]:
    """The rise of the log density over each cell of each row, and the cell's share of the row."""
    slopes = log_density[:, 1:] - log_density[:, :-1]
    slopes[np.abs(slopes) < 1e-12] = 1e-12
    mass = np.expm1(slopes) / slopes * density[:, :-1]
    return slopes, mass / np.einsum("rc->r", mass)[:, None]


def _invert(slopes: Array, cells: Array, levels: Array) -> tuple[Index, Array]:
    """The cell in which a sample's cumulative mass reaches each of its levels, numbered through
    all the samples, and how far through it."""
    ends = np.cumsum(cells, axis=1)
    cell = np.array([own.searchsorted(levels[i]) + i * own.size for i, own in enumerate(ends)])
    share, slope = 1 - (ends.take(cell) - levels) / cells.take(cell), slopes.take(cell)
    return cell, (np.log1p(share.clip(0.0, 1.0) * np.expm1(slope)) / slope).clip(0.0, 1.0)


def _between(nodes: Array, left: Index, share: Array) -> Array:
    first = nodes.take(left)
    return first + share * (nodes[1:].take(left) - first)


def _fractions(a: Array, b: Array, candidate: Index, z: Array) -> Array:
    """Quantiles of Beta(a, b) at normal scores, by the Cornish–Fisher expansion of the logit.

    Inverting the beta function would take longer than all the rest of the fit.
    """
    mean = special.digamma(a) - special.digamma(b)
    variance = special.zeta(2, a) + special.zeta(2, b)
    skew = (special.zeta(3, b) - special.zeta(3, a)) / (3 * variance)
    logit = mean[candidate] + np.sqrt(variance)[candidate] * z + skew[candidate] * (z * z - 1)
    return special.expit(logit)


@functools.cache
def _points() -> tuple[Array, Array, Array]:
    """Levels for the threshold with ξ, levels for σ, and normal scores for φ."""
    first, second, third = ((np.arange(DRAWS) * g % DRAWS + 0.5) / DRAWS for g in _GENERATOR)
    return read_only(first), read_only(second), read_only(special.ndtri(third))


@functools.cache
def _order(stream: int) -> Index:
    # NumPy guarantees that RandomState's output never changes, as it does not for Generator.
    return np.random.RandomState(stream).permutation(DRAWS)
