"""Where a splice's threshold can lie, cut into cells, and its prior there."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._fitting.candidates import Candidates, last_fraction, too_few_exceedances
from evtmix._fitting.request import Request
from evtmix._inference.bayes.priors import no_room
from evtmix._numerics.arrays import Array, Index

# The largest default fraction. From 0.5, intervals for a t₃'s far quantiles covered only 88%.
_FIRST_FRACTION = 0.25
# Past this many, neighbouring gaps between values share a cell, which bounds the cost.
_MOST_CELLS = 1024


class ThresholdPrior:
    """Cell c runs from low[c] to high[c]. Where the threshold is held or is one of the user's
    candidates, the cells are points, which are equally likely unless there is a `prior`.

    Otherwise the default makes the tail fraction log-uniform. The fraction beyond u is
    interpolated between the distinct values, so the density is log-uniform too.
    """

    def __init__(self, rule: Candidates, prior: Any) -> None:
        request, side = rule.request, rule.side
        self.side, self.prior = side, prior
        points, sign = request.sample.points, side.sign
        distinct = points.distinct[::sign]
        values, counts = sign * distinct, points.weight_between(distinct, distinct)
        beyond = points.weight_beyond(sign, distinct) + counts / 2
        self._values, self._log_fractions = values, np.log(beyond / points.total)
        self.discrete = side.u in request.fixed or side.u in request.thresholds
        if self.discrete:
            self.low = self.high = rule.only_usable(rule.grid())
        else:
            ends = self._default_range(points.total) if prior is None else self._prior_range(points)
            inside = distinct[(distinct > ends[0]) & (distinct < ends[1])]
            if prior is not None:
                inside = np.append(inside, np.clip(prior.ppf(np.linspace(0.01, 0.99, 50)), *ends))
            edges = np.unique(np.concatenate([ends, np.clip(rule.support, *ends), inside]))
            middles = (edges[:-1] + edges[1:]) / 2
            if not (usable := rule.usable(middles)).any():
                if prior is not None:
                    raise no_room({side.u: prior})
                rule.only_usable(middles if middles.size else edges)
                raise too_few_exceedances(request, sign, edges)
            edges = np.append(edges[:-1][usable], edges[1:][usable][-1])
            edges = edges[
                np.unique(np.linspace(0, edges.size - 1, _MOST_CELLS + 1).round().astype(np.intp))
            ]
            self.low, self.high = edges[:-1], edges[1:]
        self.log_width = np.zeros(self.low.size) if self.discrete else np.log(self.high - self.low)
        if not self.discrete:
            self._avoid_ties(values, counts)
        self.middle = (self.low + self.high) / 2

    def _avoid_ties(self, values: Array, counts: Index) -> None:
        """Put a cell's probability at the middle of its gap, where tied values lie next beyond.

        Just short of them their excesses would all be near 0, and the likelihood unbounded.
        """
        inner, outer = np.sort(self.side.sign * np.array([self.low, self.high]), axis=0)
        gap = np.clip(values.searchsorted(inner, "right"), 1, values.size - 1)
        tied = (counts[gap] >= 3) & (outer <= values[gap])
        middle = self.side.sign * (values[gap - 1] + values[gap]) / 2
        self.low, self.high = np.where(tied, middle, self.low), np.where(tied, middle, self.high)

    def _default_range(self, n: float) -> Array:
        last = last_fraction(n)
        fractions = np.log([max(_FIRST_FRACTION, min(1.5 * last, 0.45)), last])
        self._log_range = (
            math.log(fractions[0] - fractions[1]) if fractions[0] > fractions[1] else 0.0
        )
        return np.sort(self.side.sign * np.interp(-fractions, -self._log_fractions, self._values))

    def _prior_range(self, points: Empirical) -> Array:
        ranks = np.array([MIN_EXCEEDANCES - 1, points.total - MIN_EXCEEDANCES])
        return np.clip(self.prior.support(), *points.order_statistic(ranks))

    def log_fraction(self, u: Array) -> Array:
        """The log of the share of the data beyond `u`, as a continuous function."""
        return np.interp(self.side.sign * u, self._values, self._log_fractions)

    def log_prior(self, u: Array) -> Array:
        if self.prior is not None:
            return self.prior.logpdf(u)
        if self.discrete:
            return np.zeros(np.shape(u))
        gap = np.clip(self._values.searchsorted(self.side.sign * u), 1, self._values.size - 1)
        fall = self._log_fractions[gap - 1] - self._log_fractions[gap]
        density = np.log(fall / (self._values[gap] - self._values[gap - 1])) - self._log_range
        return np.where((u >= self.low[0]) & (u <= self.high[-1]), density, -np.inf)


# It does so when this share of the draws lies in this last share of the range, in log fractions.
# Under the prior itself, the two would be equal.
_MOST_DRAWS, _EDGE = 0.9, 0.1


def edge_notes(request: Request, priors: Sequence[ThresholdPrior], u: Array) -> tuple[Finding, ...]:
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
                    note(
                        "threshold-at-prior-edge",
                        f"The posterior of {prior.side.u} presses against the {word} edge of its "
                        f"prior, at {request.in_data_units(end):.6g}. So the prior has chosen the "
                        "threshold, and the intervals leave out the uncertainty about it.",
                    )
                )
    return tuple(notes)
