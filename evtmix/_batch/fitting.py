"""Fitting each series of a table, so that none can stop the others."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from evtmix._batch import gpd, tail
from evtmix._batch.members import NUMERICAL_ERRORS, Chosen, Fits, failure_text, fit_member
from evtmix._batch.reading import Arguments
from evtmix._batch.table import Part, SeriesTable, split
from evtmix._core.errors import is_option_error
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Fitter
from evtmix._inference.workers import Workers, run_batches
from evtmix._numerics.arrays import Array, quiet
from evtmix._procedures.automatic import (
    AUTOFIT,
    Automatic,
    own_options,
    possible_families,
    read_automatic,
)


def fit_each(
    family: Family | Automatic,
    arguments: Arguments,
    workers: Workers,
    progress: bool | None,
    failed: Mapping[int, str] | None = None,
) -> Fits:
    """Any rows that have `failed` already keep their messages, and are not tried."""
    table, failed = arguments.table(), failed or {}
    fits = Fits.blank(family, np.arange(table.count))
    fits.messages |= failed
    rows = np.delete(fits.rows, list(failed))
    if family is AUTOFIT:
        job = functools.partial(_autofit_part, arguments.own_columns)
        run_batches(job, split(table, rows), fits.add, workers, progress, "fit")
        fits.provide_for(fits.families)
        return fits
    vectorised = any(module.serves(fitter_of(family), table) for module in (gpd, tail))
    job = functools.partial(
        _fit_part, family, arguments.own_columns, arguments.columns["data"].memory.nbytes
    )
    run_batches(job, split(table, rows, vectorised=vectorised), fits.add, workers, progress, "fit")
    return fits


@quiet
def _autofit_part(own_columns: frozenset[str], part: Part) -> Fits:
    table, fits = part.table(), Fits.blank(AUTOFIT, part.rows)
    for i, row in enumerate(part.rows.tolist()):
        try:
            fit = fit_member(AUTOFIT, table, i)
        except TypeError as error:  # as for fxi=, where these data get two tails
            fits.messages[row] = str(error)
        except Exception as error:
            if is_option_error(error) and _suits_no_family(table, i, own_columns):
                raise
            fits.messages[row] = _on_missing(table, i) + failure_text(error)
        else:
            fits.provide_for([fit.family])
            fits.record(i, fit, keep=True)
            fits.chosen[row] = Chosen(fit.family, fit.problem.options)
    return fits


def _suits_no_family(table: SeriesTable, row: int, own_columns: frozenset[str]) -> bool:
    """Whether the shared options would be refused whatever family the data had chosen."""
    tails, options = read_automatic(table.shared)
    # Negative values would stop the families that have a lower bound before they check options.
    table = replace(table, columns=table.columns | {"data": np.abs(table.columns["data"])})
    for family in possible_families(tails):
        shared = own_options(family, options) | {"optimizer": table.shared.get("optimizer")}
        try:
            fit_member(family, own := replace(table, shared=shared), row)
        except TypeError:
            continue
        except Exception as error:
            if is_option_error(error) and _is_shared(error, family, own, row, own_columns):
                continue
        return False
    return True


@quiet
def _fit_part(family: Family, own_columns: frozenset[str], batch_bytes: int, part: Part) -> Fits:
    fitter, table = fitter_of(family), part.table()
    fits = Fits.blank(family, part.rows)
    # A gpd is quickly fitted again, and the same, unless by the user's own optimiser.
    keep = not fitter.lone_tail or "optimizer" in table.shared
    if tail.serves(fitter, table):
        with contextlib.suppress(*NUMERICAL_ERRORS):  # the rest are then fitted alone
            tail.solve(fitter, table, fits, batch_bytes)
    elif gpd.serves(fitter, table):
        columns = *fits.params.values(), fits.fraction
        for column, values in zip(columns, _solve(fitter, table).T, strict=True):
            column[:] = values
    for i in np.flatnonzero(~fits.fitted).tolist():
        try:
            fits.record(i, fit_member(family, table, i), keep=keep)
        except Exception as error:
            if is_option_error(error) and _is_shared(error, family, table, i, own_columns):
                raise
            fits.messages[int(part.rows[i])] = _on_missing(table, i) + failure_text(error)
    return fits


def _solve(fitter: Fitter, table: SeriesTable) -> Array:
    """As `gpd.solve`. A series that breaks the pass is found by halving, and left unsettled."""
    try:
        return gpd.solve(fitter, table)
    except NUMERICAL_ERRORS:
        if table.count <= 1:
            return np.full((table.count, len(fitter.model.names) + 3), np.nan)
    halves = np.array_split(np.arange(table.count), 2)
    return np.vstack([_solve(fitter, table.take(rows)) for rows in halves])


def _is_shared(
    error: Exception, family: Family, table: SeriesTable, row: int, own_columns: frozenset[str]
) -> bool:
    """Whether an error in the options remains once the series' own are removed.

    A method may refuse one series' weights, truncation or held tail shape, and accept another's.
    Every method that lets a tail shape be held accepts 0.
    """
    held = {"f" + shape.name for shape in fitter_of(family).model.with_role("tail_shape")}
    shared_only = replace(
        table,
        columns={name: c for name, c in table.columns.items() if name not in own_columns},
        each={name: np.zeros_like(v) if name in held else v for name, v in table.each.items()},
    )
    if not own_columns and held.isdisjoint(table.each):
        return True
    try:
        fit_member(family, shared_only, row)
    except Exception as again:
        return str(again) == str(error)
    return False


def _on_missing(table: SeriesTable, row: int) -> str:
    """The likely cause, where an option of the series' own is nan, as its quantile would be."""
    if not any(np.isnan(values[row]) for values in table.each.values()):
        return ""
    present = np.ma.filled(~np.isnan(table.series(row)[0]), False)
    missing = present.size - np.count_nonzero(present)
    return f"{missing:,} of its {present.size:,} values are missing. " * bool(missing)
