"""From one series' fit to what a batch asks it about, by that series' own methods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evtmix._core.findings import Finding
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._results.base import Result, derived, distribution_for
from evtmix._results.in_years import InYears
from evtmix._results.questions import Question
from evtmix._results.result import FitResult
from evtmix._series.peak_record import PeakRate


class _FitInYears(InYears, FitResult):
    """A fit to peaks, without the record that only its checks and plots need."""

    def __init__(self, fit: Fit, rate: PeakRate) -> None:
        super().__init__(fit)
        self._count_in_years(rate)


@dataclass(frozen=True)
class SeriesView:
    """For a question about that `tail`, which may be `in_time`. The series may be peaks that come
    at a `rate`. Each of the `steps` is a method that derives a result, with its arguments."""

    tail: str
    in_time: bool
    rate: PeakRate | None = None
    steps: tuple[tuple[str, dict[str, Any]], ...] = ()

    def result(self, fit: Fit) -> tuple[Result, tuple[Finding, ...]]:
        """With the findings that the steps added."""
        first = FitResult(fit) if self.rate is None else _FitInYears(fit, self.rate)
        last: Result = first
        for method, arguments in self.steps:
            last = derived(last, method, arguments)
        return last, tuple(own for own in last.findings if own not in first.findings)

    def __call__(self, fit: Fit) -> UncertainDistribution:
        result, added = self.result(fit)
        question = Question("", "", self.tail, np.empty(0), {}, None, in_time=self.in_time)
        found = distribution_for(result, question)
        return replace(found, end_findings=lambda sign: (*added, *found.end_findings(sign)))
