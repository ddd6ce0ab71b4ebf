"""The error in a rate of peaks, which enters the intervals of return levels and periods."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evtmix._core.law import Tail
from evtmix._inference.estimates import UncertainDistribution
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._periods.frequency import count_factor
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import Measure


class AtOtherRate(Distributions):
    """`laws` of peaks that come at a `factor` times the rate by which they will be multiplied.

    Their probabilities carry that factor. So they serve only return levels and periods.
    """

    def __init__(self, laws: Distributions, factor: Real) -> None:
        self.laws, self.count, self.factor = laws, laws.count, np.reshape(factor, (laws.count, -1))

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        return self.laws.undescribed(sign, argument, by_probability)

    def censored_from(self, sign: int) -> float | None:
        return self.laws.censored_from(sign)

    def resampled(self) -> Distributions:
        return AtOtherRate(self.laws.resampled(), self.factor)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self.laws.quantile(sign, np.minimum(p / self.factor, np.nextafter(1, 0)))

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self.factor * self.laws.beyond(sign, x)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        return self.factor * self.laws.area(sign, start, length)


def of_tail_at_rate(measure: Measure, tail: Tail, factor: Real) -> Array:
    """As `Measure.of_tail`, for a `tail` that is `AtOtherRate`."""
    if measure.by_probability:
        return measure._replace(argument=measure.argument / factor).of_tail(tail)
    return np.asarray(factor * measure.of_tail(tail))


@dataclass(frozen=True)
class RateError:
    """The step to a rate that is off by some normal scores, given its `relative` standard error."""

    relative: float

    def __call__(self, laws: Distributions, scores: Array) -> Distributions:
        return AtOtherRate(laws, count_factor(scores, self.relative))


def with_rate_error(distribution: UncertainDistribution, relative: float) -> UncertainDistribution:
    return distribution.map(RateError(relative), n_errors=1) if relative else distribution
