"""The check that every fit and posterior makes of itself, and the remedy that it suggests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from evtmix._checks.verdict import Verdict, judge
from evtmix._core.findings import (
    Finding,
    messages,
    note,
    notes_in,
    warning,
    warnings_in,
)
from evtmix._core.law import Law, Tail
from evtmix._core.limits import MIN_FOR_TAIL_METHOD
from evtmix._data.codes import Codes, on_codes
from evtmix._data.observations import Observations
from evtmix._fitting.base import Fitter
from evtmix._fitting.candidates import MOST_IN_A_TAIL
from evtmix._fitting.data_notes import (
    MOST_IN_A_HEAP,
    atom_warnings,
    cap_text,
    cap_weight,
    cut_bin_warnings,
    end_notes,
    heap_notes,
    truncation_findings,
)
from evtmix._fitting.few_at_risk import few_at_risk_warnings
from evtmix._fitting.methods.table import METHODS
from evtmix._fitting.request import Request
from evtmix._fitting.spliced.pointwise import censoring_limits


class CheckInputs(NamedTuple):
    """What a check needs to know of a fit besides its distribution.

    `fitter` and `continuous` leave out any atom. `codes` are the data's missing-value codes.
    """

    request: Request
    fitter: Fitter
    continuous: Request
    codes: tuple[Codes, ...]


def gpd_tails(law: Law) -> list[Tail]:
    return [tail for tail in law.tails() if tail is not None]


def checked_signs(law: Law) -> list[int]:
    """The ends that have a GPD, or else the upper."""
    return [tail.sign for tail in gpd_tails(law)] or [1]


def check_law(inputs: CheckInputs, law: Law, used: Observations) -> list[Finding]:
    """The findings on a `law` fitted to `used`."""
    tails, least = gpd_tails(law), inputs.fitter.least_value
    verdict = judge(law, used, checked_signs(law), (inputs.request.loc, inputs.request.scale))
    ends = (found for tail in tails for found in end_notes(inputs.request, tail, least))
    return [*verdict_findings(inputs, verdict, tails), *ends]


def verdict_findings(
    inputs: CheckInputs, verdict: Verdict, tails: Sequence[Tail], on_prior: Sequence[Finding] = ()
) -> list[Finding]:
    """The warnings and then the notes. A fit that fails gets one warning, with the gap, what
    causes it and the remedy, under the code of its main cause.

    The notes `on_prior` join that warning if a tail's counts bear them out. A missing-value code
    comes first, and its remedy replaces the others, which would not help.
    """
    on_ties = _on_ties(inputs, verdict, tails)
    on_truncation = [
        *truncation_findings(inputs.request, verdict.counts.law),
        *few_at_risk_warnings(inputs.request, tails),
    ]
    notes, causes = notes_in([*on_ties, *on_truncation]), warnings_in(on_ties)
    unrecorded = warnings_in(on_truncation)
    gaps = verdict.failures or (verdict.suspect_gaps if on_prior else ())
    if inputs.codes:
        text = " ".join([on_codes(inputs.codes), *gaps, *messages(unrecorded)])
        return [warning("missing-value-code", text), *notes, *on_prior]
    if not gaps:
        return [*causes, *unrecorded, *notes, *on_prior]
    remedy = _remedy(inputs, verdict, has_cause=bool(causes))
    text = " ".join([*gaps, *messages([*on_prior, *causes]), remedy, *messages(unrecorded)]).strip()
    if known := [*causes, *on_prior]:
        return [replace(known[0], severity="warning", message=text), *notes]
    return [warning("fails-check", text), *notes]


def _on_ties(inputs: CheckInputs, verdict: Verdict, tails: Sequence[Tail]) -> list[Finding]:
    """On caps, bins, atoms and heaps: warnings if they invalidate the fit, and otherwise notes."""
    request, used = inputs.request, verdict.counts.sample
    rest = used if inputs.continuous is request else inputs.continuous.sample
    found: list[Finding] = []
    if rest.exact.x.size < rest.located.x.size / 2 and not rest.resolution:  # tied by design
        return found
    values = rest.located if rest.resolution else rest.exact
    for sign in (tail.sign for tail in verdict.tails):
        if weight := cap_weight(values, sign):
            beyond = [values.weight_beyond(sign, t.start) for t in tails if t.sign == sign]
            dominates = weight > MOST_IN_A_HEAP * min(beyond, default=values.total)
            serious, text = (
                dominates or sign in verdict.failed_signs,
                cap_text(request, values, sign),
            )
            found.append((warning if serious else note)("ties-at-extreme", text))
    if inputs.fitter.lone_tail or request.method == "tail":  # a splice's likelihood shares the bin
        found += [each for tail in tails for each in cut_bin_warnings(inputs.continuous, tail)]
    if not warnings_in(found) and not rest.resolution:
        found += atom_warnings(request, values, used.total)
    return found + [heap for tail in tails for heap in heap_notes(request, values, tail)]


def _remedy(inputs: CheckInputs, verdict: Verdict, *, has_cause: bool) -> str:
    fitter, request = inputs.fitter, inputs.continuous
    if request.method == "tail" and not fitter.is_parametric:  # as autofit's own fits are
        return "" if has_cause else _last_resort(inputs, verdict)
    steps = []
    if _suits_autofit(request.sample):
        both = ", tails='both'" * bool(
            verdict.tails[0].sign < 0 and request.sample.points.x[0] >= 0
        )
        steps.append(f"use evtmix.autofit(data{both})" if both else "use evtmix.autofit")
    if not steps or (fitter.remedy_for_tail and verdict.body is None):
        if request.method != "tail" and METHODS["tail"].serves(fitter):
            steps.append('use method="tail"')
        steps.append(fitter.remedy_for_tail or "try another family")
    if request.fixed:
        steps.append(
            "release the parameters that you fixed "
            f"({', '.join(f'f{name}' for name in request.fixed)})"
        )
    text = ", or ".join(steps)
    return f"Then {text}." if has_cause else f"{text[0].upper()}{text[1:]}."


def _suits_autofit(sample: Observations) -> bool:
    """Whether a kernel bulk takes these rows."""
    return (
        sample.total >= MIN_FOR_TAIL_METHOD
        and sample.truncation is None
        and all(
            sample.points.weight_beyond(-sign, limit) > (1 - MOST_IN_A_TAIL[2]) * sample.total
            for sign, limit in censoring_limits(sample).items()
        )
    )


def _last_resort(inputs: CheckInputs, verdict: Verdict) -> str:
    """For a fit that already has a kernel bulk and averages its tails over thresholds."""
    if inputs.request.fixed or inputs.request.thresholds or inputs.request.method_options:
        return "Leave out the thresholds, the priors or the fixed parameters that you gave."
    if verdict.failed_signs:
        return (
            "No GPD follows all of that tail. Look at result.check().plot(), and give "
            "thresholds= beyond the point where the data bend away from the fit, or give a prior "
            "for the tail's shape."
        )
    return (
        "The data have heaps of equal values, gaps or too few distinct values for a continuous "
        "distribution. Look at result.check().plot(), and give a heap a probability of its own "
        "with evtmix.with_atom."
    )
