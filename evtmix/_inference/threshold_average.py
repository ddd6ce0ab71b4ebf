"""The draws behind a fit by ``method="tail"``.

Each draw has tails and thresholds of its own. Inside them it follows the fitted distribution, or
for a GPD alone the sample, rescaled to meet its fractions.
"""

import functools
from typing import Any

import numpy as np
from scipy import linalg, special

from evtmix._core.law import SignedLaw, Tail
from evtmix._core.model import FixedLaw
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.seeds import stratified_levels
from evtmix._data.empirical import Empirical
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import Problem
from evtmix._inference.shape_draws import SampleBetween, ShapeDraws, middle_scores
from evtmix._inference.wald import Covariance
from evtmix._models.atom import WithAtom
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Real, quiet, thin
from evtmix._risk.distributions import Distributions
from evtmix._risk.whole_sample import whole_sample

AVERAGE_METHOD = "posterior averaged over thresholds"
# Knots at which the sample's cdf is interpolated: closer than its own error in a sample of 10⁴,
# and few enough to integrate between.
_KNOTS = 120
# The quantiles that give a scale's error. They take in the draws at neighbouring thresholds, and
# leave out those from the highest, which have about a fifth of the weight.
_CENTRAL = [0.2, 0.8]


@quiet
def averaged_draws(family: Family, problem: Problem, estimate: Estimate) -> ShapeDraws:
    assert estimate.draws is not None
    fitter, request = problem.continuous.fitter, problem.continuous.request
    params, count = estimate.params, next(iter(estimate.draws.values())).size
    atom = {}
    if problem.atom is not None:
        atom["patom"] = problem.atom.posterior(stratified_levels(count, 1))
    values = atom | {s.name: np.full(count, params[s.name]) for s in fitter.model.shapes}
    values |= estimate.draws
    common = (), problem.options.placement, problem.used(estimate)
    inside, recorded = params, 1.0
    if fitter.lone_tail:
        if problem.exceedance_fraction(estimate) == 1:  # all is in the tail
            return ShapeDraws(family, {n: values[n] for n in (*atom, *fitter.model.names)}, *common)
        inside = _interpolation(request.empirical)
    elif request.sample.truncation is not None:
        above = fitter.model.law_at(params).sf(np.array(request.sample.recorded_range))
        recorded = float(above[0] - above[1])
    between = SampleBetween(problem.request.sample, recorded=recorded)
    return ShapeDraws(_draws_family(family, inside), values, *common, between, problem.fitter)


def lone_tail_laws(problem: Problem, estimate: Estimate) -> Distributions:
    """The `laws` of `averaged_draws` for a GPD of exceedances alone, with no family to build."""
    draws, (side,) = estimate.draws, problem.fitter.sides
    assert draws is not None
    tail = Tail(side.sign, *(draws[n][:, None] for n in (side.u, side.phi, side.sigma, side.xi)))
    whole = whole_sample(problem.request.sample, problem.fitter)
    return whole.of_tails({side.sign: tail}, middle_scores(tail.xi.size))


@quiet
def draws_covariance(problem: Problem, estimate: Estimate) -> Covariance:
    """Of each tail's shape, and of its scale at the estimate's threshold.

    Each draw's scale is carried to that threshold. From a threshold far above it that gives wild
    values, so the scale's error is a robust one, and its correlation comes from the other draws.
    """
    draws, names, blocks = estimate.draws, [], [np.empty((0, 0))]
    assert draws is not None
    for side in problem.fitter.sides:
        shift, xi = side.sign * (estimate.params[side.u] - draws[side.u]), draws[side.xi]
        sigma, inner = draws[side.sigma] + xi * shift, shift >= min(np.median(shift), 0)
        spread = np.ptp(np.quantile(sigma, _CENTRAL)) / np.ptp(special.ndtri(_CENTRAL))
        errors = np.array([spread if shift.any() else sigma.std(ddof=1), xi.std(ddof=1)])
        r = np.nan_to_num(np.corrcoef(sigma[inner], xi[inner])[0, 1])
        block = np.outer(errors, errors) * np.array([[1, r], [r, 1]])
        free = [i for i, n in enumerate((side.sigma, side.xi)) if n not in problem.request.fixed]
        names += [(side.sigma, side.xi)[i] for i in free]
        blocks += [block[np.ix_(free, free)]] * bool(free)
    return Covariance(tuple(names), linalg.block_diag(*blocks))


@tagged("tail draws")
@quiet
def _draws_family(family: Family, inside: dict[str, Any]) -> Family:
    """The family of the tails' shapes alone. `inside` holds the fitted parameters, or for
    exceedances alone the knots "x" and "cdf" of the sample's distribution."""
    fitter, at = fitter_of(family).continuous, fitter_of(family).atom
    law = _PiecewiseUniform(**inside) if fitter.lone_tail else fitter.model.law_at(inside)
    doc = f"A fitted {family.name}, with other tails in place of its own."
    recipe = functools.partial(rebuild, "tail draws", family, inside)
    model = Splice(FixedLaw(law), fitter.sides, False)
    return Family(model if at is None else WithAtom(model, at), None, family.name, doc, recipe)


def _interpolation(data: Empirical) -> dict[str, Array]:
    """Knots at distinct values, each in the middle of its own jump of the empirical cdf."""
    x = np.unique([*data.order_statistic(thin(round(data.total), _KNOTS // 3)), data.x[-1]])
    cdf = (data.weight_beyond(-1, x) + data.weight_between(x, x) / 2) / data.total
    return {"x": x, "cdf": np.concatenate([[0.0], cdf[1:-1], [1.0]])}


class _PiecewiseUniform(SignedLaw):
    def __init__(self, x: Array, cdf: Array) -> None:
        self.x, self.levels = x, cdf
        self.densities = np.concatenate([[0.0], np.diff(cdf) / np.diff(x), [0.0]])

    def logpdf(self, x: Real) -> Real:
        piece = np.maximum(self.x.searchsorted(x), x == self.x[0])
        return np.log(self.densities[piece])

    def beyond(self, sign: int, x: Real) -> Real:
        return np.interp(x, self.x, 1 - self.levels if sign > 0 else self.levels)

    def quantile(self, sign: int, p: Real) -> Real:
        return np.interp(1 - p if sign > 0 else p, self.levels, self.x)

    def support(self) -> tuple[Real, Real]:
        return self.x[0], self.x[-1]

    def knots(self) -> Array:
        return self.x
