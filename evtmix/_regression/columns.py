"""Whatever table the user holds, as named columns of numbers, dates or levels."""

import datetime
import numbers
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.limits import MAX_COVARIATES
from evtmix._data.columns import read_column
from evtmix._data.containers import is_xarray, unwrapped
from evtmix._data.labels import row_labels
from evtmix._data.times import days_per_year, is_time, local_times
from evtmix._numerics.arrays import Array
from evtmix._regression.rows import Column

DAYS_PER_YEAR = days_per_year([])
_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\s*(\d[\d,' ]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(
    r"\s*(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4})([ T].*)?"
)
# Text is taken for numbers or dates if this share of it is, as the rest may be such as "n/a".
_MOSTLY = 0.8


class Table(NamedTuple):
    """The user's own columns by name, and the pandas `labels` of each that has any."""

    columns: dict[str, Any]
    labels: dict[str, Any]


def open_table(given: Any, what: str = "covariates") -> Table:
    """The columns of an array are named x0, x1 and so on."""
    pairs: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif hasattr(type(given), "iloc") and given.ndim == 2:
        pairs = [(name, given.iloc[:, j]) for j, name in enumerate(given.columns)]
    elif hasattr(type(given), "column_names") or hasattr(type(given), "get_columns"):
        names = given.column_names if hasattr(type(given), "column_names") else given.columns
        pairs = [(name, given[name]) for name in names]
    elif names := getattr(getattr(given, "dtype", None), "names", None):
        pairs = [(name, given[name]) for name in names]
    else:
        pairs = _of_array(given, what)
    columns = {str(name): column for name, column in pairs}
    if len(columns) < len(pairs):
        names = [str(name) for name, _ in pairs]
        twice = next(name for name in columns if names.count(name) > 1)
        raise ValueError(f"The {what} have two columns named {twice!r}. Rename or drop one.")
    labels = {name: row_labels(column) for name, column in columns.items()}
    return Table(columns, {name: index for name, index in labels.items() if index is not None})


def _of_array(given: Any, what: str) -> list[tuple[str, Any]]:
    if isinstance(given, str | bytes) or not hasattr(given, "__len__"):
        raise TypeError(
            f"The {what} must be a table, a dict of columns or an array, not "
            f"{type(given).__name__}. Pass the columns themselves, with a row for each value."
        )
    if isinstance(given, list | tuple):  # NumPy would turn the numbers beside text into text
        given = np.array(given, dtype=object)
    shape: Any = getattr(given, "shape", (len(given),))
    if len(shape) == 1:
        name = getattr(given, "name", None)
        return [("x0" if name is None or name == "" else name, given)]
    if len(shape) != 2:
        raise ValueError(
            f"The {what} have shape {shape}. Give a row for each value, and a column for each "
            "covariate."
        )
    if shape[1] > shape[0] and shape[1] > MAX_COVARIATES:
        raise ValueError(
            f"The {what} have {shape[0]:,} rows and {shape[1]:,} columns, past the limit of "
            f"{MAX_COVARIATES} columns. If each row is a covariate, transpose them."
        )
    return [(f"x{j}", given[:, j]) for j in range(shape[1])]


def read_covariate(
    name: str, given: Any, *, as_levels: bool = False, as_numbers: bool = False
) -> Column:
    """A column of the kind that its type implies, unless it is asked for as another."""
    if (categories := _categories(given)) is not None and not as_numbers:
        return categories
    array = _as_array(name, given)
    first = (
        next((item for item in array if not _is_missing(item)), None)
        if array.dtype == object
        else None
    )
    if array.dtype.kind in "mM" or is_time(first):
        column = _of_times(given if array.dtype.kind in "mM" else array, first)
        return _as_levels(name, column.values, check=False) if as_levels else column
    is_number = isinstance(first, numbers.Real | Decimal) and not isinstance(first, bool)
    if array.dtype.kind == "O" and is_number and not any(isinstance(v, str) for v in array):
        array = read_column(array, f"values of the column {name!r}")[0]
    if array.dtype.kind in "fiu" and not as_levels:
        return Column("number", read_column(array, f"values of the column {name!r}")[0])
    if array.dtype.kind == "c":
        raise TypeError(f"The column {name!r} holds complex numbers. Give real ones.")
    found = _as_levels(name, array, check=not as_levels)
    if not as_numbers:
        return found
    if not all(isinstance(level, numbers.Real) for level in found.levels):
        raise TypeError(
            f"The column {name!r} must hold numbers, and holds text such as {found.levels[-1]!r}. "
            "Convert it to numbers, or let it be a factor."
        )
    lookup = np.array([*found.levels, np.nan], dtype=float)
    return Column("number", lookup[np.nan_to_num(found.values, nan=-1).astype(np.intp)])


def _as_array(name: str, given: Any) -> Any:
    """With one axis, and with None for what is masked unless it holds numbers."""
    given = unwrapped(given) if is_xarray(given) else given
    dtype: Any = getattr(given, "dtype", None)
    if getattr(dtype, "tz", None) is not None or str(dtype).startswith("period"):
        return np.empty(len(given), "M8[s]")  # which is read from `given` itself
    mixed = isinstance(given, list | tuple) and any(isinstance(item, str) for item in given)
    try:
        array = np.array(given, dtype=object) if mixed else np.asanyarray(given)
    except ValueError:
        array = np.empty((2, 2))
    if array.ndim == 0 or array.size != len(array):
        raise ValueError(f"The column {name!r} is not one list of values. Give one for each row.")
    if np.ma.isMaskedArray(array := array.ravel()) and array.dtype.kind not in "fiumM":
        return np.array(array.tolist(), dtype=object)
    return array


def _is_missing(item: Any) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType") or bool(item != item)


def _categories(given: Any) -> Column | None:
    """A pandas categorical, in the order of its own levels. Other libraries' are read as text."""
    if getattr(getattr(given, "dtype", None), "name", "") == "category":
        own = getattr(given, "cat", given)
        codes = np.asarray(own.codes)
        levels = tuple(map(_plain_level, own.categories))
        return Column("levels", np.where(codes < 0, np.nan, codes), levels)
    if str(getattr(given, "dtype", "")).startswith(("Categorical", "Enum")):
        return _as_levels("", np.array(given.to_list(), dtype=object), check=False)
    return None


def _plain_level(level: Any) -> Any:
    """In a form that JSON can hold."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    is_plain = isinstance(level, str | int) or (isinstance(level, float) and np.isfinite(level))
    return level if is_plain else str(level)


def _as_levels(name: str, array: Any, *, check: bool) -> Column:
    items = array.tolist()
    try:
        distinct = [item for item in dict.fromkeys(items) if not _is_missing(item)]
    except TypeError:
        raise TypeError(
            f"The column {name!r} holds lists or other objects. Give one number, date or label "
            "for each row."
        ) from None
    distinct.sort(key=lambda v: (0, v, "") if isinstance(v, numbers.Real) else (1, 0, str(v)))
    places = {item: float(i) for i, item in enumerate(distinct)}
    codes = np.array([places.get(item, np.nan) for item in items], dtype=float)
    found = Column("levels", codes, tuple(map(_plain_level, distinct)))
    if check and any(isinstance(item, str | bytes) for item in distinct):
        _refuse_disguised(name, found)
    return found


def _refuse_disguised(name: str, column: Column) -> None:
    counts = np.bincount(column.values[~np.isnan(column.values)].astype(np.intp))
    for pattern, what, tool in (
        (_DATE, "dates", "to_datetime"),
        (_NUMBER, "numbers", "to_numeric"),
    ):
        looks = np.array([bool(pattern.fullmatch(str(level))) for level in column.levels])
        if counts[looks].sum() >= _MOSTLY * counts.sum():
            raise TypeError(
                f"The column {name!r} holds {what} stored as text, such as "
                f"{column.levels[int(np.argmax(looks))]!r}. Convert it, as with pandas.{tool}. If "
                f"they are labels, pass terms={{{name!r}: 'factor'}}."
            )


def _of_times(given: Any, first: Any) -> Column:
    """Durations become numbers of days."""
    if getattr(first, "calendar", ""):  # a climate model's, in which a year has a fixed length
        length = days_per_year([first])

        def in_years(date: Any) -> float:
            day = date.dayofyr - 1 + (date.hour + date.minute / 60) / 24
            return float(date.year - 1970 + day / length)

        return Column("date", np.array([np.nan if _is_missing(v) else in_years(v) for v in given]))
    if isinstance(first, datetime.timedelta):
        days = [np.nan if _is_missing(v) else v / datetime.timedelta(days=1) for v in given]
        return Column("number", np.array(days))
    times = np.ravel(local_times(given))
    if times.dtype.kind == "m":
        return Column("number", times / np.timedelta64(1, "D"))
    return Column("date", years_since_1970(times))


def years_since_1970(dates: Any) -> Array:
    days = (dates.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    return np.asarray(days / DAYS_PER_YEAR)


def as_dates(years: Any) -> Any:
    """The inverse of `years_since_1970`, to the second."""
    return np.rint(np.multiply(years, DAYS_PER_YEAR * 86_400)).astype("M8[s]")
