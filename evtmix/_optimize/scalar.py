"""The best of many curves of one variable, when one evaluation gives a point on them all."""

from collections.abc import Callable, Iterable

import numpy as np

from evtmix._numerics.arrays import Array, Index


class SharedSearch:
    """Maximises over t in [low, high], and over the rows of ``curves(t)``."""

    def __init__(self, curves: Callable[[float], Array], low: float, high: float) -> None:
        self.curves, self.low, self.high = curves, low, high
        self.seen: dict[float, Array] = {}

    def visit(self, points: Iterable[float]) -> None:
        for point in points:
            t = min(max(point, self.low), self.high)
            if all(abs(t - other) > 1e-9 for other in self.seen):
                self.seen[t] = self.curves(t)

    def _table(self) -> tuple[Array, Array]:
        t = sorted(self.seen)
        return np.array(t), np.array([self.seen[point] for point in t])

    def best(self) -> tuple[float, int]:
        """The best point seen, and its row."""
        t, values = self._table()
        point, row = np.unravel_index(np.argmax(values), values.shape)
        return float(t[point]), int(row)

    def widen(self, step: float, within: float = 20.0) -> None:
        """Go on past either end, in growing steps, while a row `within` that of the best still
        rises there. No log-likelihood that has levelled off makes up the default."""
        for sign, end, limit in ((1, -1, self.high), (-1, 0, self.low)):
            stride = step
            while True:
                t, values = self._table()
                rising = values[end] >= np.maximum(values.max(axis=0), values.max() - within)
                if abs(t[end] - limit) <= 1e-9 or not rising.any():
                    break
                self.visit([t[end] + sign * stride])
                stride *= 1.5

    def peaks(self) -> tuple[Array, Array, Array]:
        """Each row's estimated maximum, the place to look next, and the bracket's width.

        The estimate is the top of a parabola through the best point and its neighbours.
        """
        t, values = self._table()
        rows: Index = np.arange(values.shape[1])
        best = values.argmax(axis=0)
        before, after = np.maximum(best - 1, 0), np.minimum(best + 1, t.size - 1)
        top, left, right = values[best, rows], t[best] - t[before], t[after] - t[best]
        up, down = (top - values[before, rows]) / left, (top - values[after, rows]) / right
        bend = (up + down) / (left + right)
        shift = (up * right - down * left) / (2 * (up + down))
        gain = np.where(np.isfinite(shift), bend * shift**2, 0.0)
        # A lopsided bracket makes a poor parabola, and a bound or a −inf none: probe the long side.
        long, short = np.maximum(left, right), np.minimum(left, right)
        probe = np.where(short > 0, np.sqrt(long * short) / 2, long / 8)
        poor = ~np.isfinite(shift) | (long > 10 * short) | (np.abs(shift) < 1e-7)
        shift = np.where(poor, np.where(right > left, probe, -probe), shift)
        return top + np.minimum(gain, 2.0), t[best] + shift, left + right

    def interpolated_best(self) -> float:
        """For one curve that needs no more than a rough answer: the top of a parabola through the
        best point and its neighbours, or that point itself if it lacks one."""
        t, values = self._table()
        best = int(values.argmax())
        around = slice(best - 1, best + 2)
        if not 0 < best < t.size - 1 or not np.isfinite(values[around]).all():
            return float(t[best])
        a, b, _ = np.polyfit(t[around], values[around, 0] - values[best, 0], 2)
        return float(-b / (2 * a)) if a < 0 else float(t[best])

    def polish(self, tolerance: float, most: int = 40) -> None:
        """Close in on the maximum of whichever row leads, until it is bracketed that closely."""
        for _ in range(most):
            peak, following, width = self.peaks()
            row, count = np.argmax(peak), len(self.seen)
            if width[row] > tolerance:
                self.visit([following[row]])
            if len(self.seen) == count:
                break

    def polish_all(self, step: float, most: int = 40) -> None:
        """Bracket every row's maximum between multiples of `step`, which the rows then share."""
        for _ in range(most):
            peak, following, width = self.peaks()
            count = len(self.seen)
            nodes = np.unique(np.round(following[np.isfinite(peak) & (width > 2.5 * step)] / step))
            self.visit(step * np.unique(nodes[:, None] + [-1, 0, 1]))
            if len(self.seen) == count:
                break
