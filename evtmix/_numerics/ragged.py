"""Rows of unequal length, laid end to end so that one operation serves them all."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array, Index, Mask


class Ragged(NamedTuple):
    """No row is empty. A result for one row does not depend on the others, even by rounding."""

    values: Array
    sizes: Index

    @staticmethod
    def of(rows: Sequence[Array]) -> "Ragged":
        return Ragged(np.concatenate(rows), np.array([row.size for row in rows]))

    @property
    def stops(self) -> Index:
        return np.cumsum(self.sizes)

    @property
    def starts(self) -> Index:
        return self.stops - self.sizes

    def spread(self, per_row: Any) -> Any:
        """Each row's entry, beside every one of its values."""
        return np.repeat(per_row, self.sizes)

    def reduce(self, operation: np.ufunc, terms: Any) -> Any:
        """One result for each row, from a term for each value."""
        return operation.reduceat(terms, self.starts)

    def means(self, terms: Array) -> Array:
        return self.reduce(np.add, terms) / self.sizes

    def select(self, rows: Mask) -> "Ragged":
        return self if rows.all() else Ragged(self.values[self.spread(rows)], self.sizes[rows])
