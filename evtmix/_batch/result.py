"""The fits of many series, and their risk measures."""

import functools
import html
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from evtmix._batch.arguments import Screened, screen
from evtmix._batch.axes import Axes, aligned, is_labelled
from evtmix._batch.members import Fits, fit_member
from evtmix._batch.reading import Arguments
from evtmix._batch.risk import Answers, Inquiry
from evtmix._batch.views import Packed
from evtmix._core.errors import check_probability, warn
from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family, Frozen
from evtmix._fitting.base import Estimate
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._results.result import FitResult
from evtmix._results.risk import PROFILE_METHOD
from evtmix._tail.settings import FIRST_REVISION
from evtmix._uncertainty.measures import Measure, Question, RiskEstimate, RiskQuestions
from evtmix._uncertainty.tail_average import TailAverage
from evtmix._uncertainty.workers import Workers

_Method = TypeVar("_Method", bound=Callable[..., RiskEstimate])


class _Call(RiskQuestions):
    """One call of a batch's risk method, which remembers the arguments that it set aside."""

    def __init__(self, batch: "Batch") -> None:
        self.batch, self.screened = batch, Screened([])

    def _in_order(self, **arguments: Any) -> list[Any]:
        ordered = dict(zip(arguments, self.batch._in_order(**arguments), strict=True))
        self.screened = screen(ordered, self.batch.shape)
        return self.screened.values

    def _risk(self, question: Question, confidence: float) -> RiskEstimate:
        return self.batch._risk(question, confidence, self.screened)


def _by_series(method: _Method) -> _Method:
    """`method`, such that a bad value of one series' own costs no other series its answer."""

    @functools.wraps(method)
    def ask(self: "Batch", *args: Any, **keywords: Any) -> RiskEstimate:
        return method(_Call(self), *args, **keywords)

    return cast(_Method, ask)


class Batch(RiskQuestions):
    """What `fit_many` returns.

    ``batch[i]``, or ``batch[i, j]`` on a grid, is the `FitResult` of the series at that position.
    For one that could not be fitted it raises that series' error.

    The arguments of the risk methods broadcast against `shape`, so each series may have its own
    ``sample_rate`` or ``extremal_index``. Estimates come at once, and ``low`` and ``high`` on first
    use, one series at a time. Where a series' own argument is NaN, so is its answer. Where it is
    invalid, or the series cannot give the answer, that is NaN too, with one warning for them all.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).exponential(size=(1000, 2, 3))
    >>> batch = evtmix.fit_many(evtmix.gpd, x, fu=2)
    >>> batch.return_level(np.reshape([100, 1000], (2, 1, 1))).estimate.shape
    (2, 2, 3)
    >>> batch[1, 2] == evtmix.fit(evtmix.gpd, x[:, 1, 2], fu=2)
    True
    """

    value_at_risk = _by_series(RiskQuestions.value_at_risk)
    expected_shortfall = _by_series(RiskQuestions.expected_shortfall)
    return_level = _by_series(RiskQuestions.return_level)
    return_period = _by_series(RiskQuestions.return_period)
    layer_loss = _by_series(RiskQuestions.layer_loss)

    def __init__(
        self,
        family: Family,
        arguments: Arguments,
        fits: Fits,
        workers: Workers = 1,
        progress: bool | None = None,
    ) -> None:
        self._family, self._arguments, self._fits = family, arguments, fits
        self._panel, self._progress = arguments.panel(), progress
        # An executor may be closed by the time that intervals are wanted.
        self._workers = int(workers) if isinstance(workers, numbers.Integral) else 1

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._family

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the data without their `axis`."""
        return self._panel.shape

    @property
    def params(self) -> dict[str, Any]:
        """The shapes, loc and scale by name, each an array over the other axes.

        They are nan for a series that could not be fitted, or None where a shape is an object.
        """
        return {name: v.reshape(self.shape).copy() for name, v in self._fits.params.items()}

    @property
    def dist(self) -> Frozen:
        """The fitted distributions, as one that broadcasts. For `gpd` they describe exceedances."""
        if name := self._family._model.object_name:
            raise AttributeError(
                f"The {name} of {self._family.name} do not broadcast, so the batch has no one "
                "distribution. Use batch[i].dist, or the batch's risk methods."
            )
        return self._family(*self.params.values())

    @property
    def exceedance_fraction(self) -> Array:
        """The share of each series used, which is below 1 only for `gpd` over a threshold."""
        return self._fits.fraction.reshape(self.shape).copy()

    @property
    def ok(self) -> Mask:
        """Which series were fitted and passed their check: those that alone give no warning."""
        found = np.ones(self._panel.count, dtype=bool)
        found[list(self._fits.messages)] = False
        return found.reshape(self.shape)

    @property
    def messages(self) -> dict[Any, str]:
        """The error or the warning of each series that is not `ok`, by its index in the batch."""
        return {self._index(row): text for row, text in sorted(self._fits.messages.items())}

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A batch of one-dimensional data has no length. Use batch[()].")
        return self.shape[0]

    @quiet
    def __getitem__(self, index: Any) -> FitResult:
        at = index if isinstance(index, tuple) else (index,)
        if len(at) != len(self.shape) or any(
            isinstance(i, bool) or not isinstance(i, numbers.Integral) for i in at
        ):
            raise TypeError(
                f"A batch of shape {self.shape} takes one whole number for each axis as its "
                f"index, not {index!r}. For many series at once, use params or the risk methods."
            )
        row = int(self._fits.rows.reshape(self.shape)[at])
        if np.isnan(self._fits.fraction[row]):
            raise ValueError(f"Series {self._index(row)} has no fit. {self._fits.messages[row]}")
        return fit_member(self._family, self._panel, row, self._fits.estimates.get(row))

    def __repr__(self) -> str:
        count = self._panel.count
        return (
            f"<Batch of {self._family.name} with shape {self.shape}: "
            f"{count - len(self._fits.messages):,} of {count:,} ok>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        (columns, each, shared, others, _, revision), fits = self._arguments, self._fits
        plain = {name: tuple(column) for name, column in columns.items()}
        estimates = {row: vars(estimate) for row, estimate in fits.estimates.items()}
        found = fits.params, fits.fraction, fits.messages, estimates, revision
        return rebuild, ("batch", self._family, plain, each, shared, tuple(others), *found)

    def _index(self, row: int) -> Any:
        at = tuple(map(int, np.unravel_index(row, self.shape)))
        return at[0] if len(at) == 1 else at

    def _first(self, texts: Mapping[int, str]) -> str:
        return f"Series {self._index(min(texts))}: {texts[min(texts)]}"

    @property
    def _warning(self) -> str:
        dead = np.count_nonzero(~self._fits.fitted)
        counts = {
            "could not be fitted (nan)": dead,
            "gave a warning": len(self._fits.messages) - dead,
        }
        found = " and ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        return (
            f"Of {self._panel.count:,} series, {found}. See the batch's ok and messages. "
            f"{self._first(self._fits.messages)}"
        )

    def _in_order(self, **arguments: Any) -> list[Any]:
        others = self._arguments.others
        return [
            aligned(value, f"values of {name}", others, "the batch")
            if is_labelled(value)
            else value
            for name, value in arguments.items()
        ]

    @quiet
    def _risk(
        self, question: Question, confidence: float, screened: Screened | None = None
    ) -> RiskEstimate:
        confidence = check_probability("confidence", confidence)
        _, skipped, faults = screened or Screened([])
        (inquiry, order), shape = self._inquiry(question), self._shape_of(question)

        def by_row(mask: Mask) -> Mask:
            return np.broadcast_to(mask, shape).ravel()[order]

        answers = replace(inquiry, asked=inquiry.asked & ~by_row(skipped)).estimates(self._progress)
        for text, mask in faults.items():
            if (invalid := inquiry.asked & by_row(mask)).any():
                answers.refused[invalid] = True
                answers.reasons.setdefault(int(np.argmax(invalid.any(axis=1))), text)
        (estimate,) = self._laid_out(answers, order, question, "no answer")
        shown = {name: np.where(skipped, np.nan, v) for name, v in question.shown.items()}
        estimate = question.answer(estimate, *self._placement)
        return _deferred(self, question._replace(shown=shown), confidence, estimate)

    @quiet
    def _ends(self, question: Question, confidence: float, estimate: Any) -> tuple[Any, Any]:
        inquiry, order = self._inquiry(question)
        known = ~np.isnan(np.ma.filled(estimate, np.nan)).ravel()[order]
        answers = replace(inquiry, asked=known).ends(confidence, self._workers, self._progress)
        low, high = self._laid_out(answers, order, question, "no interval")
        return question.ends(low, high, *self._placement)

    @property
    def _placement(self) -> tuple[Array, Array]:
        loc, scale = (self._fits.params[name].reshape(self.shape) for name in ("loc", "scale"))
        return loc, scale

    def _shape_of(self, question: Question) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(question.shape, self.shape)
        except ValueError:
            raise ValueError(
                f"Arguments of shape {question.shape} do not broadcast against a batch of shape "
                f"{self.shape}. To ask each series about several values, give them an axis of "
                f"their own, as with numpy.reshape(values, {(-1, *[1] * len(self.shape))})."
            ) from None

    def _inquiry(self, question: Question) -> tuple[Inquiry, Index]:
        """With a row for each series that holds the flat places of its answers."""
        shape, count = self._shape_of(question), self._panel.count
        owners = np.broadcast_to(self._fits.rows.reshape(self.shape), shape)
        order = np.argsort(owners, axis=None, kind="stable").reshape(
            count, owners.size // (count or 1)
        )
        kind, sign, argument, width = question.measure(shape, *self._placement)
        measure = Measure(kind, sign, argument.ravel()[order], width.ravel()[order])
        asked = question.asked(shape).ravel()[order] & self._fits.fitted[:, None]
        return Inquiry(self._family, self._panel, self._fits, measure, asked), order

    def _laid_out(self, answers: Answers, order: Index, question: Question, lack: str) -> Array:
        """The values in the shape of the question. Refusals and doubts each give one warning."""
        of = f"Of {self._panel.count:,} series"
        if count := np.count_nonzero(answers.refused.any(axis=1)):
            warn(f"{of}, {count:,} had {lack} (nan). {self._first(answers.reasons)}")
        if answers.doubts:
            warn(f"{of}, {len(answers.doubts):,} failed at that end. {self._first(answers.doubts)}")
        found = np.empty((len(answers.values), order.size))
        found[:, order] = answers.values
        return found.reshape(len(found), *self._shape_of(question))


@tagged("batch")
def _restore(
    family: Family,
    columns: dict[str, Any],
    each: dict[str, Array],
    shared: dict[str, Any],
    others: tuple[Any, ...],
    params: dict[str, Any],
    fraction: Array,
    messages: dict[int, str],
    estimates: dict[int, dict[str, Any]],
    revision: int = FIRST_REVISION,
) -> Batch:
    packed = {name: Packed(*column) for name, column in columns.items()}
    arguments = Arguments(packed, each, shared, Axes(*others), revision=revision)
    found = {row: Estimate(**fields) for row, fields in estimates.items()}
    return Batch(
        family, arguments, Fits(np.arange(fraction.size), params, fraction, messages, found)
    )


class BatchRisk(RiskEstimate):
    """One whose `low` and `high` are found on first use.

    One that ``dataclasses.replace`` makes has all its fields and no batch, like any other estimate.
    """

    _batch: Batch
    _question: Question
    _confidence: float

    @cached_property
    def _ends(self) -> tuple[Any, Any]:
        return self._batch._ends(self._question, self._confidence, self.estimate)

    @cached_property
    def low(self) -> Any:
        return self._ends[0]

    @cached_property
    def high(self) -> Any:
        return self._ends[1]

    @cached_property
    def _arguments(self) -> dict[str, Array]:
        return self._question.columns(np.shape(self.estimate))

    def __repr__(self) -> str:
        title = f"{self._title} ({self.method})"
        if vars(self).keys().isdisjoint({"_ends", "low"}):
            return f"{title}\n\nestimate\n{self.estimate}\n\nlow and high are found on first use."
        return f"{title}\n\nestimate\n{self.estimate}\n\nlow\n{self.low}\n\nhigh\n{self.high}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        if "_batch" not in vars(self):
            return super().__reduce__()
        contents = self._batch, tuple(self._question), self._confidence, self.estimate
        return rebuild, ("batch risk", *contents, vars(self).get("_ends"))


@tagged("batch risk")
def _deferred(
    batch: Batch, question: tuple[Any, ...], confidence: float, estimate: Any, ends: Any = None
) -> BatchRisk:
    risk, asked = object.__new__(BatchRisk), Question(*question)
    averaged = batch._panel.shared.get("method") == "tail"
    vars(risk).update(
        estimate=estimate,
        method=TailAverage._method if averaged else PROFILE_METHOD,
        _title=asked.heading(confidence),
        _batch=batch,
        _question=asked,
        _confidence=confidence,
    )
    if ends is not None:
        vars(risk)["_ends"] = ends
    return risk
