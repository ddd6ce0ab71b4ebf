"""The search of a kernel bulk's bandwidth, shared by every combination of thresholds.

Leave-one-out densities depend on the bandwidth and not on the thresholds, so one pass over the
data serves every candidate.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._bulks.kernel.centres import Centres, check_correction, holds_its_ends, row_weights_of
from evtmix._bulks.kernel.model import BoundKernel, KernelBulk
from evtmix._bulks.kernel.variable import estimator_of, sparse_widths
from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._core.limits import LEAST_SD_PER_GAP
from evtmix._core.model import Model, Shape
from evtmix._core.object_parameter import arguments_of
from evtmix._data.columns import read_numbers
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._fitting.base import LogLikelihood, SamplingLikelihood, loglik_over
from evtmix._fitting.bulks.base import BulkFit, BulkSearch
from evtmix._fitting.bulks.kernel_cells import (
    CELLS_PER_BANDWIDTH,
    LEAST_CELLS_PER_BANDWIDTH,
    Cells,
    can_merge,
    unmerged_widths,
)
from evtmix._fitting.notes import check_support, no_finite_likelihood
from evtmix._fitting.option_table import value_of
from evtmix._fitting.request import Request
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._likelihood.kernel import CrossValidation
from evtmix._models.restricted import Restricted
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, sorted_quantile
from evtmix._numerics.kernels import KERNELS
from evtmix._optimize.scalar import SharedSearch

_OCTAVE = math.log(2)
_ROW_FIELDS = ("data", "counts", "weights")
# Log bandwidths this far apart give every candidate's maximum to about 1e-4, by a parabola.
_PROFILE_STEP = 0.04
# A value this many robust standard deviations from the median is far-flung: a normal has none.
_FAR_FLUNG = 7
# A robust bandwidth scores the bulk, less this share of the data at each end, where far-flung
# values lie; but at least all that is further in than the second share.
_TRIMMED, _SCORED = 0.05, 0.2
# Terrell's bandwidth over Silverman's.
_OVERSMOOTHING = 1.144 / 0.9
# Kernels this many standard deviations apart have almost no density between them, and that many
# such gaps are more than a few separate modes would explain.
_SPIKE_GAP, _LEAST_SPIKES = 6, 5


class Bandwidths:
    """The rule-of-thumb bandwidth for a sample, and the least and greatest worth trying."""

    def __init__(self, bulk: BoundKernel, scores: CrossValidation, sample: Observations) -> None:
        centres, x, spread = bulk.centres, scores.data.expanded(), sample.spread
        inner = x[x > 0] if bulk.corrected else x
        quartiles = sorted_quantile(inner, np.array([0.25, 0.5, 0.75])).tolist()

        def at(sd: float, place: float = quartiles[1]) -> float:
            return float(bulk.kind.bandwidth_for(centres, sd, place))

        limit = bulk.shapes[0].high * (1 - 1e-6)
        # Silverman's (1986) rule; and a ceiling at which the estimate is flat across the data.
        self.rule = at(0.9 * min(x.std(ddof=1), spread) * scores.data.total**-0.2)
        self.high = min(limit, 50.0 if bulk.kind.unitless else max(at(1e3 * spread), 4 * np.ptp(x)))
        self.low = min(self.rule, self.high) * 1e-6
        self.rounded = bool(scores.ties.max() > 1 or sample.resolution)
        if self.rounded:
            # Kernels any narrower than this would draw the rounding as a comb.
            gap = max(sample.resolution, float(np.median(np.diff(scores.values))))
            self.low = min(max(at(LEAST_SD_PER_GAP * gap, place) for place in quartiles), self.high)
        self.start = min(max(self.rule, self.low), self.high / 2)

    def at_floor(self, bandwidth: float) -> bool:
        return self.rounded and bandwidth < 1.01 * self.low


def _rows_of(sample: Observations) -> dict[str, Any]:
    """The arguments of `Centres` that come from the data."""
    counts = None if sample.weights is None else sample.counts[sample.point_rows]
    counts = None if counts is None or np.all(counts == 1) else counts
    return dict(
        zip(_ROW_FIELDS, (sample.points.x, counts, sample.points.unit_weights), strict=True)
    )


def _are_the_data(centres: Centres, sample: Observations) -> bool:
    if centres.data.size != sample.size:
        return False
    rows, weights = np.argsort(centres.data, kind="stable"), row_weights_of(centres)[0]
    given = Empirical(centres.data[rows], None if weights is None else weights[rows])
    margin = 2 * TOLERANCE * (sample.lattice or sample.resolution)
    ends = sample.points.x + margin
    return bool(
        np.all(np.abs(given.x - sample.points.x) <= margin)
        and np.allclose(given.weight_beyond(1, ends), sample.points.weight_beyond(1, ends))
    )


def _scored_range(grid: ThresholdGrid) -> dict[int, Any]:
    """The ends, by sign, of the middle of the data."""
    levels = np.array([[_TRIMMED, 1 - _TRIMMED], [_SCORED, 1 - _SCORED]])
    outer, inner = grid.points.quantile(levels)
    return {
        -1: np.clip(grid.low[0], outer[0], inner[0]),
        1: np.clip(grid.high[0], inner[1], outer[1]),
    }


def _robust_bandwidth(
    bulk: BoundKernel, scores: CrossValidation, range_: Bandwidths, grid: ThresholdGrid
) -> float:
    """That with the best leave-one-out likelihood in the middle of the data, given that range.

    A likelihood given a narrow range can favour a flat estimate, so the bandwidth is also kept to
    Terrell's (1990) oversmoothing one, the greatest that any density of that spread needs.
    """
    points, ends = scores.data, _scored_range(grid)
    start, stop = points.rows_between(ends[-1], ends[1])
    if not points.has_variety(start, stop):  # one value holds nearly all the data
        return range_.start
    weight = points.weight_of(start, stop)

    def loglik(t: float) -> Array:
        estimator = estimator_of(bulk.kind, bulk.centres, range_.start * math.exp(t))
        prefix, mass = scores.prefix(estimator), Restricted(estimator, ends).mass
        value = prefix[stop] - prefix[start] - weight * np.log(mass)
        return np.array([value if np.isfinite(value) else -np.inf])

    high = min(max(_OVERSMOOTHING * range_.rule, range_.low), range_.high)
    search = SharedSearch(loglik, *(math.log(end / range_.start) for end in (range_.low, high)))
    search.visit([-2 * _OCTAVE, -_OCTAVE, 0.0, search.high])
    search.widen(_OCTAVE)
    return range_.start * math.exp(search.interpolated_best())


def _spike_notes(
    bulk: BoundKernel, bandwidth: float, values: Array, low: float, high: float
) -> list[Finding]:
    """For one bandwidth that is too narrow for some of the `values` between the thresholds."""
    x = values[slice(*values.searchsorted([low, high]))]
    needed = bulk.kind.bandwidth_for(bulk.centres, np.diff(x) / _SPIKE_GAP, x[1:] / 2 + x[:-1] / 2)
    if bulk.centres.widths is not None or np.count_nonzero(needed > bandwidth) < _LEAST_SPIKES:
        return []
    return [
        note(
            "spiky-density",
            "One bandwidth serves all the data, so where they are sparse the density is a row of "
            "spikes. For a smooth density use evtmix.autofit, which widens the kernels there.",
        )
    ]


class KernelSearch(BulkSearch):
    bulk: KernelBulk
    is_parametric = False
    likelihood_name = "leave-one-out log-likelihood"
    # A kernel estimate oversmooths a tail, so the mass that it puts there is a poor fraction.
    posterior_defaults: Mapping[str, Any] = {"tail_fraction": "free"}

    def __init__(self, corrected: bool) -> None:
        self.bulk = KernelBulk(corrected)
        self.least_value = 0.0 if corrected else -math.inf
        self.option_groups = ("kernel", "boundary") if corrected else ("kernel",)

    def _options(self, request: Request) -> dict[str, Any]:
        """The keywords of `Centres`, on the request's scale."""
        if (fixed := request.fixed.get("centres")) is not None:
            widths = unmerged_widths(fixed, request.sample)
            if request.options or (widths is None and not _are_the_data(fixed, request.sample)):
                raise ValueError(
                    "A kernel family is fitted by leaving out each of its own centres in turn, "
                    "so held centres must be the data, and must carry the kernel options. Leave "
                    "fcentres= out, and give other points as extracentres=."
                )
            held = {k: v for k, v in arguments_of(fixed).items() if k not in _ROW_FIELDS}
            if fixed.widths is not None and widths is not None:
                held["widths"] = widths
            elif fixed.widths is not None:
                # The sample is ascending, and may have tied values that differ by rounding alone.
                x = request.sample.points.x
                held["widths"] = fixed.widths[np.argsort(fixed.data)][x.searchsorted(x)]
            return held
        options = dict(request.options)
        if isinstance(options.get("xmax"), int | float):
            options["xmax"] = request.from_data_units(options["xmax"])
        if isinstance(options.get("offset"), int | float):
            options["offset"] /= request.scale
        if "extracentres" in options:
            extra = read_numbers(options["extracentres"], name="extracentres")
            options["extracentres"] = request.from_data_units(extra)
        check_correction(options.get("bcmethod"), value_of(options, "offset"), options.get("xmax"))
        return options

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        if not self.bulk.corrected:
            return -math.inf, math.inf
        return 0.0, self._options(request).get("xmax") or math.inf

    def check(self, request: Request, signs: set[int]) -> None:
        options = self._options(request)
        if self.bulk.corrected:
            method = options.get("bcmethod") or "simple"
            closed = holds_its_ends(method, value_of(options, "offset"))
            ends = self.threshold_range(request, set())
            check_support(request, f"{method!r} boundary correction", *ends, closed=closed)

    def check_resampling(self, request: Request) -> None:
        if "centres" in request.fixed:
            raise ValueError(
                "Held centres cannot be resampled, since they must be the data. Fit again "
                "without fcentres=."
            )

    def confines_data(self, request: Request) -> bool:
        return "xmax" in request.options

    def log_likelihood(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        bound = model.bind(params["centres"])
        scores = CrossValidation(params["centres"], request.sample)
        range_ = Bandwidths(self.bulk.bind(params["centres"]), scores, request.sample)
        # A sandwich estimate needs each row's own score, which leaving rows out does not give.
        weighted = request.sample.unit_weights is not None
        fixed = weighted or "bandwidth" in request.fixed or range_.at_floor(params["bandwidth"])
        own = () if fixed else bound.shapes[:1]
        return loglik_over(
            model, [*own, *others], params, functools.partial(scores.likelihood, bound)
        )

    def sampling_likelihood(
        self, model: Splice, request: Request, shapes: list[Shape], fixed: dict[str, Any]
    ) -> SamplingLikelihood:
        assert isinstance(model.bulk, BoundKernel)
        scores = CrossValidation(model.bulk.centres, request.sample)
        range_ = Bandwidths(model.bulk, scores, request.sample)
        if range_.rounded:  # the floor that keeps a fit from drawing a comb holds here too
            shapes = [replace(s, low=range_.low) if s.name == "bandwidth" else s for s in shapes]
        likelihood = scores.spliced(model.for_many_draws(exact=False))
        return SamplingLikelihood(likelihood, shapes, fixed, "bandwidth" not in fixed)

    def search(
        self, request: Request, grid: ThresholdGrid, estimate: Mapping[str, Any] | None = None
    ) -> list[BulkFit]:
        sample, options = request.sample, self._options(request)
        mergeable = request.robust and "centres" not in request.fixed
        if mergeable and can_merge(sample, options, self.bulk.corrected):
            return self._search_merged(request, grid, options)
        centres = self.bulk.coerce(Centres(**_rows_of(sample), **options))
        return self._search(request, grid, centres, CrossValidation(centres, sample), estimate)

    def _search_merged(
        self, request: Request, grid: ThresholdGrid, options: dict[str, Any]
    ) -> list[BulkFit]:
        """With the centres merged into cells, and again with finer ones if the bandwidth that it
        finds is too narrow for them."""
        sample, ends = request.sample, _scored_range(grid)
        offset = value_of(options, "offset") if options.get("bcmethod") == "logtrans" else None
        rule = 0.9 * sample.spread * sample.total**-0.2
        rule /= 1.0 if offset is None else sample.centre + offset
        if not 0 < (bandwidth := request.fixed.get("bandwidth", rule)) < math.inf:
            raise no_finite_likelihood(request)
        breaks = [*grid.start, *grid.stop, *grid.points.rows_between(ends[-1], ends[1])]
        while True:
            width = bandwidth / CELLS_PER_BANDWIDTH
            cells = Cells.of(grid.points, width, breaks, offset)
            centres = self.bulk.coerce(Centres(cells.means, counts=cells.counts, **options))
            (fit,) = self._search(
                request, grid, centres, CrossValidation(centres, None, cells.atoms)
            )
            bandwidth = fit.params["bandwidth"]
            if cells.exact or bandwidth >= LEAST_CELLS_PER_BANDWIDTH * width:
                return [fit]

    def _search(
        self,
        request: Request,
        grid: ThresholdGrid,
        centres: Centres,
        scores: CrossValidation,
        estimate: Mapping[str, Any] | None = None,
    ) -> list[BulkFit]:
        bulk = self.bulk.bind(centres)

        def profile(bandwidth: float, centres: Centres = centres) -> Array:
            estimator = estimator_of(bulk.kind, centres, bandwidth)
            return grid.profile_of(estimator, scores.prefix(estimator), scores.data)

        def fit_at(bandwidth: float, n_params: int) -> list[BulkFit]:
            final = centres
            # A robust bandwidth suits the middle alone, and would draw sparse data as spikes.
            if request.robust and "centres" not in request.fixed and centres.nn != "none":
                ends = grid.low[0], grid.high[0]
                widths = sparse_widths(bulk.kind, centres, bandwidth, scores.ties, ends)
                if widths is not None:
                    arguments: dict[str, Any] = {**arguments_of(centres), "widths": widths}
                    final = Centres(**arguments)
            values, params = profile(bandwidth, final), {"centres": final, "bandwidth": bandwidth}
            return [BulkFit(values, int(np.argmax(values)), params, n_params, tuple(notes))]

        notes: list[Finding] = []
        if scores.atoms.any():
            atoms = request.in_data_units(scores.values[scores.atoms])
            notes.append(
                note(
                    "ties-left-out-of-bandwidth",
                    "Values that repeat far more than their neighbours were treated as atoms "
                    f"({', '.join(f'{atom:.6g}' for atom in atoms[:5])}"
                    f"{', …' * (atoms.size > 5)}). "
                    "This means that all the copies of such a value are left out together when "
                    "the fit chooses how much to smooth.",
                )
            )
        if (bandwidth := request.fixed.get("bandwidth")) is not None:
            if not bulk.valid(bandwidth):
                raise no_finite_likelihood(request)
            return fit_at(bandwidth, 0)
        range_ = Bandwidths(bulk, scores, request.sample)
        if request.robust:
            bandwidth = _robust_bandwidth(bulk, scores, range_, grid)
            notes += self._bandwidth_notes(request, range_, bandwidth, grid)
            return fit_at(bandwidth, 1)
        low, high = (math.log(end / range_.start) for end in (range_.low, range_.high))
        search = SharedSearch(lambda t: profile(range_.start * math.exp(t)), low, high)
        search.visit(_OCTAVE * np.array([-3, -2, -1, 0, 1, 2, 4]))
        search.widen(_OCTAVE)
        # A compact kernel's likelihood has many local maxima, so it gets a closer look.
        steps = np.arange(-8, 9) / 8 if KERNELS[centres.kernel].bends.size else [-0.5, 0.5]
        search.visit(search.best()[0] + _OCTAVE * np.array(steps))
        # The tolerance falls with the standard error of the log bandwidth, and stays far below it.
        search.polish(tolerance=2e-3 / (1 + grid.points.total / 1e4) ** 0.25)
        t, row = search.best()
        if estimate is not None:
            search.widen(_OCTAVE, within=math.inf)
            search.polish_all(_PROFILE_STEP)
        values, reached = search.peaks()[0], search.seen[t][row]
        values[row] = reached
        bandwidth = range_.start * math.exp(t)
        notes += self._bandwidth_notes(request, range_, bandwidth, grid)
        notes += _spike_notes(bulk, bandwidth, scores.values, grid.low[row], grid.high[row])
        return [BulkFit(values, row, {"centres": centres, "bandwidth": bandwidth}, 1, tuple(notes))]

    def _bandwidth_notes(
        self, request: Request, range_: Bandwidths, bandwidth: float, grid: ThresholdGrid
    ) -> list[Finding]:
        if range_.at_floor(bandwidth):
            return [
                note(
                    "bandwidth-at-floor",
                    "The data are tied or rounded, so the bandwidth was held at a floor. At that "
                    "floor, each kernel's standard deviation is 0.7 times the median gap between "
                    "distinct values.",
                )
            ]
        x, sample = grid.points.x, request.sample
        heavy = [
            word
            for word, sign, extreme in (("lower", -1, x[0]), ("upper", 1, x[-1]))
            if sign not in grid.signs and abs(extreme - sample.centre) > _FAR_FLUNG * sample.spread
        ]
        if request.robust:
            return []
        if heavy and bandwidth > 2 * range_.rule:
            remedy = "bckdengpd or gkg" if self.bulk.corrected else "gkg"
            return [
                note(
                    "bandwidth-inflated",
                    f"The bandwidth is {bandwidth / range_.rule:.3g} times the rule of thumb, "
                    f"because it is inflated by outlying values in the {' and '.join(heavy)} "
                    "tail, so the middle is oversmoothed. Give those values a GPD tail, with "
                    f"{remedy}.",
                )
            ]
        if bandwidth > 30 * range_.rule:
            return [
                note(
                    "flat-bulk",
                    "The bandwidth is so large that the bulk is almost flat. The bulk is the "
                    "part short of the thresholds. There may be too few values there to show its "
                    "shape.",
                )
            ]
        return []
