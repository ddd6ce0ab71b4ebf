"""Curves that settle, or straighten, once the threshold is far enough out for a GPD to hold."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from evtmix._core.errors import check_probability
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.excesses import Excesses
from evtmix._likelihood.gpd_fit import covariance, fit_tails
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._plots.canvas import panels
from evtmix._plots.thresholds import Trial, plot_band
from evtmix._thresholds.oriented import (
    last_leaving,
    orient,
    read_candidates,
    read_oriented,
    with_exceedances,
)

_Kind = Literal["excess", "shape", "scale"]


@dataclass(frozen=True, eq=False)
class _Drawing:
    """What a diagnostic needs to draw itself: the oriented data, and how to label the axes."""

    x: Array
    sign: int
    confidence: float
    kind: _Kind
    label: str
    axis: Literal["threshold", "count", "theta"] = "threshold"
    values_per_order: int = 1


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """An estimate with a pointwise confidence band, at each of many thresholds.

    Attributes
    ----------
    thresholds, counts : ndarray
        Each threshold, and the k that goes with it: the number of values beyond it, or the
        order of Hill's or Pickands' estimator.
    estimate, low, high : ndarray
        The estimate and its band, nan where they do not exist.
    axis : ndarray
        What `plot` draws them against.
    """

    thresholds: Array
    counts: Index
    estimate: Array
    low: Array
    high: Array
    _drawing: _Drawing = field(repr=False)

    @property
    def axis(self) -> Array:
        return self._place(self.thresholds, self.counts)

    def _place(self, thresholds: Any, counts: Any) -> Any:
        if self._drawing.axis == "theta":
            return np.log(counts) / math.log(self._drawing.x.size)
        return thresholds if self._drawing.axis == "threshold" else counts

    @quiet
    def plot(self, ax: Any = None, *, thresholds: ArrayLike | None = None) -> Any:
        """Draw the estimate and its band, and return the axes.

        Each of the trial `thresholds` is marked, with the line that a GPD fitted there implies.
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
        x, sign = self._drawing.x, self._drawing.sign
        (u,) = with_exceedances(x, np.array([sign * threshold]), MIN_EXCEEDANCES)
        y = x[x > u] - u
        sigma, xi, _ = fit_tails([Excesses(y)])[0]
        outermost = np.argmax(sign * self.thresholds)
        reach = np.array([0, sign * self.thresholds[outermost] - u])
        implied = {
            "excess": (sigma + xi * reach) / (1 - xi) if xi < 1 else np.full(2, np.nan),
            "shape": np.full(2, xi),
            "scale": np.full(2, sigma - xi * u),
        }[self._drawing.kind]
        start = self._place(threshold, y.size / self._drawing.values_per_order)
        label = f"u = {threshold:.4g}: σ = {sigma:.3g}, ξ = {xi:.3g}"
        return Trial(np.array([start, self.axis[outermost]]), implied, label)


@dataclass(frozen=True, eq=False)
class Stability(Diagnostic):
    """The `Diagnostic` of the shape ξ, with that of σ − ξu as its `modified_scale`."""

    modified_scale: Diagnostic

    def plot(self, ax: Any = None, *, thresholds: ArrayLike | None = None) -> Any:
        """Draw the shape on one given axes, or both curves on a pair. Returns what it drew on."""
        if ax is not None and np.ndim(ax) == 0:
            return super().plot(ax, thresholds=thresholds)
        axes = panels(ax, 2, 1)
        super().plot(axes[0], thresholds=thresholds)
        self.modified_scale.plot(axes[1], thresholds=thresholds)
        return axes


def _normal_quantile(confidence: float) -> float:
    return float(special.ndtri((1 + check_probability("confidence", confidence)) / 2))


def _grid(x: Array, sign: int, thresholds: ArrayLike | None) -> Array:
    """Oriented thresholds: the user's, or 100 even steps from the median outwards."""
    if thresholds is None:
        last = last_leaving(x, MIN_EXCEEDANCES)
        u = np.unique(np.linspace(min(x[(x.size - 1) // 2], last), last, 100))
    else:
        u = orient(read_candidates(thresholds), sign)
    return with_exceedances(x, u, MIN_EXCEEDANCES if thresholds is None else 3)


def _by_threshold(u: Array, estimate: Array, margin: Array, drawing: _Drawing) -> list[Any]:
    x, sign = drawing.x, drawing.sign
    columns = (
        sign * u,
        x.size - x.searchsorted(u, "right"),
        estimate,
        estimate - margin,
        estimate + margin,
    )
    return [*(column[::sign] for column in columns), drawing]


@quiet
def mean_residual_life(
    data: ArrayLike,
    *,
    thresholds: ArrayLike | None = None,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
) -> Diagnostic:
    """The mean excess over each threshold: a straight line of slope ξ/(1 − ξ) where a GPD holds.

    Thresholds default to 100 even steps from the median to the last with 10 values beyond it.
    For ``tail="lower"`` an excess is the distance below. The band is the normal approximation.

    Examples
    --------
    >>> from evtmix import mean_residual_life
    >>> mean_residual_life(range(1, 41), thresholds=[10, 30]).estimate.tolist()
    [15.5, 5.5]
    """
    x, sign = read_oriented(data, tail, nan_policy)
    z, u = _normal_quantile(confidence), _grid(x, sign, thresholds)
    excesses = (x[x.searchsorted(v, "right") :] - v for v in u)
    mean, error = np.array([(y.mean(), y.std(ddof=1) / math.sqrt(y.size)) for y in excesses]).T
    drawing = _Drawing(x, sign, confidence, "excess", "Mean excess")
    return Diagnostic(*_by_threshold(u, mean, z * error, drawing))


@quiet
def parameter_stability(
    data: ArrayLike,
    *,
    thresholds: ArrayLike | None = None,
    tail: str = "upper",
    confidence: float = 0.95,
    nan_policy: str = "raise",
) -> Stability:
    """The GPD's shape ξ and modified scale σ − ξu at each threshold: flat where a GPD holds.

    Options are as for `mean_residual_life`; for the lower tail the modified scale is σ + ξu.
    Bands come from the observed information, and are nan where ξ ≤ −½.

    Examples
    --------
    >>> from evtmix import gpd, parameter_stability
    >>> x = gpd.rvs(0, 1, 0.3, size=20_000, random_state=1)
    >>> parameter_stability(x, thresholds=[0.5, 1]).estimate.round(1).tolist()
    [0.3, 0.3]
    """
    x, sign = read_oriented(data, tail, nan_policy)
    z = _normal_quantile(confidence)
    u = with_exceedances(x, _grid(x, sign, thresholds), MIN_EXCEEDANCES)
    rows = []
    for v in u:
        y = x[x.searchsorted(v, "right") :] - v
        sigma, xi, _ = fit_tails([Excesses(y)])[0]
        cov, slope = covariance(y, sigma, xi), np.array([1, -v])
        rows.append((xi, cov[1, 1], sigma - xi * v, slope @ cov @ slope))
    shape, shape_variance, scale, scale_variance = np.array(rows).T
    drawing = _Drawing(x, sign, confidence, "scale", f"Modified scale σ {'+−'[sign > 0]} ξu")
    modified = Diagnostic(*_by_threshold(u, scale, z * np.sqrt(scale_variance), drawing))
    drawing = _Drawing(x, sign, confidence, "shape", "Shape ξ")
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
) -> Diagnostic:
    """Hill's estimate of ξ > 0 for each k: the mean log of the top k values over the next one.

    With `smooth` it is the mean of those estimates from k + 1 to 2k. With `alternative_axis` it
    is drawn against θ, where k = ⌈n^θ⌉, which gives small k more room. Values must be positive,
    or negative for ``tail="lower"``. The band holds for a Pareto tail.

    Examples
    --------
    >>> import numpy as np
    >>> from evtmix import hill
    >>> hill(np.exp(np.arange(20.0))).estimate[:3].round(6).tolist()
    [1.0, 1.5, 2.0]
    """
    x, sign = read_oriented(data, tail, nan_policy)
    z = _normal_quantile(confidence)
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
        x, sign, confidence, "shape", label, "theta" if alternative_axis else "count"
    )
    return Diagnostic(sign * x[::-1][k], k, estimate, low, high, drawing)


@quiet
def pickands(
    data: ArrayLike, *, tail: str = "upper", confidence: float = 0.95, nan_policy: str = "raise"
) -> Diagnostic:
    """Pickands' estimate of any ξ for each k, from the kth, 2kth and 4kth largest values.

    It is log₂ of the ratio of the two gaps between them, and nan where ties close a gap.

    Examples
    --------
    >>> from evtmix import pickands
    >>> pickands(range(20)).estimate.tolist()
    [-1.0, -1.0, -1.0, -1.0, -1.0]
    """
    x, sign = read_oriented(data, tail, nan_policy)
    z, k = _normal_quantile(confidence), np.arange(1, x.size // 4 + 1)
    xi = np.log2((x[-k] - x[-2 * k]) / (x[-2 * k] - x[-4 * k]))
    xi[~np.isfinite(xi)] = np.nan
    ln2 = math.log(2)
    margin = z * np.sqrt((2 ** (2 * xi + 1) + 1) / k) / (2 * ln2**2 * special.exprel(xi * ln2))
    drawing = _Drawing(x, sign, confidence, "shape", "Pickands estimate of ξ", "count", 4)
    return Diagnostic(sign * x[-4 * k], k, xi, xi - margin, xi + margin, drawing)
