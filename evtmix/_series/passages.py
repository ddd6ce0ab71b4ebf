"""Whether a series passes its return levels as seldom as an extremal index says that it does.

On a smooth series θ keeps rising with the level. One that was measured at a low threshold then
counts too few clusters far out, and gives return levels that are too low.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from evtmix._core.findings import Finding, warning
from evtmix._numerics.arrays import Array

# A level far beyond the data has no passages to count. So levels that the record should pass this
# many times are tried as well: a θ that is too low there is too low further out.
_TRIED = np.array([3.0, 10.0, 30.0])
# The record is cut into this many stretches for each passage that is due, and a stretch counts
# once. That needs no run, and it errs low, as separate clusters sometimes share a stretch.
_STRETCHES = 8
# A stretch must be this many mean clusters long, so that few clusters are cut in two.
_LEAST_LENGTH = 10
# A count is too high at this many times what is due, with a Poisson probability under this.
_RATIO, _LEVEL = 1.5, 1e-3


def excess_passages(
    values: Array, sign: int, p: Array, theta: Array, quantile: Callable[[Array], Array]
) -> tuple[Finding, ...]:
    """A warning if `values`, in their order in time, pass a level far more often than is due.

    One value passes the levels that were asked for with probability `p`, and `theta` is the
    extremal index given with each. ``quantile(p)`` gives such levels, or nan where it has none.
    """
    size = np.count_nonzero(~np.isnan(values))
    for index in np.unique(theta[theta < 1]).tolist():
        asked = size * index * p[theta == index]
        ends = np.array([asked.min(), asked.max()])
        due = np.union1d(ends[ends > 0], _TRIED[ends[0] < _TRIED])
        lengths = size // (_STRETCHES * np.maximum(due, _TRIED[0]))
        due, lengths = (v[lengths * index >= _LEAST_LENGTH] for v in (due, lengths))
        for count, length, level in zip(due, lengths, quantile(due / (size * index)), strict=True):
            seen = np.unique(np.flatnonzero(sign * values > sign * level) // length).size
            if seen > _RATIO * count and special.pdtrc(seen - 1, count) < _LEVEL:
                text = (
                    f"With extremal_index={index:.3g}, the level {level:.4g} should be passed on "
                    f"{count:.3g} separate occasions in this record, but the data pass it on at "
                    f"least {seen:,}. So that index is too low this far out: return levels are not "
                    "extreme enough, and return periods are too long. Fit the record with "
                    "evtmix.fit_peaks, which needs no extremal index."
                )
                return (warning("level-passed-too-often", text),)
    return ()
