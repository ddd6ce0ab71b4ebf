"""The base of the objects that stand as a family's first shape."""

import inspect
from typing import Any, ClassVar, Self

import numpy as np


class ObjectParameter:
    """An immutable value, defined by the arguments of its constructor, which `_fields` names."""

    _fields: ClassVar[tuple[str, ...]]

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable. Make a new one instead.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, getattr(other, name))
            for name, value in arguments_of(self).items()
        )

    def __hash__(self) -> int:
        first = getattr(self, self._fields[0])
        return hash((first.size, float(first[0]), float(first[-1])))

    def __getstate__(self) -> dict[str, Any]:
        return arguments_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Through the constructor, which makes the arrays read-only again.
        type(self).__init__(self, **state)

    def __copy__(self) -> Self:
        return self

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if not isinstance(value, np.ndarray):
                return repr(value)
            if value.size > 8:
                return f"<{value.size:,} values>"
            return f"[{', '.join(f'{v:.6g}' for v in value)}]"

        signature = inspect.signature(type(self)).parameters
        listed = (
            f"{name}={shown(v)}"
            for name, v in arguments_of(self).items()
            if isinstance(v, np.ndarray) or v != signature[name].default
        )
        return f"{type(self).__name__}({', '.join(listed)})"


def arguments_of(obj: ObjectParameter) -> dict[str, Any]:
    """The arguments of its constructor, by name."""
    return {name: getattr(obj, name) for name in obj._fields}
