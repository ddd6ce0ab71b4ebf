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
from evtmix._numerics.arrays import BLOCK, Array, Index, Real, blocks, central_prefix
from evtmix._numerics.distinct import distinct_columns

# From this many rows it pays to look for repeated laws, and running sums pay if each law serves
# that many.
_WORTH_SHARING, _LEAST_SHARED = 200, 4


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
    x, weights = data.x, data.row_weights

    def shared(values: Sequence[Real], start: Index, stop: Index) -> Array | None:
        """From running sums, if the rows have few distinct laws, as when they share a start."""
        table = np.array(np.broadcast_arrays(*values, start)[:-1], dtype=float)
        first, which = distinct_columns(table)
        if first.size * _LEAST_SHARED > start.size or first.size * x.size > 8 * BLOCK:
            return None
        running = central_prefix(weights * bulk.law(*table[:, first, None]).logpdf(x))
        found = running[which, stop] - running[which, start]
        return found if np.isfinite(found).all() else None

    def sums(values: Sequence[Real], start: Index, stop: Index) -> Array:
        if (
            values
            and start.size >= _WORTH_SHARING
            and (found := shared(values, start, stop)) is not None
        ):
            return found
        total = np.zeros(start.size)
        for part in blocks(start.size, x.size // 2):
            first, last = start[part], stop[part]
            if (low := first.min()) >= (high := last.max()):
                continue
            law = bulk.law(*(v if np.ndim(v) == 0 else v[part, None] for v in values))
            terms = np.empty((first.size, high - low + 1))  # so that `last` is always an index
            np.multiply(law.logpdf(x[low:high]), weights[low:high], out=terms[:, :-1])
            terms[:, -1] = 0.0
            ends = np.array([np.minimum(first, high), np.maximum(last, low)])
            ends += np.arange(-low, terms.size - low, terms.shape[1])
            found = np.add.reduceat(terms.ravel(), ends.T.ravel())
            total[part] = np.where(first < last, found[::2], 0.0)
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
