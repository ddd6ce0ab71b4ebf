"""What the data below each threshold say about the GPD above it.

Below a tail's own threshold, each band between candidates has a GPD of its own, after Northrop
and Coleman (2014), and (log σ, ξ) takes a random step from one band to the next. The bands are
integrated out from the bottom up by assumed density filtering: after each, the posterior is
replaced by the normal distribution with its mean and covariance.

Every candidate thus models the same data, all those above the lowest, so their marginal
likelihoods can be compared.
"""

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._gpd.excesses import ExcessSets, band_excesses
from evtmix._gpd.grid import Grid, likelihood_grid, normalise
from evtmix._gpd.prior import ShapePrior
from evtmix._numerics.arrays import Array, Index, Real

# A step is a mixture of two normals, chosen on the league. The narrow one follows the slow change
# of ξ in a smooth distribution. The wide one discounts the lower data at a heap, a gap or a second
# mode, which real data often have. These are their shares, and the wide one's standard deviations.
_STEP_SHARES = (0.85, 0.15)
_WIDE_SCALE_STEP = 0.6
_WIDE_SHAPE_STEP = 1.0
# The ratio of the counts at the two ends of a band is at least this where possible, so that
# crowded candidates do not multiply the steps.
_BAND_RATIO = 1.5
# This only places a band's grid, widely enough for any step.
_BAND_RANGE = ShapePrior(lambda xi: -(xi**2) / 2)


def with_lower_bands(posterior: Grid, tails: ExcessSets, thresholds: Array, step: float) -> Grid:
    """Each threshold's posterior, times the likelihood of the data between it and the lowest.

    `step` is the standard deviation of the narrow step, in log σ and in ξ alike.
    """
    if thresholds.size == 1:
        return posterior
    lower = _band_starts(tails.exact.sum(axis=1))
    data = band_excesses(tails, thresholds, lower, np.arange(1, thresholds.size))
    bands = likelihood_grid(data, _BAND_RANGE)
    xi = bands.xi[..., None]
    start, end = np.log(bands.sigma), np.log(bands.sigma + xi * data.top[:, None, None])

    # Band i ends at threshold i + 1.
    evidence, moments = np.empty(lower.size), np.empty((lower.size, 5))
    for i, below in enumerate(lower - 1):
        log_mass = bands.log_mass[i]
        if below >= 0:
            entry = _after_step(moments[below], step, start[i], xi[i])
            log_mass = log_mass + evidence[below] + entry
        mass, evidence[i] = normalise(log_mass)
        moments[i] = _moments(mass, end[i], xi[i])

    factor = np.zeros(posterior.sigma.shape)
    factor[1:] = evidence[:, None, None] + _after_step(
        moments.T[..., None, None], step, np.log(posterior.sigma[1:]), posterior.xi[1:, :, None]
    )
    return posterior.times(factor)


def _band_starts(counts: Array) -> Index:
    """For each threshold but the lowest, the threshold at which the band below it starts."""
    needed = np.maximum(counts[1:] * _BAND_RATIO, counts[1:] + MIN_EXCEEDANCES) - 1e-6
    return np.maximum(np.count_nonzero(counts >= needed[:, None], axis=1) - 1, 0)


def _moments(mass: Array, log_scale: Array, xi: Array) -> tuple[Real, ...]:
    """The means of log σ and ξ, their variances, and their covariance."""
    rows = mass.sum(axis=1)
    scale_mean, shape_mean = np.vdot(mass, log_scale), rows @ xi[:, 0]
    a, b = log_scale - scale_mean, xi[:, 0] - shape_mean
    weighted = mass * a
    return scale_mean, shape_mean, np.vdot(weighted, a), rows @ b**2, weighted.sum(axis=1) @ b


def _after_step(moments: Array, narrow_step: float, log_scale: Array, xi: Array) -> Array:
    """The log density of (log σ, ξ), one step on from a normal with these moments."""
    scale_mean, shape_mean, scale_variance, shape_variance, covariance = moments
    a, b = log_scale - scale_mean, xi - shape_mean
    terms = []
    deviations = (narrow_step, narrow_step), (_WIDE_SCALE_STEP, _WIDE_SHAPE_STEP)
    for share, (scale_step, shape_step) in zip(_STEP_SHARES, deviations, strict=True):
        marginal = shape_variance + shape_step**2
        conditional = scale_variance + scale_step**2 - covariance**2 / marginal
        height = np.log(share / (2 * np.pi * np.sqrt(marginal * conditional)))
        residual = a - covariance / marginal * b
        terms.append(height - b**2 / (2 * marginal) - residual**2 / (2 * conditional))
    # This is logaddexp, which NumPy does not vectorise.
    narrow, wide = terms
    return np.maximum(narrow, wide) + np.log1p(np.exp(-np.abs(narrow - wide)))
