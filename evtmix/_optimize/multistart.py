"""Maximising a likelihood over named shapes, from many starts at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._optimize.newton import Objective, maximize, score_derivatives, trust_region
from evtmix._optimize.scored import ChainRule, Scored
from evtmix._optimize.transforms import ParameterTransform

# (an array for each parameter, the row that each element belongs to) -> log-likelihoods
RowLikelihood: TypeAlias = Callable[[dict[str, Any], Index], Array]

# How far a coordinate may move from its reference value: a factor of 22,000 for a scale.
REACH = 10.0
# A coordinate this near a bound is on it: a scale is then within 0.1% of its limit.
_NEAR = 1e-3
# Newton's method brings a point back to a kink in these steps, if it can at all.
_RETURNS = 6
_SLOPE_STEP = 1e-7  # about the root of the machine epsilon, which is best for first differences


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

    def keep_better(self, other: "BatchResult") -> None:
        rows = np.flatnonzero(other.loglik > self.loglik)
        self.put(rows, BatchResult(other.take(rows), other.loglik[rows]))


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
        limits = {s.name: (s.least_estimate, s.high) for s in shapes} | dict(bounds or {})
        low, high = (
            self.transform.encode({name: limits[name][end] for name in self.transform.names})
            for end in (0, 1)
        )
        middle = self.transform.encode(reference)
        self.lower = np.where(np.isfinite(low), low, middle - REACH)
        self.upper = np.where(np.isfinite(high), high, middle + REACH)

    def maximize(
        self,
        loglik: RowLikelihood,
        starts: Mapping[str, Real],
        count: int,
        until: RowLikelihood | None = None,
        **stopping: Any,
    ) -> BatchResult:
        """Newton's method from each of `count` rows of `starts`, whose other entries are fixed.

        A row stops early if it moves to where `until` is true.
        """
        start, fixed, objective = self._prepare(loglik, starts, count)
        halt = until and self._prepare(until, starts, count)[2]
        points, values = maximize(objective, start, self.lower, self.upper, until=halt, **stopping)
        return BatchResult(fixed | self.transform.decode(points), values)

    def along_kink(
        self,
        loglik: RowLikelihood,
        constraints: RowLikelihood,
        starts: Mapping[str, Real],
        count: int,
    ) -> dict[str, Array]:
        """The shapes that `maximize` would give if every column of `constraints` had to be 0."""
        start, fixed, objective = self._prepare(loglik, starts, count)
        zeros = self._prepare(constraints, starts, count)[2]
        points = _maximize_on_constraints(objective, zeros, start, self.lower, self.upper)
        return fixed | self.transform.decode(points)

    def bhhh(
        self,
        terms: RowLikelihood,
        weights: Array,
        starts: Mapping[str, Real],
        count: int,
        **stopping: Any,
    ) -> BatchResult:
        """A cheaper, rougher `maximize` of Σ weights × terms: see `score_derivatives`."""
        start, fixed, objective = self._prepare(terms, starts, count)
        derivatives = score_derivatives(objective, weights)
        points, values = trust_region(derivatives, start, self.lower, self.upper, **stopping)
        return BatchResult(fixed | self.transform.decode(points), values)

    def by_scores(
        self,
        likelihood: Scored,
        shapes: RowLikelihood,
        allowed: Callable[[Array], Mask],
        starts: Mapping[str, Real],
        count: int,
        *,
        newton: bool,
        least_step: float,
        coarse: Scored | None = None,
        until: RowLikelihood | None = None,
        **stopping: Any,
    ) -> BatchResult:
        """`maximize`, or else `bhhh`, for a likelihood with analytic scores: see `ChainRule`."""
        start, fixed, table = self._prepare(shapes, starts, count)
        chain = ChainRule(likelihood, table, allowed, start.shape, least_step, coarse)
        halt = until and self._prepare(until, starts, count)[2]
        derivatives, alone = (chain.newton, chain.values) if newton else (chain.bhhh, None)
        points, values = trust_region(
            derivatives,
            start,
            self.lower,
            self.upper,
            values=alone,
            until=halt,
            definite=not newton,
            **stopping,
        )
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
            name: "lower" if point[i] < self.lower[i] + _NEAR else "upper"
            for i, name in enumerate(self.transform.names)
            if not self.lower[i] + _NEAR <= point[i] <= self.upper[i] - _NEAR
        }


def polish_best(
    batch: BatchResult, polish: Callable[[Index], BatchResult], margin: float = 1.0
) -> int:
    """The best row, once it and the next two within `margin` of it have been through `polish`.

    `batch` came from a likelihood that is right to well within `margin`, and is updated in place.
    """
    done = np.zeros(batch.loglik.size, dtype=bool)
    while not done[best := int(np.argmax(batch.loglik))]:
        order = np.argsort(-batch.loglik, kind="stable")
        rows = order[~done[order]][:3]
        rows = rows[batch.loglik[rows] >= batch.loglik[best] - margin]
        batch.put(rows, polish(rows))
        done[rows] = True
    return best


def nearest_values(distinct: Array, place: float, count: int = 2) -> Array:
    """That `count` of values on each side of `place`.

    Where a density has a kink, the likelihood has one at each observation. Its maximum then lies
    on one of these, and Newton's method stalls beside it with the other shapes unfinished.
    """
    row = distinct.searchsorted(place)
    return distinct.take(np.arange(row - count, row + count), mode="clip")


def _maximize_on_constraints(
    objective: Objective, constraints: Objective, start: Array, lower: Array, upper: Array
) -> Array:
    """The local maximum for each row of `start`, among points within the bounds at which the
    values ``constraints(points, rows)[:, j]`` are all 0.

    That is a curved kink, where Newton's method alone would stall. A point moves freely in the
    plane that touches it at the start, and is then brought back at right angles to that plane.
    """
    count, size = start.shape
    every = np.arange(count)

    def slopes(points: Array, rows: Index, directions: Array) -> tuple[Array, Array]:
        """The constraints, and their Jacobian along each row's `directions`."""
        value = constraints(points, rows)
        moved = [constraints(points + _SLOPE_STEP * d, rows) for d in directions.transpose(1, 0, 2)]
        return value, np.nan_to_num((np.stack(moved, axis=-1) - value[..., None]) / _SLOPE_STEP)

    jacobian = slopes(start, every, np.broadcast_to(np.eye(size), (count, size, size)))[1]
    across, along = np.split(np.linalg.svd(jacobian)[2], [jacobian.shape[1]], axis=1)

    def place(z: Array, rows: Index) -> Array:
        points = start[rows] + np.einsum("ij,ijk->ik", z, along[rows])
        for _ in range(_RETURNS):
            value, slope = slopes(points, rows, across[rows])
            step = np.linalg.pinv(slope) @ np.nan_to_num(value)[..., None]
            points = points - np.einsum("ij,ijk->ik", np.clip(step[..., 0], -1, 1), across[rows])
        return points

    def on_kink(z: Array, rows: Index) -> Array:
        points = place(z, rows)
        inside = np.all((lower <= points) & (points <= upper), axis=1)
        return np.where(inside, objective(points, rows), -np.inf)

    return place(maximize(on_kink, np.zeros(along.shape[:2]), tolerance=1e-7)[0], every)
