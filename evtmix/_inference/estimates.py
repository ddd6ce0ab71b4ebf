"""A distribution together with its uncertainty: the one route from a measure to an interval."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from evtmix._core.findings import Finding, note, warning
from evtmix._data.observations import Observations
from evtmix._inference.uncertainty import Function, Uncertainty
from evtmix._numerics.arrays import Array, Index, Mask
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import Measure, quantiles

# A fitted value outside the interval with this confidence is off by more than sampling error.
SAMPLING_ERROR = 0.95
# It is worth a warning if it is also off by this share of its size, besides one step of rounding.
_MATERIAL = 0.02
# Two ways to compute one value agree to this.
_NUMERICAL_ERROR = 1e-5
DISAGREEMENT = "fit-outside-interval"


class Answer(NamedTuple):
    """Rows of the estimates, the low ends and the high ends, with what was found on the way."""

    values: Array
    findings: tuple[Finding, ...] = ()


class Units(NamedTuple):
    """The data are loc + scale·x, for the x that distributions describe. The `centre` and the
    `spread` of x, and its `step` of rounding, show how large a difference matters."""

    loc: float = 0.0
    scale: float = 1.0
    centre: float = 0.0
    spread: float = 0.0
    step: float = 0.0

    @staticmethod
    def of(sample: Observations, placement: tuple[float, float]) -> "Units":
        return Units(*placement, sample.centre, sample.spread, sample.resolution or sample.lattice)


@dataclass(frozen=True, eq=False)
class UncertainDistribution:
    """The `fitted` distribution on the whole sample's scale, and its `uncertainty`.

    An ensemble has no fitted distribution, and its estimates are the medians over its draws.
    `refusal` is the reason that nothing can be asked, if there is one, and `out_of_range` the
    reason that a fit to one tail gives for anything further in. `remedy` is for a fitted
    distribution that the data contradict. ``end_findings(sign)`` goes with every answer about
    that end.
    """

    fitted: Distributions | None
    uncertainty: Uncertainty
    units: Units
    refusal: str = ""
    out_of_range: str = ""
    remedy: str = ""
    end_findings: Callable[[int], tuple[Finding, ...]] = lambda sign: ()

    def answer(self, measure: Measure, confidence: float) -> Answer:
        """The fitted distribution's values with their intervals, for a measure with one axis."""
        self.check(measure)
        values = self.uncertainty.interval(measure, confidence)
        findings = (*self.end_findings(measure.sign), *self.uncertainty.findings(confidence))
        if self.fitted is None:
            return Answer(values, findings)
        fitted = measure.at(None).of(self.fitted)[0]
        disagreement = self._reconcile(measure, fitted, values, confidence)
        return Answer(values, (*findings, *disagreement))

    def estimates(self, measure: Measure, confidence: float) -> Answer:
        """The first row of `answer`. It spares the intervals where they could not change it."""
        self.check(measure)
        if self.fitted is not None and self.uncertainty.laws.count == 1:
            fitted, centre = (measure.at(None).of(d) for d in (self.fitted, self.uncertainty.laws))
            if not differ(fitted, centre).any():
                return Answer(fitted, self.end_findings(measure.sign))
        values, findings = self.answer(measure, confidence)
        return Answer(values[:1], findings)

    def map(self, function: Function, n_errors: int = 0) -> "UncertainDistribution":
        """The same for ``function(distribution, *scores)``, as in `Uncertainty.map`."""
        fitted = self.fitted and function(self.fitted, *np.zeros((n_errors, 1)))
        return replace(self, fitted=fitted, uncertainty=self.uncertainty.map(function, n_errors))

    def check(self, measure: Measure) -> None:
        """Refuse a measure about which there is neither a model nor enough data."""
        self.check_range(measure)
        measure.check_reach(self.uncertainty.laws)

    def check_range(self, measure: Measure) -> None:
        """Refuse a measure that has not even a `central` value."""
        if self.refusal:
            raise ValueError(self.refusal)
        if not self._in_range(measure).all():
            raise ValueError(self.out_of_range)

    def describes(self, measure: Measure) -> Mask:
        """Which elements have an estimate and an interval."""
        return self._in_range(measure) & ~measure.is_undescribed(self.uncertainty.laws)

    def central(self, measure: Measure) -> Array:
        """The fitted distribution's own values, or the draws' medians, with no intervals."""
        return np.median(measure.at(None).of(self.fitted or self.uncertainty.laws), axis=0)

    def quantiles(self, sign: int, p: Array, members: Index | None = None) -> Array:
        """The `central` ones in the data's units. They are nan where they are out of range."""
        measure = quantiles(sign, p, members)
        found = self.units.loc + self.units.scale * self.central(measure)
        return np.where(self._in_range(measure), found, np.nan)

    def band(self, sign: int, p: Array, confidence: float, members: Index | None = None) -> Array:
        """The intervals of `quantiles`, for a plot. They are nan where there are none."""
        measure = quantiles(sign, p, members)
        ends = np.full((2, measure.argument.size), np.nan)
        if not self.refusal and (known := self.describes(measure)).any():
            confidence = min(confidence, self.uncertainty.greatest_confidence)
            ends[:, known] = self.uncertainty.interval(measure.at(known), confidence)[1:]
        return self.units.loc + self.units.scale * ends

    def _in_range(self, measure: Measure) -> Mask:
        if not self.out_of_range:
            return np.ones(measure.argument.shape, dtype=bool)
        laws = self.fitted or self.uncertainty.laws
        outside = measure.is_undescribed(laws)
        if measure.kind in ("shortfall", "layer"):  # which take in what lies further out too
            outside = outside | measure.far_end().is_undescribed(laws)
        return ~outside

    def _reconcile(
        self, measure: Measure, fitted: Array, values: Array, confidence: float
    ) -> tuple[Finding, ...]:
        """Put the `fitted` values in the first row of `values`, unless the data rule them out.

        An interval may rest on another model than the fitted one: on the sample's own values where
        the bulk is smooth, or on the likelihood where the method is not. Where that interval rules
        the fitted value out, the estimate too comes from the interval's model, and a note says so.
        """
        centre, outside = values[0].copy(), lies_outside(fitted, values)
        apart = differ(fitted, centre)
        contradicted = apart & (outside | (confidence > SAMPLING_ERROR))
        if confidence != SAMPLING_ERROR and contradicted.any():
            usual = self.uncertainty.interval(measure.at(contradicted), SAMPLING_ERROR)
            contradicted[contradicted] = lies_outside(fitted[contradicted], usual)
        replaced = outside | contradicted
        values[0] = np.where(replaced, centre, fitted)
        if not (replaced := replaced & apart).any():
            return ()
        serious = contradicted & self._is_material(measure, fitted, centre)
        i = int(np.argmax(serious if serious.any() else replaced))
        loc, scale = {"probability": (0, 1), "layer": (0, self.units.scale)}.get(
            measure.kind, self.units[:2]
        )
        what = "a probability of " * (measure.kind == "probability")
        text = disagreement_text(what, loc + scale * fitted[i], loc + scale * centre[i])
        return (
            (warning if serious.any() else note)(DISAGREEMENT, f"{text} {self.remedy}".strip()),
        )

    def _is_material(self, measure: Measure, fitted: Array, centre: Array) -> Mask:
        assert self.fitted is not None
        step = self.units.step
        if measure.by_probability:
            size = np.maximum(np.abs(fitted - self.units.centre), self.units.spread)
            return ~(np.abs(fitted - centre) <= step + _MATERIAL * np.nan_to_num(size, posinf=0))
        moved = (measure._replace(argument=measure.argument + shift) for shift in (-step, step))
        low, high = np.sort([m.at(None).of(self.fitted)[0] for m in moved], axis=0)
        size = np.minimum(centre, 1 - centre) if measure.kind == "probability" else centre
        margin = _MATERIAL * np.nan_to_num(size, posinf=0)
        return (centre < low - margin) | (centre > high + margin)


def lies_outside(values: Array, interval: Array) -> Mask:
    """`interval` has the rows of an `Answer`."""
    return (values < interval[1]) | (values > interval[2])


def differ(first: Array, second: Array) -> Mask:
    return ~np.isclose(first, second, rtol=_NUMERICAL_ERROR, atol=0)


def disagreement_text(what: str, fitted: float, centre: float) -> str:
    return (
        f"The fitted distribution gives {what}{fitted:.5g} here, which lies outside the interval "
        f"that the data support. So the estimate is the data's own, {centre:.5g}, and result.dist "
        "is off at that point."
    )
