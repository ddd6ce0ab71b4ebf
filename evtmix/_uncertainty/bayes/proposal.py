"""An approximation to the posterior, from which whole points are proposed independently.

A random walk in the threshold mixes badly, as the posterior jumps at every observation. But
given the threshold it is smooth. So each axis's cells are grouped into runs, and a box is one run
of each axis. Within a box, the other shapes start from a Laplace approximation, and
each cell gets the weight that the posterior has there at the box's mode.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._optimize.newton import differences, maximize
from evtmix._uncertainty.bayes.conditional import Conditional, pick
from evtmix._uncertainty.bayes.density import LogPosterior
from evtmix._uncertainty.bayes.threshold_prior import ThresholdPrior

# The share of proposals spread evenly over boxes, and over a box's cells.
_EVEN = 0.02


@dataclass(frozen=True)
class Proposal:
    """Each box's probability; and for each axis, each box's cells and their shares of it."""

    threshold_priors: list[ThresholdPrior]
    chance: Array
    cells: list[Index]
    cell_chance: list[Array]
    conditional: Conditional

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Index, Array, Array, Array]:
        """Boxes, thresholds, coordinates, and the log density of the thresholds."""
        stratum = pick(self.chance[None], np.zeros(count, np.intp), rng)
        u, log_density = np.empty((count, len(self.threshold_priors))), np.log(self.chance[stratum])
        for i, axis in enumerate(self.threshold_priors):
            slot = pick(self.cell_chance[i], stratum, rng)
            cell = self.cells[i][stratum, slot]
            u[:, i] = axis.low[cell] + rng.random(count) * (axis.high[cell] - axis.low[cell])
            log_density += np.log(self.cell_chance[i][stratum, slot]) - axis.log_width[cell]
        return stratum, u, self.conditional.draw(stratum, rng), log_density


def strata(
    threshold_priors: list[ThresholdPrior], earlier: Proposal | None = None
) -> tuple[list[Index], Array]:
    """Each axis's cells in each box, padded by −1, and the thresholds at each box's middle.

    Runs take equal steps in the log of the tail fraction. Given an `earlier` proposal, they are
    also made short where it puts its mass.
    """
    runs = []
    for i, axis in enumerate(threshold_priors):
        most = 48 if len(threshold_priors) == 1 else 64 if axis.discrete else 14
        position = np.abs(axis.log_fraction(axis.middle) - axis.log_fraction(axis.middle[0]))
        position /= position[-1] + 1e-9
        if earlier is not None:
            shares = earlier.chance[:, None] * earlier.cell_chance[i]
            mass = np.bincount(np.maximum(earlier.cells[i], 0).ravel(), shares.ravel())
            position = 0.5 * position + 0.9 * (np.cumsum(mass) - mass / 2)
        every = np.arange(axis.low.size)
        group = np.floor(position * most) if every.size > most else every
        runs.append(np.split(every, np.flatnonzero(np.diff(group)) + 1))
    chosen = list(itertools.product(*runs))
    cells, middles = [], np.empty((len(chosen), len(threshold_priors)))
    for i, axis in enumerate(threshold_priors):
        cells.append(np.full((len(chosen), max(map(len, runs[i]))), -1))
        for row, stratum in enumerate(chosen):
            cells[i][row, : stratum[i].size] = stratum[i]
            middles[row, i] = axis.middle[stratum[i][stratum[i].size // 2]]
    return cells, middles


def laplace(density: LogPosterior, u: Array, start: Array) -> tuple[Array, Array, Array]:
    """At each row of thresholds: the mode, the log posterior there, and a covariance's root."""

    def objective(t: Array, rows: Index) -> Array:
        return density(u[rows], t)

    mode, value = maximize(objective, start, start - 8, start + 8, tolerance=1e-2, iterations=30)
    if start.shape[1] == 0:
        return mode, value, np.empty((len(u), 0, 0))
    hessian = differences(objective, mode, np.arange(len(u)), np.full(mode.shape, 1e-3))[2]
    # Beside a wall the curvature is unknown: take that of a modest sample.
    walled = ~np.isfinite(hessian).all(axis=(1, 2))
    hessian[walled] = -50 * np.eye(start.shape[1])
    curvature, directions = np.linalg.eigh(hessian)
    return mode, value, directions / np.sqrt(np.maximum(np.abs(curvature), 1 / 9))[:, None, :]


def approximate(density: LogPosterior, cells: list[Index], u: Array, start: Array) -> Proposal:
    """The proposal, from a start in each box that has a finite posterior in at least one."""
    mode, value, root = laplace(density, u, start)
    dead = ~np.isfinite(value)
    mode[dead], root[dead] = mode[np.argmax(value)], root[np.argmax(value)]
    conditional = Conditional(density, u, mode, root)
    log_mass = value + conditional.log_volume
    chances = []
    for i, (axis, own) in enumerate(zip(density.threshold_priors, cells, strict=True)):
        logs = np.where(own >= 0, axis.log_width[own], -np.inf)
        # Boxes that cannot matter are not worth a look at every cell.
        stratum, slot = np.nonzero((own >= 0) & (value > value.max() - 60)[:, None])
        moved = u[stratum]
        moved[:, i] = axis.middle[own[stratum, slot]]
        logs[stratum, slot] += np.maximum(density(moved, mode[stratum]) - value[stratum], -700)
        whole = special.logsumexp(logs, axis=1)
        log_mass += whole
        chances.append(_with_even_share(np.exp(logs - whole[:, None]), own >= 0))
    chance = _with_even_share(special.softmax(log_mass), np.ones(len(u), bool))
    return Proposal(list(density.threshold_priors), chance, cells, chances, conditional)


def _with_even_share(chance: Array, possible: Mask) -> Array:
    return (1 - _EVEN) * chance + _EVEN * possible / possible.sum(axis=-1, keepdims=True)
