"""Reading a discrete distribution of scipy's. Only its pmf is used far out, since many take
their cdf as a sum over every value."""

import math
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array
from evtmix._periods.ends import FarTail
from evtmix._periods.tabulated import Curve, Tabulated, sums_from

# A tail with less probability than this changes no digit of a total of 10⁶ values.
_NEGLIGIBLE = 1e-24
# A list this long is long enough for any tail that decays exponentially and is already slight.
_LONG = 1 << 14
# Past this many values, a step of 1 is under 2·10⁻⁵ of the value, and so the rest are smoothed.
_MOST_ATOMS = 1 << 16
# The smoothed values end where floats stop holding every whole number.
_LAST_WHOLE = 2.0**52


def is_discrete(dist: Any) -> bool:
    """Whether it is a discrete distribution that needs no more shapes."""
    if isinstance(dist, stats.rv_discrete):
        return not dist.shapes
    return isinstance(getattr(dist, "dist", None), stats.rv_discrete)


def listed_values(dist: Any, most: int, slight: float = 0.0) -> tuple[Array, Array, float]:
    """Ascending values, their probabilities, and the probability of all the larger values.

    The list ends after `most` values, or once it is long and leaves out only a `slight` tail.
    """
    low, high = map(float, dist.support())
    if hasattr(family := getattr(dist, "dist", dist), "xk"):  # one made from a table of values
        kept = family.pk > 0
        return (family.xk + (low - family.xk[0]))[kept], family.pk[kept] / family.pk.sum(), 0.0
    first, size = _first_value(dist, low), 256
    masses = np.empty(0)
    while True:
        size = int(min(size, most, high - first + 1))
        masses = np.append(masses, dist.pmf(first + np.arange(masses.size, size)))
        rest = 1 - math.fsum(masses) if size <= _LONG else 1 - masses.sum()
        # Some of scipy's probabilities sum to 1 only within 1e-8.
        if first + size > high or (rest < 1e-6 and masses[-size // 8 :].sum() < _NEGLIGIBLE):
            masses, rest = masses / masses.sum(), 0.0
            break
        if size == most or (size >= _LONG and rest < slight and masses[-1] * size > rest / 20):
            break
        size *= 2
    kept = np.flatnonzero(masses > _NEGLIGIBLE / masses.size)
    return first + kept.astype(float), masses[kept], max(float(rest), 0.0)


def _first_value(dist: Any, low: float) -> float:
    """A value with next to no probability below it."""
    if dist.pmf(low) > _NEGLIGIBLE:
        return low
    middle = float(dist.median())
    probes = np.maximum(middle - np.round(2.0 ** np.arange(0, 53, 0.25)), low)
    some = np.flatnonzero(dist.pmf(probes) > _NEGLIGIBLE)
    first = probes[min(some.max(initial=-1) + 1, probes.size - 1)]
    return first if first == low or dist.cdf(first - 1) < 1e-15 else low


def discrete_law(dist: Any) -> Tabulated:
    """The law with its atoms, of which any past the first 65,536 are spread evenly."""
    places, masses, rest = listed_values(dist, _MOST_ATOMS)
    low, high = map(float, dist.support())
    if rest == 0:
        return Tabulated(places, masses, None, (low, high))
    reach = min(high, _LAST_WHOLE) - places[-1]
    steps = np.unique(np.round(np.geomspace(1, reach / 2 + 1, 8000) - 1)) * 2
    values = np.unique(places[-1] + np.minimum(np.append(steps, reach), reach))
    middles = values[:-1] + np.ceil(np.diff(values) / 2)
    ends, middle = dist.pmf(values), dist.pmf(middles)
    # Simpson's rule, and the Euler–Maclaurin term that turns an integral into a sum.
    cells = np.diff(values) * (ends[:-1] + 4 * middle + ends[1:]) / 6 + np.diff(ends) / 2
    tail, beyond = None, 0.0
    if high > _LAST_WHOLE and ends[-1] > 0:  # what lasts this far is a power law
        index = round(math.log(ends[-50] / ends[-1]) / math.log(values[-1] / values[-50]) - 1, 8)
        beyond = ends[-1] * values[-1] / index
        tail = FarTail(Tail(1, values[-1] + 0.5, 1.0, values[-1] / index, 1 / index))
    above = sums_from(cells) + beyond
    if rest > 1e-9:  # which is otherwise too small to be known well as a difference
        above *= rest / above[0]
    return Tabulated(places, masses, Curve(values + 0.5, above, above[0], None, tail), (low, high))
