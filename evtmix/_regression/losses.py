"""The losses that the predictors minimise, each with its score, for every row."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._regression.knots import log_stretch, unstretched

# That of a central difference, whose error is then about 1e-8.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class StudentLoss:
    """Minus the log-likelihood of Student's t, for `values` on the working scale.

    `blur` is added to each residual in quadrature. Without it, a level whose values are all tied
    would have a scale of 0.
    """

    values: Array
    freedom: float
    censored: Mask | None = None
    deductibles: Array | None = None
    blur: float = 0.0

    def __call__(self, location: Real, log_scale: Real) -> tuple[Array, Array, Array]:
        """The losses, and the scores of the location and of the log scale."""
        nu, inverse = self.freedom, np.exp(-log_scale)
        z = (self.values - location) * inverse
        squares = z * z + (self.blur * inverse) ** 2
        weight = (nu + 1) / (nu + squares)
        losses = log_scale + (nu + 1) / 2 * np.log1p(squares / nu) - self._log_peak
        shift, stretch = weight * z, weight * squares - 1
        if (rows := self.censored) is not None:
            log_mass, shift[rows], stretch[rows] = self._above(z[rows])
            losses[rows] = -log_mass
        if self.deductibles is not None:
            rows = np.isfinite(self.deductibles)
            own = self._above(((self.deductibles - location) * inverse)[rows])
            losses[rows] += own[0]
            shift[rows] -= own[1]
            stretch[rows] -= own[2]
        return losses, shift * inverse, stretch

    @property
    def _log_peak(self) -> float:
        nu = self.freedom
        return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2

    def _above(self, z: Array) -> tuple[Array, Array, Array]:
        """The log probability above standardised values, with its two scores."""
        nu = self.freedom
        log_mass = np.log(np.maximum(special.stdtr(nu, -z), 1e-300))
        hazard = np.exp(self._log_peak - (nu + 1) / 2 * np.log1p(z * z / nu) - log_mass)
        return log_mass, hazard, z * hazard


def quantile_loss(distances: Array, share: float, width: float, log: Array) -> tuple[Array, Array]:
    """For the knot exp(`log`) that a `share` of the `distances` pass. The pinball loss has its
    corner rounded over `width`, and is taken on logs, where it is convex."""
    gap = (distances - log) / width
    small = np.exp(-np.abs(gap))
    passed = np.where(gap > 0, 1.0, small) / (1 + small)
    return width * (np.maximum(gap, 0) + np.log1p(small)) + share * log, passed - share


def excess_loss(excesses: Array, exact: Real, xi: float, log: Array) -> tuple[Array, Array]:
    """Minus the log-likelihood of a GPD with the scale exp(`log`), and a shape over 0."""
    z = excesses * np.exp(-log)
    power = 1 / xi + exact
    return exact * log + power * np.log1p(xi * z), power * xi * z / (1 + xi * z) - exact


def power_loss(excesses: Array, exact: Real, xi: float, log: Array) -> tuple[Array, Array]:
    """The same for a GPD of unit scale that was `stretched` by the power exp(`log`)."""

    def losses(power: Array) -> Array:
        plain = unstretched(excesses, power)
        return (1 / xi + exact) * np.log1p(xi * plain) + exact * log_stretch(plain, power)

    under, over = losses(np.exp(log - _STEP)), losses(np.exp(log + _STEP))
    return (under + over) / 2, (under - over) / (2 * _STEP)


def logistic_loss(events: Real, log_odds: Array) -> tuple[Array, Array]:
    return np.logaddexp(0, log_odds) - events * log_odds, events - special.expit(log_odds)
