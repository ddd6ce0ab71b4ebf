"""Any continuous scipy family as a bulk."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._bulks.parametric import NORMAL_IQR, ParametricBulk, ScipyLaw, median_and_sd
from evtmix._bulks.precision import least_trusted_mass
from evtmix._core.law import Law
from evtmix._core.model import Shape, location, scale
from evtmix._core.scipy_hooks import accepts, shape_domains
from evtmix._numerics.arrays import Array, Real, sorted_quantile

_STARTS = 24  # the most that are offered: a few for each trial shape


class ScipyBulk(ParametricBulk):
    """Any continuous scipy family: its own shapes, then a location and a scale.

    A shape whose name is in `taken` gains the prefix b, and every name gains `suffix`.
    """

    def __init__(
        self,
        family: Any,
        taken: Collection[str] = (),
        placement: tuple[str, str] = ("bloc", "bscale"),
        suffix: str = "",
    ) -> None:
        self.family = family
        self.label = family.name
        domains = shape_domains(family)
        used = {*taken, *placement, "loc", "scale"}
        own = []
        for name, (low, high) in domains.items():
            while name in used:
                name = "b" + name
            used.add(name)
            # scipy's own check decides at the ends of a domain.
            own.append(Shape(name, low=low, high=high, closed=True, closed_above=True))
        shapes = (*own, location(placement[0]), scale(placement[1]))
        self.shapes = tuple(replace(shape, name=shape.name + suffix) for shape in shapes)
        self.standard_support = (float(family.a), float(family.b))
        ends = [end for end in self.standard_support if math.isfinite(end)]
        self.holds_its_ends = not own and bool(np.isfinite(family.logpdf(ends)).all())

    @property
    def widest_support(self) -> tuple[float, float]:
        return -math.inf, math.inf  # as its location is a shape

    def law(self, *values: Real) -> Law:
        return ScipyLaw(self.family, values[:-2], values[-2], values[-1])

    def consistent(self, *values: Real) -> Real:
        own = values[:-2]
        ok = accepts(self.family, own)
        if any(np.isinf(value).any() for value in own):
            # scipy's check passes any infinite shape, though few families have a limit there.
            law = self.law(*own, 0.0, 1.0)
            has_limit = np.isfinite(law.logpdf(law.ppf(0.5)))
            ok = ok & (has_limit | np.isfinite(np.broadcast_arrays(*own)).all(axis=0))
        return ok

    @cached_property
    def least_mass(self) -> float:
        # Precision can depend on which way a family is skewed, and searches run to extremes. So
        # it is probed at three moderate shapes, and at eight times the outermost trial ones.
        trials = _trial_shapes(self.shapes[:-2], {}).T
        moderate = trials[(np.array([0.2, 0.5, 0.8]) * len(trials)).astype(np.intp)]
        chosen = dict.fromkeys(map(tuple, [*moderate, *8 * trials[[0, -1]]]))
        laws = (self.law(*own, 0.0, 1.0) for own in chosen if self.valid(*own, 0.0, 1.0))
        return max(map(least_trusted_mass, laws), default=np.finfo(float).tiny)

    def cusp(self, params: Mapping[str, Real]) -> str | None:
        own = [params[name] for name in self.names[:-2]]
        step = 1e-6  # over which a smooth log density bends by 1e-12, and a cusp by about 1e-6
        left, at, right = self.law(*own, 0.0, 1.0).logpdf(np.array([-step, 0.0, step]))
        return self.names[-2] if 1e-3 * step < 2 * at - left - right < math.inf else None

    def anchors(self, lower_end: bool, upper_end: bool) -> dict[str, float]:
        pairs = zip((lower_end, upper_end), self.standard_support, strict=True)
        ends = [end for wanted, end in pairs if wanted and math.isfinite(end)]
        # An end at 0 moves with the location alone, and any other with the scale too.
        count = 2 if any(ends) else len(ends)
        return dict(zip(self.names[-2:], (0.0, 1.0)[:count], strict=False))

    def data_range(self, fixed: dict[str, float]) -> tuple[float, float]:
        loc, scale = (fixed.get(name, math.nan) for name in self.names[-2:])
        low, high = (loc + (end and scale * end) for end in self.standard_support)
        return (-math.inf if math.isnan(low) else low), (math.inf if math.isnan(high) else high)

    def starts(self, x: Array, fixed: dict[str, float]) -> list[dict[str, float]]:
        """A spread of shapes, each placed to match the quartiles and again to cover the data."""
        own = _trial_shapes(self.shapes[:-2], fixed)
        loc_name, scale_name = self.names[-2:]
        levels = np.array([[0.25], [0.5], [0.75], [0.1 / x.size], [1 - 0.1 / x.size]])
        q = np.broadcast_to(self.family.ppf(levels, *own), (5, own.shape[1]))
        median, spread = median_and_sd(x)
        if loc_name in fixed:
            reach = np.abs(x - fixed[loc_name])
            matched = np.median(reach) / np.median(np.abs(q[:3]), axis=0)
            covering = reach.max() / np.abs(q[3:]).max(axis=0)
            nearest = reach.min() / np.abs(q[3:]).min(axis=0)
            scales = np.stack([matched, covering, nearest])
        else:
            scales = np.stack([NORMAL_IQR * spread / (q[2] - q[0]), (x[-1] - x[0]) / (q[4] - q[3])])
        scales = np.broadcast_to(fixed.get(scale_name, scales), scales.shape)
        locs = np.stack([median - scales[0] * q[1], *(x[0] - scales[1:] * q[3])])
        locs = np.broadcast_to(fixed.get(loc_name, locs), locs.shape)
        values = [*np.tile(own, len(scales)), locs.ravel(), scales.ravel()]
        probes = sorted_quantile(x, np.linspace(0.02, 0.9, 23))[:, None]
        fit = np.maximum(self.law(*values).logpdf(probes), -1e6).sum(axis=0)
        fit = np.where(self.valid(*values) & np.isfinite(fit), fit, -np.inf)
        return [
            {name: float(value[i]) for name, value in zip(self.names, values, strict=True)}
            for i in np.argsort(-fit, kind="stable")[:_STARTS]
        ]


def _trial_shapes(shapes: tuple[Shape, ...], fixed: dict[str, float]) -> Array:
    """A grid over the domains of the shapes that are not held, one row for each shape."""
    count = {0: 1, 1: 9, 2: 6}.get(len(shapes), 3)
    sizes = np.geomspace(0.3, 20, count)
    axes: list[Any] = []
    for shape in shapes:
        if shape.name in fixed:
            axes.append([fixed[shape.name]])
        elif math.isfinite(shape.low) and math.isfinite(shape.high):
            axes.append(np.linspace(shape.low, shape.high, count + 2)[1:-1])
        elif math.isfinite(shape.low):
            axes.append(shape.low + sizes)
        elif math.isfinite(shape.high):
            axes.append(shape.high - sizes)
        else:
            # Never exactly 0, where families such as skewnorm have a stationary point.
            axes.append(0.05 + 0.1 * np.sinh(np.linspace(-4, 4, count)))
    return np.array([axis.ravel() for axis in np.meshgrid(*axes)]) if axes else np.empty((0, 1))
