"""Many small maximisations at once, by Newton's method in a trust region.

Each row of an array is one problem, such as one candidate threshold. All rows advance in the
same NumPy calls, and a row drops out when it has converged. Coordinates should be free of
units, with a step of 1 a large one.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from evtmix._numerics.arrays import Array, Index, Real

# (points[m, p], the problem that each belongs to[m]) -> values[m]
Objective: TypeAlias = Callable[[Array, Index], Array]
# The same arguments -> values[m], gradients[m, p], Hessians[m, p, p]
Derivatives: TypeAlias = Callable[[Array, Index], tuple[Array, Array, Array]]

# About the fourth root of the machine epsilon, which is best for second differences.
_STEP = 1e-4
# After a step is refused, these shares of its length are tried by their values alone, if there are
# enough coordinates for that to cost less than half of one Hessian.
_SHRINK_FACTORS, _LEAST_TO_SHRINK = 0.25 ** np.arange(1, 9), 4
# With fewer rows than this, trying a solve first costs more than it saves.
_LEAST_TO_SOLVE = 8


@functools.cache
def _stencil(size: int) -> tuple[Array, Index, Index]:
    unit = np.eye(size)
    i, j = np.triu_indices(size, 1)
    return np.vstack([np.zeros(size), unit, -unit, unit[i] + unit[j], -unit[i] - unit[j]]), i, j


def differences(
    objective: Objective, points: Array, rows: Index, steps: Array
) -> tuple[Array, Array, Array]:
    """Values, gradients and Hessians by central differences, in one call of `objective`."""
    count, size = points.shape
    offsets, i, j = _stencil(size)
    grid = points[:, None, :] + offsets * steps[:, None, :]
    values = objective(grid.reshape(-1, size), np.repeat(rows, len(offsets))).reshape(count, -1)
    rise = values[:, 1:] - values[:, :1]
    up, down = rise[:, :size], rise[:, size : 2 * size]
    both = rise[:, 2 * size : 2 * size + i.size] + rise[:, 2 * size + i.size :]
    bend = up + down
    hessian = np.empty((count, size, size))
    hessian[:, range(size), range(size)] = bend / steps**2
    cross = (both - bend[:, i] - bend[:, j]) / (2 * steps[:, i] * steps[:, j])
    hessian[:, i, j] = hessian[:, j, i] = cross
    return values[:, 0], (up - down) / (2 * steps), hessian


def numeric_derivatives(objective: Objective, shape: tuple[int, ...]) -> Derivatives:
    """Differences whose steps follow each problem's curvature, and shrink beside a constraint."""
    steps = np.full(shape, _STEP)

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        value, gradient, hessian = differences(objective, points, rows, steps[rows])
        for _ in range(3):
            blocked = np.isfinite(value) & ~np.isfinite(hessian.sum(axis=(1, 2)))
            if not blocked.any():
                break
            again = rows[blocked]
            steps[again] = np.maximum(steps[again] / 30, 1e-10)
            _, gradient[blocked], hessian[blocked] = differences(
                objective, points[blocked], again, steps[again]
            )
        width = np.abs(np.diagonal(hessian, axis1=1, axis2=2)) ** -0.5
        # Short beside a sharp peak, and long along a flat ridge, where rounding would swamp it.
        usual = np.clip(1e-3 * width, _STEP, 1e-2)
        steps[rows] = np.where(np.isnan(width), _STEP, np.clip(0.02 * width, 1e-9, usual))
        return value, gradient, hessian

    return derivatives


def bfgs_derivatives(objective: Objective, shape: tuple[int, ...], step: float) -> Derivatives:
    """Central differences over `step`, and a Hessian learnt from them that starts as −I.

    This method of Broyden, Fletcher, Goldfarb and Shanno takes 2p + 1 evaluations a step.
    """
    size = shape[1]
    curvature = np.tile(np.eye(size), (shape[0], 1, 1))
    last_point, last_gradient = np.full((2, *shape), np.nan)
    offsets = step * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        grid = (points[:, None, :] + offsets).reshape(-1, size)
        values = objective(grid, np.repeat(rows, len(offsets))).reshape(len(rows), -1)
        gradient = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * step)
        gradient[~np.isfinite(gradient)] = 0.0
        s, y = points - last_point[rows], last_gradient[rows] - gradient
        bent = np.einsum("ijk,ik->ij", curvature[rows], s)
        for vector, sign in ((y, 1), (bent, -1)):
            outer = np.einsum("ij,ik->ijk", vector, vector / np.sum(vector * s, axis=1)[:, None])
            curvature[rows] += np.where((np.sum(y * s, axis=1) > 0)[:, None, None], sign * outer, 0)
        last_point[rows], last_gradient[rows] = points, gradient
        return values[:, 0], gradient, -curvature[rows]

    return derivatives


def score_derivatives(terms: Objective, weights: Array) -> Derivatives:
    """Derivatives of Σ weights × terms, with the scores' outer product for the information.

    This method of Berndt, Hall, Hall and Hausman (1974), or BHHH, takes p + 1 evaluations where a
    Hessian takes p² + p + 1, but converges only linearly.
    """

    def derivatives(points: Array, rows: Index) -> tuple[Array, Array, Array]:
        count, size = points.shape
        grid = points[:, None, :] + 1e-5 * np.eye(size + 1, size, -1)
        found = terms(grid.reshape(count * (size + 1), size), np.repeat(rows, size + 1))
        found = found.reshape(count, size + 1, -1)
        scores = (found[:, 1:] - found[:, :1]) / 1e-5
        scores[~np.isfinite(scores)] = 0.0
        weighted = scores * weights
        value = np.einsum("ij,j->i", found[:, 0], weights)
        return value, weighted.sum(axis=2), ridged_hessian(weighted @ scores.transpose(0, 2, 1))

    return derivatives


def ridged_hessian(information: Array) -> Array:
    """The ridge keeps rounding error from steering a search along flat directions."""
    return -0.1 * np.eye(information.shape[-1]) - information


def maximize(
    objective: Objective,
    start: Array,
    lower: Real = -np.inf,
    upper: Real = np.inf,
    *,
    tolerance: float = 1e-9,
    iterations: int = 100,
    margin: float = np.inf,
    floor: float = -np.inf,
    until: Objective | None = None,
) -> tuple[Array, Array]:
    """The local maximum uphill of each row of `start`, and its value.

    The objective may be −inf or nan where it is undefined, but must be defined a little
    beyond the bounds. A row that starts where it is undefined stays there, with value −inf.
    Where only the best rows matter, give a `margin`: a row is left unfinished if, rising at its
    present rate for all the iterations left, it would still end that far below the best, or
    below a `floor` that is known from elsewhere. A row also stops if it moves to a point at which
    `until` is true.
    """
    if start.shape[1] == 0:
        value = objective(start, np.arange(len(start)))
        return start, np.where(np.isfinite(value), value, -np.inf)
    derivatives = numeric_derivatives(objective, start.shape)
    values = objective if start.shape[1] >= _LEAST_TO_SHRINK else None
    return trust_region(
        derivatives,
        start,
        lower,
        upper,
        tolerance=tolerance,
        iterations=iterations,
        margin=margin,
        floor=floor,
        until=until,
        values=values,
    )


def trust_region(
    derivatives: Derivatives,
    start: Array,
    lower: Real = -np.inf,
    upper: Real = np.inf,
    *,
    tolerance: float = 1e-9,
    iterations: int = 100,
    margin: float = np.inf,
    floor: float = -np.inf,
    until: Objective | None = None,
    values: Objective | None = None,
    definite: bool = False,
) -> tuple[Array, Array]:
    """`maximize` for an objective that supplies its own derivatives, and perhaps its `values`
    alone at much less cost. Steps are cheaper if every Hessian is negative `definite`."""
    lower, upper = (np.broadcast_to(bound, start.shape) for bound in (lower, upper))
    best = np.clip(start, lower, upper)
    rows = np.arange(len(best))
    value, gradient, hessian = derivatives(best, rows)
    value = np.where(np.isfinite(value), value, -np.inf)
    radius = np.ones(len(best))
    rows = rows[np.isfinite(value + hessian.sum(axis=(1, 2)))]
    for left in range(iterations if start.shape[1] else 0, 0, -1):
        point, slope, low, high = best[rows], gradient[rows], lower[rows], upper[rows]
        pinned = ((point <= low) & (slope < 0)) | ((point >= high) & (slope > 0))
        step = (_definite_step if definite else _step)(slope, hessian[rows], pinned, radius[rows])
        rate = np.einsum("ij,ij->i", step, slope)
        highest = max(value.max(), floor)
        going = (rate > 2 * tolerance) & (value[rows] + left * rate + margin >= highest)
        rows = rows[going]
        if rows.size == 0:
            break
        trial = np.clip(point + step, low, high)[going]
        length = np.abs(step[going]).max(axis=1)
        new_value, new_gradient, new_hessian = derivatives(trial, rows)
        better = (new_value > value[rows]) & np.isfinite(new_value + new_hessian.sum(axis=(1, 2)))
        moved = rows[better]
        best[moved], value[moved] = trial[better], new_value[better]
        gradient[moved], hessian[moved] = new_gradient[better], new_hessian[better]
        if until is not None and moved.size:
            gradient[moved[np.broadcast_to(until(best[moved], moved), moved.shape)]] = 0.0
        grown = np.minimum(np.maximum(radius[rows], 2 * length), 4.0)
        refused, failed = rows[~better], np.minimum(radius[rows], length)[~better]
        radius[rows] = grown
        radius[refused] = failed / 4
        if values is not None and refused.size:
            radii, each = np.outer(failed, _SHRINK_FACTORS), refused.repeat(_SHRINK_FACTORS.size)
            held = pinned[going][~better].repeat(_SHRINK_FACTORS.size, axis=0)
            step = _step(gradient[each], hessian[each], held, radii.ravel())
            rises = values(np.clip(best[each] + step, lower[each], upper[each]), each) > value[each]
            longest = np.where(rises.reshape(radii.shape), radii, 0.0).max(axis=1)
            radius[refused] = np.maximum(longest, radii[:, -1] / 4)
    return best, value


def _step(gradient: Array, hessian: Array, pinned: Real, radius: Array) -> Array:
    """Newton's step, turned uphill and cut to the radius along each principal direction."""
    if pinned.any():
        gradient = np.where(pinned, 0.0, gradient)
        hessian = np.where(pinned[:, :, None] | pinned[:, None, :], 0.0, hessian)
    curvature, axes = _principal_axes(hessian)
    slope = np.einsum("ijk,ij->ik", axes, gradient)
    resistance = np.maximum(np.abs(curvature), np.abs(slope) / radius[:, None])
    return np.where(pinned, 0.0, np.einsum("ijk,ik->ij", axes, slope / (resistance + 1e-300)))


def _definite_step(gradient: Array, hessian: Array, pinned: Real, radius: Array) -> Array:
    """The same step, which within the radius needs a solve and not the principal directions."""
    if len(gradient) < _LEAST_TO_SOLVE:
        return _step(gradient, hessian, pinned, radius)
    try:
        step: Real = np.linalg.solve(-hessian, gradient[..., None])[..., 0]
    except np.linalg.LinAlgError:  # one is singular to rounding error
        return _step(gradient, hessian, pinned, radius)
    cut = ~(np.einsum("ij,ij->i", step, step) <= radius**2) | pinned.any(axis=1)
    if cut.any():
        step[cut] = _step(gradient[cut], hessian[cut], pinned[cut], radius[cut])
    return step


def _principal_axes(hessian: Array) -> tuple[Array, Array]:
    if hessian.shape[1] != 2:
        return np.linalg.eigh(hessian)
    # Most bulks have two parameters, and one rotation is several times faster than LAPACK.
    a, b, c = hessian[:, 0, 0], hessian[:, 0, 1], hessian[:, 1, 1]
    angle = np.arctan2(2 * b, a - c) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    middle, half = (a + c) / 2, np.hypot((a - c) / 2, b)
    axes = np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
    return np.stack([middle + half, middle - half], axis=1), axes
