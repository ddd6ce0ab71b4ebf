"""What `fit_peaks` makes of its options, and the peaks that it then takes from a record."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.errors import check_choice, plain
from evtmix._core.limits import MIN_EXCEEDANCES, MIN_FOR_TAIL_METHOD
from evtmix._families.adapter import Family, fitter_of
from evtmix._families.named import FAMILIES
from evtmix._fitting.option_table import DATA_KEYWORDS
from evtmix._fitting.options import read_options
from evtmix._procedures.automatic import AUTOFIT, Automatic
from evtmix._series.peak_record import (
    PeakRecord,
    event_record,
    lists_events,
    peak_record,
    with_bin_warning,
    with_rounding,
)
from evtmix._series.record import Record
from evtmix._thresholds.oriented import tail_sign


class PeakRule(NamedTuple):
    """How to find the peaks of a record, or its troughs for a `sign` of −1, and the `family` to fit
    to them. Unless missing values are to be omitted, they are refused. The run is `in_time` where
    the times were given apart from the data."""

    family: Family | Automatic
    sign: int
    run: Any
    events: bool
    omit: bool
    in_time: bool

    def threshold(self, options: Mapping[str, Any]) -> float | None:
        """The one that the `options` of the fit hold, in the data's units. They are checked."""
        if self.family is AUTOFIT:
            return None
        return _threshold(self.family, self.sign, self.events, options)

    def peaks(
        self,
        record: Record,
        threshold: float | None,
        years: float | None,
        options: Mapping[str, Any],
    ) -> tuple[PeakRecord, float | None]:
        """With the resolution at which to fit them, if the `options` of the fit give none."""
        if self.events:
            peaks = event_record(record, self.sign, years)
        else:
            peaks = peak_record(
                record, self.sign, self.run, threshold, years, run_in_time=self.in_time
            )
        _check_enough(peaks, options["method"])
        if threshold is not None and not self.events and "resolution" in options:
            return with_bin_warning(peaks, options["resolution"]), None
        if options["method"] == "tail" and "resolution" not in options and not peaks.rate.is_random:
            return with_rounding(peaks)
        return peaks, None


def read_rule(
    family: Any, run: Any, tail: str, given: Mapping[str, Any], *, in_time: bool
) -> tuple[PeakRule, dict[str, Any]]:
    """With the options of the fit to the peaks."""
    sign, events, options = tail_sign(tail), lists_events(run), dict(given)
    policy = check_choice("nan_policy", options.pop("nan_policy", "omit"), ("omit", "raise"))
    options = _read_options(options, sign)
    family = _choose_family(family, sign, events, options["method"])
    if family is AUTOFIT and sign < 0:
        options = {"tails": "both"} | options
    return PeakRule(family, sign, run, events, policy == "omit", in_time), options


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
    if family is AUTOFIT and not events:
        raise ValueError(
            "autofit is for a list of events, with run=0. For the peaks of a series, leave family= "
            "out: only their tail bears on return levels."
        )
    if family is not None:
        return family
    return AUTOFIT if events and method == "tail" else FAMILIES["gpd" if sign > 0 else "gpd_l"]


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
