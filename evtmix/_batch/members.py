"""One series' own fit, and what a batch keeps of each."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from evtmix._batch.table import SeriesTable
from evtmix._core.findings import messages, warnings_in
from evtmix._core.model import Model
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods.tail import draws_again
from evtmix._fitting.problem import Problem, prepare
from evtmix._gpd.excesses import TailSample
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array, Index, Mask, Real, quiet
from evtmix._risk.measures import Measure

# What awkward data can raise in a pass over many series.
NUMERICAL_ERRORS = ValueError, ArithmeticError, LookupError, RuntimeError


def member_problem(fitter: Fitter, table: SeriesTable, row: int) -> Problem:
    data, options = table.series(row)
    options.pop("optimizer", None)
    problem = prepare(fitter, data, (), options)
    if problem.options.revision != table.revision:
        problem = replace(problem, options=replace(problem.options, revision=table.revision))
    return problem


def fit_member(
    family: Family, table: SeriesTable, row: int, estimate: Estimate | None = None
) -> Fit:
    """As `fit` gives it, but with no warning. A known `estimate` spares the search."""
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


class KeptTail(NamedTuple):
    """What makes a tail's draws again without its data: see `Posteriors`."""

    sample: TailSample
    layout: Array


class Task(NamedTuple):
    """A `measure` to ask of one series, with what its batch knows of its fit."""

    measure: Measure
    params: dict[str, Any]
    fraction: float
    estimate: Estimate | None
    kept: KeptTail | None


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
    costly to find again. `kept` only saves time, and a row may lack it.
    """

    rows: Index
    params: dict[str, Real]
    fraction: Array
    messages: dict[int, str] = field(default_factory=dict)
    estimates: dict[int, Estimate] = field(default_factory=dict)
    kept: dict[int, KeptTail] = field(default_factory=dict)

    @staticmethod
    def blank(model: Model, rows: Index) -> "Fits":
        params = {
            name: np.full(rows.size, None if name == model.object_name else np.nan)
            for name in (*model.names, "loc", "scale")
        }
        return Fits(rows, params, np.full(rows.size, np.nan))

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

    def task(self, row: int, measure: Measure) -> Task:
        params = {name: values[row] for name, values in self.params.items()}
        return Task(
            measure, params, self.fraction[row], self.estimates.get(row), self.kept.get(row)
        )

    def add(self, part: "Fits") -> None:
        """Into the fits of a whole table."""
        for name, values in part.params.items():
            self.params[name][part.rows] = values
        self.fraction[part.rows] = part.fraction
        self.messages |= part.messages
        self.estimates |= part.estimates
        self.kept |= part.kept
