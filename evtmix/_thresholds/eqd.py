"""Murphy, Tawn and Varty's expected quantile discrepancy (arXiv 2310.17999)."""

from collections.abc import Callable

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.progress import progress_bar
from evtmix._data.empirical import Empirical
from evtmix._data.excesses import Excesses
from evtmix._data.lattice import clear_of_ties
from evtmix._gpd.search import fit_tails
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, blocks, sorted_quantile
from evtmix._thresholds.oriented import with_exceedances

# The paper's 500 equally spaced probabilities.
_LEVELS = np.arange(1, 501) / 501


def eqd(
    x: Array,
    u: Array | None,
    xi: float | None,
    n_resamples: int,
    rng: np.random.Generator,
    progress: bool | None = False,
) -> tuple[Array, Array]:
    """The usable candidates, and the mean gap between fitted and resampled quantiles at each."""
    if u is None:
        # The 0, 5, …, 95% quantiles, in whole-number arithmetic so that none just misses a value.
        rank, twentieths = np.divmod(np.arange(20) * (x.size - 1), 20)
        u = clear_of_ties(x, x[rank] + twentieths / 20 * (x[rank + 1] - x[rank]))
    u = with_exceedances(Empirical(x), u, MIN_EXCEEDANCES + 1)
    with progress_bar(u.size * n_resamples, progress, "fit") as advance:
        excesses = (x[x.searchsorted(threshold, "right") :] - threshold for threshold in u)
        return u, np.array([_mean_gap(y, xi, n_resamples, rng, advance) for y in excesses])


def _mean_gap(
    y: Array,
    xi: float | None,
    n_resamples: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> float:
    gaps = []
    for part in blocks(n_resamples, y.size // 16):
        drawn = rng.integers(y.size, size=(part.stop - part.start, y.size), dtype=np.int32)
        resamples = y[np.sort(drawn, axis=1)]
        sigma, shape, _ = np.array(fit_tails([Excesses(r) for r in resamples], xi=xi)).T[..., None]
        fitted = gpd.excess(np.log1p(-_LEVELS), sigma, shape)
        gaps.append(np.abs(fitted - sorted_quantile(resamples, _LEVELS)).mean(axis=1))
        advance(len(resamples))
    return float(np.concatenate(gaps).mean())
