"""Risk measures of a batch: estimates at once, and intervals series by series."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evtmix._batch.members import Fits, failure_text, fit_member
from evtmix._batch.panel import Panel, Part, split
from evtmix._core.law import Tail
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.gpd import GPDFitter
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._results.result import FitResult
from evtmix._results.risk import lies_below
from evtmix._uncertainty.draws import Distributions
from evtmix._uncertainty.measures import Measure
from evtmix._uncertainty.workers import Workers, run_batches


class Answers(NamedTuple):
    """`values` on the shapes' scale, with an axis of estimates or of ends, one of series, and one
    of what each was asked. They are nan for what was `refused`. `reasons` and `doubts` are a
    series' own words, by row."""

    values: Array
    refused: Mask
    reasons: dict[int, str]
    doubts: dict[int, str]


class _Exceedances(Distributions):
    """GPD tails alone, which are asked about nothing further in than their thresholds."""

    def __init__(self, tail: Tail) -> None:
        self.tail, self.count = tail, len(tail.mass)

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {1: self.tail}

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        return self.tail.start

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        return self.tail.mass

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        return length * self.tail.mass


@dataclass(frozen=True, eq=False)
class Inquiry:
    """A `measure` with a row for each series, of which some elements are `asked`."""

    family: Family
    panel: Panel
    fits: Fits
    measure: Measure
    asked: Mask

    def estimates(self, progress: bool | None) -> Answers:
        closed_form = isinstance(fitter_of(self.family), GPDFitter) and self.measure.sign > 0
        if not closed_form or self.panel.is_truncated:
            return self._each(self.asked, None, 1, progress)
        u, sigma, xi = (self.fits.params[name][:, None] for name in ("u", "sigmau", "xi"))
        fraction = self.fits.fraction[:, None]
        refused = self.asked & lies_below(self.measure, u, fraction)
        values = self.measure.of(_Exceedances(Tail(1, u, fraction, sigma, xi)))
        values = np.where(self.asked & ~refused, values, np.nan)[None]
        if self.panel.shared.get("method") == "tail":  # whose draws have thresholds of their own
            below = self._each(refused, None, 1, progress)
            return below._replace(values=np.where(refused, below.values, values))
        first = refused & (np.cumsum(refused.any(axis=1)) == 1)[:, None]
        return Answers(values, refused, self._each(first, None, 1, False).reasons, {})

    def ends(self, confidence: float, workers: Workers, progress: bool | None) -> Answers:
        return self._each(self.asked, confidence, workers, progress)

    def _each(
        self, asked: Mask, confidence: float | None, workers: Workers, progress: bool | None
    ) -> Answers:
        values = np.full((1 if confidence is None else 2, *asked.shape), np.nan)
        found = Answers(values, np.zeros(asked.shape, dtype=bool), {}, {})

        def collect(replies: dict[int, _Reply]) -> None:
            for row, reply in replies.items():
                values[:, row, asked[row]] = reply.values
                found.refused[row, asked[row]] = reply.refused
                for texts, text in ((found.reasons, reply.reason), (found.doubts, reply.doubt)):
                    if text:
                        texts[row] = text

        rows = np.flatnonzero(asked.any(axis=1))
        tasks = [
            (self.fits.estimates.get(r), self.measure.at((r, asked[r]))) for r in rows.tolist()
        ]
        job = functools.partial(_ask_part, self.family, confidence)
        run_batches(job, split(self.panel, rows, tasks), collect, workers, progress, "series")
        return found


class _Reply(NamedTuple):
    values: Array
    refused: Mask
    reason: str = ""
    doubt: str = ""


@quiet
def _ask_part(family: Family, confidence: float | None, part: Part) -> dict[int, _Reply]:
    panel, replies = part.panel(), {}
    for i, (estimate, measure) in enumerate(part.tasks):
        try:
            result = fit_member(family, panel, i, estimate)
            reply = _ask(result, measure, confidence)
            if confidence is None and not reply.refused.all():
                reply = reply._replace(doubt=result._doubt_on_end(measure.sign))
        except Exception as error:
            reply = _refusal(error, measure.argument.size, confidence)
        replies[int(part.rows[i])] = reply
    return replies


def _refusal(error: Exception, size: int, confidence: float | None) -> _Reply:
    blank = np.full((1 if confidence is None else 2, size), np.nan)
    return _Reply(blank, np.ones(size, dtype=bool), failure_text(error))


def _ask(result: FitResult, measure: Measure, confidence: float | None) -> _Reply:
    """The estimates, or with a `confidence` the ends. One that is refused costs no other."""
    size, assessor = measure.argument.size, result._assessor
    try:
        if confidence is None:
            values = assessor.estimates(measure)
            measure.check_reach(assessor._laws)  # so that it refuses what the fit alone does
            return _Reply(values[None], np.zeros(size, dtype=bool))
        return _Reply(assessor.assess(measure, confidence)[0][1:], np.zeros(size, dtype=bool))
    except Exception as error:
        refusal = _refusal(error, size, confidence)
        if size == 1:
            return refusal
        each = [_ask(result, measure.at([i]), confidence) for i in range(size)]
        columns, refused, reasons, _ = zip(*each, strict=True)
        return _Reply(np.hstack(columns), np.hstack(refused), next(filter(None, reasons), ""))
