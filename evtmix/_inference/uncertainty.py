"""The one interface to an interval, whichever method it comes from."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import special

from evtmix._core.findings import Finding, warning
from evtmix._core.seeds import stratified_levels
from evtmix._inference.wald import Covariance
from evtmix._numerics.arrays import Array, blocks, quiet
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import Measure

# (distributions, a column of standard normal scores for each error of its own) -> distributions
Function: TypeAlias = Callable[..., Distributions]

# Clear of the streams that the draws themselves use.
_FIRST_ERROR_STREAM = 10


class Transformation(NamedTuple):
    """A `function` of distributions, such as their yearly maximum. It depends on `n_errors` other
    estimates, such as a count of claims, whose errors are independent of the distributions'."""

    function: Function
    n_errors: int = 0


def transformed_by(
    steps: Sequence[Transformation], laws: Distributions, scores: Callable[[int], Array]
) -> Distributions:
    """`laws` after each step in turn. ``scores(i)`` gives those of the ith error among them all."""
    errors = map(scores, itertools.count())
    for function, n_errors in steps:
        laws = function(laws, *itertools.islice(errors, n_errors))
    return laws


def error_scores(count: int, i: int) -> Array:
    """Those of the `i`th error of the steps, for that many draws."""
    return special.ndtri(stratified_levels(count, _FIRST_ERROR_STREAM + i))


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty(ABC):
    """How uncertain a distribution is, once the `steps` have been applied to it.

    `method` names the source of its intervals. ``covariance()`` gives that of the shapes behind it.
    """

    method: str
    covariance: Callable[[], Covariance]
    steps: tuple[Transformation, ...] = ()

    @property
    @abstractmethod
    def laws(self) -> Distributions:
        """The distributions on which its intervals are centred."""

    @abstractmethod
    def interval(self, measure: Measure, confidence: float) -> Array:
        """Three rows: the method's own central values, the low ends and the high ends."""

    @abstractmethod
    def as_draws(self) -> "Draws":
        """Proper distributions that vary as this one might, for measures taken together."""

    @property
    def greatest_confidence(self) -> float:
        return 1.0

    def findings(self, confidence: float) -> tuple[Finding, ...]:
        """What is wrong with any interval that has this confidence."""
        return ()

    def map(self, function: Function, n_errors: int = 0) -> Self:
        """The uncertainty of ``function(distribution, *scores)``."""
        return replace(self, steps=(*self.steps, Transformation(function, n_errors)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Draws(Uncertainty):
    """Intervals from the order statistics of many `drawn` distributions.

    ``span(confidence)`` is the share of them that an interval holds, and `remedy` says how to get
    more of them.
    """

    drawn: Distributions
    span: Callable[[float], float] = float
    remedy: str = "Use a bootstrap with more resamples"

    @cached_property
    def laws(self) -> Distributions:
        return transformed_by(self.steps, self.drawn, lambda i: error_scores(self.drawn.count, i))

    def values(self, measure: Measure) -> Array:
        """A row for each draw."""
        # In blocks, since an integral for each draw takes a hundred nodes.
        parts = blocks(measure.argument.size, self.drawn.count // 4)
        found = (measure.at((None, part)).of(self.laws) for part in parts)
        return np.hstack([np.empty((self.drawn.count, 0)), *found])

    def summarise(self, values: Array, confidence: float) -> Array:
        """As `interval`, for any `values` with a row for each draw. One that is nan, as the
        difference of two infinite shortfalls is, might be anything, so it counts at both ends."""
        span, unknown = self.span(confidence), np.isnan(values)
        if not unknown.any():
            return np.array([np.median(values, axis=0), *order_interval(values, span)])
        low = order_interval(np.where(unknown, -np.inf, values), span)[0]
        high = order_interval(np.where(unknown, np.inf, values), span)[1]
        middle, some = np.full(low.size, np.nan), ~unknown.all(axis=0)
        middle[some] = np.nanmedian(values[:, some], axis=0)
        return np.array([middle, low, high])

    def interval(self, measure: Measure, confidence: float) -> Array:
        found = self.summarise(self.values(measure), confidence)
        if measure.kind == "probability":  # one that might be anything is still from 0 to 1
            found = np.where(np.isinf(found), found > 0, found)
        return found

    def as_draws(self) -> "Draws":
        return replace(self, drawn=self.drawn.resampled())

    @property
    def greatest_confidence(self) -> float:
        """That of the interval from the least draw to the greatest."""
        return (self.drawn.count - 1) / (self.drawn.count + 1)

    def findings(self, confidence: float) -> tuple[Finding, ...]:
        if confidence <= self.greatest_confidence + 1e-12:
            return ()
        text = (
            f"A {100 * confidence:g}% interval needs at least "
            f"{math.ceil((1 + confidence) / (1 - confidence) - 1e-6):,} draws, and there are "
            f"{self.drawn.count:,}. The range from the least draw to the greatest covers only "
            f"{self.greatest_confidence:.1%}. {self.remedy}, or lower the confidence."
        )
        return (warning("too-few-draws", text),)


@quiet
def order_interval(values: Array, share: float, kind: str = "equal-tailed") -> tuple[Any, Any]:
    """The order statistics that hold a `share` of the rows: the middle ones, or the closest."""
    ordered, count = np.sort(values, axis=0), len(values)
    if kind == "hpd":
        span = min(math.ceil(share * count - 1e-9), count) - 1
        lows, highs = ordered[: count - span], ordered[span:]
        best = np.argmin(np.where(lows == highs, 0.0, highs - lows), axis=0)[None]
        low, high = (np.take_along_axis(ends, best, 0)[0] for ends in (lows, highs))
    else:
        outside = max(math.floor((count + 1) * (1 - share) / 2 + 1e-9), 1)
        low, high = ordered[outside - 1], ordered[-outside]
    return (low, high) if values.ndim > 1 else (float(low), float(high))
