"""The classical regression: a GPD beyond a threshold, fitted by maximum likelihood.

Its log scale and its shape are linear in the covariates (Davison and Smith, 1990), and so are the
log odds of passing the threshold. The search is in standardised columns, so that no result depends
on their units.

References
----------
Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of the
Royal Statistical Society B, 52, 393–442.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from evtmix._core.findings import Finding, note, warning
from evtmix._core.law import Tail
from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_EXCEEDANCES, MIN_TAIL_SHAPE
from evtmix._core.seeds import stratified_levels
from evtmix._data.columns import which_rows
from evtmix._families.frozen import Frozen
from evtmix._families.named import FAMILIES
from evtmix._gpd.draws import DRAWS
from evtmix._inference.estimates import UncertainDistribution, Units
from evtmix._inference.uncertainty import Draws
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Mask, Real, blocks, quiet
from evtmix._regression.choices import check_size
from evtmix._regression.covariates import Covariate, Covariates
from evtmix._regression.dependence import design_effect, time_blocks
from evtmix._regression.design import Design
from evtmix._regression.errors import paired_normals, square_root
from evtmix._regression.excesses import ExcessLikelihood
from evtmix._regression.glm import fit_glm
from evtmix._regression.model import Regression
from evtmix._regression.reading import observations
from evtmix._regression.rows import Rows, weighted_mean
from evtmix._regression.terms import Factor, Line, Term, plain_line
from evtmix._regression.whole import fit_family
from evtmix._risk.distributions import Distributions, TailOnly

# The predictors.
SCALE, SHAPE, CHANCE, THRESHOLD = range(4)
# The log odds of a certainty, to the precision of a float.
_CERTAIN = 40.0
# A column adds nothing if the others give all but this share of its size.
_DEPENDENT = 1e-7
# Draws are resampled from this many times as many, which keep at least this effective share.
_PROPOSED, _LEAST_EFFECTIVE = 5, 0.15
# With this many excesses, the likelihood is as good as normal.
_NORMAL_FROM = 3000
# Clear of the other streams of fixed numbers.
_STREAM = 50


class Formula(NamedTuple):
    """A `threshold`, which is a number or a column's name, for the tail with that `sign`; and the
    columns of the log `scale` and of the `shape`."""

    sign: int
    threshold: float | str
    scale: Sequence[str]
    shape: Sequence[str]

    @property
    def columns(self) -> list[str]:
        own = [self.threshold] if isinstance(self.threshold, str) else []
        return list(dict.fromkeys([*self.scale, *self.shape, *own]))


class Parameters(NamedTuple):
    """One predictor's, by `names`. The matrix `to_design` takes them to a design's coefficients,
    and `to_user` to the units and the baseline levels that a user expects. Those of dependent
    columns are not among them, and `to_user` gives them as 0."""

    names: list[str]
    to_design: Array
    to_user: Array


@dataclass(frozen=True, eq=False)
class ClassicalRegression(Regression):
    """`estimates` holds the parameters of the log scale and then those of the shape. `odds` holds
    those of the log odds of passing the threshold, and is empty if every value does."""

    formula: Formula
    estimates: Array
    odds: Array

    @cached_property
    def problem(self) -> "_Problem":
        return _Problem(self.rows, self.formula)

    @property
    def terms(self) -> Sequence[Term]:
        return self.problem.terms

    @cached_property
    def coefficients(self) -> Array:
        found = self.problem.on_design(self.estimates[None], self.odds[None])[:, 0]
        found[CHANCE, 0] += _CERTAIN * (not self.odds.size)
        if not isinstance(threshold := self.formula.threshold, str):
            found[THRESHOLD, 0] = threshold
        elif line := next(
            (t for t in self.terms if isinstance(t, Line) and t.column == threshold), None
        ):
            found[THRESHOLD, 0], found[THRESHOLD, self.problem.design.of_term(line)] = line.standard
        else:
            found[THRESHOLD, 0] = self.rows.columns[threshold].values[0]
        return found

    @cached_property
    @quiet
    def loglik(self) -> float:
        return -float(self.problem.likelihood.losses(self.estimates[None])[0])

    @cached_property
    @quiet
    def covariance(self) -> Array:
        """Of the `estimates`, from the observed information; or under weights, the sandwich."""
        return self._sandwich(None) if self.rows.unit_weights is not None else self._inverse

    @cached_property
    def _inverse(self) -> Array:
        return self.problem.likelihood.inverse_information(self.estimates)

    def _sandwich(self, time: Index | None) -> Array:
        problem = self.problem
        scores, w = problem.likelihood.scores(self.estimates), problem.likelihood.weights
        each = 1.0 if self.rows.unit_weights is None else self.rows.unit_weights[problem.passed]
        middle = (scores.T * (w * each)) @ scores
        if time is not None:
            sums = sparse.csr_array((w, (time[problem.passed], np.arange(w.size)))) @ scores
            middle = _at_least(sums.T @ sums, middle)
        return self._inverse @ middle @ self._inverse

    @cached_property
    def _blocks(self) -> Index | None:
        return time_blocks(self.rows.times, [self.rows.weights * self.problem.passed])

    def by_name(self) -> tuple[dict[str, dict[str, float]], dict[str, dict[str, float]]]:
        """The coefficients and their standard errors, in the covariates' own units."""
        coefficients, errors, start = {}, {}, 0
        names = ("sigmau", "xi") if self.sign > 0 else ("sigmaul", "xil")
        for name, own in zip(names, self.problem.parameters, strict=True):
            part, start = slice(start, start + own.to_user.shape[1]), start + own.to_user.shape[1]
            variances = np.einsum(
                "ij,jk,ik->i", own.to_user, self.covariance[part, part], own.to_user
            )
            se = np.sqrt(np.where(own.to_user.any(axis=1), variances, np.nan))
            coefficients[name] = dict(
                zip(own.names, (own.to_user @ self.estimates[part]).tolist(), strict=True)
            )
            errors[name] = dict(zip(own.names, se.tolist(), strict=True))
        return coefficients, errors

    @cached_property
    @quiet
    def errors(self) -> Array:
        steps = _likelihood_draws(self.problem.likelihood, self.estimates, self._inverse)
        if self.rows.unit_weights is not None or self._blocks is not None:
            whitened = linalg.solve_triangular(square_root(self._inverse), steps.T, lower=True)
            steps = (square_root(self._sandwich(self._blocks)) @ whitened).T
        odds = np.zeros((DRAWS, 0))
        if self.odds.size:
            root = square_root(self.problem.chance(self._blocks)[1])
            odds = paired_normals(_STREAM + 1, DRAWS, self.odds.size) @ root.T
        return self.problem.on_design(steps, odds)

    @cached_property
    def shared(self) -> UncertainDistribution:
        """The standard exponential, which every row's excess becomes."""
        one, many = (TailOnly(Tail(1, 0.0, np.ones((n, 1)), 1.0, 0.0), 1.0) for n in (1, DRAWS))
        draws = Draws(
            method="draws from the likelihood",
            covariance=lambda: self.fit.covariance,
            drawn=many,
            remedy="Use a lower confidence",
        )
        text = (
            f"This model describes only the values {'above' if self.sign > 0 else 'below'} its "
            "threshold, and at some row it was asked about others. Ask further out, move the "
            "threshold, or leave out method='mle' and fu=, for a model of all the values."
        )
        sample = observations(self.rows)
        return UncertainDistribution(
            one, draws, Units(0, 1, sample.centre, sample.spread), out_of_range=text
        )

    @property
    def signs(self) -> Sequence[int]:
        return [self.formula.sign]

    @property
    def bulk_predictors(self) -> Sequence[int]:
        return ()

    @property
    def design_effect(self) -> float:
        passed, w = self.problem.passed, self.rows.weights
        return design_effect(self._blocks, passed - weighted_mean(passed, w), w)

    def level_deviations(self, term: Factor, design: Design) -> Array:
        return self.coefficients[:, design.of_term(term)].std(axis=1, ddof=1)

    def conditional(
        self, shared: Distributions, fitted: Array, drawn: Callable[[], Array]
    ) -> Distributions:
        return _Tails(self.sign, shared.count, fitted, drawn)

    def frozen(self, predictors: Array) -> Frozen:
        tail = _tail(self.sign, predictors)
        return FAMILIES["gpd" if self.sign > 0 else "gpd_l"](
            tail.start[()], tail.sigma[()], tail.xi[()]
        )

    def carried(self, rows: Index, predictors: Array) -> Array:
        tail = _tail(self.sign, predictors)
        return tail.start + self.sign * gpd.excess(
            -self.residuals.values[rows], tail.sigma, tail.xi
        )

    def threshold(self, predictors: Array) -> Array:
        return predictors[THRESHOLD]


def _tail(sign: int, predictors: Array) -> Tail:
    log_scale, xi, odds, start = (np.asarray(p) for p in predictors)
    return Tail(sign, start, special.expit(odds), np.asarray(np.exp(log_scale)), xi)


class _Tails(TailOnly):
    """What is described follows from the fitted tails alone, and needs no draws."""

    def __init__(self, sign: int, count: int, fitted: Array, drawn: Callable[[], Array]) -> None:
        self.sign, self.count, self.drawn = sign, count, drawn
        self.fitted = TailOnly(tail := _tail(sign, fitted), tail.mass)

    @cached_property
    def tail(self) -> Tail:  # type: ignore[override]
        return _tail(self.sign, self.drawn())

    def undescribed(self, sign: int, argument: Array, by_probability: bool) -> Mask:
        return self.fitted.undescribed(sign, argument, by_probability)


@dataclass(frozen=True, eq=False)
class _Problem:
    rows: Rows
    formula: Formula

    @cached_property
    def terms(self) -> list[Term]:
        found: list[Term] = [
            Factor(name, len(c.levels))
            if c.kind == "levels"
            else plain_line(name, c, self.rows.weights)
            for name, c in self.rows.columns.items()
            if np.ptp(c.values) > 0
        ]
        check_size(found, self.rows.size, all_dense=True)
        return found

    @cached_property
    def design(self) -> Design:
        return Design(self.terms, self.rows.columns, self.rows.size)

    @cached_property
    def thresholds(self) -> Real:
        given = self.formula.threshold
        return self.rows.columns[given].values if isinstance(given, str) else given

    @cached_property
    def passed(self) -> Mask:
        rows, sign = self.rows, self.formula.sign
        found = sign * (rows.values - self.thresholds) > 0
        return (
            found
            if rows.censored is None
            else found | (rows.censored & (rows.values == self.thresholds))
        )

    @cached_property
    def tail_design(self) -> Design:
        return self.design.take(np.flatnonzero(self.passed))

    @cached_property
    def parameters(self) -> list[Parameters]:
        return [self._parameters(names, self.tail_design) for names in self.formula[2:]]

    @cached_property
    def of_odds(self) -> Parameters:
        return self._parameters(self.formula.scale, self.design)

    @cached_property
    def likelihood(self) -> ExcessLikelihood:
        rows, passed = self.rows, self.passed
        excesses = (self.formula.sign * (rows.values - self.thresholds))[passed]
        exact = np.ones(excesses.size) if rows.censored is None else 1.0 - rows.censored[passed]
        hidden = (
            None
            if rows.deductibles is None
            else np.maximum(rows.deductibles - self.thresholds, 0)[passed]
        )
        scale, shape = (self.tail_design.times(own.to_design.T).T for own in self.parameters)
        return ExcessLikelihood(excesses, rows.weights[passed], exact, hidden, scale, shape)

    @cached_property
    def could_fall_short(self) -> Mask:
        """The rows that would have been recorded short of the threshold too."""
        if self.rows.deductibles is None:
            return np.ones(self.rows.size, dtype=bool)
        return self.rows.deductibles < self.thresholds

    def chance(self, time: Index | None = None) -> tuple[Array, Array]:
        """The parameters of the log odds of passing the threshold, and their covariance."""
        seen = np.flatnonzero(self.could_fall_short)
        if self.passed[seen].all():
            return np.empty(0), np.empty((0, 0))
        matrix = self.design.take(seen).times(self.of_odds.to_design.T).T
        each = None if self.rows.unit_weights is None else self.rows.unit_weights[seen]
        w, time = self.rows.weights[seen], None if time is None else time[seen]
        return fit_glm(
            matrix, w * self.passed[seen], w, logistic=True, unit_weights=each, blocks=time
        )

    def on_design(self, estimates: Array, odds: Array) -> Array:
        """From rows of parameters, the coefficients with the axes (predictor, row, column)."""
        found, (scale, shape) = np.zeros((4, len(estimates), self.design.width)), self.parameters
        split = scale.to_design.shape[1]
        found[SCALE] = estimates[:, :split] @ scale.to_design.T
        found[SHAPE] = estimates[:, split:] @ shape.to_design.T
        if odds.size:
            found[CHANCE] = odds @ self.of_odds.to_design.T
        return found

    def _parameters(self, columns: Collection[str], design: Design) -> Parameters:
        """A factor's effects are measured from its first level. Among a design's coefficients they
        sum to 0, so that a level that was not seen gets their average."""
        unit = np.eye(design.width)
        names, vectors, shifts, scales = ["intercept"], [unit[0]], [0.0], [1.0]
        for name in columns:
            term = next((t for t in self.terms if t.column == name), None)
            own = unit[:0] if term is None else unit[design.of_term(term)]
            if isinstance(term, Factor):
                levels = self.rows.columns[name].levels[1:]
                names += [f"{name}[{level}]" if len(levels) > 1 else name for level in levels]
                vectors += list(own[1:] + (unit[0] - own.sum(axis=0)) / len(own))
                shifts, scales = shifts + [0.0] * len(levels), scales + [1.0] * len(levels)
            else:
                mean, sd = term.standard if isinstance(term, Line) else (0.0, 1.0)
                names, shifts, scales = [*names, name], [*shifts, mean], [*scales, sd]
                vectors.append(own.sum(axis=0))
        to_design, to_user = np.transpose(vectors), np.diag(1 / np.array(scales))
        to_user[0] -= np.divide(shifts, scales)
        kept = _independent(design.times(to_design.T).T)
        return Parameters(names, to_design[:, kept], to_user[:, kept])


def _independent(matrix: Array) -> list[int]:
    """The columns that those before them do not give."""
    triangle = np.asarray(np.linalg.qr(matrix, mode="r"))
    basis, kept = np.empty((len(triangle), 0)), list[int]()
    for j, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(rest)) > _DEPENDENT * max(float(np.linalg.norm(column)), 1):
            basis, kept = np.column_stack([basis, rest / size]), [*kept, j]
    return kept


def _at_least(matrix: Array, least: Array) -> Array:
    """`matrix`, raised to `least` in each direction in which it is smaller."""
    root = square_root(least)
    inverse = np.linalg.inv(root)
    values, axes = np.linalg.eigh(inverse @ matrix @ inverse.T)
    return (root @ axes * np.maximum(values, 1)) @ (root @ axes).T


def _likelihood_draws(likelihood: ExcessLikelihood, estimates: Array, covariance: Array) -> Array:
    """Steps from the `estimates` whose density is in proportion to the likelihood, which is skewed
    in a shape. They are resampled from normal ones, with weights that are tempered if they must
    be for enough of them to count."""
    root = square_root(covariance)
    if likelihood.weights.size > _NORMAL_FROM:
        return paired_normals(_STREAM, DRAWS, estimates.size) @ root.T
    width = 1 + 1 / estimates.size  # so that they reach into the likelihood's long side
    normals = width * paired_normals(_STREAM, _PROPOSED * DRAWS, estimates.size)
    steps, squares = normals @ root.T, np.sum(normals**2, axis=1) / 2
    losses = [
        likelihood.losses(estimates + steps[part])
        for part in blocks(len(steps), likelihood.weights.size)
    ]
    departure = squares - np.concatenate(losses)
    for share in (1.0, 0.7, 0.5, 0.3, 0.15, 0.0):
        logs = squares * (1 / width**2 - 1) + (share * departure if share else 0)
        weights = np.exp(logs - logs.max())
        if weights.sum() ** 2 / (weights @ weights) >= _LEAST_EFFECTIVE * weights.size:
            break
    order = np.argsort(steps[:, likelihood.scale.shape[1]])  # by the shape's intercept
    running = np.cumsum(weights[order])
    return steps[order[running.searchsorted(stratified_levels(DRAWS, _STREAM) * running[-1])]]


@quiet
def fit_classical(rows: Rows, formula: Formula, findings: Sequence[Finding]) -> ClassicalRegression:
    problem = _Problem(rows, formula)
    _check_rows(problem)
    likelihood = problem.likelihood
    estimates, converged = likelihood.maximum()
    known = {name: Covariate.of(column) for name, column in rows.columns.items()}
    covariates = Covariates(known, [term.column for term in problem.terms])
    values, hidden = likelihood.standardised(estimates)
    residuals = replace(rows.take(problem.passed), values=values, deductibles=hidden)
    fit = fit_family(FAMILIES["gpd"], observations(residuals), {"fu": 0.0, "fxi": 0.0})
    found = (*findings, *_on_fit(problem, estimates, converged=converged))
    return ClassicalRegression(
        rows, covariates, residuals, fit, found, formula, estimates, problem.chance()[0]
    )


def _check_rows(problem: _Problem) -> None:
    rows, formula, passed = problem.rows, problem.formula, problem.passed
    if isinstance(formula.threshold, str) and rows.columns[formula.threshold].kind != "number":
        raise TypeError(f"The column {formula.threshold!r} of thresholds must hold numbers.")
    if formula.sign < 0 and not rows.is_complete:
        raise ValueError(
            "Under method='mle', censored= and truncation= are for an upper tail. Leave them out, "
            "or use the default method."
        )
    if rows.censored is not None and (bad := rows.censored & ~passed).any():
        raise ValueError(
            f"The value is censored under the threshold in {which_rows(bad)}, so whether it passed "
            "is unknown. Lower fu=, leave out the rows with such limits, or use the default method."
        )
    exact = passed if rows.censored is None else passed & ~rows.censored
    count = float(np.sum((np.ones(rows.size) if rows.counts is None else rows.counts)[exact]))
    needed = MIN_EXCEEDANCES
    if count >= needed:
        needed = max(needed, 3 * sum(own.to_design.shape[1] for own in problem.parameters))
    if count < needed or np.unique(rows.values[exact]).size < 3:
        raise ValueError(
            f"{count:,.0f} values lie {'above' if formula.sign > 0 else 'below'} the threshold, "
            "and "
            f"this model needs at least {needed} that vary. Move fu= towards the middle of the "
            "data, or name fewer columns in sigmau= and xi=."
        )


def _on_fit(problem: _Problem, estimates: Array, *, converged: bool) -> list[Finding]:
    text = (
        "dist describes only the values beyond the threshold. The risk methods describe all the "
        "values, with a chance of passing the threshold that depends on the scale's columns."
    )
    found = [note("exceedances-only", text)]
    unused = [
        n
        for own in problem.parameters
        for n, row in zip(own.names, own.to_user, strict=True)
        if not row.any()
    ]
    if unused:
        text = (
            f"Beyond the threshold, {', '.join(map(repr, dict.fromkeys(unused)))} is constant or "
            "follows from the columns before it. Its coefficient is fixed at 0, and has no "
            "standard error."
        )
        found.append(note("column-unused", text))
    least = float(problem.likelihood.predictors(estimates)[1].min())
    if not converged or least <= IRREGULAR_TAIL_SHAPE:
        cause = (
            f"The shape falls to {max(least, MIN_TAIL_SHAPE):.2f}, and under "
            f"{IRREGULAR_TAIL_SHAPE} the likelihood is irregular"
            if least <= IRREGULAR_TAIL_SHAPE
            else "The likelihood has no clear maximum"
        )
        text = (
            f"{cause}, so the standard errors and the intervals are not valid. Name fewer columns "
            "in xi=, or use the default method."
        )
        found.append(warning("irregular-likelihood", text))
    ends = problem.rows.deductibles
    if ends is not None and np.unique(ends[problem.could_fall_short]).size > 1:
        text = (
            "The deductibles differ, and this model cannot allow for that, because it does not "
            "describe the values short of its threshold. Its chance of passing the threshold is "
            "that of the recorded values whose deductibles lie under it. The default method "
            "allows for each deductible."
        )
        found.append(note("above-deductible", text))
    return found
