"""A posterior that presses against an edge of its threshold's prior."""

from collections.abc import Sequence

import numpy as np

from evtmix._fitting.base import Request
from evtmix._numerics.arrays import Array
from evtmix._uncertainty.bayes.threshold_prior import ThresholdPrior

# It does so when this share of the draws lies in this last share of the range, in log fractions.
# Under the prior itself, the two would be equal.
_MOST_DRAWS, _EDGE = 0.9, 0.1


def edge_notes(request: Request, priors: Sequence[ThresholdPrior], u: Array) -> tuple[str, ...]:
    """`u` has a column of draws for each of the `priors`."""
    notes = []
    for prior, draws in zip(priors, u.T, strict=True):
        ends = np.array([prior.low[0], prior.high[-1]])
        limits = prior.log_fraction(ends)
        if prior.low.size < 3 or limits[0] == limits[1]:
            continue
        places = (prior.log_fraction(draws) - limits[0]) / (limits[1] - limits[0])
        for end, word, near in zip(ends, ("lower", "upper"), (places, 1 - places), strict=True):
            if np.mean(near <= _EDGE) > _MOST_DRAWS:
                notes.append(
                    f"The posterior of {prior.side.u} presses against the {word} edge of its "
                    f"prior, at {request.in_data_units(end):.6g}. So the prior has chosen the "
                    "threshold, and intervals leave out the doubt over it."
                )
    return tuple(notes)
