"""Distributions with GPD tails that follow the sample itself in between."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.turnbull import binomial_size
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._uncertainty.draws import Distributions
from evtmix._uncertainty.truncated import truncated, untruncated_tail

# Clear of the seeds that order the draws of each tail.
_FIRST_SEED = 100


def stratified_levels(count: int, stream: int) -> Array:
    """One probability from each of `count` equal strata, in a fixed order that is unrelated to
    that of any other `stream`. RandomState's output never changes, as a Generator's may."""
    return (np.random.RandomState(_FIRST_SEED + stream).permutation(count) + 0.5) / count


def normal_scores(count: int) -> Array:
    return special.ndtri(stratified_levels(count, 0))


class Semiparametric(Distributions):
    """Between its thresholds, each takes from the values there a share, a quantile or a mean that
    is moved by its own number of standard errors, in `scores`.

    With normal scores, the shares and quantiles give the intervals of the order statistics.
    """

    def __init__(self, tails: Mapping[int, Tail], data: Empirical, scores: Array) -> None:
        self._tails, self.data, self.scores = tails, data, scores[:, None]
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
        for side in set(counts) - set(self.tails):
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


def semiparametric(
    tails: Mapping[int, Tail], sample: Observations, data: Empirical, scores: Array
) -> Distributions:
    """Of what could have been recorded. `data` is the sample's empirical distribution, and the
    tails' masses are shares of it."""
    if sample.truncation is None:
        return Semiparametric(tails, data, scores)
    # Fewer rows were at risk in the middle than the sample holds.
    size = binomial_size(replace(sample, unit_weights=None), 1, float(data.quantile(0.5)), 0.5)
    scores, high = scores * np.sqrt(max(sample.total / size, 1)), sample.recorded_range[1]
    if 1 not in tails:
        return Semiparametric(tails, data, scores)
    tails = {**tails, 1: untruncated_tail(tails[1], high)}
    return truncated(Semiparametric(tails, data, scores), -np.inf, high)
