"""The four panels that set a fitted distribution beside its data."""

from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array
from evtmix._plots.canvas import ACCENT, BAND, band, dots, finish, mark, panels
from evtmix._plots.scales import ValueScale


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
    data: tuple[Array, Array] | None
    unit: str
    label: str = "Model"


class Density(NamedTuple):
    edges: Array
    heights: Array
    x: Array
    pdf: Array


def plot_return_levels(
    ax: Any, curve: ReturnLevels, thresholds: list[float], confidence: float, scale: ValueScale
) -> Any:
    band(ax, *curve.band, confidence)
    if curve.data is not None:
        dots(ax, *curve.data)
    ax.plot(curve.periods, curve.levels, color=ACCENT, label=curve.label)
    scale.apply(ax, "y", np.append(curve.levels, (curve.data or curve.band)[1:]))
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
    scale: ValueScale,
) -> Any:
    """`thresholds` holds their values, and the model's cdf at each."""
    axes = panels(ax, 2, 2)
    on_curve = [u for u in thresholds[0] if curve.levels.min() <= u <= curve.levels.max()]
    plot_return_levels(axes[0], curve, on_curve, confidence, scale)
    for panel, (low, middle, high), seen, marks, what in (
        (axes[1], points.quantiles, points.values, thresholds[0], "quantile"),
        (axes[2], points.probabilities, points.fitted_cdf, thresholds[1], "probability"),
    ):
        band(panel, middle, low, high, confidence)
        dots(panel, middle, seen)
        panel.plot(middle[[0, -1]], middle[[0, -1]], color=ACCENT, label="Model")
        mark(panel.axhline, marks)
        for which, shown in (("x", middle), ("y", np.append(middle, seen))):
            (scale if what == "quantile" else ValueScale()).apply(panel, which, shown)
        if what == "quantile":
            finish(panel, "Model quantile", "Observed value", "Quantiles", "upper left")
        else:
            finish(
                panel, "Empirical probability", "Model probability", "Probabilities", "upper left"
            )
    axes[3].stairs(density.heights, density.edges, fill=True, color=BAND, label="Data")
    axes[3].plot(density.x, density.pdf, color=ACCENT, label="Model")
    mark(axes[3].axvline, thresholds[0])
    scale.apply(axes[3], "x", density.edges)
    if zoomed or scale.kind != "linear":
        heights = density.heights[density.heights > 0]
        axes[3].set(yscale="log", ylim=(heights.min() / 5, 3 * heights.max()))
    else:
        axes[3].set_ylim(0, 1.15 * max(density.heights.max(), np.quantile(density.pdf, 0.99)))
    finish(axes[3], "Value", "Density", "Density")
    return axes.reshape(2, 2) if ax is None else ax
