"""Labels and coordinates as plain data, and back."""

import datetime
import math
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from evtmix._core.tables import pandas_for
from evtmix._data.calendars import calendar_of
from evtmix._data.times import read_times
from evtmix._saving.peaks import decode_calendar, encode_calendar
from evtmix._saving.strict_json import decode_floats, encode_floats

# Names in the text are only ever looked up in this table.
_TYPES = {
    str(kind := np.dtype(code)): kind
    for code in (
        *"?bhiqBHIQefd",
        *(
            f"{k}8[{unit}]"
            for k in "Mm"
            for unit in ("Y", "M", "W", "D", "h", "m", "s", "ms", "us", "ns")
        ),
    )
}


def encode_array(array: Any) -> dict[str, Any]:
    """Of any shape. Whole numbers and ticks are written exactly, even past the reach of a float."""
    flat, kind = np.ravel(array), array.dtype.newbyteorder("=")
    if kind.kind in "fbiu" and str(kind) not in _TYPES:
        kind = np.dtype(float)
    if str(kind) not in _TYPES:
        return {
            "type": "object",
            "shape": list(array.shape),
            "values": list(map(encode_label, flat)),
        }
    if kind.kind == "f":
        values = encode_floats(flat)
    elif kind.kind in "mM":
        values = list(map(str, flat.astype(np.int64).tolist()))
    else:
        values = [v if abs(v) < 2**53 else str(v) for v in flat.tolist()]
    return {"type": str(kind), "shape": list(array.shape), "values": values}


def decode_array(saved: Mapping[str, Any]) -> Any:
    values, shape = saved["values"], whole_numbers(saved["shape"])
    if type(values) is not list or math.prod(shape) != len(values):
        raise ValueError("an array does not have its shape")
    if saved["type"] == "object":
        found = np.fromiter(map(decode_label, values), dtype=object, count=len(values))
    elif (kind := _TYPES[saved["type"]]).kind == "f":
        found = decode_floats(values).astype(kind)
    else:
        found = np.array(list(map(int, values)), np.int64 if kind.kind in "mM" else kind).view(kind)
    return found.reshape(shape)


def whole_numbers(saved: Any, least: float = 0) -> tuple[int, ...]:
    if type(saved) is not list or not all(
        type(v) in (int, float) and least <= v < 2**53 and v % 1 == 0 for v in saved
    ):
        raise ValueError("its sizes are not whole numbers")
    return tuple(map(int, saved))


def encode_label(label: Any) -> Any:
    if isinstance(label, datetime.timedelta):
        label = np.timedelta64(label)
    if isinstance(label, np.datetime64 | np.timedelta64 | np.ndarray):
        return {"array": encode_array(np.asarray(label))}
    label = label.item() if isinstance(label, np.generic) else label
    if type(label).__name__ in ("NAType", "NaTType"):
        return None
    if label is None or isinstance(label, str | int):
        return label
    if isinstance(label, float):
        return {"float": encode_floats(label)}
    if isinstance(label, tuple | list):
        return {"tuple": list(map(encode_label, label))}
    if type(label) is datetime.date:
        return {"day": label.isoformat()}
    if type(label).__name__ == "Interval":
        return {"interval": list(map(encode_label, (label.left, label.right, label.closed)))}
    if (
        isinstance(label, datetime.date)
        or hasattr(label, "to_timestamp")
        or hasattr(label, "calendar")
    ):
        time = (
            label.to_datetime64() if hasattr(label, "to_datetime64") else read_times([label], 1)[0]
        )
        return {"time": encode_label(time), "calendar": encode_calendar(calendar_of(None, [label]))}
    raise ValueError(
        f"The label {label!r} is a {type(label).__name__}, which cannot be saved as text. Use "
        "numbers, words or dates as labels, or use pickle."
    )


def decode_label(saved: Any) -> Any:
    """Without their libraries, pandas' and cftime's own kinds come back as NumPy's or as tuples."""
    if type(saved) is list:
        raise ValueError("a list stands where a label should")
    if type(saved) is not dict:  # reformatting may have written a whole number as a float
        return int(saved) if type(saved) is float else saved
    if "time" in saved:
        times, calendar = (
            np.array([decode_label(saved["time"])]),
            decode_calendar(saved["calendar"]),
        )
        if times.dtype.kind != "Mm"[calendar.name is not None]:
            raise ValueError("a date is invalid")
        return (calendar.as_index(times) if find_spec("pandas") else calendar.dates(times))[0]
    ((kind, value),) = saved.items()
    if kind in ("tuple", "interval"):
        items = tuple(map(decode_label, value))
        is_interval = kind == "interval" and find_spec("pandas")
        return pandas_for("from_json").Interval(*items) if is_interval else items
    readers: dict[str, Any] = {
        "array": lambda: decode_array(value)[()],
        "float": lambda: float(decode_floats(value)),
        "day": lambda: datetime.date.fromisoformat(value),
    }
    return readers[kind]()


def encode_attrs(attrs: Mapping[Any, Any] | None) -> dict[str, Any]:
    """xarray's. One that has no saved form is only a description, and is kept as its text."""
    found = {}
    for name, value in (attrs or {}).items():
        try:
            found[str(name)] = encode_label(value)
        except ValueError:
            found[str(name)] = str(value)
    return found


def decode_attrs(saved: Mapping[str, Any]) -> dict[str, Any]:
    return {name: decode_label(value) for name, value in saved.items()}
