"""Counts, which repeat a row, and weights, of which only the ratios matter."""

from typing import Any

import numpy as np

from evtmix._core.limits import LEAST_WEIGHT, MAX_TOTAL_COUNT
from evtmix._data.columns import length_of, read_column, which_rows
from evtmix._numerics.arrays import Array, Mask


def read_per_row(given: Any, name: str, size: int) -> Array:
    if (count := length_of(given)) <= size:
        values = read_column(given, name)[0]
        if (count := values.size) == size:
            return values
    raise ValueError(
        f"The {name} have {count:,} rows, and the data {size:,}. Give one for each row. For "
        "CensoredData, give them in the order uncensored, left, right, interval."
    )


def read_weights(counts: Any, weights: Any, kept: Mask) -> tuple[Array | None, Array | None, Mask]:
    """The counts and the weights of every row, and the rows of `kept` that have some of each."""
    found: list[Array | None] = []
    for name, given in (("counts", counts), ("weights", weights)):
        if given is None:
            found.append(None)
            continue
        values = read_per_row(given, name, kept.size)
        for bad, fault in (
            (np.isnan(values), "missing (NaN)"),
            (np.isinf(values), "infinite"),
            (values < 0, "negative"),
        ):
            if (bad := bad & kept).any():
                raise ValueError(
                    f"The {name} are {fault} in {which_rows(bad)}. Give finite numbers, 0 or more."
                )
        if name == "counts" and (bad := kept & (np.floor(values) != values)).any():
            raise ValueError(
                f"The counts are not whole numbers in {which_rows(bad)}. For relative weights, "
                "pass weights= instead."
            )
        if name == "counts" and values[kept].sum() > MAX_TOTAL_COUNT:
            raise ValueError(
                f"The counts sum to {values[kept].sum():.3g}, past the limit of "
                f"{MAX_TOTAL_COUNT:.0e}. If they stand for relative sizes, pass weights= instead."
            )
        if name == "weights":
            values[values < LEAST_WEIGHT * values[kept].max(initial=0)] = 0
        found.append(values)
    positive = np.logical_and.reduce([kept, *(v > 0 for v in found if v is not None)])
    if kept.any() and not positive.any():
        raise ValueError(
            f"The weights or counts are 0 in all {kept.sum():,} rows. Give some rows a positive "
            "weight or count."
        )
    return found[0], found[1], positive


def combined(counts: Array | None, weights: Array | None) -> tuple[Array | None, Array | None]:
    """The weight of each row, and of each observation in it, or None where those are all 1.

    Weights are rescaled so that the rows' sum to Kish's (1965) effective size, (Σw)²/Σw².
    """
    if counts is not None and np.all(counts == 1):
        counts = None
    if weights is None or weights.size == 0 or weights.min() == weights.max():
        return counts, None
    each = weights / weights.max()
    rows = each if counts is None else counts * each
    each = each * (rows.sum() / np.sum(rows * each))
    return (each if counts is None else counts * each), each
