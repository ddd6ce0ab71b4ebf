"""The errors, warnings and notes that several fitters share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.findings import (
    Finding,
    note,
    warning,
)
from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_TAIL_SHAPE
from evtmix._core.model import Model
from evtmix._data.excesses import Excesses
from evtmix._fitting.base import Fitter
from evtmix._fitting.request import Request
from evtmix._models.sides import Side

# A bulk whose data are this narrow beside their distance from its end needs a shape of 1e8 or
# more, where its special functions lose their digits.
_LEAST_RELATIVE_SPREAD = 1e-4
# An optimiser that approaches the bound on a tail's shape stops about this far short of it.
NEAR_BOUND = 0.005
# In spreads of the data: a 0.001 quantile this far out takes a tail's shape of 10, which none has.
_DIVERGED = 1e30

SHORT_TAIL = warning(
    "data-beyond-end",
    "An L-moment estimate ends its tail short of the most extreme value, so the likelihood is 0 "
    "and far quantiles are too mild. Use the default method, or choose another threshold.",
)


def collapsed(name: str, part: str) -> Finding:
    """The warning for a scale on its floor. `part` names what has that scale."""
    return warning(
        "collapsed",
        f"{name} fell to its lower bound: {part} has collapsed onto a few values. Check the data "
        "for repeated values, or use another family.",
    )


def collapsed_onto_ties(value: float, share: float, height: float) -> Finding:
    """The warning for a density that is `height` times too great at a `value` with that `share`."""
    return warning(
        "collapsed",
        f"A piece of this fit has collapsed onto the tied value {value + 0.0:.6g}, which makes up "
        f"{100 * share:.2g}% of the data. The density there is {height:,.0f} times that of the "
        "values around it, so the likelihood is inflated and the parameters describe the ties. "
        "Give that value a probability of its own with evtmix.with_atom. If the ties come from "
        "rounding, pass resolution= instead.",
    )


def check_support(
    request: Request, label: str, low: float, high: float, *, closed: bool = False
) -> None:
    """Refuse data outside (low, high), or outside [low, high] if `closed`."""
    x = request.sample.points.x
    under, over = (x < low, x > high) if closed else (x <= low, x >= high)
    if not (under.any() or over.any()):
        return
    weights = request.sample.counts[request.sample.point_rows]
    at = "" if closed else "at or "
    if count := int(weights[under].sum()):
        end = request.in_data_units(low)
        ties = int(weights[x == low].sum())
        exact = f" ({ties:,} equal it)" if 0 < ties < count else ""
        raise ValueError(
            f"{count:,} of {weights.sum():,.0f} values are {at}below {end:.6g}{exact}, outside "
            f"the support of the {label}. Remove them or give them a probability of their own "
            "with evtmix.with_atom. Otherwise move the lower bound with floc= below "
            f"{request.in_data_units(x[0]):.6g}, or use a family on the whole line, such as "
            "normgpd."
        )
    if count := int(weights[over].sum()):
        raise ValueError(
            f"{count:,} of {weights.sum():,.0f} values are {at}above "
            f"{request.in_data_units(high):.6g}, outside the support of the {label}. Remove them, "
            f"or move the upper bound past {request.in_data_units(x[-1]):.6g} with floc= and "
            "fscale=, with xmax= for a kernel bulk, or, for a family that you built, by fixing "
            "the location of its last component."
        )


def check_near_origin(request: Request, label: str, origin: float) -> None:
    """Refuse data so far from a bulk's lower end that its shapes would be astronomical."""
    sample = request.sample
    if math.isfinite(origin) and sample.spread < _LEAST_RELATIVE_SPREAD * (sample.centre - origin):
        raise ValueError(
            f"The data lie near {request.in_data_units(sample.centre):.6g} with a spread of only "
            f"{request.scale * sample.spread:.3g}, too far from the lower end of the {label}. "
            "Move that end close to the data with floc=, or use a family on the whole line."
        )


def check_truncated_tails(fitter: Fitter, request: Request, params: Mapping[str, Any]) -> None:
    """Refuse a tail that the truncation cuts short, if its shape has run off.

    The part that is seen then tends to a limit, while the rest moves past the largest float.
    """
    sample = request.sample
    for sign, end in zip((-1, 1), sample.recorded_range, strict=True):
        if math.isinf(end):
            continue
        far = fitter.model.law_at(params).quantile(sign, np.array([0.001]))[0]
        if abs(far - sample.centre) > _DIVERGED * sample.spread:
            word = "upper" if sign > 0 else "lower"
            shapes = [f" with f{side.xi}=" for side in fitter.sides if side.sign == sign]
            raise ValueError(
                f"The truncation hides too much of the {word} tail to estimate it: the fit runs "
                f"off towards infinity there. Use a family with a light {word} tail, or fix that "
                f"tail's shape{''.join(shapes)}."
            )


def no_finite_likelihood(request: Request) -> ValueError:
    fixed = ", ".join(f"f{name}" for name in request.fixed)
    remedy = (
        f"Release or change the parameters that you fixed ({fixed})"
        if fixed
        else "Try other thresholds"
    )
    return ValueError(
        f"No parameters were found under which all the data are possible. {remedy}, "
        "or use another family."
    )


def tail_shape_findings(
    model: Model, request: Request, params: Mapping[str, Any], *, bounded: bool
) -> list[Finding]:
    """Notes and warnings on estimated GPD shapes, which a `bounded` search keeps above −1."""
    found = []
    for shape in model.with_role("tail_shape"):
        if shape.name in request.fixed:
            continue
        if bounded and params[shape.name] < MIN_TAIL_SHAPE + NEAR_BOUND:
            found.append(
                warning(
                    "shape-on-bound",
                    f"{shape.name} is on its bound of -1, so the fitted tail ends at about the "
                    "most extreme value in the data. The likelihood has no interior maximum. Do "
                    "not trust quantiles near or beyond that value. Choose a threshold with more "
                    f"values beyond it, or fix the shape with f{shape.name}=.",
                )
            )
        if params[shape.name] <= IRREGULAR_TAIL_SHAPE:
            found.append(
                note(
                    "irregular-shape",
                    f"{shape.name} is -0.5 or less, where the usual standard errors are not "
                    "valid, so those of that tail are nan. Use the bootstrap to measure the "
                    "uncertainty.",
                )
            )
    return found


def tied_threshold_notes(
    fitter: Fitter, request: Request, params: Mapping[str, Any]
) -> tuple[Finding, ...]:
    """On a threshold that sits on a rounded value, where that biases the shape materially.

    Each excess is then half a step too large, which lowers ξ by about that over σ. Its standard
    error is about 1/√k, and half of that is material.
    """
    step, exact, notes = request.sample.lattice, request.sample.exact, []
    for side in fitter.sides if step else ():
        u, tail = params[side.u], fitter.model.law_at(params).tails()[side.sign > 0]
        count = exact.weight_beyond(side.sign, u)
        if tail is not None and exact.weight_between(u, u) > 1 and step * count**0.5 > tail.sigma:
            notes.append(
                note(
                    "threshold-on-tie",
                    f"The threshold {request.in_data_units(u):.6g} sits on a tied value of data "
                    f"rounded to {request.scale * step:.3g}, which biases {side.xi} downwards. "
                    f"Pass resolution={request.scale * step:.3g}, or move the threshold midway to "
                    "the next value.",
                )
            )
    return tuple(notes)


def unbounded_tail(request: Request, side: Side, excesses: Excesses, u: float) -> ValueError:
    y = excesses.y
    ties, count = (excesses.sums(rows)[0] for rows in (y <= 1e-9 * y[-1], np.ones(y.size)))
    return ValueError(
        f"The tail's likelihood rises without end as its shape grows: {ties:,.0f} of {count:,.0f} "
        f"values tie at or beside the threshold {request.in_data_units(u):.6g}. Fix the threshold "
        f"just past the ties, with f{side.u}=, so that they are left out of the tail."
    )
