"""The starting values and constraints of each kind of smoothly joined model."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from evtmix._bulks.parametric import Normal, ParametricBulk, Weibull
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.model import Model
from evtmix._data.empirical import Empirical
from evtmix._fitting.bulks.parametric import anchored, check_outer_ends
from evtmix._fitting.request import Request
from evtmix._gpd.search import starting_values
from evtmix._models.cdf_mixing import Components, IntervalTransition
from evtmix._models.dynamic import Dynamic
from evtmix._models.dynamic_total import TOTAL_RULES
from evtmix._models.hybrid import Hybrid, SmoothHybrid
from evtmix._models.scores import BULK_SLOPES, Scores, dynamic_scores, transition_scores
from evtmix._models.sides import Side
from evtmix._models.transform import Transform, anchor
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Real

Start = dict[str, float]

# A weight that changes over this many times the greatest value is all but constant on the data.
_OVERLAP = 10.0
# A tail's end starts again at this multiple of the greatest value, which is clear of it.
_PAST_END = 1.05


def stacked(starts: Sequence[Start]) -> dict[str, Array]:
    """Starts as one batch, with an array for each shape."""
    return {name: np.array([start[name] for start in starts]) for name in starts[0]}


class Initialisation(ABC):
    """`joins` names the shapes at which pieces meet, left to right, and `widths` their zones."""

    model: Model
    joins: tuple[str, ...]
    widths: tuple[str, ...] = ()
    # A zone holds all of a change, or nearly all, within this many of its widths from its join.
    zone_reach = 1.0
    # The GPDs whose scales are shapes of the model.
    tails: tuple[Side, ...] = ()
    # The parametric pieces at the lower and the upper end of the data.
    outer: tuple[ParametricBulk | None, ParametricBulk | None] = (None, None)
    # The slope, 1 or −1, of `distance_to_boundary` in each shape that moves it one for one.
    boundary_shapes: Mapping[str, int] = {}

    @property
    def zones(self) -> list[tuple[str, str]]:
        """Each join that has a width, with that width. One width may serve them all."""
        return list(zip(self.joins, itertools.cycle(self.widths), strict=False))

    def search_model(self, rough: bool) -> Model:
        """A cheaper near equal of `model`, which places a maximum or, if `rough`, ranks starts."""
        return self.model

    def scores(self, rough: bool) -> Scores | None:
        """The derivatives of that model's log density, where they are known."""
        return None

    def check(self, request: Request) -> None:
        for bulk, ends in self._outer_ends():
            check_outer_ends(bulk, request, *ends)

    def fixed(self, request: Request) -> dict[str, float]:
        fixed: Start = {}
        for bulk, ends in self._outer_ends():
            fixed |= anchored(bulk, request, *ends)
        return fixed | request.fixed

    def data_range(self, request: Request) -> tuple[float, float]:
        first, last = (bulk and bulk.data_range(self.fixed(request)) for bulk in self.outer)
        return first[0] if first else -math.inf, last[1] if last else math.inf

    def _outer_ends(self) -> list[tuple[ParametricBulk, tuple[bool, bool]]]:
        first, last = self.outer
        if first is last:
            return [] if first is None else [(first, (True, True))]
        pairs = ((first, (True, False)), (last, (False, True)))
        return [(bulk, ends) for bulk, ends in pairs if bulk is not None]

    @abstractmethod
    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        """Values of every shape but the widths, for sorted data and pieces that meet at `joins`."""

    def overlapping_starts(self, x: Array, fixed: Start) -> list[Start]:
        """Values of every shape, for sorted data and pieces that overlap all across them."""
        return []

    def restarts(self, x: Array, best: Start) -> list[Start]:
        """Values of every shape, for any maxima that a search which ended at `best` could not
        reach. `x` has the distinct values."""
        return []

    def greatest_width(self, name: str, params: Mapping[str, Real], fixed: Start) -> Real:
        """The greatest value of a width, given the joins and the widths to its left."""
        return math.inf

    def gaps(self, fixed: Start) -> dict[str, tuple[int, str, str, float]]:
        """For each location that must keep its component's support over a join: the side of the
        join on which that end lies, the join, the component's scale, and its standard end."""
        return {}

    def distance_to_boundary(self, params: Mapping[str, Real]) -> Real:
        """How far the shapes are from an edge of their domain at which a maximum can lie."""
        return math.inf

    def cusps(self, params: Mapping[str, Real]) -> list[str]:
        """The locations at which a piece's density has a sharp peak."""
        return []


def _best(bulk: ParametricBulk, x: Array, fixed: Start) -> Start:
    low, high = bulk.data_range(fixed)
    inside = x[(x > low) & (x < high)]
    return bulk.starts(inside if inside.size > 2 else x, fixed)[0]


def _tail_start(x: Array, side: Side, u: float, fixed: Start) -> Start:
    sigma, xi = starting_values(Empirical(x).excesses(side.sign, u), fixed.get(side.xi))
    return {side.u: u, side.sigma: sigma, side.xi: xi}


class HybridStarts(Initialisation):
    def __init__(self, smooth: bool) -> None:
        self.model = SmoothHybrid() if smooth else Hybrid()
        self.joins = () if smooth else ("u",)

    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        whole = _best(Normal(), x, fixed)
        xi = fixed.get("xi", 0.2)
        # A fixed negative shape needs a tail scale, about 2.5·nsd, that reaches the maximum.
        spreads = [whole["nsd"] * 0.5, whole["nsd"] + max(0.0, -xi) * (x[-1] - x[0])]
        if joins:
            return [
                {"nmean": joins[0] - z * sd, "nsd": sd, "u": joins[0], "xi": xi}
                for sd in spreads
                for z in (-0.5, 0.5)
            ]
        means = np.quantile(x, [0.05, 0.25, 0.5])
        return [{"nmean": mean, "nsd": sd, "xi": xi} for sd in spreads for mean in means]


class DynamicStarts(Initialisation):
    model = Dynamic()
    joins, widths = ("cmu",), ("ctau",)
    zone_reach = 16.0  # which leaves a Cauchy weight of 2%
    tails = (Side(1, "", "sigmau", "xi", ""),)
    outer = (Weibull(), None)

    def search_model(self, rough: bool) -> Model:
        return Dynamic("rough" if rough else "close")

    def scores(self, rough: bool) -> Scores:
        return partial(dynamic_scores, TOTAL_RULES["rough" if rough else "close"])

    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        tail = _tail_start(x, Side(1, "cmu", "sigmau", "xi", ""), 0.0, fixed) | {"cmu": joins[0]}
        whole, x = _best(Weibull(), x, fixed) | tail, x[x > 0]
        return [whole, self._matched(x, joins[0], fixed)] if x[0] <= joins[0] < x[-1] else [whole]

    def overlapping_starts(self, x: Array, fixed: Start) -> list[Start]:
        """A GPD cannot follow a second mode. So here the Weibull has the upper values and the GPD
        the lower, with a weight that hardly changes across the data."""
        x, starts = x[x > 0], []
        ctau, least = _OVERLAP * float(x[-1]), min(MIN_EXCEEDANCES, x.size // 3)
        widest = least + int(np.argmax(np.diff(x[least - 1 : x.size - least + 1])))
        for count in sorted({widest, x.size // 3, 2 * x.size // 3}):
            if x[count] < x[-1]:
                sigma, xi = starting_values(Empirical(x[:count]).excesses(1, 0.0), fixed.get("xi"))
                cmu = ctau / math.tan(math.pi * count / x.size)
                rest = {"cmu": cmu, "ctau": ctau, "sigmau": sigma, "xi": xi}
                starts.append(_best(Weibull(), x[count:], fixed) | rest)
        return starts

    def restarts(self, x: Array, best: Start) -> list[Start]:
        """The likelihood falls steeply wherever the GPD's end meets a value, so a search cannot
        move that end outwards. It starts again past them all."""
        reaching = -best["xi"] * float(x[-1])
        return [best | {"sigmau": _PAST_END * reaching}] if best["sigmau"] < reaching else []

    def _matched(self, x: Array, join: float, fixed: Start) -> Start:
        """A step whose parts each fit their own side of it, and hold that side's share of x.

        From a worse start, a light tail can run into its end point and stay there. The cut-offs
        only keep this one finite and valid.
        """
        count = int(x.searchsorted(join, "right"))
        sigma, xi = starting_values(Empirical(x).excesses(1, join), fixed.get("xi"))
        if "xi" not in fixed:
            xi = min(xi, 0.5 * sigma / join)  # so that the GPD, traced back to 0, has a scale
        sigma = max(sigma - xi * join, 0.1 * sigma)
        above = math.exp(max(gpd.logsf(join, sigma, xi), -600.0))
        below = min(above * count / (x.size - count), 0.99)
        # The Weibull has that probability below the join, and half of it below that side's median.
        hazard, halfway = -math.log1p(-below), -math.log1p(-below / 2)
        spread = max(math.log(join / x[count // 2]), 1e-3)
        shape = fixed.get("wshape", math.log(hazard / halfway) / spread)
        wscale = join * math.exp(min(-math.log(hazard) / shape, 5.0))
        return {"wshape": shape, "wscale": wscale, "cmu": join, "sigmau": sigma, "xi": xi}


class TransitionStarts(Initialisation):
    model: IntervalTransition
    widths = ("epsilon",)

    def __init__(self, bulk: ParametricBulk, sides: tuple[Side, ...]) -> None:
        self.model = IntervalTransition(bulk, sides)
        self.joins, self.tails = tuple(side.u for side in sides), sides
        self.outer = (bulk if len(sides) == 1 else None, None)

    def scores(self, rough: bool) -> Scores:
        return partial(transition_scores, BULK_SLOPES[self.model.bulk.label])

    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        start = _best(self.model.bulk, x, fixed)
        for side, u in zip(self.model.sides, joins, strict=True):
            start |= _tail_start(x, side, u, fixed)
        return [start]

    def greatest_width(self, name: str, params: Mapping[str, Real], fixed: Start) -> Real:
        if len(self.joins) == 2:
            return (params["ur"] - params["ul"]) / 2
        return params["u"] - self.model.bulk.standard_support[0]


class TransformStarts(Initialisation):
    model: Transform
    joins = ("u",)

    def __init__(self, base: ParametricBulk) -> None:
        self.model, self.outer = Transform(base), (base, base)
        locations = (shape.name for shape in base.shapes if shape.unit == "location")
        self.boundary_shapes = {**dict.fromkeys(locations, -1), "u": 1}

    def distance_to_boundary(self, params: Mapping[str, Real]) -> Real:
        # As u nears the base's median, with β near 1, the model tends to a base with one scale
        # on each side. Skewed data can prefer that limit, which is approached only as 1/log.
        return params["u"] - anchor(self.model.base.law_at(params))

    def cusps(self, params: Mapping[str, Real]) -> list[str]:
        return [name] if (name := self.model.base.cusp(params)) else []

    def data_range(self, request: Request) -> tuple[float, float]:
        return super().data_range(request)[0], math.inf

    def check(self, request: Request) -> None:
        # The transform carries a finite upper end of the base outwards.
        check_outer_ends(self.model.base, request, True, False)

    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        # The second base has its median below the threshold, as it must.
        bases = (
            _best(self.model.base, part, fixed) for part in (x, x[: 9 * np.sum(x <= joins[0]) // 5])
        )
        return [base | {"u": joins[0], "beta": beta} for base in bases for beta in (0.3, 1.3)]


class ComponentStarts(Initialisation):
    model: Components

    def __init__(self, components: Sequence[ParametricBulk]) -> None:
        self.model = Components(components)
        self.joins = tuple(s.name for s in self.model.shapes if s.role == "threshold")
        self.widths = tuple(s.name for s in self.model.shapes if s.role == "width")
        self.outer = (components[0], components[-1])

    def cusps(self, params: Mapping[str, Real]) -> list[str]:
        return [name for part in self.model.components if (name := part.cusp(params))]

    def starts(self, x: Array, joins: Sequence[float], fixed: Start) -> list[Start]:
        """Each component matched to its own piece, and again to that with its surroundings."""
        ranks = [0, *x.searchsorted(joins, "right"), x.size]
        starts = []
        for margin in (0.05, 1.0):
            start = dict(zip(self.joins, joins, strict=True))
            for part, low, high in zip(self.model.components, ranks, ranks[1:], strict=False):
                extra = 1 + int(margin * max(high - low, 0.3 * x.size))
                start |= _best(part, x[max(low - extra, 0) : high + extra], fixed)
            starts.append(start)
        return starts

    def greatest_width(self, name: str, params: Mapping[str, Real], fixed: Start) -> Real:
        j = self.widths.index(name)
        u = params[self.joins[j]]
        left: Real = self.model.components[0].data_range(fixed)[0]
        right: Real = self.model.components[-1].data_range(fixed)[1]
        if j > 0:
            left = params[self.joins[j - 1]] + params[self.widths[j - 1]]
        if j + 1 < len(self.joins):
            right = params[self.joins[j + 1]] - fixed.get(self.widths[j + 1], 0.0)
        return np.minimum(u - left, right - u)

    def gaps(self, fixed: Start) -> dict[str, Any]:
        gaps = {}
        for j, part in enumerate(self.model.components):
            loc, scale = part.names[-2:]
            low, high = part.standard_support
            if loc not in fixed and j > 0 and math.isfinite(low):
                gaps[loc] = (-1, self.joins[j - 1], scale, low)
            elif loc not in fixed and j < len(self.joins) and math.isfinite(high):
                gaps[loc] = (1, self.joins[j], scale, high)
        return gaps
