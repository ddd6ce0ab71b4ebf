"""A few weighted points that stand in for a large sample in sums of a smooth function."""

import math

import numpy as np
from scipy import special

from evtmix._numerics.arrays import BLOCK, Array, Index, blocks


def bin_values(
    x: Array, breaks: Index | None = None, panels: int = 64, weights: Array | None = None
) -> tuple[Array, Array]:
    """Ascending nodes and positive weights with Σ w·f(node) ≈ Σ weights·f(x), for sorted `x`.

    The rows are split into panels, before each index in `breaks` among others, so f may jump at
    those. Panels shrink towards the ends, where a log density bends most, and the extremes
    stay as they are. Each becomes its two-point Gauss rule, which is exact for cubics.
    """
    n = x.size
    if n <= 3 * panels:  # the nodes would be hardly fewer
        return x, np.ones(n) if weights is None else weights
    logits = np.linspace(-1, 1, panels // 2) * np.log(n)
    rows = np.concatenate([special.expit(logits), np.linspace(0, 1, panels // 2)]) * n
    # No panel should span a wide gap, such as the one between two modes.
    gaps = _after_widest_gaps(x, math.ceil(panels / 8))
    extra = np.empty(0) if breaks is None else breaks
    edges = np.unique(np.concatenate([rows.round(), gaps, [1, n - 1], extra])).astype(np.intp)
    nodes, masses = gauss_rules(x, weights, edges[:-1])
    return nodes[masses > 0], masses[masses > 0]


def gauss_rules(x: Array, weights: Array | None, starts: Index) -> tuple[Array, Array]:
    """The nodes and weights of two-point rules, with a row for each panel of the sorted `x`. A node
    is to be used only if its weight is positive.

    The panels begin at the rows `starts`. They are taken in runs that fit in the cache, so that
    nothing as large as the data is allocated.
    """
    runs, rules = [starts], []
    if x.size > BLOCK:
        runs = np.split(starts, np.flatnonzero(np.diff(starts // BLOCK)) + 1)
    for first, stop in zip(runs, [*(run[0] for run in runs[1:]), x.size], strict=True):
        part = slice(first[0], stop)
        own = None if weights is None else weights[part].astype(np.float64, copy=False)
        rules.append(_gauss_rules(x[part], own, first - first[0]))
    nodes, masses = zip(*rules, strict=True)
    return np.concatenate(nodes), np.concatenate(masses)


def _after_widest_gaps(x: Array, count: int) -> Index:
    """The rows that follow the `count` widest gaps in the sorted `x`."""
    rows, least = np.empty(0, np.intp), -1.0
    for part in blocks(x.size - 1):
        wide = np.diff(x[part.start : part.stop + 1]) > least
        rows = np.append(rows, part.start + 1 + np.flatnonzero(wide))
        if rows.size > count:
            rows = rows[np.argpartition(x[rows] - x[rows - 1], -count)[-count:]]
            least = (x[rows] - x[rows - 1]).min()
    return rows


def _gauss_rules(x: Array, weights: Array | None, first: Index) -> tuple[Array, Array]:
    length = np.concatenate([first[1:], [x.size]]) - first
    total = length if weights is None else np.add.reduceat(weights, first)

    def average(terms: Array) -> Array:
        return np.add.reduceat(terms if weights is None else weights * terms, first) / total

    low, high = x[first], x[first + length - 1]
    width = np.where(high > low, high - low, 1.0)
    z = (x - low.repeat(length)) / width.repeat(length)
    mean = average(z)
    z -= mean.repeat(length)
    variance = average(squares := z * z)
    moment_ratio = average(squares * z) / (2 * variance + 1e-300)
    half_gap = np.sqrt(moment_ratio**2 + variance)
    share = np.where(half_gap > 0, (half_gap + moment_ratio) / (2 * half_gap + 1e-300), 1.0)
    offsets = np.array([mean + moment_ratio - half_gap, mean + moment_ratio + half_gap])
    nodes = np.minimum(np.maximum(low + width * offsets, low), high)
    return nodes.T, (total * np.array([share, 1 - share])).T
