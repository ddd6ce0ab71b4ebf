"""How far into its tails a borrowed cdf agrees with its density.

A renormalised density is divided by a difference of cdf values. Where that difference is mostly
rounding error, a search finds likelihood that is not there, and returns a mass far from 1.
"""

import math
import warnings

import numpy as np

from evtmix._core.law import Law
from evtmix._numerics.quadrature import panel_integrals

# The relative error in a mass that we accept: well under what a fit's mass is confirmed to.
_TOLERANCE = 1e-7
# Nothing deeper is probed, as searches turn back at e⁻⁵⁰ in any case.
_DEEPEST = 1e-28
# A fit must be able to go this deep, whatever a probe finds. Its mass is confirmed afterwards.
_SHALLOWEST = 1e-3


def least_trusted_mass(law: Law) -> float:
    """The least tail probability down to which both of the law's tails are precise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a family that knows it is imprecise out there
        least = max(_least_on_side(law, sign) for sign in (-1, 1))
    return float(np.clip(least, np.finfo(float).tiny, _SHALLOWEST))


def _least_on_side(law: Law, sign: int) -> float:
    low, middle, high = law.ppf(np.array([0.25, 0.5, 0.75]))
    end = float(law.support()[sign > 0])
    # Steps of an eighth in the log of the distance, out to where a Cauchy has e⁻⁶⁴ left.
    t = np.arange(512) / 8
    if math.isinf(end):
        x = middle + sign * (high - low) * np.sinh(t)
    else:
        x = end + (middle - end) * np.exp(-t)
        x = x[np.abs(x - end) > 1e-7 * abs(end)]  # nearer in, x itself is too coarse
    x = x[np.logical_and.accumulate(law.pdf(x) * np.abs(x - x[0] + high - low) > _DEEPEST)]
    if x.size < 2:
        return 0.0
    masses = sign * panel_integrals(law.pdf, x[:-1], x[1:], order=24)
    beyond = law.beyond(sign, x)
    level = np.maximum(np.cumsum(masses[::-1])[::-1], beyond[:-1])
    wrong = ~(np.abs(-np.diff(beyond) - masses) <= _TOLERANCE * level)
    # A kink in the body of the density spoils only the quadrature.
    wrong &= level < 10 * _SHALLOWEST
    return float(level[wrong].max(initial=0.0))
