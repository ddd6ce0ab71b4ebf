"""Fitting each series of an array."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec

from evtmix._api.autofit import autofit
from evtmix._api.fit_peaks import fit_peaks
from evtmix._batch.fitting import fit_each
from evtmix._batch.pooling import dated_timings, read_pool, with_learnt_priors
from evtmix._batch.reading import read_arguments, read_source
from evtmix._batch.records import find_peaks, peak_arguments, peak_timings, read_records
from evtmix._core.findings import warn_of
from evtmix._data.labels import axis_labels
from evtmix._data.times import times_along
from evtmix._families.adapter import Family, fitter_of
from evtmix._inference.workers import Workers
from evtmix._numerics.arrays import quiet
from evtmix._procedures.automatic import AUTOFIT
from evtmix._procedures.peaks import read_rule
from evtmix._results.batch import Batch
from evtmix._results.peaks_batch import PeaksBatch, check_by_year
from evtmix._results.questions import Omitted

_P = ParamSpec("_P")
_FIRST_AXIS = Omitted(0)
# Where the ``family=`` of `fit_peaks` goes, since that is also the name of the first parameter.
_PEAKS_FAMILY = "family of the peaks"


def _taking_peaks_family(function: Callable[_P, Batch]) -> Callable[_P, Batch]:
    @functools.wraps(function)
    def call(*args: _P.args, **keywords: _P.kwargs) -> Batch:
        if args and args[0] is fit_peaks and "family" in keywords:
            keywords[_PEAKS_FAMILY] = keywords.pop("family")
        return function(*args, **keywords)

    return call


@_taking_peaks_family
@quiet
def fit_many(
    family: Family | Callable[..., Any],
    data: Any,
    *,
    axis: int | str = _FIRST_AXIS,
    by: Any = None,
    pool: bool = False,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit a family to each of many series, such as stations, grid cells or rolling windows.

    The result is a *batch*, which has one fit for each series. `gpd` and `gpd_l` are fitted to all
    the series in one vectorised pass. Other families are fitted to one series at a time.

    Parameters
    ----------
    family : Family, autofit or fit_peaks
        The family to fit, such as `gpd`, without values for its parameters. You may instead pass
        the function `autofit`, which chooses a family for each series, or `fit_peaks`, which gives
        return periods in years. `fit_peaks` takes its dates from the index, from the time
        coordinate or from ``times=``.
    data : array_like, DataFrame or DataArray
        The series. They are copied and never changed, and masked values are left out. The
        overlapping windows of a ``sliding_window_view`` are not expanded in memory.
    axis : int or str
        The axis along which each series runs, or its name in a DataArray. By default each column is
        a series. The exception is that `fit_peaks` uses another axis if only that one has dates.
    by : array_like, str, table, or a list of columns or of names, optional
        For data in one long column, a key that says which series each value belongs to. The series
        come in ascending order of their keys. Several columns may form a key together. A name
        refers to a level of the data's index, or to a coordinate. Options with an entry for each
        value, such as ``weights`` and ``times``, are split in the same way.
    pool : bool
        Whether the series share information about the shape ξ of each tail. If so, a prior for ξ is
        estimated from all of them, and is kept as the batch's ``priors``. This implies
        ``method="tail"``. Values at the same position along `axis` are taken to have occurred
        together, so that the prior can allow for series that see the same storms.
    workers : int, map-like callable or concurrent.futures.Executor
        The number of processes to use, where −1 means one on each core. You may instead pass a map
        function or an executor to do the work, such as Dask's ``client.get_executor()``. The answer
        does not depend on it.
    progress : bool, optional
        Whether to show a tqdm bar. By default a long run does, on a terminal or in a notebook,
        when tqdm is installed.
    **options
        The options of `fit`, `autofit` or `fit_peaks`. Fixed parameters such as ``fu``, ``floc``
        and ``fscale`` may be arrays with a value for each series, and so may ``resolution``,
        ``sample_rate`` and ``years``. They broadcast over the axes other than `axis`. ``weights``,
        ``counts`` and the ends of ``truncation`` broadcast against `data`, and run along `axis` if
        they have one dimension. Every other option is the same for all the series. With
        ``nan_policy="omit"``, the series may differ in length.

    Returns
    -------
    Batch
        The fits. It has ``params``, ``dist``, ``ok``, ``messages`` and the risk methods.
        ``batch[i]`` and ``batch.loc[label]`` give the result of one series. With `fit_peaks` it is
        a `PeaksBatch`.

    Warns
    -----
    FitWarning
        One warning covers all the series that could not be fitted, whose answers are nan, and all
        that would give a warning if they were fitted alone.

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
    options = read_pool(pool, options)
    covariates, terms = options.pop("covariates", None), options.pop("terms", None)
    if covariates is not None or terms is not None:
        raise ValueError(
            "fit_many takes no covariates= or terms=. Call evtmix.regress or evtmix.fit_peaks "
            "with them for each series in turn."
        )
    if family is fit_peaks:
        batch: Batch = _fit_records(data, axis, by, pool, workers, progress, **options)
    else:
        model: Any = AUTOFIT if family is autofit else family
        if model is not AUTOFIT:
            fitter_of(model)
        source = read_source(data, axis, by)
        arguments = read_arguments(model, source, options)
        if pool:
            timings = dated_timings(source, arguments)
            arguments = with_learnt_priors(model, arguments, workers, progress, timings)
        batch = Batch(
            model, arguments, fit_each(model, arguments, workers, progress), workers, progress
        )
    warn_of(batch.findings)
    return batch


def _fit_records(
    data: Any,
    axis: int | str,
    by: Any,
    pool: bool,
    workers: Workers,
    progress: bool | None,
    /,
    *,
    run: Any = None,
    tail: str = "upper",
    times: Any = None,
    sample_rate: Any = None,
    years: Any = None,
    **options: Any,
) -> PeaksBatch:
    family = options.pop(_PEAKS_FAMILY, None)
    family = AUTOFIT if family is autofit else family
    rule, options = read_rule(family, run, tail, options, in_time=times is not None)
    if axis is _FIRST_AXIS and times is sample_rate is None:
        dated = [
            i for i, _ in enumerate(axis_labels(data) or ()) if times_along(data, i) is not None
        ]
        axis = dated[0] if len(dated) == 1 else 0
    source = read_source(data, axis, by)
    records = read_records(rule, source, options, times=times, sample_rate=sample_rate, years=years)
    kept, failed = find_peaks(records, workers, progress)
    arguments = peak_arguments(records, kept)
    if pool:
        timings = peak_timings(records, kept)
        arguments = with_learnt_priors(rule.family, arguments, workers, progress, timings)
    fits = fit_each(rule.family, arguments, workers, progress, failed)
    check_by_year(records, kept, arguments, fits)
    return PeaksBatch(records, kept, arguments, fits, workers, progress)
