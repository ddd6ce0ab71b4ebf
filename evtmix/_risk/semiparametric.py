"""Distributions with GPD tails that follow the sample itself in between."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import numpy as np

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._models.atom import beyond_atom
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._risk.distributions import Distributions

# Two quantiles in one cell are less than 0.6% of the data apart, and the error in the gap between
# them is a little understated. More cells would cost time in proportion.
_CELLS = 256
# Clear of the seeds of `stratified_levels`.
_RESAMPLING_SEED = 99


class Semiparametric(Distributions):
    """Between its thresholds, each takes from the values there a share, a quantile or a mean that
    is moved by its own number of standard errors, in `scores`.

    With normal scores, the shares and quantiles give the intervals of the order statistics. The
    ends with the signs in `closed` lie on a bound that the data reach, so nothing lies beyond them.
    The standard errors are `widening` times those of so many independent values.
    """

    def __init__(
        self,
        tails: Mapping[int, Tail],
        data: Empirical,
        scores: Array,
        atom: float | None = None,
        closed: Collection[int] = (),
        widening: float = 1.0,
    ) -> None:
        self._tails, self.data, self.scores = tails, data, widening * scores[:, None]
        self.atom, self.closed, self.widening = atom, closed, widening
        self.count = scores.size
        self.ends = {s: tails[s].start if s in tails else s * np.inf for s in (-1, 1)}
        self.masses = {s: tails[s].mass if s in tails else 0.0 for s in (-1, 1)}
        self.inner = 1 - self.masses[-1] - self.masses[1]

    @property
    def tails(self) -> Mapping[int, Tail]:
        return self._tails

    def resampled(self) -> Distributions:
        return self._resampled

    @cached_property
    def _resampled(self) -> Distributions:
        return Resampled(self)

    @cached_property
    def _rows(self) -> tuple[Real, Real]:
        return self.data.rows_between(self.ends[-1], self.ends[1])

    @cached_property
    def _size(self) -> Real:
        return np.maximum(self.data.weight_of(*self._rows), 1)

    def _rows_beyond(self, sign: int, x: Array) -> tuple[Real, Real]:
        start, stop = self.data.rows_beyond(sign, x)
        return np.clip(start, *self._rows), np.clip(stop, *self._rows)

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        data, sparse = self.data, np.zeros(argument.shape, dtype=bool)
        if by_probability:
            counts = {sign: argument * data.total, -sign: (1 - argument) * data.total}
        else:
            counts = {side: data.weight_beyond(side, argument) for side in (-1, 1)}
        for side in set(counts) - {*self.tails, *self.closed}:
            if self.censored_from(side) is not None:
                sparse |= (
                    counts[side] < data.row_weights[-(side > 0)] + MIN_EXCEEDANCES * by_probability
                )
            elif by_probability or side == sign:
                sparse |= counts[side] < MIN_EXCEEDANCES - 1e-6
        return sparse

    def censored_from(self, sign: int) -> float | None:
        sides, end = self.data.open_side, -(sign > 0)
        return (
            None if sign in self.tails or sides is None or sides[end] != sign else self.data.x[end]
        )

    def _scores(self, rows: tuple[Real, Real]) -> Array:
        """Under relative weights, widened to the sandwich error of those rows' share."""
        data = self.data
        if data.unit_weights is None:
            return self.scores
        squares = data.prefix(data.unit_weights)
        own, every = (squares[stop] - squares[start] for start, stop in (rows, self._rows))
        share = np.clip(data.weight_of(*rows) / self._size, 1e-9, 1 - 1e-9)
        variance = (1 - share) ** 2 * own + share**2 * (every - own)
        return self.scores * np.sqrt(variance / (self._size * share * (1 - share)))

    def _past_atom(self, sign: int, x: Array) -> Array:
        """Values on the atom, moved just over it for a cdf, which includes it."""
        if sign > 0 or self.atom is None:
            return x
        over = np.maximum(x, np.nextafter(self.atom, np.inf))
        return np.where(beyond_atom(-1, x, self.atom), over, x)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        rows = self._rows_beyond(sign, self._past_atom(sign, x))
        n, k, z = self._size, self.data.weight_of(*rows), self._scores(rows)
        share = (k + z**2 / 2 + z * np.sqrt(k * (n - k) / n + z**2 / 4)) / (n + z**2)  # Wilson's
        return self.masses[sign] + self.inner * share

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        n = self._size
        share = np.clip((p - self.masses[sign]) / self.inner, 0, 1)
        z = self.scores
        if self.data.unit_weights is not None:
            z = self._scores(self._rows_beyond(sign, self._leaving(sign, n * share)))
        return self._leaving(sign, n * share - z * np.sqrt(n * share * (1 - share)))

    def _leaving(self, sign: int, weight: Array) -> Array:
        """The value with that `weight` between it and the threshold."""
        total, outside = self.data.total, self.data.weight_beyond(sign, self.ends[sign]) + weight
        rank = (total - outside if sign > 0 else outside) - 0.5
        x = self.data.quantile(np.clip(rank / (total - 1), 0, 1))
        return np.clip(x, self.ends[-1], self.ends[1])

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        """From the mean of each value's loss to the layer, min((x − start)₊, length)."""
        data, n = self.data, self._size
        reached, through = (self._rows_beyond(sign, x) for x in (start, start + sign * length))
        centre = data.x[data.x.size // 2]
        count, first, second = (
            (prefix[reached[1]] - prefix[reached[0]]) - (prefix[through[1]] - prefix[through[0]])
            for prefix in (data.prefix((data.x - centre) ** power) for power in range(3))
        )
        offset, whole = start - centre, data.weight_of(*through)
        limit = np.where(whole > 0, length, 0.0)
        mean = (sign * (first - count * offset) + whole * limit) / n
        square = (second - offset * (2 * first - count * offset) + whole * limit**2) / n
        error = np.sqrt(np.maximum(square - mean**2, 0.0) / n)
        area = self.inner * np.clip(mean + self._scores(reached) * error, 0, length)
        return area + self.masses[sign] * length if sign in self.tails else area


class Resampled(Semiparametric):
    """Between its thresholds, each is a Bayesian bootstrap of the values there (Rubin, 1981).

    One score moves all of a `Semiparametric`'s quantiles together. That is right for any one of
    them, but would make the difference of two look far more certain than it is. Here the values
    are cut into cells, and each distribution multiplies each cell's weight by its own gamma
    variable.
    """

    def __init__(self, parent: Semiparametric) -> None:
        data, widening = parent.data, parent.widening
        super().__init__(parent.tails, data, np.zeros(parent.count), parent.atom, parent.closed)
        self._running = np.append(0.0, np.cumsum(data.row_weights))
        shares = np.sin(np.linspace(0, np.pi / 2, _CELLS + 1)[1:-1]) ** 2  # finer at both ends
        self._edges = np.unique([0, *self._running.searchsorted(shares * data.total), data.x.size])
        size = np.maximum(data.effective_size(self._edges[:-1], self._edges[1:]), 1) / widening**2
        stream = np.random.RandomState(_RESAMPLING_SEED)
        self._factors = stream.standard_gamma(size, (self.count, size.size)) / size
        self._members = np.arange(self.count)[:, None]
        self._weight = self._sums(self._running)
        self._centre = data.x[data.x.size // 2]

    def resampled(self) -> Distributions:
        return self

    def _sums(self, prefix: Array) -> Callable[[Real, Real], Array]:
        """The function of (start, stop) that sums those rows under each distribution's weights."""
        parts = self._factors * np.diff(prefix[self._edges])
        before = np.cumsum(parts, axis=1) - parts

        def up_to(row: Real) -> Array:
            cell = np.minimum(self._edges.searchsorted(row, "right"), self._edges.size - 1) - 1
            at = self._members, cell
            return before[at] + self._factors[at] * (prefix[row] - prefix[self._edges[cell]])

        return lambda start, stop: up_to(stop) - up_to(start)

    @cached_property
    def _moment(self) -> Callable[[Real, Real], Array]:
        return self._sums(self.data.prefix(self.data.x - self._centre))

    @cached_property
    def _total(self) -> Array:
        return np.maximum(self._weight(*self._rows), 1e-300)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        share = self._weight(*self._rows_beyond(sign, self._past_atom(sign, x))) / self._total
        return self.masses[sign] + self.inner * share

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        share = np.clip((p - self.masses[sign]) / self.inner, 0, 1)
        target = self._weight(0, self._rows[0]) + self._total * (1 - share if sign > 0 else share)
        edges = zip(self._weight(0, self._edges), target, strict=True)
        below = np.array([np.interp(t, own, self._running[self._edges]) for own, t in edges])
        end = self._running[self._rows[sign > 0]]
        return self._leaving(sign, sign * (end - below))

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        reached, through = (self._rows_beyond(sign, x) for x in (start, start + sign * length))
        whole = self._weight(*through)
        first, count = (
            self._moment(*reached) - self._moment(*through),
            self._weight(*reached) - whole,
        )
        loss = sign * (first - count * (start - self._centre)) + np.where(
            whole > 0, whole * length, 0
        )
        area = self.inner * loss / self._total
        return area + self.masses[sign] * length if sign in self.tails else area
