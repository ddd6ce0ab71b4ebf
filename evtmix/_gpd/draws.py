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
    below = 1 - distinct.above[distinct.first_above(u[j])] / distinct.size
    found[i, j] = np.minimum(distinct.isf(1 - (1 - p[i]) / (1 - phi[j]) * below), u[j])
    return found


def draw_tails(
    grid: Grid, weights: Array, thresholds: Array, counts: Array, size: Array, stream: int
) -> Tail:
    """Draws from the mixture of the grids. `counts` of the `size` values exceed the thresholds.

    ξ is drawn between two rows, and σ at the same conditional level in both and interpolated.
    The least σ that holds the data is convex in ξ, so the interpolated σ holds them too.
    """
    shape_levels, scale_levels, normal_scores = _points()
    sets, rows, columns = grid.sigma.shape
    log_mass = np.maximum(
        grid.log_mass - grid.log_mass.max(axis=(1, 2), keepdims=True), -_NEGLIGIBLE
    )

    slopes, cells = _log_linear_cells(np.log(np.exp(log_mass).sum(axis=2)))
    cell, along = _invert(slopes, cells * weights[:, None], shape_levels)
    candidate = cell // (rows - 1)
    row = cell + candidate
    xi = _between(grid.xi.ravel(), row, along)

    slopes, cells = _log_linear_cells(log_mass.reshape(sets * rows, columns))
    # Each row's cells sum to 1, so row r spans the levels from r to r + 1.
    pair = np.stack([row, row + 1])
    cell, across = _invert(slopes, cells, pair + scale_levels)
    sigmas = np.exp(_between(np.log(grid.sigma).ravel(), cell + pair, across))
    sigma = sigmas[0] + along * (sigmas[1] - sigmas[0])

    phi = _fractions(counts + 0.5, size - counts + 0.5, candidate, normal_scores)
    order = _order(stream)
    return Tail(1, thresholds[candidate[order]], phi[order], sigma[order], xi[order])


def _log_linear_cells(log_density: Array) -> tuple[Array, Array]:
    """The rise of the log density over each cell of each row, and the cell's share of the row."""
    slopes = log_density[:, 1:] - log_density[:, :-1]
    slopes = np.where(np.abs(slopes) < 1e-12, 1e-12, slopes)
    mass = np.exp(log_density[:, :-1]) * np.expm1(slopes) / slopes
    return slopes, mass / mass.sum(axis=1, keepdims=True)


def _invert(slopes: Array, cells: Array, levels: Array) -> tuple[Index, Array]:
    """The cell in which the cumulative mass reaches each level, and how far through it."""
    ends = np.cumsum(cells)
    cell = np.searchsorted(ends, levels)
    share, slope = 1 - (ends[cell] - levels) / cells.ravel()[cell], slopes.ravel()[cell]
    return cell, np.clip(np.log1p(np.clip(share, 0, 1) * np.expm1(slope)) / slope, 0, 1)


def _between(nodes: Array, left: Index, share: Array) -> Array:
    return nodes[left] + share * (nodes[left + 1] - nodes[left])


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
