"""Turnbull's (1976) estimate of a distribution from censored and truncated rows, with no model.

Under right censoring and left truncation it is the product-limit estimate.
"""

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.terms import distinct_intervals
from evtmix._numerics.arrays import Array, Mask, Real

# Each step leaves an error of about the hidden share of the last, so these serve up to 90%.
_STEPS, _TOLERANCE = 200, 1e-9


def empirical_distribution(sample: Observations) -> Empirical:
    """The exact values, with each censored row's weight shared among those that it could be.

    A range that holds no exact value keeps a point of its own, which at an end may be open. The
    distribution is that within the sample's `recorded_range`, and its weights have the sample's
    total.
    """
    if not sample.is_censored and sample.truncation is None:
        return sample.exact
    rows = np.isinf(np.diff(sample.censored)[:, 0]) if sample.resolution else slice(None)
    located = sample.located if sample.resolution else sample.exact
    low, high, shared = distinct_intervals(
        sample.censored[rows], sample.row_weights[sample.values.size :][rows]
    )
    # A value censored on the right lies above its bound, and one censored on the left below it.
    low = np.where(np.isinf(high), np.nextafter(low, np.inf), low)
    high = np.where(np.isinf(low), np.nextafter(high, -np.inf), high)
    empty = np.equal(*located.rows_between(low, high))
    inside = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
    x = np.unique(np.append(located.distinct, inside[empty]))
    own, support = located.weight_between(x, x), Empirical(x)
    censored, recorded = support.rows_between(low, high), None
    if sample.truncation is not None:
        *ends, seen = distinct_intervals(sample.truncation, sample.row_weights)
        recorded = support.rows_between(*ends)
    mass = np.where(own > 0, own, 1.0)
    for _ in range(_STEPS):
        new = own + mass * _rates(mass, shared, *censored)
        if recorded is not None:  # each point, over its chance of having been recorded
            new /= _rates(mass, seen, *recorded) + (sample.total - seen.sum()) / mass.sum()
            new *= sample.total / new.sum()
        mass, before = new, mass
        if np.abs(mass - before).sum() < _TOLERANCE * sample.total:
            break
    open_side = np.zeros(x.size)
    open_side[0] -= own[0] == 0 and np.isinf(low[empty]).any()
    open_side[-1] += own[-1] == 0 and np.isinf(high[empty]).any()
    each = None
    if sample.unit_weights is not None:
        each = np.interp(x, sample.points.x, sample.unit_weights[sample.point_rows])
    return Empirical(x, mass, open_side, each)


def _rates(mass: Array, weights: Array, start: Real, stop: Real) -> Array:
    """At each point, the sum over the runs that hold it of their weight over their mass."""
    running = np.append(0.0, np.cumsum(mass))
    rate = weights / (running[stop] - running[start])
    steps = np.bincount(start, rate, mass.size + 1) - np.bincount(stop, rate, mass.size + 1)
    return np.cumsum(steps)[:-1]


def binomial_size(sample: Observations, sign: int, u: float, share: float) -> float:
    """The size of a plain sample whose share beyond `u` would be as precise as this one's `share`.

    Relative weights give the sandwich variance, and censoring or truncation Greenwood's (1926).
    """
    points, size = sample.points, sample.total
    if not 0 < share < 1:
        return size
    if sample.n_censored or sample.truncation is not None:
        inward = sample if sign > 0 else sample.mirrored()
        x = inward.located.distinct[inward.located.distinct <= sign * u]
        at_risk = inward.points.weight_between(x, np.inf)
        if inward.truncation is not None:
            rows = np.argsort(inward.truncation[:, 0])
            entries = Empirical(inward.truncation[rows, 0], inward.row_weights[rows])
            at_risk = at_risk - entries.weight_beyond(1, x)
        events = inward.located.weight_between(x, x)
        if variance := np.sum(events / (at_risk * np.maximum(at_risk - events, events))):
            size = (1 - share) / (share * variance)
    if points.unit_weights is not None:
        size /= design_effect(points, sign * points.x > sign * u)
    return float(size)


def design_effect(data: Empirical, event: Mask) -> float:
    """The sandwich variance of the share of rows with `event`, over its binomial variance."""
    squares = data.row_weights * (event - np.average(event, weights=data.weights)) ** 2
    if data.unit_weights is None or not squares.any():
        return 1.0
    return float(np.average(data.unit_weights, weights=squares))
