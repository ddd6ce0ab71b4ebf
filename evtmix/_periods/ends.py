"""How a tabulated distribution goes on past the ends of its table.

Each end describes what lies beyond its `start`, given that a value does, so it has probability 1.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.roots import solve_increasing


class End(Protocol):
    def beyond(self, x: Real) -> Real: ...

    def pdf(self, x: Real) -> Real: ...

    def quantile(self, p: Array) -> Array: ...

    def area(self, start: float, width: float) -> float:
        """The integral of `beyond` from `start` outwards over `width`."""

    def limit(self) -> float:
        """Where the support ends."""


class PowerEnd(NamedTuple):
    """The probability beyond x is a power of the distance from x to the `end` of the support."""

    start: float
    end: float
    power: float

    def _distance(self, x: Real) -> Real:
        return np.clip((x - self.end) / (self.start - self.end), 0, 1)

    def beyond(self, x: Real) -> Real:
        return self._distance(x) ** self.power

    def pdf(self, x: Real) -> Real:
        inside = self._distance(x) > 0
        return np.where(inside, self.power * self.beyond(x) / np.abs(x - self.end), 0.0)

    def quantile(self, p: Array) -> Array:
        return self.end + (self.start - self.end) * p ** (1 / self.power)

    def area(self, start: float, width: float) -> float:
        length, near = abs(self.start - self.end), self._distance(start)
        far = max(near - width / length, 0.0)
        return length * (near ** (self.power + 1) - far ** (self.power + 1)) / (self.power + 1)

    def limit(self) -> float:
        return self.end


class LargeLoss(Protocol):
    """What a far tail needs of one loss."""

    def sf(self, y: Real) -> Real: ...

    def pdf(self, y: Real) -> Real: ...

    def isf(self, p: Array) -> Array: ...

    def area(self, start: float, width: float) -> float: ...


class FarTail:
    """An unbounded upper end: a GPD `tail`, but for a `share` that is due to one large `loss`.

    That share is the loss added to the `usual` total of the others. It is the whole of a heavy
    tail in the limit (Böcker and Sprittulla, 2006), and none of a light one.
    """

    def __init__(
        self, tail: Tail, loss: LargeLoss | None = None, usual: float = 0.0, share: float = 0.0
    ) -> None:
        self._tail, self._usual = tail._replace(mass=1 - share), usual
        self._loss = loss if share > 0 else None
        self._weight = 0.0 if self._loss is None else share / self._loss.sf(tail.start - usual)

    def beyond(self, x: Real) -> Real:
        large = 0.0 if self._loss is None else self._weight * self._loss.sf(x - self._usual)
        return self._tail.beyond(x) + large

    def pdf(self, x: Real) -> Real:
        large = 0.0 if self._loss is None else self._weight * self._loss.pdf(x - self._usual)
        return np.exp(self._tail.logpdf(x)) + large

    def quantile(self, p: Array) -> Array:
        if self._loss is None:
            return self._tail.quantile(p)
        # Where each part is down to half of p, the sum is down to p.
        large = self._usual + self._loss.isf(np.minimum(p / 2 / self._weight, 0.5))
        start, goal = self._tail.start, np.log(p)
        high = np.clip(np.fmax(self._tail.quantile(p / 2), large), start, 1e308)

        def residual(t: Array, rows: Index) -> tuple[Array, Array]:
            x = start * np.exp(t)
            beyond = self.beyond(x)
            return goal[rows] - np.log(beyond), x * self.pdf(x) / beyond

        t = solve_increasing(residual, np.zeros(p.size), np.log(high / start), ftol=1e-12)
        return np.where((high == 1e308) & (self.beyond(high) > p), math.inf, start * np.exp(t))

    def area(self, start: float, width: float) -> float:
        own = float(self._tail.past(start).area(width))
        if self._loss is None:
            return own
        return own + self._weight * self._loss.area(start - self._usual, width)

    def limit(self) -> float:
        return math.inf
