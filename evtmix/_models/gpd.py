"""The GPD as a distribution of its own."""

import numpy as np

from evtmix._core.law import Law, SignedLaw, Tail, log_probability
from evtmix._core.model import Model
from evtmix._models.sides import UPPER, Side
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Real


class GPDLaw(SignedLaw):
    """A GPD that is the whole law: above `start` for sign 1, or below it for −1."""

    def __init__(self, start: Real, sigma: Real, xi: Real, sign: int = 1) -> None:
        self.tail = Tail(sign, start, 1.0, sigma, xi)

    def logpdf(self, x: Real) -> Real:
        return np.where(self.tail.excess(x) >= 0, self.tail.logpdf(x), -np.inf)

    def _logouter(self, x: Real) -> Real:
        return gpd.logsf(np.maximum(self.tail.excess(x), 0.0), self.tail.sigma, self.tail.xi)

    def beyond(self, sign: int, x: Real) -> Real:
        outer = self._logouter(x)
        return np.exp(outer) if sign == self.tail.sign else 0.0 - np.expm1(outer)

    def quantile(self, sign: int, p: Real) -> Real:
        outward, start, _, sigma, xi = self.tail
        return start + outward * gpd.excess(
            np.log(p) if sign == outward else np.log1p(-p), sigma, xi
        )

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self._logouter(x) if sign == self.tail.sign else super().logbeyond(sign, x)

    def log_sides(self, x: Real) -> tuple[Real, Real]:
        outer = self._logouter(x)
        inner = log_probability(0.0 - np.expm1(outer), np.exp(outer))
        return (inner, outer) if self.tail.sign > 0 else (outer, inner)

    def support(self) -> tuple[Real, Real]:
        ends = self.tail.start, self.tail.end()
        return ends if self.tail.sign > 0 else ends[::-1]

    def tails(self) -> tuple[Tail | None, Tail | None]:
        return (None, self.tail) if self.tail.sign > 0 else (self.tail, None)


class GPD(Model):
    def __init__(self, side: Side = UPPER) -> None:
        self.side, self.shapes = side, side.shapes()

    def law(self, *values: Real) -> Law:
        start, sigma, xi = values
        return GPDLaw(start, sigma, xi, self.side.sign)
