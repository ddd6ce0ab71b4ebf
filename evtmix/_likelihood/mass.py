"""Keeping a search away from, and confirming a fit clear of, masses that cannot be trusted."""

import numpy as np

from evtmix._core.law import Law
from evtmix._data.empirical import Empirical
from evtmix._numerics.arrays import Real
from evtmix._numerics.quadrature import adaptive

# A truncated bulk can improve without end by moving away from the data, leaving them in its own
# far tail. Past this log mass it is within 1% of its exponential limit, so the search turns back.
_LEAST_LOG_MASS = -50.0
# The gain out there is about 1e-4 an observation for each unit of log mass, so a cubic penalty
# of this size outweighs it within a unit or two.
_PENALTY_WEIGHT = 1e-4
# The barrier before an imprecise mass starts this far above it, in logs: wide enough for
# Newton's method to follow. Its height outweighs the gain at a mass as large as 1e-3.
_BARRIER_WIDTH, _BARRIER_HEIGHT = 2.0, 0.1


def mass_penalty(mass: Real, least: float) -> Real:
    """What a search subtracts for each observation in a bulk that retains `mass`.

    It is 0 for any ordinary mass, and infinite from `least` down. No reported likelihood has it.
    """
    log_mass = np.log(mass)
    penalty = _PENALTY_WEIGHT * np.maximum(_LEAST_LOG_MASS - log_mass, 0.0) ** 3
    if least:
        depth = np.clip(1 - (log_mass - np.log(least)) / _BARRIER_WIDTH, 0.0, 1.0)
        penalty = penalty + _BARRIER_HEIGHT * depth**3 / (1 - depth)
    return penalty


def is_near_bound(mass: float, least: float) -> bool:
    """Whether a bulk has left the data in its far tail, or was stopped on its way there."""
    return bool(mass < max(1e-6, least * np.exp(_BARRIER_WIDTH)))


def mass_error(law: Law, data: Empirical) -> float:
    """The integral of the density less the rise of the cdf, across the data short of any GPD."""
    lower, upper = law.tails()
    low = data.x[0] if lower is None else float(lower.start)
    high = data.x[-1] if upper is None else float(upper.start)
    inner = np.append(data.quantile(np.linspace(0, 1, 9)), law.knots())
    edges = np.unique(np.clip(np.append(inner, [low, high]), low, high))
    area = adaptive(law.pdf, edges, rtol=1e-9, most=200).sum()
    return float(area - np.diff(law.cdf(edges[[0, -1]]))[0])
