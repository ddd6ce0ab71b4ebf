"""Risk measures of a frozen distribution, ours or any of scipy's."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from evtmix._bulks.parametric import ScipyLaw
from evtmix._core.expectation import integrate
from evtmix._core.law import Law
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family
from evtmix._numerics.arrays import Array, Real, quiet
from evtmix._numerics.quadrature import adaptive
from evtmix._thresholds.oriented import tail_sign


@quiet
def value_at_risk(dist: Any, level: ArrayLike, *, tail: str = "upper") -> Any:
    """The value passed with probability 1 − `level`, in the data's units and sign.

    With ``tail="lower"``, level 0.99 speaks of the lowest 1%.

    Examples
    --------
    >>> from evtmix import gpd, value_at_risk
    >>> round(float(value_at_risk(gpd(0, 1, 0.5), 0.99)), 6)
    18.0
    """
    _check_frozen(dist)
    sign, level = tail_sign(tail), read_level(level)
    return _checked(dist, dist.ppf(level) if sign > 0 else dist.isf(level))


@quiet
def expected_shortfall(dist: Any, level: ArrayLike, *, tail: str = "upper") -> Any:
    """The mean of the worst 1 − `level` of outcomes: ±inf where the tail has no mean.

    Examples
    --------
    >>> from evtmix import expected_shortfall, gpd
    >>> round(float(expected_shortfall(gpd(0, 1, 0.5), 0.99)), 6)
    38.0
    """
    sign, q = tail_sign(tail), value_at_risk(dist, level, tail=tail)
    return q + sign * _area(dist, sign, q, math.inf) / (1 - read_level(level))


@quiet
def return_level(dist: Any, period: ArrayLike, *, rate: ArrayLike = 1, tail: str = "upper") -> Any:
    """The value passed once in `period` on average, given `rate` observations per unit of it.

    For a `gpd` fit, which describes exceedances only, `rate` counts exceedances.

    Examples
    --------
    >>> from evtmix import gpd, return_level
    >>> round(float(return_level(gpd(0, 1, 0.5), 25, rate=4)), 6)
    18.0
    """
    _check_frozen(dist)
    count = read_period(period, rate)
    return _checked(dist, dist.isf(1 / count) if tail_sign(tail) > 0 else dist.ppf(1 / count))


@quiet
def return_period(dist: Any, x: ArrayLike, *, rate: ArrayLike = 1, tail: str = "upper") -> Any:
    """The mean time between values beyond `x`: the inverse of `return_level`.

    Examples
    --------
    >>> from evtmix import gpd, return_period
    >>> round(float(return_period(gpd(0, 1, 0.5), 18, rate=4)), 6)
    25.0
    """
    _check_frozen(dist)
    beyond = dist.sf if tail_sign(tail) > 0 else dist.cdf
    return 1 / (read_rate(rate) * _checked(dist, beyond(read_argument(x, "x"))))


@quiet
def mean_excess(dist: Any, threshold: ArrayLike) -> Any:
    """E[X − threshold | X > threshold]: inf where the tail has no mean, nan past its end.

    Examples
    --------
    >>> from evtmix import gpd, mean_excess
    >>> float(mean_excess(gpd(0, 1, 0.5), 18))
    20.0
    """
    _check_frozen(dist)
    threshold = read_argument(threshold, "threshold")
    if np.isinf(threshold).any():
        raise ValueError("threshold must be finite. For the whole mean, use dist.mean().")
    beyond = _checked(dist, dist.sf(threshold))
    if isinstance(dist.dist, stats.rv_discrete):
        return np.divide(_area(dist, 1, threshold, math.inf), beyond)
    return _each(dist, lambda law, start, _: _mean_excess(law, start), threshold, math.inf)


@quiet
def layer_loss(dist: Any, attachment: ArrayLike, limit: ArrayLike = math.inf) -> Any:
    """E[min((X − attachment)₊, limit)], the mean loss to a layer per observation.

    `limit` is the layer's width. The loss is finite for any tail when the limit is.

    Examples
    --------
    >>> from evtmix import gpd, layer_loss
    >>> round(float(layer_loss(gpd(0, 1, 0.5), 2, 4)), 6)
    0.5
    """
    _check_frozen(dist)
    attachment, limit = read_layer(attachment, limit)
    _checked(dist, dist.sf(attachment))
    return _area(dist, 1, attachment, limit)


def _check_frozen(dist: Any) -> None:
    if not isinstance(getattr(dist, "dist", None), stats.rv_continuous | stats.rv_discrete):
        raise TypeError(
            f"Expected a frozen distribution, not {type(dist).__name__}. Pass family(*params), "
            "or the `dist` of a fit result."
        )


def _checked(dist: Any, values: Real) -> Real:
    if np.isnan(values).any():
        raise ValueError(
            f"The shapes of this {dist.dist.name} are invalid. Check them and their order."
        )
    return values


def read_argument(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or np.isnan(array).any():
        raise ValueError(f"{name} must be a number or an array of them, with no NaN.")
    return array.astype(float)


def read_level(level: ArrayLike) -> Array:
    array = read_argument(level, "level")
    if (outside := array[(array <= 0) | (array >= 1)]).size:
        raise ValueError(
            f"level={outside[0]:g} is not a probability between 0 and 1. Write 99% as 0.99."
        )
    return array


def read_rate(rate: ArrayLike, name: str = "rate") -> Array:
    array = read_argument(rate, name)
    if np.any(array <= 0) or np.isinf(array).any():
        raise ValueError(
            f"{name} must be positive and finite: the observations per unit of period."
        )
    return array


def read_period(period: ArrayLike, rate: ArrayLike, name: str = "rate") -> Array:
    """The number of observations in each period."""
    count = read_argument(period, "period") * read_rate(rate, name)
    if np.any(count <= 1):
        raise ValueError(
            f"The period is too short for the rate: it holds {np.min(count):g} observations, and "
            f"must hold more than 1. Give a longer period, or check that {name}= is the number of "
            "observations in one unit of it."
        )
    return count


def read_layer(attachment: ArrayLike, limit: ArrayLike) -> tuple[Array, Array]:
    attachment, limit = read_argument(attachment, "attachment"), read_argument(limit, "limit")
    if np.any(limit < 0) or np.isinf(attachment).any():
        raise ValueError("A layer needs a finite attachment, and a limit (its width) of 0 or more.")
    return attachment, limit


def _area(dist: Any, sign: int, start: Real, width: Real) -> Real:
    """The integral of the probability beyond x, for x from `start` outwards over `width`."""
    if isinstance(dist.dist, stats.rv_discrete):
        shapes, loc, _ = frozen_parts(dist)
        return np.vectorize(
            lambda start, width, *own: _discrete_area(dist.dist(*own), sign, start, width), [float]
        )(start - np.asarray(loc), width, *shapes)[()]
    return _each(dist, lambda law, start, width: law_area(law, sign, start, width), start, width)


def _each(
    dist: Any, length: Callable[[Law, float, float], float], start: Real, width: Real
) -> Real:
    """`length`, found for each standardised law, start and width, in the data's units."""
    family = dist.dist
    shapes, loc, scale = frozen_parts(dist)
    model = family._model if isinstance(family, Family) else None
    if model is not None and model.object_name is not None:
        model, shapes = model.bind(shapes[0]), shapes[1:]
    given = [np.asarray(v, dtype=float) for v in shapes if v is not None]
    cases = np.broadcast((start - np.asarray(loc)) / scale, width / np.asarray(scale), *given)
    result, law, previous = np.empty(cases.shape), None, None
    for i, (start, width, *values) in enumerate(cases):
        if law is None or values != previous:
            rest, previous = iter(values), values
            full = tuple(v if v is None else next(rest) for v in shapes)
            law = ScipyLaw(family, full, 0.0, 1.0) if model is None else model.law(*full)
        result.flat[i] = length(law, start, width)
    return (result * scale)[()]


def law_area(law: Law, sign: int, start: float, width: float) -> float:
    if (atom := law.atom()) is not None:
        at, mass, rest = atom
        own = mass * float(np.clip(sign * (at - start), 0, width))
        return own + (1 - mass) * law_area(rest, sign, start, width)
    if (exact := law.exact_area(sign, start, width)) is not None:
        return exact
    tail = law.tails()[sign > 0]
    before_tail = width if tail is None else float(np.clip(-tail.excess(start), 0, width))
    area = 0.0
    if before_tail > 0:
        stop = start + sign * before_tail
        area = integrate(law, lambda x: sign * (x - start), min(start, stop), max(start, stop))
        if before_tail < math.inf:
            area += before_tail * law.beyond(sign, stop)
    if tail is not None and width > before_tail:
        area += float(tail.past(start).area(width - before_tail))
    return area


def _mean_excess(law: Law, start: float) -> float:
    if (atom := law.atom()) is not None and start >= atom[0]:
        law = atom[2]
    tail = law.tails()[1]
    if tail is not None and start >= tail.start:
        scale = tail.sigma + tail.xi * tail.excess(start)
        return math.inf if tail.xi >= 1 else scale / (1 - tail.xi) if scale > 0 else math.nan
    if (beyond := law.sf(start)) > 1e-250:
        return law_area(law, 1, start, math.inf) / beyond
    # Near underflow, the survival function is taken relative to its value at the start.
    level = law.logsf(start)
    steps = np.exp(level - law.logpdf(start)) * np.append(0, 2.0 ** np.arange(-2, 50))
    if not np.isfinite(steps).all():
        return math.nan
    return adaptive(lambda y: np.exp(law.logsf(start + y) - level), steps, 1e-10).sum()


def _discrete_area(dist: Any, sign: int, start: float, width: float) -> float:
    """As `law_area`, for a discrete distribution with scalar parameters."""
    if hasattr(dist.dist, "xk"):  # one made from a table of values
        return dist.expect(lambda k: np.clip(sign * (k - start), 0, width))
    origin, far = dist.median(), dist.support()[sign > 0]
    first = origin + sign * math.ceil(sign * (start - origin))
    area = 0.0
    for low, high in itertools.pairwise([0, *4 ** np.arange(5, 12)]):
        k = first + sign * np.arange(low, high)
        depth = sign * (k - start)
        k, depth = k[depth < width], depth[depth < width]
        area += (part := np.sum(depth * dist.pmf(k)))
        if k.size < high - low:  # the rest lose the whole layer
            edge = first + sign * (low + k.size)
            return area + width * (dist.sf(edge - 1) if sign > 0 else dist.cdf(edge))
        if sign * k[-1] >= sign * far or (part <= 1e-15 * area and sign * (k[-1] - origin) > 0):
            return area
    if width < math.inf or math.isinf(dist.support()[sign < 0]) or sign < 0:
        raise ValueError(
            "This discrete distribution spreads over too many values to sum. Use a continuous one."
        )
    return dist.mean() - start + _discrete_area(dist, -sign, start, width)
