"""A mixture of gamma distributions as a bulk."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from evtmix._core.errors import check_count
from evtmix._core.inversion import NumericLaw
from evtmix._core.law import Law, are_scalar
from evtmix._core.limits import MAX_GAMMA_COMPONENTS
from evtmix._core.model import FixedLaw, Model, ObjectModel, Shape, positive, scale
from evtmix._core.object_parameter import ObjectParameter
from evtmix._data.columns import read_numbers
from evtmix._numerics.arrays import Array, Index, Real, read_only
from evtmix._numerics.distinct import distinct_columns
from evtmix._numerics.roots import solve_increasing

# From this many laws at once, it pays to look for the components that they share.
_WORTH_SHARING = 30
# From this many points, it pays to try a sum of the densities before one of their logarithms.
_MANY_POINTS = 1000
# A density above this is a sum of terms that have lost no digits to underflow.
_LEAST_DENSITY = 1e-280
# Under this shape, even the quantile at 0.99 underflows. Fits to truncated data can end there.
_TINY_SHAPE = 1e-5


class GammaMixture(ObjectParameter):
    """A mixture of gamma distributions, which is the first parameter of the ``mgamma`` families.

    Its density is h(x) = Σ wₖ·Gamma(x; shapeₖ, scaleₖ).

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

    @cached_property
    def _laws(self) -> tuple[int, ...]:
        """The shape of the array of laws that this is."""
        return np.broadcast_shapes(*set(map(np.shape, itertools.chain(*self.components))))

    def _is_column(self, x: Real) -> bool:
        """Whether a column of many laws is asked about one row of points."""
        return self._laws[1:] == (1,) and self._laws[0] >= _WORTH_SHARING and np.ndim(x) == 1

    @cached_property
    def _table(self) -> Array:
        """The weights, the shapes and the scales, each with the components on its first axis."""
        table = np.empty((3, len(self.components), *self._laws))
        for k, component in enumerate(self.components):
            table[0, k], table[1, k], table[2, k] = component
        return table

    @cached_property
    def _shared(self) -> tuple[Any, Array, Array]:
        """For a column of laws: a matrix of each one's weights on the distinct components, and
        columns of their shapes and scales. The laws of a numerical derivative have few."""
        weights, shapes, scales = self._table[..., 0].transpose(0, 2, 1).reshape(3, -1)
        first, which = distinct_columns(np.array([shapes, scales]))
        starts = np.arange(0, which.size + 1, len(self.components))
        mixing = sparse.csr_array((weights, which, starts), (starts.size - 1, first.size))
        return mixing, shapes[first, None], scales[first, None]

    def logpdf(self, x: Real) -> Real:
        shared = self._is_column(x)
        if (shared or np.size(x) >= _MANY_POINTS) and np.all(x > 0):
            log_x = np.log(x)

            def component(a: Real, s: Real) -> Real:
                logs = (a - 1) * (log_x - np.log(s)) - x / s - (special.gammaln(a) + np.log(s))
                return np.exp(np.maximum(logs, -700.0))  # exp is slow to underflow

            if shared:
                density = self._shared[0] @ component(*self._shared[1:])
            else:
                density = sum(w * component(a, s) for w, a, s in self.components)
            if np.all((density > _LEAST_DENSITY) & (density < np.inf)):
                return np.log(density)
        inside = np.maximum(x, 0.0)
        terms = (
            np.log(w / s) - special.gammaln(a) + special.xlogy(a - 1, inside / s) - inside / s
            for w, a, s in self.components
        )
        return np.where(x < 0, -np.inf, np.fmax(reduce(np.logaddexp, terms), -np.inf))

    def beyond(self, sign: int, x: Real) -> Real:
        share, x = special.gammaincc if sign > 0 else special.gammainc, np.maximum(x, 0.0)
        if self._is_column(x):
            mixing, shapes, scales = self._shared
            return np.minimum(mixing @ share(shapes, x / scales), 1)
        if np.shape(x) == self._laws and np.size(x) >= _WORTH_SHARING:  # a point for each law
            weights, shapes, scales = self._table
            pairs = np.array([shapes, x / scales]).reshape(2, -1)
            first, which = distinct_columns(pairs)
            shares = share(*pairs[:, first])[which].reshape(weights.shape)
            return np.minimum((weights * shares).sum(axis=0), 1)
        return np.minimum(sum(w * share(a, x / s) for w, a, s in self.components), 1)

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
        # At a tiny shape a, all but about a of the probability is too near 0 for a float.
        marks = np.unique(
            [
                s
                * (
                    special.gammaincinv(a, levels)
                    if a > _TINY_SHAPE
                    else special.gammainccinv(a, a * levels)
                )
                for _, a, s in self.components
            ]
        )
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
