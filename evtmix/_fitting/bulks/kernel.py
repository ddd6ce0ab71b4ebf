"""The search of a kernel bulk's bandwidth, shared by every combination of thresholds.

Leave-one-out densities depend on the bandwidth and not on the thresholds, so one pass over the
data serves every candidate.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._bulks.kernel.centres import Centres, check_correction, holds_its_ends
from evtmix._bulks.kernel.model import BoundKernel, KernelBulk
from evtmix._core.model import Model, Shape
from evtmix._data.observations import read_numbers
from evtmix._fitting.base import LogLikelihood, Request
from evtmix._fitting.notes import check_support, no_finite_likelihood
from evtmix._fitting.spliced.grid import BulkFit, BulkSearch, ThresholdGrid
from evtmix._likelihood.general import loglik_over
from evtmix._likelihood.kernel import CrossValidation
from evtmix._numerics.arrays import Array, sorted_quantile
from evtmix._numerics.kernels import KERNELS
from evtmix._optimize.scalar import SharedSearch

_OCTAVE = math.log(2)


class Bandwidths:
    """The rule-of-thumb bandwidth for a sample, and the least and greatest worth trying."""

    def __init__(self, bulk: BoundKernel, scores: CrossValidation, spread: float) -> None:
        centres, x = bulk.centres, scores.x
        inner = x[x > 0] if bulk.corrected else x
        quartiles = sorted_quantile(inner, np.array([0.25, 0.5, 0.75])).tolist()

        def at(sd: float, place: float = quartiles[1]) -> float:
            return float(bulk.kind.bandwidth_for(centres, sd, place))

        limit = bulk.shapes[0].high * (1 - 1e-6)
        self.rule = at(0.9 * min(x.std(ddof=1), spread) * x.size**-0.2)
        self.high = min(limit, 50.0 if bulk.kind.unitless else max(at(1e3 * spread), 4 * np.ptp(x)))
        self.low = min(self.rule, self.high) * 1e-6
        self.rounded = bool(scores.ties.max() > 1)
        if self.rounded:
            # Kernels any narrower than this would draw the rounding as a comb.
            gap = float(np.median(np.diff(scores.values)))
            self.low = min(max(at(0.7 * gap, place) for place in quartiles), self.high)
        self.start = min(max(self.rule, self.low), self.high / 2)

    def at_floor(self, bandwidth: float) -> bool:
        return self.rounded and bandwidth < 1.01 * self.low


class KernelSearch(BulkSearch):
    bulk: KernelBulk

    def __init__(self, corrected: bool) -> None:
        self.bulk = KernelBulk(corrected)
        boundary = ("bcmethod", "nn", "proper", "offset", "xmax")
        self.keywords = ("kernel", "extracentres", *(boundary if corrected else ()))

    def _options(self, request: Request) -> dict[str, Any]:
        """The keywords of `Centres`, on the request's scale."""
        if (fixed := request.fixed.get("centres")) is not None:
            if request.options or not np.array_equal(np.sort(fixed.data), request.sample.values):
                raise ValueError(
                    "A kernel family is fitted by leaving out its own centres, so held centres "
                    "must be the data, and carry the kernel options. Leave fcentres= out, and "
                    "give other points as extracentres=."
                )
            return {name: value for name, value in fixed._arguments().items() if name != "data"}
        options = dict(request.options)
        if isinstance(options.get("xmax"), int | float):
            options["xmax"] = request.from_data_units(options["xmax"])
        if isinstance(options.get("offset"), int | float):
            options["offset"] /= request.scale
        if "extracentres" in options:
            extra = read_numbers(options["extracentres"], name="extracentres")
            options["extracentres"] = request.from_data_units(extra)
        check_correction(options.get("bcmethod"), options.get("offset", 0), options.get("xmax"))
        return options

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        if not self.bulk.corrected:
            return -math.inf, math.inf
        return 0.0, self._options(request).get("xmax") or math.inf

    def centres(self, request: Request) -> Centres:
        options = self._options(request)
        if self.bulk.corrected:
            method = options.get("bcmethod") or "simple"
            closed = holds_its_ends(method, options.get("offset", 0))
            ends = self.threshold_range(request, set())
            check_support(request, f"{method!r} boundary correction", *ends, closed=closed)
        return self.bulk.coerce(Centres(request.sample.values, **options))

    def prepare(self, request: Request, signs: set[int]) -> Callable[[ThresholdGrid], BulkFit]:
        bulk = self.bulk.bind(self.centres(request))
        scores = CrossValidation(bulk.centres, request.sample.copies)
        return functools.partial(self._search, request, bulk, scores)

    def surface(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        bound = model.bind(params["centres"])
        scores = CrossValidation(params["centres"], request.sample.copies)
        range_ = Bandwidths(self.bulk.bind(params["centres"]), scores, request.sample.spread)
        fixed = "bandwidth" in request.fixed or range_.at_floor(params["bandwidth"])
        own = () if fixed else bound.shapes[:1]
        return loglik_over([*own, *others], params, functools.partial(scores.likelihood, bound))

    def _search(
        self, request: Request, bulk: BoundKernel, scores: CrossValidation, joins: ThresholdGrid
    ) -> BulkFit:
        rows = np.arange(joins.size)

        def profile(bandwidth: float) -> Array:
            estimator = bulk.kind(bulk.centres, bandwidth)
            prefix = scores.prefix(estimator)
            return joins.loglik(estimator, prefix[joins.stop] - prefix[joins.start], rows)

        notes = []
        if scores.atoms.any():
            atoms = request.in_data_units(scores.values[scores.atoms])
            notes.append(
                f"Values that repeat far more than their neighbours were treated as atoms "
                f"({', '.join(f'{atom:.6g}' for atom in atoms[:5])}{', …' * (atoms.size > 5)}): "
                "all their copies are left out when they are scored."
            )
        if (bandwidth := request.fixed.get("bandwidth")) is not None:
            if not bulk.valid(bandwidth):
                raise no_finite_likelihood(request)
            values = profile(bandwidth)
            params = {"centres": bulk.centres, "bandwidth": bandwidth}
            return BulkFit(values, int(np.argmax(values)), params, 0, tuple(notes))
        range_ = Bandwidths(bulk, scores, request.sample.spread)
        low, high = (math.log(end / range_.start) for end in (range_.low, range_.high))
        search = SharedSearch(lambda t: profile(range_.start * math.exp(t)), low, high)
        search.visit(_OCTAVE * np.array([-3, -2, -1, 0, 1, 2, 4]))
        search.widen(_OCTAVE)
        # A compact kernel's likelihood has many local maxima, so it gets a closer look.
        steps = np.arange(-8, 9) / 8 if KERNELS[bulk.centres.kernel].bends.size else [-0.5, 0.5]
        search.visit(search.best()[0] + _OCTAVE * np.array(steps))
        search.polish(tolerance=2e-3 / math.sqrt(1 + joins.x.size / 1e4) ** 0.5)
        t, row = search.best()
        reached = search.seen[t][row]
        values = np.minimum(search.peaks()[0], np.nextafter(reached, -np.inf))
        values[row] = reached
        bandwidth = range_.start * math.exp(t)
        notes += self._bandwidth_notes(request, range_, bandwidth, joins)
        return BulkFit(
            values, row, {"centres": bulk.centres, "bandwidth": bandwidth}, 1, tuple(notes)
        )

    def _bandwidth_notes(
        self, request: Request, range_: Bandwidths, bandwidth: float, joins: ThresholdGrid
    ) -> list[str]:
        if range_.at_floor(bandwidth):
            return [
                "The data are tied or rounded, so the bandwidth was held at a floor: a kernel "
                "standard deviation of 0.7 times the median gap between distinct values."
            ]
        x, sample = joins.x, request.sample
        heavy = [
            word
            for word, sign, extreme in (("lower", -1, x[0]), ("upper", 1, x[-1]))
            if sign not in joins.signs and abs(extreme - sample.centre) > 7 * sample.spread
        ]
        if heavy and bandwidth > 2 * range_.rule:
            remedy = "bckdengpd or gkg" if self.bulk.corrected else "gkg"
            return [
                f"The bandwidth is {bandwidth / range_.rule:.3g} times the rule of thumb, inflated "
                f"by far-flung values in the {' and '.join(heavy)} tail, so the middle is "
                f"oversmoothed. Give them a GPD, with {remedy}."
            ]
        if bandwidth > 30 * range_.rule:
            return [
                "The bandwidth is so large that the bulk is almost flat. There may be too few "
                "values between the thresholds to show its shape."
            ]
        return []
