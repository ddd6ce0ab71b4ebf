"""The GPD likelihood of sets of excesses on grids of (ξ, σ) that follow their posteriors.

Each row of a grid has one ξ. Along it σ = floor + r, where floor = max(0, −ξ)·top is the least
scale whose support holds every excess, and log r is spread about its conditional mode. So no
node lies outside the support, and the prior on ξ is needed only once a row.
"""

from dataclasses import dataclass

import numpy as np

from evtmix._gpd.excesses import ExcessSets
from evtmix._gpd.prior import ShapePrior
from evtmix._numerics.arrays import Array, Index

# Rows lie about half a standard deviation apart.
_ROWS = 28
_SEARCH_ROWS = 20
# The search ends when the posterior spans this many of its steps.
_SPANNED = 4
# The rows span the shapes whose log posterior is within this of its peak: 4.5 deviations.
_DROP = 10.0
# Each pass of the search narrows the range up to ninefold, so these suffice for any prior.
_PASSES = 12
# Rows are even in asinh(ξ / this), since the error of ξ grows with ξ.
_SHAPE_SCALE = 0.5
# Columns, in conditional standard deviations. They spread out because log r has an exponential
# lower tail when ξ is near −1.
_STEPS = np.linspace(-1.6, 1.4, 15)
_OFFSETS = 3 * np.sinh(_STEPS)
_OFFSET_SLOPES = 3 * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
# The mode only centres a row, so Newton's method stops at a step below both this and a deviation.
_MODE_TOLERANCE = 0.3
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Grid:
    """Nodes with axes (set of excesses, ξ, σ).

    `log_mass` is the log of the density times the node's share of dξ dσ/σ.
    """

    xi: Array
    sigma: Array
    log_mass: Array

    def times(self, log_factor: Array) -> "Grid":
        """The same nodes, with the density multiplied by a factor."""
        return Grid(self.xi, self.sigma, self.log_mass + log_factor)

    def integral(self) -> Array:
        """The log of each set's integral."""
        return normalise(self.log_mass)[1]


def normalise(log_mass: Array) -> tuple[Array, Array]:
    """The nodes' probabilities under the trapezoidal rule, and the log of the integral."""
    peak = log_mass.max(axis=(-2, -1), keepdims=True)
    mass = np.exp(log_mass - peak)
    mass[..., :: _ROWS - 1, :] /= 2
    total = mass.sum(axis=(-2, -1), keepdims=True)
    return mass / total, (peak + np.log(total))[..., 0, 0]


def posterior_grid(data: ExcessSets, prior: ShapePrior, sigma: float | None = None) -> Grid:
    """The likelihood times the priors, `prior` on ξ and 1/σ on σ. A given `sigma` is fixed."""
    grid = likelihood_grid(data, prior, sigma)
    # The prior may be 0 or infinite at the edge of its support, so the end rows take its value
    # from a little inside.
    xi = grid.xi.copy()
    xi[:, [0, -1]] += (xi[:, [1, -2]] - xi[:, [0, -1]]) / 4
    return grid.times(prior(xi)[..., None])


def likelihood_grid(data: ExcessSets, prior: ShapePrior, sigma: float | None = None) -> Grid:
    """The likelihood alone, on nodes that cover the posterior under `prior`."""
    unit = data.top[:, None]
    scaled = ExcessSets(data.y / unit, data.weights, data.exact, np.ones(data.top.size))
    count = data.exact.sum(axis=1)[:, None]
    # The geometric mean excess is near σ whatever the outliers.
    logs = np.log(np.where(data.exact > 0, scaled.y, 1.0))
    start = np.exp((data.exact * logs).sum(axis=1, keepdims=True) / count)
    low, high = np.arcsinh(np.array([prior.low, prior.high]) / _SHAPE_SCALE)
    z = low + (high - low) * _fractions(_SEARCH_ROWS) + np.zeros(unit.shape)
    xi, r = _shapes(z, prior), start + np.zeros(z.shape)

    for passes_left in reversed(range(_PASSES)):
        if sigma is None:
            r, spread = _conditional_mode(scaled, xi, r)
            scale = np.maximum(-xi, 0) + r
            height = np.log(spread * r / scale)
        else:
            scale, height = sigma / unit + np.zeros(xi.shape), np.zeros(xi.shape)
        height += log_likelihood(scaled, xi, scale[..., None])[..., 0] + prior(xi)
        first, last = _near_peak(height)
        found = not passes_left or np.all(last - first >= _SPANNED)
        positions: Array = _fractions(_ROWS if found else _SEARCH_ROWS) * (last - first) + first
        z, log_r = _interpolate(np.stack([z, np.log(r)]), positions)
        xi, r = _shapes(z, prior), np.exp(log_r)
        if found:
            break

    step = (z[:, 1:2] - z[:, :1] if high > low else 1.0) * _SHAPE_SCALE * np.cosh(z)
    if sigma is None:
        r, spread = _conditional_mode(scaled, xi, r)
        gaps = r[..., None] * np.exp(spread[..., None] * _OFFSETS)
        scale = np.maximum(-xi, 0)[..., None] + gaps
        share = (step * spread)[..., None] * _OFFSET_SLOPES * gaps / scale
    else:
        # Two equal columns, so that a fixed σ is drawn as any other.
        scale, share = (sigma / unit)[..., None] + np.zeros((*xi.shape, 2)), step[..., None]
    log_mass = log_likelihood(scaled, xi, scale) + np.log(share)
    return Grid(xi, scale * unit[..., None], log_mass - (count * np.log(unit))[..., None])


def log_likelihood(data: ExcessSets, xi: Array, sigma: Array) -> Array:
    """−k log σ − Σ (exact + weight/ξ)·log(1 + ξy/σ), on the axes of a grid."""
    xi = np.where(xi == 0, 1e-100, xi)[..., None]
    terms = (xi / sigma).reshape(len(xi), 1, -1) * data.y[..., None]
    np.log1p(terms, out=terms)
    sums = np.stack([data.exact, data.weights], axis=1) @ terms
    exact, total = sums[:, 0].reshape(sigma.shape), sums[:, 1].reshape(sigma.shape)
    return -data.exact.sum(axis=1)[:, None, None] * np.log(sigma) - exact - total / xi


def _fractions(count: int) -> Array:
    return np.arange(count) / (count - 1)


def _shapes(z: Array, prior: ShapePrior) -> Array:
    return np.minimum(np.maximum(_SHAPE_SCALE * np.sinh(z), prior.low), prior.high)


def _near_peak(height: Array) -> tuple[Index, Index]:
    """The rows just outside those whose height is within `_DROP` of the greatest."""
    near = height >= np.fmax.reduce(height, axis=1, keepdims=True) - _DROP
    before, after = near.argmax(axis=1)[:, None], near[:, ::-1].argmax(axis=1)[:, None]
    return np.maximum(before - 1, 0), _SEARCH_ROWS - np.maximum(after, 1)


def _interpolate(values: Array, positions: Array) -> Array:
    """Values on the search rows, along the last axis, at fractional positions among them."""
    left = np.minimum(positions.astype(np.intp), _SEARCH_ROWS - 2)
    sets = np.arange(len(positions))[:, None]
    below, above = values[:, sets, left], values[:, sets, left + 1]
    return below + (positions - left) * (above - below)


def _conditional_mode(data: ExcessSets, xi: Array, r: Array) -> tuple[Array, Array]:
    """From a guess, r at the mode of log r for each ξ, and the deviation of log r. Top is 1.

    The mode solves Σ a/(r + b) + floor/r = k, with a = (weight + ξ·exact)·y and b = floor + ξy.
    The reciprocal of the left side is concave and nearly straight, so Newton's method uses that.
    """
    count = data.exact.sum(axis=1)[:, None]
    floor, shape = np.maximum(-xi, 0), xi[..., None]
    y = data.y[:, None]
    a = (data.weights[:, None] + shape * data.exact[:, None]) * y
    b = floor[..., None] + shape * y
    for _ in range(_NEWTON_STEPS):
        inverse, pole = 1 / (r[..., None] + b), floor / r
        terms = a * inverse
        value = np.einsum("srn->sr", terms) + pole
        slope = np.einsum("srn,srn->sr", terms, inverse) * r + pole
        ratio = value / slope
        change = np.maximum((value / count - 1) * ratio, -0.9)
        r = r * (1 + change)
        spread = np.sqrt((1 + floor / r) * ratio / count)
        if (np.abs(change) < np.minimum(spread, _MODE_TOLERANCE)).all():
            break
    return r, spread
