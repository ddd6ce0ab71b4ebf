"""A model is a family of laws: it names their shapes and builds a law from values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from evtmix._core.law import Law
from evtmix._core.limits import MIN_TAIL_SHAPE
from evtmix._numerics.arrays import Real


@dataclass(frozen=True)
class Shape:
    """One numeric parameter.

    `unit` says how it follows a change of the data's units: as a point on their axis, as a
    length, as the log of a length, or not at all. Its domain runs from `low` to `high`, and
    includes `low` if `closed` and `high` if `closed_above`. A shape with the role "fraction" is
    optional and may be None.
    """

    name: str
    unit: Literal["location", "scale", "log", "none"] = "none"
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    role: Literal["plain", "threshold", "tail_shape", "fraction", "width"] = "plain"
    closed_above: bool = False

    def admits(self, value: Real) -> Real:
        above = value >= self.low if self.closed else value > self.low
        return above & (value <= self.high if self.closed_above else value < self.high)

    @property
    def least_estimate(self) -> float:
        """The lower end of the range in which the likelihood is bounded."""
        return MIN_TAIL_SHAPE if self.role == "tail_shape" else self.low


def location(name: str) -> Shape:
    return Shape(name, "location")


def scale(name: str) -> Shape:
    return Shape(name, "scale", low=0.0)


def positive(name: str) -> Shape:
    return Shape(name, low=0.0)


def threshold(name: str) -> Shape:
    return Shape(name, "location", role="threshold")


def tail_shape(name: str) -> Shape:
    return Shape(name, role="tail_shape")


def width(name: str) -> Shape:
    """How gradual a join is. At 0 it is a step."""
    return Shape(name, "scale", low=0.0, closed=True, role="width")


def fraction(name: str) -> Shape:
    return Shape(name, low=0.0, high=1.0, role="fraction")


def with_valid_substitutes(values: Sequence[Real], ok: Real) -> list[Real]:
    """`values`, with each element that is not `ok` replaced by one that is, for a law to take."""
    if np.all(ok) or not np.any(ok):
        return list(values)
    first_valid = np.argmax(ok)
    return [
        v if np.ndim(v) == 0 else np.where(ok, v, np.broadcast_to(v, ok.shape).flat[first_valid])
        for v in values
    ]


class Model(ABC):
    """A family of laws. Instances are immutable and picklable.

    `shapes` lists the numeric parameters in calling order. A model that also takes one object,
    such as kernel centres, names it in `object_name`; `bind` then gives the model of the
    numeric shapes alone, and only that one builds laws.

    A splice lists the `Side` of each GPD tail in `spliced_sides`, and `ties_scales` if it makes
    its density continuous. A model with a point mass has it at `atom`.
    """

    shapes: tuple[Shape, ...]
    object_name: str | None = None
    spliced_sides: tuple[Any, ...] = ()
    ties_scales: bool = False
    atom: float | None = None

    @abstractmethod
    def law(self, *values: Real) -> Law:
        """The law at valid values of the shapes."""

    def consistent(self, *values: Real) -> Real:
        """Whether values that each lie in their own domain also suit one another."""
        return np.True_

    def valid(self, *values: Real) -> Real:
        """Where the values, which broadcast, define a law."""
        ok: Real = np.True_
        for shape, value in zip(self.shapes, values, strict=True):
            if value is not None:
                ok = ok & shape.admits(value)
        return ok & self.consistent(*with_valid_substitutes(values, ok)) if np.any(ok) else ok

    @property
    def widest_support(self) -> tuple[float, float]:
        """The ends that no values of the shapes take the support past: scipy's `a` and `b`."""
        return -math.inf, math.inf

    @property
    def improper_reason(self) -> str | None:
        """Why the model's curves are not true densities, where they are not."""
        return None

    @property
    def least_mass(self) -> float:
        """The least `Law.retained_mass` at which a borrowed cdf is precise enough to divide by.

        It is 0 for a model whose functions are all our own.
        """
        return 0.0

    def for_many_draws(self, *, exact: bool) -> "Model":
        """This model, or a near equal that is much faster at thousands of values of the shapes.

        With `exact` it is right to about 1e-12, and otherwise closely enough to sample with.
        """
        return self

    def coerce(self, obj: Any) -> Any:
        """The immutable object that a user's first argument stands for."""
        raise TypeError(
            "This family takes numbers only, so it has no object to bind. Use the family as it is."
        )

    def bind(self, obj: Any) -> "Model":
        """The model of the numeric shapes, given the result of `coerce`."""
        raise NotImplementedError

    def with_bulk(self, bulk: "Model") -> "Model":
        """This model, which is a bulk or a splice of one, with another bulk in its place."""
        return bulk

    def without_atom(self) -> "Model":
        return self

    def with_role(self, role: str) -> list[Shape]:
        return [shape for shape in self.shapes if shape.role == role]

    @property
    def names(self) -> tuple[str, ...]:
        """Every parameter's name in calling order, the object's first."""
        first = () if self.object_name is None else (self.object_name,)
        return (*first, *(shape.name for shape in self.shapes))

    def resolve(self, params: Mapping[str, Any]) -> tuple["Model", list[Real]]:
        """The bound model and its values, from parameters by name. Fractions may be absent."""
        bound = self if self.object_name is None else self.bind(params[self.object_name])
        return bound, [params.get(shape.name) for shape in self.shapes]

    def law_at(self, params: Mapping[str, Any]) -> Law:
        bound, values = self.resolve(params)
        return bound.law(*values)


class ObjectModel(Model):
    """A model whose laws exist only once its object is bound."""

    def law(self, *values: Real) -> Law:
        raise TypeError(f"This family needs its {self.object_name} first: call bind().")


class FixedLaw(Model):
    """A model with no shapes left."""

    shapes = ()

    def __init__(self, law: Law) -> None:
        self._law = law

    @property
    def widest_support(self) -> tuple[float, float]:
        return self._law.support()

    def law(self, *values: Real) -> Law:
        return self._law
