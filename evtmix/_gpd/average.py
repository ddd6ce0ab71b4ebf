"""The upper tail of a sample, averaged over thresholds.

References
----------
Northrop, P. J. and Coleman, C. L. (2014). Improved threshold diagnostic plots for extreme value
analyses. Extremes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.law import Tail
from evtmix._gpd.closest import closest_members
from evtmix._gpd.draws import TailDraws, draw_tails
from evtmix._gpd.drift import with_lower_bands
from evtmix._gpd.excesses import TailSample, tail_excesses
from evtmix._gpd.grid import posterior_grid
from evtmix._gpd.prior import ShapePrior, default_prior
from evtmix._gpd.settings import LATEST_REVISION, REVISIONS
from evtmix._numerics.arrays import Array, quiet

# A threshold's prior weight is its count of exceedances to this power. Leaning to high thresholds
# helps on real data, and leaning further adds noise at p = 10/n.
_COUNT_POWER = -0.25
# Roughly the bytes of the arrays that a sample's draws need, and that each of its grids needs.
_SAMPLE_BYTES, _GRID_BYTES = 100_000, 25_000
# Samples that need the first number of bytes together hide most of the cost of NumPy's calls. Past
# the second, nothing more is gained.
_STACK_BYTES = 8e6, 24e6


class Assumptions(NamedTuple):
    """What a tail's posterior rests on, besides its sample.

    A `prior` replaces the default one on ξ. A held `sigma` needs one sample with one threshold.
    The `stream` chooses the order of the draws and nothing else, so tails whose draws are to be
    paired independently need different ones. The `revision` chooses the method's constants, and an
    earlier release's gives that release's answer.
    """

    prior: ShapePrior | None = None
    sigma: float | None = None
    stream: int = 0
    revision: int = LATEST_REVISION


def stacks(thresholds: Mapping[int, int], spare_bytes: float = 0) -> Iterator[list[int]]:
    """The keys of samples that `average_tails` can take together, given how many thresholds each
    has. With memory to spare it takes more."""
    keys, sizes = np.array(list(thresholds)), np.array(list(thresholds.values()))
    for size in np.unique(sizes).tolist():
        rows = keys[sizes == size]
        most = max(
            int(np.clip(spare_bytes, *_STACK_BYTES) // (_SAMPLE_BYTES + size * _GRID_BYTES)), 1
        )
        yield from (stack.tolist() for stack in np.array_split(rows, -(-rows.size // most)))


@quiet
def average_tails(samples: Sequence[TailSample], assumed: Assumptions) -> TailDraws:
    """The posterior of each sample's GPD tail. They have equally many thresholds, from
    `usable_thresholds`, and one gives the plain posterior there. No sample's result depends on the
    others, even by rounding."""
    settings, sigma = REVISIONS[assumed.revision], assumed.sigma
    tails = tail_excesses(samples, settings.quadrature)
    u, counts, above, size = (
        np.array([(s.u, s.counts, s.above, s.size) for s in samples]).swapaxes(0, 1).copy()
    )
    prior = assumed.prior or default_prior(tails.count, settings)
    if sigma is not None:
        prior = _given_scale(prior, sigma, tails.top)

    # In extreme units the log-likelihoods would be large, and their differences would lose digits.
    # Dividing by a power of 2 is exact.
    unit = 2.0 ** np.floor(np.log2(tails.top[:: tails.per_sample])).repeat(tails.per_sample)
    tails = tails.in_units(unit)
    grid = posterior_grid(
        tails, prior, settings.quadrature, None if sigma is None else sigma / unit[0]
    )
    grid = with_lower_bands(grid, tails, u.ravel() / unit, settings)
    draws = draw_tails(grid, _COUNT_POWER * np.log(counts), u, above, size)
    if sigma is not None:
        return draws._replace(sigma=np.full(draws.xi.shape, sigma))
    return draws._replace(sigma=draws.sigma * unit[:: tails.per_sample, None])


@quiet
def representatives(
    draws: TailDraws, samples: Sequence[TailSample], sigma: float | None = None
) -> list[Tail]:
    """The one tail that stands for each sample's draws. It starts at their median threshold."""
    each = np.arange(len(samples))
    medians = np.count_nonzero(np.cumsum(draws.weights, axis=1) < 0.5, axis=1)
    u, above, size = (v[each, medians] for v in (draws.u, draws.above, draws.size))
    return closest_members(
        draws, samples, u, above * ([s.distinct.size for s in samples] / size), sigma
    )


def average_tail(sample: TailSample, assumed: Assumptions) -> tuple[Tail, Tail]:
    """One sample's draws, and the tail that stands for them."""
    found = average_tails([sample], assumed)
    (member,) = representatives(found, [sample], assumed.sigma)
    return found.shuffled(assumed.stream).at(0), member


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
