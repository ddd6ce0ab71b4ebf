"""The saved form of a batch. Reading checks all that it reads, and fits nothing."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._batch.axes import Axes, Coordinate
from evtmix._batch.members import Chosen, Fits
from evtmix._batch.reading import Arguments
from evtmix._batch.records import KeptPeaks, Records
from evtmix._batch.views import Packed, pack
from evtmix._core.limits import MAX_BATCH_VALUES, MAX_JSON_CHARACTERS, MAX_SERIES
from evtmix._data.reading import read_resolution
from evtmix._families.adapter import Family, fitter_of, model_of
from evtmix._fitting.base import Estimate
from evtmix._fitting.options import read_options
from evtmix._numerics.arrays import Array, quiet
from evtmix._procedures.automatic import (
    AUTOFIT,
    Automatic,
    possible_families,
    read_automatic,
)
from evtmix._procedures.peaks import PeakRule
from evtmix._saving import fits as saved_fits
from evtmix._saving import peaks as saved_peaks
from evtmix._saving.envelope import BATCH_FORMAT, with_checksum
from evtmix._saving.labels import (
    decode_array,
    decode_attrs,
    decode_label,
    encode_array,
    encode_attrs,
    encode_label,
    whole_numbers,
)
from evtmix._saving.strict_json import decode_floats, encode_floats
from evtmix._saving.values import decode_all, describe_family, encode_all, number, read_family
from evtmix._series.record import Dates

_COLUMNS = {"data", "mask", "counts", "weights", "low", "high"}
# The fewest characters that a value takes, with its comma and space.
_CHARACTERS = 3


def dump(family: Family | Automatic, arguments: Arguments, fits: Fits, **more: Any) -> str:
    if (
        held := sum(c.memory.size for c in arguments.columns.values())
    ) * _CHARACTERS > MAX_JSON_CHARACTERS:
        raise ValueError(
            f"The batch holds {held:,} values, whose text would pass the limit of "
            f"{MAX_JSON_CHARACTERS:,} characters. Save its to_xarray(), or use pickle."
        )
    saved_fits.check_priors(arguments.shared)
    contents = {
        "columns": {
            name: {
                "memory": encode_array(c.memory),
                "shape": list(c.shape),
                "strides": list(c.strides),
            }
            for name, c in arguments.columns.items()
        },
        "sizes": None if arguments.sizes is None else arguments.sizes.tolist(),
        "axes": _encode_axes(arguments.others),
        "each": {name: encode_floats(values) for name, values in arguments.each.items()},
        "options": encode_all({k: v for k, v in arguments.shared.items() if k != "optimizer"}),
        "revision": arguments.revision,
        "params": {
            name: encode_floats(v) for name, v in fits.params.items() if v.dtype.kind == "f"
        },
        "fraction": encode_floats(fits.fraction),
        "messages": [[row, text] for row, text in sorted(fits.messages.items())],
        "estimates": [[row, _encode_fit(fits, row)] for row in sorted(fits.estimates)],
    }
    return with_checksum(BATCH_FORMAT, None if family is AUTOFIT else family, contents | more)


def dump_peaks(records: Records, kept: Mapping[int, KeptPeaks], fits: Fits) -> str:
    source, rule, dates, *clocks = records
    peaks = {
        "rule": {name: getattr(rule, name) for name in ("sign", "events", "omit")},
        "times": saved_peaks.encode_times(dates.stamps),
        "calendar": saved_peaks.encode_calendar(dates.calendar),
        "clocks": [None if values is None else encode_floats(values) for values in clocks],
        "records": [
            [
                row,
                saved_peaks.encode_selection(own, own.rate(rule)) | {"resolution": own.resolution},
            ]
            for row, own in kept.items()
        ],
    }
    # Windows are written out, since opening reads every record, and must be as quick as its text.
    data = {"data": pack(np.array(source.columns["data"].view()))} if _overlaps(source) else {}
    return dump(rule.family, source._replace(columns=source.columns | data), fits, peaks=peaks)


@quiet
def rebuild(family: Family | Automatic, saved: Mapping[str, Any]) -> tuple[Arguments, Fits]:
    """The inverse of `dump`."""
    columns = {name: _decode_column(own) for name, own in saved["columns"].items()}
    *shape, length = columns["data"].shape
    if columns.keys() - _COLUMNS or ("mask" in columns and columns["mask"].memory.dtype != bool):
        raise ValueError("its columns are unknown")
    sizes = None if saved["sizes"] is None else np.array(whole_numbers(saved["sizes"], 1), np.intp)
    if sizes is not None and (shape or sum(sizes.tolist()) != length):
        raise ValueError("its groups do not go with its values")
    axes = _decode_axes(saved["axes"], tuple(shape) if sizes is None else sizes.shape)
    count, revision = math.prod(axes.shape), saved_fits.read_revision(saved["revision"])
    each = {name: _by_row(values, count) for name, values in saved["each"].items()}
    shared = _decode_options(family, decode_all(saved["options"]), each)
    arguments = Arguments(columns, each, shared, axes, revision=revision, sizes=sizes)
    arguments.table()  # which fails unless the columns broadcast
    fits = _decode_fits(family, saved, count, arguments)
    if fits.fitted.any() and length > columns["data"].memory.size:
        raise ValueError("its series are longer than its values")
    return arguments, fits


@quiet
def rebuild_peaks(
    family: Family | Automatic, source: Arguments, fits: Fits, saved: Mapping[str, Any]
) -> tuple[Records, dict[int, KeptPeaks]]:
    """The inverse of what `dump_peaks` adds."""
    table, (sign, events, omit) = (
        source.table(),
        map(saved["rule"].__getitem__, ("sign", "events", "omit")),
    )
    if sign not in (-1, 1) or _overlaps(source):
        raise ValueError("its records are invalid")
    rule = PeakRule(family, int(sign), None, bool(events), bool(omit), False)
    stamps = saved_peaks.decode_times(saved["times"], source.columns["data"].shape[-1])
    clocks = [None if v is None else _by_row(v, table.count) for v in saved["clocks"]]
    records = Records(
        source, rule, Dates(stamps, saved_peaks.decode_calendar(saved["calendar"])), *clocks
    )
    kept = {}
    for row, own in _rows(saved["records"], table.count).items():
        peaks = saved_peaks.decode_selection(own, records.record(table, row))
        if (peaks.sign, peaks.events) != (rule.sign, rule.events):
            raise ValueError("its peaks are not of one kind")
        kept[row] = KeptPeaks.of(peaks, abs(number(own["resolution"])))
    if not kept.keys() >= set(np.flatnonzero(fits.fitted).tolist()):
        raise ValueError("a fit has no peaks")
    return records, kept


def _overlaps(arguments: Arguments) -> bool:
    data = arguments.columns["data"]
    return data.memory.size < math.prod(data.shape)


def _by_row(saved: Any, count: int) -> Array:
    if (found := decode_floats(saved)).shape != (count,):
        raise ValueError("it does not have one value for each series")
    return found


def _rows(pairs: Any, count: int) -> dict[int, Any]:
    rows = whole_numbers([row for row, _ in pairs])
    if len(set(rows)) < len(rows) or max(rows, default=-1) >= count:
        raise ValueError("it names a series twice, or one that it lacks")
    return {row: value for row, (_, value) in zip(rows, pairs, strict=True)}


def _decode_column(saved: Mapping[str, Any]) -> Packed:
    """A view with the wrong strides would read memory that is not its own."""
    memory, shape = decode_array(saved["memory"]), whole_numbers(saved["shape"])
    strides = whole_numbers(saved["strides"], -(2**53))
    reach = sum((size - 1) * abs(step) for size, step in zip(shape, strides, strict=True))
    if not math.prod(shape):
        strides = (0,) * len(shape)
    elif reach >= memory.size:
        raise ValueError("a column reaches past its values")
    if memory.ndim != 1 or memory.dtype.kind not in "fiub" or math.prod(shape) > MAX_BATCH_VALUES:
        raise ValueError("a column is invalid")
    return Packed(memory, shape, strides)


def _decode_options(
    family: Family | Automatic, given: dict[str, Any], each: Mapping[str, Array]
) -> dict[str, Any]:
    """The shared ones. Under `autofit` they must suit some family, and keep their spelling."""
    apart = (
        {"resolution": read_resolution(given.pop("resolution"))} if "resolution" in given else {}
    )
    tails, options = read_automatic(given) if family is AUTOFIT else (None, given)
    for own in possible_families(tails) if family is AUTOFIT else [family]:
        held = {"resolution", *(f"f{name}" for name in (*model_of(own).names, "loc", "scale"))}
        try:
            checked = read_options(fitter_of(own), (), options, saved=True).keywords
        except (TypeError, ValueError):
            continue
        if each.keys() <= held and "optimizer" not in given:
            return (given | {"method": "tail"} if family is AUTOFIT else checked) | apart
    raise ValueError("its options do not suit its family")


def _encode_fit(fits: Fits, row: int) -> dict[str, Any]:
    found = saved_fits.encode_estimate(fits.estimates[row])
    if (own := fits.chosen.get(row)) is None:
        return found
    return found | {
        "family": describe_family(own.family),
        "options": encode_all(own.options.keywords),
    }


def _decode_fits(
    family: Family | Automatic, saved: Mapping[str, Any], count: int, arguments: Arguments
) -> Fits:
    fraction = _by_row(saved["fraction"], count)
    fits = Fits.blank(family, np.arange(count))
    fits.fraction, fits.messages = fraction, _rows(saved["messages"], count)
    choices = possible_families(arguments.shared.get("tails")) if family is AUTOFIT else []
    named = {own.name: own for own in choices}
    for row, own in _rows(saved["estimates"], count).items():
        if family is AUTOFIT:
            chosen = named[read_family(own["family"]).name]
            options = read_options(fitter_of(chosen), (), decode_all(own["options"]), saved=True)
            fits.chosen[row] = Chosen(chosen, replace(options, revision=arguments.revision))
        has_draws = arguments.shared.get("method") == "tail"
        fitted, described = (chosen, own) if family is AUTOFIT else (family, saved)
        fits.estimates[row] = _decode_estimate(fitted, own, described["family"], has_draws)
    fits.provide_for(fits.families if family is AUTOFIT else [family])
    for name, column in fits.params.items():
        if column.dtype.kind == "f":
            column[:] = _by_row(saved["params"][name], count)
    for row, estimate in fits.estimates.items():
        for name, value in estimate.params.items():
            fits.params[name][row] = value
    _check_fits(family, fits)
    return fits


def _decode_estimate(
    family: Family, saved: Mapping[str, Any], described: Any, has_draws: bool
) -> Estimate:
    """Draws are usually left out, to be made again."""
    left_out = has_draws and saved["draws"] == {}
    own = {**saved, "draws": None} if left_out else saved
    found = saved_fits.decode_estimate(
        fitter_of(family), own, described, has_draws and not left_out
    )
    return replace(found, draws={}) if left_out else found


def _check_fits(family: Family | Automatic, fits: Fits) -> None:
    fitted, known = fits.fitted, np.isin(fits.rows, list(fits.estimates))
    explained = np.isin(fits.rows, list(fits.messages))
    texts = all(isinstance(text, str) for text in fits.messages.values())
    if not texts or not np.all(fitted | explained) or np.any(known & ~fitted):
        raise ValueError("its messages do not go with its fits")
    fraction, loc, scale = (
        v[fitted] for v in (fits.fraction, fits.params["loc"], fits.params["scale"])
    )
    valid = np.all((fraction > 0) & (fraction <= 1) & np.isfinite(loc + scale) & (scale > 0))
    if family is AUTOFIT or not fitter_of(family).lone_tail:
        valid &= known[fitted].all()
    else:
        valid &= all(s.admits(fits.params[s.name][fitted]).all() for s in model_of(family).shapes)
    if not valid:
        raise ValueError("its params are invalid")


def _encode_axes(axes: Axes) -> dict[str, Any]:
    each = range(len(axes.shape))
    return {
        "names": encode_label(axes.names),
        "labels": [None if own is None else encode_array(own) for own in axes.labels],
        "titles": [encode_label(axes.titles_of(i)) for i in each],
        "attrs": [encode_attrs(axes.attrs_of(i)) for i in each],
        "extras": [
            [c.name, list(c.axes), encode_array(c.values), encode_attrs(c.attrs)]
            for c in axes.extras
        ],
        "as_pandas": axes.as_pandas,
    } | ({} if axes.units is None else {"units": axes.units})


def _decode_axes(saved: Mapping[str, Any], shape: tuple[int, ...]) -> Axes:
    if max((math.prod(shape), *shape)) > MAX_SERIES:
        raise ValueError("it has too many series")
    found = Axes(
        shape,
        decode_label(saved["names"]),
        tuple(None if own is None else decode_array(own) for own in saved["labels"]),
        tuple(map(decode_label, saved["titles"])),
        tuple(map(decode_attrs, saved["attrs"])),
        tuple(
            Coordinate(
                str(name), whole_numbers(axes), decode_array(values), "other", decode_attrs(attrs)
            )
            for name, axes, values, attrs in saved["extras"]
        ),
        bool(saved["as_pandas"]),
        str(saved["units"]) if "units" in saved else None,
    )
    valid = found.names is None or (type(found.names) is tuple and len(found.names) == len(shape))
    for size, labels, titles, _ in zip(shape, found.labels, found.titles, found.attrs, strict=True):
        valid &= (
            type(titles) is tuple and bool(titles) and (labels is None or labels.shape == (size,))
        )
        if valid and titles[1:]:
            valid &= all(type(own) is tuple and len(own) == len(titles) for own in labels)
    for _, axes, values, *_ in found.extras:
        valid &= list(axes) == sorted(set(axes)) and values.shape == tuple(shape[i] for i in axes)
    if not valid:
        raise ValueError("its labels do not go with its series")
    return found
