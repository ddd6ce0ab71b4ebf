"""What every result about one distribution shares, and the results that derive from one."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import check_probability, plain
from evtmix._core.findings import Finding, in_order_of_severity, messages, note, warn_of
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report
from evtmix._data.arrays import read_array
from evtmix._data.labels import check_labels, check_paired, row_labels
from evtmix._data.observations import Observations
from evtmix._data.times import axis_dates
from evtmix._families.adapter import Family
from evtmix._families.frozen import Frozen
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.uncertainty import Draws
from evtmix._numerics.arrays import Array, Index, Real, quiet
from evtmix._periods.discrete import is_discrete
from evtmix._periods.frequency import Frequency, read_frequency
from evtmix._periods.losses import read_cover
from evtmix._plots.canvas import panels
from evtmix._plots.fit import ReturnLevels, plot_return_levels
from evtmix._plots.scales import scale_for_levels
from evtmix._plots.series import plot_forecasts
from evtmix._results.arithmetic import EstimateDraws, count_shares, flat_places
from evtmix._results.derivations import (
    DERIVATIONS,
    Derivation,
    Description,
    broadcast_shape,
    for_each_member,
)
from evtmix._results.estimate import RiskEstimate, report_of, with_draws
from evtmix._results.questions import Question, RiskQuestions, TimeUnit
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import quantiles
from evtmix._saving.derivations import saved_steps, with_step
from evtmix._series.dependence import in_order, is_sorted, lost_order
from evtmix._series.passages import excess_passages
from evtmix._series.peak_record import PeakRate
from evtmix._thresholds.oriented import tail_sign

_ON_THETA = note(
    "extremal-index-taken-as-known",
    "The interval takes the extremal index as known, and as the same at every level. It often "
    "rises with the level, so evtmix.fit_peaks is the safer way to a return level in years.",
)
# The levels in a derived result's summary, and the one level for a result with many members.
_LEVELS, _MEMBER_LEVEL = np.array([0.5, 0.9, 0.99, 0.995, 0.999]), 0.99
# The probabilities in its plot, between which the curves are nearly straight.
_PLOTTED = np.geomspace(0.5, 1e-4, 16)


class Result(RiskQuestions):
    """A distribution with its uncertainty, whose risk measures are in the data's units."""

    _peak_rate: PeakRate | None = None

    @property
    @abstractmethod
    def findings(self) -> tuple[Finding, ...]:
        """The warnings followed by the notes, each as a `Finding` whose code a program can test."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of any warnings and then of any notes. `findings` has them with their codes."""
        return messages(self.findings)

    def scaled(self, loc: ArrayLike = 0, scale: ArrayLike = 1) -> "DerivedResult":
        """Return the result for ``loc + scale * X``, where X is the quantity that this describes.

        Use it to change units, or to turn a fit to standardised returns into a forecast for each
        day. The intervals treat `loc` and `scale` as known.

        Parameters
        ----------
        loc, scale : array_like
            The shift and the factor. They may be arrays, and the arguments of the risk methods then
            broadcast against them. `scale` must be positive. Where either is NaN, so is every
            answer. The labels of a pandas series are kept in tables and plots.

        Returns
        -------
        DerivedResult
            It has the distribution as ``dist``, risk methods such as ``value_at_risk``, ``summary``
            and ``plot``.
        """
        labels = {"values of loc": row_labels(loc), "values of scale": row_labels(scale)}
        check_labels(labels, refuse=True)
        self._in_order(loc=loc, scale=scale)
        shift, factor = read_placement(loc, scale)
        index = next((found for found in labels.values() if found is not None), None)
        return derived(self, "scaled", {"loc": shift, "scale": factor, "labels": index})

    def maximum(
        self, frequency: Any = None, *, past_counts: Any = None, periods: float = 1
    ) -> "DerivedResult":
        """Return the result for the largest value in a period, such as a year.

        The observations are taken to be independent. The new result's ``return_level(T)`` is the
        value that is passed in one period with probability 1/T. A period with no observations
        counts as the least value that the distribution allows.

        Parameters
        ----------
        frequency : float or frozen discrete distribution, optional
            The number of observations in one period. Give the mean of a Poisson count, or a
            distribution such as ``stats.nbinom(10, 0.1)``. Count all the observations, as for
            ``sample_rate``. A result of `fit_peaks` uses its own yearly rate if this is left out.
        past_counts : array_like, optional
            The numbers of observations in earlier periods, as an alternative to `frequency`. The
            count is then Poisson, or negative binomial if the numbers vary more than Poisson counts
            would. The error of estimating it widens the intervals.
        periods : float
            How many periods to take together, such as 50 for a design life of 50 years.

        Returns
        -------
        DerivedResult
            It has the distribution as ``dist``, risk methods such as ``value_at_risk``, ``summary``
            and ``plot``.
        """
        return self._over_period("maximum", frequency, past_counts, periods)

    def minimum(
        self, frequency: Any = None, *, past_counts: Any = None, periods: float = 1
    ) -> "DerivedResult":
        """Return the result for the least value in a period, such as a year.

        The observations are taken to be independent. The new result's risk methods use the lower
        tail by default. A period with no observations counts as the greatest value that the
        distribution allows.

        Parameters
        ----------
        frequency, past_counts, periods
            These work as in `maximum`.

        Returns
        -------
        DerivedResult
            It has the distribution as ``dist``, risk methods such as ``value_at_risk``, ``summary``
            and ``plot``.
        """
        return self._over_period("minimum", frequency, past_counts, periods)

    def total(
        self,
        frequency: Any = None,
        *,
        past_counts: Any = None,
        periods: float = 1,
        layer: ArrayLike | None = None,
        net: bool = False,
    ) -> "DerivedResult":
        """Return the result for the sum of the losses in a period, such as a year.

        The losses are taken to be independent, and must not be negative. The mean of the sum is the
        frequency times `layer_loss`. The new result's own ``layer_loss`` prices an aggregate cover,
        which is a layer on the sum.

        Parameters
        ----------
        frequency, past_counts, periods
            These work as in `maximum`.
        layer : (attachment, limit), optional
            If this is given, only the part of each loss that falls in the layer is summed. The
            layer "50 xs 10" is ``(10, 50)``. A fit that describes only a tail needs a layer that
            starts at or above its threshold.
        net : bool
            If this is true, the sum is of what is left of each loss after the layer has paid.

        Returns
        -------
        DerivedResult
            It has the distribution as ``dist``, risk methods such as ``value_at_risk``, ``summary``
            and ``plot``.
        """
        read_cover(layer, net)
        pair = None if layer is None else tuple(read_array(layer, "layer").tolist())
        return self._over_period(
            "total", frequency, past_counts, periods, layer=pair, net=bool(net)
        )

    @quiet
    def _over_period(
        self, method: str, frequency: Any, past_counts: Any, periods: Any, **others: Any
    ) -> "DerivedResult":
        counts = None if past_counts is None else copy.deepcopy(past_counts)
        given = {"frequency": plain(frequency), "past_counts": counts, "periods": plain(periods)}
        found = derived(self, method, given | others)
        warn_of(found._own.findings)
        return found

    def summary(self) -> str:
        """Return a text table of this result, with any notes."""
        return self._report().text()

    @abstractmethod
    def to_json(self) -> str:
        """Return the result as strict, versioned JSON text, which `from_json` reads back."""

    def _repr_html_(self) -> str:
        return self._report().html()

    @abstractmethod
    def _report(self) -> Report: ...

    @property
    @abstractmethod
    def _distribution(self) -> UncertainDistribution: ...

    @abstractmethod
    def _frozen(self) -> Frozen:
        """The scipy distribution that stands for this result."""

    @property
    def _placement(self) -> tuple[Real, Real]:
        """The loc and scale that take `_distribution` to this result's units."""
        return self._distribution.units[:2]

    @property
    def _members(self) -> Index | None:
        """Where `_distribution` is of `Members`, the one that each element of `_placement` has."""
        return None

    @property
    def _origin(self) -> Any:
        """It is equal for results whose draws go together."""
        return self

    @property
    def _record(self) -> Array | None:
        """The data in the order given and in the units of `_distribution`, if that is known."""
        return None

    @property
    def _labels(self) -> Any:
        """A pandas index along the last axis of an array `_placement`, if it came with one."""
        return None

    def _element(self, place: int) -> "Result":
        """Of a result with `_members`, that for one flat place of its `_placement`."""
        return self

    @property
    def _count_shares(self) -> tuple[Array, ...]:
        """Those of each `past_counts` that it rests on."""
        return ()

    def _in_order(self, **arguments: Any) -> list[Any]:
        check_paired("result", self._labels, {f"values of {n}": v for n, v in arguments.items()})
        return super()._in_order(**arguments)

    def _typical(self) -> Distributions:
        """The one distribution from which a derived result's `dist` is made."""
        return cast(Distributions, self._distribution.fitted)

    def _own_frequency(self, periods: Any) -> Frequency | None:
        """The count of its values in that many years, if it knows that."""
        return None

    @property
    def _is_clustered(self) -> bool:
        return any(found.code == "clustered-extremes" for found in self.findings)

    def _distribution_for(self, question: Question) -> UncertainDistribution:
        return self._distribution

    @quiet
    def _risk(self, question: Question, confidence: float) -> RiskEstimate:
        distribution, (loc, scale) = self._distribution_for(question), self._placement
        shape = broadcast_shape(question.shape, np.shape(loc))
        asked = question.asked(shape) & ~np.isnan(loc + scale)
        measure, inverse = question.measure(shape, loc, scale, self._members).at(asked).distinct()
        values, findings = distribution.answer(measure, confidence)
        found = np.full((3, *shape), np.nan)
        found[:, asked] = values[:, inverse]
        if np.any((theta := np.broadcast_to(question.theta, shape)[asked]) < 1):
            p = (measure.argument if measure.by_probability else values[0])[inverse]
            findings += (*self._passage_findings(measure.sign, p, theta), _ON_THETA)
        warn_of(findings)
        estimate = RiskEstimate(
            question.answer(found[0], loc, scale),
            *question.ends(found[1], found[2], loc, scale),
            distribution.uncertainty.method,
            question.heading(confidence),
            self._label_columns(shape) | question.columns(shape),
            in_order_of_severity(findings),
            question.column_units,
        )
        draws = functools.cache(distribution.uncertainty.as_draws)

        def drawn(places: Index) -> tuple[Array, Draws]:
            return question.drawn(draws(), shape, loc, scale, places, self._members), draws()

        series = np.broadcast_to(np.intp(0), shape)
        behind = EstimateDraws(
            self._origin, confidence, series, drawn, self._count_shares, self._labels
        )
        return with_draws(estimate, behind)

    def _label_columns(self, shape: tuple[int, ...]) -> dict[str, Any]:
        own = np.shape(self._placement[0])
        labels = flat_places(own) if self._labels is None else np.asarray(self._labels)
        name = getattr(self._labels, "name", None) or "row"
        return {str(name): np.broadcast_to(labels, shape)} if own else {}

    def _passage_findings(self, sign: int, p: Array, theta: Array) -> tuple[Finding, ...]:
        if (record := self._record) is None:
            return ()
        levels = functools.partial(self._distribution.quantiles, sign)
        return excess_passages(record, sign, p, theta, levels)


class DerivedResult(Result):
    """A result that ``scaled``, ``maximum``, ``minimum`` or ``total`` derived from another.

    Its intervals come from the uncertainty of the original result. You can do arithmetic between
    its estimates and those of the original.

    Examples
    --------
    >>> import evtmix
    >>> celsius = evtmix.autofit(evtmix.gpd.rvs(20, 3, -0.1, size=500, random_state=1))
    >>> fahrenheit = celsius.scaled(32, 1.8)
    >>> level = fahrenheit.value_at_risk(0.99)
    >>> round(float(level.high - (32 + 1.8 * celsius.value_at_risk(0.99).high)), 6)
    0.0
    """

    def __init__(
        self, parent: Result, method: str, arguments: dict[str, Any], own: Derivation | None = None
    ) -> None:
        self._parent, self._call = parent, (method, arguments)
        if own is not None:
            self._own = own

    @cached_property
    def _own(self) -> Derivation:
        """A reopened result makes its call on first use, since opening must evaluate nothing."""
        return derived(self._parent, *self._call)._own

    @cached_property
    def _tail(self) -> str:  # type: ignore[override]
        return self._own.description.tail

    @cached_property
    def _time(self) -> TimeUnit:  # type: ignore[override]
        return self._own.description.time

    @cached_property
    def _peak_rate(self) -> PeakRate | None:  # type: ignore[override]
        return self._own.description.peak_rate

    @cached_property
    @quiet
    def dist(self) -> Frozen:
        """The frozen distribution. Its methods broadcast if the result holds many distributions.

        For the maximum, minimum or total of a bootstrap or a posterior, it is the distribution that
        the central draw gives.
        """
        return self._own.description.frozen()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes of this result, with those of the result that it came from."""
        return in_order_of_severity((*self._own.findings, *self._parent.findings))

    def to_frame(self) -> Any:
        """Return the quantiles and intervals of `summary` as a pandas table."""
        return self._quantiles().to_frame()

    @quiet
    def plot(self, ax: Any = None, *, tail: str | None = None, confidence: float = 0.95) -> Any:
        """Draw the return levels with their intervals.

        If the result holds many distributions, the plot shows the 0.99 quantile of each.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.
        tail : {"upper", "lower"}, optional
            The tail to draw. The default is the one that the result's risk methods use.
        confidence : float
            The confidence level of the band, such as 0.95.

        Returns
        -------
        matplotlib axes
        """
        confidence, (loc, scale) = check_probability("confidence", confidence), self._placement
        distribution, sign = self._distribution, tail_sign(self._side(tail))
        rate, units = self._time.rate or 1.0, distribution.units
        p = np.array([1 - _MEMBER_LEVEL]) if np.ndim(loc) else _PLOTTED
        members = None if self._members is None else np.broadcast_to(self._members, np.shape(loc))
        ends = distribution.band(sign, p, confidence, members)
        found = np.array([distribution.quantiles(sign, p, members), *ends])
        found = np.ravel(loc) + np.ravel(scale) * (found - units.loc) / units.scale
        if np.ndim(loc):
            name = f"Value at risk at {_MEMBER_LEVEL:g}"
            return plot_forecasts(
                ax, axis_dates(self._labels) if np.ndim(loc) == 1 else None, found, name, confidence
            )
        periods = 1 / (rate * p)
        curve = ReturnLevels(
            periods, found[0], (periods, found[1], found[2]), None, self._time.name
        )
        return plot_return_levels(panels(ax)[0], curve, [], confidence, scale_for_levels(found[0]))

    def to_json(self) -> str:
        """Return the fit and the calls made on it as JSON text that `from_json` reads back.

        The text is strict JSON, and records the version of its format.
        """
        return with_step(self._parent.to_json(), *self._call)

    def __repr__(self) -> str:
        return f"<DerivedResult: {self._own.title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("derived", self._parent, *self._call)

    @quiet
    def _quantiles(self) -> RiskEstimate:
        """At the levels of a summary that the result can answer."""
        many, sign = bool(np.ndim(self._placement[0])), tail_sign(self._tail)
        levels = np.array([_MEMBER_LEVEL]) if many else _LEVELS
        described = self._distribution.describes(quantiles(sign, 1 - levels, self._members))
        levels = levels[described.all(keepdims=True) if many else described]
        if many and levels.size:
            return self.value_at_risk(levels[0])
        return self.value_at_risk(levels.reshape(-1, *[1] * np.ndim(self._placement[0])))

    def _report(self) -> Report:
        table = report_of(self._quantiles())
        notes = [*table.notes, *self.notes]
        return table._replace(title=f"{self._own.title}\n{table.title}", notes=notes)

    @property
    def _distribution(self) -> UncertainDistribution:
        return self._own.description.distribution

    def _distribution_for(self, question: Question) -> UncertainDistribution:
        if self._distribution is self._parent._distribution:
            return self._parent._distribution_for(question)
        return self._distribution

    def _frozen(self) -> Frozen:
        return self.dist

    def _element(self, place: int) -> Result:
        (method, arguments), shape = self._call, np.shape(self._placement[0])
        places = np.broadcast_to(flat_places(np.shape(self._parent._placement[0])), shape)
        if method == "scaled":
            own = {n: np.broadcast_to(arguments[n], shape).flat[place] for n in ("loc", "scale")}
            arguments = own | {"labels": None}
        return derived(self._parent._element(int(places.flat[place])), method, arguments)

    def _typical(self) -> Distributions:
        return self._own.description.typical()

    def _own_frequency(self, periods: Any) -> Frequency | None:
        return self._own.description.own_frequency(periods)

    @property
    def _is_clustered(self) -> bool:
        return self._own.description.is_clustered()

    @property
    def _placement(self) -> tuple[Real, Real]:
        return self._own.description.placement

    @property
    def _members(self) -> Index | None:
        return self._own.description.members

    @property
    def _origin(self) -> Any:
        return self._parent._origin

    @property
    def _count_shares(self) -> tuple[Array, ...]:
        return (*self._parent._count_shares, *count_shares(self._call[1].get("past_counts")))

    @property
    def _record(self) -> Array | None:
        return self._parent._record if self._distribution is self._parent._distribution else None

    @property
    def _labels(self) -> Any:
        return self._own.description.labels


def own_findings(result: DerivedResult) -> tuple[Finding, ...]:
    """Those that the result did not take over from its parent."""
    return result._own.findings


def _description(result: Result) -> Description:
    return Description(
        result._distribution,
        result._placement,
        result._frozen,
        result._typical,
        result._tail,
        result._time,
        result._labels,
        result._peak_rate,
        result._own_frequency,
        lambda: result._is_clustered,
        result._members,
    )


@tagged("derived")
@quiet
def derived(parent: Result, method: str, arguments: dict[str, Any]) -> DerivedResult:
    """What that `method` of the `parent` gives for those checked `arguments`, with no warning."""
    recipe = functools.partial(rebuild, "derived family", parent, method, arguments)
    if parent._members is None or method == "scaled":
        own = DERIVATIONS[method](_description(parent), recipe, **arguments)
    else:
        own = for_each_member(
            _description(parent),
            recipe,
            method,
            lambda place: derived(parent._element(place), method, arguments)._own,
        )
    return DerivedResult(parent, method, arguments, own)


@tagged("derived family")
def _family(parent: Result, method: str, arguments: dict[str, Any]) -> Family:
    return derived(parent, method, arguments).dist.dist


def read_placement(loc: ArrayLike, scale: ArrayLike) -> tuple[Array, Array]:
    shift, factor = read_array(loc, "loc"), read_array(scale, "scale")
    if np.isinf(shift).any() or np.isinf(factor).any() or np.any(factor <= 0):
        raise ValueError(
            "loc must be finite, and scale must be finite and over 0. To turn returns into "
            "losses, ask with tail='lower' and put a minus sign before the estimate."
        )
    shape = broadcast_shape(shift.shape, factor.shape)
    if not shape and np.isnan(shift + factor):
        raise ValueError("loc or scale is NaN. Give numbers.")
    return np.broadcast_to(shift, shape), np.broadcast_to(factor, shape)


@quiet
def with_saved_steps(result: Result, saved: Mapping[str, Any]) -> Result:
    """What the calls in a saved text derive from its `result`. Only their arguments are checked,
    since a call itself may take any time and memory."""
    for method, arguments in saved_steps(saved):
        if method == "scaled":
            if np.shape(arguments["loc"]) != np.shape(arguments["scale"]):
                raise ValueError("its loc and its scale differ in shape")
            arguments["loc"], arguments["scale"] = read_placement(
                arguments["loc"], arguments["scale"]
            )
            if (labels := arguments["labels"]) is not None:
                broadcast_shape(labels.shape, arguments["loc"].shape)
        else:
            read_cover(arguments.get("layer"), arguments.get("net", False))
            frequency, counts = arguments["frequency"], arguments["past_counts"]
            is_left = is_discrete(frequency) or frequency is counts is None
            read_frequency(1 if is_left else frequency, counts, arguments["periods"])
        result = DerivedResult(result, method, arguments)
    return result


class Forecast(NamedTuple):
    """What a backtest needs of a result."""

    distribution: UncertainDistribution
    loc: Real
    scale: Real
    labels: Any
    members: Index | None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the distributions that differ by more than a loc and a scale."""
        return () if self.members is None else self.members.shape


def distribution_for(result: Result, question: Question) -> UncertainDistribution:
    return result._distribution_for(question)


def forecast_of(result: Result) -> Forecast:
    return Forecast(result._distribution, *result._placement, result._labels, result._members)


def record_of(sample: Observations, placement: tuple[float, float]) -> Array | None:
    """A `sample` on the shapes' scale, in the order given and in the data's units."""
    if lost_order(sample) or is_sorted(sample):
        return None
    values = in_order(sample)  # which for plain data stay in the data's units
    return values if sample.unsorted is not None else placement[0] + placement[1] * values
