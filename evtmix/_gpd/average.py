"""The upper tail of a sample, averaged over thresholds.

References
----------
Northrop, P. J. and Coleman, C. L. (2014). Improved threshold diagnostic plots for extreme value
analyses. Extremes.
"""

from dataclasses import replace

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.law import Tail
from evtmix._gpd.closest import closest_member
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.draws import draw_tails
from evtmix._gpd.drift import with_lower_bands
from evtmix._gpd.excesses import tail_excesses
from evtmix._gpd.grid import posterior_grid
from evtmix._gpd.prior import LogDensity, ShapePrior, default_prior, given_prior, held_shape
from evtmix._gpd.settings import LATEST_REVISION, REVISIONS
from evtmix._numerics.arrays import Array, quiet

# A threshold's prior weight is its count of exceedances to this power. Leaning to high thresholds
# helps on real data, and leaning further adds noise at p = 10/n.
_COUNT_POWER = -0.25


@quiet
def average_tail(
    distinct: DistinctValues,
    u: Array,
    *,
    shares: Array | None = None,
    sizes: Array | None = None,
    log_prior: LogDensity | None = None,
    xi: float | None = None,
    sigma: float | None = None,
    stream: int = 0,
    revision: int = LATEST_REVISION,
) -> tuple[Tail, Tail]:
    """Draws from the posterior of a GPD tail, and the one tail that stands for them.

    Parameters
    ----------
    distinct
        The sample.
    u
        Thresholds from `usable_thresholds`. One gives the plain posterior there.
    shares, sizes
        The share of the data above each, and the size of a plain sample that would give it as
        precisely, if those are not those of `distinct`.
    log_prior
        A vectorised log density that replaces the prior on ξ.
    xi, sigma
        Values to fix. A fixed `sigma` needs a single threshold.
    stream
        Chooses the order of the draws and nothing else. Tails whose draws are to be paired
        independently need different streams.
    revision
        Chooses the method's constants. An earlier release's revision gives that release's answer.
    """
    settings = REVISIONS[revision]
    tails, counts = tail_excesses(distinct, u), distinct.above[distinct.first_above(u)]
    if xi is not None:
        prior = held_shape(xi)
    elif log_prior is not None:
        prior = given_prior(log_prior)
    else:
        prior = default_prior(tails.exact.sum(axis=1), settings)
    if sigma is not None:
        prior = _given_scale(prior, sigma, tails.top)

    # In extreme units the log-likelihoods would be large, and their differences would lose digits.
    # Dividing by a power of 2 is exact.
    unit = 2.0 ** np.floor(np.log2(tails.top[0]))
    tails = replace(tails, y=tails.y / unit, top=tails.top / unit)
    grid = posterior_grid(tails, prior, None if sigma is None else sigma / unit)
    grid = with_lower_bands(grid, tails, u / unit, settings.narrow_step)
    grid = replace(grid, sigma=grid.sigma * unit)
    log_weights = grid.integral() + _COUNT_POWER * np.log(counts)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()

    above, size = counts, np.full(u.size, distinct.size)
    if shares is not None and sizes is not None:
        above, size, counts = shares * sizes, sizes, shares * distinct.size
    draws = draw_tails(grid, weights, u, above, size, stream)
    if sigma is not None:
        draws = draws._replace(sigma=np.full(draws.xi.size, sigma))
    median = np.searchsorted(np.cumsum(weights), 0.5)
    member = closest_member(draws, distinct, float(u[median]), float(counts[median]), sigma)
    return draws, member


def _given_scale(prior: ShapePrior, sigma: float, top: Array) -> ShapePrior:
    """The prior, cut to the shapes whose support holds the greatest excess at this scale."""
    if top.size > 1:
        raise option_error("A tail's scale changes with its threshold. To hold it, hold that too.")
    least = -sigma / float(top[0]) * (1 - 1e-9)
    if least > prior.high:
        raise ValueError(
            f"With a scale of {sigma}, no allowed shape reaches the most extreme value. Hold it "
            "higher, or release it."
        )
    return replace(prior, low=max(prior.low, least))
