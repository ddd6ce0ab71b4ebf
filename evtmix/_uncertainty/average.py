"""The law that averages over an ensemble's draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.inversion import NumericLaw
from evtmix._core.law import Law, Tail
from evtmix._core.model import Model
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Real, blocks


class Draws:
    """The laws of all the draws, evaluated together: results have one row for each draw.

    `columns` holds each numeric shape's draws. `model` takes them as arrays, unless there are
    `objects`, one for each draw, which must be bound in turn.
    """

    def __init__(
        self, model: Model, columns: Mapping[str, Array], objects: Sequence[Any] = ()
    ) -> None:
        self.model, self.columns, self.objects = model, columns, objects
        self.count = len(objects) or len(next(iter(columns.values())))

    def laws(self) -> Iterator[Law]:
        if not self.objects:
            yield self._together
        for i, obj in enumerate(self.objects):
            yield self.model.bind(obj).law(*(self.columns[s.name][i] for s in self.model.shapes))

    def __call__(self, function: Callable[[Law, Array], Real], x: Array) -> Array:
        return np.vstack([function(law, x) for law in self.laws()])

    @cached_property
    def _together(self) -> Law:
        return self.model.law_at({name: values[:, None] for name, values in self.columns.items()})

    @cached_property
    def tails(self) -> dict[int, Tail]:
        """A splice's tails by sign, which spare the bulk's cost wherever they alone matter."""
        if not isinstance(self.model, Splice):
            return {}
        every = [[tail for tail in law.tails() if tail is not None] for law in self.laws()]
        return {
            side.sign: Tail(side.sign, *map(np.vstack, list(zip(*tails, strict=True))[1:]))
            for side, tails in zip(self.model.sides, zip(*every, strict=True), strict=True)
        }

    def quantiles(self, sign: int, p: Array) -> Array:
        tail = self.tails.get(sign)
        far = p < (0.0 if tail is None else tail.mass.min())
        x = np.empty((self.count, p.size))
        if tail is not None:
            x[:, far] = tail.quantile(p[far])
        if not far.all():
            x[:, ~far] = self(lambda law, p: law.quantile(sign, p), p[~far])
        return x


class AverageLaw(NumericLaw):
    # Its density jumps a little at every draw's threshold.
    tolerance = 1e-7

    def __init__(self, draws: Draws) -> None:
        self.draws = draws

    def _log_mean(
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
                logs[rows[part]] = special.logsumexp(terms(x[rows[part]]), axis=0)

        for sign, tail in draws.tails.items():
            far = sign * x > np.max(sign * tail.start)
            fill(np.flatnonzero(far), lambda x: in_tail(tail, x))  # noqa: B023
            rest &= ~far
        fill(np.flatnonzero(rest), lambda x: draws(anywhere, x))
        return logs - np.log(draws.count)

    def flat_logpdf(self, x: Array) -> Array:
        return self._log_mean(x, Tail.logpdf, lambda law, x: law.logpdf(x))

    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        return self._log_mean(
            x,
            lambda tail, x: tail.logbeyond(x) if tail.sign == sign else np.log1p(-tail.beyond(x)),
            lambda law, x: np.log(law.beyond(sign, x)),
        )

    @cached_property
    def _support(self) -> tuple[float, float]:
        ends = [law.support() for law in self.draws.laws()]
        return min(np.min(low) for low, _ in ends), max(np.max(high) for _, high in ends)

    def support(self) -> tuple[Real, Real]:
        return self._support

    @cached_property
    def _landmarks(self) -> Array:
        return np.unique(self._draw(0).ppf(special.expit(np.linspace(-12, 12, 25))))

    def landmarks(self) -> Array:
        return self._landmarks

    def knots(self) -> Array:
        # With many draws the jumps are too small to need a knot each, and knots cost more.
        starts = np.unique([tail.start for tail in self.draws.tails.values()])
        return starts[:: 1 + starts.size * self.draws.count // 1_000_000]

    def _draw(self, i: int) -> Law:
        draws = self.draws
        model = draws.model.bind(draws.objects[i]) if draws.objects else draws.model
        return model.law(*(draws.columns[s.name][i] for s in model.shapes))

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        draws = self.draws
        chosen = (rng.random(size) * draws.count).astype(np.intp)
        if not draws.objects:
            shapes = (draws.columns[s.name][chosen] for s in draws.model.shapes)
            return draws.model.law(*shapes).rvs(size, rng)
        values = np.empty(size)
        for i, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            values[chosen == i] = self._draw(i).rvs((count,), rng)
        return values
