"""The one definition of the log-likelihood, for any model and many sets of parameters at once.

    ℓ = Σ w·[log f(x), or log P(low, high)] − Σ w·log P(trunc_low, trunc_high)

Every other likelihood in this folder is a faster way to it, and a test holds them equal.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evtmix._core.law import Law, log_mass_between, log_masses_among
from evtmix._core.model import Model
from evtmix._data.observations import Observations
from evtmix._data.terms import Intervals, Terms
from evtmix._numerics.arrays import Array, Mask, Real, blocks


class IntervalTerms:
    """log P(low, high) for some intervals, regrouped by kind, and the `weights` that go with it.

    A probability that is divided by must be at least `least_mass`, and is otherwise nan.
    """

    def __init__(self, intervals: Intervals, least_mass: float = 0.0) -> None:
        low, high, weights = intervals
        kinds = _kinds(low, high)
        floors = np.where((weights < 0) & (least_mass > 0), math.log(least_mass or 1), -np.inf)
        self._groups = [
            (*_sharing_edges(f, [end[rows] for end in ends]), floors[rows])
            for f, rows, ends in kinds
            if rows.any()
        ]
        self.weights = np.concatenate([weights[rows] for _, rows, _ in kinds])

    def __call__(self, law: Law) -> list[Real]:
        """Arrays to join along their last axis. The law's parameters are scalars or columns."""
        found = ((function(law, *ends), floors) for function, ends, floors in self._groups)
        return [np.where(logs < floors, np.nan, logs) for logs, floors in found]


def row_logliks(law: Law, sample: Observations) -> Array:
    """Each row's own term, unweighted, on the last axis. The law's parameters are scalars or
    columns."""
    exact = law.logpdf(sample.values)

    def log_chance(low: Array, high: Array) -> Array:
        logs = np.zeros((*exact.shape[:-1], low.size))
        for function, rows, ends in _kinds(low, high):
            if rows.any():
                logs[..., rows] = function(law, *(end[rows] for end in ends))
        return logs

    logs = np.concatenate([exact, log_chance(*sample.censored.T)], axis=-1)
    return logs if sample.truncation is None else logs - log_chance(*sample.truncation.T)


def _kinds(low: Array, high: Array) -> list[tuple[Callable[..., Real], Mask, tuple[Array, ...]]]:
    """For each kind of interval: its log probability, the rows of that kind, and the ends it
    needs."""
    return [
        (_log_below, np.isinf(low) & np.isfinite(high), (high,)),
        (_log_above, np.isinf(high) & np.isfinite(low), (low,)),
        (log_mass_between, np.isfinite(high - low), (low, high)),
    ]


def _sharing_edges(
    function: Callable[..., Real], ends: list[Array]
) -> tuple[Callable[..., Real], list[Any]]:
    """A function and its arguments, which ask only once about an edge between two bins."""
    if function is not log_mass_between:
        return function, ends
    edges, which = np.unique(np.concatenate(ends), return_inverse=True)
    # Neighbouring bins may disagree on their edge by rounding error.
    new = np.append(True, np.diff(edges) > 1e-12 * np.min(ends[1] - ends[0]))
    return log_masses_among, [edges[new], *np.split((np.cumsum(new) - 1)[which], 2)]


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
        self._intervals = IntervalTerms(terms.intervals, self.least_mass)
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
        for part in blocks(rows.size, self.weights.size // 3):
            chosen = rows[part]
            law = model.law(*(v if np.ndim(v) == 0 else v[chosen, None] for v in values))
            terms = [law.logpdf(self.x[span]) for span in blocks(self.x.size)]
            terms += self._intervals(law)
            result[chosen] = reduce(np.concatenate(terms, axis=-1) if terms[1:] else terms[0])
            if self.least_mass:
                trusted = np.ravel(law.retained_mass >= self.least_mass)
                result[chosen[~np.broadcast_to(trusted, chosen.shape)]] = -np.inf
        return result
