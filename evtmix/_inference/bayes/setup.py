"""From a family, data and priors to a sampler."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._data.observations import Observations
from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import Problem
from evtmix._gpd.search import starting_values
from evtmix._inference.bayes.density import LogPosterior
from evtmix._inference.bayes.mcmc import Sampler, efficiency, tune
from evtmix._inference.bayes.priors import Prior, no_room, read_priors
from evtmix._inference.bayes.proposal import Proposal, approximate, strata
from evtmix._inference.bayes.threshold_prior import ThresholdPrior
from evtmix._models.sides import UPPER
from evtmix._numerics.arrays import Array, Real

# Thresholds at which to fit for a start. The sampler's own search goes on from there.
_TRIAL_THRESHOLDS = 5
# Strata are redrawn about the last proposal's mass, this many times at most, until the proposal
# has this `efficiency`.
_ROUNDS, _GOOD_ENOUGH = 3, 0.1
# A start's scale allows for a negative shape this many times that expected, so as to hold the data.
_MARGIN = 1.5


def make_density(problem: Problem, priors: Any) -> tuple[LogPosterior, Estimate]:
    """The posterior, and the maximum likelihood estimate that its search starts from."""
    fitter, request = problem.fitter, problem.request
    if request.method != "mle" or request.refine:
        raise ValueError(
            "method= and refine= apply to a fit, and not to a posterior. Leave them out."
        )
    rules = fitter.threshold_candidates(request)
    sides = [rule.side for rule in rules]
    names = [shape.name for shape in fitter.sampled_shapes(request)]
    given = read_priors(priors, names + [s.u for s in sides if s.u not in request.fixed], sides)
    threshold_priors = [ThresholdPrior(rule, given.get(rule.side.u)) for rule in rules]
    few = {
        p.side.u: np.unique(
            p.middle[np.linspace(0, p.middle.size - 1, _TRIAL_THRESHOLDS).astype(int)]
        )
        for p in threshold_priors
    }
    trial = replace(request, thresholds=request.thresholds | few)
    estimate = fitter.fit(trial) if few else problem.estimate()
    shapes = [s for s in fitter.model.resolve(estimate.params)[0].shapes if s.name in names]
    sample = fitter.used(request, estimate.params)
    prior = Prior(shapes, sides, sample, given, problem.options.placement)
    sampling = fitter.sampling_likelihood(request, estimate.params)
    return LogPosterior(sampling, prior, threshold_priors), estimate


def make_sampler(density: LogPosterior, estimate: Estimate) -> Sampler:
    tried: list[tuple[Proposal, float]] = []
    for _ in range(_ROUNDS if density.threshold_priors else 1):
        cells, u = strata(list(density.threshold_priors), tried[-1][0] if tried else None)
        proposal = approximate(density, cells, u, _starts(density, u, estimate.params))
        tried.append((proposal, efficiency(density, proposal)))
        if tried[-1][1] > _GOOD_ENOUGH:
            break
    return tune(density, *max(tried, key=lambda pair: pair[1]))


def _starts(density: LogPosterior, u: Array, params: Mapping[str, Any]) -> Array:
    """The best start for each row of thresholds: the estimate, adapted to it and to the priors."""
    sample, given = density.prior.sample, density.prior.given
    fitted: dict[str, Real] = {
        name: np.full(len(u), params[name]) for name in density.transform.names
    }
    for threshold, column in zip(density.threshold_priors, u.T, strict=True):
        fitted[threshold.side.phi] = np.exp(threshold.log_fraction(column))
    cautious = fitted | _cautious(density, sample, u, params)
    points = []
    for start in (fitted, cautious):
        points.append(density.encode(u, start))
        for level in (0.02, 0.3) if given else ():
            moved = {
                name: np.clip(start[name], *given[name].ppf([level, 1 - level]))
                for name in density.transform.names
                if name in given
            }
            points.append(density.encode(u, start | moved))
    values = [density(u, point) for point in points]
    if not np.isfinite(values).any():
        # Priors can rule the estimate out in ways that only a wider look gets round.
        rng = np.random.default_rng(0)
        points = [
            points[-1] + size * rng.standard_normal(points[0].shape)
            for size in np.geomspace(0.1, 4, 200)
        ]
        values = [density(u, point) for point in points]
        if not np.isfinite(values).any():
            raise no_room(given)
    return np.array(points)[np.argmax(values, axis=0), np.arange(len(u))]


def _cautious(
    density: LogPosterior, sample: Observations, u: Array, params: Mapping[str, Any]
) -> dict[str, Real]:
    """Tails that hold all the data whatever the threshold, and joins that are not steps."""
    start: dict[str, Real] = {}
    for shape in density.transform.shapes:
        if shape.role == "tail_shape":
            start[shape.name] = np.full(len(u), max(params[shape.name], 0.05))
        elif 0 < 1.2 * shape.low < shape.high:  # an estimate may be on a floor
            start[shape.name] = np.full(len(u), max(params[shape.name], 1.2 * shape.low))
        elif shape.role == "width":
            start[shape.name] = np.full(len(u), max(0.9 * params[shape.name], 0.05 * sample.spread))
    given = density.prior.given
    for threshold, column in zip(density.threshold_priors, u.T, strict=True):
        side = threshold.side
        xi = given[side.xi].ppf(0.7) if side.xi in given else density.fixed.get(side.xi, 0.0)
        distinct, which = np.unique(column, return_inverse=True)
        tails = (sample.points.excesses(side.sign, v) for v in distinct)
        scales = [starting_values(tail, min(_MARGIN * xi, 0.0))[0] for tail in tails]
        start[side.sigma] = np.array(scales)[which]
    if not density.threshold_priors and UPPER.xi in given and UPPER.sigma in params:
        reach = np.ptp(sample.points.x) * max(0.0, -_MARGIN * given[UPPER.xi].ppf(0.7))
        start[UPPER.sigma] = np.full(len(u), params[UPPER.sigma] + reach)
    return start
