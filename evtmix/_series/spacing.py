"""How far apart the exceedances of a series are, where values are missing or stamps inexact."""

from typing import Any, NamedTuple

import numpy as np

from evtmix._data.times import STEP_TOLERANCE, as_floats, sampling_step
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


def gaps_with_outages(rows: Index, times: Any) -> Index:
    """The gaps between `rows`, as if each outage in the `times` had its rows."""
    intervals = as_floats(np.diff(times))
    if (step := sampling_step(intervals)) is None:
        return np.diff(rows)
    steps = np.round(intervals / step)
    places = np.append(0, np.cumsum(np.where(steps > _OUTAGE_STEPS, steps, 1)))
    return np.diff(places[rows]).astype(np.intp)


class TimeGaps(NamedTuple):
    """The time between successive exceedances.

    It is given as `stamped`, in the times' own type, and as the `nominal` float, which is a whole
    number of sampling steps where it is close to one. A gap may pass a run by its `slack`.
    """

    stamped: Any
    nominal: Array
    slack: Array

    @staticmethod
    def between(rows: Index, times: Any) -> "TimeGaps":
        stamped, intervals = np.diff(times[rows]), as_floats(np.diff(times))
        gaps = as_floats(stamped)
        rounding = 2 * np.spacing(np.abs(times[[0, -1]]).max()) if times.dtype.kind == "f" else 0.0
        if (step := sampling_step(intervals)) is None:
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
