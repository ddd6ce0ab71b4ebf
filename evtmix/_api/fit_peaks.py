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
    """Fit the independent peaks of a record, and give return levels in years.

    A peak is a value that is the largest within `run` on both sides. Their tail is averaged over
    thresholds, so there is none to choose. Outages do not count towards the record's length. Time
    that is absent every day, week or year is no outage, and the levels then describe the hours or
    seasons that are recorded.

    Parameters
    ----------
    data : array_like
        A pandas series or an xarray array with dates, or values with `times` or `sample_rate`.
        Dated rows may be in any order. NaN and masked values are missing time.
    run : int, str or timedelta, optional
        How far apart two peaks must be: a duration such as ``"3D"``, or a number of observations.
        By default it follows the record's own dependence. ``run=0`` says that the data are a list
        of events, such as claims. Every row is then kept, and gaps are not outages.
    tail : {"upper", "lower"}
        "lower" fits the troughs, as for cold spells and low flows. Values keep their sign.
    times : array_like, optional
        A date for each value, in any time zone or cftime calendar, or a duration since any start.
        Plain numbers need `years` as well, and `run` is then in their units.
    sample_rate : float, optional
        The observations in a year, for evenly spaced values that have no dates.
    years : float, optional
        The length of the record, when the dates do not show it.
    family : Family, optional
        What to fit to the peaks. The default is `gpd`, or `gpd_l` for troughs, or whatever
        `autofit` chooses for a list of events.
    covariates : table, series, array_like or "time", optional
        What changes slowly and may move the peaks, such as a measure of warming. There is a row for
        each observation, or the rows are labelled with dates or years of their own and are
        interpolated. "time" is a plain trend. With ``fu=`` or ``run=0``, the rate of the peaks is
        log-linear in the covariates too.
    terms : dict, optional
        How each of them acts, as in `regress`.
    **options
        Those of `Family.fit`, with ``method="tail"`` by default. With ``fu=``, the peaks of a
        series are those of ``decluster(data, fu, run=run)``, as standards prescribe, and
        ``method="mle"`` is then allowed. Without it, a series that is coarsely rounded gets its
        step as ``resolution=``, and a note says so.

    Returns
    -------
    PeaksResult
        A `FitResult` whose periods are in years, with ``peaks``, ``run``, ``years`` and ``rate``.
        With covariates it is a `PeaksRegressionResult`, whose ``at(rows)`` gives the levels.

    Raises
    ------
    ValueError
        If there are neither dates nor a rate, if one time has two different values, or if there
        are too few peaks.

    Warns
    -----
    FitWarning
        If the peaks drift with time, or if the fit disagrees with them or with the annual maxima.

    See Also
    --------
    decluster : The peaks over a threshold, with no fit.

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
