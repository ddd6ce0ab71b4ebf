"""The drift filter, against the same model integrated by brute force on a dense, even grid."""

import itertools

import numpy as np
import pytest
from scipy import signal, special, stats
from scipy.interpolate import RegularGridInterpolator

from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.drift import with_lower_bands
from evtmix._gpd.excesses import TailSample, tail_excesses
from evtmix._gpd.grid import posterior_grid
from evtmix._gpd.prior import default_prior
from evtmix._gpd.settings import REVISIONS
from evtmix._numerics.arrays import quiet

SPACING = 0.025
XI, LOG_SCALE = np.arange(-1, 2.5, SPACING) + SPACING / 2, np.arange(-3, 4, SPACING)


def band_log_likelihood(y, width):
    """That of the excesses `y`, censored at `width`, by ξ and the log scale at the band's top.

    It comes with the log scale at the band's bottom, and the log of the Jacobian between the two.
    """
    xi, top = XI[:, None], np.exp(LOG_SCALE)
    scale = top - xi * width
    total = -np.count_nonzero(y > width) * np.log(top / scale) / xi
    for value in y[y <= width]:
        total -= np.log(scale) + (1 + 1 / xi) * np.log1p(xi * value / scale)
    return np.where(scale > 0, total + np.log(top / scale), -np.inf), np.log(np.abs(scale))


def stepped(mass, step):
    """The density after one step of the manual's mixture, by convolution."""
    offsets = SPACING * np.arange(-200, 201)
    kernel = sum(
        share * np.outer(stats.norm.pdf(offsets, 0, shape), stats.norm.pdf(offsets, 0, scale))
        for share, shape, scale in [(0.85, step, step), (0.15, 1.0, 0.6)]
    )
    return np.maximum(signal.fftconvolve(mass, kernel, mode="same"), 1e-300)


def brute_force(x, thresholds, step, xi, log_scale):
    """At each threshold but the lowest, the log density of the lower data and of (ξ, log σ)."""
    found, log_density = [], None
    for i, (start, stop) in enumerate(itertools.pairwise(thresholds), 1):
        log_mass, bottom = band_log_likelihood(x[x > start] - start, stop - start)
        if log_density is not None:
            log_mass += log_density((XI[:, None], bottom))
        peak = log_mass.max()
        table = peak + np.log(stepped(np.exp(log_mass - peak) * SPACING**2, step))
        log_density = RegularGridInterpolator(
            (XI, LOG_SCALE), table, bounds_error=False, fill_value=-1e300
        )
        found.append(log_density((xi[i, :, None], log_scale[i])))
    return np.array(found)


def normalised(log_mass):
    """The probabilities of each grid's nodes, and the log of its integral."""
    total = special.logsumexp(log_mass, axis=(0, 2))
    return np.exp(log_mass - total[:, None]), total


@pytest.mark.parametrize("revision", REVISIONS)
@pytest.mark.parametrize("population", [stats.norm(), stats.expon(), stats.t(3), stats.lomax(1.5)])
@quiet
def test_the_filter_gives_the_brute_force_posterior(population, revision):
    settings, x = REVISIONS[revision], np.sort(population.rvs(1000, random_state=0))
    thresholds = np.quantile(x, [0.5, 0.9, 0.98])
    tails = tail_excesses([TailSample.of(DistinctValues.of(x), thresholds)], settings.quadrature)
    alone = posterior_grid(
        tails, default_prior(tails.exact.sum(axis=1), settings), settings.quadrature
    )
    ours = with_lower_bands(alone, tails, thresholds, settings)
    nodes = np.moveaxis(alone.log_sigma, 0, -1)
    factor = np.moveaxis(brute_force(x, thresholds, settings.narrow_step, alone.xi, nodes), -1, 0)

    mass, evidence = normalised(ours.log_mass[:, 1:])
    exact_mass, exact_evidence = normalised(alone.log_mass[:, 1:] + factor)
    np.testing.assert_array_equal(ours.log_mass[:, 0], alone.log_mass[:, 0])
    # The filter replaces each band's posterior by a normal one, so it is not exact. The error is
    # least over the lowest band, which holds the most data, and grows at the next.
    distance = np.abs(mass - exact_mass).sum(axis=(0, 2)) / 2
    np.testing.assert_array_less(distance, [0.01, 0.05])
    np.testing.assert_array_less(np.abs(evidence - exact_evidence), [0.02, 0.1])
