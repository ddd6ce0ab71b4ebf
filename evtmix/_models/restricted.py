"""The part of a law between two points, measured without cancellation."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from evtmix._core.law import Law, clip, either
from evtmix._numerics.arrays import Real

_ALMOST_ONE = 1 - 2.0**-53
# Up to this share beyond one end, subtracting it from 1 costs at most two digits.
_MOST = 0.99


class Restricted:
    """`law` from u[−1] to u[1], either of which may be absent. It is not renormalised.

    Where nearly all the law lies beyond one end, mass is counted from the other.
    """

    def __init__(self, law: Law, u: Mapping[int, Real]) -> None:
        self.law, self.u = law, u
        self.low, self.high = u.get(-1, -np.inf), u.get(1, np.inf)
        # The law's mass beyond each end.
        self.outer: dict[int, Real] = {
            sign: law.beyond(sign, u[sign]) if sign in u else 0.0 for sign in (-1, 1)
        }

    def _inner(self, sign: int) -> Real:
        return self.law.beyond(-sign, self.u[sign]) if sign in self.u else 1.0

    @cached_property
    def mass(self) -> Real:
        left, right = self.outer[-1], self.outer[1]
        return either(
            np.maximum(left, right) < _MOST,
            lambda: 1 - left - right,
            lambda: either(
                left < right, lambda: self._inner(1) - left, lambda: self._inner(-1) - right
            ),
        )

    def beyond(self, sign: int, x: Real) -> Real:
        """The mass from `x`, which lies in the range, to its end on that side."""
        return self.cut(sign, lambda sign: self.law.beyond(sign, x))

    def cut(self, sign: int, whole: Callable[[int], Real]) -> Real:
        """`beyond`, given the `whole` law's probability beyond the point by sign."""
        return either(
            self.outer[sign] < _MOST,
            lambda: whole(sign) - self.outer[sign],
            lambda: self._inner(sign) - whole(-sign),
        )

    def quantile(self, sign: int, mass: Real) -> Real:
        """The inverse of `beyond`."""

        def invert(sign: int, p: Real) -> Real:
            return self.law.quantile(sign, clip(p, 5e-324, _ALMOST_ONE))

        x = either(
            self.outer[sign] < _MOST,
            lambda: invert(sign, self.outer[sign] + mass),
            lambda: invert(-sign, self._inner(sign) - mass),
        )
        return clip(x, self.low, self.high)
