"""The maximum or the minimum of the observations in a period.

If one observation lies beyond x with probability u, the extreme does with 1 − G(1 − u).
"""

import functools
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._families.adapter import Family
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._numerics.quadrature import gauss_legendre
from evtmix._periods.compound import fixed_family
from evtmix._periods.frequency import Frequency
from evtmix._periods.single import QuantileLaw, only_law
from evtmix._risk.distributions import Distributions

# Past odds of e⁻²⁰ the extreme's tail is a multiple of one observation's, to about nine digits.
_DEPTH = 20.0
# Panels over that range, for one distribution and for many. The many are integrated to 1e-8 where
# they are smooth, and to about 1e-4 across a threshold.
_PANELS_FOR_ONE, _PANELS_FOR_MANY = 128, 8


class Extremes(Distributions):
    """The maximum of a period for `side` 1, or its minimum for −1, on the scale of `laws`.

    An empty period counts as `end`, the other end of the support, which may be infinite. Where
    `laws` describe only a tail, it is the start of that tail.
    """

    def __init__(self, laws: Distributions, frequency: Frequency, side: int, end: float) -> None:
        self.laws, self.frequency, self.side, self.end = laws, frequency, side, end
        self.count = laws.count

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def family(self, recipe: "functools.partial[Family]") -> Family:
        """The family with no shapes of a single extreme. Call it with the loc and the scale."""
        return fixed_family(_ExtremeLaw(self), "maximum" if self.side > 0 else "minimum", recipe)

    @cached_property
    def _reach(self) -> Real:
        """The probability that one observation lies beyond `end`."""
        if math.isinf(self.end):
            return np.ones((1, 1))
        return self.laws.beyond(self.side, np.array([[self.end]]))

    @property
    def empty(self) -> Real:
        """A column of the probabilities of `end`."""
        return self.frequency.pgf(self._reach)

    def single_probability(self, sign: int, p: Array) -> Array:
        """The probability that one observation lies beyond the extreme's quantile, on its side."""
        return self.frequency.inverse(np.log1p(-p) if sign == self.side else np.log(p))

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        """Those that ask about one observation where `laws` do not describe it, as short of the
        threshold of a tail. An area whose `sign` is not `side` reaches on from there to `end`."""
        if not by_probability:
            return self.laws.undescribed(self.side, argument, False)
        u = self.single_probability(sign, argument)
        if u.shape != argument.shape:  # each draw has its own count
            u = np.median(u, axis=0).reshape(argument.shape)
        # An empty period needs no model, unless `end` is only where the model starts.
        known = (u == 1) & (np.median(self._reach) > 1 - 1e-6)
        return self.laws.undescribed(self.side, u, True) & ~known

    def censored_from(self, sign: int) -> float | None:
        return self.laws.censored_from(sign)

    def _at(self, u: Array) -> Array:
        """The value that one observation passes with probability `u`."""
        inside = u < self._reach
        x = self.laws.quantile(self.side, np.where(inside, u, np.minimum(self._reach / 2, u)))
        return np.where(inside, x, self.end)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self._at(self.single_probability(sign, p))

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        logs = self.frequency.log_pgf(self.laws.beyond(self.side, x))
        logs = np.where(x < self.end if self.side > 0 else x >= self.end, -math.inf, logs)
        return -np.expm1(logs) if sign == self.side else np.exp(logs)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        """The mean of min((X − start)₊, length), as an integral over the logit of the probability
        of the periods that are not empty."""
        empty, some = self.empty, self.frequency.complement(self._reach)
        to_end = np.clip(sign * (self.end - start), 0, length)
        # An atom at an infinite end counts only where it changes a probability.
        counts = np.isfinite(to_end) | (empty > np.finfo(float).eps)
        area = np.where(counts, empty * to_end, 0.0)

        def odds(x: Array) -> Array:
            """The log odds that a period with observations has its extreme beyond `x`."""
            finite = np.isfinite(x)
            u = self.laws.beyond(self.side, np.where(finite, x, start))
            u = np.where(finite, np.minimum(u, self._reach), self._reach * (self.side * x < 0))
            logs = self.frequency.log_pgf(u)
            inner = np.maximum(np.exp(logs) - empty, 0.0)
            return sign * self.side * (np.log(-np.expm1(logs)) - np.log(inner))

        def value(t: Array) -> Array:
            flat = sign * self.side * t.reshape(len(t), -1)
            outer, inner = some * special.expit(flat), empty + some * special.expit(-flat)
            logs = np.where(outer < 0.5, np.log1p(-outer), np.log(inner))
            # Rounding must not turn a period with observations into an empty one.
            u = np.minimum(self.frequency.inverse(logs), self._reach * (1 - 1e-15))
            return self._at(np.maximum(u, 1e-300)).reshape(t.shape)

        def depth(x: Array) -> Array:
            return np.clip(sign * (x - start[..., None]), 0, length[..., None])

        stop = odds(start + sign * length)
        near = np.clip(odds(start), -700, _DEPTH)
        # Towards the body, that multiple changes fast, so what lies past `far` must be slight.
        deepest = np.minimum(near, -_DEPTH) if sign == self.side else np.minimum(near, 0) - _DEPTH
        far = np.clip(stop, deepest, near)
        panels = _PANELS_FOR_ONE if self.count == 1 else _PANELS_FOR_MANY
        nodes, weights = gauss_legendre(8)
        steps = ((np.arange(panels)[:, None] + nodes) / panels).ravel()
        t = far[..., None] + (near - far)[..., None] * np.append(steps, 0.0)
        x = value(t)
        terms = (depth(x) * special.expit(t) * special.expit(-t))[..., :-1]
        inside = np.einsum("...k,k->...", terms, np.tile(weights, panels)) * (near - far) / panels
        # From `far` on, the probability is in proportion to that of one observation.
        reached = np.where(far == near, 0.0, depth(x)[..., -1])
        edge, rest = start + sign * reached, length - reached
        if sign != self.side:
            rest = np.clip(sign * (self.end - edge), 0, rest)
        last = special.expit(np.where(far == near, odds(start), far))
        if (open_ended := stop < far).any():
            single = self.laws.beyond(sign, edge)
            more = self.laws.area(sign, edge, np.where(open_ended, rest, 0.0)) / single
            reached = reached + np.where(open_ended & (single > 0), more, 0.0)
        reached = np.where(open_ended | np.isinf(length), reached, length)
        inside = inside + np.where(last > 0, last * reached, 0.0)
        return area + np.where(some > 0, some * inside, 0.0)


class _ExtremeLaw(QuantileLaw):
    def __init__(self, extremes: Extremes) -> None:
        self._extremes, self._single = extremes, only_law(extremes.laws)
        self._frequency, self._side = extremes.frequency, extremes.side

    @property
    def continuous_mass(self) -> Real:
        return 1 - self.point_masses()[1].sum()

    def beyond(self, sign: int, x: Real) -> Real:
        return self._extremes.beyond(sign, np.reshape(x, (1, -1))).reshape(np.shape(x))

    def quantile(self, sign: int, p: Real) -> Real:
        return self._extremes.quantile(sign, np.reshape(p, (1, -1))).reshape(np.shape(p))

    def logpdf(self, x: Real) -> Real:
        slope = self._frequency.slope(self._single.beyond(self._side, x))
        inside = self._side * x >= self._side * self._extremes.end
        return np.where(inside, np.log(slope) + self._single.logpdf(x), -math.inf)

    def support(self) -> tuple[Real, Real]:
        low, high = (self._extremes.end, self._single.support()[self._side > 0])[:: self._side]
        return np.float64(low), np.float64(high)

    def knots(self) -> Array:
        return self._single.knots()

    @cached_property
    def _point_masses(self) -> tuple[Array, Array]:
        end, side = self._extremes.end, self._side
        places, masses = self._single.point_masses()
        places, masses = places[side * places > side * end], masses[side * places > side * end]
        outside = self._single.beyond(side, places) - (side < 0) * masses
        masses = self._frequency.pgf(outside) - self._frequency.pgf(np.minimum(outside + masses, 1))
        on_end = self._extremes.empty.item()
        if side < 0 and math.isfinite(end):  # a cdf there includes any atom of the observations
            below = self._single.cdf(np.float64(end - 8 * abs(np.spacing(end))))
            on_end = float(self._frequency.pgf(below))
        places, masses = np.append(places, end), np.append(masses, on_end)
        order = np.argsort(places)
        return places[order], masses[order]

    def point_masses(self) -> tuple[Array, Array]:
        return self._point_masses

    def exact_area(self, sign: int, start: float, width: float) -> float:
        return self._extremes.area(sign, np.array([[start]]), width).item()
