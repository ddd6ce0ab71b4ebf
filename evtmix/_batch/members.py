"""One series' own fit, and what a batch keeps of each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evtmix._batch.table import SeriesTable
from evtmix._core.findings import messages, warnings_in
from evtmix._data.reading import read_observations
from evtmix._families.adapter import Family, fitter_of, model_of
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods.tail import draws_again
from evtmix._fitting.option_table import in_groups
from evtmix._fitting.options import Options
from evtmix._fitting.problem import Problem, prepare
from evtmix._gpd.draws import KeptDraws
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array, Index, Mask, Real, quiet
from evtmix._procedures.automatic import AUTOFIT, Automatic, automatic_fit
from evtmix._risk.measures import Measure

View: TypeAlias = Callable[[Fit], UncertainDistribution]

# What awkward data can raise in a pass over many series.
NUMERICAL_ERRORS = ValueError, ArithmeticError, LookupError, RuntimeError


def member_problem(fitter: Fitter, table: SeriesTable, row: int) -> Problem:
    data, options = table.series(row)
    options.pop("optimizer", None)
    problem = prepare(fitter, data, (), options)
    if problem.options.revision != table.revision:
        problem = replace(problem, options=replace(problem.options, revision=table.revision))
    return problem


class Chosen(NamedTuple):
    """The family that `autofit` chose for a series, and the options that repeat its fit."""

    family: Family
    options: Options


def fit_member(
    family: Family | Automatic,
    table: SeriesTable,
    row: int,
    estimate: Estimate | None = None,
    chosen: Chosen | None = None,
) -> Fit:
    """As `fit` or `autofit` gives it, but with no warning. A known `estimate` spares the search."""
    if family is AUTOFIT:
        data, options = table.series(row)
        if chosen is None or estimate is None:
            return automatic_fit(data, options)
        sample = read_observations(data, **in_groups(options, "data"))
        problem = Problem(fitter_of(chosen.family), sample, chosen.options)
        return Fit(chosen.family, problem, with_draws(problem, estimate))
    problem = member_problem(fitter_of(family), table, row)
    if estimate is None:
        return Fit(family, problem, problem.solve(table.shared.get("optimizer")))
    return Fit(family, problem, with_draws(problem, estimate))


def without_draws(estimate: Estimate) -> Estimate:
    """An estimate to keep. Draws can take more memory than the data, and are soon made again."""
    return estimate if estimate.draws is None else replace(estimate, draws={})


@quiet
def with_draws(problem: Problem, estimate: Estimate) -> Estimate:
    """The inverse of `without_draws`."""
    if estimate.draws is None or estimate.draws:
        return estimate
    rest = problem.continuous
    return replace(estimate, draws=draws_again(rest.fitter, rest.request, estimate.params))


class Task(NamedTuple):
    """A `measure` to ask of one series, with what its batch knows of its fit. A `view` takes
    the fit to what is asked about, where that is not its own distribution. The interval allows for
    any relative `rate_error` in the series' rate of peaks."""

    measure: Measure
    params: dict[str, Any]
    fraction: float
    estimate: Estimate | None
    kept: KeptDraws | None
    chosen: Chosen | None = None
    view: View | None = None
    rate_error: float = 0.0


class Served(NamedTuple):
    """The `values` of an `Answer` for one `row`, from a pass over many series. They are nan for
    any element that is left to the series' own fit, which the pass may have made as `fit`."""

    row: int
    values: Array
    fit: Fit | None = None


def failure_text(error: Exception) -> str:
    """The message for a series that failed. An error that says nothing of one series is raised:
    a mistake in the calling code, or a lack of memory."""
    if isinstance(error, TypeError | NameError | AttributeError | ImportError | MemoryError):
        raise error
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


@dataclass(eq=False)
class Fits:
    """The fits of some `rows` of a table.

    `params` and the `fraction` of the values described have an entry for each, which is nan where
    there is no fit. `messages` and `estimates` are by row. An estimate is kept only where it is
    costly to find again. The `kept` draws only save time, and a row may lack them. Under `autofit`
    each fitted row has what was `chosen` for it, and nan for the shapes that its family lacks.
    """

    rows: Index
    params: dict[str, Real]
    fraction: Array
    messages: dict[int, str] = field(default_factory=dict)
    estimates: dict[int, Estimate] = field(default_factory=dict)
    kept: dict[int, KeptDraws] = field(default_factory=dict)
    chosen: dict[int, Chosen] = field(default_factory=dict)

    @staticmethod
    def blank(family: Family | Automatic, rows: Index) -> "Fits":
        found = Fits(rows, {}, np.full(rows.size, np.nan))
        found.provide_for([] if family is AUTOFIT else [family])
        return found

    def provide_for(self, families: Iterable[Family]) -> None:
        """Have a column for each of their shapes, in their order, and then for loc and scale."""
        models = list(map(model_of, families))
        names = [name for model in models for name in model.names]
        objects = {model.object_name for model in models}
        for name in dict.fromkeys((*names, "loc", "scale", *self.params)):
            own = self.params.pop(name, None)
            blank = None if name in objects else np.nan
            self.params[name] = np.full(self.rows.size, blank) if own is None else own

    @property
    def fitted(self) -> Mask:
        return ~np.isnan(self.fraction)

    def __len__(self) -> int:
        return self.rows.size

    def record(self, i: int, fit: Fit, *, keep: bool) -> None:
        """The fit of the `i`th of the rows."""
        self.fraction[i], row = fit.fraction, int(self.rows[i])
        for name, value in fit.params.items():
            self.params[name][i] = value
        if found := warnings_in(fit.estimate.findings):
            self.messages[row] = " ".join(messages(found))
        if keep:
            self.estimates[row] = without_draws(fit.estimate)

    def task(self, row: int, measure: Measure, view: View | None, rate_error: float) -> Task:
        params = {name: values[row] for name, values in self.params.items()}
        known = self.estimates.get(row), self.kept.get(row), self.chosen.get(row)
        return Task(measure, params, self.fraction[row], *known, view, rate_error)

    def add(self, part: "Fits") -> None:
        """Into the fits of a whole table."""
        if part.chosen:
            self.provide_for(own.family for own in part.chosen.values())
        for name, values in part.params.items():
            self.params[name][part.rows] = values
        self.fraction[part.rows] = part.fraction
        self.messages |= part.messages
        self.estimates |= part.estimates
        self.kept |= part.kept
        self.chosen |= part.chosen

    @property
    def families(self) -> list[Family]:
        """Those that were chosen, each once, in the order of the rows."""
        return list(
            {own.family.name: own.family for _, own in sorted(self.chosen.items())}.values()
        )
