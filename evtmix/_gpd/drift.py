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
from evtmix._gpd.grid import Grid, likelihood_grid, peaks, trapezoid
from evtmix._gpd.prior import ShapePrior
from evtmix._gpd.settings import Settings
from evtmix._numerics.arrays import Array, Index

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
_SUMMARY_SIZE = 6


def with_lower_bands(
    posterior: Grid, tails: ExcessSets, thresholds: Array, settings: Settings
) -> Grid:
    """Each threshold's posterior, times the likelihood of the data between it and the lowest."""
    if tails.per_sample == 1:
        return posterior
    rows = np.arange(thresholds.size).reshape(-1, tails.per_sample)
    # The lowest thresholds get the factor of the next, and then lose it, which costs less than
    # picking out the others.
    below = _lower_bands(tails, thresholds, rows, settings)[..., [0, *range(tails.per_sample - 1)]]
    log_mass = _after_step(
        below.reshape(len(below), -1), settings.narrow_step, posterior.log_sigma, posterior.xi
    )
    log_mass[:, :: tails.per_sample] = 0.0
    log_mass += posterior.log_mass
    return Grid(posterior.xi, posterior.log_sigma, log_mass)


def _lower_bands(tails: ExcessSets, thresholds: Array, rows: Index, settings: Settings) -> Array:
    """The `_summary` of the data below each threshold but the lowest, down to that one. It has
    axes (item, sample, threshold), and `rows` holds the sets' numbers on the last two."""
    lower = _band_starts(tails.count[rows])
    data = band_excesses(tails, thresholds, (rows[:, :1] + lower).ravel(), rows[:, 1:].ravel())
    bands = likelihood_grid(data, _BAND_RANGE, settings.band_quadrature)

    # A sample's band i ends at its threshold i + 1.
    found, samples = np.ones((_SUMMARY_SIZE, *lower.shape)), np.arange(len(rows))
    for i, below in enumerate(lower.T - 1):
        own = slice(i, None, lower.shape[1])
        xi, start = bands.xi[own].copy(), bands.log_sigma[:, own].copy()
        if (below >= 0).any():
            log_mass = _after_step(found[:, samples, below], settings.narrow_step, start, xi)
            log_mass[:, below < 0] = 0.0
            log_mass += bands.log_mass[:, own]
        else:
            log_mass = bands.log_mass[:, own].copy()
        end = np.exp(start, out=start)
        end += xi * data.top[own, None]
        found[..., i] = _summary(log_mass, np.log(end, out=end), xi)
    return found


def _band_starts(counts: Array) -> Index:
    """For each threshold but the lowest, the threshold at which the band below it starts. Both
    have a row for each sample."""
    needed = np.maximum(counts[:, 1:] * _BAND_RATIO, counts[:, 1:] + MIN_EXCEEDANCES) - 1e-6
    return np.maximum(np.count_nonzero(counts[:, None] >= needed[..., None], axis=2) - 1, 0)


def _summary(log_mass: Array, log_scale: Array, xi: Array) -> tuple[Array, ...]:
    """For each of some grids the log of its integral, the means of log σ and ξ, their variances,
    and their covariance. The first two arguments are overwritten."""
    log_mass -= (peak := peaks(log_mass))
    mass = np.exp(log_mass, out=log_mass)
    rows = mass.sum(axis=0)
    total = trapezoid(rows)
    scale_mean, shape_mean = (
        trapezoid(np.array([(mass * log_scale).sum(axis=0), rows * xi])) / total
    )
    log_scale -= scale_mean[:, None]
    mass *= log_scale
    b, first = xi - shape_mean[:, None], mass.sum(axis=0)
    mass *= log_scale
    second_moments = trapezoid(np.array([mass.sum(axis=0), rows * b * b, first * b])) / total
    return peak[:, 0] + np.log(total), scale_mean, shape_mean, *second_moments


def _after_step(summary: Array, narrow_step: float, log_scale: Array, xi: Array) -> Array:
    """The log density of the lower data and of (log σ, ξ), one step on from their `summary`."""
    evidence, scale_mean, shape_mean, scale_variance, shape_variance, covariance = summary[
        ..., None
    ]
    # The first axis holds the narrow step and the wide one.
    steps = [_STEP_SHARES, (narrow_step, _WIDE_SCALE_STEP), (narrow_step, _WIDE_SHAPE_STEP)]
    share, scale_step, shape_step = np.array(steps)[..., None, None]
    b, marginal = xi - shape_mean, shape_variance + shape_step**2
    slope = covariance / marginal
    conditional = scale_variance + scale_step**2 - covariance * slope
    height = evidence + np.log(share / (2 * np.pi) / np.sqrt(marginal * conditional))
    terms = log_scale - (scale_mean + slope * b)[:, None]
    terms *= terms
    terms *= (-0.5 / conditional).repeat(xi.shape[1], axis=2)[:, None]
    terms += (height - b * b / (2 * marginal))[:, None]
    # This is logaddexp, which NumPy does not vectorise.
    greater, found = np.maximum(*terms), np.minimum(terms[0], terms[1], out=terms[0])
    found -= greater
    np.log1p(np.exp(found, out=found), out=found)
    greater += found
    return greater
