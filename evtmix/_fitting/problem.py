"""One whole fit: checked sample and options in, estimate in the data's units out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._fitting.base import Estimate, Fitter, Request
from evtmix._fitting.methods.mle import confirmed_fit
from evtmix._fitting.methods.table import METHODS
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
        """Fit by the method asked for, check the answer, and put it in the data's units."""
        fitter, request, method = self.fitter, self.request, METHODS[self.request.method]
        if optimizer is not None:
            if not method.optimises:
                raise ValueError(
                    f"method={request.method!r} uses no optimizer. Leave optimizer= out."
                )
            request = replace(request, optimizer=optimizer)
        estimate = method.fit(fitter, request)
        warnings = estimate.warnings
        if estimate.loglik == -math.inf and method.can_exclude_data:
            warnings += (SHORT_TAIL,)
        elif not math.isfinite(estimate.loglik) and estimate.draws is None:
            raise no_finite_likelihood(request)
        bound, values = fitter.model.resolve(estimate.params)
        if not bound.valid(*values):
            raise ValueError(
                "The search ended at shapes that define no distribution, as it can when a bulk "
                "is circular or its functions are inexact. Use another bulk."
            )
        used = fitter.used(request, estimate.params)
        on_shapes = tail_shape_notes(
            fitter.model, request, estimate.params, bounded=method.optimises
        )
        if estimate.draws is not None:  # a prior keeps the shapes regular
            on_shapes = [], []
        on_ties = tie_notes(request, used, any(side.sign < 0 for side in fitter.sides))
        notes = (*estimate.notes, *on_shapes[0], *on_ties[0])
        warnings = (*warnings, *on_shapes[1], *on_ties[1])
        return self._in_data_units(replace(estimate, notes=notes, warnings=warnings), used)

    @quiet
    def with_profile(self, estimate: Estimate) -> Estimate:
        """An estimate from `solve`, with the likelihood maximised at every candidate."""
        if estimate.profile is not None or not estimate.candidates:
            return estimate
        fitter, request, params = self.fitter, self.request, estimate.params
        if fitter.model.least_mass:  # the profile must keep to the masses that the fit kept to
            request = confirmed_fit(fitter, request)[1]
        candidates, profile = fitter.profile(request, params)
        found = self._in_data_units(
            replace(estimate, candidates=candidates, profile=profile), fitter.used(request, params)
        )
        assert found.profile is not None
        if request.method == "mle":
            chosen = np.ix_(*(u == params[name] for name, u in candidates.items()))
            found.profile[chosen] = estimate.loglik
        return replace(found, loglik=estimate.loglik)

    def _in_data_units(self, estimate: Estimate, used: Observations) -> Estimate:
        request = self.request
        jacobian = used.exact.total * math.log(request.scale)
        return replace(
            estimate,
            loglik=float(estimate.loglik - jacobian),
            candidates={name: request.in_data_units(u) for name, u in estimate.candidates.items()},
            profile=None if estimate.profile is None else estimate.profile - jacobian,
        )


def prepare(
    fitter: Fitter, data: Any, guesses: Sequence[Any], keywords: Mapping[str, Any]
) -> Problem:
    """Check the arguments of ``fit``."""
    rest = dict(keywords)
    nan_policy = rest.pop("nan_policy", "raise")
    options = read_options(fitter, guesses, rest)
    sample = read_observations(data, nan_policy, censoring=fitter.censoring)
    problem = Problem(fitter, sample, options)
    if implied := fitter.implied_options(problem.request):
        return Problem(fitter, sample, Options(options.keywords | implied, options.guesses))
    return problem
