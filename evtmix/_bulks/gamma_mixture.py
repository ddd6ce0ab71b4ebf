"""A mixture of gamma distributions as a bulk."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from evtmix._core.errors import check_count
from evtmix._core.inversion import NumericLaw
from evtmix._core.law import Law, are_scalar
from evtmix._core.limits import MAX_GAMMA_COMPONENTS
from evtmix._core.model import FixedLaw, Model, ObjectModel, Shape, positive, scale
from evtmix._core.object_parameter import ObjectParameter
from evtmix._data.columns import read_numbers
from evtmix._numerics.arrays import Array, Index, Real, read_only
from evtmix._numerics.roots import solve_increasing


class GammaMixture(ObjectParameter):
    """The first shape of the ``mgamma`` families: h(x) = Σ wₖ·Gamma(x; shapeₖ, scaleₖ).

    Parameters
    ----------
    weights, shapes, scales : array_like
        One positive number for each component. The weights sum to 1.

    Examples
    --------
    >>> from evtmix import GammaMixture, mgamma
    >>> float(mgamma.mean(GammaMixture([0.25, 0.75], [2, 10], [1, 2])))
    15.5
    """

    __module__ = "evtmix"
    _fields = ("weights", "shapes", "scales")

    weights: Array
    shapes: Array
    scales: Array

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, scales: ArrayLike) -> None:
        given = dict(zip(self._fields, (weights, shapes, scales), strict=True))
        arrays = {name: read_only(read_numbers(v, name=name)) for name, v in given.items()}
        if len({array.size for array in arrays.values()}) > 1:
            raise ValueError(
                "weights, shapes and scales differ in length. Give one each a component."
            )
        check_count("components", arrays["weights"].size, most=MAX_GAMMA_COMPONENTS)
        for name, array in arrays.items():
            if array.min() <= 0:
                raise ValueError(f"The {name} must be positive, and one is {array.min():g}.")
        if abs(arrays["weights"].sum() - 1) > 1e-9:
            raise ValueError(
                f"The weights sum to {arrays['weights'].sum():.10g}. Rescale them to 1."
            )
        self._set(**arrays)


class MixtureLaw(NumericLaw):
    """A (weight, shape, scale) for each component. They may be arrays."""

    samples_directly = tabulates_quantiles = True

    def __init__(self, components: Sequence[Sequence[Real]] | Array) -> None:
        self.components = components

    def logpdf(self, x: Real) -> Real:
        inside = np.maximum(x, 0.0)
        terms = (
            np.log(w / s) - special.gammaln(a) + special.xlogy(a - 1, inside / s) - inside / s
            for w, a, s in self.components
        )
        return np.where(x < 0, -np.inf, np.fmax(reduce(np.logaddexp, terms), -np.inf))

    def beyond(self, sign: int, x: Real) -> Real:
        share = special.gammaincc if sign > 0 else special.gammainc
        return np.minimum(
            sum(w * share(a, np.maximum(x, 0.0) / s) for w, a, s in self.components), 1
        )

    def logbeyond(self, sign: int, x: Real) -> Real:
        return super(NumericLaw, self).logbeyond(sign, x)

    def quantile(self, sign: int, p: Real) -> Real:
        given = [value for component in self.components for value in component]
        if are_scalar(*given):
            return super().quantile(sign, p)
        p, *given = np.broadcast_arrays(p, *given)
        flat, table = p.ravel(), np.reshape(given, (len(self.components), 3, -1))
        # It lies among the components' own.
        inverse = special.gammainccinv if sign > 0 else special.gammaincinv
        ends = inverse(table[:, 1], flat) * table[:, 2]

        def residual(x: Array, rows: Index) -> tuple[Array, Array]:
            law = MixtureLaw(table[..., rows])
            return sign * (flat[rows] - law.beyond(sign, x)), law.pdf(x)

        x = solve_increasing(residual, ends.min(axis=0), ends.max(axis=0), ftol=1e-12 * flat)
        return x.reshape(p.shape)

    def flat_logpdf(self, x: Array) -> Array:
        return self.logpdf(x)

    def flat_logbeyond(self, sign: int, x: Array) -> Array:
        return np.log(self.beyond(sign, x))

    def landmarks(self) -> Array:
        levels = special.expit(np.linspace(-12, 12, 33))
        marks = np.unique([s * special.gammaincinv(a, levels) for _, a, s in self.components])
        return marks[marks > 0]

    def knots(self) -> Array:
        return self.landmarks()

    def support(self) -> tuple[Real, Real]:
        return 0.0, np.inf

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        weights, shapes, scales = np.transpose(self.components)
        chosen = rng.choice(weights.size, size, p=weights / weights.sum())
        return rng.gamma(shapes[chosen], scales[chosen], size)

    def exact_moment(self, order: int, about: float) -> float:
        total = 0.0
        for w, a, s in self.components:
            moments = [1.0]  # from the cumulants, so that nothing cancels about the mean
            cumulants = [
                a * s - about,
                *(a * s**r * math.factorial(r - 1) for r in range(2, order + 1)),
            ]
            for r in range(order):
                moments.append(
                    sum(math.comb(r, j) * cumulants[j] * moments[r - j] for j in range(r + 1))
                )
            total += w * moments[order]
        return total


class MixtureBulk(ObjectModel):
    object_name = "components"
    shapes = ()

    @property
    def widest_support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def coerce(self, obj: Any) -> GammaMixture:
        if not isinstance(obj, GammaMixture):
            raise TypeError(
                f"components must be a GammaMixture(weights, shapes, scales), not {obj!r}. "
                "To set their number in a fit, pass components= as a keyword."
            )
        return obj

    def bind(self, obj: Any) -> Model:
        return FixedLaw(MixtureLaw(np.transpose([obj.weights, obj.shapes, obj.scales])))


class FlatMixture(Model):
    """A mixture with its parameters as ordinary shapes. The last weight is what remains of 1."""

    def __init__(self, count: int) -> None:
        self.count = count
        numbers = range(1, count + 1)
        self.shapes = (
            *(Shape(f"weight_{k}", low=0.0, high=1.0) for k in numbers[:-1]),
            *(positive(f"shape_{k}") for k in numbers),
            *(scale(f"scale_{k}") for k in numbers),
        )

    def _columns(self, values: Sequence[Real]) -> tuple[Sequence[Real], ...]:
        weights = values[: self.count - 1]
        return (
            [*weights, 1 - sum(weights)],
            values[self.count - 1 : -self.count],
            values[-self.count :],
        )

    def law(self, *values: Real) -> Law:
        return MixtureLaw(list(zip(*self._columns(values), strict=True)))

    def consistent(self, *values: Real) -> Real:
        return self._columns(values)[0][-1] > 0

    def flatten(self, mixture: GammaMixture) -> dict[str, float]:
        values = [*mixture.weights[:-1], *mixture.shapes, *mixture.scales]
        return dict(zip(self.names, values, strict=True))

    def gather(self, params: Mapping[str, Any]) -> GammaMixture:
        """The mixture at `params`, its components labelled by increasing mean."""
        columns: Array = np.array(self._columns([params[name] for name in self.names]))
        return GammaMixture(*columns[:, np.argsort(columns[1] * columns[2])])
