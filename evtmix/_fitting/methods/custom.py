"""scipy's ``optimizer=``, applied from our estimate and at its thresholds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

from evtmix._core.errors import option_error
from evtmix._core.findings import (
    note,
)
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.request import Request
from evtmix._numerics.arrays import Array
from evtmix._optimize.transforms import ParameterTransform

# scipy's finite penalty for a value outside the support, from which a line search can back away.
_PENALTY = 100 * math.log(np.finfo(float).max)
# A fall in log-likelihood that is more than an optimiser's usual tolerance leaves.
_SHORTFALL = 0.01


class Loss:
    """The negative log-likelihood over the free shapes, which are in calling order.

    `values` are the estimate's, and `start` is those in the unit-free coordinates of `transform`.
    """

    def __init__(self, fitter: Fitter, request: Request, estimate: Estimate) -> None:
        self._request, self._used = request, fitter.used(request, estimate.params)
        self._likelihood = fitter.log_likelihood(request, estimate.params)
        order = self._likelihood.model.names
        self.shapes = sorted(self._likelihood.shapes, key=lambda shape: order.index(shape.name))
        self.transform = ParameterTransform(self.shapes, request.sample)
        self.values = self._likelihood.values
        self.start = self.transform.encode(self.values)

    def at(self, values: Mapping[str, Any]) -> float:
        if not all(s.admits(v := values[s.name]) and v >= s.least_estimate for s in self.shapes):
            return math.inf
        return -float(self._likelihood.loglik({k: np.array([v]) for k, v in values.items()})[0])

    def complete(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self._likelihood.complete({name: float(v) for name, v in values.items()})

    def penalised(self, values: Mapping[str, Any]) -> float:
        """`at` in the data's units, and finite where its only fault is data off the support."""
        if math.isfinite(loss := self.at(values)):
            return loss + self._used.exact.total * math.log(self._request.scale)
        model, shapes = self._likelihood.model.resolve({**self._likelihood.params, **values})
        if not model.valid(*shapes):
            return math.inf
        low, high = model.law(*shapes).support()
        outside = np.count_nonzero((self._used.values <= low) | (self._used.values >= high))
        return self._at_estimate + _PENALTY * outside if outside else math.inf

    @cached_property
    def _at_estimate(self) -> float:
        return self.penalised(self.values)

    def minimise(
        self, objective: Callable[[Mapping[str, Any]], float], start: Mapping[str, Any]
    ) -> dict[str, float]:
        """The user's optimiser's answer, from any guesses and otherwise from `start`.

        It is called as scipy calls it: on the shapes' own values, with the data as an argument.
        """
        names, data = self.transform.names, self._request.in_data_units(self._used.values)

        def func(theta: Any, x: Any = data) -> float:
            if x is not data and not np.array_equal(x, data):
                raise option_error("The optimizer must pass func the args that it was given.")
            return objective(self._named(theta))

        first = np.array([self._request.guesses.get(name, start[name]) for name in names], float)
        optimizer = resolve_optimizer(self._request.optimizer)
        found = self._named(optimizer(func, first, args=(data,), disp=0))
        if not math.isfinite(self.at(found)):
            raise stats.FitError(
                f"The optimizer ended at {found}, where the parameters are invalid or the data "
                "are impossible. Widen its bounds, or leave optimizer= out."
            )
        return found

    def _named(self, theta: Any) -> dict[str, float]:
        names = self.transform.names
        if isinstance(theta, Mapping) or np.size(theta) != len(names):
            raise option_error(
                f"The optimizer must work on, and return, one value for each of {', '.join(names)}"
                f", not {theta!r}. Thresholds, loc and scale are settled before it runs."
            )
        return dict(zip(names, map(float, np.ravel(theta)), strict=True))


def improve(fitter: Fitter, request: Request, estimate: Estimate) -> Estimate:
    """The optimiser's answer, which may be less likely than `estimate` if it has bounds."""
    loss = Loss(fitter, request, estimate)
    if not loss.shapes:
        return estimate
    found = loss.minimise(loss.penalised, loss.values)
    loglik, findings = -loss.at(found), estimate.findings
    if (fall := estimate.loglik - loglik) > _SHORTFALL:
        findings += (
            note(
                "optimizer-below-maximum",
                f"The optimizer's answer is {fall:.3g} below the greatest log-likelihood. "
                "Standard errors, intervals and resamples know nothing of its bounds. If a "
                "parameter ended on a bound, fix it at that value instead.",
            ),
        )
    return replace(estimate, params=loss.complete(found), loglik=loglik, findings=findings)


def resolve_optimizer(optimizer: Any) -> Callable[..., Array]:
    if isinstance(optimizer, str):
        name = "fmin_" + optimizer.removeprefix("fmin").removeprefix("_")
        optimizer = getattr(optimize, name.rstrip("_"), optimizer)
    if not callable(optimizer):
        raise option_error(
            f"{optimizer!r} is not a valid optimizer. Pass a function like scipy.optimize.fmin."
        )
    return optimizer
