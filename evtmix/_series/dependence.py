"""A sample's order in time, and the note that its exceedances cluster in it."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import stats

from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index
from evtmix._series.gaps import intervals_estimate

# θ belongs to the far tail, so it is estimated from this share of the values. A short series needs
# this many of them for the estimate to mean much, which may be up to this share.
_SHARE, _LEAST_COUNT, _GREATEST_SHARE = 0.02, 50, 0.2
# Over this, clustering widens an interval by about a tenth or less.
_MATERIAL = 0.8
# The level of each of two tests, and the normal deviate that holds the second to about that. An
# independent series with two tails then gets a note about once in a thousand times.
_LEVEL, _DEVIATE = 2.5e-4, 3.5


def lost_order(sample: Observations) -> str | None:
    """Why the rows are not one observation each in a known order, if they are not."""
    if sample.n_censored:
        return f"{sample.n_censored:,} values are censored, and CensoredData keeps no order"
    if sample.weights is not None and np.any(sample.counts != 1):
        return "The data have counts=, which keep no order"
    if sample.unsorted is None and sample.places is None:
        return "This fit was saved by a release that kept no order"
    return None


def in_order(sample: Observations) -> Array:
    """The values as the user gave them, for a sample that has not `lost_order`."""
    if sample.unsorted is not None:
        return sample.unsorted
    values = np.empty(sample.size)
    values[sample.places] = sample.stand_ins
    return values


def is_sorted(sample: Observations) -> bool:
    steps, noise = np.diff(in_order(sample)), sample.lattice / 2
    return bool(steps.min() >= -noise or steps.max() <= noise)


def far_rows(sample: Observations, sign: int, share: float = 1.0) -> tuple[float, Index]:
    """A threshold for θ, with the rows beyond it. It leaves no more than `share` of them."""
    size, x = sample.size, sample.points.x[::sign]
    count = min(max(_SHARE * size, _LEAST_COUNT), _GREATEST_SHARE * size, share * size)
    inner = x[size - 1 - max(round(count), 1)]
    if inner == x[-1]:  # the ties at the extreme are the exceedances
        inner = x[max(int(np.sum(x != inner)) - 1, 0)]
    # Half a step clears the values that were merged with it.
    return float(inner), np.flatnonzero(sign * in_order(sample) > sign * inner + sample.lattice / 2)


def clustering_notes(sample: Observations, shares: Mapping[int, float]) -> tuple[Finding, ...]:
    """`shares` holds, by sign, the share of the sample in each fitted tail."""
    if lost_order(sample):
        return ()
    found = []
    for sign, share in sorted(shares.items(), reverse=True):
        level, rows = far_rows(sample, sign, share)
        if rows.size > 2 and _are_clustered(rows, sample.size):
            found.append(
                f"{intervals_estimate(np.diff(rows)):.2f} {'above' if sign > 0 else 'below'} "
                f"{level:.4g}"
            )
    if not found or is_sorted(sample):
        return ()
    return (
        note(
            "clustered-extremes",
            "The extremes cluster in the order given: the extremal index θ is about "
            f"{' and '.join(found)}. If that is their order in time, intervals that assume "
            "independence are too narrow, and return periods count every value of a cluster. Use "
            "a fit's bootstrap(block='auto') for the intervals, or evtmix.fit_peaks for return "
            "levels in years.",
        ),
    )


def _are_clustered(rows: Index, size: int) -> bool:
    """Whether θ is low enough to matter, and the rows would seldom fall so in a shuffled series.

    There the number of adjacent pairs is hypergeometric, which finds short clusters. The
    estimate has a standard deviation of 1/√N, which finds long and loose ones.
    """
    gaps = np.diff(rows)
    if (theta := intervals_estimate(gaps)) >= _MATERIAL:
        return False
    adjacent = stats.hypergeom.sf(np.count_nonzero(gaps == 1) - 1, size, gaps.size, rows.size)
    return bool(adjacent < _LEVEL or (1 - theta) * math.sqrt(gaps.size) > _DEVIATE)
