"""A function held as piecewise Chebyshev series, with its integrals from either end."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from evtmix._numerics.arrays import Array, Index, Real, blocks, product
from evtmix._numerics.quadrature import panel_integrals

_ORDER = 16
_NODES = chebyshev.chebpts1(_ORDER)
_MOST_SPLITS = 5_000


@functools.cache
def _operators() -> tuple[Real, Array, dict[int, Real]]:
    """From values at the nodes: to coefficients, to the mean, and to the coefficients of the
    running mean from each end. Integrals kept as length × mean stay precise near that end."""
    fit = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1)).T

    def means(low: Real, high: Real) -> Array:
        return panel_integrals(lambda t: chebyshev.chebval(t, fit.T), low, high) / (high - low)

    ends = np.ones(_ORDER)
    return fit, means(-1.0, 1.0), {-1: means(-ends, _NODES) @ fit, 1: means(_NODES, ends) @ fit}


class Table:
    """`f` between the first and last of `edges`, which should mark its bends and narrow features.

    Panels are halved until each one's error is about 1e-13 of the integral on its lighter side,
    so both tails of a density keep their relative precision.
    """

    def __init__(self, f: Callable[[Array], Array], edges: Array) -> None:
        fit, mean, _ = _operators()
        self.edges = edges
        self.values = np.empty((edges.size - 1, _ORDER))
        fresh = np.ones(edges.size - 1, dtype=bool)
        previous = np.full(fresh.size, np.inf)
        for depth in range(48):
            low, width = self.edges[:-1], np.diff(self.edges)
            points = low[fresh, None] + width[fresh, None] * (_NODES + 1) / 2
            self.values[fresh] = f(points.ravel()).reshape(points.shape)
            self.error = np.abs(product(self.values, fit[:, -2:])).sum(axis=1)
            size = np.abs(self.values)
            peak, mass = size.max(axis=1), size.mean(axis=1) * width
            left, right = _running(mass)
            budget = 1e-13 * (np.minimum(left[:-1], right[1:]) / width + size.min(axis=1))
            grain = np.spacing(np.abs(low) + width) / width
            # An error that is small and that halving did not shrink is noise in f itself.
            noise = (self.error < (1e-8 + 1e3 * grain) * peak) & (self.error > previous / 8)
            rough = fresh & (self.error > budget + 1e-14 * peak + 1e-305) & ~noise & (grain < 1e-3)
            if depth == 47 or not 0 < rough.sum() <= _MOST_SPLITS:
                break
            self.edges = np.sort(np.concatenate([self.edges, (low + width / 2)[rough]]))
            fresh, previous, self.values = (
                np.repeat(a, 1 + rough, axis=0) for a in (rough, self.error, self.values)
            )
        masses = np.einsum("ij,j->i", self.values, mean) * np.diff(self.edges)
        self._before, self._after = _running(masses)
        self.total = float(self._before[-1])

    @functools.cached_property
    def _series(self) -> dict[int, Array]:
        fit, _, running = _operators()
        return {key: product(self.values, op).T.copy() for key, op in ({0: fit} | running).items()}

    def panel(self, x: Array) -> Index:
        return np.clip(self.edges.searchsorted(x) - 1, 0, self.edges.size - 2)

    def __call__(self, x: Array) -> Array:
        """The function at 1-D points inside the table."""
        return self._evaluate(self._series[0], x, self.panel(x))

    def beyond(self, sign: int, x: Array) -> Array:
        """The integral above each 1-D point for sign 1, or below it for −1."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = self.panel(x)
        mean = self._evaluate(self._series[sign], x, panel)
        if sign > 0:
            return self._after[panel + 1] + (self.edges[panel + 1] - x) * mean
        return self._before[panel] + (x - self.edges[panel]) * mean

    def _evaluate(self, series: Array, x: Array, panel: Index) -> Array:
        result = np.empty(x.size)
        for part in blocks(x.size):
            row = panel[part]
            low = self.edges[row]
            t = 2 * (x[part] - low) / (self.edges[row + 1] - low) - 1
            twice, later, latest = 2 * t, np.zeros(t.size), np.zeros(t.size)
            for term in series[:0:-1]:  # Clenshaw's recurrence
                later, latest = term.take(row) + twice * later - latest, later
            result[part] = series[0].take(row) + t * later - latest
        return result


def _running(masses: Array) -> tuple[Array, Array]:
    """The sums before and after each edge."""
    return np.append(0.0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0.0)
