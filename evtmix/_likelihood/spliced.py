"""A splice's log-likelihood as a sum of one part for the bulk and one for each tail.

    ℓ = Σ_bulk w·log h(x) + W·log κ + Σ_tails (W_t·log φ_t + ℓ_t)

W is the weight of the observations in a part, and ℓ_t a GPD's log-likelihood of the excesses.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._bulks.parametric import RangeSums
from evtmix._core.model import Model
from evtmix._data.empirical import Empirical
from evtmix._data.terms import Terms
from evtmix._gpd.likelihood import tail_logliks
from evtmix._likelihood.general import IntervalTerms
from evtmix._models.splice import Splice, SpliceWeights
from evtmix._numerics.arrays import Array, Index, Real, blocks


class Part(NamedTuple):
    """The weight of the observations in the bulk or a tail, and their log-likelihood under it."""

    weight: Real
    loglik: Real


def spliced_loglik(weights: SpliceWeights, bulk: Part, tails: Mapping[int, Part]) -> Real:
    """The sum, with `tails` by sign, which is −inf where it is undefined."""
    total = bulk.loglik
    if not weights.natural:
        low, high = weights.law.support()
        total = total + bulk.weight * np.log(weights.kappa)
        for u in weights.u.values():
            total = np.where((low < u) & (u < high), total, -np.inf)
    for sign, tail in tails.items():
        total = total + tail.weight * np.log(weights.phi[sign]) + tail.loglik
    return np.where(np.isfinite(total), total, -np.inf)


def direct_sums(bulk: Model, data: Empirical) -> RangeSums:
    """Range sums for any bulk, by evaluating its density at every row."""
    rows, weights = np.arange(data.x.size), data.row_weights

    def sums(values: Sequence[Real], start: Index, stop: Index) -> Array:
        total = np.empty(start.size)
        for part in blocks(start.size, rows.size // 2):
            first, last = start[part, None], stop[part, None]
            used = slice(first.min(), last.max())
            law = bulk.law(*(v if np.ndim(v) == 0 else v[part, None] for v in values))
            inside = (rows[used] >= first) & (rows[used] < last)
            terms = np.where(inside, law.logpdf(data.x[used]), 0.0)
            total[part] = np.einsum("ij,j->i", terms, weights[used])
        return total

    return sums


class SplicedLikelihood:
    """`Likelihood` for a splice with numeric shapes, at a fraction of its cost.

    ``make_sums(terms.exact)`` gives the bulk's range sums. It is all that a pickle keeps of them.
    """

    def __init__(
        self, model: Splice, terms: Terms, make_sums: Callable[[Empirical], RangeSums]
    ) -> None:
        self._arguments = model, terms, make_sums
        self.model, self.exact, self.sums = model, terms.exact, make_sums(terms.exact)
        self._intervals = IntervalTerms(terms.intervals, model.least_mass)

    def __reduce__(self) -> tuple[Any, ...]:
        return SplicedLikelihood, self._arguments

    def __call__(self, params: Mapping[str, Any]) -> Array:
        total, mass = self.with_mass(params)
        return np.where(mass >= self.model.least_mass, total, -np.inf)

    def with_mass(self, params: Mapping[str, Any]) -> tuple[Array, Real]:
        """ℓ whatever the mass that the bulk retains, and that mass."""
        model, exact = self.model, self.exact
        values: list[Real] = [params.get(shape.name) for shape in model.shapes]
        count = max(map(np.size, values))
        law, own = model.law(*values), values[: len(model.bulk.shapes)]

        def columns(*arrays: Real) -> list[Any]:
            return [a if np.shape(a) == (count,) else np.full(count, a) for a in arrays]

        start, stop = columns(*exact.rows_between(law.weights.low, law.weights.high))
        tails = {
            tail.sign: Part(
                exact.weight_beyond(tail.sign, tail.start),
                tail_logliks(exact, tail.sign, *columns(tail.start, tail.sigma, tail.xi)),
            )
            for tail in law.tails()
            if tail is not None
        }
        bulk = Part(exact.weight_of(start, stop), self.sums(own, start, stop))
        total = spliced_loglik(law.weights, bulk, tails)
        weights = self._intervals.weights
        for part in blocks(count if weights.size else 0, weights.size):
            some = model.law(*(v if np.ndim(v) == 0 else v[part, None] for v in values))
            logs = np.concatenate(self._intervals(some), axis=-1)
            total[part] += np.einsum("...k,k->...", logs, weights)
        valid = np.isfinite(total) & model.bulk.valid(*own) & (law.weights.low < law.weights.high)
        return np.where(valid, total, -np.inf), law.retained_mass
