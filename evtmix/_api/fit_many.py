"""Fitting each series of an array."""

from typing import Any

from evtmix._batch.fitting import fit_each
from evtmix._batch.pooling import read_pool, with_learnt_priors
from evtmix._batch.reading import read_arguments
from evtmix._core.findings import warn_of
from evtmix._families.adapter import Family, fitter_of
from evtmix._inference.workers import Workers
from evtmix._numerics.arrays import quiet
from evtmix._results.batch import Batch


@quiet
def fit_many(
    family: Family,
    data: Any,
    *,
    axis: int | str = 0,
    pool: bool = False,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit `family` to each series of an array: stations, cells of a grid, or rolling windows.

    `gpd` and `gpd_l` are solved for all series in one vectorised pass, and other families one
    series at a time.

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
    pool : bool
        Whether the series share a prior on each tail's shape, which is learnt from them all and
        given as the batch's ``priors``. It implies ``method="tail"``. Values in the same place
        along `axis` are taken to have occurred together, so that the prior can allow for series
        that see the same storms.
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
        With ``params``, ``dist``, ``ok``, ``messages`` and the risk methods. ``batch[i]`` is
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
    arguments = read_arguments(fitter_of(family), data, axis, read_pool(pool, options))
    if pool:
        arguments = with_learnt_priors(family, arguments, workers, progress)
    batch = Batch(
        family, arguments, fit_each(family, arguments, workers, progress), workers, progress
    )
    warn_of(batch.findings)
    return batch
