"""Coordinates for optimisers and samplers that are unbounded and free of the data's units.

A search that moves in these needs no rescaled copy of the data, so a change of units changes a
fit only by those units, and thresholds and end points suffer no rounding.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Real


class ParameterTransform:
    """A map between values of `shapes` and points, with one coordinate for each on the last axis.

    A shape on a half-line has a logarithm for its coordinate, and one on an interval a logit.
    One on the whole line has asinh, which straightens the ridges that truncated fits run along.
    """

    def __init__(self, shapes: Sequence[Shape], sample: Observations) -> None:
        self.shapes = tuple(shapes)
        self.names = tuple(shape.name for shape in shapes)
        self._units = [centre_and_scale(shape, sample) for shape in shapes]

    def encode(self, values: Mapping[str, Real]) -> Array:
        columns = [
            to_unbounded(shape, origin, unit, np.asarray(values[shape.name], dtype=float))
            for shape, (origin, unit) in zip(self.shapes, self._units, strict=True)
        ]
        return np.stack(np.broadcast_arrays(*columns), axis=-1) if columns else np.empty(0)

    def decode(self, points: Array) -> dict[str, Real]:
        return {
            shape.name: from_unbounded(shape, *self._units[i], points[..., i])
            for i, shape in enumerate(self.shapes)
        }

    def slopes(self, points: Array) -> Array:
        """The derivative of each value by its own coordinate."""
        slopes = np.empty_like(points)
        for i, shape in enumerate(self.shapes):
            slopes[..., i] = _slope(shape, self._units[i][1], points[..., i])
        return slopes


def centre_and_scale(shape: Shape, sample: Observations) -> tuple[float, float]:
    """The origin and unit that make a shape free of the sample's units."""
    if shape.unit == "location":
        return sample.centre, sample.spread
    if shape.unit == "log":
        return math.log(abs(sample.centre) or sample.spread), 1.0
    return 0.0, sample.spread if shape.unit == "scale" else 1.0


def to_unbounded(shape: Shape, origin: float, unit: float, value: Real) -> Real:
    match math.isfinite(shape.low), math.isfinite(shape.high):
        case True, True:
            return special.logit((value - shape.low) / (shape.high - shape.low))
        case True, False:
            return np.log((value - shape.low) / unit)
        case False, True:
            return -np.log((shape.high - value) / unit)
    return np.arcsinh((value - origin) / unit)


def from_unbounded(shape: Shape, origin: float, unit: float, t: Real) -> Real:
    match math.isfinite(shape.low), math.isfinite(shape.high):
        case True, True:
            return shape.low + (shape.high - shape.low) * special.expit(t)
        case True, False:
            return shape.low + unit * np.exp(t)
        case False, True:
            return shape.high - unit * np.exp(-t)
    return origin + unit * np.sinh(t)


def _slope(shape: Shape, unit: float, t: Array) -> Array:
    match math.isfinite(shape.low), math.isfinite(shape.high):
        case True, True:
            return (shape.high - shape.low) * special.expit(t) * special.expit(-t)
        case True, False:
            return unit * np.exp(t)
        case False, True:
            return unit * np.exp(-t)
    return unit * np.cosh(t)
