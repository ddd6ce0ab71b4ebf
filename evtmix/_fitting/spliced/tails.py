"""One tail's likelihood at each of its candidate thresholds."""

import math
from functools import cached_property

import numpy as np
from scipy import interpolate

from evtmix._fitting.base import Request
from evtmix._fitting.candidates import count_beyond
from evtmix._likelihood.gpd_fit import TailFit, fit_tails, profile_curve
from evtmix._models.sides import Side
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Real, blocks


def excesses(x: Array, sign: int, u: float) -> Array:
    """The ascending distances past `u` of the sorted values beyond it."""
    count = int(count_beyond(x, sign, u))
    return x[x.size - count :] - u if sign > 0 else u - x[:count][::-1]


def covering_scale(fit: TailFit, u: float) -> float:
    """σ, rounded up at ξ = −1 so that the support holds the extreme value in any units."""
    return fit.sigma + (4 * float(np.spacing(abs(u) + fit.sigma)) if fit.xi == -1 else 0.0)


def unbounded_tail(request: Request, y: Array, u: float) -> ValueError:
    ties = np.count_nonzero(y <= 1e-9 * y[-1])
    return ValueError(
        f"The tail's likelihood rises without end as its shape grows: {ties:,} of {y.size:,} "
        f"values tie at or beside the threshold {request.in_data_units(u):.6g}. Hold the "
        "threshold just past the ties, with fu=, so that they are left out of the tail."
    )


class TailCandidates:
    """The thresholds `u` on one side, each with enough exceedances, and the tail at each."""

    def __init__(self, request: Request, side: Side, u: Array) -> None:
        self.side, self.u, self.x = side, u, request.sample.points
        self.counts = count_beyond(self.x, side.sign, u)
        self.held_sigma, self.held_xi = (request.fixed.get(name) for name in (side.sigma, side.xi))
        self.phi: Array | None = None
        if side.phi in request.fixed:
            self.phi = np.full(u.size, request.fixed[side.phi])
        elif side.phi in request.free_fractions:
            self.phi = self.counts / self.x.size

    def excesses(self, index: int) -> Array:
        return excesses(self.x, self.side.sign, self.u[index])

    @cached_property
    def fits(self) -> list[TailFit]:
        fits = []
        for part in blocks(self.u.size, self.x.size // 128):
            samples = [self.excesses(i) for i in range(part.start, part.stop)]
            fits += fit_tails(samples, sigma=self.held_sigma, xi=self.held_xi)
        return fits

    @cached_property
    def loglik(self) -> Array:
        """The GPD's greatest log-likelihood at each candidate."""
        return np.array([fit.loglik for fit in self.fits])

    def loglik_at_scale(self, index: Index, sigma: Real) -> Array:
        """The same with σ held, for a splice whose bulk sets it."""
        return self._scale_profile(index, sigma)

    def fit_at_scale(self, index: int, sigma: float) -> TailFit:
        return fit_tails([self.excesses(index)], sigma=sigma, xi=self.held_xi)[0]

    @cached_property
    def _scale_profile(self) -> "_ScaleProfile":
        return _ScaleProfile(self)


class _ScaleProfile:
    """Each candidate's likelihood as a function of σ alone, tabulated with its slope.

    This takes ξ out of the search of a continuous splice, which then has only the bulk's
    dimensions, like any other. The tables lie end to end along the axis of one spline, in
    v = log(σ − floor), and each carries on in a straight line past its ends.
    """

    def __init__(self, tail: TailCandidates) -> None:
        floors, knots, values, slopes = zip(
            *(self._table(tail, i) for i in range(tail.u.size)), strict=True
        )
        self.floor = np.array(floors)
        self.first, self.last = (np.array([v[end] for v in knots]) for end in (0, -1))
        self.end_slopes = np.array([[slope[0], slope[-1]] for slope in slopes])
        width = self.last - self.first + 1
        self.shift = np.cumsum(width) - width - self.first
        axis = np.concatenate([v + shift for v, shift in zip(knots, self.shift, strict=True)])
        self.spline = interpolate.CubicHermiteSpline(
            axis, np.concatenate(values), np.concatenate(slopes)
        )

    def __call__(self, index: Index, sigma: Real) -> Array:
        v = np.log(sigma - self.floor[index])
        inside = np.clip(v, self.first[index], self.last[index])
        slope = self.end_slopes[index, np.asarray(v > inside, dtype=np.intp)]
        return self.spline(inside + self.shift[index]) + slope * (v - inside)

    @staticmethod
    def _table(tail: TailCandidates, index: int) -> tuple[float, Array, Array, Array]:
        y, fit, fixed = tail.excesses(index), tail.fits[index], tail.held_xi
        k, top = y.size, y[-1]
        # Knots crowd around the free fit, where the search will end.
        offsets = 0.2 * np.sinh(np.linspace(-1, 1, 72) * math.asinh(100))
        if fixed is not None:
            floor = max(0.0, -fixed) * top
            gap = fit.sigma - floor
            v = math.log(gap if gap > 0 else 1e-4 * top) + offsets
            sigma = floor + np.exp(v)
            value = np.array([gpd.logpdf(y, s, fixed).sum() for s in sigma])
            score = np.array([(1 + fixed) * np.sum(y / (s + fixed * y)) - k for s in sigma])
            return floor, v, value, score * np.exp(v) / sigma
        lowest = -math.log(k) - 14
        centre = math.log1p(fit.xi * top / fit.sigma) if fit.xi > -1 else -math.log(k)
        s = np.concatenate([centre + offsets, np.linspace(lowest, centre + 20, 96)])
        sigma, xi, mean_log = profile_curve(y, np.sort(s[s >= lowest])[::-1])
        value = -k * (np.log(sigma) + mean_log + mean_log / xi)
        # From σ = max y on, ξ is −1 and the likelihood is that of a uniform.
        v = np.append(np.log(sigma), math.log(top) + np.array([2e-7, 1.0]))
        value = np.append(value, -k * v[-2:])
        slope = np.append(k * (mean_log / xi - 1), [-k, -k])
        keep = np.append(True, v[1:] > np.maximum.accumulate(v)[:-1] + 1e-7)
        return 0.0, v[keep], value[keep], slope[keep]
