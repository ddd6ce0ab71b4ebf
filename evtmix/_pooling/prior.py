"""From the evidence of many series to one prior on ξ.

The series' shapes are taken to come from a Student t population, whose centre, scale and degrees
of freedom get a posterior on a grid. The prior is that population, widened for three things that
are not known: its own centre, the error that dependent series have in common, and how the shape
goes on changing above the thresholds.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from evtmix._gpd.prior import GREATEST_SHAPE, LEAST_SHAPE, default_prior
from evtmix._gpd.settings import LATEST_REVISION, REVISIONS
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Real, blocks, quiet
from evtmix._pooling.evidence import Evidence

# Shapes that are 0.01 apart near 0, and further apart as the error of an estimate grows.
_ENDS = np.arcsinh([2 * LEAST_SHAPE, 2 * GREATEST_SHAPE])
_XI = np.sinh(np.arange(_ENDS[0] + 0.01, _ENDS[1], 0.02)) / 2
_WIDTHS = np.gradient(_XI)
# The population's scale has a half-Cauchy prior. Shapes in a region seldom differ by much more.
_SCALES, _USUAL_SCALE = np.geomspace(0.012, 1, 18), 0.1
# The centre has the prior that a lone fit gives a shape on this many exceedances.
_MANY = 1000.0
# The population may be nearly normal, or hold some series that are quite unlike the rest. These
# are its degrees of freedom and their prior probabilities.
_DEGREES, _DEGREES_PRIOR = np.array([[0.5, 1, 2, 5, 20], [0.02, 0.05, 0.18, 0.35, 0.4]])
# The learnt prior has this share of the population's, and no more than this many. A series that
# is unlike the rest could otherwise conform by moving to a threshold where it has few values.
_SHARE_OF_DEGREES, _MOST_DEGREES = 0.6, 5
# A greater scale at the outer threshold counts as far as it has this posterior probability.
_SURE = 0.9
# The centre is sought among this many values, which close in on it at most this many times.
_CENTRES, _PASSES = 21, 6
# A centre this far below the best in log density is left out of the next pass.
_DROP = 10.0
# Single precision holds the product of two numbers between this and its reciprocal.
_SINGLE_RANGE = 1e18
# A log-likelihood falls by this much more in each further length of the range where it is known.
_FURTHER_DROP = 100.0
# No prior is narrower than this. No tail is exactly a GPD, nor exactly like its neighbours.
_LEAST_SCALE = 0.02
# Between the two thresholds, the shapes of smooth distributions such as the lognormal or Student's
# t change by about this much. They then change by about this share of it again, further out.
_USUAL_DRIFT, _LATER_DRIFT = 0.035, 0.5
# A correlation under this changes the population's scale by nothing that shows.
_LEAST_CORRELATION = 0.01
# Limits on the corrections for dependence, which have no finite value for identical series.
_MOST_CORRELATION, _MOST_INFLATION = 0.8, 4.0


class _Population(NamedTuple):
    """The posterior mean and variance of its centre, and the means of its squared scale and of the
    reciprocal of its degrees of freedom. Its scale is `_SURE` to be at least `least_scale`."""

    centre: float
    centre_variance: float
    squared_scale: float
    tail_weight: float
    least_scale: float


class _Level(NamedTuple):
    """All the series' likelihoods at one threshold, on `_XI`, and how their errors are related.

    `variance` is that of one series' estimate, and `correlation` the mean over pairs of series.
    Their mean's error has `design_effect` times the variance that independent values would give.
    """

    likelihoods: Array
    variance: float
    correlation: float
    design_effect: float

    def mean_variance(self, population: _Population) -> float:
        """The variance of the estimate of the centre."""
        extra = (self.design_effect - 1) * self.variance / len(self.likelihoods)
        return population.centre_variance + extra


def learn_priors(evidence: Iterable[Mapping[Side, Evidence]]) -> dict[int, Any]:
    """By the sign of each tail that any series has evidence on, a frozen Student t distribution."""
    by_sign: dict[int, list[Evidence]] = {}
    for own in evidence:
        for side, found in own.items():
            by_sign.setdefault(side.sign, []).append(found)
    return {sign: _learn_prior(by_sign[sign]) for sign in sorted(by_sign)}


@quiet
def _learn_prior(evidence: Sequence[Evidence]) -> Any:
    inner = _level(evidence, 0)
    population = spread = _population(inner.likelihoods)
    centre, variance = population.centre, inner.mean_variance(population)
    if inner.correlation > _LEAST_CORRELATION:
        # An error in common moves all the estimates together, so their own errors are smaller
        # than they look, and more of their scatter is real.
        spread = _population(inner.likelihoods ** (1 / (1 - inner.correlation)))
    # A series' own likelihood holds the error in common too, and must not confirm it.
    in_common = inner.design_effect / len(evidence)
    inflation = 1 / max(1 - 2 * in_common, 1 / _MOST_INFLATION)
    squared_scale = inflation * (spread.squared_scale + variance)
    if any(not np.array_equal(*own.xi) for own in evidence):
        outer = _level(evidence, 1)
        further = _population(outer.likelihoods)
        drift, doubt = _drift(further.centre, outer.mean_variance(further), centre, variance)
        centre, squared_scale = centre + drift, max(squared_scale, further.least_scale**2) + doubt
    degrees, scale = (
        min(_SHARE_OF_DEGREES / spread.tail_weight, _MOST_DEGREES),
        max(squared_scale**0.5, _LEAST_SCALE),
    )
    # Rounded, it can be written down, and does not depend on the order of the series.
    return stats.t(round(float(degrees), 1), round(float(centre), 4), round(float(scale), 4))


def _drift(
    outer: float, outer_variance: float, inner: float, inner_variance: float
) -> tuple[float, float]:
    """How far the centre moves from the inner threshold to the outer, and the variance of what is
    then left. A change that sampling error explains is shrunk towards 0, and a clear one is not."""
    change, usual = outer - inner, (_USUAL_DRIFT * max(1 + inner, 1)) ** 2
    # The outer exceedances are among the inner, so the variances subtract.
    noise = max(outer_variance - inner_variance, inner_variance)
    signal = max(usual, change**2 - 4 * noise)
    share = signal / (signal + noise)
    return share * change, share * noise + (_LATER_DRIFT * share * change) ** 2


def _level(evidence: Sequence[Evidence], row: int) -> _Level:
    count = len(evidence)
    likelihoods = np.empty((count, _XI.size))
    for found, own in zip(likelihoods, evidence, strict=True):
        found[:] = np.interp(_XI, own.xi[row], own.loglik[row])
    low, high = np.array([(own.xi[row, 0], own.xi[row, -1]) for own in evidence]).T[..., None]
    for rows in blocks(count, _XI.size):
        outside = np.maximum(np.maximum(low[rows] - _XI, _XI - high[rows]), 0)
        likelihoods[rows] -= _FURTHER_DROP / (high[rows] - low[rows]) * outside
    errors = np.array([own.errors[row] for own in evidence if own.errors is not None], ndmin=2)
    total, squares = errors.sum(axis=0, dtype=float), float(np.square(errors).sum(dtype=float))
    likelihoods -= likelihoods.max(axis=1, keepdims=True)
    np.exp(likelihoods, out=likelihoods)
    mass, first, second = (likelihoods @ (_WIDTHS * _XI**power) for power in range(3))
    variance = float(np.median(second / mass - (first / mass) ** 2))
    shared = (
        max(float(total @ total) - squares, 0.0) / count
    )  # each series' correlations with the rest
    correlation = min(shared / max(count - 1, 1), _MOST_CORRELATION)
    # The squares pass 1 a series where its own extremes cluster in time.
    return _Level(likelihoods, variance, correlation, max(squares / count, 1.0) + shared)


def _population(likelihoods: Array) -> _Population:
    possible = np.flatnonzero(likelihoods.max(axis=0) > 1e-12)
    columns = slice(possible[0], possible[-1] + 1)
    xi, widths, likelihoods = _XI[columns], _WIDTHS[columns], likelihoods[:, columns]
    edges = np.append(0, np.append(np.sqrt(_SCALES[1:] * _SCALES[:-1]), _SCALES[-1]))
    spread_prior = np.log(np.outer(np.diff(np.arctan(edges / _USUAL_SCALE)), _DEGREES_PRIOR))
    centre_prior = default_prior(np.array([_MANY]), REVISIONS[LATEST_REVISION])
    low, high = xi[0], xi[-1]
    for _ in range(_PASSES):
        centres = np.linspace(low, high, _CENTRES)
        masses = np.vstack([_single(_masses(xi, widths, centre)) for centre in centres]).T.copy()
        logs = _log_products(likelihoods, masses).reshape(_CENTRES, *spread_prior.shape)
        logs += spread_prior
        logs += centre_prior(centres[None])[0, :, None, None]
        near = np.flatnonzero(logs.max(axis=(1, 2)) >= logs.max() - _DROP)
        if near[-1] - near[0] >= _CENTRES // 3:
            break
        low, high = centres[np.clip([near[0] - 1, near[-1] + 1], 0, _CENTRES - 1)]
    posterior = special.softmax(logs)
    by_centre, by_scale, by_degrees = (posterior.sum(axis=a) for a in ((1, 2), (0, 2), (0, 1)))
    centre = by_centre @ centres
    variance = by_centre @ (centres - centre) ** 2
    least = _SCALES[np.cumsum(by_scale).searchsorted(1 - _SURE)]
    return _Population(centre, variance, by_scale @ _SCALES**2, by_degrees @ (1 / _DEGREES), least)


def _masses(xi: Array, widths: Array, centre: float) -> Array:
    """The probability at each shape, with a row for each scale and degrees of freedom."""
    degrees = _DEGREES[:, None]
    scale = np.maximum(_SCALES[:, None, None], np.interp(centre, xi, widths))  # which they resolve
    allowed = special.stdtr(degrees, (centre - LEAST_SHAPE) / scale)
    height = 1 / (scale * np.sqrt(degrees) * special.beta(degrees / 2, 0.5) * allowed)
    logs = np.log1p(((xi - centre) / scale) ** 2 / degrees) * (-(degrees + 1) / 2)
    return np.reshape(np.exp(logs) * height * widths, (-1, xi.size))


def _single(probabilities: Array) -> Real:
    """A constant multiple of them in single precision, which halves the time of `_log_products`,
    and moves the prior by far less than it is rounded."""
    return np.maximum(probabilities * _SINGLE_RANGE, 1 / _SINGLE_RANGE).astype(np.float32)


def _log_products(likelihoods: Array, masses: Real) -> Array:
    """Up to a constant, the series' joint log marginal likelihood under each column of `masses`."""
    found = np.zeros(masses.shape[1])
    for rows in blocks(len(likelihoods), masses.shape[1] // 8):
        products = _single(likelihoods[rows]) @ masses
        found += np.log(products, out=products).sum(axis=0, dtype=np.float64)
    return found
