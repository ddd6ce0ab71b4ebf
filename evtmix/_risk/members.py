"""Distributions that differ from one member of a result to the next, as a regression's rows do."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._risk.distributions import Distributions


class Members(Distributions):
    """`count` distributions for each member, which ``pick(base, members)`` makes from a `base`
    that they all share. A measure of them must name its members."""

    def __init__(
        self, base: Distributions, pick: Callable[[Distributions, Index], Distributions]
    ) -> None:
        self.base, self.pick, self.count = base, pick, base.count

    def of_members(self, members: Index) -> Distributions:
        return self.pick(self.base, members)

    def resampled(self) -> Distributions:
        return Members(self.base.resampled(), self.pick)

    def censored_from(self, sign: int) -> float | None:
        """Each member would have a limit of its own, so none of that end is taken as known."""
        return None if self.base.censored_from(sign) is None else -sign * np.inf

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def _unnamed(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("This result has a distribution for each row. Ask about one row at a time.")

    middle_quantile = middle_beyond = middle_area = _unnamed


class InTurn(Distributions):
    """Those of ``one(member)`` for each column, evaluated a member at a time."""

    def __init__(self, one: Callable[[int], Distributions], members: Index, count: int) -> None:
        self._one, self._members, self.count = one, members, count

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def _gather(self, found: Any, function: Callable[..., Real], *arguments: Array) -> Any:
        for member in np.unique(self._members).tolist():
            own = self._members == member if self._members.size > 1 else slice(None)
            found[..., own] = function(self._one(member), *(a[..., own] for a in arguments))
        return found

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        found = np.empty(argument.shape, dtype=bool)
        return self._gather(found, lambda d, a: d.undescribed(sign, a, by_probability), argument)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self._gather(np.empty(wanted.shape), lambda d, p: d.quantile(sign, p), p)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self._gather(np.empty(wanted.shape), lambda d, x: d.beyond(sign, x), x)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        return self._gather(np.empty(wanted.shape), lambda d, *a: d.area(sign, *a), start, length)
