"""What every kernel estimate shares."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._bulks.kernel.centres import Centres, distinct_centres
from evtmix._core.inversion import NumericLaw
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.kernels import KERNELS


class Omissions(NamedTuple):
    """Leave-one-out cases: score the distinct `centre` with `copies` of it removed."""

    centre: Index
    copies: Array


class Estimator(NumericLaw):
    """A kernel estimate at one bandwidth: one curve for each centre, summed and normalised.

    Subclasses give sums over the centres. `mass` is the integral of that sum. It is the divisor
    of a proper estimate, and the number of centres is that of an improper one.
    """

    tabulates_quantiles = True
    unitless = False  # whether the bandwidth is
    mass: float

    def __init__(self, centres: Centres, bandwidth: float) -> None:
        self.centres, self.bandwidth = centres, float(bandwidth)
        self.kernel = KERNELS[centres.kernel]
        self.points, self.counts = distinct_centres(centres)
        self.count = float(self.counts.sum())

    @abstractmethod
    def log_sum(self, x: Array) -> Array:
        """The log of the curves' sum, at points of the support."""

    @abstractmethod
    def log_integral(self, sign: int, x: Array) -> Array:
        """The log of the sum's integral beyond points of the support."""

    @abstractmethod
    def log_sum_without(self, omit: Omissions) -> Array:
        """`log_sum` at each omitted centre, over those that remain."""

    def log_sum_added(self, x: Array, logs: Array) -> Array:
        """The log of the curves' sum plus exp(`logs`)."""
        return np.logaddexp(logs, np.fmax(self.log_sum(x), -np.inf))

    def mass_without(self, omit: Omissions) -> Array:
        return self.count - omit.copies

    @classmethod
    def bandwidth_for(cls, centres: Centres, sd: Real, x: Real) -> Real:
        """The bandwidth at which a kernel at `x` has about the standard deviation `sd`."""
        return sd / KERNELS[centres.kernel].sd

    @classmethod
    def bandwidth_limit(cls, centres: Centres) -> float:
        return math.inf

    @property
    def smooth_width(self) -> float | None:
        """A distance over which its log probabilities bend little, if one serves everywhere."""
        return None

    @property
    def divisor(self) -> float:
        return self.mass if self.centres.proper else self.count

    def leave_out(self, omit: Omissions) -> Array:
        """log h₋ᵢ(xᵢ), from the whole estimate rebuilt without each case."""
        divisor = self.mass_without(omit) if self.centres.proper else self.count - omit.copies
        logs = self.log_sum_without(omit) - np.log(divisor)
        return np.where(np.isnan(logs), -np.inf, logs)

    def with_kept_copies(self, others: Array, own: Real, omit: Omissions) -> Array:
        """Add to the log sum over other centres the log curve `own` of each copy that stays."""
        kept = self.counts[omit.centre] - omit.copies
        if kept.any():
            tied = kept > 0
            own = np.broadcast_to(own, kept.shape)[tied]
            others[tied] = np.logaddexp(others[tied], np.log(kept[tied]) + own)
        return others

    def flat_logpdf(self, x: Array) -> Array:
        low, high = self.support()
        logs = self.log_sum(np.clip(x, low, high)) - math.log(self.divisor)
        return np.where((x < low) | (x > high) | np.isnan(logs), -np.inf, logs)

    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        low, high = self.support()
        logs = self.log_integral(sign, np.clip(x, low, high)) - math.log(self.divisor)
        near, far = (x <= low, x >= high)[::-sign]
        whole = math.log(self.mass / self.divisor)
        return np.where(near, -np.inf, np.where(far, whole, np.fmax(logs, -np.inf)))

    def beyond(self, sign: int, x: Real) -> Real:
        if self.centres.proper or self.mass == self.count:
            return super().beyond(sign, x)
        below = np.exp(self.flat_logbeyond(-1, np.ravel(x))).reshape(np.shape(x))
        return below if sign < 0 else 1 - below

    def landmarks(self) -> Array:
        size = self.points.size
        ranks = special.expit(np.linspace(-1, 1, 256) * math.log(2 * size)) * size
        marks = self.points[np.unique(ranks.astype(np.intp))]
        low, high = self.support()
        step = min(self.bandwidth, (high - low) / 4)
        return np.unique(np.clip(np.append(marks, [marks[0] - step, marks[-1] + step]), low, high))


def lattice(axis: Array, step: float, reach: int) -> Array:
    """The multiples of `step` that lie within `reach` steps of some point."""
    cells = np.unique(np.floor(axis / step))
    return np.unique(cells[:, None] + np.arange(-reach, reach + 2)) * step
