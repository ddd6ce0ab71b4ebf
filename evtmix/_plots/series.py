"""Plots along a series: its clusters, its forecasts, and its extremal index."""

from typing import Any

import numpy as np

from evtmix._numerics.arrays import Array, Index
from evtmix._plots.canvas import ACCENT, INK, add_legend, band, finish, mark, panels

# More stretches than a figure has pixels across.
_STRETCHES = 4000


def outline(values: Array) -> Index:
    """The rows of the least and the greatest value in each stretch, which draw as all of them."""
    width = -(-values.size // _STRETCHES)
    table = np.pad(values, (0, -values.size % width), "edge").reshape(-1, width)
    ends = [np.argmax(np.nan_to_num(sign * table, nan=-np.inf), axis=1) for sign in (1, -1)]
    return np.unique(width * np.arange(len(table)) + ends)


def time_axis(ax: Any, times: Any, size: int, title: str) -> Any:
    """Label the axes of a series, and give each row's place along them. It must come before any
    drawing, as dates then bring ticks of their own."""
    label = "Observation" if times is None else "Time"
    if times is None:
        times = np.arange(size)
    elif times.dtype.kind == "m":
        times, label = times / np.timedelta64(1, "D"), "Days"
    elif times.dtype.kind == "M":
        ax.tick_params(axis="x", labelrotation=30)
    finish(ax, label, "Value", title, legend=None)
    return times


def plot_clusters(
    ax: Any,
    times: Any,
    values: Array,
    threshold: float,
    spans: tuple[Index, Index],
    peaks: Index,
    title: str,
) -> Any:
    """`spans` are the rows of each cluster's first and last exceedance."""
    (ax,) = panels(ax)
    times = time_axis(ax, times, values.size, title)
    shown = outline(values)
    ax.plot(times[shown], values[shown], color="0.65", linewidth=0.6, label="Data")
    mark(ax.axhline, [threshold])
    first, last = (times[rows] for rows in spans)
    ax.hlines(values[peaks], first, last, color=INK, linewidth=1.2, label="Clusters")
    ax.plot(times[peaks], values[peaks], "o", color=ACCENT, markersize=3, label="Peaks")
    add_legend(ax)
    return ax


def plot_extremal_index(ax: Any, curves: Array, confidence: float) -> Any:
    """`curves` are rows of ascending thresholds, estimates, low ends and high ends."""
    (ax,) = panels(ax)
    thresholds, estimate, low, high = curves
    if thresholds.size > 1:
        band(ax, thresholds, low, high, confidence)
    else:
        ax.vlines(thresholds, low, high, color="0.6", label=f"{100 * confidence:g}% interval")
    ax.plot(thresholds, estimate, "o-", color=INK, markersize=3, linewidth=1, label="Estimate")
    mark(ax.axhline, [1.0], "No clustering")
    ax.set_ylim(0, 1.05)
    return finish(ax, "Threshold", "Extremal index θ")


def plot_forecasts(ax: Any, times: Any, curves: Array, title: str, confidence: float) -> Any:
    """`curves` are rows of the estimates, the low ends and the high ends."""
    (ax,) = panels(ax)
    times = time_axis(ax, times, curves.shape[1], title)
    band(ax, times, curves[1], curves[2], confidence)
    ax.plot(times, curves[0], color=ACCENT, linewidth=0.9, label="Estimate")
    add_legend(ax)
    return ax
