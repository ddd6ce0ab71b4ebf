"""The maximum likelihood GPD for exceedances of any kind."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_TAIL_SHAPE
from evtmix._data.observations import Observations
from evtmix._gpd.search import TailFit, covariance, fit_tails, starting_values
from evtmix._likelihood.general import Likelihood, row_logliks
from evtmix._models.gpd import GPD
from evtmix._numerics.arrays import Array, Index, blocks
from evtmix._numerics.distinct import once_for_each
from evtmix._optimize.multistart import Optimiser

# Near the fourth root of machine precision, which suits second differences.
_STEP = 1e-4
# A log-likelihood this near its maximum puts a resample's estimate within 2% of a standard error.
_REFIT_TOLERANCE = 1e-4
# A search that stalls at a kink ends within this share of it.
_NEAR_EDGE = 1e-3


def fit_exceedances(
    used: Observations, u: float, sigma: float | None = None, xi: float | None = None
) -> TailFit:
    """By Grimshaw's reduction where it holds, and otherwise by the general likelihood from there.

    A `sigma` or `xi` that is given is fixed.
    """
    (rough,) = fit_tails([used.points.excesses(1, u, closed=True)], sigma=sigma, xi=xi)
    if _reduces(used, u):
        return rough
    regular = rough.xi > IRREGULAR_TAIL_SHAPE
    scale, shape = rough[:2] if regular else starting_values(used.points.excesses(1, u), xi)
    start = {"u": u, "sigmau": scale if sigma is None else sigma, "xi": shape}
    free = [s for s, given in zip(GPD().shapes[1:], (sigma, xi), strict=True) if given is None]
    likelihood = Likelihood(GPD(), used.terms)
    found = Optimiser(free, used, start).maximize(lambda params, _: likelihood(params), start, 1)
    fit = TailFit(found.row(0)["sigmau"], found.row(0)["xi"], float(found.loglik[0]))
    return _along_last_edge(used, u, likelihood, fit) if len(free) == 2 else fit


def _along_last_edge(used: Observations, u: float, likelihood: Likelihood, fit: TailFit) -> TailFit:
    """The likelihood has a kink where the tail ends on the outer edge of the last bin. A search
    that has stalled there goes on along it."""
    edge = used.censored[:, 1].max(initial=-np.inf) - u
    if not abs(fit.sigma / edge + fit.xi) < _NEAR_EDGE * -fit.xi:
        return fit
    start = {"u": u, "xi": max(fit.xi, MIN_TAIL_SHAPE + _NEAR_EDGE)}
    found = Optimiser(GPD().shapes[2:], used, start).maximize(
        lambda params, _: likelihood(params | {"sigmau": -params["xi"] * edge}), start, 1
    )
    xi, loglik = found.row(0)["xi"], float(found.loglik[0])
    return TailFit(-xi * edge, xi, loglik) if loglik > fit.loglik else fit


def _reduces(used: Observations, u: float) -> bool:
    """Whether Grimshaw's reduction holds."""
    untruncated = used.truncation is None or (
        used.truncation[:, 0].max() <= u and np.isinf(used.truncation[:, 1]).all()
    )
    return bool(untruncated and np.isinf(used.censored[:, 1]).all())


def refit_exceedances(
    used: Observations, u: float, fit: TailFit, weights: Array
) -> Iterator[tuple[Observations, TailFit]]:
    """The sample with each row of `weights` for its own, and its `fit_exceedances`.

    Where that needs the general likelihood, all are searched together from the sample's own `fit`.
    """
    samples = (replace(used, weights=own).select(own > 0) for own in weights)
    if _reduces(used, u) or not fit.xi > IRREGULAR_TAIL_SHAPE:
        return ((sample, fit_exceedances(sample, u)) for sample in samples)

    def terms(sigma: Array, xi: Array) -> Array:
        parts = blocks(len(xi), used.size)
        return np.vstack([row_logliks(GPD().law(u, sigma[p], xi[p]), used) for p in parts])

    def loglik(params: dict[str, Array], rows: Index) -> Array:
        logs = once_for_each(terms, np.array([params["sigmau"], params["xi"]]))
        return np.sum(weights[rows] * logs, axis=1, where=weights[rows] > 0)

    start = {"sigmau": fit.sigma, "xi": fit.xi}
    optimiser = Optimiser(GPD().shapes[1:], used, start)
    found = optimiser.maximize(loglik, start, len(weights), tolerance=_REFIT_TOLERANCE)
    fits = map(TailFit, found.params["sigmau"], found.params["xi"], found.loglik)
    return zip(samples, fits, strict=True)


def exceedance_covariance(used: Observations, u: float, sigma: float, xi: float) -> Array:
    """Of the fitted (σ, ξ), from the observed information, or under relative weights the sandwich.
    It is nan where the fit is irregular."""
    if used.is_plain:
        return covariance(used.values - u, sigma, xi)
    if not xi > IRREGULAR_TAIL_SHAPE:
        return np.full((2, 2), np.nan)
    steps = _STEP * np.array([sigma, 1.0])
    moves = np.diag(steps)

    def scores(at: Array) -> Array:
        rises = [
            row_logliks(GPD().law(u, *(at + m)), used) - row_logliks(GPD().law(u, *(at - m)), used)
            for m in moves
        ]
        return np.array(rises) / (2 * steps[:, None])

    at, weights = np.array([sigma, xi]), used.row_weights
    information = np.array([(scores(at - m) - scores(at + m)) @ weights for m in moves]) / (
        2 * steps[:, None]
    )
    if not (np.isfinite(information).all() and np.linalg.det(information) > 0):
        return np.full((2, 2), np.nan)
    inverse, own = np.linalg.inv(information), scores(at)
    if used.unit_weights is None:
        return inverse
    return inverse @ (own * weights * used.unit_weights) @ own.T @ inverse
