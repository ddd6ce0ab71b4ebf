"""The four panels that set a fitted distribution beside its data."""

from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array
from evtmix._plots.canvas import ACCENT, BAND, band, dots, finish, mark, panels


class Points(NamedTuple):
    """Some order statistics: their values, their plotting positions and the model's cdf there;
    and as rows (low, middle, high) where such a value falls under the model, as a probability
    and as a quantile."""

    values: Array
    fitted_cdf: Array
    probabilities: Array
    quantiles: Array


class ReturnLevels(NamedTuple):
    """A curve with its band, and the data at their empirical periods."""

    periods: Array
    levels: Array
    band: tuple[Array, Array, Array]
    data: tuple[Array, Array]
    unit: str
    label: str = "Model"


class Density(NamedTuple):
    edges: Array
    heights: Array
    x: Array
    pdf: Array


def plot_return_levels(
    ax: Any, curve: ReturnLevels, thresholds: list[float], confidence: float
) -> Any:
    band(ax, *curve.band, confidence)
    dots(ax, *curve.data)
    ax.plot(curve.periods, curve.levels, color=ACCENT, label=curve.label)
    # Far out, a heavy tail's band would flatten all the rest.
    low, high = (f(np.append(curve.levels, curve.data[1])) for f in (np.min, np.max))
    ends = np.nan_to_num(np.append(*curve.band[1:]), nan=low)
    margin = high - low
    ax.set_ylim(
        max(min(ends.min(), low) - margin / 20, low - margin / 2),
        min(max(ends.max(), high) + margin / 20, high + margin / 2),
    )
    mark(ax.axhline, thresholds)
    ax.set_xscale("log")
    return finish(ax, f"Return period ({curve.unit})", "Return level", "Return levels")


def plot_fit(
    ax: Any,
    curve: ReturnLevels,
    points: Points,
    density: Density,
    thresholds: tuple[list[float], list[float]],
    confidence: float,
    zoomed: bool,
) -> Any:
    """`thresholds` holds their values, and the model's cdf at each."""
    axes = panels(ax, 2, 2)
    on_curve = [u for u in thresholds[0] if curve.levels.min() <= u <= curve.levels.max()]
    plot_return_levels(axes[0], curve, on_curve, confidence)
    for panel, (low, middle, high), seen, marks, what in (
        (axes[1], points.quantiles, points.values, thresholds[0], "quantile"),
        (axes[2], points.probabilities, points.fitted_cdf, thresholds[1], "probability"),
    ):
        band(panel, middle, low, high, confidence)
        dots(panel, middle, seen)
        panel.plot(middle[[0, -1]], middle[[0, -1]], color=ACCENT, label="Model")
        mark(panel.axhline, marks)
        if what == "quantile":
            finish(panel, "Model quantile", "Observed value", "Quantiles", "upper left")
        else:
            finish(
                panel, "Empirical probability", "Model probability", "Probabilities", "upper left"
            )
    axes[3].stairs(density.heights, density.edges, fill=True, color=BAND, label="Data")
    axes[3].plot(density.x, density.pdf, color=ACCENT, label="Model")
    mark(axes[3].axvline, thresholds[0])
    if zoomed:
        axes[3].set_yscale("log")
    else:
        axes[3].set_ylim(0, 1.15 * max(density.heights.max(), np.quantile(density.pdf, 0.99)))
    finish(axes[3], "Value", "Density", "Density")
    return axes.reshape(2, 2) if ax is None else ax
