"""A series in its own order, with its missing values in place, and the run between clusters."""

import math
import numbers
from typing import Any

import numpy as np

from evtmix._core.errors import check_count, plain
from evtmix._core.limits import MAX_SERIES_LENGTH
from evtmix._data.columns import read_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.lattice import TOLERANCE, lattice_step
from evtmix._data.times import is_duration, order_fault, read_duration, read_times
from evtmix._numerics.arrays import Array, Index


def read_series(data: Any, nan_policy: str = "omit") -> Array:
    """A fresh array, with nan for what is missing or masked."""
    size = (
        len(data)
        if isinstance(data, list | tuple | range)
        else math.prod(getattr(data, "shape", ()))
    )
    if size > MAX_SERIES_LENGTH:
        raise ValueError(
            f"The series has {size:,} values, past the limit of {MAX_SERIES_LENGTH:,}. Take "
            "maxima over short stretches first, such as hourly ones."
        )
    return read_rows(data, nan_policy)[0]


def tie_margin(values: Array) -> float:
    """How far past a threshold a rounded value may lie and still equal it, as in a fit."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > 0]
    return TOLERANCE * lattice_step(gaps) if gaps.size else 0.0


def exceedance_rows(values: Array, sign: int, threshold: float, margin: float) -> Index:
    """The rows beyond `threshold`, of which there must be two to make a gap."""
    rows = np.flatnonzero(sign * values > sign * threshold + margin)
    if rows.size < 2:
        side, inward = ("above", "lower") if sign > 0 else ("below", "higher")
        raise ValueError(
            f"The threshold {threshold:.6g} has {rows.size} of the {values.size:,} values {side} "
            f"it, and clusters need at least two exceedances. Choose a {inward} threshold, or "
            "check tail=."
        )
    return rows


def read_ascending_times(times: Any, size: int) -> Any:
    """As `read_times`, for times that may repeat but never fall."""
    found = read_times(times, size)
    if np.any(found[1:] < found[:-1]):
        raise ValueError(f"The dates or times {order_fault(found)}. Sort the data by time first.")
    return found


def check_pairing(labels: Any, times: Any) -> None:
    """A pandas index of times is its own labels, if it holds the data's."""
    if labels is not None:
        is_own = hasattr(type(times), "get_indexer") and labels.isin(times).all()
        check_labels({"data": labels, "times": times if is_own else row_labels(times)})


def read_run(run: Any, times: Any) -> Any:
    """A timedelta64, a float in the units of `times` that are numbers, or an int for rows."""
    if is_duration(run):
        return read_timed_run(run, times, "Pass them as times=")
    if times is not None and times.dtype.kind == "f":
        return read_distance(run)
    return check_count("run", run, 0)


def read_timed_run(run: Any, times: Any, remedy: str) -> Any:
    """A run that is a duration. The `remedy` says how to supply dates if `times` are none."""
    duration = read_duration(run, "run")
    if times is None or times.dtype.kind == "f":
        raise ValueError(
            f"run={run!r} is a duration, and the data have no dates to measure it by. {remedy}, "
            f"or give run as a number{' in place of text' * isinstance(run, str)}."
        )
    return duration


def read_distance(run: Any) -> float:
    """A run in the units of times that are numbers."""
    run = plain(run)
    if isinstance(run, bool) or not (isinstance(run, numbers.Real) and 0 <= float(run) < math.inf):
        raise ValueError(f"run={run!r} is invalid. Give a number, 0 or more, in the times' units.")
    return float(run)
