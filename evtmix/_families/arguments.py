"""A family's arguments, checked as scipy checks them, and its functions at them."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.law import Law
from evtmix._core.model import Model, with_valid_substitutes
from evtmix._core.object_parameter import ObjectParameter
from evtmix._numerics.arrays import Array, Real

# What is taken for one number with no need of an array.
_NUMBERS = (float, int, np.floating, np.integer)


def parse(
    model: Model, args: Sequence[Any], keywords: Mapping[str, Any], **extra: Any
) -> dict[str, Any]:
    """Every argument by name: the shapes, loc, scale, and then `extra` with its defaults."""
    optional = {shape.name: None for shape in model.shapes if shape.role == "fraction"}
    order = (*model.names, "loc", "scale", *extra)
    if len(args) > len(order):
        raise TypeError(
            f"Got {len(args)} arguments for just {len(order)}: {', '.join(order)}. Give at most "
            "one value for each of those."
        )
    given = dict(zip(order, args, strict=False))
    for name in keywords:
        if name in given or name not in order:
            problem = "given twice" if name in given else "unknown"
            raise TypeError(f"The argument {name!r} is {problem}. Give {', '.join(order)}.")
    found = {**optional, "loc": 0, "scale": 1, **extra, **given, **keywords}
    missing = [name for name in model.names if name not in optional and found.get(name) is None]
    if missing:
        raise TypeError(
            f"Missing shapes: {', '.join(missing)}. Give values for the parameters "
            f"{', '.join(model.names)}."
        )
    if found["loc"] is None or found["scale"] is None:
        raise TypeError("loc and scale must be numbers, not None. Leave them out for 0 and 1.")
    return {name: found[name] for name in order}


def split_off(
    model: Model, args: tuple[Any, ...], keywords: dict[str, Any], **extra: Any
) -> tuple[tuple[Any, ...], list[Any]]:
    """The model's own positional arguments, and the values of `extra`, which leave `keywords`."""
    count = len(model.shapes) + (model.object_name is not None) + 2
    if len(args) > count:
        found = parse(model, args, keywords, **extra)
        extra = {name: found[name] for name in extra}
    return args[:count], [keywords.pop(name, value) for name, value in extra.items()]


def read_points(x: Any) -> Array:
    """The first argument of a pdf, cdf or ppf. NumPy alone would turn None into nan."""
    if x is None:
        raise TypeError("Got None where values or probabilities belong. Give a number or an array.")
    return np.asarray(x, dtype=float)


def are_immutable(values: Sequence[Any]) -> bool:
    return all(v is None or isinstance(v, (*_NUMBERS, ObjectParameter)) for v in values)


class Call(NamedTuple):
    """Arguments, of which the last were passed by `names`, and what was built from them."""

    values: tuple[Any, ...]
    names: tuple[str, ...]
    setting: "Setting"

    def serves(self, values: tuple[Any, ...], names: tuple[str, ...]) -> bool:
        if names != self.names or len(values) != len(self.values):
            return False
        return all(map(operator.is_, values, self.values)) or all(
            type(new) is type(old) and new == old
            for new, old in zip(values, self.values, strict=True)
        )


class Setting:
    """A model at given shapes, location and scale, any of which may be arrays or invalid.

    Invalid elements borrow the values of a valid one, so that laws never see them, and their
    results become nan. One valid distribution at one number skips all that.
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
        self.values = with_valid_substitutes(values, valid)
        self._placed = valid & np.isfinite(self.loc)
        self.ok: Real = self._placed & (self.scale > 0)
        self.law: Law | None = model.law(*self.values) if valid.any() else None
        self._single = self.law if self.ok.ndim == 0 and self.ok else None

    def require_density(self) -> None:
        if self.model.improper_reason is not None:
            raise ValueError(self.model.improper_reason)

    def at_points(
        self, function: Callable[[Law, Real], Real], x: Any, ends: tuple[float, float]
    ) -> Real:
        """`function` of the standardised `x`, with `ends` as its values at −inf and inf."""
        if self._single is not None and isinstance(x, _NUMBERS):
            z = (np.float64(x) - self.loc) / self.scale
            if math.isfinite(z):
                return np.float64(function(self._single, z))
        z = read_points(x)
        if np.any(self.loc != 0) or np.any(self.scale != 1):
            z = (z - self.loc) / self.scale
        shape = np.broadcast(z, self.ok).shape
        if self.law is None or 0 in shape:
            return np.full(shape, np.nan)[()]
        finite = np.isfinite(z)
        if finite.all():
            return self._finish(function(self.law, z), shape)
        result = function(self.law, np.where(finite, z, 0.0))
        at_ends = np.where(z < 0, ends[0], np.where(z > 0, ends[1], np.nan))
        return self._finish(np.where(finite, result, at_ends), shape)

    def logpdf(self, x: Any) -> Real:
        standard = self.at_points(lambda law, z: law.logpdf(z), x, (-np.inf, -np.inf))
        return standard - np.log(self.scale)

    def quantile(self, sign: int, q: Any) -> Real:
        self.require_density()
        if self._single is not None and isinstance(q, _NUMBERS) and 0 < q < 1:
            return self.loc + self.scale * self._single.quantile(sign, np.float64(q))
        p = read_points(q)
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
        return self._finish(self.loc + self.scale * z, shape)

    @cached_property
    def can_draw(self) -> bool:
        """Whether every element is valid. As in scipy, a scale of 0 will do, and draws loc."""
        self.require_density()
        return bool(np.all(self._placed & (self.scale >= 0)))

    def draws(self, size: Any, rng: Any) -> Real:
        if size is None and self._single is not None:
            return self.loc + self.scale * self._single.rvs((), rng)
        shape = np.shape(self.ok)
        size = shape if size is None else tuple(np.atleast_1d(size))
        full = np.broadcast_shapes(size, shape)
        if math.prod(full) != math.prod(size):
            raise ValueError(
                f"size {size} does not match the parameters' shape {shape}. Give a size to which "
                "they broadcast, or leave it out."
            )
        if self.law is None or 0 in full:  # only empty shapes get here without a law
            return np.empty(size)
        draws = self.law.rvs(full, rng)
        return np.reshape(self.loc + self.scale * draws, size)[()]

    def support(self) -> tuple[Real, Real]:
        low, high = (np.nan, np.nan) if self.law is None else self.law.support()
        shape = np.shape(self.ok)
        return (
            self._finish(self.loc + self.scale * low, shape),
            self._finish(self.loc + self.scale * high, shape),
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

    def _finish(self, result: Real, shape: tuple[int, ...]) -> Real:
        if np.shape(result) == shape and np.all(self.ok):
            return np.asarray(result)[()]
        return np.where(np.broadcast_to(self.ok, shape), result, np.nan)[()]
