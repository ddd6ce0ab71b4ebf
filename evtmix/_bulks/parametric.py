"""Bulks with a formula: the named ones, and any continuous scipy family."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy import special, stats

from evtmix._core.law import Law
from evtmix._core.model import Model, Shape, location, positive, scale
from evtmix._core.scipy_hooks import shape_domains, standard_logpdf
from evtmix._numerics.arrays import Array, Index, Real, central_prefix, sorted_quantile
from evtmix._numerics.kernels import LOG_ROOT_2PI

# (values of the shapes, start, stop) -> Σ log h(x[start:stop]), for each row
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


class ScipyLaw(Law):
    """A scipy family at given shapes, location and scale."""

    def __init__(self, family: Any, shapes: tuple[Real, ...], loc: Real, scale: Real) -> None:
        self.family, self.shapes, self.loc, self.scale = family, shapes, loc, scale

    def _standard(self, x: Real) -> Real:
        return (x - self.loc) / self.scale

    def logpdf(self, x: Real) -> Real:
        return standard_logpdf(self.family, self._standard(x), self.shapes) - np.log(self.scale)

    def cdf(self, x: Real) -> Real:
        return self.family.cdf(self._standard(x), *self.shapes)

    def sf(self, x: Real) -> Real:
        return self.family.sf(self._standard(x), *self.shapes)

    def logcdf(self, x: Real) -> Real:
        return self.family.logcdf(self._standard(x), *self.shapes)

    def logsf(self, x: Real) -> Real:
        return self.family.logsf(self._standard(x), *self.shapes)

    def ppf(self, p: Real) -> Real:
        return self.loc + self.scale * self.family.ppf(p, *self.shapes)

    def isf(self, p: Real) -> Real:
        return self.loc + self.scale * self.family.isf(p, *self.shapes)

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

    @abstractmethod
    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        """Rough values of every shape for sorted data inside the support, the likeliest first."""

    def anchors(self, lower_end: bool, upper_end: bool) -> dict[str, float]:
        """Shapes to hold so that those ends of the support, where finite, stay in place."""
        return {}

    def data_range(self, fixed: dict[str, float]) -> tuple[float, float]:
        """Where the data must lie, given the shapes that are held."""
        return self.standard_support

    def range_sums(self, x: Array) -> RangeSums | None:
        """A way to sum log densities over any run of the sorted `x` in constant time, if any."""
        return None


def _robust(x: Array) -> tuple[float, float]:
    low, median, high = sorted_quantile(x, np.array([0.25, 0.5, 0.75]))
    return float(median), float((high - low) / 1.349 or x.std() or 1.0)


class Normal(ParametricBulk):
    label = "normal"
    shapes = (location("nmean"), scale("nsd"))

    def law(self, *values: Real) -> Law:
        return NormalLaw(*values)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        return [dict(zip(self.names, _robust(x), strict=True))]

    def range_sums(self, x: Array) -> RangeSums:
        centre = x[x.size // 2]
        first, second = central_prefix(x - centre), central_prefix((x - centre) ** 2)

        def sums(values: Sequence[Real], start: Index, stop: Index) -> Array:
            mean, sd = values[0] - centre, values[1]
            count = stop - start
            linear = first[stop] - first[start]
            squares = second[stop] - second[start] - mean * (2 * linear - count * mean)
            return -0.5 * squares / sd**2 - count * (np.log(sd) + LOG_ROOT_2PI)

        return sums


class Lognormal(ParametricBulk):
    label = "lognormal"
    shapes = (Shape("lnmean", "log"), positive("lnsd"))
    standard_support = (0.0, math.inf)

    def law(self, *values: Real) -> Law:
        lnmean, lnsd = values
        return ScipyLaw(stats.lognorm, (lnsd,), 0.0, np.exp(lnmean))

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        return [dict(zip(self.names, _robust(np.log(x)), strict=True))]


class Gamma(ParametricBulk):
    label = "gamma"
    shapes = (positive("gshape"), scale("gscale"))
    standard_support = (0.0, math.inf)

    def law(self, *values: Real) -> Law:
        return ScipyLaw(stats.gamma, values[:1], 0.0, values[1])

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        median, spread = _robust(np.log(x))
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
        median, spread = _robust(np.log(x))
        shape = fixed.get("wshape", 1.166 / spread)  # the IQR of log X is 1.573/shape
        return [{"wshape": shape, "wscale": math.exp(median) / math.log(2) ** (1 / shape)}]


class Beta(ParametricBulk):
    label = "beta"
    shapes = (positive("bshape1"), positive("bshape2"))
    standard_support = (0.0, 1.0)

    def law(self, *values: Real) -> Law:
        return ScipyLaw(stats.beta, values, 0.0, 1.0)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        median, spread = _robust(x)
        total = max(median * (1 - median) / spread**2 - 1, 1.0)
        return [{"bshape1": median * total, "bshape2": (1 - median) * total}]


class ScipyBulk(ParametricBulk):
    """Any continuous scipy family: its own shapes, then a location and a scale.

    A shape whose name is in `taken` gains the prefix b, and every name gains `suffix`.
    """

    def __init__(
        self,
        family: Any,
        taken: Collection[str] = (),
        placement: tuple[str, str] = ("bloc", "bscale"),
        suffix: str = "",
    ) -> None:
        self.family = family
        self.label = family.name
        domains = shape_domains(family)
        used = {*taken, *placement, "loc", "scale"}
        own = []
        for name, (low, high) in domains.items():
            while name in used:
                name = "b" + name
            used.add(name)
            # scipy's own check decides at the ends of a domain.
            own.append(Shape(name, low=low, high=high, closed=math.isfinite(low)))
        shapes = (*own, location(placement[0]), scale(placement[1]))
        self.shapes = tuple(replace(shape, name=shape.name + suffix) for shape in shapes)
        self.standard_support = (float(family.a), float(family.b))
        ends = [end for end in self.standard_support if math.isfinite(end)]
        self.holds_its_ends = not own and bool(np.isfinite(family.logpdf(ends)).all())

    def law(self, *values: Real) -> Law:
        return ScipyLaw(self.family, values[:-2], values[-2], values[-1])

    def consistent(self, *values: Real) -> Real:
        return ~np.isnan(self.family.support(*values[:-2])[0])

    def anchors(self, lower_end: bool, upper_end: bool) -> dict[str, float]:
        pairs = zip((lower_end, upper_end), self.standard_support, strict=True)
        ends = [end for wanted, end in pairs if wanted and math.isfinite(end)]
        # An end at 0 moves with the location alone, and any other with the scale too.
        count = 2 if any(ends) else len(ends)
        return dict(zip(self.names[-2:], (0.0, 1.0)[:count], strict=False))

    def data_range(self, fixed: dict[str, float]) -> tuple[float, float]:
        loc, scale = (fixed.get(name, math.nan) for name in self.names[-2:])
        low, high = (loc + (end and scale * end) for end in self.standard_support)
        return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        """A spread of shapes, each placed to match the quartiles and again to cover the data."""
        own = _trial_shapes(self.shapes[:-2], fixed)
        loc_name, scale_name = self.names[-2:]
        levels = np.array([[0.25], [0.5], [0.75], [0.1 / x.size], [1 - 0.1 / x.size]])
        q = np.broadcast_to(self.family.ppf(levels, *own), (5, own.shape[1]))
        median, spread = _robust(x)
        if loc_name in fixed:
            reach = np.abs(x - fixed[loc_name])
            matched = np.median(reach) / np.median(np.abs(q[:3]), axis=0)
            covering = reach.max() / np.abs(q[3:]).max(axis=0)
            nearest = reach.min() / np.abs(q[3:]).min(axis=0)
            scales = np.stack([matched, covering, nearest])
        else:
            scales = np.stack([1.349 * spread / (q[2] - q[0]), (x[-1] - x[0]) / (q[4] - q[3])])
        scales = np.broadcast_to(fixed.get(scale_name, scales), scales.shape)
        locs = np.stack([median - scales[0] * q[1], *(x[0] - scales[1:] * q[3])])
        locs = np.broadcast_to(fixed.get(loc_name, locs), locs.shape)
        values = [*np.tile(own, len(scales)), locs.ravel(), scales.ravel()]
        probes = sorted_quantile(x, np.linspace(0.02, 0.9, 23))[:, None]
        fit = np.maximum(self.law(*values).logpdf(probes), -1e6).sum(axis=0)
        fit = np.where(self.valid(*values) & np.isfinite(fit), fit, -np.inf)
        return [
            {name: float(value[i]) for name, value in zip(self.names, values, strict=True)}
            for i in np.argsort(-fit, kind="stable")[:24]
        ]


def _trial_shapes(shapes: tuple[Shape, ...], fixed: dict[str, float]) -> Array:
    """A grid over the domains of the shapes that are not held, one row for each shape."""
    count = {0: 1, 1: 9, 2: 6}.get(len(shapes), 3)
    sizes = np.geomspace(0.3, 20, count)
    axes: list[Any] = []
    for shape in shapes:
        if shape.name in fixed:
            axes.append([fixed[shape.name]])
        elif math.isfinite(shape.low) and math.isfinite(shape.high):
            axes.append(np.linspace(shape.low, shape.high, count + 2)[1:-1])
        elif math.isfinite(shape.low):
            axes.append(shape.low + sizes)
        elif math.isfinite(shape.high):
            axes.append(shape.high - sizes)
        else:
            # Never exactly 0, where families such as skewnorm have a stationary point.
            axes.append(0.05 + 0.1 * np.sinh(np.linspace(-4, 4, count)))
    return np.array([axis.ravel() for axis in np.meshgrid(*axes)]) if axes else np.empty((0, 1))
