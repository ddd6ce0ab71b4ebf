"""Sampling the posterior of a family's shapes, and checking the draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from evtmix._checks.verdict import judge
from evtmix._core.findings import (
    Finding,
    note,
    warning,
)
from evtmix._core.seeds import stratified_levels
from evtmix._data.exceedances import at_least_effective_size
from evtmix._data.turnbull import binomial_size
from evtmix._families.adapter import Family
from evtmix._fitting.checking import checked_signs, verdict_findings
from evtmix._fitting.problem import Problem
from evtmix._inference.bayes import convergence
from evtmix._inference.bayes.density import LogPosterior
from evtmix._inference.bayes.mcmc import Sampler
from evtmix._inference.bayes.setup import make_density, make_sampler
from evtmix._inference.bayes.threshold_prior import edge_notes
from evtmix._inference.fit import Fit
from evtmix._inference.shape_draws import SampleBetween, ShapeDraws, model_draws
from evtmix._numerics.arrays import Array, quiet
from evtmix._risk.average import AverageLaw

# Draws enough for an expected count to be good to a few percent.
_CHECKED = 100
_WEIGHTS_NOTE = note(
    "weights-scaled-down",
    "The weights are scaled so that neither end of the sample counts for more than its effective "
    "size. Intervals elsewhere are then wider than they need be. The intervals of a bootstrap do "
    "not have this drawback.",
)


class PosteriorSample(NamedTuple):
    """The draws, how well their chains have mixed in each shape, and each shape's prior density
    over the range of its draws."""

    drawn: ShapeDraws
    findings: tuple[Finding, ...]
    rhat: dict[str, float]
    ess: dict[str, float]
    priors: dict[str, tuple[Array, Array]]


@quiet
def run_sampler(
    family: Family,
    problem: Problem,
    priors: Mapping[str, Any] | None,
    run: Callable[[Sampler], list[Any]],
) -> PosteriorSample:
    """``run(sampler)`` gives each chain's thresholds and other coordinates."""
    rest, found = problem.continuous, []
    if rest.sample.unit_weights is not None and not rest.fitter.lone_tail:
        rest = replace(rest, sample=at_least_effective_size(rest.sample, (-1, 1)))
        found.append(_WEIGHTS_NOTE)
    density, estimate = make_density(rest, priors)
    chains = run(make_sampler(density, estimate))
    u, t = (np.concatenate(part) for part in zip(*chains, strict=True))
    fit = Fit(family, problem, problem.with_atom(estimate))
    drawn = _shape_draws(
        fit, density.fixed | density.decode(u, t), (len(chains), len(t) // len(chains))
    )
    varying = _varying(drawn.values)
    checked = {
        n: v for n, v in drawn.values.items() if n in density.transform.names or n in varying
    }
    rhat = {name: convergence.rhat(values) for name, values in checked.items()}
    ess = {name: convergence.ess(values) for name, values in checked.items()}
    on_prior = edge_notes(problem.continuous.request, density.threshold_priors, u)
    findings = *_check(fit, drawn, on_prior), *found, *_on_mixing(rhat, ess), *fit.findings_on_order
    return PosteriorSample(drawn, findings, rhat, ess, _prior_curves(density, drawn.values))


def _shape_draws(fit: Fit, varied: Mapping[str, Any], shape: tuple[int, int]) -> ShapeDraws:
    """Every shape's draws in that (chain, draw) `shape`, from those that the sampler knows."""
    problem, count = fit.problem, math.prod(shape)
    fitter = problem.continuous.fitter
    params = {name: np.full(count, value) for name, value in varied.items()}
    objects = tuple(fit.estimate.params[n] for n in filter(None, [fitter.model.object_name]))
    implied = [side for side in fitter.sides if side.phi in {*fitter.model.names} - {*params}]
    if implied:  # by the bulk
        tails = model_draws(fitter.model, params, objects).tails
        params |= {side.phi: tails[side.sign].mass.ravel() for side in implied}
    if problem.atom is not None:
        params["patom"] = problem.atom.posterior(stratified_levels(count, 1))
    values = {s.name: params[s.name].reshape(shape) for s in problem.fitter.model.shapes}
    sample, between = problem.request.sample, None
    if (share := fit.fraction) < 1:  # under Jeffreys' prior
        (side,) = fitter.sides
        size = binomial_size(sample, side.sign, fit.estimate.params[side.u], share)
        counts = size * share + 0.5, size * (1 - share) + 0.5
        between = SampleBetween(sample, special.betaincinv(*counts, stratified_levels(count, 1)))
    elif not problem.fitter.is_parametric:
        between = SampleBetween(sample)
    return ShapeDraws(fit.family, values, objects, problem.options.placement, fit.used, between)


def _check(fit: Fit, drawn: ShapeDraws, on_prior: Sequence[Finding]) -> list[Finding]:
    """Set the average of some of the draws beside the data."""
    few = {name: v.ravel()[:: 1 + drawn.count // _CHECKED] for name, v in drawn.values.items()}
    if "bandwidth" in few:  # which hardly moves a cdf, while each value costs sums over the data
        few["bandwidth"] = np.full(few["bandwidth"].size, np.median(drawn.values["bandwidth"]))
    each = model_draws(fit.problem.fitter.model, few, drawn.objects)
    verdict = judge(AverageLaw(each), fit.used, checked_signs(each.law(0)), drawn.placement)
    central = [t._replace(start=float(np.median(t.start))) for t in each.tails.values()]
    return verdict_findings(fit.problem.check_inputs, verdict, central, on_prior)


def _on_mixing(rhat: Mapping[str, float], ess: Mapping[str, float]) -> list[Finding]:
    if not (poor := [name for name in rhat if not (rhat[name] <= 1.01 and ess[name] >= 100)]):
        return []
    text = (
        f"The chains have not mixed in {', '.join(poor)}: R-hat reaches "
        f"{np.max(list(rhat.values())):.3f}, where 1.01 or less is wanted, and the effective "
        f"sample size falls to {np.min(list(ess.values())):.0f}. Take more draws and warmup, or "
        "give a prior to the parameters that the data say little about."
    )
    return [warning("chains-not-mixed", text)]


def _varying(draws: Mapping[str, Array]) -> list[str]:
    return [name for name, values in draws.items() if np.ptp(values) > 0]


def _prior_curves(
    density: LogPosterior, draws: Mapping[str, Array]
) -> dict[str, tuple[Array, Array]]:
    """Each shape's own prior density, over the range of its draws."""
    densities = {name: density.prior.marginal(name) for name in density.prior.separate}
    densities |= {p.side.u: p.log_prior for p in density.threshold_priors if not p.discrete}
    curves = {}
    for name in set(densities) & set(_varying(draws)):
        low, high = np.quantile(draws[name], [0.001, 0.999])
        x: Array = np.linspace(low, high, 4000)
        # A threshold's default is as rough as the data, so it is averaged over stretches.
        rows = 200 if name in density.prior.separate else 12
        x = x[: x.size // rows * rows].reshape(rows, -1)
        curves[name] = x.mean(axis=1), np.exp(densities[name](x)).mean(axis=1)
    return curves
