"""What a backtest needs of each kind of model: its values at risk, the probability of passing
them, its expected shortfalls, and its labels."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.arrays import filled
from evtmix._data.labels import row_labels
from evtmix._families.subjects import read_distribution
from evtmix._models.atom import ATOM_SHAPE
from evtmix._numerics.arrays import Array, Mask
from evtmix._results.base import Forecast, Result, forecast_of
from evtmix._results.batch_questions import BatchQuestions, member_labels
from evtmix._risk.arguments import warn_if_tail_probability
from evtmix._risk.functions import shortfall_beyond
from evtmix._risk.measures import Measure
from evtmix._thresholds.oriented import tail_sign

# A step of this many floats clears an atom, however loc and scale have rounded its place. At 0 the
# step is the least one that dividing by a scale cannot take to 0.
_FLOATS, _LEAST_STEP = 16, 1e-150
# Across such a step, a jump under this share of the probability of a breach is rounding error.
_LEAST_JUMP = 1e-6


def forecast_levels(forecast: Any, level: float, tail: str) -> Array:
    """The value at risk of each member, or nan where there is none."""
    sign = tail_sign(tail)
    if isinstance(forecast, BatchQuestions):
        return filled(forecast.value_at_risk(level, tail=tail).estimate)  # which warns as below
    warn_if_tail_probability("backtest", np.array(level), tail)
    if isinstance(forecast, Result):
        return _central(forecast_of(forecast), "quantile", sign, level)
    subject = read_distribution(forecast)
    return filled(subject.answer(subject.quantile(sign, level, complement=True), None))


def deferred_shortfalls(
    forecast: Any, level: float, tail: str, levels: Array
) -> Callable[[Mask], Array]:
    """A function that gives the expected shortfalls of the rows that it is asked for. They may
    take an integral each, which a backtest should not cost unless they are wanted."""
    sign = tail_sign(tail)
    # This copies the parameters, which the caller may change afterwards.
    subject = None if isinstance(forecast, Result | BatchQuestions) else read_distribution(forecast)

    def shortfalls(rows: Mask) -> Array:
        if subject is not None:
            wanted = rows if levels.ndim else True
            found = shortfall_beyond(subject, sign, level, np.nan_to_num(levels), wanted)
        elif isinstance(forecast, Result):
            found = _central(forecast_of(forecast), "shortfall", sign, level)
        else:
            found = forecast.expected_shortfall(level, tail=tail).estimate
        return np.broadcast_to(filled(found), rows.shape)[rows]

    return shortfalls


def _central(forecast: Forecast, kind: str, sign: int, level: float) -> Array:
    """A measure of the fitted distribution itself, which is what a backtest tests."""
    measure = Measure(kind, sign, np.array([1 - level]), np.zeros(1)).for_each(forecast.members)
    if forecast.distribution.fitted is None:
        forecast.distribution.check(measure)
    forecast.distribution.check_range(measure)
    found = forecast.distribution.central(measure).reshape(forecast.shape)
    return filled(forecast.loc + forecast.scale * found)


def forecast_labels(forecast: Any) -> dict[str, Any]:
    """The labels of a result's members, or those of each parameter of a frozen distribution."""
    if isinstance(forecast, BatchQuestions):
        return {"forecasts": member_labels(forecast)}
    if isinstance(forecast, Result):
        return {"forecasts": forecast_of(forecast).labels}
    given = {f"argument {i}": v for i, v in enumerate(getattr(forecast, "args", ()), 1)}
    given |= getattr(forecast, "kwds", {})
    return {f"forecast's {name}": row_labels(value) for name, value in given.items()}


def breach_probabilities(forecast: Any, sign: int, levels: Array, nominal: float) -> Array:
    """The probability of a value strictly beyond each of `levels`. That is the `nominal` one,
    1 − level, unless the forecast has an atom there."""
    if isinstance(forecast, Result):
        return np.full(levels.shape, _of_result(forecast_of(forecast), sign, nominal))
    if not isinstance(forecast, BatchQuestions):
        return _of_distribution(forecast, sign, levels, nominal)
    found = np.full(levels.shape, nominal)
    if not hasattr(forecast, "params") or ATOM_SHAPE.name in forecast.params:
        for at in np.ndindex(levels.shape):
            if not np.isnan(levels[at]):
                found[at] = breach_probabilities(forecast[at], sign, levels[at], nominal)
    return found


def _of_result(forecast: Forecast, sign: int, nominal: float) -> Array:
    """A result's loc and scale make no difference to it."""

    def central(kind: str, argument: Any) -> Array:
        measure = Measure(kind, sign, np.ravel(argument), np.zeros(1)).for_each(forecast.members)
        return forecast.distribution.central(measure).reshape(forecast.shape)

    beyond, level = functools.partial(central, "probability"), central("quantile", nominal)
    return _beside_atom(beyond, sign, level, 0.0, nominal)


def _of_distribution(dist: Any, sign: int, levels: Array, nominal: float) -> Array:
    subject = read_distribution(dist)
    family = getattr(subject.dist, "dist", None)  # a random variable has none
    shapes, loc = ((), 0) if family is None else frozen_parts(subject.dist)[:2]
    method = "sf" if sign > 0 else "cdf"
    if subject.is_discrete and not hasattr(family, "xk"):
        # Some of scipy's discrete families are right only at whole numbers.
        k = np.round(levels - loc) - (sign < 0)
        found = getattr(family or subject.dist, method)(np.nan_to_num(k), *shapes)
        return np.where(np.isnan(levels), nominal, found)
    beyond = getattr(subject.dist, method)
    if subject.is_discrete:
        return beyond(levels + sign * _step(levels, loc))
    return _beside_atom(beyond, sign, levels, loc, nominal)


def _beside_atom(
    beyond: Callable[[Array], Array], sign: int, levels: Array, loc: Any, nominal: float
) -> Array:
    """`beyond` is the sf, which leaves out an atom at its argument, or the cdf, which counts it."""
    step = _step(levels, loc)
    below, above = beyond(levels - step), beyond(levels + step)
    jump = np.abs(below - above)
    if not np.any(atom := jump > _LEAST_JUMP * nominal):
        return np.full(np.shape(levels), nominal)
    if sign < 0:
        return np.where(atom, below, nominal)
    # A density with a pole at the atom has mass within the step, which the sf at the level keeps.
    at = beyond(levels)
    return np.where(atom, np.where(below - at > _LEAST_JUMP * nominal, at, above), nominal)


def _step(levels: Array, loc: Any) -> Array:
    return np.maximum(_FLOATS * np.spacing(np.maximum(np.abs(levels), np.abs(loc))), _LEAST_STEP)
