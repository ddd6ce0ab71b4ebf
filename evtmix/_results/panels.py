"""The numbers behind a fit's diagnostic plot.

The rth of n simulated values has a Beta(r, n + 1 − r) probability, so the bands of the quantile
and probability panels are computed exactly, with no random error.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._data.positions import plotting_positions
from evtmix._numerics.arrays import Array, thin
from evtmix._plots.fit import Density, Points, ReturnLevels, plot_fit
from evtmix._plots.periods import TimeScale, observed_periods, period_grid
from evtmix._plots.scales import ValueScale, scale_for

# The periods at which the band is computed. Its ends are nearly straight between them.
_BAND_POINTS = 20


class Recorded:
    """What the panels need of a frozen `dist`, given that it lies from `low` to `high`."""

    def __init__(self, dist: Any, low: float, high: float) -> None:
        self.dist, self.above = dist, dist.sf(high)
        self.mass = dist.sf(low) - self.above

    def pdf(self, x: Array) -> Array:
        return self.dist.pdf(x) / self.mass

    def cdf(self, x: Array) -> Array:
        return 1 - (self.dist.sf(x) - self.above) / self.mass

    def isf(self, p: Array) -> Array:
        return self.dist.isf(self.above + p * self.mass)

    def ppf(self, p: Array) -> Array:
        return self.isf(1 - p)


def draw_panels(
    ax: Any,
    dist: Any,
    sample: Observations,
    thresholds: Sequence[float],
    sign: int,
    zoomed: bool,
    time: TimeScale,
    confidence: float,
    interval: Callable[[int, Array], Array],
    atom: tuple[float, float] | None,
) -> Any:
    """``interval(sign, p)`` gives the ends of the quantiles of `dist` passed with probability p.
    `atom` is the place and the probability of any point mass. The return levels are those of the
    tail with that `sign`, and if `zoomed` every panel shows that tail alone."""
    rate = time.rate
    (x, rank), n = plotting_positions(sample), sample.total
    if atom is not None:  # so that rounded values are exactly on it
        x = np.where(
            np.abs(x - atom[0]) <= TOLERANCE * (sample.resolution or sample.lattice), atom[0], x
        )
    scale = scale_for(sample)
    if zoomed:
        # A tenth of the data, or the fitted tail with a little of the bulk if that is more.
        beyond = min((np.count_nonzero(sign * x > sign * u) for u in thresholds), default=0)
        count = max(x.size // 10, int(1.2 * beyond) if beyond < x.size / 2 else 0, min(x.size, 20))
        zoom = slice(-count, None) if sign > 0 else slice(count)
        x, rank = x[zoom], rank[zoom]
    shown = thin(x.size)
    r = rank[shown]
    ends = special.betaincinv(r, n + 1 - r, np.array([[1 - confidence], [1 + confidence]]) / 2)
    probabilities = np.array([ends[0], r / (n + 1), ends[1]])
    quantiles = dist.ppf(probabilities)
    # At an atom, the model allows any probability across its jump.
    below = upto = dist.cdf(x[shown])
    if atom is not None:
        below = np.where(x[shown] == atom[0], upto - atom[1], below)
    points = Points(x[shown], np.clip(probabilities[1], below, upto), probabilities, quantiles)
    seen = observed_periods(r, n, sign, rate)
    outer = seen * rate >= 2
    periods = period_grid(seen[outer].min(), n, rate)
    banded = period_grid(periods[0], n, rate, _BAND_POINTS)
    low, high = interval(sign, 1 / (rate * banded))
    curve = ReturnLevels(
        periods,
        (dist.isf if sign > 0 else dist.ppf)(1 / (rate * periods)),
        (banded, low, high),
        (seen[outer], points.values[outer]),
        time.unit,
    )
    marks = [u for u in thresholds if x[0] <= u <= x[-1]]
    shares = np.diff(rank, prepend=rank[0] - 1) / n * (atom is None or x != atom[0])
    density = _density(dist, x, shares, sample, scale, whole=zoomed)
    lines = marks, list(dist.cdf(marks))
    return plot_fit(ax, curve, points, density, lines, confidence, zoomed, scale)


def _density(
    dist: Any, x: Array, shares: Array, sample: Observations, scale: ValueScale, whole: bool
) -> Density:
    """A histogram and the model's density. A linear axis omits far-flung values unless `whole`."""
    low, high = x[0], x[-1]
    if not whole and scale.kind == "linear":
        low, high = np.clip([low, high], *(sample.centre + np.array([-7, 7]) * sample.spread))
    edges = scale.spaced(low, high, 1 + int(np.clip(np.sqrt(x.size), 8, 60)))
    if step := sample.resolution or sample.lattice:  # so that every bar holds whole steps
        first, width = x[x.searchsorted(low)] - step / 2, step * np.ceil((edges[1] - low) / step)
        if scale.kind == "linear":
            edges = np.arange(first, high + width, width)
        else:
            edges = np.unique([first, *(first + step * np.ceil((edges - first) / step))])
    heights = np.histogram(x, edges, weights=shares)[0] / np.diff(edges)
    grid = scale.spaced(low, high, 600)
    return Density(edges, heights, grid, dist.pdf(grid))
