"""Refitting with a narrower bandwidth or a higher threshold when a fit fails its check on the bulk.

The cause is heaps or sharp features: the kernels smooth them away, or a tail has taken them in.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._checks.counts import Counts
from evtmix._checks.rules import BodyGap, body_gap, body_limit
from evtmix._core.findings import (
    note,
)
from evtmix._fitting.base import Estimate
from evtmix._fitting.candidates import MOST_IN_A_TAIL, supports_tail
from evtmix._fitting.methods.tail_rows import distinct_values
from evtmix._fitting.problem import Problem
from evtmix._gpd.candidates import default_thresholds
from evtmix._numerics.arrays import quiet

# Enough to narrow the kernels thirtyfold, and still move both thresholds.
_MOST_STEPS = 7


@quiet
def refit_if_body_fails(
    problem: Problem, estimate: Estimate, checked: Estimate
) -> tuple[Problem, Estimate]:
    """The first of a few changes of the options under which the body passes, or else the best.

    `checked` is the `estimate` with the findings of its check, as is the one that comes back.
    """
    limit = body_limit(problem.request.sample)
    tried = [(_gap(problem, estimate, limit), problem, estimate)]
    # A user who gives thresholds or a bandwidth has made the choices that a refit would change.
    changed = {"bandwidth", *(side.u for side in problem.fitter.sides)}
    free = not problem.request.thresholds and changed.isdisjoint(problem.request.fixed)
    while free and tried[-1][0].distance > limit and len(tried) <= _MOST_STEPS:
        gap, problem, estimate = tried[-1]
        if not (change := _change(problem, estimate, gap.level)):
            break
        options = replace(problem.options, keywords=problem.options.keywords | change)
        problem = replace(problem, options=options)
        try:
            estimate = problem.estimate()
        except ValueError:
            break
        tried.append((_gap(problem, estimate, limit), problem, estimate))
    _, problem, estimate = min(tried, key=lambda step: round(step[0].distance, 2))
    if problem is tried[0][1]:
        return problem, checked
    text = (
        "The data have heaps of equal values or sharp features that the usual fit does not "
        "follow, so the fit was repeated with narrower kernels, which smooth less, or with "
        "thresholds further out."
    )
    # A remedy must speak of the options that the user gave, so their problem makes the check.
    return problem, tried[0][1].checked(estimate.with_findings(note("refitted", text)))


def _gap(problem: Problem, estimate: Estimate, limit: float) -> BodyGap:
    law = problem.fitter.model.law_at(estimate.params)
    return body_gap(Counts(law, problem.request.sample), limit)


def _change(problem: Problem, estimate: Estimate, level: float) -> dict[str, Any]:
    """Options that give the bulk a gap at `level` that lies in a tail, or else narrow it."""
    request, sides = problem.continuous.request, problem.fitter.sides
    holding = [s for s in sides if s.sign * level > s.sign * estimate.params[s.u]]
    if not holding:
        return {"fbandwidth": estimate.params["bandwidth"] / 2}
    thresholds = []
    for side in sides:
        sign, most = side.sign, MOST_IN_A_TAIL[len(sides)]
        if side in holding:
            most = float(request.share_beyond(sign, level))
        u = request.thresholds.get(side.u)
        if side in holding or not isinstance(u, np.ndarray):
            u = sign * default_thresholds(distinct_values(request.sample, sign), most)
        if not (u := u[supports_tail(request.sample, sign, u)]).size:
            return {}
        thresholds.append(request.in_data_units(np.sort(u)).tolist())
    return {"thresholds": thresholds}
