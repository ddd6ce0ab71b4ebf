"""The peaks of a record that need no threshold: values that are the largest within a run."""

from typing import Any

import numpy as np

from evtmix._data.times import as_floats
from evtmix._numerics.arrays import Array, Index
from evtmix._series.clusters import first_maxima
from evtmix._series.record import Record
from evtmix._series.spacing import gaps_with_outages

# Stamps may pass the run by this share of a step and still be within it. That covers a logger's
# jitter, and the 25-hour day of a clock change.
_SLACK = 0.1
# Rounding matters if it ties most of this many of the largest peaks, which decide a far level.
_TIED_AMONG = 50
# It shows in at least this many gaps between distinct values, of which this share are whole steps
# to within this error. That allows for degrees Fahrenheit that were stored in tenths of a degree
# Celsius, and for a few values that were measured more finely.
_LEAST_GAPS, _WHOLE_SHARE, _STEP_ERROR = 4, 0.8, 0.25


def local_peaks(record: Record, sign: int, run: Any, step: float) -> Index:
    """The places in a `record` of the values that are the most extreme within `run` on both sides.

    Of equal values the first counts. Values at the record's floor, such as dry days, never do.
    """
    clock, values = record.observed
    step = min(step, float(as_floats(run)) or step)
    if record.is_dated and isinstance(run, int):
        gaps = gaps_with_outages(record.present, record.times)
        clock, step = np.append(0.0, np.cumsum(gaps)), 1.0
    heights = sign * values
    found = window_maxima(clock, heights, float(as_floats(run)) + _SLACK * step)
    at_floor = heights == heights.min()
    return record.present[found[~at_floor[found]] if np.count_nonzero(at_floor) > 1 else found]


def largest(record: Record, sign: int, peaks: Index, count: float) -> Index:
    """About that many of the `peaks`, in order of time. Ties are all kept, since the first of them
    would favour the start of the record."""
    heights, rank = sign * record.values[peaks], max(peaks.size - round(count), 0)
    return peaks[heights >= np.partition(heights, rank)[rank]]


def rounding_step(record: Record, sign: int, peaks: Index) -> float | None:
    """The step to which a record was rounded, if it is so coarse that most large peaks are tied."""
    top = sign * record.values[largest(record, sign, peaks, _TIED_AMONG)]
    if np.unique(top).size > top.size / 2:
        return None
    heights = sign * record.observed[1]
    gaps = np.diff(np.unique(heights[heights >= np.median(sign * record.values[peaks])]))
    if gaps.size < _LEAST_GAPS:
        return None
    steps = gaps / np.quantile(gaps, 0.5, method="lower")
    whole = (np.abs(steps - np.rint(steps)) < _STEP_ERROR) & (steps > 0.5)
    if whole.mean() < _WHOLE_SHARE:
        return None
    step, exact = (
        gaps[whole].sum() / np.rint(steps[whole]).sum(),
        np.allclose(steps, np.rint(steps)),
    )
    return float(f"{step:.{6 if exact else 2}g}")


def window_maxima(clock: Array, heights: Array, reach: float) -> Index:
    """The heights that pass all earlier ones within `reach`, and that no later one there passes."""
    count = int(clock.searchsorted(clock[0] + reach, "right")) - 1
    if 0 < count < clock.size - 1 and _always_reaches(clock, reach, count):
        edge = np.full(count, -np.inf)
        tops = _running_maxima(np.concatenate([edge, heights, edge]), count)
        return np.flatnonzero((tops[: heights.size] < heights) & (tops[count + 1 :] <= heights))
    # Only the first maximum of each stretch of that length can qualify.
    at = first_maxima(heights, stretches(clock, clock[0], reach)[1])
    first, stop = (
        clock.searchsorted(clock[at] - reach),
        clock.searchsorted(clock[at] + reach, "right"),
    )
    edges = np.column_stack([first, at, stop]).ravel()
    before, after, _ = np.maximum.reduceat(np.append(heights, -np.inf), edges).reshape(-1, 3).T
    return at[((first == at) | (before < heights[at])) & (after == heights[at])]


def _always_reaches(clock: Array, reach: float, count: int) -> bool:
    """Whether `reach` spans just that many rows everywhere, as it does in a complete record."""
    ends = clock[:-count] + reach
    return bool(np.all(clock[count:] <= ends) and np.all(clock[count + 1 :] > ends[:-1]))


def _running_maxima(values: Array, count: int) -> Array:
    """The greatest of each `count` successive values, by doubling the length that is covered."""
    covered = 1
    while (more := min(covered, count - covered)) > 0:
        values, covered = np.maximum(values[:-more], values[more:]), covered + more
    return values


def stretches(clock: Array, start: float, width: float) -> tuple[Index, Index]:
    """Which stretches of time from `start` hold any of the `clock`, and the first place in each."""
    count = int((clock[-1] - start) / width) + 2
    if count < clock.size:
        edges = clock.searchsorted(start + width * np.arange(count + 1))
        return (held := np.flatnonzero(edges[1:] > edges[:-1])), edges[held]
    each = ((clock - start) / width).astype(np.intp)
    firsts = np.flatnonzero(np.append(True, each[1:] != each[:-1]))
    return each[firsts], firsts
