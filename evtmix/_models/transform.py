"""A base distribution seen through a transform that bends its upper tail: F(x) = H(t(x)).

With m the lower end of the base's support, or its median where it has none, t(x) = x up to u, and

    t(x) = u + (u − m)·[((x − m)/(u − m))^β − 1]/β

above. That is a GPD's quantile function in log((x − m)/(u − m)), and so as smooth through β = 0.
"""

import numpy as np

from evtmix._bulks.parametric import ParametricBulk
from evtmix._core.law import Law, SignedLaw, either
from evtmix._core.model import Model, Shape, threshold
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Real


def anchor(base: Law) -> Real:
    low = base.support()[0]
    return either(np.isfinite(low), lambda: low, lambda: base.ppf(0.5))


class TransformLaw(SignedLaw):
    def __init__(self, base: Law, u: Real, beta: Real) -> None:
        self.base, self.u, self.beta = base, u, beta
        self.span = u - anchor(base)

    def _forward(self, x: Real) -> tuple[Real, Real]:
        """t(x) and log t′(x)."""
        log_ratio = np.log1p(np.maximum(x - self.u, 0.0) / self.span)
        t = np.minimum(x, self.u) + gpd.excess(-log_ratio, self.span, self.beta)
        return np.minimum(t, 1e150), (self.beta - 1) * log_ratio

    def _backward(self, t: Real) -> Real:
        log_ratio = -gpd.logsf(np.maximum(t - self.u, 0.0), self.span, self.beta)
        return np.minimum(t, self.u) + self.span * np.expm1(log_ratio)

    def logpdf(self, x: Real) -> Real:
        t, log_slope = self._forward(x)
        return np.fmax(self.base.logpdf(t) + log_slope, -np.inf)

    def beyond(self, sign: int, x: Real) -> Real:
        return self.base.beyond(sign, self._forward(x)[0])

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self.base.logbeyond(sign, self._forward(x)[0])

    def quantile(self, sign: int, p: Real) -> Real:
        return self._backward(self.base.quantile(sign, p))

    def support(self) -> tuple[Real, Real]:
        low, high = self.base.support()
        return low, self._backward(high)

    def knots(self) -> Array:
        return np.array([self.u], dtype=float)


class Transform(Model):
    def __init__(self, base: ParametricBulk) -> None:
        self.base = base
        self.shapes = (*base.shapes, threshold("u"), Shape("beta", low=0.0, closed=True))

    @property
    def widest_support(self) -> tuple[float, float]:
        return self.base.widest_support[0], np.inf

    def law(self, *values: Real) -> Law:
        return TransformLaw(self.base.law(*values[:-2]), *values[-2:])

    def consistent(self, *values: Real) -> Real:
        own = values[:-2]
        return self.base.consistent(*own) & (values[-2] > anchor(self.base.law(*own)))
