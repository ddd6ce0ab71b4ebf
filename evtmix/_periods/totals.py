"""The total of a period's losses under each of many distributions of one loss."""

import functools
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from evtmix._core.law import Tail
from evtmix._families.adapter import Family
from evtmix._numerics.arrays import Array, Mask
from evtmix._periods.compound import TotalLaw, fixed_family
from evtmix._periods.frequency import Frequency
from evtmix._periods.grids import Grids, Losses
from evtmix._periods.losses import LARGEST, Cover, Loss
from evtmix._periods.single import only_law
from evtmix._risk.distributions import Distributions


class Totals(Distributions):
    """The sum of the share under `cover` of each observation loc + scale·X, where X follows `laws`.

    Arguments and answers are in the data's units. One distribution has the accuracy of `compound`,
    and each of many has about 1e-3. An observation under 0 counts as 0.
    """

    def __init__(
        self, laws: Distributions, frequency: Frequency, cover: Cover, loc: float, scale: float
    ) -> None:
        self.laws, self.frequency, self.cover = laws, frequency, cover
        self.loc, self.scale, self.count = loc, scale, laws.count

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def family(self, recipe: "functools.partial[Family]") -> Family:
        """The family with no shapes of a single total. Call it with no arguments."""
        return fixed_family(self._law, "total", recipe)

    @cached_property
    def _law(self) -> TotalLaw:
        return TotalLaw(Loss(only_law(self.laws), self.loc, self.scale, self.cover), self.frequency)

    @cached_property
    def _grids(self) -> Grids:
        """A total depends on the whole of a distribution, so each must be a proper one."""
        losses = Losses(self.laws.resampled(), self.loc, self.scale, self.cover)
        return Grids(losses, self.frequency)

    @cached_property
    def _mean(self) -> Array:
        losses = Losses(self.laws, self.loc, self.scale, self.cover)
        return self.frequency.mean * losses.area(0.0, math.inf)

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        """Any total takes in every loss that counts, so it needs a model or data for them all."""
        ends = np.cumsum(self.cover.stretches, axis=1).reshape(1, -1)
        ends = (np.minimum(ends, LARGEST) - self.loc) / self.scale
        return np.full(argument.shape, self.laws.undescribed(1, ends, False).any())

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        if self.count == 1:
            return self._law.quantile(sign, p)
        return self._grids.quantile(np.broadcast_to(p if sign > 0 else 1 - p, wanted.shape))

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        if self.count == 1:
            return self._law.beyond(sign, x)
        above = self._grids.sf(np.broadcast_to(x, wanted.shape))
        return above if sign > 0 else 1 - above

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        if self.count == 1:
            return np.vectorize(self._law.exact_area, [float])(sign, start, length)
        low, high = (start, start + length) if sign > 0 else (start - length, start)
        negative = np.clip(-low, 0, length)
        low, high = np.maximum(low, 0), np.maximum(high, 0)
        if sign < 0:
            return self._grids.area(sign, low, high)
        area = self._mean + np.zeros(start.shape)
        if (part := (low > 0) | (high < math.inf)).any():
            area = np.where(part, self._grids.area(sign, low, high), area)
        return area + negative
