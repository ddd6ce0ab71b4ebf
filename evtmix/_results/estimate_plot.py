"""Choosing the picture that suits an estimate's axes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from evtmix._batch.layout import Layout
from evtmix._core.tables import label_text
from evtmix._data.times import local_date_objects
from evtmix._numerics.arrays import Array
from evtmix._plots.many import MOST_GROUPS, Scale, plot_maps, plot_points

# An axis with one of these names runs across a map, wherever it stands in the array.
_ACROSS = ("x", "lon", "longitude", "rlon", "easting")


def plot_estimate(
    ax: Any,
    layout: Layout,
    arguments: dict[str, Any],
    column: Callable[[str], Array],
    words: tuple[str, str],
    units: dict[str, str],
) -> Any:
    """``column(name)`` gives the estimates or an end. A map asks for no ends, which take time."""
    if not math.prod(layout.shape):
        raise ValueError(
            "This estimate is empty, so there is nothing to plot. Ask the risk method about at "
            "least one value."
        )
    named = layout.with_arguments(arguments)
    own = [i for i, name in enumerate(layout.dims) if name is not None]
    rest = [i for i in range(len(layout.shape)) if i not in own]
    if not own:
        own, rest = rest, []
    count = math.prod(layout.shape[i] for i in rest)
    if count > MOST_GROUPS:
        raise ValueError(
            f"A plot can show {MOST_GROUPS} estimates for each series, and these have {count}. "
            "Pick some by indexing, as in estimate[0]."
        )
    names = [""] if not rest else _texts(named, rest, units)
    asked = [
        f"{c.name} {label_text(c.values[()])}{units.get(c.name, '')}"
        for c in named.coordinates[len(layout.coordinates) :]
        if not c.axes
    ]
    label = ", ".join([words[0], *asked])

    def grouped(name: str) -> Array:
        values = column(name).transpose([*rest, *own])
        return values.reshape(count, *values.shape[len(rest) :])

    if len(own) == 2 and layout.labels and min(layout.shape[i] for i in own) > 1:
        maps = grouped("estimate")
        if str(named.dims[own[0]]).lower() in _ACROSS:
            own, maps = own[::-1], maps.transpose(0, 2, 1)
        down, across = (_scale(named, [i]) for i in own)
        return plot_maps(ax, down, across, dict(zip(names, maps, strict=True)), label)
    values = np.stack([grouped(n).reshape(count, -1) for n in ("estimate", "low", "high")], axis=1)
    groups = dict(zip(names, values, strict=True))
    return plot_points(ax, _scale(named, own), groups, (label, words[1]))


def _along(layout: Layout, axes: list[int]) -> dict[str, Any]:
    """The labels that vary along some `axes` and no others, flat over them."""
    at = (*(slice(None) if i in axes else 0 for i in range(len(layout.shape))), ...)
    own = (c for c in layout.labels if c.axes and set(c.axes) <= set(axes))
    return {c.name: layout.spread(c)[at].ravel() for c in own}


def _texts(layout: Layout, axes: list[int], units: dict[str, str]) -> list[str]:
    """A different name for each place along those `axes`."""
    count, columns = math.prod(layout.shape[i] for i in axes), _along(layout, axes)
    found = [
        ", ".join(f"{n} {label_text(v[i])}{units.get(n, '')}" for n, v in columns.items())
        for i in range(count)
    ]
    return found if len(set(found)) == count else [f"[{i}] {v}" for i, v in enumerate(found)]


def _scale(layout: Layout, axes: list[int]) -> Scale:
    columns, size = _along(layout, axes), math.prod(layout.shape[i] for i in axes)
    if not columns:
        return Scale("", np.arange(size))
    places = local_date_objects(next(iter(columns.values())))
    if len(columns) > 1 or places.dtype.kind not in "fiuM":
        rows = zip(*columns.values(), strict=True)
        places = np.array([", ".join(map(label_text, row)) for row in rows])
    return Scale(", ".join(columns), places)
