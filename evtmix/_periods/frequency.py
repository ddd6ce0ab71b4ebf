"""The number N of observations in a period, through its probability generating function G.

Every function here takes u = 1 − z in place of z, so that a small tail probability u keeps its
digits: G(1 − u) is the chance that none of the N observations falls in a set of probability u.
"""

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from evtmix._core.errors import plain
from evtmix._core.findings import warn
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.arrays import read_array
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.roots import solve_increasing
from evtmix._periods import moments
from evtmix._periods.discrete import is_discrete, listed_values

# Past this mean, rounding error in a total's transform nears the accuracy that is promised.
MAX_MEAN_COUNT = 1e9
# Values of a count with no formula for G. It allows a uniform count with a mean of 2·10⁶.
_MOST_COUNTS = 1 << 22
# A count's tail may be cut off where it has a hundredth of the least probability promised.
_MOST_CUT_OFF = 1e-7

# An excess of the variance that changes no figure, and lets one formula serve a column of counts.
_NEARLY_POISSON = 1e-12
# With fewer past counts, their variance could be tens of times too low, and an interval that
# allowed for that would say nothing.
_FEWEST_FOR_VARIANCE = 4


class Frequency(ABC):
    """The distribution of N. After `moved`, its `mean` is a column with a row for each draw."""

    mean: Real
    relative_error: float  # the standard error of the mean, over the mean

    @property
    def n_errors(self) -> int:
        """How many columns of scores `moved` takes."""
        return int(self.relative_error > 0)

    def moved(self, *scores: Array) -> "Frequency":
        """With its mean moved by each of the standard normal `scores`, if it has an error."""
        return self

    def rows(self, rows: Index) -> "Frequency":
        """Those of the draws."""
        return self

    @abstractmethod
    def log_pgf(self, u: Real) -> Real:
        """log G(1 − u), for a probability u or a complex one with |1 − u| ≤ 1."""

    @abstractmethod
    def slope(self, u: Real) -> Real:
        """G′(1 − u)."""

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def cumulants(self, order: int) -> Array:
        """The first `order` cumulants of N."""

    @abstractmethod
    def describe(self) -> str:
        """A phrase for a summary, such as "Poisson with mean 197"."""

    def pgf(self, u: Real) -> Real:
        """G(1 − u)."""
        return np.exp(self.log_pgf(u))

    def complement(self, u: Real) -> Real:
        """1 − G(1 − u)."""
        return -np.expm1(self.log_pgf(u))

    def inverse(self, log_pgf: Real) -> Real:
        """The u at which `log_pgf` has this value, or 1 where an empty period is likelier."""
        target = np.ravel(log_pgf)
        u = np.where(target < 0, 1.0, 0.0)
        inside = np.flatnonzero((target < 0) & (target > self.log_pgf(np.float64(1))))
        goal = np.log(-target[inside])

        def residual(t: Array, rows: Index) -> tuple[Array, Array]:
            level = self.log_pgf(np.exp(t))
            return np.log(-level) - goal[rows], self.slope(np.exp(t)) * np.exp(t - level) / -level

        # 1 − G(1 − u) ≤ u·E[N] gives the lower end.
        low = np.log(-np.expm1(target[inside]) / min(self.mean, 1e300))
        u[inside] = np.exp(solve_increasing(residual, low, np.zeros(low.size), low, ftol=1e-13))
        return u.reshape(np.shape(log_pgf))


def count_factor(scores: Array, relative_error: Real) -> Array:
    """What a mean count is multiplied by at each standard normal score of its error."""
    # The cube root of a count is close to normal (Wilson and Hilferty, 1931).
    return np.maximum(1 + scores * relative_error / 3, 0.01) ** 3


def _log1p(x: Real) -> Real:
    """NumPy's own loses the digits of a small complex argument."""
    return special.log1p(x) if np.iscomplexobj(x) else np.log1p(np.maximum(x, -1.0))


@dataclass(frozen=True, eq=False)
class PanjerFrequency(Frequency):
    """A count with variance mean + contagion·mean².

    A `contagion` of 0 is the Poisson, 1/r the negative binomial, and −1/m the binomial.
    """

    mean: Real
    contagion: Real = 0.0
    relative_error: float = 0.0

    def moved(self, *scores: Array) -> Frequency:
        if not self.n_errors:
            return self
        mean = self.mean * count_factor(np.reshape(scores[0], (-1, 1)), self.relative_error)
        return PanjerFrequency(mean.item() if mean.size == 1 else mean, self.contagion)

    def rows(self, rows: Index) -> Frequency:
        own = (v[rows] if np.ndim(v) else v for v in (self.mean, self.contagion))
        return PanjerFrequency(*own)

    def log_pgf(self, u: Real) -> Real:
        if not np.any(self.contagion):
            return -self.mean * u
        return _log1p(self.contagion * self.mean * u) * (-1 / self.contagion)

    def slope(self, u: Real) -> Real:
        if not np.any(self.contagion):
            return self.mean * self.pgf(u)
        base = np.maximum(self.contagion * self.mean * u, -1.0)
        return self.mean * np.exp(special.xlog1py(-1 / self.contagion - 1, base))

    def inverse(self, log_pgf: Real) -> Real:
        c = self.contagion
        return np.minimum((np.expm1(-c * log_pgf) / c if np.any(c) else -log_pgf) / self.mean, 1.0)

    def support(self) -> tuple[float, float]:
        return 0, math.inf if np.min(self.contagion) >= 0 else round(-1 / self.contagion)

    def cumulants(self, order: int) -> Array:
        # log G(1 + v) has these derivatives at 0, and v = eᵗ − 1 has all of its own equal to 1.
        ratio = self.contagion * self.mean
        factorial = [self.mean * math.factorial(k) * ratio**k for k in range(order)]
        return moments.composed(np.array(factorial), np.ones(order))

    def describe(self) -> str:
        if self.contagion == 0:
            return f"Poisson with mean {self.mean:,.6g}"
        kind = "negative binomial" if self.contagion > 0 else "binomial"
        return f"{kind} with mean {self.mean:,.6g} and variance {self.cumulants(2)[1]:,.6g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class CountedFrequency(PanjerFrequency):
    """One estimated from past counts, whose variance is `dispersion` times their mean and has that
    many degrees of `freedom`. A far total depends on that variance, so its error counts too."""

    dispersion: float
    freedom: int

    @property
    def n_errors(self) -> int:
        return 2

    def moved(self, *scores: Array) -> Frequency:
        mean = super().moved(scores[0]).mean
        # A variance is a multiple of a χ² variable, whose median a score of 0 stands for.
        chi2 = special.chdtri(self.freedom, special.ndtr(np.reshape(scores[1], (-1, 1))))
        dispersion = self.dispersion * special.chdtri(self.freedom, 0.5) / chi2
        if dispersion.size == 1:
            return PanjerFrequency(mean, max(dispersion.item() - 1, 0.0) / self.mean)
        return PanjerFrequency(mean, np.maximum(dispersion - 1, _NEARLY_POISSON) / self.mean)


class ListedFrequency(Frequency):
    """The sum of `periods` independent counts from any frozen discrete distribution."""

    relative_error = 0.0

    def __init__(self, dist: Any, periods: int) -> None:
        self._dist, self._periods = dist, periods
        counts, masses, self._cut_off = listed_values(dist, _MOST_COUNTS, _MOST_CUT_OFF / 100)
        if np.any(counts != np.round(counts)):
            raise ValueError("frequency must be a distribution of whole numbers of observations.")
        if counts[-1] - counts[0] > _MOST_COUNTS or self._cut_off > 0.01:
            raise ValueError(
                f"This frequency spreads over more than {_MOST_COUNTS:,} counts. Use a Poisson, "
                "binomial or negative binomial one, for which there is no such limit."
            )
        if self._cut_off > _MOST_CUT_OFF:
            warn(
                "imprecise-total",
                f"This frequency exceeds {counts[-1]:,.0f} with probability {self._cut_off:.2g}, "
                "and larger counts are taken as that many. Results at tail probabilities near or "
                "under that are too low. Use a frequency with a lighter tail.",
            )
        self._least = int(counts[0])
        self._masses = np.zeros(int(counts[-1] - counts[0]) + 1)
        self._masses[(counts - counts[0]).astype(np.intp)] = masses
        self._masses[-1] += self._cut_off
        self.mean = float(self.cumulants(1)[0])

    @cached_property
    def _exceedances(self) -> Array:
        """P(N − least > k), whose generating function is (1 − G(z))/(1 − z)."""
        return np.append(np.cumsum(self._masses[:0:-1])[::-1], 0.0)

    def _log_once(self, u: Real) -> Real:
        """log G(1 − u) for one period, less the least count."""
        u = np.asarray(u)
        some = u * _power_series(self._exceedances, u)
        result = np.array(_log1p(-some))
        if (rare := np.abs(1 - some) < 0.5).any():
            result[rare] = np.log(_power_series(self._masses, u[rare]))
        return result

    def log_pgf(self, u: Real) -> Real:
        certain = self._least * _log1p(-u) if self._least else 0.0
        return self._periods * (certain + self._log_once(u))

    def slope(self, u: Real) -> Real:
        weighted = (self._least + np.arange(self._masses.size, dtype=float)) * self._masses
        once = _power_series(weighted if self._least else weighted[1:], np.asarray(u))
        power = max(self._least - 1, 0) + self._least * (self._periods - 1)
        others = special.xlogy(self._periods - 1, _power_series(self._masses, np.asarray(u)))
        return self._periods * once * np.exp(special.xlog1py(power, -u) + others)

    def support(self) -> tuple[float, float]:
        low, high = self._dist.support()
        return self._periods * float(low), self._periods * float(high)

    def cumulants(self, order: int) -> Array:
        counts = self._least + np.arange(self._masses.size, dtype=float)
        mean = np.sum(counts * self._masses)
        central = [np.sum((counts - mean) ** k * self._masses) for k in range(1, order + 1)]
        found = moments.cumulants(np.array(central), mean)
        if self._cut_off:  # the list misses what a heavy tail adds, which may be infinite
            m, v, s, k = map(float, self._dist.stats("mvsk"))
            known = np.array([m, v, s * v**1.5, k * v**2, *[math.nan] * order])[:order]
            found = np.where(np.isnan(known), math.inf, known)
        return self._periods * found

    def describe(self) -> str:
        return f"{getattr(self._dist, 'dist', self._dist).name} with mean {self.mean:,.6g}"


def _power_series(coefficients: Array, u: Real) -> Real:
    """Σ c[k]·(1 − u)ᵏ, as a matrix product over the two halves of k's digits."""
    logs = _log1p(-u.ravel())
    logs = np.where(logs.real < -745, -745.0, logs)  # so that 0⁰ is 1
    # Powers under e⁻⁷⁴⁵ underflow, and beside a transform's other terms e⁻⁸⁰ is as good as 0.
    decay = -np.max(logs.real, initial=-math.inf) / (80 if np.iscomplexobj(u) else 745)
    if decay * coefficients.size > 1:
        coefficients = coefficients[: int(1 / decay) + 2]
    side = math.isqrt(coefficients.size) + 1
    table = np.pad(coefficients, (0, side**2 - coefficients.size)).reshape(side, side)
    result = np.empty_like(logs)
    for part in blocks(logs.size, side // 8):
        low, high = (_powers(np.exp(step * logs[part]), side) for step in (1, side))
        inner = (table @ low.view(float)).view(low.dtype)
        result[part] = np.einsum("ij,ij->j", inner, high)
    return result.reshape(u.shape)


def _powers(z: Real, count: int) -> Real:
    powers = np.tile(z, (count, 1))
    powers[0] = 1
    return np.cumprod(powers, axis=0)


def read_frequency(frequency: Any = None, past_counts: Any = None, periods: Any = 1) -> Frequency:
    """The count in `periods` independent periods, from a user's `frequency` or `past_counts`."""
    periods = _positive("periods", periods, "the number of periods to take together")
    if (frequency is None) == (past_counts is None):
        raise TypeError(
            "Give either frequency, the mean number of observations in a period or a frozen "
            "discrete distribution of it, or past_counts, the numbers seen in earlier periods."
        )
    if past_counts is not None:
        found = _from_counts(past_counts, periods)
    elif is_discrete(frequency):
        found = _from_distribution(frequency, periods)
    else:
        meaning = "the mean count in a period, or a frozen discrete distribution of the count"
        found = PanjerFrequency(periods * _positive("frequency", frequency, meaning))
    if found.mean == 0:
        raise ValueError("This frequency is always 0. Give one with a positive mean.")
    if MAX_MEAN_COUNT < found.mean < math.inf:
        raise ValueError(
            f"A mean count of {found.mean:.3g} is past the limit of {MAX_MEAN_COUNT:,.0f}. "
            "Use a shorter period."
        )
    return found


def observed_frequency(
    count: float, time: float, periods: Any = 1, *, with_error: bool = True
) -> Frequency:
    """The Poisson count in `periods` units of time, given that `count` were seen in `time`."""
    mean = read_frequency(count / time, periods=periods).mean
    return PanjerFrequency(mean, 0.0, with_error / math.sqrt(count))


def _positive(name: str, value: Any, meaning: str) -> float:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one number, not {type(value).__name__}. Give {meaning}.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name}={value} is not positive and finite. Give {meaning}.")
    return float(value)


def _from_counts(past_counts: Any, periods: float) -> Frequency:
    counts = read_array(past_counts, "past_counts")
    if counts.ndim != 1 or not np.all(np.isfinite(counts) & (counts >= 0)) or not counts.any():
        raise ValueError(
            "past_counts must list the number of observations in each earlier period. None may be "
            "negative or missing, and at least one must be positive."
        )
    mean = float(counts.mean())
    variance = max(float(counts.var(ddof=1)), mean) if counts.size > 1 else mean
    contagion = (variance - mean) / mean**2
    error = math.sqrt(variance / counts.size) / mean
    parts = periods * mean, contagion / periods, error
    if counts.size < _FEWEST_FOR_VARIANCE:
        return PanjerFrequency(*parts)
    dispersion = float(counts.var(ddof=1)) / mean
    return CountedFrequency(*parts, dispersion=dispersion, freedom=counts.size - 1)


def _from_distribution(dist: Any, periods: float) -> Frequency:
    low, _ = dist.support()
    if np.ndim(low) or not low >= 0:
        raise ValueError(
            "frequency must be one distribution with valid shapes, and its counts cannot be "
            "negative. Check its parameters. If they are arrays, pass one distribution at a time."
        )
    family = type(getattr(dist, "dist", None))
    shapes, loc, _ = frozen_parts(dist) if hasattr(dist, "dist") else ((), 0, 1)
    if loc == 0 and family is type(stats.poisson):
        return PanjerFrequency(periods * float(shapes[0]))
    if loc == 0 and family is type(stats.nbinom):
        r, p = map(float, shapes)
        return PanjerFrequency(periods * r * (1 - p) / p, 1 / (periods * r))
    if periods != round(periods):
        raise ValueError(
            f"periods={periods:g} is not a whole number, and this frequency cannot be divided. "
            "Use whole periods, or a Poisson or negative binomial frequency."
        )
    if loc == 0 and family is type(stats.binom) and shapes[0] > 0 and shapes[1] < 1:
        trials = periods * float(shapes[0])
        return PanjerFrequency(trials * float(shapes[1]), -1 / trials)
    return ListedFrequency(dist, round(periods))
