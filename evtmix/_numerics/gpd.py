"""The generalised Pareto distribution of an excess y ≥ 0.

1 − G(y) = (1 + ξy/σ)^(−1/ξ). Everything goes through log1p and expm1, so it is smooth
through ξ = 0 and keeps its relative precision in the far tail. Arguments broadcast.
"""

import math

import numpy as np

from evtmix._numerics.arrays import Real

# Below this ξy/σ, three terms of a series give a derivative in ξ to 1e-12. The formula does worse.
_SMALL = 1e-4


def _nonzero(xi: Real) -> Real:
    # The formulas reach their limits at ξ = 0 to rounding error long before this.
    tiny = np.abs(xi) < 1e-100
    return np.where(tiny, 1e-100, xi) if np.count_nonzero(tiny) else np.asarray(xi)


def logsf(y: Real, sigma: Real, xi: Real) -> Real:
    """log(1 − G(y)), which is −inf past the end point."""
    xi = _nonzero(xi)
    return np.log1p(np.maximum(y / sigma * xi, -1.0)) / -xi


def logpdf(y: Real, sigma: Real, xi: Real) -> Real:
    """log g(y), which is −inf past the end point."""
    xi = _nonzero(xi)
    t = y / sigma * xi
    decay = (1 + 1 / xi) * np.log1p(t)
    if np.count_nonzero(xi < 0) and np.count_nonzero(t <= -1):
        # At ξ = −1 the density is flat right up to its end, where the product is 0 × inf.
        decay = np.where(t < -1, np.inf, np.where(xi == -1, 0.0, decay))
    return -np.log(sigma) - decay


def _slope_terms(y: Real, sigma: Real, xi: Real) -> tuple[Real, Real, Real, Real]:
    """With z = y/σ: the hazard −log(1 − G), 1/(1 + ξz), z/(1 + ξz), and the hazard's fall with ξ.

    Past the end point the hazard is infinite, and the other three are finite.
    """
    xi, z = _nonzero(xi), y / sigma
    t = z * xi
    ended = t <= -1
    if any_ended := np.count_nonzero(ended):
        t = np.where(ended, 0.0, t)
    hazard, inverse = np.log1p(t) / xi, 1 / (1 + t)
    ratio = z * inverse
    fall = (hazard - ratio) / xi
    if np.count_nonzero(np.abs(xi) < _SMALL):
        fall = np.where(np.abs(t) < _SMALL, z * z * (1 / 2 - t * (2 / 3 - t * 3 / 4)), fall)
    return np.where(ended, np.inf, hazard) if any_ended else hazard, inverse, ratio, fall


def logsf_slopes(y: Real, sigma: Real, xi: Real) -> tuple[Real, Real, Real]:
    """log(1 − G(y)), and its derivatives in σ and ξ, which mean nothing past the end point."""
    hazard, _, ratio, fall = _slope_terms(y, sigma, xi)
    return -hazard, ratio / sigma, fall


def logpdf_slopes(y: Real, sigma: Real, xi: Real) -> tuple[Real, Real, Real, Real]:
    """log g(y), and its derivatives in y, σ and ξ, which mean nothing past the end point."""
    hazard, inverse, ratio, fall = _slope_terms(y, sigma, xi)
    logs, rate = -np.log(sigma) - (1 + xi) * hazard, (1 + xi) / sigma
    if np.count_nonzero(xi <= -1):
        logs = np.where(hazard < np.inf, logs, -np.inf)
    return logs, -rate * inverse, rate * ratio - 1 / sigma, fall - ratio


def excess(log_survival: Real, sigma: Real, xi: Real) -> Real:
    """The inverse of `logsf`."""
    xi = _nonzero(xi)
    return np.expm1(-xi * log_survival) / xi * sigma


def end(sigma: Real, xi: Real) -> Real:
    """The largest possible excess."""
    return np.where(xi < 0, sigma / -_nonzero(xi), np.inf)


def moment(order: int, sigma: Real, xi: Real) -> Real:
    """E[Y^r] = σ^r r! / Π(1 − jξ), a form that has no cancellation near ξ = 0."""
    finite = math.prod(np.divide(j * sigma, 1 - j * xi) for j in range(1, order + 1))
    return np.where(order * xi >= 1, math.inf, finite)[()]


def sf_integral(y: Real, sigma: Real, xi: Real) -> Real:
    """∫₀ʸ (1 − G), the mean of min(Y, y). It is finite for any ξ when y is."""
    return excess(logsf(y, sigma, xi), sigma, xi - 1)
