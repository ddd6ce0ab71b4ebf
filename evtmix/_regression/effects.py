"""The effects of the covariates: first on all the values, and then on each tail.

A tail starts from what the bulk implies, and departs from it only as far as its own data demand.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._regression.bulk import TOLERANCE, Bulk, fit_bulk, inflated
from evtmix._regression.dependence import design_effect, design_effects, time_blocks
from evtmix._regression.design import Design
from evtmix._regression.knots import (
    LOCATION,
    LOG_SCALE,
    POWER,
    START,
    TAIL_SCALE,
    ZEROS,
    Knots,
    Layout,
    WorkingScale,
)
from evtmix._regression.losses import excess_loss, logistic_loss, power_loss, quantile_loss
from evtmix._regression.penalised import EffectPrior, Loss, PenalisedFit, Predictor
from evtmix._regression.rows import Rows, weighted_mean, weighted_quantile
from evtmix._regression.terms import Term

# For the purpose of its effects a tail holds this many values, within these shares of them all.
_IN_A_TAIL, _TAIL_SHARES = 400, (0.08, 0.1)
# The priors on the effects were chosen on the populations of the benchmark.
_START_PRIOR = EffectPrior(0.6, 0.85, 0.06, 0.8, 0.4)
_TAIL_PRIOR = EffectPrior(0.6, 0.85, 0.12, 0.8, 0.4)
_POWER_PRIOR = EffectPrior(0.9, 0.98, 0.06, 0.5, 0.6)
_EXCESS_PRIOR = EffectPrior(0.4, 0.7, 0.12, 1.0)
_ZEROS_PRIOR = EffectPrior(0.3, 0.5, 0.3, 1.2)
# The shapes among which that of the working likelihood of a tail is chosen. A negative one would
# let the few values near the end point decide the effects.
_SHAPES = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.5])
# A tail's start and its scale have no effects of their own with fewer values than this beyond it.
_LEAST_IN_TAIL = 15
# The least distance between knots, in units of the scale. Only heavily tied values come so close.
_LEAST_GAP = 0.2
# The mean second derivative of the loss of a power is about 0.2, unless the tail is mostly ties.
_LEAST_BEND = 0.02
# Two directions with this correlation are the same.
_SAME = 0.97
# No row lies further along a direction than this, even if a few rows make up most of it.
_FURTHEST = 5.0
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Effects:
    """The `predictors` of the `terms`, in the order of `PREDICTORS`.

    `average` holds their means over the data, which define the average row. `freedom` and `blur`
    are those of the bulk's loss. `design_effects` holds, by sign, those of dependence in time on
    the count and on the size of a tail's values, and under 0 that on the bulk.
    """

    terms: Sequence[Term]
    layout: Layout
    predictors: Sequence[Predictor]
    average: Array
    freedom: float
    blur: float
    design_effects: Mapping[int, tuple[float, float]]

    @cached_property
    def coefficients(self) -> Array:
        return np.array([predictor.coefficients for predictor in self.predictors])

    @cached_property
    def reference(self) -> Knots:
        """Those of the average row, to which every value is carried to make its residual."""
        return self.layout.knots(self.average)


def fit_effects(
    rows: Rows, terms: Sequence[Term], zeros: Mask | None, signs: Sequence[int]
) -> tuple[Effects, Rows]:
    """The effects, and the rows that are not `zeros` with residuals in place of their values.
    The ends with those `signs` have tails whose scales may depart from the bulk's."""
    of_zeros = [] if zeros is None else [_fit_zeros(*seen_whole(rows, zeros), terms)]
    every = rows if zeros is None else rows.take(~zeros)
    rest = every.for_effects
    design = Design(terms, rest.columns, rest.size)
    gram = design.gram(rest.weights)
    bulk = fit_bulk(rest, design, gram, max(signs))
    predictors = [bulk.location, bulk.log_scale, *[_no_effect(design)] * 6]
    values = np.zeros((len(predictors), rest.size))
    values[:2] = design.times(np.array([p.coefficients for p in predictors[:2]]))
    loss = inflated(bulk.loss, values[LOCATION], bulk.inflation)
    z = (loss.values - values[LOCATION]) * np.exp(-values[LOG_SCALE])
    layout = Layout(bulk.scale, _offsets(z, rest.weights))
    if np.ndim(bulk.inflation):
        rest = _with_leverage_undone(rest, bulk, values[LOCATION])
    directions = _directions(design, gram, predictors[:2])
    middle = np.sign(z - layout.offsets[1])
    effects = {0: (design_effect(bulk.blocks, middle, rest.weights),) * 2}
    for sign in (-1, 1):
        distances = (z - layout.offsets[1]) / (layout.offsets[1 + sign] - layout.offsets[1])
        tail = _TailFit(rest, design, directions, bulk.blocks, sign)
        if (start := tail.start(distances, gram)) is not None:
            predictors[START[sign]], values[START[sign]] = start, design.times(start.coefficients)
        if sign not in signs:
            continue
        excesses = tail_excesses(rest, layout.knots(values), sign)
        scale, effects[sign] = tail.scale(excesses, _TAIL_PRIOR)
        if scale is not None:
            predictors[TAIL_SCALE[sign]] = scale
            values[TAIL_SCALE[sign]] = design.times(scale.coefficients)
            excesses = excesses * np.exp(-values[TAIL_SCALE[sign]])
            along = _directions(design, gram, [scale], directions)
            power = tail._replace(directions=along).power(excesses)
            power.coefficients[0] -= gram[0] @ power.coefficients / gram[0, 0]
            predictors[POWER[sign]], values[POWER[sign]] = power, design.times(power.coefficients)
    average = values @ rest.weights / rest.weights.sum()
    found = Effects(
        terms, layout, [*predictors, *of_zeros], average, loss.freedom, loss.blur, effects
    )
    if rest is not every:
        rest, values = every, Design(terms, every.columns, every.size).times(found.coefficients)
    return found, _carried(rest, layout.knots(values), found.reference)


def fit_excess_effects(
    rows: Rows, terms: Sequence[Term], sign: int, threshold: float
) -> tuple[Effects, Rows]:
    """The same for values that all lie beyond a `threshold`, of which only the scale changes."""
    design = Design(terms, rows.columns, rows.size)
    excesses = sign * (rows.values - threshold)
    unit = float(np.median(excesses))
    layout = Layout(WorkingScale(None, unit, threshold), (-1.0 - sign, -1.0 * sign, 1.0 - sign))
    predictors, values = [_no_effect(design)] * ZEROS, np.zeros((ZEROS, rows.size))
    blocks = time_blocks(rows.times, [np.log1p(excesses / unit)])
    scale, effects = _TailFit(rows, design, (), blocks, sign).scale(excesses / unit, _EXCESS_PRIOR)
    if scale is not None:
        predictors[TAIL_SCALE[sign]] = scale
        values[TAIL_SCALE[sign]] = design.times(scale.coefficients)
    found = Effects(terms, layout, predictors, values.mean(axis=1), 0.0, 0.0, {sign: effects})
    return found, _carried(rows, layout.knots(values), found.reference)


def seen_whole(rows: Rows, zeros: Mask) -> tuple[Rows, Mask]:
    """The rows that could have been recorded as zeros, and which of them were."""
    if rows.deductibles is None:
        return rows, zeros
    return rows.take(rows.deductibles <= 0), zeros[rows.deductibles <= 0]


def _carried(rows: Rows, knots: Knots, to: Knots) -> Rows:
    values = knots.carry(rows.values, to)
    if (ends := rows.deductibles) is not None:
        ends = np.where(np.isfinite(ends), np.minimum(knots.carry(ends, to), values), ends)
    return replace(rows, values=values, deductibles=ends)


def _with_leverage_undone(rows: Rows, bulk: Bulk, location: Array) -> Rows:
    scale, loss = bulk.scale, inflated(bulk.loss, location, bulk.inflation)

    def back(moved: Array, before: Array) -> Array:
        """Under a positive power, a value near 0 has no room to move, and is at most halved."""
        return scale.back(np.maximum(moved, before / 2) if scale.power else moved)

    ends = rows.deductibles
    if loss.deductibles is not None and bulk.loss.deductibles is not None:
        moved = back(loss.deductibles, bulk.loss.deductibles)
        ends = np.where(np.isfinite(loss.deductibles), moved, -np.inf)
    return replace(rows, values=back(loss.values, bulk.loss.values), deductibles=ends)


def _tail_share(weights: Array) -> float:
    return float(np.clip(_IN_A_TAIL / weights.sum(), *_TAIL_SHARES))


def _offsets(z: Array, weights: Array) -> tuple[float, float, float]:
    levels = np.array([share := _tail_share(weights), 0.5, 1 - share])
    lower, middle, upper = weighted_quantile(z, weights, levels).tolist()
    return min(lower, middle - _LEAST_GAP), middle, max(upper, middle + _LEAST_GAP)


def _no_effect(design: Design) -> Predictor:
    nothing = np.zeros(len(design.groups))
    return Predictor(
        np.zeros(design.width), nothing, nothing, nothing + 1, np.empty((0, design.width))
    )


def _directions(
    design: Design, gram: Array, bulk: Sequence[Predictor], earlier: Sequence[Array] = ()
) -> list[Array]:
    """The bulk's own predictors, standardised. Where a tail departs from the bulk it often does so
    in step with one of them, and then needs one coefficient in place of many. One that is
    nearly one of the `earlier` ones, or that of a lone term, would count that effect twice."""
    found, centred = list(earlier), gram - np.outer(gram[0], gram[0]) / gram[0, 0]
    if len({group.term for group in design.groups}) < 2:
        return found
    for predictor in bulk:
        direction = predictor.coefficients.copy()
        for group, following in zip(design.groups, design.groups[1:], strict=False):
            if group.serves == "location" and following.serves == "others":
                direction[following.places] += direction[group.places]
            if group.serves == "location":
                direction[group.places] = 0
        direction[0] -= gram[0] @ direction / gram[0, 0]
        variance = float(direction @ centred @ direction)
        is_new = all(
            (direction @ centred @ v) ** 2 < _SAME**2 * variance * (v @ centred @ v) for v in found
        )
        if variance > 1e-18 * gram[0, 0] and is_new:
            furthest = float(np.abs(design.times(direction)).max()) / _FURTHEST
            found.append(direction / max(math.sqrt(variance / gram[0, 0]), furthest))
    return found


def _converge(
    fit: PenalisedFit, loss: Loss, bend: float, gram: Array, blocks: Index | None
) -> None:
    """For a `loss` whose mean second derivative is `bend`."""
    scores, information = loss(fit.values)[1], bend * gram
    _set_dispersions(fit, gram, scores, weighted_mean(scores**2, fit.weights) / bend, blocks)
    for step in range(_MOST_STEPS):
        if fit.step(loss, information, tune=int(step < 2)) < TOLERANCE and step > 0:
            return


def start_loss(distances: Array, weights: Array) -> tuple[Loss, float]:
    """The loss of a tail's start, and its mean second derivative. `distances` from the median are
    1 at the start that the bulk implies."""
    logs = np.log(np.maximum(distances, 1e-3))
    inner, outer = weighted_quantile(logs, weights, 1 - _tail_share(weights) * np.array([1.5, 0.5]))
    width = max(float(outer - inner), 0.05) / 4
    scores = quantile_loss(logs, 0.0, width, np.zeros(logs.size))[1]
    bend = weighted_mean(scores * (1 - scores), weights) / width
    return functools.partial(quantile_loss, logs, weighted_mean(scores, weights), width), bend


def scale_loss(excesses: Array, exact: Real, weights: Array) -> tuple[Loss, float, float, float]:
    """The loss of a tail's log scale, its mean second derivative, the constant that minimises it,
    and the shape that it takes."""
    exact = np.broadcast_to(exact, excesses.shape)
    xi = _SHAPES[:, None]
    logs = np.log(weighted_quantile(excesses, weights, 0.5) * xi / np.expm1(xi * math.log(2)))
    for _ in range(4):
        losses, scores = excess_loss(excesses, exact, xi, logs)  # type: ignore[arg-type]
        logs = logs + np.clip((1 + 2 * xi) * (scores @ weights)[:, None] / (exact @ weights), -1, 1)
    best = int(np.argmin(losses @ weights))
    shape, start = float(_SHAPES[best]), float(logs[best, 0])
    z = excesses * math.exp(-start)
    bend = weighted_mean((1 + shape * exact) * z / (1 + shape * z) ** 2, weights)
    return functools.partial(excess_loss, excesses, exact, shape), bend, start, shape


def far_loss(excesses: Array, exact: Real, weights: Array) -> tuple[Loss, float, float]:
    """The first three of those for a tail's log power. Its constant takes up a shape below 0."""
    _, _, log_scale, xi = scale_loss(excesses, exact, weights)
    loss = functools.partial(power_loss, excesses * math.exp(-log_scale), exact, xi)
    start, step = np.zeros(1), 0.05
    for _ in range(3):
        here, further = (weighted_mean(loss(start + s)[1], weights) for s in (-step, step))
        bend = max((here - further) / (2 * step), _LEAST_BEND)
        start += np.clip((here + further) / 2 / bend, -0.5, 0.5)
    return loss, bend, float(start[0])


def tail_excesses(rows: Rows, knots: Knots, sign: int) -> Array:
    """Each row's `Knots.excess`, or 0 where its deductible or its limit hides part of that tail."""
    excesses = knots.excess(sign, rows.values)
    if sign < 0 and rows.censored is not None:
        excesses[rows.censored] = 0
    if rows.deductibles is not None:
        cut = rows.deductibles > (knots.start(1) if sign > 0 else -np.inf)
        excesses[cut] = 0
    return excesses


def tail_rows(rows: Rows, excesses: Array) -> tuple[Index, Real]:
    """Those that inform a tail's scale, and which of them are exact."""
    chosen = np.flatnonzero(excesses > 0)
    return chosen, 1.0 if rows.censored is None else 1.0 - rows.censored[chosen]


class _TailFit(NamedTuple):
    rows: Rows
    design: Design
    directions: Sequence[Array]
    blocks: Index | None
    sign: int

    def start(self, distances: Array, gram: Array) -> Predictor | None:
        """It needs to know which side of the start each value lies on, and that all were seen."""
        rows, w = self.rows, self.rows.weights
        hidden = rows.censored is not None and np.any(
            rows.censored & (self.sign * distances < self.sign)
        )
        if hidden or rows.deductibles is not None or w[distances > 1].sum() < _LEAST_IN_TAIL:
            return None
        loss, bend = start_loss(distances, w)
        fit = PenalisedFit(self.design, w, _START_PRIOR, directions=self.directions)
        _converge(fit, loss, bend, gram, self.blocks)
        return fit.predictor

    def scale(
        self, excesses: Array, prior: EffectPrior
    ) -> tuple[Predictor | None, tuple[float, float]]:
        """With the design effects on the count and on the size of the `excesses`."""
        rows, passed = self.rows, excesses > 0
        count = design_effect(
            self.blocks, passed - weighted_mean(passed, rows.weights), rows.weights
        )
        chosen, exact = tail_rows(rows, excesses)
        w, blocks = rows.weights[chosen], None if self.blocks is None else self.blocks[chosen]
        if np.sum(w * exact) < _LEAST_IN_TAIL:
            return None, (count, count)
        loss, bend, start, _ = scale_loss(excesses[chosen], exact, w)
        design = self.design.take(chosen)
        fit = PenalisedFit(design, w, prior, start=start, directions=self.directions)
        _converge(fit, loss, bend, design.gram(w), blocks)
        return fit.predictor, (count, design_effect(blocks, loss(fit.values)[1], w))

    def power(self, excesses: Array) -> Predictor:
        """For `excesses` in units of their fitted scales."""
        chosen, exact = tail_rows(self.rows, excesses)
        w, blocks = self.rows.weights[chosen], None if self.blocks is None else self.blocks[chosen]
        loss, bend, start = far_loss(excesses[chosen], exact, w)
        design = self.design.take(chosen)
        fit = PenalisedFit(design, w, _POWER_PRIOR, start=start, directions=self.directions)
        _converge(fit, loss, bend, design.gram(w), blocks)
        return fit.predictor


def _set_dispersions(
    fit: PenalisedFit, gram: Array, scores: Array, plain: float, blocks: Index | None
) -> None:
    effects = design_effects(blocks, fit.design, gram, scores, fit.weights)
    fit.dispersions[:] = max(plain, 1e-6) * np.max(effects)  # which is a direction's
    fit.dispersions[: len(fit.design.groups)] = max(plain, 1e-6) * effects


def _fit_zeros(rows: Rows, zeros: Mask, terms: Sequence[Term]) -> Predictor:
    design = Design(terms, rows.columns, rows.size)
    w, loss = rows.weights, functools.partial(logistic_loss, zeros)
    start = float(special.logit(min(weighted_mean(zeros, w), 0.999)))
    fit = PenalisedFit(design, w, _ZEROS_PRIOR, start=start)
    for step in range(_MOST_STEPS):
        chance = special.expit(fit.values)
        if step == 1:
            scores = zeros - chance
            _set_dispersions(
                fit, design.gram(w), scores, 1.0, time_blocks(rows.times, [w * scores])
            )
        information = design.gram(w * chance * (1 - chance))
        if fit.step(loss, information, tune=int(step < 4)) < TOLERANCE and step > 1:
            break
    return fit.predictor
