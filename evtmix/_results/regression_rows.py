"""A regression's results at some rows: for one value at each, and for the extreme of them all."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from evtmix._core.findings import Finding, in_order_of_severity, warn_of, warning
from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family
from evtmix._families.frozen import Frozen
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.rates import AtOtherRate
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._periods.compound import fixed_family
from evtmix._periods.frequency import Frequency, PanjerFrequency, read_frequency
from evtmix._periods.single import only_law
from evtmix._regression.covariates import NewRows
from evtmix._regression.largest import largest_of
from evtmix._regression.model import Regression
from evtmix._regression.peaks import Rate
from evtmix._regression.rows import Column
from evtmix._results.base import DerivedResult, Result, own_findings
from evtmix._results.derivations import Derivation, Description
from evtmix._results.questions import Question, TimeUnit
from evtmix._risk.distributions import Distributions
from evtmix._series.peak_record import PeakRate

_TAILS = {1: "upper", -1: "lower"}


@dataclass(frozen=True, eq=False)
class Source:
    """A `model`, and the `owner` that a user holds, which pickles and is equal for equal models.
    A model of `peaks` may have one of their `rate` too."""

    owner: Any
    model: Regression
    findings: tuple[Finding, ...]
    peaks: PeakRate | None = None
    rate: Rate | None = None

    @property
    def tail(self) -> str:
        return _TAILS[self.peaks.sign if self.peaks else self.model.sign]

    def rates(self, rows: NewRows) -> Callable[[int, Index], Array] | None:
        """The function of a count of draws and of members that gives their peaks in a year."""
        if self.rate is not None:
            return self.rate.at(rows)
        if (peaks := self.peaks) is None:
            return None
        return lambda count, members: np.full((1, members.size), peaks.size / peaks.years)

    def check_side(self, tail: str) -> None:
        if self.peaks and not self.peaks.events and tail != self.tail:
            raise ValueError(
                f"This result describes the {self.peaks.noun}s of a record, which say nothing "
                f"about its {tail} tail. For that, call fit_peaks with tail={tail!r}."
            )


class _OfRegression(DerivedResult):
    """It derives from a regression, which is no `Result` itself, by the method with that `tag`."""

    def __init__(self, source: Source, rows: NewRows, tag: str, own: Derivation) -> None:
        super().__init__(self, tag, {}, own)
        self._source, self._rows = source, rows

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes on these rows, with those of the model."""
        return in_order_of_severity((*own_findings(self), *self._source.findings))

    def to_json(self) -> str:
        """Refuse, since it is the regression itself that is saved."""
        raise TypeError(
            "The result at some rows has no saved text of its own. Save the regression with its "
            "to_json(), and ask it about those rows again after from_json."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        columns = {name: tuple(column) for name, column in self._rows.columns.items()}
        return rebuild, (
            "regression rows",
            self._source.owner,
            self._call[0],
            columns,
            *self._rows[1:],
        )

    @property
    def _origin(self) -> Any:
        return self._source.owner

    @property
    def _count_shares(self) -> tuple[()]:
        return ()

    @property
    def _record(self) -> None:
        return None

    def _distribution_for(self, question: Question) -> UncertainDistribution:
        return self._distribution


class _AtRows(_OfRegression):
    def __init__(self, source: Source, rows: NewRows) -> None:
        self._at = at = source.model.at(rows)
        distribution, time = at.distribution(), TimeUnit()
        if peaks := source.peaks:
            time = TimeUnit("years", f"one {peaks.noun}", peaks.size / peaks.years)
        description = Description(
            distribution,
            (np.zeros(rows.shape)[()], np.ones(rows.shape)[()]),
            at.frozen,
            lambda: cast(Distributions, distribution.fitted),
            source.tail,
            time,
            rows.labels,
            peaks,
            self._frequency,
            lambda: _is_clustered(source),
            at.members,
        )
        title = f"At {rows.size:,} rows" if rows.shape else f"At {_described(source.model, rows)}"
        super().__init__(source, rows, "at", Derivation(title, description, rows.findings))

    def _frequency(self, periods: Any) -> Frequency | None:
        if (rates := self._source.rates(self._rows)) is None:
            return None
        each = rates(self._source.model.shared.uncertainty.laws.count, np.zeros(1, dtype=np.intp))
        found = read_frequency(float(each.mean()), periods=periods)
        return found if each.size == 1 else PanjerFrequency(found.mean * each / each.mean())

    def _element(self, place: int) -> Result:
        columns = {name: column.take([place]) for name, column in self._rows.columns.items()}
        return _AtRows(self._source, NewRows(columns, (), None, ()))

    def _distribution_for(self, question: Question) -> UncertainDistribution:
        self._source.check_side(question.tail)
        return self._per_year if question.in_time and self._source.rate else self._distribution

    @cached_property
    def _per_year(self) -> UncertainDistribution:
        """With probabilities in proportion to each row's own rate of peaks."""
        rates, usual = self._source.rates(self._rows), self._time.rate
        assert rates is not None and usual is not None

        def pick(shared: Distributions, members: Index) -> Distributions:
            factors = (rates(count, members) / usual for count in (shared.count, 1))
            return _AtOwnRate(self._at.pick(shared, members), *factors)

        text = (
            "At some row, peaks come too seldom for so short a period, or the level is short of "
            "their threshold. Ask further out, or move the threshold."
        )
        return replace(self._at.distribution(pick), out_of_range=text)


class _AtOwnRate(AtOtherRate):
    """A row whose `fitted` factor is low has no level for a short period."""

    def __init__(self, laws: Distributions, factor: Array, fitted: Array) -> None:
        super().__init__(laws, factor)
        self.fitted = fitted

    def resampled(self) -> Distributions:
        return _AtOwnRate(self.laws.resampled(), self.factor, self.fitted)

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        if not by_probability:
            return self.laws.undescribed(sign, argument, False)
        p = argument / self.fitted[0]
        return (p >= 1) | self.laws.undescribed(sign, np.minimum(p, 0.5), True)


class _OverRows(_OfRegression):
    def __init__(self, source: Source, rows: NewRows, name: str) -> None:
        side, model = 1 if name == "maximum" else -1, source.model
        source.check_side(tail := _TAILS[side])
        at = model.at(rows)
        if side not in model.signs and model.threshold(at.predictors) is not None:
            raise ValueError(
                f"This model describes only the {source.tail} tail, which says nothing of a "
                f"{name}. Fit it with tails={tail!r}."
            )
        distribution = largest_of(at, side, source.rates(rows))
        fitted, findings = cast(Distributions, distribution.fitted), rows.findings

        def frozen() -> Frozen:
            recipe = functools.partial(rebuild, "extreme of rows", self)
            return fixed_family(only_law(fitted), name, recipe)()

        if _is_clustered(source):
            text = (
                f"The extremes of these data come in clusters, but this {name} takes the rows as "
                "independent, so its levels are too extreme. For a record in time, use "
                "evtmix.fit_peaks with covariates=."
            )
            findings += (warning("period-of-clustered-data", text),)
        unit = f"{rows.size:,} {'year' if source.peaks else 'row'}{'s' * (rows.size > 1)}"
        time = TimeUnit(f"blocks of {unit}", f"those {unit}", 1.0)
        description = Description(distribution, (0.0, 1.0), frozen, lambda: fitted, tail, time)
        own = Derivation(f"{name.capitalize()} over {unit}", description, findings)
        super().__init__(source, rows, name, own)


@quiet
def result_at(source: Source, rows: NewRows, method: str) -> DerivedResult:
    """What that `method` of a regression gives, after any warning on its rows."""
    found = _AtRows(source, rows) if method == "at" else _OverRows(source, rows, method)
    warn_of(own_findings(found))
    return found


@tagged("regression rows")
@quiet
def _unpickled(owner: Any, method: str, columns: dict[str, Any], *rest: Any) -> DerivedResult:
    rows = NewRows({name: Column(*column) for name, column in columns.items()}, *rest)
    source = rebuild("regression source", owner)
    return _AtRows(source, rows) if method == "at" else _OverRows(source, rows, method)


@tagged("extreme of rows")
def _family(result: DerivedResult) -> Family:
    return result.dist.dist


def _is_clustered(source: Source) -> bool:
    return any(found.code == "clustered-extremes" for found in source.findings)


def _described(model: Regression, rows: NewRows) -> str:
    def text(name: str, column: Column) -> str:
        unseen = column.kind == "levels" and column.values[0] < 0
        return "a new level" if unseen else model.covariates.known[name].text(column.values[0])

    return ", ".join(f"{n} = {text(n, c)}" for n, c in rows.columns.items()) or "any row"
