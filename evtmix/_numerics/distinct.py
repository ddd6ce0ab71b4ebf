"""Saving work where sets of parameters repeat, as they do in a numerical derivative."""

from collections.abc import Callable

import numpy as np

from evtmix._numerics.arrays import Array, Index


def distinct_columns(table: Array) -> tuple[Index, Index]:
    """The place of one copy of each distinct column, and which of those each column equals.

    ``np.unique`` along an axis takes several times as long.
    """
    order = np.lexsort(table)
    ordered = table[:, order]
    new = np.ones(order.size, dtype=bool)
    new[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    which = np.empty_like(order)
    which[order] = new.cumsum() - 1
    return order[new], which


def once_for_each(function: Callable[..., Array], table: Array) -> Array:
    """``function(*table[..., None])``, computed only at the distinct columns of `table`."""
    first, which = distinct_columns(table)
    return function(*table[:, first, None]).take(which, axis=-2)
