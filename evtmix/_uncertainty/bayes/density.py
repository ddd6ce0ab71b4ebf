"""The log posterior, for many points at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._bulks.kernel.model import BoundKernel
from evtmix._bulks.parametric import ParametricBulk
from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._fitting.bulks.parametric import exact_sums
from evtmix._fitting.candidates import has_variety
from evtmix._likelihood.bandwidths import BandwidthInterpolator
from evtmix._likelihood.kernel import CrossValidation
from evtmix._models.splice import Splice, with_bulk
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Real, blocks
from evtmix._numerics.kernels import KERNELS
from evtmix._optimize.transforms import ParameterTransform
from evtmix._uncertainty.bayes.priors import Prior
from evtmix._uncertainty.bayes.threshold_prior import ThresholdPrior


class LogPosterior:
    """A point is a row of `u`, with a threshold for each axis, and a row of `t`, with a
    coordinate for each of `shapes`. The density is with respect to those.

    A free tail fraction's coordinate is measured from the share of the data beyond u, which it
    follows closely, so that it hardly depends on u.
    """

    def __init__(
        self,
        likelihood: Callable[[Mapping[str, Any]], Array],
        prior: Prior,
        shapes: Sequence[Shape],
        threshold_priors: Sequence[ThresholdPrior],
        fixed: Mapping[str, Any],
    ) -> None:
        self.likelihood, self.prior, self.threshold_priors, self.fixed = (
            likelihood,
            prior,
            threshold_priors,
            fixed,
        )
        self.transform = ParameterTransform(shapes, prior.sample)

    def _origin(self, u: Array) -> Array:
        names = self.transform.names
        origin = np.zeros((len(u), len(names)))
        for axis, column in zip(self.threshold_priors, u.T, strict=True):
            if axis.side.phi in names:
                log_share = axis.log_fraction(column)
                origin[:, names.index(axis.side.phi)] = log_share - np.log(-np.expm1(log_share))
        return origin

    def encode(self, u: Array, params: Mapping[str, Real]) -> Array:
        return self.transform.encode(params) - self._origin(u)

    def decode(self, u: Array, t: Array) -> dict[str, Array]:
        thresholds = {
            axis.side.u: column for axis, column in zip(self.threshold_priors, u.T, strict=True)
        }
        return thresholds | self.transform.decode(t + self._origin(u))

    def __call__(self, u: Array, t: Array) -> Array:
        total = np.empty(len(t))
        for part in blocks(len(t)):
            total[part] = self._evaluate(u[part], t[part])
        return total

    def _evaluate(self, u: Array, t: Array) -> Array:
        params = self.decode(u, t)
        total = np.log(self.transform.slopes(t + self._origin(u))).sum(axis=1)
        total += self.prior({**self.fixed, **params})
        for axis in self.threshold_priors:
            total += axis.log_prior(params[axis.side.u])
        # Past e^±40 times the data's own scale, nothing has posterior mass or can be computed.
        rows = np.flatnonzero(np.isfinite(total) & (np.abs(t).max(axis=1, initial=0) < 40))
        result = np.full(len(t), -np.inf)
        if rows.size:
            chosen = {name: values[rows] for name, values in params.items()}
            result[rows] = total[rows] + self.likelihood({**self.fixed, **chosen})
        return np.where(np.isfinite(result), result, -np.inf)


class SpliceLikelihood:
    """The likelihood that ``fit`` maximises, at any thresholds, for a bound splice."""

    def __init__(self, model: Splice, sample: Observations) -> None:
        self.original, self.sample, self.x = model, sample, sample.values
        self.model: Any = model
        if isinstance(bulk := model.bulk, BoundKernel):
            # A compact kernel's likelihood has kinks, which need a finer lattice.
            self.lattice = BandwidthInterpolator(
                bulk, 0.02 if KERNELS[bulk.centres.kernel].bends.size else 0.15
            )
            self.model = with_bulk(model, self.lattice)
            self.scores = CrossValidation(bulk.centres)
            self.prefixes: dict[int, Array] = {}
            self.sums = self._kernel_sums
        else:
            assert isinstance(bulk, ParametricBulk)
            self.sums = exact_sums(bulk, self.x)  # type: ignore[assignment]

    def __reduce__(self) -> tuple[Any, ...]:
        return SpliceLikelihood, (self.original, self.sample)

    def _kernel_sums(self, values: Sequence[Real], start: Index, stop: Index) -> Array:
        def at_node(node: int, start: Index, stop: Index) -> Array:
            if node not in self.prefixes:
                self.prefixes[node] = self.scores.prefix(self.lattice.estimator(node))
            return self.prefixes[node][stop] - self.prefixes[node][start]

        return self.lattice.interpolate(at_node, values[0], start, stop)

    def __call__(self, params: Mapping[str, Any]) -> Array:
        x, model = self.x, self.model
        count = max(np.size(params.get(shape.name, 0.0)) for shape in model.shapes)
        values = [
            None if (v := params.get(shape.name)) is None else np.broadcast_to(v, count)
            for shape in model.shapes
        ]
        law, own = model.law(*values), values[: len(model.bulk.shapes)]
        start = np.broadcast_to(x.searchsorted(law.weights.low, "left"), count)
        stop = np.broadcast_to(x.searchsorted(law.weights.high, "right"), count)
        total = self.sums(own, start, stop) + (stop - start) * np.log(law.weights.kappa)
        for tail, counts in zip(law.tails(), (start, x.size - stop), strict=True):
            if tail is not None:
                outward = (tail.sign * x)[:: -tail.sign]
                total += counts * np.log(tail.mass)
                total += _tail_sums(outward, counts, tail.sign * tail.start, tail.sigma, tail.xi)
        return np.where(has_variety(x, start, stop) & model.bulk.valid(*own), total, -np.inf)


def _tail_sums(falling: Array, counts: Index, u: Array, sigma: Array, xi: Array) -> Array:
    """The GPD log-likelihood of the first `counts` of the values `falling`, for each row."""
    logs, order = np.empty(counts.size), np.argsort(counts)
    for part in blocks(counts.size, int(counts.mean())):
        rows = order[part]
        y = np.maximum(falling[: counts[rows[-1]]] - u[rows, None], 0.0)
        logs[rows] = gpd.logsf(y, sigma[rows, None], xi[rows, None]).sum(axis=1)
    return (1 + xi) * logs - counts * np.log(sigma)
