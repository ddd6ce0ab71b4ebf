"""The leave-one-out likelihood of a kernel bulk, with its rules for ties.

A tied copy of the point being scored drags the bandwidth to 0, while leaving out every copy
oversmooths rounded data. So just one copy is left out, except that

- an atom, a value with over 5 + 3c copies where c is the larger count of its two neighbours,
  loses all of them; and
- a value in a bootstrap resample loses every copy of the same original observation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._bulks.kernel.base import Estimator, Omissions
from evtmix._bulks.kernel.centres import Centres
from evtmix._core.model import Model
from evtmix._models.splice import SpliceLaw
from evtmix._numerics.arrays import Array, Index, central_prefix


class CrossValidation:
    def __init__(self, centres: Centres, copies: Index | None = None) -> None:
        """`copies` is as in a `Observations` whose values are the centres' data."""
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

    def prefix(self, estimator: Estimator) -> Array:
        """Running sums of log h₋ᵢ(xᵢ) over the sorted data, as from `central_prefix`."""
        logs = estimator.leave_out(self._omissions)[self._case]
        return central_prefix(logs)

    def likelihood(self, model: Model, params: Mapping[str, Any]) -> Array:
        """The likelihood of a bound kernel model, spliced or not, at each row of `params`."""
        given: list[Any] = [params.get(shape.name) for shape in model.shapes]
        count = max(np.size(value) for value in given)
        total = np.full(count, -np.inf)
        bandwidth, prefix = np.nan, np.empty(0)
        for row in np.argsort(np.broadcast_to(given[0], count)):
            values: list[Any] = [v if v is None else np.broadcast_to(v, count)[row] for v in given]
            if not model.valid(*values):
                continue
            law: Any = model.law(*values)
            if values[0] != bandwidth:
                bandwidth = values[0]
                prefix = self.prefix(getattr(law, "bulk", law))
            total[row] = (
                self._spliced(law, prefix) if isinstance(law, SpliceLaw) else prefix[-1] - prefix[0]
            )
        return np.where(np.isnan(total), -np.inf, total)

    def _spliced(self, law: SpliceLaw, prefix: Array) -> float:
        x, u = self.x, law.weights.u
        if not all(x[0] < threshold < x[-1] for threshold in u.values()):
            return -np.inf
        start = x.searchsorted(law.weights.low, "left")
        stop = x.searchsorted(law.weights.high, "right")
        tails = law.logpdf(np.concatenate([x[:start], x[stop:]])).sum()
        return prefix[stop] - prefix[start] + (stop - start) * np.log(law.weights.kappa) + tails
