"""From a dated record to return levels in years."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._api.autofit import autofit
from evtmix._api.fit import fit
from evtmix._core.errors import check_choice, plain
from evtmix._core.findings import warn_of
from evtmix._core.limits import MIN_EXCEEDANCES, MIN_FOR_TAIL_METHOD
from evtmix._families.adapter import fitter_of
from evtmix._families.named import FAMILIES
from evtmix._fitting.option_table import DATA_KEYWORDS
from evtmix._fitting.options import read_options
from evtmix._results.peaks import PeaksResult, findings_on_peaks
from evtmix._results.result import fit_of
from evtmix._series.peak_record import (
    PeakRecord,
    event_record,
    lists_events,
    peak_record,
    with_rounding,
)
from evtmix._series.record import read_positive, read_record
from evtmix._thresholds.oriented import tail_sign


def fit_peaks(
    data: Any,
    *,
    run: Any = None,
    tail: str = "upper",
    times: Any = None,
    sample_rate: float | None = None,
    years: float | None = None,
    family: Any = None,
    **options: Any,
) -> PeaksResult:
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
    **options
        Those of `Family.fit`, with ``method="tail"`` by default. With ``fu=``, the peaks of a
        series are those of ``decluster(data, fu, run=run)``, as standards prescribe, and
        ``method="mle"`` is then allowed. Without it, a series that is coarsely rounded gets its
        step as ``resolution=``, and a note says so.

    Returns
    -------
    PeaksResult
        A `FitResult` whose periods are in years, with ``peaks``, ``run``, ``years`` and ``rate``.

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
    sign, events = tail_sign(tail), lists_events(run)
    sample_rate, years = read_positive("sample_rate", sample_rate), read_positive("years", years)
    omit = (
        check_choice("nan_policy", options.pop("nan_policy", "omit"), ("omit", "raise")) == "omit"
    )
    options = _read_options(options, sign)
    family = _choose_family(family, sign, events, options["method"])
    threshold = None if family is autofit else _threshold(family, sign, events, options)
    record = read_record(data, times, sample_rate, years, events=events, omit=omit)
    if events:
        peaks = event_record(record, sign, years)
    else:
        peaks = peak_record(record, sign, run, threshold, years, run_in_time=times is not None)
    _check_enough(peaks, options["method"])
    if options["method"] == "tail" and "resolution" not in options and not peaks.rate.is_random:
        peaks, options["resolution"] = with_rounding(peaks)
    # Sorted, they get no advice on clusters that is meant for a series. The checks by year do that.
    values = np.sort(peaks.values)
    if family is autofit:
        fitted = autofit(values, **({"tails": "both"} if sign < 0 else {}) | options)
    else:
        fitted = fit(family, values, **options)
    result = PeaksResult(fit_of(fitted), peaks)
    warn_of(findings_on_peaks(result))
    return result


def _read_options(given: Mapping[str, Any], sign: int) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    for name in ("weights", "counts"):
        if name in options:
            raise ValueError(
                f"fit_peaks counts each row once in time, so it takes no {name}=. Give a row for "
                "each observation, or use evtmix.fit and give its risk methods sample_rate=."
            )
    ends = options.get("truncation")
    if isinstance(ends, tuple | list | np.ndarray) and any(map(np.ndim, ends)):
        raise ValueError(
            "fit_peaks takes one truncation range for the whole record, since the rate of peaks "
            "would change with it. Keep the values within the narrowest range, and give that."
        )
    if sign < 0 and "fu" in options and "ful" not in options:
        options["ful"] = options.pop("fu")
    method = plain(options.get("method", "tail"))
    return options | {"method": method.lower() if isinstance(method, str) else method}


def _choose_family(family: Any, sign: int, events: bool, method: str) -> Any:
    if family is autofit and not events:
        raise ValueError(
            "autofit is for a list of events, with run=0. For the peaks of a series, leave family= "
            "out: only their tail bears on return levels."
        )
    if family is not None:
        return family
    return autofit if events and method == "tail" else FAMILIES["gpd" if sign > 0 else "gpd_l"]


def _threshold(family: Any, sign: int, events: bool, options: Mapping[str, Any]) -> float | None:
    """The one that the options hold, in the data's units. They are checked against the family."""
    fitter = fitter_of(family).continuous
    rest = {k: v for k, v in options.items() if k not in (*DATA_KEYWORDS, "optimizer")}
    side = next((side for side in fitter.sides if side.sign == sign), None)
    if fitter.sides and side is None:
        word, usual = ("upper", "gpd") if sign > 0 else ("lower", "gpd_l")
        raise ValueError(
            f"{family.name} has no {word} tail, and tail={word!r} asks about that one. Leave "
            f"family= out, or give one such as evtmix.{usual}."
        )
    read = read_options(fitter_of(family), (), rest)
    held = None if side is None else read.keywords.get(f"f{side.u}")
    if held is None and fitter.lone_tail and options["method"] != "tail":
        raise ValueError(
            f"method={options['method']!r} needs a threshold. Give one as fu=, or leave method= "
            "out, and the fit will average over thresholds."
        )
    if held is not None and not events and not fitter.lone_tail:
        raise ValueError(
            f"With a threshold, only the peaks beyond it are kept, which leaves {family.name} no "
            "bulk to fit. Leave out either the threshold or family=."
        )
    return None if held is None else read.loc + read.scale * held


def _check_enough(peaks: PeakRecord, method: str) -> None:
    count, least = peaks.places.size, MIN_FOR_TAIL_METHOD if method == "tail" else MIN_EXCEEDANCES
    if count >= least:
        return
    remedies = ["a longer record"] + ["a shorter run"] * (not peaks.events)
    remedies += ["a less extreme threshold"] * (peaks.threshold is not None)
    remedies += ["method='mle' with a threshold as fu="] * (count >= MIN_EXCEEDANCES)
    apart = "" if peaks.events else f" with a run of {peaks.describe_run()}"
    raise ValueError(
        f"The record has too few {peaks.noun}s: it has {count}{apart}, and method={method!r} "
        f"needs at least {least}. Use {', or '.join(remedies)}."
    )
