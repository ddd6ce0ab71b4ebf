"""Sums of a kernel over many centres in near-linear time, to a known absolute error.

Centres are grouped in boxes about a bandwidth wide, and a box is summarised by the moments of
its centres about its middle. A box's width is a power of two, so that offsets from its middle
are exact however far the data lie from 0.

Each expansion gives the sums, and a size for each beside which its error is about 1e-15. The
size is inf where a point has too few centres in reach for an expansion to pay.
"""

import bisect
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array, Index, Real, blocks, product
from evtmix._numerics.kernels import KERNELS, Compact, Curve

_FEW = 40
# A series pays with fewer centres too, if its box has points enough to make this many pairs.
_FEW_PAIRS = 1000
_TERMS = 18
# What a series' coefficients are multiplied by for Φ, for Φ′ and for −Φ″.
_FACTORS = [special.perm(np.arange(r, _TERMS + 2), r) * (-1 if r == 2 else 1) for r in range(3)]


def _runs(ids: Array) -> tuple[Array, Index]:
    """The distinct ids in ascending order, and which of them each one is."""
    if ids[0] > ids[-1] and np.all(ids[1:] <= ids[:-1]):  # as in a mirror image
        distinct, which = _runs(ids[::-1])
        return distinct, which[::-1]
    if np.any(ids[1:] < ids[:-1]):
        return np.unique(ids, return_inverse=True)
    new = np.concatenate([[True], ids[1:] != ids[:-1]])
    return ids[new], np.cumsum(new) - 1


# An estimate and its mirror image share one, and a posterior asks for both at a hundred bandwidths.
@lru_cache(maxsize=128)
def _translation(span: int, width: float) -> Array:
    """Φ^(m+l)(d)/(m!·l!), by the distance d to a source box and m, then by l. Boxes are `width`
    bandwidths wide."""
    d = np.arange(span, -span - 1, -1) * width
    slopes = [special.ndtr(d), KERNELS["gaussian"].pdf(d)]
    for j in range(2 * _TERMS):
        slopes.append(-d * slopes[-1] - j * slopes[-2])
    m, l = np.ogrid[:_TERMS, : _TERMS + 2]  # noqa: E741
    table = np.transpose(slopes)[:, m + l] / (special.gamma(m + 1) * special.gamma(l + 1))
    return table.reshape(-1, _TERMS + 2)


class _Boxes:
    def __init__(self, centres: Array, weights: Array, bandwidth: float, most: float) -> None:
        self.centres, self.weights, self.bandwidth = centres, weights, bandwidth
        self.width = 2.0 ** math.floor(math.log2(most * bandwidth))
        self.ids, self.stratum = _runs(np.floor(centres / self.width))
        self.first = self.stratum.searchsorted(np.arange(self.ids.size + 1))
        self.weight_before = np.concatenate([[0.0], np.cumsum(weights)])

    def offsets(self, x: Array, ids: Array) -> Array:
        return (x - (ids + 0.5) * self.width) / self.bandwidth


class GaussTransform(_Boxes):
    """The fast Gauss transform: boxes' moments become a Taylor series in each box of points."""

    def __init__(self, centres: Array, weights: Array, bandwidth: float) -> None:
        super().__init__(centres, weights, bandwidth, most=0.7)
        self.span = math.ceil(KERNELS["gaussian"].reach * bandwidth / self.width)

    @cached_property
    def _moments(self) -> Array:
        """Σ w·(−s)^m by box and m, with a last row of zeros for an empty box."""
        moments = np.zeros((self.ids.size + 1, _TERMS))
        for part in blocks(self.centres.size):
            stratum = self.stratum[part]
            s = -self.offsets(self.centres[part], self.ids[stratum])
            starts = np.maximum(self.first[stratum[0] : stratum[-1] + 1] - part.start, 0)
            term = self.weights[part].copy()
            for m in range(_TERMS):
                moments[stratum[0] : stratum[-1] + 1, m] += np.add.reduceat(term, starts)
                term *= s
        return moments

    def __call__(self, x: Array, curves: Sequence[Curve]) -> tuple[Array, Array]:
        ids, stratum = _runs(np.floor(x / self.width))
        low = self.first[self.ids.searchsorted(ids - self.span, "left")]
        high = self.first[self.ids.searchsorted(ids + self.span, "right")]
        pays = (high - low > _FEW) | ((high - low) * np.bincount(stratum) > _FEW_PAIRS)
        dense = pays & (np.abs(ids) < 2.0**51)
        size = np.where(dense, self.weight_before[high] - self.weight_before[low], np.inf)
        sums = np.zeros((len(curves), x.size))
        if not dense.any():
            return sums, size[stratum]
        series = self._series(ids[dense])
        series[0] += self.weight_before[low[dense]]
        slot = np.maximum(np.cumsum(dense) - 1, 0)
        for total, curve in zip(sums, curves, strict=True):
            order = ("cdf", "pdf", "moment").index(curve)  # k = Φ′ and z·k = −Φ″
            terms = series[order:] * _FACTORS[order][:, None]
            for part in blocks(x.size):
                t, row, value = (
                    self.offsets(x[part], ids[stratum[part]]),
                    slot[stratum[part]],
                    total[part],
                )
                for term in terms[::-1]:
                    value *= t
                    value += term.take(row)
        return sums, size[stratum]

    def _series(self, ids: Array) -> Array:
        series = np.empty((_TERMS + 2, ids.size))
        steps = np.arange(-self.span, self.span + 1)
        translation = _translation(self.span, self.width / self.bandwidth)
        for part in blocks(ids.size, steps.size * _TERMS):
            wanted = ids[part, None] + steps
            found = np.minimum(self.ids.searchsorted(wanted), self.ids.size - 1)
            moments = self._moments[np.where(self.ids[found] == wanted, found, -1)]
            series[:, part] = product(moments.reshape(len(wanted), -1), translation).T
        return series


def ranks_at(centres: Array, x: Array, bandwidth: float, z: float) -> Index:
    """How many distinct centres have (x − c)/λ above z, or at it too for z = −1.

    The quotient decides, as it does in the kernel itself: that matters where a kernel jumps.
    """

    def counts(x: Real, centre: Real) -> Real:
        quotient = (x - centre) / bandwidth
        return quotient >= z if z == -1 else quotient > z

    if abs(z) != 1:
        return centres.searchsorted(x - z * bandwidth)
    if x.shape == (1,):  # a search by the quotient itself is quicker than the corrections below
        point = x[0]
        return np.array([bisect.bisect_left(centres, True, key=lambda c: not counts(point, c))])
    rank = centres.searchsorted(x - z * bandwidth)
    rank -= (rank > 0) & ~counts(x, centres.take(rank - 1, mode="clip"))
    for _ in range(2):
        rank += (rank < centres.size) & counts(x, centres.take(rank, mode="clip"))
    return rank


class PolynomialSums(_Boxes):
    """Exact sums of a piecewise polynomial kernel, from running sums of the boxes' moments."""

    def __init__(self, kernel: Compact, centres: Array, weights: Array, bandwidth: float) -> None:
        super().__init__(centres, weights, bandwidth, most=1.0)
        self.kernel = kernel

    @cached_property
    def _running(self) -> Array:
        count = self.kernel.pieces("cdf")[0][1].size
        running = np.zeros((self.centres.size + 1, count))
        s, term = -self.offsets(self.centres, self.ids[self.stratum]), self.weights.copy()
        for m in range(count):
            running[1:, m] = np.cumsum(term)
            term *= s
        return running

    def __call__(self, x: Array, curves: Sequence[Curve]) -> tuple[Array, Array]:
        ranks = [ranks_at(self.centres, x, self.bandwidth, z) for z in self.kernel.bends]
        near = self.weight_before[ranks[0]] - self.weight_before[ranks[-1]]
        dense = ranks[0] - ranks[-1] > _FEW
        sums = np.zeros((len(curves), x.size))
        for total, curve in zip(sums, curves, strict=True):
            if curve == "cdf":
                total += self.weight_before[ranks[-1]]
            for j, (middle, coefficients) in enumerate(self.kernel.pieces(curve)):
                rows = np.flatnonzero(dense & (ranks[j + 1] < ranks[j]))
                shift = _shift_matrix(coefficients)
                for part in blocks(rows.size, len(shift) // 2):
                    r = rows[part]
                    total[r] += self._piece(x[r], ranks[j + 1][r], ranks[j][r], middle, shift)
        # A running sum's rounding error grows with the weight of all the centres.
        return sums, np.where(
            dense, 30 * near + np.sqrt(near) * self.weight_before[-1] / 30, np.inf
        )

    def _piece(self, x: Array, low: Index, high: Index, middle: float, shift: Array) -> Array:
        total = np.zeros(x.size)
        while np.any(low < high):  # a piece spans at most three boxes
            stratum = self.stratum.take(low, mode="clip")
            stop = np.minimum(self.first[stratum + 1], high)
            moments = (self._running[stop] - self._running[low])[:, : len(shift)]
            t = np.where(low < high, self.offsets(x, self.ids[stratum]) - middle, 0.0)
            total += np.polynomial.polynomial.polyval(t, product(moments, shift).T, tensor=False)
            low = stop
        return total


def _shift_matrix(coefficients: Array) -> Array:
    """The matrix A with P(t + s) = Σ A[m, l]·s^m·t^l."""
    m, l = np.ogrid[: coefficients.size, : coefficients.size]  # noqa: E741
    return np.pad(coefficients, (0, coefficients.size))[m + l] * special.binom(m + l, m)
