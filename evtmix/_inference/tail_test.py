"""The Anderson–Darling test of a GPD beyond a threshold (Choulakian and Stephens, 2001).

The tail is fitted again by maximum likelihood, as the statistic's null distribution assumes.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from evtmix._checks.counts import Counts
from evtmix._data.exceedances import exceedances_over
from evtmix._data.excesses import Excesses
from evtmix._data.observations import Observations
from evtmix._fitting.candidates import supports_tail
from evtmix._gpd.search import TailFit, fit_tails
from evtmix._likelihood.exceedances import fit_exceedances, refit_exceedances
from evtmix._models.gpd import GPD
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array

# The limiting distribution serves from this many exceedances, and well inside the regular shapes.
_LEAST_COUNT, _LEAST_SHAPE = 50, -0.4
# A simulation stops once this many statistics pass the sample's (Besag and Clifford, 1991), which
# gives the p-value to about 20%, or after the most that it may draw.
_HITS, _MOST_DRAWS = 25, 499
# The statistic's distribution changes no more with the size past this.
_MOST_SIMULATED = 2000
# Counted values are written out up to this many, which takes about a tenth of a second.
_MOST_REPEATED = 10**6
# Rounding adds about k(step/σ)² to the statistic, so under this step·√k/σ it does not show.
_FINE = 0.1
# The rows of all the resamples that are fitted at once, whose arrays then take a few megabytes.
_MOST_TOGETHER = 50_000
# A resample's cost grows with its rows. More bins than the first number are joined into about the
# second, which is four for each level of the test, but for the third at the far end.
_MOST_BINS, _RANGES, _OUTER_BINS = 400, 160, 30


def tail_pvalue(sample: Observations, sign: int, u: float) -> float:
    """It is nan if too few values lie beyond `u`, or if their likelihood has no maximum."""
    sample, u = (sample, u) if sign > 0 else (sample.mirrored(), -u)
    if not supports_tail(sample, 1, u):
        return math.nan
    y = sample.points.excesses(1, u).y
    if sample.lattice * math.sqrt(sample.points.weight_beyond(1, u)) > _FINE * np.median(y):
        sample = sample.rounded_to(sample.lattice)
    # A GPD stays one past any higher threshold, so it can be moved clear of every range.
    low, high = sample.censored[np.isfinite(sample.censored[:, 1])].T
    while np.any(across := (low < u) & (u < high - 1e-6 * (high - np.maximum(low, u)))):
        u = float(high[across].max())
        if sample.resolution and sample.n_censored == 0:
            break
    if not supports_tail(sample, 1, u):
        return math.nan
    used, rng = exceedances_over(sample, u), np.random.default_rng(0)
    exact = not used.is_censored and used.truncation is None
    if exact and used.unit_weights is None and used.size < used.total <= _MOST_REPEATED:
        used = used.repeated()
    if not exact or np.any(used.row_weights != 1):
        return _resampled_pvalue(_in_fewer_bins(used.merged()), u, rng)
    statistic, fit = _statistic(used.values - u)
    if math.isnan(statistic):
        return math.nan
    if used.size >= _LEAST_COUNT and fit.xi > _LEAST_SHAPE:
        return limiting_pvalue(statistic, fit.xi)
    size = min(used.size, _MOST_SIMULATED)
    samples = (-np.sort(rng.exponential(size=size)) for _ in itertools.count())
    return _simulated(statistic, (_statistic(gpd.excess(y, 1.0, fit.xi))[0] for y in samples))


def _statistic(y: Array) -> tuple[float, TailFit]:
    """A² of the ascending excesses."""
    (fit,) = fit_tails([Excesses(y)])
    # An estimate on its bound ends at the greatest excess, which would make A² infinite.
    log_sf = np.maximum(gpd.logsf(y, fit.sigma, fit.xi), -2 * math.log(10 * y.size))
    weights = (2 * np.arange(y.size) + 1) / y.size
    return float(-y.size - weights @ (np.log(-np.expm1(log_sf)) + log_sf[::-1])), fit


def _grid(count: int) -> tuple[Array, Array]:
    """Probabilities that crowd towards 0 and 1, and their weights for ∫ ds / (s(1 − s))."""
    angle = (np.arange(count) + 0.5) * math.pi / count
    return np.sin(angle / 2) ** 2, 2 * math.pi / count / np.sin(angle)


def limiting_pvalue(statistic: float, xi: float) -> float:
    """In the limit A² is Σλχ², over the eigenvalues λ of the covariance of the empirical process
    with estimated parameters. Its tail is taken by the saddlepoint approximation."""
    s, weights = _grid(150)
    t, xi = -np.log1p(-s), xi if abs(xi) > 1e-5 else 1e-5
    by_scale = -np.expm1(-xi * t) / xi
    slopes = (1 - s) * np.array([by_scale, (t - by_scale) / xi])
    inverse_information = (1 + xi) * np.array([[2, -1], [-1, 1 + xi]])
    covariance = np.minimum.outer(s, s) - np.outer(s, s) - slopes.T @ inverse_information @ slopes
    eigen = np.maximum(np.linalg.eigvalsh(covariance * np.sqrt(np.outer(weights, weights))), 0)
    statistic = max(statistic, eigen.sum() / 10)  # under which the p-value is 1 to ten digits
    if abs(statistic / eigen.sum() - 1) < 1e-3:  # at the mean, the formula is 0/0
        statistic = 1.001 * eigen.sum()
    saddle = optimize.brentq(
        lambda z: np.sum(eigen / (1 - 2 * z * eigen)) - statistic, -1e6, (0.5 - 1e-13) / eigen[-1]
    )
    rest = 1 - 2 * saddle * eigen
    w = math.copysign(math.sqrt(2 * saddle * statistic + np.log(rest).sum()), saddle)
    v = saddle * math.sqrt(2 * np.sum((eigen / rest) ** 2))
    return float(special.ndtr(-w - math.log(v / w) / w))


def _in_fewer_bins(used: Observations) -> Observations:
    """Finely rounded rows, joined into ranges that meet end to end. The outermost stay as they are.

    The test compares counts at far fewer levels than there are ranges, so it loses no power.
    """
    only_bins = used.values.size == 0 and used.rounded.all() and used.truncation is None
    if used.size <= _MOST_BINS or not only_bins or used.unit_weights is not None:
        return used
    (low, high), weights = used.censored.T, used.row_weights
    outer = np.arange(used.size - _OUTER_BINS, used.size)
    first = np.cumsum(weights).searchsorted(_grid(_RANGES)[0] * used.total)
    first = np.union1d(np.append(0, first), outer)
    # Rows that were rounded to different lattices overlap, and cannot be joined in this way.
    if np.any(high[:-1] - low[1:] > 1e-6 * used.resolution):
        return used
    ends = np.append(low[first[1 : 1 - _OUTER_BINS]], high[outer])
    return Observations.from_rows(low[first], ends, np.add.reduceat(weights, first))


def _resampled_pvalue(used: Observations, u: float, rng: np.random.Generator) -> float:
    """For rows of any kind, by a bootstrap of the gaps about the sample's own (Babu and Rao, 2004).

    That needs no model of how the rows came to be censored, truncated or weighted.
    """
    fit = fit_exceedances(used, u)
    if math.isnan(fit.loglik):
        return math.nan
    s, weights = _grid(40)
    # A bootstrap cannot show the variation of a count that is under a few values.
    kept = np.minimum(s, 1 - s) * used.points.effective_size(0, used.size) >= 2
    levels = u + gpd.excess(np.log1p(-s[kept]), fit.sigma, fit.xi)

    def gaps(sample: Observations, fit: TailFit) -> Array:
        counts = Counts(GPD().law(u, fit.sigma, fit.xi), sample)
        return np.subtract(*counts.beyond(1, levels)) / sample.total

    own, counts = gaps(used, fit), np.maximum(used.counts, 1e-9)

    def draws() -> Iterator[float]:
        together = int(np.clip(_MOST_TOGETHER // used.size, 1, 2 * _HITS))
        while True:
            drawn = rng.multinomial(round(counts.sum()), counts / counts.sum(), together)
            for again in refit_exceedances(used, u, fit, used.row_weights * drawn / counts):
                yield float(weights[kept] @ (gaps(*again) - own) ** 2)

    return _simulated(float(weights[kept] @ own**2), draws())


def _simulated(statistic: float, draws: Iterator[float]) -> float:
    hits = 0
    for count, draw in enumerate(itertools.islice(draws, _MOST_DRAWS), 1):
        hits += not draw < statistic  # a draw that could not be fitted counts against rejection
        if hits == _HITS:
            return hits / count
    return (hits + 1) / (_MOST_DRAWS + 1)
