"""Ties that floating point hides.

Differences of rounded prices and float32 columns hold ties that are not equal bit for bit. No
tolerance on pairs finds them, since a large continuous sample has closer pairs. So near-ties are
merged only where the sample as a whole lies on a lattice.
"""

import numpy as np

from evtmix._numerics.arrays import Array, Index, Mask, Real

# A gap is a whole number of steps if it is within this share of a step of one. Differences of
# float32 prices have errors of about a thousandth of a step.
TOLERANCE = 0.01
# Gaps under this many times the least are one step.
_ONE_STEP = 1.5
# Gaps of more steps than this prove nothing, as the error of the step itself has grown as large.
_MOST_STEPS = 30
# The gaps that must be whole. A continuous sample's each are so one time in fifty.
_LEAST_EVIDENCE = 6
# The distinct values in the middle at which a step is first tried.
_WINDOW = 48
# This many copies of a value come by chance, and are never taken for an atom.
FEW_COPIES = 5


def lattice_step(gaps: Array) -> float:
    """The step of the lattice on which values lie, given the positive `gaps` between them in
    order; or 0 if they lie on none."""
    if gaps.size > _WINDOW and _looks_continuous(gaps[gaps.size // 2 - _WINDOW // 2 :][:_WINDOW]):
        return 0.0
    ordered = np.sort(gaps)
    jumps = np.flatnonzero(ordered[:-1] < TOLERANCE * ordered[1:]) + 1
    for first in [*jumps[::-1][:_LEAST_EVIDENCE].tolist(), 0]:
        real = ordered[first:]
        single = np.count_nonzero(real < _ONE_STEP * real[0])
        step = float(real[(single - 1) // 2] + real[single // 2]) / 2  # their median
        steps = real[real < _MOST_STEPS * step] / step
        whole = np.all(np.abs(steps - np.round(steps)) < 2 * TOLERANCE)
        if whole and steps.size >= max(_LEAST_EVIDENCE, real.size / 2):
            return step
    return 0.0


def _looks_continuous(window: Array) -> Mask:
    """In a continuous sample no gap is far below the next, and no two are alike."""
    window = np.sort(window)
    ratios = window[..., :-1] / window[..., 1:]
    alike = (ratios > 1 - TOLERANCE / 10).sum(axis=-1)
    return (ratios[..., 2:].min(axis=-1) > TOLERANCE) & (alike < _WINDOW // 4)


def step_bounds(x: Array, sizes: Index) -> Array:
    """For each row a bound on its `lattice_step`, or nan if it may have values to be `merged`.

    A row holds that many ascending values, and then nan.
    """
    at = (sizes[:, None] - 1) // 2 - _WINDOW // 2 + np.arange(_WINDOW + 1)
    window = np.diff(np.take_along_axis(x, np.clip(at, 0, x.shape[1] - 1), axis=1))
    untied = ~(x[:, 1:] == x[:, :-1]).any(axis=1)
    rest = ~(untied & (sizes - 1 > _WINDOW) & _looks_continuous(window))
    gaps, bounds = np.diff(x[rest]), np.zeros(sizes.size)
    gaps[gaps == 0] = np.nan
    gaps.sort()
    # With no jump in the gaps, a step can only be about the least of them.
    jumps = (gaps[:, :-1] < TOLERANCE * gaps[:, 1:]).any(axis=1)
    bounds[rest] = np.where(jumps, np.nan, _ONE_STEP * gaps[:, 0])
    return bounds


def merged(x: Array, step: float) -> Array:
    """The sorted `x` with the values at each point of the lattice made equal.

    They take their median, but for the extremes, which any fitted support must still hold, and 0.
    """
    gaps = np.diff(x)
    apart = gaps > 2 * TOLERANCE * step
    if not gaps.any(where=~apart):
        return x
    edges = np.flatnonzero(np.concatenate([[True], apart, [True]]))
    values = x[(edges[:-1] + edges[1:]) // 2]
    values[[0, -1]] = x[[0, -1]]
    values[np.abs(values) < TOLERANCE * step] = 0.0
    return np.repeat(values, np.diff(edges))


def clear_of_ties(x: Array, u: Array) -> Array:
    """Thresholds `u`, each moved to the middle of its gap in the sorted `x` if a value at either
    end of that gap is tied. One on a tied value would leave that value's whole bin below it."""
    above = np.clip(x.searchsorted(u, "right"), 1, x.size - 1)
    low, high = x[above - 1], x[above]
    tied = (x[np.maximum(above - 2, 0)] == low) & (above > 1)
    tied |= (x[np.minimum(above + 1, x.size - 1)] == high) & (above < x.size - 1)
    return np.unique(np.where(tied & (low <= u) & (u < high), low + (high - low) / 2, u))


def are_atoms(counts: Real) -> Mask:
    """Which distinct values have over 5 + 3c copies, c being the greater count of their neighbours.

    Rounding alone gives neighbours like counts, and all but never passes that.
    """
    padded = np.concatenate([[0], counts, [0]])
    return counts > FEW_COPIES + 3 * np.maximum(padded[:-2], padded[2:])
