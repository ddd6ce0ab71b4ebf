"""The run between peaks that suits a record's own dependence."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from evtmix._numerics.arrays import Array, Index
from evtmix._series.length import Gaps
from evtmix._series.peaks import largest, stretches
from evtmix._series.record import DAY, Record

# Dependence is measured between daily maxima, which have no daily cycle. A record of fewer days
# than this is cut into this many stretches, if its step allows.
_LEAST_STRETCHES = 500
# The run is this many times the sum of the autocorrelations. On simulated rivers a shorter one
# made intervals too narrow, and a longer one added error.
_MULTIPLE = 1.25
# The sum ends at the first lag whose autocorrelation is under this, where it is mostly noise.
_NEGLIGIBLE = 0.02
# One storm can have peaks this many stretches apart, even where the record shows no dependence.
_LEAST_RUN = 2
# A record holds about one peak in two runs. So these leave two peaks a year, and fifty in all.
_LONGEST_YEARS, _LEAST_RUNS = 0.25, 100
# The season is the mean over this many of the year's cells, about two weeks of it.
_CELLS, _SEASON_CELLS = 365, 15
# With fewer years, that mean would hold most of the dependence too.
_LEAST_YEARS = 2
# Clusters are also sought among the largest peaks, this many a year, in records of this many years.
_LARGE_PER_YEAR, _YEARS_FOR_PAIRS = 3, 5
# Close pairs of them must pass their expected number by this many standard deviations, which one
# record in several hundred does by chance. The run then takes in this share of the excess.
_DEVIATE, _SHARE_OF_PAIRS = 3.0, 0.7


class Run(NamedTuple):
    """A `length` in the units of a record's clock, and the one that its dependence `needs`.

    It is a multiple of `width`, and to leave enough peaks it is at most `longest`.
    """

    length: float
    needs: float
    width: float
    longest: float

    def as_given(self, record: Record) -> Any:
        """As the user would give it: a duration, a number in the times' units, or a count."""
        if record.times is None:
            return math.floor(self.length)
        if not record.is_dated:
            return self.length
        seconds = round(self.length / DAY) * DAY if self.length > DAY else self.length
        run = np.timedelta64(max(round(seconds * 1e6), 1), "us")
        coarser = (run.astype(f"m8[{unit}]") for unit in ("D", "h", "m", "s", "ms", "us"))
        return next(exact for exact in coarser if exact == run)


def choose_run(record: Record, gaps: Gaps, sign: int) -> Run:
    """From the time for which high values persist, once the season and any trend are removed."""
    (clock, values), span = record.observed, gaps.end - gaps.first
    recorded = span - gaps.lost.sum()
    steps = max(round(min(record.day, recorded / _LEAST_STRETCHES) / gaps.step), 1)
    width = steps * gaps.step
    if abs(width - record.day) < record.day / 4 and record.is_dated:
        width = record.day
    places, starts = stretches(clock, clock[0] - min(gaps.step, width) / 2, width)
    scores = _high_scores(sign * (np.maximum if sign > 0 else np.minimum).reduceat(values, starts))
    if span >= _LEAST_YEARS * record.year:
        scores = scores - _season(scores, places * (width / record.year))
    longest = min(_LONGEST_YEARS * record.year, recorded / _LEAST_RUNS) / width
    lags = math.ceil(min(record.year / width, places.size / 4))
    needs = _MULTIPLE * _persistence(_detrended(scores, places), places, lags)
    # Long gaps part a record of one season. A run of half a part leaves little but its maximum.
    parts = 1 + int(np.count_nonzero(gaps.lost > _LONGEST_YEARS * record.year))
    needs = min(needs, recorded / parts / 2 / width)
    least = _LEAST_RUN if width < _LEAST_RUN * record.day else 0
    count = min(max(round(needs), least), max(math.floor(longest), min(least, 1)))
    # Independent values that are weeks apart are all peaks, as they are with half a step.
    return Run((count or 0.5) * width, needs * width, width, longest * width)


def lengthened(run: Run, record: Record, sign: int, peaks: Index, years: float) -> Run:
    """A longer run, if the largest of the `peaks` that `run` gave still come close together.

    In a volatile series they do, although its values are hardly correlated. If they did not, two
    of them that are close in the time of year would share a year with probability 1/`years`.
    """
    counts = np.arange(math.floor(run.length / run.width), math.floor(run.longest / run.width) + 1)
    if years < _YEARS_FOR_PAIRS or counts.size < 2:
        return run
    clock = _times_of_largest(record, sign, peaks, _LARGE_PER_YEAR * years)
    season, lags = np.sort(clock % record.year), (counts[:, None] + 0.5) * run.width
    seen = clock.searchsorted(clock + lags).sum(axis=1)
    possible = np.append(season, season + record.year).searchsorted(season + lags).sum(axis=1)
    expected = (possible - possible[0]) / years
    excess = seen - seen[0] - expected
    if excess[-1] <= _DEVIATE * math.sqrt(expected[-1] + 1):
        return run
    return run._replace(
        length=counts[np.argmax(excess >= _SHARE_OF_PAIRS * excess[-1])] * run.width
    )


def _times_of_largest(record: Record, sign: int, peaks: Index, count: float) -> Array:
    """Those of about `count` peaks. A clear trend is removed first, since it too would gather them
    in the same few years."""
    clock, heights = record.clock[peaks], sign * record.values[peaks]
    scores, time = _high_scores(heights), clock - clock.mean()
    if abs(time @ scores) <= _DEVIATE * scores.std() * np.linalg.norm(time):
        return record.clock[largest(record, sign, peaks, count)]
    # The line goes through the level that the largest pass in each half of the record.
    halves, level = np.array_split(np.arange(peaks.size), 2), max(1 - count / peaks.size, 0.5)
    early, late = (np.array([time[h].mean(), np.quantile(heights[h], level)]) for h in halves)
    span, rise = late - early
    return np.sort(
        clock[np.argsort(rise / span * time - heights, kind="stable")[: math.ceil(count)]]
    )


def _high_scores(heights: Array) -> Array:
    """Normal scores, with 0 for the lower half, so that the season of the extremes counts most."""
    middle = np.partition(heights, (heights.size - 1) // 2)[(heights.size - 1) // 2]
    high, scores = np.flatnonzero(heights > middle), np.zeros(heights.size)
    high = high[np.argsort(heights[high])]
    stops = np.flatnonzero(np.diff(heights[high], append=np.inf)) + 1  # of each group of ties
    counts = np.diff(stops, prepend=0)
    scores[high] = -special.ndtri((high.size - stops + counts / 2) / heights.size).repeat(counts)
    return scores


def _season(scores: Array, years: Array) -> Array:
    cells, window = (years * _CELLS + 0.5).astype(np.intp) % _CELLS, np.ones(_SEASON_CELLS)
    total, count = (
        np.convolve(
            np.pad(np.bincount(cells, w, _CELLS), window.size // 2, "wrap"), window, "valid"
        )
        for w in (scores, None)
    )
    return np.asarray((total / np.maximum(count, 1))[cells])


def _detrended(scores: Array, places: Index) -> Array:
    time = places - places.mean()
    return np.asarray(scores - scores.mean() - time * (time @ scores) / (time @ time or 1))


def _persistence(scores: Array, places: Index, lags: int) -> float:
    """The sum of the autocorrelations at up to that many `lags`, among the pairs that there are."""
    # No pair spans a longer gap, so closing it to that length saves memory and changes nothing.
    places = np.append(0, np.cumsum(np.minimum(np.diff(places), lags + 1)))
    size = fft.next_fast_len(int(places[-1]) + lags + 1, real=True)

    def products(values: Array | float) -> Array:
        series = np.zeros(size)
        series[places] = values
        spectrum = fft.rfft(series)
        return np.asarray(fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1])

    whole = places[-1] + 1 == places.size
    pairs = places.size - np.arange(lags + 1.0) if whole else products(1.0)
    known = np.flatnonzero(pairs > 0.5)
    covariances = products(scores)[known] / pairs[known]
    if covariances[0] < 1e-12:
        return 0.0
    rho = np.interp(np.arange(1, lags + 1), known, covariances / covariances[0], right=0)
    return float(rho[np.logical_and.accumulate(rho >= _NEGLIGIBLE)].sum())
