"""Laying an argument over a batch's axes: as NumPy broadcasts, or by names and labels."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.tables import pandas_for
from evtmix._data.columns import read_column
from evtmix._data.containers import as_array, is_xarray
from evtmix._data.labels import axis_labels, labels_conflict


class Coordinate(NamedTuple):
    """`values` over some `axes` of an array, which ascend. Its `kind` is "label" if it tells the
    series apart, "position" if it only counts them, and otherwise "other"."""

    name: str
    axes: tuple[int, ...]
    values: Any
    kind: str = "other"
    attrs: dict[str, Any] | None = None


class Axes(NamedTuple):
    """Sizes, with xarray's names, and with arrays of labels, or else None.

    An axis has one of its `titles` for each level of its labels, which are tuples if it has
    several. `attrs` and the `extras`, which label no axis, are xarray's. Labels that came from
    pandas or xarray are given back `as_pandas`. The data's values may have named `units`. Pickles
    hold these in order.
    """

    shape: tuple[int, ...]
    names: tuple[Any, ...] | None
    labels: tuple[Any, ...]
    titles: tuple[tuple[Any, ...], ...] = ()
    attrs: tuple[dict[str, Any], ...] = ()
    extras: tuple[Coordinate, ...] = ()
    as_pandas: bool = True
    units: str | None = None

    @staticmethod
    def of(given: Any, shape: tuple[int, ...]) -> "Axes":
        names = given.dims if is_xarray(given) else None
        labels = axis_labels(given) or [None] * len(shape)
        titles = tuple((None,) if v is None else tuple(v.names) for v in labels)
        return Axes(shape, names, tuple(v if v is None else np.array(v) for v in labels), titles)

    def at(self, axes: list[int]) -> "Axes":
        shape, labels = (tuple(v[i] for i in axes) for v in (self.shape, self.labels))
        names = self.names and tuple(self.names[i] for i in axes)
        return Axes(shape, names, labels, tuple(map(self.titles_of, axes)))

    def with_coordinates(self, given: Any) -> "Axes":
        """With all that an xarray array says about these axes alone."""
        coords, names = getattr(given, "coords", {}) if is_xarray(given) else {}, self.names or ()
        extras = []
        for name, coordinate in coords.items():
            if set(coordinate.dims) <= set(names) and name not in given.indexes:
                axes = tuple(sorted(map(names.index, coordinate.dims)))
                values = np.array(coordinate.transpose(*(names[i] for i in axes)))
                extras.append(Coordinate(str(name), axes, values, "other", dict(coordinate.attrs)))
        attrs = tuple(dict(coords[name].attrs) if name in coords else {} for name in names)
        return self._replace(attrs=attrs, extras=tuple(extras))

    def titles_of(self, axis: int) -> tuple[Any, ...]:
        return self.titles[axis] if self.titles else (None,)

    def attrs_of(self, axis: int) -> dict[str, Any]:
        return self.attrs[axis] if self.attrs else {}

    def as_plain(self) -> tuple[Any, ...]:
        """For a pickle, which then names none of our classes."""
        return *self[:5], tuple(map(tuple, self.extras)), *self[6:]

    @staticmethod
    def from_plain(plain: tuple[Any, ...]) -> "Axes":
        found = Axes(*plain)
        return found._replace(extras=tuple(Coordinate(*own) for own in found.extras))

    def labels_of(self, axis: int) -> Any:
        """As the user gave them, or else the positions."""
        if (labels := self.labels[axis]) is None:
            return np.arange(self.shape[axis])
        if not self.as_pandas or not find_spec("pandas"):
            return labels.copy()
        import pandas as pd

        if (titles := self.titles_of(axis))[1:]:
            return pd.MultiIndex.from_tuples(labels.tolist(), names=titles)
        return as_index(labels, "labels").rename(titles[0])

    def place_of(self, axis: int, label: Any) -> int:
        """The position of the one series with that `label`."""
        labels = self.labels_of(axis)
        if hasattr(labels, "get_loc"):
            try:
                places = np.ravel(np.arange(len(labels))[labels.get_loc(label)]).tolist()
            except (KeyError, TypeError):
                places = []
        elif labels.dtype.kind in "mM":
            places = np.flatnonzero(labels == labels.dtype.type(label)).tolist()
        else:
            places = [i for i, own in enumerate(labels.tolist()) if own == label]
        if len(places) == 1:
            return places[0]
        raise KeyError(
            f"{len(places) or 'No'} series have the label {label!r}. Give one of batch.labels that "
            "names a single series, or a position as in batch[0]."
        )


def as_objects(items: Sequence[Any]) -> Any:
    """A one-dimensional array, even of tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def as_index(labels: Any, caller: str) -> Any:
    """A pandas index, in which an array's objects are again numbers, or dates in their zone."""
    pd = pandas_for(caller)
    return pd.Index(
        labels.tolist() if labels.dtype == object else labels.copy(), tupleize_cols=False
    )


def is_labelled(given: Any) -> bool:
    return axis_labels(given) is not None


def as_numbers(given: Any, name: str) -> Any:
    """An array of real numbers, which is `given`'s own memory if that holds them."""
    try:
        array = as_array(given, name)
    except ValueError:
        raise ValueError(
            f"The {name} have rows of unequal length. Pad the short ones with NaN, and pass "
            "nan_policy='omit'."
        ) from None
    if array.dtype.kind in "fiub" or (name == "data" and not array.ndim):
        return array
    values, mask = read_column(array.ravel(), name)
    return (values if mask is None else np.ma.masked_array(values, mask)).reshape(array.shape)


def aligned(given: Any, name: str, axes: Axes, target: str) -> Any:
    """`given`, ready to broadcast over `axes`: by their names if it has them too."""
    array = as_numbers(given, name)
    if np.ma.isMaskedArray(array):
        array = np.ma.filled(array.astype(float), np.nan)
    own, count = Axes.of(given, array.shape), len(axes.shape)
    places = list(range(count - array.ndim, count))
    if own.names and axes.names:
        places = [axes.names.index(d) if d in axes.names else -1 for d in own.names]
    if any(i < 0 or n not in (1, axes.shape[i]) for i, n in zip(places, own.shape, strict=True)):
        shapes = [
            dict(zip(a.names, a.shape, strict=True)) if a.names else a.shape for a in (own, axes)
        ]
        raise ValueError(
            f"The {name} have shape {shapes[0]}, which does not broadcast to {shapes[1]}, the "
            f"shape of {target}. Give them that shape, or check axis=."
        )
    for place, ours in zip(places, own.labels, strict=True):
        theirs = axes.labels[place]
        if ours is not None and theirs is not None and labels_conflict(ours, theirs):
            raise ValueError(
                f"The labels of the {name} differ from the data's, or are in another order. "
                "Reindex them like the data first."
            )
    absent = tuple(i for i in range(count) if i not in places)
    return np.expand_dims(array.transpose(np.argsort(places).tolist()), absent)
