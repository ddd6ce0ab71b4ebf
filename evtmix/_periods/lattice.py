"""The total of a random number of losses on an even grid, by the fast Fourier transform.

Arrays have a row for each distribution. Three things let a grid of a few hundred cells serve:

- Each loss is shared among four grid points so that its first three moments are kept. The error
  then stays small even when a million losses are each far smaller than a cell.
- The grid starts at an origin below which the total has next to no probability, and losses are
  capped at its width, which changes nothing on the grid.
- The transform is of survival functions, so that small tail probabilities keep their digits, and
  is exponentially tilted against wrapping around (Grübel and Hermesmeier, 1999).
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from evtmix._numerics.arrays import Array, Real
from evtmix._periods.frequency import Frequency

# Sharing a loss among grid points moves a little probability below the origin, but not this far.
MARGIN = 16
# The share of a grid that is clear of the effects of capping the losses at its end.
USABLE = 15 / 16
# The log of the probability below the origin, which must stay slight after the tilt magnifies it.
_LOG_BELOW_ORIGIN = math.log(1e-25)


def atom_moments(places: Array, masses: Array, step: float, cells: int) -> Array:
    """As `SurvivalTable.cell_moments`, for atoms whose `masses` have a row for each function."""
    position = np.minimum(places / step, cells)
    cell = position.astype(np.intp)
    t = position - cell
    index = (cell + (cells + 1) * np.arange(len(masses))[:, None]).ravel()
    whole, *parts = (
        np.bincount(index, (masses * share).ravel(), len(masses) * (cells + 1)).reshape(
            -1, cells + 1
        )
        for share in (1.0, t, t * (t - 1), t * (t - 1) * (2 * t - 1))
    )
    moments = np.array(parts, dtype=float)[..., :-1]
    moments[0] += np.cumsum(whole[:, :0:-1], axis=1)[:, ::-1]
    return moments


def pooled(moments: Array) -> Array:
    """The moments on cells of twice the width."""
    both, rise = moments[..., ::2] + moments[..., 1::2], moments[..., 1::2] - moments[..., ::2]
    return np.array([both[0] / 2, (both[1] + rise[0]) / 4, (both[2] + 3 * rise[1]) / 8])


def _transform_terms(cells: int, padding: int, tilt: float) -> tuple[Array, Array, Array]:
    """The tilt of the cells from −MARGIN on, and −log z and 1 − z at each frequency."""
    size = padding * cells
    s = (tilt + 2j * np.pi * np.arange(size // 2 + 1)) / size
    return np.exp(np.arange(-MARGIN, cells + 2) * (-tilt / size)), s, -np.expm1(-s)


_cached_terms = functools.lru_cache(maxsize=32)(_transform_terms)


def lattice_sf(
    moments: Array,
    frequency: Frequency,
    origin: Real,
    padding: int,
    tilt: float,
    *,
    cubic: bool = True,
    excluded: Real = 0.0,
) -> Array:
    """P(total > origin + j) in units of cells, for j from −MARGIN to the number of cells.

    The transform has `padding` times as many points, and what wraps around is damped by e^−tilt.
    Without `cubic`, each loss goes to two points and keeps only its mean, but no probability is
    negative. With `excluded`, the `moments` leave out losses of that probability, and the result
    leaves out every total that has one.
    """
    cells, size = moments.shape[-1], padding * moments.shape[-1]
    damping, s, gap = (_cached_terms if cells <= 1 << 14 else _transform_terms)(
        cells, padding, tilt
    )
    sf = np.zeros((moments.shape[1], size))  # of one loss, from cell −1 on
    sf[:, 1 : cells + 1] = moments[0]
    if cubic:  # the terms of Bessel's interpolation formula in second and third differences
        second, third = moments[1] / 4, moments[2] / 12
        sf[:, :cells] += third - second
        sf[:, 1 : cells + 1] -= 2 * third
        sf[:, 2 : cells + 2] += third + second
    sf[:, : cells + 2] *= damping[MARGIN:]
    logs = frequency.log_pgf(excluded + fft.rfft(sf) * (gap / (1 - gap)))
    level = frequency.log_pgf(np.asarray(excluded, dtype=float))
    logs = logs - np.maximum(level, -1e300)
    if np.any(origin):
        logs += origin * s
    found = fft.irfft(np.expm1(logs) / -gap, size)
    found = np.hstack([found[:, -MARGIN:], found[:, : cells + 1]]) / damping[:-1]
    found[:, :MARGIN] += 1
    return found * np.exp(level)


def at_points(sf: Array, *, cubic: bool = True) -> Array:
    """A continuous total's survival function at the grid points from 0 on, from `lattice_sf`."""
    inner = sf[:, MARGIN - 1 : -2] + sf[:, MARGIN:-1]
    if not cubic:
        return inner / 2
    # The grid's masses are values of the density, so this is Euler and Maclaurin's formula.
    return (13 * inner - sf[:, MARGIN - 2 : -3] - sf[:, MARGIN + 1 :]) / 24


def origin_and_centre(
    complement: Callable[[Array], Array], frequency: Frequency, least: float, most: float
) -> tuple[Array, Array]:
    """Columns of a value that the total all but surely exceeds, and of a typical positive total.

    `complement` gives 1 − E[exp(−sY)] for a row of s, for losses Y from `least` to `most`. The
    origin is Chernoff's bound on the total less any one loss, so that a loss larger than a grid's
    width takes the total past that grid.
    """
    count = float(np.clip(np.max(frequency.mean), 1, 1e12))
    lowest = max(-math.log2(most) - math.log2(count) - 4, -1020)
    s = 2.0 ** np.arange(lowest, 1 - math.log2(least))
    u = np.clip(complement(s), 0, 1)
    safe = u * (1 - 1e-4)  # well clear of the error of its quadrature
    bounds = (_LOG_BELOW_ORIGIN - frequency.log_pgf(safe) + np.log1p(-safe)) / s
    origin = np.max(bounds, axis=1, keepdims=True, where=np.isfinite(bounds), initial=0.0)
    # A positive total near x has 1 − E[exp(−s·total)] near 1 − exp(−sx).
    reached = frequency.complement(u)
    reached = np.nan_to_num(reached / reached.max(axis=1, keepdims=True))
    first = np.argmax(reached >= 0.4, axis=1)[:, None]
    centre = -np.log1p(-np.minimum(np.take_along_axis(reached, first, 1), 0.9)) / s[first]
    return origin, np.maximum(centre, origin * (1 + 1e-6))
