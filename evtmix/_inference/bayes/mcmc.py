"""Metropolis–Hastings chains that spend their time in NumPy.

Independent proposals do not depend on the chain, so thousands are evaluated in one call and only
accepted or refused in turn. Where they alone would mix badly, random-walk steps come between them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from evtmix._inference.bayes.conditional import Conditional
from evtmix._inference.bayes.density import LogPosterior
from evtmix._inference.bayes.proposal import Proposal
from evtmix._numerics.arrays import Array, blocks, quiet

_AHEAD = 8  # random-walk steps that are evaluated at once
# Below the first `efficiency` independent proposals almost never move the chain, and many
# random-walk steps must do the work. Above the second they can do it alone.
_POOR, _GOOD = 0.02, 0.75
# Steps for each draw in those cases: about three are accepted of many, and one of a few.
_MANY_WALKS, _FEW_WALKS = 16, 4
# Independent proposals for each draw: enough to move about three times, up to a cap on the cost.
_MOVES, _MOST_PROPOSALS, _PROPOSALS_WITH_WALKS = 3, 60, 20
# Near the best acceptance rate for a random walk in many dimensions, 0.234 (Roberts, Gelman and
# Gilks, 1997).
_ACCEPTANCE = 0.22


@dataclass(frozen=True)
class Sampler:
    """`thin` independent proposals for each draw, and then `walks` random-walk steps.

    With `adapts`, a chain learns a proposal of its own in its warm-up.
    """

    density: LogPosterior
    proposal: Proposal
    thin: int
    walks: int
    adapts: bool


def efficiency(density: LogPosterior, proposal: Proposal) -> float:
    """The effective share of a pilot sample under importance weighting."""
    stratum, u, t, log_density = proposal.draw(6000, np.random.default_rng(0))
    logs = density(u, t) - log_density - proposal.conditional.log_density(stratum, t)
    weights = np.exp(logs - logs.max())
    return float(np.nan_to_num(weights.mean() ** 2 / np.mean(weights**2), nan=1e-4))


def tune(density: LogPosterior, proposal: Proposal, share: float) -> Sampler:
    """The sampler for a proposal whose `efficiency` is `share`."""
    if not density.threshold_priors:
        # A pilot can miss a far reach of the posterior, which smooth joins often have.
        walks = _MANY_WALKS if share < _POOR else _FEW_WALKS if share < _GOOD else 0
    else:
        # A splice's walk cannot move its thresholds, and so is a last resort.
        walks = _MANY_WALKS if share < _POOR / 2 and not density.batches_only else 0
    thin = _PROPOSALS_WITH_WALKS if walks else min(math.ceil(_MOVES / share), _MOST_PROPOSALS)
    return Sampler(
        density, proposal, thin, walks, adapts=walks > 0 and not density.threshold_priors
    )


@quiet
def run_chain(
    sampler: Sampler, warmup: int, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The thresholds and the coordinates of each draw."""
    chain = _Chain(sampler, rng)
    if not sampler.adapts:
        u, t = chain.advance(warmup + draws)
        return u[warmup:], t[warmup:]
    history = np.empty((0, chain.t.size))
    for share in (0.1, 0.15, 0.25, 0.5):
        history = np.vstack(
            [history[len(history) // 2 :], chain.advance(int(share * warmup), learn=True)[1]]
        )
        if len(history) > 2 * chain.t.size:
            old = chain.proposal.conditional.root[0]
            cov = np.atleast_2d(np.cov(history.T)) + chain.stride**2 * old @ old.T / len(history)
            root = np.linalg.cholesky(cov)[None]
            learnt = Conditional(sampler.density, chain.u[None], history.mean(axis=0)[None], root)
            chain.adopt(replace(chain.proposal, conditional=learnt))
    return chain.advance(draws)


class _Chain:
    def __init__(self, sampler: Sampler, rng: np.random.Generator) -> None:
        self.sampler, self.density, self.rng = sampler, sampler.density, rng
        self.adopt(sampler.proposal)
        # Start from a draw that is possible, so that chains start apart.
        stratum, u, t, log_u = self.proposal.draw(256, rng)
        t[-128:] = self.proposal.conditional.mean[stratum[-128:]]
        values = self.density(u, t)
        i = int(np.argmax(values > values.max() - 10 - 2 * t.shape[1]))
        self.stratum, self.u, self.t, self.log_u, self.value = (
            stratum[i],
            u[i],
            t[i],
            log_u[i],
            values[i],
        )

    def adopt(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self.stride = 2 / math.sqrt(max(proposal.conditional.mean.shape[1], 1))

    def _weight(self) -> float:
        return float(
            self.value
            - self.log_u
            - self.proposal.conditional.log_density(np.array([self.stratum]), self.t[None])[0]
        )

    def advance(self, count: int, learn: bool = False) -> tuple[Array, Array]:
        thin = self.sampler.thin
        kept_u, kept_t = np.empty((count, self.u.size)), np.empty((count, self.t.size))
        weight = self._weight()
        for part in blocks(count, thin):
            stratum, u, t, log_u = self.proposal.draw((part.stop - part.start) * thin, self.rng)
            values = self.density(u, t)
            weights = values - log_u - self.proposal.conditional.log_density(stratum, t)
            # A proposal is accepted when this passes the current point's log weight.
            bars = (weights + self.rng.exponential(size=weights.size)).tolist()
            levels = weights.tolist()
            # Without walks nothing comes between the draws, so all their proposals are one run.
            run = thin if self.sampler.walks and self.t.size else len(bars)
            for first in range(0, len(bars), run):
                held = np.full(run, -1)
                for i in range(first, first + run):
                    if bars[i] > weight:
                        weight, held[i - first] = levels[i], i
                held = np.maximum.accumulate(held)[thin - 1 :: thin]
                kept = slice(part.start + first // thin, part.start + (first + run) // thin)
                kept_u[kept] = np.where(held[:, None] < 0, self.u, u[held])
                kept_t[kept] = np.where(held[:, None] < 0, self.t, t[held])
                if (i := held[-1]) >= 0:
                    self.stratum, self.u, self.t, self.log_u = stratum[i], u[i], t[i], log_u[i]
                    self.value = values[i]
                if self.sampler.walks and self.t.size:
                    self._walk(learn)
                    kept_t[kept], weight = self.t, self._weight()
        return kept_u, kept_t

    def _walk(self, learn: bool) -> None:
        """Refused steps all start from the same point, so several can be tried in one call."""
        left, accepted = self.sampler.walks, 0
        while left > 0:
            count = min(_AHEAD, left)
            z = self.rng.standard_normal((count, self.t.size))
            # Steps of several sizes serve a posterior whose width varies from place to place.
            z *= self.stride * self.rng.choice([0.3, 1.0, 1.0, 2.0], (count, 1))
            trials = self.t + np.einsum(
                "ij,nj->ni", self.proposal.conditional.root[self.stratum], z
            )
            values = self.density(np.tile(self.u, (count, 1)), trials)
            better = values + self.rng.exponential(size=count) > self.value
            if better.any():
                count = int(np.argmax(better)) + 1
                self.t, self.value, accepted = trials[count - 1], values[count - 1], accepted + 1
            left -= count
        if learn:
            self.stride *= math.exp((accepted - _ACCEPTANCE * self.sampler.walks) / 32)
