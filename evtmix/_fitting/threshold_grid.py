"""Every combination of candidate thresholds, and the likelihood of a bulk joined there.

A splice's likelihood separates into a part for the bulk and one for each tail. So a bulk is
searched over all combinations at once, and each tail is fitted once for each threshold.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from evtmix._core.law import Law
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._fitting.tail_candidates import TailCandidates
from evtmix._likelihood.mass import mass_penalty
from evtmix._likelihood.spliced import Part, spliced_loglik
from evtmix._models.splice import SpliceWeights
from evtmix._numerics.arrays import Array, Index, Real

# A sample with more rows than this is binned to these panels, which give its log-likelihood to
# about 1e-12 of itself.
_MOST_UNBINNED, _PANELS = 200_000, 4000


def summarised(points: Empirical, thresholds: Mapping[int, Array]) -> Empirical:
    """`points`, or far fewer with the same sums between and beyond the `thresholds` by sign."""
    if points.x.size <= _MOST_UNBINNED or points.open_side is not None:
        return points
    jumps = (u if sign > 0 else np.nextafter(u, -np.inf) for sign, u in thresholds.items())
    return points.binned(_PANELS, np.concatenate([[], *jumps]))


class ThresholdGrid:
    """One row for each combination that leaves the bulk some data. With no tails, one row.

    Row r has tail t's candidate index[t][r]. Its bulk runs from low[r] to high[r], and holds rows
    start[r] to stop[r] of `points`, whose weight is weight[r]. A `pointwise` bulk takes a
    rounded value as its density there times the resolution, and leaves all other ranges to the
    tails. `summary` is `points`, or else those `summarised`.

    With `takes_truncation`, `truncation` has the positive points under which rows would not have
    been recorded, each with the weight of those rows. It is None unless the bulk alone sets the
    probability above each, or else above the threshold, with the rest in the tail's likelihood.
    """

    def __init__(
        self,
        sample: Observations,
        tails: Sequence[TailCandidates] = (),
        continuous: bool = False,
        *,
        pointwise: bool = False,
        summary: Empirical | None = None,
        takes_truncation: bool = False,
    ) -> None:
        self.sample, self.points = sample, sample.points
        self.summary = summary or sample.points
        self.tails, self.continuous, self.pointwise = tails, continuous, pointwise
        self.signs = {tail.side.sign for tail in tails}
        sizes = tuple(tail.u.size for tail in tails)
        index = np.indices(sizes).reshape(len(tails), -1) if tails else np.empty((0, 1), int)
        ends = {tail.side.sign: tail.u[i] for tail, i in zip(tails, index, strict=True)}
        low, high = (ends.get(sign, np.full(index.shape[1], sign * np.inf)) for sign in (-1, 1))
        start, stop = self.points.rows_between(low, high)
        usable = self.points.has_variety(start, stop)
        self.index, self.low, self.high = index[:, usable], low[usable], high[usable]
        self.start, self.stop = start[usable], stop[usable]
        self.weight = self.points.weight_of(self.start, self.stop)
        self.size = self.start.size
        self.truncation: Empirical | None = None
        self._has_all_truncation = sample.truncation is None
        if takes_truncation and self.size and sample.truncation is not None:
            self._take_truncation(*sample.truncation.T)

    def _take_truncation(self, low: Array, high: Array) -> None:
        if all(
            tail.phi is None
            and tail.side.sign > 0
            and (tail.with_truncation or low.max() <= tail.u.min())
            for tail in self.tails
        ):
            self._has_all_truncation = bool(np.isinf(high).all())
            ends, which = np.unique(low[low > 0], return_inverse=True)
            if ends.size:
                weights = np.bincount(which, self.sample.row_weights[low > 0])
                self.truncation = Empirical(ends, weights.astype(float))

    @property
    def separable(self) -> bool:
        """Whether `loglik`, with any `truncation`, is the sample's likelihood: every censored row
        must lie in a tail, and be open on its far side. Otherwise it is that of `points`, and
        serves as a start."""
        if self.pointwise or self.sample.is_plain:
            return True
        low, high = self.sample.censored.T
        beyond = np.isinf(high) & (low > self.high.max()) | np.isinf(low) & (high < self.low.min())
        return self._has_all_truncation and bool(beyond.all())

    @property
    def jumps(self) -> Array:
        """The last value before each place at which a row's density may jump."""
        return np.union1d(np.nextafter(self.low, -np.inf), self.high)

    def spans(self, data: Empirical) -> tuple[Index, Index]:
        """`start` and `stop` in other data, such as `points` binned."""
        if data is self.points:
            return self.start, self.stop
        return data.rows_between(self.low, self.high)

    def thresholds(self, rows: Real) -> dict[str, Real]:
        return {t.side.u: t.u[i[rows]] for t, i in zip(self.tails, self.index, strict=True)}

    def fractions(self, rows: Real) -> dict[str, Real]:
        """The fractions that the bulk does not set."""
        pairs = zip(self.tails, self.index, strict=True)
        return {t.side.phi: t.phi[i[rows]] for t, i in pairs if t.phi is not None}

    def splice_weights(self, bulk: Law, rows: Real) -> SpliceWeights:
        u, phi = self.thresholds(rows), self.fractions(rows)
        sides = [tail.side for tail in self.tails]
        return SpliceWeights(
            bulk, {s.sign: u[s.u] for s in sides}, {s.sign: phi.get(s.phi) for s in sides}
        )

    def loglik(
        self, bulk: Law, inside: Real, rows: Index, least_mass: float | None = None
    ) -> Array:
        """The log-likelihood of `rows` with the best tails, given Σ w·log h over their bulks.

        The parameters of `bulk` are scalars, or have one element for each of `rows`. A search
        gives `least_mass`, and then the `mass_penalty` is subtracted.
        """
        weights, tails = self.splice_weights(bulk, rows), {}
        for tail, index in zip(self.tails, self.index[:, rows], strict=True):
            sign = tail.side.sign
            tails[sign] = Part(
                tail.weight[index],
                tail.loglik_at_scale(index, weights.tied_scale(sign))
                if self.continuous
                else tail.loglik[index],
            )
        weight = self.weight[rows]
        if self.pointwise and self.sample.resolution:
            inside = inside + weight * np.log(self.sample.resolution)
        if least_mass is not None and not weights.natural:
            inside = inside - weight * mass_penalty(weights.mass, least_mass)
        return spliced_loglik(weights, Part(weight, inside), tails)

    def past_kinks(self, bulk: Law, rows: Index) -> Array:
        """For each tail of a continuous splice, in a column: how far its log scale is past the
        one at which its shape reaches −1. The likelihood has a kink there."""
        weights = self.splice_weights(bulk, rows)
        pairs = zip(self.tails, self.index[:, rows], strict=True)
        return np.column_stack(
            [np.log(weights.tied_scale(t.side.sign) / t.kink_scale[i]) for t, i in pairs]
        )

    def profile_of(self, bulk: Law, prefix: Array, data: Empirical | None = None) -> Array:
        """`loglik` of every row for one bulk, given the prefix sums of w·log h over `points`, or
        over other `data` that stand for them. It allows for the `truncation`."""
        start, stop = self.spans(data or self.points)
        inside = prefix[stop] - prefix[start]
        if (ends := self.truncation) is not None:
            running, first = ends.prefix(bulk.logsf(ends.x)), ends.rows_beyond(1, self.high)[0]
            inside = inside - (running[first] - running[0])
            if self.tails:
                inside -= ends.weight_beyond(1, self.high) * bulk.logsf(self.high)
        return self.loglik(bulk, inside, np.arange(self.size))
