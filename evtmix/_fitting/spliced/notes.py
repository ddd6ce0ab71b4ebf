"""Notes on a splice's thresholds and tail fractions."""

import math
from collections.abc import Sequence

import numpy as np

from evtmix._core.findings import (
    Finding,
    note,
)
from evtmix._fitting.base import Estimate
from evtmix._fitting.data_notes import unrecorded_shares
from evtmix._fitting.request import Request
from evtmix._models.sides import Side
from evtmix._models.splice import Splice

# A mean fall in the log-likelihood to the two neighbouring candidates that puts them over six
# standard errors apart, so that the best of them may itself be three from the maximum.
_SHARP_FALL = 20.0


def edge_notes(sides: Sequence[Side], request: Request, estimate: Estimate) -> list[Finding]:
    """On a threshold at the outer end of the candidates that could be fitted, or between two that
    are too far apart to place it."""
    assert estimate.profile is not None
    notes = []
    for axis, side in enumerate(sides):
        rows = np.moveaxis(estimate.profile, axis, 0)
        best = np.fmax.reduce(rows.reshape(len(rows), -1), axis=1)
        u, best = (v[np.isfinite(best)][:: side.sign] for v in (estimate.candidates[side.u], best))
        if u.size < 3 or request.refine:
            continue
        if estimate.params[side.u] == u[-1]:
            notes.append(
                note(
                    "outermost-threshold",
                    f"The {side.word} threshold is the outermost candidate. The curve for the "
                    "ordinary values (the bulk) fits as far out as was tried, so the tail is "
                    "estimated from few values. Check the tail's shape with "
                    "evtmix.parameter_stability, or give your own thresholds.",
                )
            )
        elif (i := int(best.argmax())) and best[i] - best[i - 1 : i + 2 : 2].mean() > _SHARP_FALL:
            notes.append(
                note(
                    "thresholds-too-coarse",
                    f"The likelihood peaks sharply near the {side.word} threshold, so "
                    "a much better one may lie between the candidates, as where the density jumps. "
                    "Far quantiles can then be off by more than their intervals. Add refine=True.",
                )
            )
    return notes


def fraction_notes(model: Splice, request: Request, estimate: Estimate) -> list[Finding]:
    """On a fraction, set by the bulk, over three standard errors from the sample's share."""
    notes, n, truncated = [], request.sample.total, request.sample.truncation is not None
    for side in model.sides:
        if side.phi in request.free_fractions or side.phi in request.fixed:
            continue
        phi = estimate.params[side.phi]
        if truncated:
            hidden = unrecorded_shares(model.law_at(estimate.params), request.sample)
            phi = (phi - hidden[side.sign]) / max(1 - sum(hidden.values()), math.ulp(1))
        seen = request.share_beyond(side.sign, estimate.params[side.u])
        if 0 < seen < 1 and abs(phi - seen) > 3 * math.sqrt(seen * (1 - seen) / n):
            notes.append(
                note(
                    "tail-fraction-off",
                    f"The bulk sets {side.phi} to "
                    f"{phi:.4g}{' of the recorded range' * truncated}, but a share of {seen:.4g} "
                    f"of the data lies in the {side.word} tail, so every probability there is off "
                    f"by a factor of {phi / seen:.3g}. (The bulk is the curve fitted to the "
                    "ordinary values.) To estimate that share from the data, pass "
                    'tail_fraction="free".',
                )
            )
    return notes
