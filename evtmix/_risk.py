"""Risk measures of a frozen distribution, ours or any of scipy's."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.errors import warn
from evtmix._core.expectation import integrate
from evtmix._core.law import Law
from evtmix._data.arrays import read_array, unmasked
from evtmix._families.subjects import Subject, read_distribution
from evtmix._numerics.arrays import Array, Mask, Real, quiet
from evtmix._numerics.quadrature import adaptive
from evtmix._thresholds.oriented import tail_sign

# Nobody reports a risk at a level this low, but many write the probability of a tail so.
_TAIL_PROBABILITY = 0.1


@quiet
def value_at_risk(dist: Any, level: ArrayLike, *, tail: str = "upper") -> Any:
    """The value passed with probability 1 − `level`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    level : array_like
        Between 0 and 1, such as 0.99.
    tail : {"upper", "lower"}
        With "lower", level 0.99 speaks of the lowest 1%. Values keep the data's sign.

    Returns
    -------
    float or ndarray
        In the data's units.

    See Also
    --------
    FitResult.value_at_risk : The same for a fit, with an interval.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management, revised
       edition. Princeton University Press.

    Examples
    --------
    >>> from evtmix import gpd, value_at_risk
    >>> round(float(value_at_risk(gpd(0, 1, 0.5), 0.99)), 6)
    18.0
    """
    subject, (level, mask) = read_distribution(dist), read_levels(level)
    warn_if_tail_probability("value_at_risk", level, tail)
    return subject.answer(subject.quantile(tail_sign(tail), level, complement=True), mask)


@quiet
def expected_shortfall(dist: Any, level: ArrayLike, *, tail: str = "upper") -> Any:
    """The mean of the worst 1 − `level` of outcomes.

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    level : array_like
        Between 0 and 1, such as 0.99.
    tail : {"upper", "lower"}
        With "lower", level 0.99 speaks of the lowest 1%. Values keep the data's sign.

    Returns
    -------
    float or ndarray
        In the data's units, and infinite where that tail has no mean.

    See Also
    --------
    FitResult.expected_shortfall : The same for a fit, with an interval.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management, revised
       edition. Princeton University Press.

    Examples
    --------
    >>> from evtmix import expected_shortfall, gpd
    >>> round(float(expected_shortfall(gpd(0, 1, 0.5), 0.99)), 6)
    38.0
    """
    subject, (level, mask), sign = read_distribution(dist), read_levels(level), tail_sign(tail)
    warn_if_tail_probability("expected_shortfall", level, tail)
    q = subject.quantile(sign, level, complement=True)
    return subject.answer(shortfall_beyond(subject, sign, level, q), mask)


@quiet
def return_level(
    dist: Any,
    period: ArrayLike,
    *,
    rate: ArrayLike = 1,
    tail: str = "upper",
    extremal_index: ArrayLike = 1,
) -> Any:
    """The value passed once in `period` on average.

    One observation passes it with probability 1/(θ × rate × period).

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    period : array_like
        A length of time, such as 100 for the 100-year level.
    rate : array_like
        The observations in one unit of time, such as 365 a year. For a `gpd` fit, which describes
        exceedances only, it counts exceedances.
    tail : {"upper", "lower"}
        Which tail. Values keep the data's sign.
    extremal_index : array_like
        θ, over 0 and up to 1, for a series whose extremes cluster. A cluster then counts once.

    Returns
    -------
    float or ndarray
        In the data's units.

    See Also
    --------
    FitResult.return_level : The same for a fit, with an interval.

    References
    ----------
    .. [1] Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> from evtmix import gpd, return_level
    >>> round(float(return_level(gpd(0, 1, 0.5), 25, rate=4)), 6)
    18.0
    """
    subject, (_, count, mask) = read_distribution(dist), read_periods(period, rate, extremal_index)
    return subject.answer(subject.quantile(tail_sign(tail), 1 / count), mask)


@quiet
def return_period(
    dist: Any,
    x: ArrayLike,
    *,
    rate: ArrayLike = 1,
    tail: str = "upper",
    extremal_index: ArrayLike = 1,
) -> Any:
    """The mean time between values beyond `x`: the inverse of `return_level`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    x : array_like
        Values in the data's units.
    rate : array_like
        The observations in one unit of time, such as 365 a year. For a `gpd` fit, which describes
        exceedances only, it counts exceedances.
    tail : {"upper", "lower"}
        Which tail. Values keep the data's sign.
    extremal_index : array_like
        θ, over 0 and up to 1, for a series whose extremes cluster. A cluster then counts once.

    Returns
    -------
    float or ndarray
        In the unit of time of `rate`, and infinite past the end of the support.

    See Also
    --------
    FitResult.return_period : The same for a fit, with an interval.

    References
    ----------
    .. [1] Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> from evtmix import gpd, return_period
    >>> round(float(return_period(gpd(0, 1, 0.5), 18, rate=4)), 6)
    25.0
    """
    subject, (x, rate, mask) = read_distribution(dist), read_values(x, rate, extremal_index)
    return subject.answer(1 / (rate * subject.beyond(tail_sign(tail), x)), mask)


@quiet
def mean_excess(dist: Any, threshold: ArrayLike) -> Any:
    """E[X − threshold | X > threshold].

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    threshold : array_like
        Finite values in the data's units.

    Returns
    -------
    float or ndarray
        It is infinite where the tail has no mean, and nan where nothing lies beyond.

    See Also
    --------
    mean_residual_life : The same for a sample.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management, revised
       edition. Princeton University Press.

    Examples
    --------
    >>> from evtmix import gpd, mean_excess
    >>> float(mean_excess(gpd(0, 1, 0.5), 18))
    20.0
    """
    subject, ((threshold,), mask) = read_distribution(dist), unmasked(threshold=(threshold, 0))
    threshold = read_argument(threshold, "threshold")
    if np.isinf(threshold).any():
        raise ValueError("threshold must be finite. For the whole mean, use dist.mean().")
    beyond = subject.beyond(1, threshold)
    if subject.is_discrete:
        return subject.answer(np.divide(_area(subject, 1, threshold, math.inf), beyond), mask)
    found = subject.each(lambda law, start, _: _mean_excess(law, start), threshold, math.inf)
    return subject.answer(found, mask)


@quiet
def layer_loss(dist: Any, attachment: ArrayLike, limit: ArrayLike = math.inf) -> Any:
    """E[min((X − attachment)₊, limit)]: the mean loss to a layer from one observation.

    Parameters
    ----------
    dist : frozen distribution or random variable
        Ours or any of scipy's, such as ``result.dist`` or ``stats.Normal()``. Its shapes broadcast.
    attachment : array_like
        Where the layer starts.
    limit : array_like
        Its width, so that 50 xs 10 has attachment 10 and limit 50.

    Returns
    -------
    float or ndarray
        Multiply it by the number of claims a year for the yearly loss.

    See Also
    --------
    FitResult.layer_loss : The same for a fit, with an interval.

    References
    ----------
    .. [1] McNeil, A. J., Frey, R. and Embrechts, P. (2015). Quantitative Risk Management, revised
       edition. Princeton University Press.

    Examples
    --------
    >>> from evtmix import gpd, layer_loss
    >>> round(float(layer_loss(gpd(0, 1, 0.5), 2, 4)), 6)
    0.5
    """
    subject, (attachment, limit, mask) = read_distribution(dist), read_layers(attachment, limit)
    subject.beyond(1, attachment, checked=False)  # which refuses invalid shapes
    return subject.answer(_area(subject, 1, attachment, limit), mask)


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
            f"With tail='lower', level={share:g} refers to the lowest {100 * (1 - share):.10g}% of "
            f"outcomes, which is nearly all of them. For the lowest {100 * share:.10g}%, call "
            f"{function} with level={1 - share:.15g} and tail='lower'."
        )


# The next four also return where an argument is masked, if one is a masked array.


def read_levels(level: ArrayLike) -> tuple[Array, Mask | None]:
    (level,), mask = unmasked(level=(level, 0.5))
    return read_level(level), mask


def read_periods(
    period: ArrayLike, rate: ArrayLike, theta: ArrayLike, name: str = "rate"
) -> tuple[Array, Array, Mask | None]:
    """The periods, and the number of independent observations that each is worth."""
    (period, rate, theta), mask = unmasked(
        period=(period, 2), **{name: (rate, 1)}, extremal_index=(theta, 1)
    )
    period = read_argument(period, "period")
    count = period * _read_rate(rate, theta, name)
    if np.any(count <= 1):
        scaled = " after scaling by extremal_index" * bool(np.any(np.not_equal(theta, 1)))
        raise ValueError(
            f"The period is too short for the rate: it holds {np.min(count):g} observations"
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
            f"{name} must be positive and finite: the observations per unit of period."
        )
    if hasattr(theta, "estimate"):
        raise TypeError("extremal_index must be a number. Pass that result's estimate.")
    index = read_argument(theta, "extremal_index")
    if (outside := index[(index <= 0) | (index > 1)]).size:
        raise ValueError(
            f"extremal_index={outside[0]:g} is invalid. Give a number over 0 and up to 1: the "
            "reciprocal of the mean size of a cluster."
        )
    return array * index


def shortfall_beyond(
    subject: Subject, sign: int, level: Real, q: Real, wanted: Mask | bool = True
) -> Real:
    """The expected shortfall from the value at risk `q`, or `q` itself where none is `wanted`."""
    return q + sign * _area(subject, sign, q, np.where(wanted, math.inf, 0.0)) / (1 - level)


def _area(subject: Subject, sign: int, start: Real, width: Real) -> Real:
    """The integral of the probability beyond x, for x from `start` outwards over `width`."""
    area = _discrete_area if subject.is_discrete else law_area
    return subject.each(lambda member, start, width: area(member, sign, start, width), start, width)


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
    if hasattr(getattr(dist, "dist", None), "xk"):  # one made from a table of values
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
