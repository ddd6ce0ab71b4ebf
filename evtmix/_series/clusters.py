"""Runs declustering: one peak from each cluster of exceedances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evtmix._core.findings import warn
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import data_frame
from evtmix._data.arrays import read_array
from evtmix._data.containers import unwrapped
from evtmix._data.labels import row_labels
from evtmix._data.times import in_natural_unit, index_times, is_duration
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._plots.series import plot_clusters
from evtmix._series.gaps import implied_run, intervals_estimate
from evtmix._series.reading import (
    check_pairing,
    exceedance_rows,
    read_ascending_times,
    read_run,
    read_series,
    tie_margin,
)
from evtmix._series.spacing import Spacing, TimeGaps, observed_gaps
from evtmix._thresholds.oriented import tail_sign


@tagged("clusters")
@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """The clusters of extreme values in a series, as `decluster` returns them.

    Attributes
    ----------
    peaks : ndarray
        Each cluster's most extreme value, in order of time.
    index : ndarray of int
        The position of each peak in the data, counted from 0. If a cluster reaches its peak more
        than once, this is the first such position.
    sizes : ndarray of int
        The number of exceedances in each cluster.
    run : int, float or numpy.timedelta64
        The longest gap within a cluster, as given or as chosen.

    Examples
    --------
    >>> from evtmix import decluster
    >>> decluster([0, 3, 5, 0, 0, 4], 1, run=2)
    <Clusters: 3 exceedances in 2 clusters, run=2>
    """

    peaks: Array
    index: Index
    sizes: Index
    run: Any
    _values: Array = field(repr=False)
    _times: Any = field(repr=False)
    _rows: Index = field(repr=False)
    _threshold: float = field(repr=False)
    # The labels or the times as they were given, at each cluster's peak, start and end.
    _labels: tuple[Any, Any, Any] | None = field(default=None, repr=False)

    def to_frame(self) -> Any:
        """Return a pandas table of each cluster's ``peak``, ``size``, ``start`` and ``end``.

        The start and the end are its first and last exceedances, and the index says when it peaked.
        All three are the `times` if those were given, or else the data's own labels, such as dates,
        or else positions.
        """
        rows = self.index, *_spans(self._rows, self.sizes)
        # There may be times and no labels, as in what an earlier release pickled.
        own: Any = [r if self._times is None else self._times[r] for r in rows]
        at, start, end = self._labels or own
        names = getattr(at, "names", [None])
        default = "row" if self._times is None else "time"
        index = {names[0] or default: at}
        if len(names) > 1:
            index = {n or f"level_{i}": at.get_level_values(i) for i, n in enumerate(names)}
        table = data_frame({"peak": self.peaks, "size": self.sizes}, index)
        # Assigned afterwards, since a NumPy array would lose their time zone.
        return table.assign(start=start, end=end)

    def plot(self, ax: Any = None) -> Any:
        """Draw the series with the threshold, the extent of each cluster, and its peak.

        Parameters
        ----------
        ax : matplotlib axes, optional

        Returns
        -------
        matplotlib axes
        """
        spans = _spans(self._rows, self.sizes)
        return plot_clusters(
            ax, self._times, self._values, self._threshold, spans, self.index, self._outcome
        )

    @property
    def _outcome(self) -> str:
        run = run_text(self.run)
        return f"{self.sizes.sum():,} exceedances in {self.sizes.size:,} clusters, run={run}"

    def __repr__(self) -> str:
        return f"<Clusters: {self._outcome}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("clusters", *vars(self).values())


@quiet
def decluster(
    data: Any, threshold: float, *, run: Any = None, times: Any = None, tail: str = "upper"
) -> Clusters:
    """Group the values beyond a threshold into clusters, and keep the peak of each.

    A value beyond the threshold is called an exceedance. It starts a new cluster if it comes more
    than `run` after the previous one. The peaks are then close to independent, as every fit
    assumes. `fit_peaks` finds peaks and fits them in one call.

    Parameters
    ----------
    data : array_like
        The series, in order of time. Missing and masked values keep their place in time, so that no
        cluster spans a long outage. They are ignored in the extremal index that sets the default
        `run`.
    threshold : float
        The values strictly beyond the threshold are its exceedances. There must be at least two.
    run : int, str or timedelta, optional
        The longest gap within a cluster. Give a number of observations, or a duration such as
        ``"3D"`` or ``"48h"``. A duration needs `times`, or data that are labelled with dates. By
        default the run is chosen as Ferro and Segers choose it, to leave as many clusters as
        `extremal_index` implies. It is then a duration if `times` are given.
    times : array_like, optional
        Ascending dates, periods or durations, one for each value, in any time zone or cftime
        calendar. They may also be plain numbers, and `run` is then in their units. In a regular
        record, a gap within a tenth of a step of a whole number of steps counts as that number.
    tail : {"upper", "lower"}
        With "lower", exceedances lie below the threshold, and a peak is a cluster's least value.

    Returns
    -------
    Clusters
        The clusters. It has ``peaks``, their positions as ``index``, ``sizes``, ``run``,
        ``to_frame()`` and ``plot()``.

    See Also
    --------
    extremal_index

    References
    ----------
    .. [1] Ferro, C. A. T. and Segers, J. (2003). Inference for clusters of extreme values.
       Journal of the Royal Statistical Society B, 65, 545–556.

    Examples
    --------
    >>> from evtmix import decluster
    >>> found = decluster([0, 3, 5, 0, 2, 0, 0, 4], 1, run=2)
    >>> found.peaks.tolist(), found.index.tolist(), found.sizes.tolist()
    ([5.0, 4.0], [2, 7], [3, 1])
    """
    sign, values, level = tail_sign(tail), read_series(data), read_array(threshold, "threshold")
    if level.ndim or not np.isfinite(level):
        raise ValueError("threshold must be one finite number. Call decluster once for each.")
    given = index_times(data) if times is None else times
    clock = None if given is None else read_ascending_times(given, values.size)
    check_pairing(row_labels(data), times)
    labels, in_time = row_labels(data) if times is None else times, times is not None
    spacing = None if clock is None else Spacing(clock)
    rows, index, sizes, run = find_clusters(values, spacing, sign, float(level), run, in_time)
    named = _labels_at(labels, index, *_spans(rows, sizes))
    return Clusters(values[index], index, sizes, run, values, clock, rows, float(level), named)


def find_clusters(
    values: Array, spacing: Spacing | None, sign: int, threshold: float, run: Any, in_time: bool
) -> tuple[Index, Index, Index, Any]:
    """The rows of the exceedances, the peak's row and the size of each cluster, and the run. A
    default `run` counts observations, unless it is to be `in_time`."""
    rows = exceedance_rows(values, sign, threshold, tie_margin(values))
    if run is None:
        separate, run = _by_implied_run(values, rows, spacing, in_time)
    else:
        separate, run = _by_given_run(rows, spacing, run)
    edges = group_edges(separate)
    return rows, rows[first_maxima(sign * values[rows], edges)], edges[1:] - edges[:-1], run


def group_edges(separate: Mask) -> Index:
    """Where each group starts and the last one stops, given which neighbours are `separate`."""
    marks = np.ones(separate.size + 2, dtype=bool)
    marks[1:-1] = separate
    return marks.nonzero()[0]


def first_maxima(heights: Array, edges: Index) -> Index:
    """The place of the first greatest height in each of the groups that have those `edges`."""
    starts, sizes = edges[:-1], edges[1:] - edges[:-1]
    tops = np.flatnonzero(heights == np.maximum.reduceat(heights, starts).repeat(sizes))
    return tops[tops.searchsorted(starts)]


def _spans(rows: Index, sizes: Index) -> tuple[Index, Index]:
    """Each cluster's first and last row, from the `rows` of all the exceedances."""
    last = np.cumsum(sizes) - 1
    return rows[last - sizes + 1], rows[last]


def _labels_at(labels: Any, *rows: Index) -> Any:
    """Copies of the labels at each set of `rows`. Those of pandas keep their kind and time zone."""
    if labels is None:
        return None
    if hasattr(type(labels), "iloc"):
        labels = labels.array
    elif not hasattr(type(labels), "get_indexer"):
        labels = np.asarray(unwrapped(labels))
    return tuple(labels[each] for each in rows)


def run_text(run: Any) -> str:
    if isinstance(run, np.timedelta64):
        return str(run.astype("timedelta64[us]").item()).removesuffix(", 0:00:00")
    return str(run)


def _by_given_run(rows: Index, spacing: Spacing | None, run: Any) -> tuple[Mask, Any]:
    """Which gaps between the exceedances separate clusters, and the checked run."""
    run = read_run(run, spacing and spacing.times)
    if spacing is None or isinstance(run, int):
        return np.diff(rows) > run, run
    return TimeGaps.between(rows, spacing).longer_than(run), run


def _by_implied_run(
    values: Array, rows: Index, spacing: Spacing | None, in_time: bool
) -> tuple[Mask, Any]:
    """As `_by_given_run`, for the run that θ implies, which is in observations unless `in_time`."""
    if spacing is not None and (fault := spacing.fault):
        warn(
            "dates-unsorted",
            f"The dates or times {fault}, but the default run is chosen as if each row were one "
            "step after the last. Keep one value for each date, or give run= as a duration.",
        )
    theta = intervals_estimate(observed_gaps(rows, np.flatnonzero(np.isnan(values))))
    if spacing is not None and in_time:
        separate, run = TimeGaps.between(rows, spacing).implied(theta)
        return separate, in_natural_unit(run) if is_duration(run) else run.item()
    gaps = np.diff(rows) if spacing is None else spacing.gaps_with_outages(rows)
    run = implied_run(gaps, theta).item()
    return gaps > run, run
