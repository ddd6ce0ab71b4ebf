"""The ensemble behind a fit by ``method="tail"``.

Each draw has tails and thresholds of its own. Inside them it follows the fitted distribution, or
for `gpd` the sample, rescaled to meet its fractions.
"""

import functools
from typing import Any

import numpy as np
from scipy import linalg, special

from evtmix._core.law import SignedLaw
from evtmix._core.model import FixedLaw
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, figure
from evtmix._data.empirical import Empirical
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate
from evtmix._fitting.problem import Problem
from evtmix._models.atom import WithAtom
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Real, quiet, thin
from evtmix._plots.draws import plot_marginal
from evtmix._saving import fits as saving
from evtmix._uncertainty.clustering import notes_on_order
from evtmix._uncertainty.ensemble import Ensemble, WholeSample
from evtmix._uncertainty.semiparametric import stratified_levels
from evtmix._uncertainty.wald import Covariance

# Knots at which the sample's cdf is interpolated: closer than its own error in a sample of 10⁴,
# and few enough to integrate between.
_KNOTS = 120
# The quantiles that give a scale's error. They take in the draws at neighbouring thresholds, and
# leave out those from the highest, which have about a fifth of the weight.
_CENTRAL = [0.2, 0.8]


class TailAverage(Ensemble):
    """The ensemble that `FitResult.ensemble` gives. Its bulk's shapes are the same in every draw.

    Attributes
    ----------
    notes : tuple of str
        Advice.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> ensemble = evtmix.fit(evtmix.gpd, x, method="tail").ensemble
    >>> low, high = ensemble.interval("xi")
    >>> low < 0.2 < high
    True
    """

    _method = "posterior averaged over thresholds"
    _more_draws = "Use sample_posterior with more draws"

    @quiet
    def __init__(self, family: Family, problem: Problem, estimate: Estimate) -> None:
        assert estimate.draws is not None
        self._fit = family, problem, estimate
        fitter, request, params = (
            problem.continuous.fitter,
            problem.continuous.request,
            estimate.params,
        )
        count, self._estimates = next(iter(estimate.draws.values())).size, params
        draws = {s.name: np.full(count, params[s.name]) for s in fitter.model.shapes}
        self.notes = notes_on_order(problem, params)
        used, placement = problem.used(estimate), problem.options.placement
        atom = (
            {}
            if problem.atom is None
            else {"patom": problem.atom.posterior(stratified_levels(count, 1))}
        )
        if (
            fitter.exceedances_only and problem.exceedance_fraction(estimate) == 1
        ):  # all is in the tail
            super().__init__(
                family, atom | {name: estimate.draws[name] for name in draws}, (), placement, used
            )
            return
        recorded = 1.0
        if request.sample.truncation is not None and not fitter.exceedances_only:
            recorded = float(
                np.subtract(
                    *fitter.model.law_at(params).sf(np.array(request.sample.recorded_range))
                )
            )
        inside = _interpolation(request.empirical) if fitter.exceedances_only else params
        super().__init__(
            _draws_family(family, inside),
            atom | draws | estimate.draws,
            (),
            placement,
            used,
            WholeSample(problem.request.sample, recorded=recorded),
        )

    @property
    def _fitted_family(self) -> Family:
        return self._fit[0]

    def to_json(self) -> str:
        """The saved text of the fit behind it, from which `from_json` gives this ensemble."""
        return saving.dump(*self._fit, ensemble=True)

    def __reduce__(self) -> tuple[Any, ...]:
        family, problem, estimate = self._fit
        return rebuild, ("tail average", family, saving.contents(problem, estimate), saving.VERSION)

    def _report(self) -> Report:
        rows: list[tuple[str, ...]] = [("shape", "median", "2.5%", "97.5%")]
        for name in self._varying:
            figures = np.median(self._draws[name]), *self._table_ends(name)
            rows.append((name, *(figure(v, float(self._draws[name].std())) for v in figures)))
        title = f"Tail of {self._family.name}, averaged over thresholds: {self._count:,} draws"
        return Report(title, rows, (), self.notes)

    def _plot_shape(self, name: str, axes: Any) -> None:
        plot_marginal(axes[0], name, self._draws[name], "Draws", self._estimates.get(name))


@tagged("tail average")
def _unpickled(family: Family, contents: dict[str, Any], version: int) -> TailAverage:
    return TailAverage(family, *saving.rebuild(fitter_of(family), contents, version))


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
    law = _PiecewiseUniform(**inside) if fitter.exceedances_only else fitter.model.law_at(inside)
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
