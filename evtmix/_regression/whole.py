"""The default regression: effects on the bulk and the tails, and ``method="tail"`` for the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from evtmix._bulks.parametric import NORMAL_IQR
from evtmix._core.findings import Finding, note
from evtmix._core.limits import MIN_FOR_TAIL_METHOD
from evtmix._data.lattice import are_atoms, lattice_step
from evtmix._data.observations import Observations
from evtmix._families.adapter import Family, fitter_of
from evtmix._families.builders import splice
from evtmix._families.frozen import Frozen
from evtmix._families.named import FAMILIES
from evtmix._fitting.problem import prepare
from evtmix._inference.estimates import UncertainDistribution
from evtmix._inference.fit import Fit
from evtmix._inference.uncertainty import Draws
from evtmix._models.sides import SIDES
from evtmix._numerics.arrays import Array, Index, Mask, quiet
from evtmix._procedures.automatic import automatic_fit, kernel_family, refitted
from evtmix._regression.conditional import Carried, conditional_family
from evtmix._regression.covariates import Covariates
from evtmix._regression.dependence import widened
from evtmix._regression.design import Design
from evtmix._regression.effects import Effects, fit_effects, fit_excess_effects
from evtmix._regression.errors import Errors, draw_errors
from evtmix._regression.knots import LOCATION, LOG_SCALE, ZEROS, chance_of_zero
from evtmix._regression.model import Regression
from evtmix._regression.reading import observations
from evtmix._regression.rows import Rows, weighted_quantile
from evtmix._regression.terms import Factor, Term
from evtmix._risk.distributions import Distributions, truncated

METHOD = "posterior of the effects, averaged over thresholds"
# The bulks for residuals that a kernel cannot take, of positive data and of any others.
_POSITIVE_BULKS = {
    "lognormgpd": stats.lognorm,
    "gammagpd": stats.gamma,
    "weibullgpd": stats.weibull_min,
}
_REAL_BULKS = {"normgpd": stats.norm}
# A tail's thresholds must lie over every deductible. So a row is left out of the residuals' fit if
# its deductible lies over this quantile of them, which biases nothing, as its value plays no part.
_HIGHEST_DEDUCTIBLE = 0.75
# Rounding is coarse if a step is this share of the middle 80% of the data.
_COARSE = 0.01
# From this many residuals on, the bandwidth is a little under Silverman's rule unless the fit then
# fails its check. Effects smooth away the heaps for which a search is needed, and it would take a
# third of the whole time.
_LEAST_FOR_RULE, _RULE = 10_000, 0.6
# Multiples of this fill the unit interval evenly, over any run of them.
_GOLDEN = (5**0.5 - 1) / 2
# The notes on extremes that cluster.
_DATED = (
    "The extremes cluster in time, even once the effects are taken out. The intervals allow for "
    "that, but return periods count every value of a cluster. For levels in years, use "
    "evtmix.fit_peaks with covariates=."
)
_UNDATED = (
    "The extreme residuals cluster in the order given. If that is their order in time, the "
    "intervals are too narrow. Label the data with their dates, and they will allow for it."
)


@dataclass(frozen=True, eq=False)
class WholeRegression(Regression):
    """Each row's distribution is that of the residuals, carried to the row's own knots."""

    effects: Effects

    @property
    def terms(self) -> Sequence[Term]:
        return self.effects.terms

    @property
    def coefficients(self) -> Array:
        return self.effects.coefficients

    @property
    def errors(self) -> Array:
        return self._errors.coefficients

    @cached_property
    @quiet
    def _errors(self) -> Errors:
        zeros = self.rows.values == 0 if self.has_zeros else None
        return draw_errors(self.effects, self.rows, zeros, self.fit.uncertainty.laws.count)

    @property
    def has_zeros(self) -> bool:
        return len(self.effects.predictors) > ZEROS

    @cached_property
    @quiet
    def shared(self) -> UncertainDistribution:
        found = self.fit.distribution
        draws = found.uncertainty
        assert isinstance(draws, Draws)
        drawn = widened(draws.drawn, self.effects.design_effects)
        uncertainty = replace(draws, method=METHOD, drawn=drawn, remedy="Use a lower confidence")
        units = found.units._replace(step=0.0)
        return replace(
            found, uncertainty=uncertainty, units=units, remedy="", end_findings=self._on_end
        )

    def _on_end(self, sign: int) -> tuple[Finding, ...]:
        text = (
            "The model does not follow the residuals at that end, which has no GPD. Fit a tail "
            "there too, with tails='both'."
        )
        return tuple(replace(f, message=text) for f in self.fit.distribution.end_findings(sign))

    @property
    def signs(self) -> Sequence[int]:
        return self.residual_signs

    @property
    def bulk_predictors(self) -> Sequence[int]:
        return LOCATION, LOG_SCALE, ZEROS

    @property
    def design_effect(self) -> float:
        return max(count for count, _ in self.effects.design_effects.values())

    def level_deviations(self, term: Factor, design: Design) -> Array:
        place = next(i for i, group in enumerate(design.groups) if group.term == term)
        return np.sqrt([predictor.error_variances[place] for predictor in self.effects.predictors])

    def moved(self, fitted: Array, errors: Array) -> Array:
        found = super().moved(fitted, errors)
        found[LOCATION] += self._errors.shift[:, None] * np.exp(fitted[LOG_SCALE])
        return found

    def conditional(
        self, shared: Distributions, fitted: Array, drawn: Callable[[], Array]
    ) -> Distributions:
        laws = Carried(shared, self.effects.layout, self.effects.reference, fitted, drawn)
        return truncated(laws, self.rows.least_recorded, np.inf)

    def frozen(self, predictors: Array) -> Frozen:
        zero = (
            []
            if (chance := chance_of_zero(predictors)) is None
            else [np.minimum(chance, 1 - 1e-16)]
        )
        knots = self.effects.layout.knots(predictors)
        return self._family(*(np.asarray(shape)[()] for shape in (*zero, *knots[1:])))

    @cached_property
    def _family(self) -> Family:
        scale, *reference = self.effects.reference
        params = self.fit.estimate.params
        return conditional_family(self.fit.family, params, scale, reference, self.has_zeros)

    def carried(self, rows: Index, predictors: Array) -> Array:
        knots = self.effects.layout.knots(predictors)
        return self.effects.reference.carry(self.residuals.values[rows], knots)

    def threshold(self, predictors: Array) -> Array | None:
        if self.fit.problem.fitter.lone_tail is None:
            return None
        return self.effects.layout.knots(predictors).start(self.sign)


@quiet
def fit_whole(
    rows: Rows,
    covariates: Covariates,
    terms: Sequence[Term],
    tails: str | None,
    findings: Sequence[Finding] = (),
) -> WholeRegression:
    if rows.deductibles is not None and tails in ("lower", "both"):
        raise ValueError(
            "The deductibles hide the lower tail, so it cannot be fitted. Leave tails= out."
        )
    zeros = _zeros(rows)
    rows, on_rounding = _unrounded(rows, zeros)
    rest = rows if zeros is None else rows.take(~zeros)
    if (total := rest.weights.sum()) < MIN_FOR_TAIL_METHOD or np.ptp(rest.values) == 0:
        kind = "values" if rows.unit_weights is None else "effective values"
        raise ValueError(
            f"The data hold {total:.0f} {kind}{' other than 0' * (zeros is not None)}, and a "
            f"regression needs at least {MIN_FOR_TAIL_METHOD} that vary. Supply more data."
        )
    tails = tails or ("upper" if rest.values.min() > 0 or not rows.is_complete else "both")
    effects, residuals = fit_effects(rows, terms, zeros, [side.sign for side in SIDES[tails]])
    _check_scatter(rest, residuals)
    fit = _fit_residuals(residuals, tails, is_positive=effects.layout.scale.is_positive)
    found = [*findings, *on_rounding, *_on_model(rows, zeros, fit)]
    return WholeRegression(rows, covariates, residuals, fit, tuple(found), effects)


@quiet
def fit_excesses(
    rows: Rows,
    covariates: Covariates,
    terms: Sequence[Term],
    sign: int,
    threshold: float,
    findings: Sequence[Finding] = (),
) -> WholeRegression:
    """For values that all lie beyond a `threshold`, with a GPD whose scale has the effects."""
    effects, residuals = fit_excess_effects(rows, terms, sign, threshold)
    family = FAMILIES["gpd" if sign > 0 else "gpd_l"]
    held = {f"f{fitter_of(family).sides[0].u}": threshold}
    fit = fit_family(family, observations(residuals), {"method": "tail"} | held)
    return WholeRegression(rows, covariates, residuals, fit, tuple(findings), effects)


def fit_family(family: Family, sample: Observations, options: Mapping[str, object]) -> Fit:
    problem = prepare(fitter_of(family), sample, (), options)
    return Fit(family, problem, problem.solve())


def _zeros(rows: Rows) -> Mask | None:
    """The rows at 0, if that is the least value, or is far more common than its neighbours."""
    if not (zeros := rows.values == 0).any():
        return None
    if rows.values.min() == 0:
        return zeros
    points = observations(rows).points
    x = points.distinct
    return (
        zeros
        if are_atoms(points.effective_size(*points.rows_between(x, x)))[np.abs(x).argmin()]
        else None
    )


def _unrounded(rows: Rows, zeros: Mask | None) -> tuple[Rows, list[Finding]]:
    """With coarsely rounded values spread evenly over the ranges that they stand for.

    A slight effect would otherwise turn each tie into a narrow heap, and the fit of a tail would
    take a heap just past its threshold for the sign of a heavy tail.
    """
    moved = np.ones(rows.size, dtype=bool) if zeros is None else ~zeros
    moved &= True if rows.censored is None else ~rows.censored
    y, w = rows.values[moved], rows.weights[moved]
    step = lattice_step(np.diff(np.unique(y))) if np.ptp(y) else 0.0
    if not step or step < _COARSE * np.ptp(weighted_quantile(y, w, np.array([0.1, 0.9]))):
        return rows, []
    # In an order that does not depend on that of the rows, or on the covariates' units.
    order = np.lexsort([*(c.values[moved] for c in rows.columns.values()), y])
    offsets = np.empty(y.size)
    offsets[order] = np.arange(1, y.size + 1) * _GOLDEN % 1 - 0.5
    values = rows.values.copy()
    values[moved] += offsets * (np.minimum(step, y) if y.min() > 0 else step)
    text = (
        f"The values are rounded to steps of {step:g}. Each was spread over the range that it "
        "stands for, so the results are those of the unrounded quantity."
    )
    if rows.deductibles is not None:
        values = np.maximum(values, 2 * rows.deductibles - values)
    return replace(rows, values=values), [note("rounded-values", text)]


def _check_scatter(rows: Rows, residuals: Rows) -> None:
    levels = np.array([0.01, 0.99])
    before, after = (
        np.ptp(weighted_quantile(r.values, r.weights, levels)) for r in (rows, residuals)
    )
    if not np.isfinite(residuals.values).all() or after < 1e-6 * before:
        raise ValueError(
            "The covariates give the values almost exactly, which leaves no distribution to fit. "
            "Check that the values, or something computed from them, are not among the covariates."
        )


def _fit_residuals(residuals: Rows, tails: str, *, is_positive: bool) -> Fit:
    if residuals.deductibles is not None:
        highest = weighted_quantile(residuals.values, residuals.weights, _HIGHEST_DEDUCTIBLE)
        residuals = residuals.take(residuals.deductibles <= highest)
    if residuals.times is not None:  # so that clusters show
        residuals = residuals.take(np.argsort(residuals.times, kind="stable"))
    sample = observations(residuals)
    if residuals.deductibles is None:
        try:
            return _kernel_fit(sample, tails, is_positive=is_positive)
        except ValueError:
            if residuals.is_complete:  # and otherwise the bulk has censored values
                raise
    fits, refusals = [], []
    for name, bulk in (_POSITIVE_BULKS if is_positive else _REAL_BULKS).items():
        family = FAMILIES[name] if tails == "upper" else splice(bulk, tails=tails)
        try:
            fits.append(fit_family(family, sample, {"method": "tail"}))
        except ValueError as error:
            refusals.append(error)
    if not fits:
        raise ValueError(f"The residuals of this regression cannot be fitted. {refusals[0]}")
    return max(fits, key=lambda fit: fit.estimate.loglik)


def _kernel_fit(sample: Observations, tails: str, *, is_positive: bool) -> Fit:
    """Unless the data are positive, it has no bound at 0, even if the residuals happen to be."""
    family, options = kernel_family(tails, not is_positive), {"method": "tail"}
    if sample.total >= _LEAST_FOR_RULE:
        quartiles = sample.points.quantile(np.array([0.25, 0.75]))
        spread = np.ptp(np.log(quartiles) if is_positive else quartiles) / NORMAL_IQR
        held = {"fbandwidth": _RULE * spread * sample.total**-0.2}
        held |= {"bcmethod": "logtrans"} if is_positive else {}
        if spread > 0 and (fit := fit_family(family, sample, options | held)).verdict.body is None:
            return fit
    if is_positive:
        return automatic_fit(sample, {"tails": tails})
    return refitted(family, prepare(fitter_of(family), sample, (), options))


def _on_model(rows: Rows, zeros: Mask | None, fit: Fit) -> list[Finding]:
    found = []
    if zeros is not None:
        text = (
            f"A share of {rows.weights[zeros].sum() / rows.weights.sum():.4g} of the data is "
            "exactly 0. Each row has a chance of a zero, which depends on its covariates."
        )
        found.append(note("atom-fitted", text))
    if np.isfinite(rows.least_recorded):
        text = (
            "The risk methods describe values over the lowest deductible, "
            f"{rows.least_recorded:.6g}. dist describes them from the ground up, and under that "
            "level it is an extrapolation of the curve fitted to the ordinary values."
        )
        found.append(note("above-deductible", text))
    if fit.findings_on_order:
        found.append(note("clustered-extremes", _UNDATED if rows.times is None else _DATED))
    return found
