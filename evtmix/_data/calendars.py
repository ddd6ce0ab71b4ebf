"""How a user's dates were written, as plain data, so that they can be written that way again."""

import datetime
import zoneinfo
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from evtmix._data.containers import is_xarray, unwrapped
from evtmix._data.times import days_per_year
from evtmix._numerics.arrays import Array

_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_WEEK = 7 * 86_400
# The seconds from 1970 to the years 2 and 9998, within which Python's own dates are safe.
_PYTHON_DATES = (-62_104_060_800, 253_339_228_800)


class Calendar(NamedTuple):
    """All that `read_times` leaves out.

    `container` is "pandas", "xarray" or "". `zone` is the name of a time zone, or its offset in
    seconds. `period` is the frequency of pandas' periods. Dates from cftime have the `name` of
    their calendar, and count from the `origin`, whose fields run from the year to the microsecond.
    """

    days_per_year: float
    container: str = ""
    value_name: str | None = None
    time_name: str | None = None
    zone: str | float | None = None
    period: str | None = None
    name: str | None = None
    origin: tuple[int, ...] | None = None

    def dates(self, times: Any) -> Any:
        """`times` as a fresh array: of cftime's dates if they were, and otherwise of NumPy's."""
        if self.name is None or self.origin is None or not find_spec("cftime"):
            return times.copy()
        import cftime

        kind: Any = type(cftime.num2date(0, "days since 2000-01-01", self.name))
        return kind(*self.origin) + times.astype("m8[us]").astype(object)

    def counting_from(self, times: Any) -> "Calendar":
        """With the first of the `times` as its origin, if it has one."""
        if self.origin is None or not hasattr(first := self.dates(times)[0], "calendar"):
            return self
        return self._replace(origin=tuple(int(getattr(first, field)) for field in _FIELDS))

    def as_index(self, labels: Any) -> Any:
        """Times or row numbers as a pandas index, written as the user's were."""
        import pandas as pd  # which xarray needs too

        index = pd.Index(self.dates(labels), name=self.time_name)
        if self.zone is not None:
            index = index.tz_localize("UTC").tz_convert(self._tzinfo)
        return index if self.period is None else index.to_period(self.period)

    def labelled(self, values: Array, labels: Any) -> Any:
        """`values` in the user's container, with times or row numbers as `labels`. They stay an
        array where a saved result is opened without that library."""
        if not self.container or not find_spec(self.container):
            return values.copy()
        index = self.as_index(labels)
        if self.container == "pandas":
            import pandas as pd

            return pd.Series(values.copy(), index, name=self.value_name)
        import xarray as xr

        axis = self.time_name or "time"
        return xr.DataArray(values.copy(), {axis: index}, [axis], self.value_name)

    def local_seconds(self, first: Any, elapsed: Array) -> Array:
        """The local clock, in seconds from a fixed midnight, at seconds `elapsed` since `first`.

        The zone is asked once a week, so a change of the clocks may be misplaced by three days.
        """
        seconds = elapsed + (first - np.zeros((), first.dtype)) / np.timedelta64(1, "s")
        if self.zone is None:
            return np.asarray(seconds)
        weeks = np.clip(np.arange(seconds[0], seconds[-1] + _WEEK, _WEEK), *_PYTHON_DATES)
        zone, start = self._tzinfo, datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        local = ((start + datetime.timedelta(seconds=s)).astimezone(zone) for s in weeks.tolist())
        offsets = np.array([(date.utcoffset() or start - start).total_seconds() for date in local])
        return np.asarray(seconds + offsets[np.rint((seconds - seconds[0]) / _WEEK).astype(int)])

    @property
    def _tzinfo(self) -> datetime.tzinfo:
        if isinstance(self.zone, str):
            return zoneinfo.ZoneInfo(self.zone)
        return datetime.timezone(datetime.timedelta(seconds=self.zone or 0))


def calendar_of(data: Any, times: Any) -> Calendar:
    """That of `data` whose `times`, which may be None, have passed `read_times`."""
    libraries = {type(given).__module__.partition(".")[0] for given in (data, times)}
    container = "xarray" if is_xarray(data) else "pandas" * ("pandas" in libraries)
    sample = [] if times is None else [next(iter(unwrapped(times)[:1]))]
    found = Calendar(days_per_year(sample), container, _name_of(data), _name_of(times))
    if not sample:
        return found
    first = sample[0].as_py() if hasattr(sample[0], "as_py") else sample[0]  # Arrow's scalars
    if getattr(first, "calendar", ""):
        origin = tuple(int(getattr(first, field)) for field in _FIELDS)
        return found._replace(name=first.calendar, origin=origin)
    if hasattr(first, "to_timestamp"):
        return found._replace(period=first.freqstr)
    return found._replace(zone=_zone_of(first)) if getattr(first, "tzinfo", None) else found


def _name_of(column: Any) -> str | None:
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else None


def _zone_of(date: Any) -> str | float:
    """Its name as zoneinfo, pytz or dateutil holds it, or failing that its offset."""
    zone = date.tzinfo
    for attribute in ("key", "zone", "_filename"):
        if isinstance(name := getattr(zone, attribute, None), str):
            try:
                return zoneinfo.ZoneInfo(name.rpartition("zoneinfo/")[2]).key
            except (ValueError, zoneinfo.ZoneInfoNotFoundError):
                continue
    return float(date.utcoffset().total_seconds())
