"""Many distributions evaluated together: results have one row for each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.expectation import law_areas
from evtmix._core.law import Law, Tail
from evtmix._core.model import Model
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._numerics.quadrature import outward_integrals


class Distributions(ABC):
    """`count` distributions with GPD `tails`, by sign, whose fields are columns.

    Tails have closed forms, and a subclass supplies what lies between. Arguments are 2-D, with
    one row for all the distributions or one for each.
    """

    count: int

    @property
    @abstractmethod
    def tails(self) -> Mapping[int, Tail]: ...

    @abstractmethod
    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        """`quantile`, which like the next two need be right only where `wanted`."""

    @abstractmethod
    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array: ...

    @abstractmethod
    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array: ...

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        """Which probabilities, or else values, lie where there is neither a model nor much data."""
        return np.zeros(argument.shape, dtype=bool)

    def censored_from(self, sign: int) -> float | None:
        """The limit past which the values at an end with no model are censored, if they are."""
        return None

    def resampled(self) -> "Distributions":
        """These, such that each is one proper distribution whose measures vary together as they
        would from sample to sample. Only those that follow the sample need to change for that."""
        return self

    def of_members(self, members: Index) -> "Distributions":
        """Those whose jth column of arguments is about ``members[j]``. With one member they take
        any number of columns. Only `Members` differ from one member to the next."""
        return self

    def quantile(self, sign: int, p: Array) -> Array:
        """The value passed with probability `p`: upwards for sign 1, and downwards for −1."""
        result, rest = self._blank(p)
        for side, tail in self.tails.items():
            own = p if side == sign else 1 - p
            if (inside := own < tail.mass).any():
                result, rest = np.where(inside, tail.quantile(own), result), rest & ~inside
        return np.where(rest, self.middle_quantile(sign, p, rest), result) if rest.any() else result

    def beyond(self, sign: int, x: Array) -> Array:
        result, rest = self._blank(x)
        for side, tail in self.tails.items():
            if (inside := tail.excess(x) > 0).any():
                own = tail.beyond(x) if side == sign else 1 - tail.beyond(x)
                result, rest = np.where(inside, own, result), rest & ~inside
        return np.where(rest, self.middle_beyond(sign, x, rest), result) if rest.any() else result

    def area(self, sign: int, start: Array, width: Real) -> Array:
        """The integral of `beyond` from `start` outwards over `width`."""
        start, width, total = np.broadcast_arrays(start, width, self._blank(start)[0])
        if (other := self.tails.get(-sign)) is not None:
            length = np.clip(other.excess(start), 0, width)
            start, width = start + sign * length, width - length
            total = total + length - other.past(start).area(length)
        length = width
        if (own := self.tails.get(sign)) is not None:
            length = np.clip(-own.excess(start), 0, width)
            total = total + own.past(start).area(width - length)
        if (rest := length > 0).any():
            total = total + np.where(rest, self.middle_area(sign, start, length, rest), 0.0)
        return total

    def _blank(self, argument: Array) -> tuple[Array, Mask]:
        shape = self.count, argument.shape[1]
        return np.zeros(shape), np.ones(shape, dtype=bool)


class OneLaw(Distributions):
    """A law with scalar parameters, integrated to full precision."""

    count = 1

    def __init__(self, law: Law) -> None:
        self.law = law

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {tail.sign: tail for tail in self.law.tails() if tail is not None}

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self.law.quantile(sign, p)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self.law.beyond(sign, x)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        return law_areas(self.law, sign, start.ravel(), length.ravel()).reshape(start.shape)


class TailOnly(Distributions):
    """GPD tails that say nothing of what lies inside their thresholds.

    Each holds a `fraction` of the values that were recorded, which is its mass unless they were
    truncated.
    """

    def __init__(self, tail: Tail, fraction: Real) -> None:
        self.tail, self.fraction, self.count = tail, fraction, np.size(tail.mass)

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {self.tail.sign: self.tail}

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        if sign != self.tail.sign:  # a value in the tail has a known probability on each side
            short = by_probability | (self.tail.excess(argument) < 0)
            return np.less(self.fraction, 1) & short
        if by_probability:
            return argument > self.fraction * (1 + 1e-9)
        return self.tail.excess(argument) < 0

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self.tail.start

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self.tail.mass if sign == self.tail.sign else 1 - self.tail.mass

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        chance = self.middle_beyond(sign, start, wanted)
        return np.where(chance > 0, length, 0.0) * chance  # even over an infinite length


class ModelDraws(Distributions):
    """The laws of a model at many values of its shapes.

    `columns` holds each numeric shape's values. `model` takes them as arrays, unless there are
    `objects`, one for each draw, which must be bound in turn.
    """

    def __init__(
        self, model: Model, columns: Mapping[str, Array], objects: Sequence[Any] = ()
    ) -> None:
        self.model, self.columns, self.objects = model, columns, objects
        self.count = len(objects) or max(map(len, columns.values()), default=1)

    def law(self, i: int) -> Law:
        model = self.model.bind(self.objects[i]) if self.objects else self.model
        values = (self.columns.get(shape.name) for shape in model.shapes)
        return model.law(*(v if v is None else v[i] for v in values))

    def laws(self) -> Iterator[Law]:
        """Each draw's, or one with columns for parameters."""
        return map(self.law, range(self.count)) if self.objects else iter([self._together])

    def __call__(self, function: Callable[[Law, Array], Real], x: Array) -> Array:
        return np.vstack([function(law, x) for law in self.laws()])

    @cached_property
    def _together(self) -> Law:
        return self.model.law_at({name: values[:, None] for name, values in self.columns.items()})

    @cached_property
    def tails(self) -> Mapping[int, Tail]:
        rows, found = 1 if self.objects else self.count, {}
        for sign, tails in zip(
            (-1, 1), zip(*(law.tails() for law in self.laws()), strict=True), strict=True
        ):
            if all(tail is not None for tail in tails):
                fields = list(zip(*tails, strict=True))[1:]
                found[sign] = Tail(
                    sign, *(np.vstack([np.broadcast_to(v, (rows, 1)) for v in f]) for f in fields)
                )
        return found

    @cached_property
    def quartiles(self) -> Array:
        """Those of one draw, which give them all a place and a scale."""
        law = self.law(0)
        return (law if (atom := law.atom()) is None else atom[2]).ppf(np.array([0.25, 0.5, 0.75]))

    def _where(self, wanted: Mask, function: Callable[..., Real], *arguments: Array) -> Array:
        """``function(law, *arguments)``, spared the columns, or the objects, that are not
        wanted."""
        result = np.zeros(wanted.shape)
        if not self.objects:
            columns = wanted.any(axis=0)
            result[:, columns] = function(self._together, *(a[:, columns] for a in arguments))
            return result
        for i in np.flatnonzero(wanted.any(axis=1)).tolist():
            own = (a[i % len(a), wanted[i]][None] for a in arguments)
            result[i, wanted[i]] = function(self.law(i), *own)[0]
        return result

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self._where(wanted, lambda law, p: law.quantile(sign, p), p)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self._where(wanted, lambda law, x: law.beyond(sign, x), x)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        def area(law: Law, start: Array, length: Array) -> Array:
            if (atom := law.atom()) is None:
                return survival_integrals(law, sign, start, length, self.quartiles)
            at, mass, rest = atom
            own = mass * np.clip(sign * (at - start), 0, length)
            return own + (1 - mass) * area(rest, start, length)

        return self._where(wanted, area, start, length)


def survival_integrals(
    law: Law,
    sign: int,
    start: Array,
    length: Array,
    quartiles: Array,
    factor: Callable[[Array], Real] = lambda x: 1.0,
) -> Array:
    """∫ factor(x)·P(beyond x) from each `start` outwards over `length`, by quadrature.

    The arrays are 2-D. A `factor` needs every start to be inside the support.
    """
    near, far = law.support()[::sign]
    certain = np.clip(sign * (near - start), 0, length)  # short of the support, P is 1
    start = start + sign * certain
    length = np.clip(sign * (far - start), 0, length - certain)
    # The mean excess of an exponential with the same hazard, unless that is beyond all the mass.
    widest = quartiles[2] - quartiles[0] + np.abs(start - quartiles[1])
    local = law.beyond(sign, start) / law.pdf(start)
    scale = np.where((local > 0) & (local < math.inf), np.minimum(local, widest), widest)

    def integrand(y: Array) -> Array:
        x = start[..., None] + sign * y
        return factor(x) * law.beyond(sign, x.reshape(len(x), -1)).reshape(x.shape)

    return certain + outward_integrals(integrand, length, scale)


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

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        return self.laws.undescribed(sign, argument, by_probability)

    def resampled(self) -> Distributions:
        return Truncated(self.laws.resampled(), self.ends[-1], self.ends[1])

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
