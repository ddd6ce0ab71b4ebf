"""The one check that refuses a kind of row which a method cannot honour. None is ever ignored."""

from typing import NoReturn

from evtmix._core.errors import option_error
from evtmix._data.observations import Observations

_NEEDS = {
    "weights": "equally weighted values",
    "censoring": "exact values",
    "truncation": "untruncated values",
    "resolution": "exact values",
}


def _present(sample: Observations) -> dict[str, str]:
    """The kinds of row that the sample has, each with a phrase that says so."""
    kinds = {
        "weights": "The data have weights=" * (sample.unit_weights is not None),
        "censoring": f"{sample.n_censored:,} values are censored" * bool(sample.n_censored),
        "truncation": "The data have a truncation=" * (sample.truncation is not None),
        "resolution": "The data have a resolution=" * bool(sample.resolution),
    }
    return {kind: phrase for kind, phrase in kinds.items() if phrase}


def refuse(sample: Observations, kind: str, subject: str, remedy: str, needs: str = "") -> NoReturn:
    """`remedy` names a family or an option that works. `needs` narrows what `subject` needs."""
    phrase = _present(sample).get(kind, "The data are binned")
    raise option_error(f"{phrase}, and {subject} needs {needs or _NEEDS[kind]}. {remedy}")


def require_none(sample: Observations, subject: str, remedy: str, *kinds: str) -> None:
    """Refuse any of `kinds`, or by default anything but counts."""
    if sample.is_plain:
        return
    for kind in _present(sample):
        if kind in (kinds or _NEEDS):
            refuse(sample, kind, subject, remedy)
