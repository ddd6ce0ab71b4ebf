"""A kernel estimate whose centres have bandwidths of their own, and a rule that chooses them.

It is a sample-point estimate, as in Breiman, Meisel and Purcell (1977). Centres of one width make
an ordinary estimate, so their sum serves every kernel and boundary correction.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from evtmix._bulks.kernel.base import Estimator, Omissions
from evtmix._bulks.kernel.centres import MOST_WIDTHS, Centres, centres_by_width
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Mask, Real

# A kernel's standard deviation is at least about this share of the distance within which its
# centre has k neighbours. The density's relative noise is then about 1/√k.
_SD_PER_DISTANCE = 0.5
# The limits of k. Between them it is this share of the data, so a larger cluster keeps its shape.
_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS, _NEIGHBOUR_SHARE = 4, 256, 0.02
# Near an end k is at most this number plus this share of the values further out. More would bias
# the quantiles there, as the density changes across a kernel.
_OUTER_NEIGHBOURS, _OUTER_SHARE = 32, 0.25
# The shares of a centre's neighbours that are tried below it, in the search for the nearest.
_SPLITS = np.linspace(0, 1, 17)
# Widths follow their running median over this many distinct centres, by a factor of 2 at most.
_STEADY_RUN = 15


def estimator_of(kind: type[Estimator], centres: Centres, bandwidth: float) -> Estimator:
    if centres.widths is None:
        return kind(centres, bandwidth)
    return VariableWidth(kind, centres, bandwidth)


class VariableWidth(Estimator):
    """The sum of one estimate of that `kind` for each of the centres' widths.

    A part may give nan where none of its centres is within reach, which counts as a sum of 0.
    """

    def __init__(self, kind: type[Estimator], centres: Centres, bandwidth: float) -> None:
        super().__init__(centres, bandwidth)
        # Some kernels degenerate as the bandwidth nears its limit.
        widest = max(self.bandwidth, kind.bandwidth_limit(centres) / 2)
        self.parts = [
            kind(group, min(width * self.bandwidth, widest))
            for width, group in centres_by_width(centres)
        ]
        self.samples_directly = kind.samples_directly

    @cached_property
    def mass(self) -> float:  # type: ignore[override]
        return sum(part.mass for part in self.parts)

    def support(self) -> tuple[Real, Real]:
        lows, highs = zip(*(part.support() for part in self.parts), strict=True)
        return min(lows), max(highs)

    def log_sum(self, x: Array) -> Array:
        logs = np.fmax(self.parts[0].log_sum(x), -np.inf)
        for part in self.parts[1:]:
            logs = part.log_sum_added(x, logs)
        return logs

    def log_integral(self, sign: int, x: Array) -> Array:
        logs = np.array([part.log_integral(sign, x) for part in self.parts])
        return np.logaddexp.reduce(np.fmax(logs, -np.inf), axis=0)

    def _within(self, part: Estimator, omit: Omissions) -> tuple[Mask, Omissions]:
        """Which cases are centres of that part, and those cases as the part numbers them."""
        x = self.points[omit.centre]
        index = np.minimum(part.points.searchsorted(x), part.points.size - 1)
        own = part.points[index] == x
        return own, Omissions(index[own], omit.copies[own])

    def log_sum_without(self, omit: Omissions) -> Array:
        x, logs = self.points[omit.centre], np.empty(omit.centre.size)
        within = [(part, *self._within(part, omit)) for part in self.parts]
        for part, own, cases in within:
            if own.any():
                logs[own] = np.fmax(part.log_sum_without(cases), -np.inf)
        for part, own, _ in within:
            if not own.all():
                logs[~own] = part.log_sum_added(x[~own], logs[~own])
        return logs

    def mass_without(self, omit: Omissions) -> Array:
        masses = np.full(omit.centre.size, self.mass)
        for part in self.parts:
            own, cases = self._within(part, omit)
            if own.any():
                masses[own] += part.mass_without(cases) - part.mass
        return masses

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        if not self.samples_directly:
            return super().rvs(size, rng)
        running = np.cumsum([part.mass for part in self.parts])
        chosen = running.searchsorted(rng.random(math.prod(size)) * running[-1])
        draws = np.empty(chosen.size)
        for index in np.unique(chosen):
            rows = np.flatnonzero(chosen == index)
            draws[rows] = self.parts[index].rvs((rows.size,), rng)
        return draws.reshape(size)

    def knots(self) -> Array:
        return np.concatenate([part.knots() for part in self.parts])


def sparse_widths(
    kind: type[Estimator], centres: Centres, bandwidth: float, ties: Real, bulk: tuple[Real, Real]
) -> Array | None:
    """Widths at which each kernel reaches its neighbours, or None if they all do already.

    The centres' data are ascending, and `ties` counts the observations at each distinct one. Widths
    are powers of 2, so that there are few of them. Outside the range of the `bulk` they stop
    growing, since a wider kernel there would carry a tail's mass into the bulk.
    """
    values, which = np.unique(centres.data, return_inverse=True)
    data = Empirical(values, None if np.all(ties <= 1) else np.maximum(ties, 1))
    start = min(int(values.searchsorted(bulk[0])), values.size - 1)
    stop = max(int(values.searchsorted(bulk[1], "right")), start + 1)
    rank = (np.cumsum(data.row_weights) - (data.row_weights + 1) // 2)[start:stop]
    beyond = np.minimum(rank, data.total - 1 - rank)
    most = np.clip(_NEIGHBOUR_SHARE * data.total, _LEAST_NEIGHBOURS, _MOST_NEIGHBOURS)
    # The outermost have fewer still, so that smoothing does not lengthen a tail that has no GPD.
    count = np.minimum(2 * beyond + 2, np.minimum(_OUTER_NEIGHBOURS + _OUTER_SHARE * beyond, most))
    needed = _reaching(kind, centres, data, rank, np.floor(count), bandwidth)
    powers = np.clip(np.rint(np.log2(needed / bandwidth)), 0, MOST_WIDTHS - 1)
    if not powers.any():
        return None
    # Widths that alternate would make a ripple of their own. A heap keeps its narrow kernel.
    steady = np.clip(
        ndimage.median_filter(powers, _STEADY_RUN, mode="nearest"), powers - 1, powers + 1
    )
    powers = np.where(ties[start:stop] > count, powers, steady)
    return 2.0 ** np.pad(powers, (start, values.size - stop), "edge")[which]


def _reaching(
    kind: type[Estimator], centres: Centres, data: Empirical, rank: Array, k: Array, least: float
) -> Array:
    """The bandwidth that the `k` nearest neighbours of each `rank` call for, or `least`."""

    def to_span(rank: Array, k: Array, split: Real) -> Array:
        first = np.clip(rank - np.floor(split * k), 0, data.total - 1 - k)
        x, ends = data.order_statistic(rank), data.order_statistic(np.array([first, first + k]))
        found = kind.bandwidth_for(centres, _SD_PER_DISTANCE * np.abs(ends - x), ends / 2 + x / 2)
        return np.fmax(found, least).max(axis=0)

    needed = to_span(rank, k, 0.5)
    sparse = np.flatnonzero(needed > least)  # only for these can another split be any better
    needed[sparse] = to_span(rank[sparse, None], k[sparse, None], _SPLITS).min(axis=1)
    return needed
