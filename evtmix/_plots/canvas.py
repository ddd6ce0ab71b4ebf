"""Axes, and the one style that every plot shares. Nothing depends on colour alone."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from evtmix._numerics.arrays import Array, Real

INK = "#16324f"
ACCENT = "#c2571a"
BAND = "0.85"
DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

# Each named line's name as it was typed, for every legend that is later drawn on its axes.
_NAMES: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or install evtmix "
            "with its extra, evtmix[plot]."
        ) from error
    return pyplot


def panels(ax: Any, rows: int = 1, columns: int = 1) -> Any:
    """The user's axes in a flat array, or new ones if `ax` is None."""
    if ax is None:
        size = (3.6 + 2.8 * columns, 1.6 + 2.6 * rows)
        ax = _pyplot().subplots(rows, columns, figsize=size, layout="constrained")[1]
    axes = np.ravel(ax)
    if axes.size != rows * columns:
        raise ValueError(f"This plot needs {rows * columns} axes, not {axes.size}. Pass that many.")
    return axes


def sized(width: float, height: float) -> Any:
    """New axes in a figure of that many inches."""
    return _pyplot().subplots(figsize=(width, height), layout="constrained")[1]


def stacked(rows: int) -> Any:
    """New wide axes, one above another."""
    return _pyplot().subplots(rows, figsize=(8, 3.4 * rows), layout="constrained")[1]


def finish(ax: Any, xlabel: str, ylabel: str, title: str = "", legend: str | None = "best") -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title)
    for text in (ax.xaxis.label, ax.yaxis.label, ax.title):
        _draw_as_typed(text)
    ax.grid(color="0.92", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_xscale() == "linear":  # long labels would run together
        ax.locator_params(axis="x", nbins=5)
    if legend is not None:
        add_legend(ax, legend)
    return ax


def name_line(line: Any, name: str) -> None:
    """Put `line` in the legend under a name that may be the user's, and so may hold anything.

    matplotlib reads text between dollar signs as a formula, and leaves out a label that is empty or
    starts with an underscore. The line's label avoids both, for when the user redraws the legend.
    """
    _NAMES[line] = name
    label = name.replace("$", r"\$") if _pyplot().rcParams["text.parse_math"] else name
    line.set_label("\N{ZERO WIDTH SPACE}" * (name[:1] in ("", "_")) + label)


def add_legend(ax: Any, place: str = "best") -> None:
    """What the user drew on the axes keeps matplotlib's reading of its label."""
    handles, labels = ax.get_legend_handles_labels()
    legend = ax.legend(handles, labels, fontsize="small", framealpha=0.85, loc=place)
    for handle, text in zip(handles, legend.get_texts(), strict=False):
        if handle in ax.lines and handle in _NAMES:
            text.set_text(_NAMES[handle])
            _draw_as_typed(text)


def _draw_as_typed(text: Any) -> None:
    # The setting outlasts the words, so it is changed only where it must be. The user may go on
    # to give the axes a title or a label that is a formula.
    if "$" in text.get_text() or text.get_usetex():
        text.set(parse_math=False, usetex=False)


def band(ax: Any, x: Real, low: Real, high: Real, confidence: float) -> None:
    ax.fill_between(x, low, high, color=BAND, linewidth=0, label=f"{100 * confidence:g}% band")


def dots(ax: Any, x: Real, y: Real, label: str = "Data") -> None:
    ax.plot(
        x, y, "o", markersize=3, markerfacecolor="none", markeredgewidth=0.7, color=INK, label=label
    )


def mark(line: Any, places: Array | list[float], label: str = "Threshold") -> None:
    """Draw `line`, an axes' axvline or axhline, at each place, with one entry in the legend."""
    for i, place in enumerate(places):
        line(place, color="0.3", linestyle="--", linewidth=0.9, label=label if i == 0 else None)


def grid_under_banner(count: int, columns: int) -> tuple[Any, Any]:
    """A new figure with one wide axes on top, and `count` small ones under it."""
    rows = -(-count // columns)
    figure = _pyplot().figure(figsize=(10, 4 + 2.1 * rows), layout="constrained")
    layout = figure.add_gridspec(rows + 1, columns, height_ratios=[2.2] + [1] * rows)
    banner = figure.add_subplot(layout[0, :])
    return banner, np.array([figure.add_subplot(layout[columns + i]) for i in range(count)])
