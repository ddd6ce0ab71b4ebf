"""The total Z that a dynamically weighted mixture is divided by, for many laws at once.

With a step at c, the total is T(c) = H(c) + 1 − G(c). The weight p is the cdf of a Cauchy variable
C, so integration by parts gives Z = E[T(max(C, 0))]. That is summed over t, where
C = cmu + ctau·sinh(t), and it stays exact as p becomes a step.

Each function takes the six shapes in the rows of `values`, with a column for each law.
"""

import math
from typing import NamedTuple

import numpy as np

from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Mask, Real, blocks
from evtmix._numerics.quadrature import gauss_legendre


class TotalRule(NamedTuple):
    """Gauss rules of an `order`, on panels with edges at the values `t`, where either part has one
    of the cumulative `hazards`, and at the `multiples` of |cmu| + ctau.

    A total is that of a step where ctau/cmu, which is about the weight that each part has on the
    other's side, is at most `sharp` times that total.
    """

    order: int
    t: Array
    hazards: Array
    multiples: Array
    sharp: float = 0.0


def _rule(
    order: int, t: list[float], logits: list[float], powers: list[float], sharp: float = 0.0
) -> TotalRule:
    hazards, multiples = np.logaddexp(0.0, logits), 4.0 ** np.array(powers)
    return TotalRule(order, np.union1d(t, np.negative(t)), hazards, multiples, sharp)


_LOGITS = [0, 2, 4, 7, 10, 14, 19, 25, 31, 37.0]
TOTAL_RULES = {
    "exact": _rule(
        12,
        [0, 1, 2, 3.5, 5.5, 8, 11, 14, 18, 23, 29, 37],
        [*_LOGITS, *np.negative(_LOGITS[1:])],
        [*range(-12, 13)],
    ),
    # For searches: mostly good to 1e-7, which places a maximum, and to 1e-5, which ranks starts.
    "close": _rule(5, [0, 1.3, 3.5, 7], [-12, -6, -2.5, 0, 2.5, 6, 12, 20], [-3, -2, -1, 2]),
    "rough": _rule(3, [0, 1.2, 3, 6], [-7, -2.5, 0, 2.5, 6, 14], [-2, 2], sharp=1e-5),
}
# The Cauchy holds under 1e-130 past this t, and the square of cosh(t) is still a float.
_LAST_T = 300.0
# It stands for x = 0, where the logarithms in the derivatives would be infinite.
_LEAST_X = 1e-300


class _Nodes(NamedTuple):
    """Z = Σ weights·T(x) + outside, in a row for each law. The last x is the join's own place.

    The others are at cmu + ctau·z. The range of t has those `ends`, and outside it T is 1.
    """

    x: Array
    weights: Array
    outside: Array
    z: Array
    ends: Array


def _nodes(values: Array, rule: TotalRule) -> _Nodes:
    shape, wscale, cmu, ctau, sigma, xi = values[..., None]
    marks = [
        0 * cmu,
        wscale * rule.hazards ** (1 / shape),
        gpd.excess(-rule.hazards, sigma, xi),
        (np.abs(cmu) + ctau) * rule.multiples,
    ]
    edges = np.arcsinh((np.concatenate(marks, axis=1) - cmu) / ctau)
    edges = np.minimum(np.maximum(edges, -_LAST_T), _LAST_T)
    edges = np.concatenate([edges, np.maximum(rule.t, edges[:, :1])], axis=1)
    edges.sort()
    widths, ends = edges[:, 1:] - edges[:, :-1], edges[:, :: edges.shape[1] - 1]
    places, shares = gauss_legendre(rule.order)
    t = (edges[:, None, :-1] + widths[:, None] * places[:, None]).reshape(len(edges), -1)
    rising = np.exp(t) / 2
    falling = 0.25 / rising
    z, cosh = rising - falling, rising + falling
    x, weights = np.empty((2, len(t), t.shape[1] + 1))
    x[:, :-1], x[:, -1:] = cmu + ctau * z, cmu
    weights[:, :-1] = (widths[:, None] * (shares[:, None] / math.pi)).reshape(t.shape) / cosh
    outside = (np.arctan(np.exp(ends[:, 0])) + np.arctan(np.exp(-ends[:, 1]))) * (2 / math.pi)
    # The join takes the weight that is left, so the error shrinks in proportion to ctau.
    weights[:, -1] = 1 - outside - weights[:, :-1].sum(axis=1)
    return _Nodes(np.maximum(x, _LEAST_X), weights, outside, z, ends)


def _step_total(values: Array, x: Array) -> Array:
    """T(x), with a row of x for each law."""
    shape, wscale, _, _, sigma, xi = values[..., None]
    return np.exp(gpd.logsf(x, sigma, xi)) - np.expm1(-np.exp(shape * np.log(x / wscale)))


def _step_total_slopes(values: Array, x: Array) -> Array:
    """T(x), and then its derivatives in wshape, wscale, sigmau and xi."""
    shape, wscale, _, _, sigma, xi = values[..., None]
    log_ratio = np.log(x / wscale)
    hazard = np.exp(np.minimum(shape * log_ratio, 6.0))  # past which exp(−hazard) is below 1e-175
    below = -np.expm1(-hazard)
    fall = hazard * (1 - below)
    log_survival, by_sigma, by_xi = gpd.logsf_slopes(x, sigma, xi)
    survival = np.exp(log_survival)
    bulk = fall * log_ratio, fall * (-shape / wscale)
    return np.array([survival + below, *bulk, survival * by_sigma, survival * by_xi])


def _are_steps(values: Array, rule: TotalRule, step_total: Real = 1.0) -> Mask:
    return values[3] <= rule.sharp * np.maximum(values[2], 0.0) * step_total


def totals(values: Array, rule: TotalRule) -> Array:
    """Z for each law."""
    found = _step_total(values, np.maximum(values[2, :, None], 0.0))[:, 0]
    gradual = np.flatnonzero(~_are_steps(values, rule, found))
    panels = rule.t.size + 2 * rule.hazards.size + rule.multiples.size
    for part in blocks(gradual.size, 3 * rule.order * panels):
        own = values[:, gradual[part]]
        nodes = _nodes(own, rule)
        inside = np.einsum("ij,ij->i", _step_total(own, nodes.x), nodes.weights)
        found[gradual[part]] = inside + nodes.outside
    return found


def total_slopes(values: Array, rule: TotalRule, joins: bool) -> tuple[Array, Array]:
    """Z, and its derivatives in a row for each shape. Unless `joins`, cmu and ctau get 0."""
    rule = rule._replace(sharp=0.0) if joins else rule
    if not _are_steps(values, rule).any():
        return _gradual_slopes(values, rule, joins)
    _, wscale, cmu, _, sigma, _ = values
    place, slopes = np.maximum(cmu, _LEAST_X), np.zeros(values.shape)
    sums = _step_total_slopes(values, place[:, None])[..., 0]
    total, slopes[:2], slopes[4:] = sums[0], sums[1:3], sums[3:]
    if joins:  # T is free of units, so a change in the join is one in both scales the other way
        slopes[2] = np.where(cmu > 0, -(wscale * sums[2] + sigma * sums[3]) / place, 0.0)
    if not (steps := _are_steps(values, rule, total)).all():
        total[~steps], slopes[:, ~steps] = _gradual_slopes(values[:, ~steps], rule, joins)
    return total, slopes


def _gradual_slopes(values: Array, rule: TotalRule, joins: bool) -> tuple[Array, Array]:
    _, wscale, cmu, ctau, sigma, _ = values
    slopes = np.zeros(values.shape)
    nodes = _nodes(values, rule)
    table = _step_total_slopes(values, nodes.x)
    sums = np.einsum("kij,ij->ki", table, nodes.weights)
    slopes[:2], slopes[4:] = sums[1:3], sums[3:]
    if joins:
        # These differentiate the Cauchy's density, times T less its value at the join.
        at_join, bell = table[0, :, -1:], 2 / (1 + nodes.z**2)
        rises = (table[0, :, :-1] - at_join) * nodes.weights[:, :-1]
        outer = (1 - at_join) * [-1 / math.pi, 1 / math.pi] / np.cosh(nodes.ends) ** 2
        by_cmu = np.einsum("ij,ij->i", rises, bell * nodes.z) + outer.sum(axis=1)
        by_ctau = np.einsum("ij,ij->i", rises, 1 - bell) + (outer * np.sinh(nodes.ends)).sum(axis=1)
        # Z is free of units, which gives cmu·∂Z/∂cmu from the other derivatives. That is the
        # more accurate way for a narrow join, so the two are weighted by cmu² and ctau².
        by_units = -(wscale * sums[2] + sigma * sums[3] + by_ctau)
        slopes[2], slopes[3] = (cmu * by_units + ctau * by_cmu) / (cmu**2 + ctau**2), by_ctau / ctau
    return sums[0] + nodes.outside, slopes
