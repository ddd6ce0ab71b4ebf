"""The likelihood behind a fit's profile intervals, with thresholds fixed and fractions varying."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.model import Shape
from evtmix._data.exceedances import at_effective_size, exceedances_over
from evtmix._data.turnbull import binomial_size
from evtmix._fitting.atom import rows_at
from evtmix._fitting.base import Fitter
from evtmix._fitting.problem import Problem
from evtmix._fitting.request import Request
from evtmix._inference.profile import RiskLikelihood
from evtmix._inference.wald import covariance
from evtmix._likelihood.general import Likelihood
from evtmix._models.atom import WithAtom
from evtmix._models.gpd import GPD
from evtmix._numerics.arrays import Array
from evtmix._risk.distributions import Distributions, ModelDraws
from evtmix._risk.whole_sample import WholeSample, whole_sample

# Panels at which binning moves the end of an interval by about a millionth of its width.
_PANELS = 160
_SCORE, _ATOM = Shape("score"), Shape("patom", low=0.0, high=1.0)


def risk_likelihood(problem: Problem, params: Mapping[str, Any]) -> RiskLikelihood:
    """That of the maximum likelihood fit at the thresholds in `params`."""
    fitter, request, atom = problem.continuous.fitter, problem.continuous.request, problem.atom
    thresholds = {s.name: params[s.name] for s in fitter.model.with_role("threshold")}
    if request.method != "mle":
        request = replace(fitter.at_thresholds(request, params), method="mle")
        params = {**params, **fitter.fit(request).params}
    if not fitter.is_parametric or fitter.exceedance_fraction(request, params) < 1:
        return _semiparametric(problem.fitter, problem.request, params)
    # A lower threshold belongs to the bulk, so its jump is just before it.
    jumps = np.nextafter(*np.meshgrid(list(thresholds.values()), [-np.inf, np.inf]))
    sample = request.sample
    likelihood = fitter.log_likelihood(
        replace(request, sample=replace(sample, binning=(_PANELS, jumps))), params
    )
    model, values = likelihood.model.resolve(likelihood.params)
    known = {s.name: v for s, v in zip(model.shapes, values, strict=True) if v is not None}
    shapes, start = list(likelihood.shapes), likelihood.values
    if atom is not None and problem.fitter.atom is not None:
        model, known["patom"] = WithAtom(model, problem.fitter.atom), atom.estimate
        if atom.varies:
            shapes, start = [*shapes, _ATOM], start | {"patom": atom.estimate}

    def loglik(varied: dict[str, Array]) -> Array:
        own = {name: varied[name] for name in likelihood.values}
        if atom is None or not atom.varies:
            return likelihood.loglik(own)
        rest = likelihood.loglik(own) if own else 0.0
        return rest + atom.loglik(varied["patom"]) * atom.size / atom.total

    def laws(varied: Mapping[str, Array]) -> Distributions:
        count = max((column.size for column in varied.values()), default=1)
        columns = {name: np.full(count, varied.get(name, v)) for name, v in (known | start).items()}
        return WholeSample(sample).of_model(ModelDraws(model, columns))

    sandwich = None
    if sample.unit_weights is not None and likelihood.shapes:
        sandwich = covariance(likelihood, sample)
        if atom is not None and atom.varies:
            sandwich = sandwich.with_first("patom", atom.variance)
    return RiskLikelihood(shapes, start, loglik, laws, sample, sandwich)


def _semiparametric(fitter: Fitter, request: Request, params: Mapping[str, Any]) -> RiskLikelihood:
    """Where no likelihood describes the bulk's sampling error: each tail's own, a multinomial for
    their fractions, and a normal for the `Semiparametric` score of what lies between."""
    sample, fitted = request.sample, fitter.continuous.model.law_at(params).tails()
    rest = sample if fitter.atom is None else sample.select(~rows_at(sample, fitter.atom))
    whole = whole_sample(sample, fitter)
    shapes, start, parts, size = [_SCORE], {_SCORE.name: 0.0}, {}, np.inf
    for side in fitter.sides:
        tail = fitted[side.sign > 0]
        assert tail is not None
        u, share = params[side.u], float(request.share_beyond(side.sign, params[side.u]))
        if fitter.atom is not None and side.sign * (fitter.atom - u) > 0:
            raise ValueError(
                "The atom lies inside a tail, where this fit has no profile interval. Use "
                "result.bootstrap(), or a parametric bulk."
            )
        beyond = exceedances_over(rest, u, sign=side.sign).facing(side.sign)
        likelihood = Likelihood(GPD(), at_effective_size(beyond).terms.binned(_PANELS))
        parts[side] = side.sign * u, share, likelihood
        size = min(size, binomial_size(sample, side.sign, u, share))
        start |= {side.sigma: tail.sigma, side.xi: tail.xi, side.phi: share}
        shapes += [s for s in (*side.shapes()[1:], side.fraction()) if s.name not in request.fixed]
        if side.phi in request.fixed:
            start[side.phi] = request.fixed[side.phi] * (1 - params.get("patom", 0.0))

    def loglik(varied: dict[str, Array]) -> Array:
        at: dict[str, Any] = {**start, **varied}
        total, seen, inner = -(at[_SCORE.name] ** 2) / 2, 1.0, 1.0
        for side, (u, share, likelihood) in parts.items():
            total = total + likelihood({"u": u, "sigmau": at[side.sigma], "xi": at[side.xi]})
            total = total + size * share * np.log(at[side.phi])
            seen, inner = seen - share, inner - at[side.phi]
        total = total + (size * special.xlogy(seen, inner) if parts else 0.0)
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)

    def laws(varied: Mapping[str, Array]) -> Distributions:
        scores = varied[_SCORE.name]
        at = {n: np.full(scores.size, v)[:, None] for n, v in {**start, **varied}.items()}
        tails = {
            s.sign: Tail(s.sign, params[s.u], at[s.phi], at[s.sigma], at[s.xi])
            for s in fitter.sides
        }
        return whole.of_tails(tails, scores)

    return RiskLikelihood(shapes, {s.name: start[s.name] for s in shapes}, loglik, laws, sample)
