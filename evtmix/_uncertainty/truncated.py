"""Distributions of what could have been recorded, from those of all that occurs."""

import math
from collections.abc import Mapping

import numpy as np

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Mask
from evtmix._uncertainty.draws import Distributions


class Truncated(Distributions):
    """Each of `laws`, given that it lies from `low` to `high`."""

    def __init__(self, laws: Distributions, low: float, high: float) -> None:
        self.laws, self.count, self.ends = laws, laws.count, {-1: low, 1: high}
        self.outside = {
            sign: laws.beyond(sign, np.array([[end]])) if math.isfinite(end) else 0.0
            for sign, end in self.ends.items()
        }
        above_low = laws.beyond(1, np.array([[low]])) if math.isfinite(low) else 1.0
        self.mass = above_low - self.outside[1]

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def too_sparse(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        return self.laws.too_sparse(sign, argument, by_probability)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        found = self.laws.quantile(sign, self.outside[sign] + p * self.mass)
        return np.clip(found, self.ends[-1], self.ends[1])

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return np.clip((self.laws.beyond(sign, x) - self.outside[sign]) / self.mass, 0, 1)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        certain = np.clip(sign * (self.ends[-sign] - start), 0, length)
        start = start + sign * certain
        length = np.clip(sign * (self.ends[sign] - start), 0, length - certain)
        area = self.laws.area(sign, start, length)
        if math.isfinite(self.ends[sign]):
            area = area - self.outside[sign] * length
        return certain + area / self.mass


def truncated(laws: Distributions, low: float, high: float) -> Distributions:
    return laws if math.isinf(low) and math.isinf(high) else Truncated(laws, low, high)


def untruncated_tail(tail: Tail, high: float) -> Tail:
    """An upper tail whose mass is a share of what lies below `high`, with its share of all."""
    if math.isinf(high):
        return tail
    lost = tail._replace(mass=1.0).beyond(high)
    return tail._replace(mass=tail.mass / (1 - lost + tail.mass * lost))
