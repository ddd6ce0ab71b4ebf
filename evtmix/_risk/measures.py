"""A risk measure, as a function of distributions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._risk.distributions import Distributions

# A share of a shortfall's outcomes that is too small to show in its figures.
_NEGLIGIBLE = 1e-6


class Measure(NamedTuple):
    """One `kind` of number, in the direction `sign`, for each element of `argument`.

    That is a probability for a "quantile" or a "shortfall". For a "probability" or a "layer" it is
    a value on the shapes' scale, as a layer's `width` is. Where the distributions have many
    members, such as the rows of a regression, each element names its `member`.
    """

    kind: str
    sign: int
    argument: Array
    width: Array
    member: Index | None = None

    @property
    def by_probability(self) -> bool:
        return self.kind in ("quantile", "shortfall")

    def at(self, rows: Real) -> "Measure":
        """These elements, which must come out 2-D to be evaluated."""
        member = None if self.member is None else self.member[rows]
        return self._replace(argument=self.argument[rows], width=self.width[rows], member=member)

    def for_each(self, members: Index | None) -> "Measure":
        """This, which has one element or one for each of the `members`, of each of them in turn."""
        if members is None:
            return self
        argument, width, member = np.broadcast_arrays(self.argument, self.width, members.ravel())
        return self._replace(argument=argument, width=width, member=member)

    def distinct(self) -> "tuple[Measure, Index]":
        """Each different element once, and which of those each of these is. This has one axis."""
        pairs = self.argument.astype(complex)
        pairs.imag = self.width
        if self.member is not None:
            pairs = np.unique(pairs, return_inverse=True)[1] + 1j * self.member
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        order = np.argsort(first)  # so that a message about the first is about the user's first
        return self.at(first[order]), np.argsort(order)[inverse]

    def of(self, laws: Distributions) -> Array:
        sign, argument, laws = self.sign, self.argument, self._own(laws)
        if self.kind == "probability":
            return laws.beyond(sign, argument)
        if self.kind == "layer":
            return laws.area(sign, argument, self.width)
        q = laws.quantile(sign, argument)
        if self.kind == "quantile":
            return q
        # The quantile is infinite where it falls among the periods that have no observations.
        return np.where(np.isinf(q), q, q + sign * laws.area(sign, q, math.inf) / argument)

    def far_end(self) -> "Measure":
        """The same, as far out as it takes in values that count."""
        if self.by_probability:
            return self._replace(argument=_NEGLIGIBLE * self.argument)
        return self._replace(argument=self.argument + self.sign * self.width)

    def of_tail(self, tail: Tail) -> Array:
        """As `of`, for elements that lie inside a tail on their side. Everything broadcasts."""
        if self.kind == "probability":
            return tail.beyond(self.argument)
        if self.kind == "layer":
            return tail.past(self.argument).area(self.width)
        q = tail.quantile(self.argument)
        if self.kind == "quantile":
            return q
        scale = tail.sigma * (tail.mass / self.argument) ** tail.xi
        return q + self.sign * np.where(tail.xi < 1, scale / (1 - tail.xi), math.inf)

    def lies_in_tail(self, start: Real, mass: Real) -> Mask:
        """Which elements lie strictly inside a tail on their side."""
        if self.by_probability:
            return self.argument < mass
        return self.sign * (self.argument - start) > 0

    def is_undescribed(self, laws: Distributions) -> Mask:
        """Which elements lie where `laws` have neither a model nor enough data."""
        return self._own(laws).undescribed(self.sign, self.argument, self.by_probability)

    def _own(self, laws: Distributions) -> Distributions:
        return laws if self.member is None else laws.of_members(self.member.ravel())

    def check_reach(self, laws: Distributions) -> None:
        limit = laws.censored_from(self.sign)
        if limit is not None and (
            self.kind == "shortfall"
            or (self.kind == "layer" and np.any(self.argument + self.width > limit))
        ):
            raise ValueError(
                "The values at that end are censored, and this fit gives it no GPD, so their "
                "mean is unknown. Fit a parametric family by the default method, or fit a tail "
                "at that end too."
            )
        if self.is_undescribed(laws).any():
            raise ValueError(
                f"Fewer than {MIN_EXCEEDANCES} values lie that far out, uncensored, at an end "
                "that this fit gives no GPD, so there is nothing to base an interval on. Ask "
                "nearer the middle, or fit a tail there too, as evtmix.autofit(data, "
                "tails='both') does."
            )


def quantiles(sign: int, p: Array, members: Index | None = None) -> Measure:
    return Measure("quantile", sign, p, np.zeros(p.shape)).for_each(members)


def joined(measures: Sequence[Measure]) -> tuple[Measure, Index]:
    """The elements of several measures of one kind, and which of them each came from."""
    arguments, widths = zip(*((m.argument, m.width) for m in measures), strict=True)
    found = measures[0]._replace(argument=np.concatenate(arguments), width=np.concatenate(widths))
    return found, np.repeat(np.arange(len(measures)), [own.size for own in arguments])
