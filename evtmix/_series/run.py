"""The run between peaks that suits a record's own dependence."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from evtmix._data.times import in_natural_unit
from evtmix._numerics.arrays import Array, Index, lower_quantile
from evtmix._series.clusters import group_edges
from evtmix._series.length import Gaps
from evtmix._series.peaks import are_largest, stretches
from evtmix._series.record import Record
from evtmix._series.timeline import DAY, Timeline

# Dependence is measured between daily maxima, which have no daily cycle. A record of fewer days
# than this is cut into this many stretches, if its step allows.
_LEAST_STRETCHES = 500
# The run is this many times the sum of the autocorrelations. On simulated rivers a shorter one
# made intervals too narrow, and a longer one added error.
_MULTIPLE = 1.25
# The sum ends at the first lag whose autocorrelation is under this, where it is mostly noise.
_NEGLIGIBLE = 0.02
# That is usually among this many lags, which take less time than an FFT for all of them.
_FIRST_LAGS = 24
# One storm can have peaks this many stretches apart, even where the record shows no dependence.
_LEAST_RUN = 2
# A record holds about one peak in two runs. So these leave two peaks a year, and fifty in all.
_LONGEST_YEARS, _LEAST_RUNS = 0.25, 100
# The season is the mean over this many of the year's cells, about two weeks of it.
_CELLS, _SEASON_CELLS = 365, 15
_WRAPPED_CELLS = np.arange(-(_SEASON_CELLS // 2), _CELLS + _SEASON_CELLS // 2) % _CELLS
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
        if not record.timeline.is_dated:
            return self.length
        if self.length > DAY:
            return np.timedelta64(round(self.length / DAY), "D")
        return in_natural_unit(np.timedelta64(max(round(self.length * 1e6), 1), "us"))


@dataclass(frozen=True, eq=False)
class _Stretches:
    """The `places` of the stretches of some `width` that hold values, and the first value of each.
    The width is that `share` of a year."""

    places: Index
    starts: Index
    share: float

    @staticmethod
    def of(line: Timeline, step: float, width: float) -> "_Stretches":
        start = line.observed[0] - min(step, width) / 2
        return _Stretches(*stretches(line.observed, start, width), width / line.year)

    def maxima(self, heights: Array) -> Array:
        if self.starts.size == heights.size:
            return heights
        return np.maximum.reduceat(heights, self.starts)

    def season(self, scores: Array) -> Array:
        cells, counts = self._cells
        return np.asarray((_sums_by_season(cells, scores) / counts)[cells])

    def detrended(self, scores: Array) -> Array:
        time, squares = self._time
        return np.asarray(scores - scores.sum() / scores.size - time * ((time @ scores) / squares))

    @cached_property
    def _cells(self) -> tuple[Index, Array]:
        cells = (self.places * self.share * _CELLS + 0.5).astype(np.intp)
        cells -= cells // _CELLS * _CELLS  # which is several times quicker than %
        return cells, np.maximum(_sums_by_season(cells, None), 1)

    @cached_property
    def _time(self) -> tuple[Array, float]:
        time = self.places - self.places.sum() / self.places.size
        return time, time @ time or 1


def choose_run(record: Record, gaps: Gaps, sign: int) -> Run:
    """From the time for which high values persist, once the season and any trend are removed."""
    line, span = record.timeline, gaps.end - gaps.first
    recorded = span - gaps.lost.sum()
    steps = max(round(min(line.day, recorded / _LEAST_STRETCHES) / gaps.step), 1)
    width = steps * gaps.step
    if abs(width - line.day) < line.day / 4 and line.is_dated:
        width = line.day
    each = line.once(_Stretches.of, gaps.step, width)
    scores = _high_scores(each.maxima(sign * record.observed[1]), line)
    if span >= _LEAST_YEARS * record.year:
        scores -= each.season(scores)
    longest = min(_LONGEST_YEARS * record.year, recorded / _LEAST_RUNS) / width
    lags = math.ceil(min(record.year / width, each.places.size / 4))
    needs = _MULTIPLE * _persistence(each.detrended(scores), each.places, lags)
    # Long gaps part a record of one season. A run of half a part leaves little but its maximum.
    parts = 1 + int(np.count_nonzero(gaps.lost > _LONGEST_YEARS * record.year))
    needs = min(needs, recorded / parts / 2 / width)
    least = _LEAST_RUN if width < _LEAST_RUN * line.day else 0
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
    possible = (
        np.concatenate([season, season + record.year]).searchsorted(season + lags).sum(axis=1)
    )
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
    scores, time = _high_scores(heights, record.timeline), clock - clock.sum() / clock.size
    variance = scores @ scores / scores.size - (scores.sum() / scores.size) ** 2
    if (time @ scores) ** 2 <= _DEVIATE**2 * variance * (time @ time):
        return clock[are_largest(heights, count)]
    # The line goes through the level that the largest pass in each half of the record.
    halves, level = np.array_split(np.arange(peaks.size), 2), max(1 - count / peaks.size, 0.5)
    early, late = (np.array([time[h].mean(), np.quantile(heights[h], level)]) for h in halves)
    span, rise = late - early
    return np.sort(
        clock[np.argsort(rise / span * time - heights, kind="stable")[: math.ceil(count)]]
    )


def _high_scores(heights: Array, line: Timeline) -> Array:
    """Normal scores, with 0 for the lower half, so that the season of the extremes counts most."""
    high, scores = (heights > lower_quantile(heights, 0.5)).nonzero()[0], np.zeros(heights.size)
    high = high[heights[high].argsort()]
    if (rises := (ordered := heights[high])[1:] > ordered[:-1]).all():
        scores[high] = line.once(_untied_scores, high.size, heights.size)
    else:
        edges = group_edges(rises)
        scores[high] = _scores_of_groups(edges, heights.size).repeat(edges[1:] - edges[:-1])
    return scores


def _scores_of_groups(edges: Index, size: int) -> Array:
    """For the highest of `size` values, ascending, in groups of ties that have those `edges`."""
    return np.asarray(-special.ndtri((edges[-1] - (edges[1:] + edges[:-1]) / 2) / size))


def _untied_scores(_: Timeline, count: int, size: int) -> Array:
    return _scores_of_groups(np.arange(count + 1), size)


def _sums_by_season(cells: Index, weights: Array | None) -> Array:
    totals = np.bincount(cells, weights, _CELLS)[_WRAPPED_CELLS]
    return np.correlate(totals, np.ones(_SEASON_CELLS))


def _persistence(scores: Array, places: Index, lags: int) -> float:
    """The sum of the autocorrelations at up to that many `lags`, among the pairs that there are."""
    for most in (min(lags, _FIRST_LAGS), lags):
        rho = _autocorrelations(scores, places, most)
        if (ends := (rho < _NEGLIGIBLE).nonzero()[0]).size:
            return float(rho[: ends[0]].sum())
    return float(rho.sum())


def _autocorrelations(scores: Array, places: Index, lags: int) -> Array:
    """From lag 1 to the last of the `lags` that has pairs. Those with none are interpolated."""
    if places[-1] - places[0] + 1 == places.size:
        pairs, products = places.size - np.arange(lags + 1.0), _lagged_products(scores, lags)
    else:
        # No pair spans a longer gap, so closing it to that length saves memory and changes nothing.
        closed = np.zeros(places.size, dtype=np.intp)
        np.minimum(places[1:] - places[:-1], lags + 1).cumsum(out=closed[1:])
        held, series = np.zeros((2, closed[-1] + 1))
        held[closed], series[closed] = 1.0, scores
        pairs, products = _lagged_products(held, lags), _lagged_products(series, lags)
    known = (pairs > 0.5).nonzero()[0]
    covariances = products[known] / pairs[known]
    if covariances[0] < 1e-12:
        return np.zeros(1)
    return np.interp(np.arange(1, known[-1] + 1), known, covariances / covariances[0])


def _lagged_products(series: Array, lags: int) -> Array:
    """The sum of x[i]·x[i + lag], from lag 0."""
    if lags <= _FIRST_LAGS:
        return np.correlate(np.concatenate([series, np.zeros(lags)]), series)
    size = fft.next_fast_len(series.size + lags, real=True)
    spectrum = fft.rfft(series, size)
    return np.asarray(fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: lags + 1])
