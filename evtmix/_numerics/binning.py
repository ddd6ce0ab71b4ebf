"""A few weighted points that stand in for a large sample in sums of a smooth function."""

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index


def bin_values(x: Array, cuts: Index | None = None, panels: int = 64) -> tuple[Array, Array]:
    """Ascending nodes and positive weights with Σ w·f(node) ≈ Σ f(x), for sorted `x`.

    The sample is split into panels, at the ranks in `cuts` among others, so f may jump at
    those. Panels shrink towards the ends, where a log density bends most, and the extremes
    stay as they are. Each becomes its two-point Gauss rule, which is exact for cubics.
    """
    n = x.size
    if n <= 3 * panels:
        return x, np.ones(n)
    logits = np.linspace(-1, 1, panels // 2) * np.log(n)
    ranks = np.concatenate([special.expit(logits), np.linspace(0, 1, panels // 2)]) * n
    # No panel should span a wide gap, such as the one between two modes.
    gaps = np.argpartition(np.diff(x), -panels // 8)[-panels // 8 :] + 1
    extra = np.empty(0) if cuts is None else cuts
    edges = np.unique(np.concatenate([ranks.round(), gaps, [1, n - 1], extra])).astype(np.intp)
    first, count = edges[:-1], np.diff(edges)
    low, high = x[first], x[edges[1:] - 1]
    width = np.where(high > low, high - low, 1.0)
    z = (x - np.repeat(low, count)) / np.repeat(width, count)
    mean = np.add.reduceat(z, first) / count
    z -= np.repeat(mean, count)
    variance = np.add.reduceat(z * z, first) / count
    moment_ratio = np.add.reduceat(z * z * z, first) / count / (2 * variance + 1e-300)
    reach = np.sqrt(moment_ratio**2 + variance)
    share = np.where(reach > 0, (reach + moment_ratio) / (2 * reach + 1e-300), 1.0)
    offsets = np.stack([mean + moment_ratio - reach, mean + moment_ratio + reach])
    nodes = np.clip(low + width * offsets, low, high).T.ravel()
    weights = (count * np.stack([share, 1 - share])).T.ravel()
    return nodes[weights > 0], weights[weights > 0]
