"""The bootstrap that resamples whole years."""

import functools
from dataclasses import replace

import numpy as np

from evtmix._core.errors import check_count
from evtmix._fitting.problem import Problem
from evtmix._inference.bootstrap import Refit, Resamples, refit, with_counts
from evtmix._inference.fit import Fit
from evtmix._inference.workers import Seed, Workers, run_tasks
from evtmix._numerics.arrays import Array, Index
from evtmix._series.blocks import Blocks, spread_of_counts
from evtmix._series.peak_record import PeakRecord
from evtmix._series.peaks import largest

# With fewer, resamples miss over a fifth of the variance, and few of them differ.
_LEAST_YEARS = 5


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
