"""One linear predictor, fitted with a ridge penalty on each group of its coefficients.

A group's coefficients have a normal prior with a standard deviation τ, which is unknown. Given the
other groups, the marginal likelihood of τ has a closed form (Tipping and Faul, 2003). The penalty
is the one that shrinks the group as much as an average over τ's posterior does. The most likely τ
would often be 0, and intervals would then take a small effect to be known to be absent.

References
----------
Tipping, M. E. and Faul, A. C. (2003). Fast marginal likelihood maximisation for sparse Bayesian
models. Proceedings of the Ninth International Workshop on Artificial Intelligence and Statistics.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from evtmix._numerics.arrays import Array, Real
from evtmix._regression.design import Design, Group
from evtmix._regression.terms import Line

# The values of τ. The least is no effect in 10⁶ rows, and the greatest is no penalty.
_TAU = np.geomspace(3e-4, 1e5, 50)
# The penalty of a group that a predictor may not use.
_EXCLUDED = 1e30
# No τ lies much past this quantile of its posterior.
_WIDEST = 0.975
# A step is halved at most this often.
_HALVINGS = 12


class EffectPrior(NamedTuple):
    """The prior on τ: the chance that there is no effect, as `absent` for a line or a factor and as
    `straight` for a curve; and otherwise the `median` of τ, and the `spread` of its log. Along a
    direction that an earlier predictor took, that chance is `absent_along`."""

    absent: float
    straight: float
    median: float
    spread: float
    absent_along: float = 0.5

    def log_weights(self, group: Group | None) -> Array:
        """For a group of a design, or else for a direction."""
        nothing = (
            self.absent_along if group is None else self.straight if group.is_curve else self.absent
        )
        odds = nothing / (1 - nothing)
        if group is not None and group.is_curve and isinstance(group.term, Line):
            odds *= group.term.straightness
        # Student's t on 4 degrees of freedom, so that a large effect is never held back.
        weights = (1 + (np.log(_TAU / self.median) / self.spread) ** 2 / 4) ** -2.5
        weights[0] += odds * weights.sum()
        return np.log(weights)


class Predictor(NamedTuple):
    """What a fit leaves: the `coefficients` of a design's columns, and for each of its groups the
    `variances` τ² and the `dispersions`, by which its scores vary more than their information says.

    It may also move along a few `directions` in the space of the coefficients, each of which is one
    more group. For its errors it takes the wider `error_variances`, which allow for that of τ.
    """

    coefficients: Array
    variances: Array
    error_variances: Array
    dispersions: Array
    directions: Array


# A predictor's values -> the rows' losses, and their scores, which are minus the derivatives.
Loss: TypeAlias = Callable[[Array], tuple[Array, Array]]


class PenalisedFit:
    """A search by Fisher scoring. `unit` is the size of an effect for which τ is 1."""

    def __init__(
        self,
        design: Design,
        weights: Array,
        prior: EffectPrior,
        *,
        start: float = 0.0,
        is_location: bool = False,
        directions: Sequence[Array] = (),
    ) -> None:
        self.design, self.weights, self.unit = design, weights, 1.0
        self.directions = np.reshape(directions, (-1, design.width))
        self.places = group_places(design, len(self.directions))
        unused = "others" if is_location else "location"
        self.free = [g.serves != unused for g in design.groups] + [True] * len(self.directions)
        self.log_priors = [
            prior.log_weights(g) for g in (*design.groups, *[None] * len(directions))
        ]
        self.variances = np.where(self.free, prior.median**2, 1 / _EXCLUDED)
        self.error_variances = self.variances.copy()
        self.dispersions = np.ones(len(self.places))
        self.solution = np.zeros(design.width + len(self.directions))
        self.solution[0], self.values = start, np.full(design.size, start)
        self.edf = 1.0

    @property
    def predictor(self) -> Predictor:
        coefficients = along_design(self.solution, self.directions)
        variances = self.variances.copy(), self.error_variances.copy()
        return Predictor(coefficients, *variances, self.dispersions.copy(), self.directions)

    def step(self, loss: Loss, information: Array, *, tune: int = 0) -> float:
        """Take one step, after `tune` passes over the penalties, and give its length in squared
        standard errors. `information` is XᵀWX, for the mean second derivatives W of the loss."""
        losses, scores = loss(self.values)
        information = with_directions(information, self.directions)
        gradient = self.design.sums(self.weights * scores)
        gradient = np.append(gradient, self.directions @ gradient)
        target = gradient + information @ self.solution
        if tune:
            self._tune(information, target, tune)
        penalties = ridge(self.places, self.dispersions / self.variances)
        precision = information + np.diag(penalties)
        change = solve(precision, gradient - penalties * self.solution)
        moved = self.design.times(along_design(change, self.directions))
        before = self.weights @ losses + penalties @ self.solution**2 / 2
        length = float(change @ precision @ change / self.dispersions.mean() if self.places else 0)
        for _ in range(_HALVINGS):
            solution, values = self.solution + change, self.values + moved
            # A step of under a standard error is safe, and spares the loss.
            if length < 1 or self.weights @ loss(values)[0] + penalties @ solution**2 / 2 <= before:
                self.solution, self.values = solution, values
                return length
            change, moved, length = change / 2, moved / 2, length / 4
        return 0.0

    def covariance(self, information: Array) -> Array:
        """(XᵀWX + S)⁻¹, for a predictor with no directions."""
        return inverse(information + np.diag(ridge(self.places, self.dispersions / self.variances)))

    def _tune(self, information: Array, target: Array, passes: int) -> None:
        """Update each group's τ in turn, for the quadratic loss with that minimum."""
        penalties = self.dispersions / self.variances
        grid = (self.unit * _TAU) ** 2
        for _ in range(passes):
            covariance = inverse(information + np.diag(ridge(self.places, penalties)))
            mean = covariance @ target
            for g in np.flatnonzero(self.free).tolist():
                own, dispersion = self.places[g], self.dispersions[g]
                v, axes = _principal_axes(covariance[own, own])
                # What the data say of the group along each axis, with its own prior taken out.
                centre = axes.T @ mean[own]
                precision = np.maximum(1 / v - penalties[g], 1e-9 / v) / dispersion
                squares = (centre / v / dispersion) ** 2 / precision
                self.variances[g], self.error_variances[g] = _averaged(
                    grid, self.log_priors[g], precision, squares
                )
                rise = dispersion / self.variances[g] - penalties[g]
                gains, across = rise / np.maximum(1 + rise * v, 1e-9), covariance[:, own] @ axes
                mean -= across @ (gains * centre)
                covariance -= (across * gains) @ across.T
                penalties[g] += rise
        self.edf = float(np.sum(covariance * information))


def _averaged(grid: Array, log_prior: Array, precision: Array, squares: Array) -> Array:
    """The τ² that shrinks as the average over the `grid` does, and the one that leaves as much
    variance. Along each axis the estimate has that `precision`, and that squared z-score."""
    ratios = grid[:, None] * precision
    kept = ratios / (1 + ratios)
    logs = log_prior + (kept @ squares - np.log1p(ratios).sum(axis=1)) / 2
    posterior = np.exp(logs - logs.max())
    posterior /= posterior.sum()
    freedom, average = kept.sum(axis=1), posterior @ kept
    spread = posterior @ (kept - average) ** 2 @ squares
    wanted = average.sum() + np.array([0.0, spread])
    found = np.exp(np.interp(wanted, freedom, np.log(grid)))
    # Where the data say next to nothing, that average would rest on the prior's far tail.
    last = min(int(posterior.cumsum().searchsorted(_WIDEST)), grid.size - 2)
    return np.minimum(found, [grid[last + 1], max(grid[last], min(found[0], grid[last + 1]))])


def _principal_axes(matrix: Array) -> tuple[Array, Array]:
    if len(matrix) == 1:
        return np.maximum(matrix[0], 1e-300), np.ones((1, 1))
    values, axes = np.linalg.eigh(matrix)
    return np.maximum(values, 1e-15 * values[-1]), axes


def group_places(design: Design, n_directions: int) -> list[slice]:
    extra = range(design.width, design.width + n_directions)
    return [group.places for group in design.groups] + [slice(i, i + 1) for i in extra]


def ridge(places: Sequence[slice], by_group: Real, intercept: float = 0.0) -> Array:
    """A value for each coefficient, from one for each group."""
    return np.append(intercept, np.repeat(by_group, [own.stop - own.start for own in places]))


def along_design(solution: Array, directions: Array) -> Array:
    """Coefficients of the design's columns alone, along the last axis."""
    width = directions.shape[1]
    return solution[..., :width] + solution[..., width:] @ directions


def with_directions(information: Array, directions: Array) -> Array:
    if not len(directions):
        return information
    across = directions @ information
    return np.block([[information, across.T], [across, across @ directions.T]])


def solve(precision: Array, right: Array) -> Array:
    """For a positive definite matrix. The slight ridge is for columns that are collinear."""
    scales = 1 / np.sqrt(np.diagonal(precision))
    scaled = precision * scales * scales[:, None] + 1e-12 * np.eye(scales.size)
    factor = linalg.cho_factor(scaled, check_finite=False)
    return (linalg.cho_solve(factor, (right.T * scales).T, check_finite=False).T * scales).T


def inverse(precision: Array) -> Array:
    return solve(precision, np.eye(len(precision)))
