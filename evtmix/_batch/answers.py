"""Asking each series of a batch, by the same route as a lone fit."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from evtmix._batch import gpd, tail
from evtmix._batch.members import (
    NUMERICAL_ERRORS,
    Fits,
    Served,
    Task,
    View,
    failure_text,
    fit_member,
)
from evtmix._batch.table import Part, SeriesTable, split
from evtmix._core.findings import Finding
from evtmix._core.law import Tail
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.option_table import value_of
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._inference.rates import with_rate_error
from evtmix._inference.workers import Workers, run_batches
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._procedures.automatic import AUTOFIT, Automatic
from evtmix._risk.distributions import TailOnly
from evtmix._risk.measures import Measure

_Pass: TypeAlias = Callable[[SeriesTable, Sequence[Task], float], Iterator[Served]]


class Answers(NamedTuple):
    """`values` on the shapes' scale, with an axis for the estimates and any ends, one of series,
    and one of what each was asked. They are nan for what was `refused`. `reasons` and `findings`
    are a series' own, by row."""

    values: Array
    refused: Mask
    reasons: dict[int, str]
    findings: dict[int, tuple[Finding, ...]]


@dataclass(frozen=True, eq=False)
class SeriesFits:
    """The `fits` of a `family` to each series of a `table`.

    ``views(row)`` takes a series' fit to what is asked about, where that is not its own
    distribution. Any `rate_errors` are the relative ones of each series' rate of peaks.
    """

    family: Family | Automatic
    table: SeriesTable
    fits: Fits
    workers: Workers = 1
    progress: bool | None = None
    views: Callable[[int], View] | None = None
    rate_errors: Array | None = None

    def fit(self, row: int) -> Fit:
        known = self.fits.estimates.get(row), self.fits.chosen.get(row)
        return fit_member(self.family, self.table, row, *known)

    def distribution(self, row: int) -> UncertainDistribution:
        return _viewed(self.fit(row), *self._view(row))

    def _view(self, row: int) -> tuple[View | None, float]:
        error = 0.0 if self.rate_errors is None else float(self.rate_errors[row])
        return self.views and self.views(row), error

    @property
    def is_by_likelihood(self) -> bool:
        """Whether the estimates are by maximum likelihood, on which their intervals are centred.
        The intervals are then seldom needed to settle an estimate, and can wait."""
        return value_of(self.table.shared, "method") == "mle"

    def estimates(self, measure: Measure, asked: Mask, confidence: float) -> Answers:
        """For a `measure` with a row for each series, of which some elements are `asked`."""
        side = None if self.family is AUTOFIT or self.views else fitter_of(self.family).lone_tail
        fraction = self.fits.fraction[:, None]
        closed_form = self.is_by_likelihood and not self.table.is_truncated
        if side is None or side.sign != measure.sign or not closed_form:
            return self._each(measure, asked, confidence, ends=False)
        u, sigma, xi = (self.fits.params[name][:, None] for name in (side.u, side.sigma, side.xi))
        laws = TailOnly(Tail(side.sign, u, fraction, sigma, xi), fraction)
        refused = asked & measure.is_undescribed(laws)
        values = np.where(asked & ~refused, measure.of(laws), np.nan)[None]
        first = refused & (np.cumsum(refused.any(axis=1)) == 1)[:, None]
        reasons = (
            replace(self, progress=False)._each(measure, first, confidence, ends=False).reasons
        )
        return Answers(values, refused, reasons, {})

    def intervals(self, measure: Measure, asked: Mask, confidence: float) -> Answers:
        """As `estimates`, with the low ends and the high ends after them."""
        return self._each(measure, asked, confidence, ends=True)

    def _each(self, measure: Measure, asked: Mask, confidence: float, *, ends: bool) -> Answers:
        values = np.full((1 + 2 * ends, *asked.shape), np.nan)
        found = Answers(values, np.zeros(asked.shape, dtype=bool), {}, {})

        def collect(answers: dict[int, _SeriesAnswer]) -> None:
            for row, answer in answers.items():
                values[:, row, asked[row]] = answer.values
                found.refused[row, asked[row]] = answer.refused
                if answer.reason:
                    found.reasons[row] = answer.reason
                if answer.findings:
                    found.findings[row] = answer.findings

        rows = np.flatnonzero(asked.any(axis=1))
        tasks = [
            self.fits.task(r, measure.at((r, asked[r])), *self._view(r)) for r in rows.tolist()
        ]
        job = functools.partial(_ask_part, self.family, confidence, ends)
        together = ends and bool(tasks and _pass_over(self.family, self.table, tasks[0]))
        parts = split(self.table, rows, tasks, vectorised=together)
        run_batches(job, parts, collect, self.workers if ends else 1, self.progress, "series")
        return found


class _SeriesAnswer(NamedTuple):
    values: Array
    refused: Mask
    reason: str = ""
    findings: tuple[Finding, ...] = ()


@quiet
def _ask_part(
    family: Family | Automatic, confidence: float, ends: bool, part: Part
) -> dict[int, _SeriesAnswer]:
    table, answers = part.table(), {}

    def ask_alone(i: int, measure: Measure, fit: Fit | None = None) -> _SeriesAnswer:
        try:
            task = part.tasks[i]
            fit = fit or fit_member(family, table, i, task.estimate, task.chosen)
            return _ask(_viewed(fit, task.view, task.rate_error), measure, confidence, ends)
        except Exception as error:
            return _refusal(error, measure.argument.size, ends)

    if ends and (together := _pass_over(family, table, part.tasks[0])):
        with contextlib.suppress(*NUMERICAL_ERRORS):  # the rest are then asked alone
            for i, values, fit in together(table, part.tasks, confidence):
                answer = _SeriesAnswer(values, np.zeros(values.shape[1], dtype=bool))
                if (left := np.isnan(values).any(axis=0)).any():
                    rest = ask_alone(i, part.tasks[i].measure.at(left), fit)
                    values[:, left], answer.refused[left] = rest.values, rest.refused
                    answer = rest._replace(values=values, refused=answer.refused)
                answers[i] = answer
    return {
        row: answers.get(i) or ask_alone(i, part.tasks[i].measure)
        for i, row in enumerate(part.rows.tolist())
    }


def _viewed(fit: Fit, view: View | None, rate_error: float) -> UncertainDistribution:
    return with_rate_error(fit.distribution if view is None else view(fit), rate_error)


def _pass_over(family: Family | Automatic, table: SeriesTable, task: Task) -> _Pass | None:
    """What finds the intervals of many series at once for tasks like this, if anything does."""
    if family is AUTOFIT or task.view is not None:
        return None
    fitter, measure = fitter_of(family), task.measure
    if tail.serves(fitter, table):
        return functools.partial(tail.answers, family)
    if gpd.serves(fitter, table) and measure.sign == fitter.sides[0].sign:
        return functools.partial(gpd.profile_answers, fitter)
    return None


def _refusal(error: Exception, size: int, ends: bool) -> _SeriesAnswer:
    blank = np.full((1 + 2 * ends, size), np.nan)
    return _SeriesAnswer(blank, np.ones(size, dtype=bool), failure_text(error))


def _ask(
    distribution: UncertainDistribution, measure: Measure, confidence: float, ends: bool
) -> _SeriesAnswer:
    """An element that is refused costs no other its answer."""
    size = measure.argument.size
    try:
        values, findings = (distribution.answer if ends else distribution.estimates)(
            measure, confidence
        )
    except Exception as error:
        refusal = _refusal(error, size, ends)
        if size == 1:
            return refusal
        each = [_ask(distribution, measure.at([i]), confidence, ends) for i in range(size)]
        columns, refused, reasons, found = zip(*each, strict=True)
        reason, findings = next(filter(None, reasons), ""), tuple(itertools.chain(*found))
        return _SeriesAnswer(np.hstack(columns), np.hstack(refused), reason, findings)
    return _SeriesAnswer(values, np.zeros(size, dtype=bool), findings=findings)
