"""What one observation adds to a total: all of it, its loss to a layer, or what a layer leaves."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core import expectation
from evtmix._core.law import Law
from evtmix._families.adapter import expected_value
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._periods import moments
from evtmix._periods.survival import SurvivalTable, tabulate
from evtmix._periods.tabulated import reached_at, sums_from
from evtmix._risk.arguments import read_argument

# The least and the greatest loss that a table holds, which leave room for a grid's arithmetic.
SMALLEST, LARGEST = 1e-290, 1e295
# The share of the losses below a table's first panel, which is near their rounding error.
_UNRESOLVED = 1e-13


class Cover(NamedTuple):
    """The stretches of an observation that count, as (start, width). There are one or two."""

    stretches: tuple[tuple[float, float], ...]

    def share(self, x: Real) -> Real:
        """What an observation `x` adds to the total."""
        return sum(np.clip(x - start, 0, width) for start, width in self.stretches)

    def source(self, y: Real) -> Real:
        """The greatest observation whose share is `y`, which is infinite from the greatest on."""
        (start, width), *others = self.stretches
        return np.where(y < width, start + y, others[0][0] + (y - width) if others else math.inf)

    @property
    def flat(self) -> float:
        """The share at which a whole range of observations lands, or inf if there is none."""
        return self.stretches[0][1]

    def parts(self, y: Real, width: Real = math.inf) -> list[tuple[Real, Real]]:
        """The stretches that make up the shares from `y` upwards over `width`."""
        found, below = [], 0.0
        for start, length in self.stretches:
            skipped = np.clip(y - below, 0, length)
            wanted = np.maximum(width - np.maximum(below - y, 0), 0)
            found.append((start + skipped, np.minimum(length - skipped, wanted)))
            below += length
        return found


def read_cover(layer: Any, net: Any) -> Cover:
    if not isinstance(net, bool | np.bool_):
        raise TypeError(f"net must be True or False, not {net!r}.")
    if layer is None:
        if net:
            raise ValueError("net=True sums what a layer leaves. Give layer=(attachment, limit).")
        return Cover(((0.0, math.inf),))
    pair = read_argument(layer, "layer")
    if pair.shape != (2,) or not 0 <= pair[0] < math.inf or not pair[1] > 0:
        raise ValueError(
            f"layer={layer!r} is invalid. Give (attachment, limit), with a finite attachment of 0 "
            "or more and a positive limit, so that 50 xs 10 is (10, 50)."
        )
    attachment, limit = map(float, pair)
    if not net:
        return Cover(((attachment, limit),))
    left = (0.0, attachment), (attachment + limit, math.inf)
    if not (kept := tuple((s, w) for s, w in left if w > 0 and s < math.inf)):
        raise ValueError("This layer takes every loss whole, so nothing is left. Give it a limit.")
    return Cover(kept)


class Loss:
    """The share Y under a `cover` of one observation loc + scale·X, where X has the `law`.

    Y is positive with probability `positive`. That is made up of atoms with `masses` at `places`,
    and a `continuous` part.
    """

    def __init__(self, law: Law, loc: float, scale: float, cover: Cover) -> None:
        self._law, self._loc, self._scale, self.cover = law, loc, scale, cover
        places, masses = law.point_masses()
        self._reached, self._atoms_above = reached_at(places), sums_from(masses)
        self._at_ends = [self._smooth(start + width) for start, width in cover.stretches]
        self.continuous = float(self.continuous_sf(np.zeros(1))[0])
        places = cover.share(loc + scale * places)
        if math.isfinite(cover.flat):
            landing = self._at_ends[0] - self._smooth(cover.source(cover.flat))
            places, masses = np.append(places, cover.flat), np.append(masses, landing)
        kept = (places > 0) & (masses > 0)
        self.places, which = np.unique(places[kept], return_inverse=True)
        self.masses = np.bincount(which, masses[kept], self.places.size).astype(float)
        self.positive = min(self.continuous + float(self.masses.sum()), 1.0)
        self.low, self.high = (float(cover.share(loc + scale * end)) for end in law.support())

    def _standard(self, x: Real) -> Real:
        return (x - self._loc) / self._scale

    def _observed_sf(self, x: Real) -> Real:
        z = self._standard(np.asarray(x, dtype=float))
        if (finite := z < math.inf).all():
            return self._law.sf(z[()])
        if not finite.any():
            return np.zeros(z.shape)
        return np.where(finite, self._law.sf(np.where(finite, z, 0.0)), 0.0)

    def _smooth(self, x: Real) -> Real:
        """The probability that an observation exceeds `x` and is not at an atom."""
        if self._law.continuous_mass == 0:
            return np.zeros(np.shape(x))
        atoms = self._atoms_above[self._reached.searchsorted(self._standard(x), "right")]
        return np.maximum(self._observed_sf(x) - atoms, 0.0)

    def continuous_sf(self, y: Array) -> Array:
        """The probability that Y exceeds `y` and is not at an atom."""
        parts = zip(self.cover.parts(y), self._at_ends, strict=True)
        return np.maximum(sum(self._smooth(start) - end for (start, _), end in parts), 0.0)

    def sf(self, y: Real) -> Real:
        return np.nan_to_num(self._observed_sf(self.cover.source(y)))

    def pdf(self, y: Real) -> Real:
        return np.nan_to_num(self._law.pdf(self._standard(self.cover.source(y)))) / self._scale

    def isf(self, p: Real) -> Real:
        return self.cover.share(self._loc + self._scale * self._law.isf(p))

    def area(self, start: float, width: float) -> float:
        """The integral of `sf` from `start` over `width`."""
        return self._scale * sum(
            expectation.law_area(
                self._law, 1, float(self._standard(first)), float(length) / self._scale
            )
            for first, length in self.cover.parts(start, width)
            if length > 0
        )

    @cached_property
    def mean(self) -> float:
        return self.area(0.0, math.inf)

    def cumulants(self, order: int) -> Array:
        central = [self._central_moment(k) for k in range(2, order + 1)]
        if not np.isfinite([self.mean, *central]).all():
            return np.full(order, math.inf)
        return moments.cumulants(np.array([0.0, *central]), self.mean)

    def _central_moment(self, order: int) -> float:
        if math.isinf(self.mean):
            return math.inf
        if self.cover.stretches == ((0.0, math.inf),):
            return self._scale**order * expectation.moment(
                self._law, order, self._standard(self.mean)
            )

        def power(z: Array) -> Array:
            return (self.cover.share(self._loc + self._scale * z) - self.mean) ** order

        # Each stretch is integrated by itself, so that a remote layer keeps its digits.
        total = (1 - self.positive) * (-self.mean) ** order
        total += float(np.sum(self.masses * (self.places - self.mean) ** order))
        for start, width in self.cover.stretches if self.continuous else ():
            low, high = self._standard(np.array([start, start + width]))
            places, masses = self._law.point_masses()
            inside = (places >= low) & (places <= high)
            total += expected_value(self._law, power, low, high)
            total -= float(np.sum(masses[inside] * power(places[inside])))
        return total

    @cached_property
    def typical(self) -> float:
        """The median of the positive losses."""
        return float(np.clip(self.isf(np.float64(self.positive / 2)), SMALLEST, LARGEST))

    def table(self, negligible: float) -> SurvivalTable:
        """`continuous_sf`, as far out as it exceeds a `negligible` probability."""
        whole = self.continuous
        least = self._scan(1 / 4, lambda sf: whole - sf <= _UNRESOLVED * self.positive) / 64
        most = min(self._scan(4.0, lambda sf: ~(sf > negligible)), self.high)
        if np.isnan(self.continuous_sf(np.array(most))):  # rounding error hid where it ended
            most = self._scan(2.0, lambda sf: ~(sf > 1e-14))
        count = 2 * (math.log2(most) - math.log2(least))
        bends = self.cover.share(self._loc + self._scale * self._law.knots()[:1000])
        marks = np.concatenate([bends, self.places[:1000], [self.low]])
        edges = np.append(np.geomspace(least, most, int(count) + 2), marks[marks > least])

        def checked(y: Array) -> Array:
            if np.isnan(sf := self.continuous_sf(y)).any():
                raise ValueError(
                    "The severity's survival function is nan inside its support. Check its "
                    "parameters, or use another distribution."
                )
            return sf

        # Noise of a few rounding errors is allowed for, as many take their sf as 1 − cdf.
        return tabulate(checked, np.unique([0.0, *edges[edges <= most]]), 2e-15 * self.positive)

    def _scan(self, factor: float, done: Callable[[Array], Mask]) -> float:
        """The first loss, in steps of `factor` from the typical one, at which the table is done."""
        y = np.array([self.typical])
        while True:
            y = np.clip(y[-1] * factor ** np.arange(1, 33), SMALLEST, LARGEST)
            if (found := done(self.continuous_sf(y)) | (y == SMALLEST) | (y == LARGEST)).any():
                return float(y[np.argmax(found)])
