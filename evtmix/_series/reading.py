"""A series in its own order, with its missing values in place, and its times."""

import datetime
import math
import numbers
from typing import Any

import numpy as np

from evtmix._core.errors import check_count
from evtmix._core.limits import MAX_SERIES_LENGTH
from evtmix._data.columns import read_column, read_rows, which_rows
from evtmix._data.lattice import TOLERANCE, lattice_step
from evtmix._numerics.arrays import Array, Index


def read_series(data: Any) -> Array:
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
    return read_rows(data, "omit")[0]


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


def index_times(data: Any) -> Any:
    """The dates or durations that label a pandas or xarray series, or else None."""
    if hasattr(data, "dims"):
        index = next((data.indexes.get(name) for name in data.dims if data.sizes[name] > 1), None)
    else:
        index = getattr(data, "index", None)
    if hasattr(index, "to_timestamp"):  # periods
        return index.to_timestamp()  # type: ignore[union-attr]
    return index if getattr(getattr(index, "dtype", None), "kind", "O") in "mM" else None


def read_times(times: Any, size: int) -> Any:
    """An array of datetime64, timedelta64 or floats that never falls."""
    # pandas' times in a zone become UTC, where every hour is an hour.
    zoned = getattr(getattr(times, "dtype", None), "tz", None) is not None
    array = np.array(times, dtype=times.dtype.base if zoned else None)
    if array.shape != (size,):
        raise ValueError(
            f"The times have shape {array.shape}, and the data have length {size:,}. Give one "
            "time for each value."
        )
    if array.dtype.kind == "O" and not isinstance(array[0], numbers.Number):
        array = _from_objects(array)
    elif array.dtype.kind in "UST":
        raise TypeError("The times are text. Convert them first, as with pandas.to_datetime.")
    elif array.dtype.kind not in "mM":
        array = read_column(times, "times")[0]
    if array.dtype.kind == "M":  # months and years have no fixed length
        array = array.astype(np.promote_types(array.dtype, "datetime64[D]"))
    if (bad := ~np.isfinite(array)).any():
        raise ValueError(f"The times are missing in {which_rows(bad)}. Remove those rows.")
    if (bad := np.append(False, array[1:] < array[:-1])).any():
        raise ValueError(
            f"The times are unsorted: they go back in {which_rows(bad)}. Sort the data by time "
            "first."
        )
    return array


def _from_objects(times: Any) -> Any:
    if all(isinstance(time, datetime.date) for time in times):
        in_utc = [
            time.astimezone(datetime.UTC).replace(tzinfo=None)
            if getattr(time, "tzinfo", None)
            else time
            for time in times
        ]
        return np.array(in_utc, dtype="datetime64[us]")
    try:  # durations, or the dates of another calendar, such as a climate model's
        return (times - times[0]).astype("timedelta64[us]")
    except (TypeError, ValueError):
        raise TypeError(
            "The times must all be dates, durations or numbers, with none missing. Convert them "
            "first, as with pandas.to_datetime."
        ) from None


def is_duration(run: Any) -> bool:
    return isinstance(run, datetime.timedelta | np.timedelta64)


def read_duration(run: Any) -> Any:
    found = np.timedelta64(run.to_timedelta64() if hasattr(run, "to_timedelta64") else run)
    if np.datetime_data(found.dtype)[0] in ("Y", "M", "generic") or not found >= found * 0:
        raise ValueError(
            f"run={run!r} is invalid. Give a duration of 0 or more, in weeks or a shorter unit."
        )
    return found


def read_distance(run: Any) -> float:
    """A run in the units of times that are numbers."""
    if isinstance(run, bool) or not (isinstance(run, numbers.Real) and 0 <= float(run) < math.inf):
        raise ValueError(f"run={run!r} is invalid. Give a number, 0 or more, in the times' units.")
    return float(run)


def read_count(run: Any) -> int:
    if isinstance(run, str):
        raise TypeError(
            f"run={run!r} is text. Give a number of observations, or with times a duration such "
            "as numpy.timedelta64(24, 'h')."
        )
    return check_count("run", run, 0)
