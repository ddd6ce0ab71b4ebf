"""What makes a result about peaks answer in years, and the ensembles that do so."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.findings import Finding, note
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.rates import AtOtherRate, with_rate_error
from evtmix._numerics.arrays import Array
from evtmix._periods.frequency import Frequency, PanjerFrequency, observed_frequency, read_frequency
from evtmix._plots.fit import ReturnLevels
from evtmix._plots.periods import observed_periods, period_grid
from evtmix._results.base import Result
from evtmix._results.bootstrap import Bootstrap
from evtmix._results.ensemble import Ensemble
from evtmix._results.questions import Question, TimeUnit
from evtmix._risk.distributions import TailOnly
from evtmix._risk.measures import quantiles
from evtmix._saving import ensembles
from evtmix._saving import peaks as saving
from evtmix._series.peak_record import PeakRate
from evtmix._thresholds.oriented import tail_sign

# A plot starts at this return period in years, or at this many peaks if that is longer.
_FIRST_PERIOD, _FIRST_COUNT = 0.25, 1.5
_WITHIN_RECORD = note(
    "resamples-within-record",
    "A resample contains no value more extreme than those in the record, so these intervals are "
    "too narrow for periods that are longer than it. Report the fit's own intervals there.",
)


class InYears(Result):
    """A result about peaks that knows how many of them come in a year."""

    _peak_rate: PeakRate

    def _count_in_years(self, rate: PeakRate) -> None:
        self._peak_rate, self._tail = rate, "upper" if rate.sign > 0 else "lower"
        self._time = TimeUnit("years", f"one {rate.noun}", self.rate)

    @property
    def run(self) -> Any:
        """The least time between separate peaks, as it was given or chosen.

        It is a ``numpy.timedelta64`` or a number of observations, and is 0 for a list of events.
        """
        return self._peak_rate.run

    @property
    def years(self) -> float:
        """The length of the record in years, not counting outages."""
        return self._peak_rate.years

    @property
    def rate(self) -> float:
        """The mean number of peaks in a year."""
        return self._peak_rate.size / self._peak_rate.years

    @property
    def _rate_has_error(self) -> bool:
        """Whether the number of peaks is Poisson. If not, the tail's fraction carries its error."""
        return self._peak_rate.is_random

    @property
    def _lists_events(self) -> bool:
        """A `run` of 0 does not show this: it is also chosen for a series with no clusters."""
        return self._peak_rate.events

    def _own_frequency(self, periods: Any) -> Frequency | None:
        size, years = self._peak_rate[:2]
        return observed_frequency(size, years, periods, with_error=self._rate_has_error)

    @property
    def _is_clustered(self) -> bool:
        """Peaks are independent by their choice, but a list of events need not be."""
        return self._lists_events and super()._is_clustered

    @cached_property
    def _per_year(self) -> UncertainDistribution:
        """The distribution for questions in time, with any error of the rate."""
        return with_rate_error(self._distribution, self._peak_rate.relative_error)

    def _distribution_for(self, question: Question) -> UncertainDistribution:
        self._check_side(question.tail)
        return self._per_year if question.in_time else self._distribution

    def _check_side(self, tail: str) -> None:
        check_side(self._peak_rate.sign, self._lists_events, tail)

    def _curve(self, values: Array, confidence: float) -> ReturnLevels:
        """The return levels for a plot, beside the ascending `values` of the peaks."""
        sign, count, rate = self._peak_rate.sign, values.size, self.rate
        first = max(min(_FIRST_PERIOD, self.years / 40), _FIRST_COUNT / rate)
        periods, distribution = period_grid(first, count, rate, 24), self._per_year
        periods = periods[distribution.describes(quantiles(sign, 1 / (rate * periods)))]
        p = 1 / (rate * periods)
        low, high = distribution.band(sign, p, confidence)
        seen = observed_periods(np.arange(1.0, count + 1), count, sign, rate)
        data = seen[seen >= first], values[seen >= first]
        levels = distribution.quantiles(sign, p)
        return ReturnLevels(periods, levels, (periods, low, high), data, "years")


def check_side(sign: int, events: bool, tail: str) -> None:
    """Refuse a question about the other tail than that of some peaks."""
    if tail_sign(tail) != sign and not events:
        raise ValueError(
            f"This result describes the {'peak' if sign > 0 else 'trough'}s of a record, which say "
            f"nothing about its {tail} tail. For that, call fit_peaks with tail={tail!r}."
        )


class EnsembleInYears(InYears, Ensemble):
    """Draws of a fit to peaks."""

    @cached_property
    def _distribution(self) -> UncertainDistribution:
        whole, sign = super()._distribution, self._peak_rate.sign
        if not self._rate_has_error or self._lists_events:
            return whole
        text = (
            f"This fit describes only the {self._peak_rate.noun}s beyond its threshold, and was "
            "asked about others. Ask further out, or leave fu= out."
        )
        return replace(whole.map(lambda laws: TailOnly(laws.tails[sign], 1.0)), out_of_range=text)

    def _return_levels(
        self, sign: int, rate: float, sample_rate: float | None, confidence: float
    ) -> ReturnLevels:
        if rate != 1 or sample_rate is not None:
            raise ValueError(
                "This result's periods are already in years, so a rate would count time twice. "
                "Leave it out."
            )
        if sign != self._peak_rate.sign:
            raise ValueError(f"This plot shows only the {self._tail} tail. Leave tail= out.")
        drawn = self._drawn
        values = drawn.whole.rescaled_back(*drawn.placement).points.x
        return self._curve(values, confidence)._replace(label="Median")


class YearBootstrap(EnsembleInYears, Bootstrap):
    """The `Bootstrap` of a fit to peaks. It resamples whole years, and its periods are in years."""

    _factors: Array  # each draw's rate of peaks, over that of the record

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings given while the draws were made, then the notes, each as a `Finding`."""
        return (*self._findings, _WITHIN_RECORD)

    @property
    def block(self) -> None:
        """This is always None, because whole years are resampled and not blocks of one length."""
        return None

    def to_json(self) -> str:
        """Return the draws and the data as strict, versioned JSON, which `from_json` reads back."""
        years = saving.encode_years(self._peak_rate, self._factors)
        own = self._findings, self._own_attributes
        return ensembles.dump(self._method, self._drawn, *own, years=years)

    def __reduce__(self) -> tuple[Any, ...]:
        years = saving.encode_years(self._peak_rate, self._factors)
        return rebuild, ("bootstrap of years", super().__reduce__()[1], years)

    @cached_property
    def _per_year(self) -> UncertainDistribution:
        return self._distribution.map(lambda laws: AtOtherRate(laws, self._factors))

    def _report(self) -> Report:
        report = super()._report()
        return report._replace(notes=(*report.notes, _WITHIN_RECORD.message))

    def _own_frequency(self, periods: Any) -> Frequency | None:
        return PanjerFrequency(
            read_frequency(self.rate, periods=periods).mean * self._factors[:, None]
        )

    def _title(self) -> str:
        counts = f"{self.n_resamples:,} resamples of whole years, {self.n_failed:,} failed"
        return f"Bootstrap of {self._drawn.family.name}: {counts}"


def year_bootstrap(plain: Bootstrap, rate: PeakRate, factors: Array) -> YearBootstrap:
    found = YearBootstrap.__new__(YearBootstrap)
    vars(found).update(vars(plain), _factors=factors)
    found._count_in_years(rate)
    return found


def saved_year_bootstrap(plain: Any, years: Mapping[str, Any]) -> YearBootstrap:
    return year_bootstrap(plain, *saving.decode_years(years, plain.n_resamples - plain.n_failed))


@tagged("bootstrap of years")
def _unpickled(recipe: tuple[Any, ...], years: Mapping[str, Any]) -> YearBootstrap:
    return saved_year_bootstrap(rebuild(*recipe), years)
