"""Turnbull's (1976) estimate of a distribution from censored rows, with no model."""

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations

# Each step leaves an error of about the censored share of the last, so these serve up to 90%.
_STEPS, _TOLERANCE = 200, 1e-9


def empirical_distribution(sample: Observations) -> Empirical:
    """The exact values, with each censored row's weight shared among those that it could be.

    A range that holds no exact value keeps a point of its own.
    """
    if not sample.is_censored:
        return sample.exact
    low, high = sample.censored.T
    weights = np.ones(sample.size) if sample.weights is None else sample.weights
    own, shared = np.split(weights, [sample.values.size])
    # A value censored on the right lies above its bound, and one censored on the left below it.
    low = np.where(np.isinf(high), np.nextafter(low, np.inf), low)
    high = np.where(np.isinf(low), np.nextafter(high, -np.inf), high)
    empty = np.equal(*sample.exact.rows_between(low, high))
    inside = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
    x = np.append(sample.values, np.unique(inside[empty]))
    rows = np.argsort(x, kind="stable")
    x, own = x[rows], np.pad(own, (0, x.size - own.size))[rows]
    start, stop = Empirical(x).rows_between(low, high)
    mass = np.where(own > 0, own, 1.0)
    for _ in range(_STEPS):
        running = np.append(0.0, np.cumsum(mass))
        rate = shared / (running[stop] - running[start])
        steps = np.bincount(start, rate, x.size + 1) - np.bincount(stop, rate, x.size + 1)
        mass, before = own + mass * np.cumsum(steps)[:-1], mass
        if np.abs(mass - before).sum() < _TOLERANCE * sample.total:
            break
    return Empirical(x, mass)
