"""Whatever column the user holds, as an array of floats."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from evtmix._data.containers import as_array
from evtmix._numerics.arrays import Array, Mask


def read_numbers(data: Any, nan_policy: str = "raise", name: str = "data") -> Array:
    """A fresh 1-D array of the finite floats in `data`, in order, without masked entries."""
    values, kept = read_rows(data, nan_policy, name)
    return values if kept is None else values[kept]


def read_rows(
    data: Any, nan_policy: str = "raise", name: str = "data"
) -> tuple[Array, Mask | None]:
    """Every row, and those to keep, if any is masked or is to be omitted."""
    values, masked = read_column(data, name)
    if masked is None and np.isfinite(values).all():
        return values, None
    if infinite := np.count_nonzero(np.isinf(values)):
        raise ValueError(
            f"The {name} hold {infinite:,} infinite values. Remove them, or declare them "
            "censored with scipy.stats.CensoredData."
        )
    kept = ~np.isnan(values)
    missing = np.count_nonzero(~kept if masked is None else ~kept & ~masked)
    if missing and nan_policy == "raise":
        remedy = ", or pass nan_policy='omit'" if name == "data" else ""
        raise ValueError(f"The {name} hold {missing:,} missing values (NaN). Remove them{remedy}.")
    return values, kept


def read_column(data: Any, name: str) -> tuple[Array, Mask | None]:
    """A fresh 1-D array with nan for what is missing or masked, and the mask if there is one."""
    try:
        array = as_array(data, name)
    except ValueError as error:
        raise ValueError(f"The {name} have rows of unequal length. Pass one column.") from error
    if array.ndim == 0:
        raise TypeError(
            f"The {name} must be a list, array or column of numbers, not {type(data).__name__}."
        )
    if array.size and array.size not in array.shape:
        raise ValueError(
            f"The {name} have shape {array.shape}, but a model describes one variable. "
            "Pass a single column."
        )
    if not np.ma.isMaskedArray(array):
        return _as_floats(np.asarray(array).ravel(), name), None
    masked = np.ma.getmaskarray(array).ravel()
    values = np.full(masked.size, np.nan)
    values[~masked] = _as_floats(array.compressed(), name)
    return values, masked


def length_of(data: Any) -> int:
    """Its length before anything is copied, or 0 if it has none."""
    try:
        return len(data)
    except TypeError:
        return 0


def as_float(value: Any) -> float:
    """``float``, but infinite for a whole number or a fraction that is too large."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def which_rows(bad: Mask) -> str:
    """Such as "row 3" or "7 rows (0, 2, 5, 6, 8, …)", counted from 0."""
    rows = np.flatnonzero(bad)
    if rows.size == 1:
        return f"row {rows[0]}"
    return f"{rows.size:,} rows ({', '.join(map(str, rows[:5]))}{', …' * (rows.size > 5)})"


def _as_floats(flat: Any, name: str) -> Array:
    if flat.dtype.kind in "fiub":
        return flat.astype(np.float64)
    if flat.dtype.kind != "O":
        kinds = {"U": "text", "S": "text", "T": "text", "c": "complex numbers"}
        kinds |= {"M": "dates", "m": "durations"}
        found = kinds.get(flat.dtype.kind, str(flat.dtype))
        raise TypeError(f"The {name} must be real numbers, not {found}. Convert them first.")
    values = np.full(flat.size, np.nan)
    for i, item in enumerate(flat):
        # NumPy counts its durations among the integers.
        if isinstance(item, numbers.Real | Decimal) and not isinstance(item, np.timedelta64):
            values[i] = as_float(item)
        elif item is not None and type(item).__name__ != "NAType":  # pandas' missing value
            found = "text" if isinstance(item, str | bytes) else type(item).__name__
            raise TypeError(
                f"The {name} must be real numbers, not {found} such as {item!r}. "
                "Convert them first."
            )
    return values
