"""The search for the best of a smoothly joined model's several maxima.

1. Start with the pieces meeting all across the sample, and maximise with the joins fixed.
2. Free the joins in the best few, and go on.
3. As a join narrows to a step the likelihood jumps at every observation, so steps are searched
   apart, in `steps`.
4. Polish the best on ever more of the data, and start again if it shows a reason to.

Early stages use binned data and few iterations, as they need only rank the starts. So the cost
hardly grows with the sample's size.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._fitting import candidates
from evtmix._fitting.notes import no_finite_likelihood
from evtmix._fitting.request import Request
from evtmix._fitting.smooth import local
from evtmix._fitting.smooth.constraints import Reparametrisation
from evtmix._fitting.smooth.polish import Trial, best_maximum, settle
from evtmix._fitting.smooth.starts import Initialisation, Start, stacked
from evtmix._fitting.smooth.steps import best_steps
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._optimize.multistart import BatchResult, nearest_values

# The shares of the data below the first trial joins, by the number of joins.
_LEVELS = {
    1: (0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.94, 0.98),
    2: (0.04, 0.15, 0.3, 0.45, 0.55, 0.7, 0.85, 0.96),
}
# Values are in separate clusters if one gap between them is this share of their range.
_CLUSTER_GAP = 0.5
# Starts need no more than the shape of the data, which this many order statistics show.
_THINNED = 2000
# A step's first window is the widest gap between those levels. Its far places are fitted from poor
# starts, so a second is centred on its best. A step from binned data may be out by about a bin.
_FIRST_WINDOW, _SECOND_WINDOW, _BIN_WINDOW = 0.12, 0.05, 0.02
# Steps are sought around the best few first places, and around more if the profile is so flat that
# they are this close to the best.
_LEAST_WINDOWS, _MOST_WINDOWS, _CLOSE = 3, 6, 1.0
# Narrow zones start at these shares of a blurred step's width, with this many values unbinned on
# each side. If the widest changes the log-likelihood by less than this, the blurred step serves.
_NARROW_BLURS, _BESIDE_STEP, _LEAK = (1 / 5, 1 / 25, 1 / 125), 12, 5.0
# The bits kept in a standardised copy: few enough to hide the rounding of a change of units, and
# enough to leave data within 100 spreads of 0 resolved to a millionth of their spread.
_KEPT_BITS, _FURTHEST_CENTRE = 28, 100


class Search:
    """`grid` has the first places to try for each join, and `pinned` those that must stay there."""

    def __init__(self, init: Initialisation, request: Request) -> None:
        self.init, self.request, self.points = init, request, request.sample.points
        self.reparam = Reparametrisation(init, request)
        if self.reparam.distinct.size < MIN_EXCEEDANCES * (len(self.reparam.thresholds) + 1) + 1:
            raise ValueError(
                f"The data hold {request.sample.located.distinct.size} distinct values, and each "
                f"piece of this model needs over {MIN_EXCEEDANCES}. Supply more data, or use a "
                "spliced family such as normgpd."
            )
        self.grid: dict[str, Array] = {}
        self.pinned: set[str] = set()
        for j, name in enumerate(init.joins):
            self.grid[name] = self._candidates(name, -1 if j == 0 and init.joins[1:] else 1)

    def _candidates(self, name: str, sign: int) -> Array:
        def admissible(u: Array) -> Mask:
            rank: Real = self.reparam.distinct.searchsorted(u, "right")
            return np.minimum(rank, self.reparam.distinct.size - rank) >= MIN_EXCEEDANCES

        given = candidates.given_candidates(self.request, name, sign, admissible)
        if given is not None:
            if name in self.request.fixed or not self.request.refine:
                self.pinned.add(name)
            if name in self.reparam.thresholds and not admissible(given).any():
                u = given[0]
                values = self.request.sample.located.distinct
                counts = [int(np.sum(side)) for side in (values <= u, values > u)]
                raise ValueError(
                    f"The threshold {self.request.in_data_units(u):.6g} has {counts[0]} distinct "
                    f"values below it and {counts[1]} above, and each piece needs at least "
                    f"{MIN_EXCEEDANCES}. Move it towards the middle of the data."
                )
            return given
        count = len(self.init.joins)
        levels = np.array(_LEVELS.get(count, np.linspace(0.05, 0.95, count + 3)))
        distinct = self.reparam.distinct
        least = min(MIN_EXCEEDANCES, distinct.size // 2)
        rank: Real = distinct.searchsorted(
            self.points.order_statistic(np.floor(levels * self.points.total))
        )
        rank = np.unique(np.clip(rank, least, distinct.size - least))
        places = (distinct[rank - 1] + distinct[rank]) / 2
        # A step between clusters is best at the edge of one, which no window reaches from afar.
        inner = distinct[least - 1 : distinct.size - least + 1]
        widest = int(np.argmax(np.diff(inner)))
        low, high = inner[widest : widest + 2]
        if self.init.widths and high - low > _CLUSTER_GAP * (inner[-1] - inner[0]):
            return np.union1d(
                places, high - (high - low) * 1e-3 if sign > 0 else low + (high - low) * 1e-3
            )
        return places

    def _starts(self) -> tuple[dict[str, Array], Index, Mask]:
        """Variables for every start, its place in the grid, and whether its joins are steps."""
        reparam, spread = self.reparam, self.request.sample.spread
        x, ends = self.points.expanded(), MIN_EXCEEDANCES  # the ends are kept whole
        ranks = np.linspace(0, x.size - 1, min(x.size, _THINNED)).round().astype(np.intp)
        thin = np.sort(np.concatenate([x[ranks[ends:-ends]], x[:ends], x[-ends:]]))
        rows: list[tuple[Start, int, bool]] = []
        for place, joins in self.combinations():
            inner = np.clip(joins, thin[2], np.nextafter(reparam.distinct[-3], -np.inf))
            for start in self.init.starts(thin, inner.tolist(), reparam.fixed):
                start |= dict(zip(self.init.joins, joins, strict=True))
                for size in (0.0, 0.5 * spread) if reparam.widths else (math.nan,):
                    variables = reparam.from_model(start | dict.fromkeys(reparam.widths, size))
                    rows.append((variables, place, size == 0))
        if not rows:
            raise ValueError(
                f"No thresholds are in ascending order with {MIN_EXCEEDANCES} distinct values "
                "between each pair. Move them apart, or supply more data."
            )
        table = stacked([row[0] for row in rows])
        reparam.reference = {name: float(np.median(values)) for name, values in table.items()}
        if reparam.widths and not self.pinned:  # these have no place in the grid
            overlapping = self.init.overlapping_starts(thin, reparam.fixed)
            rows += [(reparam.from_model(start), -1, False) for start in overlapping]
            table = stacked([row[0] for row in rows])
        return table, np.array([row[1] for row in rows]), np.array([row[2] for row in rows])

    def combinations(self) -> list[tuple[int, tuple[float, ...]]]:
        """Ascending choices of joins, each with its flat index in the grid."""
        chosen: list[tuple[int, tuple[float, ...]]] = [(0, ())]
        for u in self.grid.values():
            chosen = [
                (place * u.size + i, (*joins, value))
                for place, joins in chosen
                for i, value in enumerate(u)
                if not joins or value > joins[-1]
            ]
        names = self.init.joins
        return [
            (place, joins)
            for place, joins in chosen
            if self.reparam.pieces_hold_data(dict(zip(names, joins, strict=True)))
        ]

    def run(self) -> Start:
        """The variables of the best maximum."""
        return self._search_standardised() or settle(self.reparam, *self._search(), self.pinned)

    def _search_standardised(self) -> Start | None:
        """Search a standardised, slightly rounded copy of the data, where nothing fixed has units.

        Among many close maxima, rounding error can decide which one a search ends at. The copy
        is the same to the last bit in any units, so the choice is too.
        """
        request, reparam, unit = self.request, self.reparam, self.request.sample.spread
        dimensional = {shape.name for shape in self.init.model.shapes if shape.unit != "none"}
        given = {name for name, value in reparam.fixed.items() if value} | set(request.guesses)
        if (
            request.thresholds
            or given & dimensional
            or abs(request.sample.centre) > _FURTHEST_CENTRE * unit
        ):
            return None

        def rounded(x: Array) -> Array:
            mantissa, exponent = np.frexp(x / unit)
            return np.ldexp(np.round(mantissa * 2.0**_KEPT_BITS) / 2.0**_KEPT_BITS, exponent)

        def restored(variables: Start) -> Start:
            return {name: v * unit if name in scaled else v for name, v in variables.items()}

        scaled = dimensional - set(reparam.widths)  # widths are searched as shares
        sample = request.sample.mapped(rounded, 1 / unit)
        joins = {*self.init.joins, *reparam.widths}
        try:
            twin = Search(self.init, replace(request, sample=sample))
            variables, pinned = twin._search()
            # Steps are put beside the data's own values, and nothing is left to choose before that.
            if not (reparam.widths and joins <= set(pinned)):
                variables = settle(twin.reparam, variables, pinned, self.pinned)
        except ValueError:  # the search in the data's own units words the error
            return None
        reparam.reference = restored(twin.reparam.reference)
        variables = restored(variables)
        for name in set(self.init.joins if reparam.widths else ()) - self.pinned:
            # A step may be closer to a value than that value was rounded by, and keeps its side.
            near = nearest_values(reparam.distinct, variables[name])
            errors = near - rounded(near) * unit
            variables[name] += errors[np.argmin(np.abs(near - variables[name]))]
        variables = settle(reparam, variables, joins, self.pinned)
        if not np.isfinite(reparam.loglik(variables)):
            return None
        self.grid = {name: u * unit for name, u in twin.grid.items()}
        return variables

    def _search(self) -> Trial:
        reparam, joins = self.reparam, self.init.joins
        starts, places, sharp = self._starts()
        rough = local.binned(reparam, 32, np.concatenate([[], *self.grid.values()]), rough=True)
        fixed = [*joins, *reparam.widths]
        first = local.maximize(
            reparam, rough, starts, fixed, newton=False, iterations=12, tolerance=1e-2
        )
        if not np.isfinite(first.loglik.max()):
            raise no_finite_likelihood(self.request)
        if not reparam.widths and any(reparam.fixed[name] == 0 for name in self.init.widths):
            sharp[:] = True
        rows = self._best_rows(first, sharp, places, _MOST_WINDOWS)
        close = first.loglik[rows] > first.loglik[rows].max(initial=-np.inf) - _CLOSE
        trials = [first.row(i) for i in rows[: max(_LEAST_WINDOWS, np.count_nonzero(close))]]
        trials = best_steps(reparam, trials, self.pinned, _FIRST_WINDOW)
        step = max(trials, key=reparam.loglik, default=None)
        if step and len(joins) == 1:  # several joins have taken turns already
            again = best_steps(reparam, [step], self.pinned, _SECOND_WINDOW)
            step = max([step, *again], key=reparam.loglik)
        gradual = [] if sharp.all() else self._gradual(first, ~sharp, places)
        if step and reparam.widths:
            # Newton's method is slow to finish a join that is narrowing to a step.
            narrow = [start for start in gradual if reparam.has_only_steps(start)]
            sharpened = best_steps(reparam, narrow, self.pinned, _BIN_WINDOW)
            step = max([step, *sharpened], key=reparam.loglik)
            bar = reparam.loglik(step)
            gradual = [s for s in gradual if s not in narrow or reparam.loglik(s) > bar]
            # A slightly blurred step may be the better, and can slide. It needs Newton's method,
            # as coarse bins would mislead it back to a step.
            gradual.append(self._blurred(step))
            if self.init.zone_reach > 1:
                gradual += self._leaking(step)
        best_starts = [(start, self.pinned) for start in gradual]
        if step:
            best_starts.append((step, set(fixed)))
        if guesses := self.request.guesses:
            best_starts.append(
                (reparam.from_model(reparam.to_model(best_starts[0][0]) | guesses), self.pinned)
            )
        return self._restarted(best_maximum(reparam, best_starts, self.pinned))

    def _restarted(self, best: Trial) -> Trial:
        """The best of `best`, and of the maxima that it gives a reason to look for."""
        reparam = self.reparam
        starts = self.init.restarts(reparam.distinct, reparam.to_model(best[0]))
        if not starts:
            return best
        trials = [(reparam.from_model(start), best[1]) for start in starts]
        found = best_maximum(reparam, trials, self.pinned)
        return max(best, found, key=lambda trial: reparam.merit(trial[0]))

    def _blurred(self, step: Start, share: float = 1.0) -> Start:
        reparam = self.reparam
        blur = 3 * share * self.request.sample.spread / math.sqrt(self.points.total)
        return reparam.from_model(reparam.to_model(step) | dict.fromkeys(reparam.widths, blur))

    def _leaking(self, step: Start) -> list[Start]:
        """The best narrow zone near a `step`, if it is the better.

        A zone with no edge gives each piece some weight far past the join. If one piece has far
        the greater density there, that counts even where the zone is too narrow to hold a value.
        """
        reparam = self.reparam
        starts = [self._blurred(step, share) for share in _NARROW_BLURS]
        if abs(reparam.loglik(starts[0]) - reparam.loglik(step)) < _LEAK:
            return []
        near = [nearest_values(reparam.distinct, step[u], _BESIDE_STEP) for u in self.init.joins]
        data = local.binned(reparam, 32, np.concatenate(near), rough=True)
        stop: dict[str, Any] = {"iterations": 15, "tolerance": 1e-2, "margin": 0.5}
        found = local.maximize(reparam, data, stacked(starts), self.pinned, newton=False, **stop)
        best = found.row(int(np.argmax(found.loglik)))
        return [best] if reparam.loglik(best) > reparam.loglik(step) else []

    def _best_rows(self, batch: BatchResult, among: Mask, groups: Real, count: int) -> Index:
        """The best row of each of the best `count` groups."""
        order = np.argsort(-batch.loglik, kind="stable")
        order = order[among[order]]
        return order[np.sort(np.unique(groups[order], return_index=True)[1])][:count]

    def _gradual(self, first: BatchResult, among: Mask, places: Index) -> list[Start]:
        """The distinct maxima from the best few starts, and from the best at a few places."""
        reparam = self.reparam
        rows = self._best_rows(first, among, np.arange(places.size), 8)
        rows = np.union1d(rows, self._best_rows(first, among, places, 10**6 if self.pinned else 10))
        jumps = np.concatenate([[], *(self.grid[name] for name in self.pinned)])
        data = local.binned(reparam, 64, jumps, rough=True)
        found = local.maximize(
            reparam,
            data,
            first.take(rows),
            self.pinned,
            newton=False,
            iterations=30,
            tolerance=1e-3,
        )
        # Rows with the same likelihood have met at one maximum.
        best = self._best_rows(
            found,
            np.ones(found.loglik.size, bool),
            np.round((found.loglik - found.loglik.max()) * 20),
            4,
        )
        return [found.row(row) for row in best]
