"""Climbing from each of some starts to the nearest maximum of a smooth join's likelihood.

The derivatives are analytic where the model has scores, and are otherwise taken by differences.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE
from evtmix._data.terms import Terms
from evtmix._fitting.smooth.constraints import LEAST_FLOATS, Reparametrisation
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.scored import ScoredLikelihood
from evtmix._models.scores import Scores
from evtmix._numerics.arrays import Array, Index, Mask, Real
from evtmix._optimize.multistart import BatchResult, Optimiser


class Binned(NamedTuple):
    """The terms that a search sums, and whether a `rough` form of the model will do for it.

    Any `coarse` terms are fewer, and are close enough for a Hessian.
    """

    terms: Terms
    rough: bool
    coarse: Terms | None = None


def binned(
    reparam: Reparametrisation, panels: int, jumps: Real = (), rough: bool = False
) -> Binned:
    """The data in `panels`, but exact in which side of each of `jumps` every value lies."""
    return Binned(reparam.sample.terms.binned(panels, jumps), rough)


def maximize(
    reparam: Reparametrisation,
    data: Binned,
    starts: Mapping[str, Real],
    pinned: Collection[str] = (),
    *,
    newton: bool,
    until: Callable[[Mapping[str, Real], Collection[str]], Real] | None = None,
    **stopping: Any,
) -> BatchResult:
    """By Newton's method or else BHHH, from each row of `starts`, with `pinned` fixed.

    Newton's method leaves a row that it moves to where ``until(variables, pinned)`` is true.
    """
    if until is not None:
        stopping["until"] = lambda variables, _: until(variables, pinned)
    count = max(np.size(values) for values in starts.values())
    abrupt = reparam.ends.abrupt(starts)
    optimiser, scores = reparam.optimiser(pinned, abrupt), reparam.init.scores(data.rough)
    # An irregular tail's scores are unbounded at its end, which differences smooth over.
    shapes = {**starts, **reparam.fixed}
    irregular = any(np.all(shapes[t.xi] < IRREGULAR_TAIL_SHAPE) for t in reparam.init.tails)
    if scores and optimiser.lower.size and not (irregular or data.terms.intervals.low.size):
        return _by_scores(reparam, optimiser, scores, data, starts, count, newton, stopping)
    starts = reparam.ends.to_gaps(abrupt, starts)
    likelihood = Likelihood(reparam.init.search_model(data.rough), data.terms, reparam.least_mass)

    def evaluate(variables: dict[str, Any], rows: Index) -> Array:
        params = reparam.to_model(reparam.ends.to_scales(abrupt, variables))
        values = likelihood(params) if newton else likelihood.terms(params)
        if len(values) < rows.size:  # every shape is fixed
            values = np.repeat(values, rows.size, axis=0)
        values[~np.broadcast_to(reparam.pieces_hold_data(params), rows.shape)] = -np.inf
        return values

    if newton:
        found = optimiser.maximize(evaluate, starts, count, **stopping)
    else:
        found = optimiser.bhhh(evaluate, likelihood.weights, starts, count, **stopping)
    return BatchResult(reparam.ends.to_scales(abrupt, found.params), found.loglik)


def _by_scores(
    reparam: Reparametrisation,
    optimiser: Optimiser,
    scores: Scores,
    data: Binned,
    starts: Mapping[str, Real],
    count: int,
    newton: bool,
    stopping: Mapping[str, Any],
) -> BatchResult:
    names, moving = reparam.init.model.names, set(optimiser.transform.names)
    if joins := not moving.isdisjoint({*reparam.init.joins, *reparam.widths}):
        moving.update(reparam.widths)  # whose shares are of a room that moves with the joins
    free = np.flatnonzero([name in moving for name in names])

    def shapes(variables: dict[str, Any], rows: Index) -> Array:
        params, table = reparam.to_model(variables), np.empty((len(names), rows.size))
        for row, name in enumerate(names):
            table[row] = params[name]
        return table

    def allowed(table: Array) -> Mask:
        return reparam.pieces_hold_data(dict(zip(names, table, strict=True)))

    grain = np.spacing(1 + abs(reparam.sample.centre) / reparam.sample.spread)
    return optimiser.by_scores(
        ScoredLikelihood(scores, data.terms.exact, free, joins),
        shapes,
        allowed,
        starts,
        count,
        newton=newton,
        coarse=data.coarse and ScoredLikelihood(scores, data.coarse.exact, free, joins),
        least_step=LEAST_FLOATS * grain,
        **stopping,
    )
