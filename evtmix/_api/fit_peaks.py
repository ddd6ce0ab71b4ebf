"""From a dated record to return levels in years."""

from typing import Any, overload

import numpy as np

from evtmix._api.autofit import autofit
from evtmix._api.fit import fit
from evtmix._core.findings import warn_of
from evtmix._procedures.automatic import AUTOFIT
from evtmix._procedures.peaks import read_rule
from evtmix._regression.procedures import peak_regression
from evtmix._results.peaks import PeaksResult, findings_on_peaks
from evtmix._results.regression import PeaksRegressionResult
from evtmix._results.result import fit_of
from evtmix._series.record import read_positive, read_record


@overload
def fit_peaks(data: Any, *, covariates: None = None, **options: Any) -> PeaksResult: ...
@overload
def fit_peaks(data: Any, *, covariates: object, **options: Any) -> PeaksRegressionResult: ...
def fit_peaks(
    data: Any,
    *,
    run: Any = None,
    tail: str = "upper",
    times: Any = None,
    sample_rate: float | None = None,
    years: float | None = None,
    family: Any = None,
    covariates: Any = None,
    terms: Any = None,
    **options: Any,
) -> Any:
    """Fit the independent peaks of a time series, so as to give return levels in years.

    A peak is a value that is the largest within the time `run` before and after it. The fit
    averages over many thresholds, so you need not choose one. Outages, when nothing was recorded,
    do not count towards the length of the record. Time that is absent every day, week or year is
    not treated as an outage. The return levels then describe the hours or seasons that are
    recorded.

    Parameters
    ----------
    data : array_like
        A pandas series or an xarray array with dates, or plain values together with `times` or
        `sample_rate`. Values with dates may be in any order. NaN and masked values count as time
        that was not recorded.
    run : int, str or timedelta, optional
        How far apart two peaks must be, as a duration such as ``"3D"`` or as a number of
        observations. By default it is chosen from the dependence in the record. Use ``run=0`` if
        the data are a list of separate events, such as claims. Every value is then kept, and the
        gaps between them are not treated as outages.
    tail : {"upper", "lower"}
        With "lower" the troughs are fitted, as for cold spells and low flows. Values keep their
        sign.
    times : array_like, optional
        A date for each value, in any time zone or cftime calendar, or a duration since any start.
        If the times are plain numbers, give `years` as well, and give `run` in their units.
    sample_rate : float, optional
        The number of observations in a year, for evenly spaced values that have no dates.
    years : float, optional
        The length of the record in years, when the dates do not show it.
    family : Family, optional
        The family to fit to the peaks. The default is `gpd`, or `gpd_l` for troughs. For a list of
        events it is the family that `autofit` chooses.
    covariates : table, series, array_like or "time", optional
        Quantities that change slowly and may affect the peaks, such as a measure of warming. Give a
        row for each observation, or rows labelled with their own dates or years, which are then
        interpolated. "time" asks for a plain trend. With ``fu=`` or ``run=0``, the log of the rate
        of peaks is also linear in the covariates.
    terms : dict, optional
        The form of each covariate's effect, as in `regress`.
    **options
        The options of `Family.fit`, except that the default is ``method="tail"``. If you fix the
        threshold with ``fu=``, the peaks of a series are those of ``decluster(data, fu, run=run)``,
        as standards prescribe, and ``method="mle"`` is then allowed. If you do not, and the series
        is coarsely rounded, its rounding step is used as ``resolution=``, and a note says so.

    Returns
    -------
    PeaksResult
        A `FitResult` whose return periods are in years. It also has ``peaks``, ``run``, ``years``
        and ``rate``. With covariates the result is a `PeaksRegressionResult`, whose ``at(rows)``
        gives the levels at chosen values of the covariates.

    Raises
    ------
    ValueError
        There are neither dates nor a rate, or one time has two different values, or there are too
        few peaks.

    Warns
    -----
    FitWarning
        The warning is given if the peaks drift with time, or if the fit disagrees with them or with
        the annual maxima.

    See Also
    --------
    decluster : Finds the peaks over a threshold, without fitting them.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> days = np.arange("1980", "2020", dtype="datetime64[D]")
    >>> heights = np.random.default_rng(0).gumbel(size=days.size)
    >>> result = evtmix.fit_peaks(heights, times=days)
    >>> level = result.return_level(100)
    >>> round(result.years), bool(level.low < np.log(36_525) < level.high)
    (40, True)
    """
    family = AUTOFIT if family is autofit else family
    rule, options = read_rule(family, run, tail, options, in_time=times is not None)
    sample_rate, years = read_positive("sample_rate", sample_rate), read_positive("years", years)
    if covariates is not None:
        if family is not None:
            raise ValueError("With covariates=, fit_peaks chooses the family. Leave family= out.")
        record = read_record(data, times, sample_rate, years, events=rule.events, omit=rule.omit)
        fitted_model = peak_regression(data, record, rule, years, covariates, terms, options)
        model = PeaksRegressionResult(*fitted_model)
        warn_of(model.findings)
        return model
    if terms is not None:
        raise ValueError("terms= says how covariates act. Give covariates= too, or leave it out.")
    threshold = rule.threshold(options)
    record = read_record(data, times, sample_rate, years, events=rule.events, omit=rule.omit)
    peaks, resolution = rule.peaks(record, threshold, years, options)
    options = {"resolution": resolution} | options
    # Sorted, they get no advice on clusters that is meant for a series. The checks by year do that.
    values = np.sort(peaks.values)
    if rule.family is AUTOFIT:
        fitted = autofit(values, **options)
    else:
        fitted = fit(rule.family, values, **options)
    result = PeaksResult(fit_of(fitted), peaks)
    warn_of(findings_on_peaks(result))
    return result
