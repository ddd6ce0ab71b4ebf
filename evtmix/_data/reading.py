"""The one way in for data: whatever the user holds becomes checked `Observations`."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import check_choice
from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._core.scipy_hooks import censored_parts
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array


def read_observations(
    data: Any, nan_policy: str = "raise", *, least: int = MIN_EXCEEDANCES, censoring: bool = False
) -> Observations:
    """Check, copy and sort the user's data, which must hold at least `least` values."""
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    censored = np.empty((0, 2))
    if isinstance(data, stats.CensoredData):
        data, censored = _split_censored(data)
        if len(censored) and not censoring:
            raise ValueError(
                f"{len(censored):,} values are censored, and this method needs exact ones. "
                "Fit a parametric family such as lognormgpd, or pass the exact values alone."
            )
    given = read_numbers(data, nan_policy)
    if len(censored):
        sample = Observations.from_rows(*np.vstack([np.column_stack([given, given]), censored]).T)
    else:
        sample = Observations(np.sort(given), unsorted=given)
    values = sample.values
    if values.size < least and len(censored):
        raise ValueError(
            f"The data hold {len(censored):,} censored values but {values.size} exact ones, and at "
            f"least {least} must be exact. For narrow bins, pass each value as its bin's middle."
        )
    if values.size < least:
        raise ValueError(
            f"The data hold {values.size} usable values, and at least {least} are needed. "
            "Supply more data."
        )
    distinct = 1 + np.count_nonzero(values[1:] != values[:-1])
    if distinct < MIN_DISTINCT:
        found = "are constant" if distinct == 1 else f"take only {distinct} distinct values"
        raise ValueError(
            f"The data {found}, and a continuous model needs at least {MIN_DISTINCT} distinct "
            "values. Check that this is the right column."
        )
    if max(-values[0], values[-1]) > 1e150 or values[-1] - values[0] < 1e-150:
        raise ValueError(
            f"The data run from {values[0]:.3g} to {values[-1]:.3g}, too extreme for their "
            "squares to be held as floats. Change their units, or remove placeholder values."
        )
    values.flags.writeable = False
    return sample


def read_numbers(data: Any, nan_policy: str = "raise", name: str = "data") -> Array:
    """A fresh 1-D array of the finite floats in `data`, in order, without masked entries."""
    try:
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The {name} have rows of unequal length. Pass one column.") from error
    if array.ndim == 0:
        raise TypeError(
            f"The {name} must be a list, array or column of numbers, not {type(data).__name__}."
        )
    if array.size and array.size not in array.shape:
        raise ValueError(
            f"The {name} have shape {array.shape}, but a model describes one variable. "
            "Pass a single column."
        )
    flat = array.compressed() if np.ma.isMaskedArray(array) else np.asarray(array).ravel()
    values = _as_floats(flat, name)
    if np.isfinite(values).all():
        return values
    if infinite := np.count_nonzero(np.isinf(values)):
        raise ValueError(
            f"The {name} hold {infinite:,} infinite values. Remove them, or declare them "
            "censored with scipy.stats.CensoredData."
        )
    missing = np.isnan(values)
    if nan_policy == "raise":
        remedy = ", or pass nan_policy='omit'" if name == "data" else ""
        raise ValueError(
            f"The {name} hold {missing.sum():,} missing values (NaN). Remove them{remedy}."
        )
    return values[~missing]


def _as_floats(flat: Any, name: str) -> Array:
    if flat.dtype.kind in "fiub":
        return flat.astype(np.float64)
    if flat.dtype.kind != "O":
        kinds = {"U": "text", "S": "text", "T": "text", "c": "complex numbers", "M": "dates"}
        found = kinds.get(flat.dtype.kind, str(flat.dtype))
        raise TypeError(f"The {name} must be real numbers, not {found}. Convert them first.")
    values = np.full(flat.size, np.nan)
    for i, item in enumerate(flat):
        if isinstance(item, numbers.Real | Decimal):
            values[i] = float(item)
        elif item is not None and type(item).__name__ != "NAType":  # pandas' missing value
            found = "text" if isinstance(item, str | bytes) else type(item).__name__
            raise TypeError(
                f"The {name} must be real numbers, not {found} such as {item!r}. "
                "Convert them first."
            )
    return values


def _split_censored(data: Any) -> tuple[Array, Array]:
    """The exact values, and a row (low, high) for each left, right and interval censored one."""
    exact, left, right, intervals = censored_parts(data)
    ranges = np.vstack(
        [
            np.column_stack([np.full(left.size, -np.inf), left]),
            np.column_stack([right, np.full(right.size, np.inf)]),
            intervals,
        ]
    )
    return exact, ranges
