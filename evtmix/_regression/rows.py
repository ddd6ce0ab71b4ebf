"""The rows of a regression: values, their covariates, and what else is known of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._data.weights import combined
from evtmix._numerics.arrays import Array, Index, Mask, Real


class Column(NamedTuple):
    """One covariate. Its `kind` is "number", "date" or "levels".

    A date is held as years since the start of 1970, and a level as its place among the `levels`.
    What is missing is nan.
    """

    kind: str
    values: Array
    levels: tuple[Any, ...] = ()

    def take(self, rows: Any) -> "Column":
        return self._replace(values=self.values[rows])


# The fields of `Rows`, apart from its columns, that have an entry for each row.
PER_ROW = "values", "counts", "relative_weights", "censored", "deductibles", "times", "informative"


@dataclass(frozen=True, eq=False)
class Rows:
    """`values` with their `columns`, in the user's order.

    The other arrays are None where they do not apply. `censored` marks the values known only to be
    at least what is recorded. A row would not have been recorded under its `deductibles`, which
    may be −inf. `times` are in years, and serve only to allow for dependence. The effects are
    learnt from the rows that are `informative`.
    """

    values: Array
    columns: Mapping[str, Column]
    counts: Array | None = None
    relative_weights: Array | None = None
    censored: Mask | None = None
    deductibles: Array | None = None
    times: Array | None = None
    informative: Mask | None = None

    @property
    def size(self) -> int:
        return self.values.size

    @cached_property
    def weights(self) -> Array:
        """Each row's multiplier in a likelihood. They sum to the effective number of values."""
        found = combined(self.counts, self.relative_weights)[0]
        return np.ones(self.size) if found is None else found

    @cached_property
    def unit_weights(self) -> Array | None:
        """Under relative weights, that of each observation in a row."""
        return combined(self.counts, self.relative_weights)[1]

    @property
    def n_observations(self) -> int:
        return self.size if self.counts is None else round(self.counts.sum())

    @property
    def is_complete(self) -> bool:
        """Whether no value is censored or truncated."""
        return self.censored is None and self.deductibles is None

    @property
    def least_recorded(self) -> float:
        return -np.inf if self.deductibles is None else float(self.deductibles.min())

    @property
    def for_effects(self) -> "Rows":
        return self if self.informative is None else self.take(self.informative)

    def take(self, rows: Index | Mask) -> "Rows":
        taken = {name: v[rows] for name in PER_ROW if (v := getattr(self, name)) is not None}
        if self.censored is not None and not taken["censored"].any():
            taken["censored"] = None
        if self.deductibles is not None and np.isinf(taken["deductibles"]).all():
            taken["deductibles"] = None
        return replace(self, columns={n: c.take(rows) for n, c in self.columns.items()}, **taken)


def weighted_quantile(values: Array, weights: Array, p: Real) -> Real:
    """The least values with those shares of the weight at or below them. With no interpolation,
    a row with a count of 2 is the same as two rows."""
    shares = np.multiply(p, 1 - 1e-12)
    if weights.min() == weights.max():
        ranks = (shares * values.size).astype(np.intp)
        return (np.sort(values) if ranks.ndim else np.partition(values, ranks))[ranks]
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return values[order[running.searchsorted(shares * running[-1])]]


def weighted_mean(values: Real, weights: Array) -> float:
    return float(np.sum(values * weights) / weights.sum())
