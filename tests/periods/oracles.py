"""Distributions of totals by methods that share nothing with the library's."""

import numpy as np
from scipy import optimize, special, stats

# (severity, frequency, 0.999 quantile), from a plain transform of 2²¹ points.
TABLE = [
    (stats.lognorm(2), 0.1, 105.363),
    (stats.lognorm(2), 10, 1779.16),
    (stats.lognorm(2), 100, 5853.06),
    (stats.lognorm(2), 1000, 21149.4),
    (stats.genpareto(1), 0.1, 99.352),
    (stats.genpareto(1), 10, 10081.1),
    (stats.genpareto(1), 1000, 1012810),
    (stats.lognorm(2), stats.nbinom(10, 0.1), 5631.63),
]


def _mixture_quantiles(beyond, frequency, levels):
    """``beyond(sign, k, x)`` is the probability that a sum of k losses lies beyond x."""
    count = stats.poisson(frequency) if np.isscalar(frequency) else frequency
    k = np.arange(max(count.ppf(1e-14), 1), count.isf(1e-14) + 2)
    weights, empty = count.pmf(k), count.pmf(0)
    weights *= (1 - empty) / weights.sum()

    def one(p):
        sign, goal = (-1, p - empty) if p < 0.5 else (1, 1 - p)
        root = optimize.brentq(
            lambda t: np.sum(weights * beyond(sign, k, np.exp(t))) - goal, -700, 80, xtol=1e-9
        )
        return np.exp(root)

    return np.array([0.0 if p <= empty else one(p) for p in levels])


def gamma_quantiles(shape, frequency, levels):
    """A sum of k gamma losses is a gamma with k times the shape."""

    def beyond(sign, k, x):
        return (special.gammaincc if sign > 0 else special.gammainc)(shape * k, x)

    return _mixture_quantiles(beyond, frequency, levels)


def levy_quantiles(frequency, levels):
    """A sum of k Lévy losses, which have no mean, is one of them times k²."""

    def beyond(sign, k, x):
        return (special.erf if sign > 0 else special.erfc)(k / np.sqrt(2 * x))

    return _mixture_quantiles(beyond, frequency, levels)


def panjer(masses, mean, contagion=0.0):
    """The probabilities of totals of 0, 1, 2, … by Panjer's (1981) recursion.

    The count has variance mean + contagion·mean², and losses have the `masses` on those values.
    """
    ratio = contagion * mean
    a, b = ratio / (1 + ratio), (mean - ratio) / (1 + ratio)
    total, weighted = np.zeros(masses.size), masses * np.arange(masses.size)
    some = 1 - masses[0]
    total[0] = (1 + ratio * some) ** (-1 / contagion) if contagion else np.exp(-mean * some)
    for n in range(1, masses.size):
        earlier = total[n - 1 :: -1]
        own = a * (masses[1 : n + 1] @ earlier) + b / n * (weighted[1 : n + 1] @ earlier)
        total[n] = own / (1 - a * masses[0])
    return total


def panjer_cdf(sf, mean, top, cells=4000):
    """Points up to `top`, and the cdf there of a Poisson total of losses rounded to a grid."""
    x = (np.arange(cells) + 0.5) * (top / cells)
    return x, np.cumsum(panjer(-np.diff(sf(x), prepend=1.0), mean))
