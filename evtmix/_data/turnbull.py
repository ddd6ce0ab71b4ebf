"""Turnbull's (1976) estimate of a distribution from censored and truncated rows, with no model.

Under right censoring and left truncation it is the product-limit estimate.
"""

from typing import NamedTuple

import numpy as np

from evtmix._data.bins import bins_of
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.risk_sets import has_late_entries, observation_windows
from evtmix._data.terms import Intervals, distinct_intervals
from evtmix._numerics.arrays import Array, Mask, Real

# Censoring on one side with truncation on the other takes one step. For other rows, each step
# leaves an error of about the share that they hide, so these serve up to 90%.
_STEPS, _TOLERANCE = 200, 1e-9


class _Runs(NamedTuple):
    """Ranges as the points from `start` up to `stop` that they hold, with their `weights`."""

    start: Real
    stop: Real
    weights: Array

    def reversed(self, size: int) -> "_Runs":
        return _Runs(size - self.stop, size - self.start, self.weights)

    def where(self, rows: Mask) -> "_Runs":
        return _Runs(*(column[rows] for column in self))


def empirical_distribution(sample: Observations) -> Empirical:
    """The exact values, with each censored row's weight shared among those that it could be.

    A rounded row counts as exact at the middle of its bin. A range that holds no exact value keeps
    a point of its own, which at an end may be open. The distribution is that within the sample's
    `recorded_range`, and its weights have the sample's total.
    """
    if not sample.is_censored and sample.truncation is None:
        return sample.exact
    located, rows = _located(sample), ~sample.rounded
    low, high, shared = distinct_intervals(
        sample.censored[rows], sample.row_weights[sample.values.size :][rows]
    )
    # A value censored on the right lies above its bound, and one censored on the left below it.
    low = np.where(np.isinf(high), np.nextafter(low, np.inf), low)
    high = np.where(np.isinf(low), np.nextafter(high, -np.inf), high)
    empty = np.equal(*located.rows_between(low, high))
    inside = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
    x = np.unique(np.append(located.distinct, inside[empty]))
    own, support = np.bincount(x.searchsorted(located.x), located.weights, x.size), Empirical(x)
    windows = _windows(sample)
    mass = sample.total * _masses(
        own.astype(float),
        _Runs(*support.rows_between(low, high), shared),
        _Runs(*support.rows_between(windows.low, windows.high), windows.weights),
    )
    open_side = np.zeros(x.size)
    open_side[0] -= own[0] == 0 and np.isinf(low[empty]).any()
    open_side[-1] += own[-1] == 0 and np.isinf(high[empty]).any()
    kept = mass > 0
    return Empirical(x[kept], mass[kept], open_side[kept], _unit_weights(sample, x[kept]))


def _located(sample: Observations) -> Empirical:
    """The exact values and the middles of the bins."""
    if not sample.resolution:
        return sample.exact
    bins = bins_of(sample)
    x, weights = np.append(sample.values, bins.middles), sample.exact.row_weights
    rows = np.argsort(x)
    return Empirical(x[rows], np.append(weights, bins.weights)[rows])


def _windows(sample: Observations) -> Intervals:
    if has_late_entries(sample, 1) or has_late_entries(sample, -1):
        return observation_windows(sample)
    return Intervals(*np.array([[-np.inf], [np.inf], [sample.total]]))


def _unit_weights(sample: Observations, x: Array) -> Array | None:
    """At each of `x`, the one relative weight that gives the rows there their effective size."""
    points = sample.points
    if points.unit_weights is None:
        return None
    first = points.x.searchsorted(points.distinct)
    weights, squares = (
        np.add.reduceat(points.row_weights * factor, first) for factor in (1, points.unit_weights)
    )
    return np.interp(x, points.distinct, squares / weights)


def _masses(own: Array, censored: _Runs, windows: _Runs) -> Array:
    """The probabilities of points that were seen exactly with the weights `own`."""
    size = own.size
    upward = np.any(windows.start > 0) or np.any(censored.stop == size)
    downward = np.any(windows.stop < size) or np.any(censored.start == 0)
    mirrored = own[::-1], censored.reversed(size), windows.reversed(size)
    mass = np.where(own > 0, own, 1.0)
    for _ in range(_STEPS):
        before = mass
        if upward or not downward:
            mass = _product_limit(mass, own, censored, windows)
        if downward:
            mass = _product_limit(mass[::-1], *mirrored)[::-1]
        if np.abs(mass - before).sum() < _TOLERANCE:
            break
    return mass


def _product_limit(mass: Array, own: Array, censored: _Runs, windows: _Runs) -> Array:
    """One step of the EM algorithm, which allows exactly for right censoring and left truncation.

    Other ranges are shared out by `mass`, which also gives the values that right truncation hid.
    """
    size, beyond = mass.size, np.append(np.cumsum(mass[::-1])[::-1], 0.0)

    def rates(runs: _Runs) -> Array:
        inside = beyond[runs.start] - beyond[runs.stop]
        return np.divide(runs.weights, inside, out=np.zeros(inside.size), where=inside > 0)

    def up_to(rows: Real, weights: Array) -> Array:
        return np.cumsum(np.bincount(rows, weights, size + 1), dtype=float)[:-1]

    def after(rows: Real, weights: Array) -> Array:
        return np.cumsum(np.bincount(rows, weights, size + 1)[::-1], dtype=float)[::-1][1:]

    bounded, right = censored.where(censored.stop < size), censored.where(censored.stop == size)
    shared, hidden = rates(bounded), rates(windows) * (windows.stop < size)
    inside = np.maximum(up_to(bounded.start, shared) - up_to(bounded.stop, shared), 0)
    events = own + mass * (inside + up_to(windows.stop, hidden))
    waiting = after(windows.start, windows.weights + hidden * beyond[windows.stop])
    later = after(np.arange(size), events) + after(right.start, right.weights)
    passing = np.maximum(later - waiting, 0)
    at_risk = events + passing
    hazard = np.divide(events, at_risk, out=np.zeros(size), where=at_risk > 0)
    hazard[-1] = 1.0
    return hazard * np.cumprod(np.append(1.0, 1 - hazard[:-1]))


def binomial_size(sample: Observations, sign: int, u: float, share: float) -> float:
    """The size of a plain sample whose share beyond `u` would be as precise as this one's `share`.

    Relative weights give the sandwich variance, and censoring or truncation Greenwood's (1926).
    """
    points, size = sample.points, sample.total
    if not 0 < share < 1:
        return size
    if sample.n_censored or sample.truncation is not None:
        # Greenwood's formula holds in the direction in which rows enter late or leave early.
        sides = [side for side in (1, -1) if has_late_entries(sample, side)]
        if points.open_side is not None and np.any(
            (points.open_side == sign)[sign * points.x < sign * u]
        ):
            sides.append(sign)
        size = min(
            _greenwood_size(sample, side, u, share if side == sign else 1 - share)
            for side in set(sides) or {sign}
        )
    if points.unit_weights is not None:
        size /= design_effect(points, sign * points.x > sign * u)
    return float(size)


def _greenwood_size(sample: Observations, sign: int, u: float, share: float) -> float:
    inward = sample if sign > 0 else sample.mirrored()
    located, (low, _, weights) = _located(inward), _windows(inward)
    ranges = inward.select(np.append(np.zeros(inward.values.size, bool), ~inward.rounded))
    x, rows = np.union1d(located.distinct, ranges.located.x), np.argsort(low)
    x = x[x <= sign * u]
    events = located.weight_between(x, x) + ranges.located.weight_between(x, x)
    at_risk = located.weight_between(x, np.inf) + ranges.points.weight_between(x, np.inf)
    at_risk = at_risk - Empirical(low[rows], weights[rows]).weight_beyond(1, x)
    at_risk = np.maximum(at_risk, events)
    variance = np.sum(events / (at_risk * np.maximum(at_risk - events, np.minimum(events, 1))))
    return float((1 - share) / (share * variance)) if variance else sample.total


def design_effect(data: Empirical, event: Mask) -> float:
    """The sandwich variance of the share of rows with `event`, over its binomial variance."""
    squares = data.row_weights * (event - np.average(event, weights=data.weights)) ** 2
    if data.unit_weights is None or not squares.any():
        return 1.0
    return float(np.average(data.unit_weights, weights=squares))
