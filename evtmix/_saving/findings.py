"""The saved form of findings."""

from collections.abc import Sequence

from evtmix._core.findings import Finding, note, warning


def findings_from_text(notes: Sequence[str], warnings: Sequence[str]) -> tuple[Finding, ...]:
    """From a release that saved messages with no codes. `notes` may repeat the `warnings`."""
    rest = (note("unclassified", text) for text in notes if text not in warnings)
    return (*(warning("unclassified", text) for text in warnings), *rest)
