"""Arguments of any shape, as arrays of floats."""

from typing import Any

import numpy as np

from evtmix._data.columns import read_column
from evtmix._data.containers import as_array, unwrapped
from evtmix._numerics.arrays import Array, Mask


def read_array(values: Any, name: str) -> Array:
    """A fresh array of whatever is taken as data, with nan for what is missing or masked."""
    try:
        array = as_array(values, name)
        if array.dtype.kind != "b":
            return read_column(array.ravel(), name)[0].reshape(array.shape)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} must be a number or an array of them, not this {type(values).__name__}."
    )


def joint_mask(*given: Any) -> Mask | None:
    """Where any of them is masked, or None if none is a masked array."""
    masks = [np.ma.getmaskarray(values) for values in given if np.ma.isMaskedArray(values)]
    return np.any(np.broadcast_arrays(*masks), axis=0) if masks else None


def unmasked(**arguments: tuple[Any, float]) -> tuple[list[Any], Mask | None]:
    """Each argument's values, and where any of them is masked.

    Each comes with a valid stand-in. They all take that there, so that what a mask hides is never
    checked or used.
    """
    given = [unwrapped(values) for values, _ in arguments.values()]
    if (mask := joint_mask(*given)) is None:
        return given, None
    return [
        np.where(mask, stand_in, read_array(values, name))
        for values, (name, (_, stand_in)) in zip(given, arguments.items(), strict=True)
    ], mask


def with_mask(values: Any, mask: Mask | None) -> Any:
    """`values` as a masked array, with nan under the mask, if there is one."""
    if mask is None:
        return values
    values = np.where(mask, np.nan, values)
    return np.ma.masked_array(values, np.broadcast_to(mask, values.shape).copy())[()]


def filled(values: Any) -> Array:
    """As an array of floats, with nan for what is masked."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
