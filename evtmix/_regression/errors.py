"""Draws of the errors in the effects.

Each predictor solves an estimating equation, given those fitted before it. To first order its error
is (H + S)⁻¹(ε + Sβ − Ce), where H is the information and S the penalty, ε is the sum of the rows'
scores, β is a draw from the prior, and e holds the earlier predictors' errors. So a tail corrects
an error in the bulk as far as its data allow, and inherits the rest.

What shifts or stretches all the residuals alike is left out, as the fit to the residuals has it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._regression.bulk import curvature, student_loss
from evtmix._regression.design import Design
from evtmix._regression.effects import (
    Effects,
    far_loss,
    scale_loss,
    seen_whole,
    start_loss,
    tail_excesses,
    tail_rows,
)
from evtmix._regression.knots import LOCATION, LOG_SCALE, POWER, START, TAIL_SCALE, ZEROS, Layout
from evtmix._regression.penalised import (
    Loss,
    Predictor,
    along_design,
    group_places,
    ridge,
    solve,
    with_directions,
)
from evtmix._regression.rows import Rows, weighted_mean

# Clear of the seeds of every other stream of fixed numbers.
_SEED = 7000
# The step of a numerical derivative in a predictor, in units of its effect on a residual.
_STEP = 1e-4


class Errors(NamedTuple):
    """`coefficients` has the axes (predictor, draw, column of the design). Each draw's location
    also moves by its `shift` times the row's scale."""

    coefficients: Array
    shift: Array


class _Equation(NamedTuple):
    """A predictor's `information`, that with the weights of its scores' `noise`, the `scores` of
    all the rows, and its derivatives in the `earlier` predictors."""

    information: Array
    noise: Array
    scores: Array
    earlier: dict[int, Array]


def _normals(stream: int, *shape: int) -> Array:
    """RandomState's output never changes, as a Generator's may."""
    return np.random.RandomState(_SEED + stream).standard_normal(shape)


def paired_normals(stream: int, count: int, *shape: int) -> Array:
    """Fixed normal numbers along a first axis of `count`, each with its negative, so that the
    draws are centred on the fit."""
    half = _normals(stream, -(-count // 2), *shape)
    return np.concatenate([half, -half])[:count]


def draw_errors(effects: Effects, rows: Rows, zeros: Mask | None, count: int) -> Errors:
    """They too come in pairs of opposite signs."""
    half, shift = _draw(effects, rows, zeros, -(-count // 2))
    both = np.concatenate([half, -half], axis=1)[:, :count]
    return Errors(np.ascontiguousarray(both), np.append(shift, -shift)[:count])


def _draw(effects: Effects, rows: Rows, zeros: Mask | None, count: int) -> Errors:
    found = np.zeros((len(effects.predictors), count, effects.coefficients.shape[1]))
    shift = np.zeros(count)
    if zeros is not None:
        found[ZEROS] = _of_zeros(effects, seen_whole(rows, zeros)[0], count)
        rows = rows.take(~zeros)
    rows = rows.for_effects
    design = Design(effects.terms, rows.columns, rows.size)
    w, values = rows.weights, design.times(effects.coefficients[:ZEROS])
    equations, across = _equations(effects, rows, design, values)
    if not equations:
        return Errors(found, shift)
    scores = np.array([equation.scores for equation in equations.values()])
    products = (scores * w) @ scores.T
    sizes = np.sqrt(np.maximum(np.diagonal(products), 1e-300))
    mixing = square_root(products / sizes / sizes[:, None])
    normals = np.tensordot(mixing, _normals(0, count, len(scores), design.width), (1, 1))
    sides = {
        k: _right_side(k, effects.predictors[k], design, equation, own)
        for (k, equation), own in zip(equations.items(), normals, strict=True)
    }
    if across is not None:  # the location and the scale were fitted together
        (first, one), (second, other) = sides.pop(LOCATION), sides.pop(LOG_SCALE)
        joint = np.block([[first, across], [across, second]])
        found[:2] = np.split(solve(joint, np.hstack([one, other]).T).T, 2, axis=1)
    for k in sides:
        (precision, right), directions = sides[k], effects.predictors[k].directions
        for j, slope in equations[k].earlier.items():
            right -= found[j] @ np.hstack([slope, slope @ directions.T])
        found[k] = along_design(solve(precision, right.T).T, directions)
    shift = -found[LOCATION] @ design.sums(w * np.exp(-values[LOG_SCALE])) / w.sum()
    found[1:ZEROS, :, 0] -= found[1:ZEROS] @ design.sums(w) / w.sum()
    return Errors(found, shift)


def _of_zeros(effects: Effects, rows: Rows, count: int) -> Array:
    predictor, design = effects.predictors[ZEROS], Design(effects.terms, rows.columns, rows.size)
    chance = special.expit(design.times(predictor.coefficients))
    equation = _Equation(*_grams(design, rows, chance * (1 - chance)), chance, {})
    normals = _normals(1, count, design.width)
    precision, right = _right_side(ZEROS, predictor, design, equation, normals)
    return solve(precision, right.T).T


def _right_side(
    k: int, predictor: Predictor, design: Design, equation: _Equation, normals: Array
) -> tuple[Array, Array]:
    """H + S, and draws of ε + Sβ."""
    directions, dispersions = predictor.directions, predictor.dispersions
    places = group_places(design, len(directions))
    penalties = ridge(places, dispersions / predictor.error_variances)
    widths = np.sqrt(ridge(places, dispersions, dispersions.max(initial=1.0)))
    noise = (normals * widths[: design.width]) @ square_root(equation.noise).T
    prior = _normals(2 + k, len(normals), penalties.size) * widths * np.sqrt(penalties)
    precision = with_directions(equation.information, directions) + np.diag(penalties)
    return precision, np.hstack([noise, noise @ directions.T]) + prior


def square_root(matrix: Array) -> Array:
    """Cholesky's, of a matrix that may be singular."""
    sizes = np.sqrt(np.maximum(np.diagonal(matrix), 1e-300))
    scaled = matrix / sizes / sizes[:, None] + 1e-11 * np.eye(len(matrix))
    return sizes[:, None] * linalg.cholesky(scaled, lower=True, check_finite=False)


def _grams(
    design: Design, rows: Rows, bends: Real, chosen: Real = slice(None)
) -> tuple[Array, Array]:
    """The information, and the same with the weights that the variance of the scores has."""
    weights = rows.weights[chosen] * bends
    information = design.gram(weights)
    if rows.unit_weights is None:
        return information, information
    return information, design.gram(weights * rows.unit_weights[chosen])


def _equations(
    effects: Effects, rows: Rows, design: Design, values: Array
) -> tuple[dict[int, _Equation], Array | None]:
    """Those of the predictors that were fitted, in order, and the information across the location
    and the scale if they were."""
    fitted = [predictor.variances.any() for predictor in effects.predictors]
    found, across = (
        _bulk_equations(effects, rows, design, values) if fitted[LOCATION] else ({}, None)
    )
    knots = effects.layout.knots(values)
    for sign in (sign for sign in (-1, 1) if fitted[TAIL_SCALE[sign]]):
        excesses = tail_excesses(rows, knots, sign)
        chosen, exact = tail_rows(rows, excesses)
        tail = _Tail(rows, design.take(chosen), chosen, excesses[chosen], exact)
        found[TAIL_SCALE[sign]] = tail.of_scale(effects.layout, values[:, chosen], sign)
        if fitted[POWER[sign]]:
            found[POWER[sign]] = tail.of_power()
    return found, across


def _bulk_equations(
    effects: Effects, rows: Rows, design: Design, values: Array
) -> tuple[dict[int, _Equation], Array]:
    """Those of the location, the scale and the tails' starts."""
    w, layout, sigma = rows.weights, effects.layout, np.exp(values[LOG_SCALE])
    loss = student_loss(rows, layout.scale, effects.freedom, effects.blur)
    _, shift, stretch = loss(*values[:2])
    bends, plain = curvature(loss, w, *values[:2]), _grams(design, rows, 1.0)
    by_scale = design.gram(w / sigma)
    if np.ndim(bends.scale):
        of_scale, across = _grams(design, rows, bends.scale), design.gram(w * bends.across / sigma)
    else:
        limit = 0.9 * np.sqrt(bends.location * bends.scale)
        of_scale = bends.scale * plain[0], bends.scale * plain[1]
        across = np.clip(bends.across, -limit, limit) * by_scale
    found = {
        LOCATION: _Equation(*_grams(design, rows, bends.location / sigma**2), shift * sigma, {}),
        LOG_SCALE: _Equation(*of_scale, stretch, {}),
    }
    z, middle = (loss.values - values[LOCATION]) / sigma, layout.offsets[1]
    for sign in (-1, 1):
        offset = layout.offsets[1 + sign]
        if effects.predictors[START[sign]].variances.any():
            own, bend = start_loss((z - middle) / (offset - middle), w)
            slope = bend / (offset - middle)
            earlier = {LOCATION: slope * by_scale, LOG_SCALE: slope * offset * plain[0]}
            scores = own(values[START[sign]])[1]
            found[START[sign]] = _Equation(bend * plain[0], bend * plain[1], scores, earlier)
    return found, across


class _Tail(NamedTuple):
    """The `chosen` rows that lie in a tail, with their own `design`."""

    rows: Rows
    design: Design
    chosen: Index
    excesses: Array
    exact: Real

    def of_scale(self, layout: Layout, values: Array, sign: int) -> _Equation:
        w, knots = self.rows.weights[self.chosen], layout.knots(values)
        loss, bend, start, xi = scale_loss(self.excesses, self.exact, w)
        found, unit = self._equation(loss, bend, start), math.exp(start)
        for k in (LOCATION, LOG_SCALE, START[sign]):
            # The change in the log of the working scale, less that which the true scale has at the
            # moved start. Both show in the excesses of two fixed values.
            step, moved = _STEP * (np.exp(values[LOG_SCALE]) if k == LOCATION else 1), values.copy()
            moved[k] += step
            after = layout.knots(moved)
            inner, outer = (after.excess(sign, knots.at_excess(sign, e)) / unit for e in (0, unit))
            slope = np.nan_to_num((xi * inner - (outer - inner - 1)) / step)
            if k == LOCATION:
                found.earlier[k] = self.design.gram(w * bend * slope)
            else:
                found.earlier[k] = weighted_mean(slope, w) * found.information
        return found

    def of_power(self) -> _Equation:
        """It hardly depends on the earlier predictors, by the choice of the pivot."""
        return self._equation(*far_loss(self.excesses, self.exact, self.rows.weights[self.chosen]))

    def _equation(self, loss: Loss, bend: float, constant: float) -> _Equation:
        scores = np.zeros(self.rows.size)
        scores[self.chosen] = loss(np.array([constant]))[1]
        return _Equation(*_grams(self.design, self.rows, bend, self.chosen), scores, {})
