"""Fitting the models with smooth joins, whose likelihoods have several maxima.

1. Start with the pieces meeting all across the sample, and climb with the joins held.
2. Free the joins in the best few, and climb on.
3. As a join narrows to a step the likelihood jumps at every observation, so steps are searched
   apart, by a profile that zooms in.
4. Polish the leaders on ever more of the data.

Early stages use a condensed sample, so the cost hardly grows with its size.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.sample import Sample
from evtmix._fitting import candidates
from evtmix._fitting.advice import no_finite_likelihood
from evtmix._fitting.climb import Summits
from evtmix._fitting.contract import Estimate, Fitter, Request, Surface
from evtmix._fitting.likelihood import Likelihood, surface_over
from evtmix._fitting.plans import Plan, Start
from evtmix._fitting.polish import polish
from evtmix._fitting.terrain import SHARP, Terrain, steps
from evtmix._numerics.arrays import Array, Index, Mask, Real

# The shares of the data below the first trial cuts, by the number of cuts.
_LEVELS = {
    1: (0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98),
    2: (0.04, 0.15, 0.3, 0.45, 0.55, 0.7, 0.85, 0.96),
}


class SmoothFitter(Fitter):
    methods = ("mle", "mm")
    censoring = True

    def __init__(self, plan: Plan) -> None:
        self.plan, self.model = plan, plan.model

    def fit(self, request: Request) -> Estimate:
        self.plan.check(request)
        return _Search(self.plan, request).run()

    def surface(self, request: Request, params: Mapping[str, Any]) -> Surface:
        held = {*self.plan.held(request), *(() if request.refine else request.thresholds)}
        for cut, width in steps(self.plan, request.sample, params):
            held |= {cut, width}
        free = [shape for shape in self.model.shapes if shape.name not in held]
        return surface_over(free, params, Likelihood(self.model, request.sample))


class _Search:
    def __init__(self, plan: Plan, request: Request) -> None:
        self.plan, self.request, self.x = plan, request, request.sample.points
        self.terrain = Terrain(plan, request)
        if self.terrain.distinct.size < MIN_EXCEEDANCES * (len(self.terrain.thresholds) + 1) + 1:
            raise ValueError(
                f"The data hold {self.terrain.distinct.size} distinct values, and each piece of "
                f"this model needs over {MIN_EXCEEDANCES}. Supply more data, or use a splice."
            )
        self.grid: dict[str, Array] = {}
        self.pinned: set[str] = set()
        for j, name in enumerate(plan.cuts):
            self.grid[name] = self._candidates(name, -1 if j == 0 and plan.cuts[1:] else 1)

    def _candidates(self, name: str, sign: int) -> Array:
        def admissible(u: Array) -> Mask:
            rank = self.terrain.distinct.searchsorted(u, "right")
            return np.minimum(rank, self.terrain.distinct.size - rank) >= MIN_EXCEEDANCES

        given = candidates.given_candidates(self.request, name, sign, admissible)
        if given is not None:
            if name in self.request.fixed or not self.request.refine:
                self.pinned.add(name)
            if name in self.terrain.thresholds and not admissible(given).any():
                u = given[0]
                counts = [
                    int(np.sum(side))
                    for side in (self.terrain.distinct <= u, self.terrain.distinct > u)
                ]
                raise ValueError(
                    f"The threshold {self.request.in_data_units(u):.6g} has {counts[0]} distinct "
                    f"values below it and {counts[1]} above, and each piece needs at least "
                    f"{MIN_EXCEEDANCES}. Move it towards the middle of the data."
                )
            return given
        count = len(self.plan.cuts)
        levels = np.array(_LEVELS.get(count, np.linspace(0.05, 0.95, count + 3)))
        distinct = self.terrain.distinct
        least = min(MIN_EXCEEDANCES, distinct.size // 2)
        rank = distinct.searchsorted(self.x[(levels * self.x.size).astype(np.intp)])
        rank = np.unique(np.clip(rank, least, distinct.size - least))
        return (distinct[rank - 1] + distinct[rank]) / 2

    def _starts(self) -> tuple[dict[str, Array], Index, Mask]:
        """Variables for every start, its place in the grid, and whether its joins are steps."""
        terrain, spread = self.terrain, self.request.sample.spread
        # Starts need no more than the shape of the data.
        ranks = np.linspace(0, self.x.size - 1, min(self.x.size, 2000)).round().astype(np.intp)
        thin = np.sort(np.concatenate([self.x[ranks[10:-10]], self.x[:10], self.x[-10:]]))
        rows: list[tuple[Start, int, bool]] = []
        for place, cuts in self._combinations():
            inner = np.clip(cuts, thin[2], np.nextafter(terrain.distinct[-3], -np.inf))
            for start in self.plan.starts(thin, inner.tolist(), terrain.held):
                start |= dict(zip(self.plan.cuts, cuts, strict=True))
                for size in (0.0, 0.5 * spread) if terrain.widths else (math.nan,):
                    variables = terrain.from_model(start | dict.fromkeys(terrain.widths, size))
                    rows.append((variables, place, size == 0))
        if not rows:
            raise ValueError(
                f"No thresholds are in ascending order with {MIN_EXCEEDANCES} distinct values "
                "between each pair. Move them apart, or supply more data."
            )
        table = {name: np.array([row[0][name] for row in rows]) for name in self.plan.model.names}
        terrain.reference = {name: float(np.median(values)) for name, values in table.items()}
        return table, np.array([row[1] for row in rows]), np.array([row[2] for row in rows])

    def _combinations(self) -> list[tuple[int, tuple[float, ...]]]:
        """Ascending choices of cuts, each with its flat index in the grid."""
        chosen: list[tuple[int, tuple[float, ...]]] = [(0, ())]
        for u in self.grid.values():
            chosen = [
                (place * u.size + i, (*cuts, value))
                for place, cuts in chosen
                for i, value in enumerate(u)
                if not cuts or value > cuts[-1]
            ]
        names = self.plan.cuts
        return [
            (place, cuts)
            for place, cuts in chosen
            if self.terrain.pieces_hold_data(dict(zip(names, cuts, strict=True)))
        ]

    def run(self) -> Estimate:
        return self._estimate(*(self._explore_without_units() or self._explore()))

    def _explore_without_units(self) -> tuple[Start, Array] | None:
        """Explore a standardised, slightly rounded copy of the data, where nothing held has units.

        Among many close maxima, rounding error can decide which one a search ends at. The copy
        is the same to the last bit in any units, so the choice is too.
        """
        request, terrain, unit = self.request, self.terrain, self.request.sample.spread
        dimensional = {shape.name for shape in self.plan.model.shapes if shape.unit != "none"}
        given = {name for name, value in terrain.held.items() if value} | set(request.guesses)
        if request.thresholds or given & dimensional or abs(request.sample.centre) > 100 * unit:
            return None

        def rounded(x: Array) -> Array:
            mantissa, exponent = np.frexp(x / unit)
            return np.ldexp(np.round(mantissa * 2.0**28) / 2.0**28, exponent)

        def restored(variables: Start) -> Start:
            return {name: v * unit if name in scaled else v for name, v in variables.items()}

        scaled = dimensional - set(terrain.widths)  # widths are searched as shares
        sample = Sample(rounded(request.sample.values), rounded(request.sample.censored))
        try:
            twin = _Search(self.plan, replace(request, sample=sample))
            variables, profile = twin._explore()
        except ValueError:  # the search in the data's own units words the error
            return None
        terrain.reference = restored(twin.terrain.reference)
        finalist = restored(variables), {*self.plan.cuts, *terrain.widths}
        variables = polish(terrain, [finalist], self.pinned)
        if not np.isfinite(terrain.likelihood(None)(terrain.to_model(variables))[0]):
            return None
        self.grid = {name: u * unit for name, u in twin.grid.items()}
        return variables, profile - sample.values.size * math.log(unit)

    def _explore(self) -> tuple[Start, Array]:
        """The variables of the best maximum, and the likelihood at each place in the grid."""
        terrain, cuts = self.terrain, self.plan.cuts
        starts, places, sharp = self._starts()
        rough = terrain.likelihood(32, np.concatenate([[], *self.grid.values()]), rough=True)
        held = [*cuts, *terrain.widths]
        first = terrain.climb(rough, starts, held, newton=False, iterations=12, tolerance=1e-2)
        if not np.isfinite(first.loglik.max()):
            raise no_finite_likelihood(self.request)
        if not terrain.widths and any(terrain.held[name] == 0 for name in self.plan.widths):
            sharp[:] = True
        finalists = []
        if not sharp.all():
            finalists += [(row, self.pinned) for row in self._gradual(first, ~sharp, places)]
        if sharp.any():
            rivals = [self._step(first.row(row)) for row in self._leaders(first, sharp, places, 3)]
            exact = terrain.likelihood(None)
            step = max(rivals, key=lambda rival: exact(terrain.to_model(rival))[0])
            finalists.append((step, set(held)))
            if terrain.widths:  # a slightly blurred step may be the better, and can slide
                blur = 3 * self.request.sample.spread / math.sqrt(self.x.size)
                params = terrain.to_model(step) | dict.fromkeys(terrain.widths, blur)
                finalists.append((terrain.from_model(params), self.pinned))
        if guesses := self.request.guesses:
            finalists.append(
                (terrain.from_model(terrain.to_model(finalists[0][0]) | guesses), self.pinned)
            )
        variables = polish(terrain, finalists, self.pinned)
        profile = np.full(math.prod(u.size for u in self.grid.values()), -np.inf)
        np.maximum.at(profile, places, first.loglik)
        return variables, profile

    def _leaders(self, summits: Summits, among: Mask, groups: Real, count: int) -> Index:
        """The best row of each of the best `count` groups."""
        order = np.argsort(-summits.loglik, kind="stable")
        order = order[among[order]]
        return order[np.sort(np.unique(groups[order], return_index=True)[1])][:count]

    def _gradual(self, first: Summits, among: Mask, places: Index) -> list[Start]:
        terrain = self.terrain
        rows = self._leaders(first, among, np.arange(places.size), 8)
        rows = np.union1d(rows, self._leaders(first, among, places, 10**6 if self.pinned else 10))
        jumps = np.concatenate([[], *(self.grid[name] for name in self.pinned)])
        likelihood = terrain.likelihood(64, jumps, rough=True)
        found = terrain.climb(
            likelihood, first.take(rows), self.pinned, newton=False, iterations=30, tolerance=1e-3
        )
        if self.pinned == set(self.plan.cuts):
            first.put(rows, found)
        # Rows with the same likelihood have met at one maximum.
        best = self._leaders(
            found, np.ones(rows.size, bool), np.round((found.loglik - found.loglik.max()) * 20), 4
        )
        return [found.row(row) for row in best]

    def _step(self, best: Start) -> Start:
        """Improve a model with steps for joins, moving one cut at a time in shrinking windows."""
        terrain, x = self.terrain, self.x
        reach = 0.12 * x.size
        while reach > 3:
            for name in self.plan.cuts:
                if name in self.pinned:
                    continue
                count = candidates.count_beyond(x, 1, best[name])
                counts = count + np.round(np.linspace(-1, 1, 25) * max(reach, 12)).astype(np.intp)
                u = np.union1d(best[name], candidates.thresholds_leaving(x, 1, counts))
                jumps = np.append(u, [best[cut] for cut in self.plan.cuts])
                found = terrain.climb(
                    terrain.likelihood(32, jumps, rough=True),
                    best | {name: u},
                    [*self.plan.cuts, *terrain.widths],
                    newton=False,
                    iterations=8,
                    tolerance=1e-2,
                )
                best = found.row(int(np.argmax(found.loglik)))
            reach /= 6
        return best

    def _estimate(self, variables: Start, profile: Array) -> Estimate:
        terrain, request, model = self.terrain, self.request, self.plan.model
        found = terrain.to_model(variables)
        params = {name: float(found[name]) for name in model.names}
        loglik = float(terrain.likelihood(None)(params)[0])
        notes = [
            f"{width} is near its bound of 0, so the join at {cut} is in effect a step and neither "
            "has a standard error. A spliced family would say the same with fewer shapes."
            for cut, width in steps(self.plan, request.sample, params)
            if width not in request.fixed
        ]
        doubts = [
            f"{name} fell to its lower bound: a piece has collapsed onto a few values. Look for "
            "ties, or use another family."
            for name in terrain.collapsed(variables)
        ]
        tail_shapes = {shape.name for shape in model.shapes if shape.role == "tail_shape"}
        for name in terrain.climber(self.pinned).on_bounds(variables):
            if name not in tail_shapes and not (
                name in terrain.widths and variables[name] <= 2 * SHARP
            ):
                notes.append(
                    f"{name} = {params[name]:.4g} is at its limit for these "
                    "data, so the estimate is not an interior maximum and its standard error "
                    "does not hold."
                )
        shown = {name: u for name, u in self.grid.items() if name in terrain.thresholds}
        profile = np.where(np.isfinite(profile), np.minimum(profile, loglik), np.nan)
        if self.pinned == set(self.plan.cuts):
            profile[np.nanargmax(profile)] = loglik
        single = [name for name in request.thresholds if not candidates.is_searched(request, name)]
        return Estimate(
            params,
            loglik,
            len(terrain.shapes) - len(single),
            shown,
            profile.reshape([u.size for u in shown.values()]) if shown else np.empty(0),
            tuple(notes),
            tuple(doubts),
        )
