"""From a family, data and priors to a sampler."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._data.observations import Observations
from evtmix._fitting.base import Estimate
from evtmix._fitting.bulks.kernel import Bandwidths, KernelSearch
from evtmix._fitting.bulks.parametric import ParametricSearch
from evtmix._fitting.gpd import GPDFitter
from evtmix._fitting.problem import Problem
from evtmix._fitting.smooth.constraints import Reparametrisation
from evtmix._fitting.smooth.search import SmoothFitter
from evtmix._fitting.spliced.fitter import SpliceFitter
from evtmix._fitting.spliced.tails import excesses
from evtmix._likelihood.general import Likelihood
from evtmix._models.sides import UPPER
from evtmix._numerics.arrays import Array, Real
from evtmix._uncertainty.bayes.density import LogPosterior, SpliceLikelihood
from evtmix._uncertainty.bayes.mcmc import Sampler, efficiency, tune
from evtmix._uncertainty.bayes.priors import Prior, no_room, read_priors
from evtmix._uncertainty.bayes.proposal import Proposal, approximate, strata
from evtmix._uncertainty.bayes.threshold_prior import ThresholdPrior


def check_supported(fitter: Any, name: str) -> None:
    spliced = isinstance(fitter, SpliceFitter) and isinstance(
        fitter.search, ParametricSearch | KernelSearch
    )
    if not (spliced or isinstance(fitter, SmoothFitter | GPDFitter)):
        raise ValueError(
            f"sample_posterior does not support {name}: it leaves out gamma mixtures, splines, "
            "and kernel estimates with no tail. Use evtmix.fit(…).bootstrap(), or a spliced "
            "family with a parametric or kernel bulk."
        )


def make_density(problem: Problem, priors: Any) -> tuple[LogPosterior, Estimate]:
    """The posterior, and the maximum likelihood estimate that its search starts from."""
    fitter, request = problem.fitter, problem.request
    if request.method != "mle" or request.refine:
        raise ValueError("method= and refine= steer a fit, and not a posterior. Leave them out.")
    if isinstance(fitter, SpliceFitter):
        return _splice_target(problem, fitter, priors)
    estimate = problem.solve()
    params = estimate.params
    likelihood: Any
    if isinstance(fitter, SmoothFitter):
        if any(np.size(u) > 1 for u in request.thresholds.values()):
            raise ValueError(
                "This family's thresholds are sampled freely. Hold one, or give it a prior."
            )
        reparam = Reparametrisation(fitter.init, request)
        fixed = reparam.fixed | {name: params[name] for name in request.thresholds}
        sample, likelihood = request.sample, _WithinPieces(reparam)
    else:
        fixed, sample = request.fixed | {"u": params["u"]}, fitter.used(request, params)
        likelihood = Likelihood(fitter.model, sample)
    shapes = [shape for shape in fitter.model.shapes if shape.name not in fixed]
    given = read_priors(priors, [shape.name for shape in shapes], ())
    return LogPosterior(likelihood, Prior(shapes, (), sample, given), shapes, [], fixed), estimate


class _WithinPieces:
    """A smooth join's likelihood, where every piece holds enough values."""

    def __init__(self, reparam: Reparametrisation) -> None:
        self.reparam, self.likelihood = reparam, reparam.likelihood(None)

    def __call__(self, params: Mapping[str, Any]) -> Array:
        return np.where(self.reparam.pieces_hold_data(params), self.likelihood(params), -np.inf)


def _splice_target(
    problem: Problem, fitter: SpliceFitter, priors: Any
) -> tuple[LogPosterior, Estimate]:
    request, sides = problem.request, fitter.model.sides
    fitter.search.prepare(request, fitter.signs)
    fixed = dict(request.fixed)
    if isinstance(fitter.search, ParametricSearch):
        fixed |= fitter.search.fixed(request, fitter.signs)
    own = [shape.name for shape in fitter.model.bulk.shapes if shape.name not in fixed]
    sampled = [*own, *(s.name for s in fitter.tail_shapes(request))]
    given = read_priors(priors, sampled + [s.u for s in sides if s.u not in fixed], sides)
    threshold_priors = [ThresholdPrior(fitter, request, side, given.get(side.u)) for side in sides]
    few = {
        a.side.u: np.unique(a.middle[np.linspace(0, a.middle.size - 1, 5).astype(int)])
        for a in threshold_priors
    }
    estimate = fitter.fit(replace(request, thresholds=dict(few)))
    model: Any = fitter.model.resolve(estimate.params)[0]
    shapes = [shape for shape in model.shapes if shape.name in sampled]
    if model.improper_reason is not None:
        raise ValueError(model.improper_reason)
    sample = request.sample
    likelihood: Any = (
        Likelihood(model, sample) if sample.is_censored else SpliceLikelihood(model, sample)
    )
    fixed = {name: value for name, value in fixed.items() if name != fitter.model.object_name}
    prior = Prior(shapes, sides, sample, given, problem.options.placement)
    if "bandwidth" in sampled:
        # The floor that keeps a fit from drawing rounded data as a comb holds here too.
        bandwidths = Bandwidths(likelihood.original.bulk, likelihood.scores, sample.spread)
        if bandwidths.rounded:
            shapes[0] = replace(shapes[0], low=bandwidths.low)
    return LogPosterior(likelihood, prior, shapes, threshold_priors, fixed), estimate


def make_sampler(density: LogPosterior, estimate: Estimate) -> Sampler:
    tried: list[tuple[Proposal, float]] = []
    for _ in range(3 if density.threshold_priors else 1):
        cells, u = strata(list(density.threshold_priors), tried[-1][0] if tried else None)
        proposal = approximate(density, cells, u, _starts(density, u, estimate.params))
        tried.append((proposal, efficiency(density, proposal)))
        if tried[-1][1] > 0.1:
            break
    return tune(density, *max(tried, key=lambda pair: pair[1]))


def _starts(density: LogPosterior, u: Array, params: Mapping[str, Any]) -> Array:
    """The best start for each row of thresholds: the estimate, adapted to it and to the priors."""
    sample, given = density.prior.sample, density.prior.given
    fitted: dict[str, Real] = {
        name: np.full(len(u), params[name]) for name in density.transform.names
    }
    for axis, column in zip(density.threshold_priors, u.T, strict=True):
        fitted[axis.side.phi] = np.exp(axis.log_fraction(column))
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
        elif shape.name == "bandwidth":
            start[shape.name] = np.full(len(u), max(params[shape.name], 1.2 * shape.low))
        elif shape.role == "width":
            start[shape.name] = np.full(len(u), max(0.9 * params[shape.name], 0.05 * sample.spread))
    given = density.prior.given
    for axis, column in zip(density.threshold_priors, u.T, strict=True):
        side = axis.side
        xi = given[side.xi].ppf(0.7) if side.xi in given else density.fixed.get(side.xi, 0.0)
        distinct, which = np.unique(column, return_inverse=True)
        tails = [excesses(sample.points, side.sign, v) for v in distinct]
        start[side.sigma] = np.array(
            [1.3 * np.median(y) + max(0.0, -1.5 * xi) * y[-1] for y in tails]
        )[which]
    if not density.threshold_priors and UPPER.xi in given and UPPER.sigma in params:
        reach = np.ptp(sample.points) * max(0.0, -1.5 * given[UPPER.xi].ppf(0.7))
        start[UPPER.sigma] = np.full(len(u), params[UPPER.sigma] + reach)
    return start
