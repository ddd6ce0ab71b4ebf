"""Risk measures with intervals: the five methods that fit results and ensembles share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_probability, warn
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, figure
from evtmix._data.arrays import read_array, with_mask
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Mask, Real, quiet
from evtmix._risk import (
    read_layers,
    read_levels,
    read_periods,
    read_values,
    warn_if_tail_probability,
)
from evtmix._series.dependence import in_order, is_sorted, lost_order
from evtmix._series.passages import excess_passages
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.draws import Distributions

_ON_THETA = (
    "The interval takes the extremal index as known, and as the same at every level. It often "
    "rises with the level, so evtmix.fit_peaks is the safer way to a return level in years."
)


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


class Answer(NamedTuple):
    """Rows of the estimates, the low ends and the high ends, with the interval's `method`, any
    `notes` to print under them, and the `warnings` among those."""

    values: Array
    method: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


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

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> found = evtmix.fit(evtmix.gpd, x, fu=1).value_at_risk([0.99, 0.999])
    >>> found.estimate.shape, found.method
    ((2,), 'profile likelihood')
    """

    estimate: Any
    low: Any
    high: Any
    method: str
    _title: str = field(default="")
    _arguments: dict[str, Array] = field(default_factory=dict)
    _notes: tuple[str, ...] = ()

    def _report(self) -> Report:
        columns = [*self._arguments.values(), self.estimate, self.low, self.high]
        rows = [
            (*(f"{v:.10g}" for v in row[:-3]), *(figure(v, row[-1] - row[-2]) for v in row[-3:]))
            for row in zip(
                *(np.ravel(np.ma.filled(c, np.nan)).tolist() for c in columns), strict=True
            )
        ]
        header = (*self._arguments, "estimate", "low", "high")
        return Report(f"{self._title} ({self.method})", [header, *rows], (), self._notes)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("risk estimate", *vars(self).values())


class Question(NamedTuple):
    """A call of a risk method, in the data's units, with the arguments to show by name.

    `kind`, `argument` and `width` are as in `Measure`. For a return period, `rate` counts the
    independent observations in a unit of time, of which a share `theta` of all the observations
    are. Nothing is asked under the `mask`.
    """

    title: str
    kind: str
    tail: str
    argument: Array
    shown: dict[str, Array]
    mask: Mask | None
    width: Real = 0.0
    rate: Real = 1.0
    theta: Real = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(self.argument, self.width, self.rate).shape

    def measure(self, shape: tuple[int, ...], loc: Real, scale: Real) -> Measure:
        """Broadcast to `shape`, on the shapes' scale."""
        measure = Measure(self.kind, tail_sign(self.tail), self.argument, self.width / scale)
        argument = self.argument if measure.by_probability else (self.argument - loc) / scale
        return measure._replace(
            argument=np.broadcast_to(argument, shape), width=np.broadcast_to(measure.width, shape)
        )

    def asked(self, shape: tuple[int, ...]) -> Mask:
        return np.broadcast_to(True if self.mask is None else ~self.mask, shape)

    def answer(self, found: Array, loc: Real, scale: Real) -> Any:
        """From the shapes' scale."""
        if self.kind == "probability":
            return with_mask(1 / (self.rate * found), self.mask)
        return with_mask(scale * found + (0 if self.kind == "layer" else loc), self.mask)

    def ends(self, low: Array, high: Array, loc: Real, scale: Real) -> tuple[Any, Any]:
        """As `answer`, in order: a return period falls as its probability rises."""
        low, high = (high, low) if self.kind == "probability" else (low, high)
        return self.answer(low, loc, scale), self.answer(high, loc, scale)

    def heading(self, confidence: float) -> str:
        side = " of the lower tail" * (self.tail == "lower")
        return f"{self.title}{side}, with a {100 * confidence:g}% interval"

    def columns(self, shape: tuple[int, ...]) -> dict[str, Array]:
        return {
            name: np.where(self.asked(shape), values, np.nan) for name, values in self.shown.items()
        }


class RiskQuestions(ABC):
    """Risk measures of the whole sample, in the data's units and sign, each with an interval."""

    @abstractmethod
    def _risk(self, question: Question, confidence: float) -> RiskEstimate: ...

    def _in_order(self, **arguments: Any) -> list[Any]:
        """The arguments, with any labels that they carry taken into account."""
        return list(arguments.values())

    def value_at_risk(
        self, level: ArrayLike, *, tail: str = "upper", confidence: float = 0.95
    ) -> RiskEstimate:
        """The value passed with probability 1 − `level`, with its interval.

        Parameters
        ----------
        level : array_like
            Between 0 and 1, such as 0.99.
        tail : {"upper", "lower"}
            With "lower", level 0.99 speaks of the lowest 1%. Values keep the data's sign.
        confidence : float
            The level of the interval.

        Returns
        -------
        RiskEstimate
            With ``estimate``, ``low`` and ``high``.
        """
        level, mask = read_levels(*self._in_order(level=level))
        warn_if_tail_probability("value_at_risk", level, tail)
        question = Question("Value at risk", "quantile", tail, 1 - level, {"level": level}, mask)
        return self._risk(question, confidence)

    def expected_shortfall(
        self, level: ArrayLike, *, tail: str = "upper", confidence: float = 0.95
    ) -> RiskEstimate:
        """The mean of the worst 1 − `level` of outcomes, with its interval.

        Parameters
        ----------
        level : array_like
            Between 0 and 1, such as 0.99.
        tail : {"upper", "lower"}
            With "lower", level 0.99 speaks of the lowest 1%. Values keep the data's sign.
        confidence : float
            The level of the interval.

        Returns
        -------
        RiskEstimate
            With ``estimate``, ``low`` and ``high``.
        """
        level, mask = read_levels(*self._in_order(level=level))
        warn_if_tail_probability("expected_shortfall", level, tail)
        shown = {"level": level}
        question = Question("Expected shortfall", "shortfall", tail, 1 - level, shown, mask)
        return self._risk(question, confidence)

    def return_level(
        self,
        period: ArrayLike,
        *,
        sample_rate: ArrayLike = 1,
        tail: str = "upper",
        confidence: float = 0.95,
        extremal_index: ArrayLike = 1,
    ) -> RiskEstimate:
        """The value passed once in `period` on average, with its interval.

        Parameters
        ----------
        period : array_like
            A length of time, such as 100 for the 100-year level.
        sample_rate : array_like
            All the observations in one unit of time, such as 365 a year, for `gpd` too.
        tail : {"upper", "lower"}
            Which tail. Values keep the data's sign.
        confidence : float
            The level of the interval.
        extremal_index : array_like
            θ, for a series whose extremes cluster. A cluster then counts once. It is taken as
            known, so the interval leaves out its error.

        Returns
        -------
        RiskEstimate
            With ``estimate``, ``low`` and ``high``.
        """
        period, rate, theta = self._in_order(
            period=period, sample_rate=sample_rate, extremal_index=extremal_index
        )
        period, count, mask = read_periods(period, rate, theta, "sample_rate")
        if np.isinf(count).any():
            raise ValueError(
                "period must be finite. For the greatest possible value, use support()."
            )
        question = Question("Return level", "quantile", tail, 1 / count, {"period": period}, mask)
        return self._risk(question._replace(theta=read_array(theta, "extremal_index")), confidence)

    def return_period(
        self,
        x: ArrayLike,
        *,
        sample_rate: ArrayLike = 1,
        tail: str = "upper",
        confidence: float = 0.95,
        extremal_index: ArrayLike = 1,
    ) -> RiskEstimate:
        """The mean time between values beyond `x`, with its interval.

        Parameters
        ----------
        x : array_like
            Values in the data's units.
        sample_rate : array_like
            All the observations in one unit of time, such as 365 a year, for `gpd` too.
        tail : {"upper", "lower"}
            Which tail. Values keep the data's sign.
        confidence : float
            The level of the interval.
        extremal_index : array_like
            θ, for a series whose extremes cluster. A cluster then counts once. It is taken as
            known, so the interval leaves out its error.

        Returns
        -------
        RiskEstimate
            With ``estimate``, ``low`` and ``high``.
        """
        x, rate, theta = self._in_order(x=x, sample_rate=sample_rate, extremal_index=extremal_index)
        x, rate, mask = read_values(x, rate, theta, "sample_rate")
        if np.isinf(x).any():
            raise ValueError("x must be finite. Remove the infinite values.")
        question = Question("Return period", "probability", tail, x, {"x": x}, mask, rate=rate)
        return self._risk(question._replace(theta=read_array(theta, "extremal_index")), confidence)

    def layer_loss(
        self, attachment: ArrayLike, limit: ArrayLike = math.inf, *, confidence: float = 0.95
    ) -> RiskEstimate:
        """E[min((X − attachment)₊, limit)] for one observation, with its interval.

        Parameters
        ----------
        attachment : array_like
            Where the layer starts.
        limit : array_like
            Its width, so that 50 xs 10 has attachment 10 and limit 50.
        confidence : float
            The level of the interval.

        Returns
        -------
        RiskEstimate
            With ``estimate``, ``low`` and ``high``.
        """
        attachment, limit, mask = read_layers(*self._in_order(attachment=attachment, limit=limit))
        shown = {"attachment": attachment, "limit": limit}
        question = Question("Layer loss", "layer", "upper", attachment, shown, mask, limit)
        return self._risk(question, confidence)


class RiskMethods(RiskQuestions):
    """Those of one sample, with a loc and scale in `_placement`."""

    _placement: tuple[float, float]

    @abstractmethod
    def _assess(self, measure: Measure, confidence: float) -> Answer: ...

    @property
    @abstractmethod
    def _record(self) -> Observations:
        """The whole sample, on the shapes' scale."""

    @abstractmethod
    def _levels(self, sign: int, p: Array) -> Array:
        """The estimates of the values passed with probability `p`, on the shapes' scale."""

    @quiet
    def _risk(self, question: Question, confidence: float) -> RiskEstimate:
        shape, confidence = question.shape, check_probability("confidence", confidence)
        found, asked = np.full((3, *shape), np.nan), question.asked(shape)
        measure = question.measure(shape, *self._placement).at(asked)
        found[:, asked], method, notes, warnings = self._assess(measure, confidence)
        if np.any((theta := np.broadcast_to(question.theta, shape)[asked]) < 1):
            p = measure.argument if measure.by_probability else found[0, asked]
            warnings += self._passage_warnings(measure.sign, p, theta)
            notes += (_ON_THETA,)
        for text in warnings:
            warn(text)
        return RiskEstimate(
            question.answer(found[0], *self._placement),
            *question.ends(found[1], found[2], *self._placement),
            method,
            question.heading(confidence),
            question.columns(shape),
            (*warnings, *notes),
        )

    def _passage_warnings(self, sign: int, p: Array, theta: Array) -> tuple[str, ...]:
        sample, (loc, scale) = self._record, self._placement
        if lost_order(sample) or is_sorted(sample):
            return ()
        values = in_order(sample)
        if sample.unsorted is None:  # which stay in the data's units
            values = loc + scale * values
        text = excess_passages(
            values, sign, p, theta, lambda p: loc + scale * self._levels(sign, p)
        )
        return (text,) if text else ()
