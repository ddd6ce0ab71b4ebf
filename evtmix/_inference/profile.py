"""Profile likelihood intervals of risk measures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.stats import qmc

from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._inference.region import LikelihoodRegion
from evtmix._inference.uncertainty import Draws, Uncertainty, transformed_by
from evtmix._inference.wald import Covariance
from evtmix._numerics.arrays import Array, Index
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import Measure

PROFILE_METHOD = "profile likelihood"
DRAWS_METHOD = "draws from the likelihood"
# In standard errors: short enough for a slope, and long enough to stay clear of quadrature's error.
_STEP = 0.05
# There are 2¹¹ draws from a likelihood. They are evenly spread, and so give the end of a 95%
# interval to about a hundredth of its width.
_LOG2_DRAWS = 11
# An end is found to a small share of its distance from the estimate. Where that distance is this
# many times the end's own from the data's centre, it is sought again on a log scale.
_DECADE = 10.0
_ERROR = "error {}"


@dataclass(frozen=True, eq=False)
class RiskLikelihood:
    """A `loglik` of some `shapes`, greatest near `start`, and the `laws` at any values of them.

    Under relative weights a likelihood is not as informative as it looks, and `sandwich` says so.
    """

    shapes: list[Shape]
    start: dict[str, float]
    loglik: Callable[[dict[str, Array]], Array]
    laws: Callable[[Mapping[str, Array]], Distributions]
    sample: Observations
    sandwich: Covariance | None = None

    @cached_property
    def region(self) -> LikelihoodRegion:
        return LikelihoodRegion(self.shapes, self.start, self.loglik, self.sample)

    def at_start(self, count: int) -> dict[str, Array]:
        return {name: np.full(count, value) for name, value in self.start.items()}

    def with_scores(self, names: Sequence[str]) -> "RiskLikelihood":
        """With more shapes, each of which is a standard normal error that `laws` leaves alone."""
        if not names:
            return self

        def loglik(varied: dict[str, Array]) -> Array:
            rest = self.loglik({name: varied[name] for name in self.start}) if self.shapes else 0.0
            return rest - np.sum([varied[name] ** 2 for name in names], axis=0) / 2

        return replace(
            self,
            shapes=[*self.shapes, *map(Shape, names)],
            start=self.start | dict.fromkeys(names, 0.0),
            loglik=loglik,
        )

    @cached_property
    def drawn(self) -> Distributions:
        """The laws at shapes drawn in proportion to the likelihood."""
        count, size = 2**_LOG2_DRAWS, len(self.shapes)
        if not size:
            return self.laws({_ERROR: np.zeros(count)})
        z = special.ndtri(qmc.Sobol(size, scramble=False).random_base2(_LOG2_DRAWS) + 0.5 / count)
        return self.laws(self.region.draws(z @ self._widening().T)).resampled()

    def _widening(self) -> Array:
        """The matrix that gives the region's scores the sandwich covariance in place of theirs."""
        found, each, identity = (
            self.sandwich,
            self.sample.unit_weights,
            np.identity(len(self.shapes)),
        )
        if found is None or found.naive is None or each is None:
            return identity
        up, down = (self.region.at_scores(step * identity) for step in (_STEP, -_STEP))
        to_scores = np.linalg.pinv([(up[n] - down[n]) / (2 * _STEP) for n in found.names])
        if not np.isfinite([found.matrix, found.naive]).all():
            return np.diag(np.full(len(identity), np.sqrt(each.max())))
        roots = []
        for matrix in (found.matrix, found.naive):
            variances, axes = np.linalg.eigh(to_scores @ matrix @ to_scores.T)
            roots.append(axes * np.sqrt(np.maximum(variances, 0)) @ axes.T)
        return roots[0] @ np.linalg.pinv(roots[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfileLikelihood(Uncertainty):
    """The range of a measure over a region of the `likelihood`, which is made on first use."""

    likelihood: Callable[[], RiskLikelihood]
    method: str = PROFILE_METHOD

    @cached_property
    def laws(self) -> Distributions:
        return self._laws_at(self._extended.at_start(1))

    def interval(self, measure: Measure, confidence: float) -> Array:
        centre = measure.at(None).of(self.laws)[0]
        if not self._extended.shapes:
            return np.tile(centre, (3, 1))
        radii = special.ndtri((1 + confidence) / 2) * self._design_factors(measure)
        if not measure.by_probability:  # as probabilities and layers span decades
            low, high = np.exp(self._ranges(measure, radii, np.log))
        else:
            low, high = self._ranges(measure, radii, np.asarray)
            middle, spread = self._extended.sample.centre, self._extended.sample.spread
            inner = low if measure.sign > 0 else high
            if (far := np.abs(centre - inner) > _DECADE * (np.abs(inner - middle) + spread)).any():
                found = self._ranges(
                    measure.at(far), radii[far], lambda x: np.arcsinh((x - middle) / spread)
                )
                again = middle + spread * np.sinh(found)
                low[far], high[far] = np.fmin(low[far], again[0]), np.fmax(high[far], again[1])
        # The region's maximum is found on binned data, and so is a hair from this one.
        return np.array([np.clip(centre, low, high), low, high])

    def _ranges(self, measure: Measure, radii: Array, scale: Callable[[Array], Array]) -> Array:
        """Rows of the least and the greatest values of an increasing function of each element."""
        ends = np.empty((2, radii.size))
        for radius in np.unique(radii):
            part = measure.at(radii == radius)

            def values(params: dict[str, Array], which: Index, part: Measure = part) -> Array:
                return scale(part.at(which[:, None]).of(self._laws_at(params))[:, 0])

            region = self._extended.region
            ends[:, radii == radius] = region.ranges(values, part.argument.size, radius)
        return ends

    def as_draws(self) -> Draws:
        return Draws(
            method=DRAWS_METHOD,
            covariance=self.covariance,
            steps=self.steps,
            drawn=self.likelihood().drawn,
        )

    @cached_property
    def _extended(self) -> RiskLikelihood:
        count = sum(step.n_errors for step in self.steps)
        return self.likelihood().with_scores([_ERROR.format(i) for i in range(count)])

    def _laws_at(self, params: Mapping[str, Array]) -> Distributions:
        laws = self._extended.laws(params)
        return transformed_by(self.steps, laws, lambda i: params[_ERROR.format(i)])

    def _design_factors(self, measure: Measure) -> Array:
        """Each element's sandwich error over its naive one, by which Rao and Scott (1981) scale
        the root of the deviance. Where that is unknown, the greatest weight bounds it."""
        found, each = self._extended.sandwich, self._extended.sample.unit_weights
        if found is None or found.naive is None or each is None:
            return np.ones(measure.argument.size)
        matrices = np.nan_to_num([found.matrix, found.naive])
        steps = _STEP * np.sqrt(np.diagonal(matrices[1]))
        moves = np.vstack([np.diag(steps), -np.diag(steps)]).T
        at = self._extended.at_start(2 * steps.size)
        at |= {name: at[name] + move for name, move in zip(found.names, moves, strict=True)}
        up, down = np.split(measure.at(None).of(self._laws_at(at)), 2)
        slopes = (up - down) / np.where(steps > 0, steps, np.inf)[:, None]
        factors = np.sqrt(np.divide(*np.einsum("ik,mij,jk->mk", slopes, matrices, slopes)))
        known = np.isfinite(factors) & ~np.isnan(np.diagonal(found.naive)).any()
        # Elements share a search where their factors agree to a hundredth.
        return np.exp(np.round(np.log(np.where(known, factors, np.sqrt(each.max()))), 2))
