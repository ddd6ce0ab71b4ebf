"""Mendes and Lopes' (2004) data driven procedure.

The centre is a normal or a t, held at the median with scale 1.4826 × MAD. Each tail is fitted
by L-moments beyond each empirical threshold, and takes its fraction from the centre. The pair
of thresholds with the greatest likelihood wins, or that with the least mean squared distance
between the fitted and the empirical distribution functions.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from evtmix._bulks.parametric import Normal
from evtmix._bulks.scipy_bulk import ScipyBulk
from evtmix._core.errors import check_choice, option_error
from evtmix._core.law import Tail
from evtmix._data.excesses import Excesses
from evtmix._fitting import candidates
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.option_table import value_of
from evtmix._fitting.request import Request
from evtmix._gpd.likelihood import tail_loglik
from evtmix._gpd.search import fit_lmoments
from evtmix._likelihood.spliced import Part, spliced_loglik
from evtmix._models.sides import Side
from evtmix._models.splice import Splice, SpliceWeights
from evtmix._numerics.arrays import Array

# The paper's tail proportions, in steps of half a percent.
_PROPORTIONS = np.arange(1, 100) / 200
# Degrees of freedom to try for a t centre, from a Cauchy to nearly a normal.
_DEGREES = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50, 100)
# A normal's standard deviation over its median absolute deviation, as the paper rounds it.
_SD_PER_MAD = 1.4826


def serves(fitter: Fitter) -> bool:
    model = fitter.model
    if not isinstance(model, Splice):
        return False
    bulk = model.bulk
    student = isinstance(bulk, ScipyBulk) and type(bulk.family) is type(stats.t)
    return (student or isinstance(bulk, Normal)) and len(model.sides) == 2 and not model.continuous


class _SideFits:
    """L-moment tails at each threshold on one side, with sums that score them for any centre."""

    def __init__(self, request: Request, side: Side) -> None:
        x, sign = request.sample.values, side.sign
        u = candidates.given_candidates(
            request, side.u, sign, lambda u: sign * (u - request.sample.centre) > 0
        )
        if u is None:
            counts = (_PROPORTIONS * x.size).astype(np.intp)
            u = np.unique(x[x.size - 1 - counts] if sign > 0 else x[counts])
        usable = candidates.supports_tail(request.sample, sign, u)
        if not usable.any():
            raise candidates.too_few_exceedances(request, sign, u)
        self.side, self.u = side, u[usable]
        self.counts = request.sample.exact.weight_beyond(sign, self.u)
        # The empirical probability beyond each point, from the innermost outwards.
        outer = (np.arange(x.size)[::-1] + (sign < 0)) / x.size
        self.fits, products = [], []
        for threshold in self.u:
            y = request.sample.exact.excesses(sign, threshold).y
            # As in the paper, the estimate counts values at the threshold, which the bulk owns.
            fit = fit_lmoments(np.append(np.zeros(np.count_nonzero(x == threshold)), y))
            self.fits.append(fit._replace(loglik=tail_loglik(Excesses(y), fit.sigma, fit.xi)))
            g, e = Tail(1, 0.0, 1.0, fit.sigma, fit.xi).beyond(y), outer[-y.size :]
            products.append([np.sum(g * g), np.sum(g * e), np.sum(e * e)])
        self.products = np.array(products).T
        self.part = Part(self.counts, np.array([fit.loglik for fit in self.fits]))

    def distance(self, phi: Array) -> Array:
        """The tail's share of the squared distance, given its fraction at each threshold."""
        gg, ge, ee = self.products
        return phi**2 * gg - 2 * phi * ge + ee


def fit(fitter: Fitter, request: Request) -> Estimate:
    model = fitter.model
    assert isinstance(model, Splice)
    criterion = check_choice(
        "criterion", value_of(request.method_options, "criterion"), ("loglik", "msd")
    )
    holdable = {*model.bulk.names, "ul", "ur"}
    if request.refine or request.free_fractions or set(request.fixed) - holdable:
        raise option_error(
            "method='ddp' sets the tails and their fractions itself. Leave out refine=, "
            "tail_fraction= and any fixed parameters of the tails, or use the default method."
        )
    request = replace(request, sample=request.sample.repeated())
    x = request.sample.values
    ecdf = np.arange(1, x.size + 1) / x.size
    left, right = (_SideFits(request, side) for side in model.sides)
    exact = request.sample.exact
    thresholds = {-1: left.u[:, None], 1: right.u}
    start, stop = exact.rows_between(thresholds[-1], thresholds[1])
    tails = {-1: Part(*(column[:, None] for column in left.part)), 1: right.part}
    trials = []
    for centre in _centres(model, request):
        law = model.bulk.law_at(centre)
        weights = SpliceWeights(law, thresholds, {})
        logs, squares = (
            prefix[stop] - prefix[start]
            for prefix in map(exact.prefix, (law.logpdf(x), (law.cdf(x) - ecdf) ** 2))
        )
        loglik = spliced_loglik(weights, Part(exact.weight_of(start, stop), logs), tails)
        distance = squares + left.distance(weights.phi[-1][:, 0])[:, None]
        distance += right.distance(weights.phi[1])
        # A tail that excludes its own extreme has likelihood 0, under either criterion.
        # It is returned, with a warning, only where the user has left no other choice.
        possible = (np.isfinite(loglik) | (loglik.size == 1)) & (start < stop)
        usable = criterion == "loglik" and np.isfinite(loglik).any()
        score = np.where(possible, loglik if usable else -distance, -np.inf)
        trials.append((score, centre, np.where(possible, loglik, np.nan)))
    score, centre, profile = max(trials, key=lambda trial: trial[0].max())
    if not np.isfinite(score.max()):
        raise ValueError(
            "At every pair of thresholds the centre or an L-moment tail makes some value "
            "impossible. Use the default method, or other thresholds."
        )
    best = np.unravel_index(np.argmax(score), score.shape)
    params, law = dict(centre), model.bulk.law_at(centre)
    for tail, index in zip((left, right), best, strict=True):
        side, u, (sigma, xi, _) = tail.side, tail.u[index], tail.fits[index]
        params |= {side.u: u, side.sigma: sigma, side.xi: xi}
        params[side.phi] = law.beyond(side.sign, u)
    searched = sum(candidates.is_searched(request, side.u) for side in model.sides)
    return Estimate(
        {name: float(params[name]) for name in model.names},
        float(profile[best]),
        len(set(model.bulk.names) - set(request.fixed)) + 4 + searched,
        {"ul": left.u, "ur": right.u},
        profile,
    )


def _centres(model: Splice, request: Request) -> Iterator[dict[str, Any]]:
    sample, names = request.sample, model.bulk.names
    scale = _SD_PER_MAD * np.median(np.abs(sample.values - sample.centre))
    fixed = {name: request.fixed[name] for name in names if name in request.fixed}
    if scale == 0 and names[-1] not in fixed:
        raise ValueError(
            "Over half the values are equal, so their median absolute deviation (MAD) is 0 and "
            "method='ddp' has no scale. Fit the other values alone."
        )
    placed = {names[-2]: sample.centre, names[-1]: scale} | fixed
    if "df" not in names or "df" in fixed:
        yield placed
    else:
        yield from ({"df": df, **placed} for df in _DEGREES)
