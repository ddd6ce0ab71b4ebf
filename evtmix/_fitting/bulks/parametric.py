"""The search of a parametric bulk over every combination of thresholds."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._bulks.parametric import ParametricBulk, RangeSums
from evtmix._core.model import Model, Shape
from evtmix._fitting.base import LogLikelihood, Request
from evtmix._fitting.notes import check_near_origin, check_support, no_finite_likelihood
from evtmix._fitting.spliced.grid import BulkFit, BulkSearch, NumericBulk, ThresholdGrid
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.binning import bin_values
from evtmix._optimize.multistart import BatchResult, Optimiser, RowLikelihood, polish_best

# The profile is exact when that takes at most this many densities. Otherwise only its leaders are.
_AFFORDABLE = 10_000_000


def anchored(bulk: ParametricBulk, request: Request, lower: bool, upper: bool) -> dict[str, float]:
    """The bulk's held shapes, with any that pin the `lower` and `upper` ends of its support."""
    anchors = bulk.anchors(lower, upper)
    fixed = {name: value for name, value in anchors.items() if name not in request.guesses}
    return fixed | {name: request.fixed[name] for name in bulk.names if name in request.fixed}


def check_outer_ends(bulk: ParametricBulk, request: Request, lower: bool, upper: bool) -> None:
    low, high = bulk.data_range(anchored(bulk, request, lower, upper))
    low, high = (low if lower else -np.inf), (high if upper else np.inf)
    label = f"{bulk.label} distribution"
    check_support(request, label, low, high, closed=bulk.holds_its_ends)
    check_near_origin(request, label, low)


def weighted_sums(bulk: Model, nodes: Array, weights: Array) -> RangeSums:
    """Range sums by direct evaluation, over points whose weights count observations."""
    ranks = np.cumsum(weights) - weights / 2

    def sums(values: Sequence[Real], start: Index, stop: Index) -> Array:
        total = np.empty(start.size)
        for part in blocks(start.size, nodes.size // 2):
            first, last = start[part, None], stop[part, None]
            used = slice(*ranks.searchsorted([first.min(), last.max()]))
            law = bulk.law(*(v if np.ndim(v) == 0 else v[part, None] for v in values))
            inside = (ranks[used] > first) & (ranks[used] < last)
            terms = np.where(inside, law.logpdf(nodes[used]), 0.0)
            total[part] = np.einsum("ij,j->i", terms, weights[used])
        return total

    return sums


def exact_sums(bulk: ParametricBulk, x: Array) -> RangeSums:
    return bulk.range_sums(x) or weighted_sums(bulk, x, np.ones(x.size))


class ParametricSearch(BulkSearch):
    first_fraction = 0.5
    censoring = True
    bulk: ParametricBulk

    def __init__(self, bulk: ParametricBulk) -> None:
        self.bulk = bulk

    def fixed(self, request: Request, signs: set[int]) -> dict[str, float]:
        return anchored(self.bulk, request, -1 not in signs, 1 not in signs)

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        return self.bulk.data_range(self.fixed(request, signs))

    def prepare(self, request: Request, signs: set[int]) -> Callable[[ThresholdGrid], BulkFit]:
        check_outer_ends(self.bulk, request, -1 not in signs, 1 not in signs)
        return functools.partial(self._search, request)

    def surface(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        fixed = self.fixed(request, {side.sign for side in getattr(model, "sides", ())})
        return super().surface(model, replace(request, fixed=fixed), params, others)

    def starts(self, request: Request, signs: set[int]) -> list[dict[str, float]]:
        x = request.sample.points
        low, high = self.threshold_range(request, signs)
        fixed = self.fixed(request, signs)
        inside = x[x.searchsorted(low, "right") : x.searchsorted(high, "left")]
        return [start | fixed for start in self.bulk.starts(inside, fixed)]

    def numeric_bulks(self, request: Request, signs: set[int]) -> list[NumericBulk]:
        free = [shape for shape in self.bulk.shapes if shape.name not in self.fixed(request, signs)]
        return [NumericBulk(self.bulk, free, self.starts(request, signs)[0], lambda _: {})]

    def _likelihood(self, joins: ThresholdGrid, sums: RangeSums, chosen: Index) -> RowLikelihood:
        def loglik(params: dict[str, Any], rows: Index) -> Array:
            values, rows = [params[name] for name in self.bulk.names], chosen[rows]
            inside = sums(values, joins.start[rows], joins.stop[rows])
            return joins.loglik(self.bulk.law(*values), inside, rows)

        return loglik

    def _search(self, request: Request, joins: ThresholdGrid) -> BulkFit:
        """Climb in every row on a condensed sample, and then in the leaders on the whole one."""
        x, every = joins.x, np.arange(joins.size)
        fixed = self.fixed(request, joins.signs)
        free = [shape for shape in self.bulk.shapes if shape.name not in fixed]
        starts = self.starts(request, joins.signs)
        optimiser = Optimiser(free, request.sample, starts[0])
        quick = self.bulk.range_sums(x)
        exact = quick or exact_sums(self.bulk, x)
        rough = quick or weighted_sums(self.bulk, *bin_values(x, joins.cuts, panels=32))

        def maximize(
            sums: RangeSums, rows: Index, begin: Mapping[str, Real], **stop: Any
        ) -> BatchResult:
            return optimiser.maximize(self._likelihood(joins, sums, rows), begin, rows.size, **stop)

        def values_at(sums: RangeSums, begin: Mapping[str, Real]) -> Array:
            columns = {name: np.broadcast_to(v, every.shape) for name, v in begin.items()}
            return self._likelihood(joins, sums, every)(columns, every)

        if joins.continuous and not np.isfinite(values_at(rough, starts[0])).all():
            # A tied scale can end a tail with a held shape short of the data: try other bulks.
            steps = np.kron([[-3], [-2], [-1], [1], [2], [3]], np.eye(len(free)))
            points = optimiser.transform.encode(starts[0]) + steps
            starts += [starts[0] | optimiser.transform.decode(point) for point in points]
        guessed = {name: v for name, v in request.guesses.items() if name in self.bulk.names}
        if guessed:
            starts.append(starts[0] | guessed | fixed)
        table = {name: np.array([start[name] for start in starts]) for name in self.bulk.names}
        own = starts[: len(starts) - bool(guessed)]
        pick = np.argmax([values_at(rough, start) for start in own], 0) if own[1:] else 0
        begin = {name: values[pick] for name, values in table.items()}
        batch = maximize(rough, every, begin, tolerance=1e-5, iterations=60)
        if len(starts) > 1:
            # Try every start in the leading row, and pass a better basin on to the other rows.
            leader = np.full(len(starts), np.argmax(batch.loglik))
            rivals = maximize(rough, leader, table, tolerance=1e-5)
            if rivals.loglik.max() > batch.loglik.max() + 1e-2:
                again = maximize(
                    rough, every, rivals.row(int(np.argmax(rivals.loglik))), tolerance=1e-5
                )
                better = np.flatnonzero(again.loglik > batch.loglik)
                batch.put(better, BatchResult(again.take(better), again.loglik[better]))
        if quick is None and joins.size * x.size <= _AFFORDABLE:
            batch.loglik = values_at(exact, batch.params)
        row = polish_best(batch, lambda rows: maximize(exact, rows, batch.take(rows)))
        if not np.isfinite(batch.loglik[row]):
            raise no_finite_likelihood(request)
        params = batch.row(row)
        notes, doubts = self._advice(optimiser.on_bounds(params), joins, row, params)
        return BulkFit(batch.loglik, row, params, len(free), notes, doubts)

    def _advice(
        self, bounds: dict[str, str], joins: ThresholdGrid, row: int, params: dict[str, float]
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        scales = {shape.name for shape in self.bulk.shapes if shape.unit == "scale"}
        if collapsed := [name for name in bounds if name in scales and bounds[name] == "lower"]:
            return (), (
                f"{collapsed[0]} fell to its lower bound: the bulk has collapsed onto a few "
                "values. Look for ties, or use another bulk.",
            )
        if bounds or joins.join(self.bulk.law_at(params), row).mass < 1e-6:
            return (
                f"The {self.bulk.label} bulk's estimates run off towards infinity and were stopped "
                "at a bound. The fitted density is sound, but its bulk shapes mean little on "
                "their own; another bulk may suit these data better.",
            ), ()
        return (), ()
