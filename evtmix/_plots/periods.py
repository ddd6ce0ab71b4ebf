"""The axes of a return level plot."""

import math
import numbers
from typing import NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array


class TimeScale(NamedTuple):
    """How many of the plotted values fall in one unit of the period, and that unit's name."""

    rate: float
    unit: str


def time_scale(rate: float, sample_rate: float | None, fraction: float) -> TimeScale:
    """For a plot of the `fraction` of a sample that a fit describes. `rate` counts those values,
    and `sample_rate` counts them all."""
    name, given = ("rate", rate) if sample_rate is None else ("sample_rate", sample_rate)
    if not (isinstance(given, numbers.Real) and 0 < given < math.inf):
        raise ValueError(f"{name}={given!r} is invalid. Give the observations per unit of period.")
    if sample_rate is not None and rate != 1:
        raise ValueError(
            "rate= and sample_rate= both set the period's unit. Give just one of them."
        )
    counted = "exceedances" if fraction < 1 and sample_rate is None else "observations"
    unit = counted if given == 1 else f"units of {given:.4g} {counted}"
    return TimeScale(rate if sample_rate is None else sample_rate * fraction, unit)


def observed_periods(ranks: Array, n: float, sign: int, rate: float) -> Array:
    """The empirical return period of the values with those ranks among `n`."""
    return (n + 1) / (n + 1 - ranks if sign > 0 else ranks) / rate


def period_grid(first: float, n: float, rate: float, count: int = 200) -> Array:
    """Periods from `first` to thirty times the length of the record."""
    return np.geomspace(first, 30 * n / rate, count)
