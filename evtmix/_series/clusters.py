"""Runs declustering: one peak from each cluster of exceedances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evtmix._core.pickles import rebuild, tagged
from evtmix._data.arrays import read_array
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._plots.series import plot_clusters
from evtmix._series.gaps import cluster_starts, implied_run, intervals_estimate
from evtmix._series.reading import (
    exceedance_rows,
    index_times,
    is_duration,
    read_count,
    read_distance,
    read_duration,
    read_series,
    read_times,
    tie_margin,
)
from evtmix._thresholds.oriented import tail_sign


@tagged("clusters")
@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """What `decluster` returns.

    Attributes
    ----------
    peaks : ndarray
        Each cluster's most extreme value, in order of time.
    index : ndarray of int
        Their positions in the data, counted from 0; the first, where a cluster's peak is tied.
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

    def plot(self, ax: Any = None) -> Any:
        """Draw the series with the threshold, the extent of each cluster, and its peak.

        Parameters
        ----------
        ax : matplotlib axes, optional

        Returns
        -------
        matplotlib axes
        """
        last = np.cumsum(self.sizes) - 1
        spans = self._rows[last - self.sizes + 1], self._rows[last]
        return plot_clusters(
            ax, self._times, self._values, self._threshold, spans, self.index, self._outcome
        )

    @property
    def _outcome(self) -> str:
        run = self.run
        if isinstance(run, np.timedelta64):
            run = str(run.astype("timedelta64[us]").item()).removesuffix(", 0:00:00")
        return f"{self.sizes.sum():,} exceedances in {self.sizes.size:,} clusters, run={run}"

    def __repr__(self) -> str:
        return f"<Clusters: {self._outcome}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("clusters", *vars(self).values())


@quiet
def decluster(
    data: Any, threshold: float, *, run: Any = None, times: Any = None, tail: str = "upper"
) -> Clusters:
    """Group a series' exceedances into clusters, and keep the peak of each.

    An exceedance starts a new cluster when it comes more than `run` after the one before. The
    peaks are then close to independent, as every fit assumes.

    Parameters
    ----------
    data : array_like
        The series, in order. Missing and masked values keep their place in time.
    threshold : float
        Values strictly beyond it are exceedances, of which there must be two.
    run : int or timedelta, optional
        A number of observations; or a duration, which needs `times` or data with a
        ``DatetimeIndex``. By default it is chosen as Ferro and Segers do, to leave as many
        clusters as `extremal_index` implies: as a duration if `times` are given.
    times : array_like, optional
        Ascending dates or durations, one for each value. They may also be plain numbers, and
        `run` is then in their units.
    tail : {"upper", "lower"}
        With "lower", exceedances lie below the threshold, and a peak is a cluster's least value.

    Returns
    -------
    Clusters
        With ``peaks``, their positions as ``index``, ``sizes``, ``run`` and ``plot()``.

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
    rows = exceedance_rows(values, sign, float(level), tie_margin(values))
    given = index_times(data) if times is None else times
    clock = None if given is None else read_times(given, values.size)
    distances, run = _distances(rows, run, clock, times is not None)
    starts = cluster_starts(distances, run)
    sizes, heights = np.diff(starts, append=rows.size), sign * values[rows]
    tops = np.flatnonzero(heights == np.maximum.reduceat(heights, starts).repeat(sizes))
    index = rows[tops[tops.searchsorted(starts)]]
    return Clusters(values[index], index, sizes, run, values, clock, rows, float(level))


def _distances(rows: Index, run: Any, times: Any, times_given: bool) -> tuple[Any, Any]:
    """Those between the exceedances, and the run, in the same units."""
    gaps, numeric = np.diff(rows), times is not None and times.dtype.kind == "f"
    if run is None:
        distances = np.diff(times[rows]) if times_given else gaps
        run = implied_run(distances, intervals_estimate(gaps))
        run = run if is_duration(run) else run.item()
    elif is_duration(run):
        if times is None or numeric:
            raise ValueError(
                "run is a timedelta, and the data have no dates to measure it by. Pass them as "
                "times=, or give run as a number."
            )
        distances, run = np.diff(times[rows]), read_duration(run)
    elif numeric:
        distances, run = np.diff(times[rows]), read_distance(run)
    else:
        distances, run = gaps, read_count(run)
    if numeric:  # a gap of just `run` must not pass it by the rounding of the times
        distances = distances - 2 * np.spacing(np.abs(times[[0, -1]]).max())
    return distances, run
