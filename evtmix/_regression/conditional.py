"""The residuals' distribution, carried to some rows: as many draws, and as a scipy family."""

import functools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.law import Law, SignedLaw
from evtmix._core.model import Model, Shape, positive
from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family, model_of
from evtmix._models.atom import WithAtom, beyond_atom, quantile_across_atom
from evtmix._numerics.arrays import Array, Mask, Real, quiet
from evtmix._regression.integrals import ByQuadrature
from evtmix._regression.knots import Knots, Layout, WorkingScale, chance_of_zero
from evtmix._risk.distributions import Distributions


class Carried(ByQuadrature):
    """The distributions of `residuals` at the `reference` row, carried to other rows.

    `fitted` holds those rows' predictors, with the axes (predictor, row). ``drawn()`` gives them
    with an axis between for the draws.
    """

    def __init__(
        self,
        residuals: Distributions,
        layout: Layout,
        reference: Knots,
        fitted: Array,
        drawn: Callable[[], Array],
    ) -> None:
        self.residuals, self.layout, self.reference = residuals, layout, reference
        self.fitted, self.drawn, self.count = fitted, drawn, residuals.count

    @cached_property
    def _knots(self) -> Knots:
        return self.layout.knots(self.drawn())

    @cached_property
    def _zero(self) -> Real:
        return chance_of_zero(self.drawn())

    def resampled(self) -> Distributions:
        if (residuals := self.residuals.resampled()) is self.residuals:
            return self
        return Carried(residuals, self.layout, self.reference, self.fitted, self.drawn)

    def censored_from(self, sign: int) -> float | None:
        return None if self.residuals.censored_from(sign) is None else -sign * np.inf

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        zero, positive = chance_of_zero(self.fitted), self.layout.scale.is_positive
        if not by_probability:
            argument = self.layout.knots(self.fitted).carry(argument, self.reference)
        found = self.residuals.undescribed(sign, argument, by_probability)
        if zero is None or not positive:
            return found
        # The zeros close the lower end, so only the upper can lack data.
        upwards = argument < 0.5 if by_probability else argument > self.reference.start(-1)
        return found & (upwards == (sign > 0) if by_probability else upwards)

    def _beyond(self, sign: int, x: Real) -> Array:
        """For a value that is not a zero."""
        found = self.residuals.beyond(sign, self._knots.carry(x, self.reference))
        return np.where(x > 0, found, float(sign > 0)) if self.layout.scale.is_positive else found

    def _quantile(self, sign: int, p: Array) -> Array:
        if len(p) == 1 and p.min() == p.max():  # as when every row is asked the same
            p = p[:, :1]
        return self.reference.carry(self.residuals.quantile(sign, p), self._knots)

    def middle_beyond(self, sign: int, x: Array, wanted: Mask) -> Array:
        if self._zero is None:
            return self._beyond(sign, x)
        return (1 - self._zero) * self._beyond(sign, x) + self._zero * beyond_atom(sign, x, 0.0)

    def middle_quantile(self, sign: int, p: Array, wanted: Mask) -> Array:
        if self._zero is None:
            return self._quantile(sign, p)
        positive = self.layout.scale.is_positive
        outer = float(sign > 0) if positive else self._beyond(sign, np.zeros((1, 1)))
        quantile = functools.partial(self._quantile, sign)
        return quantile_across_atom(sign, p, 0.0, self._zero, outer, quantile)


class _CarriedLaw(SignedLaw):
    # The slope of the quantile function jumps at each knot.
    tolerance = 1e-11

    def __init__(self, law: Law, reference: Knots, own: Knots) -> None:
        self.law, self.reference, self.own = law, reference, own
        self.samples_directly = law.samples_directly
        self.least = 0.0 if own.scale.is_positive else -np.inf

    def logpdf(self, x: Real) -> Real:
        logs = self.law.logpdf(self.own.carry(x, self.reference))
        inside = (x > self.least) & (logs > -np.inf)
        return np.where(inside, logs + self.own.log_slope(x, self.reference), -np.inf)

    def beyond(self, sign: int, x: Real) -> Real:
        found = self.law.beyond(sign, self._residual(x))
        return np.where(x > self.least, found, float(sign > 0))

    def logbeyond(self, sign: int, x: Real) -> Real:
        found = self.law.logbeyond(sign, self._residual(x))
        return np.where(x > self.least, found, 0.0 if sign > 0 else -np.inf)

    def _residual(self, x: Real) -> Real:
        return np.nan_to_num(self.own.carry(x, self.reference))

    def quantile(self, sign: int, p: Real) -> Real:
        return self._carried(self.law.quantile(sign, p))

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        return self._carried(self.law.rvs(size, rng))

    def support(self) -> tuple[Real, Real]:
        low, high = (self._carried(np.float64(end)) for end in self.law.support())
        return low, high

    def knots(self) -> Array:
        inner = self.own.scale.back(np.array([self.own.lower, self.own.median, self.own.upper]))
        return np.append(self._carried(self.law.knots()), inner)

    def _carried(self, residual: Real) -> Real:
        return self.reference.carry(residual, self.own)


class _CarriedModel(Model):
    shapes = (*map(Shape, Knots._fields[1:4]), *map(positive, Knots._fields[4:]))

    def __init__(self, law: Law, reference: Knots) -> None:
        self._law, self._reference = law, reference

    def consistent(self, *values: Real) -> Real:
        return (values[0] < values[1]) & (values[1] < values[2])

    @property
    def widest_support(self) -> tuple[float, float]:
        return 0.0 if self._reference.scale.is_positive else -np.inf, np.inf

    def law(self, *values: Real) -> Law:
        return _CarriedLaw(self._law, self._reference, Knots(self._reference.scale, *values))


@tagged("conditional family")
@quiet
def conditional_family(
    family: Family,
    params: Mapping[str, Any],
    scale: Sequence[Any],
    reference: Sequence[float],
    has_zeros: bool,
) -> Family:
    """The family whose shapes are a row's knots, after its chance of a zero if it `has_zeros`.
    The residuals have the distribution of `family` with those `params`."""
    knots = Knots(WorkingScale(*scale), *reference)
    model: Model = _CarriedModel(model_of(family).law_at(params), knots)
    doc = f"A fitted {family.name}, carried to the rows of a regression."
    arguments = family, dict(params), tuple(scale), tuple(map(float, reference)), has_zeros
    recipe = functools.partial(rebuild, "conditional family", *arguments)
    return Family(WithAtom(model, 0.0) if has_zeros else model, None, "conditional", doc, recipe)
