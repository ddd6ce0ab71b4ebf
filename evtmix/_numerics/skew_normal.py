"""The skew-normal cdf for many shapes at once.

scipy's own takes about a microsecond a point, and in the light tail, where it integrates the
density point by point, nearly a millisecond. This takes a tenth of a microsecond throughout.
"""

import functools
import math

import numpy as np
from scipy import special, stats

from evtmix._numerics.arrays import Array

# From this −a·x the light tail is integrated, and a rule of this order is then right to 1e-13.
_STEEP, _ORDER = 2.5, 24
# A difference under this share of its terms has fewer than ten digits left.
_LEAST_SHARE = 1e-6


@functools.cache
def _gauss_laguerre() -> tuple[Array, Array]:
    return np.polynomial.laguerre.laggauss(_ORDER)


def skew_normal_cdf(x: Array, a: Array) -> Array:
    """Φ(x) − 2·T(x, a), with Owen's T. The shapes `a` are finite."""
    x, a = np.broadcast_arrays(x, a)
    normal = special.ndtr(x)
    p = normal - 2 * special.owens_t(x, a)
    steep = (a > 0) & (-a * x > _STEEP)
    if steep.any():
        p[steep] = _light_tail(x[steep], a[steep])
    if (lost := ~steep & (p < _LEAST_SHARE * normal)).any():  # only at shapes of thousands
        p[lost] = stats.skewnorm.cdf(x[lost], a[lost])
    return np.minimum(p, 1.0)


def _light_tail(x: Array, a: Array) -> Array:
    """∫ exp(−x²(1 + t²)/2) / (π(1 + t²)) dt from t = a, taken over s = x²(t² − a²)/2."""
    s, weights = _gauss_laguerre()
    squares = (a * a)[:, None] + np.outer(2 / (x * x), s)
    integral = np.einsum("ij,j->i", 1 / (np.sqrt(squares) * (1 + squares)), weights)
    return np.exp(-x * x * (1 + a * a) / 2) / (math.pi * x * x) * integral
