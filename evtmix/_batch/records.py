"""`fit_peaks` for many records: their dates, read once, and the table of all their peaks."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.members import failure_text
from evtmix._batch.pooling import shares_of_span
from evtmix._batch.reading import Arguments, Source, per_series, read_arguments
from evtmix._batch.table import Part, SeriesTable, split
from evtmix._batch.views import Packed, pack
from evtmix._core.findings import Finding
from evtmix._data.labels import axis_labels
from evtmix._data.times import times_along
from evtmix._inference.workers import Workers, run_batches
from evtmix._numerics.arrays import Array, Index, quiet
from evtmix._pooling.evidence import Timing
from evtmix._procedures.peaks import PeakRule
from evtmix._series.length import Length
from evtmix._series.peak_record import PeakRate, PeakRecord
from evtmix._series.reading import check_pairing, read_run, read_series
from evtmix._series.record import Dates, Record, check_present, read_dates, read_positive
from evtmix._series.timeline import SharedTimelines


class KeptPeaks(NamedTuple):
    """A `PeakRecord` without its record, and the `resolution` that was found for its fit, or 0."""

    places: Index
    run: Any
    threshold: float | None
    length: Length
    findings: tuple[Finding, ...]
    resolution: float

    @staticmethod
    def of(peaks: PeakRecord, resolution: float | None) -> "KeptPeaks":
        places = peaks.places.astype(np.min_scalar_type(peaks.record.values.size))
        year_of = peaks.length.year_of.astype(np.min_scalar_type(peaks.length.exposures.size))
        length = replace(peaks.length, year_of=year_of)
        return KeptPeaks(
            places, peaks.run, peaks.threshold, length, peaks.findings, resolution or 0.0
        )

    def in_record(self, record: Record, rule: PeakRule) -> PeakRecord:
        places, year_of = (v.astype(np.intp) for v in (self.places, self.length.year_of))
        length = replace(self.length, year_of=year_of)
        return PeakRecord(
            record, rule.sign, places, self.run, self.threshold, rule.events, length, self.findings
        )

    def rate(self, rule: PeakRule) -> PeakRate:
        is_random, years = rule.events or self.threshold is not None, float(self.length.years)
        return PeakRate(self.places.size, years, self.run, is_random, rule.events, rule.sign)


class Clock(NamedTuple):
    """What turns one series' values into a record. Its `dates` may be a `part` of a column."""

    dates: Dates
    part: bool
    sample_rate: float | None
    years: float | None

    def record(self, data: Any, rule: PeakRule) -> Record:
        rate, years = (
            read_positive("sample_rate", self.sample_rate),
            read_positive("years", self.years),
        )
        check_present(values := read_series(data, "omit" if rule.omit else "raise"))
        dates = self.dates.alone() if self.part else self.dates
        return dates.record(values, rate, years, events=rule.events)


class Records(NamedTuple):
    """The `source` holds their values, and the options of the fits to their peaks. The `dates` go
    with its last axis. `sample_rate` and `years` have an entry for each series, or are None."""

    source: Arguments
    rule: PeakRule
    dates: Dates
    sample_rate: Array | None
    years: Array | None

    def clock(self, table: SeriesTable, row: int) -> Clock:
        """`table` is that of the source."""
        own = (None if v is None else float(v[row]) for v in (self.sample_rate, self.years))
        if (rows := table.rows_of(row)) is None or self.dates.stamps is None:
            return Clock(self.dates, False, *own)
        return Clock(self.dates._replace(stamps=self.dates.stamps[rows]), True, *own)

    def record(self, table: SeriesTable, row: int) -> Record:
        return self.clock(table, row).record(table.series(row)[0], self.rule)

    def at_peaks(
        self, table: SeriesTable, kept: Iterable[tuple[int, KeptPeaks]]
    ) -> Iterator[tuple[int, Array, Index]]:
        """Each row, the values of its peaks in order of time, and their places in its series."""
        all_in_order = self.source.sizes is None and self.dates.are_in_order
        for row, own in kept:
            places = own.places.astype(np.intp)
            if not (all_in_order or self.clock(table, row).dates.are_in_order):
                rows = self.record(table, row).rows
                places = places if rows is None else rows[places]
            yield row, table.values_of(row, places), places


def read_records(
    rule: PeakRule,
    source: Source,
    options: Mapping[str, Any],
    *,
    times: Any,
    sample_rate: Any,
    years: Any,
) -> Records:
    arguments, (data, array, axis, groups) = read_arguments(rule.family, source, options), source
    rule.threshold(arguments.shared | dict.fromkeys(arguments.each, 1.0))
    if len(getattr(times, "shape", ())) > 1:
        raise ValueError(
            "times= takes one date for each place along axis. For series with dates of their own, "
            "give all their values as one column, with times= and by= as two more."
        )
    size, given = array.shape[axis], times_along(data, axis) if times is None else times
    has = sample_rate is not None, years is not None
    dates = read_dates(data, given, size, *has, complete=groups is None)
    if (labels := axis_labels(data)) is not None:
        check_pairing(labels[axis], times)
    if rule.run is not None and not rule.events:
        read_run(rule.run, dates.stamps)
    if dates.stamps is not None:
        dates = dates._replace(stamps=source.in_order(dates.stamps))

    def each(name: str, value: Any) -> Array | None:
        checked = value if np.ndim(value) else read_positive(name, value)
        return None if value is None else per_series(checked, name, arguments.others)

    return Records(arguments, rule, dates, each("sample_rate", sample_rate), each("years", years))


def find_peaks(
    records: Records, workers: Workers, progress: bool | None
) -> tuple[dict[int, KeptPeaks], dict[int, str]]:
    """By row, each record's peaks, or else the reason that it has none."""
    table, found = records.source.table(), dict[int, KeptPeaks | str]()
    clocks = [records.clock(table, row) for row in range(table.count)]
    parts = split(table, np.arange(table.count), clocks, vectorised=True)
    job = functools.partial(_peaks_of_part, records.rule)
    run_batches(job, parts, found.update, workers, progress, "record")
    kept = {row: own for row, own in sorted(found.items()) if not isinstance(own, str)}
    return kept, {row: own for row, own in found.items() if isinstance(own, str)}


@quiet
def _peaks_of_part(rule: PeakRule, part: Part) -> dict[int, KeptPeaks | str]:
    table, found = part.table(), dict[int, KeptPeaks | str]()
    threshold = None if table.each else rule.threshold(table.shared)
    timelines = SharedTimelines()
    for i, (row, clock) in enumerate(zip(part.rows.tolist(), part.tasks, strict=True)):
        data, options = table.series(i)
        try:
            record = clock.record(data, rule).sharing(timelines)
            own = rule.threshold(options) if table.each else threshold
            found[row] = KeptPeaks.of(*rule.peaks(record, own, clock.years, options))
        except Exception as error:
            found[row] = failure_text(error)
    return found


def peak_arguments(records: Records, kept: Mapping[int, KeptPeaks]) -> Arguments:
    """The batch that fits each record's peaks. Like those of a lone fit, they are sorted."""
    source, table = records.source, records.source.table()
    sizes, steps = np.zeros(table.count, dtype=np.intp), np.zeros(table.count)
    for row, own in kept.items():
        sizes[row], steps[row] = own.places.size, own.resolution
    values, stops = np.empty(sizes.sum()), np.cumsum(sizes)
    for row, peaks, _ in records.at_peaks(table, kept.items()):
        values[stops[row] - sizes[row] : stops[row]] = np.sort(peaks)
    ends = {n: pack(c.memory[:1]) for n, c in source.columns.items() if n in ("low", "high")}
    return source._replace(
        columns=ends | {"data": Packed(values, values.shape, (1,))},
        own_columns=frozenset(),
        sizes=sizes,
        steps=steps,
        record_length=math.prod(source.columns["data"].shape) // max(table.count, 1),
    )


def peak_timings(records: Records, kept: Mapping[int, KeptPeaks]) -> list[Timing | None]:
    """By row, the peaks and when they came, for pooling."""
    table, found = records.source.table(), dict[int, Timing]()
    shares = shares_of_span(records.dates.stamps)
    for row, values, given in records.at_peaks(table, kept.items()):
        rows = table.rows_of(row)
        if shares is None:
            when = given / (table.length if rows is None else rows.stop - rows.start)
        else:
            when = shares[rows or slice(None)][given]
        found[row] = Timing(values, when)
    return [found.get(row) for row in range(table.count)]
