"""A fit as plain data, and all that follows from it."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._checks.verdict import Verdict, judge
from evtmix._core.findings import Finding, in_order_of_severity, note, warning
from evtmix._core.law import Law
from evtmix._data.observations import Observations
from evtmix._families.adapter import Family
from evtmix._fitting.base import Estimate
from evtmix._fitting.candidates import is_searched
from evtmix._fitting.checking import checked_signs, gpd_tails
from evtmix._fitting.problem import Problem, codes_in, findings_on_order
from evtmix._inference.estimates import UncertainDistribution, Units
from evtmix._inference.risk_likelihood import risk_likelihood
from evtmix._inference.shape_draws import ShapeDraws
from evtmix._inference.tail_profile import TailProfile, plain_tail
from evtmix._inference.threshold_average import (
    AVERAGE_METHOD,
    averaged_draws,
    draws_covariance,
    lone_tail_laws,
)
from evtmix._inference.uncertainty import Draws, Uncertainty
from evtmix._inference.wald import Covariance, covariance
from evtmix._numerics.arrays import quiet
from evtmix._risk.distributions import Distributions, OneLaw, TailOnly
from evtmix._risk.whole_sample import whole_sample

_USE_AUTOFIT = "For a distribution that follows the data, use evtmix.autofit."


@dataclass(frozen=True, eq=False)
class Fit:
    """An `estimate` of a `family`, with the `problem` that it solves.

    Everything else is worked out on first use. Values are on the shapes' scale, (x − loc)/scale.
    """

    family: Family
    problem: Problem
    estimate: Estimate

    @cached_property
    @quiet
    def distribution(self) -> UncertainDistribution:
        """The distribution of one value of the whole sample, and how uncertain it is."""
        fitter, request = self.problem.fitter, self.problem.request
        return UncertainDistribution(
            self.on_whole_sample,
            self.uncertainty,
            Units.of(request.sample, self.problem.options.placement),
            refusal=fitter.model.resolve(self.estimate.params)[0].improper_reason or "",
            out_of_range=self._out_of_range(),
            remedy=_USE_AUTOFIT * fitter.is_parametric,
            end_findings=self._end_findings,
        )

    @cached_property
    @quiet
    def on_whole_sample(self) -> Distributions:
        """The fitted distribution of one value that could have been recorded."""
        whole = whole_sample(self.problem.request.sample, self.problem.fitter)
        if self.fraction == 1:
            only = self._describes_tail_only
            return whole.of_model(
                TailOnly(gpd_tails(self.law)[0], 1.0) if only else OneLaw(self.law)
            )
        tail = gpd_tails(self.law)[0]._replace(mass=self.fraction)
        if self._describes_tail_only:
            return whole.of_tail(tail)
        return whole.of_tails({tail.sign: tail}, np.zeros(1))

    @cached_property
    @quiet
    def uncertainty(self) -> Uncertainty:
        """From the method's own draws if it has any, and otherwise from the likelihood."""
        if self.estimate.draws is None:
            likelihood = functools.partial(risk_likelihood, self.problem, self.estimate.params)
            return TailProfile(
                likelihood=functools.cache(likelihood),
                covariance=lambda: self.covariance,
                plain=plain_tail(self.problem, self.estimate.params),
            )
        return Draws(
            method=AVERAGE_METHOD,
            covariance=lambda: self.covariance,
            drawn=self._drawn_laws(),
            remedy="Use sample_posterior with more draws",
        )

    def _drawn_laws(self) -> Distributions:
        if self.problem.fitter.lone_tail is not None and self.fraction < 1:
            return lone_tail_laws(self.problem, self.estimate)
        assert self.draws is not None
        return self.draws.laws

    @cached_property
    def draws(self) -> ShapeDraws | None:
        if self.estimate.draws is None:
            return None
        return averaged_draws(self.family, self.problem, self.estimate)

    @property
    def params(self) -> dict[str, Any]:
        options = self.problem.options
        return {**self.estimate.params, "loc": options.loc, "scale": options.scale}

    @cached_property
    @quiet
    def law(self) -> Law:
        return self.problem.fitter.model.law_at(self.estimate.params)

    @cached_property
    def used(self) -> Observations:
        """The observations that `law` describes."""
        return self.problem.used(self.estimate)

    @cached_property
    def fraction(self) -> float:
        """Their share of the sample."""
        return self.problem.exceedance_fraction(self.estimate)

    @property
    def tail(self) -> str:
        """The tail that a question is about unless it says otherwise."""
        return self.problem.fitter.own_tail

    @cached_property
    @quiet
    def verdict(self) -> Verdict:
        found = judge(self.law, self.used, checked_signs(self.law), self.problem.options.placement)
        return found._replace(codes=codes_in(self.problem))

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Every warning and then every note: the estimate's, and those on its intervals."""
        found = [*self.estimate.findings, *self.findings_on_order]
        if self.problem.request.method != "mle" and self.estimate.draws is None:
            text = "Standard errors are for maximum likelihood only. Use the bootstrap."
            found.append(note("no-standard-errors", text))
        elif singular := self.covariance.singular:
            text = (
                f"The information is singular in {', '.join(singular)}. The likelihood is flat or "
                "has no smooth maximum in those parameters, so their standard errors are nan. "
                "Use the bootstrap to measure their uncertainty."
            )
            found.append(note("singular-information", text))
        return in_order_of_severity(found)

    @cached_property
    def findings_on_order(self) -> tuple[Finding, ...]:
        return findings_on_order(self.problem, self.estimate.params)

    @cached_property
    @quiet
    def covariance(self) -> Covariance:
        problem, atom = self.problem.continuous, self.problem.atom
        if self.estimate.draws is not None:
            found = draws_covariance(problem, self.estimate)
        else:
            likelihood = problem.fitter.log_likelihood(problem.request, self.estimate.params)
            names = tuple(likelihood.values)
            found = Covariance(names, np.full((len(names), len(names)), np.nan))
            if problem.request.method == "mle":
                found = covariance(likelihood, problem.used(self.estimate))
        return found.with_first("patom", atom.variance) if atom and atom.varies else found

    @property
    def _describes_tail_only(self) -> bool:
        """Whether nothing answers inside the threshold. The sample itself does where the method
        averaged over thresholds, since the user did not choose the one that is reported."""
        if (side := self.problem.fitter.lone_tail) is None:
            return False
        searched = is_searched(self.problem.request, side.u)
        return self.fraction == 1 or self.estimate.draws is None or not searched

    def _out_of_range(self) -> str:
        if not self._describes_tail_only:
            return ""
        (side,) = self.problem.fitter.sides
        part = "values" if self.fraction == 1 else f"the {self.fraction:.2%} of the data"
        beyond, within, move = (
            ("above", "below", "lower") if side.sign > 0 else ("below", "above", "raise")
        )
        u = self.problem.request.in_data_units(self.estimate.params[side.u])
        return (
            f"This fit describes only {part} {beyond} its threshold of {u:.6g}, and was asked "
            f"about what lies {within}. Ask further out, {move} the threshold with f{side.u}=, or "
            "use evtmix.autofit, which describes all the data."
        )

    def _end_findings(self, sign: int) -> tuple[Finding, ...]:
        """How the fit fails at an end that it did not check, if it does."""
        if sign in checked_signs(self.law) or self.fraction < 1:
            return ()
        verdict = judge(self.law, self.used, [sign], self.problem.options.placement, body=False)
        if not verdict.failures:
            return ()
        text = (
            f"{' '.join(verdict.failures)} That end has no GPD. Fit a tail there too, as "
            "evtmix.autofit(data, tails='both') does."
        )
        return (warning("end-fails-check", text),)
