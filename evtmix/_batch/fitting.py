"""Fitting each series of an array."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._batch import gpd
from evtmix._batch.members import Fits, failure_text, fit_member
from evtmix._batch.panel import Panel, Part, split
from evtmix._batch.reading import read_arguments
from evtmix._batch.result import Batch
from evtmix._core.errors import is_option_error, warn
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Fitter
from evtmix._numerics.arrays import Array, quiet
from evtmix._uncertainty.workers import Workers, run_batches


@quiet
def fit_many(
    family: Family,
    data: Any,
    *,
    axis: int | str = 0,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit `family` to each series of an array: stations, cells of a grid, or rolling windows.

    `gpd` is solved for all series in one vectorised pass, and other families one series at a time.

    Parameters
    ----------
    family : Family
        Such as `gpd`, without its shapes.
    data : array_like, DataFrame or DataArray
        It is copied, and never changed. Masked values are left out. The windows of a
        ``sliding_window_view`` are not written out.
    axis : int or str
        The axis along which each series runs, or for a DataArray its name. By default each column
        is a series.
    workers : int, map-like callable or concurrent.futures.Executor
        A number of processes, with −1 for one on each core; or what to send batches to, such as a
        Dask ``client.get_executor()``. The answer does not depend on it.
    progress : bool, optional
        Whether to show a tqdm bar. By default a long run does, on a terminal or in a notebook,
        when tqdm is installed.
    **options
        Those of `fit`. Held shapes such as ``fu``, and ``floc``, ``fscale`` and ``resolution``,
        broadcast over the other axes. ``weights``, ``counts`` and the ends of ``truncation``
        broadcast against `data`, and one-dimensional ones run along `axis`. The rest are shared.
        With ``nan_policy="omit"``, series may differ in length.

    Returns
    -------
    Batch
        With ``params``, ``dist``, ``ok``, ``messages`` and the five risk methods. ``batch[i]`` is
        the `FitResult` of one series.

    Warns
    -----
    FitWarning
        Once, if any series could not be fitted, and so is nan, or would warn if fitted alone.

    See Also
    --------
    fit, backtest

    References
    ----------
    .. [1] Grimshaw, S. D. (1993). Computing maximum likelihood estimates for the generalized Pareto
       distribution. Technometrics, 35, 185–191.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).exponential([1, 2, 3], size=(20_000, 3))
    >>> batch = evtmix.fit_many(evtmix.gpd, x, fu=np.quantile(x, 0.9, axis=0))
    >>> batch.ok.tolist(), batch.params["sigmau"].round().tolist()
    ([True, True, True], [1.0, 2.0, 3.0])
    >>> batch.value_at_risk(0.99).estimate.round().tolist()
    [5.0, 9.0, 14.0]
    """
    fitter = fitter_of(family)
    arguments = read_arguments(fitter, data, axis, options)
    panel = arguments.panel()
    rows, vectorised = np.arange(panel.count), gpd.serves(fitter, panel)
    fits = Fits.blank(fitter.model, rows)
    job = functools.partial(_fit_part, family, vectorised, arguments.own_columns)
    run_batches(job, split(panel, rows, vectorised=vectorised), fits.add, workers, progress, "fit")
    batch = Batch(family, arguments, fits, workers, progress)
    if fits.messages:
        warn(batch._warning)
    return batch


@quiet
def _fit_part(family: Family, vectorised: bool, own_columns: frozenset[str], part: Part) -> Fits:
    fitter, panel = fitter_of(family), part.panel()
    fits = Fits.blank(fitter.model, part.rows)
    # A gpd is quickly fitted again, and the same, unless by the user's own optimiser.
    keep = not fitter.exceedances_only or "optimizer" in panel.shared
    if vectorised:
        columns = *fits.params.values(), fits.fraction
        for column, values in zip(columns, _solve(fitter, panel).T, strict=True):
            column[:] = values
    for i in np.flatnonzero(~fits.fitted).tolist():
        try:
            fits.record(i, fit_member(family, panel, i), keep=keep)
        except Exception as error:
            if is_option_error(error) and _is_shared(error, family, panel, i, own_columns):
                raise
            fits.messages[int(part.rows[i])] = _on_missing(panel, i) + failure_text(error)
    return fits


def _solve(fitter: Fitter, panel: Panel) -> Array:
    """As `gpd.solve`. A series that breaks the pass is found by halving, and left unsettled."""
    try:
        return gpd.solve(fitter, panel)
    except (ValueError, ArithmeticError, LookupError, RuntimeError):
        if panel.count <= 1:
            return np.full((panel.count, len(fitter.model.names) + 3), np.nan)
    halves = np.array_split(np.arange(panel.count), 2)
    return np.vstack([_solve(fitter, panel.take(rows)) for rows in halves])


def _is_shared(
    error: Exception, family: Family, panel: Panel, row: int, own_columns: frozenset[str]
) -> bool:
    """Whether an error in the options remains once the series' own are made harmless.

    A method may refuse one series' weights, truncation or held tail shape, and accept another's.
    Every method that lets a tail shape be held accepts 0.
    """
    held = {"f" + shape.name for shape in fitter_of(family).model.with_role("tail_shape")}
    harmless = replace(
        panel,
        columns={name: c for name, c in panel.columns.items() if name not in own_columns},
        each={name: np.zeros_like(v) if name in held else v for name, v in panel.each.items()},
    )
    if not own_columns and held.isdisjoint(panel.each):
        return True
    try:
        fit_member(family, harmless, row)
    except Exception as again:
        return str(again) == str(error)
    return False


def _on_missing(panel: Panel, row: int) -> str:
    """The likely cause, where an option of the series' own is nan, as its quantile would be."""
    if not any(np.isnan(values[row]) for values in panel.each.values()):
        return ""
    present = np.ma.filled(~np.isnan(panel.series(row)[0]), False)
    missing = panel.length - np.count_nonzero(present)
    return f"{missing:,} of its {panel.length:,} values are missing. " * bool(missing)
