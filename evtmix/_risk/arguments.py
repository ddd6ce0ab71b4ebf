"""Reading and checking the arguments of the risk measures."""

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.findings import warn
from evtmix._data.arrays import read_array, unmasked
from evtmix._numerics.arrays import Array, Mask
from evtmix._thresholds.oriented import tail_sign

# Nobody reports a risk at a level this low, but many write the probability of a tail so.
_TAIL_PROBABILITY = 0.1


def read_argument(values: ArrayLike, name: str) -> Array:
    if np.isnan(array := read_array(values, name)).any():
        raise ValueError(f"{name} must be a number or an array of them, with no NaN.")
    return array


def read_level(level: ArrayLike) -> Array:
    array = read_argument(level, "level")
    if (outside := array[(array <= 0) | (array >= 1)]).size:
        raise ValueError(
            f"level={outside[0]:g} is not a probability between 0 and 1. Write 99% as 0.99."
        )
    return array


def warn_if_tail_probability(function: str, level: Array, tail: str) -> None:
    """Warn of a level that looks like the lower tail's own probability, as many texts write it."""
    if tail_sign(tail) < 0 and (small := level[level <= _TAIL_PROBABILITY]).size:
        share = small[0]
        warn(
            "tail-probability-as-level",
            f"With tail='lower', level={share:g} refers to the lowest {100 * (1 - share):.10g}% of "
            f"outcomes, which is nearly all of them. For the lowest {100 * share:.10g}%, call "
            f"{function} with level={1 - share:.15g} and tail='lower'.",
        )


# The next four also return where an argument is masked, if one is a masked array.


def read_levels(level: ArrayLike) -> tuple[Array, Mask | None]:
    (level,), mask = unmasked(level=(level, 0.5))
    return read_level(level), mask


def read_periods(
    period: ArrayLike, rate: ArrayLike, theta: ArrayLike, name: str = "rate", too_short: str = ""
) -> tuple[Array, Array, Mask | None]:
    """The periods, and the number of independent observations that each is worth. `too_short`
    replaces the error for a period that holds too few."""
    (period, rate, theta), mask = unmasked(
        period=(period, 2), **{name: (rate, 1)}, extremal_index=(theta, 1)
    )
    period = read_argument(period, "period")
    count = period * _read_rate(rate, theta, name)
    if np.any(count <= 1):
        scaled = " after scaling by extremal_index" * bool(np.any(np.not_equal(theta, 1)))
        raise ValueError(
            too_short
            or f"The period is too short for the rate: it holds {np.min(count):g} observations"
            f"{scaled}, and must hold more than 1. Give a longer period, or check that {name}= is "
            "the number of observations in one unit of it."
        )
    return period, count, mask


def read_values(
    x: ArrayLike, rate: ArrayLike, theta: ArrayLike, name: str = "rate"
) -> tuple[Array, Array, Mask | None]:
    """The values, and the number of independent observations that a unit of time is worth."""
    (x, rate, theta), mask = unmasked(x=(x, 0), **{name: (rate, 1)}, extremal_index=(theta, 1))
    return read_argument(x, "x"), _read_rate(rate, theta, name), mask


def read_layers(attachment: ArrayLike, limit: ArrayLike) -> tuple[Array, Array, Mask | None]:
    (attachment, limit), mask = unmasked(attachment=(attachment, 0), limit=(limit, 0))
    attachment, limit = read_argument(attachment, "attachment"), read_argument(limit, "limit")
    if np.any(limit < 0) or np.isinf(attachment).any():
        raise ValueError("A layer needs a finite attachment, and a limit (its width) of 0 or more.")
    return attachment, limit, mask


def _read_rate(rate: ArrayLike, theta: ArrayLike, name: str) -> Array:
    array = read_argument(rate, name)
    if np.any(array <= 0) or np.isinf(array).any():
        raise ValueError(
            f"{name} must be positive and finite. Give the number of observations in one unit of "
            "the period, such as 365 for daily data and periods in years."
        )
    if hasattr(theta, "estimate"):
        raise TypeError("extremal_index must be a number. Pass that result's estimate.")
    index = read_argument(theta, "extremal_index")
    if (outside := index[(index <= 0) | (index > 1)]).size:
        raise ValueError(
            f"extremal_index={outside[0]:g} is invalid. Give a number over 0 and up to 1. The "
            "index is 1 divided by the mean size of a cluster."
        )
    return array * index
