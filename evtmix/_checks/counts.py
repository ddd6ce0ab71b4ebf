"""How many observations lie beyond a value, and how many a law expects there.

A censored or rounded row counts by the law's probability within its range, and each row is
expected by the law's probability within its truncation interval. Under the right law the two
counts then have the same mean, and their difference varies no more than a binomial count does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evtmix._core.law import Law
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, blocks


@dataclass(frozen=True, eq=False)
class Counts:
    law: Law
    sample: Observations

    def beyond(self, sign: int, x: Array) -> tuple[Array, Array]:
        """The observed and the expected weight beyond each of `x`."""
        sample, p = self.sample, self.law.beyond(sign, x)
        observed, expected = 1.0 * sample.exact.weight_beyond(sign, x), sample.total * p
        if not sample.is_censored and sample.truncation is None:
            return observed, expected
        # Each row starts as if nothing were known of it, and each interval then corrects that.
        observed += (sample.total - sample.exact.total) * p
        low, high, weights = sample.terms.intervals
        near, far = (sign * low, sign * high)[::sign]
        for rows in blocks(weights.size, x.size):
            share = 1.0 * (sign * x <= near[rows, None])
            row, column = np.nonzero((share == 0) & (sign * x < far[rows, None]))
            if row.size:
                at_near, at_far = self._at_ends[sign][:, rows][:, row]
                within = np.nan_to_num((p[column] - at_far) / (at_near - at_far))
                share[row, column] = np.clip(within, 0, 1)
            observed += np.maximum(weights[rows], 0) @ (share - p)
            expected += np.maximum(-weights[rows], 0) @ (share - p)
        return np.maximum(observed, 0), np.maximum(expected, 0)

    @cached_property
    def _at_ends(self) -> dict[int, Array]:
        """By sign, the probabilities beyond the near and the far end of each interval."""
        ends = np.array(self.sample.terms.intervals[:2])
        finite, found = np.isfinite(ends), {}
        for sign in (1, -1):
            p = 1.0 * (sign * ends < 0)
            p[finite] = self.law.beyond(sign, ends[finite])
            found[sign] = p[::sign]
        return found
