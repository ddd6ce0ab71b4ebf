"""Laying an argument over a batch's axes: as NumPy broadcasts, or by names and labels."""

from typing import Any, NamedTuple

import numpy as np

from evtmix._data.columns import read_column
from evtmix._data.containers import as_array, is_xarray
from evtmix._data.labels import axis_labels, labels_conflict


class Axes(NamedTuple):
    """Sizes, with xarray's names, and with arrays of pandas' or xarray's labels, or else None."""

    shape: tuple[int, ...]
    names: tuple[Any, ...] | None
    labels: tuple[Any, ...]

    @staticmethod
    def of(given: Any, shape: tuple[int, ...]) -> "Axes":
        names = given.dims if is_xarray(given) else None
        labels = axis_labels(given) or [None] * len(shape)
        return Axes(shape, names, tuple(v if v is None else np.array(v) for v in labels))

    def at(self, axes: list[int]) -> "Axes":
        shape, labels = (tuple(v[i] for i in axes) for v in (self.shape, self.labels))
        return Axes(shape, self.names and tuple(self.names[i] for i in axes), labels)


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
