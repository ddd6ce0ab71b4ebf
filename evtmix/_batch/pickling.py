"""A batch's arguments, fits and records as the plain data that its pickle holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._batch.axes import Axes
from evtmix._batch.members import Chosen, Fits
from evtmix._batch.reading import Arguments
from evtmix._batch.records import KeptPeaks, Records
from evtmix._batch.views import Packed
from evtmix._data.calendars import Calendar
from evtmix._families.adapter import Family
from evtmix._fitting.options import Options
from evtmix._procedures.automatic import AUTOFIT, Automatic
from evtmix._procedures.peaks import PeakRule
from evtmix._saving.fits import unpickled_estimate
from evtmix._saving.values import decode_all, encode_all
from evtmix._series.length import Length
from evtmix._series.record import Dates


def pickled_family(family: Family | Automatic) -> Family | None:
    return None if family is AUTOFIT else family


def pickled_arguments(arguments: Arguments) -> tuple[Any, ...]:
    columns, each, shared, others, _, revision, sizes, *_ = arguments
    plain = {name: tuple(column) for name, column in columns.items()}
    return plain, each, encode_all(shared), others.as_plain(), revision, sizes


def unpickled_arguments(plain: tuple[Any, ...]) -> Arguments:
    columns, each, shared, others, revision, sizes = plain
    packed, axes = (
        {name: Packed(*column) for name, column in columns.items()},
        Axes.from_plain(others),
    )
    return Arguments(packed, each, decode_all(shared), axes, revision=revision, sizes=sizes)


def pickled_fits(fits: Fits) -> tuple[Any, ...]:
    estimates = {row: vars(estimate) for row, estimate in fits.estimates.items()}
    chosen = {
        row: (own.family, encode_all(own.options.keywords), own.options.revision)
        for row, own in fits.chosen.items()
    }
    return fits.params, fits.fraction, fits.messages, estimates, chosen


def unpickled_fits(plain: tuple[Any, ...]) -> Fits:
    params, fraction, messages, estimates, chosen = plain
    found = Fits(np.arange(fraction.size), params, fraction, messages)
    found.estimates = {row: unpickled_estimate(fields) for row, fields in estimates.items()}
    found.chosen = {
        row: Chosen(family, Options(decode_all(keywords), {}, revision))
        for row, (family, keywords, revision) in chosen.items()
    }
    return found


def pickled_records(records: Records, kept: Mapping[int, KeptPeaks]) -> tuple[Any, ...]:
    source, (family, *rule), (stamps, calendar), *clocks = records
    peaks = {row: own._asdict() | {"length": vars(own.length)} for row, own in kept.items()}
    dates = stamps, calendar._asdict()
    return pickled_arguments(source), (pickled_family(family), *rule), dates, clocks, peaks


def unpickled_records(plain: tuple[Any, ...]) -> tuple[Records, dict[int, KeptPeaks]]:
    source, (family, *rule), (stamps, calendar), clocks, peaks = plain
    dates = Dates(stamps, Calendar(**calendar))
    records = Records(
        unpickled_arguments(source), PeakRule(family or AUTOFIT, *rule), dates, *clocks
    )
    return records, {
        row: KeptPeaks(**own | {"length": Length(**own["length"])}) for row, own in peaks.items()
    }
