"""Dates and durations of every kind, as NumPy's, and the step at which a record was sampled."""

import datetime
import numbers
import re
from typing import Any

import numpy as np

from evtmix._data.columns import read_column, which_rows
from evtmix._data.containers import is_xarray, unwrapped
from evtmix._data.labels import axis_labels, row_labels
from evtmix._numerics.arrays import Array, lower_quantile

# Two spans of time are the same when they differ by under this share of the sampling step. That
# covers the hour of a clock change in daily and twice-daily records.
STEP_TOLERANCE = 0.1
# A record has a sampling step when this share of its intervals repeat the one before. About 5% do
# so among random events, and over 30% in a regular record that has lost half its rows.
_LEAST_REPEATS = 0.25

# The mean days in a year, by the names that cftime gives its calendars.
_DAYS_PER_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
_GREGORIAN_YEAR = 365.2425

# Months and years are absent because they have no fixed length.
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("w week weeks", 604_800),
        ("d day days", 86_400),
        ("h hr hrs hour hours", 3600),
        ("m t min mins minute minutes", 60),
        ("s sec secs second seconds", 1),
        ("ms millisecond milliseconds", 1e-3),
        ("us microsecond microseconds", 1e-6),
    )
    for name in names.split()
}
# For each of NumPy's units, the next one up and how many make one of that.
_LONGER_UNIT = {
    "ns": ("us", 1000),
    "us": ("ms", 1000),
    "ms": ("s", 1000),
    "s": ("m", 60),
    "m": ("h", 60),
    "h": ("D", 24),
}
_MONTHS = ("M", "MS")  # as NumPy and pandas write them
_TERM = r"(\d+(?:\.\d*)?|\.\d+) *([A-Za-z]+) *"


def index_times(data: Any) -> Any:
    """The dates or durations that label a pandas or xarray series, as they are; or else None."""
    return index if _holds_times(index := row_labels(data)) else None


def times_along(data: Any, axis: int) -> Any:
    """The dates or durations along one axis of a pandas or xarray object; or else None. They may be
    its labels, or the only level of those, or the only other coordinate, that holds any."""
    if (axes := axis_labels(data)) is None:
        return None
    if _holds_times(index := axes[axis]):
        return index
    found = [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    if not found[1:] and is_xarray(data):
        coords = getattr(data, "coords", {}).values()
        found = [c.to_index().rename(c.name) for c in coords if c.dims == (data.dims[axis],)]
    found = list(filter(_holds_times, found))
    return found[0] if len(found) == 1 else None


def _holds_times(index: Any) -> bool:
    if index is None or not len(index) or index.dtype.kind not in "mMO":
        return False
    return index.dtype.kind in "mM" or is_time(index[0])


def is_time(item: Any) -> bool:
    kinds = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64
    return isinstance(item, kinds) or hasattr(item, "to_timestamp") or hasattr(item, "calendar")


def read_times(times: Any, size: int, *, complete: bool = True) -> Any:
    """A fresh array of datetime64, timedelta64 or floats, in the order given. If they must be
    `complete`, none is missing.

    Times in a zone become UTC, where every hour is an hour. A period becomes its start. The dates
    of a climate model's calendar become the time since the first row, as that calendar counts it.
    """
    array = _as_times(times)
    if array.shape != (size,):
        raise ValueError(
            f"The times have shape {array.shape}, and the data have length {size:,}. Give one "
            "time for each value."
        )
    if complete and (bad := ~np.isfinite(array)).any():
        raise ValueError(f"The times are missing in {which_rows(bad)}. Remove those rows.")
    return array


def _as_times(given: Any) -> Any:
    """As `read_times`, but with NaT or nan for what is missing."""
    times = unwrapped(given)
    dtype: Any = getattr(times, "dtype", None)
    if str(dtype).startswith("period"):
        times = getattr(times, "dt", times).to_timestamp()
    array = np.array(times, dtype=dtype.base if getattr(dtype, "tz", None) is not None else None)
    if array.ndim != 1 or not array.size:
        return array
    if array.dtype.kind in "UST" or isinstance(array[0], str):
        raise TypeError("The times are text. Convert them first, as with pandas.to_datetime.")
    if np.ma.is_masked(times) and array.dtype.kind in "mMO":
        array[times.mask] = None
    if array.dtype.kind == "O" and (is_time(array[0]) or not isinstance(array[0], numbers.Number)):
        array = _from_objects(array)
    elif array.dtype.kind not in "mM":
        return read_column(times, "times")[0]
    if array.dtype.kind == "M":  # months and years have no fixed length
        return array.astype(np.promote_types(array.dtype, "datetime64[D]"))
    return array


def _from_objects(items: Any) -> Any:
    known = np.array([v is not None and (v == v) is not False for v in items.tolist()])
    present = [v.to_timestamp() if hasattr(v, "to_timestamp") else v for v in items[known]]
    try:
        if all(isinstance(v, datetime.date | np.datetime64) for v in present):
            found = np.array(list(map(_in_utc, present)), dtype="datetime64[us]")
        elif all(map(is_time, present)):
            found = np.array([v - present[0] for v in present], dtype="timedelta64[us]")
        else:
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(
            "The times must all be dates of one calendar, durations or numbers, with none "
            "missing. Convert them first, as with pandas.to_datetime."
        ) from None
    times = np.full(items.size, "NaT", dtype=found.dtype)
    times[known] = found
    return times


def _in_utc(date: Any) -> Any:
    zoned = getattr(date, "tzinfo", None) is not None
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if zoned else date


def order_fault(times: Any) -> str | None:
    """The words that follow "The dates", if each time is not later than the one before."""
    if (bad := ~np.isfinite(times)).any():
        return f"are missing in {which_rows(bad)}"
    if (bad := np.append(False, times[1:] < times[:-1])).any():
        return f"are unsorted: they go back in {which_rows(bad)}"
    if (bad := np.append(False, times[1:] == times[:-1])).any():
        return f"are repeated in {which_rows(bad)}"
    return None


def index_fault(data: Any) -> str | None:
    """The `order_fault` of the dates that label a series, for a caller that needs no dates."""
    if (index := index_times(data)) is None:
        return None
    try:
        return order_fault(_as_times(index))
    except TypeError:
        return "are mixed with labels of another kind"


def local_dates(data: Any) -> Any:
    """The dates that label a series, as its own clock shows them, for a plot's axis; or None."""
    return axis_dates(row_labels(data))


def axis_dates(index: Any) -> Any:
    """The same, from the series' pandas index."""
    if not _holds_times(index):
        return None
    try:
        return _as_times(index.tz_localize(None) if getattr(index, "tz", None) else index)
    except TypeError:
        return None


def local_date_objects(labels: Any) -> Any:
    """An array of Python's or pandas' dates as NumPy's, on their own clock. Others stay as is."""
    if labels.dtype != object or not all(isinstance(v, datetime.date) for v in labels):
        return labels
    return _as_times([v.replace(tzinfo=None) if hasattr(v, "tzinfo") else v for v in labels])


def local_times(column: Any) -> Any:
    """Dates or durations as their own clock shows them, with NaT for what is missing."""
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:
        column = getattr(column, "dt", column).tz_localize(None)
    return _as_times(column)


def has_unsorted_dates(data: Any) -> bool:
    """Whether the dates that label a series both rise and fall. Rows that are neighbours in time
    are then not neighbours in the series."""
    index = index_times(data)
    return index is not None and not (
        index.is_monotonic_increasing or index.is_monotonic_decreasing
    )


def days_per_year(times: Any) -> float:
    """The mean length of a year in the calendar of `times`, as the user gave them."""
    first = next(iter(unwrapped(times)), None)
    return _DAYS_PER_YEAR.get(getattr(first, "calendar", ""), _GREGORIAN_YEAR)


def as_floats(spans: Any) -> Any:
    """Durations in seconds. Numbers stay as they are."""
    return spans / np.timedelta64(1, "s") if np.asarray(spans).dtype.kind == "m" else spans


def sampling_step(intervals: Array) -> float | None:
    """The usual one of the `intervals` between ascending times, or None if they are irregular."""
    intervals = intervals[intervals > 0]
    if intervals.size < 2:
        return float(intervals[0]) if intervals.size else None
    repeats = np.abs(np.diff(intervals)) <= STEP_TOLERANCE * intervals[1:]
    if np.count_nonzero(repeats) / repeats.size < _LEAST_REPEATS:
        return None
    usual = lower_quantile(intervals[1:][repeats], 0.5)
    # The errors of the stamps cancel in a mean of successive intervals.
    return float(intervals[np.abs(intervals - usual) <= 2 * STEP_TOLERANCE * usual].mean())


def is_duration(value: Any) -> bool:
    """Whether it is meant as one: a timedelta, text, or one of pandas' offsets."""
    kinds = datetime.timedelta | np.timedelta64 | str
    return isinstance(value, kinds) or hasattr(type(value), "rule_code")


def read_duration(value: Any, name: str) -> Any:
    """A timedelta64 of 0 or more, from something that `is_duration`."""
    found: Any
    if isinstance(value, str):
        found = _parsed(value)
    elif hasattr(type(value), "rule_code"):
        found = _parsed(_spelt(value))
    else:
        exact: Any = value.to_timedelta64() if hasattr(value, "to_timedelta64") else value
        found = np.timedelta64(exact)
    if (
        found is None
        or np.datetime_data(found.dtype)[0] in ("Y", "M", "generic")
        or not found >= found * 0
    ):
        raise ValueError(
            f"{name}={value!r} is invalid. Give a duration of 0 or more, in weeks or a shorter "
            "unit, such as '3D', '48h' or '90min'."
        )
    return found if isinstance(value, np.timedelta64) else in_natural_unit(found)


def in_natural_unit(duration: Any) -> Any:
    """A timedelta64 in the longest unit, up to days, of which it is a whole number."""
    unit, multiple = np.datetime_data(duration.dtype)
    count = int(duration.astype(np.int64)) * multiple
    while unit in _LONGER_UNIT and not count % _LONGER_UNIT[unit][1]:
        unit, count = _LONGER_UNIT[unit][0], count // _LONGER_UNIT[unit][1]
    return np.timedelta64(count, unit)  # type: ignore[call-overload]


def _spelt(offset: Any) -> str:
    """One of pandas' offsets as text. The general DateOffset has keywords in place of a code."""
    if type(offset).__name__ != "DateOffset":
        return f"{offset.n}{offset.rule_code}"
    return "".join(f"{offset.n * n}{unit}" for unit, n in (offset.kwds or {"days": 1}).items())


def _parsed(text: str) -> Any:
    """Such as "3D", "1.5 hours" or "1D12h" as a timedelta64, or None if it is no duration."""
    if not re.fullmatch(f" *(?:{_TERM})+", text):
        return None
    terms = re.findall(_TERM, text)
    if any(unit in _MONTHS or unit.lower() not in _SECONDS for _, unit in terms):
        return None
    microseconds = 1e6 * sum(float(count) * _SECONDS[unit.lower()] for count, unit in terms)
    return np.timedelta64(round(microseconds), "us") if microseconds < 2.0**63 else None
