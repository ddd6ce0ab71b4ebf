"""Strict JSON that is exact for floats, guarded by a checksum and safe to read."""

import hashlib
import json
import math
import re
from typing import Any, NoReturn

import numpy as np

from evtmix._core.limits import MAX_JSON_CHARACTERS, MAX_JSON_DEPTH
from evtmix._numerics.arrays import Array

_NON_FINITE = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}
_NOT_A_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]++', re.DOTALL)


def encode_floats(values: Any) -> Any:
    """A number or nested lists of them, with "inf", "-inf" and "nan" for what JSON lacks."""
    array = np.asarray(values, dtype=float)
    if np.isfinite(array).all():
        return array.tolist()
    return [encode_floats(item) for item in array] if array.ndim else repr(float(array))


def decode_floats(values: Any) -> Array:
    def decode(item: Any) -> Any:
        if type(item) is list:
            return item if set(map(type, item)) == {float} else [decode(part) for part in item]
        if type(item) in (int, float):
            return item
        if type(item) is str and item in _NON_FINITE:
            return _NON_FINITE[item]
        raise ValueError(f"{str(item)[:40]!r} stands where a number should")

    return np.array(decode(values), dtype=float)


def checksum(content: Any) -> str:
    """SHA-256 of a canonical form, which reformatting the text does not change."""

    def canonical(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: canonical(value) for key, value in item.items()}
        if isinstance(item, list):
            return [canonical(part) for part in item]
        return float(item) + 0.0 if type(item) in (int, float) else item

    text = json.dumps(canonical(content), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def check_size(text: str | bytes) -> None:
    if len(text) > MAX_JSON_CHARACTERS:
        raise ValueError(
            f"The text is {len(text):,} characters long, past the limit of "
            f"{MAX_JSON_CHARACTERS:,} for a saved fit. Save the params alone."
        )


def parse(text: str | bytes) -> Any:
    if isinstance(text, bytes):
        text = text.decode(json.detect_encoding(text))
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", text).encode(), np.uint8)
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0)
    if depth > MAX_JSON_DEPTH:
        raise ValueError(f"it nests {depth:,} deep, past the limit of {MAX_JSON_DEPTH}")
    return json.loads(
        text.removeprefix("\ufeff"), parse_constant=_refuse, object_pairs_hook=_unique
    )


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not strict JSON")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object repeats a key")
    return found
