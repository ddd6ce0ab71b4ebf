"""Searching the bulk and the tails together, for rows that keep their likelihoods from separating.

A censored range that crosses a threshold or lies in the bulk, and any truncation, ties the parts
together. The separable fit to one point for each row is then the start, within the same bounds.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE
from evtmix._core.model import Model, Shape
from evtmix._data.terms import Terms
from evtmix._fitting.bulks.base import BulkFit, FlatBulk
from evtmix._fitting.request import Request
from evtmix._fitting.tail_candidates import TailCandidates
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._gpd.search import starting_values
from evtmix._likelihood.general import Likelihood
from evtmix._likelihood.mass import mass_penalty
from evtmix._likelihood.spliced import SplicedLikelihood
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks
from evtmix._optimize.multistart import BatchResult, Optimiser, polish_best

# Panels at which the binned likelihood is right to about 0.01, and to rounding error.
_ROUGH, _FINE = 32, 2000
# The rows that are searched first, to learn how much a search gains: the best, and others spread
# over the grid. Any row that twice the greatest gain would bring to the top is searched next.
_BEST, _SPREAD = 3, 3
# More than the fine search adds to a log-likelihood, beside twice what binning took from it.
_MOST_GAIN = 2.0
# How much more than in any row so far the allowance for rounding may add to a log-likelihood.
_ROUNDING_MARGIN = 10.0


def fit_jointly(
    model: Model,
    request: Request,
    grid: ThresholdGrid,
    separable: BulkFit,
    tail_shapes: Sequence[Shape],
    *,
    every_row: bool,
    rival_bic: float = math.inf,
) -> BulkFit:
    """The fit with all the model's parameters. With `every_row`, all are made exact.

    One that cannot beat `rival_bic` is left rough: a mixture with components to spare has flat
    ridges, along which the fine search takes minutes.
    """
    bulk = separable.flat
    assert bulk is not None
    model, sample = model.with_bulk(bulk.model), request.sample
    if grid.continuous and sample.truncation is None:  # fractions are then the sample's shares
        tail_shapes = [shape for shape in tail_shapes if shape.role != "fraction"]
    rough = _Objective(model, bulk, request, sample.terms.binned(_ROUGH, grid.jumps))
    batch = _starts(model, bulk, request, grid, rough)
    middle = {shape.name: batch.params[shape.name][separable.row] for shape in tail_shapes}
    optimiser = Optimiser([*bulk.free, *tail_shapes], sample, {**bulk.reference, **middle})

    def search(objective: _Objective, rows: Index, **stop: Any) -> BatchResult:
        return optimiser.maximize(objective, batch.take(rows), rows.size, **stop)

    before, waiting = batch.loglik.copy(), np.ones(grid.size, dtype=bool)
    spread = np.linspace(0, grid.size - 1, grid.size if every_row else _SPREAD).astype(np.intp)
    rows = np.union1d(np.argsort(-before)[:_BEST], spread)
    rows = np.union1d(rows, np.flatnonzero(_narrower_than_bins(bulk, grid)))
    margin = math.inf if every_row else _MOST_GAIN
    while rows.size:
        batch.put(rows, search(rough, rows, tolerance=1e-3, iterations=40, margin=margin))
        waiting[rows] = False
        gain = np.fmax.reduce(batch.loglik - before, initial=0.0)
        hopeful = waiting & (before + 2 * gain > batch.loglik.max())
        if sample.truncation is None and sample.n_censored == 0:
            # Rounding alone shifts every row's separable likelihood by much the same amount. That
            # predicts better than a start does, which can be poor in a few rows.
            shifts = (batch.loglik - separable.profile)[~waiting]
            most = separable.profile + shifts.max() + 2 * np.ptp(shifts) + _ROUNDING_MARGIN
            hopeful &= ~(np.isfinite(most) & (most < batch.loglik.max()))
        rows = np.flatnonzero(hopeful)
    fine = _Objective(model, bulk, request, sample.terms.binned(_FINE, grid.jumps))

    def polish(rows: Index) -> BatchResult:
        found = search(fine, rows)
        return BatchResult(found.params, fine.loglik(found.params))

    row = int(np.argmax(batch.loglik))
    binning = abs(fine(batch.take(np.array([row])), np.zeros(1, np.intp))[0] - batch.loglik[row])
    so_far = BulkFit(batch.loglik, row, {}, separable.n_params)
    if so_far.bic(grid) - 2 * (_MOST_GAIN + 2 * binning) > rival_bic:
        return so_far
    if binning > _MOST_GAIN:  # as when a narrow component has settled on a panel's node
        batch.loglik[:] = fine(batch.params, np.arange(grid.size))
        batch.keep_better(_starts(model, bulk, request, grid, fine))
    if every_row:
        batch = polish(np.arange(grid.size))
    row = int(np.argmax(batch.loglik)) if every_row else polish_best(batch, polish, margin=0.1)
    if sample.size > 3 * _FINE:  # so that they were binned
        batch.loglik[row] = Likelihood(model, sample.terms)(batch.row(row))[0]
    params = batch.row(row)
    findings = bulk.findings(params, float(model.law_at(params).retained_mass))
    return BulkFit(batch.loglik, row, params | bulk.gather(params), separable.n_params, findings)


def _narrower_than_bins(bulk: FlatBulk, grid: ThresholdGrid) -> Mask:
    """The rows whose bulk has collapsed onto the midpoint of a bin, which is so poor a start that
    a search gains far more there than elsewhere."""
    found, step, x = np.zeros(grid.size, dtype=bool), grid.sample.resolution, grid.points.distinct
    for part in blocks(grid.size if step else 0, x.size):
        own = {n: v if np.ndim(v) == 0 else v[part, None] for n, v in bulk.values.items()}
        found[part] = np.max(bulk.model.law_at(own).logpdf(x), axis=-1) > -math.log(step)
    return found


class _Objective:
    """The likelihood less the `mass_penalty`, as in the separable search."""

    def __init__(self, model: Model, bulk: FlatBulk, request: Request, terms: Terms) -> None:
        self.least_mass, self.points = (
            max(request.least_mass, model.least_mass),
            request.sample.points,
        )
        self.sides = model.spliced_sides
        self.loglik: Any = (
            SplicedLikelihood(cast(Splice, model), terms, bulk.make_sums)
            if self.sides
            else Likelihood(model, terms)
        )

    def __call__(self, params: Mapping[str, Real], rows: Index) -> Array:
        if not any(side.phi in params for side in self.sides):
            return np.broadcast_to(self.loglik(params), rows.shape).copy()
        total, mass = self.loglik.with_mass(params)
        outside = sum(self.points.weight_beyond(s.sign, params[s.u]) for s in self.sides)
        return total - (self.points.total - outside) * mass_penalty(mass, self.least_mass)


def _starts(
    model: Model, bulk: FlatBulk, request: Request, grid: ThresholdGrid, objective: _Objective
) -> BatchResult:
    """The separable fit in each row, with unbounded tails where it is impossible or nearly so."""
    every = np.arange(grid.size)
    given = {**bulk.values, **grid.thresholds(every), **grid.fractions(every)}

    def with_tails(cautious: bool) -> BatchResult:
        params = dict(given)
        for tail, index in zip(grid.tails, grid.index, strict=True):
            pairs = _tail_starts(tail, grid, cautious)
            params[tail.side.sigma], params[tail.side.xi] = pairs[index].T
        params |= request.fixed
        names = [shape.name for shape in model.shapes if shape.name in params]
        columns = {name: np.full(grid.size, params[name], dtype=float) for name in names}
        return BatchResult(columns, objective(columns, every))

    batch = with_tails(cautious=False)
    if not np.isfinite(batch.loglik).all():
        batch.keep_better(with_tails(cautious=True))
    return batch


def _tail_starts(tail: TailCandidates, grid: ThresholdGrid, cautious: bool) -> Array:
    """σ and ξ at each candidate. A `cautious` tail is unbounded, unless its shape is fixed."""
    pairs, sample = np.array([fit[:2] for fit in tail.fits]), grid.sample
    rows = np.flatnonzero(~(pairs[:, 1] > IRREGULAR_TAIL_SHAPE) | cautious)
    only_rounded = sample.is_censored and sample.n_censored == 0 and sample.truncation is None
    if only_rounded and not cautious and not grid.continuous and rows.size:
        # A tail that ends abruptly loses hundreds at an unbounded start, and then no row can be
        # ruled out without a search. So it is fitted here, once for all the rows that share it.
        pairs[rows] = [fit[:2] for fit in tail.fits_to_rows(tail.u[rows])]
    else:
        for i in rows.tolist():
            pairs[i] = starting_values(tail.excesses(i), tail.fixed_xi)
    return pairs
