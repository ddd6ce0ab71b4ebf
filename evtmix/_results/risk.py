"""A fit's risk measures: estimates from its shapes, and intervals from its method."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._uncertainty.draws import Distributions, OneLaw
from evtmix._uncertainty.ensemble import Ensemble
from evtmix._uncertainty.measures import Measure, quantiles
from evtmix._uncertainty.profile import ProfileIntervals, profile_intervals
from evtmix._uncertainty.truncated import truncated, untruncated_tail

PROFILE_METHOD = "profile likelihood"


def lies_below(measure: Measure, u: Real, fraction: Real) -> Mask:
    """Which elements ask about more than the `fraction` of the data that is above `u`."""
    if measure.by_probability:
        return measure.argument > fraction * (1 + 1e-9)
    return (measure.argument < u) & (measure.sign > 0)


def fitted_distribution(problem: Problem, estimate: Estimate, fraction: float) -> Distributions:
    """On the scale of all that could have been recorded, of which it describes `fraction`."""
    law = problem.fitter.model.law_at(estimate.params)
    low, high = problem.request.sample.recorded_range
    if fraction == 1 or (tail := law.tails()[1]) is None:
        return truncated(OneLaw(law), low, high)
    mass = untruncated_tail(tail._replace(mass=fraction), high).mass
    return truncated(OneLaw(law, float(mass)), -np.inf, high)


class Assessor:
    """`fraction` is the share of the sample that the estimate describes. `ensemble` gives the
    draws behind it, where it has any."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        fraction: float,
        ensemble: Callable[[], Ensemble],
    ) -> None:
        self.problem, self.estimate, self.fraction = problem, estimate, fraction
        self._ensemble = None if estimate.draws is None else ensemble

    @cached_property
    def _profile(self) -> ProfileIntervals:
        return profile_intervals(self.problem, self.estimate.params)

    @property
    def _laws(self) -> Distributions:
        return self._profile.laws if self._ensemble is None else self._ensemble()._laws

    def fitted(self) -> Distributions:
        return fitted_distribution(self.problem, self.estimate, self.fraction)

    def quantiles(self, sign: int, p: Array, *, strict: bool = False) -> Array:
        """The estimates alone, in the data's units. Those that a fit to exceedances does not
        describe are nan, or with `strict` an error."""
        if strict:
            self._check_exceedances(quantiles(sign, p))
        found = self.problem.request.in_data_units(self.fitted().quantile(sign, p[None])[0])
        return np.where(p <= self.fraction * (1 + 1e-9), found, np.nan)

    def estimates(self, measure: Measure) -> Array:
        """On the shapes' scale."""
        model = self.problem.fitter.model.resolve(self.estimate.params)[0]
        if model.improper_reason is not None:
            raise ValueError(model.improper_reason)
        self._check_exceedances(measure)
        return measure.at(None).of(self.fitted())[0]

    def assess(self, measure: Measure, confidence: float) -> tuple[Array, str]:
        """As `RiskMethods` asks.

        An interval is stretched to hold the estimate. They differ where order statistics give the
        interval and a smooth bulk the estimate, or where the method is not the likelihood's.
        """
        estimate = self.estimates(measure)
        if self._ensemble is None:
            measure.check_reach(self._laws)
            (low, high), method = self._profile.ends(measure, confidence), PROFILE_METHOD
        else:
            (_, low, high), method = self._ensemble()._assess(measure, confidence)
        return np.array([estimate, np.minimum(low, estimate), np.maximum(high, estimate)]), method

    def band(self, sign: int, p: Array, confidence: float) -> Array:
        """The ends, in the data's units, for the quantiles of the fitted distribution that are
        passed with probability `p`. They are nan where there is no interval."""
        ends, measure = np.full((2, p.size), np.nan), quantiles(sign, self.fraction * p)
        model = self.problem.fitter.model.resolve(self.estimate.params)[0]
        if model.improper_reason is None and (self.fraction == 1 or sign > 0):
            known = ~self._laws.too_sparse(sign, measure.argument, by_probability=True)
            if self._ensemble is not None:
                confidence = min(confidence, self._ensemble()._greatest_confidence)
            ends[:, known] = self.assess(measure.at(known), confidence)[0][1:]
        return self.problem.request.in_data_units(ends)

    def _check_exceedances(self, measure: Measure) -> None:
        """Refuse what lies below the threshold of a fit to exceedances."""
        if not self.problem.fitter.exceedances_only:
            return
        u = self.estimate.params[self.problem.fitter.sides[0].u]
        if lies_below(measure, u, self.fraction).any() or (measure.sign < 0 and self.fraction < 1):
            part = "values" if self.fraction == 1 else f"the {self.fraction:.2%} of the data"
            raise ValueError(
                f"This fit describes only {part} above its threshold "
                f"of {self.problem.request.in_data_units(u):.6g}, and was asked about what lies "
                "below. Ask further out, lower the threshold with fu=, or use evtmix.autofit, "
                "which describes all the data."
            )
