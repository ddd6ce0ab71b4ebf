"""Risk measures with intervals: the five methods that fit results and ensembles share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_probability
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, figure
from evtmix._numerics.arrays import Array, Real, quiet
from evtmix._risk import read_argument, read_layer, read_level, read_period, read_rate
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.draws import Distributions


class Measure(NamedTuple):
    """One `kind` of number, in the direction `sign`, for each element of `argument`.

    That is a probability for a "quantile" or a "shortfall". For a "probability" or a "layer" it is
    a value on the shapes' scale, as a layer's `width` is.
    """

    kind: str
    sign: int
    argument: Array
    width: Array

    @property
    def by_probability(self) -> bool:
        return self.kind in ("quantile", "shortfall")

    def at(self, rows: Real) -> "Measure":
        """These elements, which must come out 2-D to be evaluated."""
        return self._replace(argument=self.argument[rows], width=self.width[rows])

    def of(self, laws: Distributions) -> Array:
        sign, argument = self.sign, self.argument
        if self.kind == "probability":
            return laws.beyond(sign, argument)
        if self.kind == "layer":
            return laws.area(sign, argument, self.width)
        q = laws.quantile(sign, argument)
        return q if self.kind == "quantile" else q + sign * laws.area(sign, q, math.inf) / argument

    def check_reach(self, laws: Distributions) -> None:
        limit = laws.censored_from(self.sign)
        if limit is not None and (
            self.kind == "shortfall"
            or (self.kind == "layer" and np.any(self.argument + self.width > limit))
        ):
            raise ValueError(
                "The values at that end are censored, and this fit gives it no GPD, so their mean "
                "is unknown. Fit a parametric family by the default method, or a tail there too."
            )
        if laws.too_sparse(self.sign, self.argument, self.by_probability).any():
            raise ValueError(
                f"Fewer than {MIN_EXCEEDANCES} values lie that far out, uncensored, at an end "
                "that this fit gives no GPD, so there is nothing to base an interval on. Ask "
                "nearer the middle, or fit a tail there too, as evtmix.autofit(data, "
                "tails='both') does."
            )


def quantiles(sign: int, p: Array) -> Measure:
    return Measure("quantile", sign, p, np.zeros(p.shape))


@tagged("risk estimate")
@dataclass(frozen=True, eq=False, repr=False)
class RiskEstimate:
    """A risk measure with its interval. It prints as a table.

    Attributes
    ----------
    estimate, low, high : float or ndarray
        In the shape of the argument. An end is inf where the data do not bound it.
    method : str
        Where the interval comes from.
    """

    estimate: Any
    low: Any
    high: Any
    method: str
    _title: str = field(default="")
    _arguments: dict[str, Array] = field(default_factory=dict)

    def _report(self) -> Report:
        columns = [*self._arguments.values(), self.estimate, self.low, self.high]
        rows = [
            (*(f"{v:.10g}" for v in row[:-3]), *(figure(v, row[-1] - row[-2]) for v in row[-3:]))
            for row in zip(*(np.ravel(column).tolist() for column in columns), strict=True)
        ]
        header = (*self._arguments, "estimate", "low", "high")
        return Report(f"{self._title} ({self.method})", [header, *rows], (), ())

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("risk estimate", *vars(self).values())


class RiskMethods(ABC):
    """Risk measures of the whole sample, in the data's units and sign, each with an interval."""

    _placement: tuple[float, float]

    @abstractmethod
    def _assess(self, measure: Measure, confidence: float) -> tuple[Array, str]:
        """Rows of the estimates, the low ends and the high ends; and the interval's method."""

    def value_at_risk(
        self, level: ArrayLike, *, tail: str = "upper", confidence: float = 0.95
    ) -> RiskEstimate:
        """The value passed with probability 1 − `level`, with its interval.

        With ``tail="lower"``, level 0.99 speaks of the lowest 1%.
        """
        level = read_level(level)
        shown = {"level": level}
        return self._risk("Value at risk", "quantile", tail, 1 - level, shown, confidence)

    def expected_shortfall(
        self, level: ArrayLike, *, tail: str = "upper", confidence: float = 0.95
    ) -> RiskEstimate:
        """The mean of the worst 1 − `level` of outcomes, with its interval."""
        level = read_level(level)
        shown = {"level": level}
        return self._risk("Expected shortfall", "shortfall", tail, 1 - level, shown, confidence)

    def return_level(
        self,
        period: ArrayLike,
        *,
        sample_rate: ArrayLike = 1,
        tail: str = "upper",
        confidence: float = 0.95,
    ) -> RiskEstimate:
        """The value passed once in `period` on average, with its interval.

        `sample_rate` counts all the observations in one unit of `period`, for `gpd` too.
        """
        p = 1 / read_period(period, sample_rate, "sample_rate")
        if not p.all():
            raise ValueError(
                "period must be finite. For the greatest possible value, use support()."
            )
        shown = {"period": read_argument(period, "period")}
        return self._risk("Return level", "quantile", tail, p, shown, confidence)

    def return_period(
        self,
        x: ArrayLike,
        *,
        sample_rate: ArrayLike = 1,
        tail: str = "upper",
        confidence: float = 0.95,
    ) -> RiskEstimate:
        """The mean time between values beyond `x`, with its interval.

        `sample_rate` counts all the observations in one unit of that time, for `gpd` too.
        """
        x, rate = np.broadcast_arrays(read_argument(x, "x"), read_rate(sample_rate, "sample_rate"))
        if np.isinf(x).any():
            raise ValueError("x must be finite. Remove the infinite values.")
        return self._risk(
            "Return period", "probability", tail, x, {"x": x}, confidence, lambda p: 1 / (rate * p)
        )

    def layer_loss(
        self, attachment: ArrayLike, limit: ArrayLike = math.inf, *, confidence: float = 0.95
    ) -> RiskEstimate:
        """E[min((X − attachment)₊, limit)] for one observation, with its interval.

        `limit` is the layer's width.
        """
        attachment, limit = np.broadcast_arrays(*read_layer(attachment, limit))
        shown, scale = {"attachment": attachment, "limit": limit}, self._placement[1]
        return self._risk(
            "Layer loss",
            "layer",
            "upper",
            attachment,
            shown,
            confidence,
            lambda v: scale * v,
            limit,
        )

    @quiet
    def _risk(
        self,
        title: str,
        kind: str,
        tail: str,
        argument: Array,
        shown: dict[str, Array],
        confidence: float,
        convert: Callable[[Array], Array] | None = None,
        width: Real = 0.0,
    ) -> RiskEstimate:
        """`convert` takes a result from the shapes' scale, unless it is a point on that scale."""
        (loc, scale), shape = self._placement, np.shape(argument)
        widths = np.broadcast_to(width / scale, shape).ravel()
        measure = Measure(kind, tail_sign(tail), np.ravel(argument), widths)
        if not measure.by_probability:
            measure = measure._replace(argument=(measure.argument - loc) / scale)
        found, method = self._assess(measure, check_probability("confidence", confidence))
        found = found.reshape(3, *shape)
        estimate, *ends = loc + scale * found if convert is None else convert(found)
        return RiskEstimate(
            estimate,
            np.minimum(*ends),
            np.maximum(*ends),
            method,
            f"{title}{' of the lower tail' * (tail == 'lower')}, with a {100 * confidence:g}% "
            "interval",
            {name: np.array(np.broadcast_to(v, shape)) for name, v in shown.items()},
        )
