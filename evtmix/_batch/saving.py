"""A batch's fits and records as the plain data that its pickle holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._batch.members import Chosen, Fits
from evtmix._batch.reading import Arguments
from evtmix._batch.records import KeptPeaks, Records
from evtmix._data.calendars import Calendar
from evtmix._families.adapter import Family
from evtmix._fitting.options import Options
from evtmix._procedures.automatic import AUTOFIT, Automatic
from evtmix._procedures.peaks import PeakRule
from evtmix._saving.fits import unpickled_estimate
from evtmix._series.length import Length
from evtmix._series.record import Dates


def pickled_family(family: Family | Automatic) -> Family | None:
    return None if family is AUTOFIT else family


def pickled_fits(fits: Fits) -> tuple[Any, ...]:
    estimates = {row: vars(estimate) for row, estimate in fits.estimates.items()}
    chosen = {row: (own.family, vars(own.options)) for row, own in fits.chosen.items()}
    return fits.params, fits.fraction, fits.messages, estimates, chosen


def unpickled_fits(plain: tuple[Any, ...]) -> Fits:
    params, fraction, messages, estimates, chosen = plain
    found = Fits(np.arange(fraction.size), params, fraction, messages)
    found.estimates = {row: unpickled_estimate(fields) for row, fields in estimates.items()}
    found.chosen = {row: Chosen(family, Options(**own)) for row, (family, own) in chosen.items()}
    return found


def pickled_records(records: Records, kept: Mapping[int, KeptPeaks]) -> tuple[Any, ...]:
    source, (family, *rule), (stamps, calendar), *clocks = records
    peaks = {row: own._asdict() | {"length": vars(own.length)} for row, own in kept.items()}
    dates = stamps, calendar._asdict()
    return source.as_plain(), (pickled_family(family), *rule), dates, clocks, peaks


def unpickled_records(plain: tuple[Any, ...]) -> tuple[Records, dict[int, KeptPeaks]]:
    source, (family, *rule), (stamps, calendar), clocks, peaks = plain
    dates = Dates(stamps, Calendar(**calendar))
    records = Records(
        Arguments.from_plain(source), PeakRule(family or AUTOFIT, *rule), dates, *clocks
    )
    return records, {
        row: KeptPeaks(**own | {"length": Length(**own["length"])}) for row, own in peaks.items()
    }
