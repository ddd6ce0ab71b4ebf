"""Everything that we read from scipy.stats' private interface.

The hooks that we supply to it are in `evtmix._families.adapter`.
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats
from scipy._lib._util import check_random_state
from scipy.stats._distn_infrastructure import _ShapeInfo, rv_continuous_frozen

from evtmix._numerics.arrays import Array, Real

FrozenBase: Any = rv_continuous_frozen
random_state_from: Any = check_random_state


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


def standard_logpdf(family: Any, z: Real, shapes: tuple[Real, ...]) -> Real:
    """``family.logpdf(z, *shapes)``, several times faster when everything is in range.

    The public method expands each shape to the size of z, so terms such as a gamma function
    of the shape are computed once for every point.
    """
    z = np.asarray(z)
    arrays = [np.atleast_1d(shape) for shape in shapes]
    if z.size > 1 and np.all(family._argcheck(*arrays)):
        low, high = family._get_support(*arrays)
        if np.all(z > low) and np.all(z < high):
            if type(family) is type(stats.t) and np.isfinite(arrays[0]).all():
                return _student_logpdf(z, arrays[0])
            try:
                return np.broadcast_to(family._logpdf(z, *arrays), np.broadcast(z, *arrays).shape)
            except (ValueError, IndexError, TypeError):
                pass  # this family's formula does not broadcast
    return family.logpdf(z, *shapes)


def _student_logpdf(z: Array, df: Array) -> Array:
    """scipy's formula, which even in its private form takes a gamma function at every point."""
    level = np.log(special.poch(df / 2, 0.5)) - (np.log(df) + math.log(math.pi)) / 2
    return level - (df + 1) / 2 * np.log1p(z * z / df)


def frozen_parts(frozen: Any) -> tuple[tuple[Real, ...], Real, Real]:
    """The shapes, location and scale of a frozen distribution, however they were passed."""
    return frozen.dist._parse_args(*frozen.args, **frozen.kwds)


def censored_parts(data: Any) -> tuple[Array, Array, Array, Array]:
    """The exact, left-censored, right-censored and interval values of a CensoredData."""
    return data._uncensored, data._left, data._right, data._interval
