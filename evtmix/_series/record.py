"""A record: values in order of time, with the clock that turns their times into years."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from evtmix._data.arrays import read_array
from evtmix._data.calendars import Calendar, calendar_of
from evtmix._data.labels import row_labels
from evtmix._data.times import as_floats, index_times, read_times
from evtmix._numerics.arrays import Array, Index
from evtmix._series.reading import check_pairing, read_series
from evtmix._series.timeline import DAY, SharedTimelines, Timeline, ticks


@dataclass(frozen=True, eq=False)
class Record:
    """`values` in order of time, with nan for those that are missing.

    `times` are as `read_times` gives them, or None for evenly spaced values. A `year` is that many
    seconds, or units of times that are numbers, or rows. `rows` holds each value's position in the
    data as they were given, and is None if nothing was moved or dropped. The records of a batch
    may have a timeline that is `shared`.
    """

    values: Array
    times: Any
    year: float
    calendar: Calendar
    rows: Index | None = None
    shared: Timeline | None = None

    @cached_property
    def timeline(self) -> Timeline:
        if self.shared is not None:
            return self.shared
        missing = np.isnan(self.values)
        return Timeline(
            self.times, self.year, self.calendar, missing.size, missing if missing.any() else None
        )

    @property
    def clock(self) -> Array:
        return self.timeline.clock

    @property
    def present(self) -> Index:
        return self.timeline.present

    @cached_property
    def observed(self) -> tuple[Array, Array]:
        """The clock and the values at the places that are `present`."""
        line = self.timeline
        return line.observed, self.values if line.missing is None else self.values[line.present]

    def sharing(self, timelines: SharedTimelines) -> "Record":
        shared = timelines.like(self.timeline)
        return Record(self.values, self.times, self.year, self.calendar, self.rows, shared)

    def axis(self) -> tuple[Any, str]:
        """Each value's place along a plot, and the label for them."""
        if self.times is not None and self.times.dtype.kind != "m":
            return self.times, "Time"
        if (origin := self.calendar.origin) is None:
            return self.clock / self.year, "Years from the start"
        start = origin[0] + (origin[1] - 1) / 12 + (origin[2] - 1) / self.calendar.days_per_year
        return start + as_floats(self.times) / self.year, "Year"


def read_record(
    data: Any,
    times: Any,
    sample_rate: float | None,
    years: float | None,
    *,
    events: bool,
    omit: bool = True,
) -> Record:
    """Only a list of `events` may have several values at one time. Unless they are to be omitted,
    NaNs are refused."""
    if isinstance(data, stats.CensoredData):
        raise TypeError(
            "CensoredData keeps no order in time, so it has no peaks. Fit it with evtmix.fit, and "
            "give the risk methods sample_rate=."
        )
    values = read_series(data, "omit" if omit else "raise")
    check_present(values)
    given = index_times(data) if times is None else times
    dates = read_dates(data, given, values.size, sample_rate is not None, years is not None)
    check_pairing(row_labels(data), times)
    return dates.record(values, sample_rate, years, events=events)


class Dates(NamedTuple):
    """The `stamps` of some rows as `read_times` gives them, or None, and how they were written."""

    stamps: Any
    calendar: Calendar

    @property
    def are_in_order(self) -> bool:
        """Whether a record keeps its rows as they are. No stamp may be missing."""
        return self.stamps is None or bool(((own := ticks(self.stamps))[1:] > own[:-1]).all())

    def alone(self) -> "Dates":
        """A part of some dates, as it would be read by itself."""
        stamps = read_times(self.stamps, self.stamps.size)
        calendar = self.calendar.counting_from(stamps[:1])
        return Dates(stamps if calendar is self.calendar else stamps - stamps[0], calendar)

    def record(
        self, values: Array, sample_rate: float | None, years: float | None, *, events: bool
    ) -> Record:
        """That of the `values` in those rows."""
        (stamps, calendar), rows = self, None
        if stamps is None:
            return Record(values, None, sample_rate or values.size / (years or math.nan), calendar)
        if not self.are_in_order:
            rows = np.argsort(ticks(stamps), kind="stable")
            if not Dates(stamps[rows], calendar).are_in_order:
                # Values break ties, so that the order of the rows changes nothing.
                rows = np.lexsort((values, ticks(stamps)))
                rows = rows if events else _without_repeats(rows, values, stamps)
            values, stamps = values[rows], stamps[rows]
        if stamps.dtype.kind in "mM":
            return Record(values, stamps, DAY * calendar.days_per_year, calendar, rows)
        year = float(stamps[-1] - stamps[0]) / (years or math.nan) or 1.0
        return Record(values, stamps, year, calendar, rows)


def read_dates(
    data: Any, given: Any, size: int, has_rate: bool, has_years: bool, *, complete: bool = True
) -> Dates:
    """The times that are `given` for `size` rows of `data`, or None. With any rate or length, they
    must define a year. Unless they must be `complete`, some may be missing."""
    if given is None:
        if not has_rate and not has_years:
            raise ValueError(
                "The data have no dates, so the length of a year is unknown. Pass a series that "
                "is labelled with dates, give the dates as times=, or give the number of "
                "observations in a year as sample_rate=. Dates that are text must be converted "
                "first, as with pandas.to_datetime."
            )
        return Dates(None, calendar_of(data, None))
    if has_rate:
        raise ValueError(
            "sample_rate= is for values that have no dates, and these have their own times. Leave "
            "it out. To set the length of the record yourself, give years=."
        )
    stamps = read_times(given, size, complete=complete)
    if stamps.dtype.kind not in "mM" and not has_years:
        raise ValueError(
            "The times are plain numbers, so the length of a year is unknown. Convert them to "
            "dates or durations, or give the length of the record as years=."
        )
    first = int(np.argmax(np.isfinite(stamps))) if size else 0
    return Dates(stamps, calendar_of(data, None if not size else given[first:] if first else given))


def check_present(values: Array) -> None:
    if np.isnan(values).all():
        raise ValueError("The record is empty, or all its values are missing. Supply some values.")


def read_positive(name: str, value: Any) -> float | None:
    if value is None:
        return None
    found = read_array(value, name)
    if isinstance(value, bool) or found.ndim or not 0 < found < math.inf:
        raise ValueError(f"{name}={value!r} is invalid. Give one finite number over 0.")
    return float(found)


def _without_repeats(rows: Index, values: Array, stamps: Any) -> Index:
    """One of the sorted `rows` for each time. Missing values sort last, and give way to others."""
    x, t = values[rows], stamps[rows]
    repeated = t[1:] == t[:-1]
    if (conflicts := np.flatnonzero(repeated & (x[1:] > x[:-1]))).size:
        i, count = conflicts[0], np.unique(t[conflicts]).size
        raise ValueError(
            f"The record has different values at the same time, at {count:,} of its times: rows "
            f"{rows[i]} and {rows[i + 1]} hold {x[i]:.6g} and {x[i + 1]:.6g}. Keep one value for "
            "each time. If the rows are separate events, such as claims, pass run=0."
        )
    return rows[np.append(True, ~repeated)]
