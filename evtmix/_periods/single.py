"""`Distributions` of count 1 as a `Law`, from which a frozen distribution or a total is made."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special, stats

from evtmix._bulks.parametric import ScipyLaw
from evtmix._core import expectation
from evtmix._core.law import Law, SignedLaw
from evtmix._numerics.arrays import Array, Real
from evtmix._risk.distributions import Distributions, OneLaw

# A central difference over this relative step has truncation and rounding errors near 1e-10.
_STEP = 1e-5
# Atoms are sought at this many even probabilities. A slighter one is taken as a steep rise.
_PROBES = 1000
_LOGISTIC = ScipyLaw(stats.logistic, (), 0.0, 1.0)


class QuantileLaw(SignedLaw):
    """A law that is integrated through its quantile function, which takes in its atoms too."""

    def _at_logits(self, t: Array) -> Array:
        x = np.empty(t.shape)
        for sign, rows in ((-1, t < 0), (1, t >= 0)):
            if rows.any():
                x[rows] = self.quantile(sign, special.expit(-sign * t[rows]))
        return x

    def _logits(self, x: Array) -> Array:
        return np.log(self.cdf(x)) - np.log(self.sf(x))

    def exact_expectation(
        self, f: Callable[[Array], Array], low: float, high: float, points: Real = ()
    ) -> float:
        places, masses = self.point_masses()
        # An atom at an infinite end counts only where it changes a probability.
        remote = np.isinf(places) & (masses > np.finfo(float).eps)
        remote &= (places >= low) & (places <= high)
        ends = np.array([np.nextafter(low - 8 * abs(np.spacing(low)), -math.inf), high])
        finite = np.isfinite([low, high])
        first, last = np.where(finite, self._logits(np.where(finite, ends, 0.0)), [low, high])
        for place, mass in zip(places[np.isinf(places)], masses[np.isinf(places)], strict=True):
            edge = special.logit(mass)
            first, last = (max(first, edge), last) if place < 0 else (first, min(last, -edge))
        marks = places[np.isfinite(places)]
        marks = np.concatenate([marks, marks - 8 * np.abs(np.spacing(marks)), self.knots(), points])

        def integrand(t: Array) -> Array:
            x = self._at_logits(np.asarray(t))
            return np.where(np.isin(x, places[np.isinf(places)]), 0.0, f(x))

        total = expectation.integrate(_LOGISTIC, integrand, first, last, self._logits(marks))
        return total + float(np.sum(masses[remote] * f(places[remote])))

    def exact_moment(self, order: int, about: float) -> float:
        return self.exact_expectation(lambda x: (x - about) ** order, -math.inf, math.inf)

    def exact_entropy(self) -> float:
        places, masses = self.point_masses()

        def surprise(x: Array) -> Array:
            logs = self.logpdf(x)
            return np.where(np.isin(x, places) | np.isinf(logs), 0.0, -logs)

        rest = self.exact_expectation(surprise, -math.inf, math.inf)
        return rest + float(special.entr(masses).sum())


class _OnlyMember(QuantileLaw):
    """Outside its GPD tails, its density is the slope of its quantile function."""

    def __init__(self, laws: Distributions) -> None:
        self._laws = laws

    def beyond(self, sign: int, x: Real) -> Real:
        return self._laws.beyond(sign, np.reshape(x, (1, -1))).reshape(np.shape(x))

    def quantile(self, sign: int, p: Real) -> Real:
        return self._laws.quantile(sign, np.reshape(p, (1, -1))).reshape(np.shape(p))

    def logpdf(self, x: Real) -> Real:
        row = np.reshape(x, (1, -1))
        result, rest = np.full(row.shape, -math.inf), np.ones(row.shape, dtype=bool)
        for tail in self._laws.tails.values():
            inside = tail.excess(row) > 0
            result, rest = np.where(inside, tail.logpdf(row), result), rest & ~inside
        rest &= (row >= self._support[0]) & (row <= self._support[1])
        above = self.sf(row)
        for sign, wanted in ((1, rest & (above <= 0.5)), (-1, rest & (above > 0.5))):
            if wanted.any():
                p = self.beyond(sign, row[wanted])
                inner, outer = self.quantile(sign, p * np.array([[1 + _STEP], [1 - _STEP]]))
                slope = sign * (outer - inner) / (2 * _STEP * p)
                result[wanted] = np.where(slope > 0, -np.log(slope), -math.inf)
        return result.reshape(np.shape(x))

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = (float(self.quantile(sign, np.float64(0))) for sign in (-1, 1))
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high

    def support(self) -> tuple[Real, Real]:
        return self._support

    def knots(self) -> Array:
        return np.ravel([np.ravel(tail.start) for tail in self._laws.tails.values()])

    @cached_property
    def _point_masses(self) -> tuple[Array, Array]:
        x = self.ppf((np.arange(_PROBES) + 0.5) / _PROBES)
        places = np.unique(x[1:][x[1:] == x[:-1]])
        masses = self.sf(places - 8 * np.abs(np.spacing(places))) - self.sf(places)
        return places[masses > 1 / _PROBES], masses[masses > 1 / _PROBES]

    def point_masses(self) -> tuple[Array, Array]:
        return self._point_masses

    def exact_area(self, sign: int, start: float, width: float) -> float:
        return self._laws.area(sign, np.array([[start]]), width).item()


def only_law(laws: Distributions) -> Law:
    """The one distribution in `laws`."""
    if laws.count != 1:
        raise ValueError(f"Expected one distribution, not {laws.count:,}. Ask about one at a time.")
    return laws.law if isinstance(laws, OneLaw) else _OnlyMember(laws)
