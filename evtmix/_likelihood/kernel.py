"""The leave-one-out likelihood of a kernel bulk, with its rules for ties.

A tied copy of the point being scored drags the bandwidth to 0, while leaving out every copy
oversmooths rounded data. So just one copy is left out, except that

- an atom, a value with over 5 + 3c copies where c is the larger count of its two neighbours,
  loses all of them; and
- a value in a bootstrap resample loses every copy of the same original observation.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._bulks.kernel.base import Omissions
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.kernel.interpolation import BandwidthInterpolator
from evtmix._bulks.parametric import RangeSums
from evtmix._core.model import Model
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Terms
from evtmix._likelihood.spliced import SplicedLikelihood
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Index, central_prefix


class CrossValidation:
    """The distinct `values` of the data, the observations that tie at each, and the `atoms`."""

    def __init__(self, centres: Centres, copies: Index | None = None) -> None:
        """`copies` is as in the `Observations` whose values are the centres' data."""
        self.x = np.sort(centres.data)
        self.values, which, counts = np.unique(self.x, return_inverse=True, return_counts=True)
        copies = np.ones(self.x.size, np.intp) if copies is None else copies
        # How many separate observations share each value.
        self.ties = np.bincount(which, 1 / copies).round()
        padded = np.pad(self.ties, 1)
        self.atoms = self.ties > 5 + 3 * np.maximum(padded[:-2], padded[2:])
        removed = np.where(self.atoms[which], counts[which], copies)
        new = np.append(True, (which[1:] != which[:-1]) | (removed[1:] != removed[:-1]))
        self._case = np.cumsum(new) - 1
        index = centres._distinct[0].searchsorted(self.x[new])
        self._omissions = Omissions(index, removed[new].astype(float))

    def prefix(self, estimator: Any) -> Array:
        """Running sums of log h₋ᵢ(xᵢ) over the sorted data, as from `central_prefix`."""
        logs = estimator.leave_out(self._omissions)[self._case]
        return central_prefix(logs)

    def range_sums(self, bulk: Model, data: Empirical) -> RangeSums:
        """Those of `bulk` over `data`, the centres' own: at one bandwidth, or at many if `bulk`
        interpolates."""
        if not isinstance(bulk, BandwidthInterpolator):
            prefix = functools.lru_cache(1)(lambda bandwidth: self.prefix(bulk.law(bandwidth)))
            return lambda values, start, stop: prefix(*values)[stop] - prefix(*values)[start]
        at_node = functools.cache(lambda node: self.prefix(bulk.estimator(node)))
        return lambda values, start, stop: bulk.interpolate(
            lambda node, start, stop: at_node(node)[stop] - at_node(node)[start],
            values[0],
            start,
            stop,
        )

    def spliced(self, model: Splice) -> SplicedLikelihood:
        sums = functools.partial(self.range_sums, model.bulk)
        return SplicedLikelihood(model, Terms(Empirical(self.x)), sums)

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
            if isinstance(model, Splice):
                chosen = {name: values[rows] for name, values in columns.items()}
                total[rows] = self.spliced(model)(chosen | {"bandwidth": bandwidth})
            else:
                prefix = self.prefix(model.law(bandwidth))
                total[rows] = prefix[-1] - prefix[0]
        return np.where(np.isnan(total), -np.inf, total)
