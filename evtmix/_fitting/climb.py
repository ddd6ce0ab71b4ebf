"""Maximising a likelihood over named shapes, from many starts at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from evtmix._core.model import Shape
from evtmix._core.sample import Sample
from evtmix._fitting.coordinates import Coordinates
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.newton import Objective, ascend, maximise, score_derivatives

# (an array for each parameter, the row that each element belongs to) -> log-likelihoods
RowLikelihood: TypeAlias = Callable[[dict[str, Any], Index], Array]

# How far a coordinate may move from its reference value: a factor of 22,000 for a scale.
REACH = 10.0


@dataclass
class Summits:
    """One local maximum for each row: an array for each parameter, and the log-likelihoods."""

    params: dict[str, Array]
    loglik: Array

    def take(self, rows: Real) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.params.items()}

    def row(self, row: int) -> dict[str, float]:
        return {name: float(values[row]) for name, values in self.params.items()}

    def put(self, rows: Index, other: "Summits") -> None:
        self.loglik[rows] = other.loglik
        for name, values in other.params.items():
            self.params[name][rows] = values


class Climber:
    """Maximises over `shapes`, within REACH of `reference` and within any `bounds` by name."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        sample: Sample,
        reference: Mapping[str, Real],
        bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.coordinates = Coordinates(shapes, sample)
        limits = {
            s.name: (-1.0, s.high) if s.role == "tail_shape" else (s.low, s.high) for s in shapes
        } | dict(bounds or {})
        low, high = (
            self.coordinates.encode({name: limits[name][end] for name in self.coordinates.names})
            for end in (0, 1)
        )
        middle = self.coordinates.encode(reference)
        self.lower = np.where(np.isfinite(low), low, middle - REACH)
        self.upper = np.where(np.isfinite(high), high, middle + REACH)

    def climb(
        self, loglik: RowLikelihood, starts: Mapping[str, Real], count: int, **stopping: Any
    ) -> Summits:
        """Climb from each of `count` rows of `starts`. Its other entries are held, row by row."""
        start, held, objective = self._pose(loglik, starts, count)
        points, values = maximise(objective, start, self.lower, self.upper, **stopping)
        return Summits(held | self.coordinates.decode(points), values)

    def scramble(
        self,
        terms: RowLikelihood,
        weights: Array,
        starts: Mapping[str, Real],
        count: int,
        **stopping: Any,
    ) -> Summits:
        """A cheaper, rougher `climb` of the likelihood Σ weights × terms."""
        start, held, objective = self._pose(terms, starts, count)
        derivatives = score_derivatives(objective, weights)
        points, values = ascend(derivatives, start, self.lower, self.upper, **stopping)
        return Summits(held | self.coordinates.decode(points), values)

    def _pose(
        self, function: RowLikelihood, starts: Mapping[str, Real], count: int
    ) -> tuple[Array, dict[str, Array], Objective]:
        names = self.coordinates.names
        columns = {name: np.array(np.broadcast_to(v, count), float) for name, v in starts.items()}
        held = {name: v for name, v in columns.items() if name not in names}

        def objective(points: Array, rows: Index) -> Array:
            others = {name: values[rows] for name, values in held.items()}
            return function(others | self.coordinates.decode(points), rows)

        return self.coordinates.encode(columns).reshape(count, len(names)), held, objective

    def on_bounds(self, params: Mapping[str, float]) -> dict[str, str]:
        """The shapes that sit on a bound, each with "lower" or "upper"."""
        point = self.coordinates.encode(params)
        return {
            name: "lower" if point[i] < self.lower[i] + 1e-3 else "upper"
            for i, name in enumerate(self.coordinates.names)
            if not self.lower[i] + 1e-3 <= point[i] <= self.upper[i] - 1e-3
        }


def polish_leaders(summits: Summits, polish: Callable[[Index], Summits], count: int = 3) -> int:
    """The best row, once it and its nearest rivals have been through `polish`.

    `summits` came from an approximate likelihood, and is updated in place.
    """
    done = np.zeros(summits.loglik.size, dtype=bool)
    while not done[best := int(np.argmax(summits.loglik))]:
        order = np.argsort(-summits.loglik, kind="stable")
        rows = order[~done[order]][:count]
        rows = rows[summits.loglik[rows] >= summits.loglik[best] - 1]
        summits.put(rows, polish(rows))
        done[rows] = True
    return best
