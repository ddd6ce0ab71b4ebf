"""Forecasts that come as numbers: values at risk and expected shortfalls, checked against the
data's sign and against each other."""

import numbers
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import plain
from evtmix._data.columns import length_of, read_column, which_rows
from evtmix._numerics.arrays import Array
from evtmix._results.estimate import RiskEstimate
from evtmix._results.questions import RiskQuestions

# From this level on, a right forecast is breached far less than half of the time, and one with the
# wrong sign far more.
_LEAST_LEVEL = 0.75
# The probability of that many breaches under a right forecast must be below this.
_IMPLAUSIBLE = 0.02
# A shortfall may fall short of its value at risk by this share, as figures on file are rounded.
_ROUNDING = 1e-6


def is_plain(forecast: Any) -> bool:
    """Whether it is a number or a column, and not a model."""
    if isinstance(forecast, RiskQuestions):
        return False
    kinds = numbers.Number | RiskEstimate
    return isinstance(forecast, kinds) or hasattr(type(forecast), "__len__")


def read_forecasts(given: Any, name: str, size: int) -> Array:
    """One for each of `size` rows, with nan where there is none."""
    given = plain(given.estimate if isinstance(given, RiskEstimate) else given)
    if isinstance(given, numbers.Number):
        return np.full(size, read_column([given], name)[0][0])
    if (count := length_of(given)) <= size:
        values = read_column(given, name)[0]
        if (count := values.size) == size:
            return values
    raise ValueError(
        f"The {name} have length {count:,}, and the data have length {size:,}. Give one number, "
        "or one for each value, with NaN where there was no forecast."
    )


def check_levels(levels: Array, data: Array, sign: int, level: float) -> None:
    """Refuse values at risk that are absent or infinite, or that plainly have the wrong sign."""
    if (bad := np.isinf(levels)).any():
        raise ValueError(
            f"The forecasts are infinite in {which_rows(bad)}. Give NaN where there was none."
        )
    if not (scored := ~np.isnan(levels)).any():
        raise ValueError(
            "The forecasts are all missing (NaN). Check that they align with the data."
        )
    outward, values = sign * levels[scored], sign * data[scored]
    # Data that never have the tail's sign, such as river flows, rightly have forecasts without it.
    breaches = np.count_nonzero((outward < 0) & (values > outward))
    if (
        level >= _LEAST_LEVEL
        and breaches > values.size / 2
        and np.any(values > 0)
        and stats.binom.sf(breaches - 1, values.size, 1 - level) < _IMPLAUSIBLE
    ):
        tail, other, found = (
            ("upper", "lower", "negative") if sign > 0 else ("lower", "upper", "positive")
        )
        raise ValueError(
            f"The forecasts have the wrong sign for tail={tail!r}: they are {found}, and "
            f"{breaches / values.size:.0%} of the data breach them. Forecasts must have the data's "
            f"sign. If they are filed with the opposite one, as losses often are, pass -forecast, "
            f"and negate any shortfall too. If they are for the other tail, pass tail={other!r}."
        )


def check_shortfalls(shortfalls: Array, levels: Array, sign: int) -> None:
    """Refuse expected shortfalls that cannot belong to these values at risk."""
    if (bad := np.isnan(shortfalls) & ~np.isnan(levels)).any():
        raise ValueError(
            f"The shortfalls are missing in {which_rows(bad)}. Give one for each value at risk, "
            "or make both NaN there."
        )
    if not (bad := sign * (shortfalls - levels) < -_ROUNDING * np.abs(levels)).any():
        return
    if np.all(shortfalls[bad] * levels[bad] < 0):
        raise ValueError(
            f"The shortfalls have the wrong sign in {which_rows(bad)}. They must have the data's "
            "sign, as the values at risk do, so pass -shortfall."
        )
    raise ValueError(
        f"The shortfalls are {'below' if sign > 0 else 'above'} their values at risk in "
        f"{which_rows(bad)}, but a shortfall is the mean of the values beyond. Check tail=, that "
        "both are for the same level, and that they are not swapped."
    )
