"""Merging the centres of a very large kernel estimate into cells far narrower than a kernel.

Each cell becomes one centre at its mean, with its count. For gaussian kernels of bandwidth λ and
cells of width δ, that moves the cdf by at most max|φ′|·δ²/(8λ²), which is 0.03·(δ/λ)². The bound
needs values that are all in one place. Where their density is smooth it is thousands of times less.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._bulks.kernel.centres import Centres
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import are_atoms
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks
from evtmix._numerics.kernels import ALIASES

# Up to this many values, a fit with all of them takes about half a second.
MOST_UNMERGED = 200_000
# The cells in the bandwidth that is expected, and the least in the one that is found.
CELLS_PER_BANDWIDTH, LEAST_CELLS_PER_BANDWIDTH = 128, 32
# A value with this many copies could be an atom, and keeps a cell to itself.
_LEAST_TIES = 6


def can_merge(sample: Observations, options: Mapping[str, Any], corrected: bool) -> bool:
    """The bound holds for gaussian kernels of one width, on the data's axis or on its logarithm."""
    kernel = options.get("kernel", "gaussian")
    return (
        sample.size > MOST_UNMERGED
        and sample.is_plain
        and sample.copies is None
        and kernel in ("gaussian", *(k for k, v in ALIASES.items() if v == "gaussian"))
        and (not corrected or options.get("bcmethod") in ("reflect", "logtrans"))
    )


class Cells(NamedTuple):
    """The `means` and `counts` of runs of values, which of them are `atoms` among the values
    themselves, and whether merging is `exact`, as it is if each run is a set of ties."""

    means: Array
    counts: Index
    atoms: Mask
    exact: bool

    @staticmethod
    def of(points: Empirical, width: float, breaks: Real, offset: float | None) -> "Cells":
        """Cells of that `width` in x, or given an `offset` in log(x + offset). One also starts at
        each row in `breaks`."""
        x = points.x

        def axis(x: Real) -> Real:
            return x if offset is None else np.log(x + offset)

        origin, starts, repeats = axis(points.quantile(0.5)), [np.ravel(breaks), [0]], []
        for part in blocks(x.size):
            run = x[part.start : part.stop + _LEAST_TIES]
            ids = np.floor((axis(run) - origin) / width)
            starts.append(part.start + 1 + np.flatnonzero(ids[1:] != ids[:-1]))
            later = run[_LEAST_TIES - 1 :]
            repeats.append(np.unique(later[later == run[: later.size]]))
        tied = np.unique(np.concatenate(repeats))
        low, high = points.rows_between(tied, tied)
        first = np.unique(np.concatenate([*starts, low, high]))
        first = first[first < x.size]
        means, counts = _means(x, first)
        # The copies of each tied value, between those of its neighbours.
        rows = np.column_stack([low - 1, low, high]).ravel()
        values = x.take(rows, mode="clip")
        copies = points.weight_between(values, values) * ((rows >= 0) & (rows < x.size))
        atoms = np.isin(first, low[are_atoms(copies)[1::3]])
        return Cells(means, counts, atoms, bool(np.all(x[first] == x[first + counts - 1])))


def _means(x: Array, first: Index) -> tuple[Array, Index]:
    counts = np.diff(first, append=x.size)
    return np.clip(np.add.reduceat(x, first) / counts, x[first], x[first + counts - 1]), counts


def unmerged_widths(centres: Centres, sample: Observations) -> Array | None:
    """Each value's width, if the `centres` are the sample merged into cells."""
    counts = centres.counts
    if counts is None or not (sample.is_plain and counts.sum() == sample.size > MOST_UNMERGED):
        return None
    means, sizes = _means(sample.values, (np.cumsum(counts) - counts).astype(np.intp))
    if not np.allclose(means, centres.data, rtol=1e-12, atol=1e-12 * sample.spread):
        return None
    return np.ones(sample.size) if centres.widths is None else centres.widths.repeat(sizes)
