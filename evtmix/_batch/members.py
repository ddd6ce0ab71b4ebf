"""One series' own fit, and what a batch keeps of each."""

from dataclasses import dataclass, field, replace

import numpy as np

from evtmix._batch.table import SeriesTable
from evtmix._core.findings import messages, warnings_in
from evtmix._core.model import Model
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import prepare
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array, Index, Mask, Real


def fit_member(
    family: Family, table: SeriesTable, row: int, estimate: Estimate | None = None
) -> Fit:
    """As `fit` gives it, but with no warning. A known `estimate` spares the search."""
    data, options = table.series(row)
    optimizer = options.pop("optimizer", None)
    problem = prepare(fitter_of(family), data, (), options)
    if problem.options.revision != table.revision:
        problem = replace(problem, options=replace(problem.options, revision=table.revision))
    return Fit(family, problem, estimate or problem.solve(optimizer))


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
    costly to find again.
    """

    rows: Index
    params: dict[str, Real]
    fraction: Array
    messages: dict[int, str] = field(default_factory=dict)
    estimates: dict[int, Estimate] = field(default_factory=dict)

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
            self.estimates[row] = fit.estimate

    def add(self, part: "Fits") -> None:
        """Into the fits of a whole table."""
        for name, values in part.params.items():
            self.params[name][part.rows] = values
        self.fraction[part.rows] = part.fraction
        self.messages |= part.messages
        self.estimates |= part.estimates
