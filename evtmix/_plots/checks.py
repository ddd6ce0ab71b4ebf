"""Plots that set fits and forecasts beside the data."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array, Mask
from evtmix._plots.canvas import ACCENT, DASHES, INK, band, dots, finish, name_line, panels
from evtmix._plots.scales import ValueScale
from evtmix._plots.series import time_axis


class Curve(NamedTuple):
    """How many values lie beyond each of `levels`."""

    levels: Array
    counts: Array


def plot_counts(
    ax: Any,
    data: Curve,
    fits: Sequence[tuple[str, Curve]],
    scale: ValueScale,
    ylabel: str,
    title: str,
    limits: tuple[Array, Array, Array, float] | None = None,
    failures: Sequence[tuple[float, float]] = (),
) -> Any:
    """`limits` are the arguments of `band`, and `failures` the points of the data to mark."""
    (ax,) = panels(ax)
    if limits is not None:
        band(ax, *limits)
    dots(ax, *data)
    styles = zip(itertools.cycle(("-", *DASHES)), itertools.cycle((ACCENT, "C0", "C2", "C4")))
    for (label, curve), (dashes, colour) in zip(fits, styles, strict=False):
        (line,) = ax.plot(*curve, linestyle=dashes, color=colour)
        name_line(line, label)
    if failures:
        ax.plot(*np.transpose(failures), "X", color="#b00020", markersize=9, label="Fails")
    ax.set(yscale="log", ylim=(min(data.counts[data.counts > 0]) / 10, 2 * data.counts.max()))
    scale.apply(ax, "x", data.levels)
    return finish(ax, "Value", ylabel, title)


def plot_breaches(
    ax: Any, times: Any, data: Array, levels: Array, breaches: Mask, title: str
) -> Any:
    (ax,) = panels(ax)
    x = time_axis(ax, times, data.size, title)
    order = np.argsort(x, kind="stable")
    ax.plot(x, data, ".", color="0.65", markersize=2, label="Data")
    ax.plot(x[order], levels[order], color=INK, linewidth=1, label="Value at risk")
    ax.plot(x[breaches], data[breaches], "x", color=ACCENT, markersize=5, label="Breaches")
    ax.legend(fontsize="small", framealpha=0.85)
    return ax
