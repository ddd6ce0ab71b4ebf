"""Notes and warnings about a result, each with a code that a program can act on."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from evtmix._core.pickles import rebuild, tagged


class FitWarning(UserWarning):
    """A warning that an estimate was found, but should not be trusted as it stands.

    Its text gives the cause and a remedy, and stays in the result's ``notes``. To make it an
    error, call ``warnings.simplefilter("error", evtmix.FitWarning)``.

    Attributes
    ----------
    code : str
        The code of the matching `Finding`. The manual lists the codes.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import evtmix
    >>> skewed = np.random.default_rng(0).lognormal(size=2000)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = evtmix.fit(evtmix.normgpd, skewed, fu=8)
    >>> caught[0].category is evtmix.FitWarning, result.check().ok
    (True, False)
    """

    __module__ = "evtmix"
    code = ""


@tagged("finding")
@dataclass(frozen=True)
class Finding:
    """One note or warning about a result, as listed in its ``findings``.

    Attributes
    ----------
    code : str
        A short name for what was found, which later releases keep. The manual lists the codes.
    severity : {"note", "warning"}
        A note is advice. A warning says that the result should not be trusted as it stands, and
        was also given as a `FitWarning`.
    message : str
        The cause and the remedy, in words that may change between releases.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> [(found.code, found.severity) for found in evtmix.fit(evtmix.gpd, x, fu=1).findings]
    [('exceedances-only', 'note')]
    """

    code: str
    severity: str
    message: str

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("finding", self.code, self.severity, self.message)


def note(code: str, message: str) -> Finding:
    return Finding(code, "note", message)


def warning(code: str, message: str) -> Finding:
    return Finding(code, "warning", message)


def warnings_in(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(found for found in findings if found.severity == "warning")


def notes_in(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(found for found in findings if found.severity == "note")


def in_order_of_severity(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The warnings and then the notes, each in the order given."""
    return tuple(sorted(findings, key=lambda found: found.severity != "warning"))


def messages(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(found.message for found in findings)


def warn(code: str, message: str) -> None:
    """Give a FitWarning, attributed to the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("evtmix."):
        level, frame = level + 1, frame.f_back
    given = FitWarning(message)
    given.code = code
    warnings.warn(given, stacklevel=level)


def warn_of(findings: Iterable[Finding]) -> None:
    """Give a FitWarning for each of the warnings among `findings`."""
    for found in warnings_in(findings):
        warn(found.code, found.message)
