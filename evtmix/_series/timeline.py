"""When a record has values: all that is known of it without their sizes.

The records of a batch usually have the same dates, so what follows from those is found once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from evtmix._data.calendars import Calendar
from evtmix._data.times import as_floats
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._series.spacing import Spacing

DAY = 86_400.0

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `times`, `year` and `calendar` of a `Record` of that `size`, and any rows that are
    `missing`.

    One that records share has a dict of what was `found` from it, and if some rows are missing, the
    `complete` timeline that has the same times.
    """

    times: Any
    year: float
    calendar: Calendar
    size: int
    missing: Mask | None
    found: dict[Hashable, Any] | None = None
    complete: "Timeline | None" = None

    def once(self, function: Callable[..., _Found], *arguments: Hashable) -> _Found:
        """``function(self, *arguments)``, which is not to be changed, as others may get it too."""
        if self.found is None:
            return function(self, *arguments)
        if (key := (function, *arguments)) not in self.found:
            self.found[key] = function(self, *arguments)
        return self.found[key]

    @cached_property
    def is_dated(self) -> bool:
        return self.times is not None and self.times.dtype.kind in "mM"

    @cached_property
    def day(self) -> float:
        """A day in the units of the clock. Without dates it is a share of the year."""
        return DAY if self.is_dated else self.year / 365.25

    @cached_property
    def clock(self) -> Array:
        """The time since the first row, in the units of `year`."""
        if self.complete is not None:
            return self.complete.clock
        if self.times is None:
            return np.arange(self.size, dtype=float)
        if not self.is_dated:
            return np.asarray(self.times - self.times[0])
        # Unsigned, the ticks hold any span.
        own, tick = ticks(self.times), np.ones((), self.times.dtype.str.replace("M8", "m8"))
        return np.asarray((own - own[0]).view(np.uint64) * as_floats(tick))

    @cached_property
    def present(self) -> Index:
        """The places of the values that are not missing."""
        return np.arange(self.size) if self.missing is None else np.flatnonzero(~self.missing)

    @cached_property
    def observed(self) -> Array:
        """The clock at those places."""
        return self.clock if self.missing is None else self.clock[self.present]

    @property
    def spacing(self) -> Spacing | None:
        return None if self.times is None else (self.complete or self).once(_spacing)


def _spacing(timeline: Timeline) -> Spacing:
    return Spacing(timeline.times)


class SharedTimelines:
    """Gives records that are read in turn one timeline, for as long as they agree on it."""

    def __init__(self) -> None:
        self._complete: Timeline | None = None
        self._last: Timeline | None = None

    def like(self, own: Timeline) -> Timeline:
        if self._complete is None or not _have_same_times(own, self._complete):
            self._complete, self._last = replace(own, missing=None, found={}), None
        if own.missing is None:
            return self._complete
        if self._last is None or (own.missing != self._last.missing).any():
            self._last = replace(own, found={}, complete=self._complete)
        return self._last


def _have_same_times(one: Timeline, other: Timeline) -> bool:
    if (one.year, one.calendar, one.size) != (other.year, other.calendar, other.size):
        return False
    if one.times is None or other.times is None or one.times is other.times:
        return one.times is other.times
    alike = one.times.dtype == other.times.dtype
    return bool(alike and np.array_equal(ticks(one.times), ticks(other.times)))


def ticks(times: Any) -> Any:
    """Dates and durations as whole numbers, on which NumPy is several times quicker."""
    return times.view(np.int64) if times.dtype.kind in "mM" else times
