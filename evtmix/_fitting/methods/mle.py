"""Maximum likelihood: the fitter's own search, with its answer's mass confirmed."""

from dataclasses import replace

from evtmix._core.findings import (
    warning,
)
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods.custom import improve
from evtmix._fitting.request import Request
from evtmix._likelihood.mass import mass_error

# A mass this near 1 is confirmed. It is ten times the error that a search is allowed to meet.
_CONFIRMED = 1e-6
# One further out than this shows in the digits that people report.
_MATERIAL = 1e-4
# The least masses to fall back on, each of which magnifies a cdf's error far less than the last.
_TIGHTER_BOUNDS = (1e-6, 1e-3, 0.03)


def fit(fitter: Fitter, request: Request) -> Estimate:
    estimate, request = confirmed_fit(fitter, request)
    return estimate if request.optimizer is None else improve(fitter, request, estimate)


def confirmed_fit(fitter: Fitter, request: Request) -> tuple[Estimate, Request]:
    """The estimate, and the request that gave it.

    A borrowed cdf may be less precise at the estimate than where it was probed. So the density
    is integrated, and if that disagrees the search is repeated within a tighter bound.
    """
    estimate = fitter.fit(request)
    if not fitter.model.least_mass:
        return estimate, request
    law = fitter.model.law_at(estimate.params)
    error = mass_error(law, request.sample.points)
    for least in _TIGHTER_BOUNDS:
        if not abs(error) <= _CONFIRMED and law.retained_mass < least:
            request = replace(request, least_mass=least)
            estimate = fitter.fit(request)
            law = fitter.model.law_at(estimate.params)
            error = mass_error(law, request.sample.points)
    if not abs(error) <= _MATERIAL:
        text = (
            f"The fitted density integrates to {1 + error:.6g}, as the cdf of a family in it "
            "disagrees with that family's density. Correct its cdf, or use another family."
        )
        estimate = estimate.with_findings(warning("density-not-normalised", text))
    return estimate, request
