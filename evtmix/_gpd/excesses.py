"""The excesses over several thresholds, as a few weighted nodes."""

from dataclasses import dataclass

import numpy as np

from evtmix._gpd.distinct_values import DistinctValues
from evtmix._numerics.arrays import Array, Index
from evtmix._numerics.binning import gauss_rules

# The greatest values, which decide ξ and the support, are kept as they are.
_KEPT = 10
# The rest go in panels this wide in the fourth root of the count above them, which gives each
# panel about the same error in the log-likelihood.
_PANEL_WIDTH = 0.33


@dataclass(frozen=True)
class ExcessSets:
    """Several sets of weighted excesses, one to a row, padded with zeros.

    `exact` is the uncensored part of `weights`, and `top` is each row's greatest excess.
    """

    y: Array
    weights: Array
    exact: Array
    top: Array


def tail_excesses(distinct: DistinctValues, thresholds: Array) -> ExcessSets:
    """The excesses over each of the ascending thresholds, on nodes that they share."""
    first = distinct.first_above(thresholds)
    start = first[0]
    roots = np.arange(_KEPT**0.25, distinct.above[start] ** 0.25, _PANEL_WIDTH)
    # A panel of two values is its own Gauss rule.
    kept = distinct.values.size - np.arange(2, _KEPT + 1, 2)
    edges = np.unique(np.concatenate([first, distinct.first_within(roots**4), kept]))
    edges = edges[(edges >= start) & (edges < distinct.values.size)] - start

    # Measured from the lowest threshold, the nodes lose no digits to a shift of the data.
    values = distinct.values[start:] - thresholds[0]
    x, exact = gauss_rules(values, distinct.exact[start:], edges)
    weights = exact
    if distinct.exact_above[start] < distinct.above[start]:
        limits, censored = gauss_rules(values, (distinct.weights - distinct.exact)[start:], edges)
        x, weights = np.append(x, limits), np.append(exact, censored)
        exact = np.append(exact, np.zeros(censored.size))
    inside = x >= values[first - start, None]
    y = np.where(inside, x - (thresholds - thresholds[0])[:, None], 0.0)
    return ExcessSets(y, weights * inside, exact * inside, distinct.values[-1] - thresholds)


def band_excesses(tails: ExcessSets, thresholds: Array, lower: Index, upper: Index) -> ExcessSets:
    """The excesses over `thresholds[lower]`, right-censored at `thresholds[upper]`."""
    inside = tails.weights[lower] > tails.weights[upper]
    columns = np.argsort(~inside, axis=1, kind="stable")[:, : inside.sum(axis=1).max()]
    kept = np.take_along_axis(inside, columns, axis=1)
    rows, width = lower[:, None], thresholds[upper] - thresholds[lower]
    return ExcessSets(
        np.column_stack([tails.y[rows, columns] * kept, width]),
        np.column_stack([tails.weights[rows, columns] * kept, tails.weights[upper].sum(axis=1)]),
        np.column_stack([tails.exact[rows, columns] * kept, np.zeros(width.size)]),
        width,
    )
