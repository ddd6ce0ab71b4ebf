"""One whole fit: checked sample and options in, estimate in the data's units out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.errors import is_option_error, option_error
from evtmix._core.findings import (
    Finding,
    note,
    notes_in,
    warnings_in,
)
from evtmix._data.capabilities import require_none
from evtmix._data.codes import Codes, find_codes, on_codes
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough, read_observations
from evtmix._fitting.atom import AtomCount, split_at
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.checking import CheckInputs, check_law, gpd_tails
from evtmix._fitting.methods.mle import confirmed_fit
from evtmix._fitting.methods.table import METHODS
from evtmix._fitting.notes import (
    SHORT_TAIL,
    check_truncated_tails,
    no_finite_likelihood,
    tail_shape_findings,
    tied_threshold_notes,
)
from evtmix._fitting.option_table import OPTIONS, in_groups
from evtmix._fitting.options import Options, make_request, read_options
from evtmix._fitting.request import Request
from evtmix._numerics.arrays import quiet
from evtmix._series.dependence import clustering_notes


@dataclass(frozen=True, eq=False)
class Problem:
    """A family's fitter, with the sample and options that it is to work on."""

    fitter: Fitter
    sample: Observations
    options: Options

    @cached_property
    def request(self) -> Request:
        request = make_request(self.fitter, self.sample, self.options)
        if request.sample.located.x.size == request.sample.values.size:  # no bounded ranges
            return request
        return replace(request, sample=request.sample.cut_to(*self.fitter.data_range(request)))

    @cached_property
    def _parts(self) -> "tuple[AtomCount, Problem] | None":
        if self.fitter.atom is None:
            return None
        keywords = dict(self.options.keywords)
        at = self.options.loc + self.options.scale * self.fitter.atom
        count, rest = split_at(self.sample, at, keywords.pop("fpatom", None))
        try:
            check_enough(rest)
        except ValueError as error:
            raise ValueError(f"Apart from the atom at {at:.6g}: {error}") from None
        return count, Problem(
            self.fitter.continuous, rest, replace(self.options, keywords=keywords)
        )

    @property
    def atom(self) -> AtomCount | None:
        """The count at the family's point mass, if it has one."""
        return None if self._parts is None else self._parts[0]

    @property
    def continuous(self) -> "Problem":
        """The problem of fitting the other rows."""
        return self if self._parts is None else self._parts[1]

    @property
    def check_inputs(self) -> CheckInputs:
        rest = self.continuous
        return CheckInputs(self.request, rest.fitter, rest.request, codes_in(self))

    def used(self, estimate: Estimate) -> Observations:
        """The observations that the fitted distribution describes, on the shapes' scale."""
        return self.fitter.used(self.request, estimate.params)

    def exceedance_fraction(self, estimate: Estimate) -> float:
        return self.fitter.exceedance_fraction(self.request, estimate.params)

    def with_atom(self, estimate: Estimate) -> Estimate:
        """An estimate of the `continuous` problem, completed."""
        if (atom := self.atom) is None:
            return estimate
        if self.continuous.exceedance_fraction(estimate) < 1:
            (side,) = self.fitter.sides
            raise ValueError(
                f"{side.family} describes only the values {side.beyond} its threshold, and with an "
                "atom it must describe all the others. Use a spliced family such as "
                f"{'gammagpd' if side.sign > 0 else 'gng'}, or the default method with no "
                "threshold."
            )
        params, loglik = estimate.params | {"patom": atom.estimate}, atom.loglik(atom.estimate)
        if not math.isfinite(loglik):
            raise no_finite_likelihood(self.request)
        text = (
            f"A share of {atom.weight / atom.total:.4g} of the data is exactly "
            f"{self.request.in_data_units(self.fitter.atom):.6g}, and is fitted as an atom, which "
            "is a value with a probability of its own. The other parameters describe the rest of "
            "the data."
        )
        return replace(
            estimate,
            params={name: params[name] for name in self.fitter.model.names},
            loglik=float(estimate.loglik + loglik),
            n_params=estimate.n_params + (atom.fixed is None),
            profile=None if estimate.profile is None else estimate.profile + loglik,
            findings=(note("atom-fitted", text), *estimate.findings),
        )

    @quiet
    def solve(self, optimizer: Any = None) -> Estimate:
        """The `estimate`, checked against the data."""
        return self.checked(self.estimate(optimizer))

    @quiet
    def checked(self, estimate: Estimate) -> Estimate:
        law = self.fitter.model.law_at(estimate.params)
        found = check_law(self.check_inputs, law, self.used(estimate))
        return replace(
            estimate, findings=(*warnings_in(found), *estimate.findings, *notes_in(found))
        )

    @quiet
    def estimate(self, optimizer: Any = None) -> Estimate:
        """Fit by the method asked for, and put the answer in the data's units."""
        if self.atom is not None:
            return self.with_atom(self.continuous.estimate(optimizer))
        try:
            return self._estimate(optimizer)
        except ValueError as error:
            # A code such as −999 lies outside many supports, and is then the true cause.
            if not is_option_error(error) and (codes := codes_in(self)):
                error.args = (f"{on_codes(codes)} {error}",)
            raise

    def _estimate(self, optimizer: Any) -> Estimate:
        fitter, request, method = self.fitter, self.request, METHODS[self.request.method]
        if optimizer is not None:
            if not method.optimises:
                raise option_error(
                    f"method={request.method!r} uses no optimizer. Leave optimizer= out."
                )
            request = replace(request, optimizer=optimizer)
        if method.plain_only:
            require_none(request.sample, f"method={request.method!r}", "Use the default method.")
        estimate = method.fit(fitter, request)
        if estimate.loglik == -math.inf and method.can_exclude_data:
            estimate = estimate.with_findings(SHORT_TAIL)
        elif not math.isfinite(estimate.loglik) and estimate.draws is None:
            raise no_finite_likelihood(request)
        bound, values = fitter.model.resolve(estimate.params)
        if not bound.valid(*values):
            raise ValueError(
                "The search ended at parameters that define no distribution. That can happen "
                "when the family for the ordinary values (the bulk) is circular, or its "
                "functions are inexact. Use another bulk."
            )
        check_truncated_tails(fitter, request, estimate.params)
        used = fitter.used(request, estimate.params)
        if estimate.draws is None:  # otherwise a prior keeps the shapes regular
            estimate = estimate.with_findings(
                *tail_shape_findings(
                    fitter.model, request, estimate.params, bounded=method.optimises
                )
            )
        estimate = estimate.with_findings(*tied_threshold_notes(fitter, request, estimate.params))
        return self._in_data_units(estimate, used)

    @quiet
    def with_profile(self, estimate: Estimate) -> Estimate:
        """An estimate from `solve`, with the likelihood maximised at every candidate."""
        if estimate.profile is not None or not estimate.candidates:
            return estimate
        if self.atom is not None:
            shift = self.atom.loglik(estimate.params["patom"])
            rest = self.continuous.with_profile(replace(estimate, loglik=estimate.loglik - shift))
            assert rest.profile is not None
            return replace(rest, loglik=estimate.loglik, profile=rest.profile + shift)
        fitter, request, params = self.fitter, self.request, estimate.params
        if fitter.model.least_mass:  # the profile must keep to the masses that the fit kept to
            request = confirmed_fit(fitter, request)[1]
        candidates, profile = fitter.profile(request, params)
        found = self._in_data_units(
            replace(estimate, candidates=candidates, profile=profile), fitter.used(request, params)
        )
        assert found.profile is not None
        if request.method == "mle":
            chosen = np.ix_(*(u == params[name] for name, u in candidates.items()))
            found.profile[chosen] = estimate.loglik
        return replace(found, loglik=estimate.loglik)

    def _in_data_units(self, estimate: Estimate, used: Observations) -> Estimate:
        request = self.request
        jacobian = used.exact.total * math.log(request.scale)
        return replace(
            estimate,
            loglik=float(estimate.loglik - jacobian),
            candidates={name: request.in_data_units(u) for name, u in estimate.candidates.items()},
            profile=None if estimate.profile is None else estimate.profile - jacobian,
        )


@quiet
def prepare(
    fitter: Fitter, data: Any, guesses: Sequence[Any], keywords: Mapping[str, Any]
) -> Problem:
    """Check the arguments of ``fit``. The `data` may be `Observations` that were read with them."""
    described = in_groups(keywords, "data")
    rest = {k: v for k, v in keywords.items() if k not in described or OPTIONS[k].saved != "sample"}
    options = read_options(fitter, guesses, rest)
    sample = data if isinstance(data, Observations) else read_observations(data, **described)
    problem = Problem(fitter, sample, options)
    if implied := fitter.continuous.implied_options(problem.continuous.request):
        return Problem(fitter, sample, Options(options.keywords | implied, options.guesses))
    return problem


def codes_in(problem: Problem) -> tuple[Codes, ...]:
    """The missing-value codes in all the data but an atom. Those short of a threshold count too,
    as they change the share beyond it; but zeros there are taken to be true."""
    rest = problem.continuous
    found = find_codes(rest.sample)
    return tuple(c for c in found if not (rest.fitter.lone_tail and c.values == (0.0,)))


@quiet
def tail_shares(problem: Problem, params: Mapping[str, Any]) -> dict[int, float]:
    """By sign, the share of the rows in each GPD tail. With none, all count as an upper one."""
    points, shares = problem.request.sample.points, {}
    for tail in gpd_tails(problem.fitter.model.law_at(params)):
        start, stop = points.rows_beyond(tail.sign, tail.start)
        shares[tail.sign] = float(stop - start) / points.x.size
    return shares or {1: 1.0}


@quiet
def findings_on_order(problem: Problem, params: Mapping[str, Any]) -> tuple[Finding, ...]:
    """The note that a fit's exceedances cluster, which every interval but a block bootstrap's
    needs. It is no part of an estimate, which is the same in any order of the data."""
    return clustering_notes(problem.sample, tail_shares(problem, params))
