"""The proposal for the coordinates in each stratum, given the thresholds.

It is a Student t about the mode, but for one pivot coordinate. A bandwidth or degrees of freedom
can have a long plateau or a second mode, so the posterior is tabulated along the pivot, and most
draws take it from that table. The others follow the pivot linearly, as far as is safe.
"""

import math

import numpy as np
from scipy import special

from evtmix._inference.bayes.density import LogPosterior
from evtmix._numerics.arrays import Array, Index

# Most draws are a little wider than the posterior, and a few much wider, to be sure of covering
# its tails: (probability, degrees of freedom, stretch).
_LAYERS = np.array([[0.85, 12, 1.05], [0.15, 4, 1.6]])
_TABULATED = 0.8  # the share of draws from the table; the rest cover what it misses
_CELLS = 48  # of the table, each a fraction of a standard deviation near the mode
_REACH = 7.0  # of the table, in the pivot's own units
# How far a bandwidth's table goes at each try, and the fall in the log posterior at which it ends.
_STRETCHES, _DEEPEST = (2.0, 2.75, 3.5, 5.0, math.inf), 100.0
_LINEAR = 3.0  # standard deviations


def pick(chance: Array, rows: Index, rng: np.random.Generator) -> Index:
    """A column for each of `rows`, with the probabilities in that row of `chance`."""
    # The running sum rises by 1 from each row to the next.
    flat = np.cumsum(chance).searchsorted(rows + rng.uniform(1e-9, 1 - 1e-9, rows.size))
    return flat - rows * chance.shape[1]


def _student(squares: Array, size: int) -> Array:
    chance, degrees, stretch = _LAYERS.T[..., None]
    level = special.gammaln((degrees + size) / 2) - special.gammaln(degrees / 2)
    level += np.log(chance) - size / 2 * np.log(math.pi * degrees * stretch**2)
    return np.logaddexp(
        *(level - (degrees + size) / 2 * np.log1p(squares / (degrees * stretch**2)))
    )


def _student_draws(count: int, size: int, rng: np.random.Generator) -> Array:
    _, degrees, stretch = _LAYERS[(rng.random(count) > _LAYERS[0, 0]).astype(np.intp)].T
    return (
        rng.standard_normal((count, size))
        * (stretch * np.sqrt(degrees / rng.chisquare(degrees)))[:, None]
    )


def _triangular(root: Array, pivot: int) -> Array:
    """The root of the same covariance in which only the first column moves the pivot.

    It is Cholesky's, which is unique. The signs of eigenvectors are decided by rounding error, and
    with them one seed would give other draws in other units, or on another processor.
    """
    order = np.roll(np.arange(root.shape[1]), -pivot)
    lower = np.asarray(np.linalg.qr(root[:, order].transpose(0, 2, 1), mode="r")).transpose(0, 2, 1)
    signs = np.sign(np.diagonal(lower, axis1=1, axis2=2))
    return (lower * signs[:, None, :])[:, np.argsort(order)]


def _tabulate(posterior: LogPosterior, u: Array, t: Array, peak: Array, moves: Array) -> Array:
    """The log posterior less its `peak`, in rows of cells at which the pivot has made `moves`.

    Every new bandwidth costs sums over all the data. So such a pivot is followed outwards a stretch
    at a time, and no further on a side where the posterior of every stratum has become negligible.
    """
    if not posterior.batches_only:
        return posterior(u, t) - peak
    logs, waiting = np.full(len(t), -np.inf), np.ones(len(t), dtype=bool)
    each = np.arange(0, len(t), _CELLS)
    for reach in _STRETCHES:
        near = np.abs(moves) <= reach
        if (rows := np.flatnonzero(waiting & near)).size:
            logs[rows], waiting[rows] = posterior(u[rows], t[rows]) - peak[rows], False
        for sign in (-1, 1):
            last = each + np.where(near, sign * moves, -np.inf).reshape(-1, _CELLS).argmax(axis=1)
            if near[last].all() and not np.any(logs[last] > -_DEEPEST):
                waiting &= sign * moves < 0
    return logs


class Conditional:
    """From each stratum's thresholds `u`, `mean`, and `root` of the covariance.

    `log_volume` is the log of the stratum's posterior mass over the density at its mean.
    """

    def __init__(self, posterior: LogPosterior, u: Array, mean: Array, root: Array) -> None:
        self.mean, self.root = mean, root
        self.size = mean.shape[1]
        self.log_volume = self._log_determinant = np.linalg.slogdet(root)[1]
        if self.size == 0:
            return
        roles = [shape.role for shape in posterior.transform.shapes]
        self.pivot = roles.index("threshold") if "threshold" in roles else 0
        self.root = _triangular(root, self.pivot)
        self._inverse = np.linalg.inv(self.root)
        self._sd = self.root[:, self.pivot, 0]
        self._step = 2 * np.arcsinh(np.maximum(_REACH / np.abs(self._sd), 4)) / _CELLS
        stratum = np.repeat(np.arange(len(mean)), _CELLS)
        s = (np.tile(np.arange(_CELLS), len(mean)) + 0.5 - _CELLS / 2) * self._step[stratum]
        t = self._place(stratum, np.sinh(s)[:, None] * np.eye(1, self.size))
        moves = (t - mean[stratum])[:, self.pivot]
        logs = _tabulate(posterior, u[stratum], t, posterior(u, mean)[stratum], moves)
        logs += np.log(np.cosh(s) * self._step[stratum])
        logs = np.nan_to_num(logs, nan=-700, posinf=700, neginf=-700).reshape(-1, _CELLS)
        self._chance = special.softmax(logs, axis=1)
        self.log_volume = self._log_determinant + special.logsumexp(logs, axis=1)

    def _place(self, stratum: Index, z: Array) -> Array:
        past = z[:, 0] - np.clip(z[:, 0], -_LINEAR, _LINEAR)
        t = self.mean[stratum] + np.einsum(
            "nij,nj->ni", self.root[stratum], z - past[:, None] * np.eye(1, self.size)
        )
        t[:, self.pivot] += self._sd[stratum] * past
        return t

    def draw(self, stratum: Index, rng: np.random.Generator) -> Array:
        if self.size == 0:
            return np.empty((stratum.size, 0))
        s = (pick(self._chance, stratum, rng) + rng.random(stratum.size) - _CELLS / 2) * self._step[
            stratum
        ]
        tabulated = rng.random(stratum.size) < _TABULATED
        first = np.where(tabulated, np.sinh(s), _student_draws(stratum.size, 1, rng)[:, 0])
        return self._place(
            stratum, np.column_stack([first, _student_draws(stratum.size, self.size - 1, rng)])
        )

    def log_density(self, stratum: Index, t: Array) -> Array:
        if self.size == 0:
            return np.zeros(stratum.size)
        gap = t - self.mean[stratum]
        first = gap[:, self.pivot] / self._sd[stratum]
        gap[:, self.pivot] = self._sd[stratum] * np.clip(first, -_LINEAR, _LINEAR)
        rest = np.einsum("nij,nj->ni", self._inverse[stratum], gap)[:, 1:]
        cell = np.floor(np.arcsinh(first) / self._step[stratum] + _CELLS / 2).astype(np.intp)
        chance = np.where((cell >= 0) & (cell < _CELLS), self._chance[stratum, cell % _CELLS], 0.0)
        density = _TABULATED * chance / (self._step[stratum] * np.hypot(1, first))
        density += (1 - _TABULATED) * np.exp(_student(first**2, 1))
        others = _student(np.sum(rest**2, axis=1), self.size - 1)
        return np.log(density) + others - self._log_determinant[stratum]
