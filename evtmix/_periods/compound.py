"""The distribution of the total of a random number of independent losses."""

import functools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from evtmix._bulks.parametric import ScipyLaw
from evtmix._core.law import Law, SignedLaw
from evtmix._core.model import FixedLaw
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family, standard_law
from evtmix._families.foreign import ForeignLaw, check_tail
from evtmix._families.frozen import Frozen
from evtmix._families.subjects import read_distribution
from evtmix._numerics.arrays import Array, Real, quiet
from evtmix._periods import moments
from evtmix._periods.discrete import discrete_law
from evtmix._periods.frequency import Frequency, read_frequency
from evtmix._periods.losses import Loss, read_cover
from evtmix._periods.tabulation import Tabulation, total_support


class TotalLaw(SignedLaw):
    """Its moments are exact, and the rest comes from a table that is made as it is needed."""

    def __init__(self, loss: Loss, frequency: Frequency) -> None:
        self._loss, self._frequency = loss, frequency

    @cached_property
    def _table(self) -> Tabulation:
        return Tabulation(self._loss, self._frequency)

    @property
    def continuous_mass(self) -> Real:
        return self._table.whole().continuous_mass

    def support(self) -> tuple[Real, Real]:
        low, high = total_support(self._loss, self._frequency)
        return np.float64(low), np.float64(high)

    def pdf(self, x: Real) -> Real:
        return self._table.for_values(x).pdf(x)

    def logpdf(self, x: Real) -> Real:
        return self._table.for_values(x).logpdf(x)

    def beyond(self, sign: int, x: Real) -> Real:
        return self._table.for_values(x).beyond(sign, x)

    def quantile(self, sign: int, p: Real) -> Real:
        return self._table.for_probabilities(sign, p).quantile(sign, p)

    def knots(self) -> Array:
        return self._table.whole().knots()

    def point_masses(self) -> tuple[Array, Array]:
        return self._table.whole().point_masses()

    def exact_moment(self, order: int, about: float) -> float:
        if self._loss.positive == 0:
            return (-about) ** order
        count, loss = self._frequency.cumulants(order), self._loss.cumulants(order)
        if not np.isfinite([count, loss]).all():
            return math.inf
        return moments.moment(moments.composed(count, loss), about)

    def exact_area(self, sign: int, start: float, width: float) -> float:
        if sign > 0 and math.isinf(width):
            mean = self.exact_moment(1, 0.0)
            if start <= 0 or math.isinf(mean):
                return mean - start
        ends = np.maximum([start, start + sign * width], np.nextafter(self._table.low, math.inf))
        return self._table.for_values(ends).exact_area(sign, start, width)

    def exact_expectation(
        self, f: Callable[[Array], Array], low: float, high: float, points: Real = ()
    ) -> float:
        return self._table.whole().exact_expectation(f, low, high, points)

    def exact_entropy(self) -> float:
        return self._table.whole().exact_entropy()


def fixed_family(law: Law, name: str, recipe: "functools.partial[Family]") -> Family:
    """The family with no shapes that has this law. A pickle holds only its `recipe`."""
    doc = f"The {name} distribution of the observations in a period."
    return Family(FixedLaw(law), None, name, doc, recipe)


@quiet
def compound(
    severity: Any, frequency: Any, *, layer: tuple[float, float] | None = None, net: bool = False
) -> Frozen:
    """Return the distribution of the sum of a random number of independent losses.

    Its quantiles from 0.00001 to 0.99999 have a relative error under 0.0001, even when the losses
    have no mean, and its moments are exact. You do not have to choose a grid.

    Parameters
    ----------
    severity : frozen distribution
        The distribution of one loss, which cannot be negative. It may come from evtmix or scipy,
        and may be continuous or discrete.
    frequency : float or frozen discrete distribution
        The number of losses in a period. A number means a Poisson count with that mean.
    layer : (attachment, limit), optional
        If this is given, only the part of each loss that falls in the layer is summed. The limit is
        the layer's width, so "50 xs 10" is ``(10, 50)``.
    net : bool
        If this is true, the sum is of what is left of each loss after the layer has paid.

    Returns
    -------
    frozen distribution
        The distribution of the sum. The value 0 has a probability of its own if a period can have
        no loss, and with a layer so do the multiples of the limit. As for `with_atom`, ``cdf``
        jumps at those values and ``pdf`` leaves them out.

    Warns
    -----
    FitWarning
        The warning is given when the distribution is used, if that accuracy could not be reached.

    See Also
    --------
    layer_loss : The mean loss to a layer, which for a total prices an aggregate cover.

    References
    ----------
    .. [1] Embrechts, P. and Frei, M. (2009). Panjer recursion versus FFT for compound
       distributions. Mathematical Methods of Operations Research, 69, 497–508.

    Examples
    --------
    >>> from scipy import stats
    >>> from evtmix import compound
    >>> total = compound(stats.lognorm(2), 100)
    >>> round(float(total.ppf(0.999))), round(float(total.mean()), 2)
    (5853, 738.91)
    """
    return _compound_family(severity, frequency, layer, net)()


@tagged("compound")
@quiet
def _compound_family(severity: Any, frequency: Any, layer: Any, net: bool) -> Family:
    cover, count = read_cover(layer, net), read_frequency(frequency)
    law = TotalLaw(Loss(*_read_severity(severity, count), cover), count)
    layer = None if layer is None else tuple(map(float, layer))
    recipe = functools.partial(rebuild, "compound", severity, frequency, layer, bool(net))
    return fixed_family(law, "compound", recipe)


def check_not_negative(negative: float) -> None:
    """Refuse losses that are `negative` with that probability."""
    if negative > 0:
        raise ValueError(
            f"A loss from this severity is negative with probability {negative:.3g}, and a total "
            "needs losses of 0 or more. Use a distribution of positive values, such as "
            "evtmix.lognormgpd, or evtmix.with_atom of one if losses can be 0."
        )


def _read_severity(severity: Any, frequency: Frequency) -> tuple[Law, float, float]:
    """The law of one loss, with its location and scale."""
    if isinstance(severity, stats.rv_continuous | stats.rv_discrete) and not severity.shapes:
        severity = severity()  # as a histogram or a table of values is often left unfrozen
    subject = read_distribution(severity)
    dist = subject.dist
    if np.ndim(low := dist.support()[0]) or np.isnan(low):
        raise ValueError(
            "severity must be one distribution with valid shapes. Check the values of its "
            "parameters and their order. If they are arrays, pass one distribution at a time."
        )
    check_not_negative(float(dist.cdf(-1e-300)) if low < 0 else 0.0)
    if subject.is_discrete:
        return discrete_law(dist), 0.0, 1.0
    if not subject.is_ours:
        # The largest loss behind a total's 0.99999 quantile is about this rare.
        p = np.float64(1e-5 / np.clip(frequency.mean, 1, 1e6))
        check_tail(dist, subject.name, 1, dist.isf(p), p)
    if isinstance(dist, Law):
        return ForeignLaw(dist, subject.name), 0.0, 1.0
    shapes, loc, scale = frozen_parts(dist)
    if subject.is_ours:
        return standard_law(dist.dist, shapes), float(loc), float(scale)
    law = ScipyLaw(dist.dist, tuple(np.float64(shape) for shape in shapes), 0.0, 1.0)
    return ForeignLaw(law, subject.name), float(loc), float(scale)
