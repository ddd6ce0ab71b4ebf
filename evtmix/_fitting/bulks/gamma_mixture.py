"""The search of a gamma mixture, and of its number of components.

The likelihood is unbounded, since a component can shrink onto one value, so the estimate is the
best interior maximum. Each size starts from the one before with a component split or added.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from evtmix._bulks.gamma_mixture import FlatMixture, GammaMixture, MixtureBulk
from evtmix._core.errors import check_count
from evtmix._core.findings import (
    Finding,
    warning,
)
from evtmix._core.limits import LEAST_SD_PER_GAP, MAX_GAMMA_COMPONENTS
from evtmix._core.model import Model, Shape
from evtmix._data.empirical import Empirical
from evtmix._fitting.base import LogLikelihood, loglik_over
from evtmix._fitting.bulks.base import MOST_FAILURES, BulkFit, BulkSearch, FlatBulk, fit_fixed
from evtmix._fitting.notes import check_near_origin, check_support
from evtmix._fitting.request import Request
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._likelihood.gamma_mixture import (
    Groups,
    Joins,
    LogProbabilities,
    derivatives_for,
    pack,
    to_mixture,
    to_point,
    unpack,
)
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.spliced import direct_sums
from evtmix._numerics.arrays import Array, Index, Real, sorted_quantile
from evtmix._optimize.multistart import REACH
from evtmix._optimize.newton import trust_region

# BIC seldom wants more components than this, and each costs more than the last.
_MOST_SEARCHED = 8
# A component that stands for fewer observations than this is taken for a fluke.
_LEAST_MEMBERS = 4
# Groups that give the likelihood to about 3e-4 and 1e-5 a value, and panels that give it to
# rounding error.
_ROUGH, _CLOSE, _FINE = 256, 1500, 4000
# The panels of truncation points that go with those.
_TRUNCATION_PANELS = 16, 64, 256
# A rough search leaves a row that cannot come this near the best.
_OUT_OF_REACH = 30.0
# Where a row beats the start's by this much, so many rows on each side are searched again from it.
_NEW_MAXIMUM, _NEIGHBOURS = 10.0, 5
# Rows are searched closely if they are within this of the best, plus this share of what the close
# search added to the best.
_LEAST_MARGIN, _MARGIN_SHARE = 0.1, 0.2
# More than finishing a fit then adds: this, plus this share of what the close search added.
_MOST_FINISHING, _FINISHING_SHARE = 5.0, 0.5
# A shape that is small, and yet one at which a truncated likelihood still has a slope.
_LEAST_STARTING_SHAPE = 0.3
_COLLAPSED = warning(
    "collapsed",
    "A gamma component has collapsed onto a few values or lost nearly all its weight. "
    "Ask for fewer components, or look for ties.",
)


class MixtureSearch(BulkSearch):
    bulk = MixtureBulk()
    option_groups = ("mixture",)
    first_fraction = 0.5
    least_value = 0.0
    takes_truncation = True

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        return 0.0, math.inf

    def check(self, request: Request, signs: set[int]) -> None:
        check_support(request, "gamma mixture", 0.0, math.inf)
        check_near_origin(request, "gamma mixture", 0.0)
        count, n = request.options.get("components"), int(request.sample.total)
        if count is not None and "components" not in request.fixed:
            check_count("components", count, most=MAX_GAMMA_COMPONENTS)
            if n < (_LEAST_MEMBERS + 1) * count:
                raise ValueError(
                    f"{n} values cannot support {count} components. Ask for "
                    f"{n // (_LEAST_MEMBERS + 1)} or fewer, or leave components= out."
                )

    def search(
        self, request: Request, grid: ThresholdGrid, estimate: Mapping[str, Any] | None = None
    ) -> Iterable[BulkFit]:
        if (fixed := request.fixed.get("components")) is not None:
            found = fit_fixed(self.bulk, fixed, grid)
            return [
                replace(found, flat=_flat(fixed)._replace(free=(), gather=lambda _: found.params))
            ]
        selection = _OrderSelection(request, grid)
        fits = (
            selection.fits() if estimate is None else [selection.every_row(estimate["components"])]
        )
        return map(selection.with_flat, fits)

    def log_likelihood(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        if "components" in request.fixed:
            return super().log_likelihood(model, request, params, others)
        bulk = _flat(params["components"])
        likelihood = Likelihood(model.with_bulk(bulk.model), request.sample.terms)
        found = loglik_over(
            likelihood.model, [*bulk.free, *others], {**params, **bulk.values}, likelihood
        )

        def complete(values: Mapping[str, float]) -> dict[str, Any]:
            whole = found.complete(values) | bulk.gather(values)
            return {name: whole[name] for name in params}

        return replace(found, complete=complete)


def _flat(mixture: GammaMixture) -> FlatBulk:
    model = FlatMixture(mixture.weights.size)
    values, sums = model.flatten(mixture), functools.partial(direct_sums, model)
    return FlatBulk(
        model, model.shapes, values, values, sums, lambda v: {"components": model.gather(v)}
    )


class _Data(NamedTuple):
    """The values and any truncation points, as one stage of the search sees them."""

    groups: Groups
    truncation: Empirical | None


class _OrderSelection:
    """Fits of one, two and more components. `z` is the data in units of their spread."""

    def __init__(self, request: Request, grid: ThresholdGrid) -> None:
        points = grid.points
        self.grid, self.unit = grid, request.sample.spread
        self.wanted = request.options.get("components")
        self.z = points.expanded() / self.unit
        groups = [Groups.of(points, n, grid.jumps) for n in (_ROUGH, _CLOSE)]
        groups.append(Groups.single(points.binned(_FINE, grid.jumps)))
        self.rough, self.close, self.fine = (
            _Data(own, grid.truncation and grid.truncation.binned(panels, grid.jumps))
            for own, panels in zip(groups, _TRUNCATION_PANELS, strict=True)
        )
        self._places = sorted_quantile(self.z, np.array([0.03, 0.3, 0.7, 0.98]))
        gaps = np.diff(points.distinct / self.unit)
        rounding = LEAST_SD_PER_GAP * np.median(gaps) if gaps.size + 1 < self.z.size else 0.0
        # The least standard deviation: far under the data's own scale, even near 0.
        self.floor = max(rounding, 1e-3 * min(1.0, self.z[self.z.size // 4]))

    def fits(self) -> Iterator[BulkFit]:
        """The size that was asked for; or each sound one, until BIC has twice failed to fall."""
        best, failures, point, row = math.inf, 0, None, self.grid.size // 2
        for size in self._sizes(self.wanted or min(_MOST_SEARCHED, self.z.size // 10)):
            point = self._best_from(self._starts(size, point), row)
            if self.wanted not in (None, size):
                continue
            # The log-likelihood that would give this size the best BIC so far.
            needed = (point.size * math.log(self.grid.points.total) - best) / 2
            fit, point = self._profile(point, row, needed if self.grid.separable else -math.inf)
            row = fit.row
            if self.wanted or size == 1 or not fit.findings:
                yield fit
            improved = fit.bic(self.grid) < best and not fit.findings
            best, failures = (fit.bic(self.grid), 0) if improved else (best, failures + 1)
            if failures == MOST_FAILURES:
                break

    def every_row(self, mixture: GammaMixture) -> BulkFit:
        """The profile at the size of `mixture`, with each row given a search of its own."""
        points = np.tile(to_point(mixture, self.unit), (self.grid.size, 1))
        values = np.empty(self.grid.size)
        for row in range(self.grid.size):
            point = None
            for size in self._sizes(mixture.weights.size):
                point = self._best_from(self._starts(size, point), row)
            found, logliks = self._finely(
                self._closely(np.array([point, points[row]]), row)[0], row
            )
            best = self._best(found, logliks)
            points[row], values[row] = found[best], logliks[best]
        row = self._best(points, values)
        if not self._collapsed(points[row]):
            values[self._collapsed(points)] = -np.inf
        return BulkFit(values, row, {"components": mixture}, points.shape[1])

    def with_flat(self, fit: BulkFit) -> BulkFit:
        flat = _flat(fit.params["components"])

        def findings(params: Mapping[str, float], mass: float) -> tuple[Finding, ...]:
            return self._findings(to_point(flat.gather(params)["components"], self.unit))

        return replace(fit, flat=flat._replace(findings=findings))

    def _sizes(self, last: int) -> range:
        return range(1 if last <= _MOST_SEARCHED else last, last + 1)

    def _starts(self, size: int, smaller: Array | None) -> Array:
        """Components on equal shares of the data, and on equal spans of their logs; and the
        `smaller` fit with each component split in two, or a small one added at each of four
        places."""
        z = self.z
        even = np.linspace(0, z.size, size + 1).astype(np.intp)
        wide = z.searchsorted(np.geomspace(z[z.size // 100], z[-1 - z.size // 100], size + 1))
        starts = []
        for edges in (even, np.array([0, *wide[1:-1], z.size])):
            if np.diff(edges).min() > 1:
                groups, levels = np.split(z, edges[1:-1]), np.array([0.1, 0.5, 0.9])
                low, centres, high = np.transpose([sorted_quantile(g, levels) for g in groups])
                sds = (high - low) / 2
                starts.append(pack(np.diff(edges) / z.size, centres, sds + 2 * self.floor))
        if smaller is not None:
            w, mean, sd = unpack(smaller := self._as_start(smaller))
            for j in range(size - 1):
                shift = math.exp(0.6 * min(sd[j] / mean[j], 1.0))
                halves = (
                    np.append(w, w[j] / 2),
                    np.append(mean, mean[j] * shift),
                    np.append(sd, sd[j]),
                )
                halves[0][j], halves[1][j] = w[j] / 2, mean[j] / shift
                halves[2][[j, -1]] *= 0.75
                starts.append(pack(*halves))
            added = 0.07 * np.sum(w * self._recorded(smaller))
            for place in self._places:
                starts.append(
                    pack(np.append(w, added), np.append(mean, place), np.append(sd, place / 4))
                )
        return np.array(starts)

    def _maximize(
        self, starts: Array, rows: Index | int, data: _Data, **stopping: Any
    ) -> tuple[Array, Array]:
        grid, size = self.grid, (starts.shape[1] + 1) // 3
        # Weights within e^±15 of each other, and means and deviations a little past the data.
        counts = [size - 1, size, size]
        # Under truncation a component may lie almost wholly short of them.
        least_mean = math.log(self.z[0]) - (REACH if grid.truncation else 2)
        low = np.repeat([-15, least_mean, math.log(self.floor)], counts)
        high = np.repeat([15, math.log(self.z[-1]) + 4, math.log(self.z[-1]) + 4], counts)
        chosen, (start, stop) = np.broadcast_to(rows, len(starts)), grid.spans(data.groups.means)
        outer = self._outer_terms(chosen, data.truncation)
        derivatives = derivatives_for(data.groups, (start[chosen], stop[chosen]), self.unit, *outer)
        return trust_region(derivatives, starts, low, high, **stopping)

    def _outer_terms(
        self, rows: Index, truncation: Empirical | None
    ) -> tuple[Joins | None, LogProbabilities | None]:
        """The terms of the likelihood beside the bulk's densities, in those rows of the grid."""
        grid, joins = self.grid, None
        points, weights = np.empty((2, rows.size, 0))
        if truncation is not None:
            points = np.minimum(truncation.x, grid.high[rows, None])
            weights = np.tile(-truncation.row_weights, (rows.size, 1))
        upper, constant = [True] * points.shape[1], np.zeros(rows.size)
        if grid.continuous or any(tail.phi is not None for tail in grid.tails):
            u = np.column_stack(list(grid.thresholds(rows).values()))
            joins = Joins(u, grid.continuous, lambda law, at: grid.loglik(law, 0.0, rows[at], 0.0))
        else:  # each tail's part is its own likelihood, and its weight times the log of its mass
            for tail, index in zip(grid.tails, grid.index[:, rows], strict=True):
                points = np.column_stack([points, tail.u[index]])
                weights = np.column_stack([weights, tail.weight[index]])
                upper.append(tail.side.sign > 0)
                constant += tail.loglik[index]
        if not upper:
            return joins, None
        return joins, LogProbabilities(points, np.array(upper), weights, constant)

    def _roughly(self, starts: Array, rows: Index | int, margin: float) -> tuple[Array, Array]:
        return self._maximize(
            starts, rows, self.rough, tolerance=1e-3, iterations=40, margin=margin
        )

    def _closely(
        self, starts: Array, rows: Index | int, margin: float = math.inf
    ) -> tuple[Array, Array]:
        return self._maximize(
            starts, rows, self.close, tolerance=1e-5, iterations=60, margin=margin
        )

    def _finely(self, starts: Array, rows: Index | int) -> tuple[Array, Array]:
        return self._maximize(starts, rows, self.fine, tolerance=1e-9, iterations=60)

    def _collapsed(self, points: Array) -> Real:
        w, mean, sd = unpack(points)
        total, ends = self.grid.points.total, self.rough.truncation
        members = w * total
        if ends is not None:
            above = w[..., None] * self._above(points, ends.x)
            shares = above / np.maximum(above.sum(axis=-2, keepdims=True), 1e-300)
            members = w * (total - ends.total) + shares @ ends.row_weights
            sd = np.maximum(sd, sd**2 / mean)  # at a small shape, what is recorded spans the scale
        return ((sd < 1.01 * self.floor) | (members < _LEAST_MEMBERS)).any(axis=-1)

    def _findings(self, point: Array) -> tuple[Finding, ...]:
        return (_COLLAPSED,) if self._collapsed(point) else ()

    def _above(self, points: Array, x: Array) -> Array:
        """Each component's own probability above each of `x`, which has the last axis."""
        _, mean, sd = (column[..., None] for column in unpack(points))
        return special.gammaincc((mean / sd) ** 2, x / self.unit * mean / sd**2)

    def _recorded(self, point: Array) -> Real:
        """The chance that a value of each component is recorded, averaged over the rows."""
        if (ends := self.rough.truncation) is None:
            return 1.0
        total = self.grid.points.total
        whole = total - ends.total if not math.isclose(total, ends.total) else 0.0
        return (whole + self._above(point, ends.x) @ ends.row_weights) / total

    def _as_start(self, point: Array) -> Array:
        """Under truncation the likelihood levels off as a shape falls to 0, and a search that
        started there would stay. So such a shape is raised, keeping its scale and its members."""
        w, mean, sd = unpack(point)
        factor = np.maximum(_LEAST_STARTING_SHAPE * (sd / mean) ** 2, 1.0)
        if self.grid.truncation is None or factor.max() == 1:
            return point
        mean, sd = mean * factor, sd * np.sqrt(factor)
        ratios = self._recorded(point) / self._recorded(pack(w, mean, sd))
        return pack(w * np.where(ratios > 0, ratios, 1.0), mean, sd)

    def _best(self, points: Array, values: Array) -> int:
        """The most likely of those that have not collapsed, if there are any."""
        return int(np.lexsort((values, ~self._collapsed(points) & np.isfinite(values)))[-1])

    def _best_from(self, starts: Array, row: int) -> Array:
        points, values = self._roughly(starts, row, math.inf)
        return points[self._best(points, values)]

    def _in_every_row(self, start: Array, row: int) -> tuple[Array, Array]:
        """Rough fits from a `start` that suits `row`, and again from the best if it is far better,
        since it may be a maximum that its neighbours missed."""
        grid = self.grid
        # A tied scale puts a kink in the likelihood, beside which a row can pause and then go on.
        every, reach = np.arange(grid.size), math.inf if grid.continuous else _OUT_OF_REACH
        points, values = self._roughly(np.tile(self._as_start(start), (grid.size, 1)), every, reach)
        best = self._best(points, values)
        if values[best] > values[row] + _NEW_MAXIMUM and start.size > 2 and not grid.continuous:
            rows = every[np.abs(every - best) <= _NEIGHBOURS]
            starts = np.tile(self._as_start(points[best]), (rows.size, 1))
            again, found = self._roughly(starts, rows, _LEAST_MARGIN)
            better = (found > values[rows]) & ~self._collapsed(again)
            points[rows[better]], values[rows[better]] = again[better], found[better]
        return points, values

    def _profile(self, start: Array, row: int, needed: float) -> tuple[BulkFit, Array]:
        """The fit over the whole grid from a start that suits `row`, and its point. One that falls
        well short of the log-likelihood that is `needed` is left unfinished."""
        grid = self.grid
        points, values = self._in_every_row(start, row)
        rough, done = values.copy(), np.zeros(grid.size, dtype=bool)
        while not done[row := self._best(points, values)]:
            (points[row],), (values[row],) = self._closely(points[[row]], row)
            done[row] = True
        added = abs(values[row] - rough[row])
        if values[row] + _MOST_FINISHING + _FINISHING_SHARE * added < needed:
            params = {"components": to_mixture(points[row], self.unit)}
            return BulkFit(values, row, params, start.size, self._findings(points[row])), points[
                row
            ]
        # The rough values are short of the truth by much the same amount in every row.
        margin = _LEAST_MARGIN + _MARGIN_SHARE * added
        rivals = np.flatnonzero(~done & (rough > rough[row] - margin) & ~self._collapsed(points))
        if rivals.size:
            rivals = np.append(rivals, row)
            points[rivals], values[rivals] = self._closely(points[rivals], rivals, _LEAST_MARGIN)
            row = int(rivals[self._best(points[rivals], values[rivals])])
        points[row] = self._finely(points[[row]], row)[0][0]
        findings = self._findings(points[row])
        if not findings:
            values[self._collapsed(points)] = -np.inf
        exact = fit_fixed(MixtureSearch.bulk, to_mixture(points[row], self.unit), grid)
        values[row] = exact.profile[row]
        return BulkFit(values, row, exact.params, start.size, findings), points[row]
