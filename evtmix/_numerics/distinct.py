"""Saving work where sets of parameters repeat, as they do in a numerical derivative."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from evtmix._numerics.arrays import Array, Index


@functools.cache
def _multipliers(count: int) -> NDArray[np.uint64]:
    """Powers of Knuth's multiplier for hashing, which is 2⁶⁴ over the golden ratio."""
    return np.cumprod(np.full(count, 0x9E3779B97F4A7C15, dtype=np.uint64), dtype=np.uint64)


def distinct_columns(table: Array) -> tuple[Index, Index]:
    """The place of one copy of each distinct column, and which of those each column equals.

    Columns are sorted by a hash of their bits, which is several times faster than by their values.
    A collision could keep two copies of one column, but never merges two that differ.
    """
    bits = np.ascontiguousarray(table, dtype=np.float64).view(np.uint64)
    # Round numbers differ in their top bits alone, which a product would lose.
    order = (_multipliers(len(bits)) @ (bits ^ bits >> np.uint64(32))).argsort()
    ordered = bits.take(order, axis=1)
    new = np.empty(order.size, dtype=bool)
    new[:1] = True
    np.logical_or.reduce(ordered[:, 1:] != ordered[:, :-1], out=new[1:])
    which = np.empty_like(order)
    which[order] = new.cumsum() - 1
    return order[new], which


def once_for_each(function: Callable[..., Array], table: Array) -> Array:
    """``function(*table[..., None])``, computed only at the distinct columns of `table`."""
    if table.shape[1] == 1:
        return function(*table[..., None])
    first, which = distinct_columns(table)
    return function(*table[:, first, None]).take(which, axis=-2)
