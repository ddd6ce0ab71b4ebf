"""How one covariate acts: the functions of it from which an effect is built.

Each term gives a few `Component`s. A component's coefficients share one prior standard deviation,
which is about that of its effect over the data, and which can shrink to nothing.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from evtmix._numerics.arrays import Array, Real
from evtmix._regression.rows import Column, weighted_mean, weighted_quantile

# A curve is a sum of cosines, whose prior standard deviations fall as this power of the frequency.
# A power of 2 gives a cubic spline. A little less follows steps and peaks better.
_DECAY = 1.75
# The cosines span this much more than the data at each end, so that a curve can end on a slope.
_MARGIN = 0.1
# A column has a long tail where its last 0.1% lies this many times as far from the median as its
# last 10% does. The ratio is 2.4 for a normal column, and 3.9 for an exponential one.
_LONG = 3.2
# It is skewed where one end's 5% point lies this many times as far from the median as the other's.
_SKEWED = 2.0


class Component(NamedTuple):
    """`basis` has a row for each function and a column for each row of the data. `serves` is
    "location" for one that only the location may use, "others" for the reverse, or "all"."""

    basis: Any
    is_curve: bool = False
    serves: str = "all"


@dataclass(frozen=True)
class Warp:
    """An increasing function that pulls in a long tail.

    With a `sign` of 1 it is the log of the distance above `origin`, and with −1 the mirror image.
    Nearer the origin than `width` it goes on as a line. With 0 it is an asinh, for two long tails.
    """

    sign: int
    origin: float
    width: float

    def __call__(self, x: Real) -> Real:
        t = (x - self.origin) / self.width
        if not self.sign:
            return np.arcsinh(t)
        t = self.sign * t
        return self.sign * (np.log(np.maximum(t, 1)) + np.minimum(t - 1, 0))


@dataclass(frozen=True)
class Line:
    """A line in a number, and with `n_curves` a curve as well.

    `standard` holds the mean and the standard deviation of the column, and `inner` the range in
    which it has more than a few rows. A column with a long tail has a `warp`, with the same two
    moments in `warped`. A few rows far out would then decide the slope of a log scale, and any
    error in it would grow exponentially. So the plain line serves only the location, and even there
    it bends outside the `extent` of the data.

    The prior odds that it has no curve are `straightness` times the usual ones.
    """

    column: str
    standard: tuple[float, float]
    extent: tuple[float, float]
    inner: tuple[float, float]
    n_curves: int = 0
    warp: Warp | None = None
    warped: tuple[float, float] = (0.0, 1.0)
    straightness: float = 1.0

    @property
    def kind(self) -> str:
        return "smooth" if self.n_curves else "linear"

    @property
    def width(self) -> int:
        return 1 + (self.warp is not None) + self.n_curves

    def components(self, x: Array) -> list[Component]:
        mean, sd = self.standard
        if self.warp is None:
            found, place, ends = [Component((x[None] - mean) / sd)], x, self.inner
        else:
            found = [Component((_bent(x, self.extent, sd)[None] - mean) / sd, serves="location")]
            place, ends = self.warp(x), self.warp(np.array(self.inner))
            if self.n_curves:
                found.append(Component((place[None] - self.warped[0]) / self.warped[1]))
            else:
                tempered = _bent(x, self.inner, (self.inner[1] - self.inner[0]) / 8)
                found.append(Component((tempered[None] - mean) / sd, serves="others"))
        if not self.n_curves:
            return found
        share = np.clip((place - ends[0]) / (ends[1] - ends[0]), 0, 1)
        first = np.cos(np.pi * (share + _MARGIN) / (1 + 2 * _MARGIN))
        # The first cosine is left out, as it is nearly the line.
        cosines = _multiples(np.ones(x.size), first, first, self.n_curves + 1)[1:]
        cosines *= _deviations(np.arange(2, self.n_curves + 2))[:, None] * math.sqrt(2)
        return [*found, Component(cosines, is_curve=True)]


@dataclass(frozen=True)
class Cycle:
    """A periodic curve. Its first harmonic is a component of its own, as it is often most of it."""

    column: str
    period: float
    n_harmonics: int
    kind = "cyclic"

    @property
    def width(self) -> int:
        return 2 * self.n_harmonics

    def components(self, x: Array) -> list[Component]:
        angle = 2 * np.pi * (x / self.period % 1)
        first = np.array([np.cos(angle), np.sin(angle)])
        zeroth = np.array([[1.0], [0.0]])
        waves = _multiples(zeroth, first, first[0], self.n_harmonics)
        waves[1:] *= _deviations(np.arange(2, self.n_harmonics + 1))[:, None, None]
        return [Component(waves[0]), Component(waves[1:].reshape(-1, x.size), is_curve=True)]


@dataclass(frozen=True)
class Factor:
    """One effect for each of `n_levels`. A level that was not seen has a negative place, and
    none."""

    column: str
    n_levels: int
    kind = "factor"

    @property
    def width(self) -> int:
        return self.n_levels

    def components(self, x: Array) -> list[Component]:
        seen = x >= 0
        starts = np.append(0, np.cumsum(seen))
        parts = np.ones(starts[-1]), x[seen].astype(np.intp), starts
        return [Component(sparse.csc_array(parts, shape=(self.n_levels, x.size)))]


Term: TypeAlias = Line | Cycle | Factor


def line_for(name: str, column: Column, weights: Array, *, smooth: bool) -> Line:
    x, total = column.values, float(weights.sum())
    few = min(max(2.5 / total, 0.001), 0.05)
    shares = np.array([0, few, 0.01, 0.05, 0.1, 0.5])
    low, high = weighted_quantile(x, weights, np.array([shares, 1 - shares]))
    extent, n_distinct = (float(x.min()), float(x.max())), np.unique(x).size
    warp = _warp_for(x, weights, low, high) if n_distinct > 2 else None
    n_curves = min(_most_curves(total), n_distinct - 1) if smooth and n_distinct > 2 else 0
    end = 1 if n_curves else 2
    inner = (float(low[end]), float(high[end])) if low[end] < high[end] else extent

    def standard(values: Array) -> tuple[float, float]:
        """Where only a few rows differ, they would lie very many standard deviations out."""
        mean, sd = _moments(values, weights)
        return mean, sd if low[4] < high[4] else float(np.ptp(values)) / 2

    warped = (0.0, 1.0) if warp is None else standard(warp(x))
    return Line(name, standard(x), extent, inner, n_curves, warp, warped)


def plain_line(name: str, column: Column, weights: Array) -> Line:
    """One that is straight everywhere."""
    extent = float(column.values.min()), float(column.values.max())
    return Line(name, _moments(column.values, weights), extent, extent)


def cycle_for(name: str, period: float, weights: Array) -> Cycle:
    return Cycle(name, period, _most_curves(float(weights.sum())) // 2 + 1)


def _most_curves(total: float) -> int:
    """More cosines than these gained nothing on the populations of the benchmark."""
    return 6 if total < 500 else 10 if total < 50_000 else 12


def _warp_for(x: Array, weights: Array, low: Array, high: Array) -> Warp | None:
    """`low` and `high` are the quantiles of `line_for`, from each end to the median."""
    median = float(low[-1])
    reach = {-1: median - low, 1: high - median}
    body = max(reach[-1][4], reach[1][4])
    long = [s for s in (-1, 1) if reach[s][1] > _LONG * body or reach[s][0] > 2 * _LONG * body]
    skewed = [s for s in (-1, 1) if reach[s][3] > _SKEWED * reach[-s][3]]
    if not long and not skewed:
        return None
    away = np.abs(x - median)
    typical = float(weighted_quantile(away[away > 0], weights[away > 0], 0.5))
    if len(long) == 2 or not skewed or (long and long != skewed):
        return Warp(0, median, 2 * typical)
    (sign,) = skewed
    near, far, end = reach[-sign][3], reach[sign][3], reach[-sign][0]
    # The origin that makes those three quantiles symmetric, which is 0 for a lognormal column.
    distance = max(near * far / (far - near), end + (typical / 50 if near else typical / 2))
    return Warp(sign, median - sign * float(distance), float(distance - end))


def _moments(x: Array, weights: Array) -> tuple[float, float]:
    mean = weighted_mean(x, weights)
    unit = float(np.abs(x - mean).max())  # so that no square overflows
    return mean, unit * math.sqrt(weighted_mean(((x - mean) / unit) ** 2, weights))


def _bent(x: Array, ends: tuple[float, float], width: float) -> Array:
    """`x` between the `ends`, and growing as a log outside them."""
    inside = np.clip(x, *ends)
    return inside + width * np.arcsinh((x - inside) / width)


def _multiples(zeroth: Array, first: Array, cosine: Array, count: int) -> Array:
    """The cosines or sines of 1 to `count` times an angle, by Chebyshev's recurrence."""
    found, twice = np.empty((count, *first.shape)), 2 * cosine
    found[0] = first
    for k in range(1, count):
        np.multiply(twice, found[k - 1], out=found[k])
        found[k] -= found[k - 2] if k > 1 else zeroth
    return found


def _deviations(frequencies: Any) -> Array:
    deviations = frequencies**-_DECAY
    return deviations / np.linalg.norm(deviations)
