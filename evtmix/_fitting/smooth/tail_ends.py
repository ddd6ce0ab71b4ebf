"""Searching a tail that ends abruptly by the gap between its end and the furthest value."""

from collections.abc import Mapping, Sequence

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Real

# An end that is short of the furthest value by this share of its reach is so only by rounding.
_ROUNDING = 1e-6


class TailEnds:
    """The ends of the `tails` with free scales, which keep `least_gap` past the sorted `x`.

    Where a tail ends abruptly, the likelihood has its maximum beside the boundary at which that end
    meets the furthest value. A search in the tail's scale stalls there, and one in the gap between
    the two does not.
    """

    def __init__(self, tails: Sequence[Side], x: Array, least_gap: float) -> None:
        self.tails, self.least_gap = tails, least_gap
        self._furthest = {-1: x[0], 1: x[-1]}

    def _reach(self, tail: Side, variables: Mapping[str, Real]) -> Real:
        """The greatest excess. A tail with no threshold starts at 0."""
        return tail.sign * (self._furthest[tail.sign] - variables.get(tail.u, 0.0))

    def _gap(self, tail: Side, variables: Mapping[str, Real]) -> Real:
        return np.divide(variables[tail.sigma], -variables[tail.xi]) - self._reach(tail, variables)

    def abrupt(self, variables: Mapping[str, Real]) -> tuple[Side, ...]:
        """The tails that end abruptly in every row, and have to cover the furthest value.

        One with no threshold overlaps the bulk, which can cover that value for it.
        """
        return tuple(
            tail
            for tail in self.tails
            if np.all(variables[tail.xi] < IRREGULAR_TAIL_SHAPE)
            and (
                tail.u
                or np.all(self._gap(tail, variables) > -_ROUNDING * self._reach(tail, variables))
            )
        )

    def to_gaps(self, tails: Sequence[Side], variables: Mapping[str, Real]) -> dict[str, Real]:
        """With each tail's gap in place of its scale. An end that falls short goes as far past."""
        gaps = {t.sigma: np.maximum(np.abs(self._gap(t, variables)), self.least_gap) for t in tails}
        return {**variables, **gaps}

    def to_scales(self, tails: Sequence[Side], variables: Mapping[str, Real]) -> dict[str, Real]:
        scales = {
            t.sigma: -variables[t.xi] * (self._reach(t, variables) + variables[t.sigma])
            for t in tails
        }
        return {**variables, **scales}
