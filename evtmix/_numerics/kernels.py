"""The ten kernels. Each is even, with unit mass; all but the gaussian live on |z| ≤ 1."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from evtmix._numerics.arrays import Array, Real

# What can be summed over centres: the kernel's cdf K(z), its density k(z), and z·k(z).
Curve: TypeAlias = Literal["cdf", "pdf", "moment"]

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Kernel(ABC):
    # Beyond this the kernel is 0, or too small to count beside any centre that is near.
    reach: float

    @abstractmethod
    def logpdf(self, z: Real) -> Real: ...

    @abstractmethod
    def outer_moment(self, order: int, a: Real) -> Real:
        """∫ tᵒʳᵈᵉʳ k(t) dt from a ≥ 0 outwards, for an order up to 2."""

    @abstractmethod
    def moment(self, order: int) -> float: ...

    @abstractmethod
    def rvs(self, size: int, rng: Any) -> Array: ...

    def pdf(self, z: Real) -> Real:
        return np.exp(self.logpdf(z))

    def cdf(self, z: Real) -> Real:
        outer = self.outer_moment(0, np.abs(z))
        return np.where(z < 0, outer, 1 - outer)

    def logcdf(self, z: Real) -> Real:
        return np.log(self.cdf(z))

    @functools.cached_property
    def sd(self) -> float:
        return math.sqrt(self.moment(2))

    @property
    def bends(self) -> Array:
        """The z at which the kernel is not smooth."""
        return np.empty(0)


class Gaussian(Kernel):
    reach = 10.0

    def logpdf(self, z: Real) -> Real:
        return -0.5 * z * z - LOG_ROOT_2PI

    def logcdf(self, z: Real) -> Real:
        return special.log_ndtr(z)

    def outer_moment(self, order: int, a: Real) -> Real:
        if order == 1:
            return self.pdf(a)
        return special.ndtr(-a) + (a * self.pdf(a) if order == 2 else 0.0)

    def moment(self, order: int) -> float:
        return 0.0 if order % 2 else float(math.prod(range(1, order, 2)))

    def rvs(self, size: int, rng: Any) -> Array:
        return rng.standard_normal(size)


# The distance from the kernel's edge, e = 1 − |z|. Polynomials in it do not cancel there.
_E = Polynomial([0.0, 1.0])
_A = 1 - _E


class Compact(Kernel):
    """A kernel given by polynomials in e, each from its key up to the next key, or to 1."""

    reach = 1.0

    def __init__(self, pieces: dict[float, Polynomial]) -> None:
        self._spans = list(zip(pieces, [*list(pieces)[1:], 1.0], strict=True))
        self._density = list(pieces.values())

    @functools.cache  # noqa: B019 - there are just nine instances, which live for good
    def _integrals(self, order: int) -> list[Polynomial]:
        integrals, reached = [], 0.0
        for (low, high), piece in zip(self._spans, self._density, strict=True):
            integrals.append((piece * _A**order).integ(k=reached, lbnd=low))
            reached = integrals[-1](high)
        return integrals

    def _evaluate(self, pieces: list[Polynomial], a: Real) -> Real:
        e = 1 - np.minimum(a, 2.0)
        result: Real = 0.0
        for (low, _), piece in zip(self._spans, pieces, strict=True):
            result = np.where(e >= low, np.polynomial.polynomial.polyval(e, piece.coef), result)
        return result

    def pdf(self, z: Real) -> Real:
        return self._evaluate(self._density, np.abs(z))

    def logpdf(self, z: Real) -> Real:
        return np.log(self.pdf(z))

    def outer_moment(self, order: int, a: Real) -> Real:
        return self._evaluate(self._integrals(order), a)

    def moment(self, order: int) -> float:
        return 0.0 if order % 2 else 2 * float(self._integrals(order)[-1](1.0))

    def rvs(self, size: int, rng: Any) -> Array:
        draws, waiting = np.empty(size), np.arange(size)
        while waiting.size:
            draws[waiting] = z = rng.uniform(-1, 1, waiting.size)
            waiting = waiting[rng.random(waiting.size) * self.pdf(0.0) > self.pdf(z)]
        return draws

    @property
    def bends(self) -> Array:
        a = 1 - np.unique(self._spans)
        return np.union1d(-a, a)

    @functools.cache  # noqa: B019
    def pieces(self, curve: Curve) -> list[tuple[float, Array]]:
        """For each span between `bends`, its middle m and the curve's coefficients in z − m."""
        pieces: list[tuple[float, Real]] = []
        for sign in (-1, 1):
            sources = self._integrals(0) if curve == "cdf" else self._density
            for (low, high), source in zip(self._spans, sources, strict=True):
                middle = sign * (1 - (low + high) / 2)
                z = Polynomial([middle, 1.0])
                piece = source(1 - sign * z)
                if curve == "moment":
                    piece = piece * z
                elif curve == "cdf" and sign > 0:
                    piece = 1 - piece
                pieces.append((middle, piece.coef))
        return sorted(pieces, key=lambda piece: piece[0])


def _series(rate: float, first: int, last: int) -> Polynomial:
    """sin(rate·e) for first = 1, or 1 − cos(rate·e) for 2: exact to rounding for e ≤ 1."""
    coefficients = np.zeros(last + 1)
    for j, power in enumerate(range(first, last + 1, 2)):
        coefficients[power] = (-1) ** j * rate**power / math.factorial(power)
    return Polynomial(coefficients)


KERNELS: dict[str, Kernel] = {
    "gaussian": Gaussian(),
    "uniform": Compact({0: Polynomial([1 / 2])}),
    "triangular": Compact({0: 1 - _A}),
    "epanechnikov": Compact({0: 3 / 4 * (1 - _A**2)}),
    "biweight": Compact({0: 15 / 16 * (1 - _A**2) ** 2}),
    "triweight": Compact({0: 35 / 32 * (1 - _A**2) ** 3}),
    "tricube": Compact({0: 70 / 81 * (1 - _A**3) ** 3}),
    "parzen": Compact({0: 8 / 3 * (1 - _A) ** 3, 0.5: 4 / 3 - 8 * _A**2 * (1 - _A)}),
    "cosine": Compact({0: _series(math.pi, 2, 26) / 2}),
    "optcosine": Compact({0: math.pi / 4 * _series(math.pi / 2, 1, 21)}),
}
ALIASES = {"normal": "gaussian", "rectangular": "uniform"}
