"""Fitting a splice by the profile likelihood of its thresholds.

The likelihood jumps at every observation, so a general optimiser stays at whichever threshold
it starts from. Every candidate is fitted instead, and the best is held.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._core.model import Shape
from evtmix._fitting import candidates
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, Request
from evtmix._fitting.methods.ddp import DDP_KEYWORDS, fit_ddp, takes_ddp
from evtmix._fitting.notes import no_finite_likelihood
from evtmix._fitting.spliced.grid import BulkFit, BulkSearch, ThresholdGrid
from evtmix._fitting.spliced.joint import search_censored
from evtmix._fitting.spliced.tails import TailCandidates, covering_scale, unbounded_tail
from evtmix._models.sides import Side
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Mask


class BulkFitter(Fitter):
    """A bulk with no tails."""

    def __init__(self, search: BulkSearch) -> None:
        self.search, self.model, self.keywords = search, search.bulk, search.keywords
        self.censoring = search.censoring

    def fit(self, request: Request) -> Estimate:
        search, whole = (
            self.search.prepare(request, set()),
            ThresholdGrid(request.sample.points, (), False),
        )
        if request.sample.is_censored:
            found = search_censored(self.model, self.search, request, whole, ())
        else:
            found = search(whole)
        params = {name: found.params[name] for name in self.model.names}
        return Estimate(
            params, float(found.profile[0]), found.n_params, notes=found.notes, doubts=found.doubts
        )

    def surface(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        return self.search.surface(self.model, request, params, ())


class SpliceFitter(Fitter):
    model: Splice

    def __init__(self, search: BulkSearch, sides: tuple[Side, ...], continuous: bool) -> None:
        self.search = search
        self.model = Splice(search.bulk, sides, continuous)
        self.signs = {side.sign for side in sides}
        self.keywords = search.keywords
        self.censoring = search.censoring
        if search.bulk.object_name is None:
            self.methods = ("mle", "mm")
        if takes_ddp(self.model):
            self.keywords += DDP_KEYWORDS
            self.methods += ("ddp",)

    def fit(self, request: Request) -> Estimate:
        if request.method == "ddp":
            return fit_ddp(self.model, request)
        if "criterion" in request.options:
            raise ValueError("criterion= belongs to method='ddp'. Add that, or leave it out.")
        search = self.search.prepare(request, self.signs)
        grid = {side.u: self.candidates(request, side) for side in self.model.sides}
        estimate = self._profile(request, search, grid)
        if request.refine:
            estimate = self._refine(request, search, estimate)
        notes = (*self._edge_notes(request, estimate), *self._fraction_notes(request, estimate))
        return replace(estimate, notes=(*estimate.notes, *notes))

    def surface(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        natural = {
            side.phi: None
            for side in self.model.sides
            if side.phi not in request.free_fractions and side.phi not in request.fixed
        }
        surface = self.search.surface(
            self.model, request, {**params, **natural}, self.tail_shapes(request)
        )
        return replace(surface, complete=lambda v: self.with_fractions(surface.complete(v)))

    def tail_shapes(self, request: Request) -> list[Shape]:
        """The shapes past the bulk's that are estimated at given thresholds."""
        return [
            shape
            for shape in self.model.shapes[len(self.model.bulk.shapes) :]
            if shape.role != "threshold"
            and shape.name not in request.fixed
            and (shape.role != "fraction" or shape.name in request.free_fractions)
        ]

    def with_fractions(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """`params` in calling order, with each fraction that the bulk sets as a number."""
        bulk = self.model.bulk.law_at(params)
        natural = {
            side.phi: float(bulk.beyond(side.sign, params[side.u]))
            for side in self.model.sides
            if params.get(side.phi) is None
        }
        return {name: natural.get(name, params.get(name)) for name in self.model.names}

    def first_fraction(self) -> float:
        return min(self.search.first_fraction, 0.4 if len(self.signs) == 2 else 0.5)

    def candidates(self, request: Request, side: Side) -> Array:
        x = request.sample.points

        def admissible(u: Array) -> Mask:
            most = (x.size - MIN_EXCEEDANCES) / len(self.signs)
            return self.usable(request, side, u) & (
                candidates.count_beyond(x, side.sign, u) <= most
            )

        given = candidates.given_candidates(request, side.u, side.sign, admissible)
        if given is not None:
            return given
        return candidates.default_candidates(x, side.sign, self.first_fraction())

    def usable(self, request: Request, side: Side, u: Array) -> Mask:
        low, high = self.search.threshold_range(request, self.signs)
        return (
            candidates.supports_tail(request.sample.values, side.sign, u) & (low < u) & (u < high)
        )

    def tail(self, request: Request, side: Side, u: Array) -> TailCandidates:
        usable = self.usable(request, side, u)
        if usable.any():
            return TailCandidates(request, side, u[usable])
        if not candidates.supports_tail(request.sample.values, side.sign, u).any():
            raise candidates.too_few_exceedances(request, side.sign, u)
        low, high = map(request.in_data_units, self.search.threshold_range(request, self.signs))
        raise ValueError(
            f"The {side.word} threshold must lie inside the bulk's support, from {low:.6g} to "
            f"{high:.6g}, and no candidate does: the nearest is "
            f"{request.in_data_units(u[0] if side.sign > 0 else u[-1]):.6g}. Move the support "
            "with floc= and fscale=, or give other thresholds."
        )

    def _profile(
        self, request: Request, search: Callable[[ThresholdGrid], BulkFit], grid: dict[str, Array]
    ) -> Estimate:
        tails = [self.tail(request, side, grid[side.u]) for side in self.model.sides]
        joins = ThresholdGrid(request.sample.points, tails, self.model.continuous)
        if joins.size == 0:
            raise ValueError(
                f"No thresholds leave the bulk {MIN_DISTINCT} distinct values: the data hold "
                f"{joins.x.size:,} values, and each tail takes at least {MIN_EXCEEDANCES}. Supply "
                "more data, move the thresholds outwards with the lower below the upper, or fit "
                "gpd to the tail alone."
            )
        if request.sample.is_censored:
            found = search_censored(
                self.model, self.search, request, joins, self.tail_shapes(request)
            )
            params = found.params
        else:
            for tail in tails:
                if not self.model.continuous and np.isnan(tail.loglik).all():
                    raise unbounded_tail(request, tail.excesses(0), tail.u[0])
            found = search(joins)
            params = self._with_tails(request, joins, found)
        if not np.isfinite(found.profile[found.row]):
            raise no_finite_likelihood(request)
        profile = np.full([u.size for u in grid.values()], np.nan)
        where = [grid[name].searchsorted(u) for name, u in joins.thresholds(slice(None)).items()]
        profile[tuple(where)] = np.where(np.isfinite(found.profile), found.profile, np.nan)
        searched = sum(candidates.is_searched(request, name) for name in grid)
        return Estimate(
            self.with_fractions(params),
            float(found.profile[found.row]),
            found.n_params + len(self.tail_shapes(request)) + searched,
            grid,
            profile,
            found.notes,
            found.doubts,
        )

    def _with_tails(self, request: Request, joins: ThresholdGrid, found: BulkFit) -> dict[str, Any]:
        tails = joins.thresholds(found.row) | joins.fractions(found.row)
        for tail, index in zip(joins.tails, joins.index[:, found.row], strict=True):
            side = tail.side
            if self.model.continuous:
                join = joins.join(self.model.bulk.law_at(found.params), found.row)
                sigma = float(join.tied_scale(side.sign))
                fit = tail.fit_at_scale(index, sigma)
                tails[side.xi] = fit.xi
                # The search interpolated this term, and the reported likelihood must be exact.
                found.profile[found.row] += fit.loglik - tail.loglik_at_scale(index, sigma)
            else:
                sigma = covering_scale(tail.fits[index], tail.u[index])
                tails[side.sigma] = request.fixed.get(side.sigma, sigma)
                tails[side.xi] = tail.fits[index].xi
        return found.params | {name: float(value) for name, value in tails.items()}

    def _refine(
        self, request: Request, search: Callable[[ThresholdGrid], BulkFit], coarse: Estimate
    ) -> Estimate:
        """Profile again and again in a window on the best thresholds, down to single values."""
        x = request.sample.points
        best, width = coarse, 0.5
        for _ in range(40):
            grid = {}
            reaches: list[float] = []
            for side in self.model.sides:
                u = grid[side.u] = np.array([best.params[side.u]])
                if side.u not in request.fixed:
                    count = candidates.count_beyond(x, side.sign, u[0])
                    reaches.append(max(width * count, 8))
                    counts = count + np.round(np.linspace(-1, 1, 17) * reaches[-1]).astype(np.intp)
                    grid[side.u] = np.union1d(
                        u, candidates.thresholds_leaving(x, side.sign, counts)
                    )
            trial = self._profile(request, search, grid)
            moved = trial.loglik > best.loglik + 1e-6
            best = trial if moved else best
            if not moved and max(reaches, default=0) <= 8:
                break
            width /= 1.5 if moved else 4
        return replace(best, candidates=coarse.candidates, profile=coarse.profile)

    def _edge_notes(self, request: Request, estimate: Estimate) -> list[str]:
        notes = []
        for axis, side in enumerate(self.model.sides):
            tried = np.isfinite(np.moveaxis(estimate.profile, axis, 0))
            u = estimate.candidates[side.u][tried.reshape(len(tried), -1).any(axis=1)][:: side.sign]
            if u.size < 3 or request.refine:
                continue
            if estimate.params[side.u] == u[0]:
                notes.append(
                    f"The {side.word} threshold is the innermost candidate: the tail takes all the "
                    "data that it can, which usually means that the bulk does not fit. Try "
                    "another bulk, or a tail on the other side too."
                )
            elif estimate.params[side.u] == u[-1]:
                notes.append(
                    f"The {side.word} threshold is the outermost candidate: the bulk fits as far "
                    "out as was tried, so the tail rests on few values. Check its shape with "
                    "parameter_stability, or give your own thresholds."
                )
        return notes

    def _fraction_notes(self, request: Request, estimate: Estimate) -> list[str]:
        notes, x = [], request.sample.points
        for side in self.model.sides:
            if side.phi in request.free_fractions or side.phi in request.fixed:
                continue
            phi = estimate.params[side.phi]
            seen = candidates.count_beyond(x, side.sign, estimate.params[side.u]) / x.size
            if abs(phi - seen) > 3 * math.sqrt(seen * (1 - seen) / x.size):
                notes.append(
                    f"The bulk sets {side.phi} to {phi:.4g}, but a share of {seen:.4g} of the data "
                    f"lies in the {side.word} tail, so every probability there is off by a factor "
                    f'of {phi / seen:.3g}. Consider tail_fraction="free".'
                )
        return notes
