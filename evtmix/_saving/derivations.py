"""The saved form of a derived result: that of its fit, with the calls that lead from there."""

import json
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import plain
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._core.tables import pandas_for
from evtmix._data.arrays import read_array
from evtmix._periods.discrete import is_discrete
from evtmix._saving.envelope import as_text
from evtmix._saving.labels import decode_array, decode_label, encode_array, encode_label
from evtmix._saving.strict_json import decode_floats, encode_floats

# Far more than anyone chains, and few enough that opening a file stays quick.
_MOST_STEPS = 20
_COUNTS = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_discrete)}
_PERIOD = "frequency", "past_counts", "periods"
_ARGUMENTS = {
    "scaled": ("loc", "scale", "labels"),
    "maximum": _PERIOD,
    "minimum": _PERIOD,
    "total": (*_PERIOD, "layer", "net"),
}


def with_step(text: str, method: str, arguments: Mapping[str, Any]) -> str:
    """A result's saved `text`, followed by a call of its `method`."""
    saved = json.loads(text)
    step = {"method": method} | {name: _encode(name, value) for name, value in arguments.items()}
    steps = [*saved.get("derived", ()), step]
    if len(steps) > _MOST_STEPS:
        raise ValueError(
            f"Only {_MOST_STEPS} calls after a fit can be saved. Save an earlier result."
        )
    del saved["checksum"]
    return as_text(saved | {"derived": steps})


def saved_steps(saved: Mapping[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each call's method and arguments, which the method has yet to check."""
    if len(steps := saved.get("derived", ())) > _MOST_STEPS:
        raise ValueError(f"it has more than {_MOST_STEPS} calls after its fit")
    return [
        (step["method"], {name: _decode(name, step[name]) for name in _ARGUMENTS[step["method"]]})
        for step in steps
    ]


def _encode(name: str, value: Any) -> Any:
    if value is None or name == "net":
        return value
    if name == "labels":
        title = encode_label(getattr(value, "name", None))
        return {"name": title, "values": encode_array(np.asarray(value))}
    if not is_discrete(value):
        return encode_floats(read_array(value, name))
    family = getattr(value, "dist", None)
    if type(_COUNTS.get(name := getattr(family, "name", ""))) is not type(family) or not name:
        raise ValueError(
            "This frequency is not one of scipy's own frozen families, so it cannot be saved by "
            "name. Save the fit that this result derives from, or use pickle."
        )
    shapes, loc, _ = frozen_parts(value)
    return {"scipy": name, "arguments": [encode_floats(v) for v in (*shapes, loc)]}


def _decode(name: str, saved: Any) -> Any:
    if saved is None or name == "net":
        return saved
    if name == "labels":
        values = decode_array(saved["values"])
        if not find_spec("pandas"):
            return values
        return pandas_for("from_json").Index(
            values.tolist() if values.dtype == object else values, name=decode_label(saved["name"])
        )
    if name == "frequency" and isinstance(saved, dict):
        return _COUNTS[saved["scipy"]](*(decode_floats(v)[()] for v in saved["arguments"]))
    values = decode_floats(saved)
    return tuple(values.tolist()) if name == "layer" else plain(values)
