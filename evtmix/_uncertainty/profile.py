"""Profile likelihood intervals of risk measures, with thresholds fixed and fractions varying."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._fitting.base import Fitter, Request
from evtmix._fitting.gpd import exceedances_over
from evtmix._likelihood.general import Likelihood
from evtmix._models.gpd import GPD
from evtmix._numerics.arrays import Array, Index
from evtmix._uncertainty.draws import Distributions, Draws
from evtmix._uncertainty.measures import Measure
from evtmix._uncertainty.region import LikelihoodRegion
from evtmix._uncertainty.semiparametric import Semiparametric

# Panels at which binning moves the end of an interval by about a millionth of its width.
_PANELS = 160
_SCORE = Shape("score")


class ProfileIntervals:
    """Over `shapes` of a likelihood, at whose values `laws` gives the distributions."""

    def __init__(
        self,
        shapes: list[Shape],
        start: Mapping[str, float],
        loglik: Callable[[dict[str, Array]], Array],
        laws: Callable[[Mapping[str, Array]], Distributions],
        sample: Observations,
    ) -> None:
        self._laws = laws
        self._region = LikelihoodRegion(shapes, start, loglik, sample) if shapes else None
        self.laws = laws({name: np.array([value]) for name, value in start.items()})

    def ends(self, measure: Measure, confidence: float) -> Array:
        """A row of low ends and a row of high ones."""
        if self._region is None:
            return np.tile(measure.at(None).of(self.laws), (2, 1))

        def values(params: dict[str, Array], which: Index) -> Array:
            found = measure.at(which[:, None]).of(self._laws(params))[:, 0]
            return found if measure.by_probability else np.log(found)  # as those span decades

        ends = self._region.ranges(values, measure.argument.size, confidence)
        return ends if measure.by_probability else np.exp(ends)


def profile_intervals(
    fitter: Fitter, request: Request, params: Mapping[str, Any]
) -> ProfileIntervals:
    """Those of the maximum likelihood fit at the thresholds in `params`."""
    thresholds = {s.name: params[s.name] for s in fitter.model.with_role("threshold")}
    if request.method != "mle":
        given = {side.u: np.array([params[side.u]]) for side in fitter.sides}
        whole = fitter.exceedances_only and fitter.used(request, params) is request.sample
        request = replace(request, method="mle")
        if given and not whole:
            request = replace(request, thresholds=dict(given), refine=False)
        params = fitter.fit(request).params
    if not fitter.is_parametric or fitter.used(request, params).size < request.sample.size:
        return _semiparametric(fitter, request, params)
    # A lower threshold belongs to the bulk, so its jump is just before it.
    jumps = np.nextafter(*np.meshgrid(list(thresholds.values()), [-np.inf, np.inf]))
    binned = replace(request, sample=request.sample.binned(_PANELS, jumps))
    likelihood = fitter.log_likelihood(binned, params)
    model, values = likelihood.model.resolve(likelihood.params)
    known = {s.name: v for s, v in zip(model.shapes, values, strict=True) if v is not None}

    def laws(varied: Mapping[str, Array]) -> Distributions:
        count = max((column.size for column in varied.values()), default=1)
        return Draws(model, {name: np.full(count, v) for name, v in (known | {**varied}).items()})

    shapes = list(likelihood.shapes)
    return ProfileIntervals(shapes, likelihood.values, likelihood.loglik, laws, request.sample)


def _semiparametric(
    fitter: Fitter, request: Request, params: Mapping[str, Any]
) -> ProfileIntervals:
    """Where no likelihood describes the bulk's sampling error: each tail's own, a multinomial for
    their fractions, and a normal for the `Semiparametric` score of what lies between."""
    sample, fitted = request.sample, fitter.model.law_at(params).tails()
    shapes, start, parts = [_SCORE], {_SCORE.name: 0.0}, {}
    for side in fitter.sides:
        tail = fitted[side.sign > 0]
        assert tail is not None
        u = side.sign * params[side.u]
        beyond = exceedances_over(sample if side.sign > 0 else sample.mirrored(), u)
        parts[side] = u, beyond.total, Likelihood(GPD(), beyond.terms.binned(_PANELS))
        start |= {side.sigma: tail.sigma, side.xi: tail.xi, side.phi: beyond.total / sample.total}
        shapes += [s for s in (*side.shapes()[1:], side.fraction()) if s.name not in request.fixed]
    start |= {name: request.fixed[name] for name in start if name in request.fixed}

    def loglik(varied: dict[str, Array]) -> Array:
        at: dict[str, Any] = {**start, **varied}
        total, count, inner = -(at[_SCORE.name] ** 2) / 2, sample.total, 1.0
        for side, (u, weight, likelihood) in parts.items():
            total = total + likelihood({"u": u, "sigmau": at[side.sigma], "xi": at[side.xi]})
            total = total + weight * np.log(at[side.phi])
            count, inner = count - weight, inner - at[side.phi]
        return np.nan_to_num(total + special.xlogy(count, inner), nan=-np.inf, neginf=-np.inf)

    def laws(varied: Mapping[str, Array]) -> Distributions:
        scores = varied[_SCORE.name]
        at = {n: np.full(scores.size, v)[:, None] for n, v in {**start, **varied}.items()}
        tails = {
            s.sign: Tail(s.sign, params[s.u], at[s.phi], at[s.sigma], at[s.xi])
            for s in fitter.sides
        }
        return Semiparametric(tails, request.empirical, scores)

    return ProfileIntervals(shapes, {s.name: start[s.name] for s in shapes}, loglik, laws, sample)
