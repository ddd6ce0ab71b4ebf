"""The prior on a tail's shape ξ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._numerics.arrays import Array

LogDensity: TypeAlias = Callable[[Array], Array]

# The range of the grid. At 10, a sample of 1,000 already spans 30 decades.
LEAST_SHAPE = MIN_TAIL_SHAPE + 1e-9
GREATEST_SHAPE = 10.0
# Student's t, chosen on the league. A lower centre or a smaller scale lowers the error further,
# but biases the quantiles downwards by more than maximum likelihood does. Its tails let the data
# overrule it when ξ is 1 or more.
_CENTRE = 0.15
_SCALE = 0.28
_DEGREES = 8
# A scan of this many shapes finds any support wider than 0.003.
_SCAN = 4096


@dataclass(frozen=True)
class ShapePrior:
    """A log density, up to a constant, and the ends of its support. Equal ends hold ξ."""

    log_density: LogDensity
    low: float = LEAST_SHAPE
    high: float = GREATEST_SHAPE

    def __call__(self, xi: Array) -> Array:
        # fmax reads nan, which a hand-written density may give outside its support, as −inf.
        return np.fmax(self.log_density(xi.ravel()), -np.inf).reshape(xi.shape)


def default_log_density(xi: Array) -> Array:
    """The default prior, up to a constant."""
    return -(_DEGREES + 1) / 2 * np.log1p(((xi - _CENTRE) / _SCALE) ** 2 / _DEGREES)


def shape_prior(log_density: LogDensity | None = None, fixed: float | None = None) -> ShapePrior:
    """The default prior, or the user's with its support, or all the mass at a fixed ξ."""
    if fixed is not None:
        if not fixed > MIN_TAIL_SHAPE:
            raise option_error(
                "Under method='tail' a shape must be above -1. Hold it a little higher."
            )
        return ShapePrior(np.zeros_like, fixed, fixed)
    if log_density is None:
        return ShapePrior(default_log_density)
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
