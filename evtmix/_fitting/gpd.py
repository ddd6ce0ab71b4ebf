"""Fitting the GPD alone, to the values above one threshold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._data.observations import Observations
from evtmix._fitting import candidates
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, Request
from evtmix._fitting.spliced.tails import covering_scale, unbounded_tail
from evtmix._likelihood.general import Likelihood, loglik_over
from evtmix._likelihood.gpd_fit import TailFit, fit_lmoments, fit_tails
from evtmix._models.gpd import GPD
from evtmix._optimize.multistart import Optimiser


class GPDFitter(Fitter):
    model = GPD()
    methods = ("mle", "mm", "lmoments")
    censoring = True

    def fit(self, request: Request) -> Estimate:
        u = self._threshold(request)
        used = self.used(request, {"u": u})
        y = used.points - u
        if request.method == "lmoments":
            fit = self._lmoments(request, y)
        elif used.is_censored:
            fit = self._censored(request, used, u)
        else:
            (fit,) = fit_tails([y], sigma=request.fixed.get("sigmau"), xi=request.fixed.get("xi"))
        if np.isnan(fit.loglik):
            raise unbounded_tail(request, y, u)
        notes = []
        if used.size < request.sample.size:
            notes.append(
                f"This is the distribution of the {used.size:,} exceedances only, so its "
                "probabilities are conditional on passing the threshold. A spliced family with "
                'tail_fraction="free" has the same tail on the whole sample\'s probability scale.'
            )
        sigma = request.fixed.get("sigmau", covering_scale(fit, u))
        return Estimate(
            {"u": u, "sigmau": float(sigma), "xi": float(fit.xi)},
            fit.loglik,
            len({"sigmau", "xi"} - set(request.fixed)) + candidates.is_searched(request, "u"),
            {"u": np.array([u])},
            np.array([fit.loglik]),
            tuple(notes),
        )

    def used(self, request: Request, params: Mapping[str, Any]) -> Observations:
        sample, u = request.sample, params["u"]
        whole = "u" not in request.fixed and "u" not in request.thresholds
        low, high = sample.censored.T
        if unsure := np.count_nonzero((low < u) & ((high > u) | whole)):
            raise ValueError(
                f"{unsure:,} censored values may lie on either side of the threshold, so gpd "
                "cannot tell whether they count. Move it with fu=, or fit a spliced family."
            )
        if whole:
            return sample
        above = sample.values[sample.values.searchsorted(u, "right") :]
        return Observations(above, sample.censored[low >= u])

    def surface(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        free = [shape for shape in self.model.shapes[1:] if shape.name not in request.fixed]
        return loglik_over(free, params, Likelihood(self.model, self.used(request, params)))

    def _threshold(self, request: Request) -> float:
        x = request.sample.values
        given = candidates.given_candidates(
            request, "u", 1, lambda u: candidates.supports_tail(x, 1, u)
        )
        if request.refine or (given is not None and given.size > 1):
            raise ValueError(
                "gpd cannot search thresholds, as each is fitted to different data and their "
                "likelihoods are not comparable. Hold one with fu=, use thresholds='eqd', or fit "
                "a spliced family."
            )
        if given is None:
            return float(request.sample.points[0])
        if not candidates.supports_tail(x, 1, given).all():
            raise candidates.too_few_exceedances(request, 1, given)
        return float(given[0])

    def _lmoments(self, request: Request, y: Any) -> TailFit:
        if request.sample.is_censored or {"sigmau", "xi"} & set(request.fixed):
            raise ValueError(
                "method='lmoments' takes neither censored values nor a held sigmau or xi. "
                "Use the default method."
            )
        return fit_lmoments(y)

    def _censored(self, request: Request, used: Observations, u: float) -> TailFit:
        y = used.points - u
        sigma = y.mean() + max(0.0, -request.fixed.get("xi", 0.0)) * y[-1]
        start = {"u": u, "sigmau": sigma, "xi": 0.2} | request.fixed
        surface = self.surface(request, start)
        optimiser = Optimiser(surface.shapes, used, start)
        found = optimiser.maximize(lambda params, _: surface.loglik(params), start, 1)
        params = found.row(0)
        return TailFit(params["sigmau"], params["xi"], float(found.loglik[0]))
