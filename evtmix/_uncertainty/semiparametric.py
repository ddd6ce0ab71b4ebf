"""Distributions with GPD tails that follow the sample itself in between."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._data.turnbull import binomial_size, empirical_distribution
from evtmix._models.atom import beyond_atom
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._uncertainty.draws import Distributions
from evtmix._uncertainty.truncated import truncated, untruncated_tail

# Clear of the seeds that order the draws of each tail.
_FIRST_SEED = 100
# A bin of rounded values is spread over at most this many points, which are then closer than the
# error of a quantile in a sample of 10⁶.
_MOST_IN_A_BIN = 500


class KnownValues(NamedTuple):
    """Where a family puts its `atom`, if it has one, and the `least` value that it allows."""

    atom: float | None = None
    least: float = -np.inf


def stratified_levels(count: int, stream: int) -> Array:
    """One probability from each of `count` equal strata, in a fixed order that is unrelated to
    that of any other `stream`. RandomState's output never changes, as a Generator's may."""
    return (np.random.RandomState(_FIRST_SEED + stream).permutation(count) + 0.5) / count


def normal_scores(count: int) -> Array:
    return special.ndtri(stratified_levels(count, 0))


class Semiparametric(Distributions):
    """Between its thresholds, each takes from the values there a share, a quantile or a mean that
    is moved by its own number of standard errors, in `scores`.

    With normal scores, the shares and quantiles give the intervals of the order statistics. The
    ends with the signs in `closed` lie on a bound that the data reach, so nothing lies beyond them.
    """

    def __init__(
        self,
        tails: Mapping[int, Tail],
        data: Empirical,
        scores: Array,
        atom: float | None = None,
        closed: Collection[int] = (),
    ) -> None:
        self._tails, self.data, self.scores = tails, data, scores[:, None]
        self.atom, self.closed = atom, closed
        self.count = scores.size
        self.ends = {s: tails[s].start if s in tails else s * np.inf for s in (-1, 1)}
        self.masses = {s: tails[s].mass if s in tails else 0.0 for s in (-1, 1)}
        self.inner = 1 - self.masses[-1] - self.masses[1]

    @property
    def tails(self) -> Mapping[int, Tail]:
        return self._tails

    @cached_property
    def _rows(self) -> tuple[Real, Real]:
        return self.data.rows_between(self.ends[-1], self.ends[1])

    @cached_property
    def _size(self) -> Real:
        return np.maximum(self.data.weight_of(*self._rows), 1)

    def _rows_beyond(self, sign: int, x: Array) -> tuple[Real, Real]:
        start, stop = self.data.rows_beyond(sign, x)
        return np.clip(start, *self._rows), np.clip(stop, *self._rows)

    def too_sparse(self, sign: int, argument: Array, by_probability: bool) -> Mask:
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

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        if sign < 0 and self.atom is not None:  # which a cdf includes
            x = np.where(
                beyond_atom(-1, x, self.atom), np.maximum(x, np.nextafter(self.atom, 1e308)), x
            )
        rows = self._rows_beyond(sign, x)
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


class SampleBulk:
    """A sample, ready to fill the space between any tails."""

    def __init__(self, sample: Observations, known: KnownValues) -> None:
        self.sample, self.atom, data = sample, known.atom, empirical_distribution(sample)
        atom = np.nan if known.atom is None else known.atom
        margin = TOLERANCE * (sample.lattice or sample.resolution)
        on_atom = np.abs(data.x - atom) <= margin
        self.closed = {sign for sign, end in ((-1, 0), (1, -1)) if on_atom[end]}
        least = data.effective_size(*data.rows_between(data.x[0], data.x[0]))
        if least >= MIN_EXCEEDANCES and -np.inf < sample.low.min() <= known.least + margin:
            self.closed.add(-1)
        if on_atom.any():
            data = replace(data, x=np.where(on_atom, atom, data.x))
        self.data = _spread_over_bins(data, sample, on_atom) if sample.resolution else data
        self.widening = 1.0
        if sample.truncation is not None:  # fewer rows were at risk in the middle than there are
            middle = float(data.quantile(0.5))
            size = binomial_size(replace(sample, unit_weights=None), 1, middle, 0.5)
            self.widening = np.sqrt(max(sample.total / size, 1))

    def between(self, tails: Mapping[int, Tail], scores: Array) -> Distributions:
        """Those of what could have been recorded, of which the tails' masses are shares."""
        high = self.sample.recorded_range[1] if 1 in tails else np.inf
        if 1 in tails:
            tails = {**tails, 1: untruncated_tail(tails[1], high)}
        whole = Semiparametric(tails, self.data, self.widening * scores, self.atom, self.closed)
        return truncated(whole, -np.inf, high)


def _spread_over_bins(data: Empirical, sample: Observations, on_atom: Mask) -> Empirical:
    """Each rounded value's weight, shared among points across its bin.

    The density in a bin slopes as the neighbouring bins' weights do. Left at the bins' middles,
    the values would give a quantile an interval of no width at the wrong place.
    """
    x, weights, step = data.x, data.row_weights, sample.resolution
    rows = np.arange(sample.size)[sample.point_rows][
        sample.points.x.searchsorted(x).clip(max=sample.size - 1)
    ]
    widths = (sample.high - sample.low)[rows]
    rounded = (sample.stand_ins[rows] == x) & (widths <= step * (1 + TOLERANCE)) & ~on_atom
    widths = np.where(rounded, widths, 0.0)
    density = np.where(rounded, weights / np.where(widths > 0, widths, 1.0), 0.0)
    adjacent = rounded[1:] & rounded[:-1] & (np.abs(np.diff(x) / step - 0.9) < 0.2)
    slopes, sides = np.pad(adjacent * np.diff(density) / np.diff(x), 1), np.pad(1 * adjacent, 1)
    slope = (slopes[1:] + slopes[:-1]) / np.maximum(sides[1:] + sides[:-1], 1)
    tilt = np.clip(slope * widths / np.where(density > 0, density, 1.0), -2, 2)
    counts = np.where(rounded, np.clip(np.round(weights), 1, _MOST_IN_A_BIN), 1).astype(np.intp)
    owner = np.repeat(np.arange(x.size), counts)
    place = (np.arange(owner.size) - (np.cumsum(counts) - counts)[owner] + 0.5) / counts[
        owner
    ] - 0.5
    points = x[owner] + widths[owner] * place
    shares = (weights / counts)[owner] * (1 + tilt[owner] * place)
    order = np.argsort(points, kind="stable")
    side, each = (v if v is None else v[owner[order]] for v in (data.open_side, data.unit_weights))
    return Empirical(points[order], shares[order], side, each)
