"""How far apart the exceedances of a series are, where values are missing or stamps inexact."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._data.times import STEP_TOLERANCE, as_floats, order_fault, sampling_step
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._series.gaps import implied_run

# The share of a step by which a gap may pass the run and still equal it. It covers the error of
# the estimated step, and the jitter of stamps in a part of the record with a step of its own.
RUN_TOLERANCE = 0.01
# Without a step, it may pass by this share of itself, as dates that were once floats do.
_JITTER = 1e-7
# Dates more than this many steps apart have an outage between them. Weekends and holidays in a
# record of trading days are shorter.
_OUTAGE_STEPS = 7


def observed_gaps(rows: Index, missing: Index) -> Index:
    """The gaps between `rows`, counted in values that are not `missing`. An exceedance could have
    happened unseen, so missing time is no evidence of a long gap."""
    return np.diff(rows - missing.searchsorted(rows))


@dataclass(frozen=True, eq=False)
class Spacing:
    """That of ascending `times`."""

    times: Any

    @cached_property
    def intervals(self) -> Array:
        return np.asarray(as_floats(np.diff(self.times)))

    @cached_property
    def step(self) -> float | None:
        return sampling_step(self.intervals)

    @cached_property
    def fault(self) -> str | None:
        return order_fault(self.times)

    def gaps_with_outages(self, rows: Index) -> Index:
        """The gaps between `rows`, as if each outage in the times had its rows."""
        return np.diff(rows if self.step is None else self._places[rows]).astype(np.intp)

    @cached_property
    def _places(self) -> Array:
        assert self.step is not None
        steps = np.round(self.intervals / self.step)
        return np.append(0, np.cumsum(np.where(steps > _OUTAGE_STEPS, steps, 1)))


class TimeGaps(NamedTuple):
    """The time between successive exceedances.

    It is given as `stamped`, in the times' own type, and as the `nominal` float, which is a whole
    number of sampling steps where it is close to one. A gap may pass a run by its `slack`.
    """

    stamped: Any
    nominal: Array
    slack: Array

    @staticmethod
    def between(rows: Index, spacing: Spacing) -> "TimeGaps":
        times, intervals = spacing.times, spacing.intervals
        gaps = as_floats(stamped := np.diff(times[rows]))
        rounding = 2 * np.spacing(np.abs(times[[0, -1]]).max()) if times.dtype.kind == "f" else 0.0
        if (step := spacing.step) is None:
            return TimeGaps(stamped, gaps, _JITTER * gaps + rounding)
        # Part of a record may have been sampled more often than the rest.
        nearby = np.minimum(intervals[rows[:-1]], intervals[rows[1:] - 1])
        local = np.where(nearby > 0, np.minimum(nearby, step), step)
        whole = step * np.round(gaps / step)
        nominal = np.where(np.abs(gaps - whole) <= STEP_TOLERANCE * local, whole, gaps)
        return TimeGaps(stamped, nominal, RUN_TOLERANCE * local + rounding)

    def longer_than(self, run: Any) -> Mask:
        return np.minimum(self.nominal, as_floats(self.stamped)) > as_floats(run) + self.slack

    def implied(self, theta: float) -> tuple[Mask, Any]:
        """Which gaps separate clusters if the extremal index is `theta`, and the run that does."""
        nominal = implied_run(self.nominal, theta)
        equal = np.sort(self.stamped[np.abs(self.nominal - nominal) <= self.slack])
        run = equal[equal.size // 2] if equal.size else self.stamped[0] * 0
        return self.nominal > nominal + self.slack, run
