"""The GPD log-likelihood of excesses, exact or censored on the far side.

ℓ = Σ_exact w·log g(y) + Σ_censored w·log(1 − G(y))
"""

import numpy as np

from evtmix._data.empirical import Empirical
from evtmix._data.excesses import Excesses
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, blocks

# At shapes further than this from 0, log(1 + t) gives each term to 1e-12, and is faster than log1p.
_LEAST_FOR_LOG = 1e-4


def tail_loglik(excesses: Excesses, sigma: float, xi: float) -> float:
    y, weights = excesses
    if weights is None:
        return float(gpd.logpdf(y, sigma, xi).sum())
    terms = np.where(weights[1] > 0, gpd.logpdf(y, sigma, xi), gpd.logsf(y, sigma, xi))
    return float(np.sum(weights[0] * terms))


def scale_score(excesses: Excesses, sigma: float, xi: float) -> float:
    """∂ℓ/∂log σ."""
    every, exact = excesses.sums(excesses.y / (sigma + xi * excesses.y))
    return every + xi * exact - excesses.exact_weight


def tail_logliks(exact: Empirical, sign: int, u: Array, sigma: Array, xi: Array) -> Array:
    """ℓ beyond each of many thresholds, through log g = (1 + ξ)·log(1 − G) − log σ."""
    start, stop = exact.rows_beyond(sign, u)
    lengths, weight = stop - start, exact.weight_of(start, stop)
    if not lengths.any():
        return np.zeros(u.size)
    inwards = slice(None, None, -sign)
    falling = sign * exact.x[inwards][: lengths.max()]
    logs, order = np.empty(u.size), np.argsort(lengths)
    shape = np.where(xi == 0, 1e-100, xi)  # which gives the exponential limit to rounding error
    for part in blocks(u.size, int(lengths.mean())):
        rows = order[part]
        # `gpd.logsf` times −ξ, worked in place, as a posterior spends much of its time here.
        terms = falling[: lengths[rows[-1]]] - sign * u[rows, None]
        np.maximum(terms, 0.0, out=terms)
        terms *= (shape[rows] / sigma[rows])[:, None]
        np.maximum(terms, -1.0, out=terms)
        if np.abs(shape[rows]).min() > _LEAST_FOR_LOG:
            np.log(np.add(terms, 1.0, out=terms), out=terms)
        else:
            np.log1p(terms, out=terms)
        if exact.weights is not None:
            terms *= exact.weights[inwards][: terms.shape[1]]
        logs[rows] = terms.sum(axis=1) / -shape[rows]
    # At ξ = −1 the density is flat right up to its end, where the product is 0 × inf.
    flat = (xi == -1) & (falling[:1].sum() - sign * u <= sigma)
    return np.where(flat, 0.0, (1 + xi) * logs) - weight * np.log(sigma)
