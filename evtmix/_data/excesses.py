"""The distances by which observations pass a threshold."""

from typing import NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array, Real, sorted_quantile


class Excesses(NamedTuple):
    """Ascending distances `y`, each exact or known only to be at least that.

    `weights` is None where every row is one exact observation. Otherwise its first row holds the
    weights, and its second the same with 0 for the censored.
    """

    y: Array
    weights: Array | None = None

    @property
    def exact_weight(self) -> float:
        return self.y.size if self.weights is None else float(self.weights[1].sum())

    @property
    def is_censored(self) -> bool:
        return self.weights is not None and not self.weights[1].all()

    def sums(self, terms: Array, part: slice = slice(None)) -> tuple[Real, Real]:
        """Weighted sums along the last axis, which is y[part]: of all rows, and of the exact."""
        if self.weights is None:
            total = np.add.reduce(terms, axis=-1)
            return total, total
        every, exact = np.einsum("...k,jk->j...", terms, self.weights[:, part])
        return every, exact

    def quantile(self, p: Real) -> Real:
        """Quantiles of the distances as they stand, censored or not."""
        return sorted_quantile(self.y, p, None if self.weights is None else self.weights[0])
