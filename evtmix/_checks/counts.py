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
        order = np.argsort(sign * x)
        levels, kinds = sign * x[order], np.maximum([weights, -weights], 0)
        # An interval lies wholly beyond the levels before its `first`, and some hold a level.
        first = levels.searchsorted(near, "right")
        across = np.flatnonzero(first < levels.searchsorted(far))
        totals = np.array([np.bincount(first, own, x.size + 1) for own in kinds])
        shares = np.empty((2, x.size))
        shares[:, order] = np.cumsum(totals[:, :0:-1], axis=1)[:, ::-1]
        for part in blocks(across.size, x.size):
            rows = across[part]
            at_near, at_far = self._at_ends[sign][:, rows, None]
            within = np.clip(np.nan_to_num((p - at_far) / (at_near - at_far)), 0, 1)
            inside = (near[rows, None] < sign * x) & (sign * x < far[rows, None])
            shares += kinds[:, rows] @ (within * inside)
        shares -= np.outer(kinds.sum(axis=1), p)
        observed, expected = observed + shares[0], expected + shares[1]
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
