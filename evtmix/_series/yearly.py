"""Checks of a record's peaks year by year: against the annual maxima, and for a drift in time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from evtmix._core.findings import Finding, warning
from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._series.peak_record import YearlyPeaks

# The chance, at each level and in each direction, below which a count of years fails.
_COUNT_LEVEL = 0.001
# `surely_agree` moves each expected number of years by this share, far more than it can be off.
_MARGIN = 0.02
_EACH_WAY = np.reshape([-1, 1], (2, 1, 1))
# A drift is sought in the largest peaks, this many a year, in records of at least this many years.
_DRIFT_PER_YEAR, _LEAST_YEARS = 10, 8
# The share of steady records that are said to drift.
_DRIFT_LEVEL = 0.01


class YearCounts(NamedTuple):
    """In how many of its `total` years a record passed each level, and how many a fit expects."""

    levels: Array
    expected: Array
    observed: Index
    total: Any

    @property
    def failed(self) -> Mask:
        p = np.minimum(self.expected / self.total, 1)
        fewer = special.bdtr(self.observed, self.total, p)
        return np.minimum(fewer, special.bdtrc(self.observed - 1, self.total, p)) < _COUNT_LEVEL


def annual_extremes(peaks: YearlyPeaks) -> Array:
    """Each year's most extreme peak. It is infinitely far from the tail in a year that has none."""
    heights = np.full(peaks.length.exposures.size, -np.inf)
    np.maximum.at(heights, peaks.length.year_of, peaks.heights)
    return peaks.rate.sign * heights


def between_ties(peaks: YearlyPeaks, levels: Array) -> Array:
    """Each level, or the midpoint of the values around it if they are tied. Only there does the
    count of rounded values beyond a level follow a smooth distribution."""
    if (peaks.ordered[1:] > peaks.ordered[:-1]).all():
        return levels
    values = (peaks.rate.sign * peaks.ordered)[:: peaks.rate.sign]
    above = values.searchsorted(levels)
    low, high = values[above - 1], values.take(above, mode="clip")
    tied = values.searchsorted(high, "right") - values.searchsorted(low) > 2
    return np.where(tied & (values[0] < levels) & (levels < values[-1]), low / 2 + high / 2, levels)


def count_years(peaks: YearlyPeaks, levels: Array, rates: Array) -> YearCounts:
    """For `levels` that peaks should pass at those `rates` a year. If they do so independently, a
    year of exposure e passes one with probability 1 − exp(−e·rate)."""
    return _counts(peaks.rate.sign, annual_extremes(peaks), peaks.length.exposures, levels, rates)


def _counts(
    sign: int, extremes: Array, exposures: Array, levels: Array, rates: Array
) -> YearCounts:
    """Any leading axis runs over records."""
    expected = -np.expm1(-rates[..., None] * exposures[..., None, :]).sum(axis=-1)
    observed = (sign * extremes[..., None, :] > sign * levels[..., None]).sum(axis=-1)
    total = np.count_nonzero(exposures, axis=-1, keepdims=True)
    return YearCounts(levels, expected, observed, total)


def surely_agree(records: Sequence[YearlyPeaks], tails: Tail, periods: Array) -> Mask:
    """For each record, whether any fit passes `on_annual_maxima` if it has that row of the `tails`,
    in the data's units, and follows the peaks themselves short of it. There its levels may differ
    from those used here by a rank or so, which the margins allow for."""
    sign, sizes = tails.sign, np.array([[own.rate.size] for own in records])
    rates = sizes / np.array([[own.length.years] for own in records])
    p = 1 / (rates * periods)
    ranks = np.clip((1 - p) * sizes, 0, sizes - 1).astype(np.intp)
    seen = sign * np.array([own.ordered[at] for own, at in zip(records, ranks, strict=True)])
    levels, below = np.where(p < tails.mass, tails.quantile(p), seen), np.empty(p.shape)
    shape = len(records), max(own.length.exposures.size for own in records)
    extremes, exposures = np.full(shape, -sign * np.inf), np.zeros(shape)
    for i, own in enumerate(records):
        levels[i], years = between_ties(own, levels[i]), slice(own.length.exposures.size)
        below[i] = own.ordered.searchsorted(sign * levels[i], "right")
        extremes[i, years], exposures[i, years] = annual_extremes(own), own.length.exposures
    inside = sign * levels <= sign * tails.start
    shares = np.where(inside, 1 - below / sizes, tails.beyond(levels))
    counts = _counts(sign, extremes, exposures, levels, rates * shares)
    observed = np.clip(counts.observed + _EACH_WAY * (inside | (p >= tails.mass)), 0, counts.total)
    moved = counts._replace(expected=counts.expected * (1 - _MARGIN * _EACH_WAY), observed=observed)
    return ~(moved.failed & (rates * periods > 1)).any(axis=(0, 2))


def on_annual_maxima(peaks: YearlyPeaks, counts: YearCounts) -> tuple[Finding, ...]:
    if not counts.failed.any():
        return ()
    i, extremes = np.argmax(counts.failed), "maxima" if peaks.rate.sign > 0 else "minima"
    if counts.observed[i] > counts.expected[i]:
        remedy = "Try a shorter run, or a more extreme threshold if you gave one."
    elif peaks.rate.events:
        remedy = "Large events come together in some years. Merge those that have one cause."
    else:
        remedy = (
            f"Large {peaks.rate.noun}s come together in some years, so the intervals are too "
            "narrow. Give a longer run=, so that they count once."
        )
    text = (
        f"The fit disagrees with the annual {extremes}: {counts.observed[i]} "
        f"year{'s' * int(counts.observed[i] != 1)} passed "
        f"{counts.levels[i]:.5g}, where it expects {counts.expected[i]:.3g}. {remedy}"
    )
    return (warning("annual-maxima-disagree", text),)


def on_drift(peaks: YearlyPeaks) -> tuple[Finding, ...]:
    """A warning if the large peaks, or the events of a list, become more or less common."""
    years, exposures, heights = peaks.length.years, peaks.length.exposures, peaks.heights
    if years < _LEAST_YEARS or np.count_nonzero(exposures) < _LEAST_YEARS:
        return ()
    # These are the scores of Savage (1956) for exceedances, and count both number and size.
    count = min(_DRIFT_PER_YEAR * years, heights.size + 1)
    ordered, year_of = peaks.ordered, peaks.length.year_of
    least = ordered[-min(math.ceil(count), heights.size)]  # the rest score 0
    large = (heights >= least).nonzero()[0]
    below = ordered.searchsorted(heights[large]) + ordered.searchsorted(heights[large], "right")
    scores = np.maximum(np.log(count / (heights.size - (below - 1) / 2)), 0)
    tests = {f"Large {peaks.rate.noun}s": np.bincount(year_of[large], scores, exposures.size)}
    if peaks.rate.events:
        tests["The events"] = np.bincount(year_of, None, exposures.size)
    for subject, totals in tests.items():
        slope, pvalue = trend_test(totals.astype(float), exposures)
        if pvalue < _DRIFT_LEVEL / len(tests):
            text = (
                f"The {peaks.rate.noun}s drift with time. {subject} become "
                f"{'more' if slope > 0 else 'less'} common over the record (p = {pvalue:.1g}), so "
                "the levels describe its average year and not its last. Model the change with "
                "covariates=, such as covariates='time' for a straight trend, or fit only the "
                "years that are like those you are asking about."
            )
            return (warning("peaks-drift", text),)
    return ()


def trend_test(totals: Array, exposures: Array) -> tuple[float, float]:
    """The slope in time of each year's total over its exposure, and its two-sided p-value.

    The error comes from the years' own scatter, so it allows for clusters within a year. It is
    widened where one year follows the last, as for an autoregression of order 1.
    """
    time, years = np.arange(totals.size, dtype=float), float(exposures.sum())
    time, rate = time - time @ exposures / years, totals.sum() / years
    spread = time**2 @ exposures
    slope = float(time @ totals / spread)
    residuals, freedom = totals - exposures * (rate + slope * time), np.count_nonzero(exposures) - 2
    squares = float(residuals @ residuals)
    if squares <= 1e-12 * rate**2:
        return slope, float(abs(slope) < 1e-9 * rate)
    rho = min(max(float(residuals[1:] @ residuals[:-1]) / squares, 0), 0.9)
    variance = squares / years * (freedom + 2) / freedom * (1 + rho) / (1 - rho) / spread
    return slope, float(2 * special.stdtr(freedom, -abs(slope) / math.sqrt(variance)))
