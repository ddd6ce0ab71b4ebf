"""R-hat and the effective sample size, against the sums in Vehtari et al. (2021) written out."""

import numpy as np
import pytest
from scipy import signal, stats

from evtmix._inference.bayes.convergence import ess, rhat


def autoregressions(memory, length, seed):
    noise = np.random.default_rng(seed).standard_t(3, (3, length))
    return signal.lfilter([1], [1, -memory], noise).round(1)  # rounded, so that ranks tie


def halves(chains):
    half = len(chains[0]) // 2
    return np.array([part for chain in chains for part in (chain[:half], chain[-half:])])


def normal_scores(chains):
    ranks = stats.rankdata(chains, axis=None).reshape(chains.shape)
    return stats.norm.ppf((ranks - 0.375) / (ranks.size + 0.25))


def within_and_total(chains):
    m, n = chains.shape
    between = n / (m - 1) * sum((chain.mean() - chains.mean()) ** 2 for chain in chains)
    within = sum(np.sum((chain - chain.mean()) ** 2) / (n - 1) for chain in chains) / m
    return within, (n - 1) / n * within + between / n


def naive_ess(draws):
    chains = normal_scores(halves(draws))
    (within, total), n = within_and_total(chains), chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)

    def rho(lag):
        covariance = np.mean([c[: n - lag] @ c[lag:] / n for c in centred])
        return 1 - (within - covariance) / total if lag else 1.0

    time, least, lag = -1.0, np.inf, 0
    while (pair := rho(lag) + rho(lag + 1)) > 0 and lag + 4 < n:
        least = min(least, pair)
        time, lag = time + 2 * least, lag + 2
    if pair >= 0 or rho(lag) > 0:
        time += rho(lag)
    return chains.size / max(time, 1 / np.log10(chains.size))


@pytest.mark.parametrize("memory", [-0.7, 0, 0.6, 0.999])
@pytest.mark.parametrize("length", [8, 51, 200])
def test_both_match_their_definitions(memory, length):
    for seed in range(4):
        draws = autoregressions(memory, length, seed) * [[1], [1], [1 + seed]]
        split = halves(draws)
        pairs = [within_and_total(normal_scores(c)) for c in (split, abs(split - np.median(split)))]
        assert rhat(draws) == pytest.approx(max(np.sqrt(t / w) for w, t in pairs), rel=1e-10)
        assert ess(draws) == pytest.approx(naive_ess(draws), rel=1e-9)


@pytest.mark.parametrize("memory", [-0.3, 0.8])
def test_the_effective_size_of_an_autoregression(memory):
    noise = np.random.default_rng(0).normal(size=(4, 25_000))
    found = ess(signal.lfilter([1], [1, -memory], noise))
    assert found == pytest.approx(noise.size * (1 - memory) / (1 + memory), rel=0.1)
