"""Findings on what the data hold that a continuous fit cannot follow, and on where a fit ends."""

import math

import numpy as np
from scipy import special

from evtmix._checks.verdict import with_commas
from evtmix._core.findings import (
    Finding,
    note,
    warning,
)
from evtmix._core.law import Law, Tail
from evtmix._data.bins import bins_of, share_above
from evtmix._data.empirical import Empirical
from evtmix._data.heaps import find_heaps
from evtmix._data.observations import Observations
from evtmix._fitting.request import Request

# Values at the maximum look like a cap when there are this many, and twice as many as at the next.
CAP_TIES = 5
# The share of a tail at one value past which a GPD's quantiles miss by more than their error.
MOST_IN_A_HEAP = 0.1
# A value with more than this share of the data is an atom, and is sure to be one of the quartiles.
MOST_IN_AN_ATOM = 1 / 4
# Later values tend to pass an end point that is under `_NEAR_END` times as far from the median as
# the extreme value, unless the data crowd against it: that is, unless the outermost `_OUTER_VALUES`
# span under `_CROWDED` of that distance. On real columns, these pick out three fifths of the fits
# whose end is passed by held-out values, and an eighth of the others.
_NEAR_END, _OUTER_VALUES, _CROWDED = 1.1, 10, 0.15
# Shares outside the truncation. Past the first, what the data say is the lesser part of each
# probability. Past the second, the search has usually run off to where no row can contradict it.
_MOSTLY_UNSEEN, _NEARLY_ALL_UNSEEN = 0.5, 0.95
# This many standard errors of a tail's count, put on the wrong side of its threshold, move a far
# quantile by about one standard error.
_MOST_MISPLACED = 3.0
_WORDS = {1: ("maximum", "above"), -1: ("minimum", "below")}


def in_words(request: Request, value: float) -> str:
    return with_commas(request.in_data_units(value), request.scale * request.sample.spread)


def atom_warnings(request: Request, exact: Empirical, total: float) -> list[Finding]:
    """On a value that holds too much of the `total`."""
    quartiles = exact.order_statistic(np.arange(1, 4) * exact.total // 4)
    shares = exact.weight_between(quartiles, quartiles) / total
    return [
        warning(
            "atom-in-data",
            f"The value {request.in_data_units(value):.6g} is an atom: it makes up {share:.0%} of "
            "the data, and a continuous distribution cannot give one value so much probability. "
            "Give it a probability of its own with evtmix.with_atom. If it comes from rounding, "
            "pass resolution= instead.",
        )
        for value, share in dict(zip(quartiles.tolist(), shares.tolist(), strict=True)).items()
        if share > MOST_IN_AN_ATOM
    ]


def cap_weight(exact: Empirical, sign: int) -> float:
    """The weight at the extreme value if that looks like a cap, and otherwise 0."""
    end = exact.x[-1 if sign > 0 else 0]
    start, stop = exact.rows_beyond(-sign, end)
    last_two = np.array([end, exact.x[stop - 1 if sign > 0 else min(start, stop - 1)]])
    rows = exact.rows_between(last_two, last_two)
    at_end, next_in = exact.effective_size(*rows)
    capped = at_end >= CAP_TIES and at_end > 2 * next_in
    return float(exact.weight_of(*rows)[0]) if capped else 0.0


def cap_text(request: Request, exact: Empirical, sign: int) -> str:
    end = exact.x[-1 if sign > 0 else 0]
    count = request.sample.counts[request.sample.stand_ins == end].sum()
    bound = "a cap such as a policy limit" if sign > 0 else "a floor such as a detection limit"
    return (
        f"{count:,.0f} values tie at the {_WORDS[sign][0]}, {request.in_data_units(end):.6g}. If "
        f"that is {bound}, the fit understates the tail, so declare them censored with "
        "scipy.stats.CensoredData. If it is a true value, give it a probability of its own with "
        "evtmix.with_atom."
    )


def heap_notes(request: Request, points: Empirical, tail: Tail) -> list[Finding]:
    """On the greatest heap that is a large part of a tail, or of all that lies past it far out."""
    values, weights, beyond = find_heaps(points, tail.sign)
    whole = points.weight_beyond(tail.sign, tail.start)
    inside = (tail.excess(values) > 0) & (weights > MOST_IN_A_HEAP * whole)
    short = (tail.excess(values) <= 0) & (weights > beyond) & (beyond < points.total / 10)
    if not (found := (inside | short) & (beyond > 0)).any():
        return []
    heap = np.argmax(weights * found)
    return [
        note(
            "heap-in-tail",
            f"A heap of ties at {request.in_data_units(values[heap]):.6g} makes up "
            f"{weights[heap] / (weights[heap] + beyond[heap]):.0%} of the values that far out. A "
            "continuous distribution cannot follow so many equal values, so the probabilities "
            "near them are inaccurate. If they are rounded or imputed values, pass the range "
            "that they stand for with scipy.stats.CensoredData.",
        )
    ]


def cut_bin_warnings(request: Request, tail: Tail) -> list[Finding]:
    """On a threshold inside a bin of rounded values, if the bin is so wide that sharing it by its
    width, as if the density were flat there, biases the tail."""
    if not request.sample.resolution:
        return []
    bins = bins_of(request.sample)
    u, sigma, xi = (float(np.median(v)) for v in (tail.start, tail.sigma, tail.xi))  # of any draws
    above = share_above(bins.low, bins.high, u)
    for i in np.flatnonzero((above > 0) & (above < 1))[:1]:
        low, high = bins.low[i], bins.high[i]
        share = above[i] if tail.sign > 0 else 1 - above[i]
        fall = (high - low) * max((1 + xi) / sigma, 1e-9)  # of the log density across it
        sloped = special.exprel(-fall * share) / special.exprel(-fall) * share
        sloped *= np.exp(-fall * (1 - share))
        count = request.sample.total * request.share_beyond(tail.sign, u)
        if bins.weights[i] * (share - sloped) > _MOST_MISPLACED * math.sqrt(count):
            low, high, u = (request.in_data_units(value) for value in (low, high, u))
            text = (
                f"The threshold {u:.10g} cuts the rounded values from {low:.10g} to {high:.10g}, "
                "and nothing shows how many of them lie beyond it. At so coarse a resolution that "
                f"biases the tail. Put the threshold at {low:.10g} or at {high:.10g}."
            )
            return [warning("threshold-inside-bin", text)]
    return []


def end_notes(request: Request, tail: Tail, least: float) -> list[Finding]:
    """On a tail that ends near the data, unless they show a bound there or have one at `least`."""
    sample, points, end = request.sample, request.sample.points, float(tail.end())
    inner = points.total - _OUTER_VALUES if tail.sign > 0 else _OUTER_VALUES - 1
    extreme = points.x[-1 if tail.sign > 0 else 0]
    reach = abs(extreme - sample.centre)
    near = abs(end - sample.centre) < _NEAR_END * reach
    crowded = abs(extreme - points.order_statistic(inner)) <= _CROWDED * reach
    tied = points.effective_size(*points.rows_between(extreme, extreme)) >= CAP_TIES
    if not near or crowded or tied or end <= least + 1e-9 * sample.spread:
        return []
    return [
        note(
            "end-near-data",
            f"The fitted distribution ends at {in_words(request, end)}, and calls anything "
            f"{_WORDS[tail.sign][1]} that impossible; the data reach "
            f"{in_words(request, extreme)}. Unless the quantity has such a bound, take far "
            "quantiles from the interval of a risk method, or from the predictive distribution "
            "of a bootstrap or a posterior.",
        )
    ]


def truncation_findings(request: Request, law: Law) -> list[Finding]:
    """A note, or else a warning, on a law that lies mostly where nothing could be recorded."""
    unseen = sum(unrecorded_shares(law, request.sample).values())
    if unseen <= _MOSTLY_UNSEEN:
        return []
    text = (
        f"This fit puts {f'{unseen:.0%}' if unseen < 0.99 else 'over 99%'} of its probability "
        "outside the truncation, where there are no data, so the probabilities and quantiles of "
        "its distribution are extrapolations. Use the risk methods of evtmix.fit's result, such "
        "as value_at_risk, which describe the recorded range."
    )
    return [(warning if unseen > _NEARLY_ALL_UNSEEN else note)("mostly-unrecorded", text)]


def unrecorded_shares(law: Law, sample: Observations) -> dict[int, float]:
    """By sign, the probability beyond every truncation interval."""
    return {
        sign: float(law.beyond(sign, np.array([end]))[0]) if math.isfinite(end) else 0.0
        for sign, end in zip((-1, 1), sample.recorded_range, strict=True)
    }
