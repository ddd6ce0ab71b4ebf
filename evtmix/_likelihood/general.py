"""The one definition of the log-likelihood, for any model and many sets of parameters at once.

    ℓ = Σ w·[log f(x), or log P(low, high)] − Σ w·log P(trunc_low, trunc_high)

Every other likelihood in this folder is a faster way to it, and a test holds them equal.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evtmix._core.law import Law, log_mass_between
from evtmix._core.model import Model
from evtmix._data.observations import Intervals, Terms
from evtmix._numerics.arrays import Array, Real, blocks


class IntervalTerms:
    """log P(low, high) for some intervals, regrouped by kind, and the `weights` that go with it."""

    def __init__(self, intervals: Intervals) -> None:
        low, high, weights = intervals
        kinds: list[tuple[Callable[..., Real], Any, tuple[Array, ...]]] = [
            (_log_below, np.isinf(low), (high,)),
            (_log_above, np.isinf(high), (low,)),
            (log_mass_between, np.isfinite(high - low), (low, high)),
        ]
        self._groups = [(f, [end[rows] for end in ends]) for f, rows, ends in kinds if rows.any()]
        self.weights = np.concatenate([weights[rows] for _, rows, _ in kinds])

    def __call__(self, law: Law) -> list[Real]:
        """Arrays to join along their last axis. The law's parameters are scalars or columns."""
        return [function(law, *ends) for function, ends in self._groups]


def _log_below(law: Law, high: Array) -> Real:
    return law.logcdf(high)


def _log_above(law: Law, low: Array) -> Real:
    return law.logsf(low)


class Likelihood:
    """ℓ at rows of parameters, which are numbers or 1-D arrays by name.

    It is −inf where they are invalid, and where the law keeps less of its parts' mass than the
    model's `least_mass`, or than the one given here.
    """

    def __init__(self, model: Model, terms: Terms, least_mass: float = 0.0) -> None:
        self.model, self.x = model, terms.exact.x
        self.least_mass = max(least_mass, model.least_mass)
        self._intervals = IntervalTerms(terms.intervals)
        self.weights = np.concatenate([terms.exact.row_weights, self._intervals.weights])

    def __call__(self, params: Mapping[str, Any]) -> Array:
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
            terms = [law.logpdf(self.x[span]) for span in blocks(self.x.size)]
            terms += self._intervals(law)
            result[chosen] = reduce(np.concatenate(terms, axis=-1) if terms[1:] else terms[0])
            if self.least_mass:
                trusted = np.ravel(law.retained_mass >= self.least_mass)
                result[chosen[~np.broadcast_to(trusted, chosen.shape)]] = -np.inf
        return result
