"""One tail's likelihood at each of its candidate thresholds."""

import math
from functools import cached_property

import numpy as np
from scipy import interpolate

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_TAIL_SHAPE
from evtmix._data.empirical import Empirical
from evtmix._data.exceedances import exceedances_over
from evtmix._data.excesses import Excesses
from evtmix._data.observations import Observations
from evtmix._fitting.request import Request
from evtmix._gpd.likelihood import scale_score, tail_loglik
from evtmix._gpd.search import TailFit, fit_tails, profile_curve
from evtmix._likelihood.exceedances import fit_exceedances
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Index, Real, blocks

# Knots on a log scale about the free fit, where a search will end: 0.03 apart there, which gives
# the likelihood to about 1e-4, and thinning out to ±20.
_OFFSETS = 0.2 * np.sinh(np.linspace(-1, 1, 72) * math.asinh(100))
# The first knot past σ = max y, in logs: as near as knots can be and keep their spacing's digits.
_PAST_KINK = 2e-7


class TailCandidates:
    """The thresholds `u` on one side, each with enough exceedances, and the tail at each.

    `weight` is that of the observations beyond each. `phi` is None where the bulk sets it.
    Bounded ranges count as their midpoints, unless `with_ranges`, and truncation is left out,
    unless `with_truncation`. Tails are otherwise fitted to `summary`, which is the sample's points
    or gives their sums beyond each of `u` to about rounding error.
    """

    def __init__(
        self,
        request: Request,
        side: Side,
        u: Array,
        with_ranges: bool = False,
        summary: Empirical | None = None,
        *,
        with_truncation: bool = False,
    ) -> None:
        sample, self._summary = request.sample, summary or request.sample.points
        self._sample = sample
        self._with_ranges = with_ranges and sample.located.x.size > sample.values.size
        self.with_truncation = with_truncation and _is_truncated_within(sample, side.sign, u)
        self.side, self.u, self.points = side, u, request.sample.points
        self.weight = self.points.weight_beyond(side.sign, u)
        self.fixed_sigma, self.fixed_xi = (request.fixed.get(n) for n in (side.sigma, side.xi))
        self.phi: Array | None = None
        if side.phi in request.fixed:
            self.phi = np.full(u.size, request.fixed[side.phi])
        elif side.phi in request.free_fractions:
            self.phi = request.share_beyond(side.sign, u)

    def excesses(self, index: int) -> Excesses:
        return self.points.excesses(self.side.sign, self.u[index])

    @cached_property
    def fits(self) -> list[TailFit]:
        if self._with_ranges or self.with_truncation:
            return self.fits_to_rows(self.u)
        fits = self._fits_to(self._summary, self.u)
        if self._summary is not self.points:
            # The likelihood of a tail that ends abruptly turns on its last few values.
            abrupt = [i for i, fit in enumerate(fits) if not fit.xi > IRREGULAR_TAIL_SHAPE]
            for i, fit in zip(abrupt, self._fits_to(self.points, self.u[abrupt]), strict=True):
                fits[i] = fit
        return fits

    def fits_to_rows(self, thresholds: Array) -> list[TailFit]:
        """By each row's own likelihood. No bounded range but a rounded one may lie across."""
        outward, fixed = self._sample.facing(self.side.sign), (self.fixed_sigma, self.fixed_xi)
        return [
            fit_exceedances(exceedances_over(outward, u), u, *fixed)
            for u in self.side.sign * thresholds
        ]

    def _fits_to(self, data: Empirical, thresholds: Array) -> list[TailFit]:
        fits = []
        # In batches of some million excesses, to bound the memory.
        for part in blocks(thresholds.size, data.x.size // 128):
            samples = [data.excesses(self.side.sign, u) for u in thresholds[part]]
            fits += fit_tails(samples, sigma=self.fixed_sigma, xi=self.fixed_xi)
        return fits

    @cached_property
    def loglik(self) -> Array:
        """The GPD's greatest log-likelihood at each candidate."""
        return np.array([fit.loglik for fit in self.fits])

    def loglik_at_scale(self, index: Real, sigma: Real) -> Array:
        """The same with σ fixed, for a splice whose bulk sets it. It is interpolated."""
        return self._scale_profile(index, sigma)

    @cached_property
    def kink_scale(self) -> Array:
        """The least σ at which a free ξ is −1, as far as the interpolation can tell."""
        extreme = self.points.x[-1 if self.side.sign > 0 else 0]
        return np.abs(extreme - self.u) * math.exp(_PAST_KINK)

    def fit_at_scale(self, index: int, sigma: float) -> TailFit:
        return fit_tails([self.excesses(index)], sigma=sigma, xi=self.fixed_xi)[0]

    @cached_property
    def _scale_profile(self) -> "_ScaleProfile":
        return _ScaleProfile(self)


def _is_truncated_within(sample: Observations, sign: int, u: Array) -> bool:
    """Whether some rows are truncated beyond a threshold, and every truncation interval and
    censored range is open on that side."""
    if sample.truncation is None:
        return False
    far = int(sign > 0)
    is_open = np.isinf(sample.truncation[:, far]).all() and np.isinf(sample.censored[:, far]).all()
    return bool(is_open and np.any(np.max(sign * sample.truncation[:, 1 - far]) > sign * u))


class _ScaleProfile:
    """Each candidate's likelihood as a function of σ alone, tabulated with its slope.

    This takes ξ out of the search of a continuous splice, which then has only the bulk's
    dimensions, like any other. The tables lie end to end along the axis of one spline, in
    v = log(σ − floor), and each carries on in a straight line past its ends.
    """

    def __init__(self, tail: TailCandidates) -> None:
        floors, knots, values, slopes = zip(
            *(_table(tail.excesses(i), fit, tail.fixed_xi) for i, fit in enumerate(tail.fits)),
            strict=True,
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


def _table(
    excesses: Excesses, fit: TailFit, fixed_xi: float | None
) -> tuple[float, Array, Array, Array]:
    """The floor under σ, and then the knots with the likelihood and its slope at each."""
    k, top = excesses.y.size, excesses.y[-1]

    def at_shape(sigma: Array, xi: float) -> Array:
        return np.array([[f(excesses, s, xi) for s in sigma] for f in (tail_loglik, scale_score)])

    if fixed_xi is not None:
        floor = max(0.0, -fixed_xi) * top
        gap = fit.sigma - floor
        v = math.log(gap if gap > 0 else 1e-4 * top) + _OFFSETS
        sigma = floor + np.exp(v)
        value, score = at_shape(sigma, fixed_xi)
        return floor, v, value, score * np.exp(v) / sigma
    lowest = -math.log(k) - 14  # where ξ is within about 1e-5 of its bound
    interior = fit.xi > MIN_TAIL_SHAPE
    centre = math.log1p(fit.xi * top / fit.sigma) if interior else -math.log(k)
    s = np.concatenate([centre + _OFFSETS, np.linspace(lowest, centre + 20, 96)])
    curve = np.array(profile_curve(excesses, np.sort(s[s >= lowest])[::-1]))
    sigma, _, value, slope = curve[:, curve[1] >= MIN_TAIL_SHAPE]
    # Larger scales have ξ on its bound. Without censoring the likelihood is then linear in v.
    steps = np.geomspace(1e-3, 8, 40) if excesses.is_censored else np.array([_PAST_KINK, 1.0])
    on_bound = max(top, sigma.max(initial=0.0)) * np.exp(steps)
    v = np.log(np.append(sigma, on_bound))
    value, slope = np.hstack([[value, slope], at_shape(on_bound, MIN_TAIL_SHAPE)])
    keep = np.append(True, v[1:] > np.maximum.accumulate(v)[:-1] + _PAST_KINK / 2)
    return 0.0, v[keep], value[keep], slope[keep]
