"""Quantiles of laws that have no formula for them."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import special

from evtmix._core.law import Law, SignedLaw
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks
from evtmix._numerics.roots import solve_increasing

_CELLS = 8192
_MANY = 150_000


def from_nearer_end(solve: Callable[[int, Array, Index], Array], sign: int, p: Array) -> Array:
    """Quantiles by ``solve(sign, p, rows)``, which is only asked for p up to a half."""
    x = np.empty(p.size)
    for direction, rows in ((sign, np.flatnonzero(p <= 0.5)), (-sign, np.flatnonzero(p > 0.5))):
        if rows.size:
            x[rows] = solve(direction, p[rows] if direction == sign else 1 - p[rows], rows)
    return x


def fast_quantiles(law: Law, exact: Callable[[int, Array], Array], sign: int, p: Real) -> Real:
    """``exact(sign, p)`` for a law with scalar parameters, made fast for one point or very many.

    For very many, the quantile function is interpolated in logit p. Each cell is checked at its
    middle, and the points in any that is off by more than 1e-11 of their probability are solved
    exactly.
    """
    if isinstance(p, float) and law.tabulates_quantiles:
        return np.float64(law.quantile_table.quantile(law.beyond, exact, sign, float(p)))
    flat = np.ravel(p)
    if flat.size < _MANY or flat.min() == flat.max():
        return exact(sign, flat).reshape(np.shape(p))
    logit = np.log(flat / (1 - flat))
    grid, step = np.linspace(logit.min(), logit.max(), 2 * _CELLS + 1, retstep=True)
    near = special.expit(-np.abs(grid))
    x = np.concatenate([exact(sign, near[grid <= 0]), exact(-sign, near[grid > 0])])
    slope = -sign * near * (1 - near) / law.pdf(x)
    rise, first, last = np.diff(x[::2]), 2 * step * slope[:-2:2], 2 * step * slope[2::2]
    cubic = np.array([first + last - 2 * rise, 3 * rise - 2 * first - last, first, x[:-2:2]])
    error = np.abs(np.polyval(cubic, 0.5) - x[1::2])
    unsound = ~(error <= 1e-11 * np.abs(slope[1::2]) + 2 * np.abs(np.spacing(x[1::2])))
    unsound |= ~np.isfinite(error)
    result, redo = np.empty(flat.size), np.empty(flat.size, dtype=bool)
    for part in blocks(flat.size):
        position = (logit[part] - grid[0]) / (2 * step)
        cell = np.minimum(position.astype(np.intp), _CELLS - 1)
        result[part], redo[part] = np.polyval(cubic.take(cell, 1), position - cell), unsound[cell]
    if redo.any():
        result[redo] = exact(sign, flat[redo])
    return result.reshape(np.shape(p))


class NumericLaw(SignedLaw):
    """A law with scalar parameters, whose quantiles are found by Newton's method on log p.

    A subclass works on 1-D arrays, and supplies `landmarks` to bracket the roots.
    """

    @abstractmethod
    def flat_logpdf(self, x: Array) -> Array: ...

    @abstractmethod
    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        """The log probability beyond each point, precise where that probability is small."""

    @abstractmethod
    def landmarks(self) -> Array:
        """Two or more ascending points that spread over the law's mass."""

    def logpdf(self, x: Real) -> Real:
        return self.flat_logpdf(np.ravel(x)).reshape(np.shape(x))

    def beyond(self, sign: int, x: Real) -> Real:
        logs = self.flat_logbeyond(sign, np.ravel(x))
        return np.exp(np.minimum(logs, 0.0)).reshape(np.shape(x))

    def logbeyond(self, sign: int, x: Real) -> Real:
        flat = np.ravel(x)
        logs = self.flat_logbeyond(sign, flat)
        if (most := logs > -0.01).any():
            logs[most] = np.log1p(-np.exp(self.flat_logbeyond(-sign, flat[most])))
        return logs.reshape(np.shape(x))

    def quantile(self, sign: int, p: Real) -> Real:
        def exact(sign: int, p: Array) -> Array:
            return from_nearer_end(lambda sign, p, _: self._solve(sign, np.log(p)), sign, p)

        return fast_quantiles(self, exact, sign, p)

    def _solve(self, sign: int, target: Array) -> Array:
        # In y = −sign·x the probability rises with y, whichever end it is counted from.
        marks = -sign * self.landmarks()[::-sign]
        end, far = -sign * np.array(self.support())[::-sign]
        marks = marks[(marks > end) & (marks <= far)]
        levels = np.maximum.accumulate(self.flat_logbeyond(sign, -sign * marks))
        reach = max(marks[-1] - marks[0], float(np.spacing(abs(marks[0]))))
        for _ in range(2000):
            outer = levels[0] > target.min() and np.isinf(end)
            if not outer and levels[-1] >= target.max():
                break
            mark = marks[0] - reach if outer else min(marks[-1] + reach, far)
            level = self.flat_logbeyond(sign, np.array([-sign * mark]))
            at = 0 if outer else marks.size
            marks, levels, reach = (
                np.insert(marks, at, mark),
                np.insert(levels, at, level),
                2 * reach,
            )
        # Between a finite end and the first mark the root may be any number of decades from the
        # end, so there the unknown is the log of that distance.
        cell = np.minimum(levels.searchsorted(target), marks.size - 1)
        edge = (cell == 0) & np.isfinite(end)
        before = np.maximum(cell - 1, 0)
        share = np.expm1(levels[before] - target) / np.expm1(levels[before] - levels[cell])
        share = np.nan_to_num(share * np.exp(target - levels[cell]), nan=0.5)
        span = marks[0] - end
        low = np.where(edge, np.log(np.spacing(abs(end))) - np.log(span), marks[before])
        high = np.where(edge, 0.0, marks[cell])

        def point(t: Array, edge: Mask) -> Array:
            if not edge.any():
                return -sign * t
            near = np.where(t > -1, marks[0] + span * np.expm1(t), end + span * np.exp(t))
            return -sign * np.where(edge, near, t)

        def residual(t: Array, rows: Index) -> tuple[Array, Array]:
            x = point(t, edge[rows])
            level = self.flat_logbeyond(sign, x)
            stretch = np.where(edge[rows], t + np.log(span), 0.0)
            return level - target[rows], np.exp(self.flat_logpdf(x) - level + stretch)

        def resolution(t: Array, rows: Index) -> Array:
            """Beside an end other than 0, a whole range of t rounds to one x. This is a quarter."""
            return np.where(edge[rows], np.exp(low[rows] - t) / 4, 0.0)

        start = np.where(edge, high, low + share * (high - low))
        t = solve_increasing(residual, low, high, start, ftol=1e-11, resolution=resolution)
        return point(t, edge)
