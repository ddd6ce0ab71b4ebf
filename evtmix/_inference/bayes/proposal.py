"""An approximation to the posterior, from which whole points are proposed independently.

A random walk in the threshold mixes badly, as the posterior jumps at every observation. But
given the threshold it is smooth. So each threshold's cells are grouped into runs, and a stratum
is one run of each. Within a stratum, the other shapes start from a Laplace approximation, and
each cell gets the weight that the posterior has there at the stratum's mode.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from evtmix._inference.bayes.conditional import Conditional, pick
from evtmix._inference.bayes.density import LogPosterior
from evtmix._inference.bayes.threshold_prior import ThresholdPrior
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._optimize.newton import differences, maximize

# The share of proposals spread evenly over strata, and over a stratum's cells.
_EVEN = 0.02
# Runs for one threshold: fractions in a run differ by a few percent, and the mode hardly moves.
# For each of two, fewer, as every pair needs a mode; but the user's candidates are too far apart
# to share one.
_RUNS_ALONE, _RUNS_IN_PAIR, _RUNS_OF_CANDIDATES = 48, 14, 64
# A stratum whose log posterior is this far below the best cannot matter.
_NEGLIGIBLE = 60


@dataclass(frozen=True)
class Proposal:
    """Each stratum's probability, and for each threshold its cells and their shares of it."""

    threshold_priors: list[ThresholdPrior]
    chance: Array
    cells: list[Index]
    cell_chance: list[Array]
    conditional: Conditional

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Index, Array, Array, Array]:
        """Boxes, thresholds, coordinates, and the log density of the thresholds."""
        stratum = pick(self.chance[None], np.zeros(count, np.intp), rng)
        u, log_density = np.empty((count, len(self.threshold_priors))), np.log(self.chance[stratum])
        for i, threshold in enumerate(self.threshold_priors):
            slot = pick(self.cell_chance[i], stratum, rng)
            cell = self.cells[i][stratum, slot]
            u[:, i] = threshold.low[cell] + rng.random(count) * (
                threshold.high[cell] - threshold.low[cell]
            )
            log_density += np.log(self.cell_chance[i][stratum, slot]) - threshold.log_width[cell]
        return stratum, u, self.conditional.draw(stratum, rng), log_density


def strata(
    threshold_priors: list[ThresholdPrior], earlier: Proposal | None = None
) -> tuple[list[Index], Array]:
    """Each threshold's cells in each stratum, padded by −1, and the thresholds at its middle.

    Runs take equal steps in the log of the tail fraction. Given an `earlier` proposal, they are
    also made short where it puts its mass.
    """
    runs = []
    for i, threshold in enumerate(threshold_priors):
        most = (
            _RUNS_ALONE
            if len(threshold_priors) == 1
            else _RUNS_OF_CANDIDATES
            if threshold.discrete
            else _RUNS_IN_PAIR
        )
        position = np.abs(
            threshold.log_fraction(threshold.middle) - threshold.log_fraction(threshold.middle[0])
        )
        position /= position[-1] + 1e-9
        if earlier is not None:
            shares = earlier.chance[:, None] * earlier.cell_chance[i]
            mass = np.bincount(np.maximum(earlier.cells[i], 0).ravel(), shares.ravel())
            position = 0.5 * position + 0.9 * (np.cumsum(mass) - mass / 2)
        every = np.arange(threshold.low.size)
        group = np.floor(position * most) if every.size > most else every
        runs.append(np.split(every, np.flatnonzero(np.diff(group)) + 1))
    chosen = list(itertools.product(*runs))
    cells, middles = [], np.empty((len(chosen), len(threshold_priors)))
    for i, threshold in enumerate(threshold_priors):
        cells.append(np.full((len(chosen), max(map(len, runs[i]))), -1))
        for row, stratum in enumerate(chosen):
            cells[i][row, : stratum[i].size] = stratum[i]
            middles[row, i] = threshold.middle[stratum[i][stratum[i].size // 2]]
    return cells, middles


def laplace(density: LogPosterior, u: Array, start: Array) -> tuple[Array, Array, Array]:
    """At each row of thresholds: the mode, the log posterior there, and a covariance's root."""

    def objective(t: Array, rows: Index) -> Array:
        return density(u[rows], t)

    mode, value = maximize(objective, start, start - 8, start + 8, tolerance=1e-2, iterations=30)
    if start.shape[1] == 0:
        return mode, value, np.empty((len(u), 0, 0))
    hessian = differences(objective, mode, np.arange(len(u)), np.full(mode.shape, 1e-3))[2]
    # Beside a constraint the curvature is unknown: take that of a modest sample.
    blocked = ~np.isfinite(hessian).all(axis=(1, 2))
    hessian[blocked] = -50 * np.eye(start.shape[1])
    curvature, directions = np.linalg.eigh(hessian)
    return mode, value, directions / np.sqrt(np.maximum(np.abs(curvature), 1 / 9))[:, None, :]


def approximate(density: LogPosterior, cells: list[Index], u: Array, start: Array) -> Proposal:
    """The proposal, from a start in each stratum that has a finite posterior in at least one."""
    mode, value, root = laplace(density, u, start)
    impossible = ~np.isfinite(value)
    mode[impossible], root[impossible] = mode[np.argmax(value)], root[np.argmax(value)]
    conditional = Conditional(density, u, mode, root)
    log_mass = value + conditional.log_volume
    chances = []
    for i, (threshold, own) in enumerate(zip(density.threshold_priors, cells, strict=True)):
        logs = np.where(own >= 0, threshold.log_width[own], -np.inf)
        stratum, slot = np.nonzero((own >= 0) & (value > value.max() - _NEGLIGIBLE)[:, None])
        moved = u[stratum]
        moved[:, i] = threshold.middle[own[stratum, slot]]
        logs[stratum, slot] += np.maximum(density(moved, mode[stratum]) - value[stratum], -700)
        whole = special.logsumexp(logs, axis=1)
        log_mass += whole
        chances.append(_with_even_share(np.exp(logs - whole[:, None]), own >= 0))
    chance = _with_even_share(special.softmax(log_mass), np.ones(len(u), bool))
    return Proposal(list(density.threshold_priors), chance, cells, chances, conditional)


def _with_even_share(chance: Array, possible: Mask) -> Array:
    return (1 - _EVEN) * chance + _EVEN * possible / possible.sum(axis=-1, keepdims=True)
