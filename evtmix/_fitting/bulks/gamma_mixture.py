"""The search of a gamma mixture, and of its number of components.

The likelihood is unbounded, since a component can shrink onto one value, so the estimate is the
best interior maximum. Each size starts from the one before with a component split or added.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._bulks.gamma_mixture import FlatMixture, MixtureBulk
from evtmix._core.errors import check_count
from evtmix._core.limits import MAX_GAMMA_COMPONENTS
from evtmix._core.model import Model, Shape
from evtmix._fitting.base import LogLikelihood, Request
from evtmix._fitting.notes import check_near_origin, check_support
from evtmix._fitting.spliced.grid import BulkFit, BulkSearch, NumericBulk, ThresholdGrid, fit_fixed
from evtmix._likelihood.gamma_mixture import derivatives_for, pack, to_mixture, unpack
from evtmix._likelihood.general import Likelihood, loglik_over
from evtmix._models.splice import with_bulk
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.binning import bin_values
from evtmix._optimize.newton import trust_region

_MOST_SEARCHED = 8
# A component that stands for fewer observations than this is taken for a fluke.
_LEAST_MEMBERS = 4


class MixtureSearch(BulkSearch):
    bulk = MixtureBulk()
    keywords = ("components",)
    first_fraction = 0.5
    censoring = True

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        return 0.0, math.inf

    def prepare(self, request: Request, signs: set[int]) -> Callable[[ThresholdGrid], BulkFit]:
        check_support(request, "gamma mixture", 0.0, math.inf)
        check_near_origin(request, "gamma mixture", 0.0)
        if "components" in request.fixed:
            return functools.partial(fit_fixed, self.bulk, request.fixed["components"])
        if (count := request.options.get("components")) is not None:
            check_count("components", count, most=MAX_GAMMA_COMPONENTS)
            if request.sample.size < 5 * count:
                raise ValueError(
                    f"{request.sample.size} values cannot support {count} components. Ask for "
                    f"{request.sample.size // 5} or fewer, or leave components= out."
                )
        return lambda joins: min(
            _OrderSelection(request, joins).fits(), key=lambda fit: fit.bic(joins)
        )

    def numeric_bulks(self, request: Request, signs: set[int]) -> list[NumericBulk]:
        if (fixed := request.fixed.get("components")) is not None:
            return [NumericBulk(self.bulk.bind(fixed), (), {}, lambda _: {"components": fixed})]
        ladder = _OrderSelection(request, ThresholdGrid(request.sample.points, (), False))
        return [_numeric(fit.params["components"]) for fit in ladder.fits()]

    def surface(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        if "components" in request.fixed:
            return super().surface(model, request, params, others)
        bulk = _numeric(params["components"])
        likelihood = Likelihood(with_bulk(model, bulk.model), request.sample)
        surface = loglik_over([*bulk.free, *others], {**params, **bulk.start}, likelihood)

        def complete(values: Mapping[str, float]) -> dict[str, Any]:
            whole = surface.complete(values) | bulk.gather(values)
            return {name: whole[name] for name in params}

        return replace(surface, complete=complete)


def _numeric(mixture: Any) -> NumericBulk:
    model = FlatMixture(mixture.weights.size)
    return NumericBulk(
        model, model.shapes, model.spell(mixture), lambda v: {"components": model.gather(v)}
    )


class _OrderSelection:
    """Fits of one, two and more components."""

    def __init__(self, request: Request, joins: ThresholdGrid) -> None:
        self.joins, self.unit = joins, request.sample.spread
        self.wanted = request.options.get("components")
        self.z = joins.x / self.unit
        self.rough = bin_values(joins.x, joins.cuts, panels=96)
        self.fine = bin_values(joins.x, joins.cuts, panels=4000)
        gaps = np.diff(np.unique(self.z))
        rounding = 0.7 * np.median(gaps) if gaps.size + 1 < self.z.size else 0.0
        self.floor = max(rounding, 1e-3 * min(1.0, self.z[self.z.size // 4]))

    def fits(self) -> Iterator[BulkFit]:
        """The size that was asked for; or each sound one, until BIC has twice failed to fall."""
        best, failures, point, row = math.inf, 0, None, self.joins.size // 2
        sizes = range(1, (self.wanted or min(_MOST_SEARCHED, self.z.size // 10)) + 1)
        for size in sizes if len(sizes) <= _MOST_SEARCHED else sizes[-1:]:
            points, values = self._climb(self._starts(size, point), row)
            point = points[self._best(points, values)]
            if self.wanted not in (None, size):
                continue
            fit, point = self._profile(point)
            row = fit.row
            if self.wanted or size == 1 or not fit.doubts:
                yield fit
            improved = fit.bic(self.joins) < best and not fit.doubts
            best, failures = (fit.bic(self.joins), 0) if improved else (best, failures + 1)
            if failures == 2:
                break

    def _starts(self, size: int, smaller: Array | None) -> Array:
        z = self.z
        even = np.linspace(0, z.size, size + 1).astype(np.intp)
        wide = z.searchsorted(np.geomspace(z[z.size // 100], z[-1 - z.size // 100], size + 1))
        starts = []
        for edges in (even, np.array([0, *wide[1:-1], z.size])):
            if np.diff(edges).min() > 1:
                groups = np.split(z, edges[1:-1])
                centres = np.array([np.median(group) for group in groups])
                sds = np.array([np.ptp(np.quantile(group, [0.1, 0.9])) / 2 for group in groups])
                starts.append(pack(np.diff(edges) / z.size, centres, sds + 2 * self.floor))
        if smaller is not None:
            w, mean, sd = unpack(smaller)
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
            for place in np.quantile(z, [0.03, 0.3, 0.7, 0.98]):
                starts.append(
                    pack(np.append(w, 0.07), np.append(mean, place), np.append(sd, place / 4))
                )
        return np.array(starts)

    def _climb(self, starts: Array, rows: Index | int, fine: bool = False) -> tuple[Array, Array]:
        size = (starts.shape[1] + 1) // 3
        counts = [size - 1, size, size]
        low = np.repeat([-15, math.log(self.z[0]) - 2, math.log(self.floor)], counts)
        high = np.repeat([15, math.log(self.z[-1]) + 4, math.log(self.z[-1]) + 4], counts)
        derivatives = derivatives_for(
            self.joins,
            np.broadcast_to(rows, len(starts)),
            *(self.fine if fine else self.rough),
            self.unit,
        )
        tolerance, iterations = (1e-9, 60) if fine else (1e-3, 40)
        return trust_region(
            derivatives, starts, low, high, tolerance=tolerance, iterations=iterations
        )

    def _collapsed(self, points: Array) -> Real:
        w, _, sd = unpack(points)
        return ((sd < 1.01 * self.floor) | (w * self.z.size < _LEAST_MEMBERS)).any(axis=-1)

    def _best(self, points: Array, values: Array) -> int:
        return int(np.lexsort((values, ~self._collapsed(points) & np.isfinite(values)))[-1])

    def _profile(self, start: Array) -> tuple[BulkFit, Array]:
        joins = self.joins
        points, values = self._climb(np.tile(start, (joins.size, 1)), np.arange(joins.size))
        done = np.zeros(joins.size, dtype=bool)
        while not done[row := self._best(points, values)]:
            (points[row],), (values[row],) = self._climb(points[[row]], row, fine=True)
            done[row] = True
        doubts = []
        if self._collapsed(points[row]):
            doubts.append(
                "A gamma component has collapsed onto a few values or lost nearly all its weight. "
                "Ask for fewer components, or look for ties."
            )
        else:
            values[self._collapsed(points)] = -np.inf
        mixture = to_mixture(points[row], self.unit)
        exact = fit_fixed(MixtureSearch.bulk, mixture, joins)
        values = np.minimum(values, exact.profile[row])
        values[row] = exact.profile[row]
        return BulkFit(values, row, exact.params, start.size, doubts=tuple(doubts)), points[row]
