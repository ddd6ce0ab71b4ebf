"""Chen's gamma and beta kernels, whose shape changes with the point x that they serve.

The sum is smooth in x, so it is computed on panels and interpolated. Panels and windows are
laid out on an axis on which every kernel is about one unit wide.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from evtmix._bulks.kernel.base import Estimator, Omissions, lattice
from evtmix._bulks.kernel.centres import Centres
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.kernel_sums import sum_windows, windows
from evtmix._numerics.kernels import LOG_ROOT_2PI
from evtmix._numerics.quadrature import panel_integrals
from evtmix._numerics.table import Table

_REACH = 12.0
# Past this many centres, a table of their masses costs less than an integral for each.
_MOST_INTEGRATED = 200


def _log_peak(k: Real) -> Real:
    """log(kᵏ e⁻ᵏ/k!), by Stirling's series where its terms would cancel."""
    series = -0.5 * np.log(k) - LOG_ROOT_2PI - (1 - (1 - 2 / (7 * k * k)) / (30 * k * k)) / (12 * k)
    return np.where(k > 50, series, special.xlogy(k, k) - k - special.gammaln(k + 1))


def _log_fall(k: Real, t: Real) -> Real:
    """log(tᵏ e⁻ᵗ) less its peak value, at t = k."""
    ratio = np.log(t / k)
    if np.max(k) > 1e3:
        ratio = np.where(k > 1e3, np.log1p((t - k) / k), ratio)
    return k * ratio - (t - k)


class Asymmetric(Estimator):
    top = math.inf

    @abstractmethod
    def to_axis(self, x: Real) -> Real: ...

    @abstractmethod
    def from_axis(self, v: Real) -> Real: ...

    @abstractmethod
    def log_kernel(self, x: Real, c: Real) -> Real: ...

    @abstractmethod
    def unbounded(self, c: Real, inverse: bool = False) -> Real:
        """A map of the support onto the whole line, on which a kernel's mass varies slowly."""

    def support(self) -> tuple[Real, Real]:
        return 0.0, self.top

    @cached_property
    def _axis(self) -> Array:
        return self.to_axis(self.points)

    @cached_property
    def _bends(self) -> Array:
        """Where the second variants change formula, and graded points towards each end."""
        near = self.bandwidth * np.array([0, 1 / 64, 1 / 8, 0.5, 1, 1.5, 1.85, 2])
        marks = np.concatenate([near, self.top - near]) if self.top < math.inf else near
        return np.clip(marks, 0.0, self.top)

    def _direct(self, x: Array, skip: Index | None = None) -> Array:
        log_counts = np.log(self.counts)

        def terms(rows: Index, index: Index) -> tuple[Array, None]:
            return self.log_kernel(x[rows], self.points[index]) + log_counts[index], None

        return sum_windows(terms, *windows(self._axis, self.to_axis(x), _REACH, skip), skip)[0]

    @cached_property
    def _table(self) -> Table:
        outer = self._axis[[0, -1]] + np.array([[-15, 15], [-55, 40]])
        marks = self.from_axis(np.append(lattice(self._axis, 1.5, 6), outer))
        return Table(lambda x: np.exp(self._direct(x)), np.union1d(marks, self._bends))

    @cached_property
    def mass(self) -> float:  # type: ignore[override]
        return self._table.total

    def _log_sum(self, x: Array, less: Real, skip: Index | None) -> Array:
        table = self._table
        inside = np.minimum(x, table.edges[-1])
        whole = table(inside)
        rest = whole - less
        error = table.error[table.panel(inside)] + 1e-15 * whole
        logs = np.log(rest)
        if (weak := ~(rest > 1e9 * error + 1e-290) | (x > inside)).any():
            logs[weak] = self._direct(x[weak], None if skip is None else skip[weak])
        return logs

    def log_sum(self, x: Array) -> Array:
        return self._log_sum(x, 0.0, None)

    def log_integral(self, sign: int, x: Array) -> Array:
        return np.log(self._table.beyond(sign, x))

    def log_sum_without(self, omit: Omissions) -> Array:
        x = self.points[omit.centre]
        own = self.log_kernel(x, x)
        others = self._log_sum(x, self.counts[omit.centre] * np.exp(own), omit.centre)
        return self.with_kept_copies(others, own, omit)

    def _masses(self, c: Array) -> Array:
        """The integral over x of the curve of each centre."""
        local = self.from_axis(self.to_axis(c)[:, None] + np.linspace(-_REACH, _REACH, 9))
        edges = np.sort(np.hstack([local, np.clip(self._bends, local[:, :1], local[:, -1:])]))
        row, column = np.nonzero(np.diff(edges) > 0)
        panels = edges[row, column], edges[row, column + 1]
        parts = panel_integrals(lambda x: np.exp(self.log_kernel(x, c[row, None])), *panels)
        return np.asarray(np.bincount(row, parts), dtype=float)

    def mass_without(self, omit: Omissions) -> Array:
        x = self.points[omit.centre]
        if x.size <= _MOST_INTEGRATED:
            return self.mass - omit.copies * self._masses(x)
        t = self.unbounded(x)
        masses = Table(
            lambda t: self._masses(self.unbounded(t, inverse=True)),
            np.linspace(t.min(), t.max(), 7),
        )
        return self.mass - omit.copies * masses(t)

    def knots(self) -> Array:
        return self._table.edges

    def landmarks(self) -> Array:
        return self._table.edges

    @classmethod
    def bandwidth_for(cls, centres: Centres, sd: Real, x: Real) -> Real:
        return sd**2 / (x * (1 - x / (centres.xmax or math.inf)))


class GammaKernel(Asymmetric):
    """Gamma densities of the centre, with scale λ and a shape that p = x/λ sets."""

    def to_axis(self, x: Real) -> Real:
        return 2 * np.sqrt(x / self.bandwidth)

    def from_axis(self, v: Real) -> Real:
        return self.bandwidth * (np.maximum(v, 0.0) / 2) ** 2

    def unbounded(self, c: Real, inverse: bool = False) -> Real:
        return np.exp(c) if inverse else np.log(c)

    def log_kernel(self, x: Real, c: Real) -> Real:
        k = p = x / self.bandwidth  # the shape less 1
        if self.centres.bcmethod == "gamma2":
            k = np.where(p < 2, p * p / 4, p - 1)
        k = np.maximum(k, 1e-100)
        return _log_fall(k, c / self.bandwidth) + (_log_peak(k) - math.log(self.bandwidth))


class BetaKernel(Asymmetric):
    """Beta densities of centre/xmax, with shapes that y = x/xmax and b = λ/xmax set."""

    def __init__(self, centres: Centres, bandwidth: float) -> None:
        super().__init__(centres, bandwidth)
        self.top = float(centres.xmax or 1.0)
        self.b = self.bandwidth / self.top

    def to_axis(self, x: Real) -> Real:
        return 2 * np.arcsin(np.sqrt(x / self.top)) / math.sqrt(self.b)

    def from_axis(self, v: Real) -> Real:
        return self.top * np.sin(np.clip(v * math.sqrt(self.b), 0.0, math.pi) / 2) ** 2

    def unbounded(self, c: Real, inverse: bool = False) -> Real:
        return self.top * special.expit(c) if inverse else special.logit(c / self.top)

    def _power(self, y: Real) -> Real:
        """A shape less 1."""
        b, k = self.b, y / self.b
        if self.centres.bcmethod == "beta2":
            start, fall = 2 * b * b + 1.5, y * y + y / b
            k = np.where(y < 2 * b, fall / (start + np.sqrt(start**2 - fall)), k - 1)
        return np.maximum(k, 1e-100)

    def log_kernel(self, x: Real, c: Real) -> Real:
        # As a ratio of Poisson terms, which keeps its precision for huge shapes.
        j, k = self._power(x / self.top), self._power((self.top - x) / self.top)
        n = j + k
        peak = np.log((n + 1) / self.top) + _log_peak(j) + _log_peak(k) - _log_peak(n)
        return peak + _log_fall(j, n / self.top * c) + _log_fall(k, n / self.top * (self.top - c))

    @classmethod
    def bandwidth_limit(cls, centres: Centres) -> float:
        return (centres.xmax or 1.0) / 4 if centres.bcmethod == "beta2" else math.inf
