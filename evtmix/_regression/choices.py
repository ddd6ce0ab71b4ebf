"""Which terms a regression has: those that the user names, and the defaults for the rest."""

import difflib
import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from evtmix._core.errors import plain
from evtmix._core.findings import Finding, note
from evtmix._core.limits import MAX_COEFFICIENTS, MAX_COVARIATES, MAX_DESIGN, MAX_LEVELS
from evtmix._data.times import is_duration, read_duration
from evtmix._numerics.arrays import Array
from evtmix._regression.columns import DAYS_PER_YEAR, read_covariate
from evtmix._regression.rows import Column, Rows
from evtmix._regression.terms import Cycle, Factor, Line, Term, cycle_for, line_for

_KINDS = "smooth", "linear", "factor"
# Dates have a season if they span this many years, and fall on more than one time of year. In a
# shorter record the trend's curve follows the season.
_LEAST_SEASONAL_SPAN, _LEAST_SEASONAL_SPREAD = 0.95, 0.01
# Two numeric columns are copies if their standardised values agree to this.
_SAME = 1e-7


def column_name(key: Any, names: Collection[str], option: str) -> str:
    """The one of `names` that a user's `key` stands for. An array's columns may go by number."""
    for name in (str(key), f"x{key}"):
        if name in names:
            return name
    close = difflib.get_close_matches(str(key), list(names), 1)
    remedy = (
        f"Did you mean {close[0]!r}?"
        if close
        else f"Use one of {', '.join(map(repr, list(names)[:20]))}."
    )
    raise ValueError(f"{option} names {key!r}, which is not a column of the covariates. {remedy}")


def read_terms(terms: Any, names: Collection[str]) -> dict[str, Any]:
    """Each named column's kind, or for a cycle its period: a number, or a timedelta64."""
    if terms is None:
        return {}
    if not isinstance(terms, Mapping):
        raise TypeError(
            f"terms must be a dict from a column's name to how it acts, such as {{'age': "
            f"'linear'}}, not {type(terms).__name__}."
        )
    found: dict[str, Any] = {}
    for key, term in terms.items():
        name = column_name(key, names, "terms")
        if isinstance(term, str) and term in _KINDS:
            found[name] = term
        elif isinstance(term, tuple | list) and len(term) == 2 and term[0] == "cyclic":
            found[name] = _read_period(name, plain(term[1]))
        else:
            raise ValueError(
                f"The term {term!r} for the column {name!r} is unknown. Use 'smooth', 'linear', "
                "'factor' or ('cyclic', period)."
            )
    return found


def _read_period(name: str, period: Any) -> Any:
    if is_duration(period) and (duration := read_duration(period, f"The period of {name!r}")):
        return duration
    if isinstance(period, bool | np.timedelta64) or not (
        isinstance(period, numbers.Real) and 0 < float(period) < math.inf
    ):
        raise ValueError(
            f"The period {period!r} for the column {name!r} is invalid. Give a positive number in "
            "the column's units, such as 360 for degrees, or for dates a duration such as '1D'."
        )
    return float(period)


def read_columns(given: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Column]:
    """The user's columns, each as the kind that the term `asked` of it needs."""
    if len(given) > MAX_COVARIATES:
        raise ValueError(
            f"The covariates have {len(given):,} columns, past the limit of {MAX_COVARIATES}. Keep "
            "those that may matter, and give a set of indicator columns as one factor."
        )
    found = {}
    for name, column in given.items():
        levels = isinstance(asked.get(name), str) and asked[name] == "factor"
        found[name] = read_covariate(
            name, column, as_levels=levels, as_numbers=name in asked and not levels
        )
    return found


def with_seen_levels(name: str, column: Column) -> Column:
    """Without the levels that no row has."""
    if column.kind != "levels":
        return column
    seen, codes = np.unique(column.values, return_inverse=True)
    if seen.size > MAX_LEVELS:
        raise ValueError(
            f"The column {name!r} has {seen.size:,} levels, past the limit of {MAX_LEVELS:,}. "
            "Merge the rare ones, or leave the column out if it identifies the rows."
        )
    return Column("levels", codes.astype(float), tuple(column.levels[int(i)] for i in seen))


def choose_terms(
    rows: Rows, asked: Mapping[str, Any], *, seasons: bool = True
) -> tuple[list[Term], list[Finding]]:
    """The terms of the columns that vary and copy no other, with notes on the rest."""
    terms, findings = list[Term](), list[Finding]()
    for name, column in rows.columns.items():
        if np.ptp(column.values) <= 4 * np.spacing(np.abs(column.values).max()):
            text = f"The column {name!r} is constant, so it has no effect."
            findings.append(note("column-unused", text))
            continue
        own = _terms_of(name, column, asked.get(name), rows.weights, seasons=seasons)
        if isinstance(own[0], Cycle) and _has_one_phase(column.values / own[0].period):
            text = (
                f"The column {name!r} is at the same point of its period in every row, so it has "
                "no effect. Check that the period is in the column's own units."
            )
            findings.append(note("column-unused", text))
            continue
        if original := next((t.column for t in terms if _copies(own[0], t, rows.columns)), None):
            text = (
                f"The column {name!r} says the same as {original!r}, which takes the effect of "
                "both. Its own values are not used."
            )
            findings.append(note("column-unused", text))
            continue
        terms += own
    check_size(terms, rows.size)
    return terms, findings


def _terms_of(
    name: str, column: Column, asked: Any, weights: Array, *, seasons: bool
) -> list[Term]:
    if column.kind == "levels":
        return [Factor(name, len(column.levels))]
    if asked is not None and not isinstance(asked, str):
        is_date = column.kind == "date"
        if is_date != (has_unit := is_duration(asked)):
            wanted = "a duration, such as '1D' or '7D'" if is_date else "a number in its own units"
            raise ValueError(f"The period of the column {name!r} must be {wanted}.")
        period = asked / np.timedelta64(1, "D") / DAYS_PER_YEAR if has_unit else asked
        return [cycle_for(name, float(period), weights)]
    found: list[Term] = [line_for(name, column, weights, smooth=asked != "linear")]
    if column.kind == "date" and seasons and np.ptp(column.values) >= _LEAST_SEASONAL_SPAN:
        gathered = abs(np.exp(2j * np.pi * column.values[:: 1 + weights.size // 5003]).mean())
        found += [cycle_for(name, 1.0, weights)] * bool(gathered < 1 - _LEAST_SEASONAL_SPREAD)
    return found


def _has_one_phase(turns: Array) -> bool:
    """To within the rounding of dates, which are held as years."""
    return bool(np.abs((turns - turns[0] + 0.5) % 1 - 0.5).max() < 1e-6)


def _copies(term: Term, other: Term, columns: Mapping[str, Column]) -> bool:
    x, y = columns[term.column].values, columns[other.column].values
    if isinstance(term, Factor) and isinstance(other, Factor):
        return term.n_levels == other.n_levels == np.unique(x * other.n_levels + y).size
    if isinstance(term, Cycle) and isinstance(other, Cycle):
        return bool(np.allclose(x / term.period, y / other.period, 0, _SAME))
    if not (isinstance(term, Line) and isinstance(other, Line)) or term.kind != other.kind:
        return False
    if columns[term.column].kind != columns[other.column].kind:  # a date may have a season too
        return False
    for rows in (slice(16), slice(None)):  # the first few spare most pairs the rest
        a, b = ((v[rows] - t.standard[0]) / t.standard[1] for v, t in ((x, term), (y, other)))
        if min(np.abs(a - b).max(), np.abs(a + b).max()) > _SAME:
            return False
    return True


def check_size(terms: Collection[Term], size: int, *, all_dense: bool = False) -> None:
    if (width := sum(term.width for term in terms)) > MAX_COEFFICIENTS:
        raise ValueError(
            f"The terms have {width:,} coefficients, past the limit of {MAX_COEFFICIENTS:,}. Merge "
            "rare levels, make some terms 'linear', or leave some columns out."
        )
    dense = sum(term.width for term in terms if all_dense or not isinstance(term, Factor))
    if size * dense > MAX_DESIGN:
        raise ValueError(
            f"{size:,} rows with {dense:,} coefficients each are past the "
            f"limit of {MAX_DESIGN:,} for the two multiplied. Make some terms 'linear', or fit a "
            "random sample of the rows."
        )
