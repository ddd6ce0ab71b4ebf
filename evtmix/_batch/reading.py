"""From the arguments of `fit_many` to a checked `SeriesTable` that shares no memory with them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.axes import Axes, aligned, as_numbers
from evtmix._batch.table import SeriesTable
from evtmix._batch.views import Packed, held_size, pack
from evtmix._core.errors import plain
from evtmix._core.limits import MAX_BATCH_HELD, MAX_BATCH_VALUES, MAX_SERIES
from evtmix._core.model import Shape
from evtmix._data.reading import truncation_ends
from evtmix._data.weights import read_weights
from evtmix._fitting.base import Fitter
from evtmix._fitting.option_table import OPTIONS
from evtmix._fitting.options import held_keywords, read_options
from evtmix._gpd.settings import LATEST_REVISION
from evtmix._numerics.arrays import Array


class Arguments(NamedTuple):
    """As in `SeriesTable`, with the series of the packed `columns` along the last axis, after the
    `others`. The `own_columns` were given for each series, and not once for all."""

    columns: dict[str, Packed]
    each: dict[str, Array]
    shared: dict[str, Any]
    others: Axes
    own_columns: frozenset[str] = frozenset()
    revision: int = LATEST_REVISION

    def table(self) -> SeriesTable:
        shape = self.columns["data"].shape
        columns = {name: np.broadcast_to(c.view(), shape) for name, c in self.columns.items()}
        return SeriesTable(columns, self.each, self.shared, self.revision)


def read_arguments(fitter: Fitter, data: Any, axis: Any, options: Mapping[str, Any]) -> Arguments:
    array = _read_data(data)
    axes = Axes.of(data, array.shape)
    axis = _read_axis(axis, axes)
    others = axes.at([i for i in range(array.ndim) if i != axis]).with_coordinates(data)
    _check_size("series", math.prod(others.shape), MAX_SERIES)
    rest = {name: value for name, value in options.items() if value is not None}
    given = {name: rest.pop(name, None) for name in _with_batch("observation")}
    ends = given.pop("truncation")
    given["low"], given["high"] = (None, None) if ends is None else truncation_ends(ends)
    columns = {
        name: _read_column(value, name, axes, axis)
        for name, value in given.items()
        if value is not None
    }
    own = frozenset(name for name in columns if _is_own(given[name], others))
    _check_shared({name: c for name, c in columns.items() if name not in own}, axis)
    each, shared = _read_options(fitter, rest, others)
    if np.ma.is_masked(array):
        columns["mask"] = np.ma.getmaskarray(array)
    columns["data"] = np.asarray(array)
    packed = {name: pack(np.moveaxis(column, axis, -1)) for name, column in columns.items()}
    return Arguments(packed, each, shared, others, own)


def _with_batch(kind: str) -> list[str]:
    return [name for name, option in OPTIONS.items() if option.batch == kind]


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"The batch has {size:,} {what}, past the limit of {limit:,}. Check axis=, or fit it "
            "in chunks, as xarray.apply_ufunc does on Dask."
        )


def _read_data(data: Any) -> Any:
    """The limits come first, so that a lazy array past them is never computed."""
    size = math.prod(getattr(data, "shape", ()))
    _check_size("values", size, MAX_BATCH_VALUES)
    own = getattr(data, "data", None) if hasattr(data, "dims") else data
    held = held_size(own) if isinstance(own, np.ndarray) else size
    _check_size("values to hold", held, MAX_BATCH_HELD)
    array = as_numbers(data, "data")
    if not array.ndim:
        raise TypeError(
            f"The data must be an array, a DataFrame or a DataArray, not {type(data).__name__}. "
            "Censored data are fitted one series at a time, by evtmix.fit."
        )
    return array


def _read_axis(axis: Any, axes: Axes) -> int:
    count, axis = len(axes.shape), plain(axis)
    if axes.names and isinstance(axis, str) and axis in axes.names:
        return axes.names.index(axis)
    named = f", or one of {', '.join(map(repr, axes.names))}" if axes.names else ""
    remedy = f"Give the axis along which each series runs: from {-count} to {count - 1}{named}."
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise ValueError(f"axis={axis!r} is not an axis of the data. {remedy}")
    if not -count <= int(axis) < count:
        raise ValueError(f"axis={axis} is out of range for data of shape {axes.shape}. {remedy}")
    return int(axis) % count


def _read_column(given: Any, name: str, axes: Axes, axis: int) -> Any:
    """With all the data's axes, each of their size or of size 1."""
    name = "truncation ends" if name in ("low", "high") else name
    by_name = axes.names and hasattr(given, "dims")
    if np.ndim(as_numbers(given, name)) != 1 or by_name:
        return aligned(given, name, axes, "the data")
    along = aligned(given, name, axes.at([axis]), "one series")
    return along.reshape([-1 if i == axis else 1 for i in range(len(axes.shape))])


def _is_own(column: Any, others: Axes) -> bool:
    names = getattr(column, "dims", ())
    return np.ndim(column) > 1 or any(name in names for name in others.names or ())


def _check_shared(columns: Mapping[str, Any], axis: int) -> None:
    """Refuse a fault in a column that every series has. What is missing may be so in them too."""
    shared = {name: 1.0 * c.ravel() for name, c in columns.items() if c.size == c.shape[axis]}
    for name in shared.keys() & {"counts", "weights"}:
        pair = shared[name] if name == "counts" else None, shared[name]
        read_weights(*pair, ~np.isnan(shared[name]))
    if np.any(shared.get("low", -np.inf) >= shared.get("high", np.inf)):
        raise ValueError("A truncation interval is empty. Give the pair as (low, high).")


def _read_options(
    fitter: Fitter, given: Mapping[str, Any], others: Axes
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Those with a value for each series, and the shared ones, each in its checked spelling.

    A value that is one series' own can only fail that series, as an empty series' threshold does.
    """
    shapes = {shape.name: shape for shape in fitter.model.shapes}
    shapes |= {"loc": Shape("loc"), "scale": Shape("scale", low=0.0)}
    spellings = {
        key: ("f" + name, shapes[name])
        for name, keys in held_keywords(fitter.model).items()
        for key in keys
        if name in shapes
    } | {name: (name, shapes["scale"]) for name in _with_batch("series")}
    each, rest = {}, dict(given)
    for key, (name, shape) in spellings.items():
        value = plain(rest.get(key, 0))
        lone_missing = not others.shape and isinstance(value, float) and math.isnan(value)
        if isinstance(value, list | tuple) or np.ndim(value) or lone_missing:
            values = aligned(rest[key], f"values of {key}", others, "the other axes")
            each[name] = np.broadcast_to(values, others.shape).astype(float, order="C").ravel()
            rest[key] = _inside(shape)
    apart = {
        name: option.read(rest.pop(name), fitter.model, {})
        for name, option in OPTIONS.items()
        if option.saved != "options" and name in rest
    }
    shared = read_options(fitter, (), rest).keywords | apart
    return each, {name: value for name, value in shared.items() if name not in each}


def _inside(shape: Shape) -> float:
    """Any value in its domain, with which the other options can be checked."""
    if math.isfinite(shape.high - shape.low):
        return (shape.low + shape.high) / 2
    return min(max(0.0, shape.low + 1), shape.high - 1)
