"""Everything that we read from scipy.stats' private interface.

The hooks that we supply to it are in `evtmix._families.adapter`.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from scipy._lib._util import check_random_state
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_continuous_frozen

from evtmix._numerics.arrays import Array, Real
from evtmix._numerics.skew_normal import skew_normal_cdf

FrozenBase: Any = rv_continuous_frozen
random_state_from: Any = check_random_state
_PUBLIC = {
    name: getattr(stats.rv_continuous, name)
    for name in ("logpdf", "cdf", "sf", "logcdf", "logsf", "ppf", "isf")
}


def shape_info(name: str, low: float, high: float, closed: tuple[bool, bool]) -> Any:
    """A shape's domain, as ``stats.fit`` and ``stats.make_distribution`` ask for it."""
    return _ShapeInfo(name, False, (low, high), closed)


def shape_domains(family: Any) -> dict[str, tuple[float, float]]:
    """The ends of each shape's domain. A user's subclass need not declare any."""
    if hasattr(family, "_shape_info"):
        # scipy moves an open end inwards by the smallest step, which rounding takes back.
        return {
            info.name: (round(float(info.domain[0]), 12), round(float(info.domain[1]), 12))
            for info in family._shape_info()
        }
    names = (family.shapes or "").replace(",", " ").split()
    low = -math.inf if names and family._argcheck(*[np.array(-1.0)] * len(names)) else 0.0
    return dict.fromkeys(names, (low, math.inf))


def accepts(family: Any, shapes: tuple[Real, ...]) -> Real:
    """Where the shapes are valid. A public method would answer with the family's `badvalue`."""
    arrays = np.broadcast_arrays(*shapes)
    low, _ = family._get_support(*arrays)
    return np.logical_and(family._argcheck(*arrays), ~np.isnan(low))


class StandardForm:
    """A scipy family's functions at given shapes, with no location or scale.

    A public method spends most of a call on one number in checking its arguments. Here the shapes
    are checked once, and a number inside the range goes to the formula as that method passes it.
    """

    def __init__(self, family: Any, shapes: tuple[Real, ...]) -> None:
        self._family, self._shapes = family, shapes

    @cached_property
    def _arrays(self) -> list[Array]:
        return [np.atleast_1d(shape) for shape in self._shapes]

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The support, or an empty range if the shapes are arrays or invalid."""
        if any(map(np.ndim, self._shapes)) or not np.all(self._family._argcheck(*self._arrays)):
            return math.nan, math.nan
        low, high = self._family._get_support(*self._arrays)
        return np.ravel(low)[0], np.ravel(high)[0]

    def __call__(self, name: str, z: Real) -> Real:
        """``family.name(z, *shapes)``."""
        public = getattr(self._family, name)
        # A family that replaces a public method may mean something else by the private one.
        if isinstance(z, float) and getattr(public, "__func__", None) is _PUBLIC[name]:
            low, high = self._range
            if low < high and (0 < z < 1 if name in ("ppf", "isf") else low < z < high):
                found = getattr(self._family, "_" + name)(np.array([z]), *self._arrays)
                return np.asarray(found, dtype=float).flat[0]
        if name == "logpdf":
            return standard_logpdf(self._family, z, self._shapes)
        if name in ("cdf", "sf") and getattr(public, "__func__", None) is _PUBLIC[name]:
            arrays = [np.asarray(v) for v in (z, *self._shapes)]
            if is_student(self._family, arrays[1:]):
                return special.stdtr(arrays[1], arrays[0] if name == "cdf" else -arrays[0])
            if _are_skew_normals(self._family, arrays[1:]):
                sign = 1 if name == "cdf" else -1
                return skew_normal_cdf(sign * arrays[0], sign * arrays[1])
            if any(v.shape != arrays[0].shape for v in arrays):
                arrays = list(np.broadcast_arrays(*arrays))
            flat, *shapes = (array.ravel() for array in arrays)
            if flat.size > 1 and _all_inside(self._family, flat, shapes):
                found = getattr(self._family, "_" + name)(flat, *shapes)
                return np.asarray(found, dtype=float).reshape(arrays[0].shape)
        return public(z, *self._shapes)


def is_student(family: Any, shapes: Sequence[Real]) -> bool:
    """Whether this is Student's t with finite degrees of freedom, whose formulas take any z."""
    if type(family) is not type(stats.t) or not (df := np.asarray(shapes[0])).size:
        return False
    return bool(0 < df.min() <= df.max() < np.inf)


def _are_skew_normals(family: Any, shapes: list[Array]) -> bool:
    """Whether these are many skew-normal laws, as in a search. One law keeps scipy's own cdf, which
    goes with its quantiles and so sets how deep into a tail a fit may go."""
    if type(family) is not type(stats.skewnorm):
        return False
    return shapes[0].size > 1 and bool(np.isfinite(shapes[0]).all())


def _all_inside(family: Any, z: Array, shapes: list[Array]) -> bool:
    """Whether all the shapes are valid, and every z is strictly inside their support."""
    if not np.all(family._argcheck(*shapes)):
        return False
    low, high = family._get_support(*shapes)
    return bool((z > low).all() and (z < high).all())


def standard_logpdf(family: Any, z: Real, shapes: tuple[Real, ...]) -> Real:
    """``family.logpdf(z, *shapes)``, several times faster when everything is in range.

    The public method expands each shape to the size of z, so terms such as a gamma function
    of the shape are computed once for every point.
    """
    z = np.asarray(z)
    arrays = [np.atleast_1d(shape) for shape in shapes]
    if z.size > 1 and is_student(family, arrays):
        return student_logpdf(z, arrays[0])
    if z.size > 1 and _all_inside(family, z, arrays):
        try:
            return np.broadcast_to(family._logpdf(z, *arrays), np.broadcast(z, *arrays).shape)
        except (ValueError, IndexError, TypeError):
            pass  # this family's formula does not broadcast
    return family.logpdf(z, *shapes)


def student_logpdf(x: Array, df: Real, loc: Real = 0.0, scale: Real = 1.0) -> Array:
    """scipy's formula, which even in its private form takes a gamma function at every point."""
    width = scale * np.sqrt(df)
    level = np.log(special.poch(df / 2, 0.5)) - np.log(width) - math.log(math.pi) / 2
    # In place, as a fit of gtg spends most of its time here.
    logs = np.subtract(x, loc, out=np.empty(np.broadcast(x, loc, width).shape))
    logs /= width
    np.log1p(np.square(logs, out=logs), out=logs)
    logs *= -(df + 1) / 2
    logs += level
    return logs


def frozen_parts(frozen: Any) -> tuple[tuple[Real, ...], Real, Real]:
    """The shapes, location and scale of a frozen distribution, however they were passed."""
    return frozen.dist._parse_args(*frozen.args, **frozen.kwds)


def frozen_logpdf(frozen: Any) -> Callable[[Array], Array]:
    """``frozen.logpdf``, several times faster for Student's t."""
    if type(frozen.dist) is type(stats.t):
        (df,), loc, scale = frozen_parts(frozen)
        if is_student(frozen.dist, [df]) and np.all(scale > 0):
            return lambda x: student_logpdf(x, df, loc, scale)
    return frozen.logpdf


def censored_parts(data: Any) -> tuple[Array, Array, Array, Array]:
    """The exact, left-censored, right-censored and interval values of a CensoredData."""
    return data._uncensored, data._left, data._right, data._interval


def generator_of(state: np.random.RandomState) -> np.random.Generator:
    """One that draws on the same stream as scipy's `random_state` does."""
    return np.random.Generator(state._bit_generator)
