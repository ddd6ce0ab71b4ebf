"""scipy's random variables, such as ``stats.Normal()``, under a frozen distribution's names."""

from typing import Any

import numpy as np

from evtmix._core.law import Law
from evtmix._numerics.arrays import Real


def is_variable(dist: Any) -> bool:
    return not isinstance(dist, type) and all(hasattr(dist, name) for name in ("ccdf", "iccdf"))


class Variable(Law):
    """All the members of `variable`, or the one at `index`.

    There is no public way to take one out, so all are evaluated and the others are dropped.
    """

    def __init__(self, variable: Any, index: tuple[Any, ...] = ()) -> None:
        self.variable, self.index = variable, index

    @property
    def is_discrete(self) -> bool:
        pmf = getattr(self.variable, "pmf", None)
        return pmf is not None and bool(np.any(pmf(self.variable.median()) > 0))

    def _own(self, values: Any) -> Real:
        return np.asarray(values)[(..., *self.index)][()]

    def _at(self, method: str, x: Real) -> Real:
        x = np.asarray(x, dtype=float)
        return self._own(getattr(self.variable, method)(x[(..., *[None] * len(self.index))]))

    def logpdf(self, x: Real) -> Real:
        return self._at("logpdf", x)

    def pdf(self, x: Real) -> Real:
        return self._at("pdf", x)

    def cdf(self, x: Real) -> Real:
        return self._at("cdf", x)

    def sf(self, x: Real) -> Real:
        return self._at("ccdf", x)

    def logsf(self, x: Real) -> Real:
        return self._at("logccdf", x)

    def ppf(self, p: Real) -> Real:
        return self._at("icdf", p)

    def isf(self, p: Real) -> Real:
        return self._at("iccdf", p)

    def support(self) -> tuple[Real, Real]:
        low, high = np.broadcast_arrays(*self.variable.support())
        return self._own(low), self._own(high)


class DiscreteVariable(Variable):
    """One on the whole numbers, between which scipy's own cdf need not be flat."""

    def cdf(self, x: Real) -> Real:
        return super().cdf(np.floor(x))

    def sf(self, x: Real) -> Real:
        return super().sf(np.floor(x))

    def pmf(self, x: Real) -> Real:
        return self._at("pmf", x)

    def median(self) -> Real:
        return self._own(self.variable.median())

    def mean(self) -> Real:
        return self._own(self.variable.mean())
