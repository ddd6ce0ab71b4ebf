"""The increasing function that takes a value at one row to the value as extreme at another."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._core.law import either
from evtmix._numerics.arrays import Array, Real

# About this excess, the errors in a tail's power and in its scale are nearly uncorrelated.
_PIVOT = 2.0
# A log power levels off at this, or a row at the far end of a column could be given any shape.
_MOST_LOG_POWER = 0.3


class WorkingScale(NamedTuple):
    """The scale on which the effects on the bulk add up.

    For positive data it is Box and Cox's, of the value over `unit`, with a `power` of 0 for logs.
    With a power of None it is the data's own, less `origin` and over `unit`. Under a positive power
    a sum of effects might stand for a negative value, so what is under `floor` is bent towards 0.
    """

    power: float | None
    unit: float
    origin: float = 0.0
    floor: float = 0.0

    @property
    def is_positive(self) -> bool:
        return self.power is not None

    def forward(self, y: Real) -> Real:
        if self.power is None:
            return (y - self.origin) / self.unit
        return np.log(y / self.unit) if self.power == 0 else (y / self.unit) ** self.power

    def back(self, t: Real) -> Real:
        if self.power is None:
            return self.origin + self.unit * t
        return self.unit * (np.exp(t) if self.power == 0 else t ** (1 / self.power))

    def slope(self, y: Real) -> Real:
        """The derivative of `back`, at the value `y`."""
        if self.power is None:
            return self.unit
        return (
            y if self.power == 0 else self.unit / self.power * (y / self.unit) ** (1 - self.power)
        )

    def admissible(self, t: Real) -> Real:
        if self.power == 0:  # where the exponential is a float
            return np.clip(t, -300, 300)
        if self.power is None:
            return t
        return np.where(t > self.floor, t, self.floor**2 / (2 * self.floor - t))


class Knots(NamedTuple):
    """Where a row's distribution has its lower tail's start, its median and its upper tail's start,
    on the working `scale`; and each tail's scale, in the data's units, and its power.

    Between the knots, values at two rows are linear in each other on the working scale. Beyond
    them the excesses are in proportion to the tails' scales, so that one row's GPD is a GPD at
    another. A power over 1 then stretches the far excesses, and multiplies a positive shape. The
    lower tail of positive data is measured in logs, and so stays positive.
    """

    scale: WorkingScale
    lower: Real
    median: Real
    upper: Real
    lower_scale: Real
    upper_scale: Real
    lower_power: Real
    upper_power: Real

    def start(self, sign: int) -> Real:
        return self.scale.back(self.upper if sign > 0 else self.lower)

    def tail_scale(self, sign: int) -> Real:
        return self.upper_scale if sign > 0 else self.lower_scale

    def power(self, sign: int) -> Real:
        return self.upper_power if sign > 0 else self.lower_power

    def excess(self, sign: int, y: Real) -> Real:
        """How far `y` lies beyond the start of a tail, in units of the tail's scale."""
        start = self.start(sign)
        if sign < 0 and self.scale.is_positive:
            return start * np.log(start / np.maximum(y, 0)) / self.lower_scale
        return sign * (y - start) / self.tail_scale(sign)

    def at_excess(self, sign: int, excess: Real) -> Real:
        start = self.start(sign)
        if sign < 0 and self.scale.is_positive:
            return start * np.exp(-excess * self.lower_scale / start)
        return start + sign * excess * self.tail_scale(sign)

    def carry(self, y: Real, to: "Knots") -> Real:
        """The value that is as extreme among the knots `to` as `y` is among these."""

        def in_tail(sign: int, excess: Real) -> Real:
            plain = unstretched(excess, self.power(sign))
            return to.at_excess(sign, stretched(plain, to.power(sign)))

        def inside() -> Real:
            t = self.scale.forward(y) - self.median
            return to.scale.back(to.median + t * self._ratio(t > 0, to))

        above, below = self.excess(1, y), self.excess(-1, y)
        return either(
            above >= 0,
            lambda: in_tail(1, above),
            lambda: either(below >= 0, lambda: in_tail(-1, below), inside),
        )

    def log_slope(self, y: Real, to: "Knots") -> Real:
        """The log of the derivative of `carry`."""
        scale, carried = self.scale, self.carry(y, to)
        ratio = self._ratio(scale.forward(y) > self.median, to)
        found = np.log(ratio * scale.slope(carried) / scale.slope(y))
        for sign in (-1, 1):
            plain = unstretched(excess := self.excess(sign, y), self.power(sign))
            own = log_stretch(plain, to.power(sign)) - log_stretch(plain, self.power(sign))
            own = own + np.log(to.tail_scale(sign) / self.tail_scale(sign))
            if sign < 0 and scale.is_positive:
                own = own + np.log(carried / to.start(-1) * self.start(-1) / y)
            found = np.where(excess >= 0, own, found)
        return found

    def _ratio(self, is_upper: Real, to: "Knots") -> Real:
        upper = (to.upper - to.median) / (self.upper - self.median)
        return np.where(is_upper, upper, (to.lower - to.median) / (self.lower - self.median))


def stretched(excess: Real, power: Real) -> Real:
    """(1 + excess)^power − 1, scaled to leave an excess of `_PIVOT` as it is."""
    return np.expm1(power * np.log1p(excess)) * _gain(power)


def unstretched(excess: Real, power: Real) -> Real:
    return np.expm1(np.log1p(excess / _gain(power)) / power)


def log_stretch(excess: Real, power: Real) -> Real:
    """The log of the derivative of `stretched`."""
    return (power - 1) * np.log1p(excess) + np.log(power * _gain(power))


def _gain(power: Real) -> Real:
    return _PIVOT / np.expm1(power * math.log1p(_PIVOT))


class Layout(NamedTuple):
    """What turns a row's predictors into its knots. `offsets` are the three knots of the
    standardised residuals."""

    scale: WorkingScale
    offsets: tuple[float, float, float]

    def knots(self, predictors: Array) -> Knots:
        """`predictors` has the `PREDICTORS` along its first axis."""
        location, log_scale, *logs = predictors[:ZEROS]
        scale, (lower, middle, upper), sigma = self.scale, self.offsets, np.exp(log_scale)
        median = location + sigma * middle
        ends = [
            scale.admissible(median + sigma * (offset - middle) * np.exp(log))
            for offset, log in zip((lower, upper), logs[:2], strict=True)
        ]
        # A tail's scale starts from the slope of the piece inside it.
        median = scale.admissible(median)
        scales = [
            np.abs(end - median) * scale.slope(scale.back(end)) * np.exp(log)
            for end, log in zip(ends, logs[2:4], strict=True)
        ]
        powers = np.exp(_MOST_LOG_POWER * np.tanh(predictors[POWER[-1] : ZEROS] / _MOST_LOG_POWER))
        return Knots(scale, ends[0], median, ends[1], *scales, *powers)


# The linear predictors, in the order that every array of them has. The last is the log odds of a
# zero, which only data with zeros have.
PREDICTORS = (
    "location",
    "log scale",
    "lower start",
    "upper start",
    "lower scale",
    "upper scale",
    "lower power",
    "upper power",
    "zeros",
)
LOCATION, LOG_SCALE, ZEROS = 0, 1, 8
START, TAIL_SCALE, POWER = {-1: 2, 1: 3}, {-1: 4, 1: 5}, {-1: 6, 1: 7}


def chance_of_zero(predictors: Array) -> Real:
    return special.expit(predictors[ZEROS]) if len(predictors) > ZEROS else None
