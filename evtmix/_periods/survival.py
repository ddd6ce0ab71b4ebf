"""Survival functions of losses as piecewise polynomials, which any grid can integrate exactly."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.quadrature import gauss_legendre

# Values in a panel of one precise table. Gauss's rule with half as many integrates it exactly.
_ORDER, _GAUSS = 8, 4
# The error allowed in a panel's integral, relative to its place times its probability.
_TOLERANCE = 1e-8
# More panels than this are spent on noise in the function, or on very many tiny steps.
_MOST_PANELS = 60_000
# Pieces integrated at once, which bounds the memory that a fine grid takes.
_BLOCK = 1 << 13


@functools.cache
def _lobatto(order: int) -> tuple[Array, Real, Real]:
    """Chebyshev's points on [−1, 1], and the matrices that turn values there into the
    coefficients of powers and of Chebyshev polynomials.

    The ends are moved just inside, so that a panel does not see a jump at its edge.
    """
    points = -np.cos(np.pi * np.arange(order) / (order - 1)) * (1 - 1e-9)
    powers, series = np.vander(points, increasing=True), chebyshev.chebvander(points, order - 1)
    return points, np.linalg.inv(powers).T, np.linalg.inv(series).T


def panel_points(low: Array, high: Array, order: int) -> Array:
    """Where a table needs the function's values, along a new last axis."""
    return low[:, None] + (high - low)[:, None] * (1 + _lobatto(order)[0]) / 2


class SurvivalTable:
    """Functions with `values` shaped (function, panel, point), which are 0 past the last edge."""

    def __init__(self, edges: Array, values: Array) -> None:
        self.edges, self.order = edges, values.shape[-1]
        # Less the first value, the rounding error is relative to the change across the panel.
        flat = values.reshape(-1, self.order)
        coefficients = (flat - flat[:, :1]) @ _lobatto(self.order)[1]
        coefficients[:, 0] += flat[:, 0]
        self._coefficients = coefficients.reshape(len(values), -1)

    def _rule(self, low: Array, high: Array) -> tuple[Index, Array, Array, Array]:
        """For pieces that each lie in one panel: the panel, and Gauss's points and weights along a
        new first axis. The points come as they are and on the panel's scale of −1 to 1."""
        nodes, weights = (column[:, None] for column in gauss_legendre(_GAUSS))
        panel = self.edges.searchsorted(low, "right") - 1
        y, start = low + (high - low) * nodes, self.edges[panel]
        local = (y - start) * (2 / (self.edges[panel + 1] - start)) - 1
        return panel, y, local, (high - low) * weights

    def integrals(self, kernel: Callable[[Array], Array]) -> Array:
        """∫ function·kernel, with a column for each value along the `kernel`'s new last axis."""
        _, y, local, weights = self._rule(self.edges[:-1], self.edges[1:])
        powers = local[:, 0, None] ** np.arange(self.order)
        matrix = np.tensordot(powers, kernel(y) * weights[..., None], (0, 0)).swapaxes(0, 1)
        return self._coefficients @ matrix.reshape(self._coefficients.shape[1], -1)

    def areas(self) -> Array:
        """A column of the integrals of the functions."""
        return self.integrals(lambda y: np.ones((*y.shape, 1)))

    def cell_moments(self, step: float, cells: int, rows: Index | None = None) -> Array:
        """The mean over each cell of a grid of the function times each of the first three Legendre
        polynomials, shaped (polynomial, row, cell). Without `rows` there is one function."""
        top = min(step * cells, self.edges[-1])
        grid = step * np.arange(1, min(int(top / step) + 1, cells))
        edges = np.unique(np.concatenate([self.edges[self.edges < top], grid, [top]]))
        result = np.zeros((3, 1 if rows is None else rows.size, cells))
        for first in range(0, edges.size - 1, _BLOCK):
            part = edges[first : first + _BLOCK + 1]
            cell = grid.searchsorted(part[:-1], "right")
            panel, y, local, weights = self._rule(part[:-1], part[1:])
            t, weights = y * (2 / step) - (2 * cell + 1), weights / step
            if rows is None:
                coefficients = self._coefficients.reshape(-1, self.order)[panel].T
                values = coefficients[-1] * local
                for coefficient in coefficients[-2:0:-1]:
                    values += coefficient
                    values *= local
                values = (values + coefficients[0]) * weights
                for k, term in enumerate([values, values * t, values * (1.5 * t * t - 0.5)]):
                    result[k, 0, cell[0] : cell[-1] + 1] += np.bincount(cell - cell[0], term.sum(0))
                continue
            legendre = weights * np.array([np.ones_like(t), t, 1.5 * t * t - 0.5])
            powers = local[..., None] ** np.arange(self.order)
            entries = np.einsum("kgp,gpo->kpo", legendre, powers)
            target = (cells * np.arange(3)[:, None] + cell)[..., None]
            source = self.order * panel[:, None] + np.arange(self.order)
            places = tuple(a.ravel() for a in np.broadcast_arrays(target, source))
            used = self.order * (panel[-1] + 1)
            matrix = sparse.csr_array((entries.ravel(), places), shape=(3 * cells, used))
            found = matrix @ self._coefficients[rows, :used].T
            result += found.reshape(3, cells, -1).swapaxes(1, 2)
        return result


def tabulate(function: Callable[[Array], Array], edges: Array, noise: float) -> SurvivalTable:
    """One decreasing function, whose panels are split until it is resolved at both of its ends."""
    whole, low, high = float(function(edges[:1])[0]), edges[:-1], edges[1:]
    starts, kept = np.empty(0), np.empty((0, _ORDER))
    while low.size:
        values = function(panel_points(low, high, _ORDER).ravel()).reshape(-1, _ORDER)
        error = np.abs((values - values[:, :1]) @ _lobatto(_ORDER)[2][:, -2:]).max(axis=1)
        level = np.minimum(values[:, 0], whole - values[:, -1])
        rough = (error > noise) & (error * (high - low) > _TOLERANCE * level * high) & (low > 0)
        rough &= high - low > _TOLERANCE * high
        if starts.size + low.size + 3 * rough.sum() > _MOST_PANELS:
            rough[:] = False
        starts, kept = np.append(starts, low[~rough]), np.vstack([kept, values[~rough]])
        cuts = np.linspace(low[rough], high[rough], 5)
        low, high = cuts[:-1].ravel(), cuts[1:].ravel()
    order = np.argsort(starts)
    return SurvivalTable(np.append(starts[order], edges[-1]), kept[order][None])
