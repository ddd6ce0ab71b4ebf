"""The likelihood regions of many GPD tails, each fitted to exact excesses.

Given θ = ξ/σ, the values log(1 + θy)/θ are exponential with mean σ (Grimshaw, 1993). With M(θ) for
their sample mean, the deviance of k excesses among n values is therefore a sum of three parts:

- that of θ, whose profile likelihood is −k·(log M + θM);
- that of w = log(σ/M), whose likelihood is −k·(w + exp(−w));
- that of the fraction φ, which is binomial.

In the signed roots of those three, a region is exactly a ball. The data are needed only to tabulate
the parameters against those roots, and the search for a measure's range then costs little.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks
from evtmix._numerics.binning import bin_values
from evtmix._numerics.ragged import Ragged
from evtmix._numerics.roots import solve_increasing

# (tails over 0 with a row for each of some functions, which functions those are) -> their values
Functions: TypeAlias = Callable[[Tail, Index], Array]

# Chebyshev's nodes across a ball. Their number is even, as a root has no precision at the centre.
_NODES = chebyshev.chebpts1(14)
# A table is trusted if its last two Chebyshev terms are under this share of its range.
_TABLE_ERROR = 2e-5
# A root is sought up to this many times as far out as a first guess, and to this precision before
# one last Newton step.
_FARTHEST, _ROOT_ERROR = 20, 5e-4
# Past this many excesses, binning them takes less time than it saves. It moves the end of an
# interval by about a hundred-thousandth of its width.
MOST_UNBINNED, _PANELS = 800, 96
# A region that comes this near to ξ = −1 may be cut off there, and so be no ball.
_CLEARANCE = 0.05
# The search starts from the best of this many directions, which are about half a radian apart. It
# then tries a square around the best so far, and halves it, down to a thousandth of a radian.
_DIRECTIONS, _HALVINGS = 48, 8
_SQUARE = np.mgrid[-2:3, -2:3].reshape(2, -1) / 4
# A root is divided between φ and its factor at an angle that is found in this many halvings. The
# product is flat there, so it is then right to about eight digits.
_ANGLE_HALVINGS = 12
# Greater than any finite measure, and still finite when multiplied by a shape.
_VAST = 1e305


@dataclass(frozen=True, eq=False)
class TailRegions:
    """`tables` has axes (power, parameter, sample), for polynomials in a root over the radius.

    The parameters are log(1 + θ·top), log(M/top), w and the logit of φ. Only the samples that are
    `regular` have a region here, and `whole` marks those with no values short of the threshold.
    If φ `has_factor`, the last parameter is the log of their product.
    """

    tables: Array
    top: Array
    whole: Mask
    regular: Mask
    has_factor: bool = False

    @staticmethod
    def of(excesses: Sequence[Array], sizes: Array, theta: Array, radius: float) -> "TailRegions":
        """Where the root of the deviance is at most `radius`. Each sample's ascending `excesses`
        are among that many values, and have their greatest likelihood at its `theta`."""
        k, top = np.array([(y.size, y[-1]) for y in excesses]).T.copy()
        roots, whole = radius * _NODES, k == sizes
        # Two searches for one maximum differ in the tenth digit. Rounded, they give one region.
        s, log_mean = _shape_table(excesses, np.round(np.log1p(theta * top), 6), roots)
        w = _signed_root_inverse(
            lambda w, at: (-k[at] * (w + np.exp(-w)), k[at] * np.expm1(-w)), 0 * k, k**-0.5, roots
        )
        n = np.where(whole, 2 * k, sizes)  # any will do for those
        logit = _signed_root_inverse(
            lambda t, at: (
                k[at] * t - n[at] * np.logaddexp(0, t),
                k[at] - n[at] * special.expit(t),
            ),
            np.log(k / (n - k)),
            np.sqrt(1 / k + 1 / (n - k)),
            roots,
        )
        values = np.array([s, log_mean, w, logit])
        powers, smooth = _tabulated(values)
        found = TailRegions(powers, top, whole, smooth)
        least = found.tails(np.arange(k.size), _directions()[:, None]).xi.min(axis=1)
        return replace(found, regular=smooth & (least > MIN_TAIL_SHAPE + _CLEARANCE))

    def with_factor(self, factor: Callable[[Array], Array]) -> "TailRegions":
        """Where φ is multiplied by an independent estimate, such as that of a rate of peaks.

        ``factor(roots)`` gives it at signed roots over the radius, with a row for each sample. Only
        the product matters, so the third root becomes that of the product's profile likelihood:
        it is divided between the two in the way that moves the product furthest.
        """
        count, roots = self.top.size, _NODES[:, None]
        angles = np.full((count, _NODES.size, 1), np.pi / 4)
        for halvings in range(_ANGLE_HALVINGS):
            angles = angles + np.pi / 4 * 0.5**halvings * np.array([-1, 0, 1])
            own, other = ((roots * f(angles)).reshape(count, -1) for f in (np.sin, np.cos))
            logit = polynomial.polyval(own, self.tables[:, -1, :, None], tensor=False)
            phi = np.where(self.whole[:, None], 1.0, special.expit(logit))
            logs = np.log(phi * factor(other)).reshape(angles.shape)
            best = (roots * logs).argmax(axis=-1)[..., None]
            angles, logs = (np.take_along_axis(v, best, -1) for v in (angles, logs))
        powers, smooth = _tabulated(logs[None, ..., 0])
        tables = np.concatenate([self.tables[:, :-1], powers], axis=1)
        return replace(self, tables=tables, regular=self.regular & smooth, has_factor=True)

    def tails(self, samples: Index, points: Array) -> Tail:
        """Those at `points` of the unit ball, which have axes (root, sample, point)."""
        x, tables = points[[0, 0, 1, 2]], self.tables[:, :, samples, None]
        found = tables[-1] * x
        for table in tables[-2:0:-1]:
            found += table
            found *= x
        s, log_mean, w, last = found + tables[0]
        scale = np.exp(log_mean + w)
        if self.has_factor:
            phi = np.exp(last)
        else:
            phi = np.where(self.whole[samples, None], 1.0, 1 / (1 + np.exp(-last)))
        return Tail(1, 0.0, phi, scale * self.top[samples, None], scale * np.expm1(s))

    @property
    def least_fraction(self) -> Array:
        corner = np.reshape([0.0, 0.0, -1.0], (3, 1, 1))
        return self.tails(np.arange(self.top.size), corner).mass[:, 0]

    def ranges(self, functions: Functions, samples: Index) -> Array:
        """A row with the least value of each function, over the region of its entry of `samples`,
        and a row with the greatest. The search needs no slopes, so values may be 0 or infinite."""
        found = np.empty((2, samples.size))
        for part in blocks(samples.size, 8 * _SQUARE.shape[1]):
            which = np.tile(np.arange(samples.size)[part], 2)
            signs, every = np.repeat([-1.0, 1.0], which.size // 2), np.arange(which.size)
            points = np.broadcast_to(_directions()[:, None], (3, which.size, _DIRECTIONS))
            for halvings in range(_HALVINGS + 2):
                values = functions(tails := self.tails(samples[which], points), which)
                # Where a mean is infinite, the way to a finite one is towards a lower shape.
                scores = np.where(values == np.inf, _VAST * tails.xi, values)
                best = (signs[:, None] * scores).argmax(axis=1)
                points = _around(points[:, every, best], 0.5**halvings)
            found[:, part] = values[every, best].reshape(2, -1)
        return found


def _tabulated(values: Array) -> tuple[Array, Mask]:
    """From axes (parameter, sample, node): the polynomials, and the samples that they suit."""
    terms, powers = ((values * m[:, None, None]).sum(axis=-1) for m in _interpolation())
    smooth = np.abs(terms[-2:]).sum(axis=0) < _TABLE_ERROR * np.ptp(values, axis=-1).max(axis=0)
    return powers, smooth.all(axis=0)


def _shape_table(excesses: Sequence[Array], peak: Array, roots: Array) -> tuple[Array, Array]:
    """s = log(1 + θ·top) and log(M/top), for each sample at each signed root of θ's deviance."""
    nodes = [bin_values(y, panels=_PANELS if y.size > MOST_UNBINNED else y.size) for y in excesses]
    k = np.array([own.size for own in excesses])
    y, shares = Ragged.of([x / x[-1] for x, _ in nodes]), np.concatenate([w for _, w in nodes])
    shares /= y.spread(k)

    def repeated(at: Index) -> tuple[Ragged, Array]:
        sizes = y.sizes[at]
        rows = (y.starts[at] - np.cumsum(sizes) + sizes).repeat(sizes) + np.arange(sizes.sum())
        return Ragged(y.values.take(rows), sizes), shares.take(rows)

    at_every_root = repeated(owners := np.arange(k.size).repeat(roots.size))

    def loglik(s: Array, at: Index) -> tuple[Array, Array]:
        x, weights = at_every_root if at.size == owners.size else repeated(at)
        theta, t, mean = _transformed(x, weights, s)
        t += 1
        slope = x.reduce(np.add, np.divide(weights * x.values, t, out=t))  # that of θM
        rise = ((slope / mean - 1) / theta + slope) * (1 + theta)
        return -k[at] * (np.log(mean) + theta * mean), -k[at] * rise

    # s is about ξ·log k, and the standard error of ξ about (1 + ξ)/√k.
    error = np.maximum(np.log(k) + peak, np.log(k) / 2) / np.sqrt(k)
    s = _signed_root_inverse(loglik, peak, error, roots)
    return s, np.log(_transformed(*at_every_root, s.ravel())[2]).reshape(s.shape)


def _transformed(y: Ragged, shares: Array, s: Array) -> tuple[Array, Array, Array]:
    """θ, each θy, and M. Top is 1."""
    theta = np.expm1(np.where(s == 0, 1e-100, s))
    t = y.spread(theta)
    t *= y.values
    logs = np.log1p(t)
    logs *= shares
    return theta, t, y.reduce(np.add, logs) / theta


def _signed_root_inverse(
    loglik: Callable[[Array, Index], tuple[Array, Array]], peak: Array, error: Array, roots: Array
) -> Array:
    """Where each sample's signed root of the deviance takes each of `roots`, or else nan.

    ``loglik(x, samples)`` gives a likelihood and its slope. It is greatest at `peak`, which has
    roughly that standard `error`.
    """
    height = loglik(peak, np.arange(peak.size))[0]
    owners, wanted = np.arange(peak.size).repeat(roots.size), np.tile(roots, peak.size)
    found, steps = np.empty(owners.size), wanted * error[owners]

    def residual(x: Array, rows: Index) -> tuple[Array, Array]:
        value, slope = loglik(x, owners[rows])
        fall = np.maximum(height[owners[rows]] - value, 1e-300)
        root = np.sign(wanted[rows]) * np.sqrt(2 * fall)
        missed, rise = root - wanted[rows], -slope / root
        found[rows] = np.where(np.abs(missed) <= _ROOT_ERROR, x - missed / rise, np.nan)
        return missed, rise

    low, high = np.sort([peak[owners], peak[owners] + _FARTHEST * steps], axis=0)
    solve_increasing(residual, low, high, peak[owners] + steps, ftol=_ROOT_ERROR)
    return found.reshape(peak.size, -1)


def _around(centres: Array, size: float) -> Array:
    """A square of directions of that `size` about each of some unit vectors."""
    a, b, c = centres
    # Two unit vectors at right angles to each centre, from a reflection that takes a pole to it.
    sign = np.copysign(1.0, c)
    h = -1 / (sign + c)
    first = np.array([1 + sign * a * a * h, sign * a * b * h, -sign * a])
    second = np.array([a * b * h, sign + b * b * h, -b])
    across, along = size * _SQUARE
    points = centres[..., None] + first[..., None] * across + second[..., None] * along
    return points / np.sqrt(1 + across**2 + along**2)


@functools.cache
def _directions() -> Array:
    """A Fibonacci spiral between the poles of θ, where a tail's end point is at its extremes."""
    height, turn = np.linspace(-1, 1, _DIRECTIONS), np.pi * (3 - 5**0.5) * np.arange(_DIRECTIONS)
    return np.array([height, *(np.sqrt(1 - height**2) * f(turn) for f in (np.cos, np.sin))])


@functools.cache
def _interpolation() -> tuple[Real, Real]:
    """The matrices from values at the nodes to Chebyshev terms, and to powers."""
    terms = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
    return terms, np.linalg.inv(np.vander(_NODES, increasing=True))
