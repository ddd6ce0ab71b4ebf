"""The axes of a return level plot."""

import math
import numbers

import numpy as np

from evtmix._numerics.arrays import Array


def observed_periods(ranks: Array, n: int, sign: int, rate: float) -> Array:
    """The empirical return period of the values with those ranks among `n`."""
    if not (isinstance(rate, numbers.Real) and 0 < rate < math.inf):
        raise ValueError(f"rate={rate!r} is invalid. Give the observations per unit of period.")
    return (n + 1) / (n + 1 - ranks if sign > 0 else ranks) / rate


def period_grid(first: float, n: int, rate: float, count: int = 200) -> Array:
    """Periods from `first` to thirty times the length of the record."""
    return np.geomspace(first, 30 * n / rate, count)


def period_unit(rate: float) -> str:
    return "observations" if rate == 1 else f"units of {rate:.4g} observations"
