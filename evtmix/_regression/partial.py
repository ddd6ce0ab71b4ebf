"""Each term's own effect, with the other terms held at their averages."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array, quiet
from evtmix._regression.design import Design
from evtmix._regression.model import Regression
from evtmix._regression.peaks import Rate
from evtmix._regression.rows import Column, weighted_quantile
from evtmix._regression.terms import Cycle, Factor, Term

# An effect is reported as found where its spread over the data is this many standard errors.
_CLEAR = 2.0
# A term's effect is summarised at this many quantiles of its column, from 2.5% to 97.5%.
_POINTS = 20


class TermSummary(NamedTuple):
    """How far each of some quantiles `moves` along a term, and where it has a clear effect."""

    column: str
    kind: str
    moves: Array
    in_bulk: bool
    in_tail: bool


@dataclass(frozen=True, eq=False)
class PartialEffects:
    """Where a `model` of peaks has a `rate`, tail probabilities are those at its `usual` value."""

    model: Regression
    rate: Rate | None = None
    usual: float = 1.0

    def _rates(self, term: Term, x: Array) -> Array:
        """With the other columns as they were at the peaks, on average."""
        if self.rate is None:
            return np.full(x.size, self.usual)
        rows, coefficients = self.model.rows, self.rate.coefficients
        own = self.rate.terms[list(self.model.terms).index(term)]
        design = Design(self.rate.terms, rows.columns, rows.size)
        places = design.of_term(own)
        others = design.times(np.where(places, 0, coefficients)).mean()
        along = Design([own], {own.column: Column("", x)}, x.size)
        return np.exp(along.times(np.append(others, coefficients[places])))

    def rates(self) -> list[tuple[str, float, float]]:
        """For each term of a rate, its least and its greatest along the term."""
        found = [(t.column, self._rates(t, self._points(t))) for t in self.model.terms if self.rate]
        return [(name, float(rates.min()), float(rates.max())) for name, rates in found]

    def _points(self, term: Term) -> Array:
        if isinstance(term, Factor):
            return np.arange(float(term.n_levels))
        rows = self.model.rows
        x = rows.columns[term.column].values
        x = x % term.period if isinstance(term, Cycle) else x
        found = weighted_quantile(x, rows.weights, (np.arange(_POINTS) + 0.5) / _POINTS)
        return found if np.ptp(found) else np.array([x.min(), x.max()])

    @cached_property
    def _mean_row(self) -> Array:
        rows = self.model.rows
        design = Design(self.model.terms, rows.columns, rows.size)
        return design.sums(rows.weights) / rows.weights.sum()

    def _change(self, term: Term, x: Array, coefficients: Array) -> Array:
        """The term's effect at `x`, less its average, for coefficients along the last axis."""
        own = Design([term], {term.column: Column("", x)}, x.size)
        places = np.flatnonzero(self._layout.of_term(term))
        part = coefficients[..., places]
        return own.times(
            np.concatenate([-(part @ self._mean_row[places])[..., None], part], axis=-1)
        )

    @cached_property
    def _layout(self) -> Design:
        return Design(self.model.terms, self.model.rows.take(np.arange(1)).columns, 1)

    def predictors(self, term: Term, x: Array) -> Array:
        coefficients = self.model.coefficients
        return (coefficients @ self._mean_row)[:, None] + self._change(term, x, coefficients)

    def quantiles(self, term: Term, x: Array, sign: int, p: Array) -> Array:
        """With a row for each tail probability. They are nan where the model says nothing."""
        fitted, shared = self.predictors(term, x), self.model.shared.fitted
        assert shared is not None
        laws = self.model.conditional(shared, fitted, lambda: fitted[:, None])
        levels = p[:, None] * self.usual / self._rates(term, x)
        found = np.array(
            [np.broadcast_to(laws.quantile(sign, each[None]), (1, x.size))[0] for each in levels]
        )
        unknown = [laws.undescribed(sign, each, True) for each in levels]
        return np.where(np.array(unknown) | (levels >= 1), np.nan, found)

    @quiet
    def summary(self, term: Term, p: Array) -> TermSummary:
        model, x = self.model, self._points(term)
        effects, errors = (self._change(term, x, c) for c in (model.coefficients, model.errors))
        clear = np.mean(effects**2, axis=1) > _CLEAR**2 * np.mean(errors**2, axis=(1, 2))
        in_bulk = np.isin(np.arange(clear.size), model.bulk_predictors)
        moves = np.ptp(self.quantiles(term, x, model.sign, p), axis=1)
        kind = term.kind
        if model.covariates.known[term.column].kind == "date":
            kind = (
                f"{kind} trend"
                if not isinstance(term, Cycle)
                else "season"
                if term.period == 1
                else kind
            )
        return TermSummary(
            term.column, kind, moves, bool(clear[in_bulk].any()), bool(clear[~in_bulk].any())
        )
