"""`gpd` and `gpd_l` by ``method="tail"``, for many series in one pass.

A series gets the thresholds and the draws of its own fit. As in `gpd.py`, whatever might warn is
left to that fit.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from evtmix._batch.gpd import are_sound, plain_problems
from evtmix._batch.members import Fits, Served, Task
from evtmix._batch.table import SeriesTable
from evtmix._core.law import Tail
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods.tail import by_name, facing, shape_prior, tail_samples
from evtmix._fitting.option_table import value_of
from evtmix._fitting.problem import Problem
from evtmix._gpd.average import Assumptions, average_tails, representatives, stacks
from evtmix._gpd.draws import DRAWS, TailDraws
from evtmix._gpd.excesses import TailSample
from evtmix._inference.estimates import SAMPLING_ERROR, lies_outside
from evtmix._inference.fit import Fit
from evtmix._inference.rates import of_tail_at_rate
from evtmix._inference.uncertainty import error_scores, order_interval
from evtmix._numerics.arrays import Array, blocks
from evtmix._numerics.ragged import Ragged
from evtmix._periods.frequency import count_factor
from evtmix._risk.measures import joined

# The draws that a batch keeps, and the arrays that make them, each take at most this share of its
# data's memory, which keeps the peak under three times that. Any other draws are made again.
_MEMORY_SHARE = 0.75


def serves(fitter: Fitter, table: SeriesTable) -> bool:
    if (side := fitter.lone_tail) is None or value_of(table.shared, "method") != "tail":
        return False
    own = {f"f{side.u}", "floc", "fscale"}
    shared = {f"f{side.xi}", "method", "nan_policy", "priors", "thresholds"}
    return (
        table.columns.keys() <= {"data", "mask"}
        and table.each.keys() <= own
        and table.shared.keys() <= own | shared
    )


def solve(fitter: Fitter, table: SeriesTable, fits: Fits, batch_bytes: int) -> None:
    """Record in `fits` each series whose own fit would surely give no warning. The `table` is part
    of a batch whose data take `batch_bytes`."""
    (side,), problems = fitter.sides, plain_problems(fitter, table, codes=False)
    if not (reduced := _tail_samples(problems)):
        return
    assumed = _shared_assumptions(fitter, table)
    length = max(table.length, table.record_length)
    room = _MEMORY_SHARE * table.count * length * table.columns["data"].itemsize
    for rows in stacks({i: own.u.size for i, own in reduced.items()}, _MEMORY_SHARE * batch_bytes):
        samples = [reduced[i] for i in rows]
        found = average_tails(samples, assumed)
        members = [facing(side.sign, own) for own in representatives(found, samples)]
        excesses = [_excesses(problems[i], own) for i, own in zip(rows, members, strict=True)]
        sigma, xi = np.transpose([member[3:] for member in members])
        sound = are_sound(Ragged.of(excesses), sigma, xi)
        for j, (i, draws) in enumerate(zip(rows, found.kept(), strict=True)):
            if (room := room - sum(field.nbytes for field in draws)) >= 0:
                fits.kept[int(fits.rows[i])] = draws
            if sound[j]:
                u, _, *shapes = members[j][1:]
                params = u, *shapes, *problems[i].options.placement
                for column, value in zip(fits.params.values(), params, strict=True):
                    column[i] = value
                fits.fraction[i] = excesses[j].size / problems[i].sample.size


def answers(
    family: Family, table: SeriesTable, tasks: Sequence[Task], confidence: float
) -> Iterator[Served]:
    """Each series' intervals, from its draws. Those of an element that lies in the tail of every
    draw are found together, and the others by the series' own `Fit`."""
    assumed = _shared_assumptions(fitter := fitter_of(family), table)
    (side,), problems = fitter.sides, functools.cache(lambda: plain_problems(fitter, table))
    for rows, found in _draws(tasks, problems, assumed):
        own, draws = [tasks[i] for i in rows], facing(side.sign, found.shuffled(assumed.stream))
        u, sigma, xi = (np.array([t.params[n] for t in own]) for n in (side.u, side.sigma, side.xi))
        fitted = Tail(side.sign, u, np.array([task.fraction for task in own]), sigma, xi)
        values = _far_intervals(fitted, draws, own, confidence)
        for j, i in enumerate(rows):
            fit = None
            if np.isnan(values[j]).any():
                params = {name: float(own[j].params[name]) for name in fitter.model.names}
                drawn = by_name(side, draws.at(j))
                # It serves only for its intervals, which have no use for the likelihood.
                fit = Fit(family, problems()[i], Estimate(params, math.nan, math.nan, draws=drawn))
            yield Served(i, values[j], fit)


def _draws(
    tasks: Sequence[Task], problems: Callable[[], Mapping[int, Problem]], assumed: Assumptions
) -> Iterator[tuple[list[int], TailDraws]]:
    """Some rows at a time, with their draws: first those that were kept, and then the rest."""
    kept = {i: task.kept for i, task in enumerate(tasks) if task.kept is not None}
    for rows in stacks({i: len(own.by_threshold) for i, own in kept.items()}):
        yield rows, TailDraws.again([kept[i] for i in rows])
    if len(kept) < len(tasks):
        reduced = _tail_samples({i: own for i, own in problems().items() if i not in kept})
        for rows in stacks({i: own.u.size for i, own in reduced.items()}):
            yield rows, average_tails([reduced[i] for i in rows], assumed)


def _tail_samples(problems: Mapping[int, Problem]) -> dict[int, TailSample]:
    found = {}
    for row, problem in problems.items():
        with contextlib.suppress(ValueError):  # which the series' own fit will report
            (found[row],) = tail_samples(problem.fitter, problem.request)
    return found


def _shared_assumptions(fitter: Fitter, table: SeriesTable) -> Assumptions:
    side, shared = fitter.sides[0], table.shared
    prior = shape_prior(shared.get(f"f{side.xi}"), shared.get("priors", {}).get(side.xi))
    return Assumptions(prior, revision=table.revision)


def _excesses(problem: Problem, tail: Tail) -> Array:
    """Ascending."""
    exact = problem.request.sample.exact
    return tail.excess(exact.x[slice(*exact.rows_beyond(tail.sign, tail.start))])[:: tail.sign]


def _far_intervals(
    fitted: Tail, draws: Tail, tasks: Sequence[Task], confidence: float
) -> list[Array]:
    """The values of each series' `Answer`. They are nan wherever it might need the sample, or
    have a finding."""
    (measure, owners), sign = joined([task.measure for task in tasks]), fitted.sign
    found = np.full((3, owners.size), np.nan)
    if measure.sign == sign and confidence <= (DRAWS - 1) / (DRAWS + 1):
        errors = np.array([[task.rate_error] for task in tasks])
        factors = count_factor(error_scores(DRAWS, 0) if errors.any() else np.zeros(1), errors)
        if (whole := fitted.mass == 1).any():
            draws = draws._replace(mass=np.where(whole[:, None], 1.0, draws.mass))
        start = sign * (sign * draws.start).max(axis=1)
        # Past a half, a level would be near enough to the other end to be checked there.
        mass = np.minimum(np.minimum((draws.mass * factors).min(axis=1), fitted.mass), 0.5)
        far = measure.lies_in_tail(start[owners], mass[owners])
        for part in blocks(int(far.sum()), DRAWS):
            at = np.flatnonzero(far)[part]
            one, each = fitted.at(owners[at]), draws.at(owners[at])
            values = of_tail_at_rate(measure.at(at[:, None]), each, factors[owners[at]]).T
            answer = np.array([measure.at(at).of_tail(one), *order_interval(values, confidence)])
            inner = answer
            if confidence > SAMPLING_ERROR:
                inner = np.array([answer[0], *order_interval(values, SAMPLING_ERROR)])
            doubtful = lies_outside(answer[0], inner) | np.isnan(values).any(axis=0)
            found[:, at] = np.where(doubtful, np.nan, answer)
    return np.hsplit(found, np.flatnonzero(np.diff(owners)) + 1)
