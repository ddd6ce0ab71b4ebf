"""A family with its arguments attached."""

import copy
import functools
from typing import Any

from evtmix._core.model import Model
from evtmix._core.scipy_hooks import FrozenBase, frozen_parts
from evtmix._families.arguments import parse


class rv_continuous_frozen(FrozenBase):
    """A family with values for its parameters. It has the methods of a frozen scipy distribution.

    Its class has the name of scipy's, because OpenTURNS knows a frozen distribution by that name.

    Attributes
    ----------
    dist : Family
        The family.
    args, kwds
        The parameters, so that ``d.dist(*d.args, **d.kwds)`` is the same distribution as ``d``.

    Examples
    --------
    >>> from evtmix import gpd
    >>> dist = gpd(0, 1, 0.5)
    >>> round(float(dist.isf(0.01)), 6), float(dist.mean())
    (18.0, 2.0)
    """

    def __init__(self, dist: Any, model: Model, /, *args: Any, **kwds: Any) -> None:
        self._model = model
        params = parse(model, args, kwds)
        # Omitted fractions are spelt out, for code that looks for every shape in args or kwds.
        kwds |= {name: None for name in model.names[len(args) :] if params[name] is None}
        obj = params.get(model.object_name or "")
        if model.object_name in kwds:
            kwds[model.object_name] = model.coerce(obj)
        elif model.object_name is not None:
            args = (model.coerce(obj), *args[1:])
        # A copy of the family, as in scipy, so that it can have a random state of its own.
        self.dist, self.args, self.kwds = copy.copy(dist), args, kwds

    def __deepcopy__(self, memo: dict[int, Any]) -> "rv_continuous_frozen":
        dist, args, kwds = copy.deepcopy((self.dist, self.args, self.kwds), memo)
        return dist(*args, **kwds)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(self.dist, *self.args, **self.kwds), ()

    def __repr__(self) -> str:
        params = parse(self._model, self.args, self.kwds)
        listed = (f"{name}={value}" for name, value in params.items() if value is not None)
        return f"{self.dist.name}({', '.join(listed)})"

    @functools.cached_property
    def a(self) -> Any:
        return self.dist.support(*frozen_parts(self)[0])[0]

    @functools.cached_property
    def b(self) -> Any:
        return self.dist.support(*frozen_parts(self)[0])[1]


Frozen = rv_continuous_frozen
