"""What one series says about the shape of its tail, in a summary of about two kilobytes."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from evtmix._fitting.base import Fitter
from evtmix._fitting.data_notes import cap_weight
from evtmix._fitting.methods.tail import tail_samples
from evtmix._fitting.problem import Problem
from evtmix._gpd.average import stacks
from evtmix._gpd.excesses import TailSample, tail_excesses
from evtmix._gpd.grid import likelihood_grid
from evtmix._gpd.prior import ShapePrior
from evtmix._gpd.settings import Quadrature
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Real, quiet

# The inner threshold is the middle candidate, unless that leaves fewer values than this. So few
# would say little about how much the shapes differ.
_LEAST_COUNT = 100
# The outer threshold leaves this share of the inner one's values.
_OUTER_SHARE = 0.25
# A record is cut into this many spans. A storm that reaches two stations a few days apart then
# usually falls in one, and there are enough to give the error of a mean shape to about 6%.
_SPANS = 128
_FLAT = ShapePrior(np.zeros_like)
# The errors of many series' likelihoods add up, so the panels are narrower than a fit's. The scale
# is only integrated over, and neither drawn nor held, so it needs fewer columns.
_QUADRATURE = Quadrature(
    28, 9, 20, kept=10, panel_width=0.33, mode_step=3, held_scale_rows=0, panel_ratio=2
)


class Timing(NamedTuple):
    """A series' `values` in the data's units, and when each occurred, as a share from 0 to 1 of a
    record that all the series have in common. Missing values are nan."""

    values: Array
    times: Array


class Evidence(NamedTuple):
    """Each field has a row for an inner threshold and one for an outer, which may be the same.

    `loglik` is that of the shapes `xi`, with σ integrated out under the prior 1/σ. `errors` holds
    each span's part of the error in the estimate of ξ, in standard errors. It is None if the
    series has no `Timing`.
    """

    xi: Array
    loglik: Array
    errors: Array | None


def pooled_sides(fitter: Fitter, keywords: Mapping[str, object]) -> list[Side]:
    """The tails whose shapes are left to a prior that the user has not given.

    A lower tail that must end by a bound, as one of positive data must, takes its shape from that.
    """
    given, rest = keywords.get("priors") or {}, fitter.continuous
    assert isinstance(given, Mapping)
    return [
        side
        for side in rest.sides
        if f"f{side.xi}" not in keywords
        and side.xi not in given
        and (side.sign > 0 or np.isinf(rest.least_value))
    ]


@quiet
def shape_evidence(
    problems: Mapping[int, Problem], timings: Mapping[int, Timing]
) -> dict[int, dict[Side, Evidence]]:
    """For each of some `problems` of ``method="tail"``, the evidence on each of its pooled sides.

    They may be of different families. One that cannot be fitted has none, and nor has a tail that
    ends in a cap. Those with no entry in `timings` are taken to be independent of all the others.
    """
    keys, samples = [], []
    for key, problem in problems.items():
        with contextlib.suppress(ValueError):  # which the series' own fit will report
            for side, sample in _samples(problem):
                keys.append((key, side))
                samples.append(_two_thresholds(sample))
    found: dict[int, dict[Side, Evidence]] = {key: {} for key in problems}
    for stack in stacks({i: sample.u.size for i, sample in enumerate(samples)}):
        own, whose = [samples[i] for i in stack], [keys[i] for i in stack]
        grid = likelihood_grid(tail_excesses(own, _QUADRATURE), _FLAT, _QUADRATURE)
        xi, loglik = (
            v.reshape(len(stack), -1, v.shape[1])[:, [0, -1]]
            for v in (grid.xi, grid.shape_marginal())
        )
        timed = {
            j: (timings[key], side.sign, problems[key].request.in_data_units(side.sign * sample.u))
            for j, ((key, side), sample) in enumerate(zip(whose, own, strict=True))
            if key in timings
        }
        errors = dict(zip(timed, _errors(list(timed.values())), strict=True)) if timed else {}
        for j in np.flatnonzero(np.isfinite(loglik).all(axis=(1, 2))).tolist():
            key, side = whose[j]
            found[key][side] = Evidence(xi[j], loglik[j], errors.get(j))
    return found


def _samples(problem: Problem) -> list[tuple[Side, TailSample]]:
    fitter, request = problem.continuous.fitter, problem.continuous.request
    pooled = pooled_sides(fitter, problem.options.keywords)
    return [
        (side, sample)
        for side, sample in zip(fitter.sides, tail_samples(fitter, request), strict=True)
        if side in pooled and not cap_weight(request.sample.located, side.sign)
    ]


def _two_thresholds(sample: TailSample) -> TailSample:
    """With its inner and its outer threshold alone, or with the one that is both."""
    counts = sample.counts.tolist()

    def nearest(count: float) -> int:
        ratios = [max(own / count, count / own) for own in counts]
        return ratios.index(min(ratios))

    inner = nearest(max(math.sqrt(counts[0] * counts[-1]), _LEAST_COUNT))
    return sample.over(np.array(sorted({inner, nearest(_OUTER_SHARE * counts[inner])})))


def _errors(series: Sequence[tuple[Timing, int, Array]]) -> Real:
    """For some series, each with the sign of its tail and its thresholds, the `Evidence.errors`.

    An exceedance moves the estimate of ξ in proportion to its efficient score. That is taken at
    ξ = 0 and from the ranks, where it is z²/2 − 2z + 1 for an exponential quantile z.
    """
    each = []
    for timing, sign, thresholds in series:
        rows = ((np.greater if sign > 0 else np.less)(timing.values, thresholds[0])).nonzero()[0]
        falling = -sign * timing.values[rows]
        order = falling.argsort()
        falling = falling[order]
        ranks = falling.searchsorted(falling) + falling.searchsorted(falling, "right")
        outer = falling.searchsorted(-sign * thresholds[-1])
        each.append((ranks / 2, timing.times[rows[order]], (rows.size, outer)))
    ranks, times, counts = (np.concatenate(column) for column in zip(*each, strict=True))
    owners, count = np.arange(len(each)).repeat(counts[::2]), len(each)
    spans = owners * _SPANS + np.minimum(times * _SPANS, _SPANS - 1).astype(int)
    found = np.zeros((count, 2, _SPANS), np.float32)
    for i, sizes in enumerate((counts[::2], counts[1::2])):
        beyond = ranks < sizes[owners]
        z = np.log(sizes[own := owners[beyond]] / ranks[beyond])
        scores = z * (z / 2 - 2)
        scores -= (np.bincount(own, scores, count) / sizes)[own]
        norm = np.sqrt(np.bincount(own, scores * scores, count))[:, None]
        sums = np.bincount(spans[beyond], scores, count * _SPANS).reshape(count, -1)
        np.divide(sums, norm, out=found[:, i], where=norm > 0)
    return found
