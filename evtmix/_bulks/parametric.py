"""The named bulks with a formula."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special, stats

from evtmix._core.law import Law
from evtmix._core.model import Model, Shape, location, positive, scale
from evtmix._core.scipy_hooks import StandardForm, is_student, student_logpdf
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Array, Index, Real, sorted_quantile
from evtmix._numerics.distinct import distinct_columns
from evtmix._numerics.kernels import LOG_ROOT_2PI

# A standard normal's interquartile range, by which quartiles give a starting value its scale.
NORMAL_IQR = 1.349
# Between these numbers of points it pays to look for repeats. More are data, and not thresholds.
_WORTH_SHARING, _MOST_SHARED = 50, 50_000

# (values of the shapes, start, stop) -> Σ w·log h(x) over rows start to stop, for each set of
# values
RangeSums: TypeAlias = Callable[[Sequence[Real], Index, Index], Array]


class NormalLaw(Law):
    def __init__(self, mean: Real, sd: Real) -> None:
        self.mean, self.sd = mean, sd

    def logpdf(self, x: Real) -> Real:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - (np.log(self.sd) + LOG_ROOT_2PI)

    def cdf(self, x: Real) -> Real:
        return special.ndtr((x - self.mean) / self.sd)

    def sf(self, x: Real) -> Real:
        return special.ndtr((self.mean - x) / self.sd)

    def logcdf(self, x: Real) -> Real:
        return special.log_ndtr((x - self.mean) / self.sd)

    def logsf(self, x: Real) -> Real:
        return special.log_ndtr((self.mean - x) / self.sd)

    def ppf(self, p: Real) -> Real:
        return self.mean + self.sd * special.ndtri(p)

    def isf(self, p: Real) -> Real:
        return self.mean - self.sd * special.ndtri(p)


class LognormalLaw(Law):
    """Worked in logs, since x / exp(mean) underflows when a bulk's mean has run far out."""

    def __init__(self, mean: Real, sd: Real) -> None:
        self._normal = NormalLaw(mean, sd)

    @staticmethod
    def _log(x: Real) -> Real:
        return np.log(np.maximum(x, 0.0))

    def logpdf(self, x: Real) -> Real:
        logs = self._log(x)
        return np.where(x <= 0, -np.inf, self._normal.logpdf(logs) - logs)

    def cdf(self, x: Real) -> Real:
        return self._normal.cdf(self._log(x))

    def sf(self, x: Real) -> Real:
        return self._normal.sf(self._log(x))

    def logcdf(self, x: Real) -> Real:
        return self._normal.logcdf(self._log(x))

    def logsf(self, x: Real) -> Real:
        return self._normal.logsf(self._log(x))

    def ppf(self, p: Real) -> Real:
        return np.exp(self._normal.ppf(p))

    def isf(self, p: Real) -> Real:
        return np.exp(self._normal.isf(p))

    def support(self) -> tuple[Real, Real]:
        return 0.0, np.inf


class ScipyLaw(Law):
    """A scipy family at given shapes, location and scale."""

    def __init__(self, family: Any, shapes: tuple[Real, ...], loc: Real, scale: Real) -> None:
        self.family, self.shapes, self.loc, self.scale = family, shapes, loc, scale
        self._form = StandardForm(family, shapes)

    def _standard(self, x: Real) -> Real:
        return (x - self.loc) / self.scale

    def logpdf(self, x: Real) -> Real:
        if np.size(x) > 1 and is_student(self.family, self.shapes):
            return student_logpdf(x, self.shapes[0], self.loc, self.scale)
        return self._form("logpdf", self._standard(x)) - np.log(self.scale)

    def cdf(self, x: Real) -> Real:
        return self._form("cdf", self._standard(x))

    def sf(self, x: Real) -> Real:
        return self._form("sf", self._standard(x))

    def beyond(self, sign: int, x: Real) -> Real:
        """A search asks many laws about their thresholds, and often the same law about the same
        one. Some families take a millisecond a point, so each pair is computed once."""
        name, z = "sf" if sign > 0 else "cdf", self._standard(x)
        if np.size(z) < _WORTH_SHARING or np.size(z) > _MOST_SHARED:
            return self._form(name, z)
        arrays = np.broadcast_arrays(z, *self.shapes)
        table = np.array(arrays, dtype=float).reshape(len(arrays), -1)
        if not (table[:, 1:] == table[:, :1]).all(axis=0).any():  # the first stands for the rest
            return self._form(name, z)
        first, which = distinct_columns(table)
        z, *shapes = table[:, first]
        return StandardForm(self.family, tuple(shapes))(name, z)[which].reshape(arrays[0].shape)

    def sides(self, x: Real, wanted: Real) -> tuple[Real, Real]:
        table = np.array(np.broadcast_arrays(*self.shapes, self.loc, self.scale), dtype=float)
        if np.ndim(x) != 1 or table.shape[2:] != (1,):
            return self._sides(x, wanted)
        # A column of laws, which repeat where a numerical derivative moves only a tail's shapes.
        first, which = distinct_columns(table[..., 0])
        needed = np.zeros((first.size, x.size), dtype=bool)
        rows, columns = np.nonzero(np.broadcast_to(wanted, (which.size, x.size)))
        needed[which[rows], columns] = True
        *shapes, loc, scale = table[:, first]
        below, above = ScipyLaw(self.family, tuple(shapes), loc, scale)._sides(x, needed)
        return below[which], above[which]

    def _sides(self, x: Real, wanted: Real) -> tuple[Real, Real]:
        z, wanted, *shapes = np.broadcast_arrays(self._standard(x), wanted, *self.shapes)

        def at(name: str, where: Real) -> Real:
            return StandardForm(self.family, tuple(v[where] for v in shapes))(name, z[where])

        below = np.zeros(z.shape)
        below[wanted] = at("cdf", wanted)
        above = np.array(1 - below)
        if (most := below > 0.9).any():  # where that difference would lose more than a digit
            above[most] = at("sf", most)
        return below, above

    def logcdf(self, x: Real) -> Real:
        return self._form("logcdf", self._standard(x))

    def logsf(self, x: Real) -> Real:
        return self._form("logsf", self._standard(x))

    def ppf(self, p: Real) -> Real:
        return self.loc + self.scale * self._form("ppf", p)

    def isf(self, p: Real) -> Real:
        return self.loc + self.scale * self._form("isf", p)

    def support(self) -> tuple[Real, Real]:
        low, high = self.family.support(*self.shapes)
        return self.loc + self.scale * low, self.loc + self.scale * high


class ParametricBulk(Model):
    """A bulk with a few numeric shapes, which can guess them from data.

    `label` names it in messages. `standard_support` is where the data must lie when no shape
    moves its ends, and with `holds_its_ends` the density there is finite and positive.
    """

    label: str
    standard_support: tuple[float, float] = (-math.inf, math.inf)
    holds_its_ends = False

    @property
    def widest_support(self) -> tuple[float, float]:
        return self.standard_support

    @abstractmethod
    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        """Rough values of every shape for sorted data inside the support, the likeliest first."""

    def anchors(self, lower_end: bool, upper_end: bool) -> dict[str, float]:
        """Shapes to hold so that those ends of the support, where finite, stay in place."""
        return {}

    def data_range(self, fixed: dict[str, float]) -> tuple[float, float]:
        """Where the data must lie, given the shapes that are held."""
        return self.standard_support

    def range_sums(self, data: Empirical) -> RangeSums | None:
        """A way to sum log densities over any run of rows in constant time, if there is one."""
        return None

    def cusp(self, params: Mapping[str, Real]) -> str | None:
        """The location shape at which the density has a sharp peak, as a Laplace's has, if any."""
        return None


def median_and_sd(x: Array) -> tuple[float, float]:
    """Those of the normal with the quartiles of the sorted `x`."""
    low, median, high = sorted_quantile(x, np.array([0.25, 0.5, 0.75]))
    return float(median), float((high - low) / NORMAL_IQR or x.std() or 1.0)


class Normal(ParametricBulk):
    label = "normal"
    shapes = (location("nmean"), scale("nsd"))

    def law(self, *values: Real) -> Law:
        return NormalLaw(*values)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        return [dict(zip(self.names, median_and_sd(x), strict=True))]

    def range_sums(self, data: Empirical) -> RangeSums:
        centre = data.x[data.x.size // 2]
        first, second = data.prefix(data.x - centre), data.prefix((data.x - centre) ** 2)

        def sums(values: Sequence[Real], start: Index, stop: Index) -> Array:
            mean, sd = values[0] - centre, values[1]
            count = data.weight_of(start, stop)
            linear = first[stop] - first[start]
            squares = second[stop] - second[start] - mean * (2 * linear - count * mean)
            return -0.5 * squares / sd**2 - count * (np.log(sd) + LOG_ROOT_2PI)

        return sums


class Lognormal(ParametricBulk):
    label = "lognormal"
    shapes = (Shape("lnmean", "log"), positive("lnsd"))
    standard_support = (0.0, math.inf)

    def law(self, *values: Real) -> Law:
        return LognormalLaw(*values)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        return [dict(zip(self.names, median_and_sd(np.log(x)), strict=True))]


class Gamma(ParametricBulk):
    label = "gamma"
    shapes = (positive("gshape"), scale("gscale"))
    standard_support = (0.0, math.inf)

    def law(self, *values: Real) -> Law:
        return ScipyLaw(stats.gamma, values[:1], 0.0, values[1])

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        median, spread = median_and_sd(np.log(x))
        # The variance of log X is about 1/a for a large shape a, and 1/a² for a small one.
        shape = fixed.get("gshape", max(spread**-2, 1 / spread))
        return [{"gshape": shape, "gscale": math.exp(median) / special.gammaincinv(shape, 0.5)}]


class Weibull(ParametricBulk):
    label = "Weibull"
    shapes = (positive("wshape"), scale("wscale"))
    standard_support = (0.0, math.inf)

    def law(self, *values: Real) -> Law:
        return ScipyLaw(stats.weibull_min, values[:1], 0.0, values[1])

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        median, spread = median_and_sd(np.log(x))
        shape = fixed.get("wshape", 1.166 / spread)  # the IQR of log X is 1.573/shape
        return [{"wshape": shape, "wscale": math.exp(median) / math.log(2) ** (1 / shape)}]


class Beta(ParametricBulk):
    label = "beta"
    shapes = (positive("bshape1"), positive("bshape2"))
    standard_support = (0.0, 1.0)

    def law(self, *values: Real) -> Law:
        return ScipyLaw(stats.beta, values, 0.0, 1.0)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        median, spread = median_and_sd(x)
        total = max(median * (1 - median) / spread**2 - 1, 1.0)
        return [{"bshape1": median * total, "bshape2": (1 - median) * total}]
