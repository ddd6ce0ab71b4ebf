"""Areas under distributions that have only a survival function and quantiles."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from evtmix._core.law import Tail
from evtmix._numerics.arrays import Array, Mask, blocks
from evtmix._numerics.quadrature import outward_integrals
from evtmix._risk.distributions import Distributions

# A fitted distribution is integrated on up to this many panels, to about 1e-7. Draws take one pass,
# which is right to about 1e-3 of an area whose interval is far wider.
_PANELS_FOR_ONE, _PANELS_FOR_MANY = (8, 16, 32, 64), (3,)
# An integral may stop where the probability has fallen by this factor, if the distance has not
# grown by more than its square root.
_REMOTE = 1e-24


def at_nodes(function: Callable[[Array], Array], count: int, width: int, x: Array) -> Array:
    """A `function` of `count` distributions for each of `width` members, at each of the arguments
    along the last axis of `x`. A single distribution takes many of them along its first axis."""
    if count > 1:
        return np.stack([function(x[..., k]) for k in range(x.shape[-1])], axis=-1)
    parts = [x[0, :, part].T for part in blocks(x.shape[-1], width // 8)]
    found = [np.broadcast_to(function(part), (len(part), width)) for part in parts]
    return np.vstack(found).T[None]


class ByQuadrature(Distributions):
    """Those with no GPD tails. An area is integrated outwards from the median, on both sides."""

    @property
    def tails(self) -> Mapping[int, Tail]:
        return {}

    def middle_area(self, sign: int, start: Array, length: Array, wanted: Mask) -> Array:
        # Only draws that are each one proper distribution give a mean its true error.
        laws = self.resampled()
        inner = np.clip(sign * (laws.quantile(sign, np.array([[0.5]])) - start), 0, length)
        middle = start + sign * inner
        return (
            inner
            - _outwards(laws, -sign, middle, inner)
            + _outwards(laws, sign, middle, length - inner)
        )


def _outwards(laws: Distributions, sign: int, start: Array, length: Array) -> Array:
    if not np.any(length > 0):
        return np.zeros(length.shape)
    mass = np.maximum(laws.beyond(sign, start), 1e-250)
    scale, far = (sign * (laws.quantile(sign, mass * f) - start) for f in (np.exp(-1), _REMOTE))
    # Where an atom ends a bounded side, the probability does not fall before it.
    scale = np.where(scale > 0, scale, np.where(far > 0, far, 1.0))
    length = np.where(far < scale / np.sqrt(_REMOTE), np.clip(far, 0, length), length)
    beyond = functools.partial(laws.beyond, sign)

    def integrand(y: Array) -> Array:
        return at_nodes(beyond, laws.count, start.shape[1], start[..., None] + sign * y)

    panels = _PANELS_FOR_ONE if laws.count == 1 else _PANELS_FOR_MANY
    return outward_integrals(integrand, length, scale, panel_counts=panels)
