"""The fits of many series, and their risk measures."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from evtmix._batch.answers import Answers, SeriesFits
from evtmix._batch.arguments import Screened, screen
from evtmix._batch.axes import Axes, aligned, is_labelled
from evtmix._batch.members import Fits
from evtmix._batch.reading import Arguments
from evtmix._batch.views import Packed
from evtmix._core.findings import Finding, in_order_of_severity, warn_of, warning
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import data_frame
from evtmix._data.arrays import filled
from evtmix._families.adapter import Family, fitter_of, model_of
from evtmix._families.frozen import Frozen
from evtmix._gpd.settings import FIRST_REVISION
from evtmix._inference.profile import PROFILE_METHOD
from evtmix._inference.threshold_average import AVERAGE_METHOD
from evtmix._inference.uncertainty import Draws
from evtmix._inference.workers import Workers
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._results.arithmetic import Ends, EstimateDraws
from evtmix._results.estimate import DeferredEstimate, RiskEstimate, with_draws
from evtmix._results.questions import Question, RiskQuestions, own_tail_of
from evtmix._results.result import FitResult
from evtmix._risk.measures import Measure
from evtmix._saving.fits import unpickled_estimate

_Method = TypeVar("_Method", bound=Callable[..., RiskEstimate])


class _Call(RiskQuestions):
    """One call of a batch's risk method, which remembers the arguments that it set aside."""

    def __init__(self, batch: "Batch") -> None:
        self.batch, self.screened, self._tail = batch, Screened([]), own_tail_of(batch)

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
    ``sample_rate`` or ``extremal_index``. Under maximum likelihood the estimates come at once, and
    ``low`` and ``high`` on first use, one series at a time.
    Where a series' own argument is NaN, so is its answer. Where it is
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
    exceedance_probability = _by_series(RiskQuestions.exceedance_probability)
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
        self._table, self._tail = arguments.table(), fitter_of(family).own_tail
        # An executor may be closed by the time that intervals are wanted.
        processes = int(workers) if isinstance(workers, numbers.Integral) else 1
        self._series = SeriesFits(family, self._table, fits, processes, progress)

    @property
    def family(self) -> Family:
        """The family that was fitted."""
        return self._family

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the data without their `axis`."""
        return self._table.shape

    @property
    def params(self) -> dict[str, Any]:
        """The shapes, loc and scale by name, each an array over the other axes.

        They are nan for a series that could not be fitted, or None where a shape is an object.
        """
        return {name: v.reshape(self.shape).copy() for name, v in self._fits.params.items()}

    @property
    def dist(self) -> Frozen:
        """The fitted distributions, as one that broadcasts. For `gpd` they describe exceedances."""
        if name := model_of(self._family).object_name:
            raise AttributeError(
                f"The {name} of {self._family.name} do not broadcast, so the batch has no one "
                "distribution. Use batch[i].dist, or the batch's risk methods."
            )
        return self._family(*self.params.values())

    @property
    def exceedance_fraction(self) -> Array:
        """The share of each series used, which is below 1 only for a GPD beyond a threshold."""
        return self._fits.fraction.reshape(self.shape).copy()

    @property
    def ok(self) -> Mask:
        """Which series were fitted and passed their check: those that alone give no warning."""
        found = np.ones(self._table.count, dtype=bool)
        found[list(self._fits.messages)] = False
        return found.reshape(self.shape)

    @property
    def messages(self) -> dict[Any, str]:
        """The error or the warning of each series that is not `ok`, by its index in the batch."""
        return {self._index(row): text for row, text in sorted(self._fits.messages.items())}

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The one warning that `fit_many` gave, if any series is not `ok`. Each series' own
        findings are those of ``batch[i]``."""
        failed = np.count_nonzero(~self._fits.fitted)
        counts = {
            "could not be fitted (nan)": failed,
            "gave a warning": len(self._fits.messages) - failed,
        }
        if not (found := [f"{count:,} {what}" for what, count in counts.items() if count]):
            return ()
        text = (
            f"Of {self._table.count:,} series, {' and '.join(found)}. See the batch's ok and "
            f"messages. {self._first(self._fits.messages)}"
        )
        return (warning("series-not-ok", text),)

    def to_frame(self) -> Any:
        """A pandas table with a row for each series: its numeric parameters, and ``ok``."""
        columns = {name: v for name, v in self._fits.params.items() if v.dtype.kind == "f"}
        index = {name: labels.ravel() for name, labels in self._label_columns(self.shape).items()}
        return data_frame(columns | {"ok": self.ok.ravel()}, index)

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
        return FitResult(self._series.fit(row))

    def __repr__(self) -> str:
        count = self._table.count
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
        _, skipped, faults = screened or Screened([])
        (measure, asked, order), shape = self._by_row(question), self._shape_of(question)

        def by_row(mask: Mask) -> Mask:
            return np.broadcast_to(mask, shape).ravel()[order]

        ask = self._series.estimates if self._series.is_by_likelihood else self._series.intervals
        answers = ask(measure, asked & ~by_row(skipped), confidence)
        for text, mask in faults.items():
            if (invalid := asked & by_row(mask)).any():
                answers.refused[invalid] = True
                answers.reasons.setdefault(int(np.argmax(invalid.any(axis=1))), text)
        findings = *self._refusals(answers, "no answer"), *self._gathered(answers.findings)
        warn_of(findings)
        estimate, *ends = _laid_out(answers.values, order, shape)
        shown = {name: np.where(skipped, np.nan, v) for name, v in question.shown.items()}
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
        answers = self._series.intervals(
            measure, ~np.isnan(filled(estimate)).ravel()[order], confidence
        )
        warn_of(self._refusals(answers, "no interval"))
        _, low, high = _laid_out(answers.values, order, np.shape(estimate))
        return question.ends(low, high, *self._placement)

    def _in_draws(self, question: Question, confidence: float) -> EstimateDraws:
        shape = self._shape_of(question)
        series = np.broadcast_to(self._fits.rows.reshape(self.shape), shape)

        def drawn(places: Index) -> tuple[Array, Draws]:
            draws = self._draws_of(int(series.flat[places[0]]))
            return question.drawn(draws, shape, *self._placement, places), draws

        return EstimateDraws(self, confidence, series, drawn)

    @cached_property
    def _draws_of(self) -> Callable[[int], Draws]:
        """A series' draws. The last are kept, as both sides of an operator ask for them."""
        series = self._series
        return functools.lru_cache(1)(lambda row: series.fit(row).uncertainty.as_draws())

    def _label_columns(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """Each series' label on each axis of the batch, or else its position, over `shape`."""
        sizes, names, labels = self._arguments.others
        names = names or tuple("series" + f" {i}" * (len(sizes) > 1) for i in range(len(sizes)))
        each = (np.arange(n) if v is None else v for n, v in zip(sizes, labels, strict=True))
        grids = np.meshgrid(*each, indexing="ij", sparse=True)
        return {str(n): np.broadcast_to(grid, shape) for n, grid in zip(names, grids, strict=True)}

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

    def _by_row(self, question: Question) -> tuple[Measure, Mask, Index]:
        """The measure, which of its elements are asked, and the flat places of their answers. Each
        has a row for each series."""
        shape, count = self._shape_of(question), self._table.count
        owners = np.broadcast_to(self._fits.rows.reshape(self.shape), shape)
        order = np.argsort(owners, axis=None, kind="stable").reshape(
            count, owners.size // (count or 1)
        )
        kind, sign, argument, width, _ = question.measure(shape, *self._placement)
        measure = Measure(kind, sign, argument.ravel()[order], width.ravel()[order])
        asked = question.asked(shape).ravel()[order] & self._fits.fitted[:, None]
        return measure, asked, order

    def _refusals(self, answers: Answers, lack: str) -> tuple[Finding, ...]:
        if not (count := np.count_nonzero(answers.refused.any(axis=1))):
            return ()
        text = f"Of {self._table.count:,} series, {count:,} had {lack} (nan)."
        return (warning("series-without-answer", f"{text} {self._first(answers.reasons)}"),)

    def _gathered(self, findings: Mapping[int, Sequence[Finding]]) -> list[Finding]:
        """One finding for each kind that any series has, with the first one's words."""
        kinds: dict[tuple[str, str], dict[int, str]] = {}
        for row, own in findings.items():
            for found in own:
                kinds.setdefault((found.code, found.severity), {}).setdefault(row, found.message)
        of = f"Of {self._table.count:,} series"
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


def member_labels(batch: Batch) -> Any:
    """The labels along a batch's first axis, if it has any."""
    return next(iter(batch._arguments.others.labels), None)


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
    found = {row: unpickled_estimate(fields) for row, fields in estimates.items()}
    return Batch(
        family, arguments, Fits(np.arange(fraction.size), params, fraction, messages, found)
    )


@tagged("batch risk")
def _deferred(
    batch: Batch, question: tuple[Any, ...], confidence: float, estimate: Any, ends: Any = None
) -> RiskEstimate:
    """An estimate whose `ends` are found on first use, unless they are given."""
    asked, shape = Question(*question), np.shape(estimate)
    known = {
        "estimate": estimate,
        "method": AVERAGE_METHOD if batch._table.shared.get("method") == "tail" else PROFILE_METHOD,
        "_title": asked.heading(confidence),
        "_arguments": batch._label_columns(shape) | asked.columns(shape),
        "_units": asked.column_units,
    }
    found = DeferredEstimate.of(
        known if ends is None else known | {"_ends": ends},
        functools.partial(batch._ends, asked, confidence, estimate),
        ("batch risk", batch, tuple(asked), confidence),
    )
    return with_draws(found, batch._in_draws(asked, confidence))
