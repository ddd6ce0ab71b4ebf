"""Derivatives in an optimiser's coordinates, from a likelihood that knows its own in the shapes.

The map from coordinates to shapes never sees the data, so it is cheap to differentiate by
differences. Only the likelihood needs formulas.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._optimize.newton import Objective, ridged_hessian

# Central differences of the map over this step are right to about 1e-9.
_MAP_STEP = 1e-4
# A Hessian is a first difference of the gradient, over this share of the likelihood's width in that
# coordinate. The step is at most the greatest, and starts short since a join may be narrow.
_SHARE, _GREATEST_STEP, _FIRST_STEP = 1e-3, 1e-5, 1e-8


class Scored(Protocol):
    """Each method takes a row for each shape and a column for each law."""

    free: Index  # the rows that derivatives are taken in

    def gradient(self, values: Array) -> tuple[Array, Array]:
        """The log-likelihoods, and a row of derivatives for each."""

    def information(self, values: Array) -> tuple[Array, Array, Array]:
        """Those, and the weighted sum of the scores' outer products."""


class ChainRule:
    """The `likelihood` at the `shapes` of points. `problems` gives their count and their size.

    It is −inf where the shapes are not `allowed`. No difference is taken over less than
    `least_step`, within which the shapes would be lost to rounding. Hessians come from a `coarse`
    likelihood if there is one, since an error in them slows a search but does not move its end.
    """

    def __init__(
        self,
        likelihood: Scored,
        shapes: Objective,
        allowed: Callable[[Array], Mask],
        problems: tuple[int, ...],
        least_step: float,
        coarse: Scored | None = None,
    ) -> None:
        self.coarse = coarse
        self.likelihood, self.shapes, self.allowed = likelihood, shapes, allowed
        self.least_step, self._map_step = least_step, max(_MAP_STEP, least_step)
        self._steps = np.full(problems, max(_FIRST_STEP, least_step))
        self._forward = np.eye(problems[1] + 1, problems[1], -1)
        self._central = self._map_step * np.concatenate([self._forward, -self._forward[1:]])

    def _jacobian(self, points: Array, rows: Index) -> tuple[Array, Array]:
        """The shapes, and their derivatives indexed by point, coordinate and free shape."""
        count, size = points.shape
        grid = (points[:, None] + self._central).reshape(-1, size)
        table = self.shapes(grid, rows.repeat(2 * size + 1)).reshape(-1, count, 2 * size + 1)
        free = table[self.likelihood.free]
        rises = free[..., 1 : size + 1] - free[..., size + 1 :]
        return table[..., 0], rises.transpose(1, 2, 0) / (2 * self._map_step)

    def values(self, points: Array, rows: Index) -> Array:
        shapes = self.shapes(points, rows)
        return np.where(self.allowed(shapes), self.likelihood.gradient(shapes)[0], -np.inf)

    def bhhh(self, points: Array, rows: Index) -> tuple[Array, Array, Array]:
        """Derivatives with the scores' outer product for the information."""
        shapes, jacobian = self._jacobian(points, rows)
        value, gradient, information = self.likelihood.information(shapes)
        information = jacobian @ information @ jacobian.transpose(0, 2, 1)
        value = np.where(self.allowed(shapes), value, -np.inf)
        return value, np.einsum("ijk,ik->ij", jacobian, gradient), ridged_hessian(information)

    def _differences(self, points: Array, rows: Index, steps: Array) -> tuple[Array, Array, Array]:
        count, size = points.shape
        grid = (points[:, None] + self._forward * steps[:, None]).reshape(-1, size)
        shapes, jacobian = self._jacobian(grid, rows.repeat(size + 1))
        values, slopes = (self.coarse or self.likelihood).gradient(shapes)
        slopes = np.einsum("ijk,ik->ij", jacobian, slopes) + 0 * values[:, None]
        slopes = slopes.reshape(count, size + 1, size)
        hessian = (slopes[:, 1:] - slopes[:, :1]) / steps[..., None]
        centres, value, gradient = shapes[:, :: size + 1], values[:: size + 1], slopes[:, 0]
        if self.coarse:
            value, gradient = self.likelihood.gradient(centres)
            gradient = np.einsum("ijk,ik->ij", jacobian[:: size + 1], gradient)
        value = np.where(self.allowed(centres), value, -np.inf)
        return value, gradient, (hessian + hessian.transpose(0, 2, 1)) / 2

    def newton(self, points: Array, rows: Index) -> tuple[Array, Array, Array]:
        """Derivatives with the Hessian, which takes p + 1 gradients."""
        steps = self._steps[rows]
        value, gradient, hessian = self._differences(points, rows, steps)
        blocked = np.isfinite(value) & ~np.isfinite(hessian.sum(axis=(1, 2)))
        if blocked.any():  # by a constraint, which the least steps may keep within
            least = np.full_like(steps[blocked], self.least_step)
            hessian[blocked] = self._differences(points[blocked], rows[blocked], least)[2]
        width = np.abs(hessian.diagonal(axis1=1, axis2=2)) ** -0.5
        steps = np.where(np.isnan(width), steps, np.minimum(_SHARE * width, _GREATEST_STEP))
        self._steps[rows] = np.maximum(steps, self.least_step)
        return value, gradient, hessian
