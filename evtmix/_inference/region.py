"""Profile likelihood intervals, as the range of a function over a likelihood region.

The interval of any g(θ) is its least and greatest value where 2(ℓ̂ − ℓ(θ)) is at most the χ²₁
quantile. The extremes lie on the region's edge, each point of which is found along a ray from the
maximum. So only the ray's direction is searched, and no g needs a parametrisation of its own.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.roots import solve_increasing
from evtmix._optimize.multistart import Optimiser
from evtmix._optimize.newton import bfgs_derivatives, numeric_derivatives, trust_region

# (an array for each shape, which of the functions each element is for) -> their values
Functions: TypeAlias = Callable[[dict[str, Array], Index], Array]

# A ray that is still inside after this many standard errors is taken to end there.
_LONGEST = 60.0
# Directions that are tried besides the axes, in case a function is flat at the maximum.
_SCATTERED = 24
# The turn, in radians, over which a function's slope is taken. It is wide enough to smooth over
# order statistics, and costs an end only about its fourth power.
_TURN = 0.02
# Rounds and points of the search for a region's shape, which can triple its length in a round.
# With half as many rounds, the end of an interval along a thin ridge could fall a quarter short.
_ROUNDS, _POINTS = 16, 600
# That of a 95% interval, for which draws from a region in a corner should have its shape.
_USUAL_RADIUS = 1.96
# The share of a radius over which a volume is measured, well clear of the error in finding an edge.
_RADIAL_STEP = 0.05
# A search that a constraint stops ends nearer to it than this, in the optimiser's coordinates.
_CLEARANCE = 1e-5


class LikelihoodRegion:
    """The regions of `loglik`, a function of `shapes` whose maximum is near `start`."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        start: Mapping[str, float],
        loglik: Callable[[dict[str, Array]], Array],
        sample: Observations,
    ) -> None:
        self._loglik, self._optimiser = loglik, Optimiser(shapes, sample, start)
        self._transform, self.size = self._optimiser.transform, len(shapes)
        best = self._optimiser.maximize(lambda params, _: loglik(params), start, 1)
        self._peak, self._centre = best.loglik[0], self._transform.encode(best.params)
        derivatives = numeric_derivatives(lambda points, _: self._at(points), self._centre.shape)
        for _ in range(2):  # the first pass sets the steps of the second
            hessian = derivatives(self._centre, np.zeros(1, np.intp))[2][0]
        beside = self._at(
            self._centre + _CLEARANCE * np.vstack([np.eye(self.size), -np.eye(self.size)])
        )
        self._in_corner = not (np.isfinite(hessian).all() and np.isfinite(beside).all())
        # Beside the end of a tail's support the curvature is unknown: take a regular sample's.
        known = np.isfinite(np.diagonal(hessian))
        hessian = np.where(np.outer(known, known), hessian, -sample.total * np.eye(self.size))
        curvature, axes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
        # Rows that are each one standard error long, and no longer than 1 along a flat ridge.
        self._axes = (axes / np.sqrt(np.maximum(np.abs(curvature), 1))).T

    def _recentred(self, radius: float) -> "LikelihoodRegion":
        """With the mean and the spread of points that fall inside, for its centre and its axes.

        Rays from a maximum in a corner, as at ξ = −1, would miss most of the region.
        """
        other, rng = copy.copy(self), np.random.RandomState(0)
        other._in_corner, lengths = False, np.geomspace(0.01, 1, _POINTS)[:, None]
        for _ in range(_ROUNDS):
            steps = radius * lengths * rng.standard_normal((_POINTS, self.size))
            points = other._centre + steps @ other._axes
            allowed = (self._optimiser.lower <= points) & (points <= self._optimiser.upper)
            points = points[allowed.all(axis=1) & (self._peak - self._at(points) < radius**2 / 2)]
            if len(points) <= 4 * self.size:
                continue
            if self._peak - self._at(mean := points.mean(axis=0)[None])[0] < radius**2 / 2:
                other._centre = mean
            _, spread, axes = np.linalg.svd(points - mean, full_matrices=False)
            # Uniform points in a ball of d dimensions have a variance of 1/(d + 2) its radius².
            other._axes = spread[:, None] * axes * np.sqrt((self.size + 2) / len(points)) / radius
            lengths = np.geomspace(0.3, 1, _POINTS)[:, None]
        return other

    def _at(self, points: Array) -> Array:
        return self._loglik(self._transform.decode(points))

    def _along(self, directions: Array, distance: Array) -> Array:
        points = self._centre + distance[:, None] * np.einsum("ij,jk->ik", directions, self._axes)
        return np.clip(points, self._optimiser.lower, self._optimiser.upper)

    def at_scores(self, scores: Array) -> dict[str, Array]:
        """The shapes in the direction of each row of `scores`, where the root of the deviance is
        that row's length."""
        return self._regular._edge(scores, np.linalg.norm(scores, axis=1))

    def draws(self, scores: Array) -> dict[str, Array]:
        """Shapes drawn in proportion to the likelihood, from rows of standard normal `scores`.

        `at_scores` gives every direction the same share of the draws, but more of the likelihood
        lies where it falls slowly. So its points are resampled by the volume that each stands for.
        """
        region, radii = self._regular, np.linalg.norm(scores, axis=1)
        directions = scores / radii[:, None]
        near, far = (region._reach(directions, factor * radii) for factor in (1, 1 + _RADIAL_STEP))
        volumes = np.maximum(far**self.size - near**self.size, 0) / radii**self.size + 1e-300
        # Capped as by Ionides (2008), so that a ridge with no end cannot take all the draws.
        running = np.cumsum(np.minimum(volumes, np.sqrt(radii.size) * np.median(volumes)))
        rows = running.searchsorted(running[-1] * (np.arange(radii.size) + 0.5) / radii.size)
        return self._transform.decode(region._along(directions[rows], near[rows]))

    @cached_property
    def _regular(self) -> "LikelihoodRegion":
        return self._recentred(_USUAL_RADIUS) if self._in_corner else self

    def _edge(self, directions: Array, radius: Real) -> dict[str, Array]:
        """The shapes at which the root of the deviance reaches `radius` in each direction."""
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return self._transform.decode(self._along(directions, self._reach(directions, radius)))

    def _reach(self, directions: Array, radius: Real) -> Array:
        """How far that is along each of the unit `directions`, in standard errors."""
        inside, radii = np.zeros(len(directions)), np.full(len(directions), radius)

        def residual(distance: Array, rows: Index) -> tuple[Array, Array]:
            both = np.append(distance, distance * (1 - 1e-6))
            fall = self._peak - self._at(self._along(directions[np.tile(rows, 2)], both))
            root, nearer = np.sqrt(2 * np.maximum(fall, 0.0)).reshape(2, -1)
            inside[rows] = np.where(root <= radii[rows] + 1e-5, distance, inside[rows])
            # Where the edge is a cliff, or is never reached, halving stops once it is close.
            settled = (distance - inside[rows] < 1e-4) & np.isinf(root) | (
                distance > 0.99 * _LONGEST
            )
            return np.where(settled, 0.0, root - radii[rows]), (root - nearer) / (1e-6 * distance)

        ends = np.zeros(inside.size), np.full(inside.size, _LONGEST)
        solve_increasing(residual, *ends, radii.copy(), ftol=1e-5)
        return inside

    def ranges(self, functions: Functions, count: int, radius: float) -> Array:
        """A row with the least value of each of `count` functions, and a row with the greatest,
        where the root of the deviance is at most `radius`."""
        if self._in_corner:
            return self._recentred(radius).ranges(functions, count, radius)
        size = self.size
        which, signs = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        every, best = np.arange(2 * count), np.full(2 * count, -np.inf)

        def outwards(params: dict[str, Array], rows: Index) -> Array:
            values = signs[rows] * functions(params, which[rows])
            np.fmax.at(best, rows, values)
            return np.where(np.isnan(values), -np.inf, values)

        def at_each(params: dict[str, Array]) -> Array:
            points = len(next(iter(params.values())))
            tiled = {name: np.tile(values, every.size) for name, values in params.items()}
            return outwards(tiled, np.repeat(every, points)).reshape(every.size, points)

        middle = at_each(self._transform.decode(self._centre))[:, 0]
        scattered = np.random.RandomState(0).standard_normal((_SCATTERED, size))
        trials = np.vstack([np.eye(size), -np.eye(size), scattered])
        values = at_each(self._edge(trials, radius))
        if size == 1:
            return (signs * best).reshape(2, count)
        # If a function were linear, its slopes along the axes would point to its extreme.
        slopes = np.nan_to_num(values[:, :size] - values[:, size : 2 * size], posinf=0, neginf=0)
        slopes[~slopes.any(axis=1)] = 1.0
        slopes /= np.abs(slopes).max(axis=1, keepdims=True)
        sloped = outwards(self._edge(slopes, radius), every) >= values.max(axis=1)
        start = np.where(sloped[:, None], slopes, trials[values.argmax(axis=1)])
        rows, origin = np.flatnonzero(np.isfinite(best) & (best > middle)), best.copy()
        unit = np.where(np.isfinite(middle), origin - middle, 1.0)
        bases = np.linalg.svd(start[:, None, :])[2]
        bases[:, 0] = start / np.linalg.norm(start, axis=1, keepdims=True)

        def turned(z: Array, at: Index) -> Array:
            """The gain from turning the start by `z`, scaled to have a curvature of about −1."""
            own = rows[at]
            directions = bases[own, 0] + np.einsum("ij,ijk->ik", z, bases[own, 1:])
            gain = outwards(self._edge(directions, radius), own) - origin[own]
            return np.arcsinh(gain / unit[own])

        if rows.size:
            z = np.zeros((rows.size, size - 1))
            trust_region(bfgs_derivatives(turned, z.shape, _TURN), z, tolerance=2e-5, iterations=25)
        return (signs * best).reshape(2, count)
