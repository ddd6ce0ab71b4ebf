"""Fitting the GPD alone, to the values beyond one threshold."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.model import Shape
from evtmix._data.empirical import Empirical
from evtmix._data.exceedances import at_effective_size, exceedances_over
from evtmix._data.observations import Observations
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, SamplingLikelihood, loglik_over
from evtmix._fitting.candidates import (
    given_candidates,
    is_searched,
    supports_tail,
    too_few_exceedances,
)
from evtmix._fitting.notes import unbounded_tail
from evtmix._fitting.request import Request
from evtmix._gpd.search import TailFit, covering_scale
from evtmix._likelihood.exceedances import fit_exceedances
from evtmix._likelihood.general import Likelihood
from evtmix._models.gpd import GPD
from evtmix._models.sides import Side

# The gap before the least value of a GPD sample passes this many of the next ten gaps' mean one
# time in a million.
_PLAIN_GAP = 30


class GPDFitter(Fitter):
    posterior_defaults: Mapping[str, Any] = {}

    def __init__(self, side: Side) -> None:
        self.model, self.sides = GPD(side), (side,)
        self._side = self.lone_tail = side
        self.remedy_for_tail = f"{'raise' if side.sign > 0 else 'lower'} the threshold"

    def fit(self, request: Request) -> Estimate:
        sigma, xi = (request.fixed.get(name) for name in (self._side.sigma, self._side.xi))
        return estimate_over_threshold(
            request, self._side, lambda used, u: fit_exceedances(used, u, sigma, xi)
        )

    def exceedance_fraction(self, request: Request, params: Mapping[str, Any]) -> float:
        whole = self.used(request, params).size == request.sample.size
        return 1.0 if whole else float(request.share_beyond(self._side.sign, params[self._side.u]))

    def implied_options(self, request: Request) -> dict[str, Any]:
        """``floc=`` is scipy's way to give a threshold, unless the data plainly start beyond it."""
        side = self._side
        if not request.loc_given or _is_given(request, side):
            return {}
        points, at_loc = request.sample.facing(side.sign).points, {f"f{side.u}": 0.0}
        if points.x[0] < 0:
            return at_loc
        # At the innermost value the threshold is there already, and a method may choose its own.
        settled = request.method == "tail" or points.x[0] == 0
        return {} if settled or _start_above_zero(points) else at_loc

    def used(self, request: Request, params: Mapping[str, Any]) -> Observations:
        return _exceedances(request, self._side, params[self._side.u])

    def at_thresholds(self, request: Request, params: Mapping[str, Any]) -> Request:
        # A threshold at the innermost value would leave that value out, were it given.
        whole = self.used(request, params) is request.sample
        return request if whole else super().at_thresholds(request, params)

    def has_enough_inside(self, points: Empirical, start: int, stop: int) -> bool:
        return bool(start < stop)  # as there is no bulk to fit to them

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        likelihood = Likelihood(self.model, self.used(request, params).terms)
        return loglik_over(self.model, self.sampled_shapes(request), params, likelihood)

    def sampled_shapes(self, request: Request) -> list[Shape]:
        return [shape for shape in self.model.shapes[1:] if shape.name not in request.fixed]

    def sampling_likelihood(
        self, request: Request, params: Mapping[str, Any]
    ) -> SamplingLikelihood:
        likelihood = Likelihood(self.model, at_effective_size(self.used(request, params)).terms)
        fixed = request.fixed | {self._side.u: params[self._side.u]}
        return SamplingLikelihood(likelihood, self.sampled_shapes(request), fixed)


def estimate_over_threshold(
    request: Request, side: Side, estimator: Callable[[Observations, float], TailFit]
) -> Estimate:
    """Settle the threshold u, and fit what lies beyond it by ``estimator(exceedances, u)``, which
    sees a lower tail mirrored into an upper one."""
    u = _threshold(request, side)
    used = _exceedances(request, side, u)
    fit = estimator(used.facing(side.sign), side.sign * u)
    if np.isnan(fit.loglik):
        raise unbounded_tail(request, side, used.points.excesses(side.sign, u, closed=True), u)
    sigma = request.fixed.get(side.sigma, covering_scale(fit, side.sign * u))
    return Estimate(
        {side.u: u, side.sigma: float(sigma), side.xi: float(fit.xi)},
        fit.loglik,
        len({side.sigma, side.xi} - set(request.fixed)) + is_searched(request, side.u),
        {side.u: np.array([u])},
        np.array([fit.loglik]),
        exceedance_notes(request, side, used),
    )


def exceedance_notes(request: Request, side: Side, used: Observations) -> tuple[Finding, ...]:
    if used.size < request.sample.size:
        return (
            note(
                "exceedances-only",
                f"This is the distribution of the {used.counts.sum():,.0f} exceedances only, so "
                "its probabilities are conditional on passing the threshold. For probabilities "
                "that refer to the whole sample, use the result's own risk methods, such as "
                'value_at_risk, or fit a spliced family with tail_fraction="free".',
            ),
        )
    if (
        request.loc_given
        and not _is_given(request, side)
        and side.sign * _innermost(used, side) > 0
    ):
        extreme = "least" if side.sign > 0 else "greatest"
        return (
            note(
                "threshold-is-first-value",
                f"The data start well {side.beyond} floc={request.loc:.6g}, so the threshold is "
                f"their {extreme} value. To start the distribution at floc itself, add "
                f"f{side.u}=0.",
            ),
        )
    return ()


def _is_given(request: Request, side: Side) -> bool:
    return side.u in request.fixed or side.u in request.thresholds


def _innermost(sample: Observations, side: Side) -> float:
    """The value that lies furthest from the tail."""
    return float(sample.points.x[:: side.sign][0])


def _start_above_zero(points: Empirical) -> bool:
    """Whether the gap from 0 to the least value is too wide for chance, or for rounding."""
    least = points.x[0]
    spacing = (points.order_statistic(MIN_EXCEEDANCES) - least) / MIN_EXCEEDANCES
    # Without ties this is never the greater. With them it is a little over one step of rounding.
    step = 1.5 * np.diff(points.distinct[: MIN_EXCEEDANCES + 1]).max()
    return bool(least > max(_PLAIN_GAP * spacing, step))


def _threshold(request: Request, side: Side) -> float:
    sample, sign = request.sample, side.sign
    given = given_candidates(request, side.u, sign, lambda u: supports_tail(sample, sign, u))
    if request.refine or (given is not None and given.size > 1):
        raise option_error(
            f"{side.family} cannot search thresholds, because each threshold leaves different "
            f"data to fit, so their likelihoods are not comparable. Fix one with f{side.u}=, "
            "choose one with thresholds='eqd', average over them with method='tail', or fit a "
            "spliced family."
        )
    if given is None:
        bounded = sample.censored[np.isfinite(sample.censored).all(axis=1)]
        return sign * float(np.min(sign * bounded, initial=sign * _innermost(sample, side)))
    if not supports_tail(sample, sign, given).all():
        raise too_few_exceedances(request, sign, given)
    return float(given[0])


def _exceedances(request: Request, side: Side, u: float) -> Observations:
    """The rows beyond `u`, or all of them where no threshold was asked for."""
    sample, sign = request.sample, side.sign
    whole = not _is_given(request, side) and sign * u <= sign * _innermost(sample, side)
    return exceedances_over(sample, u, sign=sign, whole=whole)
