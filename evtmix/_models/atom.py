"""A continuous law with a point mass added."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core import expectation
from evtmix._core.law import Law, SignedLaw, Tail, clip
from evtmix._core.model import Model, Shape
from evtmix._numerics.arrays import Array, Real

ATOM_SHAPE = Shape("patom", low=0.0, high=1.0, closed=True)


def beyond_atom(sign: int, x: Real, at: float) -> Real:
    """Whether the atom counts as beyond `x`. It does at `x` itself for the cdf, and not the sf."""
    reached = x >= at - 4 * abs(np.spacing(at)) * (at != 0)  # as loc and scale may round it
    return np.logical_not(reached) if sign > 0 else reached


def quantile_across_atom(
    sign: int, p: Real, at: float, patom: Real, outer: Real, quantile: Callable[[Real], Real]
) -> Real:
    """Given the continuous part's `quantile` function, and its probability `outer` beyond `at`."""
    rest = 1 - patom
    short = p > rest * outer + patom
    own = clip((p - short * patom) / rest, 5e-324, 1 - 2.0**-53)
    return np.where(short | (p < rest * outer), quantile(own), at)


def tail_beside_atom(tail: Tail, at: float, patom: Real) -> Tail:
    """The part of the continuous law's `tail` that lies beyond the atom too."""
    rest = tail.past(at)
    return rest._replace(mass=(1 - patom) * rest.mass)


class AtomLaw(SignedLaw):
    """`law` with probability 1 − `patom`, and otherwise exactly `at`. Its density is the
    first's."""

    def __init__(self, law: Law, at: float, patom: Real) -> None:
        self.law, self.at, self.patom = law, at, patom
        self.continuous_mass = 1 - patom

    def logpdf(self, x: Real) -> Real:
        return np.log1p(-self.patom) + self.law.logpdf(x)

    def pdf(self, x: Real) -> Real:
        return self.continuous_mass * self.law.pdf(x)

    def beyond(self, sign: int, x: Real) -> Real:
        atom = self.patom * beyond_atom(sign, x, self.at)
        return np.minimum(self.continuous_mass * self.law.beyond(sign, x) + atom, 1.0)

    def logbeyond(self, sign: int, x: Real) -> Real:
        alone = np.log1p(-self.patom) + self.law.logbeyond(sign, x)
        return np.where(beyond_atom(sign, x, self.at), super().logbeyond(sign, x), alone)

    @cached_property
    def _outer(self) -> dict[int, Real]:
        return {sign: self.law.beyond(sign, np.float64(self.at)) for sign in (-1, 1)}

    def quantile(self, sign: int, p: Real) -> Real:
        outer = self._outer[sign]
        return quantile_across_atom(
            sign, p, self.at, self.patom, outer, lambda own: self.law.quantile(sign, own)
        )

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        return np.where(rng.random(size) < self.patom, self.at, self.law.rvs(size, rng))

    def support(self) -> tuple[Real, Real]:
        low, high = self.law.support()
        present = self.patom > 0
        return (
            np.where(present, np.minimum(low, self.at), low),
            np.where(present, np.maximum(high, self.at), high),
        )

    def knots(self) -> Array:
        return np.append(self.law.knots(), self.at)

    def tails(self) -> tuple[Tail | None, Tail | None]:
        lower, upper = (t and tail_beside_atom(t, self.at, self.patom) for t in self.law.tails())
        return lower, upper

    def atom(self) -> tuple[float, float, Law]:
        return self.at, self.patom, self.law

    def exact_moment(self, order: int, about: float) -> float:
        rest = self.continuous_mass * expectation.moment(self.law, order, about)
        return rest + self.patom * (self.at - about) ** order


class WithAtom(Model):
    """`patom`, and then the numeric shapes of `continuous`."""

    def __init__(self, continuous: Model, at: float) -> None:
        self.continuous, self.at, self.atom = continuous, at, at
        self.object_name, self.shapes = continuous.object_name, (ATOM_SHAPE, *continuous.shapes)

    def without_atom(self) -> Model:
        return self.continuous

    def law(self, *values: Real) -> Law:
        return AtomLaw(self.continuous.law(*values[1:]), self.at, values[0])

    def consistent(self, *values: Real) -> Real:
        return self.continuous.consistent(*values[1:])

    @property
    def widest_support(self) -> tuple[float, float]:
        low, high = self.continuous.widest_support
        return min(low, self.at), max(high, self.at)

    @property
    def improper_reason(self) -> str | None:
        return self.continuous.improper_reason

    def coerce(self, obj: Any) -> Any:
        return self.continuous.coerce(obj)

    def for_many_draws(self, *, exact: bool) -> Model:
        return WithAtom(self.continuous.for_many_draws(exact=exact), self.at)

    def bind(self, obj: Any) -> Model:
        return WithAtom(self.continuous.bind(obj), self.at)
