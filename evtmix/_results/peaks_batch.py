"""Fits to the peaks of many records, whose periods are in years."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._batch import saved_text
from evtmix._batch.answers import SeriesFits
from evtmix._batch.axes import as_objects
from evtmix._batch.members import Fits, failure_text
from evtmix._batch.pickling import pickled_fits, pickled_records, unpickled_fits, unpickled_records
from evtmix._batch.reading import Arguments
from evtmix._batch.records import KeptPeaks, Records, peak_arguments
from evtmix._batch.table import SeriesTable, split
from evtmix._core.findings import messages, warnings_in
from evtmix._core.law import Tail
from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family, fitter_of
from evtmix._inference.workers import Workers
from evtmix._numerics.arrays import Array, quiet
from evtmix._procedures.automatic import AUTOFIT
from evtmix._results.batch import Batch
from evtmix._results.in_years import check_side
from evtmix._results.peaks import PERIODS, PeaksResult, findings_on_peaks
from evtmix._results.questions import Question, TimeUnit
from evtmix._results.series_view import SeriesView
from evtmix._series.peak_record import PeakRate, YearlyPeaks
from evtmix._series.yearly import on_drift, surely_agree


class PeaksBatch(Batch):
    """A `Batch` whose return periods are in years, as `fit_many` returns it for `fit_peaks`.

    Each series has its own rate of peaks, so the risk methods do not accept ``sample_rate`` or
    ``extremal_index``. They default to the tail that was fitted. ``batch[i]`` is a `PeaksResult`.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> daily = np.random.default_rng(0).gumbel(size=(20 * 365, 3))
    >>> batch = evtmix.fit_many(evtmix.fit_peaks, daily, sample_rate=365, run=7)
    >>> batch.years.tolist(), batch.return_level([10, 100], outer=True).estimate.shape
    ([20.0, 20.0, 20.0], (2, 3))
    """

    def __init__(
        self,
        records: Records,
        kept: Mapping[int, KeptPeaks],
        arguments: Arguments,
        fits: Fits,
        workers: Workers = 1,
        progress: bool | None = None,
    ) -> None:
        super().__init__(records.rule.family, arguments, fits, workers, progress)
        source, rule = records.source._replace(shared=arguments.shared), records.rule
        self._records, self._kept = (
            records._replace(source=source, rule=rule._replace(run=None)),
            kept,
        )
        self._tail = "upper" if rule.sign > 0 else "lower"
        noun = PeakRate(0, 0, 0, False, rule.events, rule.sign).noun
        self._time = TimeUnit("years", f"one {noun}", self.rate)

    @property
    def years(self) -> Array:
        """The length of each record in years, not counting outages, or nan if it has no peaks."""
        found = np.full(self._table.count, np.nan)
        found[list(self._kept)] = [own.length.years for own in self._kept.values()]
        return found.reshape(self.shape)

    @property
    def rate(self) -> Array:
        """The mean number of peaks in a year, for each record."""
        return np.asarray(np.reshape(self._arguments.sizes, self.shape) / self.years)  # type: ignore[arg-type]

    @property
    def run(self) -> Any:
        """An object array of the least time between each record's peaks, or None with no peaks."""
        each = map(self._kept.get, range(self._table.count))
        return as_objects([own and own.run for own in each]).reshape(self.shape)

    def to_json(self) -> str:
        """Return the records, their peaks and the fits as strict, versioned JSON text."""
        return saved_text.dump_peaks(self._records, self._kept, self._fits)

    def __getitem__(self, index: Any) -> PeaksResult:
        found = super().__getitem__(index)
        assert isinstance(found, PeaksResult)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        records = pickled_records(self._records, self._kept)
        return rebuild, ("peaks batch", records, pickled_fits(self._fits))

    @property
    def _title(self) -> str:
        return f"PeaksBatch of {self._family.name}"

    def _member(self, row: int) -> PeaksResult:
        record = self._records.record(self._records.source.table(), row)
        label = self._axes.labels[0] if len(self.shape) == 1 else None
        if label is not None and not record.calendar.value_name and isinstance(label[row], str):
            record = replace(record, calendar=record.calendar._replace(value_name=label[row]))
        peaks = self._kept[row].in_record(record, self._records.rule)
        return PeaksResult(self._series.fit(row), peaks)

    def _columns(self) -> dict[str, Any]:
        return {"years": self.years.ravel(), "rate": self.rate.ravel()} | super()._columns()

    @property
    def _knows_counts(self) -> bool:
        return True

    def _view(self, row: int, tail: str, in_time: bool) -> SeriesView:
        return SeriesView(tail, in_time, self._kept[row].rate(self._records.rule))

    def _series_for(self, question: Question) -> SeriesFits:
        check_side(self._records.rule.sign, self._records.rule.events, question.tail)
        if not question.in_time:
            return self._series
        errors = np.zeros(self._table.count)
        for row, own in self._kept.items():
            errors[row] = own.rate(self._records.rule).relative_error
        return replace(self._series, rate_errors=errors)


@quiet
def check_by_year(
    records: Records, kept: Mapping[int, KeptPeaks], arguments: Arguments, fits: Fits
) -> None:
    """Add to the messages of `fits` the warnings that `fit_peaks` gives after its fit."""
    source, series = (
        records.source.table(),
        SeriesFits(records.rule.family, arguments.table(), fits),
    )
    for part in split(source, np.flatnonzero(fits.fitted), vectorised=True):
        rows = {row: kept[row] for row in part.rows.tolist()}
        clear = _clear_of_failing(records, source, series, rows)
        for row, own in rows.items():
            try:
                if row in clear:
                    found = *on_drift(clear[row]), *own.findings
                else:
                    peaks = own.in_record(records.record(source, row), records.rule)
                    found = findings_on_peaks(PeaksResult(series.fit(row), peaks))
                texts = messages(warnings_in(found))
            except Exception as error:
                texts = (failure_text(error),)
            if texts:
                fits.messages[row] = " ".join(filter(None, (fits.messages.get(row), *texts)))


def _clear_of_failing(
    records: Records, source: SeriesTable, series: SeriesFits, kept: Mapping[int, KeptPeaks]
) -> dict[int, YearlyPeaks]:
    """A GPD that is well clear of failing against the annual maxima need not be fitted again."""
    side = None if series.family is AUTOFIT else fitter_of(series.family).lone_tail
    if side is None or series.table.is_truncated:
        return {}
    peaks = []
    for row, values, _ in records.at_peaks(source, kept.items()):
        own, ascending = kept[row], series.table.values_of(row, slice(None))
        peaks.append(YearlyPeaks.of(values, ascending, own.length, own.rate(records.rule)))
    rows, names = np.array(list(kept))[:, None], (side.u, side.sigma, side.xi, "loc", "scale")
    u, sigma, xi, loc, scale = (series.fits.params[name][rows] for name in names)
    tails = Tail(side.sign, u, series.fits.fraction[rows], sigma, xi).placed(loc, scale)
    return dict(
        itertools.compress(zip(kept, peaks, strict=True), surely_agree(peaks, tails, PERIODS))
    )


def batch_from(family: Family | None, saved: Mapping[str, Any]) -> Batch:
    """The one of either kind that was saved as text. With no family, it ran `autofit`."""
    arguments, fits = saved_text.rebuild(family or AUTOFIT, saved)
    if "peaks" not in saved:
        return Batch(family or AUTOFIT, arguments, fits)
    records, kept = saved_text.rebuild_peaks(family or AUTOFIT, arguments, fits, saved["peaks"])
    return PeaksBatch(records, kept, peak_arguments(records, kept), fits)


@tagged("peaks batch")
def _unpickled(plain: tuple[Any, ...], fits: tuple[Any, ...]) -> PeaksBatch:
    records, kept = unpickled_records(plain)
    return PeaksBatch(records, kept, peak_arguments(records, kept), unpickled_fits(fits))
