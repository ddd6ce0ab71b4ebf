"""The plain log-likelihood of any model, for many sets of parameters at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._core.law import Law, mass_between
from evtmix._core.model import Model, Shape
from evtmix._data.observations import Observations
from evtmix._fitting.base import LogLikelihood
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.binning import bin_values


def _log_below(law: Law, high: Array) -> Real:
    return law.logcdf(high)


def _log_above(law: Law, low: Array) -> Real:
    return law.logsf(low)


def _log_between(law: Law, low: Array, high: Array) -> Real:
    return np.log(mass_between(law, low, high))


class Likelihood:
    """Σ log f over exact values, plus log probabilities over censored ones.

    With `panels`, the exact values are condensed to about twice that many weighted points,
    which is good enough to search with. The density may then jump only at the ranks in `cuts`.
    """

    def __init__(
        self,
        model: Model,
        sample: Observations,
        panels: int | None = None,
        cuts: Index | None = None,
    ) -> None:
        self.model = model
        self.nodes, self.weights = (
            (sample.values, np.ones(sample.values.size))
            if panels is None
            else bin_values(sample.values, cuts, panels)
        )
        ranges, counts = np.unique(sample.censored, axis=0, return_counts=True)
        self.censored: list[tuple[Callable[..., Real], tuple[Array, ...]]] = []
        low, high = ranges.T
        for function, chosen, ends in (
            (_log_below, np.isinf(low), (high,)),
            (_log_above, np.isinf(high), (low,)),
            (_log_between, np.isfinite(high - low), (low, high)),
        ):
            if chosen.any():
                self.censored.append((function, tuple(end[chosen] for end in ends)))
                self.weights = np.concatenate([self.weights, counts[chosen]])

    def __call__(self, params: Mapping[str, Any]) -> Array:
        """One value for each row of `params`, which are numbers or 1-D arrays; −inf if invalid."""
        total = self._rows(params, lambda terms: np.einsum("...k,k->...", terms, self.weights), ())
        return np.where(np.isfinite(total), total, -np.inf)

    def terms(self, params: Mapping[str, Any]) -> Array:
        """For each row, the terms that `weights` multiply."""
        return self._rows(params, lambda terms: terms, self.weights.shape)

    def _rows(
        self, params: Mapping[str, Any], reduce: Callable[[Array], Real], shape: tuple[int, ...]
    ) -> Array:
        model, values = self.model.resolve(params)
        count = max((np.size(value) for value in values), default=1)
        result = np.full((count, *shape), -np.inf)
        rows = np.flatnonzero(np.broadcast_to(model.valid(*values), count))
        for part in blocks(rows.size, self.weights.size):
            chosen = rows[part]
            law = model.law(*(v if np.ndim(v) == 0 else v[chosen, None] for v in values))
            terms = [law.logpdf(self.nodes[span]) for span in blocks(self.nodes.size)]
            terms += [function(law, *ends) for function, ends in self.censored]
            result[chosen] = reduce(np.concatenate(terms, axis=-1) if terms[1:] else terms[0])
        return result


def loglik_over(
    shapes: Sequence[Shape],
    params: Mapping[str, Any],
    loglik: Callable[[Mapping[str, Any]], Array],
) -> LogLikelihood:
    """`loglik` as a function of `shapes`, with the rest of `params` held."""
    return LogLikelihood(
        tuple(shapes),
        {shape.name: params[shape.name] for shape in shapes},
        lambda values: loglik({**params, **values}),
        lambda values: {**params, **values},
    )
