"""Risk measures of a frozen distribution, ours or any of scipy's."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evtmix._core.expectation import law_area
from evtmix._core.law import Law
from evtmix._data.arrays import unmasked
from evtmix._families.subjects import Subject, read_distribution
from evtmix._numerics.arrays import Mask, Real, quiet
from evtmix._numerics.quadrature import adaptive
from evtmix._risk.arguments import (
    read_argument,
    read_layers,
    read_levels,
    read_periods,
    read_values,
    warn_if_tail_probability,
)
from evtmix._thresholds.oriented import tail_sign


@quiet
def value_at_risk(dist: Any, level: ArrayLike, *, tail: str = "upper") -> Any:
    """Return the value that a distribution passes with probability 1 − `level`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    level : array_like
        A probability between 0 and 1, such as 0.99.
    tail : {"upper", "lower"}
        The tail to ask about. With "lower", a level of 0.99 refers to the lowest 1% of outcomes,
        and the answer keeps the data's sign.

    Returns
    -------
    float or ndarray
        The value at risk, in the data's units.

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
    """Return the mean of the outcomes beyond the value at risk, which are the worst 1 − `level`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    level : array_like
        A probability between 0 and 1, such as 0.99.
    tail : {"upper", "lower"}
        The tail to ask about. With "lower", a level of 0.99 refers to the lowest 1% of outcomes,
        and the answer keeps the data's sign.

    Returns
    -------
    float or ndarray
        The expected shortfall, in the data's units. It is infinite if that tail has no mean.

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
    """Return the value that is passed once in `period` on average.

    One observation passes it with probability 1/(θ × rate × period).

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    period : array_like
        A length of time, such as 100 for the 100-year level.
    rate : array_like
        The number of observations in one unit of time, such as 365 a year. A fitted `gpd` or
        `gpd_l` describes only the values beyond its threshold, so for those count only such values.
    tail : {"upper", "lower"}
        The tail to ask about. Values keep the data's sign in either tail.
    extremal_index : array_like
        The extremal index θ of a series whose extremes come in clusters. It is 1 divided by the
        mean size of a cluster, so it is over 0 and at most 1. Each cluster then counts as one
        event.

    Returns
    -------
    float or ndarray
        The return level, in the data's units.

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
    """Return the mean time between values beyond `x`. This is the inverse of `return_level`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    x : array_like
        Values in the data's units.
    rate : array_like
        The number of observations in one unit of time, such as 365 a year. A fitted `gpd` or
        `gpd_l` describes only the values beyond its threshold, so for those count only such values.
    tail : {"upper", "lower"}
        The tail to ask about. Values keep the data's sign in either tail.
    extremal_index : array_like
        The extremal index θ of a series whose extremes come in clusters. It is 1 divided by the
        mean size of a cluster, so it is over 0 and at most 1. Each cluster then counts as one
        event.

    Returns
    -------
    float or ndarray
        The return period, in the unit of time of `rate`. It is infinite if `x` cannot be passed.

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
def exceedance_probability(dist: Any, x: ArrayLike, *, tail: str = "upper") -> Any:
    """Return the probability that one observation lies beyond `x`.

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    x : array_like
        Values in the data's units.
    tail : {"upper", "lower"}
        With "upper" it is the probability of a value over `x`, and with "lower" that of a value
        of `x` or less.

    Returns
    -------
    float or ndarray
        The probability, between 0 and 1.

    See Also
    --------
    FitResult.exceedance_probability : The same for a fit, with an interval.

    References
    ----------
    .. [1] Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> from evtmix import exceedance_probability, gpd
    >>> round(float(exceedance_probability(gpd(0, 1, 0.5), 18)), 6)
    0.01
    """
    subject, (x, _, mask) = read_distribution(dist), read_values(x, 1, 1)
    return subject.answer(subject.beyond(tail_sign(tail), x), mask)


@quiet
def mean_excess(dist: Any, threshold: ArrayLike) -> Any:
    """Return the mean amount by which the values above `threshold` exceed it.

    This is E[X − threshold | X > threshold].

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    threshold : array_like
        Finite values in the data's units.

    Returns
    -------
    float or ndarray
        The mean excess. It is infinite if the tail has no mean, and nan if no value can exceed the
        threshold.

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
    """Return the mean amount that an insurance layer pays on one loss.

    For a loss X this is E[min(max(X − attachment, 0), limit)].

    Parameters
    ----------
    dist : frozen distribution or random variable
        A distribution from evtmix or scipy whose parameters have values, such as ``result.dist`` or
        ``stats.Normal()``. Arrays of parameters broadcast against the other arguments.
    attachment : array_like
        The size of loss at which the layer starts to pay.
    limit : array_like
        The most that the layer pays for one loss. The layer "50 xs 10" has an attachment of 10 and
        a limit of 50, so it pays the part of a loss between 10 and 60.

    Returns
    -------
    float or ndarray
        The mean payment. Multiply it by the number of claims a year to get the mean yearly loss.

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


def shortfall_beyond(
    subject: Subject, sign: int, level: Real, q: Real, wanted: Mask | bool = True
) -> Real:
    """The expected shortfall from the value at risk `q`, or `q` itself where none is `wanted`."""
    # Taken back from `q`, the start would differ among such members by rounding error.
    standard, scale = subject.standardised()
    start = q if standard is subject else standard.quantile(sign, level, complement=True)
    area = scale * _area(standard, sign, start, np.where(wanted, math.inf, 0.0))
    return q + sign * area / (1 - level)


def _area(subject: Subject, sign: int, start: Real, width: Real) -> Real:
    """The integral of the probability beyond x, for x from `start` outwards over `width`."""
    area = _discrete_area if subject.is_discrete else law_area
    known = subject.areas_in_tail(sign, start, width)
    return subject.each(lambda member, *span: area(member, sign, *span), start, width, known)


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
