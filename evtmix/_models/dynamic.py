"""Frigessi, Haug and Rue's (2002) dynamically weighted mixture.

    f(x) = [(1 − p(x))·h(x) + p(x)·g(x)]/Z,    p(x) = ½ + arctan((x − cmu)/ctau)/π,

with a Weibull h and a GPD g. Each part's weight is integrated over that part's own probability
scale, as a logit τ: there the integrand is bounded and the range needs no tuning. Panels close
in geometrically on cmu, so the rule stays exact as p becomes a step.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._bulks.parametric import Weibull
from evtmix._core.inversion import fast_quantiles, from_nearer_end
from evtmix._core.law import Law, SignedLaw
from evtmix._core.model import Model, location, scale, tail_shape, width
from evtmix._models.dynamic_total import TOTAL_RULES, TotalRule, totals
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.distinct import once_for_each
from evtmix._numerics.quadrature import panel_integrals
from evtmix._numerics.roots import solve_increasing


class Rule(NamedTuple):
    """Gauss rules of an `order`, on panels with edges at ± the logits in `grid`, at `steps` places
    each side of cmu down to `nearest` times its size, and at the `multiples` of that size.

    A column of laws takes its totals by the rule `total`.
    """

    order: int
    grid: Array
    steps: int
    nearest: float
    multiples: Real
    total: TotalRule


_GRID = np.array([0, 2, 4, 7, 10, 14, 19, 25, 31, 37.0, *range(43, 750, 6)])
_COARSE = np.array([0, 2.5, 6, 12, 20.0])
_RULES = {
    "exact": Rule(10, _GRID, 28, 1e-15, 4.0 ** np.arange(-12, 13), TOTAL_RULES["exact"]),
    # For searches: good to about 1e-7, which places a maximum, and to 1e-5, which ranks starts.
    "close": Rule(5, _COARSE, 7, 1e-7, 4.0 ** np.array([-2, -1, 2]), TOTAL_RULES["close"]),
    "rough": Rule(4, _COARSE, 5, 1e-4, 4.0 ** np.array([-2, 2]), TOTAL_RULES["rough"]),
}
# A density above this is the sum of two terms that have lost no digits to underflow.
_LEAST_DENSITY = 1e-290


def _weight(sign: int, x: Real, cmu: Real, ctau: Real) -> Real:
    """p(x) for sign 1, or 1 − p(x) for −1, precise where it is small."""
    less = np.arctan((ctau + 1e-300) / np.abs(cmu - x)) / math.pi  # in a third of arctan2's time
    return np.where(x > cmu if sign > 0 else x < cmu, 1 - less, less)


def _weights(x: Array, cmu: Array, ctau: Array) -> Array:
    """Both of those, from one arctangent."""
    less = np.arctan(ctau / np.abs(cmu - x)) / math.pi
    more, above = 1 - less, x > cmu
    return np.array([np.where(above, less, more), np.where(above, more, less)])


def _weibull_logpdf(x: Real, shape: Real, wscale: Real) -> Real:
    z = np.maximum(x, 0.0) / wscale
    return np.log(shape / wscale) + special.xlogy(shape - 1, z) - z**shape


def _weibull_pdf(log_x: Array, shape: Array, wscale: Array) -> Array:
    """At positive x, from logarithms that many laws can share."""
    log_hazard = shape * (log_x - np.log(wscale))
    return shape * np.exp(log_hazard - np.exp(log_hazard) - log_x)


def _logit(sign: int, values: Array, x: Array) -> Array:
    """τ under the GPD for sign 1, or under the Weibull for −1."""
    shape, wscale, _, _, sigma, xi = values
    x = np.maximum(x, 0.0)
    hazard = -gpd.logsf(x, sigma, xi) if sign > 0 else (x / wscale) ** shape
    return hazard + np.log(-np.expm1(-hazard))


def _point(sign: int, values: Array, hazard: Array) -> Array:
    """The x at which that part has a cumulative hazard −log(1 − F)."""
    shape, wscale, _, _, sigma, xi = values
    return gpd.excess(-hazard, sigma, xi) if sign > 0 else wscale * hazard ** (1 / shape)


def _integrand(sign: int, values: Array, tau: Array) -> Array:
    odds = np.exp(-np.abs(tau))
    x = _point(sign, values, np.maximum(tau, 0.0) + np.log1p(odds))
    return _weight(sign, x, values[2], values[3]) * odds / (1 + odds) ** 2


def _edges(sign: int, values: Array, rule: Rule) -> Array:
    """The ascending edges in τ of a part's panels, in a row for each of a column of laws."""
    cmu, ctau, grid = values[2], values[3], rule.grid
    size = np.abs(cmu) + ctau + 1e-300
    near = np.maximum(ctau, size * rule.nearest)
    offsets = near * (4 * size / near) ** (np.arange(rule.steps) / (rule.steps - 1))
    marks = np.concatenate([cmu - offsets, cmu, cmu + offsets, size * rule.multiples], axis=1)
    edges = np.empty((len(cmu), marks.shape[1] + 2 * grid.size - 1))
    edges[:, : grid.size], edges[:, grid.size : 2 * grid.size - 1] = grid, -grid[1:]
    edges[:, 2 * grid.size - 1 :] = np.minimum(
        np.maximum(_logit(sign, values, marks), -grid[-1]), grid[-1]
    )
    edges.sort()
    return edges


class _Part:
    """∫ weight dF for one part, with the parameters in flat arrays, one element for each law."""

    def __init__(self, sign: int, values: Array, rule: Rule) -> None:
        self.sign, self.values, self.order = sign, values, rule.order
        self.edges = _edges(sign, values[..., None], rule)
        row, column = np.nonzero(np.diff(self.edges) > 0)
        self.panels = np.zeros((len(self.edges), self.edges.shape[1] + 1))
        self.panels[row, column + 1] = self._integral(
            self.edges[row, column], self.edges[row, column + 1], row
        )
        # What lies past the grid is too little to need more than one point.
        self.panels[:, [0, -1]] = _integrand(sign, values[..., None], self.edges[:, [0, -1]])

    def point(self, hazard: Array, rows: Index) -> Array:
        return _point(self.sign, self.values[:, rows], hazard)

    def _integral(self, low: Array, high: Array, rows: Index) -> Array:
        total = np.empty(rows.size)
        for part in blocks(rows.size, self.order):
            integrand = partial(_integrand, self.sign, self.values[:, rows[part, None]])
            total[part] = panel_integrals(integrand, low[part], high[part], self.order)
        return total

    @cached_property
    def _running(self) -> dict[int, Array]:
        """The integrals before and after each edge."""
        after = np.cumsum(self.panels[:, :0:-1], axis=1)[:, ::-1]
        return {-1: np.cumsum(self.panels, axis=1), 1: after}

    def _panel(self, tau: Array, rows: Index) -> Index:
        """The last edge, short of the outermost, at or below each point in its own row."""
        if len(self.edges) == 1:
            return self.edges[0, 1:-1].searchsorted(tau, "right")
        low, high = np.zeros(tau.size, np.intp), np.full(tau.size, self.edges.shape[1] - 1)
        while np.any(high - low > 1):
            middle = (low + high) // 2
            right = self.edges[rows, middle] <= tau
            low, high = np.where(right, middle, low), np.where(right, high, middle)
        return low

    def beyond(self, sign: int, x: Array, rows: Index) -> Array:
        tau = _logit(self.sign, self.values[:, rows], x)
        inside = np.clip(tau, self.edges[0, 0], self.edges[0, -1])
        edge = self._panel(inside, rows) + (sign > 0)
        rest = sign * self._integral(inside, self.edges[rows, edge], rows)
        return np.where(sign * tau == np.inf, 0.0, self._running[sign][rows, edge] + rest)


class DynamicLaw(SignedLaw):
    tabulates_quantiles = True

    def __init__(self, values: Sequence[Real], rule: Rule) -> None:
        self.values, self.rule = values, rule
        stacked = np.empty((6, *np.broadcast(*values).shape))
        for row, value in enumerate(values):
            stacked[row] = value
        self._flat = stacked.reshape(6, -1)
        self._rows: Index = np.arange(self._flat.shape[1]).reshape(stacked.shape[1:])

    @cached_property
    def _parts(self) -> list[_Part]:
        return [_Part(sign, self._flat, self.rule) for sign in (-1, 1)]

    @cached_property
    def _total(self) -> Real:
        if not self._rows.ndim:
            return sum(part.panels.sum(axis=1) for part in self._parts)
        return totals(self._flat, self.rule.total)

    def _logpdf(self, x: Real, values: Sequence[Real] | Array, total: Real) -> Real:
        shape, wscale, cmu, ctau, sigma, xi = values
        bulk = _weibull_logpdf(x, shape, wscale)
        logs = [
            np.where((ctau > 0) | (sign * (x - cmu) >= 0), own, -np.inf)
            + np.log(_weight(sign, x, cmu, ctau))
            for sign, own in ((-1, bulk), (1, gpd.logpdf(x, sigma, xi)))
        ]
        return np.where(x < 0, -np.inf, np.fmax(np.logaddexp(*logs), -np.inf) - np.log(total))

    def logpdf(self, x: Real) -> Real:
        total = self._total[self._rows]
        if self._rows.shape == (self._rows.size, 1) and np.ndim(x) == 1:
            density = self._table(x)
            if (
                density.size
                and density.min() > _LEAST_DENSITY
                and x.min() > 0
                and self._flat[3].all()
            ):
                density *= 1 / total
                return np.log(density, out=density)
        return self._logpdf(x, self.values, total)

    def _table(self, x: Array) -> Array:
        """The density times Z, with a row for each law. Each factor has only two parameters, so
        it repeats among the laws of a numerical derivative."""
        bulk, join, tail = self._flat[:2], self._flat[2:4], self._flat[4:]
        h = once_for_each(partial(_weibull_pdf, np.log(x)), bulk)
        g = once_for_each(lambda *own: np.exp(gpd.logpdf(x, *own)), tail)
        below, above = once_for_each(lambda *own: _weights(x, *own), join)
        h *= below
        g *= above
        h += g
        return h

    def _beyond(self, sign: int, x: Array, rows: Index) -> Array:
        mass = sum(part.beyond(sign, x, rows) for part in self._parts)
        return np.minimum(mass / self._total[rows], 1.0)

    def beyond(self, sign: int, x: Real) -> Real:
        x, rows = np.broadcast_arrays(x, self._rows)
        return self._beyond(sign, x.ravel(), rows.ravel()).reshape(x.shape)

    def logbeyond(self, sign: int, x: Real) -> Real:
        logs = super().logbeyond(sign, x)
        if sign < 0 or np.all(logs > -690):
            return logs
        # Where the probability underflows the weights no longer vary on the parts' scales.
        shape, wscale, cmu, ctau, sigma, xi = self.values
        bulk = np.log(_weight(-1, x, cmu, ctau)) - (x / wscale) ** shape
        far = np.logaddexp(bulk, np.log(_weight(1, x, cmu, ctau)) + gpd.logsf(x, sigma, xi))
        return np.where(logs > -690, logs, far - np.log(self._total[self._rows]))

    def quantile(self, sign: int, p: Real) -> Real:
        def exact(sign: int, p: Array, rows: Index | None = None) -> Array:
            flat = np.zeros(p.size, np.intp) if rows is None else rows
            return from_nearer_end(lambda sign, p, at: self._invert(sign, p, flat[at]), sign, p)

        if not self._rows.ndim:
            return fast_quantiles(self, exact, sign, p)
        p, rows = np.broadcast_arrays(p, self._rows)
        return exact(sign, p.ravel(), rows.ravel()).reshape(p.shape)

    def _invert(self, sign: int, p: Array, rows: Index) -> Array:
        # Neither part can hold more than its own probability, which brackets the root.
        below, above = (np.array([p, 1 - p]) * self._total[rows] / 2)[::-sign]
        low = np.minimum(*(part.point(-np.log1p(-below), rows) for part in self._parts))
        high = np.maximum(*(part.point(-np.log(above), rows) for part in self._parts))
        low, high = np.log(np.clip([low, high], 5e-324, 1e308))

        def residual(t: Array, at: Index) -> tuple[Array, Array]:
            x, row = np.exp(t), rows[at]
            level = np.log(self._beyond(sign, x, row))
            log_density = self._logpdf(x, self._flat[:, row], self._total[row])
            return sign * (np.log(p[at]) - level), np.exp(log_density + t - level)

        return np.exp(solve_increasing(residual, low, high, high if sign > 0 else low, ftol=1e-11))

    def support(self) -> tuple[Real, Real]:
        _, _, cmu, ctau, sigma, xi = self.values
        return 0.0, np.where(ctau > 0, np.inf, np.maximum(gpd.end(sigma, xi), cmu))

    def knots(self) -> Array:
        _, _, cmu, ctau, sigma, xi = self.values
        offsets = ctau * 8.0 ** np.arange(12)
        offsets = offsets[offsets < abs(cmu)]
        marks = np.concatenate([cmu - offsets, cmu + offsets, [cmu, gpd.end(sigma, xi)]])
        return marks[self.sf(np.minimum(marks, 1e300)) > 1e-100]


class Dynamic(Model):
    """A search can save most of its time by a cheaper `rule` for the integrals."""

    rule = "exact"  # for pickles from before there was a choice

    shapes = (*Weibull.shapes, location("cmu"), width("ctau"), scale("sigmau"), tail_shape("xi"))

    def __init__(self, rule: str = "exact") -> None:
        self.rule = rule

    @property
    def widest_support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def law(self, *values: Real) -> Law:
        return DynamicLaw(values, _RULES[self.rule])
