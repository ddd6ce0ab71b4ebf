"""A density whose logarithm is a spline, as a bulk."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from evtmix._core.errors import check_count, option_error
from evtmix._core.inversion import NumericLaw
from evtmix._core.limits import MAX_DEGREE, MAX_SEGMENTS
from evtmix._core.model import FixedLaw, Model, ObjectModel
from evtmix._core.object_parameter import ObjectParameter
from evtmix._data.columns import read_numbers
from evtmix._numerics.arrays import Array, Real, read_only
from evtmix._numerics.table import Table


class Spline(ObjectParameter):
    """A spline for the log of a density, which is the first parameter of the ``psden`` families.

    The density is h(x) ∝ exp Σ βⱼ·Bⱼ(x), where the Bⱼ are B-splines. Its support runs from
    ``knots[degree]`` to ``knots[-degree - 1]``.

    Parameters
    ----------
    coefficients : array_like
        The βⱼ, of which there are ``len(knots) - degree - 1``.
    knots : array_like
        The B-splines' knots, in ascending order.
    degree : int
        The degree of the B-splines.

    Examples
    --------
    >>> from evtmix import Spline, psden
    >>> flat = Spline([0, 0, 0], [-1, 0, 1, 2, 3], 1)
    >>> float(psden.cdf(0.5, flat).round(6))
    0.25
    """

    __module__ = "evtmix"
    _fields = ("coefficients", "knots", "degree")

    coefficients: Array
    knots: Array
    degree: int

    def __init__(self, coefficients: ArrayLike, knots: ArrayLike, degree: int) -> None:
        degree = check_count("degree", degree, 0, MAX_DEGREE)
        beta, points = read_numbers(coefficients, name="coefficients"), read_knots(knots, degree)
        if beta.size != points.size - degree - 1:
            raise option_error(
                f"{points.size} knots of degree {degree} carry {points.size - degree - 1} "
                f"coefficients, not {beta.size}. Give that many."
            )
        self._set(coefficients=read_only(beta), knots=read_only(points), degree=degree)


def read_knots(knots: ArrayLike, degree: int) -> Array:
    points = read_numbers(knots, name="knots")
    check_count("The number of segments", points.size - 2 * degree - 1, most=MAX_SEGMENTS)
    if np.any(np.diff(points) < 0) or points[degree] == points[-degree - 1]:
        raise option_error("The knots must ascend and span some width. Sort them, or spread them.")
    return points


class SplineLaw(NumericLaw):
    tabulates_quantiles = True

    def __init__(self, spline: Spline) -> None:
        degree, beta = spline.degree, spline.coefficients
        curve = interpolate.BSpline(spline.knots.copy(), beta.copy(), degree)
        self.breaks = np.unique(spline.knots[degree : spline.knots.size - degree])
        # Panels over which the log density moves so far that the table would miss it are split.
        edges = np.linspace(
            self.breaks[:-1],
            self.breaks[1:],
            2 + int(min(np.ptp(beta) / 30, 2e3 / self.breaks.size)),
        )
        self.peak = curve(np.linspace(edges[:-1], edges[1:], 9)).max()
        self.curve = curve
        self.table = Table(lambda x: np.exp(curve(x) - self.peak), np.unique(edges))

    def support(self) -> tuple[Real, Real]:
        return self.breaks[0], self.breaks[-1]

    def flat_logpdf(self, x: Array) -> Array:
        low, high = self.support()
        logs = self.curve(np.clip(x, low, high)) - self.peak - math.log(self.table.total)
        return np.where((x < low) | (x > high), -np.inf, logs)

    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        return np.log(np.clip(self.table.beyond(sign, x) / self.table.total, 0.0, 1.0))

    def landmarks(self) -> Array:
        return np.unique(np.linspace(self.table.edges[:-1], self.table.edges[1:], 5))

    def knots(self) -> Array:
        return self.table.edges


@functools.lru_cache(maxsize=2)
def _recent(spline: Spline) -> SplineLaw:
    return SplineLaw(spline)


class SplineBulk(ObjectModel):
    object_name = "spline"
    shapes = ()

    def coerce(self, obj: Any) -> Spline:
        if not isinstance(obj, Spline):
            raise TypeError(f"spline must be a Spline(coefficients, knots, degree), not {obj!r}.")
        return obj

    def bind(self, obj: Any) -> Model:
        return FixedLaw(_recent(obj))
