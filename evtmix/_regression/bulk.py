"""The location and the scale of all the values, and the scale on which their effects add up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index, Real
from evtmix._regression.dependence import design_effects, time_blocks
from evtmix._regression.design import Design
from evtmix._regression.knots import WorkingScale
from evtmix._regression.losses import StudentLoss
from evtmix._regression.penalised import EffectPrior, PenalisedFit, Predictor
from evtmix._regression.rows import Rows, weighted_mean, weighted_quantile

# Student's t on 5 degrees of freedom loses little on normal data, and resists outliers. A censored
# or truncated likelihood relies on its tails, and so may choose nearly normal ones.
FREEDOM, _LIGHT_FREEDOM = 5.0, 30.0
# These priors, like those of the tails, were chosen on the populations of the benchmark.
_LOCATION_PRIOR = EffectPrior(0.3, 0.5, 0.2, 1.5)
_SCALE_PRIOR = EffectPrior(0.5, 0.6, 0.1, 1.0)
# The search ends at a step of this many squared standard errors, or after this many.
TOLERANCE, _MOST_STEPS = 0.05, 200
# A scale is never less than the blur, unless it is on its way to 0. This share of it shows that.
_LEAST_SCALE = 0.01
# The penalties are tuned until the steps are this short, and then held.
_SETTLED, _MOST_TUNED = 4.0, 12
# The working scale is chosen on at least this many rows, and on this share of them.
_LEAST_COMPARED, _SHARE_COMPARED = 5000, 0.1
# It is the one that best predicts the quantiles at these levels.
_COMPARED_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.96])
# Residuals are corrected for their leverage once the location uses this share of the rows.
_NOTABLE_LEVERAGE = 0.01
# No row's scale falls much under this share of the typical one, even if its level's values all tie.
_BLUR = 0.003


class Curvature(NamedTuple):
    """Each row's mean second derivatives of the loss, in the location and the log scale. Those in
    the location are in units of the row's scale."""

    location: Real
    scale: Real
    across: Real


@dataclass(frozen=True, eq=False)
class Bulk:
    """A fit on a working `scale`. `spread` is a typical residual, and `blocks` are those of
    `time_blocks`.

    A row draws the fit towards itself, and so its residual is too small by a known factor.
    `inflation` undoes that.
    """

    scale: WorkingScale
    loss: StudentLoss
    location: Predictor
    log_scale: Predictor
    spread: float
    edf: float
    blocks: Index | None
    inflation: Real


def fit_bulk(rows: Rows, design: Design, gram: Array, sign: int) -> Bulk:
    """On the working scale that suits the data best, most of all at the end with that `sign`.
    `gram` is the design's, under the rows' weights."""
    candidates = [(scale, FREEDOM) for scale in _working_scales(rows)]
    if not rows.is_complete:
        candidates += [(scale, _LIGHT_FREEDOM) for scale, _ in candidates]
    if len(candidates) == 1 or not design.groups:
        return _fit(rows, design, gram, *candidates[0])
    some, part, own = replace(rows, times=None), design, gram
    if (chosen := _some_rows(rows)) is not None:
        some, part = some.take(chosen), design.take(chosen)
        own = part.gram(some.weights)
    first = _fit(some, part, own, *candidates[0], roughly=True)
    rough = [first, *(_fit(some, part, own, *c, like=first, roughly=True) for c in candidates[1:])]
    best = _best(some, part, sign, rough)
    return _fit(rows, design, gram, best.scale, best.loss.freedom, like=best)


def _working_scales(rows: Rows) -> list[WorkingScale]:
    y = rows.values
    least, median = weighted_quantile(y, rows.weights, np.array([0.005, 0.5]))
    if y.min() <= 0:
        return [WorkingScale(None, weighted_mean(np.abs(y - median), rows.weights), float(median))]
    powers = (0.5, 0.0, 1.0) if rows.is_complete else (0.0, 1.0)
    return [WorkingScale(p, float(median), 0.0, float(least / median) ** p) for p in powers]


def _some_rows(rows: Rows) -> Index | None:
    """Evenly spaced in the order of the values, or None if that would spare few of them."""
    count = max(_LEAST_COMPARED, round(_SHARE_COMPARED * rows.size))
    if rows.size < 1.5 * count:
        return None
    order = np.argsort(rows.values, kind="stable")
    return np.sort(order[((np.arange(count) + 0.5) * rows.size / count).astype(np.intp)])


def _best(rows: Rows, design: Design, sign: int, fits: list[Bulk]) -> Bulk:
    """By the loss in quantiles, since a likelihood would favour the scale on which the residuals
    look like Student's, and their shape does not matter. Incomplete rows need the likelihood."""
    y, w = rows.values, rows.weights
    fitted = [design.times(np.array([f.location[0], f.log_scale[0]])) for f in fits]
    if not rows.is_complete:
        exact = 1 if rows.censored is None else ~rows.censored
        scores = [
            w @ (f.loss(*own)[0] + exact * np.log(f.scale.slope(y))) + f.edf
            for f, own in zip(fits, fitted, strict=True)
        ]
        return fits[int(np.nanargmin(scores))]
    levels, quantiles = 0.5 + sign * (_COMPARED_LEVELS[:, None] - 0.5), []
    for fit, (location, log_scale) in zip(fits, fitted, strict=True):
        z = (fit.loss.values - location) * np.exp(-log_scale)
        t = location + np.exp(log_scale) * weighted_quantile(z, w, levels)
        quantiles.append(fit.scale.back(fit.scale.admissible(t)))
    spread = np.median([sign * (q[-2] - q[0]) for q in quantiles], axis=0)
    spread = np.maximum(spread, 1e-3 * np.mean(spread) + 1e-300)
    losses = np.array([np.maximum(levels * (y - q), (levels - 1) * (y - q)) for q in quantiles])
    # Each level counts by the information that it holds, much as in a log-likelihood.
    density = (
        np.exp(-(special.ndtri(levels) ** 2) / 2) / math.sqrt(2 * math.pi) / (levels * (1 - levels))
    )
    totals = np.mean(2 * density * losses / spread, axis=1) @ w
    return fits[int(np.nanargmin(totals + [0.5 * fit.edf for fit in fits]))]


def student_loss(rows: Rows, scale: WorkingScale, freedom: float, blur: float = 0.0) -> StudentLoss:
    if (ends := rows.deductibles) is not None:
        ends = np.where((ends <= 0) & scale.is_positive, -np.inf, scale.forward(ends))
    return StudentLoss(scale.forward(rows.values), freedom, rows.censored, ends, blur)


def curvature(loss: StudentLoss, weights: Array, location: Array, log_scale: Array) -> Curvature:
    sigma = np.exp(log_scale)
    if loss.deductibles is None and loss.censored is None:
        nu, z = loss.freedom, (loss.values - location) / sigma
        squares = z * z
        each = (nu + 1) / (nu + squares) ** 2
        means = [
            weighted_mean(each * v, weights) for v in (nu - squares, 2 * nu * squares, 2 * nu * z)
        ]
        # Far from the fit, as at the start, those means may vanish.
        return Curvature(max(means[0], 0.3), max(means[1], 0.3), means[2])
    _, shift, stretch = loss(location, log_scale)
    shift = shift * sigma
    # A row tells less the more of its distribution is cut off, so rows are pooled by that.
    band = np.zeros(sigma.size, dtype=np.intp)
    if loss.deductibles is not None:
        cut = np.clip((loss.deductibles - location) / sigma, -3, 1.5)
        band = np.unique(np.floor(cut / 0.75), return_inverse=True)[1]
    products = shift * shift, stretch * stretch, shift * stretch
    totals = np.bincount(band, weights) + 10
    return Curvature(
        *(
            ((np.bincount(band, weights * v) + 10 * weighted_mean(v, weights)) / totals)[band]
            for v in products
        )
    )


def _fit(
    rows: Rows,
    design: Design,
    plain: Array,
    scale: WorkingScale,
    freedom: float,
    *,
    like: Bulk | None = None,
    roughly: bool = False,
) -> Bulk:
    """It starts from the penalties of another fit that it is `like`. One that is made `roughly`,
    to compare working scales, spends no more on them than it must."""
    w, loss = rows.weights, student_loss(rows, scale, freedom)
    location = _least_squares(loss.values, w, design, plain)
    spread = _spread(loss.values - location.values, w)
    log_scale = PenalisedFit(design, w, _SCALE_PRIOR, start=math.log(spread))
    if like is not None:
        location.variances[:] = like.location.variances * (spread / like.spread) ** 2
        log_scale.variances[:] = like.log_scale.variances
    least_tuned = 3 - roughly - (like is not None)
    loss = replace(loss, blur=_BLUR * spread)
    by_scale, weighed_at = plain / spread**2, log_scale.values
    blocks, effects, inflation, corrected = None, list[Real]([1.0, 1.0]), 1.0, loss
    length, tuned = math.inf, 0

    def of_location(values: Array) -> tuple[Array, Array]:
        return loss(values, log_scale.values)[:2]

    def of_scale(values: Array) -> tuple[Array, Array]:
        return corrected(location.values, values)[::2]

    for step in range(_MOST_STEPS):
        unsettled = length > _SETTLED * (design.width if roughly else 1) and tuned < _MOST_TUNED
        tune = int(step < least_tuned or unsettled)
        tuned += tune
        before = location.predictor, log_scale.predictor, spread, location.edf + log_scale.edf
        moved = log_scale.values - weighed_at
        drift = weighted_mean(moved, w)
        if tune or loss.deductibles is not None:
            bends = curvature(loss, w, location.values, log_scale.values)
        if loss.deductibles is not None:
            own = design.gram(w * bends.location * np.exp(-2 * log_scale.values))
            information = own, design.gram(w * bends.scale)
        else:
            if weighted_mean((moved - drift) ** 2, w) > 0.1**2 or np.ptp(moved) > 1:
                by_scale, weighed_at = (
                    design.gram(w * np.exp(-2 * log_scale.values)),
                    log_scale.values,
                )
                drift = 0.0
            own = by_scale * math.exp(-2 * drift) * np.mean(bends.location)
            information = own, plain * np.mean(bends.scale)
        if tune:
            _, shift, stretch = loss(location.values, log_scale.values)
            standard = shift * np.exp(log_scale.values)
            if step == 1 and rows.times is not None:
                blocks = time_blocks(rows.times, [w * standard, w * stretch])
                effects = [design_effects(blocks, design, plain, v, w) for v in (standard, stretch)]
            location.unit = math.exp(weighted_mean(log_scale.values, w))
            for fit, scores, bend, effect in zip(
                (location, log_scale), (standard, stretch), bends[:2], effects, strict=True
            ):
                fit.dispersions[:] = effect * (w @ scores**2) / np.sum(w * bend)
        length = location.step(of_location, information[0], tune=tune)
        if tune and not roughly and location.edf > _NOTABLE_LEVERAGE * w.sum():
            leverage = design.quadratic(location.covariance(information[0]))
            leverage *= bends.location * np.exp(-2 * log_scale.values)
            each = 1.0 if rows.unit_weights is None else rows.unit_weights
            inflation = 1 / np.sqrt(1 - np.minimum(each * leverage, 0.9))
        if np.ndim(inflation):
            corrected = inflated(loss, location.values, inflation)
        length += log_scale.step(of_scale, information[1], tune=tune)
        # Above a deductible, Student's t becomes a Pareto as its scale goes to 0. For data that
        # prefer that limit the likelihood has no maximum, and nothing is gained by going on.
        if not weighted_mean(log_scale.values, w) > math.log(_LEAST_SCALE * loss.blur):
            return Bulk(scale, loss, *before, blocks, inflation)
        tolerance = (_SETTLED if roughly else TOLERANCE) * (1 if loss.deductibles is None else 0.1)
        if step > 0 and length < tolerance:
            break
    edf = location.edf + log_scale.edf
    return Bulk(
        scale, loss, location.predictor, log_scale.predictor, spread, edf, blocks, inflation
    )


def inflated(loss: StudentLoss, location: Array, inflation: Real) -> StudentLoss:
    """With every value, and its deductible, so many times as far from the location."""
    if (ends := loss.deductibles) is not None:
        ends = location + (ends - location) * inflation
    return replace(loss, values=location + (loss.values - location) * inflation, deductibles=ends)


def _least_squares(values: Array, w: Array, design: Design, gram: Array) -> PenalisedFit:
    """A start for the location. The few most extreme values are drawn in, as they may be wild."""
    few = min(2.5 / w.sum(), 0.05)
    values = np.clip(values, *weighted_quantile(values, w, np.array([few, 1 - few])))
    fit = PenalisedFit(design, w, _LOCATION_PRIOR, start=weighted_mean(values, w), is_location=True)
    variance = weighted_mean((values - fit.values) ** 2, w) or 1.0
    fit.unit = math.sqrt(variance)
    fit.variances[fit.free] = variance

    def loss(fitted: Array) -> tuple[Array, Array]:
        return (values - fitted) ** 2 / (2 * variance), (values - fitted) / variance

    fit.step(loss, gram / variance)
    return fit


def _spread(residuals: Array, w: Array) -> float:
    """About the scale of Student's t, even where over half of the residuals are tied."""
    sizes = np.abs(residuals)
    return max(1.4 * float(weighted_quantile(sizes, w, 0.5)), weighted_mean(sizes, w) / 20, 1e-12)
