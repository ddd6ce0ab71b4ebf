"""The "renorm" and "simple" corrections, which change the plain estimate in a strip beside 0.

With p = x/λ and μₗ(p) = ∫ tˡ k(t) dt up to p, both are the plain sum times a factor:

    renorm   1/μ₀
    simple   (μ₂ − μ₁·z̄)/(μ₀μ₂ − μ₁²),   z̄ being the kernel-weighted mean of (x − cⱼ)/λ.

Jones and Foster's (1996) rule "jf96" keeps the second positive, as renorm·exp(simple/renorm − 1).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from evtmix._bulks.kernel.base import Estimator, Omissions
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.kernel.plain import Plain
from evtmix._numerics.arrays import Array, Real, blocks
from evtmix._numerics.kernels import Compact
from evtmix._numerics.quadrature import gauss_legendre
from evtmix._numerics.table import Table

# The most kernel values that the leave-one-out masses may take with a panel at every bend.
_AFFORDABLE = 2_000_000


class Strip(Estimator):
    def __init__(self, centres: Centres, bandwidth: float) -> None:
        super().__init__(centres, bandwidth)
        self.plain = Plain(centres, bandwidth)
        self.edge = min(self.kernel.reach, 8.5) * self.bandwidth

    def _factor(self, x: Array) -> Callable[[Array], Array]:
        """The factor at points of the strip, as a function of z̄."""
        p = x / self.bandwidth
        mu0 = 1 - self.kernel.outer_moment(0, p)
        if self.centres.bcmethod == "renorm":
            return lambda moment_ratio: 1 / mu0 + 0 * moment_ratio
        mu1 = -self.kernel.outer_moment(1, p)
        mu2 = self.kernel.moment(2) - self.kernel.outer_moment(2, p)
        level, tilt = np.array([mu2, -mu1]) / (mu0 * mu2 - mu1**2)

        def factor(moment_ratio: Array) -> Array:
            # No centre is negative, so z̄ ≤ p but for rounding.
            simple = level + tilt * np.minimum(moment_ratio, p)
            if self.centres.nn == "jf96":
                return np.exp(simple * mu0 - 1) / mu0
            return np.maximum(simple, 0.0) if self.centres.nn == "zero" else simple

        return factor

    def _parts(self, x: Array) -> tuple[Array, Array]:
        """The plain log sum and its factor."""
        logs, moment_ratio = self.plain.sums.log_density_and_ratio(x)
        factor = np.ones(x.size)
        strip = x < self.edge
        factor[strip] = self._factor(x[strip])(moment_ratio[strip])
        return logs - math.log(self.bandwidth), factor

    def log_sum(self, x: Array) -> Array:
        logs, factor = self._parts(x)
        return logs + np.log(factor)

    def _curve(self, x: Array) -> Array:
        logs, factor = self._parts(x)
        return np.exp(logs) * factor

    def pdf(self, x: Real) -> Real:
        # Not through logs, since the curve goes negative with nn="none".
        curve = self._curve(np.maximum(np.ravel(x), 0.0)).reshape(np.shape(x))
        return np.where(x < 0, 0.0, curve / self.divisor)

    def _panels(self, count: int, bends: bool = True) -> Array:
        near = self.points[: self.points.searchsorted(2 * self.edge) if bends else 0]
        marks = np.abs(np.append(near, 0.0)[:, None] + self.bandwidth * self.kernel.bends)
        return np.union1d(np.linspace(0, self.edge, count + 1), marks[marks < self.edge])

    @cached_property
    def _table(self) -> Table:
        return Table(self._curve, self._panels(8))

    @cached_property
    def _past_strip(self) -> float:
        return float(np.exp(self.plain.log_integral(1, np.array([self.edge]))[0]))

    @cached_property
    def mass(self) -> float:  # type: ignore[override]
        return self._table.total + self._past_strip

    def _integral(self, sign: int, x: Array) -> Array:
        total = self._table.beyond(sign, x) + (self._past_strip if sign > 0 else 0.0)
        if (past := x > self.edge).any():
            plain = np.exp(self.plain.log_integral(sign, np.append(x[past], self.edge)))
            total[past] = plain[:-1] + (0.0 if sign > 0 else self._table.total - plain[-1])
        return total

    def log_integral(self, sign: int, x: Array) -> Array:
        logs = np.log(self._integral(sign, x))
        if (tiny := (logs < -600) & (x > self.edge)).any():
            logs[tiny] = self.plain.log_integral(sign, x[tiny])
        return logs

    def beyond(self, sign: int, x: Real) -> Real:
        if self.centres.nn != "none":
            return super().beyond(sign, x)
        below = self._integral(-1, np.ravel(x)).reshape(np.shape(x)) / self.divisor
        return below if sign < 0 else 1 - below

    def log_sum_without(self, omit: Omissions) -> Array:
        x = self.points[omit.centre]
        others, moment_ratio = self.plain.sums.log_density_and_ratio(x, omit.centre)
        logs = self.with_kept_copies(others.copy(), self.kernel.logpdf(0.0), omit)
        strip = x < self.edge
        logs[strip] += np.log(self._factor(x[strip])((moment_ratio * np.exp(others - logs))[strip]))
        return logs - math.log(self.bandwidth)

    def mass_without(self, omit: Omissions) -> Array:
        """The mass less each case's share, which under a nonlinear `nn` is not its curve's."""
        x = self.points[omit.centre]
        lost = omit.copies * self.kernel.cdf((x - self.edge) / self.bandwidth)
        near = np.flatnonzero(x < 2 * self.edge)
        edges, order = self._panels(96 if self.centres.nn == "zero" else 9), 10
        if isinstance(self.kernel, Compact):
            edges, order = self._panels(32), 4
            if near.size * edges.size * order > _AFFORDABLE:
                edges, order = self._panels(128, bends=False), 2
        unit_nodes, unit_weights = gauss_legendre(order)
        width = np.diff(edges)[:, None]
        nodes, weights = (
            (edges[:-1, None] + width * unit_nodes).ravel(),
            (width * unit_weights).ravel(),
        )
        logs, moment_ratio = self.plain.sums.log_density_and_ratio(nodes)
        level, factor = np.exp(logs), self._factor(nodes)
        whole = level * factor(moment_ratio)
        for part in blocks(near.size, nodes.size):
            rows = near[part]
            z = (nodes - x[rows, None]) / self.bandwidth
            own = omit.copies[rows, None] * self.kernel.pdf(z)
            rest = np.maximum(level - own, 1e-300)
            change = whole - rest * factor(
                np.maximum((level * moment_ratio - own * z) / rest, -1e6)
            )
            lost[rows] += np.einsum("ij,j->i", change, weights) / self.bandwidth
        return self.mass - lost

    def support(self) -> tuple[Real, Real]:
        low, high = self.plain.support()
        return max(low, 0.0), high

    def knots(self) -> Array:
        return np.append(self.plain.knots(), self._table.edges)
