"""The table of one total's distribution, from grids that are each refined until they agree.

The atoms of the total are found exactly, on the lattice that holds those of the losses. The rest
comes from a ladder of grids around the centre, each eight times as wide as the one before.
"""

import math
import threading
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from evtmix._core.findings import warn
from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Mask, Real, blocks
from evtmix._periods.ends import End, FarTail, PowerEnd
from evtmix._periods.frequency import Frequency
from evtmix._periods.lattice import (
    MARGIN,
    USABLE,
    at_points,
    atom_moments,
    lattice_sf,
    origin_and_centre,
    pooled,
)
from evtmix._periods.losses import LARGEST, SMALLEST, Loss
from evtmix._periods.tabulated import Curve, Tabulated, sums_from

# The relative error that is promised for quantiles.
_ACCURACY = 1e-4
# A grid is accepted when one with half its cells gives quantiles within this of its own. Even
# beside a jump in the density, where it converges slowest, its error is then no larger.
_AGREEMENT = 6e-5
# The cells of a grid: at first, at most for a gain that is not promised, and at most.
_FEWEST, _CHEAP, _MOST = 1 << 10, 1 << 13, 1 << 20
# Each grid is 2³ times as wide as the last, and its transform has 4 times its cells.
_OCTAVES, _PADDING = 3, 4
# By side. Below the centre nearly all the probability wraps around, and must be damped to 1e-12.
# Above it little does, and a small tilt magnifies rounding error less.
_TILTS = {-1: 28.0, 1: 14.0}
# By side, the share of the positive totals beyond the table: a thousand times its rounding error.
_FLOORS = {-1: 1e-9, 1: 1e-10}
# Probabilities count as equal within this relative error, or this share of the positive totals.
# Well outside the range that is promised, 1% will do.
_RELATIVE_NOISE, _NOISE = 1e-6, 5e-11
# The sizes of lattice that are tried. Past the last, its step is under 1e-5 of the total.
_LATTICES = (1 << 8, 1 << 11, 1 << 14, 1 << 17)
# A lower peak in the losses' transform leaves no teeth in a total of several.
_LEAST_PEAK = 0.02
# An atom with less than this share of the positive totals cannot be told from rounding error.
_LEAST_ATOM = 1e-13


class Comb(NamedTuple):
    """Losses near multiples of a `period` give a total whose density has teeth. After a total of
    x, their relative depth is about exp(−x·decay)."""

    period: float
    decay: float


def total_support(loss: Loss, frequency: Frequency) -> tuple[float, float]:
    fewest, most = frequency.support()
    return fewest * loss.low, most * loss.high if loss.high else 0.0


class Tabulation:
    """The ladder grows only as far as the questions need, and no answer depends on how far."""

    def __init__(self, loss: Loss, frequency: Frequency) -> None:
        self.loss, self.frequency = loss, frequency
        self.low, self.high = total_support(loss, frequency)
        self.least = max(self.low, loss.low)  # that a positive total can be
        self.positive = float(frequency.complement(np.float64(loss.positive)))
        self.empty = float(frequency.pgf(np.float64(loss.positive)))
        self.error, self.mass = 0.0, 0.0  # the latter is that of the continuous part
        self.places = self.masses = np.empty(0)  # of the positive atoms
        self._parts: dict[int, list[tuple[Array, Array]]] = {-1: [], 1: []}
        self._done = {-1: True, 1: True}
        self._law: Tabulated | None = None
        self._lock = threading.Lock()
        if self.positive < SMALLEST:
            return
        self.table = loss.table(1e-17 * self.positive / min(frequency.mean, 1e12))
        least = max(loss.typical / 64, self.table.edges[1] if loss.continuous else 0.0)
        most = np.max(loss.places, initial=self.table.edges[-1])
        found = origin_and_centre(self._laplace_complement, frequency, least, most)
        self.origin, self.centre = (column.item() for column in found)
        self.lattice, self.on_lattice = _lattice(loss)
        self.off_lattice = loss.continuous + float(loss.masses[~self.on_lattice].sum())
        # The probability that every loss is on the lattice, and that one of them is positive.
        logs = frequency.log_pgf(np.minimum([self.off_lattice, loss.positive], loss.positive))
        self.atomic = float(np.nan_to_num(np.exp(logs[0]) * -np.expm1(logs[1] - logs[0])))
        if self.atomic <= _LEAST_ATOM * self.positive:
            self.lattice = None
        self.places, self.masses, self.unlisted = self._atoms()
        self.mass = self.positive - float(self.masses.sum())
        if self.mass > 10 * _FLOORS[-1] * self.positive:
            self._done = {-1: False, 1: False}

    def for_values(self, x: Real) -> Tabulated:
        """A law that is right at these values, and between them."""
        ends = {-1: np.min(x, where=x > self.low, initial=math.inf), 1: np.max(x, initial=0.0)}
        return self._reaching(lambda side, place, _: side * place > side * ends[side])

    def for_probabilities(self, sign: int, p: Real) -> Tabulated:
        """A law that is right at the quantiles with probability `p` beyond them."""
        above, below = (p, 1 - p)[::sign]
        least = {1: np.min(above), -1: np.min(below, where=below > self.empty, initial=1.0)}

        def suffices(side: int, place: float, sf: float) -> bool:
            whole = sf + self.masses[self.places > place].sum()
            return (whole if side > 0 else 1 - whole) < least[side] * (1 - 1e-9)

        return self._reaching(suffices)

    def whole(self) -> Tabulated:
        return self._reaching(lambda *_: False)

    def _reaching(self, suffices: Callable[[int, float, float], bool]) -> Tabulated:
        """The law, once a point near each end of the ladder, and the continuous part's
        probability above that point, are found to suffice."""
        with self._lock:
            for side in (1, -1):
                while not self._done[side]:
                    # Until there is a grid below the centre, the one above it may reach far enough.
                    own = self._parts[side]
                    if own or side < 0:
                        x, sf = own[-1] if own else (c[::-1] for c in self._parts[1][0])
                        usable = x.size >= 3 and not self._is_past_floor(-side, sf[-3])
                        if usable and suffices(side, x[-3], sf[-3]):
                            break
                    self._extend(side)
            law = self._law = self._law or self._assembled()
        if self.error > _ACCURACY:
            warn(
                "imprecise-total",
                f"The quantiles of this total may have a relative error of {self.error:.1g}, and "
                f"not the usual {_ACCURACY:g}, because its distribution has finer detail than a "
                f"grid of {_MOST:,} cells can follow. If the losses take only a few values, give "
                "them as a discrete distribution on multiples of a round number.",
            )
        return law

    def _assembled(self) -> Tabulated:
        curve = self._curve() if self._parts[1] else self._remainder()
        places, masses = self.places, self.masses
        if self.empty > 0:
            places, masses = np.append(0.0, places), np.append(self.empty, masses)
        return Tabulated(places, masses, curve, (self.low, self.high))

    def _laplace_complement(self, s: Array) -> Array:
        places, masses = self.loss.places, self.loss.masses
        u = np.zeros((1, s.size))
        for part in blocks(s.size, (self.table.edges.size + places.size) // 8):
            rates = s[part]
            u[:, part] = rates * self.table.integrals(lambda y: np.exp(-y[..., None] * rates))  # noqa: B023
            u[:, part] -= masses @ np.expm1(-places[:, None] * rates)
        return u

    def _atom_moments(self, step: float, cells: int, chosen: Mask | slice = slice(None)) -> Array:
        return atom_moments(self.loss.places[chosen], self.loss.masses[None, chosen], step, cells)

    def _atoms(self) -> tuple[Array, Array, float]:
        """The total's positive atoms, their masses, and the mass of those too far out to list."""
        step = self.lattice or math.inf
        # On a lattice much narrower than the total, the tilt would magnify what is below it.
        spread = min(self.centre - self.origin, self.origin) / step
        if self.lattice is None or not (sizes := [n for n in _LATTICES if 2 * n > spread]):
            return np.empty(0), np.empty(0), self.atomic
        first = math.floor(self.origin / step)
        points: Real = np.round(self.loss.places[self.on_lattice] / step)
        for cells in sizes:
            moments = atom_moments(points, self.loss.masses[None, self.on_lattice], 1.0, cells)
            sf = lattice_sf(
                moments,
                self.frequency,
                first,
                _PADDING,
                24.0,
                cubic=False,
                excluded=self.off_lattice,
            )[0, MARGIN:-1]
            if (done := sf < _FLOORS[1] * self.positive / 10).any():
                sf = sf[: np.argmax(done) + 1]
                break
        sf = np.minimum.accumulate(np.clip(sf, 0, self.atomic))
        kept = np.flatnonzero(-np.diff(sf, prepend=self.atomic) > _LEAST_ATOM * self.positive)
        kept = kept[first + kept > 0]
        places, levels = (first + kept) * step, np.append(self.atomic, sf[kept])
        if places.size and places[-1] >= self.high * (1 - 1e-12):
            levels[-1] = 0.0
        return np.clip(places, self.low, self.high), -np.diff(levels), float(levels[-1])

    def _remainder(self) -> Curve | None:
        """The slight probability past the atoms, where they hold all the rest."""
        if self.places.size == 0 or (last := float(self.places[-1])) >= self.high * (1 - 1e-12):
            return None
        mass = max(self.mass, self.unlisted, _LEAST_ATOM * self.positive / 1000)
        end = self._upper_end(np.append(0.0, self.places), mass + sums_from(self.masses))
        return Curve(np.array([last * (1 - 1e-9), last]), np.full(2, mass), mass, None, end)

    @cached_property
    def comb(self) -> Comb | None:
        """From the strongest peak in the transform of the positive losses."""
        loss, cells = self.loss, 2048
        if self.off_lattice == 0 and self.lattice is not None:
            return None
        step = min(float(loss.isf(np.float64(loss.positive / 1000))), 100 * loss.typical) / 2000
        if not SMALLEST < step < LARGEST:
            return None
        sf = (self.table.cell_moments(step, cells) + self._atom_moments(step, cells))[0, 0]
        transform = fft.rfft(-np.diff(sf, prepend=loss.positive), 4 * cells) / loss.positive
        real, size = transform.real, np.abs(transform)
        peaks = 1 + np.flatnonzero((real[1:-1] > real[:-2]) & (real[1:-1] >= real[2:]))
        peaks = peaks[(real - np.minimum.accumulate(real))[peaks] > _LEAST_PEAK]
        if peaks.size == 0:
            return None
        best = peaks[np.argmax(size[peaks] >= 0.98 * size[peaks].max())]
        period, multiple = 4 * cells * step / best, round(loss.typical * best / (4 * cells * step))
        if multiple and abs(loss.typical / multiple / period - 1) < 1 / best:
            period = loss.typical / multiple
        return Comb(period, -math.log(min(size[best], 1.0)) * loss.positive / (step * sf.sum()))

    def _extend(self, side: int) -> None:
        """Add the next grid on that side, with its points in order away from the centre."""
        # Steps are this unit times a power of 2, so that any sharp peak sits on a grid point.
        unit = self.lattice or (self.comb.period if self.comb else self.loss.typical)
        reach, rank = max(self.centre - self.origin, SMALLEST), len(self._parts[side])
        octave = math.ceil(math.log2(reach / USABLE) - math.log2(unit))
        width = math.ldexp(unit, octave + (side > 0) + side * rank * _OCTAVES)
        low, high = (self.origin + USABLE * w for w in (width / 2**_OCTAVES, width))
        if rank == 0:
            low, high = (self.origin + reach, high) if side > 0 else (low, self.origin + reach)
        x, sf = self._grid(side, width, low, high)
        self._parts[side].append((x[::side], sf[::side]))
        ended = (
            high >= self.high or width > LARGEST
            if side > 0
            else low <= self.least or width < SMALLEST
        )
        self._done[side] = ended or bool(self._is_past_floor(side, sf).any())
        self._law = None

    def _is_past_floor(self, side: int, sf: Real) -> Real:
        return (sf if side > 0 else self.mass - sf) <= _FLOORS[side] * self.positive

    def _grid(self, side: int, width: float, low: float, high: float) -> tuple[Array, Array]:
        """Points from `low` to `high`, and the continuous part's probability above them."""
        cells = _FEWEST
        if (comb := self.comb) and comb.period * math.exp(-low * comb.decay) > _AGREEMENT * low:
            # Two grids that both miss the teeth would agree.
            cells = 1 << math.ceil(math.log2(np.clip(32 * width / comb.period, _FEWEST, _MOST)))
        while True:
            x, sf, shifts = self._attempt(side, width / cells, cells, low, high)
            error = float(np.max(shifts / x, initial=0.0))
            # A narrow total far from 0 is held to its own spread while that is cheap.
            aim = np.max(shifts / (x - self.origin), initial=0.0) if cells < _CHEAP else error
            if aim <= _AGREEMENT or cells == _MOST:
                self.error = max(self.error, error)
                return x, sf
            cells = min(cells << int(np.clip(np.ceil(np.log2(aim / _AGREEMENT)), 1, 3)), _MOST)

    def _attempt(
        self, side: int, step: float, cells: int, low: float, high: float
    ) -> tuple[Array, Array, Array]:
        """As `_grid`, with how far each quantile moves on a grid of half as many cells."""
        first = 2 * math.floor(self.origin / step / 2)
        points: Array = (first + np.arange(cells - 2.0)) * step
        possible = points.searchsorted([self.least, self.high], "right")
        rows = slice(*np.clip(points.searchsorted([low + step / 2, high]), *possible))
        moments, atoms = self.table.cell_moments(step, cells), None
        if self.loss.places.size:
            moments += self._atom_moments(step, cells)
        if self.places.size:
            atoms = self._atom_moments(step, cells, self.on_lattice)
        for cubic in (True, False):
            fine = self._continuous_sf(side, moments, atoms, first, cubic)[: cells - 2]
            level = np.clip(np.minimum(fine, self.mass - fine), 0, None)
            promised = level > 1e-7 * self.positive
            noise = np.where(promised, _RELATIVE_NOISE, 0.01) * level + _NOISE * self.positive
            # Beside a sharp edge the cubic rule overshoots, and could put a quantile in a gap.
            near = slice(*np.clip([rows.start - 4, rows.stop + 4], *possible))
            if np.all(fine[near] - np.minimum.accumulate(fine[near]) <= noise[near]):
                break
        halved = None if atoms is None else pooled(atoms)
        rough = self._continuous_sf(side, pooled(moments), halved, first // 2, cubic)
        coarse = np.repeat(rough[:-1], 2)
        coarse[1::2] = (rough[:-1] + rough[1:]) / 2
        if cubic:
            coarse[3:-2:2] += (rough[1:-2] + rough[2:-1] - rough[:-3] - rough[3:]) / 16
        x, sf, noise = points[rows], fine[rows], noise[rows]
        start = rows.start // 2
        rising, points = np.maximum.accumulate(-coarse[start:]), points[start:]
        earliest, latest = (np.interp(s * noise - sf, rising, points) for s in (-1, 1))
        return x, sf, np.maximum(np.maximum(earliest - x, x - latest), 0.0)

    def _continuous_sf(
        self, side: int, moments: Array, atoms: Array | None, first: int, cubic: bool
    ) -> Array:
        # Half the padding serves above the centre, unless shifting the origin adds rounding error.
        padding = _PADDING // 2 if side > 0 and self.origin == 0 else _PADDING
        grid = self.frequency, first, padding, _TILTS[side]
        sf = at_points(lattice_sf(moments, *grid, cubic=cubic), cubic=cubic)[0]
        if atoms is None:
            return sf
        atomic = lattice_sf(atoms, *grid, cubic=cubic, excluded=self.off_lattice)
        listed = at_points(atomic, cubic=cubic)[0] - self.unlisted
        # Past the last listed atom, the others are part of the curve.
        slight = self.unlisted <= _FLOORS[1] * self.positive
        return sf - (listed + self.unlisted if slight else np.maximum(listed, 0.0))

    def _curve(self) -> Curve:
        """The curve through the grids' points, as far as the first past each floor."""
        (left, falling), (right, rest) = (
            np.hstack([np.empty((2, 0)), *self._parts[side]]) for side in (-1, 1)
        )
        # Rounding error is levelled from the centre outwards, so that more grids change nothing.
        rest = np.minimum.accumulate(rest)
        falling = np.maximum.accumulate(np.maximum(falling, rest.max(initial=0.0)))
        x, sf = np.append(left[::-1], right), np.clip(np.append(falling[::-1], rest), 0, self.mass)
        low = self.least
        inside = (x > low) & (x < self.high)
        x, sf = np.append(low, x[inside]), np.append(self.mass, sf[inside])
        if math.isfinite(self.high):
            x, sf = np.append(x, self.high), np.append(sf, 0.0)
        under = self._is_past_floor(1, sf)
        stop = np.argmax(under) + 1 if under.any() else sf.size
        start = np.flatnonzero(self._is_past_floor(-1, sf[: stop - 1]))[-1]
        # Where the ladder ran into the least float, what is left lies over many more decades.
        start += start == 0 and x[1] < SMALLEST
        x, sf, lower, upper = x[start:stop], sf[start:stop], None, None
        if x[0] > low:
            sf[0] = min(sf[0], self.mass - _FLOORS[-1] * self.positive / 1000)
            lower = PowerEnd(x[0], low, _slope(np.log(x - low), self.mass - sf))
        if x[-1] < self.high and self._done[1]:
            sf[-1] = max(sf[-1], _FLOORS[1] * self.positive / 1000)
            upper = self._upper_end(x, sf)
        return Curve(x, sf, self.mass, lower, upper)

    def _upper_end(self, x: Array, sf: Array) -> End:
        if math.isfinite(self.high):
            return PowerEnd(x[-1], self.high, _slope(np.log(self.high - x[::-1]), sf[::-1]))
        tail = Tail(1, x[-1], 1.0, 1 / _slope(-x[::-1], sf[::-1]), 0.0)
        if math.isfinite(self.loss.high):
            return FarTail(tail)
        # Given one large loss, the mean number of others is E[N(N − 1)]/E[N].
        mean, variance = self.frequency.cumulants(2)
        others = np.nan_to_num(1 + (variance / mean - 1) / mean, nan=1.0, posinf=1.0)
        usual = others * (x[0] * sf[0] + np.sum(np.diff(x) * (sf[:-1] + sf[1:])) / 2)
        usual = float(np.clip(usual, 0, x[-1] - self.loss.typical))
        large = mean * float(self.loss.sf(x[-1] - usual))
        return FarTail(tail, self.loss, usual, min(large / sf[-1], 1.0) if large > 0 else 0.0)


def _slope(x: Array, p: Array) -> float:
    """That of log p against x, from the first point to where the rising p has doubled."""
    other = int(np.clip(p.searchsorted(2 * p[0]), 1, p.size - 1))
    return max(math.log(p[other] / p[0]), 1e-9) / (x[other] - x[0])


def _lattice(loss: Loss) -> tuple[float | None, Mask]:
    """The step of a lattice, and which of the loss's atoms lie on it.

    That is all of them if they share a step that is not too fine. Otherwise it is the one that the
    layer makes, or else the likeliest.
    """
    places = loss.places
    if places.size == 0:
        return None, np.zeros(0, dtype=bool)
    chief = float(places[np.argmax(loss.masses + (places == loss.cover.flat))])
    step = _common_step(places)
    if step is None or chief > step * _LATTICES[-1] / 8:  # too few of its multiples would fit
        return chief, places == chief
    return step, np.ones(places.size, dtype=bool)


def _common_step(places: Array) -> float | None:
    """The greatest step that has all the ascending `places` among its multiples, if one is near."""
    parts = 1
    while parts < _LATTICES[-1]:
        ratios = places * (parts / places[0])
        off = np.flatnonzero(np.abs(ratios - np.round(ratios)) > 1e-11 * ratios)
        if off.size == 0:
            return float(places[0]) / parts
        fraction = Fraction(float(ratios[off[0]])).limit_denominator(_LATTICES[-1])
        parts *= fraction.denominator if fraction.denominator > 1 else _LATTICES[-1]
    return None
