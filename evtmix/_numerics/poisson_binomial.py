"""The number of successes in independent trials whose probabilities differ."""

import numpy as np
from scipy import stats

from evtmix._numerics.arrays import Array

# Smaller probabilities are dropped, which keeps arrays short and their products from underflowing.
_NEGLIGIBLE = 1e-150
# Groups of this many trials are worked side by side, to spare a NumPy call for each trial.
_GROUP = 32
# Outcomes whose probabilities are this close are equally likely, as in scipy.stats.binomtest.
_TIE = 1e-7


def two_sided_pvalue(successes: int, p: Array) -> float:
    """The probability of all the counts that are no more likely than `successes`."""
    if p.min() == p.max():
        return float(stats.binomtest(successes, p.size, p[0]).pvalue)
    first, pmf = _pmf(p)
    if not 0 <= successes - first < pmf.size:
        return 0.0
    return min(float(pmf[pmf <= pmf[successes - first] * (1 + _TIE)].sum()), 1.0)


def at_most(successes: int, p: Array) -> float:
    """The probability of that many successes or fewer."""
    if p.min() == p.max():
        return float(stats.binom.cdf(successes, p.size, p[0]))
    first, pmf = _pmf(p)
    return float(pmf[: max(successes - first + 1, 0)].sum())


def _pmf(p: Array) -> tuple[int, Array]:
    """The least count that is not negligible, and the probabilities from there on. Direct
    convolution keeps the relative accuracy of small ones, which an FFT would lose."""
    trials = np.pad(p, (0, -p.size % _GROUP)).reshape(_GROUP, -1)
    table = np.zeros((_GROUP + 1, trials.shape[1]))
    table[0] = 1
    for done, chance in enumerate(trials, 1):
        moved = table[:done] * chance
        table[:done] *= 1 - chance
        table[1 : done + 1] += moved
    return _convolved(table.T)


def _convolved(pmfs: Array) -> tuple[int, Array]:
    if len(pmfs) == 1:
        first, pmf = 0, pmfs[0]
    else:
        half = len(pmfs) // 2
        (i, left), (j, right) = _convolved(pmfs[:half]), _convolved(pmfs[half:])
        first, pmf = i + j, np.convolve(left, right)
    kept = np.flatnonzero(pmf > _NEGLIGIBLE)
    return first + int(kept[0]), pmf[kept[0] : kept[-1] + 1]
