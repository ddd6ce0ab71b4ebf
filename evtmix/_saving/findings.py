"""The saved form of findings, and the codes of messages that were saved without one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from evtmix._core.findings import Finding, note, warning

# Phrases of the releases that wrote format versions 1 and 2, so they do not follow later changes
# of wording. The first that occurs gives the code, and main causes come first.
_PHRASES = (
    warning("resamples-failed", " resamples could not be "),  # which quotes another message
    warning("missing-value-code", " for missing data. "),
    note("ties-at-extreme", " values tie at the m"),
    warning("atom-in-data", " is an atom: it makes up "),
    note("threshold-at-prior-edge", " presses against the "),
    warning("fails-check", "This fit expects "),
    warning("fails-check", " of its probability below "),
    note("mostly-unrecorded", " of its probability outside the truncation"),
    warning("few-at-risk", " too few rows at risk "),
    warning("chains-not-mixed", "The chains have not mixed"),
    warning("collapsed", " has collapsed onto a few values"),
    warning("data-beyond-end", "An L-moment estimate ends its tail"),
    warning("density-not-normalised", "The fitted density integrates to"),
    warning("moments-not-matched", "The method of moments could not match"),
    warning("shape-on-bound", " is on its bound of -1"),
    note("atom-fitted", " is fitted as an atom"),
    note("bandwidth-at-floor", " the bandwidth was held at a floor"),
    note("bandwidth-inflated", " times the rule of thumb"),
    note("bulk-at-bound", " estimates run off towards infinity"),
    note("clustered-extremes", "The extremes cluster in the order given"),
    note("crowded-spline-bin", "One of the spline's equal bins"),
    note("end-near-data", "The fitted distribution ends at"),
    note("exceedances-only", " exceedances only"),
    note("few-clusters", " rests on few clusters"),
    note("flat-bulk", " the bulk is almost flat"),
    note("heap-in-tail", "A heap of ties at"),
    note("irregular-shape", " is -0.5 or less"),
    note("join-is-a-step", " is in effect a step"),
    note("optimizer-below-maximum", "The optimizer's answer is"),
    note("outermost-threshold", " is the outermost candidate"),
    note("parameter-at-limit", " is at its limit for these data"),
    note("penalty-chosen", "Cross-validation chose the penalty"),
    note("refitted", " that the usual fit does not follow"),
    note("resamples-warned", " gave a fit that would have warned"),
    note("spiky-density", " a row of spikes"),
    note("tail-fraction-off", "The bulk sets "),
    note("tail-passes-bound", " the lower tail passes the bound"),
    note("threshold-is-first-value", "The data start well above"),
    note("threshold-on-tie", " sits on a tied value"),
    note("thresholds-vary", " threshold of its own"),
    note("ties-left-out-of-bandwidth", " were treated as atoms"),
    note("weights-scaled-down", "The weights are scaled so that"),
    note("zero-likelihood", "The likelihood is 0, since"),
)
# The share outside the truncation at which its note became a warning.
_NEARLY_ALL_UNRECORDED = re.compile(r"puts (9[6-9]|over 99)% of its probability outside")


def encode_findings(findings: Iterable[Finding]) -> list[dict[str, str]]:
    return [asdict(found) for found in findings]


def decode_findings(saved: Any) -> tuple[Finding, ...]:
    """A code is kept as it is, since a later release may have added it."""
    found = tuple(Finding(each["code"], each["severity"], each["message"]) for each in saved)
    if not isinstance(saved, list) or not all(
        isinstance(each.code, str)
        and isinstance(each.message, str)
        and each.severity in ("note", "warning")
        for each in found
    ):
        raise ValueError("its findings are invalid")
    return found


def findings_from_text(
    notes: Sequence[str], warnings: Sequence[str] | None = None
) -> tuple[Finding, ...]:
    """From a release that saved messages with no codes.

    `notes` may repeat the `warnings`. Where those were not saved apart, the words tell which is
    which.
    """
    if isinstance(notes, str) or not all(isinstance(t, str) for t in [*notes, *(warnings or ())]):
        raise ValueError("its notes are not text")
    if warnings is None:
        return tuple(_classified(text) for text in notes)
    warned = set(warnings)
    return (
        *(_classified(text, "warning") for text in warnings),
        *(_classified(text, "note") for text in notes if text not in warned),
    )


def _classified(text: str, severity: str | None = None) -> Finding:
    matches = [phrase for phrase in _PHRASES if phrase.message in text]
    if severity is None:
        serious = any(phrase.severity == "warning" for phrase in matches)
        severity = "warning" if serious or _NEARLY_ALL_UNRECORDED.search(text) else "note"
    if not matches:
        return (warning if severity == "warning" else note)("unclassified", text)
    return Finding(matches[0].code, severity, text)
