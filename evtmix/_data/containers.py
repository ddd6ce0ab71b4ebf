"""Other libraries' containers as NumPy arrays, without losing a mask or counting a date."""

from typing import Any

import numpy as np

# How the names of Arrow's types for dates, times, timestamps and durations begin.
_ARROW_TEMPORAL = ("date", "time", "duration")


def is_xarray(given: Any) -> bool:
    """Whether it is a DataArray or a Variable. The class is asked, because a pandas table offers
    its columns as attributes."""
    return hasattr(type(given), "dims") and hasattr(type(given), "data")


def column_names(given: Any) -> list[Any] | None:
    """Those of a pandas, polars or Arrow table. Anything else gives None."""
    for attribute in ("column_names", "columns"):
        if hasattr(type(given), attribute) and len(getattr(given, "shape", ())) == 2:
            return list(getattr(given, attribute))
    return None


def unwrapped(given: Any) -> Any:
    """What an xarray or Dask object holds, computed. Their own conversion to NumPy drops a mask."""
    if is_xarray(given):
        given = given.data
    return given.compute() if hasattr(type(given), "__dask_graph__") else given


def as_array(given: Any, name: str) -> Any:
    """A plain or masked array, which may be `given`'s own memory."""
    _refuse_temporal_columns(given, name)
    if isinstance(given, list | tuple) and given and np.ndim(given[0]):
        rows = [unwrapped(row) for row in given]
        return (np.ma.asarray if any(map(np.ma.isMaskedArray, rows)) else np.asarray)(rows)
    array = np.asanyarray(unwrapped(given))
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def _refuse_temporal_columns(given: Any, name: str) -> None:
    """Beside a column of numbers, polars turns dates and durations into counts of their unit."""
    library, columns = type(given).__module__.partition(".")[0], {}
    if library == "polars" and hasattr(given, "collect_schema"):
        columns = dict(given.collect_schema())
    elif library == "polars" and hasattr(given, "dtype"):
        columns = {given.name: given.dtype}
    elif library == "pyarrow" and hasattr(given, "schema"):
        columns = {field.name: field.type for field in given.schema}
    for column, dtype in columns.items():
        if _is_temporal(dtype):
            which = f"The column {column!r}" if column else "This column"
            raise TypeError(
                f"The {name} must be real numbers, not dates, times or durations. {which} has the "
                f"type {dtype}. Leave it out, or convert it to numbers in the unit that you want."
            )


def _is_temporal(dtype: Any) -> bool:
    if not hasattr(dtype, "is_temporal"):
        return str(dtype).startswith(_ARROW_TEMPORAL)
    parts = [field.dtype for field in getattr(dtype, "fields", ())]
    parts += [dtype.inner] if hasattr(dtype, "inner") else []
    return dtype.is_temporal() or any(map(_is_temporal, parts))
