"""scipy's ``optimizer=`` and ``method="MM"``, applied from our estimate and its thresholds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from evtmix._core.expectation import moment
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, Request
from evtmix._numerics.arrays import Array
from evtmix._optimize.transforms import ParameterTransform


def readjust(fitter: Fitter, request: Request, estimate: Estimate, optimizer: Any) -> Estimate:
    if request.method not in ("mle", "mm"):
        raise ValueError(f"method={request.method!r} uses no optimizer. Leave optimizer= out.")
    surface = fitter.surface(request, estimate.params)
    if not surface.shapes:
        return estimate
    transform = ParameterTransform(surface.shapes, request.sample)
    start = transform.encode(surface.values)
    tail_shapes = [shape.role == "tail_shape" for shape in surface.shapes]

    def loss(point: Array) -> float:
        if np.any(np.sinh(point[tail_shapes]) < -1):
            return math.inf
        return -float(surface.loglik(transform.decode(np.atleast_2d(point)))[0])

    def params_at(point: Array) -> dict[str, Any]:
        return surface.complete({name: float(v) for name, v in transform.decode(point).items()})

    if request.method == "mle":
        point = np.asarray(_resolve(optimizer)(loss, start, args=(), disp=0), dtype=float)
        if not loss(point) < -estimate.loglik:
            return estimate
        return replace(estimate, params=params_at(point), loglik=-loss(point))
    gaps = _moment_gaps(fitter, request, estimate, surface)

    def residuals(point: Array) -> Array:
        return gaps(params_at(point)) if math.isfinite(loss(point)) else np.full(start.size, 1e3)

    start[tail_shapes] = np.minimum(start[tail_shapes], 0.5 / start.size)  # where moments exist
    if optimizer is None:
        best = optimize.least_squares(residuals, start, max_nfev=60).x
    else:
        best = _resolve(optimizer)(lambda p: np.sum(residuals(p) ** 2), start, args=(), disp=0)
    doubts = estimate.doubts
    if np.abs(residuals(best)).max() > 1e-3:
        doubts += (
            f"The method of moments could not match the first {start.size} moments, which heavy "
            "tails may not even have. Use the default method.",
        )
    return replace(estimate, params=params_at(best), loglik=-loss(best), doubts=doubts)


def _moment_gaps(
    fitter: Fitter, request: Request, estimate: Estimate, surface: LogLikelihood
) -> Callable[[Mapping[str, Any]], Array]:
    """How far a model's standardised moments lie from the sample's, one for each free shape."""
    if request.sample.is_censored:
        raise ValueError("The method of moments needs exact values. Use the default method.")
    x = fitter.used(request, estimate.params).values
    orders = np.arange(1, len(surface.shapes) + 1)
    z = (x - x.mean()) / x.std()
    wanted, size = (np.array([np.mean(v**r) for r in orders]) for v in (z, np.abs(z)))

    def gaps(params: Mapping[str, Any]) -> Array:
        law = fitter.model.law_at(params)
        found = np.array([moment(law, int(r), x.mean()) for r in orders]) / x.std() ** orders
        return np.nan_to_num(np.arcsinh((found - wanted) / size), nan=1e3, posinf=1e3, neginf=-1e3)

    return gaps


def _resolve(optimizer: Any) -> Callable[..., Array]:
    if isinstance(optimizer, str):
        name = "fmin_" + optimizer.removeprefix("fmin").removeprefix("_")
        optimizer = getattr(optimize, name.rstrip("_"), optimizer)
    if not callable(optimizer):
        raise ValueError(
            f"{optimizer!r} is not a valid optimizer. Pass a function like scipy.optimize.fmin."
        )
    return optimizer
