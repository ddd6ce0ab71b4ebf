"""Thousands of totals at once, each on one small grid that is chosen for the question.

The steps of the grids differ by powers of 2, so the totals that share one are transformed together.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from evtmix._core.findings import warn
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks
from evtmix._periods.frequency import Frequency
from evtmix._periods.lattice import (
    MARGIN,
    USABLE,
    at_points,
    atom_moments,
    lattice_sf,
    origin_and_centre,
)
from evtmix._periods.losses import LARGEST, SMALLEST, Cover
from evtmix._periods.survival import SurvivalTable, panel_points
from evtmix._risk.distributions import Distributions

# The error aimed at in each total, which is far under the width of any interval, and the error
# past which there is a warning.
_ACCURACY, _TOLERATED = 1e-3, 5e-3
# The cells of a grid. The number is chosen on a few trial rows, by comparing it with its double.
_FEWEST, _MOST, _TRIAL_ROWS = 256, 4096, 24
# What wraps around is damped to 1e-8, and rounding error is magnified to about 1e-12.
_PADDING, _TILT = 2, 18.0
# So probabilities under this are not known to the accuracy aimed at.
_LEAST_PROBABILITY = 1e-9
# A quantile is accepted if it lies at least this far along its grid.
_LEAST_PLACE = 0.3
# Values in a panel of the table of losses, whose ends are at most a factor of 2 apart.
_ORDER = 6


class Losses:
    """The share Y under a `cover` of one observation loc + scale·X, for each of `laws`."""

    def __init__(self, laws: Distributions, loc: float, scale: float, cover: Cover) -> None:
        self.laws, self.cover, self._loc, self._scale = laws, cover, loc, scale

    def _observed_sf(self, x: Real) -> Array:
        z = (np.reshape(x, (1, -1)) - self._loc) / self._scale
        result, finite = np.zeros((self.laws.count, z.size)), np.flatnonzero(z < math.inf)
        # In blocks, so that those wholly in the tails are spared the work for the middle.
        for part in blocks(finite.size, self.laws.count // 4):
            result[:, finite[part]] = self.laws.beyond(1, z[:, finite[part]])
        return result

    def sf(self, y: Real) -> Array:
        return self._observed_sf(self.cover.source(y))

    def isf(self, p: Array) -> Array:
        found = self.laws.quantile(1, np.clip(p, 1e-300, 1 - 1e-9))
        return self.cover.share(self._loc + self._scale * found)

    def area(self, start: float, width: float) -> Array:
        """A column of the integrals of `sf` from `start` over `width`."""
        area = np.zeros((self.laws.count, 1))
        for first, length in self.cover.parts(start, width):
            if length > 0:
                z = np.array([[(first - self._loc) / self._scale]])
                area += self._scale * self.laws.area(1, z, length / self._scale)
        return area

    @cached_property
    def positive(self) -> Array:
        return self.sf(0.0)

    @cached_property
    def flat(self) -> Array:
        """The probability of the atom at `cover.flat`."""
        below = self._observed_sf(sum(self.cover.stretches[0]))
        return np.maximum(below - self.sf(self.cover.flat), 0.0)

    def table(self, count: float) -> SurvivalTable:
        """The survival functions less that atom, for a total of about `count` losses."""
        levels = special.expit(-np.array([-9, -6, -4, -3, -2, *np.arange(-1, 8, 0.75), 10, 12, 15]))
        some = self.positive[:, 0] > 0
        marks = np.median(self.isf(self.positive * levels)[some], axis=0)
        top = float(
            np.clip(self.isf(self.positive * 1e-12 / max(count, 1))[some].max(), SMALLEST, LARGEST)
        )
        if math.isnan(top):
            raise ValueError(
                "Some of the draws behind the interval overflow, so their totals are unknown. For "
                "a regression, ask about rows that lie nearer to the data."
            )
        marks = np.append(marks, [top, self.cover.flat])
        marks = np.unique(marks[(marks >= SMALLEST) & (marks <= top)])
        marks = np.append(marks[0] / 16, marks)
        steps = np.append(0, np.cumsum(np.ceil(np.log2(marks[1:] / marks[:-1]))))
        edges = np.exp(np.interp(np.arange(steps[-1] + 1), steps, np.log(marks)))
        edges[steps.astype(np.intp)] = marks
        edges = np.append(0.0, edges)
        y = panel_points(edges[:-1], edges[1:], _ORDER).ravel()
        sf = self.sf(y)
        self._match_means(edges, y, sf, float(np.median(self.isf(self.positive / 100)[some])))
        sf -= self.flat * (y < self.cover.flat)
        return SurvivalTable(edges, sf.reshape(len(sf), -1, _ORDER))

    def _match_means(self, edges: Array, y: Array, sf: Array, bulk: float) -> None:
        """Move `sf` slightly, short of the tails, so that it has its exact integral up to `bulk`.

        Draws that follow the sample have steps that a polynomial misses, and a total of many
        losses is as wrong as their mean.
        """
        panels = int(np.clip(edges.searchsorted(bulk), 1, edges.size - 1))
        edges, y, sf = edges[: panels + 1], y[: panels * _ORDER], sf[:, : panels * _ORDER]
        room = np.sqrt(np.maximum(sf * (self.positive - sf), 0.0))
        if (tail := self.laws.tails.get(1)) is not None:
            room *= tail.excess((self.cover.source(y) - self._loc) / self._scale) < 0
        own, unit = (
            SurvivalTable(edges, v.reshape(len(v), -1, _ORDER)).areas() for v in (sf, room)
        )
        move = np.where(unit > 0, (self.area(0.0, edges[-1]) - own) / unit, 0.0)
        sf += move * room
        np.clip(sf, 0, self.positive, out=sf)


class _Grid(NamedTuple):
    """Totals at the points `first` + j in units of `step`: P(total > x) and P(total ≥ x). The
    `lattice` is what `lattice_sf` gave for them."""

    step: float
    first: Array
    above: Array
    reaching: Array
    lattice: Array

    def locate(self, x: Array) -> tuple[Index, Array]:
        position = np.clip(x / self.step * (1 + 1e-15) - self.first, 0, self.above.shape[1] - 2)
        cell = position.astype(np.intp)
        return cell, position - cell

    def ends(self, cell: Index) -> tuple[Array, Array]:
        """The survival function just inside each end of the cells."""
        return np.take_along_axis(self.above, cell, 1), np.take_along_axis(
            self.reaching, cell + 1, 1
        )

    def sf(self, x: Array) -> Array:
        cell, t = self.locate(x)
        left, right = self.ends(cell)
        return np.where(right > 0, left * (right / left) ** t, left * (1 - t))

    def isf(self, p: Array) -> Array:
        """It is inf where the grid ends too soon."""
        passed = np.column_stack([np.sum(self.above > q[:, None], axis=1) for q in p.T])
        last = self.above.shape[1] - 1
        cell = np.clip(passed - 1, 0, last - 1)
        left, right = self.ends(cell)
        t = np.where(right > 0, np.log(left / p) / np.log(left / right), 1 - p / left)
        x = (self.first + cell + np.clip(np.nan_to_num(t), 0, 1)) * self.step
        return np.where(passed > last, math.inf, x)

    def limited_mean(self, x: Array) -> Array:
        """E[min(total, x)], whose difference from the mean is as precise as `sf`."""
        cell, t = self.locate(x)
        left, right = self.ends(cell)
        sums = np.cumsum(self.lattice, axis=1)[:, MARGIN - 1 :] - MARGIN
        # A sum over the lattice is the trapezoidal rule, whose error is a twelfth of the density.
        at_point = np.take_along_axis(sums, cell, 1) - (left - right) / 12
        found = self.step * (self.first + at_point + t * (left + t * (right - left) / 2))
        return np.where(x <= self.first * self.step, x, found)


# (rows, their argument, cells) -> their answers
_Solver: TypeAlias = Callable[[Index, Array, int], Array]


class Grids:
    """Arguments and answers have a row for each total."""

    def __init__(self, losses: Losses, frequency: Frequency) -> None:
        self.losses, self.frequency = losses, frequency
        self.count = losses.laws.count
        self.positive = frequency.complement(losses.positive)

    @cached_property
    def table(self) -> SurvivalTable:
        return self.losses.table(min(float(np.median(self.frequency.mean)), 1e12))

    @cached_property
    def _unit(self) -> float:
        """Steps are this times a power of 2, so that the atoms sit on grid points."""
        flat = self.losses.cover.flat
        return flat if math.isfinite(flat) else 1.0

    @cached_property
    def _origin_and_centre(self) -> tuple[Array, Array]:
        def complement(s: Array) -> Array:
            smooth = s * self.table.integrals(lambda y: np.exp(-y[..., None] * s))
            return smooth - self.losses.flat * np.expm1(-self._unit * s)

        edges = self.table.edges
        # Bounds are not worth seeking from losses that are rarer than one in a million totals.
        rare = self.losses.isf(np.minimum(1e-6 / self.frequency.mean, self.losses.positive / 2))
        most = float(np.clip(rare.max(), edges[1], edges[-1]))
        return origin_and_centre(complement, self.frequency, edges[1], most)

    def _grid(self, rows: Index, step: float, cells: int) -> _Grid:
        frequency, first = (
            self.frequency.rows(rows),
            np.floor(self._origin_and_centre[0][rows] / step),
        )
        moments, flat = self.table.cell_moments(step, cells, rows), self.losses.flat[rows]
        grid, atomic = (
            (frequency, first, _PADDING, _TILT),
            np.zeros((rows.size, MARGIN + cells + 1)),
        )
        if flat.any():
            atoms = atom_moments(np.array([self._unit]), flat, step, cells)
            moments += atoms
            others = self.losses.positive[rows] - flat
            if step <= self._unit and frequency.pgf(others).max() > _LEAST_PROBABILITY / 1000:
                atomic = lattice_sf(atoms, *grid, cubic=False, excluded=others)
        lattice = lattice_sf(moments, *grid)
        smooth, positive = at_points(lattice - atomic), self.positive[rows]
        above, reaching = smooth + atomic[:, MARGIN:-1], smooth + atomic[:, MARGIN - 1 : -2]
        above[:, :1] = np.where(first == 0, positive, above[:, :1])
        both = np.stack([reaching, above], axis=-1)[:, : int(USABLE * cells)].reshape(rows.size, -1)
        # From the right, since a bulk that is narrower than a cell rings over the first few.
        both = np.maximum.accumulate(np.clip(both, 0, positive)[:, ::-1], axis=1)[:, ::-1]
        return _Grid(step, first, both[:, 1::2], both[:, ::2], lattice)

    def _octaves(self, reach: Array) -> Array:
        """The least k for which a grid as wide as the unit times 2ᵏ is usable that far."""
        return np.ceil(np.log2(np.clip(reach / (USABLE - 0.05), SMALLEST, LARGEST) / self._unit))

    def _on_grids(
        self,
        rows: Index,
        octaves: Array,
        wanted: Mask,
        cells: int,
        read: Callable[[_Grid, Index], Array],
    ) -> Array:
        """``read(grid, places in rows)`` where `wanted`, each from the grid of its octave."""
        result = np.zeros(octaves.shape)
        for octave in np.unique(octaves[wanted]):
            own = wanted & (octaves == octave)
            sharing = np.flatnonzero(own.any(axis=1))
            for part in blocks(sharing.size, cells // 2):
                chosen = sharing[part]
                grid = self._grid(rows[chosen], self._unit * 2.0**octave / cells, cells)
                result[chosen] = np.where(own[chosen], read(grid, chosen), result[chosen])
        return result

    def _solve(
        self, solver: _Solver, argument: Array, slack: float, floor: Real = 0.0, base: Real = 0.0
    ) -> Array:
        """The answers, on the fewest cells that serve the trial rows.

        Their errors may be an absolute `floor`, and `slack` times the accuracy relative to their
        distance from `base`.
        """
        trial = np.unique(np.linspace(0, self.count - 1, _TRIAL_ROWS).astype(np.intp))
        floor, base = (np.broadcast_to(v, argument.shape[:2])[trial] for v in (floor, base))
        cells, answers = _FEWEST, solver(trial, argument[trial], _FEWEST)
        while True:
            finer = solver(trial, argument[trial], 2 * cells)
            errors = np.nan_to_num((np.abs(answers - finer) - floor) / np.abs(finer - base)) / slack
            error = np.quantile(np.clip(errors, 0, 1), 0.9, axis=0).max()
            if error <= _ACCURACY / 2 or cells == _MOST:
                break
            cells, answers = 2 * cells, finer
        if error > _TOLERATED:
            warn(
                "imprecise-total",
                f"The ends of this interval may have a numerical error of {slack * error:.1%}, "
                "because the total's distribution has very fine detail there. Allow for that, or "
                "ask nearer the middle of the distribution.",
            )
        return solver(np.arange(self.count), argument, cells)

    def _check_depth(self, p: Array) -> None:
        """Warn of tail probabilities that are lost in the rounding error of the transform."""
        if np.any(np.median(p / self.positive, axis=0) < _LEAST_PROBABILITY):
            warn(
                "imprecise-total",
                f"An interval for a total is only rough at probabilities under "
                f"{_LEAST_PROBABILITY:g}. Ask nearer the middle of the distribution.",
            )

    def quantile(self, p: Array) -> Array:
        """The totals that are exceeded with probability `p`."""
        if not self.positive.any():
            return np.zeros(p.shape)
        self._check_depth(np.minimum(p, 1 - p))
        origin, centre = self._origin_and_centre
        largest = self.losses.isf(np.minimum(p / self.frequency.mean, self.losses.positive / 2))
        guess = np.maximum(centre - origin + largest * (p < 0.5), SMALLEST)
        correction = np.ones(p.shape[1])  # what the last rows solved say of the guess

        def solver(rows: Index, p: Array, cells: int) -> Array:
            x = self._quantile(rows, p, cells, 1.05 * correction * guess[rows])
            ratios = np.where((x > 0) & (x < math.inf), (x - origin[rows]) / guess[rows], 1.0)
            correction[:] = np.median(ratios, axis=0)
            return x

        # A narrow total far from 0 is held to ten times the accuracy, to keep its shape.
        return self._solve(solver, p, 1.0, base=0.9 * origin)

    def _quantile(self, rows: Index, p: Array, cells: int, guess: Array) -> Array:
        origin, octaves = self._origin_and_centre[0][rows], self._octaves(guess)
        least, most = self._octaves(np.array([SMALLEST, LARGEST]))
        x, pending = np.zeros(p.shape), p < self.positive[rows]
        stride, lowest = np.ones(p.shape), np.full(p.shape, least)  # of the octaves not ruled out
        while pending.any():
            found = self._on_grids(rows, octaves, pending, cells, lambda g, i: g.isf(p[i]))
            x = np.where(pending, found, x)
            place = (x - origin) / (self._unit * 2.0**octaves)
            short = pending & np.isinf(x) & (octaves < most)
            wide = pending & (place < _LEAST_PLACE) & (octaves > lowest)
            lowest = np.where(short, octaves + 1, lowest)
            narrower = np.clip(self._octaves(np.maximum(x - origin, 0)), octaves - 5, octaves - 1)
            octaves = np.where(
                short, np.minimum(octaves + stride, most), np.maximum(narrower, lowest)
            )
            stride, pending = np.where(short, 2 * stride, 1), short | wide
        return x

    def sf(self, x: Array) -> Array:
        if not self.positive.any():
            return np.where(x < 0, 1.0, 0.0)

        def solver(rows: Index, x: Array, cells: int) -> Array:
            reach = x - self._origin_and_centre[0][rows]
            wanted = (reach > 0) & (x < self._greatest)
            found = self._on_grids(
                rows, self._wide_enough(rows, reach), wanted, cells, lambda g, i: g.sf(x[i])
            )
            return np.where(x < 0, 1.0, np.where(reach > 0, found, self.positive[rows]))

        # A probability in a light tail changes some ten times as fast as the total.
        found = self._solve(solver, x, 10.0, _LEAST_PROBABILITY / 100 * self.positive)
        self._check_depth(np.where(x < self._greatest, found, 1.0))
        return found

    @cached_property
    def _greatest(self) -> float:
        return self.frequency.support()[1] * float(self.losses.cover.share(math.inf))

    def _wide_enough(self, rows: Index, reach: Array) -> Array:
        """As `_octaves`. Above an origin that is not 0, no grid is narrower than the total's
        spread, since the tilt would magnify what lies below that origin."""
        origin, centre = (column[rows] for column in self._origin_and_centre)
        return self._octaves(np.maximum(reach, np.minimum(centre - origin, origin) / 2))

    def area(self, sign: int, low: Array, high: Array) -> Array:
        """The integrals of the probabilities beyond x, from `low` ≥ 0 up to `high`."""
        if not self.positive.any():
            return np.zeros(low.shape) if sign > 0 else high - low
        flat = self.losses.flat * self._unit
        # The table's own mean, since the errors of the two terms of a far area must cancel.
        within = self.frequency.mean * (self.table.areas() + flat)
        mean = within + self.frequency.mean * self.losses.area(self.table.edges[-1], math.inf)

        def solver(rows: Index, ends: Array, cells: int) -> Array:
            reach = ends - self._origin_and_centre[0][rows, None]
            # The ends of a thin layer share a grid, for the same reason.
            reach[..., 0] = np.where(
                2 * reach[..., 0] > reach[..., 1], reach[..., 1], reach[..., 0]
            )
            x, reach = ends.reshape(rows.size, -1), reach.reshape(rows.size, -1)
            wanted, octaves = (reach > 0) & (x < math.inf), self._wide_enough(rows, reach)
            found = self._on_grids(rows, octaves, wanted, cells, lambda g, i: g.limited_mean(x[i]))
            found = np.where(wanted, found, np.where(x < math.inf, x, mean[rows]))
            found = found if sign > 0 else x - found
            return np.maximum(found[:, 1::2] - found[:, ::2], 0.0)

        floor = _LEAST_PROBABILITY / 100 * self.positive * np.where(high < math.inf, high, low)
        return self._solve(solver, np.stack([low, high], axis=-1), 3.0, floor)
