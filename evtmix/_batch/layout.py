"""The names and coordinates of an array's axes, which follow it through indexing and arithmetic."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.axes import Axes, Coordinate, as_index, as_objects
from evtmix._core.tables import data_frame


class Layout(NamedTuple):
    """`dims` name the axes that run over series, and are None for any others. The data may have
    named their `units`, and the array's own elements may be `in_units` too."""

    shape: tuple[int, ...]
    dims: tuple[str | None, ...]
    coordinates: tuple[Coordinate, ...] = ()
    units: str | None = None
    in_units: bool = False

    @staticmethod
    def of(axes: Axes) -> "Layout":
        dims, found = [], []
        for i, (size, labels) in enumerate(zip(axes.shape, axes.labels, strict=True)):
            titles = axes.titles_of(i)
            own = axes.names[i] if axes.names else None if titles[1:] else titles[0]
            dims.append("series" + f" {i}" * (len(axes.shape) > 1) if own is None else str(own))
            if labels is None:
                found.append(Coordinate(dims[i], (i,), np.arange(size), "position"))
            elif not titles[1:]:
                found.append(Coordinate(dims[i], (i,), labels, "label", axes.attrs_of(i)))
            else:
                for j, title in enumerate(titles):
                    name = f"{dims[i]} level {j}" if title is None else str(title)
                    name += f" {j}" * (title is not None and titles.count(title) > 1)
                    found.append(
                        Coordinate(name, (i,), as_objects([v[j] for v in labels]), "label")
                    )
        return Layout(axes.shape, tuple(dims), (*found, *axes.extras), axes.units)

    @staticmethod
    def bare(shape: tuple[int, ...]) -> "Layout":
        return Layout(shape, (None,) * len(shape))

    def as_plain(self) -> tuple[Any, ...]:
        """For a pickle, which then names none of our classes."""
        return self.shape, self.dims, tuple(map(tuple, self.coordinates)), self.units, self.in_units

    @staticmethod
    def from_plain(plain: tuple[Any, ...]) -> "Layout":
        return Layout(plain[0], plain[1], tuple(Coordinate(*c) for c in plain[2]), *plain[3:])

    @property
    def labels(self) -> list[Coordinate]:
        """Those that tell the series apart."""
        return [c for c in self.coordinates if c.kind != "other"]

    def as_axes(self) -> Axes:
        """What another labelled array is lined up with."""
        labels: list[Any] = []
        for i in range(len(self.shape)):
            own = [c.values for c in self.coordinates if c.kind == "label" and c.axes == (i,)]
            labels.append(as_objects(list(zip(*own, strict=True))) if own[1:] else [*own, None][0])
        return Axes(self.shape, self.dims, tuple(labels))

    def spread(self, coordinate: Coordinate) -> Any:
        """Its value at each element, as a view."""
        absent = tuple(i for i in range(len(self.shape)) if i not in coordinate.axes)
        return np.broadcast_to(np.expand_dims(coordinate.values, absent), self.shape)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Layout":
        added, found = len(shape) - len(self.shape), []
        for c in self.coordinates:
            axes = tuple(i + added for i in c.axes)
            values = np.broadcast_to(c.values, [shape[i] for i in axes])
            found.append(c._replace(axes=axes, values=values))
        return self._replace(
            shape=shape, dims=(None,) * added + self.dims, coordinates=tuple(found)
        )

    def at(self, index: Any) -> "Layout":
        """That of ``array[index]``."""
        index = (*index,) if isinstance(index, tuple) else (index,)
        index += (...,) * all(entry is not ... for entry in index)  # so the result is an array
        sources, shape = (
            _sources(index, len(self.shape)),
            np.broadcast_to(0, self.shape)[index].shape,
        )
        dims: list[str | None] = []
        for own in sources:
            names = [name for i in own if (name := self.dims[i])]
            whole = len(own) == 1 and sources.count(own) == 1
            dims.append(None if not names else names[0] if whole else f"point {len(dims)}")
        found = []
        for c in self.coordinates:
            axes = tuple(i for i, own in enumerate(sources) if own & set(c.axes))
            values = self.spread(c)[index]
            if values.size:
                values = values[
                    (*(slice(None) if i in axes else 0 for i in range(len(shape))), ...)
                ]
                found.append(c._replace(axes=axes, values=values.copy()))
            else:
                found.append(c._replace(axes=tuple(range(len(shape))), values=values))
        return self._replace(shape=shape, dims=tuple(dims), coordinates=tuple(found))

    def named_apart(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The `columns`, renamed where a coordinate has the same name, as a grid's x may."""
        taken = {*self.dims, *(c.name for c in self.coordinates)}
        return {name + "_asked" * (name in taken): values for name, values in columns.items()}

    def frame(self, columns: Mapping[str, Any], arguments: Mapping[str, Any]) -> Any:
        """A pandas table with a row for each element. Its index follows the order of the axes."""
        index = {}
        for c in self.labels:
            places = c._replace(values=np.arange(c.values.size).reshape(c.values.shape))
            index[c.name] = as_index(c.values.ravel(), "to_frame").take(self.spread(places).ravel())
        given = {name: np.ravel(values) for name, values in self.named_apart(arguments).items()}
        flat = {name: np.ravel(values) for name, values in columns.items()}
        return data_frame(flat, given | index if None in self.dims else index | given)

    def with_arguments(self, arguments: Mapping[str, Any]) -> "Layout":
        """With those as coordinates. An unnamed axis is named for the first that runs along it."""
        dims, found = list(self.dims), list(self.coordinates)
        for name, given in self.named_apart(arguments).items():
            axes, values = _reduced(np.broadcast_to(given, self.shape))
            lone = [i for i, size in enumerate(self.shape) if size == 1 and dims[i] is None]
            if not axes and lone:
                axes, values = (lone[0],), values.reshape(1)
            if names_axis := len(axes) == 1 and dims[axes[0]] is None:
                dims[axes[0]] = name
            found.append(Coordinate(name, axes, values, "label" if names_axis else "other"))
        named = tuple(f"dim_{i}" if name is None else name for i, name in enumerate(dims))
        return self._replace(dims=named, coordinates=tuple(found))

    def dataset(
        self, columns: Mapping[str, Any], attrs: Mapping[str, Any], measured: Container[str]
    ) -> Any:
        """An xarray Dataset of `columns` that have this shape, whose axes must all have names.
        Those that are `measured` are in the data's units."""
        try:
            import xarray as xr
        except ImportError as error:
            raise ImportError(
                "to_xarray needs xarray. Install it with `pip install xarray`."
            ) from error
        coords, levels = {}, dict[Any, list[str]]()
        for c in self.coordinates:
            dims = [self.dims[i] for i in c.axes]
            if c.kind == "position" and dims == [c.name]:
                continue
            values = as_index(c.values, "to_xarray") if len(dims) == 1 else np.array(c.values)
            coords[c.name] = dims, values, dict(c.attrs or {})
            if c.kind == "label" and len(dims) == 1 and dims != [c.name]:
                levels.setdefault(dims[0], []).append(c.name)
        variables = {
            name + "_fitted" * (name in coords): (
                self.dims,
                np.array(values).reshape(self.shape),
                {"units": self.units} if self.units and name in measured else {},
            )
            for name, values in columns.items()
        }
        found = xr.Dataset(variables, coords, dict(attrs))
        several: Any = {dim: names for dim, names in levels.items() if names[1:]}
        return found.set_index(several)


def _sources(index: tuple[Any, ...], count: int) -> list[set[int]]:
    """For each axis of ``array[index]``, which of the array's `count` axes it runs over.

    NumPy joins the axes that arrays pick from. They stay in place if they are neighbours, and
    otherwise come first. Beside an array, a whole number counts as one for that purpose.
    """
    basic = [entry is None or entry is ... or isinstance(entry, slice) for entry in index]
    arrays = {i: np.asarray(entry) for i, entry in enumerate(index) if not basic[i]}
    widths = [int(entry is not None and entry is not ...) for entry in index]
    for i, array in arrays.items():
        widths[i] = array.ndim if array.dtype == bool else 1
    found, picked, place, axis = list[set[int]](), set[int](), 0, 0
    for i, entry in enumerate(index):
        own = range(axis, axis := axis + (count - sum(widths) if entry is ... else widths[i]))
        if basic[i]:
            found += [set()] if entry is None else [{a} for a in own]
        else:
            picked, place = picked | set(own if arrays[i].ndim else ()), len(found)
    if arrays and max(arrays) - min(arrays) >= len(arrays):
        place = 0
    joined = max((1 if a.dtype == bool else a.ndim for a in arrays.values()), default=0)
    return [*found[:place], *[picked] * joined, *found[place:]]


def _reduced(values: Any) -> tuple[tuple[int, ...], Any]:
    """The axes along which `values` vary, and the values on those alone."""
    axes: list[int] = []
    for i in range(values.ndim):
        first = values[(slice(None),) * len(axes) + (slice(1),)]
        same = (values == first) | ((values != values) & (first != first))
        if values.size and same.all():
            values = first.squeeze(len(axes))
        else:
            axes.append(i)
    return tuple(axes), values
