"""A kernel bulk at many bandwidths at once, interpolated from estimates on a grid of them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from evtmix._bulks.kernel.base import Estimator
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.kernel.variable import estimator_of
from evtmix._core.law import Law, SignedLaw
from evtmix._core.model import Model
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._numerics.lattice_curve import LatticeCurve
from evtmix._numerics.roots import solve_increasing
from evtmix._optimize.transforms import from_unbounded, to_unbounded

# The centres of all the estimates that are kept, which with their tables take some 100 MB.
_CACHED_CENTRES = 2_000_000
# This many cells in a bandwidth give a log probability to about 1e-6.
_CELLS_PER_WIDTH = 8


class BandwidthInterpolator(Model):
    """The model of `bulk`, for arrays of bandwidths.

    Logs of the estimate's values are interpolated in the log (or the logit) of the bandwidth,
    through six nodes `step` apart. Nodes are built when first needed. If `rough`, a node's log
    probabilities are interpolated in x too, where they are smooth.
    """

    def __init__(
        self, bulk: Model, kind: type[Estimator], centres: Centres, step: float, rough: bool = False
    ) -> None:
        self._arguments = bulk, kind, centres, step, rough
        self.bulk, self.step, self.shapes = bulk, step, bulk.shapes
        unit = 1.0 if kind.unitless else float(np.ptp(centres.data))
        self._transform = bulk.shapes[0], 0.0, unit

        cached = functools.lru_cache(maxsize=1 + _CACHED_CENTRES // centres.data.size)

        @cached
        def estimator(node: int) -> Estimator:
            return estimator_of(kind, centres, from_unbounded(*self._transform, node * step))

        @cached
        def log_beyond(sign: int, node: int) -> Callable[[Array], Array]:
            def exactly(x: Array) -> Array:
                return np.log(estimator(node).beyond(sign, x))

            width = estimator(node).smooth_width if rough else None
            return exactly if width is None else LatticeCurve(exactly, width / _CELLS_PER_WIDTH)

        self.estimator, self.log_beyond = estimator, log_beyond

    def __reduce__(self) -> tuple[Any, ...]:
        return BandwidthInterpolator, self._arguments

    def law(self, *values: Real) -> Law:
        return _InterpolatedLaw(self, values[0]) if np.ndim(values[0]) else self.bulk.law(*values)

    def stencil(self, bandwidth: Array) -> tuple[Index, Array]:
        """The first of each bandwidth's nodes, and its own position counted from there."""
        position = to_unbounded(*self._transform, bandwidth).ravel() / self.step
        first = np.floor(position).astype(np.intp) - 2
        return first, position - first

    def interpolate(self, at_node: Callable[..., Array], bandwidth: Real, *args: Real) -> Array:
        """``at_node(node, *args)``, a log, interpolated to each bandwidth."""
        bandwidth, *arrays = np.broadcast_arrays(bandwidth, *args)
        # In order of the first argument, which a node's searches and sums are far quicker for.
        order = np.argsort(arrays[0], axis=None, kind="stable")
        arrays = [array.ravel()[order] for array in arrays]
        first, t = self.stencil(bandwidth.ravel()[order])
        values = np.empty((6, t.size))
        for node in np.unique(np.unique(first)[:, None] + np.arange(6)).tolist():
            rows = np.flatnonzero((first <= node) & (first > node - 6))
            values[node - first[rows], rows] = at_node(node, *(a[rows] for a in arrays))
        result = np.sum(values * _lagrange_weights(t), axis=0)
        # Beside a node at −inf, as compact kernels have, the nearest node stands in.
        nearest = values[np.rint(t).astype(np.intp), np.arange(t.size)]
        found = np.empty(t.size)
        found[order] = np.where(np.isfinite(result), result, nearest)
        return found.reshape(bandwidth.shape)


def _lagrange_weights(t: Array) -> Array:
    """A row for each of the nodes 0 to 5."""
    before, after = np.ones((2, 6, t.size))
    for j in range(5):
        before[j + 1] = before[j] * (t - j) / (j + 1)
        after[4 - j] = after[5 - j] * (5 - j - t) / (j + 1)
    return before * after


class _InterpolatedLaw(SignedLaw):
    def __init__(self, interpolator: BandwidthInterpolator, bandwidth: Array) -> None:
        self.interpolator, self.bandwidth = interpolator, bandwidth

    @functools.cached_property
    def _matrix(self) -> tuple[Index, Any]:
        """The nodes in use, and the sparse matrix that takes values there to every bandwidth."""
        first, t = self.interpolator.stencil(self.bandwidth)
        nodes, columns = np.unique((first[:, None] + np.arange(6)).ravel(), return_inverse=True)
        weights, starts = _lagrange_weights(t).T.ravel(), 6 * np.arange(t.size + 1)
        return nodes, sparse.csr_array((weights, columns, starts))

    def _interpolate(self, function: Callable[[int, Array], Array], x: Real) -> Array:
        if self.bandwidth.shape[1:] == (1,) and np.shape(x)[:-1] in ((), (1,)):  # shared points
            nodes, matrix = self._matrix
            table = np.array([function(n, np.ravel(x)) for n in nodes])
            if np.isfinite(table).all():
                return matrix @ table

        def at_node(node: int, x: Array) -> Array:
            new = np.append(True, x[1:] != x[:-1])
            return function(node, x) if new.all() else function(node, x[new])[np.cumsum(new) - 1]

        return self.interpolator.interpolate(at_node, self.bandwidth, x)

    def logpdf(self, x: Real) -> Real:
        return self._interpolate(lambda node, x: self.interpolator.estimator(node).logpdf(x), x)

    def beyond(self, sign: int, x: Real) -> Real:
        logs = self._interpolate(lambda node, x: self.interpolator.log_beyond(sign, node)(x), x)
        return np.exp(np.minimum(logs, 0.0))

    def _exactly(self, bandwidth: Real) -> Law:
        return self.interpolator.bulk.law(float(bandwidth))

    def support(self) -> tuple[Real, Real]:
        return self._exactly(self.bandwidth.max()).support()

    def quantile(self, sign: int, p: Real) -> Real:
        p, bandwidth = np.broadcast_arrays(p, self.bandwidth)
        flat, widths = p.ravel(), bandwidth.ravel()
        # Each lies near the quantiles at the extreme bandwidths.
        ends = np.array(
            [self._exactly(w).quantile(sign, flat) for w in (widths.min(), widths.max())]
        )
        margin = np.ptp(ends, axis=0) + np.ptp(
            self._exactly(widths.max()).ppf(np.array([0.25, 0.75]))
        )

        def residual(x: Array, rows: Index) -> tuple[Array, Array]:
            law = _InterpolatedLaw(self.interpolator, widths[rows])
            return sign * (flat[rows] - law.beyond(sign, x)), law.pdf(x)

        middle = ends.mean(axis=0)
        x = solve_increasing(residual, middle - margin, middle + margin, ftol=1e-9 * flat)
        return x.reshape(p.shape)
