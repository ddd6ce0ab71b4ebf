"""The leave-one-out likelihood of a kernel bulk, with its rules for ties.

A tied copy of the point being scored drags the bandwidth to 0, while leaving out every copy
oversmooths rounded data. So just one copy is left out, except that

- an atom, a value with over 5 + 3c copies where c is the larger count of its two neighbours,
  loses all of them; and
- a value in a bootstrap resample loses every copy of the same original observation.

Under relative weights, the copy that is left out takes its own weight with it.
"""

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from evtmix._bulks.kernel.base import Omissions
from evtmix._bulks.kernel.centres import Centres, distinct_centres, row_weights_of
from evtmix._bulks.kernel.interpolation import BandwidthInterpolator
from evtmix._bulks.parametric import RangeSums
from evtmix._core.model import Model
from evtmix._data.empirical import Empirical
from evtmix._data.lattice import are_atoms
from evtmix._data.observations import Observations
from evtmix._data.terms import Intervals, Terms
from evtmix._likelihood.spliced import SplicedLikelihood
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Mask, Real


class CrossValidation:
    """The distinct `values` of the data, the observations that tie at each, and the `atoms`."""

    def __init__(
        self, centres: Centres, sample: Observations | None = None, atoms: Mask | None = None
    ) -> None:
        """`sample`, if given, is that whose `points` are the centres' data. Where centres stand for
        values that are merely close, their counts cannot tell which are `atoms`."""
        rows = np.argsort(centres.data, kind="stable") if sample is None else slice(None)
        weights, each = (v if v is None else v[rows] for v in row_weights_of(centres))
        self.data = Empirical(centres.data[rows], weights, None, each)
        self.x, self.terms, self._skipped = self.data.x, Terms(self.data), 0
        copies: Real = 1
        if sample is not None and sample.copies is not None:
            copies = sample.copies[sample.point_rows]
        if sample is not None and (side := sample.points.open_side) is not None:
            # Values censored in a tail are centres, at their bounds, but are scored as censored.
            low, high, weight = sample.terms.intervals
            is_open = np.isinf(high - low)
            self.terms = Terms(
                sample.located, Intervals(low[is_open], high[is_open], weight[is_open])
            )
            self._skipped = int(np.count_nonzero(side < 0))
        starts = np.append(True, self.x[1:] != self.x[:-1])
        self.values, which = self.x[starts], np.cumsum(starts) - 1
        weights, unit = self.data.row_weights, 1.0 if each is None else each
        # How many separate observations share each value.
        self.ties = np.bincount(which, weights / (unit * copies)).round()
        self.atoms = are_atoms(self.ties) if atoms is None else atoms
        removed = np.where(self.atoms[which], np.bincount(which, weights)[which], unit * copies)
        new = starts | np.append(True, removed[1:] != removed[:-1])
        self._case = np.cumsum(new) - 1
        index = distinct_centres(centres)[0].searchsorted(self.x[new])
        self._omissions = Omissions(index, removed[new].astype(float))

    def prefix(self, estimator: Any) -> Array:
        """Running sums of w·log h₋ᵢ(xᵢ) over the sorted data, as from `central_prefix`."""
        return self.data.prefix(estimator.leave_out(self._omissions)[self._case])

    def range_sums(self, bulk: Model, data: Empirical) -> RangeSums:
        """Those of `bulk` over `data`, which is that of `terms`: at one bandwidth, or at many if
        `bulk` interpolates."""
        if not isinstance(bulk, BandwidthInterpolator):
            prefix = functools.lru_cache(1)(
                lambda bandwidth: self.prefix(bulk.law(bandwidth))[self._skipped :]
            )
            return lambda values, start, stop: prefix(*values)[stop] - prefix(*values)[start]
        at_node = functools.cache(lambda node: self.prefix(bulk.estimator(node))[self._skipped :])
        return lambda values, start, stop: bulk.interpolate(
            lambda node, start, stop: at_node(node)[stop] - at_node(node)[start],
            values[0],
            start,
            stop,
        )

    def spliced(self, model: Splice) -> SplicedLikelihood:
        sums = functools.partial(self.range_sums, model.bulk)
        return SplicedLikelihood(model, self.terms, sums)

    def likelihood(self, model: Model, params: Mapping[str, Any]) -> Array:
        """The likelihood of a bound kernel model, spliced or not, at each row of `params`."""
        given = {s.name: params[s.name] for s in model.shapes if params.get(s.name) is not None}
        columns = dict(
            zip(given, np.atleast_1d(*np.broadcast_arrays(*given.values(), 0.0)), strict=False)
        )
        bandwidths = columns.pop("bandwidth")
        total = np.full(bandwidths.size, -np.inf)
        inside = np.ones(total.size, dtype=bool)
        for shape in model.with_role("threshold"):
            inside &= (self.x[0] < columns[shape.name]) & (columns[shape.name] < self.x[-1])
        for bandwidth in np.unique(bandwidths):
            rows = np.flatnonzero(inside & (bandwidths == bandwidth))
            others = (columns.get(shape.name) for shape in model.shapes[1:])
            valid = model.valid(bandwidth, *(v if v is None else v[rows] for v in others))
            if (rows := rows[np.broadcast_to(valid, rows.shape)]).size == 0:
                continue
            if model.spliced_sides:
                chosen = {name: values[rows] for name, values in columns.items()}
                total[rows] = self.spliced(cast(Splice, model))(chosen | {"bandwidth": bandwidth})
            else:
                prefix = self.prefix(model.law(bandwidth))
                total[rows] = prefix[-1] - prefix[0]
        return np.where(np.isnan(total), -np.inf, total)
