"""What a backtest needs of each kind of forecast: its values at risk, the probability of passing
them, and its labels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.labels import row_labels
from evtmix._families.subjects import read_distribution
from evtmix._models.atom import ATOM_SHAPE
from evtmix._numerics.arrays import Array
from evtmix._results.result import FitResult
from evtmix._risk import value_at_risk
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.draws import Distributions
from evtmix._uncertainty.ensemble import Ensemble

# A step of this many floats clears an atom, however loc and scale have rounded its place. At 0 the
# step is the least one that dividing by a scale cannot take to 0.
_FLOATS, _LEAST_STEP = 16, 1e-150
# Across such a step, a jump under this share of the probability of a breach is rounding error.
_LEAST_JUMP = 1e-6


def forecast_levels(forecast: Any, level: float, tail: str) -> Array:
    """The value at risk of each member, or nan where there is none."""
    if isinstance(forecast, FitResult):
        p = np.array([1 - level])
        found = forecast._assessor.quantiles(tail_sign(tail), p, strict=True)[0]
    elif hasattr(forecast, "value_at_risk"):
        found = forecast.value_at_risk(level, tail=tail).estimate
    else:
        found = value_at_risk(forecast, level, tail=tail)
    return np.ma.filled(np.ma.asarray(found, dtype=float), np.nan)


def forecast_labels(forecast: Any) -> dict[str, Any]:
    """The labels of a batch's members, or those of each parameter of a frozen distribution."""
    if _is_batch(forecast):
        return {"forecasts": next(iter(forecast._arguments.others.labels), None)}
    given = {f"argument {i}": v for i, v in enumerate(getattr(forecast, "args", ()), 1)}
    given |= getattr(forecast, "kwds", {})
    return {f"forecast's {name}": row_labels(value) for name, value in given.items()}


def breach_probabilities(forecast: Any, sign: int, levels: Array, nominal: float) -> Array:
    """The probability of a value strictly beyond each of `levels`. That is the `nominal` one,
    1 − level, unless the forecast has an atom there."""
    if isinstance(forecast, FitResult):
        laws, params = forecast._assessor.fitted(), forecast.params
        return _of_laws(laws, params["loc"], params["scale"], sign, levels, nominal)
    if isinstance(forecast, Ensemble):
        return _of_laws(forecast._laws, *forecast._placement, sign, levels, nominal)
    if not _is_batch(forecast):
        return _of_distribution(forecast, sign, levels, nominal)
    found = np.full(levels.shape, nominal)
    if ATOM_SHAPE.name in forecast.params:
        for at in np.ndindex(levels.shape):
            if not np.isnan(levels[at]):
                found[at] = breach_probabilities(forecast[at], sign, levels[at], nominal)
    return found


def _is_batch(forecast: Any) -> bool:
    return hasattr(forecast, "value_at_risk") and hasattr(forecast, "ok")


def _of_laws(
    laws: Distributions, loc: float, scale: float, sign: int, level: Array, nominal: float
) -> Array:
    """Of many laws it takes the median, as their value at risk does."""

    def beyond(x: Array) -> Any:
        return np.median(laws.beyond(sign, np.reshape((x - loc) / scale, (1, 1))))

    return _beside_atom(beyond, sign, level, loc, nominal)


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
