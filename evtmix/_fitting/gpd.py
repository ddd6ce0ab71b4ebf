"""Fitting the GPD alone, to the values above one threshold."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.model import Shape
from evtmix._data.empirical import Empirical
from evtmix._data.exceedances import at_effective_size, exceedances_over
from evtmix._data.observations import Observations
from evtmix._fitting.base import (
    Estimate,
    Fitter,
    LogLikelihood,
    Request,
    SamplingLikelihood,
    loglik_over,
)
from evtmix._fitting.candidates import (
    given_candidates,
    is_searched,
    supports_tail,
    too_few_exceedances,
)
from evtmix._fitting.notes import unbounded_tail
from evtmix._gpd.search import TailFit, covering_scale
from evtmix._likelihood.exceedances import fit_exceedances
from evtmix._likelihood.general import Likelihood
from evtmix._models.gpd import GPD
from evtmix._models.sides import UPPER

# The gap before the least value of a GPD sample passes this many of the next ten gaps' mean one
# time in a million.
_PLAIN_GAP = 30


class GPDFitter(Fitter):
    model = GPD()
    sides = (UPPER,)
    exceedances_only = True
    posterior_defaults: Mapping[str, Any] = {}

    def fit(self, request: Request) -> Estimate:
        sigma, xi = (request.fixed.get(name) for name in ("sigmau", "xi"))
        return estimate_over_threshold(request, lambda used, u: fit_exceedances(used, u, sigma, xi))

    def exceedance_fraction(self, request: Request, params: Mapping[str, Any]) -> float:
        whole = self.used(request, params).size == request.sample.size
        return 1.0 if whole else float(request.share_beyond(1, params["u"]))

    def implied_options(self, request: Request) -> dict[str, Any]:
        """``floc=`` is scipy's way to give a threshold, unless the data plainly start above it."""
        if not request.loc_given or _is_given(request):
            return {}
        points = request.sample.points
        if points.x[0] < 0:
            return {"fu": 0.0}
        # At the least value the threshold is there already, and a method may choose its own above.
        settled = request.method == "tail" or points.x[0] == 0
        return {} if settled or _start_above_zero(points) else {"fu": 0.0}

    def used(self, request: Request, params: Mapping[str, Any]) -> Observations:
        return _exceedances(request, params["u"])

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        likelihood = Likelihood(self.model, self.used(request, params).terms)
        return loglik_over(self.model, self.sampled_shapes(request), params, likelihood)

    def sampled_shapes(self, request: Request) -> list[Shape]:
        return [shape for shape in self.model.shapes[1:] if shape.name not in request.fixed]

    def sampling_likelihood(
        self, request: Request, params: Mapping[str, Any]
    ) -> SamplingLikelihood:
        likelihood = Likelihood(self.model, at_effective_size(self.used(request, params)).terms)
        fixed = request.fixed | {"u": params["u"]}
        return SamplingLikelihood(likelihood, self.sampled_shapes(request), fixed)


def estimate_over_threshold(
    request: Request, estimator: Callable[[Observations, float], TailFit]
) -> Estimate:
    """Settle the threshold u, and fit what lies above it by ``estimator(exceedances, u)``."""
    u = _threshold(request)
    used = _exceedances(request, u)
    fit = estimator(used, u)
    if np.isnan(fit.loglik):
        raise unbounded_tail(request, used.points.excesses(1, u, closed=True), u)
    sigma = request.fixed.get("sigmau", covering_scale(fit, u))
    return Estimate(
        {"u": u, "sigmau": float(sigma), "xi": float(fit.xi)},
        fit.loglik,
        len({"sigmau", "xi"} - set(request.fixed)) + is_searched(request, "u"),
        {"u": np.array([u])},
        np.array([fit.loglik]),
        exceedance_notes(request, used),
    )


def exceedance_notes(request: Request, used: Observations) -> tuple[str, ...]:
    if used.size < request.sample.size:
        return (
            f"This is the distribution of the {used.counts.sum():,.0f} exceedances only, so its "
            "probabilities are conditional on passing the threshold. The result's own risk "
            'methods, and a spliced family with tail_fraction="free", have the same tail on the '
            "whole sample's probability scale.",
        )
    if request.loc_given and not _is_given(request) and used.points.x[0] > 0:
        return (
            f"The data start well above floc={request.loc:.6g}, so the threshold is their least "
            "value. To start the distribution at floc itself, add fu=0.",
        )
    return ()


def _is_given(request: Request) -> bool:
    return "u" in request.fixed or "u" in request.thresholds


def _start_above_zero(points: Empirical) -> bool:
    """Whether the gap from 0 to the least value is too wide for chance, or for rounding."""
    least = points.x[0]
    spacing = (points.order_statistic(MIN_EXCEEDANCES) - least) / MIN_EXCEEDANCES
    # Without ties this is never the greater. With them it is a little over one step of rounding.
    step = 1.5 * np.diff(points.distinct[: MIN_EXCEEDANCES + 1]).max()
    return bool(least > max(_PLAIN_GAP * spacing, step))


def _threshold(request: Request) -> float:
    sample = request.sample
    given = given_candidates(request, "u", 1, lambda u: supports_tail(sample, 1, u))
    if request.refine or (given is not None and given.size > 1):
        raise option_error(
            "gpd cannot search thresholds, as each is fitted to different data and their "
            "likelihoods are not comparable. Hold one with fu=, use thresholds='eqd', or fit "
            "a spliced family."
        )
    if given is None:
        bounded = sample.low[np.isfinite(sample.high - sample.low)] if sample.is_censored else ()
        return float(np.min(bounded, initial=sample.points.x[0]))
    if not supports_tail(sample, 1, given).all():
        raise too_few_exceedances(request, 1, given)
    return float(given[0])


def _exceedances(request: Request, u: float) -> Observations:
    """The rows above `u`, or all of them where no threshold was asked for."""
    whole = not _is_given(request) and u <= request.sample.points.x[0]
    return exceedances_over(request.sample, u, whole=whole)
