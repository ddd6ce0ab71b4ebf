"""What the data below each threshold say about the GPD above it.

Below a tail's own threshold, each band between candidates has a GPD of its own, after Northrop
and Coleman (2014), and (log σ, ξ) takes a random step from one band to the next. The bands are
integrated out from the bottom up by assumed density filtering: after each, the posterior is
replaced by the normal distribution with its mean and covariance.

Every candidate thus models the same data, all those above the lowest, so their marginal
likelihoods can be compared.
"""

from dataclasses import replace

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
# The numbers that sum up the data below a threshold: their likelihood, and five moments.
BAND_SUMMARY = 6


def with_lower_bands(posterior: Grid, below: Array, step: float) -> Grid:
    """Each threshold's posterior, times the likelihood of the data between it and the lowest.

    `below` is from `lower_bands`, with the same `step`.
    """
    upper = np.flatnonzero(~np.isnan(below[:, 0]))
    evidence, *moments = below[upper].T[..., None, None]
    log_scale, log_mass = np.log(posterior.sigma[upper]), posterior.log_mass.copy()
    log_mass[upper] += evidence + _after_step(
        moments, step, log_scale, posterior.xi[upper, :, None]
    )
    return replace(posterior, log_mass=log_mass)


def lower_bands(tails: ExcessSets, thresholds: Array, step: float) -> Array:
    """For each set, the log marginal likelihood of the data between its threshold and its sample's
    lowest, and then the five moments of the band just below. They are nan for the lowest.

    `step` is the standard deviation of the narrow step, in log σ and in ξ alike.
    """
    found, bands_each = np.full((thresholds.size, BAND_SUMMARY), np.nan), tails.per_sample - 1
    if not bands_each:
        return found
    rows = np.arange(thresholds.size).reshape(-1, tails.per_sample)
    lower, upper = _band_starts(tails.count[rows]), rows[:, 1:].ravel()
    data = band_excesses(tails, thresholds.ravel(), (rows[:, :1] + lower).ravel(), upper)
    bands = likelihood_grid(data, _BAND_RANGE)
    xi = bands.xi[..., None]
    start, end = np.log(bands.sigma), np.log(bands.sigma + xi * data.top[:, None, None])

    # A sample's band i ends at its threshold i + 1.
    evidence, moments = np.zeros(upper.size), np.ones((5, upper.size, 1, 1))
    belows = (lower + (bands_each * np.arange(len(rows)) - 1)[:, None]).T
    for i, (below, follows) in enumerate(zip(belows, (lower > 0).T, strict=True)):
        log_mass = bands.log_mass[own := slice(i, None, bands_each)]
        if follows.any():
            entry = _after_step(moments[:, below], step, start[own], xi[own])
            entry += evidence[below, None, None]
            entry[~follows] = 0.0
            log_mass = log_mass + entry
        mass, evidence[own] = normalise(log_mass)
        moments[:, own, 0, 0] = _moments(mass, end[own], bands.xi[own])
    found[upper] = np.column_stack([evidence, moments[..., 0, 0].T])
    return found


def _band_starts(counts: Array) -> Index:
    """For each threshold but the lowest, the threshold at which the band below it starts. Both
    have a row for each sample."""
    needed = np.maximum(counts[:, 1:] * _BAND_RATIO, counts[:, 1:] + MIN_EXCEEDANCES) - 1e-6
    return np.maximum(np.count_nonzero(counts[:, None] >= needed[..., None], axis=2) - 1, 0)


def _moments(mass: Array, log_scale: Array, xi: Array) -> tuple[Real, ...]:
    """The means of log σ and ξ, their variances, and their covariance, in each of some grids."""
    rows, scale_mean = np.einsum("src->sr", mass), _inner(mass, log_scale)
    shape_mean = _inner(rows, xi)
    a, b = log_scale - scale_mean[:, None, None], xi - shape_mean[:, None]
    weighted = mass * a
    covariance = _inner(np.einsum("src->sr", weighted), b)
    return scale_mean, shape_mean, _inner(weighted, a), _inner(rows * b, b), covariance


def _inner(first: Array, second: Array) -> Array:
    return np.add.reduce((first * second).reshape(len(first), -1), axis=1)


def _after_step(moments: Real, narrow_step: float, log_scale: Array, xi: Array) -> Array:
    """The log density of (log σ, ξ), one step on from a normal with these moments."""
    scale_mean, shape_mean, scale_variance, shape_variance, covariance = moments
    # The first axis holds the narrow step and the wide one.
    steps = [_STEP_SHARES, (narrow_step, _WIDE_SCALE_STEP), (narrow_step, _WIDE_SHAPE_STEP)]
    share, scale_step, shape_step = np.array(steps)[..., None, None, None]
    b, marginal = xi - shape_mean, shape_variance + shape_step**2
    slope = covariance / marginal
    conditional = scale_variance + scale_step**2 - covariance * slope
    height = np.log(share / (2 * np.pi) / np.sqrt(marginal * conditional))
    terms = np.square(log_scale - (scale_mean + slope * b))
    terms *= -0.5 / conditional
    terms += height - b * b / (2 * marginal)
    # This is logaddexp, which NumPy does not vectorise.
    greater = np.maximum(*terms)
    return greater + np.log1p(np.exp(np.minimum(*terms) - greater))
