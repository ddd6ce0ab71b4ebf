"""The errors, doubts and notes that several fitters share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.model import Model
from evtmix._fitting.base import Request

SHORT_TAIL = (
    "An L-moment estimate ends its tail short of the most extreme value, so the likelihood is 0 "
    "and far quantiles are too mild. Use the default method, or another threshold."
)


def check_support(
    request: Request, label: str, low: float, high: float, *, closed: bool = False
) -> None:
    """Refuse data outside (low, high), or outside [low, high] if `closed`."""
    x = request.sample.points
    under, over = (x < low, x > high) if closed else (x <= low, x >= high)
    at = "" if closed else "at or "
    if count := np.count_nonzero(under):
        end = request.in_data_units(low)
        ties = np.count_nonzero(x == low)
        exact = f" ({ties:,} equal it)" if 0 < ties < count else ""
        raise ValueError(
            f"{count:,} of {x.size:,} values are {at}below {end:.6g}{exact}, outside the support "
            f"of the {label}. Remove them or model them apart, move the lower bound with floc= "
            f"below {request.in_data_units(x[0]):.6g}, or use a family on the whole line."
        )
    if count := np.count_nonzero(over):
        raise ValueError(
            f"{count:,} of {x.size:,} values are {at}above {request.in_data_units(high):.6g}, "
            f"outside the support of the {label}. Remove them, or move the upper bound past "
            f"{request.in_data_units(x[-1]):.6g} with floc= and fscale=, with xmax= for a kernel "
            "bulk, or by holding the location of a builder's last piece."
        )


def check_near_origin(request: Request, label: str, origin: float) -> None:
    """Refuse data so far from a bulk's lower end that its shapes would be astronomical."""
    sample = request.sample
    if math.isfinite(origin) and sample.spread < 1e-4 * (sample.centre - origin):
        raise ValueError(
            f"The data lie near {request.in_data_units(sample.centre):.6g} with a spread of only "
            f"{request.scale * sample.spread:.3g}, too far from the lower end of the {label}. "
            "Move that end close to the data with floc=, or use a family on the whole line."
        )


def no_finite_likelihood(request: Request) -> ValueError:
    fixed = ", ".join(f"f{name}" for name in request.fixed)
    remedy = f"Release or change what is held ({fixed})" if fixed else "Try other thresholds"
    return ValueError(
        f"No parameters were found under which all the data are possible. {remedy}, "
        "or use another family."
    )


def tail_shape_notes(
    model: Model, request: Request, params: Mapping[str, Any]
) -> tuple[list[str], list[str]]:
    """Notes and doubts on estimated GPD shapes."""
    notes, doubts = [], []
    for shape in model.shapes:
        if shape.role != "tail_shape" or shape.name in request.fixed:
            continue
        if params[shape.name] < -0.995 and request.method in ("mle", "mm"):
            doubts.append(
                f"{shape.name} is on its bound of -1: the likelihood has no interior maximum, and "
                "the tail ends at about the most extreme value seen. Do not trust quantiles near "
                "or beyond it. Use more exceedances, or hold the shape."
            )
        if params[shape.name] <= -0.5:
            notes.append(
                f"{shape.name} is -0.5 or less, where standard errors do not hold, so that tail's "
                "are nan. Use the bootstrap."
            )
    return notes, doubts


def tie_notes(request: Request) -> tuple[list[str], list[str]]:
    """Notes and doubts on values that repeat too often for a continuous model."""
    x = request.sample.values
    notes, doubts = [], []
    # A value that holds over a quarter of the sample must be one of the quartiles.
    for value in np.unique(x[np.arange(1, 4) * x.size // 4]):
        count = x.searchsorted(value, "right") - x.searchsorted(value, "left")
        if count > x.size / 4:
            doubts.append(
                f"The value {request.in_data_units(value):.6g} is an atom: it makes up "
                f"{count / x.size:.0%} of the data, which no density can describe. Fit the other "
                "values alone, and treat its probability apart."
            )
    at_top = x.size - x.searchsorted(x[-1], "left")
    next_down = x.size - at_top - x.searchsorted(x[-at_top - 1], "left")
    if at_top >= 5 and at_top > 2 * next_down:
        notes.append(
            f"{at_top:,} values tie at the maximum, {request.in_data_units(x[-1]):.6g}. If that is "
            "a cap such as a policy limit, the tail is understated: declare them censored with "
            "scipy.stats.CensoredData, and fit a parametric family."
        )
    return notes, doubts
