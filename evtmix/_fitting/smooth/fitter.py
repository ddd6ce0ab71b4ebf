"""Fitting a model with smooth joins: search, polish, and then say what was found."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._core.limits import MAX_REPEATED
from evtmix._core.model import Shape
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, SamplingLikelihood, loglik_over
from evtmix._fitting.candidates import is_searched
from evtmix._fitting.notes import collapsed
from evtmix._fitting.request import Request
from evtmix._fitting.smooth.constraints import SHARP, Reparametrisation, steps
from evtmix._fitting.smooth.search import Search
from evtmix._fitting.smooth.spikes import spike_warnings
from evtmix._fitting.smooth.starts import Initialisation, Start
from evtmix._likelihood.general import Likelihood
from evtmix._numerics.arrays import Array

# Counts up to this mean are written out, which costs little and gives the very fit of the repeats.
_MOST_WRITTEN_OUT = 8


class SmoothFitter(Fitter):
    posterior_defaults: Mapping[str, Any] = {}

    def __init__(self, init: Initialisation) -> None:
        self.init, self.model = init, init.model

    def fit(self, request: Request) -> Estimate:
        self.init.check(request)
        # Which of several close maxima a search finds can depend on how the rows are binned.
        counts = request.sample.counts
        if counts.sum() <= min(_MOST_WRITTEN_OUT * counts.size, MAX_REPEATED) and not np.any(
            counts % 1
        ):
            request = replace(request, sample=request.sample.repeated())
        search = Search(self.init, request)
        variables, reparam = search.run(), search.reparam
        found = reparam.to_model(variables)
        params = {name: float(found[name]) for name in self.model.names}
        single = [name for name in request.thresholds if not is_searched(request, name)]
        spikes = spike_warnings(request, self.model.law_at(params)) if reparam.shapes else []
        on_floor = [collapsed(name, "a piece") for name in reparam.collapsed(variables)]
        return Estimate(
            params,
            reparam.loglik(variables),
            len(reparam.shapes) - len(single),
            {name: search.grid[name] for name in reparam.thresholds},
            findings=(*(spikes or on_floor), *self._notes(search, variables, params)),
        )

    def data_range(self, request: Request) -> tuple[float, float]:
        return self.init.data_range(request)

    def _notes(self, search: Search, variables: Start, params: Start) -> list[Finding]:
        request, reparam = search.request, search.reparam
        notes = [
            note(
                "join-is-a-step",
                f"{width} is near its bound of 0, so the join at {join} is in effect a step and "
                "neither has a standard error. A spliced family would give the same distribution "
                "with fewer parameters.",
            )
            for join, width in steps(self.init, request.sample, params)
            if width not in request.fixed
        ]
        tail_shapes = {shape.name for shape in self.model.with_role("tail_shape")}
        limited = [
            name
            for name in reparam.optimiser(search.pinned).on_bounds(variables)
            if name not in tail_shapes
            and not (name in reparam.widths and variables[name] <= 2 * SHARP)
        ]
        if reparam.on_boundary(variables):
            limited += [name for name in self.init.boundary_shapes if name not in reparam.fixed][:1]
        return notes + [
            note(
                "parameter-at-limit",
                f"{name} = {params[name]:.4g} is at its limit for these data, so the estimate is "
                "not an interior maximum and its standard error is not valid.",
            )
            for name in limited
        ]

    def profile(
        self, request: Request, params: Mapping[str, Any]
    ) -> tuple[dict[str, Array], Array]:
        """A whole fit at each candidate, as the best maximum at one says little of the next."""
        search = Search(self.init, request)
        candidates = {name: search.grid[name] for name in search.reparam.thresholds}
        profile = np.full(math.prod(u.size for u in candidates.values()), np.nan)
        guesses = {name: v for name, v in request.guesses.items() if name not in candidates}
        for place, joins in search.combinations():
            fixed = request.fixed | dict(zip(candidates, map(float, joins), strict=True))
            held = replace(request, fixed=fixed, guesses=guesses, thresholds={}, refine=False)
            try:
                profile[place] = self.fit(held).loglik
            except ValueError:  # no shapes make the data possible at this candidate
                continue
        profile[np.isinf(profile)] = np.nan
        return candidates, profile.reshape([u.size for u in candidates.values()])

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        fixed = {*self.init.fixed(request), *(() if request.refine else request.thresholds)}
        for join, width in steps(self.init, request.sample, params):
            fixed |= {join, width}
        free = [shape for shape in self.model.shapes if shape.name not in fixed]
        likelihood = Likelihood(self.model, request.sample.terms, request.least_mass)
        return loglik_over(self.model, free, params, likelihood)

    def sampled_shapes(self, request: Request) -> list[Shape]:
        if any(np.size(u) > 1 for u in request.thresholds.values()):
            raise ValueError(
                "This family's thresholds are sampled freely. Fix a threshold, or give it a prior."
            )
        fixed = {*self.init.fixed(request), *request.thresholds}
        return [shape for shape in self.model.shapes if shape.name not in fixed]

    def sampling_likelihood(
        self, request: Request, params: Mapping[str, Any]
    ) -> SamplingLikelihood:
        reparam = Reparametrisation(self.init, request)
        fixed = reparam.fixed | {name: params[name] for name in request.thresholds}
        return SamplingLikelihood(_WithinPieces(reparam), self.sampled_shapes(request), fixed)


class _WithinPieces:
    """A smooth join's likelihood, where every piece holds enough values."""

    def __init__(self, reparam: Reparametrisation) -> None:
        self.reparam, self.likelihood = reparam, reparam.exact

    def __call__(self, params: Mapping[str, Any]) -> Array:
        return np.where(self.reparam.pieces_hold_data(params), self.likelihood(params), -np.inf)
