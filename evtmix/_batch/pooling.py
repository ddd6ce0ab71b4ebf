"""``pool=True``: a first pass over a batch, which learns the priors for the second."""

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._batch import tail
from evtmix._batch.gpd import plain_problems
from evtmix._batch.members import NUMERICAL_ERRORS, member_problem
from evtmix._batch.reading import Arguments, Source
from evtmix._batch.table import Part, SeriesTable, split
from evtmix._core.errors import plain
from evtmix._data.times import as_floats, read_times, times_along
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Fitter
from evtmix._fitting.problem import Problem, codes_in
from evtmix._inference.workers import Workers, run_batches
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, quiet
from evtmix._pooling.evidence import Evidence, Timing, pooled_sides, shape_evidence
from evtmix._pooling.prior import learn_priors
from evtmix._procedures.automatic import AUTOFIT, Automatic, automatic_problem, possible_families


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
    family: Family | Automatic,
    arguments: Arguments,
    workers: Workers,
    progress: bool | None,
    timings: Sequence[Timing | None] = (),
) -> Arguments:
    """Without `timings` for each row, values are taken to be evenly spread over one record."""
    table = arguments.table()
    families = possible_families(table.shared.get("tails")) if family is AUTOFIT else [family]
    sides = [s for own in families for s in pooled_sides(fitter_of(own), table.shared | table.each)]
    if not sides:
        raise ValueError(
            "pool=True has no shape to learn about. The shape of each tail is held fixed, has a "
            "prior already, or is set by the lower bound of the data. Leave out pool=, or "
            "release a shape."
        )
    if (data := arguments.columns["data"]).memory.size < math.prod(data.shape) and all(
        stride for size, stride in zip(data.shape, data.strides, strict=True) if size > 1
    ):
        raise ValueError(
            "The series are overlapping windows, so pool=True would count each value many times. "
            "Pool windows that do not overlap, and pass that batch's priors as priors=."
        )
    found: dict[int, dict[Side, Evidence | None]] = {}
    parts = split(table, np.arange(table.count), timings, vectorised=True)
    run_batches(
        functools.partial(_evidence, family), parts, found.update, workers, progress, "series"
    )
    each = [found[row] for row in sorted(found)]
    learnt = learn_priors({side: v for side, v in own.items() if v is not None} for own in each)
    if family is AUTOFIT:  # only the shapes of the families that were chosen
        sides = [side for side in sides if any(side in own for own in each)]
    priors = {side.xi: learnt[side.sign] for side in sides if side.sign in learnt}
    if not priors:  # as no series is sound, and each one's fit will say why
        return arguments
    priors = table.shared.get("priors", {}) | priors
    return arguments._replace(shared=table.shared | {"priors": priors})


def shares_of_span(stamps: Any) -> Array | None:
    """Each time as a share of the span of them all, if there are any. A missing one counts as 0."""
    if stamps is None or not (known := np.isfinite(stamps)).any():
        return None
    elapsed = np.where(known, as_floats(stamps - stamps[known].min()), 0.0)
    return np.asarray(elapsed / (elapsed.max() or 1.0))


def dated_timings(source: Source, arguments: Arguments) -> list[Timing]:
    """Those of the series of a long table, if it is labelled with dates."""
    if source.groups is None or (times := times_along(source.given, 0)) is None:
        return []
    table, stamps = arguments.table(), read_times(times, source.array.size, complete=False)
    if (shares := shares_of_span(source.in_order(stamps))) is None:
        return []
    return [Timing(_values(table, row), shares[table.rows_of(row)]) for row in range(table.count)]


def _values(table: SeriesTable, row: int) -> Array:
    return np.ma.filled(table.series(row)[0].astype(float, copy=False), np.nan)


@quiet
def _evidence(family: Family | Automatic, part: Part) -> dict[int, dict[Side, Evidence | None]]:
    """Under `autofit`, a side that has no evidence is listed too, since it will need a prior."""
    table, sides = part.table(), dict[int, dict[Side, Evidence | None]]()
    if family is AUTOFIT:
        problems = dict[int, Problem]()
        for i in range(table.count):
            with contextlib.suppress(TypeError, *NUMERICAL_ERRORS):
                problem = automatic_problem(*table.series(i))[1]
                sides[i] = dict.fromkeys(pooled_sides(problem.fitter, problem.options.keywords))
                problems |= {} if codes_in(problem) else {i: problem}
    else:
        problems = _problems(fitter_of(family), table)

    evenly = functools.lru_cache(1)(lambda size: np.arange(size) / size)

    def timing(i: int) -> Timing:
        if part.tasks:
            return part.tasks[i]
        return Timing(values := _values(table, i), evenly(values.size))

    found = shape_evidence(problems, {i: timing(i) for i in problems})
    return {row: sides.get(i, {}) | found.get(i, {}) for i, row in enumerate(part.rows.tolist())}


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
