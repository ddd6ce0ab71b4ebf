"""The threshold profile for censored data.

A censored value can straddle a threshold, so the likelihood does not split into bulk and tail
terms, and all the shapes are climbed together at each candidate.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evtmix._core.model import Model, Shape
from evtmix._fitting.base import Request
from evtmix._fitting.spliced.grid import BulkFit, BulkSearch, NumericBulk, ThresholdGrid
from evtmix._likelihood.general import Likelihood
from evtmix._models.splice import with_bulk
from evtmix._numerics.arrays import Index
from evtmix._optimize.multistart import BatchResult, Optimiser, polish_best


def search_censored(
    model: Model,
    search: BulkSearch,
    request: Request,
    joins: ThresholdGrid,
    tail_shapes: Sequence[Shape],
) -> BulkFit:
    """The best row, with all the model's parameters. Of several bulks, the least BIC wins."""
    fits = [
        _profile(with_bulk(model, bulk.model), bulk, request, joins, tail_shapes)
        for bulk in search.numeric_bulks(request, joins.signs)
    ]
    return min(fits, key=lambda fit: fit.bic(joins))


def _profile(
    model: Model,
    bulk: NumericBulk,
    request: Request,
    joins: ThresholdGrid,
    tail_shapes: Sequence[Shape],
) -> BulkFit:
    sample, every = request.sample, np.arange(joins.size)
    starts: dict[str, Any] = bulk.start | joins.thresholds(every) | joins.fractions(every)
    for tail, index in zip(joins.tails, joins.index, strict=True):
        excesses = [tail.excesses(i) for i in range(tail.u.size)]
        # A held negative shape needs a scale that reaches the furthest value.
        reach = max(0.0, -1.5 * (tail.held_xi or 0.0))
        starts[tail.side.sigma] = np.array([np.median(y) + reach * y[-1] for y in excesses])[index]
        starts[tail.side.xi] = 0.2
    starts = {name: v for name, v in (starts | request.fixed).items() if name in model.names}
    reference = {name: np.median(values) for name, values in starts.items()}
    optimiser = Optimiser([*bulk.free, *tail_shapes], sample, reference)
    thresholds = np.concatenate([[], *(tail.u for tail in joins.tails)])
    cuts = np.concatenate([sample.values.searchsorted(thresholds, s) for s in ("left", "right")])
    rough, exact = Likelihood(model, sample, 24, cuts), Likelihood(model, sample)
    batch = optimiser.bhhh(
        lambda params, _: rough.terms(params),
        rough.weights,
        starts,
        joins.size,
        tolerance=1e-3,
        iterations=40,
    )

    def polish(rows: Index) -> BatchResult:
        return optimiser.maximize(lambda params, _: exact(params), batch.take(rows), rows.size)

    row = polish_best(batch, polish)
    params = batch.row(row)
    return BulkFit(batch.loglik, row, params | bulk.gather(params), len(bulk.free))
