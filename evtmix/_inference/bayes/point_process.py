"""A tail as a point process, and MacDonald et al.'s (2011) two priors on its parameters.

With Λ = φ·n/blocks exceedances expected in a block, the block maximum is GEV with

    σ = σᵤ·Λ^ξ   and   μ = u + σᵤ·(Λ^ξ − 1)/ξ,

which do not depend on the threshold. A lower tail is treated as the upper tail of −x.
"""

import math
import numbers
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from evtmix._core.law import Tail
from evtmix._data.columns import read_numbers
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Real, read_only


def check_blocks(blocks: Any) -> float:
    if not (isinstance(blocks, numbers.Real) and 0 < float(blocks) < math.inf):
        raise ValueError(
            f"blocks={blocks!r} is invalid. Give the number of blocks of time, such as years, "
            "that the data span."
        )
    return float(blocks)


def point_process(tail: Tail, per_block: float) -> tuple[Real, Real]:
    """μ and σ, given the observations in a block."""
    log_rate = np.log(tail.mass * per_block)
    mu = tail.sign * tail.start + gpd.excess(-log_rate, tail.sigma, tail.xi)
    return mu, tail.sigma * np.exp(tail.xi * log_rate)


class TailPrior(ABC):
    blocks: float

    @abstractmethod
    def _logpdf(self, mu: Array, sigma: Array, xi: Array) -> Array: ...


def _three(values: ArrayLike, name: str) -> Array:
    array = read_only(read_numbers(values, name=name))
    if array.size != 3:
        raise ValueError(f"{name} holds {array.size} numbers. Give three.")
    return array


class PointProcessPrior(TailPrior):
    """A normal prior on a tail's point-process parameters (μ, σ, ξ), restricted to σ > 0.

    These are the location, scale and shape of the distribution of one block's maximum. Pass the
    prior to `sample_posterior` as ``priors={"upper": prior}``, or under "lower", where it describes
    −x.

    Parameters
    ----------
    mean : array_like
        The means of μ, σ and ξ.
    cov : array_like
        Their 3 × 3 covariance matrix.
    blocks : float
        The number of blocks of time, such as years, that the data span.

    References
    ----------
    .. [1] Coles, S. G. and Powell, E. A. (1996). Bayesian methods in extreme value modelling: a
       review and new developments. International Statistical Review, 64(1), 119–136.
    .. [2] MacDonald, A., Scarrott, C. J., Lee, D., Darlow, B., Reale, M. and Russell, G. (2011).
       A flexible extreme value mixture model. Computational Statistics and Data Analysis, 55,
       2137–2157.

    Examples
    --------
    >>> import numpy as np
    >>> from evtmix import PointProcessPrior
    >>> PointProcessPrior([0, 0, 0], 100 * np.eye(3), blocks=20).blocks
    20.0
    """

    __module__ = "evtmix"  # which is where pickles look for it

    def __init__(self, mean: ArrayLike, cov: ArrayLike, *, blocks: float) -> None:
        self.mean, self.cov, self.blocks = (
            _three(mean, "mean"),
            read_only(cov),
            check_blocks(blocks),
        )
        cov = self.cov
        if (
            cov.shape != (3, 3)
            or not np.allclose(cov, cov.T, atol=0)
            or np.linalg.eigvalsh(cov)[0] <= 0
        ):
            raise ValueError("cov must be a symmetric, positive definite 3 × 3 matrix.")

    def _logpdf(self, mu: Array, sigma: Array, xi: Array) -> Array:
        gap = np.stack([mu, sigma, xi], axis=-1) - self.mean
        return -0.5 * np.einsum("...i,ij,...j->...", gap, np.linalg.inv(self.cov), gap)


class QuantilePrior(TailPrior):
    """Coles and Tawn's prior for a tail, which is stated in terms of three return levels.

    Let qᵢ be the level that a block's maximum passes with the ith of `probabilities`. The gaps q₁ −
    `origin`, q₂ − q₁ and q₃ − q₂ have independent gamma distributions. Pass the prior to
    `sample_posterior` as ``priors={"upper": prior}``, or under "lower", where it describes −x.

    Parameters
    ----------
    shapes, scales : array_like
        The shapes and the scales of the three gamma distributions.
    blocks : float
        The number of blocks of time, such as years, that the data span.
    probabilities : array_like
        Three probabilities, in descending order.
    origin : float
        The least value that the variable can physically take.

    References
    ----------
    .. [1] Coles, S. G. and Tawn, J. A. (1996). A Bayesian analysis of extreme rainfall data.
       Applied Statistics, 45(4), 463–478.
    .. [2] MacDonald, A., Scarrott, C. J., Lee, D., Darlow, B., Reale, M. and Russell, G. (2011).
       A flexible extreme value mixture model. Computational Statistics and Data Analysis, 55,
       2137–2157.

    Examples
    --------
    >>> from evtmix import QuantilePrior
    >>> QuantilePrior([40, 7, 4], [1.5, 6, 30], blocks=54).probabilities.tolist()
    [0.1, 0.01, 0.001]
    """

    __module__ = "evtmix"  # which is where pickles look for it

    def __init__(
        self,
        shapes: ArrayLike,
        scales: ArrayLike,
        *,
        blocks: float,
        probabilities: ArrayLike = (0.1, 0.01, 0.001),
        origin: float = 0,
    ) -> None:
        self.shapes, self.scales = _three(shapes, "shapes"), _three(scales, "scales")
        self.probabilities = _three(probabilities, "probabilities")
        self.blocks, self.origin = check_blocks(blocks), float(origin)
        if min(*self.shapes, *self.scales) <= 0:
            raise ValueError("The gammas' shapes and scales must be positive.")
        if np.any(np.diff([1, *self.probabilities, 0]) >= 0):
            raise ValueError(
                "probabilities must fall, between 0 and 1. Give three in descending order, like "
                "(0.1, 0.01, 0.001)."
            )

    def _logpdf(self, mu: Array, sigma: Array, xi: Array) -> Array:
        # qᵢ = μ + σ·gᵢ(ξ), so the Jacobian is σ·|det(1, g, ∂g/∂ξ)|.
        level = -np.log(-np.log1p(-self.probabilities))
        t = xi[..., None] * level
        g = level * special.exprel(t)
        curve = np.where(np.abs(t) < 1e-4, 1 / 2 + t / 3, (np.exp(t) - special.exprel(t)) / t)
        rise, turn = np.diff(g), np.diff(level**2 * curve)
        jacobian = sigma * np.abs(rise[..., 0] * turn[..., 1] - rise[..., 1] * turn[..., 0])
        gaps = np.diff(mu[..., None] + sigma[..., None] * g, prepend=self.origin)
        return stats.gamma.logpdf(gaps, self.shapes, scale=self.scales).sum(axis=-1) + np.log(
            jacobian
        )


def tail_log_prior(prior: TailPrior, tail: Tail, n: float) -> Array:
    """The log density of (σᵤ, ξ, φ) given u. The Jacobian |∂(μ, σ)/∂(σᵤ, φ)| is σ/φ."""
    mu, sigma = point_process(tail, n / prior.blocks)
    return prior._logpdf(*np.broadcast_arrays(mu, sigma, tail.xi)) + np.log(sigma / tail.mass)
