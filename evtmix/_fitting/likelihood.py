"""The plain log-likelihood of any model, for many sets of parameters at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._core.law import Law
from evtmix._core.model import Model, Shape
from evtmix._core.sample import Sample
from evtmix._fitting.contract import Surface
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.condense import condense


class Likelihood:
    """Σ log f over exact values, plus log probabilities over censored ones.

    With `panels`, the exact values are condensed to about twice that many weighted points,
    which is good enough to search with. The density may then jump only at the ranks in `cuts`.
    """

    def __init__(
        self, model: Model, sample: Sample, panels: int | None = None, cuts: Index | None = None
    ) -> None:
        self.model = model
        self.nodes, self.weights = (
            (sample.values, np.ones(sample.values.size))
            if panels is None
            else condense(sample.values, cuts, panels)
        )
        self.ranges, self.counts = np.unique(sample.censored, axis=0, return_counts=True)

    def __call__(self, params: Mapping[str, Any]) -> Array:
        """One value for each row of `params`, which are numbers or 1-D arrays; −inf if invalid."""
        model, values = self.model.resolve(params)
        count = max((np.size(value) for value in values), default=1)
        total = np.full(count, -np.inf)
        rows = np.flatnonzero(np.broadcast_to(model.valid(*values), count))
        # Blocks are larger than the cache, since each builds a law in Python.
        for part in blocks(rows.size, (self.nodes.size + len(self.ranges)) // 4):
            chosen = rows[part]
            law = model.law(*(v if np.ndim(v) == 0 else v[chosen, None] for v in values))
            total[chosen] = self._sum(law)
        return np.where(np.isfinite(total), total, -np.inf)

    def _sum(self, law: Law) -> Real:
        total = sum(
            np.einsum("...k,k->...", law.logpdf(self.nodes[part]), self.weights[part])
            for part in blocks(self.nodes.size)
        )
        low, high = self.ranges.T
        left, right = np.isinf(low), np.isinf(high)
        between = ~left & ~right
        if left.any():
            total = total + (law.logcdf(high[left]) * self.counts[left]).sum(axis=-1)
        if right.any():
            total = total + (law.logsf(low[right]) * self.counts[right]).sum(axis=-1)
        if between.any():
            a, b = low[between], high[between]
            below = law.cdf(a)
            mass = np.where(below < 0.5, law.cdf(b) - below, law.sf(a) - law.sf(b))
            total = total + (np.log(mass) * self.counts[between]).sum(axis=-1)
        return total


def surface_over(
    shapes: Sequence[Shape],
    params: Mapping[str, Any],
    loglik: Callable[[Mapping[str, Any]], Array],
) -> Surface:
    """`loglik` as a function of `shapes`, with the rest of `params` held."""
    return Surface(
        tuple(shapes),
        {shape.name: params[shape.name] for shape in shapes},
        lambda values: loglik({**params, **values}),
        lambda values: {**params, **values},
    )
