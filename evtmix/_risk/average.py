"""The law that averages over an ensemble's draws."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.expectation import law_area, moment
from evtmix._core.inversion import NumericLaw
from evtmix._core.law import Law, Tail
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.roots import solve_increasing
from evtmix._risk.distributions import ModelDraws, survival_integrals

# Past this many quantiles at once, finding every draw's own costs more than it saves.
_MOST_BRACKETED = 256
# Thresholds that an integral is split at. Where there are more, each has too few draws to matter.
_MOST_KINKS = 128


def _log_mean(logs: Array) -> Array:
    peak = np.clip(logs.max(axis=0), -1e308, 1e308)
    return peak + np.log(np.exp(logs - peak).mean(axis=0))


class AverageLaw(NumericLaw):
    # Its density jumps a little at every draw's threshold.
    tolerance = 1e-7

    def __init__(self, draws: ModelDraws) -> None:
        self.draws = draws

    def _average(
        self,
        x: Array,
        in_tail: Callable[[Tail, Array], Real],
        anywhere: Callable[[Law, Array], Real],
    ) -> Array:
        draws, logs = self.draws, np.empty(x.size)
        rest = np.ones(x.size, dtype=bool)

        def fill(rows: Any, terms: Callable[[Array], Array]) -> None:
            # Each pass over objects is slow, so those take larger blocks.
            for part in blocks(rows.size, draws.count // (64 if draws.objects else 8)):
                logs[rows[part]] = _log_mean(terms(x[rows[part]]))

        for sign, tail in draws.tails.items():
            far = sign * x > np.max(sign * tail.start)
            fill(np.flatnonzero(far), lambda x: in_tail(tail, x))  # noqa: B023
            rest &= ~far
        fill(np.flatnonzero(rest), lambda x: draws(anywhere, x))
        return logs

    def flat_logpdf(self, x: Array) -> Array:
        return self._average(x, Tail.logpdf, lambda law, x: law.logpdf(x))

    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        return self._average(
            x,
            lambda tail, x: tail.logbeyond(x) if tail.sign == sign else np.log1p(-tail.beyond(x)),
            lambda law, x: law.logbeyond(sign, x),
        )

    @cached_property
    def _support(self) -> tuple[float, float]:
        ends = [law.support() for law in self.draws.laws()]
        return min(np.min(low) for low, _ in ends), max(np.max(high) for _, high in ends)

    def support(self) -> tuple[Real, Real]:
        return self._support

    @cached_property
    def _landmarks(self) -> Array:
        return np.unique(self.draws.law(0).ppf(special.expit(np.linspace(-12, 12, 25))))

    def landmarks(self) -> Array:
        return self._landmarks

    def knots(self) -> Array:
        # With many draws the jumps are too small to need a knot each, and knots cost more.
        starts = np.unique([tail.start for tail in self.draws.tails.values()])
        return starts[:: 1 + starts.size * self.draws.count // 1_000_000]

    def quantile(self, sign: int, p: Real) -> Real:
        """Where all the draws are in their tails, their own quantiles bracket the average's."""
        tail, flat = self._outer_tails.get(sign), np.ravel(p)
        far = flat < (0.0 if tail is None else tail.mass.mean())
        if tail is None or not 0 < far.sum() <= _MOST_BRACKETED:
            return super().quantile(sign, p)
        x, target = np.empty(flat.size), np.log(flat[far])
        each = sign * np.where(flat[far] < tail.mass, tail.quantile(flat[far]), tail.start)

        # The search is in the log of the excess, as far quantiles span many decades.
        origin, unit = sign * tail.start[0, 0], float(np.median(tail.sigma))

        def residual(t: Array, rows: Index) -> tuple[Array, Array]:
            point = sign * (origin + unit * np.expm1(t))
            level = _log_mean(tail.logbeyond(point))
            return target[rows] - level, unit * np.exp(_log_mean(tail.logpdf(point)) - level + t)

        low, start, high = np.log1p(
            (np.quantile(each, [0, 0.5, 1], axis=0, method="lower") - origin) / unit
        )
        t = solve_increasing(residual, low, np.minimum(high, 700.0), start, ftol=1e-11)
        x[far] = sign * (origin + unit * np.expm1(t))
        if not far.all():
            x[~far] = super().quantile(sign, flat[~far])
        return x.reshape(np.shape(p))

    @cached_property
    def _outer_tails(self) -> dict[int, Tail]:
        """Each draw's tail from the outermost threshold on, where only closed forms are needed."""
        tails = self.draws.tails.items()
        return {sign: tail.past(sign * np.max(sign * tail.start)) for sign, tail in tails}

    @cached_property
    def _kinks(self) -> Array:
        """The thresholds and the bulk's knots, where these are few enough for draws to share."""
        if (thresholds := self.knots()).size > _MOST_KINKS:
            return np.empty(0)
        others = self.draws.law(0).knots()
        return np.append(thresholds, others) if others.size <= _MOST_KINKS else thresholds

    def _inner_integral(
        self, sign: int, start: float, width: float, factor: Callable[[Array], Real]
    ) -> float:
        """∫ factor(x)·P(beyond x) from `start` outwards over `width`, up to any outer tail."""
        if (tail := self._outer_tails.get(sign)) is not None:
            width = float(np.clip(-tail.excess(start)[0, 0], 0, width))
        if width == 0:
            return 0.0
        steps = sign * (self._kinks - start)
        edges = np.unique([0.0, *steps[(steps > 0) & (steps < width)], width])[None]
        pieces = start + sign * edges[:, :-1], np.diff(edges)
        return float(survival_integrals(self, sign, *pieces, self.draws.quartiles, factor).sum())

    def exact_area(self, sign: int, start: float, width: float) -> float:
        if self.draws.objects:  # these are taken one by one in any case
            return float(np.mean([law_area(law, sign, start, width) for law in self.draws.laws()]))
        area = self._inner_integral(sign, start, width, np.ones_like)
        if (tail := self._outer_tails.get(sign)) is not None:
            area += tail.past(start).area(width + np.minimum(tail.excess(start), 0.0)).mean()
        return area

    def exact_moment(self, order: int, about: float) -> float:
        """By parts from the middle, since probabilities are far smoother than the density."""
        if self.draws.objects:
            return float(np.mean([moment(law, order, about) for law in self.draws.laws()]))
        middle = float(self.draws.quartiles[1])
        total = (middle - about) ** order
        for sign in (-1, 1):
            tail = self._outer_tails.get(sign)
            total += sign * self._inner_integral(
                sign, middle, math.inf, lambda x: order * (x - about) ** (order - 1)
            )
            if tail is not None:
                # A tail that starts short of the middle, as a whole GPD does, counts from there.
                tail = tail.past(middle)
                rest = tail.moment(order, about) - tail.mass * (tail.start - about) ** order
                total += float(np.mean(rest))
        return total

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        draws = self.draws
        chosen = (rng.random(size) * draws.count).astype(np.intp)
        if not draws.objects:
            shapes = (draws.columns[s.name][chosen] for s in draws.model.shapes)
            return draws.model.law(*shapes).rvs(size, rng)
        values = np.empty(size)
        for i, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            values[chosen == i] = draws.law(i).rvs((count,), rng)
        return values
