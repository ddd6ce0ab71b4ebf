"""How far into its tails a borrowed cdf agrees with its density.

A renormalised density is divided by a difference of cdf values. Where that difference is mostly
rounding error, a search finds likelihood that is not there, and returns a mass far from 1.

A family may warn where it is imprecise. The warning filters belong to every thread at once, so they
are left alone, and the probe instead goes no further out than its first disagreement.
"""

import math

import numpy as np

from evtmix._core.law import Law
from evtmix._numerics.quadrature import panel_integrals

# The relative error in a mass that we accept: well under what a fit's mass is confirmed to.
_TOLERANCE = 1e-7
# Nothing deeper is probed, as searches turn back at e⁻⁵⁰ in any case.
_DEEPEST = 1e-28
# A fit must be able to go this deep, whatever a probe finds. Its mass is confirmed afterwards.
_SHALLOWEST = 1e-3
# With this much probability beyond it, a value is in the body.
_BODY = 10 * _SHALLOWEST
# The steps that are probed in one call, which take the distance up by about two thirds.
_STEPS = 4


def least_trusted_mass(law: Law) -> float:
    """The least tail probability down to which both of the law's tails are precise."""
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
    if x.size < 2:
        return 0.0
    x = x[np.logical_and.accumulate(law.pdf(x) * np.abs(x - x[0] + high - low) > _DEEPEST)]
    if x.size < 2:
        return 0.0
    masses = sign * panel_integrals(law.pdf, x[:-1], x[1:], order=24)
    remaining = np.cumsum(masses[::-1])[::-1]
    # A kink in the body of the density spoils only the quadrature, so the body is passed over.
    for first in range(np.count_nonzero(remaining >= _BODY), masses.size, _STEPS):
        steps = slice(first, first + _STEPS)
        beyond = law.beyond(sign, x[first : first + _STEPS + 1])
        level = np.maximum(remaining[steps], beyond[:-1])
        wrong = ~(np.abs(-np.diff(beyond) - masses[steps]) <= _TOLERANCE * level)
        wrong &= level < _BODY
        if wrong.any():
            return float(level[wrong].max())
    return 0.0
