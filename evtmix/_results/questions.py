"""The six risk methods, and the question that a call of one of them puts."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_probability
from evtmix._data.arrays import filled, read_array, with_mask
from evtmix._inference.uncertainty import Draws
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._results.estimate import RiskEstimate
from evtmix._risk.arguments import (
    read_layers,
    read_levels,
    read_periods,
    read_values,
    warn_if_tail_probability,
)
from evtmix._risk.measures import Measure
from evtmix._thresholds.oriented import tail_sign


class Omitted(int):
    """A default that can be told from the same number given by the user."""


ONE = Omitted(1)


class TimeUnit(NamedTuple):
    """What a result's return periods count, in the plural, and what `one` of its values is.

    A result that knows its own `rate`, the number of its values in a unit, takes no other. A
    batch has an array of them.
    """

    name: str = "observations"
    one: str = "one observation"
    rate: Any = None


class Question(NamedTuple):
    """A call of a risk method, in the data's units, with the arguments to show by name.

    `kind`, `argument` and `width` are as in `Measure`. Nothing is asked under the `mask`. A return
    level or a return period is `in_time`. Its `rate` then counts the independent observations in
    one `unit`, and they are a share `theta` of all the observations. Pickles hold these in order.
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
    in_time: bool = True
    unit: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(self.argument, self.width, self.rate).shape

    def measure(
        self, shape: tuple[int, ...], loc: Real, scale: Real, members: Index | None = None
    ) -> Measure:
        """Broadcast to `shape`, on the shapes' scale."""
        measure = Measure(self.kind, tail_sign(self.tail), self.argument, self.width / scale)
        argument = self.argument if measure.by_probability else (self.argument - loc) / scale
        return measure._replace(
            argument=np.broadcast_to(argument, shape),
            width=np.broadcast_to(measure.width, shape),
            member=None if members is None else np.broadcast_to(members, shape),
        )

    def asked(self, shape: tuple[int, ...]) -> Mask:
        return np.broadcast_to(True if self.mask is None else ~self.mask, shape)

    def in_data_units(self, found: Array, loc: Real, scale: Real) -> Any:
        """From the shapes' scale, and for a return period from its probability."""
        if self.kind == "probability":
            return 1 / (self.rate * found) if self.in_time else found[()]
        return scale * found + (0 if self.kind == "layer" else loc)

    def answer(self, found: Array, loc: Real, scale: Real) -> Any:
        return with_mask(self.in_data_units(found, loc, scale), self.mask)

    def ends(self, low: Array, high: Array, loc: Real, scale: Real) -> tuple[Any, Any]:
        """As `answer`, in order: a return period falls as its probability rises."""
        low, high = (high, low) if self.kind == "probability" and self.in_time else (low, high)
        return self.answer(low, loc, scale), self.answer(high, loc, scale)

    def drawn(
        self,
        draws: Draws,
        shape: tuple[int, ...],
        loc: Real,
        scale: Real,
        places: Index,
        members: Index | None = None,
    ) -> Array:
        """The answers at those flat places of `shape`, with a row for each of the `draws`."""
        at = np.unravel_index(places, shape) if shape else None
        measure, inverse = self.measure(shape, loc, scale, members).at(at).distinct()
        rate, loc, scale = (np.broadcast_to(v, shape)[at] for v in (self.rate, loc, scale))
        found = draws.values(measure)[:, inverse if shape else 0 * places]
        return self._replace(rate=rate).in_data_units(found, loc, scale)

    def heading(self, confidence: float) -> str:
        side = " of the lower tail" * (self.tail == "lower")
        unit = f" {self.unit}" * bool(self.unit and "period" not in self.shown)
        return f"{self.title}{side}{unit}, with a {100 * confidence:g}% interval"

    def columns(self, shape: tuple[int, ...]) -> dict[str, Array]:
        return {
            name: np.where(self.asked(shape), values, np.nan) for name, values in self.shown.items()
        }

    @property
    def column_units(self) -> dict[str, str]:
        return {"period": f" {self.unit}"} if self.unit and "period" in self.shown else {}


class RiskQuestions(ABC):
    """Risk measures of the whole sample, in the data's units and sign, each with an interval."""

    _tail = "upper"
    _time = TimeUnit()

    @abstractmethod
    def _risk(self, question: Question, confidence: float) -> RiskEstimate: ...

    def _side(self, tail: str | None) -> str:
        return self._tail if tail is None else tail

    def _ask(self, question: Question, confidence: float) -> RiskEstimate:
        if "level" in question.shown:
            method = question.title.lower().replace(" ", "_")
            warn_if_tail_probability(method, question.shown["level"], question.tail)
        return self._risk(question, check_probability("confidence", confidence))

    def _rate(self, sample_rate: Any, extremal_index: Any) -> Any:
        """The values in one unit of a period."""
        if self._time.rate is None:
            return sample_rate
        for name, given in {"sample_rate": sample_rate, "extremal_index": extremal_index}.items():
            if given is not ONE:
                raise ValueError(
                    f"This result already counts time in {self._time.name}, so {name}= would "
                    "count time twice. Leave it out."
                )
        return self._time.rate

    @property
    def _too_short(self) -> str:
        """The error for a period that holds under one value, where the result has its own rate."""
        if self._time.rate is None:
            return ""
        return (
            f"The period is too short: it must hold more than {self._time.one}, and so be over "
            f"{1 / self._time.rate:.4g} {self._time.name}. Give a longer period."
        )

    def _unit(self, rate: Any) -> str:
        """The words that follow a period."""
        given = np.unique(filled(rate))
        if self._time.rate is not None or given.tolist() == [1]:
            return self._time.name
        return f"× {f'{given[0]:,.6g}' if given.size == 1 else 'sample_rate'} {self._time.name}"

    def _in_order(self, **arguments: Any) -> list[Any]:
        """The arguments, with any labels that they carry taken into account."""
        return list(arguments.values())

    def value_at_risk(
        self, level: ArrayLike, *, tail: str | None = None, confidence: float = 0.95
    ) -> RiskEstimate:
        """Estimate the value that is passed with probability 1 − `level`, with an interval.

        Parameters
        ----------
        level : array_like
            A probability between 0 and 1, such as 0.99.
        tail : {"upper", "lower"}, optional
            The tail to ask about. With "lower", a level of 0.99 refers to the lowest 1% of
            outcomes, and the answer keeps the data's sign. The default is the upper tail, unless
            only a lower one was fitted.
        confidence : float
            The confidence level of the interval, such as 0.95.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        level, mask = read_levels(*self._in_order(level=level))
        shown = {"level": level}
        question = Question(
            "Value at risk", "quantile", self._side(tail), 1 - level, shown, mask, in_time=False
        )
        return self._ask(question, confidence)

    def expected_shortfall(
        self, level: ArrayLike, *, tail: str | None = None, confidence: float = 0.95
    ) -> RiskEstimate:
        """Estimate the mean of the outcomes beyond the value at risk, with an interval.

        At a level of 0.99, this is the mean of the worst 1% of outcomes.

        Parameters
        ----------
        level : array_like
            A probability between 0 and 1, such as 0.99.
        tail : {"upper", "lower"}, optional
            The tail to ask about. With "lower", a level of 0.99 refers to the lowest 1% of
            outcomes, and the answer keeps the data's sign. The default is the upper tail, unless
            only a lower one was fitted.
        confidence : float
            The confidence level of the interval, such as 0.95.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        level, mask = read_levels(*self._in_order(level=level))
        question = Question(
            "Expected shortfall", "shortfall", self._side(tail), 1 - level, {"level": level}, mask
        )
        return self._ask(question._replace(in_time=False), confidence)

    def exceedance_probability(
        self, x: ArrayLike, *, tail: str | None = None, confidence: float = 0.95
    ) -> RiskEstimate:
        """Estimate the probability that one observation lies beyond `x`, with an interval.

        Parameters
        ----------
        x : array_like
            Values in the data's units.
        tail : {"upper", "lower"}, optional
            With "upper" the answer is the probability of a value over `x`. With "lower" it is the
            probability of a value of `x` or less. The default is the upper tail, unless only a
            lower one was fitted.
        confidence : float
            The confidence level of the interval, such as 0.95.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        x, _, mask = read_values(self._in_order(x=x)[0], 1, 1)
        _check_finite(x)
        question = Question(
            "Exceedance probability", "probability", self._side(tail), x, {"x": x}, mask
        )
        return self._ask(question._replace(in_time=False, unit=f"for {self._time.one}"), confidence)

    def return_level(
        self,
        period: ArrayLike,
        *,
        sample_rate: ArrayLike = ONE,
        tail: str | None = None,
        confidence: float = 0.95,
        extremal_index: ArrayLike = ONE,
    ) -> RiskEstimate:
        """Estimate the value that is passed once in `period` on average, with an interval.

        Parameters
        ----------
        period : array_like
            A length of time, such as 100 for the 100-year level.
        sample_rate : array_like
            The number of observations in one unit of time, such as 365 for daily data and periods
            in years. Count all the observations, even if the fit used only those beyond a
            threshold. Leave it out if the result already counts time, as those of `fit_peaks`,
            `maximum`, `minimum` and `total` do.
        tail : {"upper", "lower"}, optional
            The tail to ask about. Values keep the data's sign in either tail. The default is the
            upper tail, unless only a lower one was fitted.
        confidence : float
            The confidence level of the interval, such as 0.95.
        extremal_index : array_like
            The extremal index θ of a series whose extremes come in clusters, which is 1 divided by
            the mean size of a cluster. Each cluster then counts as one event. The interval leaves
            out the error of θ, so `fit_peaks` is the safer way to handle such a series.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        period, rate, theta = self._in_order(
            period=period,
            sample_rate=self._rate(sample_rate, extremal_index),
            extremal_index=extremal_index,
        )
        period, count, mask = read_periods(period, rate, theta, "sample_rate", self._too_short)
        if np.isinf(count).any():
            raise ValueError(
                "period must be finite. For the greatest possible value, use the distribution's "
                "support()."
            )
        question = Question(
            "Return level", "quantile", self._side(tail), 1 / count, {"period": period}, mask
        )
        theta = read_array(theta, "extremal_index")
        return self._ask(question._replace(theta=theta, unit=self._unit(rate)), confidence)

    def return_period(
        self,
        x: ArrayLike,
        *,
        sample_rate: ArrayLike = ONE,
        tail: str | None = None,
        confidence: float = 0.95,
        extremal_index: ArrayLike = ONE,
    ) -> RiskEstimate:
        """Estimate the mean time between values beyond `x`, with an interval.

        Parameters
        ----------
        x : array_like
            Values in the data's units.
        sample_rate : array_like
            The number of observations in one unit of time, such as 365 for daily data and periods
            in years. Count all the observations, even if the fit used only those beyond a
            threshold. Leave it out if the result already counts time, as those of `fit_peaks`,
            `maximum`, `minimum` and `total` do.
        tail : {"upper", "lower"}, optional
            The tail to ask about. Values keep the data's sign in either tail. The default is the
            upper tail, unless only a lower one was fitted.
        confidence : float
            The confidence level of the interval, such as 0.95.
        extremal_index : array_like
            The extremal index θ of a series whose extremes come in clusters, which is 1 divided by
            the mean size of a cluster. Each cluster then counts as one event. The interval leaves
            out the error of θ, so `fit_peaks` is the safer way to handle such a series.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        x, given, theta = self._in_order(
            x=x, sample_rate=self._rate(sample_rate, extremal_index), extremal_index=extremal_index
        )
        x, rate, mask = read_values(x, given, theta, "sample_rate")
        _check_finite(x)
        question = Question(
            "Return period", "probability", self._side(tail), x, {"x": x}, mask, rate=rate
        )
        theta, unit = (
            read_array(theta, "extremal_index"),
            self._unit(given).replace("×", "units of"),
        )
        return self._ask(question._replace(theta=theta, unit=f"in {unit}"), confidence)

    def layer_loss(
        self, attachment: ArrayLike, limit: ArrayLike = math.inf, *, confidence: float = 0.95
    ) -> RiskEstimate:
        """Estimate the mean amount that an insurance layer pays on one loss, with an interval.

        For a loss X this is E[min(max(X − attachment, 0), limit)]. The mean is over all losses,
        including those that do not reach the layer. Use `total` for the sum of a year's losses.

        Parameters
        ----------
        attachment : array_like
            The size of loss at which the layer starts to pay.
        limit : array_like
            The most that the layer pays for one loss. The layer "50 xs 10" has an attachment of 10
            and a limit of 50, so it pays the part of a loss between 10 and 60.
        confidence : float
            The confidence level of the interval, such as 0.95.

        Returns
        -------
        RiskEstimate
            It holds the ``estimate``, and the ends of its interval as ``low`` and ``high``.
        """
        attachment, limit, mask = read_layers(*self._in_order(attachment=attachment, limit=limit))
        shown = {"attachment": attachment, "limit": limit}
        question = Question("Layer loss", "layer", "upper", attachment, shown, mask, limit)
        return self._ask(question._replace(in_time=False, unit=f"for {self._time.one}"), confidence)


def own_tail_of(result: Any) -> str:
    """The default of ``tail=``, which for a bare distribution is the upper."""
    return result._tail if isinstance(result, RiskQuestions) else "upper"


def _check_finite(x: Array) -> None:
    if np.isinf(x).any():
        raise ValueError("x must be finite. Remove the infinite values.")
