"""A record with its independent peaks and its length: all that turns a fit to them into years."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.errors import plain
from evtmix._core.findings import Finding, note, warning
from evtmix._core.tables import label_text
from evtmix._data.codes import as_typed, far_apart, find_codes
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._data.times import is_duration, read_duration
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._series.clusters import find_clusters, run_text
from evtmix._series.length import Gaps, Length, events_length, find_gaps, series_length
from evtmix._series.peaks import local_peaks, rounding_step
from evtmix._series.reading import read_run
from evtmix._series.record import Record
from evtmix._series.run import Run, choose_run, lengthened

# A run that is under this share of the one needed gave intervals that covered under 90%.
_TOO_SHORT = 0.5
# A share of the year, or of the record, that is too small to mention.
_SLIGHT = 0.02
# With over this share of its time in short gaps that have no rows, a series is more likely to be a
# list of the occasions on which something happened.
_SPARSE = 0.4
# Past this share of large peaks in thinly recorded seasons, those few years decide the levels.
_MOST_THIN = 0.25
# A month on each side of a date has much the same weather, and enough values to fit a tail.
_HALF_SEASON = 1 / 12
# A threshold matters if it is this many standard errors of the mean excess from its bin's edge.
_MOST_OFF_EDGE = 1.0


class PeakRate(NamedTuple):
    """That many peaks in some `years`, which are a `run` apart. Their number `is_random` where a
    threshold or a list of `events` decides it, and is otherwise nearly fixed by the run."""

    size: int
    years: float
    run: Any
    is_random: bool
    events: bool
    sign: int

    @property
    def noun(self) -> str:
        return "event" if self.events else "peak" if self.sign > 0 else "trough"

    @property
    def relative_error(self) -> float:
        """The standard error of the rate over the rate, or 0 if their number is not random."""
        return self.is_random / math.sqrt(self.size)


class YearlyPeaks(NamedTuple):
    """What the checks year by year need of a record. The `heights` of its peaks are their values
    times the sign, in order of time, and `ordered` are the same ascending."""

    heights: Array
    ordered: Array
    length: Length
    rate: PeakRate

    @staticmethod
    def of(values: Array, ascending: Array, length: Length, rate: PeakRate) -> "YearlyPeaks":
        return YearlyPeaks(rate.sign * values, rate.sign * ascending[:: rate.sign], length, rate)


@dataclass(frozen=True, eq=False)
class PeakRecord:
    """The `places` in a `record` of its peaks, or for a `sign` of −1 of its troughs."""

    record: Record
    sign: int
    places: Index
    run: Any
    threshold: float | None
    events: bool
    length: Length
    findings: tuple[Finding, ...] = ()

    @cached_property
    def values(self) -> Array:
        return self.record.values[self.places]

    @property
    def rate(self) -> PeakRate:
        is_random = self.events or self.threshold is not None
        count, years = self.places.size, float(self.length.years)
        return PeakRate(count, years, self.run, is_random, self.events, self.sign)

    @property
    def by_year(self) -> YearlyPeaks:
        return YearlyPeaks.of(self.values, np.sort(self.values), self.length, self.rate)

    @property
    def noun(self) -> str:
        return self.rate.noun

    @property
    def labels(self) -> Any:
        """The peaks' times, or their rows if the record has none."""
        return self.places if self.record.times is None else self.record.times[self.places]

    def describe_run(self) -> str:
        return run_text(self.run) + " observations" * isinstance(self.run, int)


def lists_events(run: Any) -> bool:
    """Whether the user's `run` is 0."""
    if is_duration(run):
        return not read_duration(run, "run").astype(np.int64)
    return run is not None and read_run(run, np.empty(0)) == 0


@quiet
def event_record(record: Record, sign: int, years: float | None) -> PeakRecord:
    """Every value of a list of events is a peak."""
    length, findings = events_length(record, sign, years), []
    if missing := record.values.size - record.present.size:
        text = (
            f"{missing:,} of the {record.values.size:,} rows have no value, and are not counted as "
            "events. If they were events of unknown size, the rate is too low."
        )
        findings.append(note("events-missing", text))
    length = length if years is None else length.stretched(years)
    return PeakRecord(record, sign, record.present, 0, None, True, length, tuple(findings))


@quiet
def peak_record(
    record: Record,
    sign: int,
    run: Any,
    threshold: float | None,
    years: float | None,
    *,
    run_in_time: bool = False,
) -> PeakRecord:
    """The peaks of a series: those of its clusters over a `threshold`, or else its local maxima."""
    gaps, findings, length = find_gaps(record), list[Finding](), None
    if threshold is not None:
        spacing = record.timeline.spacing
        _, places, _, run = find_clusters(record.values, spacing, sign, threshold, run, run_in_time)
    elif run is not None:
        places = local_peaks(record, sign, run := read_run(run, record.times), gaps.step)
    else:
        places, chosen, length = _by_dependence(record, gaps, sign)
        run, findings = chosen.as_given(record), _on_run(record, chosen)
    if not places.size:
        raise ValueError("The record has no peaks, since its values never change. Check the data.")
    length = length or series_length(record, gaps, sign, places)
    findings += _on_season(record, sign, places)
    if years is None:
        findings += _on_codes(record, sign) + _on_length(record, gaps, length)
    else:
        length = length.stretched(years)
    return PeakRecord(record, sign, places, run, threshold, False, length, tuple(findings))


def with_rounding(peaks: PeakRecord) -> tuple[PeakRecord, float | None]:
    """The resolution with which to fit the `peaks`, if any, and those with a note of it."""
    if (step := rounding_step(peaks.record, peaks.sign, peaks.places)) is None:
        return peaks, None
    text = (
        f"The values are rounded to steps of about {step:g}, which ties many of the largest "
        f"{peaks.noun}s. So each is fitted as the range that it stands for, and the levels are "
        "those of the unrounded quantity. To give another step, pass resolution=."
    )
    return replace(peaks, findings=(*peaks.findings, note("rounded-values", text))), step


def with_bin_warning(peaks: PeakRecord, resolution: Any) -> PeakRecord:
    """Rounded peaks start at the edge of a bin. With a threshold elsewhere, the fit takes the
    stretch between the two for one in which no value came, or drops values that the rate counts."""
    step = plain(resolution)
    if peaks.threshold is None or not isinstance(step, int | float) or not 0 < step < math.inf:
        return peaks
    sign, excesses = peaks.sign, peaks.sign * (peaks.values - peaks.threshold)
    # The first recorded value past the threshold is over 0 and up to one step from it.
    gap = excesses.min() - step * (np.ceil(excesses.min() / step - TOLERANCE) - 0.5)
    if abs(gap) * math.sqrt(excesses.size) <= _MOST_OFF_EDGE * excesses.mean():
        return peaks
    text = (
        f"The values are rounded, so those beyond the threshold of {peaks.threshold:.10g} stand "
        f"for all beyond {(edge := peaks.threshold + sign * gap):.10g}, and the difference biases "
        f"the levels. Give fu={edge:.10g}, which keeps the same {peaks.noun}s."
    )
    return replace(peaks, findings=(*peaks.findings, warning("threshold-inside-bin", text)))


def _by_dependence(record: Record, gaps: Gaps, sign: int) -> tuple[Index, Run, Length | None]:
    """The peaks and their run, with the record's length if that was found for them on the way."""
    first = choose_run(record, gaps, sign)
    if not (places := local_peaks(record, sign, first.as_given(record), gaps.step)).size:
        return places, first, None
    length = series_length(record, gaps, sign, places)
    if (run := lengthened(first, record, sign, places, length.years)) is first:
        return places, first, length
    return local_peaks(record, sign, run.as_given(record), gaps.step), run, None


def _on_run(record: Record, run: Run) -> list[Finding]:
    if run.length >= _TOO_SHORT * run.needs:
        return []
    day = record.timeline.day
    text = (
        f"The record's extremes persist for about {run.needs / day:.3g} days, but a run of "
        f"over {run.length / day:.3g} days would leave too few peaks. So the peaks may be "
        "dependent, which makes the intervals too narrow and the levels at short periods too "
        "extreme. Use a longer record, or remove a slow variation that you can explain."
    )
    return [warning("peaks-dependent", text)]


def _on_codes(record: Record, sign: int) -> list[Finding]:
    """Codes for missing data among the peaks are found by the fit. These are at the other end."""
    values = record.observed[1]
    floor = values.min() if sign > 0 else values.max()
    if floor == 0 or np.count_nonzero(values == floor) < max(_SLIGHT * values.size, 2):
        return []
    try:
        codes = [found for found in find_codes(read_observations(values)) if found.sign != sign]
    except ValueError:  # too few values for any fit, as the caller will say
        return []
    text = "If so, those rows are outages, and counting them makes the record seem too long."
    return [warning("missing-value-code", f"{c.description} {text} {c.remedy}") for c in codes]


def _on_season(record: Record, sign: int, places: Index) -> list[Finding]:
    """A wrong sign or a slipped digit can pass for a value of another season, so the most extreme
    peak is also judged by the values at its own time of year."""
    (clock, values), peaks = record.observed, record.values[places]
    top = places[np.argmax(sign * peaks)]
    years = (clock - record.clock[top]) / record.year
    season = values[np.abs(years - np.rint(years)) < _HALF_SEASON]
    if (codes := far_apart(season, sign)) is None:
        return []
    if any(found.sign == sign for found in find_codes(Observations(np.sort(peaks)))):
        return []  # as the fit itself will warn of it
    when = f"row {top:,}" if record.times is None else record.calendar.dates(record.times[[top]])[0]
    text = (
        f"The value {as_typed(record.values[top])} at {label_text(when)} is far "
        f"{'above' if sign > 0 else 'below'} the other values at that time of year, which end at "
        f"{codes.nearest:.6g}. It has a large effect on the far levels. If it is an error, such as "
        "a wrong sign, correct it or replace it by nan. If it is right, it may have another cause "
        "than the rest, and one tail may not describe them all."
    )
    return [warning("peak-out-of-season", text)]


def _on_length(record: Record, gaps: Gaps, length: Length) -> list[Finding]:
    found, whole = [], np.ceil(length.span - _SLIGHT) if length.season < 1 else length.span
    if record.timeline.missing is None and gaps.short_share(record.timeline.day) > _SPARSE:
        text = (
            f"Many dates have no row. They are taken as missing time, so the record counts as only "
            f"{length.years:.4g} of the {length.span:.4g} years that it spans. If nothing happened "
            "on those dates, pass run=0 for a list of events, or give the length as years=."
        )
        found.append(warning("sparse-record", text))
    elif gaps.lost.size and length.years < (1 - _SLIGHT) * whole:
        text = (
            f"Missing time is left out, so the record counts as {length.years:.4g} of the "
            f"{whole:.4g} years that it spans. An outage counts for more at a time of year that "
            "brings large peaks. To set the length yourself, give years=."
        )
        found.append(note("outages", text))
    if length.season < 1 - _SLIGHT:
        text = (
            f"Only about {12 * length.season:.2g} months of the year are ever recorded. The levels "
            "describe that season, which counts as one year each time that it comes."
        )
        found.append(note("part-of-year", text))
    if gaps.duty < 1:
        text = (
            f"The record covers the same {gaps.duty:.0%} of each week. The levels describe those "
            "days or hours, and the rest do not count as outages."
        )
        found.append(note("part-of-week", text))
    if not gaps.is_regular:
        text = (
            "The times are irregular, so only very long gaps count as outages. If the rows are "
            "separate events, such as claims, pass run=0."
        )
        found.append(note("irregular-times", text))
    if length.thin > _MOST_THIN:
        text = (
            f"About {length.thin:.0%} of the large peaks belong to a time of year that was seldom "
            "recorded. So the levels rest on few years, and their intervals are too narrow. Fit "
            "the well recorded season alone, or only the complete years."
        )
        found.append(warning("season-seldom-recorded", text))
    if length.span < 1 - _SLIGHT:
        text = (
            f"The record spans only {length.span:.2g} of a year. Levels in years assume that the "
            "rest of the year is like it. If the values have seasons, use a longer record."
        )
        found.append(note("under-a-year", text))
    return found
