"""The error in a rate of peaks, and the bootstrap that resamples whole years."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evtmix._core.errors import check_count
from evtmix._core.law import Tail
from evtmix._fitting.problem import Problem
from evtmix._inference.bootstrap import Refit, Resamples, refit, with_counts
from evtmix._inference.fit import Fit
from evtmix._inference.workers import Seed, Workers, run_tasks
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._risk.distributions import Distributions
from evtmix._series.blocks import Blocks, spread_of_counts
from evtmix._series.peak_record import PeakRecord
from evtmix._series.peaks import largest

# With fewer, resamples miss over a fifth of the variance, and few of them differ.
_LEAST_YEARS = 5


class AtOtherRate(Distributions):
    """`laws` of peaks that come at a `factor` times the rate by which they will be multiplied.

    Their probabilities carry that factor. So they serve only return levels and periods.
    """

    def __init__(self, laws: Distributions, factor: Real) -> None:
        self.laws, self.count, self.factor = laws, laws.count, np.reshape(factor, (laws.count, -1))

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        return self.laws.undescribed(sign, argument, by_probability)

    def censored_from(self, sign: int) -> float | None:
        return self.laws.censored_from(sign)

    def resampled(self) -> Distributions:
        return AtOtherRate(self.laws.resampled(), self.factor)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self.laws.quantile(sign, np.minimum(p / self.factor, np.nextafter(1, 0)))

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self.factor * self.laws.beyond(sign, x)

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        return self.factor * self.laws.area(sign, start, length)


def resample_years(
    fit: Fit,
    peaks: PeakRecord,
    n_resamples: int,
    rng: Seed,
    workers: Workers,
    progress: bool | None,
) -> tuple[Resamples, Array]:
    """For a `fit` to the sorted `peaks`: its resamples, and each one's rate over the fit's own."""
    n_resamples, length = check_count("n_resamples", n_resamples, 2), peaks.length
    kept = np.union1d(np.flatnonzero(length.exposures > 0), length.year_of)
    exposures, year_of = length.exposures[kept], kept.searchsorted(length.year_of)
    if min(kept.size, length.years + 0.5) < _LEAST_YEARS:
        raise ValueError(
            f"This bootstrap resamples whole years, and needs at least {_LEAST_YEARS} that the "
            "dates tell apart. Use the result's own intervals."
        )
    rest = fit.problem.continuous
    rest.fitter.check_resampling(rest.request)
    year_of_row = year_of[np.argsort(peaks.values, kind="stable")][fit.problem.sample.order]
    task = functools.partial(_refit_years, replace(fit.problem), year_of_row, exposures)
    found = run_tasks(task, n_resamples, rng, workers, progress, "resample")
    far = np.isin(peaks.places, largest(peaks.record, peaks.sign, peaks.places, kept.size))
    counts = np.bincount(year_of, far, kept.size)
    spread = spread_of_counts(counts - counts.sum() * exposures / length.years, kept.size)
    factors = np.array([factor for outcome, factor in found if not isinstance(outcome, str)])
    return Resamples(fit, [outcome for outcome, _ in found], Blocks(1, *spread)), factors


def _refit_years(
    problem: Problem, year_of_row: Index, exposures: Array, rng: np.random.Generator
) -> tuple[Refit | str, float]:
    drawn = np.bincount(rng.integers(exposures.size, size=exposures.size), minlength=exposures.size)
    counts = drawn[year_of_row]
    factor = float(counts.mean() * exposures.sum() / (drawn @ exposures))
    return refit(problem, lambda: with_counts(problem.sample, counts)), factor
