"""Estimates of the extremal index θ from the gaps T between exceedances, counted in observations.

In the limit a share 1 − θ of the gaps lie within clusters and are negligible. The rest, times the
rate of exceedances, are exponential with mean 1/θ (Ferro and Segers, 2003).
"""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from evtmix._numerics.arrays import Array, Index


def _moments(gaps: Index) -> tuple[Array, Array]:
    """Terms whose means give the first two moments, freed of the bias of whole numbers."""
    t = gaps.astype(float)
    return (t, t * t) if gaps.max() <= 2 else (t - 1, (t - 1) * (t - 2))


def intervals_estimate(gaps: Index) -> float:
    """Ferro and Segers' θ = 2·E[T]²/E[T²], up to 1."""
    first, second = _moments(gaps)
    return min(1.0, float(2 * first.mean() ** 2 / second.mean()))


def implied_run(distances: Any, theta: float) -> Any:
    """The longest of the `distances` between N exceedances that is not among the ⌊θN⌋ that
    separate clusters, or 0 if they all do."""
    within = distances.size - math.floor(theta * (distances.size + 1))
    return np.partition(distances, within - 1)[within - 1] if within > 0 else distances[0] * 0


def cluster_starts(distances: Any, run: Any) -> Index:
    """Which exceedances start a cluster: the first, and those over `run` after the last."""
    return np.flatnonzero(np.append(True, distances > run))


def intervals(gaps: Index, z: float) -> tuple[float, float, float]:
    """The intervals estimate, and `z` standard errors each way on the log scale.

    Gaps within a cluster are dependent, so each cluster is one term of the variance. With few
    clusters that comes out too small, and so its value in the limit is a floor: for C clusters
    whose sizes have coefficient of variation v, it is (1 + v²)/C.
    """
    theta, (first, second) = intervals_estimate(gaps), _moments(gaps)
    starts = cluster_starts(gaps, implied_run(gaps, theta))
    sizes = np.diff(starts, append=gaps.size + 1)
    influence = np.append(0, 2 * first / first.mean() - second / second.mean() - 1) / gaps.size
    variance = np.sum(np.add.reduceat(influence, starts) ** 2)
    factor = math.exp(z * math.sqrt(max(variance, np.sum((sizes / sizes.sum()) ** 2))))
    return theta, theta / factor, min(1.0, theta * factor)


def k_gaps(gaps: Index, z: float, k: int, rate: float) -> tuple[float, float, float]:
    """Süveges and Davison's (2010) estimate, with its likelihood ratio interval.

    Of the K-gaps S = max(T − K, 0), let a be the number that are 0 and b twice the number that
    are not. Then ℓ = a·log(1 − θ) + b·log θ − θ·rate·ΣS. The likelihood is scaled down to
    match the variance of the clusters' scores, which includes that of estimating the rate.

    A share of about θ·rate·K of the gaps between clusters are no longer than K, which biases the
    estimate downwards. The high end allows for that.
    """
    s = rate * np.maximum(gaps - k, 0)
    a, b, c = int(np.sum(s == 0)), 2 * int(np.sum(s > 0)), float(s.sum())
    # The smaller root of cθ² − (a + b + c)θ + b, in the form that holds at c = 0.
    theta = min(1.0, 2 * b / (a + b + c + math.sqrt(max((a + b + c) ** 2 - 4 * b * c, 0))))
    drop = z * z / 2
    if 0 < theta < 1 and a:
        scores = np.where(s > 0, 2 / theta - s, -1 / (1 - theta)) - s.mean() * (1 - rate * gaps)
        scores = np.append(0, scores - scores.mean())
        variance = np.sum(np.add.reduceat(scores, cluster_starts(gaps, k)) ** 2)
        drop *= max(1.0, variance / (a / (1 - theta) ** 2 + b / theta**2))

    def loglik(at: float) -> float:
        return float(special.xlog1py(a, -at) + special.xlogy(b, at) - c * at)

    def end(limit: float) -> float:
        floor = loglik(theta) - drop
        if loglik(limit) >= floor:
            return float(round(limit))
        return optimize.brentq(lambda at: loglik(at) - floor, theta, limit)

    high = end(1 - 1e-15)
    return theta, end(1e-15), min(1.0, high * math.exp(min(high * rate * k, 700)))
