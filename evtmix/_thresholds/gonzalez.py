"""González, Rodriguez and Sued's (2013) threshold, from a kernel estimate below and a GPD above."""

import math
import numbers

import numpy as np

from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.kernel.plain import Plain
from evtmix._core.limits import LEAST_SD_PER_GAP, MIN_EXCEEDANCES
from evtmix._core.progress import progress_bar
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import clear_of_ties
from evtmix._data.observations import Observations
from evtmix._gpd.search import fit_tails
from evtmix._likelihood.spliced import Part, spliced_loglik
from evtmix._models.splice import SpliceWeights
from evtmix._numerics.arrays import Array
from evtmix._numerics.kernel_sums import KernelSums
from evtmix._numerics.kernels import KERNELS
from evtmix._optimize.scalar import SharedSearch
from evtmix._thresholds.oriented import last_leaving, with_exceedances

_GRID = 100  # steps; the paper does not give its own


def mean_log_density(
    x: Array,
    u: Array | None,
    xi: float | None,
    bandwidth: float | str,
    kernel: str,
    progress: bool | None = False,
) -> tuple[Array, Array]:
    """The usable candidates, and the paper's L at each."""
    centres, data, n = Centres(x, kernel=kernel), Empirical(x), x.size
    if isinstance(bandwidth, str) and bandwidth in ("ucv", "bcv"):
        bandwidth = cross_validated(x, bandwidth) / KERNELS[centres.kernel].sd
    elif not (isinstance(bandwidth, numbers.Real) and 0 < bandwidth < math.inf):
        raise ValueError(
            f"bandwidth={bandwidth!r} is invalid. Use 'ucv', 'bcv' or a positive number."
        )
    if u is None:
        first = x[int(0.75 * n) - 1]
        # Further out, tails of a few values overfit and draw both methods towards them.
        last = last_leaving(data, int(np.clip(n // 20, MIN_EXCEEDANCES, 20)))
        # Between rounded values L is a sawtooth, so each gap is scored once, at its middle.
        u = clear_of_ties(x, np.linspace(first, max(first, last), _GRID))
    u = with_exceedances(data, u[u >= x[0]] if u[-1] >= x[0] else x[-1:], MIN_EXCEEDANCES)
    density = Plain(centres, float(bandwidth))
    start, stop = data.rows_between(-np.inf, u)
    prefix, beyond = data.prefix(density.logpdf(x)), data.weight_beyond(1, u)
    bulk = Part(data.weight_of(start, stop), prefix[stop] - prefix[start])
    tail = np.empty(u.size)
    with progress_bar(u.size, progress, "fit") as advance:
        for i, threshold in enumerate(u):
            tail[i] = fit_tails([data.excesses(1, threshold)], xi=xi)[0].loglik
            advance(1)
    weights = SpliceWeights(density, {1: u}, {1: beyond / n})
    return u, spliced_loglik(weights, bulk, {1: Part(beyond, tail)}) / n


def rise_over_mean(levels: Array) -> Array:
    """The paper's Dⱼ = Lⱼ₊₁ − mean(L₁ … Lⱼ), which the last candidate lacks."""
    means = np.cumsum(levels) / np.arange(1, levels.size + 1)
    return np.append(levels[1:] - means[:-1], np.nan) if levels.size > 1 else np.zeros(1)


def cross_validated(x: Array, criterion: str) -> float:
    """The gaussian bandwidth with the least unbiased or biased estimate of its integrated error.

    It is sought between a tenth of Terrell's oversmoothing bandwidth and that bandwidth itself.
    """
    values, counts = np.unique(x, return_counts=True)
    n, gaussian = x.size, KERNELS["gaussian"]

    def pairs(sd: float) -> float:
        """The sum of N(0, sd²) densities over ordered pairs of different observations."""
        sums = np.exp(KernelSums(gaussian, values, counts.astype(float), sd).log_density(values))
        return float(np.sum(counts * sums) - n * gaussian.pdf(0.0)) / sd

    def error(h: float) -> float:
        variance = 1 / (2 * math.sqrt(math.pi) * n * h)
        if criterion == "ucv":
            return variance + pairs(math.sqrt(2) * h) / n**2 - 2 * pairs(h) / (n * (n - 1))
        # By the heat equation, φ⁗ is 4 times the second derivative in the variance, here 2h².
        below, at, above = (pairs(h * math.sqrt(2 * ratio)) for ratio in (0.995, 1, 1.005))
        return variance + (below - 2 * at + above) / 0.01**2 / n**2

    top = 1.144 * min(x.std(ddof=1), Observations(x).spread) * n**-0.2
    floor = max(0.1 * top, LEAST_SD_PER_GAP * np.median(np.diff(values)) * (values.size < n))
    low = math.log(floor / top)
    search = SharedSearch(lambda t: np.array([-top * error(top * math.exp(t))]), low, max(low, 0.0))
    search.visit(np.linspace(low, 0, 9))
    search.polish(tolerance=0.01)
    return top * math.exp(search.best()[0])
