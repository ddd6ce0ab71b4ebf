"""Fitting a splice by the profile likelihood of its thresholds.

The likelihood jumps at every observation, so a general optimiser stays at whichever threshold
it starts from. Every candidate is fitted instead, and the best is kept.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._core.model import Shape
from evtmix._data.capabilities import require_none
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood, SamplingLikelihood
from evtmix._fitting.bulks.base import MOST_FAILURES, BulkFit, BulkSearch
from evtmix._fitting.candidates import MOST_IN_A_TAIL, Candidates, is_searched, on_bin_edges, window
from evtmix._fitting.notes import no_finite_likelihood, unbounded_tail
from evtmix._fitting.request import Request
from evtmix._fitting.spliced.joint import fit_jointly
from evtmix._fitting.spliced.notes import edge_notes, fraction_notes
from evtmix._fitting.spliced.pointwise import censoring_limits, check_pointwise_bulk
from evtmix._fitting.tail_candidates import TailCandidates
from evtmix._fitting.threshold_grid import ThresholdGrid, summarised
from evtmix._gpd.search import covering_scale
from evtmix._models.sides import Side
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array

# Refining tries this many thresholds on each side of the best. It ends when they are adjacent
# observations, which shrinking fourfold a round reaches well within the rounds allowed.
_REFINING_STEPS, _REFINING_ROUNDS = 8, 40


class BulkFitter(Fitter):
    """A bulk with no tails."""

    def __init__(self, search: BulkSearch) -> None:
        self.search, self.model, self.option_groups = search, search.bulk, search.option_groups
        self.is_parametric, self.least_value = search.is_parametric, search.least_value
        self.likelihood_name = search.likelihood_name

    def fit(self, request: Request) -> Estimate:
        self._check(request)
        grid = ThresholdGrid(
            request.sample,
            pointwise=not self.is_parametric,
            takes_truncation=self.search.takes_truncation,
        )
        found = self._fit_grid(request, grid, ())
        params = {name: found.params[name] for name in self.model.names}
        loglik = float(found.profile[0])
        return Estimate(params, loglik, found.n_params, findings=found.findings)

    @property
    def signs(self) -> set[int]:
        return {side.sign for side in self.sides}

    def _check(self, request: Request) -> None:
        if not self.is_parametric and not request.sample.is_plain:
            check_pointwise_bulk(request, self.signs, continuous=self.model.ties_scales)
        self.search.check(request, self.signs)

    def data_range(self, request: Request) -> tuple[float, float]:
        low, high = self.search.data_range(request, self.signs)
        return -math.inf if -1 in self.signs else low, math.inf if 1 in self.signs else high

    def _fit_grid(
        self,
        request: Request,
        grid: ThresholdGrid,
        tail_shapes: Sequence[Shape],
        estimate: Mapping[str, Any] | None = None,
    ) -> BulkFit:
        """Search the bulk in every row, go on jointly if the data need it, and choose by BIC."""
        fits = self.search.search(request, grid, estimate)
        if grid.separable:
            return min(fits, key=lambda fit: fit.bic(grid))
        joint = functools.partial(fit_jointly, every_row=estimate is not None)
        forms = iter(fits)
        best, failures = joint(self.model, request, grid, next(forms), tail_shapes), 0
        for fit in forms:
            found = joint(self.model, request, grid, fit, tail_shapes, rival_bic=best.bic(grid))
            best, failures = (
                (found, 0) if found.bic(grid) < best.bic(grid) else (best, failures + 1)
            )
            if failures == MOST_FAILURES:
                break
        return best

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        return self.search.log_likelihood(self.model, request, params, ())

    def check_resampling(self, request: Request) -> None:
        self.search.check_resampling(request)

    def confines_data(self, request: Request) -> bool:
        return self.search.confines_data(request)


class SpliceFitter(BulkFitter):
    """A bulk with a GPD on each of `sides`."""

    model: Splice

    def __init__(self, search: BulkSearch, sides: tuple[Side, ...], continuous: bool) -> None:
        super().__init__(search)
        self.model = Splice(search.bulk, sides, continuous)
        self.sides = sides
        self.posterior_defaults = search.posterior_defaults

    def fit(self, request: Request) -> Estimate:
        rules = self.threshold_candidates(request)
        estimate = self._best_of(rules, {rule.side.u: rule.grid() for rule in rules})
        if request.refine:
            estimate = self._refine(rules, estimate)
        sides = self.model.sides
        notes = (
            *edge_notes(sides, request, estimate),
            *fraction_notes(self.model, request, estimate),
        )
        single = all(u.size == 1 for u in estimate.candidates.values()) and not request.refine
        profile = estimate.profile if single else None
        return replace(estimate, profile=profile).with_findings(*notes)

    def threshold_candidates(self, request: Request) -> list[Candidates]:
        self._check(request)
        support, tails = self.search.threshold_range(request, self.signs), len(self.signs)
        first = min(self.search.first_fraction, MOST_IN_A_TAIL[tails])
        limits = {} if self.is_parametric else censoring_limits(request.sample)
        return [
            Candidates(request, s, support, first, tails, limits.get(s.sign, math.nan))
            for s in self.sides
        ]

    def _best_of(
        self,
        rules: Sequence[Candidates],
        candidates: dict[str, Array],
        estimate: Mapping[str, Any] | None = None,
    ) -> Estimate:
        """The best combination of `candidates`. The rest are exact only given an `estimate`."""
        request = rules[0].request
        grid = self._grid(rules, candidates)
        tail_shapes = self.tail_shapes(request)
        found = self._fit_grid(request, grid, tail_shapes, estimate)
        # A robust kernel estimate is not chosen to make every value possible.
        if not np.isfinite(found.profile[found.row]) and (self.is_parametric or not request.robust):
            raise no_finite_likelihood(request)
        params, loglik = found.params, float(found.profile[found.row])
        if grid.separable:
            params, loglik = self._with_tails(request, grid, found)
        profile = np.full([u.size for u in candidates.values()], np.nan)
        rows = grid.thresholds(slice(None))
        values = np.where(np.arange(grid.size) == found.row, loglik, found.profile)
        where = tuple(candidates[name].searchsorted(u) for name, u in rows.items())
        profile[where] = np.where(np.isfinite(values), values, np.nan)
        searched = sum(is_searched(request, name) for name in candidates)
        return Estimate(
            self.with_fractions(params),
            loglik,
            found.n_params + len(tail_shapes) + searched,
            candidates,
            profile,
            found.findings,
        )

    def _grid(self, rules: Sequence[Candidates], candidates: dict[str, Array]) -> ThresholdGrid:
        request = rules[0].request
        sample, pointwise = request.sample, not self.is_parametric
        u = {rule.side.sign: rule.only_usable(candidates[rule.side.u]) for rule in rules}
        summary = summarised(sample.points, u)
        # A scale that is tied to the bulk is tabulated from the excesses alone.
        in_tails = self.search.takes_truncation and not self.model.continuous
        tails = [
            TailCandidates(request, s, u[s.sign], pointwise, summary, with_truncation=in_tails)
            for s in self.sides
        ]
        grid = ThresholdGrid(
            sample,
            tails,
            self.model.continuous,
            pointwise=pointwise,
            summary=summary,
            takes_truncation=self.search.takes_truncation,
        )
        if grid.size == 0:
            raise ValueError(
                f"No thresholds leave the bulk {MIN_DISTINCT} distinct values. The bulk is the "
                f"part short of the thresholds. The data hold {request.sample.total:,.0f} values, "
                f"and each tail takes at least {MIN_EXCEEDANCES}. Supply more data, move the "
                "thresholds outwards with the lower below the upper, or fit gpd or gpd_l to one "
                "tail alone."
            )
        for side, tail in zip(self.sides, tails, strict=True):
            if not self.model.continuous and np.isnan(tail.loglik).all():
                raise unbounded_tail(request, side, tail.excesses(0), tail.u[0])
        return grid

    def _with_tails(
        self, request: Request, grid: ThresholdGrid, found: BulkFit
    ) -> tuple[dict[str, Any], float]:
        """All the parameters in the best row of a separable fit, and their likelihood."""
        row, loglik = found.row, found.profile[found.row]
        tails = grid.thresholds(row) | grid.fractions(row)
        for tail, index in zip(grid.tails, grid.index[:, row], strict=True):
            side = tail.side
            if self.model.continuous:
                weights = grid.splice_weights(self.model.bulk.law_at(found.params), row)
                sigma = float(weights.tied_scale(side.sign))
                fit = tail.fit_at_scale(index, sigma)
                tails[side.xi] = fit.xi
                # The search interpolated this term, and the reported likelihood must be exact.
                loglik += fit.loglik - tail.loglik_at_scale(index, sigma)
            else:
                sigma = covering_scale(tail.fits[index], tail.u[index])
                tails[side.sigma] = request.fixed.get(side.sigma, sigma)
                tails[side.xi] = tail.fits[index].xi
        return found.params | {name: float(value) for name, value in tails.items()}, float(loglik)

    def _refine(self, rules: Sequence[Candidates], coarse: Estimate) -> Estimate:
        """Profile again and again in a window on the best thresholds, down to single values."""
        request = rules[0].request
        points, best, width = request.sample.points, coarse, 0.5
        for _ in range(_REFINING_ROUNDS):
            candidates, widest = {}, 0.0
            for side in self.model.sides:
                u = best.params[side.u]
                candidates[side.u] = np.array([u])
                if side.u not in request.fixed:
                    reach = max(width * points.weight_beyond(side.sign, u), _REFINING_STEPS)
                    near = window(points, side.sign, u, reach, _REFINING_STEPS)
                    candidates[side.u] = np.unique(on_bin_edges(request.sample, side.sign, near))
                    widest = max(widest, reach)
            trial = self._best_of(rules, candidates)
            moved = trial.loglik > best.loglik + 1e-6
            best = trial if moved else best
            if not moved and widest <= _REFINING_STEPS:
                break
            width /= 1.5 if moved else 4
        return replace(best, candidates=coarse.candidates, profile=coarse.profile)

    def profile(
        self, request: Request, params: Mapping[str, Any]
    ) -> tuple[dict[str, Array], Array]:
        rules = self.threshold_candidates(request)
        found = self._best_of(rules, {rule.side.u: rule.grid() for rule in rules}, params)
        assert found.profile is not None
        return found.candidates, found.profile

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        natural = {
            side.phi: None
            for side in self.model.sides
            if side.phi not in request.free_fractions and side.phi not in request.fixed
        }
        found = self.search.log_likelihood(
            self.model, request, {**params, **natural}, self.tail_shapes(request)
        )
        return replace(found, complete=lambda values: self.with_fractions(found.complete(values)))

    def sampled_shapes(self, request: Request) -> list[Shape]:
        return [*self.search.free(request, self.signs), *self.tail_shapes(request)]

    def sampling_likelihood(
        self, request: Request, params: Mapping[str, Any]
    ) -> SamplingLikelihood:
        if not self.is_parametric:
            remedy = "Use method='tail', or the bootstrap."
            require_none(request.sample, "this family's posterior", remedy, "weights", "resolution")
        model = self.model.resolve(params)[0]
        assert isinstance(model, Splice)
        if model.improper_reason is not None:
            raise ValueError(model.improper_reason)
        names = {shape.name for shape in self.sampled_shapes(request)}
        fixed = request.fixed | self.search.fixed(request, self.signs)
        return self.search.sampling_likelihood(
            model,
            request,
            [shape for shape in model.shapes if shape.name in names],
            {name: value for name, value in fixed.items() if name != self.model.object_name},
        )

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
