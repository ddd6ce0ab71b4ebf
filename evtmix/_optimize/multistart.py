"""Maximising a likelihood over named shapes, from many starts at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._optimize.newton import Objective, maximize, score_derivatives, trust_region
from evtmix._optimize.transforms import ParameterTransform

# (an array for each parameter, the row that each element belongs to) -> log-likelihoods
RowLikelihood: TypeAlias = Callable[[dict[str, Any], Index], Array]

# How far a coordinate may move from its reference value: a factor of 22,000 for a scale.
REACH = 10.0


@dataclass
class BatchResult:
    """One local maximum for each row: an array for each parameter, and the log-likelihoods."""

    params: dict[str, Array]
    loglik: Array

    def take(self, rows: Real) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.params.items()}

    def row(self, row: int) -> dict[str, float]:
        return {name: float(values[row]) for name, values in self.params.items()}

    def put(self, rows: Index, other: "BatchResult") -> None:
        self.loglik[rows] = other.loglik
        for name, values in other.params.items():
            self.params[name][rows] = values


class Optimiser:
    """Maximises over `shapes`, within REACH of `reference` and within any `bounds` by name."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        sample: Observations,
        reference: Mapping[str, Real],
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.transform = ParameterTransform(shapes, sample)
        limits = {
            s.name: (-1.0, s.high) if s.role == "tail_shape" else (s.low, s.high) for s in shapes
        } | dict(bounds or {})
        low, high = (
            self.transform.encode({name: limits[name][end] for name in self.transform.names})
            for end in (0, 1)
        )
        middle = self.transform.encode(reference)
        self.lower = np.where(np.isfinite(low), low, middle - REACH)
        self.upper = np.where(np.isfinite(high), high, middle + REACH)

    def maximize(
        self, loglik: RowLikelihood, starts: Mapping[str, Real], count: int, **stopping: Any
    ) -> BatchResult:
        """Climb from each of `count` rows of `starts`. Its other entries are held, row by row."""
        start, fixed, objective = self._prepare(loglik, starts, count)
        points, values = maximize(objective, start, self.lower, self.upper, **stopping)
        return BatchResult(fixed | self.transform.decode(points), values)

    def bhhh(
        self,
        terms: RowLikelihood,
        weights: Array,
        starts: Mapping[str, Real],
        count: int,
        **stopping: Any,
    ) -> BatchResult:
        """A cheaper, rougher `maximize` of the likelihood Σ weights × terms."""
        start, fixed, objective = self._prepare(terms, starts, count)
        derivatives = score_derivatives(objective, weights)
        points, values = trust_region(derivatives, start, self.lower, self.upper, **stopping)
        return BatchResult(fixed | self.transform.decode(points), values)

    def _prepare(
        self, function: RowLikelihood, starts: Mapping[str, Real], count: int
    ) -> tuple[Array, dict[str, Array], Objective]:
        names = self.transform.names
        columns = {name: np.array(np.broadcast_to(v, count), float) for name, v in starts.items()}
        fixed = {name: v for name, v in columns.items() if name not in names}

        def objective(points: Array, rows: Index) -> Array:
            others = {name: values[rows] for name, values in fixed.items()}
            return function(others | self.transform.decode(points), rows)

        return self.transform.encode(columns).reshape(count, len(names)), fixed, objective

    def on_bounds(self, params: Mapping[str, float]) -> dict[str, str]:
        """The shapes that sit on a bound, each with "lower" or "upper"."""
        point = self.transform.encode(params)
        return {
            name: "lower" if point[i] < self.lower[i] + 1e-3 else "upper"
            for i, name in enumerate(self.transform.names)
            if not self.lower[i] + 1e-3 <= point[i] <= self.upper[i] - 1e-3
        }


def polish_best(batch: BatchResult, polish: Callable[[Index], BatchResult], count: int = 3) -> int:
    """The best row, once it and its nearest rivals have been through `polish`.

    `batch` came from an approximate likelihood, and is updated in place.
    """
    done = np.zeros(batch.loglik.size, dtype=bool)
    while not done[best := int(np.argmax(batch.loglik))]:
        order = np.argsort(-batch.loglik, kind="stable")
        rows = order[~done[order]][:count]
        rows = rows[batch.loglik[rows] >= batch.loglik[best] - 1]
        batch.put(rows, polish(rows))
        done[rows] = True
    return best
