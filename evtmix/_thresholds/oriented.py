"""Either tail as an upper one: the methods here see the lower tail as that of −x."""

from collections.abc import Sized
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice
from evtmix._core.limits import MAX_CANDIDATES, MIN_EXCEEDANCES
from evtmix._data.reading import read_numbers, read_observations
from evtmix._numerics.arrays import Array


def tail_sign(tail: str) -> int:
    return 1 if check_choice("tail", tail, ("upper", "lower")) == "upper" else -1


def orient(values: Array, sign: int) -> Array:
    """sign × the ascending `values`, ascending again."""
    return values if sign > 0 else -values[::-1]


def read_oriented(data: Any, tail: str, nan_policy: str) -> tuple[Array, int]:
    sign = tail_sign(tail)
    return orient(read_observations(data, nan_policy, least=2 * MIN_EXCEEDANCES).values, sign), sign


def read_candidates(thresholds: Any) -> Array:
    """The user's thresholds, distinct and ascending."""
    listed = (
        [thresholds] if np.isscalar(thresholds) and not isinstance(thresholds, str) else thresholds
    )
    if (
        isinstance(listed, Sized)
        and getattr(listed, "shape", None) != ()
        and len(listed) > MAX_CANDIDATES
    ):
        raise ValueError(
            f"{len(listed):,} thresholds are past the limit of {MAX_CANDIDATES:,} candidates. "
            "Use a coarser grid."
        )
    values = np.unique(read_numbers(listed, name="thresholds"))
    if values.size == 0:
        raise ValueError("thresholds is empty. Give at least one, or leave the option out.")
    return values


def last_leaving(x: Array, count: int) -> float:
    """The greatest value that has at least `count` others above it, or else the least value."""
    return float(x[max(x.searchsorted(x[-count]) - 1, 0)])


def with_exceedances(x: Array, u: Array, least: int) -> Array:
    """Those of `u` that have `least` values above them, three of them distinct."""
    third = np.unique(x)[-3]
    kept = u[(u < x[-least]) & (u < third)]
    if kept.size == 0:
        beyond = x[x > u[0]]
        raise ValueError(
            f"No threshold has enough values beyond it: the innermost has {beyond.size}, "
            f"{np.unique(beyond).size} of them distinct, and {least} with 3 distinct are needed. "
            "Give thresholds nearer the middle of the data, or supply more data."
        )
    return kept
