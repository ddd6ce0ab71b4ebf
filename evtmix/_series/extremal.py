"""The extremal index, at one threshold or at many."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from evtmix._core.errors import check_choice, check_count, check_probability
from evtmix._core.findings import warn
from evtmix._core.limits import MAX_CANDIDATES, MAX_GAPS
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame
from evtmix._data.arrays import read_array
from evtmix._data.times import as_floats, index_fault, index_times, is_duration, sampling_step
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._plots.series import plot_extremal_index
from evtmix._series.gaps import intervals, k_gaps
from evtmix._series.reading import (
    exceedance_rows,
    read_ascending_times,
    read_series,
    read_timed_run,
    tie_margin,
)
from evtmix._series.spacing import RUN_TOLERANCE, observed_gaps
from evtmix._thresholds.oriented import tail_sign


@tagged("extremal index")
@dataclass(frozen=True, eq=False, repr=False)
class ExtremalIndex:
    """An estimate of the extremal index θ, as `extremal_index` returns it. It prints as a table.

    Attributes
    ----------
    thresholds : float or ndarray
        The thresholds that were given.
    counts : int or ndarray
        The number of values beyond each threshold.
    estimate, low, high : float or ndarray
        The estimate of θ and the ends of its interval, each with the shape of the thresholds.

    Examples
    --------
    >>> from evtmix import extremal_index
    >>> found = extremal_index([0, 0, 2, 2, 0, 0, 0, 0] * 50, 1, method="kgaps")
    >>> int(found.counts), round(float(found.estimate), 2)
    (100, 0.54)
    """

    thresholds: Any
    counts: Any
    estimate: Any
    low: Any
    high: Any
    _confidence: float = field(repr=False)
    _method: str = field(repr=False)

    def to_frame(self) -> Any:
        """Return a pandas table of ``count``, ``estimate``, ``low`` and ``high`` by threshold."""
        curves = {"estimate": self.estimate, "low": self.low, "high": self.high}
        columns = {name: np.ravel(v) for name, v in {"count": self.counts, **curves}.items()}
        return data_frame(columns, {"threshold": np.ravel(self.thresholds)})

    def plot(self, ax: Any = None) -> Any:
        """Draw θ and its interval against the threshold. It should level off far out.

        Parameters
        ----------
        ax : matplotlib axes, optional

        Returns
        -------
        matplotlib axes
        """
        curves = np.reshape([self.thresholds, self.estimate, self.low, self.high], (4, -1))
        return plot_extremal_index(ax, curves[:, np.argsort(curves[0])], self._confidence)

    def _report(self) -> Report:
        columns = self.thresholds, self.counts, self.estimate, self.low, self.high
        rows = [
            (f"{u:.6g}", f"{count:,}", *(f"{v:.4f}" for v in rest))
            for u, count, *rest in zip(*(np.ravel(c).tolist() for c in columns), strict=True)
        ]
        title = f"Extremal index, with a {100 * self._confidence:g}% interval ({self._method})"
        return Report(title, [("threshold", "count", "estimate", "low", "high"), *rows], (), ())

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("extremal index", *vars(self).values())


@quiet
def extremal_index(
    data: Any,
    threshold: ArrayLike,
    *,
    method: str = "intervals",
    run: Any = None,
    tail: str = "upper",
    confidence: float = 0.95,
) -> ExtremalIndex:
    """Estimate the extremal index θ, which is 1 divided by the mean size of a cluster of extremes.

    It is 1 for independent values. If you pass it as ``extremal_index=`` to `return_level` or
    `return_period`, they count each cluster as one event. θ often rises with the level, so
    `fit_peaks` is the safer way to a return level in years.

    Parameters
    ----------
    data : array_like
        The series, in order and evenly spaced. Missing and masked values are passed over, since
        missing time tells nothing about the gaps between exceedances. If the data are labelled
        with dates that are unsorted or repeated, a FitWarning says so.
    threshold : float or array_like
        The values strictly beyond the threshold are its exceedances. There must be at least two.
    method : {"intervals", "kgaps"}
        "intervals" is Ferro and Segers' moment estimate, and "kgaps" is Süveges and Davison's
        maximum likelihood estimate. The second varies less, but needs a `run` that suits the
        series.
    run : int, str or timedelta, optional
        For "kgaps", the longest gap K within a cluster, in observations. The default is 1. For data
        that are labelled with dates it may be a duration, such as ``"3D"``.
    tail : {"upper", "lower"}
        With "lower", exceedances lie below the threshold.
    confidence : float
        The confidence level of the interval, such as 0.95.

    Returns
    -------
    ExtremalIndex
        It has ``estimate``, ``low`` and ``high``, each with the shape of `threshold`, and also
        ``to_frame()`` and ``plot()``.

    See Also
    --------
    decluster

    References
    ----------
    .. [1] Ferro, C. A. T. and Segers, J. (2003). Inference for clusters of extreme values.
       Journal of the Royal Statistical Society B, 65, 545–556.
    .. [2] Süveges, M. and Davison, A. C. (2010). Model misspecification in peaks over threshold
       analysis. Annals of Applied Statistics, 4, 203–221.

    Examples
    --------
    Each of these values is repeated four times, so θ is a quarter.

    >>> import numpy as np
    >>> from evtmix import extremal_index
    >>> x = np.random.default_rng(0).normal(size=20_000).repeat(4)
    >>> found = extremal_index(x, 2)
    >>> bool(found.low < 0.25 < found.high)
    True
    """
    sign, confidence = tail_sign(tail), check_probability("confidence", confidence)
    levels, values = _read_thresholds(threshold), read_series(data)
    if method == "kgaps" and is_duration(run):
        run = _in_steps(run, index_times(data), values)
    estimator, label = _estimator(method, run, float(special.ndtri((1 + confidence) / 2)))
    margin, found = tie_margin(values), np.empty((4, levels.size))
    # From the innermost outwards, so that each threshold sifts only the last one's exceedances.
    order = np.argsort(sign * levels, axis=None)
    exceedance_rows(values, sign, levels.flat[order[-1]], margin)
    rows = exceedance_rows(values, sign, levels.flat[order[0]], margin)
    _check_work(sign * values[rows], sign * levels + margin)
    missing = np.flatnonzero(np.isnan(values))
    for i in order:
        rows = rows[sign * values[rows] > sign * levels.flat[i] + margin]
        rate = rows.size / (values.size - missing.size)
        found[:, i] = rows.size, *estimator(observed_gaps(rows, missing), rate)
    if fault := index_fault(data):
        warn(
            "dates-unsorted",
            f"The dates {fault}. θ was estimated from the rows in the order given, as if each were "
            "one step after the last. Sort the data by date, and keep one value for each date.",
        )
    counts, estimate, low, high = found.reshape(4, *levels.shape)
    return ExtremalIndex(levels[()], counts.astype(np.intp), estimate, low, high, confidence, label)


def _estimator(
    method: str, run: Any, z: float
) -> tuple[Callable[[Index, float], tuple[float, float, float]], str]:
    """A function of the gaps between exceedances and of their rate, and its name."""
    if check_choice("method", method, ("intervals", "kgaps")) == "intervals":
        if run is not None:
            raise ValueError(
                "run= belongs to method='kgaps', as the intervals estimate needs none. Add that, "
                "or leave it out."
            )
        return lambda gaps, _: intervals(gaps, z), "intervals"
    k = 1 if run is None else check_count("run", run, 0)
    return lambda gaps, rate: k_gaps(gaps, z, k, rate), f"K-gaps, K = {k}"


def _in_steps(run: Any, dates: Any, values: Array) -> int:
    """The whole number of steps from one observed value to the next in a run that is a duration."""
    times: Any = None if dates is None else read_ascending_times(dates, values.size)
    duration = read_timed_run(run, times, "Pass a pandas or xarray series that has them")
    if (step := sampling_step(as_floats(np.diff(times[~np.isnan(values)])))) is None:
        raise ValueError(
            f"The dates are not evenly spaced, so run={run!r} is no fixed number of observations. "
            "Give run as a number, or resample the series."
        )
    return math.floor(as_floats(duration) / step + RUN_TOLERANCE)


def _read_thresholds(threshold: Any) -> Array:
    if not 0 < (count := np.size(threshold)) <= MAX_CANDIDATES:
        raise ValueError(
            f"There are {count:,} thresholds. Give from 1 to the limit of {MAX_CANDIDATES:,}."
        )
    if not np.isfinite(levels := read_array(threshold, "threshold")).all():
        raise ValueError("threshold must be finite. Remove the missing and infinite ones.")
    return levels


def _check_work(heights: Array, levels: Array) -> None:
    total = int(np.sum(heights.size - np.sort(heights).searchsorted(levels, "right")))
    if total > MAX_GAPS:
        raise ValueError(
            f"The thresholds have {total:,} exceedances in all, past the limit of {MAX_GAPS:,}. "
            "Give fewer thresholds, or ones further out."
        )
