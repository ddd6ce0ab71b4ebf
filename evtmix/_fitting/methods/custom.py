"""scipy's ``optimizer=``, applied from our estimate and at its thresholds."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from evtmix._fitting.base import Estimate, Fitter, Request
from evtmix._numerics.arrays import Array
from evtmix._optimize.transforms import ParameterTransform


class Loss:
    """The negative log-likelihood as a function of one point, as scipy's optimisers take it."""

    def __init__(self, fitter: Fitter, request: Request, estimate: Estimate) -> None:
        self._likelihood = fitter.log_likelihood(request, estimate.params)
        self.shapes = self._likelihood.shapes
        self._transform = ParameterTransform(self.shapes, request.sample)
        self.start = self._transform.encode(self._likelihood.values)

    def __call__(self, point: Array) -> float:
        values = self._transform.decode(np.atleast_2d(point))
        if any(values[shape.name] < shape.least_estimate for shape in self.shapes):
            return math.inf
        return -float(self._likelihood.loglik(values)[0])

    def params_at(self, point: Array) -> dict[str, Any]:
        values = self._transform.decode(point)
        return self._likelihood.complete({name: float(v) for name, v in values.items()})


def improve(fitter: Fitter, request: Request, estimate: Estimate) -> Estimate:
    """The optimiser's answer if it is the more likely, and otherwise `estimate`."""
    loss = Loss(fitter, request, estimate)
    if not loss.shapes:
        return estimate
    optimizer = resolve_optimizer(request.optimizer)
    point = np.asarray(optimizer(loss, loss.start, args=(), disp=0), dtype=float)
    if not loss(point) < -estimate.loglik:
        return estimate
    return replace(estimate, params=loss.params_at(point), loglik=-loss(point))


def resolve_optimizer(optimizer: Any) -> Callable[..., Array]:
    if isinstance(optimizer, str):
        name = "fmin_" + optimizer.removeprefix("fmin").removeprefix("_")
        optimizer = getattr(optimize, name.rstrip("_"), optimizer)
    if not callable(optimizer):
        raise ValueError(
            f"{optimizer!r} is not a valid optimizer. Pass a function like scipy.optimize.fmin."
        )
    return optimizer
