"""Profile intervals of a GPD alone, for one fit or for many at once.

They are those of `ProfileLikelihood`, which answers whatever the regions of `_gpd` cannot.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._fitting.problem import Problem
from evtmix._gpd.region import TailRegions
from evtmix._inference.profile import ProfileLikelihood
from evtmix._inference.rates import RateError
from evtmix._likelihood.exceedances import fit_exceedances
from evtmix._numerics.arrays import Array, Index
from evtmix._periods.frequency import count_factor
from evtmix._risk.measures import Measure


class PlainTail(NamedTuple):
    """A `tail` fitted by maximum likelihood to its ascending `excesses` among `size` values.
    If those are peaks, their rate may have a relative `rate_error`."""

    tail: Tail
    excesses: Array
    size: int
    rate_error: float = 0.0


def plain_tail(problem: Problem, params: Mapping[str, Any]) -> PlainTail | None:
    """That of a GPD alone at the threshold in `params`, if the values are exact and neither σ nor
    ξ is held."""
    side, request = problem.fitter.lone_tail, problem.request
    if side is None or not request.sample.is_plain:
        return None
    if request.fixed.keys() - {side.u} or problem.atom is not None:
        return None
    u, size = params[side.u], request.sample.size
    used, sigma, xi = problem.fitter.used(request, params), params[side.sigma], params[side.xi]
    if request.method != "mle":
        best = fit_exceedances(used.facing(side.sign), side.sign * u, None, None)
        if not np.isfinite(best.loglik):
            return None
        sigma, xi = best.sigma, best.xi
    excesses = side.sign * (used.values - u)[:: side.sign]
    tail = Tail(side.sign, u, excesses.size / size, sigma, xi)
    return PlainTail(tail, excesses, size)


def profile_intervals(
    fits: Sequence[PlainTail], measure: Measure, owners: Index, confidence: float
) -> Array:
    """As `Uncertainty.interval`, where each element of `measure` is asked of its owner among the
    `fits`. It is nan where a region is irregular, or where some of it leaves the element short of
    the tail."""
    found = np.full((3, owners.size), np.nan)
    if measure.sign != fits[0].tail.sign:
        return found
    u, phi, sigma, xi = np.transpose([fit.tail[1:] for fit in fits]).copy()
    sizes, radius = np.array([fit.size for fit in fits]), special.ndtri((1 + confidence) / 2)
    regions = TailRegions.of([fit.excesses for fit in fits], sizes, xi / sigma, radius)
    if (errors := np.array([[fit.rate_error] for fit in fits])).any():
        regions = regions.with_factor(lambda root: count_factor(radius * root, errors))
    served = regions.regular[owners] & measure.lies_in_tail(
        u[owners], regions.least_fraction[owners]
    )
    measure, owners = measure.at(served), owners[served]

    def values(tails: Tail, which: Index) -> Array:
        placed = tails._replace(sign=measure.sign, start=u[owners[which], None])
        return measure.at(which[:, None]).of_tail(placed)

    low, high = regions.ranges(values, owners)
    centre = measure.of_tail(Tail(measure.sign, *(v[owners] for v in (u, phi, sigma, xi))))
    found[:, served] = np.clip(centre, low, high), low, high
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class TailProfile(ProfileLikelihood):
    """A profile likelihood that takes the short way for a fit that has a `plain` tail."""

    plain: PlainTail | None

    def interval(self, measure: Measure, confidence: float) -> Array:
        plain, steps = self.plain, [step.function for step in self.steps]
        if plain is not None and len(steps) == 1 and isinstance(steps[0], RateError):
            plain = plain._replace(rate_error=steps[0].relative)
        elif plain is None or steps:
            return super().interval(measure, confidence)
        owners = np.zeros(measure.argument.size, dtype=np.intp)
        found = profile_intervals([plain], measure, owners, confidence)
        if (left := np.isnan(found).any(axis=0)).any():
            found[:, left] = super().interval(measure.at(left), confidence)
        return found
