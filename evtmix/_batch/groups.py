"""``by=``: from the key columns of a long table to its series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.axes import Axes, as_objects
from evtmix._data.columns import which_rows
from evtmix._data.containers import column_names, is_xarray, unwrapped
from evtmix._data.labels import check_labels, row_labels
from evtmix._numerics.arrays import Index


class Groups(NamedTuple):
    """The rows in an `order` that puts each series' own together, as they came. The series have
    those `sizes`, and their `axes` hold their labels in ascending order."""

    order: Index
    sizes: Index
    axes: Axes


def read_groups(by: Any, data: Any, size: int) -> Groups:
    keys = _key_columns(by, data, size)
    if not keys:
        raise ValueError("by= has no columns. Give at least one, or leave it out.")
    for _, column in keys:
        check_labels({"data": row_labels(data), "keys in by=": row_labels(column)}, refuse=True)
    levels, codes = zip(*(_coded(column, size) for _, column in keys), strict=True)
    order = np.lexsort(codes[::-1])
    changes = np.any([np.diff(own[order], prepend=-1) != 0 for own in codes], axis=0)
    starts = np.flatnonzero(changes)
    each = [values[own[order[starts]]] for values, own in zip(levels, codes, strict=True)]
    labels = each[0]
    if each[1:]:
        plain = [list(v) if v.dtype.kind in "mM" else v.tolist() for v in each]
        labels = as_objects(list(zip(*plain, strict=True)))
    as_pandas = any(hasattr(v, "iloc") or is_xarray(v) for v in (data, *(c for _, c in keys)))
    titles = (tuple(name for name, _ in keys),)
    axes = Axes((starts.size,), None, (labels,), titles, as_pandas=as_pandas)
    return Groups(order, np.diff(starts, append=size), axes)


def _key_columns(by: Any, data: Any, size: int) -> list[tuple[Any, Any]]:
    """Each with its name, or None."""
    if isinstance(by, str):
        return [(by, _named(by, data))]
    if isinstance(by, Mapping):
        return list(by.items())
    if (names := column_names(by)) is not None:
        return [(name, by[name]) for name in names]
    if (
        isinstance(by, list | tuple)
        and 0 < len(by) < size
        and set(map(type, by)) == {str}
        and set(by) <= set(_names_in(data))
    ):
        return [(key, _named(key, data)) for key in by]
    if isinstance(by, list | tuple) and by and all(map(_is_column, by)):
        if len(by) == size and isinstance(by[0], tuple):  # a tuple of keys for each row
            return [(None, as_objects(column)) for column in zip(*by, strict=True)]
        return [(_name_of(column), column) for column in by]
    if hasattr(by, "get_level_values"):
        return [(name, by.get_level_values(i)) for i, name in enumerate(by.names)]
    if getattr(by, "ndim", 1) == 2:
        return [(None, column) for column in np.asanyarray(by).T]
    return [(_name_of(by), by)]


def _is_column(given: Any) -> bool:
    return hasattr(given, "__len__") and not isinstance(given, str | bytes)


def _name_of(column: Any) -> Any:
    name = getattr(column, "name", None)
    return None if name == "" else name


def _names_in(data: Any) -> list[Any]:
    index = row_labels(data)
    return list(data.coords if is_xarray(data) else () if index is None else index.names)


def _named(name: str, data: Any) -> Any:
    if name not in _names_in(data):
        raise ValueError(
            f"by={name!r} is no level of the data's index, nor one of their coordinates. Give the "
            "column itself, as in fit_many(family, table['amount'], by=table['line'])."
        )
    return data[name] if is_xarray(data) else data.index.get_level_values(name)


def _coded(column: Any, size: int) -> tuple[Any, Index]:
    """The distinct keys in their own order, and each row's place among them."""
    if hasattr(column, "factorize"):  # pandas keeps a time zone, and the order of categories
        codes, levels = column.factorize(sort=True)
        _check(codes < 0, size)
        return np.array(levels), codes
    given = unwrapped(column)
    # NumPy would turn a list of numbers and words into text.
    keys = as_objects(given) if isinstance(given, list | tuple) else np.asarray(given)
    masked = np.ma.getmaskarray(given if np.ma.isMaskedArray(given) else keys)
    if keys.ndim != 1 or keys.dtype != object:
        _check(masked | (keys != keys), size)
        return np.unique(keys, return_inverse=True)
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(key, len(places)) for key in keys], dtype=np.intp)
    missing = np.array(
        [key is None or str(key) == "<NA>" or key != key for key in places], dtype=bool
    )
    _check(missing[codes] | masked, size)
    try:
        ascending = sorted(places)
    except TypeError:
        raise TypeError(
            "The keys in by= are of kinds that cannot be sorted together, such as numbers and "
            "text. Convert them to one kind."
        ) from None
    ranks = np.argsort(np.array([places[key] for key in ascending], dtype=np.intp))
    return as_objects(ascending), ranks[codes]


def _check(missing: Any, size: int) -> None:
    if missing.shape != (size,):
        raise ValueError(
            f"A column of by= has shape {missing.shape}, and the data have length {size:,}. Give "
            "one key for each value, or a list of such columns."
        )
    if missing.any():
        raise ValueError(
            f"The keys in by= are missing in {which_rows(missing)}, which so belong to no series. "
            "Remove those rows, or give them a key of their own."
        )
