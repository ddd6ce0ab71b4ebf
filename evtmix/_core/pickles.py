"""The one private name that new pickles hold. They give it a tag and plain data, so the code
behind a tag can move. Neither this function nor a tag may ever change."""

from collections.abc import Callable
from typing import Any, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])
_BUILDERS: dict[str, Callable[..., Any]] = {}


def rebuild(tag: str, *contents: Any) -> Any:
    return _BUILDERS[tag](*contents)


def tagged(tag: str) -> Callable[[_F], _F]:
    """Register a function or a class for `rebuild` to call."""

    def register(builder: _F) -> _F:
        _BUILDERS[tag] = builder
        return builder

    return register
