"""A fit's risk measures: estimates from its shapes, and intervals from its method."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from evtmix._fitting.base import Estimate
from evtmix._fitting.candidates import is_searched
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._uncertainty.draws import Distributions, OneLaw
from evtmix._uncertainty.ensemble import Ensemble
from evtmix._uncertainty.measures import Answer, Measure, quantiles
from evtmix._uncertainty.profile import ProfileIntervals, known_values, profile_intervals
from evtmix._uncertainty.semiparametric import SampleBulk
from evtmix._uncertainty.truncated import truncated, untruncated_tail

PROFILE_METHOD = "profile likelihood"
# A fitted value outside the interval with this confidence is off by more than sampling error.
_SAMPLING_ERROR = 0.95
# It is worth a warning if it is also off by this share of its size, besides one step of rounding.
_MATERIAL = 0.02
# Two ways to compute one value agree to this.
_NUMERICAL_ERROR = 1e-5


def lies_below(measure: Measure, u: Real, fraction: Real) -> Mask:
    """Which elements ask about more than the `fraction` of the data that is above `u`."""
    if measure.by_probability:
        return measure.argument > fraction * (1 + 1e-9)
    return (measure.argument < u) & (measure.sign > 0)


def _outside(values: Array, interval: Array) -> Mask:
    return (values < interval[1]) | (values > interval[2])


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

    @property
    def follows_sample(self) -> bool:
        """Whether the sample answers below a threshold that the method chose for itself."""
        chosen = self._ensemble is not None and is_searched(self.problem.request, "u")
        return self.fraction < 1 and chosen

    def fitted(self) -> Distributions:
        if not self.follows_sample:
            return fitted_distribution(self.problem, self.estimate, self.fraction)
        tails = OneLaw(self.problem.fitter.model.law_at(self.estimate.params), self.fraction).tails
        bulk = SampleBulk(self.problem.request.sample, known_values(self.problem.fitter))
        return bulk.between(tails, np.zeros(1))

    def quantiles(self, sign: int, p: Array, *, strict: bool = False) -> Array:
        """The estimates alone, in the data's units. Those that a fit to exceedances does not
        describe are nan, or with `strict` an error."""
        if strict:
            self._check_exceedances(quantiles(sign, p))
        found = self.problem.request.in_data_units(self.fitted().quantile(sign, p[None])[0])
        return np.where(self.follows_sample | (p <= self.fraction * (1 + 1e-9)), found, np.nan)

    def estimates(self, measure: Measure) -> Array:
        """On the shapes' scale."""
        model = self.problem.fitter.model.resolve(self.estimate.params)[0]
        if model.improper_reason is not None:
            raise ValueError(model.improper_reason)
        self._check_exceedances(measure)
        return measure.at(None).of(self.fitted())[0]

    def assess(self, measure: Measure, confidence: float) -> Answer:
        """The fitted distribution's values, with their intervals.

        An interval may rest on another model than the fitted one: on the sample's own values where
        the bulk is smooth, or on the likelihood where the method is not. Where that interval rules
        the fitted value out, the estimate too comes from the interval's model, and a note says so.
        """
        fitted = self.estimates(measure)
        values, method = self._interval(measure, confidence)
        centre, outside = values[0].copy(), _outside(fitted, values)
        apart = ~np.isclose(fitted, centre, rtol=_NUMERICAL_ERROR, atol=0)
        contradicted = apart & (outside | (confidence > _SAMPLING_ERROR))
        if confidence != _SAMPLING_ERROR and contradicted.any():
            usual = self._interval(measure.at(contradicted), _SAMPLING_ERROR)[0]
            contradicted[contradicted] = _outside(fitted[contradicted], usual)
        replaced = outside | contradicted
        values[0] = np.where(replaced, centre, fitted)
        if not (replaced := replaced & apart).any():
            return Answer(values, method)
        serious = contradicted & self._is_material(measure, fitted, centre)
        i = int(np.argmax(serious if serious.any() else replaced))
        text = self._on_disagreement(measure.kind, fitted[i], centre[i])
        return Answer(values, method, *(((), (text,)) if serious.any() else ((text,), ())))

    def _interval(self, measure: Measure, confidence: float) -> tuple[Array, str]:
        """Rows of the interval's own central values, its low ends and its high ends."""
        if self._ensemble is not None:
            return self._ensemble()._assess(measure, confidence)[:2]
        measure.check_reach(self._laws)
        ends = self._profile.ends(measure, confidence)
        # The region's maximum is found on binned data, and so is a hair from this one.
        centre = np.clip(measure.at(None).of(self._laws)[0], *ends)
        return np.array([centre, *ends]), PROFILE_METHOD

    def _is_material(self, measure: Measure, fitted: Array, centre: Array) -> Mask:
        sample = self.problem.request.sample
        step = sample.resolution or sample.lattice
        if measure.by_probability:
            size = np.maximum(np.abs(fitted - sample.centre), sample.spread)
            return ~(np.abs(fitted - centre) <= step + _MATERIAL * np.nan_to_num(size, posinf=0))
        moved = (measure._replace(argument=measure.argument + shift) for shift in (-step, step))
        low, high = np.sort([m.at(None).of(self.fitted())[0] for m in moved], axis=0)
        size = np.minimum(centre, 1 - centre) if measure.kind == "probability" else centre
        margin = _MATERIAL * np.nan_to_num(size, posinf=0)
        return (centre < low - margin) | (centre > high + margin)

    def _on_disagreement(self, kind: str, fitted: float, centre: float) -> str:
        request = self.problem.request
        loc, scale = {"probability": (0, 1), "layer": (0, request.scale)}.get(
            kind, (request.loc, request.scale)
        )
        own, other = (f"{loc + scale * value:.5g}" for value in (fitted, centre))
        what = "a probability of " * (kind == "probability")
        parametric = self.problem.fitter.is_parametric
        return (
            f"The fitted distribution gives {what}{own} here, which lies outside the interval that "
            f"the data support. So the estimate is the data's own, {other}, and result.dist is off "
            "there." + " For a distribution that follows the data, use evtmix.autofit." * parametric
        )

    def band(self, sign: int, p: Array, confidence: float) -> Array:
        """The ends, in the data's units, for the quantiles of the fitted distribution that are
        passed with probability `p`. They are nan where there is no interval."""
        ends, measure = np.full((2, p.size), np.nan), quantiles(sign, self.fraction * p)
        model = self.problem.fitter.model.resolve(self.estimate.params)[0]
        if model.improper_reason is None and (self.fraction == 1 or sign > 0):
            known = ~self._laws.too_sparse(sign, measure.argument, by_probability=True)
            if self._ensemble is not None:
                confidence = min(confidence, self._ensemble()._greatest_confidence)
            ends[:, known] = self._interval(measure.at(known), confidence)[0][1:]
        return self.problem.request.in_data_units(ends)

    def _check_exceedances(self, measure: Measure) -> None:
        """Refuse what lies below the threshold of a fit to exceedances."""
        if not self.problem.fitter.exceedances_only or self.follows_sample:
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
