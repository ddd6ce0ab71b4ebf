"""The peaks of a record that need no threshold: values that are the largest within a run."""

from typing import Any, NamedTuple

import numpy as np

from evtmix._data.times import as_floats
from evtmix._numerics.arrays import Array, Index, Mask, lower_quantile
from evtmix._series.clusters import first_maxima, group_edges
from evtmix._series.record import Record
from evtmix._series.timeline import Timeline

# Stamps may pass the run by this share of a step and still be within it. That covers a logger's
# jitter, and the 25-hour day of a clock change.
_SLACK = 0.1
# Rounding matters if it ties most of this many of the largest peaks, which decide a far level.
_TIED_AMONG = 50
# It shows in at least this many gaps between distinct values, of which this share are whole steps
# to within this error. That allows for degrees Fahrenheit that were stored in tenths of a degree
# Celsius, and for a few values that were measured more finely.
_LEAST_GAPS, _WHOLE_SHARE, _STEP_ERROR = 4, 0.8, 0.25
# Rows are added in the gaps of a record if that leaves it under this many times as long. With a run
# of this many steps, so few values can be peaks that it is quicker to try each.
_MOST_FILLED, _LONG_RUN = 3, 10


def local_peaks(record: Record, sign: int, run: Any, step: float) -> Index:
    """The places in a `record` of the values that are the most extreme within `run` on both sides.

    Of equal values the first counts. Values at the record's floor, such as dry days, never do.
    """
    line, heights = record.timeline, sign * record.observed[1]
    in_rows = line.is_dated and isinstance(run, int)
    found = line.once(_windows, float(as_floats(run)), step, in_rows).maxima(heights)
    at_floor = heights == heights.min()
    return line.present[found[~at_floor[found]] if np.count_nonzero(at_floor) > 1 else found]


def _windows(line: Timeline, run: float, step: float, in_rows: bool) -> "Windows":
    clock = line.observed
    if in_rows and (spacing := line.spacing):
        clock, step = np.append(0.0, np.cumsum(spacing.gaps_with_outages(line.present))), 1.0
        return Windows.of(clock, run + _SLACK, step)
    return Windows.of(clock, run + _SLACK * min(step, run or step), step)


def largest(record: Record, sign: int, peaks: Index, count: float) -> Index:
    """About that many of the `peaks`, in order of time."""
    return peaks[are_largest(sign * record.values[peaks], count)]


def are_largest(heights: Array, count: float) -> Mask:
    """Ties are all kept, since the first of them would favour the start of the record."""
    rank = max(heights.size - round(count), 0)
    return np.asarray(heights >= np.partition(heights, rank)[rank])


def rounding_step(record: Record, sign: int, peaks: Index) -> float | None:
    """The step to which a record was rounded, if it is so coarse that most large peaks are tied."""
    ordered = np.sort(sign * record.values[peaks])
    top = ordered[ordered.searchsorted(ordered[-min(_TIED_AMONG, ordered.size)]) :]
    if 1 + np.count_nonzero(top[1:] > top[:-1]) > top.size / 2:
        return None
    heights = sign * record.observed[1]
    gaps = np.diff(np.unique(heights[heights >= np.median(ordered)]))
    if gaps.size < _LEAST_GAPS:
        return None
    steps = gaps / lower_quantile(gaps, 0.5)
    whole = (np.abs(steps - np.rint(steps)) < _STEP_ERROR) & (steps > 0.5)
    if whole.mean() < _WHOLE_SHARE:
        return None
    step, exact = (
        gaps[whole].sum() / np.rint(steps[whole]).sum(),
        np.allclose(steps, np.rint(steps)),
    )
    return float(f"{step:.{6 if exact else 2}g}")


class Windows(NamedTuple):
    """The times within `reach` of each on a `clock`.

    Where that is always a number of `rows` once the gaps are filled, each time has its slot among
    the filled rows, and a running maximum finds the peaks. Otherwise `rows` is 0.
    """

    clock: Array
    reach: float
    rows: int = 0
    slots: Index | None = None  # None if there are no gaps

    @staticmethod
    def of(clock: Array, reach: float, step: float) -> "Windows":
        """`step` is the usual interval."""
        filled, slots, steps = clock, None, (clock[-1] - clock[0]) / step
        if reach < _LONG_RUN * step and clock.size < steps + 0.5 < _MOST_FILLED * clock.size:
            slots = np.zeros(clock.size, dtype=np.intp)
            np.maximum(np.rint(np.diff(clock) / step).astype(np.intp), 1).cumsum(out=slots[1:])
            filled = np.interp(np.arange(slots[-1] + 1.0), slots, clock)
        count = int(filled.searchsorted(filled[0] + reach, "right")) - 1
        if 0 < count < filled.size - 1 and _always_reaches(filled, reach, count):
            return Windows(clock, reach, count, slots)
        return Windows(clock, reach)

    def maxima(self, heights: Array) -> Index:
        """The heights that pass all earlier ones within reach, and no later one there passes."""
        clock, reach, count, slots = self
        if count:
            size = heights.size if slots is None else slots[-1] + 1
            padded, own = (
                np.full(size + 2 * count, -np.inf),
                slice(size) if slots is None else slots,
            )
            padded[count:][own] = heights
            tops = _running_maxima(padded, count)
            return ((tops[own] < heights) & (tops[count + 1 :][own] <= heights)).nonzero()[0]
        # Only the first maximum of each stretch of that length can qualify.
        at = first_maxima(heights, np.append(stretches(clock, clock[0], reach)[1], clock.size))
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
    return bool((clock[count:] <= ends).all() and (clock[count + 1 :] > ends[:-1]).all())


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
    firsts = group_edges(each[1:] != each[:-1])[:-1]
    return each[firsts], firsts
