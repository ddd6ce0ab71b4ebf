"""Laws that are a GPD beyond a point on one side or both, and something else in between."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from evtmix._core.law import SignedLaw, Tail, log_probability, piecewise
from evtmix._numerics.arrays import Array, Real


class TailedLaw(SignedLaw):
    """Sends each point to its tail, or to the `middle_` methods that a subclass supplies.

    The middle owns the points at which the tails start. Its methods give the whole law's values.
    """

    lower: Tail | None
    upper: Tail | None
    scalar: bool

    @abstractmethod
    def middle_logpdf(self, x: Real) -> Real: ...

    @abstractmethod
    def middle_beyond(self, sign: int, x: Real) -> Real:
        """The probability above `x` for sign 1, or below it for −1."""

    @abstractmethod
    def middle_quantile(self, sign: int, p: Real) -> Real:
        """The inverse of `middle_beyond`."""

    @abstractmethod
    def middle_support(self) -> tuple[Real, Real]: ...

    def middle_pdf(self, x: Real) -> Real:
        return np.exp(self.middle_logpdf(x))

    def middle_logbeyond(self, sign: int, x: Real) -> Real:
        return log_probability(self.middle_beyond(sign, x), self.middle_beyond(-sign, x))

    def _each(
        self,
        x: Real,
        owns: Callable[[Tail], Real],
        in_tail: Callable[[Tail, Real], Real],
        in_middle: Callable[[Real], Real],
    ) -> Real:
        if self.scalar and isinstance(x, float):
            x = np.float64(x)
            for tail in (self.lower, self.upper):
                if tail is not None and owns(tail):
                    return in_tail(tail, x)
            return in_middle(x)

        def piece(tail: Tail) -> tuple[Real, Callable[[Real], Real]]:
            return owns(tail), lambda x: in_tail(tail, x)

        pieces = [piece(tail) for tail in self.tails() if tail is not None]
        return piecewise(x, pieces, in_middle, scalar=self.scalar)

    def _at(
        self, x: Real, in_tail: Callable[[Tail, Real], Real], in_middle: Callable[[Real], Real]
    ) -> Real:
        return self._each(
            x, lambda tail: x > tail.start if tail.sign > 0 else x < tail.start, in_tail, in_middle
        )

    def beyond(self, sign: int, x: Real) -> Real:
        return self._at(
            x,
            lambda tail, x: tail.beyond(x) if tail.sign == sign else 1 - tail.beyond(x),
            lambda x: self.middle_beyond(sign, x),
        )

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self._at(
            x,
            lambda tail, x: tail.logbeyond(x) if tail.sign == sign else np.log1p(-tail.beyond(x)),
            lambda x: self.middle_logbeyond(sign, x),
        )

    def quantile(self, sign: int, p: Real) -> Real:
        return self._each(
            p,
            lambda tail: p < tail.mass if tail.sign == sign else 1 - p < tail.mass,
            lambda tail, p: tail.quantile(p if tail.sign == sign else 1 - p),
            lambda p: self.middle_quantile(sign, p),
        )

    def logpdf(self, x: Real) -> Real:
        return self._at(x, Tail.logpdf, self.middle_logpdf)

    def pdf(self, x: Real) -> Real:
        return self._at(x, lambda tail, x: np.exp(tail.logpdf(x)), self.middle_pdf)

    def support(self) -> tuple[Real, Real]:
        return (
            self.middle_support()[0] if self.lower is None else self.lower.end(),
            self.middle_support()[1] if self.upper is None else self.upper.end(),
        )

    def tails(self) -> tuple[Tail | None, Tail | None]:
        return self.lower, self.upper

    def knots(self) -> Array:
        return np.array([tail.start for tail in self.tails() if tail is not None], dtype=float)
