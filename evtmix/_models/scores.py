"""The scores of smoothly joined models, which are the derivatives of their log densities.

Each function takes x, and the shapes in the rows of `values` with a column for each law. Unless
`joins`, the scores of the joins' places and widths are not wanted, and are left out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from evtmix._bulks.parametric import Normal, Weibull
from evtmix._models.dynamic_total import TotalRule, total_slopes
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Mask
from evtmix._numerics.kernels import LOG_ROOT_2PI


class Unnormalised(NamedTuple):
    """The log densities of some laws, before each is divided by its `total`.

    `logs` has a row for each law, and `scores` has such a table for each shape by its number.
    `total_slopes` has a row for each shape. The total of a law that is not valid is nan, and the
    log of a density that is 0 is nan or −inf.
    """

    logs: Array
    scores: dict[int, Array]
    total: Array
    total_slopes: Array


# (x, values, joins) -> the same
Scores: TypeAlias = Callable[[Array, Array, bool], Unnormalised]

# Terms are cut off at this log of their share, since exp is slow to underflow.
_LEAST_LOG = -700.0
# A Weibull's log hazard is cut off here, so that its scores stay finite where it holds nothing.
_GREATEST_LOG_HAZARD = 300.0


class BulkSlopes(NamedTuple):
    """Functions of x and a bulk's two shapes.

    `logpdf` gives the log density and its derivatives in x and in each shape. `sides` gives the
    probabilities below and above x, and the same three derivatives of the first.
    """

    logpdf: Callable[[Array, Array, Array], tuple[Array, Array, Array, Array]]
    sides: Callable[[Array, Array, Array], tuple[Array, Array, Array, Array, Array]]


def _normal_logpdf(x: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array, Array]:
    z = (x - mean) / sd
    square, by_mean = z * z, z / sd
    return -0.5 * square - (np.log(sd) + LOG_ROOT_2PI), -by_mean, by_mean, (square - 1) / sd


def _normal_sides(x: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array, Array, Array]:
    z = (x - mean) / sd
    density = np.exp(-0.5 * z * z - LOG_ROOT_2PI) / sd
    return special.ndtr(z), special.ndtr(-z), density, -density, -density * z


def _weibull_logpdf(x: Array, shape: Array, scale: Array) -> tuple[Array, Array, Array, Array]:
    log_x = np.log(x)
    log_ratio = log_x - np.log(scale)
    log_hazard = np.minimum(shape * log_ratio, _GREATEST_LOG_HAZARD)
    rest = 1 - np.exp(log_hazard)
    logs = log_hazard + rest - log_x + (np.log(shape) - 1)
    return logs, (shape * rest - 1) / x, 1 / shape + log_ratio * rest, rest * (-shape / scale)


def _weibull_sides(
    x: Array, shape: Array, scale: Array
) -> tuple[Array, Array, Array, Array, Array]:
    log_ratio = np.log(x / scale)
    hazard = np.exp(np.minimum(shape * log_ratio, _GREATEST_LOG_HAZARD))
    above = np.exp(-hazard)
    fall = hazard * above
    return -np.expm1(-hazard), above, fall * shape / x, fall * log_ratio, fall * -shape / scale


BULK_SLOPES = {
    Normal.label: BulkSlopes(_normal_logpdf, _normal_sides),
    Weibull.label: BulkSlopes(_weibull_logpdf, _weibull_sides),
}


def _shares(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The greater of two log densities, and each density as a share of that one."""
    lead = first - second
    less, ahead = np.exp(np.maximum(-np.abs(lead), _LEAST_LOG)), lead > 0
    return np.maximum(first, second), np.where(ahead, 1.0, less), np.where(ahead, less, 1.0)


def dynamic_scores(rule: TotalRule, x: Array, values: Array, joins: bool) -> Unnormalised:
    """Those of the dynamically weighted mixture, at positive x."""
    shape, wscale, cmu, ctau, sigma, xi = values[..., None]
    log_h, _, by_shape, by_wscale = _weibull_logpdf(x, shape, wscale)
    log_g, _, by_sigma, by_xi = gpd.logpdf_slopes(x, sigma, xi)
    distance = x - cmu
    less = np.arctan((ctau + 1e-300) / np.abs(distance)) / math.pi
    more, above = 1 - less, distance > 0
    if not ctau.all():  # a true step leaves one part out
        log_h[above & (ctau == 0)] = log_g[(distance < 0) & (ctau == 0)] = -np.inf
    peak, h, g = _shares(log_h, log_g)
    bulk, tail = h * np.where(above, less, more), g * np.where(above, more, less)
    density = bulk + tail
    bulk /= density
    tail /= density
    scores = {0: bulk * by_shape, 1: bulk * by_wscale, 4: tail * by_sigma, 5: tail * by_xi}
    if joins:
        change = (h - g) / (density * (math.pi * (ctau**2 + distance**2) + 1e-300))
        scores |= {2: change * ctau, 3: change * distance}
    total, slopes = total_slopes(values, rule, joins)
    total[(values[4] <= 0) | (values[3] < 0)] = np.nan
    return Unnormalised(peak + np.log(density), scores, total, slopes)


def _clamp(y: Array, epsilon: Array) -> tuple[Array, Array, Array, Array]:
    """The excess that a tail sees at `y` past its threshold, with its two derivatives in y, and
    y/ε cut off at ±1."""
    z = np.minimum(np.maximum(y / epsilon, -1.0), 1.0)
    angle = (z + 1) * (math.pi / 2)
    tangent = np.tan(angle / 2)  # which gives both sines in a tenth of their time
    square = tangent * tangent
    slope, sine = square / (1 + square), 2 * tangent / (1 + square)
    excess = np.maximum((angle - sine) * (epsilon / math.pi), np.maximum(y, 0.0))
    return excess, slope, sine * (z < 1) * (math.pi / 4 / epsilon), z


def transition_scores(bulk: BulkSlopes, x: Array, values: Array, joins: bool) -> Unnormalised:
    """Those of an interval transition, with an upper GPD and perhaps a lower one before it.

    The zones do not overlap, so each point meets only the bulk and the nearer tail.
    """
    first, second, epsilon, *tails = values[..., None]
    upper: Mask | None = None
    if len(tails) > 3:
        upper = x > (tails[0] + tails[3]) / 2
        tails = [np.where(upper, tails[3 + j], tails[j]) for j in range(3)]
    u, sigma, xi = tails
    sign = 1.0 if upper is None else 2.0 * upper - 1
    y = sign * (x - u)
    if (np.abs(y) < epsilon).any():
        excess, slope, bend, z = _clamp(y, epsilon)
        seen = np.where(slope < 1, x - sign * excess, u)
        log_h, by_seen, by_first, by_second = bulk.logpdf(seen, first, second)
        log_g, by_excess, by_sigma, by_xi = gpd.logpdf_slopes(excess, sigma, xi)
        log_h[slope == 1] = log_g[slope == 0] = -np.inf
        peak, h, g = _shares(log_h, log_g)
        density = h * (1 - slope) + g * slope
        logs, in_tail = peak + np.log(density), g * slope / density
        in_bulk = h * (1 - slope) / density
        if joins:
            # What the tail's excess and slope gain, the bulk's place and slope lose.
            moved, tilted = in_tail * by_excess - sign * in_bulk * by_seen, (g - h) / density * bend
            by_y = moved * slope + tilted
            by_epsilon = moved * (excess / epsilon - z * slope) * (z < 1) - tilted * z
    else:
        beyond = (x > u) == (True if upper is None else upper)  # a step's value goes below it
        log_h, _, by_first, by_second = bulk.logpdf(np.where(beyond, u, x), first, second)
        log_g, by_excess, by_sigma, by_xi = gpd.logpdf_slopes(np.maximum(y, 0.0), sigma, xi)
        logs, in_tail = np.where(beyond, log_g, log_h), 1.0 * beyond
        in_bulk = 1 - in_tail
        if joins:
            by_y, by_epsilon = in_tail * by_excess, np.zeros(y.shape)
    scores = {0: in_bulk * by_first, 1: in_bulk * by_second}
    own = {4: in_tail * by_sigma, 5: in_tail * by_xi}
    if joins:
        scores[2], own[3] = by_epsilon, -sign * by_y
    if upper is not None:
        scores |= {row + 3: score * upper for row, score in own.items()}
        own = {row: score - scores[row + 3] for row, score in own.items()}
    return Unnormalised(logs, scores | own, *_transition_total(bulk, values))


def _transition_total(bulk: BulkSlopes, values: Array) -> tuple[Array, Array]:
    """What the density is divided by, which is nan for a law that is not valid, and its
    derivatives. The last threshold is an upper one."""
    epsilon, u, slopes = values[2], values[3::3], np.zeros(values.shape)
    below, above, density, *by_own = bulk.sides(u, values[0], values[1])
    valid = (epsilon >= 0) & (values[4::3] > 0).all(axis=0)
    if len(u) == 1:
        mass = below[0]
        slopes[0], slopes[1], slopes[3] = by_own[0][0], by_own[1][0], density[0]
        valid &= ~np.isnan(bulk.sides(u[0] - epsilon, values[0], values[1])[0])
    else:
        mass = np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1])
        slopes[0], slopes[1] = (by[1] - by[0] for by in by_own)
        slopes[3], slopes[6] = -density[0], density[1]
        valid &= u[0] + epsilon <= u[1] - epsilon
    return np.where(valid & (mass > 0), len(u) + mass, np.nan), slopes
