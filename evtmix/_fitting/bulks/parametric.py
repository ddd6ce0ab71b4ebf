"""The search of a parametric bulk over every combination of thresholds."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._bulks.parametric import ParametricBulk, RangeSums
from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._core.model import Shape
from evtmix._data.empirical import Empirical
from evtmix._fitting.base import SamplingLikelihood
from evtmix._fitting.bulks.base import BulkFit, BulkSearch, FlatBulk
from evtmix._fitting.notes import check_near_origin, check_support, collapsed, no_finite_likelihood
from evtmix._fitting.request import Request
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._likelihood.mass import is_near_bound
from evtmix._likelihood.spliced import SplicedLikelihood, direct_sums
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._optimize.multistart import BatchResult, Optimiser, nearest_values, polish_best

# Panels at which the binned likelihood is right to about 0.01, and to rounding error.
_ROUGH, _FINE = 32, 2000
# Rows are ranked by their exact likelihoods when that takes at most this many densities: 0.1 s.
_AFFORDABLE = 10_000_000
# So many of the best are ranked first. Then come those within a distance of the top, which is the
# least error that is allowed for plus this multiple of the greatest that was seen in the others.
_FIRST_RANKED, _LEAST_ERROR, _ERROR_MULTIPLE = 30, 0.5, 5
# A search on binned data stops at a gain this small, which is far below the error of binning.
_ROUGH_TOLERANCE = 1e-5
# It leaves a row that cannot come this near the best. That is far above the error of binning, since
# a row can pause on a plateau and then rise by several units.
_OUT_OF_REACH = 10.0
# A search that stalls at a kink in a tail's log scale ends much nearer to it than this.
_NEAR_KINK = 1e-3


def anchored(bulk: ParametricBulk, request: Request, lower: bool, upper: bool) -> dict[str, float]:
    """The bulk's fixed shapes, with any that pin the `lower` and `upper` ends of its support."""
    anchors = bulk.anchors(lower, upper)
    fixed = {name: value for name, value in anchors.items() if name not in request.guesses}
    return fixed | {name: request.fixed[name] for name in bulk.names if name in request.fixed}


def check_outer_ends(bulk: ParametricBulk, request: Request, lower: bool, upper: bool) -> None:
    """Refuse data beyond those ends of the support, where they are fixed."""
    low, high = bulk.data_range(anchored(bulk, request, lower, upper))
    low, high = (low if lower else -np.inf), (high if upper else np.inf)
    label = f"{bulk.label} distribution"
    check_support(request, label, low, high, closed=bulk.holds_its_ends)
    check_near_origin(request, label, low)


def range_sums(bulk: ParametricBulk, data: Empirical) -> RangeSums:
    return (bulk.range_sums(data) if data.x.size else None) or direct_sums(bulk, data)


class ParametricSearch(BulkSearch):
    bulk: ParametricBulk
    first_fraction = 0.5
    posterior_defaults: Mapping[str, Any] = {}

    def __init__(self, bulk: ParametricBulk) -> None:
        self.bulk = bulk

    def check(self, request: Request, signs: set[int]) -> None:
        check_outer_ends(self.bulk, request, -1 not in signs, 1 not in signs)

    def fixed(self, request: Request, signs: set[int]) -> dict[str, Any]:
        return anchored(self.bulk, request, -1 not in signs, 1 not in signs)

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        return self.bulk.data_range(self.fixed(request, signs))

    def search(
        self, request: Request, grid: ThresholdGrid, estimate: Mapping[str, Any] | None = None
    ) -> list[BulkFit]:
        """Maximise in every row on binned data, and then in the best rows on all the data."""
        rows = _Rows(self, request, grid)
        batch = rows.search_roughly()
        rows.follow_kinks(batch)
        row = rows.polish_best(batch) if estimate is None else rows.polish_all(batch, estimate)
        if not np.isfinite(batch.loglik[row]):
            raise no_finite_likelihood(request)
        params, names = batch.row(row), self.bulk.names
        mass = grid.splice_weights(self.bulk.law_at(params), row).mass
        flat = FlatBulk(
            self.bulk,
            rows.free,
            batch.params,
            rows.starts[0],
            functools.partial(range_sums, self.bulk),
            lambda params: {name: params[name] for name in names},
            rows.findings,
        )
        return [
            BulkFit(batch.loglik, row, params, len(rows.free), rows.findings(params, mass), flat)
        ]

    def sampling_likelihood(
        self, model: Splice, request: Request, shapes: list[Shape], fixed: dict[str, Any]
    ) -> SamplingLikelihood:
        sums = functools.partial(range_sums, self.bulk)
        return SamplingLikelihood(
            SplicedLikelihood(model, request.sample.terms, sums), shapes, fixed
        )


class _Sums:
    """A bulk's log density summed over the part of `data` that each row of a grid gives it."""

    def __init__(self, sums: RangeSums, data: Empirical, grid: ThresholdGrid) -> None:
        self.sums, (self.start, self.stop) = sums, grid.spans(data)

    def __call__(self, values: list[Real], rows: Index) -> Array:
        return self.sums(values, self.start[rows], self.stop[rows])


class _Rows:
    """The stages of one search."""

    def __init__(self, search: ParametricSearch, request: Request, grid: ThresholdGrid) -> None:
        self.bulk, self.request, self.grid = search.bulk, request, grid
        self.every = np.arange(grid.size)
        self.fixed, self.free = search.fixed(request, grid.signs), search.free(request, grid.signs)
        self.least_mass = max(request.least_mass, self.bulk.least_mass)
        x = grid.points.expanded()
        low, high = self.bulk.data_range(self.fixed)
        inside = x[x.searchsorted(low, "right") : x.searchsorted(high, "left")]
        self.starts = [start | self.fixed for start in self.bulk.starts(inside, self.fixed)]
        self.optimiser = Optimiser(self.free, request.sample, self.starts[0])
        self.quick = self.bulk.range_sums(grid.summary)
        data = grid.summary if self.quick else grid.points
        self.exact = _Sums(self.quick or direct_sums(self.bulk, data), data, grid)
        self.rough = self._binned(_ROUGH)

    def _binned(self, panels: int) -> _Sums:
        if self.quick:
            return self.exact
        data = self.grid.points.binned(panels, self.grid.jumps)
        return _Sums(direct_sums(self.bulk, data), data, self.grid)

    def _loglik(
        self, sums: _Sums, params: Mapping[str, Real], rows: Index, least_mass: float | None = None
    ) -> Array:
        values = [params[name] for name in self.bulk.names]
        return self.grid.loglik(self.bulk.law(*values), sums(values, rows), rows, least_mass)

    def _maximize(
        self,
        sums: _Sums,
        rows: Index,
        starts: Mapping[str, Real],
        optimiser: Optimiser | None = None,
        **stop: Any,
    ) -> BatchResult:
        """The maxima of the penalised likelihood, each with its likelihood alone."""
        found = (optimiser or self.optimiser).maximize(
            lambda params, at: self._loglik(sums, params, rows[at], self.least_mass),
            starts,
            rows.size,
            **stop,
        )
        if any(tail.phi is not None for tail in self.grid.tails):
            plain = self._loglik(sums, found.params, rows)
            found.loglik = np.where(np.isfinite(found.loglik), plain, -np.inf)
        return found

    def _at(self, start: Mapping[str, float]) -> Array:
        return self._loglik(self.rough, start, self.every, self.least_mass)

    def search_roughly(self) -> BatchResult:
        """From the best start in each row, and from every start in the best row."""
        starts = list(self.starts)
        if self.grid.continuous and not np.isfinite(self._at(starts[0])).all():
            # A tied scale can end a tail with a fixed shape short of the data: try other bulks.
            transform = self.optimiser.transform
            steps = np.kron([[-3], [-2], [-1], [1], [2], [3]], np.eye(len(self.free)))
            starts += [starts[0] | transform.decode(t) for t in transform.encode(starts[0]) + steps]
        pick = np.argmax([self._at(start) for start in starts], 0) if starts[1:] else 0
        if guessed := {n: v for n, v in self.request.guesses.items() if n in self.bulk.names}:
            starts.append(starts[0] | guessed | self.fixed)
        table = {name: np.array([start[name] for start in starts]) for name in self.bulk.names}
        first = {name: values[pick] for name, values in table.items()}
        # A joint search starts from every row, and ranks them by another likelihood.
        margin = _OUT_OF_REACH if self.grid.separable else np.inf
        batch = self._maximize(
            self.rough, self.every, first, tolerance=_ROUGH_TOLERANCE, iterations=60, margin=margin
        )
        best = int(np.argmax(batch.loglik))
        # A bulk that has collapsed has no maximum for other starts to find.
        if starts[1:] and not self._collapsed_scale(batch.row(best)):
            best_row = np.full(len(starts), best)
            others = self._maximize(
                self.rough,
                best_row,
                table,
                tolerance=_ROUGH_TOLERANCE,
                margin=_OUT_OF_REACH,
                floor=batch.loglik.max(),
            )
            if others.loglik.max() > batch.loglik.max() + 1e-2:  # a different, higher maximum
                self._restart(batch, others.row(int(np.argmax(others.loglik))))
        return batch

    def _restart(self, batch: BatchResult, starts: Mapping[str, Real]) -> None:
        """Search every row again from `starts`, and keep what is better."""
        batch.keep_better(
            self._maximize(self.rough, self.every, starts, tolerance=_ROUGH_TOLERANCE)
        )

    def follow_kinks(self, batch: BatchResult) -> None:
        """Finish the rows of a continuous splice that stalled where a tail's shape reaches −1."""
        grid = self.grid
        if not grid.continuous:
            return
        past = grid.past_kinks(self.bulk.law_at(batch.params), self.every)
        stalled = (np.abs(past) < _NEAR_KINK) & [tail.fixed_xi is None for tail in grid.tails]
        for tails in np.unique(stalled[stalled.any(axis=1)], axis=0):
            if tails.sum() <= len(self.free):
                self._follow(batch, np.flatnonzero((stalled == tails).all(axis=1)), tails)

    def _follow(self, batch: BatchResult, rows: Index, tails: Mask) -> None:
        params = self.optimiser.along_kink(
            lambda params, at: self._loglik(self.rough, params, rows[at], self.least_mass),
            lambda params, at: self.grid.past_kinks(self.bulk.law_at(params), rows[at])[:, tails],
            batch.take(rows),
            rows.size,
        )
        # The maximum may lie a little off the kink, so the search is let go from there.
        found = self._maximize(self.rough, rows, params, tolerance=_ROUGH_TOLERANCE)
        found.keep_better(BatchResult(batch.take(rows), batch.loglik[rows]))
        batch.put(rows, found)

    def polish_best(self, batch: BatchResult) -> int:
        if not self.quick and self.grid.size * self.grid.points.x.size <= _AFFORDABLE:
            self._rank_exactly(batch)
        return polish_best(batch, lambda rows: self._polish(self.exact, batch, rows))

    def _rank_exactly(self, batch: BatchResult) -> None:
        """Give its exact likelihood to each row that the error of binning could make the best."""
        waiting, errors = np.isfinite(batch.loglik), np.zeros(self.grid.size)
        rows = np.argsort(-batch.loglik)[:_FIRST_RANKED]
        while (rows := np.sort(rows[waiting[rows]])).size:
            exact = self._loglik(self.exact, batch.take(rows), rows)
            errors[rows] = np.abs(exact - batch.loglik[rows])
            batch.loglik[rows], waiting[rows] = exact, False
            best = np.argmax(np.where(waiting, -np.inf, batch.loglik))
            # The best may have collapsed onto ties, and its error then says nothing of the rest.
            error = np.delete(errors, best).max(initial=0.0)
            bar = batch.loglik[best] - _LEAST_ERROR - _ERROR_MULTIPLE * error
            rows = np.flatnonzero(batch.loglik > bar)

    def polish_all(self, batch: BatchResult, estimate: Mapping[str, Any]) -> int:
        self._restart(batch, {name: estimate[name] for name in self.bulk.names})
        self.follow_kinks(batch)
        batch.put(self.every, self._polish(self._binned(_FINE), batch, self.every))
        return int(np.argmax(batch.loglik))

    def _polish(self, sums: _Sums, batch: BatchResult, rows: Index) -> BatchResult:
        found = self._maximize(sums, rows, batch.take(rows))
        cusp = self.bulk.cusp(found.row(0))
        if cusp is None or cusp in self.fixed:
            return found
        others = [shape for shape in self.free if shape.name != cusp]
        optimiser = Optimiser(others, self.request.sample, self.starts[0])
        places = [nearest_values(self.grid.points.distinct, v) for v in found.params[cusp]]
        for place in np.transpose(places):
            found.keep_better(self._maximize(sums, rows, found.params | {cusp: place}, optimiser))
        return found

    def _collapsed_scale(self, params: Mapping[str, float]) -> str | None:
        """The name of a scale that is on its lower bound, if there is one."""
        bounds = self.optimiser.on_bounds(params)
        scales = (shape.name for shape in self.free if shape.unit == "scale")
        return next((name for name in scales if bounds.get(name) == "lower"), None)

    def findings(self, params: Mapping[str, float], mass: float) -> tuple[Finding, ...]:
        if name := self._collapsed_scale(params):
            return (collapsed(name, "the bulk"),)
        if self.optimiser.on_bounds(params) or is_near_bound(mass, self.least_mass):
            return (
                note(
                    "bulk-at-bound",
                    f"The {self.bulk.label} bulk's estimates run off towards infinity and were "
                    "stopped at a bound. The fitted density is sound, but the parameters of the "
                    "bulk, which describes the ordinary values, mean little on their own. A "
                    "family with another bulk may suit these data better.",
                ),
            )
        return ()
