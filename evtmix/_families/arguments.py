"""A family's arguments, checked as scipy checks them, and its functions at them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._core.law import Law
from evtmix._core.model import Model, with_spares
from evtmix._numerics.arrays import Array, Real


def parse(
    model: Model, args: Sequence[Any], keywords: Mapping[str, Any], **extra: Any
) -> dict[str, Any]:
    """Every argument by name: the shapes, loc, scale, and then `extra` with its defaults."""
    optional = {shape.name: None for shape in model.shapes if shape.role == "fraction"}
    order = (*model.names, "loc", "scale", *extra)
    if len(args) > len(order):
        raise TypeError(f"Got {len(args)} arguments for just {len(order)}: {', '.join(order)}.")
    given = dict(zip(order, args, strict=False))
    for name in keywords:
        if name in given or name not in order:
            problem = "given twice" if name in given else "unknown"
            raise TypeError(f"The argument {name!r} is {problem}. Give {', '.join(order)}.")
    found = {**optional, "loc": 0, "scale": 1, **extra, **given, **keywords}
    missing = [name for name in model.names if name not in optional and found.get(name) is None]
    if missing:
        raise TypeError(f"Missing shapes: {', '.join(missing)}. Give {', '.join(model.names)}.")
    return {name: found[name] for name in order}


class Setting:
    """A model at given shapes, location and scale, any of which may be arrays or invalid.

    Invalid elements borrow the values of a valid one, so that laws never see them, and their
    results become nan.
    """

    loc: Real
    scale: Real

    def __init__(self, model: Model, params: Mapping[str, Any]) -> None:
        if model.object_name is not None:
            model = model.bind(model.coerce(params[model.object_name]))
        self.model = model
        *values, self.loc, self.scale = (
            None if params[name] is None else np.asarray(params[name], dtype=float)[()]
            for name in (*model.names, "loc", "scale")
        )
        shape = np.broadcast(*(v for v in values if v is not None), 0.0).shape
        valid = np.broadcast_to(model.valid(*values), shape)
        self.values = with_spares(values, valid)
        self.ok: Real = valid & (np.asarray(self.scale) > 0) & np.isfinite(self.loc)
        self.law: Law | None = model.law(*self.values) if valid.any() else None

    def require_density(self) -> None:
        if self.model.improper_reason is not None:
            raise ValueError(self.model.improper_reason)

    def at_points(
        self, function: Callable[[Law, Real], Real], x: Any, ends: tuple[float, float]
    ) -> Real:
        """`function` of the standardised `x`, with `ends` as its values at −inf and inf."""
        z = np.asarray(x, dtype=float)
        if np.any(self.loc != 0) or np.any(self.scale != 1):
            z = (z - self.loc) / self.scale
        shape = np.broadcast(z, self.ok).shape
        if self.law is None or 0 in shape:
            return np.full(shape, np.nan)
        finite = np.isfinite(z)
        if finite.all():
            return self._finish(function(self.law, z), shape)
        result = function(self.law, np.where(finite, z, 0.0))
        at_ends = np.where(z < 0, ends[0], np.where(z > 0, ends[1], np.nan))
        return self._finish(np.where(finite, result, at_ends), shape)

    def quantile(self, sign: int, q: Any) -> Real:
        self.require_density()
        p = np.asarray(q, dtype=float)
        shape = np.broadcast(p, self.ok).shape
        if self.law is None or 0 in shape:
            return np.full(shape, np.nan)[()]
        inside = (p > 0) & (p < 1)
        if inside.all():
            z = self.law.quantile(sign, p)
        else:
            near, far = self.law.support()[::-sign]
            at_ends = np.where(p == 0, near, np.where(p == 1, far, np.nan))
            z = np.where(inside, self.law.quantile(sign, np.where(inside, p, 0.5)), at_ends)
        return self._finish(self.loc + self.scale * z, shape)[()]

    def support(self) -> tuple[Real, Real]:
        low, high = (np.nan, np.nan) if self.law is None else self.law.support()
        shape = np.shape(self.ok)
        return (
            self._finish(self.loc + self.scale * low, shape)[()],
            self._finish(self.loc + self.scale * high, shape)[()],
        )

    def each(self, function: Callable[[Law, float, float], Real], width: int = 1) -> Array:
        """`width` numbers from each element's own law, location and scale, along a first axis."""
        self.require_density()
        shape = np.shape(self.ok)
        result = np.full((width, *shape), np.nan)
        for index in np.ndindex(shape):
            if np.asarray(self.ok)[index]:
                *values, loc, scale = (
                    v if v is None else np.broadcast_to(v, shape)[index]
                    for v in (*self.values, self.loc, self.scale)
                )
                result[:, *index] = function(
                    self.model.law(*values), np.float64(loc), np.float64(scale)
                )
        return result

    def _finish(self, result: Real, shape: tuple[int, ...]) -> Array:
        if np.shape(result) == shape and np.all(self.ok):
            return np.asarray(result)
        return np.where(np.broadcast_to(self.ok, shape), result, np.nan)
