"""Weighted kernel sums to full relative precision, in near-linear time.

An expansion does most points. Where its result is small beside its error, as it is far from the
data or once an isolated point's own term is taken out, the few centres that matter are summed
directly in the log domain.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from evtmix._numerics.arrays import BLOCK, Array, Index, Real
from evtmix._numerics.expansions import GaussTransform, PolynomialSums, ranks_at
from evtmix._numerics.kernels import Compact, Curve, Kernel

# An expansion is precise where a sum is over this share of the weight within its reach.
_LEAST_SHARE = 1e-5
# The log of a term's share under which it changes no digit of a sum.
_NEGLIGIBLE = -37.0


def windows(axis: Array, at: Array, reach: float, skip: Index | None) -> tuple[Index, Index]:
    """The centres on a sorted axis whose bell-shaped terms count beside the nearest one's.

    `reach` is where a bell has become negligible beside its own peak.
    """
    right = axis.searchsorted(at)
    left = right - 1
    if skip is not None:
        left, right = left - (left == skip), right + (right == skip)
    before = np.where(left >= 0, at - axis.take(left, mode="clip"), 0.0)
    after = np.where(right < axis.size, axis.take(right, mode="clip") - at, 0.0)
    low = np.minimum(axis.searchsorted(at - np.hypot(before, reach)), np.maximum(left, 0))
    high = np.maximum(axis.searchsorted(at + np.hypot(after, reach), "right"), right + 1)
    return low, np.minimum(high, axis.size)


def sum_windows(
    terms: Callable[[Index, Index], tuple[Array, Array | None]],
    low: Index,
    high: Index,
    skip: Index | None = None,
) -> tuple[Array, Array]:
    """log Σ exp(term) over each point's centres low ≤ j < high, and the weighted mean of a mark.

    ``terms(points[:, None], centres)`` gives the log terms and, if wanted, their marks.
    """
    if low.size == 1 and skip is None and low[0] < high[0]:  # one window needs no padding
        return _sum_rows(*terms(np.zeros((1, 1), np.intp), np.arange(low[0], high[0])[None]))
    logsum, mean = np.full(low.size, -np.inf), np.zeros(low.size)
    count = high - low
    order = np.argsort(-count, kind="stable")
    falling = -count[order]
    done, total = 0, np.count_nonzero(count > 0)
    while done < total:
        # Windows of like size are padded to a rectangle.
        width = int(count[order[done]])
        alike = max(int(falling.searchsorted(-0.7 * width)), done + 2048 // width + 1)
        rows = order[done : min(done + max(BLOCK // width, 1), alike, total)]
        done += rows.size
        index = low[rows, None] + np.arange(width)
        unused = index >= high[rows, None]
        if skip is not None:
            unused |= index == skip[rows, None]
        logs, marks = terms(rows[:, None], np.minimum(index, high[rows, None] - 1))
        logs[unused] = -np.inf
        logsum[rows], mean[rows] = _sum_rows(logs, marks)
    return logsum, mean


def _sum_rows(logs: Array, marks: Array | None) -> tuple[Array, Array]:
    peak = np.maximum(logs.max(axis=1), -1.7e308)
    shares = np.exp(logs - peak[:, None])
    whole = shares.sum(axis=1)
    marked = np.zeros(whole.size) if marks is None else np.einsum("ij,ij->i", shares, marks)
    return peak + np.log(whole), marked / np.maximum(whole, 1.0)


class KernelSums:
    """Sums over distinct ascending `centres` of weight × a curve at z = (x − centre)/λ.

    Points are 1-D. `skip` gives, for each, the index of one centre to leave out.
    """

    def __init__(self, kernel: Kernel, centres: Array, weights: Array, bandwidth: float) -> None:
        self.kernel, self.centres, self.weights = kernel, centres, weights
        self.bandwidth = bandwidth

    def log_density(
        self, x: Array, skip: Index | None = None, beside: Array | None = None
    ) -> Array:
        """log Σ w·k(z). If it is to be added to sums whose logs are `beside`, only the totals have
        full precision, which spares most of the work far from the centres."""
        if beside is None:
            return self._sum(x, ("pdf",), skip)[0]
        right = self.centres.searchsorted(x)
        gap = np.abs(x - self.centres.take([right - 1, right], mode="clip")).min(axis=0)
        most = self.kernel.logpdf(gap / self.bandwidth) + np.log(self._weight_before[-1])
        logs = np.full(x.size, -np.inf)
        if (rows := np.flatnonzero(~(most < beside + _NEGLIGIBLE))).size:
            own = None if skip is None else skip[rows]
            logs[rows] = self._sum(x[rows], ("pdf",), own, np.exp(beside[rows]))[0]
        return logs

    def log_density_and_ratio(self, x: Array, skip: Index | None = None) -> tuple[Array, Array]:
        """log Σ w·k(z), and the mean of z with those terms as weights."""
        return self._sum(x, ("pdf", "moment"), skip)

    def log_beyond(self, sign: int, x: Array) -> Array:
        """log Σ w·K(z) for sign −1, or log Σ w·K(−z) for sign 1."""
        return (self._mirror if sign > 0 else self)._sum(-sign * x, ("cdf",), None)[0]

    @cached_property
    def _mirror(self) -> "KernelSums":
        return KernelSums(self.kernel, -self.centres[::-1], self.weights[::-1], self.bandwidth)

    @cached_property
    def _expansion(self) -> GaussTransform | PolynomialSums:
        if isinstance(self.kernel, Compact):
            return PolynomialSums(self.kernel, self.centres, self.weights, self.bandwidth)
        return GaussTransform(self.centres, self.weights, self.bandwidth)

    @cached_property
    def _log_weights(self) -> Array:
        return np.log(self.weights)

    @cached_property
    def _weight_before(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.weights)])

    def _sum(
        self, x: Array, curves: Sequence[Curve], skip: Index | None, beside: Real = 0.0
    ) -> tuple[Array, Array]:
        if x.size * self.centres.size <= 20_000 or x.size <= 8:
            return self._direct(x, curves, skip)
        sums, size = self._expansion(x, curves)
        if skip is not None:
            z = (x - self.centres[skip]) / self.bandwidth
            own = self.weights[skip] * self.kernel.pdf(z)
            sums[0] -= own
            sums[1:] -= own * z
        logsum, moment_ratio = np.log(np.maximum(sums[0], 0.0)), sums[-1] / sums[0]
        weak = np.flatnonzero(~(sums[0] + beside > _LEAST_SHARE * size))
        if weak.size:
            logsum[weak], moment_ratio[weak] = self._direct(
                x[weak], curves, None if skip is None else skip[weak]
            )
        return logsum, moment_ratio

    def _direct(self, x: Array, curves: Sequence[Curve], skip: Index | None) -> tuple[Array, Array]:
        if isinstance(self.kernel, Compact):
            low, high = (ranks_at(self.centres, x, self.bandwidth, z) for z in (1, -1))
        else:
            low, high = windows(self.centres, x, self.kernel.reach * self.bandwidth, skip)
        curve = self.kernel.logcdf if curves[0] == "cdf" else self.kernel.logpdf

        def terms(rows: Index, index: Index) -> tuple[Array, Array | None]:
            z = (x[rows] - self.centres[index]) / self.bandwidth
            return curve(z) + self._log_weights[index], z if "moment" in curves else None

        logsum, moment_ratio = sum_windows(terms, low, high, skip)
        if curves[0] == "cdf":
            logsum = np.logaddexp(logsum, np.log(self._weight_before[low]))
        return logsum, moment_ratio
