"""The most extreme of independent values from many rows, each with its own distribution."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from evtmix._core.limits import MAX_ROWS_OF_EXTREME
from evtmix._inference.estimates import UncertainDistribution
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._regression.integrals import ByQuadrature, at_nodes
from evtmix._regression.model import AtRows
from evtmix._risk.distributions import Distributions

# Draws take a weighted sample of this many rows. It changes an interval's ends by a few hundredths
# of its width, whereas the time would grow with every row.
_MOST_DRAWN_ROWS = 120
# A quantile's probability is found to these relative errors, for one distribution and for draws.
_TOLERANCE_FOR_ONE, _TOLERANCE_FOR_MANY, _MOST_STEPS = 1e-12, 1e-5, 100
# Where this many values are expected beyond a level, the extreme surely lies beyond it too.
_SURELY = 25.0


class Largest(ByQuadrature):
    """The maximum for a `side` of 1, or the minimum for −1, over the columns of `laws`.

    Each column stands for a number of values, in `counts`. If those are the means of Poisson
    numbers, they may have a row for each distribution. Short of a `threshold`, nothing is known.
    """

    def __init__(
        self,
        laws: Distributions,
        counts: Array,
        side: int,
        threshold: float | None,
        *,
        poisson: bool,
    ) -> None:
        self.laws, self.counts, self.side, self.threshold = laws, counts, side, threshold
        self.poisson, self.count = poisson, laws.count

    def resampled(self) -> Distributions:
        if (laws := self.laws.resampled()) is self.laws:
            return self
        return Largest(laws, self.counts, self.side, self.threshold, poisson=self.poisson)

    def censored_from(self, sign: int) -> float | None:
        return self.laws.censored_from(sign)

    def _by_row(self, function: Callable[[int, Array], Array], argument: Array) -> Array:
        """With the axes (distribution, row, column of the `argument`)."""
        own = functools.partial(function, self.side)
        return at_nodes(own, self.count, self.counts.shape[1], argument[:, None])

    def _hazard(self, x: Array) -> Array:
        """Minus the log of the chance that no value lies beyond `x`."""
        if self.count == 1 and len(x) > 1:  # as `at_nodes` gives them
            return self._hazard(x.reshape(1, -1)).reshape(x.shape)
        beyond = np.minimum(self._by_row(self.laws.beyond, x), 1.0)
        return np.sum(
            self.counts[..., None] * (beyond if self.poisson else -np.log1p(-beyond)), axis=1
        )

    def _wanted_hazard(self, sign: int, p: Array) -> Array:
        return -np.log1p(-p) if sign == self.side else -np.log(p)

    def _even_chance(self, hazard: Array) -> Array:
        """That which every value would have, if all were alike."""
        each = hazard / self.counts.sum(axis=1, keepdims=True)
        return np.minimum(each if self.poisson else -np.expm1(-each), 1 - 1e-16)

    @cached_property
    def _most_hazard(self) -> float:
        """That of the least extreme level at which every row is described."""
        if self.threshold is not None:
            return float(np.median(self._hazard(np.array([[self.threshold]]))))
        return float(np.median(self.counts.sum(axis=1))) if self.poisson else math.inf

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        flat, width = argument.reshape(1, -1), self.counts.shape[1]
        found = np.full(flat.size, sign != self.side and self._most_hazard < _SURELY)
        if by_probability:
            hazard = self._wanted_hazard(sign, flat)
            found |= hazard[0] > self._most_hazard
            flat = np.median(self._even_chance(hazard), axis=0, keepdims=True)
        elif self.threshold is not None:
            found |= self.side * flat[0] < self.side * self.threshold
        if self.threshold is None:  # the end may have no GPD
            rows = (
                self.laws.undescribed(self.side, np.full(width, v), by_probability) for v in flat[0]
            )
            found |= np.array(
                [own.all() if by_probability else own.any() for own in rows], dtype=bool
            )
        return found.reshape(argument.shape)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return -np.expm1(-self._hazard(x)) if sign == self.side else np.exp(-self._hazard(x))

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        """By the Illinois method on the log hazard, between the rows' own quantiles."""
        hazard = self._wanted_hazard(sign, p)
        own = self.side * self._by_row(self.laws.quantile, self._even_chance(hazard))
        low, high = own.min(axis=1), own.max(axis=1)

        def gap(t: Array) -> Array:
            return np.log(self._hazard(self.side * t) / hazard)

        above, below, kept = gap(low), gap(high), np.zeros(low.shape)
        done = ~((above > 0) & (below < 0))
        found = np.where((above <= 0) & (hazard > 0), low, high)
        tolerance = _TOLERANCE_FOR_ONE if self.count == 1 else _TOLERANCE_FOR_MANY
        for _ in range(_MOST_STEPS):
            if done.all():
                break
            share = np.where(np.isfinite(above - below), above / (above - below), 0.5)
            found = np.where(done, found, low + share * (high - low))
            rises = (here := gap(found)) > 0
            done |= (np.abs(here) < tolerance) | (high - low < tolerance * np.ptp(own, axis=1))
            above = np.where(rises, here, np.where(kept < 0, above / 2, above))
            below = np.where(rises, np.where(kept > 0, below / 2, below), here)
            low, high = np.where(rises, found, low), np.where(rises, high, found)
            kept = np.where(rises, 1.0, -1.0)
        return self.side * found


def largest_of(
    at: AtRows, side: int, rates: Callable[[int, Index], Array] | None = None
) -> UncertainDistribution:
    """That of one value from each row; or with ``rates(count, rows)``, of a Poisson number."""
    if not 0 < at.rows.size <= MAX_ROWS_OF_EXTREME:
        raise ValueError(
            f"There are {at.rows.size:,} rows, and an extreme over them takes from 1 to the limit "
            f"of {MAX_ROWS_OF_EXTREME:,}. For many values at one row, use at(row).maximum."
        )
    keys = np.array([np.zeros(at.rows.size), *(c.values for c in at.rows.columns.values())])
    _, distinct, copies = np.unique(keys, axis=1, return_index=True, return_counts=True)
    starts = at.model.threshold(at.predictors)
    threshold = None if starts is None else side * float(np.max(side * starts))

    def over(shared: Distributions, rows: Index, counts: Array) -> Largest:
        counts = counts[None] * (1.0 if rates is None else rates(shared.count, rows))
        return Largest(at.pick(shared, rows), counts, side, threshold, poisson=rates is not None)

    assert at.model.shared.fitted is not None
    fitted = over(at.model.shared.fitted, distinct, copies.astype(float))

    def largest(shared: Distributions) -> Distributions:
        if shared.count == 1:
            return fitted
        chosen, weights = _sampled(fitted)
        return over(shared, distinct[chosen], copies[chosen] * weights)

    shared = at.model.shared
    return replace(shared.map(largest), end_findings=lambda sign: shared.end_findings(side))


def _sampled(fitted: Largest) -> tuple[Index, Array]:
    """Some of the rows, and how many each stands for. They are taken systematically, in proportion
    to their shares of the hazard at a low level, at a typical one and at a far one."""
    size, side = fitted.counts.shape[1], fitted.side
    if size <= _MOST_DRAWN_ROWS:
        return np.arange(size), np.ones(size)
    levels = fitted.quantile(side, np.array([[0.9, 0.3, 0.003]]))
    shares = fitted.counts * fitted.laws.beyond(side, levels.T)
    shares = np.nan_to_num(shares / shares.sum(axis=1, keepdims=True))
    order = np.argsort(shares[1], kind="stable")
    running = np.cumsum(chances := (shares.sum(axis=0) + 0.1 / size)[order])
    points = (np.arange(_MOST_DRAWN_ROWS) + 0.5) * running[-1] / _MOST_DRAWN_ROWS
    chosen, times = np.unique(running.searchsorted(points), return_counts=True)
    return order[chosen], times * running[-1] / _MOST_DRAWN_ROWS / chances[chosen]
