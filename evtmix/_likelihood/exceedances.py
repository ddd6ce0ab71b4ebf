"""The maximum likelihood GPD for exceedances of any kind."""

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE
from evtmix._data.observations import Observations
from evtmix._gpd.search import TailFit, covariance, fit_tails, starting_values
from evtmix._likelihood.general import Likelihood, row_logliks
from evtmix._models.gpd import GPD
from evtmix._numerics.arrays import Array
from evtmix._optimize.multistart import Optimiser

# Near the fourth root of machine precision, which suits second differences.
_STEP = 1e-4


def fit_exceedances(
    used: Observations, u: float, sigma: float | None = None, xi: float | None = None
) -> TailFit:
    """By Grimshaw's reduction where it holds, and otherwise by the general likelihood from there.

    A `sigma` or `xi` that is given is fixed.
    """
    (rough,) = fit_tails([used.points.excesses(1, u, closed=True)], sigma=sigma, xi=xi)
    untruncated = used.truncation is None or (
        used.truncation[:, 0].max() <= u and np.isinf(used.truncation[:, 1]).all()
    )
    if untruncated and np.isinf(used.censored[:, 1]).all():
        return rough
    regular = rough.xi > IRREGULAR_TAIL_SHAPE
    scale, shape = rough[:2] if regular else starting_values(used.points.excesses(1, u), xi)
    start = {"u": u, "sigmau": scale if sigma is None else sigma, "xi": shape}
    free = [s for s, given in zip(GPD().shapes[1:], (sigma, xi), strict=True) if given is None]
    likelihood = Likelihood(GPD(), used.terms)
    found = Optimiser(free, used, start).maximize(lambda params, _: likelihood(params), start, 1)
    return TailFit(found.row(0)["sigmau"], found.row(0)["xi"], float(found.loglik[0]))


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
