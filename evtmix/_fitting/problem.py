"""One whole fit: checked sample and options in, estimate in the data's units out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from evtmix._data.observations import Observations, read_observations
from evtmix._fitting.base import Estimate, Fitter, Request
from evtmix._fitting.methods.moments import readjust
from evtmix._fitting.notes import SHORT_TAIL, no_finite_likelihood, tail_shape_notes, tie_notes
from evtmix._fitting.options import Options, make_request, read_options
from evtmix._numerics.arrays import quiet


@dataclass(frozen=True, eq=False)
class Problem:
    """A family's fitter, with the sample and options that it is to work on."""

    fitter: Fitter
    sample: Observations
    options: Options

    @cached_property
    def request(self) -> Request:
        return make_request(self.fitter, self.sample, self.options)

    @quiet
    def solve(self, optimizer: Any = None) -> Estimate:
        fitter, request = self.fitter, self.request
        estimate = fitter.fit(request)
        if optimizer is not None or request.method == "mm":
            estimate = readjust(fitter, request, estimate, optimizer)
        if estimate.loglik == -math.inf and request.method in ("lmoments", "ddp"):
            estimate = replace(estimate, doubts=(*estimate.doubts, SHORT_TAIL))
        elif not math.isfinite(estimate.loglik):
            raise no_finite_likelihood(request)
        bound, values = fitter.model.resolve(estimate.params)
        if not bound.valid(*values):
            raise ValueError(
                "The search ended at shapes that define no distribution, as it can when a bulk "
                "is circular or its functions are inexact. Use another bulk."
            )
        used = fitter.used(request, estimate.params)
        shape_notes, shape_doubts = tail_shape_notes(fitter.model, request, estimate.params)
        on_ties, tie_doubts = tie_notes(replace(request, sample=used))
        jacobian = used.values.size * math.log(request.scale)
        return replace(
            estimate,
            loglik=float(estimate.loglik - jacobian),
            candidates={name: request.in_data_units(u) for name, u in estimate.candidates.items()},
            profile=estimate.profile - jacobian,
            notes=(*estimate.notes, *shape_notes, *on_ties),
            doubts=(*estimate.doubts, *shape_doubts, *tie_doubts),
        )


def prepare(
    fitter: Fitter, data: Any, guesses: Sequence[Any], keywords: Mapping[str, Any]
) -> Problem:
    """Check the arguments of ``fit``."""
    rest = dict(keywords)
    nan_policy = rest.pop("nan_policy", "raise")
    options = read_options(fitter, guesses, rest)
    return Problem(fitter, read_observations(data, nan_policy, censoring=fitter.censoring), options)
