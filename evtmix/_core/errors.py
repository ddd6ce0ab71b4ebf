"""Checks on options that several entry points share."""

import numbers
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from evtmix._core.limits import MAX_BY_KEYWORD, MAX_COUNT


def option_error(text: str) -> ValueError:
    """An error that no other values would cure, so that a batch raises it and tries no more."""
    error = ValueError(text)
    vars(error)["in_options"] = True
    return error


def is_option_error(error: Exception) -> bool:
    return hasattr(error, "in_options")


def plain(value: Any) -> Any:
    """A Decimal, or an array of any library's that has no axes, as Python's own scalar.

    Anything else, a masked value included, comes back as it is for the caller to check.
    """
    if getattr(value, "shape", None) == () and not np.ma.is_masked(value):
        array = np.asarray(value)
        value = value if array.dtype.kind in "mM" else array.item()  # dates would become counts
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise option_error(f"{name}={value!r} is unknown. Use one of {listed}.")
    return value


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """`value`, if it is a whole number in range. By default `most` is the keyword's own limit."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    count, most = int(value), MAX_BY_KEYWORD.get(name, MAX_COUNT) if most is None else most
    if least <= count <= most:
        return count
    # Python refuses to write out a number of thousands of digits.
    shown = f"{name}={count}" if abs(count) < 10**40 else name
    if count < least:
        raise option_error(f"{shown} is too small. Use {least} or more.")
    raise option_error(f"{shown} is past the limit of {most:,}. Use a smaller number.")


def check_probability(name: str, value: Any) -> float:
    """`value`, if it is one number strictly between 0 and 1."""
    value = plain(value)
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise option_error(
            f"{name}={value!r} is not a probability between 0 and 1. Write 95% as 0.95."
        )
    return float(value)
