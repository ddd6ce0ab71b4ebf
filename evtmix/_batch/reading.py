"""From the arguments of `fit_many` to a checked `SeriesTable` that shares no memory with them."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.axes import Axes, aligned, as_numbers, as_objects, is_labelled
from evtmix._batch.groups import Groups, read_groups
from evtmix._batch.table import LongTable, SeriesTable
from evtmix._batch.views import Packed, held_size, pack
from evtmix._core.errors import plain
from evtmix._core.limits import MAX_BATCH_HELD, MAX_BATCH_VALUES, MAX_SERIES
from evtmix._core.model import Shape
from evtmix._data.containers import column_names
from evtmix._data.reading import truncation_ends
from evtmix._data.weights import read_weights
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Fitter
from evtmix._fitting.option_table import OPTIONS
from evtmix._fitting.options import held_keywords, read_options
from evtmix._gpd.settings import LATEST_REVISION
from evtmix._numerics.arrays import Array, Index
from evtmix._procedures.automatic import (
    AUTOFIT,
    Automatic,
    own_options,
    possible_families,
    read_automatic,
)


class Arguments(NamedTuple):
    """As in `SeriesTable`, with the series of the packed `columns` along the last axis, after the
    `others`; or with `sizes`, as in `LongTable`. The `own_columns` were given for each
    series, and not once for all."""

    columns: dict[str, Packed]
    each: dict[str, Array]
    shared: dict[str, Any]
    others: Axes
    own_columns: frozenset[str] = frozenset()
    revision: int = LATEST_REVISION
    sizes: Index | None = None
    steps: Array | None = None
    record_length: int = 0

    def table(self) -> SeriesTable:
        shape = self.columns["data"].shape
        columns = {name: np.broadcast_to(c.view(), shape) for name, c in self.columns.items()}
        if self.sizes is None:
            return SeriesTable(columns, self.each, self.shared, self.revision)
        return LongTable(
            columns,
            self.each,
            self.shared,
            self.revision,
            self.sizes,
            self.record_length,
            self.steps,
        )


class Source(NamedTuple):
    """The data as they were `given` and as an `array`, with the `axis` along which the series run.
    They may be one long column, which falls into `groups`."""

    given: Any
    array: Any
    axis: int
    groups: Groups | None

    def in_order(self, column: Any) -> Any:
        """A column along the `axis`, with each series' rows together."""
        return column if self.groups is None or column.size == 1 else column[self.groups.order]


def read_source(data: Any, axis: Any, by: Any) -> Source:
    array = _read_data(data)
    axis = _read_axis(axis, Axes.of(data, array.shape))
    if by is None:
        return Source(data, array, axis, None)
    if array.ndim != 1:
        raise ValueError(
            f"by= splits one long column into series, and the data have shape {array.shape}. Give "
            "the column of values, as in fit_many(family, table['amount'], by=table['line'])."
        )
    return Source(data, array, axis, read_groups(by, data, array.size))


def read_arguments(
    family: Family | Automatic, source: Source, options: Mapping[str, Any]
) -> Arguments:
    data, array, axis, groups = source
    axes = Axes.of(data, array.shape)
    others = _other_axes(data, axes, axis) if groups is None else groups.axes
    if is_labelled(data) and isinstance(units := getattr(data, "attrs", {}).get("units"), str):
        others = others._replace(units=units)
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
    own = frozenset(
        name
        for name, c in columns.items()
        if (c.size > 1 if groups else _is_own(given[name], others))
    )
    _check_shared({name: c for name, c in columns.items() if name not in own}, axis)
    if family is AUTOFIT:
        each, shared = _read_automatic(rest, others)
    else:
        each, shared, _ = _read_options(fitter_of(family), rest, others)
    if np.ma.is_masked(array):
        columns["mask"] = np.ma.getmaskarray(array)
    columns["data"] = np.asarray(array)
    packed = {name: pack(np.moveaxis(source.in_order(c), axis, -1)) for name, c in columns.items()}
    return Arguments(packed, each, shared, others, own, sizes=groups.sizes if groups else None)


def per_series(given: Any, name: str, others: Axes) -> Array:
    """An option's value for each row."""
    values = aligned(given, f"values of {name}", others, "the other axes")
    return np.broadcast_to(values, others.shape).astype(float, order="C").ravel()


def _other_axes(data: Any, axes: Axes, axis: int) -> Axes:
    others = axes.at([i for i in range(len(axes.shape)) if i != axis]).with_coordinates(data)
    if axis == 0 and not is_labelled(data) and (names := column_names(data)) is not None:
        return others._replace(labels=(as_objects(names),), as_pandas=False)
    return others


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


def _read_automatic(
    given: Mapping[str, Any], others: Axes
) -> tuple[dict[str, Array], dict[str, Any]]:
    """As `_read_options`, for options that suit any family that the data might choose. The shared
    ones keep their own spelling, since the checked one would differ between those families."""
    (tails, options), errors = read_automatic(given), []
    for family in possible_families(tails):
        try:
            each, _, own = _read_options(fitter_of(family), own_options(family, options), others)
        except (TypeError, ValueError) as error:
            errors.append(error)
        else:
            shared = {key: _detached(value) for key, value in given.items() if key not in own}
            return each, shared | {"method": "tail"}
    raise errors[0]


def _detached(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_detached, value))
    if isinstance(value, Mapping):
        return dict(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else plain(value)


def _read_options(
    fitter: Fitter, given: Mapping[str, Any], others: Axes
) -> tuple[dict[str, Array], dict[str, Any], set[str]]:
    """Those with a value for each series, and the shared ones, each in its checked spelling; and
    the keywords that gave the first kind.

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
    each, rest, own = {}, dict(given), set()
    for key, (name, shape) in spellings.items():
        value = plain(rest.get(key, 0))
        lone_missing = not others.shape and isinstance(value, float) and math.isnan(value)
        if isinstance(value, list | tuple) or np.ndim(value) or lone_missing:
            each[name], rest[key] = per_series(rest[key], key, others), _inside(shape)
            own.add(key)
    apart = {
        name: option.read(rest.pop(name), fitter.model, {})
        for name, option in OPTIONS.items()
        if option.saved != "options" and name in rest
    }
    shared = read_options(fitter, (), rest).keywords | apart
    return each, {name: value for name, value in shared.items() if name not in each}, own


def _inside(shape: Shape) -> float:
    """Any value in its domain, with which the other options can be checked."""
    if math.isfinite(shape.high - shape.low):
        return (shape.low + shape.high) / 2
    return min(max(0.0, shape.low + 1), shape.high - 1)
