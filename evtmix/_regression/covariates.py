"""What a model knows of its covariates, and the reading of the rows that it is asked about."""

import math
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.findings import Finding, warning
from evtmix._data.columns import which_rows
from evtmix._data.labels import check_labels
from evtmix._data.times import index_times, is_time
from evtmix._numerics.arrays import Array
from evtmix._regression.columns import DAYS_PER_YEAR, as_dates, open_table, read_covariate
from evtmix._regression.rows import Column

# The name of the covariate that the data's own dates make.
TIME = "time"
# A value is outside a range if it is so by more than this share of it, which is rounding error.
_ROUNDING = 1e-9


class Covariate(NamedTuple):
    """A column's `kind`, its `levels` if it has any, and the `extent` of its values otherwise."""

    kind: str
    levels: tuple[Any, ...]
    extent: tuple[float, float]

    @staticmethod
    def of(column: Column) -> "Covariate":
        extent = float(np.nanmin(column.values)), float(np.nanmax(column.values))
        return Covariate(column.kind, column.levels, extent)

    def text(self, value: float) -> str:
        if self.kind == "levels":
            return str(self.levels[int(value)])
        return str(as_dates(value).astype("M8[D]")) if self.kind == "date" else f"{value:.6g}"


class NewRows(NamedTuple):
    """Flat `columns` for rows of that `shape`, which is () for a single row.

    A level that was not seen has a negative place, which depends on nothing but the level.
    """

    columns: dict[str, Column]
    shape: tuple[int, ...]
    labels: Any
    findings: tuple[Finding, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Covariates:
    """Those of a model, in the order given. It needs the values of those that are `used`. Any
    value of a `cyclic` one is within its range. With `takes_years`, a number may stand for a
    date."""

    known: Mapping[str, Covariate]
    used: Collection[str]
    cyclic: Collection[str] = ()
    takes_years: bool = False

    def read(self, rows: Any) -> NewRows:
        given, labels = self._opened(rows)
        if missing := [name for name in self.used if name not in given]:
            raise ValueError(
                f"The rows have no column {', '.join(map(repr, missing))}. Give each of "
                f"{', '.join(map(repr, self.used))}."
            )
        columns, shapes, findings = {}, {}, list[Finding]()
        for name in (name for name in self.known if name in given):
            shapes[name] = shape = _shape_of(given[name])
            flat = (
                given[name]
                if len(shape) == 1
                else np.ravel(given[name])
                if shape
                else _alone(given[name])
            )
            columns[name] = self._read_one(name, flat, findings)
        if (
            len({shape for shape in shapes.values() if math.prod(shape) != 1 and len(shape) == 1})
            > 1
        ):
            sizes = ", ".join(
                f"{name!r} has {math.prod(shape):,}" for name, shape in shapes.items()
            )
            raise ValueError(
                f"The columns differ in their numbers of rows: {sizes}. Give each the same number, "
                "or one value for all the rows."
            )
        shape = np.broadcast_shapes(*(shapes.values() or map(_shape_of, given.values())))
        for name, column in columns.items():
            values = np.broadcast_to(column.values.reshape(shapes[name]), shape).ravel()
            columns[name] = column._replace(values=values)
        dates = [column for column in columns.values() if column.kind == "date"]
        if labels is None and len(shape) == 1 and len(columns) == len(dates) == 1:
            labels = as_dates(dates[0].values)
        fits = labels is not None and len(shape) == 1 and len(labels) == shape[0]
        return NewRows(columns, shape, labels if fits else None, tuple(findings))

    def _opened(self, rows: Any) -> tuple[dict[str, Any], Any]:
        """The columns by name, and the rows' labels."""
        names, is_series = list(self.known), hasattr(type(rows), "iloc") and rows.ndim == 1
        if is_series and self.used and set(self.used) <= set(map(str, rows.index[:1000])):
            return {str(name): value for name, value in rows.items()}, None  # one row of a table
        if len(names) <= 1 and not isinstance(rows, Mapping) and not _shape_of(rows):
            return {names[0] if names else "": rows}, None
        table = open_table(rows, "rows")
        check_labels({f"column {n!r}": index for n, index in table.labels.items()}, refuse=True)
        given, labels = table.columns, next(iter(table.labels.values()), None)
        dates = index_times(rows) if hasattr(type(rows), "iloc") else None
        if dates is not None and TIME in self.known and TIME not in given:
            holds_dates = is_series and len(rows) and is_time(rows.iloc[0])
            return given | {TIME: rows if holds_dates else dates}, labels
        if (
            isinstance(rows, Mapping)
            or hasattr(type(rows), "columns")
            or given.keys() >= set(self.used) > set()
            or not names
        ):
            return given, labels
        if len(given) == len(names):
            is_index = hasattr(type(rows), "is_unique") and not is_series
            return dict(zip(names, given.values(), strict=True)), rows if is_index else labels
        if len(given) == 1 and not is_series and len(rows) == len(names):
            return dict(zip(names, *given.values(), strict=True)), None
        raise ValueError(
            f"The rows have {len(given):,} columns, and the model has {len(names):,}: "
            f"{', '.join(map(repr, names))}. Give a table or a dict with those names."
        )

    def _read_one(self, name: str, given: Any, findings: list[Finding]) -> Column:
        known = self.known[name]
        if known.kind == "date":
            column = self._read_dates(name, given)
        else:
            levels = known.kind == "levels"
            column = read_covariate(name, given, as_levels=levels, as_numbers=not levels)
        if (bad := ~np.isfinite(column.values)).any():
            raise ValueError(
                f"The column {name!r} is missing or infinite in {which_rows(bad)}. Fill in those "
                "values, or leave those rows out."
            )
        if column.kind != known.kind and column.values.size:
            expected = "dates" if known.kind == "date" else "numbers"
            raise TypeError(
                f"The column {name!r} held {expected} when the model was fitted, and here it does "
                f"not. Give {expected}."
            )
        if known.kind == "levels":
            return _matched(name, column, known, findings)
        if name not in self.cyclic:
            findings += _on_range(name, column.values, known)
        return column

    def _read_dates(self, name: str, given: Any) -> Column:
        if len(given) and isinstance(next(iter(given)), str):
            try:
                given = np.array(given, dtype="datetime64[s]")
            except ValueError:
                raise TypeError(
                    f"The column {name!r} holds text that is not of the form '2030-07-01'. Convert "
                    "it to dates, as with pandas.to_datetime."
                ) from None
        column = read_covariate(name, given)
        if self.takes_years and column.kind == "number":
            return Column("date", calendar_years(column.values))
        return column


def calendar_years(years: Array) -> Array:
    """As years since 1970. Whole numbers stand for the middles of those years."""
    if np.all(years % 1 == 0):
        return np.rint((years - 1969.5) * DAYS_PER_YEAR - 0.5) / DAYS_PER_YEAR
    return years - 1970


def _alone(value: Any) -> Any:
    return np.reshape(value, 1) if isinstance(value, np.ndarray | np.generic) else [value]


def _shape_of(column: Any) -> tuple[int, ...]:
    if isinstance(column, str | bytes):
        return ()
    if hasattr(column, "shape"):
        return tuple(column.shape)
    if isinstance(column, list | tuple):
        return np.array(column, dtype=object).shape
    return (len(column),) if hasattr(column, "__len__") else ()


def _matched(name: str, column: Column, known: Covariate, findings: list[Finding]) -> Column:
    places = {level: i for i, level in enumerate(known.levels)}
    lookup = [places.get(v, -1 - zlib.crc32(repr((name, v)).encode())) for v in column.levels]
    own = column.values.astype(np.intp)
    if unseen := [column.levels[i] for i in np.unique(own) if lookup[i] < 0]:
        listed = ", ".join(map(repr, unseen[:5])) + ", …" * (len(unseen) > 5)
        text = (
            f"The column {name!r} has levels that were not in the data: {listed}. They get the "
            "average effect of the other levels, and a wider interval. If they are misspelt, "
            f"write them as the data do, such as {known.levels[0]!r}."
        )
        findings.append(warning("unseen-level", text))
    return Column("levels", np.array(lookup, dtype=float)[own], known.levels)


def _on_range(name: str, values: Array, known: Covariate) -> list[Finding]:
    low, high = known.extent
    margin = _ROUNDING * ((high - low) or abs(high))
    if not (outside := (values < low - margin) | (values > high + margin)).any():
        return []
    furthest = float(values[np.argmax(np.maximum(low - values, values - high))])
    text = (
        f"The column {name!r} lies outside the range of the data, {known.text(low)} to "
        f"{known.text(high)}, in {which_rows(outside)}, and reaches {known.text(furthest)}. Its "
        "effect is extrapolated there, and the intervals do not allow for a change in its form."
    )
    return [warning("outside-range", text)]
