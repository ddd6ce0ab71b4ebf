"""``method="tail"``: each tail from its own exceedances, averaged over thresholds.

The likelihood of a whole splice picks the threshold that suits its bulk, and far quantiles pay for
it. So here the tails come first, from `_gpd`, and the bulk is then fitted inside them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.findings import (
    note,
)
from evtmix._core.law import Tail
from evtmix._core.limits import MAX_AVERAGED, MIN_DISTINCT, MIN_EXCEEDANCES, MIN_FOR_TAIL_METHOD
from evtmix._core.scipy_hooks import frozen_logpdf
from evtmix._data.heaps import find_heaps, past_heaps
from evtmix._data.turnbull import binomial_size
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.candidates import (
    MOST_IN_A_TAIL,
    Candidates,
    check_uncapped,
    is_searched,
    on_bin_edges,
)
from evtmix._fitting.methods.mle import confirmed_fit
from evtmix._fitting.methods.tail_rows import distinct_values, separable, within_bins
from evtmix._fitting.request import Request
from evtmix._gpd.average import Assumptions, average_tail
from evtmix._gpd.candidates import default_thresholds, usable_thresholds
from evtmix._gpd.distinct_values import DistinctValues
from evtmix._gpd.excesses import TailSample
from evtmix._gpd.prior import LEAST_SHAPE, ShapePrior, given_prior, held_shape
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array

REFUSAL = (
    "method='tail' needs a GPD with a scale of its own beyond a sharp threshold, which this "
    "family lacks. Use gpd or gpd_l, a spliced family without 'con' such as normgpd, gng or "
    "kdengpd, or evtmix.autofit."
)
# The most that two tails hold together in any draw. Only a small sample's draws come near it.
_MOST_IN_TAILS = 0.99


def serves(fitter: Fitter) -> bool:
    """Whether there are tails beyond sharp thresholds, each with a scale of its own."""
    return bool(fitter.sides) and all(side.sigma in fitter.model.names for side in fitter.sides)


def fit(fitter: Fitter, request: Request) -> Estimate:
    draws, fixed = _posterior(fitter, request)
    inside = replace(request, method="mle", fixed=request.fixed | fixed, thresholds={}, robust=True)
    # Under truncation those fractions are of what was recorded, and the bulk gives the rest.
    if not (hidden := _hidden_fractions(fitter, request)):
        estimate = confirmed_fit(fitter, inside)[0]
    else:
        known = {name: value for name, value in inside.fixed.items() if name not in hidden}
        estimate = confirmed_fit(
            fitter, replace(inside, fixed=known, free_fractions=frozenset(hidden))
        )[0]
        draws |= {name: draws[name] * estimate.params[name] / fixed.pop(name) for name in hidden}
    count = sum(
        is_searched(request, shape.name)
        if shape.role == "threshold"
        else shape.name not in request.fixed
        for shape in fitter.model.shapes
        if shape.name in fixed
    )
    findings = estimate.findings
    for side in (side for side in fitter.sides if side.sign < 0):
        u, sigma, xi = (estimate.params[name] for name in (side.u, side.sigma, side.xi))
        if Tail(-1, u, 1.0, sigma, xi).end() < fitter.least_value:
            findings += (
                note(
                    "tail-passes-bound",
                    "With the shape or the prior that was given, the lower tail passes the bound "
                    f"of {request.in_data_units(fitter.least_value):.6g}. Leave those out to keep "
                    "the tail within the bound.",
                ),
            )
    if estimate.loglik == -math.inf:
        findings += (
            note(
                "zero-likelihood",
                "The likelihood is 0, since a value lies on the bound or out of reach of every "
                "other kernel. This does no harm, because neither the estimates nor their "
                "intervals use that likelihood.",
            ),
        )
    return Estimate(
        estimate.params,
        estimate.loglik,
        estimate.n_params + count,
        {},
        None,
        findings,
        draws,
    )


def draws_again(fitter: Fitter, request: Request, params: Mapping[str, Any]) -> dict[str, Array]:
    """The draws of the estimate with these `params`, with no need to fit its bulk."""
    draws, fixed = _posterior(fitter, request)
    hidden = _hidden_fractions(fitter, request)
    return draws | {name: draws[name] * params[name] / fixed[name] for name in hidden}


def tail_samples(fitter: Fitter, request: Request) -> list[TailSample]:
    """For each side, the values facing it and its candidate thresholds."""
    _check(fitter, request)
    rules = fitter.threshold_candidates(request) or [Candidates(request, fitter.sides[0])]
    each_side = [distinct_values(request.sample, rule.side.sign) for rule in rules]
    candidates = _leaving_a_bulk(fitter, rules, list(map(_candidates, rules, each_side)))
    return [
        _tail_sample(request, side, distinct, u)
        for side, distinct, u in zip(fitter.sides, each_side, candidates, strict=True)
    ]


def shape_prior(held: float | None, given: Any) -> ShapePrior | None:
    """From a held shape, or the user's frozen distribution. It is None for the default."""
    if held is not None:
        return held_shape(held)
    return None if given is None else given_prior(frozen_logpdf(given))


def _posterior(fitter: Fitter, request: Request) -> tuple[dict[str, Array], dict[str, Any]]:
    """By name, the draws of each tail's four shapes and the values that stand for them."""
    reduced, streams = tail_samples(fitter, request), [0]
    if len(reduced) > 1:
        # The longer tail takes the first stream, so that negated data pair the same draws.
        points = request.sample.points
        mean = np.average(points.x, weights=points.weights)
        reach = [abs(points.x[-1 if side.sign > 0 else 0] - mean) for side in fitter.sides]
        streams = np.argsort(np.negative(reach)).tolist()
    fixed: dict[str, Any] = {}
    draws: dict[str, Array] = {}
    for side, sample, stream in zip(fitter.sides, reduced, streams, strict=True):
        every, member = _average(fitter, request, side, sample, stream)
        draws |= by_name(side, every)
        fixed |= {name: float(value) for name, value in by_name(side, member).items()}
    _share_out(request, fitter.sides, draws)
    return draws, fixed


def _hidden_fractions(fitter: Fitter, request: Request) -> set[str]:
    if request.sample.truncation is None:
        return set()
    return {side.phi for side in fitter.sides} - set(request.fixed) & set(fitter.model.names)


def _check(fitter: Fitter, request: Request) -> None:
    sample = request.sample
    if sample.total < MIN_FOR_TAIL_METHOD:
        raise ValueError(
            f"The data hold {sample.total:.0f} values, and method='tail' needs at least "
            f"{MIN_FOR_TAIL_METHOD} to tell a tail from a middle. Supply more data."
        )
    for given in request.thresholds.values():
        if not isinstance(given, str) and given.size > MAX_AVERAGED:
            raise option_error(
                f"{given.size:,} thresholds are past the limit of {MAX_AVERAGED} a tail under "
                "method='tail'. Give fewer, or leave them out, since thresholds that are close "
                "together add nothing."
            )
    if request.refine or request.bulk_fractions:
        raise option_error(
            "method='tail' averages over thresholds, with free fractions, which means that it "
            "estimates each tail's probability from the data. Leave out refine= and "
            "tail_fraction='bulk', or use the default method."
        )
    names = [side.xi for side in fitter.sides if side.xi not in request.fixed]
    if unknown := set(request.method_options.get("priors", ())) - set(names):
        raise option_error(
            f"There is a prior for {', '.join(map(repr, sorted(unknown)))}, but method='tail' "
            "takes one only for a tail's shape that is not held fixed: here "
            f"{', '.join(names) or 'none'}. For other priors use evtmix.sample_posterior."
        )


def _candidates(rule: Candidates, distinct: DistinctValues) -> Array:
    """Usable thresholds times the side's sign, from the innermost outwards."""
    sign, given = rule.side.sign, rule.given()
    simple = rule.request.sample.is_plain and rule.is_unlimited
    if given is not None:
        if simple and (u := usable_thresholds(distinct, sign * given)).size:
            return u  # which the rule would allow too
        u = usable_thresholds(distinct, sign * rule.only_usable(given))
    else:
        u = default_thresholds(distinct, MOST_IN_A_TAIL[rule.tails])
        points = rule.request.sample.points
        if (
            simple
            and u.size
            and (distinct.untied(u[0]) or not find_heaps(points, sign).values.size)
        ):
            return u  # as there is no heap or bin to keep clear of
        u = past_heaps(points, sign, sign * u)
        u = np.sort(sign * on_bin_edges(rule.request.sample, sign, u))
        u = (
            usable_thresholds(distinct, sign * rule.only_usable((sign * u)[::sign]))
            if u.size
            else u
        )
    if u.size == 0 and given is not None and rule.request.sample.unit_weights is not None:
        raise ValueError(
            f"Under method='tail' a tail must weigh as much as {MIN_EXCEEDANCES} values of the "
            f"sample's effective size, and the {rule.side.word} one does not. Give thresholds "
            "nearer the middle, or use the default method."
        )
    if u.size == 0:
        check_uncapped(rule.request, sign)
        raise ValueError(
            f"The {rule.side.word} tail has too few distinct values: it needs {MIN_EXCEEDANCES} "
            f"exact ones, {MIN_DISTINCT} of them distinct, in the outer "
            f"{MOST_IN_A_TAIL[rule.tails]:.0%} of the data. If the data pile up at that end, fit "
            "no tail there. If they are capped, declare that with scipy.stats.CensoredData and "
            "fit a parametric family such as lognormgpd."
        )
    return separable(rule.request.sample, sign, u)


def _leaving_a_bulk(
    fitter: Fitter, rules: list[Candidates], candidates: list[Array]
) -> list[Array]:
    """Without the innermost, for as long as they leave too little between them."""
    points = rules[0].request.sample.points
    while True:
        ends = {r.side.sign: r.side.sign * u[0] for r, u in zip(rules, candidates, strict=True)}
        start, stop = points.rows_between(ends.get(-1, -np.inf), ends.get(1, np.inf))
        if fitter.has_enough_inside(points, start, stop):
            return candidates
        longest = int(np.argmax([u.size for u in candidates]))
        if candidates[longest].size == 1:  # gpd needs no bulk, and a splice's fitter will say why
            return candidates
        candidates = [u[1:] if i == longest else u for i, u in enumerate(candidates)]


def _tail_sample(request: Request, side: Side, distinct: DistinctValues, u: Array) -> TailSample:
    sample, sign = request.sample, side.sign
    if sample.resolution:
        given = side.u in request.fixed or isinstance(request.thresholds.get(side.u), np.ndarray)
        distinct = within_bins(distinct, sample.resolution, u, given=given)
    found = TailSample.of(distinct, u)
    if sample.is_plain:
        return found
    shares = request.share_beyond(sign, sign * u)
    size = np.array([binomial_size(sample, sign, *v) for v in zip(sign * u, shares, strict=True)])
    return found._replace(above=shares * size, size=size)


def _average(
    fitter: Fitter, request: Request, side: Side, sample: TailSample, stream: int
) -> tuple[Tail, Tail]:
    """One side's draws, and the tail that stands for them."""
    sign, given = side.sign, request.method_options.get("priors", {}).get(side.xi)
    prior = shape_prior(request.fixed.get(side.xi), given)
    assumed = Assumptions(prior, request.fixed.get(side.sigma), stream, request.revision)
    draws, member = (facing(sign, tail) for tail in average_tail(sample, assumed))
    if (phi := request.fixed.get(side.phi)) is not None:
        if sample.u.size > 1:
            raise option_error(
                "A tail's fraction changes with its threshold. To hold the fraction fixed, give "
                "the threshold and hold that too."
            )
        draws, member = draws._replace(mass=np.full(draws.xi.size, phi)), member._replace(mass=phi)
    own_shape = assumed.prior is None and assumed.sigma is None
    if sign < 0 and own_shape and math.isfinite(least := fitter.least_value):
        return _ending_by(draws, least), _ending_by(member, least)
    return draws, member


def _ending_by(tail: Tail, least: float) -> Tail:
    """Each lower tail that would pass `least`, replaced by one with its median that ends there."""
    room = (tail.start - least) * (1 - 1e-15)  # so that rounding cannot carry the end past it
    median = np.minimum(tail.excess(tail.quantile(tail.mass / 2)), room / 2)
    xi = np.maximum(np.log2(1 - median / room), LEAST_SHAPE)
    passes = tail.end() < least
    return tail._replace(
        sigma=np.where(passes, -xi * room, tail.sigma), xi=np.where(passes, xi, tail.xi)
    )


def facing(sign: int, tail: Tail) -> Tail:
    """An upper tail of `sign` × x, as that side's tail of x."""
    return tail._replace(sign=sign, start=sign * tail.start)


def by_name(side: Side, tail: Tail) -> dict[str, Any]:
    return {side.u: tail.start, side.sigma: tail.sigma, side.xi: tail.xi, side.phi: tail.mass}


def _share_out(request: Request, sides: tuple[Side, ...], draws: dict[str, Array]) -> None:
    """Shrink the fractions of any draw that leaves nothing between its tails."""
    free = [side.phi for side in sides if side.phi not in request.fixed]
    room = 1 - sum(request.fixed.get(side.phi, 0.0) for side in sides)
    factor = (
        np.minimum(_MOST_IN_TAILS * room / sum(draws[name] for name in free), 1.0) if free else 1.0
    )
    if len(sides) > 1:
        draws |= {name: draws[name] * factor for name in free}
