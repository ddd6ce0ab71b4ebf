"""The log posterior, for many points at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from evtmix._fitting.base import SamplingLikelihood
from evtmix._inference.bayes.priors import Prior
from evtmix._inference.bayes.threshold_prior import ThresholdPrior
from evtmix._numerics.arrays import Array, Real, blocks
from evtmix._optimize.transforms import ParameterTransform


class LogPosterior:
    """A point is a row of `u`, with a threshold for each of `threshold_priors`, and a row of `t`,
    with a coordinate for each sampled shape. The density is with respect to those.

    A free tail fraction's coordinate is measured from the share of the data beyond u, which it
    follows closely, so that it hardly depends on u.
    """

    def __init__(
        self,
        sampling: SamplingLikelihood,
        prior: Prior,
        threshold_priors: Sequence[ThresholdPrior],
    ) -> None:
        self.likelihood, shapes, self.fixed, self.batches_only = sampling
        self.prior, self.threshold_priors = prior, threshold_priors
        self.transform = ParameterTransform(shapes, prior.sample)

    def _origin(self, u: Array) -> Array:
        names = self.transform.names
        origin = np.zeros((len(u), len(names)))
        for threshold, column in zip(self.threshold_priors, u.T, strict=True):
            if threshold.side.phi in names:
                log_share = threshold.log_fraction(column)
                origin[:, names.index(threshold.side.phi)] = log_share - np.log(
                    -np.expm1(log_share)
                )
        return origin

    def encode(self, u: Array, params: Mapping[str, Real]) -> Array:
        return self.transform.encode(params) - self._origin(u)

    def decode(self, u: Array, t: Array) -> dict[str, Array]:
        thresholds = {
            threshold.side.u: column
            for threshold, column in zip(self.threshold_priors, u.T, strict=True)
        }
        return thresholds | self.transform.decode(t + self._origin(u))

    def __call__(self, u: Array, t: Array) -> Array:
        total = np.empty(len(t))
        for part in blocks(len(t)):
            # Thresholds are looked up in the data several times, which is far quicker in order.
            rows = part.start + np.argsort(u[part, -1]) if u.shape[1] else part
            total[rows] = self._evaluate(u[rows], t[rows])
        return total

    def _evaluate(self, u: Array, t: Array) -> Array:
        params = self.decode(u, t)
        total = np.log(self.transform.slopes(t + self._origin(u))).sum(axis=1)
        total += self.prior({**self.fixed, **params})
        for threshold in self.threshold_priors:
            total += threshold.log_prior(params[threshold.side.u])
        if self.threshold_priors:  # as in a fit, the bulk must hold some data
            ends = {
                threshold.side.sign: params[threshold.side.u] for threshold in self.threshold_priors
            }
            points = self.prior.sample.points
            bulk = points.rows_between(ends.get(-1, -np.inf), ends.get(1, np.inf))
            total[~points.has_variety(*bulk)] = -np.inf
        # Past e^±40 times the data's own scale, nothing has posterior mass or can be computed.
        rows = np.flatnonzero(np.isfinite(total) & (np.abs(t).max(axis=1, initial=0) < 40))
        result = np.full(len(t), -np.inf)
        if rows.size:
            chosen = {name: values[rows] for name, values in params.items()}
            result[rows] = total[rows] + self.likelihood({**self.fixed, **chosen})
        return np.where(np.isfinite(result), result, -np.inf)
