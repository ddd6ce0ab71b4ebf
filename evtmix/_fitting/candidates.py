"""Which thresholds to try."""

import math
from collections.abc import Callable

import numpy as np

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._fitting.base import Request
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._thresholds.selection import rank_thresholds

DEFAULT_COUNT = 25


def last_fraction(n: int) -> float:
    """The smallest tail fraction that is tried by default."""
    return max(MIN_EXCEEDANCES, math.sqrt(n)) / n


def count_beyond(x: Array, sign: int, u: Real) -> Real:
    """How many of the sorted values lie strictly beyond each threshold."""
    return x.size - x.searchsorted(u, "right") if sign > 0 else x.searchsorted(u, "left")


def thresholds_leaving(x: Array, sign: int, counts: Real) -> Array:
    """Ascending thresholds, midway between values, with at least `counts` values beyond them."""
    outward = x if sign > 0 else -x[::-1]
    first = outward.searchsorted(outward[np.clip(x.size - counts, 0, x.size - 1)], "left")
    first = np.unique(first[first > 0])
    below, above = outward[first - 1], outward[first]
    middle = below + (above - below) / 2
    return np.sort(sign * np.where(middle < above, middle, below))


def default_candidates(x: Array, sign: int, first_fraction: float) -> Array:
    """Thresholds whose tail fractions fall in geometric steps."""
    last = last_fraction(x.size)
    fractions = np.geomspace(max(first_fraction, last), last, DEFAULT_COUNT)
    return thresholds_leaving(x, sign, np.round(fractions * x.size).astype(np.intp))


def has_variety(x: Array, start: Real, stop: Real, distinct: int = MIN_DISTINCT) -> Mask:
    """Whether each run x[start:stop] of the sorted values holds enough distinct ones."""
    for _ in range(distinct - 1):
        start = x.searchsorted(x[np.minimum(start, x.size - 1)], "right")
    return start < stop


def supports_tail(x: Array, sign: int, u: Real) -> Mask:
    count = count_beyond(x, sign, u)
    start, stop = (x.size - count, x.size) if sign > 0 else (0, count)
    return (count >= MIN_EXCEEDANCES) & has_variety(x, start, stop)


def too_few_exceedances(request: Request, sign: int, u: Array) -> ValueError:
    """The error for when none of the thresholds `u` supports a tail."""
    x = request.sample.values
    side, inward = ("above", "lower") if sign > 0 else ("below", "higher")
    if u.size == 0:
        u = x[[0 if sign > 0 else -1]]
    best = u[0] if sign > 0 else u[-1]
    beyond = x[sign * x > sign * best]
    return ValueError(
        f"The threshold {request.in_data_units(best):.6g} has {beyond.size} values {side} it, "
        f"{np.unique(beyond).size} of them distinct, and a tail needs at least {MIN_EXCEEDANCES} "
        f"with {MIN_DISTINCT} distinct. Choose a {inward} threshold or supply more data. If the "
        "data pile up at that end, use a family with no tail there."
    )


def given_candidates(
    request: Request, name: str, sign: int, admissible: Callable[[Array], Mask]
) -> Array | None:
    """The user's thresholds for one tail, or None where the choice is ours.

    A selector gives its best candidate among those that are `admissible`.
    """
    if name in request.fixed:
        return np.array([request.fixed[name]])
    given = request.thresholds.get(name)
    if isinstance(given, str):
        if request.sample.is_censored:
            raise ValueError(
                f"thresholds={given!r} needs exact values, and some are censored. "
                "Give candidate thresholds, or leave the option out."
            )
        ranked = rank_thresholds(request.sample, given, sign)
        return ranked[[np.argmax(admissible(ranked))]]
    if given is None and request.refine and name in request.guesses:
        return np.array([request.guesses[name]])
    return given


def is_searched(request: Request, name: str) -> bool:
    """Whether the data choose this threshold, so that it counts as a parameter."""
    given = request.thresholds.get(name)
    single = isinstance(given, np.ndarray) and given.size == 1
    return name not in request.fixed and (request.refine or not single)
