"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021).

Draws are shaped (chain, draw).
"""

import math

import numpy as np
from scipy import fft, special

from evtmix._numerics.arrays import Array


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[which].reshape(draws.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """The variance within chains, and the estimate of the total that also looks between them."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def rhat(draws: Array) -> float:
    """The worse of the figures for the draws' location and for their distance from the median."""
    chains = _split(draws)
    pairs = (_variances(_normal_scores(c)) for c in (chains, np.abs(chains - np.median(chains))))
    return float(np.sqrt(np.fmax.reduce([total / within for within, total in pairs])))


def ess(draws: Array) -> float:
    chains = _normal_scores(_split(draws))
    length = chains.shape[1]
    power = np.abs(fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = fft.irfft(power)[:, :length].mean(axis=0) / length
    within, total = _variances(chains)
    rho = 1 - (within - autocovariance) / total
    rho[0] = 1
    # Geyer's rule: add pairs of lags while their sums stay positive, and force those to fall.
    last = max((length - 3) // 2, 0)
    pairs = rho[0 : 2 * last + 1 : 2] + rho[1 : 2 * last + 2 : 2]
    stop = int(np.argmax(np.append(pairs[:last] <= 0, True)))
    leftover = rho[2 * stop] if pairs[stop] >= 0 else max(rho[2 * stop], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + leftover
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
