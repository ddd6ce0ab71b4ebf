"""The labels of pandas and xarray objects, and whether columns that are paired agree on them."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.findings import warn
from evtmix._data.containers import is_xarray


def axis_labels(given: Any) -> list[Any] | None:
    """A pandas index or None for each axis of a pandas or xarray object. Others give None."""
    if is_xarray(given):
        indexes = getattr(given, "indexes", {})  # a Variable has none
        return [indexes.get(name) for name in given.dims]
    if hasattr(type(given), "iloc") and not hasattr(type(given), "__dask_graph__"):
        return list(given.axes)
    return None


def row_labels(column: Any) -> Any:
    """The pandas index along a column, which may have other axes of length 1; or else None."""
    axes = axis_labels(column)
    return axes[int(np.argmax(column.shape))] if axes else None


def check_labels(labels: Mapping[str, Any], *, refuse: bool = False) -> None:
    """Give one warning, or with `refuse` an error, if pairing rows by position would pair rows
    whose labels differ.

    `labels` holds each column's `row_labels`, under a plural name such as "weights". All are
    compared with the first that has any.
    """
    known = {name: index for name, index in labels.items() if index is not None}
    if len(known) < 2:
        return
    (first, reference), *others = known.items()
    names = [name for name, index in others if labels_conflict(reference, index, any_dates=True)]
    if not names:
        return
    fault = (
        f"The labels of the {' and the '.join(names)} differ from those of the {first}, or are in "
        "another order."
    )
    remedy = f"Reindex them like the {first}, or pass plain arrays if the positions are right."
    if refuse:
        raise ValueError(f"{fault} {remedy}")
    warn("labels-differ", f"{fault} The rows were paired by position, and not by label. {remedy}")


def check_paired(name: str, labels: Any, columns: Mapping[str, Any]) -> None:
    """Refuse `columns` that have one row for each of the `labels`, if any, but other labels."""
    if labels is not None:
        found = {own: row_labels(column) for own, column in columns.items()}
        paired = {own: v for own, v in found.items() if v is not None and len(v) == len(labels)}
        check_labels({name: labels} | paired, refuse=True)


def labels_conflict(first: Any, second: Any, *, any_dates: bool = False) -> bool:
    """Whether two indexes, or arrays of labels, differ and yet have a label in common.

    With none in common, as with dates and row numbers, only pairing by position can be meant. With
    `any_dates`, two sets of dates conflict even then.
    """
    if first.dtype == second.dtype and hasattr(first, "equals") and first.equals(second):
        return False
    in_utc = all(getattr(v.dtype, "tz", None) is not None for v in (first, second))
    first, second = _comparable(first, in_utc), _comparable(second, in_utc)
    if first.dtype == second.dtype and first.dtype.kind != "O" and np.array_equal(first, second):
        return False
    ours, theirs = _listed(first), _listed(second)
    if ours == theirs:
        return False
    both_dates = first.dtype.kind == second.dtype.kind == "M"
    return (any_dates and both_dates) or not set(ours).isdisjoint(theirs)


def _comparable(labels: Any, in_utc: bool) -> Any:
    """An array in which dates of any kind and unit are NumPy's: in UTC, or else in local time."""
    if getattr(labels.dtype, "tz", None) is not None:
        labels = labels.tz_convert(None) if in_utc else labels.tz_localize(None)
    array = np.asarray(labels.to_timestamp() if hasattr(labels, "to_timestamp") else labels)
    if array.dtype.kind == "O" and set(map(type, array)) == {datetime.date}:
        return array.astype("M8[us]")
    return array.astype(f"{array.dtype.kind}8[us]") if array.dtype.kind in "mM" else array


def _listed(labels: Any) -> list[Any]:
    """In a form that compares equal where both are missing."""
    return [
        None if (isinstance(v, float) and v != v) or type(v).__name__ == "NAType" else v
        for v in labels.tolist()
    ]
