"""Estimates for many series: as points with their intervals, or as a map."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.tables import label_text
from evtmix._numerics.arrays import Array
from evtmix._plots.canvas import ACCENT, INK, add_legend, finish, name_line, panels, sized

# More names than this would overlap down the side of a figure.
_MOST_NAMED = 40
_STYLES = (("o", INK), ("s", ACCENT), ("^", "#3d7d5a"), ("D", "#7a4b8f"), ("v", "0.4"))
MOST_GROUPS = len(_STYLES)
_AS_TYPED = {"parse_math": False, "usetex": False}


class Scale(NamedTuple):
    """What runs along one side of a plot: its `title`, and `places` that are numbers, dates or
    text."""

    title: str
    places: Any

    @property
    def is_continuous(self) -> bool:
        """Whether they are numbers or dates that only rise or only fall."""
        v = self.places
        return v.dtype.kind in "fiuM" and bool(np.all(v[1:] > v[:-1]) or np.all(v[1:] < v[:-1]))


def plot_points(ax: Any, series: Scale, groups: Mapping[str, Array], words: Sequence[str]) -> Any:
    """Each group has rows of the estimates, the low ends and the high ends. The `words` say what is
    estimated and what the bars are. A bar with no end runs to the edge."""
    count = series.places.size
    named = count <= _MOST_NAMED
    height = max(4.2, 1.2 + count * (0.14 + 0.06 * len(groups)))
    ax = sized(6.4, height) if ax is None and named else panels(ax)[0]
    places = series.places if series.is_continuous and not named else np.arange(count)
    finite = np.concatenate([values[np.isfinite(values)] for values in groups.values()])
    least, most = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    margin = 0.05 * ((most - least) or abs(most) or 1.0)
    limits, sides = (least - margin, most + margin), (words[0], series.title)
    finish(ax, *(sides if named else sides[::-1]), words[1], legend=None)
    for i, (name, values) in enumerate(groups.items()):
        (marker, colour), ends = _STYLES[i], np.clip(values[1:], *limits)
        if named:
            at = places + (i - (len(groups) - 1) / 2) * 0.7 / len(groups)
            ax.hlines(at, *ends, color=colour, linewidth=1.2)
            (line,) = ax.plot(values[0], at, marker, color=colour, markersize=4)
        else:
            ax.vlines(places, *ends, color=colour, linewidth=0.7, alpha=0.4)
            (line,) = ax.plot(places, values[0], marker, color=colour, markersize=2)
        name_line(line, name)
    if named:
        ax.set(xlim=limits, ylim=(count - 0.4, -0.6))
        ax.set_yticks(places, list(map(label_text, series.places)), **_AS_TYPED)
    else:
        ax.set(ylim=limits)
        _mark(ax.xaxis, series)
    if len(groups) > 1:
        add_legend(ax)
    return ax


def plot_maps(ax: Any, down: Scale, across: Scale, maps: Mapping[str, Array], label: str) -> Any:
    """One for each title, side by side and with one scale of colours."""
    axes = panels(ax, 1, len(maps))
    finite = np.concatenate([values[np.isfinite(values)] for values in maps.values()])
    limits = {"vmin": finite.min(), "vmax": finite.max()} if finite.size else {}
    x, y = (s.places if s.is_continuous else np.arange(s.places.size) for s in (across, down))
    for i, (own, (title, values)) in enumerate(zip(axes, maps.items(), strict=True)):
        shown = np.clip(values, limits.get("vmin", 0), limits.get("vmax", 0))  # inf is no gap
        finish(own, across.title, down.title * (i == 0), title, legend=None).grid(False)
        mesh = own.pcolormesh(x, y, shown, shading="nearest", **limits)
        _mark(own.xaxis, across)
        _mark(own.yaxis, down)
    beyond = "max" if any(np.isposinf(values).any() for values in maps.values()) else "neither"
    axes[0].figure.colorbar(mesh, ax=list(axes), label=label, extend=beyond)
    return axes if len(maps) > 1 else axes[0]


def _mark(axis: Any, scale: Scale) -> None:
    """Name a few of the places, unless they are their own scale."""
    if not scale.is_continuous:
        at = np.unique(np.linspace(0, scale.places.size - 1, 8).round().astype(int))
        axis.set_ticks(at, list(map(label_text, scale.places[at])), **_AS_TYPED)
    elif scale.places.dtype.kind in "iu":
        axis.get_major_locator().set_params(integer=True)
    if axis.axis_name == "x" and (scale.places.dtype.kind == "M" or not scale.is_continuous):
        axis.set_tick_params(labelrotation=30)
