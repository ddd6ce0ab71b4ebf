"""The GPD likelihood of sets of excesses on grids of (ξ, σ) that follow their posteriors.

Each row of a grid has one ξ. Along it σ = floor + r, where floor = max(0, −ξ)·top is the least
scale whose support holds every excess, and log r is spread about its conditional mode. So no
node lies outside the support, and the prior on ξ is needed only once a row.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evtmix._gpd.excesses import ExcessSets, row_sums
from evtmix._gpd.prior import ShapePrior
from evtmix._gpd.settings import Quadrature
from evtmix._numerics.arrays import BLOCK, Array, Index, read_only

# The search ends when the posterior spans this many of its steps.
_SPANNED = 4
# The rows span the shapes whose log posterior is within this of its peak: 4.5 deviations.
_DROP = 10.0
# Each pass of the search narrows the range up to ninefold, so these suffice for any prior.
_PASSES = 12
# Rows are even in asinh(ξ / this), since the error of ξ grows with ξ.
_SHAPE_SCALE = 0.5
# Columns are even in asinh(d / this), for d conditional standard deviations, and span this range
# of it. They spread out because log r has an exponential lower tail when ξ is near −1.
_COLUMN_SCALE, _COLUMN_RANGE = 3, (-1.6, 1.4)
# Newton's method judges its steps by the deviation of log r, or by this if that is greater.
_MOST_SPREAD = 0.3
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Grid:
    """Nodes with axes (σ, set of excesses, ξ). The `xi` have the last two.

    `log_mass` is the log of the density times the node's share of dξ dσ/σ. The columns come first
    because NumPy then spreads a row's values over them in long loops, which is three times faster.
    """

    xi: Array
    log_sigma: Array
    log_mass: Array

    def shape_marginal(self) -> Array:
        """The log density at each row's ξ, with σ integrated out, up to a constant for each set."""
        peak = self.log_mass.max(axis=0)
        total = np.exp(self.log_mass - peak).sum(axis=0)
        return peak + np.log(total / np.hypot(self.xi, _SHAPE_SCALE))  # the rows' spacing


def peaks(log_mass: Array) -> Array:
    """The greatest value in each set's grid, as a column."""
    return log_mass.max(axis=0).max(axis=1, keepdims=True)


def trapezoid(rows: Array) -> Array:
    """Each set's sum over its rows, of which the first and the last count as halves."""
    return rows.sum(axis=-1) - (rows[..., 0] + rows[..., -1]) / 2


class _Rows(NamedTuple):
    """Where each set's grid lies: its rows `z` = asinh(ξ / `_SHAPE_SCALE`), and on each of them
    the mode of r, in units of the greatest excess, and the `spread` of log r."""

    z: Array
    r: Array
    spread: Array


def posterior_grid(
    data: ExcessSets, prior: ShapePrior, size: Quadrature, sigma: float | None = None
) -> Grid:
    """The likelihood times the priors, `prior` on ξ and 1/σ on σ. A given `sigma` is fixed."""
    grid = likelihood_grid(data, prior, size, sigma)
    # The prior may be 0 or infinite at the edge of its support, so the end rows take its value
    # from a little inside.
    xi = grid.xi.copy()
    xi[:, [0, -1]] += (xi[:, [1, -2]] - xi[:, [0, -1]]) / 4
    np.add(grid.log_mass, prior(xi), out=grid.log_mass)
    return grid


def likelihood_grid(
    data: ExcessSets, prior: ShapePrior, size: Quadrature, sigma: float | None = None
) -> Grid:
    """The likelihood alone, on nodes that cover the posterior under `prior`."""
    z, r, spread = _place_rows(data, prior, size, sigma)
    unit, xi = data.top[:, None], _shapes(z, prior)
    step = (z[:, 1:2] - z[:, :1] if prior.high > prior.low else 1.0) * _SHAPE_SCALE * np.cosh(z)
    count, log_unit = data.count[:, None], np.log(unit) + np.zeros(xi.shape)
    if sigma is None:
        offsets, log_widths = _columns(size.columns)
        log_mass = spread * offsets
        scale = np.exp(log_mass)
        scale *= r
        scale += np.maximum(-xi, 0)
        log_scale = np.log(scale)
        log_mass += log_widths
        log_mass -= log_scale
        step *= spread * r
    else:
        # Two equal columns, so that a fixed σ is drawn as any other.
        log_mass = np.zeros((2, *xi.shape))
        log_scale = np.log(scale := sigma / unit + log_mass)
    log_mass += np.log(step) - count * log_unit
    log_mass += _log_likelihood(data.relative, xi, scale, log_scale)
    log_scale += log_unit
    return Grid(xi, log_scale, log_mass)


def _place_rows(
    data: ExcessSets, prior: ShapePrior, size: Quadrature, sigma: float | None
) -> _Rows:
    """Those that span each set's posterior. A sample's sets are searched until all are spanned."""
    unit, data = data.top[:, None], data.relative
    # The geometric mean excess is near σ whatever the outliers.
    start = np.exp(row_sums(data.exact * np.log(np.where(data.exact > 0, data.y, 1))) / data.count)
    low, high = np.arcsinh(np.array([prior.low, prior.high]) / _SHAPE_SCALE)
    z = low + (high - low) * _fractions(size.search_rows) + np.zeros((start.size, 1))
    r, going = start[:, None] + np.zeros(z.shape), np.ones(start.size, dtype=bool)
    placed = np.empty((2, start.size, rows := size.rows if sigma is None else size.held_scale_rows))
    for passes_left in reversed(range(_PASSES)):
        shapes = _shapes(z, prior)
        xi, rest = shapes[going], data if going.all() else data.select(going)
        if sigma is None:
            r, spread = _conditional_mode(rest, xi, r, size)
            scale = np.maximum(-xi, 0) + r
            height = np.log(spread * r / scale)
        else:
            scale, height = sigma / unit[going] + np.zeros(xi.shape), np.zeros(xi.shape)
        height += _log_likelihood(rest, xi, scale[None], np.log(scale))[0] + prior(shapes)[going]
        first, last = _near_peak(height)
        found = rest.throughout_sample((last - first >= _SPANNED) | (not passes_left))
        both = np.stack([z[going], np.log(r)])
        placed[:, going] = _interpolate(both, _fractions(rows) * (last - first) + first)
        if found.all():
            break
        z[going], log_r = _interpolate(both, _fractions(size.search_rows) * (last - first) + first)
        r, going[going] = np.exp(log_r[~found]), ~found
    z, r = placed[0], np.exp(placed[1])
    return _Rows(
        z, *(_conditional_mode(data, _shapes(z, prior), r, size) if sigma is None else (r, r))
    )


def _log_likelihood(data: ExcessSets, xi: Array, sigma: Array, log_sigma: Array) -> Array:
    """−k log σ − Σ (exact + weight/ξ)·log(1 + ξy/σ), on the axes of a grid."""
    xi, by_set = np.where(xi == 0, 1e-100, xi), (len(xi), len(sigma), xi.shape[1])
    # A matrix product gives the products θy in half the time that broadcasting takes. NumPy leaves
    # it to BLAS only if each is a sum of two terms, so zeros make the second.
    theta, y = np.zeros((len(xi), 2, sigma[:, 0].size)), np.zeros((*data.y.shape, 2))
    theta[:, 0].reshape(by_set)[:], y[..., 0] = (xi / sigma).swapaxes(0, 1), data.y
    total, open_ended = (np.empty((len(xi), theta.shape[2])) for _ in range(2))
    for rows, width in _blocks(data.widths, 2 * BLOCK // theta.shape[2]):
        terms = y[rows, :width] @ theta[rows]
        np.log1p(terms, out=terms)
        total[rows] = np.einsum("sn,sng->sg", data.weights[rows, :width], terms)
        if (censored := data.censored[rows, :width]).size:
            open_ended[rows] = np.einsum("sn,sng->sg", censored, terms[:, : censored.shape[1]])
    found = np.multiply(total.reshape(by_set).swapaxes(0, 1), -1 - 1 / xi, order="C")
    found -= data.count.repeat(xi.shape[1]).reshape(xi.shape) * log_sigma
    if data.censored.size:
        found += open_ended.reshape(by_set).swapaxes(0, 1)
    return found


def _blocks(widths: Index, most: int) -> Iterator[tuple[Any, int]]:
    """Sets with about equally many nodes, and the most that any of them has. Together they have no
    more than `most`, so that their terms stay in the processor's cache."""
    if widths.size * (width := int(widths.max())) <= most:
        yield slice(None), width
        return
    order = np.argsort(-widths)
    while order.size:
        count = max(most // (width := int(widths[order[0]])), 1)
        yield order[:count], width
        order = order[count:]


@functools.cache
def _columns(count: int) -> tuple[Array, Array]:
    """Their offsets from the mode in standard deviations, and the logs of their widths."""
    steps = np.linspace(*_COLUMN_RANGE, count)[:, None, None]
    widths = _COLUMN_SCALE * np.cosh(steps) * (steps[1] - steps[0])
    return read_only(_COLUMN_SCALE * np.sinh(steps)), read_only(np.log(widths))


def _fractions(count: int) -> Array:
    return np.arange(count) / (count - 1)


def _shapes(z: Array, prior: ShapePrior) -> Array:
    return np.minimum(np.maximum(_SHAPE_SCALE * np.sinh(z), prior.low), prior.high)


def _near_peak(height: Array) -> tuple[Index, Index]:
    """The rows just outside those whose height is within `_DROP` of the greatest."""
    near = height >= np.fmax.reduce(height, axis=1, keepdims=True) - _DROP
    before, after = near.argmax(axis=1)[:, None], near[:, ::-1].argmax(axis=1)[:, None]
    return np.maximum(before - 1, 0), height.shape[1] - np.maximum(after, 1)


def _interpolate(values: Array, positions: Array) -> Array:
    """Values on the search rows, along the last axis, at fractional positions among them."""
    count = values.shape[-1]
    left = np.minimum(positions.astype(np.intp), count - 2)
    at, flat = left + count * np.arange(len(left))[:, None], values.reshape(len(values), -1)
    below, above = flat.take(at, axis=1), flat.take(at + 1, axis=1)
    return below + (positions - left) * (above - below)


def _conditional_mode(
    data: ExcessSets, xi: Array, r: Array, size: Quadrature, steps: int = _NEWTON_STEPS
) -> tuple[Array, Array]:
    """From a guess, r at the mode of log r for each ξ, and the deviation of log r. Top is 1.

    The mode solves Σ a/(r + b) + floor/r = k, with a = (weight + ξ·exact)·y and b = floor + ξy.
    The reciprocal of the left side is concave and nearly straight, so Newton's method uses that.
    """
    count, floor, spread = data.count[:, None], np.maximum(-xi, 0), np.empty(xi.shape)
    value, slope, parts = np.empty(xi.shape), np.empty(xi.shape), []
    in_a = np.stack([data.exact * data.y, data.weights * data.y], axis=2)
    in_b = np.stack([data.y, np.ones(data.y.shape)], axis=2)
    by_row = np.stack([xi, np.ones(xi.shape), xi, floor], axis=1)
    for rows, width in _blocks(data.widths, BLOCK // xi.shape[1]):
        own = by_row[rows]
        a, b = np.empty((2, width, len(own), xi.shape[1]))
        np.matmul(in_a[rows, :width], own[:, :2], out=a.swapaxes(0, 1))
        np.matmul(in_b[rows, :width], own[:, 2:], out=b.swapaxes(0, 1))
        parts.append((rows, a, b))
    going = np.ones((len(xi), 1), dtype=bool)
    for left in reversed(range(steps)):
        for rows, a, b in parts:
            gaps = b + r[rows]
            terms = a / gaps
            value[rows] = terms.sum(axis=0)
            slope[rows] = np.divide(terms, gaps, out=terms).sum(axis=0)
        pole = floor / r
        value, slope = value + pole, slope * r + pole
        ratio = value / slope
        change = np.maximum((value / count - 1) * ratio, -0.9)
        r = np.where(going, r * (1 + change), r)
        spread = np.where(going, np.sqrt((1 + floor / r) * ratio / count), spread)
        small = np.abs(change) < size.mode_step * np.minimum(spread, _MOST_SPREAD)
        going[data.throughout_sample(small)] = False
        if 2 * (rest := np.flatnonzero(going)).size < going.size:
            if rest.size and left:
                parts.clear()  # to free their memory
                r[rest], spread[rest] = _conditional_mode(
                    data.select(rest), xi[rest], r[rest], size, left
                )
            break
    return r, spread
