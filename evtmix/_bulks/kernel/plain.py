"""The plain estimate, and the corrections that are a plain one cut, folded or on another axis."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from evtmix._bulks.kernel.base import Estimator, Omissions, lattice
from evtmix._bulks.kernel.centres import Centres
from evtmix._numerics.arrays import Array, Real
from evtmix._numerics.kernel_sums import KernelSums
from evtmix._numerics.kernels import KERNELS, Compact
from evtmix._numerics.quadrature import panel_integrals


class OnAxis(Estimator):
    """h(x) = avg k((t(x) − tⱼ)/λ)·t′(x)/λ, where the axis t is x itself unless overridden."""

    samples_directly = True

    def __init__(self, centres: Centres, bandwidth: float) -> None:
        super().__init__(centres, bandwidth)
        self.width = self.bandwidth

    def to_axis(self, x: Real) -> Real:
        return x

    def from_axis(self, t: Real) -> Real:
        return t

    def log_slope(self, x: Real) -> Real:
        return 0.0

    @cached_property
    def sums(self) -> KernelSums:
        return KernelSums(self.kernel, self.to_axis(self.points), self.counts, self.width)

    @cached_property
    def mass(self) -> float:  # type: ignore[override]
        return self.count

    def support(self) -> tuple[Real, Real]:
        reach = self.width if isinstance(self.kernel, Compact) else np.inf
        first, last = self.to_axis(self.points[[0, -1]])
        return self.from_axis(first - reach), self.from_axis(last + reach)

    def log_sum(self, x: Array) -> Array:
        return self.sums.log_density(self.to_axis(x)) + (self.log_slope(x) - math.log(self.width))

    def log_sum_added(self, x: Array, logs: Array) -> Array:
        factor = self.log_slope(x) - math.log(self.width)
        own = self.sums.log_density(self.to_axis(x), beside=logs - factor) + factor
        return np.logaddexp(logs, np.fmax(own, -np.inf))

    def log_integral(self, sign: int, x: Array) -> Array:
        return self.sums.log_beyond(sign, self.to_axis(x))

    def log_sum_without(self, omit: Omissions) -> Array:
        x = self.points[omit.centre]
        logs = self._log_axis_sum_without(self.to_axis(x), omit)
        return logs + (self.log_slope(x) - math.log(self.width))

    def _log_axis_sum_without(
        self, t: Array, omit: Omissions, beside: Array | None = None
    ) -> Array:
        own = self.kernel.logpdf((t - self.sums.centres[omit.centre]) / self.width)
        own += np.log(self.sums.weights[omit.centre] / self.counts[omit.centre])
        return self.with_kept_copies(self.sums.log_density(t, omit.centre, beside), own, omit)

    @cached_property
    def _running_weight(self) -> Array:
        return np.cumsum(self.sums.weights)

    def axis_rvs(self, size: int, rng: Any) -> Array:
        running = self._running_weight
        chosen = running.searchsorted(rng.random(size) * running[-1])
        return self.sums.centres[chosen] + self.width * self.kernel.rvs(size, rng)

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        return self.from_axis(self.axis_rvs(math.prod(size), rng)).reshape(size)

    def knots(self) -> Array:
        axis = self.sums.centres
        if isinstance(self.kernel, Compact) and axis.size <= 20_000:
            return self.from_axis((axis[:, None] + self.width * self.kernel.bends).ravel())
        return self.from_axis(lattice(axis, 3 * self.width * self.kernel.sd, 3))


class Plain(OnAxis):
    @property
    def smooth_width(self) -> float | None:
        return None if isinstance(self.kernel, Compact) else self.bandwidth

    def exact_moment(self, order: int, about: float) -> float:
        return sum(
            math.comb(order, r)
            * self.kernel.moment(r)
            * self.bandwidth**r
            * float(np.average((self.points - about) ** (order - r), weights=self.counts))
            for r in range(0, order + 1, 2)
        )


class FromZero(OnAxis):
    """An estimate on an axis, of which only the part at x ≥ 0 counts."""

    def support(self) -> tuple[Real, Real]:
        low, high = super().support()
        return max(low, 0.0), high

    def _log_spill(self, x: Array) -> Array:
        """The log of what the plain integral up to `x` holds that this estimate's does not."""
        return self.sums.log_beyond(-1, self.to_axis(np.zeros(1)))

    def log_integral(self, sign: int, x: Array) -> Array:
        plain = super().log_integral(sign, x)
        if sign > 0:
            return plain
        kept = -np.expm1(np.nan_to_num(self._log_spill(x) - plain, nan=-np.inf))
        logs = plain + np.log(kept)
        if (close := kept < 1e-5).any():  # so near 0 that the difference cancels

            def curve(t: Array) -> Array:
                return np.exp(self.log_sum(t.ravel())).reshape(t.shape)

            logs[close] = np.log(panel_integrals(curve, 0.0, x[close], order=4))
        return logs

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        draws = super().rvs(size, rng)
        while (outside := draws < 0).any():
            draws[outside] = super().rvs((int(outside.sum()),), rng)
        return draws


class CutNorm(FromZero):
    """Each kernel is cut at 0 and scaled back to unit mass."""

    @cached_property
    def sums(self) -> KernelSums:
        weights = self.counts / self.kernel.cdf(self.points / self.width)
        return KernelSums(self.kernel, self.points, weights, self.width)


class Reflect(FromZero):
    """What falls below 0 is folded back."""

    def log_sum(self, x: Array) -> Array:
        return super().log_sum_added(-x, super().log_sum(x))

    def log_sum_added(self, x: Array, logs: Array) -> Array:
        return super().log_sum_added(-x, super().log_sum_added(x, logs))

    def _log_spill(self, x: Array) -> Array:
        return self.sums.log_beyond(-1, -x)

    def log_integral(self, sign: int, x: Array) -> Array:
        logs = super().log_integral(sign, x)
        return np.logaddexp(logs, self._log_spill(x)) if sign > 0 else logs

    def log_sum_without(self, omit: Omissions) -> Array:
        logs = super().log_sum_without(omit)
        x = self.points[omit.centre]
        near = x < 4 * self.kernel.reach * self.width
        cases = Omissions(omit.centre[near], omit.copies[near])
        folded = self._log_axis_sum_without(-x[near], cases, logs[near] + math.log(self.width))
        logs[near] = np.logaddexp(logs[near], folded - math.log(self.width))
        return logs

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        return np.abs(self.axis_rvs(math.prod(size), rng)).reshape(size)

    def knots(self) -> Array:
        return np.abs(super().knots())


class LogTrans(FromZero):
    """A plain estimate of log(x + offset)."""

    unitless = True

    def to_axis(self, x: Real) -> Real:
        return np.log(x + self.centres.offset)

    def from_axis(self, t: Real) -> Real:
        return np.exp(t) - self.centres.offset

    def log_slope(self, x: Real) -> Real:
        return -self.to_axis(x)

    @cached_property
    def _masses(self) -> Array:
        return self.kernel.cdf((self.sums.centres - self.to_axis(0.0)) / self.width)

    @cached_property
    def mass(self) -> float:  # type: ignore[override]
        return float(np.sum(self.counts * self._masses))

    def mass_without(self, omit: Omissions) -> Array:
        return self.mass - omit.copies * self._masses[omit.centre]

    @classmethod
    def bandwidth_for(cls, centres: Centres, sd: Real, x: Real) -> Real:
        return super().bandwidth_for(centres, sd / (x + centres.offset), x)


class Copula(OnAxis):
    """With ρ = 1 − λ², gaussian kernels at ρ·Φ⁻¹(c/xmax) with variance 1 − ρ², on Φ⁻¹(x/xmax)."""

    unitless = True

    def __init__(self, centres: Centres, bandwidth: float) -> None:
        super().__init__(centres, bandwidth)
        self.kernel, self.top = KERNELS["gaussian"], float(centres.xmax or 1.0)
        self.width = self.bandwidth * math.sqrt(2 - self.bandwidth**2)

    def to_axis(self, x: Real) -> Real:
        nearer = special.ndtri(np.maximum(np.minimum(x, self.top - x) / self.top, 5e-324))
        return np.where(x < self.top / 2, nearer, -nearer)

    def from_axis(self, t: Real) -> Real:
        return self.top * special.ndtr(t)

    def log_slope(self, x: Real) -> Real:
        inside = (x > 0) & (x < self.top)
        return np.where(inside, -self.kernel.logpdf(self.to_axis(x)) - math.log(self.top), -np.inf)

    @cached_property
    def sums(self) -> KernelSums:
        axis = (1 - self.bandwidth**2) * self.to_axis(self.points)
        return KernelSums(self.kernel, axis, self.counts, self.width)

    @classmethod
    def bandwidth_for(cls, centres: Centres, sd: Real, x: Real) -> Real:
        top = centres.xmax or 1.0
        return sd / (top * math.sqrt(2) * KERNELS["gaussian"].pdf(special.ndtri(x / top)))

    @classmethod
    def bandwidth_limit(cls, centres: Centres) -> float:
        return 1.0
