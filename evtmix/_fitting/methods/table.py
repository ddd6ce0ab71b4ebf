"""Each value of ``method=``: which models it serves, and the function that does it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from evtmix._core.errors import check_choice
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.methods import ddp, lmoments, mle, moments, tail
from evtmix._fitting.request import Request


class Method(NamedTuple):
    """One that `optimises` keeps to the bounds of a search, and takes ``optimizer=``. One that
    `can_exclude_data` may end its tail short of them.
    `refusal` is what to say to a model that it does not serve. One that is `plain_only` takes
    counts, but no other kind of row.
    """

    fit: Callable[[Fitter, Request], Estimate]
    serves: Callable[[Fitter], bool]
    optimises: bool = False
    can_exclude_data: bool = False
    refusal: str | None = None
    plain_only: bool = False


METHODS = {
    "mle": Method(mle.fit, lambda fitter: True, optimises=True),
    "mm": Method(
        moments.fit,
        lambda fitter: fitter.model.object_name is None,
        optimises=True,
        plain_only=True,
    ),
    "tail": Method(tail.fit, tail.serves, refusal=tail.REFUSAL),
    "lmoments": Method(lmoments.fit, lmoments.serves, can_exclude_data=True, plain_only=True),
    "ddp": Method(ddp.fit, ddp.serves, can_exclude_data=True, plain_only=True),
}


def methods_for(fitter: Fitter) -> dict[str, Method]:
    return {word: method for word, method in METHODS.items() if method.serves(fitter)}


def check_method(word: Any, served: Mapping[str, Method]) -> None:
    """Refuse a method that is not among those `served`, with its own reason if it has one."""
    known = METHODS.get(word) if isinstance(word, str) else None
    if known is not None and known.refusal and word not in served:
        raise ValueError(known.refusal)
    check_choice("method", word, served)
