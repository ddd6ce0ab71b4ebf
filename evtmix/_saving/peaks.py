"""The saved form of a record with its peaks, which goes beside that of the fit to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._data.calendars import Calendar
from evtmix._numerics.arrays import Array, Index
from evtmix._saving.findings import decode_findings, encode_findings
from evtmix._saving.strict_json import decode_floats, encode_floats
from evtmix._saving.values import number
from evtmix._series.length import Length
from evtmix._series.peak_record import PeakRate, PeakRecord
from evtmix._series.record import Record

_TYPES = {
    str(kind): kind
    for unit in ("W", "D", "h", "m", "s", "ms", "us", "ns")
    for kind in (np.dtype(f"M8[{unit}]"), np.dtype(f"m8[{unit}]"))
}


def encode_peaks(peaks: PeakRecord) -> dict[str, Any]:
    record = peaks.record
    return {
        "values": encode_floats(record.values),
        "times": encode_times(record.times),
        "rows": None if record.rows is None else record.rows.tolist(),
        "year": record.year,
        "calendar": encode_calendar(record.calendar),
        **encode_selection(peaks, peaks.rate),
    }


def encode_calendar(calendar: Calendar) -> dict[str, Any]:
    known = {name: v for name, v in calendar._asdict().items() if v is not None}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in known.items()}


def encode_selection(peaks: Any, rate: PeakRate) -> dict[str, Any]:
    """All of a `PeakRecord` but its record, from one or from what a batch keeps of one."""
    length = peaks.length
    return {
        "places": peaks.places.tolist(),
        "threshold": peaks.threshold,
        "rate": encode_rate(rate),
        "exposures": encode_floats(length.exposures),
        "year_of": length.year_of.tolist(),
        "coverage": [float(length.span), float(length.season), float(length.thin)],
        "findings": encode_findings(peaks.findings),
    }


def decode_peaks(saved: Mapping[str, Any]) -> PeakRecord:
    """The inverse of `encode_peaks`, which checks all that it reads."""
    values = decode_floats(saved["values"])
    if values.ndim != 1 or np.isinf(values).any() or number(saved["year"]) <= 0:
        raise ValueError("its record is invalid")
    rows = None if saved["rows"] is None else _places(saved["rows"], values.size, 2**53)
    times, calendar = decode_times(saved["times"], values.size), decode_calendar(saved["calendar"])
    if times is not None and not np.all(times[1:] >= times[:-1]):
        raise ValueError("its times are not ascending")
    return decode_selection(saved, Record(values, times, number(saved["year"]), calendar, rows))


def decode_selection(saved: Mapping[str, Any], record: Record) -> PeakRecord:
    rate = decode_rate(saved["rate"])
    places, exposures = _places(saved["places"], rate.size, record.values.size), saved["exposures"]
    if np.isnan(record.values[places]).any():
        raise ValueError("its peaks do not go with its record")
    exposures = decode_floats(exposures).ravel()
    if exposures.min() < 0 or not np.isclose(exposures.sum(), rate.years):
        raise ValueError("its years do not add up")
    year_of = _places(saved["year_of"], rate.size, exposures.size)
    return PeakRecord(
        record,
        rate.sign,
        places,
        rate.run,
        None if saved["threshold"] is None else number(saved["threshold"]),
        rate.events,
        Length(rate.years, exposures, year_of, *map(number, saved["coverage"])),
        decode_findings(saved["findings"]),
    )


def encode_rate(rate: PeakRate) -> dict[str, Any]:
    if isinstance(run := rate.run, np.timedelta64):
        run = {"type": str(run.dtype), "count": str(run.astype(np.int64))}
    else:
        run = {"type": "observations" if isinstance(run, int) else "distance", "count": run}
    return rate._asdict() | {"run": run}


def decode_rate(saved: Mapping[str, Any]) -> PeakRate:
    run: Any
    kind, count = saved["run"]["type"], saved["run"]["count"]
    if kind in ("observations", "distance"):
        run = number(count) if kind == "distance" else int(number(count))
    else:
        run = np.array(int(count)).astype(_TYPES[kind])[()]
    size, years = int(number(saved["size"])), number(saved["years"])
    if size < 1 or years <= 0 or saved["sign"] not in (-1, 1):
        raise ValueError("its rate of peaks is invalid")
    kinds = bool(saved["is_random"]), bool(saved["events"])
    return PeakRate(size, years, run, *kinds, int(saved["sign"]))


def encode_years(rate: PeakRate, factors: Array) -> dict[str, Any]:
    """What a bootstrap of years adds to any other: each draw's rate over the record's `rate`."""
    return {"rate": encode_rate(rate), "factors": encode_floats(factors)}


def decode_years(saved: Mapping[str, Any], count: int) -> tuple[PeakRate, Array]:
    factors = decode_floats(saved["factors"])
    if factors.shape != (count,) or not np.all((factors > 0) & (factors < np.inf)):
        raise ValueError("its rates do not go with its draws")
    return decode_rate(saved["rate"]), factors


def encode_times(times: Any) -> Any:
    """Dates as the first, and runs of equal steps. Ticks are text, since floats would round."""
    if times is None or times.dtype.kind == "f":
        return times if times is None else encode_floats(times)
    if str(times.dtype) not in _TYPES:
        times = times.astype(f"{times.dtype.kind}8[us]")
    steps = np.diff(ticks := times.astype(np.int64))
    starts = np.flatnonzero(np.append(True, steps[1:] != steps[:-1])[: steps.size])
    return {
        "type": str(times.dtype),
        "first": str(ticks[0]),
        "steps": list(map(str, steps[starts].tolist())),
        "repeats": np.diff(starts, append=steps.size).tolist(),
    }


def decode_times(saved: Any, size: int) -> Any:
    if saved is None:
        return None
    if isinstance(saved, dict):
        repeats = _places(saved["repeats"], len(saved["steps"]), size)
        if repeats.sum() != size - 1:
            raise ValueError("its times do not go with its values")
        steps = np.array(list(map(int, saved["steps"])), dtype=np.int64).repeat(repeats)
        times = np.cumsum(np.append(int(saved["first"]), steps)).astype(_TYPES[saved["type"]])
    else:
        times = decode_floats(saved)
    if times.shape != (size,):
        raise ValueError("its times do not go with its values")
    return times


def _places(saved: Any, count: int, stop: int) -> Index:
    found = decode_floats(saved)
    if found.shape != (count,) or not np.all((found >= 0) & (found < stop) & (found % 1 == 0)):
        raise ValueError("its peaks do not go with its record")
    return found.astype(np.intp)


def decode_calendar(saved: Mapping[str, Any]) -> Calendar:
    found = Calendar(**saved)
    words = (found.value_name, found.time_name, found.period, found.name)
    if found.container not in ("", "pandas", "xarray") or not all(
        word is None or isinstance(word, str) for word in words
    ):
        raise ValueError("its calendar is invalid")
    return found._replace(
        days_per_year=number(found.days_per_year),
        zone=found.zone
        if found.zone is None or isinstance(found.zone, str)
        else number(found.zone),
        origin=found.origin and tuple(int(number(field)) for field in found.origin),
    )
