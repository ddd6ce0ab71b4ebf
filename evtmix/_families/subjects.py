"""Whatever distribution a risk measure is given, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from evtmix._bulks.parametric import ScipyLaw
from evtmix._core.expectation import tail_areas
from evtmix._core.limits import MAX_VARIABLE_MEMBERS
from evtmix._core.model import Model
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.arrays import joint_mask, read_array, with_mask
from evtmix._families.adapter import Family, model_of
from evtmix._families.foreign import ForeignLaw, check_tail
from evtmix._families.variables import DiscreteVariable, Variable, is_variable
from evtmix._numerics.arrays import Mask, Real

# (one member, start, width) -> a length. A continuous member is a `Law`, and a discrete one has the
# methods of a frozen distribution.
Length: TypeAlias = Callable[[Any, float, float], float]


class Subject(ABC):
    """`dist` has the methods of a frozen distribution. Its members that are `missing` hold
    stand-ins for shapes that were NaN, or that were `masked`."""

    dist: Any
    name: str
    is_discrete: bool
    is_ours = False
    missing: Mask | None = None
    masked: Mask | None = None

    @abstractmethod
    def each(self, length: Length, start: Real, width: Real, known: Real = np.nan) -> Real:
        """`length` for each member, start and width, in the data's units. It is taken from
        `known`, which is from `areas_in_tail`, wherever that is not nan."""

    def areas_in_tail(self, sign: int, start: Real, width: Real) -> Real:
        """`tail_areas` of all the members at once, in the data's units."""
        return np.nan

    def standardised(self) -> "tuple[Subject, Real]":
        """Members that differ only in loc and scale as one, and the scales that were taken out."""
        return self, 1.0

    def quantile(self, sign: int, p: Real, *, complement: bool = False) -> Real:
        """The value passed with probability `p`, or with `complement` 1 − `p`."""
        x = self._valid(self.dist.isf(p) if (sign > 0) != complement else self.dist.ppf(p))
        if not (self.is_ours or self.is_discrete):
            check_tail(self.dist, self.name, sign, x, 1 - p if complement else p)
        return x

    def beyond(self, sign: int, x: Real, *, checked: bool = True) -> Real:
        p = self._valid(self.dist.sf(x) if sign > 0 else self.dist.cdf(x))
        if checked and np.any(p <= 0) and not (self.is_ours or self.is_discrete):
            check_tail(self.dist, self.name, sign, x)
        return p

    def answer(self, values: Real, mask: Mask | None) -> Any:
        """`values`, without those of missing members or of arguments under the `mask`."""
        if self.missing is not None:
            values = np.where(self.missing, np.nan, values)
        if self.masked is not None:
            mask = self.masked if mask is None else mask | self.masked
        return with_mask(values, mask)

    def _valid(self, values: Real) -> Real:
        if np.isnan(values).any():
            raise ValueError(
                f"The shapes of this {self.name} are invalid. Check the values of its parameters "
                "and their order."
            )
        return values


class _Frozen(Subject):
    def __init__(self, frozen: Any) -> None:
        self.dist, self.family, self.name = frozen, frozen.dist, frozen.dist.name
        self.is_discrete = isinstance(self.family, stats.rv_discrete)
        self.is_ours = isinstance(self.family, Family)
        given = dict(enumerate(frozen.args)) | frozen.kwds
        obj = model_of(self.family).object_name if self.is_ours else None
        arrays = {
            key: value
            for key, value in given.items()
            if not isinstance(value, int | float | None) and (obj is None or key not in (0, obj))
        }
        if arrays:
            given |= self._plain(arrays)
            args = [given.pop(i) for i in range(len(frozen.args))]
            self.dist = self.family(*args, **given)

    def _plain(self, given: dict[Any, Any]) -> dict[Any, Any]:
        """The parameters as NumPy's arrays, with the first whole member's in the missing ones."""
        arrays = {key: read_array(value, "Each shape") for key, value in given.items()}
        full = np.broadcast_arrays(*arrays.values())
        missing = np.any(np.isnan(full), axis=0)
        self.masked = joint_mask(*given.values())
        if missing.all() or not missing.any():
            return arrays
        self.missing, whole = missing, np.argmin(missing)
        return {k: np.where(missing, v.flat[whole], v) for k, v in zip(arrays, full, strict=True)}

    def _parts(self) -> tuple[Model | None, Sequence[Any], Real, Real]:
        """Our model with any object bound to it, the other shapes, loc and scale."""
        shapes, loc, scale = frozen_parts(self.dist)
        model = model_of(self.family) if self.is_ours else None
        if model is not None and model.object_name is not None:
            model, shapes = model.bind(shapes[0]), shapes[1:]
        shapes = tuple(v if v is None else np.asarray(v, dtype=float)[()] for v in shapes)
        return model, shapes, np.asarray(loc), np.asarray(scale)

    def each(self, length: Length, start: Real, width: Real, known: Real = np.nan) -> Real:
        model, shapes, loc, scale = self._parts()
        given = [v for v in shapes if v is not None]
        cases = np.stack(np.broadcast_arrays(*given, (start - loc) / scale, width / scale), axis=-1)
        # Each different case is computed once, and those with the same shapes come together.
        found = np.full(cases.shape[:-1], known)
        distinct, which = np.unique(cases[unknown := np.isnan(found)], axis=0, return_inverse=True)
        result, member, previous = np.empty(len(distinct)), None, None
        for i, (*values, start, width) in enumerate(distinct):
            if member is None or values != previous:
                rest, previous = iter(values), values
                full = tuple(v if v is None else next(rest) for v in shapes)
                member = self._foreign(full) if model is None else model.law(*full)
            result[i] = length(member, start, width)
        found[unknown] = result[which.ravel()] * np.broadcast_to(scale, found.shape)[unknown]
        return found[()]

    def areas_in_tail(self, sign: int, start: Real, width: Real) -> Real:
        model, shapes, loc, scale = self._parts()
        if model is None:
            return np.nan
        return scale * tail_areas(model.law(*shapes), sign, (start - loc) / scale, width / scale)

    def standardised(self) -> tuple[Subject, Real]:
        shapes, loc, scale = frozen_parts(self.dist)
        if self.is_discrete or np.broadcast(loc, scale).size <= 1:
            return self, 1.0
        return _Frozen(self.family(*shapes)), np.asarray(scale)

    def _foreign(self, shapes: tuple[Any, ...]) -> Any:
        if self.is_discrete:
            return self.family(*shapes)
        return ForeignLaw(ScipyLaw(self.family, shapes, 0.0, 1.0), self.name)


class _Variable(Subject):
    def __init__(self, variable: Any) -> None:
        self.name, self.is_discrete = "distribution", Variable(variable).is_discrete
        self.dist = (DiscreteVariable if self.is_discrete else Variable)(variable)

    def each(self, length: Length, start: Real, width: Real, known: Real = np.nan) -> Real:
        shape = np.shape(self.dist.support()[0])
        if (count := int(np.prod(shape))) > MAX_VARIABLE_MEMBERS:
            raise ValueError(
                f"This distribution has {count:,} members, past the limit of "
                f"{MAX_VARIABLE_MEMBERS:,} for the integrals of a random variable. Pass it in "
                "parts, or as a frozen distribution such as stats.norm(loc, scale)."
            )

        def one(start: float, width: float, flat: int) -> float:
            member = type(self.dist)(self.dist.variable, np.unravel_index(flat, shape))
            return length(
                member if self.is_discrete else ForeignLaw(member, self.name), start, width
            )

        return np.vectorize(one, [float])(start, width, np.arange(count).reshape(shape))[()]


def read_distribution(dist: Any) -> Subject:
    if isinstance(getattr(dist, "dist", None), stats.rv_continuous | stats.rv_discrete):
        return _Frozen(dist)
    if is_variable(dist):
        return _Variable(dist)
    raise TypeError(
        f"Expected a frozen distribution, not {type(dist).__name__}. Pass family(*params), "
        "or the `dist` of a fit result. A result's own methods, such as value_at_risk and total, "
        "are safer: they allow for any threshold or truncation, and give intervals."
    )
