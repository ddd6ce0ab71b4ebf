"""Distributions that are not ours, whose far tails may be inexact.

Many take a survival function as 1 − cdf, or from an integral that gives up. It then drops to 0
while the density goes on, and all that lies further out would be lost in silence.
"""

import math
from typing import Any

import numpy as np

from evtmix._core.findings import warn
from evtmix._core.law import Law, SignedLaw
from evtmix._numerics.arrays import Array, Real
from evtmix._numerics.quadrature import adaptive, panel_integrals

# A probability may differ by this share from what the other functions imply.
_AGREEMENT = 0.01
# Under this a probability is near underflow, and may fairly be 0.
_UNDERFLOW = 1e-290
# A stretch of a tail with less than this share of an area is within the quadrature's own error.
_NEGLIGIBLE = 1e-9
# A tail is a power law where the log of its density bends by less than this in a doubling.
_STRAIGHT = 1e-7
# Distances double this many times at once, for up to this many stages: to 10¹⁹ times the first.
_STAGE, _STAGES = 8, 8


def _warn(name: str, x: float) -> None:
    warn(
        "imprecise-tail",
        f"The tail of this {name} disagrees with its density near {x:.6g}, so its probabilities "
        "and quantiles are inexact that far out. Ask nearer the middle, or give it a GPD tail "
        "with evtmix.splice.",
    )


def check_tail(dist: Any, name: str, sign: int, x: Real, p: Real = None) -> None:
    """Warn unless `dist` puts probability `p` beyond `x`; or with no `p`, unless it puts some
    there wherever it has density."""
    found = dist.sf(x) if sign > 0 else dist.cdf(x)
    suspect = found <= 0 if p is None else np.abs(found - p) > _AGREEMENT * p
    if not np.any(suspect):
        return
    far = dist.support()[sign > 0]
    # The mass within the rounding of x, or of the root finder that gave it.
    near = dist.pdf(x) * 1e-12 * np.abs(x)
    if p is None:
        suspect &= (near > _UNDERFLOW) & np.isinf(far)
    else:
        suspect &= ~(np.abs(found - p) <= near) & (x != far) & (p > _UNDERFLOW)
    if np.any(suspect):
        _warn(name, np.broadcast_to(x, np.shape(suspect))[suspect].flat[0])


class ForeignLaw(SignedLaw):
    """`law`, with areas taken from its density where its probabilities end too soon."""

    def __init__(self, law: Law, name: str) -> None:
        self.law, self.name = law, name

    def logpdf(self, x: Real) -> Real:
        return self.law.logpdf(x)

    def beyond(self, sign: int, x: Real) -> Real:
        return self.law.beyond(sign, x)

    def logbeyond(self, sign: int, x: Real) -> Real:
        return self.law.logbeyond(sign, x)

    def quantile(self, sign: int, p: Real) -> Real:
        return self.law.quantile(sign, p)

    def support(self) -> tuple[Real, Real]:
        return self.law.support()

    def exact_area(self, sign: int, start: float, width: float) -> float | None:
        if width == 0 or math.isfinite(self.support()[sign > 0]):
            return None
        low, middle, high = self.quantile(-1, np.array([0.25, 0.5, 0.75]))
        # Distances from the quartile at this end, or from the start if that is further out.
        origin = sign * max(sign * start, sign * (high if sign > 0 else low))
        distances, parts = self._reach(sign, origin, high - low + abs(origin - middle))
        inner = sign * (origin - start)
        probes = origin + sign * np.minimum(distances, width - inner)
        if inner >= width or not distances.size or np.all(self.beyond(sign, probes) > 0):
            return None
        edges = np.unique(np.concatenate([[0, inner], inner + distances]))
        mass = panel_integrals(lambda y: self.pdf(start + sign * y), edges[:-1], edges[1:], 6).sum()
        if not abs(mass - self.beyond(sign, start)) <= _AGREEMENT * mass:
            _warn(self.name, start)
        if math.isinf(width):  # no more is needed than it takes the tail to become a power law
            curved = np.flatnonzero(np.abs(np.diff(np.log(parts), 2)) > _STRAIGHT)
            edges = edges[edges <= inner + distances.take(curved.max(initial=0) + 2, mode="clip")]
        return self._area(sign, start, edges, width)

    def _reach(self, sign: int, origin: float, scale: float) -> tuple[Array, Array]:
        """Doubling distances from `origin`, and about what each adds to an area, for as long as
        that counts."""
        distances, parts = np.empty(0), np.empty(0)
        for stage in range(_STAGES):
            more = scale * 2.0 ** (_STAGE * stage + np.arange(_STAGE) - 4)
            distances = np.append(distances, more)
            parts = np.append(parts, self.pdf(origin + sign * more) * more**2)
            counts = (parts > _NEGLIGIBLE * np.fmax.reduce(parts)) & (parts > _UNDERFLOW)
            if not counts.all():
                return distances[: np.argmin(counts)], parts[: np.argmin(counts)]
        return distances, parts

    def _area(self, sign: int, start: float, edges: Array, width: float) -> float:
        """∫ min(y, width)·f over distances y from `start`.

        Past the last edge the doubling panels are summed as a geometric series, which is exact for
        a power tail and shows any divergence.
        """

        def integrand(y: Array) -> Array:
            return np.minimum(y, width) * self.pdf(start + sign * y)

        inside = edges if math.isinf(width) else np.union1d(edges, width)
        last = inside[-1]
        parts = adaptive(integrand, np.append(inside, [2 * last, 4 * last]), _NEGLIGIBLE, most=50)
        ratio = parts[-1] / parts[-2] if parts[-2] > 0 else 0.0
        return float(parts.sum() + parts[-1] * ratio / (1 - ratio)) if ratio < 0.999 else math.inf
