"""The arguments of a batch's risk methods, where each series may have values of its own."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._data.arrays import read_array
from evtmix._numerics.arrays import Array, Mask, quiet


class _Domain(NamedTuple):
    """The `stand_in` is valid together with those of the other arguments."""

    holds: Callable[[Array], Mask]
    words: str
    stand_in: float


def _is_positive(values: Array) -> Mask:
    return np.isfinite(values) & (values > 0)


_DOMAINS = {
    "level": _Domain(lambda v: (v > 0) & (v < 1), "between 0 and 1, such as 0.99", 0.5),
    "period": _Domain(_is_positive, "positive and finite", 2),
    "sample_rate": _Domain(_is_positive, "positive and finite", 1),
    "extremal_index": _Domain(lambda v: (v > 0) & (v <= 1), "over 0 and up to 1", 1),
    "x": _Domain(np.isfinite, "finite", 0),
    "attachment": _Domain(np.isfinite, "finite", 0),
    "limit": _Domain(lambda v: v >= 0, "0 or more", 0),
}


class Screened(NamedTuple):
    """`values` hold stand-ins where they are `skipped`, because a series' own value is NaN or is
    invalid. `faults` marks the invalid ones, under the text that says why. `given` holds the
    arguments as they were, if any is skipped."""

    values: list[Any]
    skipped: Mask = np.zeros((), dtype=bool)
    faults: Mapping[str, Mask] = {}
    given: Mapping[str, Array] = {}


@quiet
def screen(
    arguments: Mapping[str, Any],
    shape: tuple[int, ...],
    shared: Collection[str] = (),
    too_short: str = "",
) -> Screened:
    """Set aside what only some series of a batch of that `shape` cannot be asked.

    A fault in an argument that all series share is left in place, for the risk method to refuse.
    Some are known to be `shared`. `too_short` is the text for a period, if the rates are the
    batch's own.
    """
    try:
        arrays = {name: read_array(value, name) for name, value in arguments.items()}
        full = np.broadcast_shapes(*(values.shape for values in arrays.values()))
        np.broadcast_shapes(full, shape)
    except ValueError:
        return Screened(list(arguments.values()))
    own = [name for name, values in arrays.items() if name not in shared and _is_own(values, shape)]
    if not own:
        return Screened(list(arguments.values()))
    valid = {name: _DOMAINS[name].holds(values) for name, values in arrays.items()}
    skipped, faults = np.zeros(full, dtype=bool), {}
    for name in own:
        text = f"Its {name} is invalid. It must be {_DOMAINS[name].words}."
        faults[text] = ~valid[name] & ~np.isnan(arrays[name])
        skipped |= ~valid[name]
    if "period" in arrays:
        count = arrays["period"] * (arrays["sample_rate"] * arrays["extremal_index"])
        text = too_short or (
            "Its period, times sample_rate and extremal_index, must be finite and hold more than "
            "1 observation. Give a longer period, or check sample_rate=."
        )
        faults[text] = ~skipped & ((count <= 1) | np.isinf(count))
        skipped |= faults[text]
    found = []
    for name, given in arguments.items():
        replaced = skipped if name in own else skipped & valid[name]
        values = np.where(replaced, _DOMAINS[name].stand_in, arrays[name])
        if np.ma.isMaskedArray(given):
            values = np.ma.masked_array(values, np.broadcast_to(np.ma.getmaskarray(given), full))
        found.append(values)
    return Screened(found, skipped, faults, arrays)


def _is_own(values: Array, shape: tuple[int, ...]) -> bool:
    """Whether they run along an axis of the batch, which in a chunk may have a length of 1."""
    if not shape:
        return bool(np.isnan(values).any())
    return any(a == b for a, b in zip(values.shape[::-1], shape[::-1], strict=False))
