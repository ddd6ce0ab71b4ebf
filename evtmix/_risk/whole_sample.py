"""Putting fitted distributions on the whole sample's scale, on which risk is reported.

That is the distribution of one value that could have been recorded. A fitted model may describe
more, as it does under truncation, or less, as a GPD over a threshold does.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._data.turnbull import binomial_size, empirical_distribution
from evtmix._fitting.base import Fitter
from evtmix._numerics.arrays import Array, Mask
from evtmix._risk.distributions import Distributions, TailOnly, truncated
from evtmix._risk.semiparametric import Semiparametric

# A bin of rounded values is spread over at most this many points, which are then closer than the
# error of a quantile in a sample of 10⁶.
_MOST_IN_A_BIN = 500


@dataclass(frozen=True, eq=False)
class WholeSample:
    """A `sample`, with where its family puts any `atom`, and the `least` value that it allows."""

    sample: Observations
    atom: float | None = None
    least: float = -np.inf

    def of_model(self, laws: Distributions) -> Distributions:
        """From distributions of all that occurs, whether or not it could be recorded."""
        return truncated(laws, *self.sample.recorded_range)

    def of_tail(self, tail: Tail) -> Distributions:
        """From one tail, whose mass is a share of the sample. Nothing further in is described."""
        tails, ends = self._untruncated({tail.sign: tail})
        return truncated(TailOnly(tails[tail.sign], tail.mass), *ends)

    def of_tails(self, tails: Mapping[int, Tail], scores: Array) -> Distributions:
        """From tails whose masses are shares of the sample, which fills the space between them.
        `scores` are those of a `Semiparametric`."""
        (tails, ends), (data, closed) = self._untruncated(tails), self._values
        laws = Semiparametric(tails, data, scores, self.atom, closed, self._widening)
        return truncated(laws, *ends)

    def _untruncated(self, tails: Mapping[int, Tail]) -> tuple[dict[int, Tail], list[float]]:
        """The tails with their shares of all that occurs, and the limits that cut them off."""
        found, ends, total = dict(tails), [-np.inf, np.inf], 1.0
        for sign, tail in tails.items():
            if math.isfinite(end := self.sample.recorded_range[sign > 0]):
                mass, ends[sign > 0] = tail.mass / (1 - tail._replace(mass=1.0).beyond(end)), end
                found[sign], total = tail._replace(mass=mass), total + mass - tail.mass
        return {sign: tail._replace(mass=tail.mass / total) for sign, tail in found.items()}, ends

    @cached_property
    def _values(self) -> tuple[Empirical, set[int]]:
        """The sample's distribution, and the signs of the ends at which it reaches a bound."""
        sample, data = self.sample, empirical_distribution(self.sample)
        atom = np.nan if self.atom is None else self.atom
        margin = TOLERANCE * (sample.lattice or sample.resolution)
        on_atom = np.abs(data.x - atom) <= margin
        closed = {sign for sign, end in ((-1, 0), (1, -1)) if on_atom[end]}
        at_least = data.effective_size(*data.rows_between(data.x[0], data.x[0]))
        # A row censored on the left has no low end, and does not show that the data reach a bound.
        lowest = np.min(sample.low, where=np.isfinite(sample.low), initial=np.inf)
        if at_least >= MIN_EXCEEDANCES and lowest <= self.least + margin:
            closed.add(-1)
        if on_atom.any():
            data = replace(data, x=np.where(on_atom, atom, data.x))
        return _spread_over_bins(data, sample, on_atom) if sample.resolution else data, closed

    @cached_property
    def _widening(self) -> float:
        """Under truncation, fewer rows were at risk in the middle than there are."""
        if self.sample.truncation is None:
            return 1.0
        middle = float(empirical_distribution(self.sample).quantile(0.5))
        size = binomial_size(replace(self.sample, unit_weights=None), 1, middle, 0.5)
        return math.sqrt(max(self.sample.total / size, 1))


def whole_sample(sample: Observations, fitter: Fitter | None) -> WholeSample:
    if fitter is None:
        return WholeSample(sample)
    return WholeSample(sample, fitter.atom, fitter.continuous.least_value)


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
