"""Distributions with GPD tails that follow the sample itself in between."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._uncertainty.draws import Distributions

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
            counts = {sign: data.weight_beyond(sign, argument)}
        for side in set(counts) - set(self.tails):
            sparse |= counts[side] < MIN_EXCEEDANCES - 1e-6
        return sparse

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        n, z = self._size, self.scores
        k = self.data.weight_of(*self._rows_beyond(sign, x))
        share = (k + z**2 / 2 + z * np.sqrt(k * (n - k) / n + z**2 / 4)) / (n + z**2)  # Wilson's
        return self.masses[sign] + self.inner * share

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        n, total = self._size, self.data.total
        share = np.clip((p - self.masses[sign]) / self.inner, 0, 1)
        k = n * share - self.scores * np.sqrt(n * share * (1 - share))
        outside = self.data.weight_beyond(sign, self.ends[sign]) + k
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
        area = self.inner * np.clip(mean + self.scores * error, 0, length)
        return area + self.masses[sign] * length if sign in self.tails else area
