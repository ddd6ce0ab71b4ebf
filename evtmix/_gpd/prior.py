"""The prior on a tail's shape ξ."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from evtmix._core.errors import option_error
from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._gpd.settings import Settings, Student
from evtmix._numerics.arrays import Array

LogDensity: TypeAlias = Callable[[Array], Array]

# The range of the grid. At 10, a sample of 1,000 already spans 30 decades.
LEAST_SHAPE = MIN_TAIL_SHAPE + 1e-9
GREATEST_SHAPE = 10.0
# The tails of Student's t let the data overrule the prior, as those of a normal would not.
_DEGREES = 8
# A scan of this many shapes finds any support wider than 0.003.
_SCAN = 4096


@dataclass(frozen=True)
class ShapePrior:
    """A log density and the ends of its support. Equal ends hold ξ.

    It is called with a row of shapes for each threshold. It may omit a constant, but only one that
    all the thresholds share, since their marginal likelihoods are compared.
    """

    log_density: LogDensity
    low: float = LEAST_SHAPE
    high: float = GREATEST_SHAPE

    def __call__(self, xi: Array) -> Array:
        return self.log_density(xi)


def default_prior(counts: Array, settings: Settings) -> ShapePrior:
    """The mixture of ordinary and heavy tails, for thresholds with these counts of exceedances."""
    ordinary, heavy = settings.ordinary, settings.heavy
    share = settings.heavy_share * (counts / (counts + settings.heavy_count))[:, None]
    rest, height = 1 - share, share * (_integral(ordinary) / _integral(heavy))

    def log_density(xi: Array) -> Array:
        first = _log_kernel(xi, ordinary)
        return first + np.log(rest + height * np.exp(_log_kernel(xi, heavy) - first))

    return ShapePrior(log_density)


def _log_kernel(xi: Array, t: Student) -> Array:
    return -(_DEGREES + 1) / 2 * np.log1p(((xi - t.centre) / t.scale) ** 2 / _DEGREES)


@functools.cache
def _integral(t: Student) -> float:
    """The kernel's integral over the allowed shapes, up to a factor that all kernels share."""
    ends = (np.array([LEAST_SHAPE, GREATEST_SHAPE]) - t.centre) / t.scale
    return t.scale * float(np.ptp(special.stdtr(_DEGREES, ends)))


def held_shape(xi: float) -> ShapePrior:
    """All the mass at one ξ."""
    if not xi > MIN_TAIL_SHAPE:
        raise option_error("Under method='tail' a shape must be above -1. Hold it a little higher.")
    return ShapePrior(np.zeros_like, xi, xi)


def given_prior(given: LogDensity) -> ShapePrior:
    """The user's prior, with its support."""

    def log_density(xi: Array) -> Array:
        # fmax reads nan, which a hand-written density may give outside its support, as −inf.
        return np.fmax(given(xi.ravel()), -np.inf).reshape(xi.shape)

    prior = ShapePrior(log_density)
    xi = np.linspace(LEAST_SHAPE, GREATEST_SHAPE, _SCAN)
    inside = np.flatnonzero(prior(xi) > -np.inf)
    if not inside.size:
        raise option_error(
            f"The prior on the shape has no mass between -1 and {GREATEST_SHAPE:g}, or too narrow "
            "a support to find. To fix the shape, hold it."
        )
    first, last = inside[0], inside[-1]
    low = _edge(prior, xi[max(first - 1, 0)], xi[first])
    high = _edge(prior, xi[min(last + 1, _SCAN - 1)], xi[last])
    return ShapePrior(log_density, low, high)


def _edge(prior: ShapePrior, outside: float, inside: float) -> float:
    """The point of the support nearest to `outside`."""
    xi = np.linspace(outside, inside, _SCAN // 16)
    return float(xi[np.argmax(prior(xi) > -np.inf)])
