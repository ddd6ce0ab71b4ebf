"""Curves that settle, or straighten, once the threshold is far enough out for a GPD to hold."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from evtmix._core.errors import check_probability
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.tables import data_frame
from evtmix._data.capabilities import refuse, require_none
from evtmix._data.empirical import Empirical
from evtmix._data.exceedances import exceedances_over
from evtmix._data.lattice import clear_of_ties
from evtmix._data.observations import Observations
from evtmix._likelihood.exceedances import exceedance_covariance, fit_exceedances
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._plots.canvas import panels
from evtmix._plots.thresholds import Trial, plot_band
from evtmix._thresholds.oriented import (
    last_leaving,
    orient,
    read_candidates,
    read_oriented,
    with_exceedances,
    written_out,
)

_Kind = Literal["excess", "shape", "scale"]


@dataclass(frozen=True, eq=False)
class _Drawing:
    """What a diagnostic needs to draw itself: the oriented data, and how to label the axes."""

    sample: Observations
    sign: int
    confidence: float
    kind: _Kind
    label: str
    axis: Literal["threshold", "count", "theta"] = "threshold"
    values_per_order: int = 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "x" in state:  # the first release kept the values alone
            state["sample"] = Observations(state.pop("x"))
        vars(self).update(state)


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """An estimate with a pointwise confidence band, at each of many thresholds.

    Attributes
    ----------
    thresholds, counts : ndarray
        Each threshold, and the count k that goes with it. This is the number of values beyond the
        threshold, or the order of Hill's or Pickands' estimator.
    estimate, low, high : ndarray
        The estimate and the ends of its band. They are nan where they do not exist.

    Examples
    --------
    >>> from evtmix import mean_residual_life
    >>> curve = mean_residual_life(range(1, 41), thresholds=[10, 30])
    >>> curve.counts.tolist(), curve.high.round(1).tolist()
    ([30, 10], [18.7, 7.4])
    """

    thresholds: Array
    counts: Index
    estimate: Array
    low: Array
    high: Array
    _drawing: _Drawing = field(repr=False)

    @property
    def axis(self) -> Array:
        """The values on the horizontal axis of `plot`, which are the thresholds, counts or θ."""
        return self._place(self.thresholds, self.counts)

    def to_frame(self) -> Any:
        """Return a pandas table of ``count``, ``estimate``, ``low`` and ``high`` by threshold."""
        curves = {"estimate": self.estimate, "low": self.low, "high": self.high}
        return data_frame({"count": self.counts, **curves}, {"threshold": self.thresholds})

    def _place(self, thresholds: Any, counts: Any) -> Any:
        if self._drawing.axis == "theta":
            return np.log(counts) / math.log(self._drawing.sample.total)
        return thresholds if self._drawing.axis == "threshold" else counts

    @quiet
    def plot(self, ax: Any = None, *, thresholds: ArrayLike | None = None) -> Any:
        """Draw the estimate and its band.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.
        thresholds : array_like, optional
            Thresholds to mark. Each is drawn with the line that a GPD fitted beyond it implies.

        Returns
        -------
        matplotlib axes
        """
        drawing = self._drawing
        trials = [] if thresholds is None else [self._trial(u) for u in read_candidates(thresholds)]
        xlabel = {
            "threshold": "Threshold",
            "count": "Order k",
            "theta": "θ, where k = ⌈n^θ⌉",
        }[drawing.axis]
        curves = self.axis, self.estimate, self.low, self.high
        return plot_band(ax, *curves, drawing.confidence, (xlabel, drawing.label), trials)

    def _trial(self, threshold: float) -> Trial:
        sample, sign = self._drawing.sample, self._drawing.sign
        (u,) = with_exceedances(sample.located, np.array([sign * threshold]), MIN_EXCEEDANCES)
        above = exceedances_over(sample.tied_to(u), u)
        sigma, xi, _ = fit_exceedances(above, u)
        outermost = np.argmax(sign * self.thresholds)
        reach = np.array([0, sign * self.thresholds[outermost] - u])
        implied = {
            "excess": (sigma + xi * reach) / (1 - xi) if xi < 1 else np.full(2, np.nan),
            "shape": np.full(2, xi),
            "scale": np.full(2, sigma - xi * u),
        }[self._drawing.kind]
        start = self._place(threshold, above.total / self._drawing.values_per_order)
        label = f"u = {threshold:.4g}: σ = {sigma:.3g}, ξ = {xi:.3g}"
        return Trial(np.array([start, self.axis[outermost]]), implied, label)


@dataclass(frozen=True, eq=False)
class Stability(Diagnostic):
    """The estimates of the tail's shape ξ and of its modified scale σ − ξu at each threshold.

    Attributes
    ----------
    thresholds, counts, estimate, low, high : ndarray
        These describe ξ, and have the same meaning as in `Diagnostic`.
    modified_scale : Diagnostic
        The estimates and the band of σ − ξu.

    Examples
    --------
    >>> from evtmix import gpd, parameter_stability
    >>> x = gpd.rvs(0, 1, 0.3, size=20_000, random_state=1)
    >>> parameter_stability(x, thresholds=[0.5, 1]).modified_scale.estimate.round(1).tolist()
    [1.0, 1.0]
    """

    modified_scale: Diagnostic

    def to_frame(self) -> Any:
        """Return a pandas table of ``count`` and ξ's ``estimate``, ``low`` and ``high``.

        It has a row for each threshold. The columns ``modified_scale``, ``modified_scale_low`` and
        ``modified_scale_high`` follow those.
        """
        scale = self.modified_scale
        return (
            super()
            .to_frame()
            .assign(
                modified_scale=scale.estimate,
                modified_scale_low=scale.low,
                modified_scale_high=scale.high,
            )
        )

    def plot(self, ax: Any = None, *, thresholds: ArrayLike | None = None) -> Any:
        """Draw the shape and the modified scale, each with its band.

        Parameters
        ----------
        ax : one or two matplotlib axes, optional
            Where to draw. If you give one set of axes, only the shape is drawn.
        thresholds : array_like, optional
            Thresholds to mark. Each is drawn with the line that a GPD fitted beyond it implies.

        Returns
        -------
        matplotlib axes, or an array of two
        """
        if ax is not None and np.ndim(ax) == 0:
            return super().plot(ax, thresholds=thresholds)
        axes = panels(ax, 2, 1)
        super().plot(axes[0], thresholds=thresholds)
        self.modified_scale.plot(axes[1], thresholds=thresholds)
        return axes


def _normal_quantile(confidence: float) -> float:
    return float(special.ndtri((1 + check_probability("confidence", confidence)) / 2))


def _grid(
    sample: Observations, sign: int, thresholds: ArrayLike | None
) -> tuple[Observations, Array]:
    """Oriented thresholds: the user's, or 100 even steps from the median outwards. With them comes
    the sample, in which any values on the user's are exactly equal to them."""
    if thresholds is not None:
        u = orient(read_candidates(thresholds), sign)
        sample = sample.tied_to(u)
        return sample, with_exceedances(sample.located, u, 3)
    data = sample.located
    last = last_leaving(data, MIN_EXCEEDANCES)
    u = np.linspace(min(data.order_statistic((data.total - 1) // 2), last), last, 100)
    # A count above 1, or a resolution, makes a value as good as tied.
    tied = (
        np.repeat(data.x, 1 + (sample.counts[sample.point_rows] > 1))
        if data.x.size == sample.size
        else data.x
    )
    u = clear_of_ties(tied, u)
    if step := sample.resolution:
        u = np.unique(data.x[data.x.searchsorted(u, "right") - 1] + step / 2)
    return sample, with_exceedances(data, u, MIN_EXCEEDANCES)


def _by_threshold(u: Array, estimate: Array, margin: Array, drawing: _Drawing) -> list[Any]:
    sample, sign = drawing.sample, drawing.sign
    each = None if sample.weights is None else sample.counts[sample.point_rows]
    counts = np.asarray(Empirical(sample.points.x, each).weight_beyond(1, u), dtype=np.intp)
    columns = sign * u, counts, estimate, estimate - margin, estimate + margin
    return [*(column[::sign] for column in columns), drawing]


def _mean_excess(sample: Observations, u: float) -> tuple[float, float]:
    """With its standard error. Only rows that would have been recorded from `u` on can tell."""
    if sample.truncation is not None:
        sample = sample.select(sample.truncation[:, 0] <= u)
    above = exceedances_over(sample, u).points
    y, weights = above.x - u, above.row_weights
    if y.size < 2:
        return math.nan, math.nan
    mean, size = np.average(y, weights=weights), above.effective_size(0, y.size)
    squares = weights if above.unit_weights is None else weights * above.unit_weights
    return mean, np.sqrt(np.sum(squares * (y - mean) ** 2) * size / (size - 1)) / above.total


@quiet
def mean_residual_life(
    data: ArrayLike,
    *,
    thresholds: ArrayLike | None = None,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
    counts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    truncation: Any = None,
    resolution: float | None = None,
) -> Diagnostic:
    """Compute the mean amount by which the data pass each of many thresholds.

    Use its plot to choose a threshold. Where a generalised Pareto distribution (GPD) describes the
    tail, this mean excess follows a straight line of slope ξ/(1 − ξ).

    Parameters
    ----------
    data : array_like
        The values of one variable.
    thresholds : array_like, optional
        The thresholds to use. By default there are 100, evenly spaced from the median to the last
        threshold that has 10 values beyond it, and placed so as to avoid tied values.
    tail : {"upper", "lower"}
        With "lower", an excess is the distance below the threshold.
    confidence : float
        The confidence level of the band at each point. The band uses the normal approximation.
    nan_policy : {"raise", "omit"}
        Whether missing values raise an error or are left out.
    counts, weights, truncation, resolution : optional
        These work as in `Family.fit`. A rounded value is placed at the middle of the range that it
        stands for. Any truncation must be short of the tail.

    Returns
    -------
    Diagnostic
        The mean excess at each threshold, with its band and ``plot``.

    References
    ----------
    .. [1] Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds.
       Journal of the Royal Statistical Society B, 52(3), 393–442.

    Examples
    --------
    >>> from evtmix import mean_residual_life
    >>> mean_residual_life(range(1, 41), thresholds=[10, 30]).estimate.tolist()
    [15.5, 5.5]
    """
    sample, sign = read_oriented(
        data,
        tail,
        nan_policy,
        counts=counts,
        weights=weights,
        truncation=truncation,
        resolution=resolution,
    )
    remedy = "Use parameter_stability, which allows for that."
    require_none(sample, "mean_residual_life", remedy, "censoring")
    if math.isfinite(np.min([math.inf] if sample.truncation is None else sample.truncation[:, 1])):
        refuse(sample, "truncation", "mean_residual_life", remedy, "none on the tail's far side")
    z, (sample, u) = _normal_quantile(confidence), _grid(sample, sign, thresholds)
    mean, error = np.array([_mean_excess(sample, v) for v in u]).T
    drawing = _Drawing(sample, sign, confidence, "excess", "Mean excess")
    return Diagnostic(*_by_threshold(u, mean, z * error, drawing))


@quiet
def parameter_stability(
    data: ArrayLike,
    *,
    thresholds: ArrayLike | None = None,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
    counts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    truncation: Any = None,
    resolution: float | None = None,
) -> Stability:
    """Fit a generalised Pareto distribution (GPD) beyond each of many thresholds.

    Use its plot to choose a threshold u. Where a GPD describes the tail, the estimates of its shape
    ξ and of its modified scale σ − ξu stay level as u changes.

    Parameters
    ----------
    data : array_like or scipy.stats.CensoredData
        The values of one variable.
    thresholds : array_like, optional
        The thresholds to use. By default there are 100, evenly spaced from the median to the last
        threshold that has 10 values beyond it, and placed so as to avoid tied values.
    tail : {"upper", "lower"}
        With "lower", the modified scale is σ + ξu.
    confidence : float
        The confidence level of the band at each point. The band comes from the observed
        information, and is nan where ξ ≤ −½.
    nan_policy : {"raise", "omit"}
        Whether missing values raise an error or are left out.
    counts, weights, truncation, resolution : optional
        These work as in `Family.fit`.

    Returns
    -------
    Stability
        The shape at each threshold, and the same for the scale as ``modified_scale``.

    References
    ----------
    .. [1] Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> from evtmix import gpd, parameter_stability
    >>> x = gpd.rvs(0, 1, 0.3, size=20_000, random_state=1)
    >>> parameter_stability(x, thresholds=[0.5, 1]).estimate.round(1).tolist()
    [0.3, 0.3]
    """
    sample, sign = read_oriented(
        data,
        tail,
        nan_policy,
        counts=counts,
        weights=weights,
        truncation=truncation,
        resolution=resolution,
    )
    z, (sample, u) = _normal_quantile(confidence), _grid(sample, sign, thresholds)
    u = with_exceedances(sample.located, u, MIN_EXCEEDANCES)
    rows = []
    for v in u:
        above = exceedances_over(sample, v)
        sigma, xi, _ = fit_exceedances(above, v)
        cov, slope = exceedance_covariance(above, v, sigma, xi), np.array([1, -v])
        rows.append((xi, cov[1, 1], sigma - xi * v, slope @ cov @ slope))
    shape, shape_variance, scale, scale_variance = np.array(rows).T
    drawing = _Drawing(sample, sign, confidence, "scale", f"Modified scale σ {'+−'[sign > 0]} ξu")
    modified = Diagnostic(*_by_threshold(u, scale, z * np.sqrt(scale_variance), drawing))
    drawing = _Drawing(sample, sign, confidence, "shape", "Shape ξ")
    columns = _by_threshold(u, shape, z * np.sqrt(shape_variance), drawing)
    return Stability(*columns, modified_scale=modified)  # type: ignore[misc]


@quiet
def hill(
    data: ArrayLike,
    *,
    smooth: bool = False,
    alternative_axis: bool = False,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
    counts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    truncation: Any = None,
    resolution: float | None = None,
) -> Diagnostic:
    """Compute Hill's estimate of a heavy tail's shape ξ > 0 from the k largest values, for each k.

    The estimate is the mean log of the ratios of those values to the next largest.

    Parameters
    ----------
    data : array_like
        The values of one variable. They must be positive, or negative for ``tail="lower"``.
    smooth : bool
        Whether to replace the estimate at k by the mean of those from k + 1 to 2k.
    alternative_axis : bool
        Whether to plot against θ, where k = ⌈n^θ⌉. This gives more room to small k.
    tail : {"upper", "lower"}
        The tail to describe.
    confidence : float
        The confidence level of the band at each point. The band is valid for a Pareto tail.
    nan_policy : {"raise", "omit"}
        Whether missing values raise an error or are left out.
    counts, weights, truncation, resolution : optional
        These are described in `Family.fit`. The estimator needs exact values in rank order, so it
        accepts only counts, and truncation at a single point short of the tail.

    Returns
    -------
    Diagnostic
        The estimate at each k, which is in ``counts``, with its band and ``plot``.

    References
    ----------
    .. [1] Hill, B. (1975). A simple general approach to inference about the tail of a
       distribution. Annals of Statistics, 3, 1163–1174.

    Examples
    --------
    >>> import numpy as np
    >>> from evtmix import hill
    >>> hill(np.exp(np.arange(20.0))).estimate[:3].round(6).tolist()
    [1.0, 1.5, 2.0]
    """
    sample, sign = read_oriented(
        data,
        tail,
        nan_policy,
        counts=counts,
        weights=weights,
        truncation=truncation,
        resolution=resolution,
    )
    x, z = written_out(sample, "hill"), _normal_quantile(confidence)
    if count := np.count_nonzero(x <= 0):
        word, keep = ("positive", "x > 0") if sign > 0 else ("negative", "x < 0")
        raise ValueError(
            f"Hill's estimator takes logs, and {count:,} of {x.size:,} values are not {word}. "
            f"Pass x[{keep}], or use pickands or parameter_stability."
        )
    logs, k = np.log(x[::-1] / x[-1]), np.arange(1, x.size)
    estimate, worth = np.cumsum(logs[:-1]) / k - logs[1:], k.astype(float)
    if smooth:
        running, k = np.cumsum(estimate), k[: k.size // 2]
        # The smoothed estimate has 2(1 − ln 2) times the variance.
        estimate, worth = (running[2 * k - 1] - running[k - 1]) / k, k / (2 - 2 * math.log(2))
    # estimate/ξ is Gamma(k)/k, whose quantiles Wilson and Hilferty's cube root gives.
    low, high = (
        estimate / (1 - 1 / (9 * worth) + side * z / (3 * np.sqrt(worth))).clip(0) ** 3
        for side in (1, -1)
    )
    label = f"{'Smoothed Hill' if smooth else 'Hill'} estimate of ξ"
    drawing = _Drawing(
        sample, sign, confidence, "shape", label, "theta" if alternative_axis else "count"
    )
    return Diagnostic(sign * x[::-1][k], k, estimate, low, high, drawing)


@quiet
def pickands(
    data: ArrayLike,
    *,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
    counts: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    truncation: Any = None,
    resolution: float | None = None,
) -> Diagnostic:
    """Compute Pickands' estimate of the tail's shape ξ, which may have either sign, for each k.

    The estimate uses the kth, 2kth and 4kth largest values.

    Parameters
    ----------
    data : array_like
        The values of one variable.
    tail : {"upper", "lower"}
        The tail to describe.
    confidence : float
        The confidence level of the band at each point. The band uses the normal approximation.
    nan_policy : {"raise", "omit"}
        Whether missing values raise an error or are left out.
    counts, weights, truncation, resolution : optional
        These are described in `Family.fit`. The estimator needs exact values in rank order, so it
        accepts only counts, and truncation at a single point short of the tail.

    Returns
    -------
    Diagnostic
        The estimate at each k is log₂ of the ratio of the two gaps between those values. It is nan
        where tied values make a gap 0.

    References
    ----------
    .. [1] Pickands, J. (1975). Statistical inference using extreme order statistics. Annals of
       Statistics, 3, 119–131.

    Examples
    --------
    >>> from evtmix import pickands
    >>> pickands(range(20)).estimate.tolist()
    [-1.0, -1.0, -1.0, -1.0, -1.0]
    """
    sample, sign = read_oriented(
        data,
        tail,
        nan_policy,
        counts=counts,
        weights=weights,
        truncation=truncation,
        resolution=resolution,
    )
    x = written_out(sample, "pickands")
    z, k = _normal_quantile(confidence), np.arange(1, x.size // 4 + 1)
    xi = np.log2((x[-k] - x[-2 * k]) / (x[-2 * k] - x[-4 * k]))
    xi[~np.isfinite(xi)] = np.nan
    ln2 = math.log(2)
    margin = z * np.sqrt((2 ** (2 * xi + 1) + 1) / k) / (2 * ln2**2 * special.exprel(xi * ln2))
    drawing = _Drawing(sample, sign, confidence, "shape", "Pickands estimate of ξ", "count", 4)
    return Diagnostic(sign * x[-4 * k], k, xi, xi - margin, xi + margin, drawing)
