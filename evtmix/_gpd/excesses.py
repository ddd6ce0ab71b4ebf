"""The excesses over several thresholds, as a few weighted nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evtmix._gpd.distinct_values import DistinctValues
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._numerics.binning import gauss_rules, gauss_rules_in_runs

# The greatest values, which decide ξ and the support, are kept as they are.
_KEPT = 10
# The rest go in panels this wide in the fourth root of the count above them, which gives each
# panel about the same error in the log-likelihood.
_PANEL_WIDTH = 0.33


class TailSample(NamedTuple):
    """All that the posterior of one tail needs of a sample, in about a kilobyte.

    The rows of `nodes` are their descending distances above the first threshold, their weights
    and the uncensored parts of those. The first `widths` of them exceed the thresholds `u`. So do
    `counts` of the weight, and `above` of the `size` values of a plain sample that would give
    that share as precisely. `top` is the greatest value.
    """

    nodes: Array
    u: Array
    widths: Index
    counts: Array
    above: Array
    size: Array
    top: float

    @staticmethod
    def of(distinct: DistinctValues, u: Array) -> "TailSample":
        """Over ascending thresholds."""
        first = distinct.first_above(u)
        start = first[0]
        roots = np.arange(_KEPT**0.25, distinct.above[start] ** 0.25, _PANEL_WIDTH)
        # A panel of two values is its own Gauss rule.
        kept = distinct.values.size - np.arange(2, _KEPT + 1, 2)
        edges = np.unique(np.concatenate([first, distinct.first_within(roots**4), kept]))
        edges = edges[(edges >= start) & (edges < distinct.values.size)] - start

        # Measured from the lowest threshold, the nodes lose no digits to a shift of the data.
        values = distinct.values[start:] - u[0]
        x, exact = gauss_rules_in_runs(values, distinct.exact[start:], edges)
        nodes = np.array([x, exact, exact])
        if distinct.exact_above[start] < distinct.above[start]:
            x, censored = gauss_rules(values, (distinct.weights - distinct.exact)[start:], edges)
            nodes = np.hstack([nodes, [x, censored, np.zeros(x.size)]])
            nodes = nodes[:, np.argsort(nodes[0], kind="stable")]
        widths = nodes.shape[1] - nodes[0].searchsorted(values[first - start])
        counts, size = distinct.above[first], np.full(u.size, distinct.size)
        return TailSample(nodes[:, ::-1], u, widths, counts, counts, size, distinct.values[-1])


@dataclass(frozen=True)
class ExcessSets:
    """Several sets of weighted excesses, one to a row, with zeros at the end of each row.

    `exact` is the uncensored part of `weights`, and `top` is each row's greatest excess. Each run
    of `per_sample` rows comes from one sample. Sums over a row are taken in order, so that neither
    the zeros nor the other samples change a result, even by rounding.
    """

    y: Array
    weights: Array
    exact: Array
    top: Array
    per_sample: int

    @cached_property
    def count(self) -> Array:
        """Each row's uncensored weight."""
        return row_sums(self.exact)

    @cached_property
    def relative(self) -> "ExcessSets":
        """Each row in units of its `top`."""
        return self.in_units(self.top)

    @cached_property
    def censored(self) -> Array:
        """The censored part of `weights`, up to the last column that has any."""
        found = self.weights - self.exact
        return found[:, : np.flatnonzero(found.any(axis=0)).max(initial=-1) + 1]

    @cached_property
    def widths(self) -> Index:
        """How many nodes each row has."""
        return (self.weights > 0).sum(axis=1)

    def select(self, rows: Mask | Index) -> "ExcessSets":
        y, weights, exact, top = (v[rows] for v in (self.y, self.weights, self.exact, self.top))
        return ExcessSets(y, weights, exact, top, self.per_sample)

    def each_alone(self, rows: Index) -> "ExcessSets":
        """Those rows, as if each came from a sample of its own."""
        return replace(self.select(rows), per_sample=1)

    def in_units(self, unit: Array) -> "ExcessSets":
        """With one `unit` for each row."""
        y, top = self.y / unit[:, None], self.top / unit
        return ExcessSets(y, self.weights, self.exact, top, self.per_sample)

    def throughout_sample(self, holds: Mask) -> Mask:
        """For each row, whether a condition with a row of its own holds in all of its sample."""
        return holds.reshape(len(holds) // self.per_sample, -1).all(axis=1).repeat(self.per_sample)


def row_sums(terms: Array) -> Array:
    return np.cumsum(terms, axis=1)[:, -1]


def tail_excesses(samples: Sequence[TailSample]) -> ExcessSets:
    """The excesses over each threshold of samples that have equally many."""
    nodes = np.zeros((3, len(samples), 1, max(sample.nodes.shape[1] for sample in samples)))
    for i, sample in enumerate(samples):
        nodes[:, i, 0, : sample.nodes.shape[1]] = sample.nodes
    u, widths = np.array([s.u for s in samples]), np.array([s.widths for s in samples])
    inside = np.arange(nodes.shape[-1]) < widths[..., None]
    fields = nodes[0] - (u - u[:, :1])[..., None], nodes[1], nodes[2]
    y, weights, exact = (np.where(inside, field, 0.0).reshape(u.size, -1) for field in fields)
    top = np.array([sample.top for sample in samples])[:, None] - u
    return ExcessSets(y, weights, exact, top.ravel(), u.shape[1])


def band_excesses(tails: ExcessSets, thresholds: Array, lower: Index, upper: Index) -> ExcessSets:
    """The excesses in the rows `lower`, right-censored at the thresholds of the rows `upper`.

    Every row of a sample but its first is among those.
    """
    inside = tails.weights[lower] > tails.weights[upper]
    columns = np.argsort(~inside, axis=1, kind="stable")[:, : inside.sum(axis=1).max()]
    kept = np.take_along_axis(inside, columns, axis=1)
    rows, width = lower[:, None], thresholds[upper] - thresholds[lower]
    return ExcessSets(
        np.column_stack([width, tails.y[rows, columns] * kept]),
        np.column_stack([row_sums(tails.weights[upper]), tails.weights[rows, columns] * kept]),
        np.column_stack([np.zeros(width.size), tails.exact[rows, columns] * kept]),
        width,
        tails.per_sample - 1,
    )
