"""Maximising along a curved kink, where Newton's method alone would stall.

The kink is where some smooth constraints are 0. A point moves freely in the plane that touches it
at the start, and is then brought back to it at right angles to that plane.
"""

import numpy as np

from evtmix._numerics.arrays import Array, Index
from evtmix._optimize.newton import Objective, maximize

# Newton's method brings a point back to rounding error in these steps, if it can at all.
_RETURNS = 6
_STEP = 1e-7  # about the square root of the machine epsilon, which is best for first differences


def maximize_on_constraints(
    objective: Objective, constraints: Objective, start: Array, lower: Array, upper: Array
) -> Array:
    """The local maximum for each row of `start`, among points within the bounds at which the
    values ``constraints(points, rows)[:, j]`` are all 0."""
    count, size = start.shape
    every = np.arange(count)

    def slopes(points: Array, rows: Index, directions: Array) -> tuple[Array, Array]:
        """The constraints, and their Jacobian along each row's `directions`."""
        value = constraints(points, rows)
        moved = [constraints(points + _STEP * d, rows) for d in directions.transpose(1, 0, 2)]
        return value, np.nan_to_num((np.stack(moved, axis=-1) - value[..., None]) / _STEP)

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
