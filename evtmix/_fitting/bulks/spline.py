"""Eilers and Marx's (1996) P-spline density: a penalised Poisson regression on a histogram.

The spline is fitted to the whole sample, tails included, and then held.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import interpolate

from evtmix._bulks.spline import Spline, SplineBulk, read_knots
from evtmix._core.errors import check_count, option_error
from evtmix._core.findings import (
    Finding,
    note,
    warning,
)
from evtmix._core.limits import MAX_DEGREE, MAX_SEGMENTS
from evtmix._data.columns import read_numbers
from evtmix._data.empirical import Empirical
from evtmix._fitting.bulks.base import BulkFit, BulkSearch, fit_fixed
from evtmix._fitting.option_table import value_of
from evtmix._fitting.request import Request
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._numerics.arrays import Array


class PenalisedHistogram:
    """Counts in 10·ln n equal bins, as in evmix, with the B-splines at their middles."""

    def __init__(self, data: Empirical, knots: Array, degree: int, order: int) -> None:
        edges = np.linspace(knots[degree], knots[-degree - 1], math.ceil(10 * math.log(data.total)))
        # Bins are closed on the right. The margin keeps a rounded value that sits on an edge in
        # the same bin in any units.
        below = data.weight_between(-np.inf, edges[1:-1] + 1e-9 * (edges[1] - edges[0]))
        self.counts = np.diff([0, *below, data.total]).astype(float)
        middles = (edges[:-1] + edges[1:]) / 2
        self.basis = interpolate.BSpline.design_matrix(middles, knots, degree).toarray()
        self.differences = np.diff(np.eye(self.basis.shape[1]), order, axis=0)

    def fit(self, penalty: float, kept: Array | float = 1.0, start: Array | None = None) -> Array:
        """Maximise Σ kept·(N·η − exp η) − (penalty/2)·Σ(Δᵈβ)², which is concave."""

        def objective(beta: Array) -> float:
            eta = self.basis @ beta
            roughness = np.sum((self.differences @ beta) ** 2)
            return float(np.sum(kept * (self.counts * eta - np.exp(eta))) - penalty / 2 * roughness)

        beta = (
            np.full(self.basis.shape[1], math.log(self.counts.mean())) if start is None else start
        )
        for _ in range(200):
            mean = np.exp(self.basis @ beta)
            pull = penalty * self.differences.T @ (self.differences @ beta)
            score = self.basis.T @ (kept * (self.counts - mean)) - pull
            step = np.linalg.solve(self._information(penalty, kept * mean), score)
            gain, current = step @ score, objective(beta)
            while gain > 1e-6 and not objective(beta + step) >= current:
                step, gain = step / 2, gain / 2
            beta = beta + step
            if gain < 1e-12:
                break
        return beta

    def _information(self, penalty: float, mean: Array) -> Array:
        matrix = (
            self.basis.T * mean
        ) @ self.basis + penalty * self.differences.T @ self.differences
        return matrix + np.diag(1e-13 * np.diag(matrix) + 1e-12)

    def cross_validation(self, penalty: float) -> float:
        """The mean squared error of each bin's count, predicted by a refit without it."""
        whole = self.fit(penalty)
        refits = [self.fit(penalty, kept, whole) for kept in 1 - np.eye(self.counts.size)]
        return float(np.mean((self.counts - np.exp(np.sum(self.basis * refits, axis=1))) ** 2))

    def degrees_of_freedom(self, penalty: float, beta: Array) -> float:
        """The trace of the smoother, less one for the level, which normalising removes."""
        mean = np.exp(self.basis @ beta)
        plain = (self.basis.T * mean) @ self.basis
        return float(np.trace(np.linalg.solve(self._information(penalty, mean), plain))) - 1


class SplineSearch(BulkSearch):
    bulk = SplineBulk()
    is_parametric = False
    option_groups = ("spline",)

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        knots, degree = self._knots(request)
        return knots[degree], knots[-degree - 1]

    def data_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        own = self.confines_data(request)
        return self.threshold_range(request, signs) if own else (-math.inf, math.inf)

    def confines_data(self, request: Request) -> bool:
        return "spline" in request.fixed or not {"xrange", "knots"}.isdisjoint(request.options)

    def check(self, request: Request, signs: set[int]) -> None:
        x = request.sample.points.x
        knots, degree = self._knots(request)
        low, high = knots[degree], knots[-degree - 1]
        # A held spline need not reach into a tail, but a fitted one sees every value.
        covered = signs if "spline" in request.fixed else set()
        beyond = {-1: x < low, 1: x > high}
        if outside := sum(np.count_nonzero(beyond[sign]) for sign in set(beyond) - covered):
            raise ValueError(
                f"{outside:,} of {x.size:,} values lie outside the spline's range, "
                f"{request.in_data_units(low):.6g} to {request.in_data_units(high):.6g}. Widen "
                "xrange= or the knots, or leave them out to span the data."
            )

    def search(
        self, request: Request, grid: ThresholdGrid, estimate: Mapping[str, Any] | None = None
    ) -> list[BulkFit]:
        if (fixed := request.fixed.get("spline")) is not None:
            return [fit_fixed(self.bulk, fixed, grid)]
        data, options = request.sample.points, request.options
        knots, degree = self._knots(request)
        order = check_count("penalty_order", value_of(options, "penalty_order"), 0, MAX_DEGREE)
        histogram = PenalisedHistogram(data, knots, degree, order)
        penalties = self._penalties(value_of(options, "penalty"))
        findings: list[Finding] = []
        penalty = penalties[0]
        if penalties.size > 1:
            scores = np.nan_to_num([histogram.cross_validation(p) for p in penalties], nan=np.inf)
            penalty = penalties[np.argmin(scores)]
            findings.append(
                note("penalty-chosen", f"Cross-validation chose the penalty {penalty:g}.")
            )
        if (crowded := histogram.counts.max() / data.total) > 0.25:
            text = (
                f"One of the spline's equal bins holds {crowded:.0%} of the data, so it cannot "
                "show their shape. For skewed data or outlying values, use a kernel family such "
                "as kdengpd."
            )
            findings.append((warning if crowded > 0.95 else note)("crowded-spline-bin", text))
        beta = histogram.fit(penalty)
        spline, count = Spline(beta, knots, degree), histogram.degrees_of_freedom(penalty, beta)
        found = fit_fixed(self.bulk, spline, grid)
        return [replace(found, n_params=count, findings=tuple(findings))]

    def _knots(self, request: Request) -> tuple[Array, int]:
        options = request.options
        if (fixed := request.fixed.get("spline")) is not None:
            if options:
                raise option_error(
                    f"A held spline leaves nothing for {', '.join(options)} to set. Leave out "
                    "either those options or fspline=."
                )
            return fixed.knots, fixed.degree
        degree = check_count("degree", value_of(options, "degree"), 0, MAX_DEGREE)
        if "knots" in options:
            return request.from_data_units(read_knots(options["knots"], degree)), degree
        segments = check_count("nseg", value_of(options, "nseg"), most=MAX_SEGMENTS)
        ends = request.sample.points.x[[0, -1]]
        if "xrange" in options:
            ends = request.from_data_units(read_numbers(options["xrange"], name="xrange"))
            if ends.size != 2 or not ends[0] < ends[1]:
                raise option_error(f"xrange={options['xrange']} is not a range. Give (low, high).")
        knots = ends[0] + np.arange(-degree, segments + degree + 1) * (ends[1] - ends[0]) / segments
        knots[segments + degree] = ends[1]
        return knots, degree

    def _penalties(self, given: object) -> Array:
        listed = [given] if isinstance(given, numbers.Real) else given
        penalties = read_numbers(listed, name="penalties")
        if not 0 < penalties.size <= 1000 or penalties.min() < 0:
            raise option_error(
                "penalty must be a number, 0 or more, or a list of up to 1,000 of them."
            )
        return penalties
