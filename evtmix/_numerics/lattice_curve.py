"""A smooth function that is asked about again and again, interpolated from a lattice."""

from collections.abc import Callable

import numpy as np

from evtmix._numerics.arrays import Array

# Cells are computed and kept in aligned runs of this many, so no value depends on earlier calls.
_RUN = 64
# From the values at −1, 0, 1 and 2 to the coefficients of their cubic, the highest first.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))
# A lattice is worth computing if it has at most this many cells, or this many for each point asked.
_FEW_CELLS, _CELLS_PER_POINT = 512, 2
# Further from 0 than this many steps, rounding would move the lattice's points noticeably.
_MOST_STEPS = 1e9


class LatticeCurve:
    """`f` by cubics through its values at the multiples of `step`, which are kept.

    The error is under step⁴/40 times the fourth derivative. Points that are too thinly spread for
    that to save time get `f` itself.
    """

    def __init__(self, f: Callable[[Array], Array], step: float) -> None:
        self._f, self._step = f, step
        self._runs: dict[int, Array] = {}

    def __call__(self, x: Array) -> Array:
        position = x / self._step
        low, high = position.min(), position.max()
        cells = max(_FEW_CELLS, _CELLS_PER_POINT * x.size)
        if not (high - low <= cells and max(-low, high) < _MOST_STEPS):
            return self._f(x)
        runs = range(int(low // _RUN), int(high // _RUN) + 1)
        if missing := [run for run in runs if run not in self._runs]:
            self._compute(missing)
        cell = np.floor(position)
        t, index = position - cell, cell.astype(np.intp) - runs[0] * _RUN
        coefficients = np.concatenate([self._runs[run] for run in runs], axis=1)
        value = coefficients[0].take(index)
        for row in coefficients[1:]:
            value *= t
            value += row.take(index)
        return value if np.isfinite(value).all() else self._f(x)

    def _compute(self, runs: list[int]) -> None:
        points = (np.array(runs)[:, None] * _RUN + np.arange(-1, _RUN + 2)) * self._step
        distinct, which = np.unique(points.ravel(), return_inverse=True)
        values = self._f(distinct)[which].reshape(points.shape)
        around = np.stack([values[:, k : k + _RUN] for k in range(4)], axis=1)
        self._runs.update(zip(runs, _CUBIC @ around, strict=True))
