"""scipy's ``method="MM"``, applied from the maximum likelihood estimate and at its thresholds."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from evtmix._core.expectation import moment
from evtmix._core.findings import (
    warning,
)
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods.custom import Loss
from evtmix._fitting.methods.mle import confirmed_fit
from evtmix._fitting.request import Request
from evtmix._numerics.arrays import Array

# The gap given to a moment that does not exist. It passes the arcsinh of any float.
_FAR = 1e3


def fit(fitter: Fitter, request: Request) -> Estimate:
    estimate, request = confirmed_fit(fitter, request)
    loss = Loss(fitter, request, estimate)
    if not loss.shapes:
        return estimate
    start = loss.start.copy()
    gaps = _moment_gaps(fitter, request, estimate, start.size)

    def residuals(values: Mapping[str, Any]) -> Array:
        possible = math.isfinite(loss.at(values))
        return gaps(loss.complete(values)) if possible else np.full(start.size, _FAR)

    tail_shapes = [shape.role == "tail_shape" for shape in loss.shapes]
    start[tail_shapes] = np.minimum(start[tail_shapes], 0.5 / start.size)  # where moments exist
    decode = loss.transform.decode
    if request.optimizer is None:
        best = decode(optimize.least_squares(lambda p: residuals(decode(p)), start, max_nfev=60).x)
    else:
        best = loss.minimise(lambda values: float(np.sum(residuals(values) ** 2)), decode(start))
    findings = estimate.findings
    if np.abs(residuals(best)).max() > 1e-3:
        findings += (
            warning(
                "moments-not-matched",
                f"The method of moments could not match the first {start.size} moments, which "
                "heavy tails may not even have. Use the default method.",
            ),
        )
    return replace(estimate, params=loss.complete(best), loglik=-loss.at(best), findings=findings)


def _moment_gaps(
    fitter: Fitter, request: Request, estimate: Estimate, count: int
) -> Callable[[Mapping[str, Any]], Array]:
    """How far a model's standardised moments lie from the sample's, one for each free shape."""
    data = fitter.used(request, estimate.params).exact
    average = functools.partial(np.average, weights=data.weights)
    mean, orders = float(average(data.x)), np.arange(1, count + 1)
    sd = math.sqrt(average((data.x - mean) ** 2))
    z = (data.x - mean) / sd
    wanted, size = (np.array([average(v**r) for r in orders]) for v in (z, np.abs(z)))

    def gaps(params: Mapping[str, Any]) -> Array:
        law = fitter.model.law_at(params)
        found = np.array([moment(law, int(r), mean) for r in orders]) / sd**orders
        return np.nan_to_num(
            np.arcsinh((found - wanted) / size), nan=_FAR, posinf=_FAR, neginf=-_FAR
        )

    return gaps
