"""A law is one distribution, with its parameters bound, in plain NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.quantile_table import QuantileTable
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Real


class Tail(NamedTuple):
    """A GPD holding probability `mass` beyond `start`: above it for sign 1, below for −1."""

    sign: int
    start: Real
    mass: Real
    sigma: Real
    xi: Real

    def at(self, rows: int | Index) -> "Tail":
        """Those rows of tails whose fields are all arrays."""
        return Tail(self.sign, *(field[rows] for field in self[1:]))

    def excess(self, x: Real) -> Real:
        return x - self.start if self.sign > 0 else self.start - x

    def logpdf(self, x: Real) -> Real:
        return np.log(self.mass) + gpd.logpdf(self.excess(x), self.sigma, self.xi)

    def logbeyond(self, x: Real) -> Real:
        """The log probability of lying further out than `x`."""
        return np.log(self.mass) + gpd.logsf(self.excess(x), self.sigma, self.xi)

    def beyond(self, x: Real) -> Real:
        return self.mass * np.exp(gpd.logsf(self.excess(x), self.sigma, self.xi))

    def quantile(self, p: Real) -> Real:
        """The inverse of `beyond`."""
        return self.start + self.sign * gpd.excess(np.log(p / self.mass), self.sigma, self.xi)

    def end(self) -> Real:
        return self.start + self.sign * gpd.end(self.sigma, self.xi)

    def past(self, x: Real) -> "Tail":
        """The part beyond `x`, which is a GPD again. Past the end it has no mass."""
        skipped = np.maximum(self.excess(x), 0.0)
        sigma = self.sigma + self.xi * skipped
        mass = np.where(sigma > 0, self.mass * np.exp(gpd.logsf(skipped, self.sigma, self.xi)), 0.0)
        start = np.where(skipped > 0, x, self.start)
        return Tail(self.sign, start, mass, np.where(sigma > 0, sigma, self.sigma), self.xi)

    def area(self, width: Real) -> Real:
        """The integral of `beyond` from the start outwards over `width`."""
        empty = (self.mass == 0) | (width <= 0)
        return np.where(empty, 0.0, self.mass * gpd.sf_integral(width, self.sigma, self.xi))

    def placed(self, loc: float, scale: float) -> "Tail":
        """The tail of loc + scale·X."""
        return self._replace(start=loc + scale * self.start, sigma=scale * self.sigma)

    def moment(self, order: int, about: float) -> Real:
        """This tail's share of E[(X − about)^order]."""
        finite = self.mass * sum(
            math.comb(order, r)
            * (self.start - about) ** (order - r)
            * self.sign**r
            * gpd.moment(r, self.sigma, self.xi)
            for r in range(order + 1)
        )
        return np.where(order * self.xi >= 1, self.sign**order * math.inf, finite)[()]


class Law(ABC):
    """The functions of a distribution whose parameters are valid.

    Parameters may be arrays, which broadcast against the argument. Methods take any finite x,
    inside the support or not, and any p strictly between 0 and 1. `knots` and the
    `exact_` methods are only asked of a law with scalar parameters.
    """

    samples_directly = False  # whether `rvs` is much cheaper than `ppf`
    tabulates_quantiles = False  # whether a search for a hundred costs little more than for one
    continuous_mass: Real = 1.0  # what its density integrates to
    tolerance = 1e-13  # to which integrals over it are worth taking

    @abstractmethod
    def logpdf(self, x: Real) -> Real: ...

    @abstractmethod
    def cdf(self, x: Real) -> Real: ...

    @abstractmethod
    def sf(self, x: Real) -> Real: ...

    @abstractmethod
    def ppf(self, p: Real) -> Real: ...

    @abstractmethod
    def isf(self, p: Real) -> Real: ...

    def support(self) -> tuple[Real, Real]:
        return -np.inf, np.inf

    @property
    def retained_mass(self) -> Real:
        """What its parts' densities are divided by, where it cuts them off and renormalises."""
        return 1.0

    @cached_property
    def quantile_table(self) -> QuantileTable:
        return QuantileTable()

    def pdf(self, x: Real) -> Real:
        return np.exp(self.logpdf(x))

    def logcdf(self, x: Real) -> Real:
        return log_probability(self.cdf(x), self.sf(x))

    def logsf(self, x: Real) -> Real:
        return log_probability(self.sf(x), self.cdf(x))

    def beyond(self, sign: int, x: Real) -> Real:
        """The probability above `x` for sign 1, or below it for −1."""
        return self.sf(x) if sign > 0 else self.cdf(x)

    def quantile(self, sign: int, p: Real) -> Real:
        """The inverse of `beyond`."""
        return self.isf(p) if sign > 0 else self.ppf(p)

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self.logsf(x) if sign > 0 else self.logcdf(x)

    def sides(self, x: Real, wanted: Real) -> tuple[Real, Real]:
        """`cdf` and `sf`, which need be right only where `wanted`."""
        return self.cdf(x), self.sf(x)

    def log_sides(self, x: Real) -> tuple[Real, Real]:
        """`logcdf` and `logsf`, for a law that can share the work between them."""
        return self.logcdf(x), self.logsf(x)

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        """Draws of the given shape. `rng` is a Generator or a RandomState."""
        return self.ppf(np.maximum(rng.random(size), 1e-300))

    def knots(self) -> Array:
        """Points where the density jumps, bends sharply or has a narrow feature."""
        return np.empty(0)

    def tails(self) -> tuple[Tail | None, Tail | None]:
        """The lower and upper stretches over which the law is exactly a GPD, if any."""
        return None, None

    def atom(self) -> "tuple[float, float, Law] | None":
        """Where the law has a point mass: its place, its probability, and the law of the rest."""
        return None

    def point_masses(self) -> tuple[Array, Array]:
        """The ascending places of all its atoms, and their probabilities.

        A law with more than `atom` can describe supplies all four `exact_` methods.
        """
        if (atom := self.atom()) is None:
            return np.empty(0), np.empty(0)
        return np.array([atom[0]], dtype=float), np.array([atom[1]], dtype=float)

    def exact_moment(self, order: int, about: float) -> float | None:
        """E[(X − about)^order] where the law has a better way to it than quadrature."""
        return None

    def exact_area(self, sign: int, start: float, width: float) -> float | None:
        """The same for the integral of `beyond` from `start` outwards over `width`."""
        return None

    def exact_expectation(
        self, f: Callable[[Array], Array], low: float, high: float, points: Real = ()
    ) -> float | None:
        """The same for ∫ f dF from `low` to `high`, where `f` jumps or bends at `points`."""
        return None

    def exact_entropy(self) -> float | None:
        """The same for the entropy."""
        return None


class SignedLaw(Law):
    """A law that treats its two directions alike, and so defines each pair of functions once."""

    @abstractmethod
    def beyond(self, sign: int, x: Real) -> Real: ...

    @abstractmethod
    def quantile(self, sign: int, p: Real) -> Real: ...

    def cdf(self, x: Real) -> Real:
        return self.beyond(-1, x)

    def sf(self, x: Real) -> Real:
        return self.beyond(1, x)

    def ppf(self, p: Real) -> Real:
        return self.quantile(-1, p)

    def isf(self, p: Real) -> Real:
        return self.quantile(1, p)

    def logbeyond(self, sign: int, x: Real) -> Real:
        return log_probability(self.beyond(sign, x), self.beyond(-sign, x))

    def logcdf(self, x: Real) -> Real:
        return self.logbeyond(-1, x)

    def logsf(self, x: Real) -> Real:
        return self.logbeyond(1, x)


def log_probability(p: Real, complement: Real) -> Real:
    """log p, taken from whichever of p and 1 − p is known more precisely."""
    return np.where(p < 0.5, np.log(p), np.log1p(-complement))


def piecewise(
    x: Real,
    pieces: Sequence[tuple[Real, Callable[[Real], Real]]],
    otherwise: Callable[[Real], Real],
    *,
    scalar: bool,
) -> Real:
    """Each function where its mask holds, and `otherwise` elsewhere. Masks are disjoint.

    With `scalar` parameters each function sees only its own points, and is not called when it
    has none. With array parameters each must see every point, to stay aligned with them.
    """
    if not scalar:
        result = otherwise(x)
        for mask, function in pieces:
            result = np.where(mask, function(x), result)
        return result
    x = np.asarray(x)
    flat = x.ravel()
    result = np.empty(flat.shape)
    rest = np.ones(flat.shape, dtype=bool)
    for mask, _ in pieces:
        rest &= ~np.ravel(mask)
    for mask, function in (*pieces, (rest, otherwise)):
        where = np.flatnonzero(mask)
        if where.size:
            result[where] = function(flat[where])
    return result.reshape(x.shape)


def either(
    condition: Real, where_true: Callable[[], Real], where_false: Callable[[], Real]
) -> Real:
    """``np.where`` that computes only the branches that it needs."""
    if isinstance(condition, np.bool_):
        return where_true() if condition else where_false()
    if np.all(condition):
        return where_true()
    if not np.any(condition):
        return where_false()
    return np.where(condition, where_true(), where_false())


def clip(x: Real, low: Real, high: Real) -> Real:
    """``np.clip``, whose checks cost more than a whole cdf where all three are numbers."""
    if isinstance(x, float) and isinstance(low, float) and isinstance(high, float):
        return np.float64(low if x < low else high if x > high else x)
    return np.clip(x, low, high)


# A range with under this share of the probability beyond it has its mass to no better than 1e-11
# as a difference, which is about the error of taking the density as constant.
_NARROW = 1e-5
# Log densities that differ by more across such a range have a jump between them.
_SMOOTH = 1e-3


def log_mass_between(law: Law, low: Real, high: Real) -> Real:
    """log P(low < X ≤ high) for finite ends, from whichever end of the law loses fewer digits.

    Over a range so narrow that both lose many, it is the density times the width.
    """
    return _log_mass(law, low, high, law.log_sides(low), law.log_sides(high))


def log_masses_among(law: Law, edges: Array, first: Index, last: Index) -> Real:
    """`log_mass_between` for the ranges from edges[first] to edges[last], which may share ends."""
    sides = law.log_sides(edges)
    at_low, at_high = ([side.take(end, axis=-1) for side in sides] for end in (first, last))
    return _log_mass(law, edges[first], edges[last], at_low, at_high)


def _log_mass(
    law: Law, low: Real, high: Real, at_low: Sequence[Real], at_high: Sequence[Real]
) -> Real:
    lower_half = at_low[0] < -math.log(2)
    larger: Real = np.where(lower_half, at_high[0], at_low[1])
    smaller = np.where(lower_half, at_low[0], at_high[1])
    found = larger + np.log(-np.expm1(np.fmin(smaller - larger, 0.0)))
    if not np.any(narrow := larger - smaller < _NARROW):
        return found
    left, right = law.logpdf(low), law.logpdf(high)
    smooth = narrow & (np.abs(left - right) < _SMOOTH)
    return np.where(smooth, (left + right) / 2 + np.log(high - low), found)


def are_scalar(*params: Real) -> bool:
    return all(isinstance(param, float) or np.ndim(param) == 0 for param in params)


class LawPerValue(SignedLaw):
    """Array parameters for a law that can only be built from scalars, such as a tabulated one.

    One law is built for each distinct set of parameters, and serves all the points that share it.
    """

    def __init__(self, build: Callable[..., Law], params: Sequence[Real]) -> None:
        stacked = np.stack(np.broadcast_arrays(*params), axis=-1)
        self._build = build
        self._sets, which = np.unique(stacked.reshape(-1, len(params)), axis=0, return_inverse=True)
        self._which = which.reshape(stacked.shape[:-1])

    def _apply(self, function: Callable[[Law, Array], Real], x: Real) -> Array:
        x, which = np.broadcast_arrays(x, self._which)
        flat, result = x.ravel(), np.empty(x.size)
        order = np.argsort(which, axis=None, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
        for params, group in zip(self._sets, groups, strict=False):
            result[group] = function(self._build(*params), flat[group])
        return result.reshape(x.shape)

    def logpdf(self, x: Real) -> Real:
        return self._apply(lambda law, x: law.logpdf(x), x)

    def pdf(self, x: Real) -> Real:
        return self._apply(lambda law, x: law.pdf(x), x)

    def beyond(self, sign: int, x: Real) -> Real:
        return self._apply(lambda law, x: law.beyond(sign, x), x)

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self._apply(lambda law, x: law.logbeyond(sign, x), x)

    def quantile(self, sign: int, p: Real) -> Real:
        return self._apply(lambda law, p: law.quantile(sign, p), p)

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        return self._apply(lambda law, slots: law.rvs(slots.shape, rng), np.empty(size))

    def support(self) -> tuple[Real, Real]:
        ends = np.array([self._build(*params).support() for params in self._sets])
        return ends[self._which, 0], ends[self._which, 1]


def law_per_value(build: Callable[..., Law], *params: Real) -> Law:
    """``build(*params)``, extended to array parameters."""
    return build(*params) if are_scalar(*params) else LawPerValue(build, params)
