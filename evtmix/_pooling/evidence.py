"""What one series says about the shape of its tail, in a summary of about two kilobytes."""

import contextlib
from collections.abc import Mapping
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
from evtmix._numerics.arrays import Array, Index, Real, quiet

# The inner threshold is the middle candidate, unless that leaves fewer values than this. So few
# would say little about how much the shapes differ.
_LEAST_COUNT = 100
# The outer threshold leaves this share of the inner one's values.
_OUTER_SHARE = 0.25
# A record is cut into this many spans. A storm that reaches two stations a few days apart then
# usually falls in one, and there are enough to give the error of a mean shape to about 6%.
_SPANS = 128
_FLAT = ShapePrior(np.zeros_like)
_QUADRATURE = Quadrature(28, 15, 20, 10, 0.33)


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
                samples.append(sample)
    found: dict[int, dict[Side, Evidence]] = {key: {} for key in problems}
    for stack in stacks([sample.u.size for sample in samples]):
        own = [samples[i] for i in stack]
        chosen = _two_thresholds(np.array([sample.counts for sample in own]))
        sets = tail_excesses(own, _QUADRATURE)
        rows = chosen + sets.per_sample * np.arange(stack.size)[:, None]
        distinct, which = np.unique(rows, return_inverse=True)
        grid = likelihood_grid(sets.each_alone(distinct), _FLAT, _QUADRATURE)
        xi, loglik = (v[which.reshape(rows.shape)] for v in (grid.xi, grid.shape_marginal()))
        for j, (key, side) in enumerate(keys[i] for i in stack):
            errors = None
            if key in timings:
                u = problems[key].request.in_data_units(side.sign * own[j].u[chosen[j]])
                errors = _errors(timings[key], side.sign, u)
            if np.isfinite(loglik[j]).all():
                found[key][side] = Evidence(xi[j], loglik[j], errors)
    return found


def _samples(problem: Problem) -> list[tuple[Side, TailSample]]:
    fitter, request = problem.continuous.fitter, problem.continuous.request
    pooled = pooled_sides(fitter, problem.options.keywords)
    return [
        (side, sample)
        for side, sample in zip(fitter.sides, tail_samples(fitter, request), strict=True)
        if side in pooled and not cap_weight(request.sample.located, side.sign)
    ]


def _two_thresholds(counts: Array) -> Index:
    """For each row of candidates' counts, the columns of the inner and the outer threshold."""

    def nearest(count: Array) -> Index:
        return np.abs(np.log(counts / count[:, None])).argmin(axis=1)

    inner = nearest(np.maximum(np.sqrt(counts[:, 0] * counts[:, -1]), _LEAST_COUNT))
    return np.column_stack([inner, nearest(_OUTER_SHARE * counts[np.arange(len(counts)), inner])])


def _errors(timing: Timing, sign: int, thresholds: Array) -> Real:
    """An exceedance moves the estimate of ξ in proportion to its efficient score. That is taken at
    ξ = 0 and from the ranks, where it is z²/2 − 2z + 1 for an exponential quantile z."""
    found, values = np.zeros((thresholds.size, _SPANS), np.float32), sign * timing.values
    rows = np.flatnonzero(values > sign * thresholds[0])
    rows = rows[np.argsort(-values[rows])]
    falling, spans = -values[rows], np.minimum(timing.times[rows] * _SPANS, _SPANS - 1).astype(int)
    ranks = (falling.searchsorted(falling) + falling.searchsorted(falling, "right")) / 2
    for own, count in zip(found, falling.searchsorted(-sign * thresholds), strict=True):
        z = np.log(count / ranks[:count])
        scores = z * (z / 2 - 2)
        scores -= scores.sum() / count
        if (size := scores @ scores) > 0:
            own[:] = np.bincount(spans[:count], scores, _SPANS) / np.sqrt(size)
    return found
