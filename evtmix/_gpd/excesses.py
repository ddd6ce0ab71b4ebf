"""The excesses over several thresholds, as a few weighted nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.settings import Quadrature
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._numerics.binning import gauss_rules


class TailSample(NamedTuple):
    """The `distinct` values of a sample, and the ascending thresholds `u` of its upper tail.

    `first` holds the position of the least value over each. `counts` of the weight exceed them,
    as do `above` of the `size` values of a plain sample that would give that share as precisely.
    """

    distinct: DistinctValues
    u: Array
    first: Index
    counts: Array
    above: Array
    size: Array

    @staticmethod
    def of(distinct: DistinctValues, u: Array) -> "TailSample":
        counts = distinct.above[first := distinct.first_above(u)]
        return TailSample(distinct, u, first, counts, counts, np.full(u.size, distinct.size))

    def over(self, thresholds: Index) -> "TailSample":
        """With only those of its thresholds."""
        return TailSample._make([self.distinct, *(field[thresholds] for field in self[1:])])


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

    def in_units(self, unit: Array) -> "ExcessSets":
        """With one `unit` for each row."""
        y, top = self.y / unit[:, None], self.top / unit
        return ExcessSets(y, self.weights, self.exact, top, self.per_sample)

    def throughout_sample(self, holds: Mask) -> Mask:
        """For each row, whether a condition with a row of its own holds in all of its sample."""
        return holds.reshape(len(holds) // self.per_sample, -1).all(axis=1).repeat(self.per_sample)


def row_sums(terms: Array) -> Array:
    return np.cumsum(terms, axis=1)[:, -1]


def tail_excesses(samples: Sequence[TailSample], size: Quadrature) -> ExcessSets:
    """The excesses over each threshold of samples that have equally many."""
    u, least = np.array([(s.u, s.distinct.values[s.first]) for s in samples]).swapaxes(0, 1)
    x, weights, exact = _nodes(samples, size)[:, :, None]
    inside = (x >= (least - u[:, :1])[..., None]) & (weights > 0)
    fields = x - (u - u[:, :1])[..., None], weights, exact
    y, weights, exact = (np.where(inside, field, 0.0).reshape(u.size, -1) for field in fields)
    top = np.array([sample.distinct.values[-1] for sample in samples])[:, None] - u
    return ExcessSets(y, weights, exact, top.ravel(), u.shape[1])


def _nodes(samples: Sequence[TailSample], size: Quadrature) -> Array:
    """The nodes' descending distances above the first threshold, their weights, and the uncensored
    parts of those. Each of the three has a row for each sample, with zeros at its end.

    Measured from that threshold, the nodes lose no digits to a shift of the data.
    """
    parts = [(s.distinct, slice(s.first[0], None)) for s in samples]
    values = _joined([s.distinct.values[s.first[0] :] - s.u[0] for s in samples])
    edges, panel_owners = _panels(samples, values, size)
    exact = _joined([distinct.exact[part] for distinct, part in parts])
    x, masses = gauss_rules(values, exact, edges)
    nodes, owners = np.array([x, masses, masses]).reshape(3, -1), panel_owners.repeat(2)
    if any(
        distinct.exact_above[part.start] < distinct.above[part.start] for distinct, part in parts
    ):
        censored = _joined([distinct.weights[part] for distinct, part in parts]) - exact
        x, masses = gauss_rules(values, censored, edges)
        nodes = np.hstack([nodes, [x.ravel(), masses.ravel(), np.zeros(x.size)]])
        order = np.lexsort([nodes[0], owners := np.tile(owners, 2)])
        nodes, owners = nodes[:, order], owners[order]
    nodes, owners = nodes[:, nodes[1] > 0], owners[nodes[1] > 0]
    sizes = np.bincount(owners)
    found = np.zeros((3, len(samples), sizes.max()))
    found[:, owners, np.cumsum(sizes)[owners] - 1 - np.arange(owners.size)] = nodes
    return found


def _panels(samples: Sequence[TailSample], values: Array, size: Quadrature) -> tuple[Index, Index]:
    """Where each panel starts among the samples' excesses, which are put end to end as `values`,
    and whose it is."""
    start, stop = np.array([(s.first[0], s.distinct.values.size) for s in samples]).T[..., None]
    counts = (
        np.arange(size.kept**0.25, max(s.counts[0] for s in samples) ** 0.25, size.panel_width) ** 4
    )
    within = np.array([s.distinct.first_within(counts) for s in samples])
    # A panel of two values is its own Gauss rule.
    edges = np.hstack([[s.first for s in samples], within, stop - np.arange(2, size.kept + 1, 2)])
    stops = np.cumsum(stop - start)
    edges = np.unique((edges - stop + stops[:, None])[(start <= edges) & (edges < stop)])
    # The likelihood depends on log(σ/ξ + y). Quartiles estimate σ/ξ as in Pickands (1975), with ξ
    # taken as at least 1.
    median, upper = values[stops - 1 - (stop - start)[:, 0] // [[2], [4]]]
    shifts = median / np.maximum(upper / median - 2, 1)
    while True:
        owners, ends = stops.searchsorted(edges, "right"), np.append(edges[1:], values.size)
        low, high = values[[edges, ends - 1]] + shifts[owners]
        if not (wide := (high > size.panel_ratio * low) & (ends - edges > 2)).any():
            return edges, owners
        edges = np.union1d(edges, (edges + ends)[wide] // 2)


def _joined(parts: Sequence[Array]) -> Array:
    """With no copy of a lone part, which may be large."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
