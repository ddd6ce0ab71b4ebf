"""``pool=True``: a first pass over a batch, which learns the priors for the second."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._batch import tail
from evtmix._batch.gpd import plain_problems
from evtmix._batch.members import NUMERICAL_ERRORS, member_problem
from evtmix._batch.reading import Arguments
from evtmix._batch.table import Part, SeriesTable, split
from evtmix._core.errors import plain
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Fitter
from evtmix._fitting.problem import Problem, codes_in
from evtmix._inference.workers import Workers, run_batches
from evtmix._models.sides import Side
from evtmix._numerics.arrays import quiet
from evtmix._pooling.evidence import Evidence, Timing, pooled_sides, shape_evidence
from evtmix._pooling.prior import learn_priors


def read_pool(pool: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The `options`, with the method that pooling implies."""
    if not isinstance(pool, bool | np.bool_):
        raise TypeError(f"pool must be True or False, not {pool!r}.")
    if not pool:
        return dict(options)
    method = plain(options.get("method"))
    if method is not None and str(method).lower() != "tail":
        raise ValueError(
            f"pool=True learns a prior for method='tail', and method={method!r} takes none. Leave "
            "out one of them."
        )
    return {**options, "method": "tail"}


def with_learnt_priors(
    family: Family, arguments: Arguments, workers: Workers, progress: bool | None
) -> Arguments:
    table = arguments.table()
    sides = pooled_sides(fitter_of(family), table.shared | table.each)
    if not sides:
        raise ValueError(
            "pool=True has no shape to learn about. Each tail's is held, has a prior already, or "
            "is set by the lower bound of the data. Leave out pool=, or release a shape."
        )
    if (data := arguments.columns["data"]).memory.size < table.count * table.length and all(
        stride for size, stride in zip(data.shape, data.strides, strict=True) if size > 1
    ):
        raise ValueError(
            "The series are overlapping windows, so pool=True would count each value many times. "
            "Pool windows that do not overlap, and pass that batch's priors as priors=."
        )
    found: dict[int, dict[Side, Evidence]] = {}
    parts = split(table, np.arange(table.count), vectorised=True)
    run_batches(
        functools.partial(_evidence, family), parts, found.update, workers, progress, "series"
    )
    learnt = learn_priors(found[row] for row in sorted(found))
    priors = {side.xi: learnt[side.sign] for side in sides if side.sign in learnt}
    if not priors:  # as no series is sound, and each one's fit will say why
        return arguments
    priors = table.shared.get("priors", {}) | priors
    return arguments._replace(shared=table.shared | {"priors": priors})


@quiet
def _evidence(family: Family, part: Part) -> dict[int, dict[Side, Evidence]]:
    table, times = part.table(), np.arange(part.source.length) / max(part.source.length, 1)
    values = table.columns["data"].astype(float, copy=False)
    if "mask" in table.columns:
        values = np.where(table.columns["mask"], np.nan, values)
    problems = _problems(fitter_of(family), table)
    found = shape_evidence(problems, {i: Timing(values[i], times) for i in problems})
    return {row: found.get(i, {}) for i, row in enumerate(part.rows.tolist())}


def _problems(fitter: Fitter, table: SeriesTable) -> dict[int, Problem]:
    """Those of the series that can be read, and that hold no codes for missing values."""
    if tail.serves(fitter, table):
        with contextlib.suppress(*NUMERICAL_ERRORS):
            return plain_problems(fitter, table, codes=False)
    found = {}
    for row in range(table.count):
        with contextlib.suppress(*NUMERICAL_ERRORS):
            if not codes_in(problem := member_problem(fitter, table, row)):
                found[row] = problem
    return found
