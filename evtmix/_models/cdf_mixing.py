"""Holden and Haug's (2013) mixing of distribution functions.

Components F₁ … F_k meet at u₁ < … < u_{k−1}. Component j sees x through a smooth clamp sⱼ, which
follows x in the component's own interval and comes to rest at each threshold within ε of it:

    F(x) = Σ [Fⱼ(sⱼ(x)) − Fⱼ(uⱼ₋₁)] / Σ [Fⱼ(uⱼ) − Fⱼ(uⱼ₋₁)].
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from evtmix._bulks.parametric import ParametricBulk
from evtmix._core.inversion import fast_quantiles, from_nearer_end
from evtmix._core.law import Law, SignedLaw, Tail, are_scalar, either
from evtmix._core.model import Model, Shape, threshold, width
from evtmix._models.gpd import GPDLaw
from evtmix._models.restricted import Restricted
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.roots import solve_increasing

# Below this many densities, sharing the points out among the components costs more than it saves.
_WORTH_SORTING = 2000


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

    def _views(self, x: Real) -> list[tuple[Real, Real]]:
        """sⱼ(x) and its slope, for each component."""
        views = []
        seen, rising = x, None
        for u, epsilon in zip(self.thresholds, self.widths, strict=True):
            below, above, slope = _clamps(x, u, epsilon)
            if rising is None:
                views.append((below, 1 - slope))
            else:
                views.append((np.where(x > u - epsilon, below, seen), rising - slope))
            seen, rising = above, slope
        return [*views, (seen, rising)]

    def logpdf(self, x: Real) -> Real:
        shape = np.broadcast(x, *self.thresholds, self.total, *self.widths).shape
        columns = all(np.shape(value)[-1:] in ((), (1,)) for value in self.values)
        if np.ndim(x) != 1 or not columns or math.prod(shape) < _WORTH_SORTING:
            return self._mixed_logpdf(x)
        # Between the zones of all the laws, one component gives the whole density.
        zones = list(zip(self.thresholds, self.widths, strict=True))
        lows = [-np.inf, *(np.max(u + epsilon) for u, epsilon in zones)]
        highs = [*(np.min(u - epsilon) for u, epsilon in zones), np.inf]
        logs, mixed = np.empty(shape), np.ones(x.size, dtype=bool)
        for part, low, high in zip(self.parts, lows, highs, strict=True):
            if (own := (low < x) & (x < high)).any():
                logs[..., own] = np.fmax(part.logpdf(x[own]) - np.log(self.total), -np.inf)
                mixed &= ~own
        if mixed.any():
            logs[..., mixed] = self._mixed_logpdf(x[mixed])
        return logs

    def _mixed_logpdf(self, x: Real) -> Real:
        logs = [
            np.where(slope > 0, part.logpdf(seen) + np.log(slope + (slope == 0)), -np.inf)
            for part, (seen, slope) in zip(self.parts, self._views(x), strict=True)
        ]
        peak = np.clip(reduce(np.maximum, logs), -1e308, 1e308)
        # Terms are cut off where they no longer count, since exp is slow to underflow.
        rest = sum(np.exp(np.maximum(term - peak, -50.0)) for term in logs)
        return np.where(peak > -1e308, peak + np.log(rest / self.total), -np.inf)

    def beyond(self, sign: int, x: Real) -> Real:
        pairs = zip(self.pieces, self._views(x), strict=True)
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
    def pieces(self, *values: Real) -> tuple[list[Law], list[Real], list[Real]]:
        """The components, the thresholds and the zones' half-widths."""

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

    def pieces(self, *values: Real) -> tuple[list[Law], list[Real], list[Real]]:
        rest = iter(values)
        parts = [part.law(*(next(rest) for _ in part.shapes)) for part in self.components]
        joins = list(rest)
        return parts, joins[::2], joins[1::2]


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

    def pieces(self, *values: Real) -> tuple[list[Law], list[Real], list[Real]]:
        count = len(self.bulk.shapes)
        named = dict(zip(self.names, values, strict=True))
        parts = [self.bulk.law(*values[:count])]
        for side in self.sides:
            tail = GPDLaw(named[side.u], named[side.sigma], named[side.xi], side.sign)
            parts.insert(len(parts) if side.sign > 0 else 0, tail)
        return parts, [named[side.u] for side in self.sides], [values[count]] * len(self.sides)

    def consistent(self, *values: Real) -> Real:
        _, thresholds, widths = self.pieces(*values)
        return super().consistent(*values) & (
            thresholds[0] - widths[0] >= self.bulk.standard_support[0]
        )
