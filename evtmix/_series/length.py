"""The length of a record in years, with outages left out.

Time that is absent every day, week or year is no outage: the levels then speak of the hours, days
or seasons that are recorded. Outages count for more at the times of year that bring large peaks.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from evtmix._data.times import STEP_TOLERANCE, sampling_step
from evtmix._numerics.arrays import Array, Index, Mask, lower_quantile
from evtmix._series.clusters import group_edges
from evtmix._series.peaks import are_largest
from evtmix._series.record import Record
from evtmix._series.timeline import DAY, Timeline

# An interval holds a gap when it is over this many sampling steps, so nearer to two than to one.
_GAP_STEPS = 1.5
# The step is found afresh for each block of this many intervals, as this quantile of them. That
# is still one step when two thirds of the rows are lost.
_BLOCK, _STEP_LEVEL = 32, 0.125
# The usual step of a long record is found from about this many intervals, spread along it.
_SAMPLED = 8192
# Times are regular, however many are absent, if this share of the intervals are whole steps.
_WHOLE_STEPS = 0.9
# Among random times, one interval in a million is over this many times the median.
_IRREGULAR_GAP = 20
# A time of the week is off the schedule when it is recorded under this share as often as the best.
_SCHEDULED = 0.1
# This many values for each time of the week are enough to tell that.
_PER_SLOT = 200
# Fewer weeks than this do not show a schedule, and the finest one looked for is in these seconds.
_LEAST_WEEKS, _FINEST_SLOT = 8, 600.0
# Where weekends are absent, gaps of up to this many days are holidays, unless they hold over this
# share of the time. That covers stock exchanges' longest closures and fullest calendars.
_HOLIDAY_DAYS, _HOLIDAY_SHARE = 11, 0.1
# A gap of over this many days is lost whole, whatever the schedule or the length of a storm.
_LONG_DAYS = 30
# The year is cut into this many cells. A median over this many evens out leap days and holidays.
_CELLS, _SMOOTHED = 365, 15
_NEARBY_CELLS = (np.arange(_CELLS)[:, None] + np.arange(_SMOOTHED) - _SMOOTHED // 2) % _CELLS
# The large peaks are as many as the years, which is few enough to share the season of the largest,
# but at least this many.
_LEAST_LARGE = 20
# A storm's length is sought over this many values on each side of its peak.
_REACH = 100
# A time of year that was recorded in under this share of the best one's years is thinly recorded.
_THIN = 0.25


class Gaps(NamedTuple):
    """The stretches of the clock that hold no values, and the time that each has `lost`.

    `step` is the usual interval, and `end` is one step past the last value. `duty` is the share of
    the week in which values are recorded.
    """

    starts: Array
    stops: Array
    lost: Array
    first: float
    end: float
    step: float
    duty: float = 1.0
    is_regular: bool = True

    def short_share(self, day: float) -> float:
        """The share of the span that is lost in gaps other than long outages."""
        if not self.lost.size:
            return 0.0
        short = self.stops - self.starts <= _LONG_DAYS * day
        return float(self.lost[short].sum() / (self.end - self.first))

    def recorded_by(self, clock: Array) -> Array:
        """The time that had been recorded by each moment."""
        clock = np.minimum(np.maximum(clock, self.first), self.end)
        if not self.lost.size:
            return clock - self.first
        total = self.lost.cumsum()
        knots, lost = _in_turn(self.starts, self.stops), _in_turn(total - self.lost, total)
        return clock - self.first - np.interp(clock, knots, lost)


def _in_turn(first: Any, second: Any) -> Any:
    return np.array([first, second]).T.ravel()


@dataclass(frozen=True, eq=False)
class Length:
    """A record's `years`, and their division into whole years that start in the calmest season.

    `exposures` sum to `years`, and `year_of` holds each peak's place among them. The `span` runs
    from the first value to the last, and `season` is the share of the year that is ever recorded.
    `thin` is the share of the large peaks expected at times of year that were seldom recorded.
    """

    years: float
    exposures: Array
    year_of: Index
    span: float
    season: float = 1.0
    thin: float = 0.0

    def stretched(self, years: float) -> "Length":
        """With the length that the user gave."""
        return replace(self, years=years, exposures=_shared_out(years, self.exposures))


def find_gaps(record: Record) -> Gaps:
    """Where a series has NaN or no rows, allowing for a step that changes along it."""
    return record.timeline.once(_gaps)


def _gaps(line: Timeline) -> Gaps:
    clock, none = line.observed, np.empty(0)
    intervals = np.diff(clock)
    if not intervals.size or intervals.max() <= _GAP_STEPS * intervals.min():
        step = float(intervals.mean()) if intervals.size else line.day
        return Gaps(none, none, none, clock[0], clock[-1] + step, step)
    usual = 1.0 if line.times is None else _usual_step(intervals)
    steps = _local_steps(intervals, _STEP_LEVEL if usual else 0.5)
    at = np.flatnonzero(intervals > (_GAP_STEPS if usual else _IRREGULAR_GAP) * steps)
    starts, stops, step = clock[at] + steps[at], clock[at + 1], usual or float(np.median(intervals))
    gaps = Gaps(starts, stops, stops - starts, clock[0], clock[-1] + steps[-1], step)
    if usual is None:
        return gaps._replace(is_regular=False)
    return _on_schedule(line, gaps, at, steps[at]) if line.is_dated and at.size else gaps


def _usual_step(intervals: Array) -> float | None:
    if (skip := intervals.size // _SAMPLED) > 1:
        intervals = sliding_window_view(intervals, _BLOCK)[:: skip * _BLOCK].ravel()
    if (step := sampling_step(intervals)) is not None:
        return step
    step = lower_quantile(intervals, _STEP_LEVEL)
    whole = np.abs(intervals / step - np.rint(intervals / step)) <= STEP_TOLERANCE
    return step if whole.mean() >= _WHOLE_STEPS else None


def _local_steps(intervals: Array, level: float) -> Array:
    """The longest step of each block and its neighbours, so that a change of step is no gap."""
    size = min(_BLOCK, intervals.size)
    blocks = intervals[: intervals.size // size * size].reshape(-1, size)
    low = np.sort(blocks, axis=1)[:, int(level * (size - 1))]
    low = low.take(np.arange(-1, low.size + 2), mode="clip")
    return np.maximum(np.maximum(low[:-2], low[1:-1]), low[2:]).repeat(size)[: intervals.size]


def _on_schedule(line: Timeline, gaps: Gaps, at: Index, steps: Array) -> Gaps:
    """The `gaps` after the values `at` those places, less the times that are absent every week."""
    if gaps.step > (1 + STEP_TOLERANCE) * DAY or gaps.end - gaps.first < _LEAST_WEEKS * 7 * DAY:
        return gaps
    per_day = max(round(DAY / max(gaps.step, _FINEST_SLOT)), 1)
    clock, week = line.observed, 7 * per_day

    def local(places: Index) -> Array:
        return line.calendar.local_seconds(line.times[0], clock[places]) * (per_day / DAY)

    if _PER_SLOT * week < clock.size:
        seen = local((_golden_shares(_PER_SLOT * week) * clock.size).astype(np.intp))
    else:
        seen = local(np.arange(clock.size))
    # Slots are centred on the stamps, so that jitter moves none of them to the next.
    centre = np.angle(np.exp(2j * np.pi * seen[:: seen.size // 1000 + 1]).sum()) / (2 * np.pi)
    counts = np.bincount(np.rint(seen - centre).astype(np.intp) % week, minlength=week)
    scheduled = counts > _SCHEDULED * counts.max()
    if scheduled.all():
        return gaps
    before = np.append(0, np.cumsum(scheduled))

    def scheduled_before(slot: Index) -> Index:
        return slot // week * before[-1] + before[slot % week]

    covered = np.maximum(np.rint(steps * (per_day / DAY)).astype(np.intp), 1)
    ends = local(_in_turn(at, at + 1))
    last, following = np.rint(ends - centre).astype(np.intp).reshape(-1, 2).T
    missed = np.maximum(scheduled_before(following) - scheduled_before(last + covered), 0)
    duty, lengths = float(scheduled.mean()), gaps.stops - gaps.starts
    lost = np.where(lengths > _LONG_DAYS * DAY, lengths, missed * (DAY / per_day) / duty)
    holidays = (lengths <= _HOLIDAY_DAYS * DAY) & (missed >= before[-1] / 7)
    if _has_weekends(scheduled) and lost[holidays].sum() < _HOLIDAY_SHARE * (gaps.end - gaps.first):
        lost[holidays] = 0
    kept = lost > 0
    return gaps._replace(
        starts=gaps.starts[kept], stops=gaps.stops[kept], lost=lost[kept], duty=duty
    )


@functools.lru_cache(1)
def _golden_shares(count: int) -> Array:
    """Multiples of the golden ratio sample a long record without falling in step with its weeks."""
    return np.sort(np.arange(count) * (1 + 5**0.5) / 2 % 1)


def _has_weekends(scheduled: Mask) -> bool:
    """Whether a whole day is absent from the slots of the week."""
    open_slots = np.flatnonzero(scheduled)
    return bool(
        np.diff(open_slots, append=open_slots[0] + scheduled.size).max() > scheduled.size / 7
    )


def series_length(record: Record, gaps: Gaps, sign: int, peaks: Index) -> Length:
    """The years in which a complete record would hold as many large `peaks` as this one.

    A large peak at a time of year that was recorded in E years stands for 1/E peaks a year (Horvitz
    and Thompson, 1952). So the length is the harmonic mean of E over the large peaks.
    """
    span = (gaps.end - gaps.first) / record.year
    large = are_largest(sign * record.values[peaks], max(span, _LEAST_LARGE))
    if gaps.lost.size:
        gaps = gaps._replace(lost=_hiding(record, gaps, sign, peaks[large]))
    cells, year_of, cell_of = _by_cell(record.timeline, gaps, peaks, large)
    # One year does not show which times are absent every year.
    if not gaps.lost.size or span < 1 + _LONG_DAYS / _CELLS:
        years, shares = span - gaps.lost.sum() / record.year, cells[:, cell_of].sum(axis=1)
        return Length(years, _shared_out(years, shares / cell_of.size), year_of, span)
    windows = np.sort(cells.sum(axis=0)[_NEARBY_CELLS])
    closed = (windows < 0.5).sum(axis=1)
    smooth = np.maximum(windows[np.arange(_CELLS), (closed + _SMOOTHED - 1) // 2], 0.5)
    weights = 1 / smooth[cell_of]
    years = float(1 / weights.mean())
    thin = weights[smooth[cell_of] < _THIN * smooth.max()].sum() / weights.sum()
    exposures = _shared_out(years, cells[:, cell_of] @ weights)
    return Length(years, exposures, year_of, span, float(np.mean(closed <= _SMOOTHED // 2)), thin)


def events_length(record: Record, sign: int, years: float | None) -> Length:
    """That of a list of events, which has no outages: the span of its dates, unless it is given."""
    none, clock = np.empty(0), record.clock
    end = clock[-1] + (record.times is None)
    if not (span := float(end / record.year)):
        if years is None:
            raise ValueError(
                "All the events have the same date, so the dates do not show the length of the "
                "record. Give it as years=."
            )
        return Length(years, np.array([years]), np.zeros(record.present.size, np.intp), years)
    large = are_largest(sign * record.observed[1], max(span, _LEAST_LARGE))
    gaps = Gaps(none, none, none, 0, end, 0)
    cells, year_of, _ = _by_cell(record.timeline, gaps, record.present, large)
    return Length(span, _shared_out(span, cells.sum(axis=1)), year_of, span)


def _shared_out(years: float, shares: Array) -> Array:
    shares = np.maximum(shares, 0)
    return years * shares / shares.sum()


def _hiding(record: Record, gaps: Gaps, sign: int, large: Index) -> Array:
    """The part of each gap's lost time in which a whole storm could have passed unseen.

    A storm that stays high for a time d shows at the edge of a gap of length g, unless it starts
    within a time g − d. The storms are those of the `large` peaks, above the least of them.
    """
    longest = _LONG_DAYS * record.timeline.day
    if not (short := gaps.stops - gaps.starts <= longest).any():
        return gaps.lost
    (clock, values), at = record.observed, record.present.searchsorted(large)
    high = (sign * values >= (sign * values[at]).min()).nonzero()[0]
    earlier, later = high[:-1], high[1:]
    edges = group_edges((later - earlier > 1) | (clock[later] - clock[earlier] > longest))
    storm = edges.searchsorted(high.searchsorted(at), "right")
    first = np.maximum(high[edges[storm - 1]], at - (_REACH - 1))
    last = np.minimum(high[edges[storm] - 1], at + (_REACH - 1))
    durations = np.sort(clock[last] - clock[first]) / gaps.duty
    shorter = durations.searchsorted(gaps.lost)
    hidden = (shorter * gaps.lost - np.append(0, np.cumsum(durations))[shorter]) / at.size
    return np.where(short, hidden, gaps.lost)


def _by_cell(line: Timeline, gaps: Gaps, peaks: Index, large: Mask) -> tuple[Array, Index, Index]:
    """The recorded share of each cell of each year; each peak's year; and each large one's cell.

    The years start half a year from the mean season of the large peaks, so that winters stay whole.
    """
    if gaps.lost.size:
        shares = _recorded_shares(line, gaps)
    else:
        shares = line.once(_shares_without_gaps, gaps.first, gaps.end)
    width, count = line.year / _CELLS, shares.size
    cell = (line.clock[peaks] + min(gaps.step, width) / 2 - gaps.first) // width
    cell = np.minimum(cell.astype(np.intp), count - 1)
    busiest = np.angle(np.exp(2j * np.pi * cell[large] / _CELLS).sum()) / (2 * np.pi)
    lead = round((0.5 - busiest) * _CELLS) % _CELLS
    cells, cell = np.zeros(math.ceil((lead + count) / _CELLS) * _CELLS), cell + lead
    cells[lead : lead + count] = shares
    return cells.reshape(-1, _CELLS), cell // _CELLS, cell[large] % _CELLS


def _recorded_shares(line: Timeline, gaps: Gaps) -> Array:
    """Those of each cell from the first value onwards."""
    width = line.year / _CELLS
    count = max(math.ceil((gaps.end - gaps.first) / width), 1)
    return np.diff(gaps.recorded_by(gaps.first + width * np.arange(count + 1))) / width


def _shares_without_gaps(line: Timeline, first: float, end: float) -> Array:
    none = np.empty(0)
    return _recorded_shares(line, Gaps(none, none, none, first, end, 0))
