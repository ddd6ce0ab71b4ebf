"""Laws that are held as tables: a list of atoms, and a piecewise cubic cdf for the rest."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from evtmix._core import expectation
from evtmix._core.law import SignedLaw
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.roots import solve_increasing
from evtmix._periods.ends import End

# Differences between cells with less probability than this may be rounding error.
_SLIGHT = 1e-12


def sums_from(masses: Array) -> Array:
    """The sum of the masses from each one on, and then 0."""
    return np.append(np.cumsum(masses[::-1])[::-1], 0.0)


def reached_at(places: Array) -> Array:
    """Where a cdf takes in each atom. As for `with_atom`, that allows for rounding error."""
    return places - 4 * np.abs(np.spacing(places)) * (places != 0)


class Curve(SignedLaw):
    """A continuous part of a law, with probability `mass`, of which `above` is above each node.

    Its functions are given that a value is in this part. Its cdf is a monotone cubic between the
    ascending `nodes` (Fritsch and Carlson, 1980), and depends only on the nearest four.
    """

    tolerance = 1e-9  # its density has a slight kink at every node

    def __init__(
        self, nodes: Array, above: Array, mass: float, lower: End | None, upper: End | None
    ) -> None:
        self.mass, self.nodes, self._widths = mass, nodes, np.diff(nodes)
        self._cells = (above[:-1] - above[1:]) / mass
        self._ends = {-1: lower, 1: upper}
        self._levels = {-1: (mass - above) / mass, 1: above / mass}
        self._outer = {-1: self._levels[-1][0], 1: self._levels[1][-1]}

    @cached_property
    def _slopes(self) -> dict[int, Array]:
        """The density at each cell's lower and upper end, over the cell's mean density."""
        widths, mean = self._widths, self._cells / self._widths
        weight = widths[1:] / (widths[:-1] + widths[1:])
        inner = mean[:-1] ** weight * mean[1:] ** (1 - weight)
        inner = np.minimum(inner, 3 * np.minimum(mean[:-1], mean[1:]))
        density = np.concatenate([mean[:1], inner, mean[-1:]])
        divisor = np.where(mean > 0, mean, 1.0)
        return {-1: density[:-1] / divisor, 1: density[1:] / divisor}

    def _cubic(self, sign: int, cell: Real) -> tuple[Array, Array, Array]:
        """The coefficients of t, t² and t³ in the share of a cell's mass that lies within a
        fraction t of its end on that side."""
        near, far = self._slopes[sign][cell], self._slopes[-sign][cell]
        return near, 3 - 2 * near - far, near + far - 2

    def _locate(self, sign: int, x: Real) -> tuple[Real, Real]:
        cell = np.clip(self.nodes.searchsorted(x, "right") - 1, 0, self._widths.size - 1)
        return cell, np.clip(sign * (self.nodes[cell + (sign > 0)] - x) / self._widths[cell], 0, 1)

    def _outside(self, x: Real, inside: Real, function: Callable[[int, End, Array], Real]) -> Array:
        result, x = np.array(inside), np.asarray(x)
        for side, end in self._ends.items():
            if (past := side * x > side * self.nodes[-(side > 0)]).any() and end is not None:
                result[past] = function(side, end, x[past])
        return result

    def pdf(self, x: Real) -> Real:
        cell, t = self._locate(-1, x)
        a, b, c = self._cubic(-1, cell)
        inside = np.maximum(a + t * (2 * b + 3 * t * c), 0) * self._cells[cell] / self._widths[cell]
        inside = np.where((x < self.nodes[0]) | (x > self.nodes[-1]), 0.0, inside)
        return self._outside(x, inside, lambda side, end, x: self._outer[side] * end.pdf(x))

    def logpdf(self, x: Real) -> Real:
        return np.log(self.pdf(x))

    def beyond(self, sign: int, x: Real) -> Real:
        cell, t = self._locate(sign, x)
        a, b, c = self._cubic(sign, cell)
        inside = self._levels[sign][cell + (sign > 0)] + self._cells[cell] * t * (
            a + t * (b + t * c)
        )

        def past(side: int, end: End, x: Array) -> Array:
            own = self._outer[side] * end.beyond(x)
            return own if side == sign else 1 - own

        return self._outside(x, inside, past)

    def quantile(self, sign: int, p: Real) -> Real:
        flat = np.ravel(p)
        x = np.empty(flat.size)
        for side, rows in ((sign, flat <= 0.5), (-sign, flat > 0.5)):
            if rows.any():
                x[rows] = self._from_end(side, flat[rows] if side == sign else 1 - flat[rows])
        return x.reshape(np.shape(p))

    def _from_end(self, sign: int, p: Array) -> Array:
        last = self._widths.size - 1
        rank = np.clip(self._levels[sign][::-sign].searchsorted(p) - 1, 0, last)
        cell = last - rank if sign > 0 else rank
        share = (p - self._levels[sign][cell + (sign > 0)]) / self._cells[cell]
        share = np.clip(np.nan_to_num(share), 0, 1)
        a, b, c = self._cubic(sign, cell)

        def residual(t: Array, i: Index) -> tuple[Array, Array]:
            return t * (a[i] + t * (b[i] + t * c[i])) - share[i], a[i] + t * (
                2 * b[i] + 3 * t * c[i]
            )

        t = solve_increasing(residual, np.zeros(p.size), np.ones(p.size), share, ftol=1e-9 * share)
        x = self.nodes[cell + (sign > 0)] - sign * t * self._widths[cell]
        for side, end in self._ends.items():
            own = p if side == sign else 1 - p
            if (past := own < self._outer[side]).any() and end is not None:
                x[past] = end.quantile(own[past] / self._outer[side])
        return x

    def support(self) -> tuple[Real, Real]:
        low, high = (
            self.nodes[-(side > 0)] if end is None else end.limit()
            for side, end in self._ends.items()
        )
        return low, high

    def knots(self) -> Array:
        """Wherever the density has changed by a factor of e, so that no narrow peak is missed."""
        levels = np.floor(np.log(np.maximum(self._cells, _SLIGHT) / self._widths))
        return self.nodes[[0, *(1 + np.flatnonzero(np.diff(levels))), -1]]

    def exact_area(self, sign: int, start: float, width: float) -> float:
        inner, outer = self.nodes[[0, -1]][::sign]
        before = float(np.clip(sign * (inner - start), 0, width))
        within = float(np.clip(sign * (outer - start), 0, width))
        area = before
        if before > 0 and (end := self._ends[-sign]) is not None:
            nearest = inner if before < width else start + sign * before
            area -= self._outer[-sign] * end.area(nearest, before)
        if within > before:
            area += self._inner_area(sign, start + sign * before, start + sign * within)
        if width > within and (end := self._ends[sign]) is not None:
            nearest = outer if within > 0 else start
            area += self._outer[sign] * end.area(nearest, width - within)
        return area

    def _inner_area(self, sign: int, start: float, stop: float) -> float:
        """Gauss's rule with two points is exact for a cubic."""
        low, high = sorted([start, stop])
        inside = self.nodes[self.nodes.searchsorted(low, "right") : self.nodes.searchsorted(high)]
        edges = np.concatenate([[low], inside, [high]])
        half = np.diff(edges) / 2
        points = edges[:-1] + half * (1 + np.array([[-1], [1]]) / math.sqrt(3))
        return float(np.sum(self.beyond(sign, points) * half))


class Tabulated(SignedLaw):
    """Atoms with `masses` at the ascending `places`, and a `curve` with the other probability."""

    def __init__(
        self, places: Array, masses: Array, curve: Curve | None, support: tuple[float, float]
    ) -> None:
        self._places, self._masses, self._curve, self._support = places, masses, curve, support
        self.continuous_mass = 0.0 if curve is None else curve.mass
        self._sums = {-1: np.append(0.0, np.cumsum(masses)), 1: sums_from(masses)}
        self._reached = reached_at(places)

    def support(self) -> tuple[Real, Real]:
        return self._support

    def knots(self) -> Array:
        return np.empty(0) if self._curve is None else self._curve.nodes

    def point_masses(self) -> tuple[Array, Array]:
        return self._places, self._masses

    def pdf(self, x: Real) -> Real:
        if self._curve is None:
            return np.zeros(np.shape(x))
        return self._curve.mass * self._curve.pdf(x)

    def logpdf(self, x: Real) -> Real:
        return np.log(self.pdf(x))

    def _sum_beyond(self, sign: int, x: Array) -> Array:
        atoms = self._sums[sign][self._reached.searchsorted(x, "right")]
        return (
            atoms if self._curve is None else atoms + self._curve.mass * self._curve.beyond(sign, x)
        )

    def beyond(self, sign: int, x: Real) -> Real:
        flat = np.ravel(x)
        p = self._sum_beyond(sign, flat)
        if (most := p > 0.5).any():
            p[most] = 1 - self._sum_beyond(-sign, flat[most])
        return p.reshape(np.shape(x))

    @cached_property
    def _at_atoms(self) -> dict[int, Array]:
        """The cdf at each atom, and minus the survival function, so that both ascend."""
        return {s: np.maximum.accumulate(-s * self.beyond(s, self._places)) for s in (-1, 1)}

    def quantile(self, sign: int, p: Real) -> Real:
        flat, levels = np.ravel(p), self._at_atoms[sign]
        following = levels.searchsorted(-sign * flat)  # the first atom at or above the quantile
        if self._curve is None:
            return self._places[following.clip(max=levels.size - 1)].reshape(np.shape(p))
        bounds = np.concatenate([[self._support[0]], self._places, [self._support[1]]])
        x = bounds[following + 1]
        between = -sign * flat <= np.append(levels - self._masses, math.inf)[following]
        if between.any():
            flat, following = flat[between], following[between]
            own = (flat - self._sums[sign][following]) / self._curve.mass
            other = (1 - flat - self._sums[-sign][following]) / self._curve.mass
            found = np.empty(flat.size)
            for side, share, rows in ((sign, own, own <= other), (-sign, other, own > other)):
                found[rows] = self._curve.quantile(side, np.clip(share[rows], 5e-324, 1))
            x[between] = np.clip(found, bounds[following], bounds[following + 1])
        return x.reshape(np.shape(p))

    def exact_area(self, sign: int, start: float, width: float) -> float:
        atoms = float(np.sum(self._masses * np.clip(sign * (self._places - start), 0, width)))
        if self._curve is None:
            return atoms
        return atoms + self._curve.mass * self._curve.exact_area(sign, start, width)

    def exact_expectation(
        self, f: Callable[[Array], Array], low: float, high: float, points: Real = ()
    ) -> float:
        inside = (self._places >= low) & (self._reached <= high) & (self._masses > 0)
        atoms = float(np.sum(self._masses[inside] * f(self._places[inside])))
        if self._curve is None:
            return atoms
        return atoms + self._curve.mass * expectation.integrate(self._curve, f, low, high, points)

    def exact_moment(self, order: int, about: float) -> float:
        return self.exact_expectation(lambda x: (x - about) ** order, -math.inf, math.inf)

    def exact_entropy(self) -> float:
        atoms = float(special.entr(np.append(self._masses, self.continuous_mass)).sum())
        if self._curve is None:
            return atoms
        return atoms + self._curve.mass * expectation.entropy(self._curve)
