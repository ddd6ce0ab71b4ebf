"""A regression of a record's peaks on covariates that change slowly, and of their rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._data.labels import labels_conflict, row_labels
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._regression.choices import read_columns, read_terms, with_seen_levels
from evtmix._regression.columns import Table, open_table, read_covariate, years_since_1970
from evtmix._regression.covariates import TIME, Covariate, NewRows, calendar_years
from evtmix._regression.design import Design
from evtmix._regression.errors import paired_normals, square_root
from evtmix._regression.glm import fit_glm
from evtmix._regression.rows import Column, Rows
from evtmix._regression.terms import Factor, Line, Term, plain_line
from evtmix._series.length import find_gaps
from evtmix._series.peak_record import PeakRecord
from evtmix._series.record import Record

# Columns that may hold the times of covariates that have no index.
_TIME_NAMES = "time", "date", "year"
# With this many years, the scatter of their counts can widen the error of a rate.
_LEAST_YEARS = 10
# The large peaks are this many a year, and at least this many.
_LARGE_PER_YEAR, _LEAST_LARGE = 2, 60
# Their share of the peaks is found for each of these parts of the year, by a von Mises kernel with
# a standard deviation of about two weeks.
_CELLS, _CONCENTRATION = 73, 16
# The season of the large peaks is where that share is this much of its greatest. It must hold this
# many peaks.
_LEAST_SHARE, _LEAST_IN_SEASON = 0.25, 60
# Clear of the other streams of fixed numbers.
_STREAM = 60


@dataclass(frozen=True, eq=False)
class Rate:
    """The log of the number of peaks in a year, which is linear in the `terms`."""

    terms: Sequence[Term]
    coefficients: Array
    covariance: Array

    def at(self, rows: NewRows) -> "RateAtRows":
        return RateAtRows(self, rows)


@dataclass(frozen=True, eq=False)
class RateAtRows:
    rate: Rate
    rows: NewRows

    @cached_property
    def _design(self) -> Design:
        return Design(self.rate.terms, self.rows.columns, self.rows.size)

    def __call__(self, count: int, members: Index) -> Array:
        """The peaks in a year at those rows: fitted, or in each of `count` draws, whose mean is
        then the fitted rate."""
        rate, design = self.rate, self._design.take(members)
        fitted = np.exp(design.times(rate.coefficients[None]))
        if count == 1:
            return fitted
        errors = design.times(
            paired_normals(_STREAM, count, design.width) @ square_root(rate.covariance).T
        )
        for i, term in enumerate(term for term in rate.terms if isinstance(term, Factor)):
            unseen = self.rows.columns[term.column].values[members] < 0
            spread = rate.coefficients[design.of_term(term)].std(ddof=1)
            errors += spread * paired_normals(_STREAM + 1 + i, count, 1) * unseen
        return fitted * np.exp(errors) / np.exp(errors).mean(axis=0)


def record_years(record: Record) -> tuple[Array, str]:
    """Each row's time in years, and whether that is a "date" or a "number" since the start."""
    times, label = record.axis()
    if times.dtype.kind == "M":
        return years_since_1970(times), "date"
    return (times - 1970, "date") if label == "Year" else (record.clock / record.year, "number")


def read_slow_covariates(
    data: Any, size: int, record: Record, covariates: Any, terms: Any
) -> tuple[dict[str, Column], dict[str, Any]]:
    """A column for each covariate at the record's rows that have values, and the terms asked for.
    The `data` had `size` rows as they were given."""
    years, kind = record_years(record)
    if isinstance(covariates, str):
        if covariates != TIME:
            raise ValueError(
                f"covariates={covariates!r} is unknown. Give 'time' for a plain trend, or the "
                "covariates themselves."
            )
        return {TIME: Column(kind, years[record.present])}, {TIME: "linear"} | read_terms(
            terms, [TIME]
        )
    table = open_table(covariates)
    asked = read_terms(terms, table.columns)
    own, labels = row_labels(data), list(table.labels.values())
    is_aligned = all(hasattr(c, "__len__") and len(c) == size for c in table.columns.values())
    if is_aligned and not any(
        labels_conflict(own, index, any_dates=True) for index in labels if own is not None
    ):
        rows = record.present if record.rows is None else record.rows[record.present]
        columns = {name: c.take(rows) for name, c in read_columns(table.columns, asked).items()}
    else:
        columns = _interpolated(table, asked, years[record.present], kind, size)
    for name, column in columns.items():
        if count := np.count_nonzero(~np.isfinite(column.values)):
            raise ValueError(
                f"The column {name!r} is missing or infinite at {count:,} of the observations. "
                "Fill it in, or leave those observations out of the record."
            )
    if not columns:
        raise ValueError("The covariates have no columns. Give some, or leave covariates= out.")
    return {name: with_seen_levels(name, column) for name, column in columns.items()}, asked


def _interpolated(
    table: Table, asked: Mapping[str, Any], years: Array, kind: str, size: int
) -> dict[str, Column]:
    clock = next((name for name in table.columns if name.lower() in _TIME_NAMES), None)
    given = {name: column for name, column in table.columns.items() if name != clock}
    found = {}
    for name, column in read_columns(given, asked).items():
        times = _own_times(table.labels.get(name) if clock is None else table.columns[clock], years)
        if times is None or times.size != column.values.size or kind != "date":
            fault = (
                "are in another order than those of"
                if column.values.size == size
                else "do not match"
            )
            raise ValueError(
                f"The {column.values.size:,} rows of the column {name!r} {fault} the {size:,} "
                "observations, and they cannot be matched by time. Give a row for each observation "
                "in the same order, or give the record dates and label the covariates with dates "
                "or years."
            )
        known = np.isfinite(times + column.values)
        order = np.argsort(times[known])
        found[name] = _at_times(name, column.take(known).take(order), times[known][order], years)
    return found


def _own_times(given: Any, years: Array) -> Array | None:
    """As years since 1970, if they are dates, or are years that overlap the record's."""
    if given is None:
        return None
    if str(getattr(given, "dtype", "")).startswith("period"):  # which stand for their middles
        ends = (getattr(given, "dt", given).to_timestamp(how=how) for how in ("start", "end"))
        return np.mean([read_covariate(TIME, end).values for end in ends], axis=0)
    column = read_covariate(TIME, given)
    if column.kind != "number":
        return column.values if column.kind == "date" else None
    times = calendar_years(column.values)
    is_counter = np.array_equal(np.sort(column.values), np.arange(column.values.size))
    return (
        None
        if is_counter or np.nanmax(times) < years[0] - 1 or np.nanmin(times) > years[-1] + 1
        else times
    )


def _at_times(name: str, column: Column, times: Array, years: Array) -> Column:
    """Numbers are interpolated, and levels are those of the nearest time."""
    if times.size < 2 or not np.all(steps := np.diff(times)):
        raise ValueError(
            f"The column {name!r} needs values at two or more times, and one value at each. "
            "Average those that share a time."
        )
    reach = 1.01 * float(np.median(steps))
    if years[0] < times[0] - reach or years[-1] > times[-1] + reach:
        text = Covariate("date", (), (0, 0)).text
        raise ValueError(
            f"The column {name!r} runs from {text(times[0])} to {text(times[-1])}, and the record "
            f"from {text(years[0])} to {text(years[-1])}. Extend the column, or cut the record to "
            "it."
        )
    if column.kind == "levels":
        return column.take((times[:-1] + steps / 2).searchsorted(years))
    return column._replace(values=np.interp(years, times, column.values))


def peak_rows(peaks: PeakRecord, columns: Mapping[str, Column], chosen: Mask) -> Rows:
    """The `chosen` ones of the record's rows that have values."""
    record = peaks.record
    times = record_years(record)[0][record.present]
    rows = Rows(record.observed[1], columns, times=times).take(chosen)
    return (
        rows
        if peaks.rate.is_random
        else replace(rows, informative=_in_season(peaks, times[chosen]))
    )


def _in_season(peaks: PeakRecord, times: Array) -> Mask | None:
    """The peaks at the times of year that bring large ones, unless that is all of them.

    The peaks of other seasons may follow another trend, as winters do that warm faster than
    summers. Their distance from the large ones would also count as noise.
    """
    order = np.argsort(-peaks.sign * peaks.values, kind="stable")
    large = order[: max(round(_LARGE_PER_YEAR * peaks.length.years), _LEAST_LARGE)]
    cells = (times % 1 * _CELLS).astype(np.intp) % _CELLS
    kernel = np.exp(
        _CONCENTRATION * np.cos(2 * np.pi * np.subtract.outer(*[np.arange(_CELLS)] * 2) / _CELLS)
    )
    share = (kernel @ np.bincount(cells[large], minlength=_CELLS)) / (
        kernel @ np.bincount(cells, minlength=_CELLS)
    )
    found = share[cells] >= _LEAST_SHARE * share[cells].max()
    return None if found.all() or np.count_nonzero(found) < _LEAST_IN_SEASON else found


@quiet
def fit_rate(
    peaks: PeakRecord, columns: Mapping[str, Column], terms: Sequence[Term], chosen: Mask
) -> Rate:
    """By the likelihood of a Poisson process, in which each row stands for the time around it."""
    record, clock = peaks.record, peaks.record.observed[0]
    edges = np.concatenate([clock[:1], (clock[1:] + clock[:-1]) / 2, clock[-1:]])
    exposures = np.diff(edges if peaks.events else find_gaps(record).recorded_by(edges))
    exposures = (
        exposures * peaks.length.years / exposures.sum()
        if exposures.any()
        else np.full(clock.size, peaks.length.years / clock.size)
    )
    ones = np.ones(clock.size)
    own = [
        plain_line(t.column, columns[t.column], ones) if isinstance(t, Line) else t for t in terms
    ]
    design = Design(own, columns, clock.size)
    blocks = (clock // record.year).astype(np.intp) if peaks.length.span >= _LEAST_YEARS else None
    matrix = design.times(np.eye(design.width)).T
    return Rate(
        own, *fit_glm(matrix, chosen.astype(float), exposures, logistic=False, blocks=blocks)
    )
