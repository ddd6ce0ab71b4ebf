"""The risk methods of many series at once, whose answers carry the series' labels."""

import functools
import inspect
import math
import numbers
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from evtmix._batch.answers import Answers, SeriesFits
from evtmix._batch.arguments import Screened, screen
from evtmix._batch.axes import Axes, aligned, as_numbers, is_labelled
from evtmix._batch.layout import Layout
from evtmix._core.findings import Finding, in_order_of_severity, messages, warn_of, warning
from evtmix._core.pickles import tagged
from evtmix._core.tables import Report, figure, label_text
from evtmix._data.arrays import filled, read_array
from evtmix._inference.uncertainty import Draws
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._results.arithmetic import Ends, EstimateDraws, flat_places
from evtmix._results.estimate import DeferredEstimate, RiskEstimate, with_draws
from evtmix._results.questions import ONE, Question, RiskQuestions
from evtmix._risk.measures import Measure

_Method = TypeVar("_Method", bound=Callable[..., RiskEstimate])

# These describe a series, and so run along the batch's own axes even with ``outer=True``.
_OF_SERIES = "sample_rate", "extremal_index"
# What a summary shows. A longer table than this prints only some rows at each end.
_SHOWN_PERIOD, _CONFIDENCE = 100.0, 0.95
_MOST_ROWS, _END_ROWS = 60, 10
_ON_OUTER = """outer : bool
    Whether to ask every series about every value. The values then get leading axes of their own
    in the answer. By default the values broadcast against the batch's shape, so each series may
    have its own.

Returns
"""


class _Call(RiskQuestions):
    """One call of a batch's risk method. It sets aside any bad value of one series' own, so that
    this costs no other series its answer."""

    def __init__(self, batch: "BatchQuestions", outer: bool) -> None:
        if not isinstance(outer, bool | np.bool_):
            raise TypeError(f"outer must be True or False, not {outer!r}.")
        self.batch, self.outer, self.screened = batch, outer, Screened([])
        self._tail, self._time = batch._tail, batch._time

    @property
    def _too_short(self) -> str:
        if not isinstance(self._time.rate, np.ndarray):
            return super()._too_short
        return (
            f"The period is too short: it must hold more than {self._time.one} of the series. "
            "Give a longer period."
        )

    def _in_order(self, **arguments: Any) -> list[Any]:
        shape, shared = (
            self.batch.shape,
            [n for n in arguments if self.outer and n not in _OF_SERIES],
        )
        for name, value in arguments.items():
            if name in shared:
                values = value if np.ndim(value) == 0 else as_numbers(value, f"values of {name}")
                arguments[name] = values[(..., *[None] * len(shape))] if np.ndim(values) else value
            elif is_labelled(value):
                arguments[name] = aligned(value, f"values of {name}", self.batch._axes, "the batch")
            if name not in _OF_SERIES:  # before it meets the series' rates, which would be blamed
                self.batch._shape_with(read_array(arguments[name], name).shape)
        self.screened = screen(arguments, shape, shared, self._too_short)
        return self.screened.values

    def _risk(self, question: Question, confidence: float) -> RiskEstimate:
        return self.batch._risk(question, confidence, self.screened)


def _with_outer(method: _Method) -> _Method:
    """Give it the docstring that it has for one fit, with one more parameter."""
    if text := getattr(RiskQuestions, method.__name__).__doc__:
        method.__doc__ = inspect.cleandoc(text).replace("\nReturns\n", _ON_OUTER)
    return method


class BatchQuestions(RiskQuestions):
    """Many series with their labels, each of which answers as it would alone."""

    _axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the data without their `axis`, or with ``by=`` the number of groups."""
        return self._axes.shape

    @property
    def labels(self) -> Any:
        """The labels of the series, or their positions if they have none.

        For a grid this is a tuple with the labels of each axis. Labels that came from pandas or
        xarray are a pandas index.
        """
        found = tuple(map(self._axes.labels_of, range(len(self.shape))))
        return found[0] if len(found) == 1 else found

    @property
    def loc(self) -> "_ByLabel":
        """``loc[label]``, or ``loc[lat, lon]`` on a grid, is the result of one series."""
        return _ByLabel(self)

    @_with_outer
    def value_at_risk(
        self,
        level: ArrayLike,
        *,
        tail: str | None = None,
        confidence: float = 0.95,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).value_at_risk(level, tail=tail, confidence=confidence)

    @_with_outer
    def expected_shortfall(
        self,
        level: ArrayLike,
        *,
        tail: str | None = None,
        confidence: float = 0.95,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).expected_shortfall(level, tail=tail, confidence=confidence)

    @_with_outer
    def exceedance_probability(
        self,
        x: ArrayLike,
        *,
        tail: str | None = None,
        confidence: float = 0.95,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).exceedance_probability(x, tail=tail, confidence=confidence)

    @_with_outer
    def return_level(
        self,
        period: ArrayLike,
        *,
        sample_rate: ArrayLike = ONE,
        tail: str | None = None,
        confidence: float = 0.95,
        extremal_index: ArrayLike = ONE,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).return_level(
            period,
            sample_rate=sample_rate,
            tail=tail,
            confidence=confidence,
            extremal_index=extremal_index,
        )

    @_with_outer
    def return_period(
        self,
        x: ArrayLike,
        *,
        sample_rate: ArrayLike = ONE,
        tail: str | None = None,
        confidence: float = 0.95,
        extremal_index: ArrayLike = ONE,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).return_period(
            x,
            sample_rate=sample_rate,
            tail=tail,
            confidence=confidence,
            extremal_index=extremal_index,
        )

    @_with_outer
    def layer_loss(
        self,
        attachment: ArrayLike,
        limit: ArrayLike = math.inf,
        *,
        confidence: float = 0.95,
        outer: bool = False,
    ) -> RiskEstimate:
        return _Call(self, outer).layer_loss(attachment, limit, confidence=confidence)

    @property
    @abstractmethod
    def findings(self) -> tuple[Finding, ...]:
        """The warnings about the batch as a whole."""

    def summary(self) -> str:
        """Return a text table with a row for each series, or the first and last of very many.

        It gives the 100-year level of a batch of peaks, and otherwise a far quantile, each with its
        interval.
        """
        (title, own), count, layout = self._described(), self._rows.size, self._layout
        shown = np.arange(count)
        if count > _MOST_ROWS:
            shown = np.r_[:_END_ROWS, count - _END_ROWS : count]
        found = self._headline(np.isin(self._rows, shown))
        figures = np.array([filled(v).flat[shown] for v in (found.estimate, found.low, found.high)])
        columns = {
            c.name: list(map(label_text, layout.spread(c).flat[shown])) for c in layout.labels
        }
        for name, values in layout.named_apart(own).items():
            columns[name] = [f"{v:.4g}" if isinstance(v, float) else str(v) for v in values[shown]]
        with np.errstate(invalid="ignore"):
            widths = (figures[2] - figures[1]).tolist()
        for name, values in zip(("estimate", "low", "high"), figures.tolist(), strict=True):
            columns[name] = list(map(figure, values, widths))
        rows = [tuple(columns), *zip(*columns.values(), strict=True)]
        what = f"value at risk at {self._shown_level:g}"
        if self._time.rate is not None:
            what = f"level that is passed once in {_SHOWN_PERIOD:g} {self._time.name}"
        side = " in the lower tail" * (self._tail == "lower")
        lines = [f"The estimate is the {what}{side}, with a {_CONFIDENCE:.0%} interval."]
        if count > _MOST_ROWS:
            rows.insert(_END_ROWS + 1, ("…",) * len(columns))
            lines.append(f"There are {count:,} series in all. to_frame() gives every one.")
        return Report(title, rows, lines, messages((*self.findings, *found.findings))).text()

    def plot(self, ax: Any = None, *, tail: str | None = None, confidence: float = 0.95) -> Any:
        """Draw the estimates of `summary` with their intervals, or a map for a grid with two axes.

        For any other measure, call its own ``plot``, as in ``batch.return_level(50).plot()``.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.
        tail : {"upper", "lower"}, optional
            The tail to draw. The default is the one that the batch's risk methods use.
        confidence : float
            The confidence level of the intervals, such as 0.95.

        Returns
        -------
        matplotlib axes
        """
        return self._headline(None, tail, confidence).plot(ax)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A batch of one-dimensional data has no length. Use batch[()].")
        return self.shape[0]

    @abstractmethod
    def __getitem__(self, index: Any) -> Any: ...

    @abstractmethod
    def _series_for(self, question: Question) -> SeriesFits: ...

    @property
    @abstractmethod
    def _placement(self) -> tuple[Array, Array]:
        """The loc and scale that take each series' answers to its units."""

    @property
    @abstractmethod
    def _fitted(self) -> Mask:
        """By row, which series have anything to ask."""

    @property
    @abstractmethod
    def _method(self) -> str:
        """Where the intervals come from."""

    @property
    def _count_shares(self) -> tuple[Array, ...]:
        """Those of each `past_counts` that it rests on."""
        return ()

    @property
    def _origin(self) -> Any:
        """It is the same for batches whose draws go together."""
        return self

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self._axes)

    def _headline(
        self, wanted: Mask | None = None, tail: str | None = None, confidence: float = _CONFIDENCE
    ) -> RiskEstimate:
        """What a summary or a plot shows of the `wanted` series: the 100-year level if the batch
        counts in years or periods, and otherwise a quantile that lies in every series' tail."""
        in_time, keywords = (
            self._time.rate is not None,
            dict[str, Any](tail=tail, confidence=confidence),
        )
        value: Any = _SHOWN_PERIOD if in_time else self._shown_level
        if wanted is not None and not wanted.all():
            value = np.ma.masked_array(np.full(self.shape, value), ~wanted)
        return (self.return_level if in_time else self.value_at_risk)(value, **keywords)

    @property
    @abstractmethod
    def _shown_level(self) -> float: ...

    @abstractmethod
    def _described(self) -> tuple[str, dict[str, Any]]:
        """For a summary: its title, and the columns that come before the estimates."""

    def _row(self, index: Any) -> int:
        at = index if isinstance(index, tuple) else (index,)
        if len(at) != len(self.shape) or any(
            isinstance(i, bool) or not isinstance(i, numbers.Integral) for i in at
        ):
            raise TypeError(
                f"A batch of shape {self.shape} takes one whole number for each axis as its "
                f"index, not {index!r}. For many series at once, use params or the risk methods."
            )
        return int(self._rows[at])

    @cached_property
    def _rows(self) -> Index:
        return flat_places(self.shape)

    def _index(self, row: int) -> Any:
        at = tuple(map(int, np.unravel_index(row, self.shape)))
        return at[0] if len(at) == 1 else at

    def _name(self, row: int) -> str:
        """The series' position, with its labels if it has any."""
        at, layout = np.unravel_index(row, self.shape), self._layout
        labels = [label_text(layout.spread(c)[at]) for c in layout.labels if c.kind == "label"]
        return f"Series {self._index(row)}" + f" ({', '.join(labels)})" * bool(labels)

    def _first(self, texts: Mapping[int, str]) -> str:
        return f"{self._name(min(texts))}: {texts[min(texts)]}"

    @quiet
    def _risk(
        self, question: Question, confidence: float, screened: Screened | None = None
    ) -> RiskEstimate:
        (_, skipped, faults, given), series = screened or Screened([]), self._series_for(question)
        (measure, asked, order), shape = self._by_row(question), self._shape_with(question.shape)

        def by_row(mask: Mask) -> Mask:
            return np.broadcast_to(mask, shape).ravel()[order]

        ask = series.estimates if series.is_by_likelihood else series.intervals
        answers = ask(measure, asked & ~by_row(skipped), confidence)
        for text, mask in faults.items():
            if (invalid := asked & by_row(mask)).any():
                answers.refused[invalid] = True
                answers.reasons.setdefault(int(np.argmax(invalid.any(axis=1))), text)
        findings = *self._refusals(answers, "no answer"), *self._gathered(answers.findings)
        warn_of(findings)
        estimate, *ends = _laid_out(answers.values, order, shape)
        shown = {name: given.get(name, v) for name, v in question.shown.items()}
        found = _deferred(
            self,
            question._replace(shown=shown),
            confidence,
            question.answer(estimate, *self._placement),
            question.ends(ends[0], ends[1], *self._placement) if ends else None,
        )
        vars(found)["_findings"] = in_order_of_severity(findings)
        return found

    @quiet
    def _ends(self, question: Question, confidence: float, estimate: Any) -> Ends:
        measure, _, order = self._by_row(question)
        answers = self._series_for(question).intervals(
            measure, ~np.isnan(filled(estimate)).ravel()[order], confidence
        )
        warn_of(self._refusals(answers, "no interval"))
        _, low, high = _laid_out(answers.values, order, np.shape(estimate))
        return question.ends(low, high, *self._placement)

    def _in_draws(self, question: Question, confidence: float) -> EstimateDraws:
        shape = self._shape_with(question.shape)
        series = np.broadcast_to(self._rows, shape)

        asked = self._series_for(question)

        def drawn(places: Index) -> tuple[Array, Draws]:
            draws = self._draws_of(asked, int(series.flat[places[0]]))
            return question.drawn(draws, shape, *self._placement, places), draws

        return EstimateDraws(self._origin, confidence, series, drawn, self._count_shares)

    @cached_property
    def _draws_of(self) -> Callable[[SeriesFits, int], Draws]:
        """A series' draws. The last are kept, as both sides of an operator ask for them."""
        return functools.lru_cache(1)(
            lambda series, row: series.distribution(row).uncertainty.as_draws()
        )

    def _shape_with(self, asked: tuple[int, ...]) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(asked, self.shape)
        except ValueError:
            raise ValueError(
                f"Arguments of shape {asked} do not broadcast against a batch of shape "
                f"{self.shape}. To ask each series about several values, add outer=True, or give "
                "them an axis of their own, as with "
                f"numpy.reshape(values, {(-1, *[1] * len(self.shape))})."
            ) from None

    def _by_row(self, question: Question) -> tuple[Measure, Mask, Index]:
        """The measure, which of its elements are asked, and the flat places of their answers. Each
        has a row for each series."""
        shape, count = self._shape_with(question.shape), self._rows.size
        owners = np.broadcast_to(self._rows, shape)
        order = np.argsort(owners, axis=None, kind="stable").reshape(
            count, owners.size // (count or 1)
        )
        kind, sign, argument, width, _ = question.measure(shape, *self._placement)
        measure = Measure(kind, sign, argument.ravel()[order], width.ravel()[order])
        asked = question.asked(shape).ravel()[order] & self._fitted[:, None]
        return measure, asked, order

    def _refusals(self, answers: Answers, lack: str) -> tuple[Finding, ...]:
        if not (count := np.count_nonzero(answers.refused.any(axis=1))):
            return ()
        text = f"Of {self._rows.size:,} series, {count:,} had {lack} (nan)."
        return (warning("series-without-answer", f"{text} {self._first(answers.reasons)}"),)

    def _gathered(self, findings: Mapping[int, Sequence[Finding]]) -> list[Finding]:
        """One finding for each kind that any series has, with the first one's words."""
        kinds: dict[tuple[str, str], dict[int, str]] = {}
        for row, own in findings.items():
            for found in own:
                kinds.setdefault((found.code, found.severity), {}).setdefault(row, found.message)
        of = f"Of {self._rows.size:,} series"
        return [
            Finding(
                code, severity, f"{of}, {len(texts):,} had this {severity}. {self._first(texts)}"
            )
            for (code, severity), texts in sorted(kinds.items())
        ]


def _laid_out(values: Array, order: Index, shape: tuple[int, ...]) -> Array:
    """Each row of `Answers.values` in the `shape` of its question."""
    found = np.empty((len(values), order.size))
    found[:, order] = values
    return found.reshape(len(values), *shape)


class _ByLabel:
    def __init__(self, batch: BatchQuestions) -> None:
        self._batch = batch

    def __getitem__(self, label: Any) -> Any:
        axes, dims = self._batch._axes, self._batch._layout.dims
        if isinstance(label, dict) and label.keys() == set(dims):
            each = tuple(label[name] for name in dims)
        else:
            each = (label,) if len(dims) == 1 else label
        if (
            not isinstance(each, tuple)
            or len(each) != len(dims)
            or any(isinstance(own, slice | list | dict) or getattr(own, "ndim", 0) for own in each)
        ):
            raise TypeError(
                f"loc takes one label for each axis of the batch, which are {dims}, and not "
                f"{label!r}. For many series at once, use to_frame() or to_xarray()."
            )
        return self._batch[tuple(axes.place_of(i, own) for i, own in enumerate(each))]


def member_labels(batch: BatchQuestions) -> Any:
    """The labels along a batch's first axis, if it has any."""
    return next(iter(batch._axes.labels), None)


@tagged("batch risk")
def _deferred(
    batch: BatchQuestions,
    question: tuple[Any, ...],
    confidence: float,
    estimate: Any,
    ends: Any = None,
) -> RiskEstimate:
    """An estimate whose `ends` are found on first use, unless they are given."""
    asked, shape = Question(*question), np.shape(estimate)
    known = {
        "estimate": estimate,
        "method": batch._method,
        "_title": asked.heading(confidence),
        "_arguments": asked.columns(shape),
        "_layout": batch._layout.broadcast_to(shape)._replace(in_units=asked.kind != "probability"),
        "_units": asked.column_units,
    }
    found = DeferredEstimate.of(
        known if ends is None else known | {"_ends": ends},
        functools.partial(batch._ends, asked, confidence, estimate),
        ("batch risk", batch, tuple(asked), confidence),
    )
    return with_draws(found, batch._in_draws(asked, confidence))
