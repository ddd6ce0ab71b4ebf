"""Holden and Haug's (2013) mixing of distribution functions.

Components F₁ … F_k meet at u₁ < … < u_{k−1}. Component j sees x through a smooth clamp sⱼ, which
follows x in the component's own interval and comes to rest at each threshold within ε of it:

    F(x) = Σ [Fⱼ(sⱼ(x)) − Fⱼ(uⱼ₋₁)] / Σ [Fⱼ(uⱼ) − Fⱼ(uⱼ₋₁)].
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import TypeAlias

import numpy as np

from evtmix._bulks.parametric import ParametricBulk
from evtmix._core.inversion import fast_quantiles, from_nearer_end
from evtmix._core.law import Law, SignedLaw, Tail, are_scalar, either
from evtmix._core.model import Model, Shape, threshold, width
from evtmix._models.gpd import GPDLaw
from evtmix._models.restricted import Restricted
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.distinct import distinct_columns
from evtmix._numerics.roots import solve_increasing

Builder: TypeAlias = tuple[Callable[..., Law], slice]

# Below this many densities, sharing the components' terms costs more than it saves.
_WORTH_SHARING = 2000
# A density above this is a sum of terms that have lost no digits to underflow.
_LEAST_DENSITY = 1e-280


def _clamps(x: Real, u: Real, epsilon: Real) -> tuple[Array, Array, Array]:
    """The clamp that stops at u, the one that starts there, and the second's slope."""
    gap = np.asarray(x - u + 0 * epsilon)
    zone = np.abs(gap) < epsilon
    slope, sag = np.array(gap > 0, dtype=float), np.zeros(gap.shape)
    if zone.any():
        half = np.broadcast_to(epsilon, gap.shape)[zone]
        # In the angle from the zone's nearer edge, so that neither clamp overshoots u.
        angle = (1 - np.abs(gap[zone]) / half) * (math.pi / 2)
        sag[zone] = (angle - np.sin(angle)) * half / math.pi
        slope[zone] = np.abs(slope[zone] - np.sin(angle / 2) ** 2)
    return np.minimum(x, u) - sag, np.maximum(x, u) + sag, slope


def _views(x: Real, thresholds: Iterable[Real], widths: Iterable[Real]) -> list[tuple[Real, Real]]:
    """sⱼ(x) and its slope, for each component."""
    views = []
    seen, rising = x, None
    for u, epsilon in zip(thresholds, widths, strict=True):
        below, above, slope = _clamps(x, u, epsilon)
        if rising is None:
            views.append((below, 1 - slope))
        else:
            views.append((np.where(x > u - epsilon, below, seen), rising - slope))
        seen, rising = above, slope
    return [*views, (seen, rising)]


class MixingLaw(SignedLaw):
    tabulates_quantiles = True

    def __init__(self, model: "CdfMixing", values: Sequence[Real]) -> None:
        self.model, self.values = model, values
        self.parts, self.thresholds, self.widths = model.pieces(*values)
        ends = [None, *self.thresholds, None]
        self.pieces = [
            Restricted(part, {sign: u for sign, u in ((-1, low), (1, high)) if u is not None})
            for part, low, high in zip(self.parts, ends, ends[1:], strict=False)
        ]

    @cached_property
    def total(self) -> Real:
        return sum(piece.mass for piece in self.pieces)

    @property
    def retained_mass(self) -> Real:
        return self.total

    def logpdf(self, x: Real) -> Real:
        shapes = set(map(np.shape, self.values)) - {()}
        columns = len(shapes) <= 1 and all(shape[1:] == (1,) for shape in shapes)
        count = max(shapes, default=(1,))[0]
        if np.ndim(x) != 1 or not columns or count * x.size < _WORTH_SHARING:
            return self._mixed_logpdf(x)
        logs = self._table(x, count)
        faint = None
        if not _LEAST_DENSITY < logs.min() <= logs.max() < np.inf:
            faint = ~((logs > _LEAST_DENSITY) & (logs < np.inf)).all(axis=0)
        np.log(logs, out=logs)
        logs -= np.log(self.total)
        if faint is not None:
            logs[:, faint] = self._mixed_logpdf(x[faint])
        return logs if shapes else logs[0]

    def _table(self, x: Array, count: int) -> Array:
        """The density times `total`, with a row for each of `count` laws.

        Each component's term depends on few of the shapes, so it repeats among the laws of a
        numerical derivative. It is computed once for each, and only where it can be positive.
        """
        given, size = (*self.values, *self.thresholds, *self.widths), len(self.values)
        table = np.empty((len(given), count, 1))
        for row, value in enumerate(given):
            table[row] = value
        some, join = distinct_columns(table[size:, :, 0])
        u, epsilon = table[size:, some].reshape(2, -1, some.size, 1)
        density = np.zeros((count, x.size))
        for (build, own), (seen, slope) in zip(
            self.model.builders, _views(x, u, epsilon), strict=True
        ):
            if (reached := slope.any(axis=0).nonzero()[0]).size:
                span = slice(reached[0], reached[-1] + 1)
                first, which = distinct_columns(np.concatenate([table[own, :, 0], join[None]]))
                rows = slice(None) if some.size == 1 else join[first]
                term, slope = build(*table[own, first]).logpdf(seen[rows, span]), slope[rows, span]
                # Terms are cut off where they no longer count, since exp is slow to underflow.
                term = np.exp(np.maximum(term, -700.0)) * slope
                density[:, span] += term.take(which, axis=0)
        return density

    def _mixed_logpdf(self, x: Real) -> Real:
        logs = [
            np.where(slope > 0, part.logpdf(seen) + np.log(slope + (slope == 0)), -np.inf)
            for part, (seen, slope) in zip(
                self.parts, _views(x, self.thresholds, self.widths), strict=True
            )
        ]
        peak = np.clip(reduce(np.maximum, logs), -1e308, 1e308)
        # Terms are cut off where they no longer count, since exp is slow to underflow.
        rest = sum(np.exp(np.maximum(term - peak, -50.0)) for term in logs)
        return np.where(peak > -1e308, peak + np.log(rest / self.total), -np.inf)

    def beyond(self, sign: int, x: Real) -> Real:
        pairs = zip(self.pieces, _views(x, self.thresholds, self.widths), strict=True)
        mass = sum(np.maximum(piece.beyond(sign, seen), 0.0) for piece, (seen, _) in pairs)
        return np.minimum(mass / self.total, 1.0)

    def logbeyond(self, sign: int, x: Real) -> Real:
        end = -1 if sign > 0 else 0
        return either(
            sign * (x - self.thresholds[end]) > self.widths[end],
            lambda: self.parts[end].logbeyond(sign, x) - np.log(self.total),
            lambda: SignedLaw.logbeyond(self, sign, x),
        )

    def quantile(self, sign: int, p: Real) -> Real:
        if are_scalar(*self.values):
            return fast_quantiles(self, self._flat_quantile, sign, p)
        p, *values = np.broadcast_arrays(p, *self.values)
        flat = MixingLaw(self.model, [value.ravel() for value in values])
        return flat._flat_quantile(sign, p.ravel()).reshape(p.shape)

    def _rows(self, rows: Index) -> "MixingLaw":
        if are_scalar(*self.values):
            return self
        return MixingLaw(self.model, [value[rows] for value in self.values])

    def _flat_quantile(self, sign: int, p: Array) -> Array:
        return from_nearer_end(lambda sign, p, rows: self._rows(rows)._invert(sign, p), sign, p)

    def _invert(self, sign: int, p: Array) -> Array:
        """A plain splice's quantiles, corrected by a root search inside the zones."""
        x, rest = np.empty(p.size), p * self.total
        for j, piece in enumerate(self.pieces[::-sign]):
            here = (rest > 0) | (j == 0)
            if here.any():
                x = np.where(here, piece.quantile(sign, rest), x)
            rest = rest - piece.mass
        low, high = np.full((2, p.size), np.nan)
        for u, epsilon in zip(self.thresholds, self.widths, strict=True):
            outer, inner = (self.beyond(sign, u + side * epsilon) for side in (sign, -sign))
            zone = (p > outer) & (p <= inner)
            low, high = np.where(zone, u - epsilon, low), np.where(zone, u + epsilon, high)
        inside = np.flatnonzero(low < high)

        def residual(x: Array, rows: Index) -> tuple[Array, Array]:
            law = self._rows(inside[rows])
            return sign * (p[inside[rows]] - law.beyond(sign, x)), law.pdf(x)

        x[inside] = solve_increasing(
            residual, low[inside], high[inside], x[inside], ftol=1e-12 * p[inside]
        )
        return x

    def support(self) -> tuple[Real, Real]:
        return (
            np.minimum(self.parts[0].support()[0], self.thresholds[0] - self.widths[0]),
            np.maximum(self.parts[-1].support()[1], self.thresholds[-1] + self.widths[-1]),
        )

    def knots(self) -> Array:
        return (np.array(self.thresholds) + np.array([[-1], [0], [1]]) * self.widths).ravel()

    def tails(self) -> tuple[Tail | None, Tail | None]:
        def past_zone(end: int) -> Tail | None:
            tail = self.parts[end].tails()[end]
            if tail is None:
                return None
            rest = tail.past(self.thresholds[end] + tail.sign * self.widths[end])
            return rest._replace(mass=rest.mass / self.total) if np.all(rest.mass > 0) else None

        return past_zone(0), past_zone(-1)


class CdfMixing(Model):
    @abstractmethod
    def joins(self, *values: Real) -> tuple[list[Real], list[Real]]:
        """The thresholds and the zones' half-widths."""

    @property
    @abstractmethod
    def builders(self) -> list[Builder]:
        """For each component in order: its law's constructor, and the places of its arguments."""

    def pieces(self, *values: Real) -> tuple[list[Law], list[Real], list[Real]]:
        """The components, the thresholds and the zones' half-widths."""
        return [build(*values[own]) for build, own in self.builders], *self.joins(*values)

    def law(self, *values: Real) -> MixingLaw:
        return MixingLaw(self, values)

    def consistent(self, *values: Real) -> Real:
        law = self.law(*values)
        ok: Real = np.True_
        for piece in law.pieces:
            low, high = piece.law.support()
            ok = ok & (piece.mass > 0)
            ok = ok & (low <= piece.u.get(-1, np.inf)) & (high >= piece.u.get(1, -np.inf))
        for j in range(len(law.thresholds) - 1):
            ok = ok & (
                law.thresholds[j] + law.widths[j] <= law.thresholds[j + 1] - law.widths[j + 1]
            )
        return ok


class Components(CdfMixing):
    """Each component's shapes, then each threshold with its half-width."""

    def __init__(self, components: Sequence[ParametricBulk]) -> None:
        self.components = tuple(components)
        joins: list[Shape] = []
        for j in range(1, len(components)):
            joins += [threshold(f"u_{j}"), width(f"epsilon_{j}")]
        self.shapes = (*(shape for part in components for shape in part.shapes), *joins)

    @property
    def least_mass(self) -> float:
        return max(part.least_mass for part in self.components)

    @property
    def builders(self) -> list[Builder]:
        stops = itertools.accumulate((len(part.shapes) for part in self.components), initial=0)
        places = itertools.starmap(slice, itertools.pairwise(stops))
        return [(part.law, own) for part, own in zip(self.components, places, strict=True)]

    def joins(self, *values: Real) -> tuple[list[Real], list[Real]]:
        joins = list(values[2 - 2 * len(self.components) :])
        return joins[::2], joins[1::2]


class IntervalTransition(CdfMixing):
    """A bulk, and on each of `sides` a GPD that starts at the threshold. One ε serves all."""

    def __init__(self, bulk: ParametricBulk, sides: tuple[Side, ...]) -> None:
        self.bulk, self.sides = bulk, sides
        tails = (shape for side in sides for shape in side.shapes())
        self.shapes = (*bulk.shapes, width("epsilon"), *tails)

    @property
    def widest_support(self) -> tuple[float, float]:
        has_lower_tail = any(side.sign < 0 for side in self.sides)
        return -math.inf if has_lower_tail else self.bulk.widest_support[0], math.inf

    @property
    def builders(self) -> list[Builder]:
        count = len(self.bulk.shapes)
        found: list[Builder] = [(self.bulk.law, slice(count))]
        for side, first in zip(self.sides, itertools.count(count + 1, 3)):
            tail = partial(GPDLaw, sign=side.sign), slice(first, first + 3)
            found.insert(len(found) if side.sign > 0 else 0, tail)
        return found

    def joins(self, *values: Real) -> tuple[list[Real], list[Real]]:
        count = len(self.bulk.shapes)
        return list(values[count + 1 :: 3]), [values[count]] * len(self.sides)

    def consistent(self, *values: Real) -> Real:
        thresholds, widths = self.joins(*values)
        return super().consistent(*values) & (
            thresholds[0] - widths[0] >= self.bulk.standard_support[0]
        )
