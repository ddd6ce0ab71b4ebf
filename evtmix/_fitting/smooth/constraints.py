"""The likelihood of a smoothly joined model, in variables that turn its constraints into bounds.

Newton's method stalls at a constraint but slides along a bound. So a width is searched as a share
of the greatest that it can be, and a location that must keep a support over a join as the gap left.
"""

import copy
import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._core.model import Shape, scale
from evtmix._data.bins import bins_of
from evtmix._data.observations import Observations
from evtmix._fitting.request import Request
from evtmix._fitting.smooth.starts import Initialisation, Start
from evtmix._fitting.smooth.tail_ends import TailEnds
from evtmix._likelihood.general import Likelihood
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Real
from evtmix._optimize.multistart import Optimiser

# The share of its greatest value at which a width is a step for all purposes.
SHARP = 1e-9
# A join is not called a step unless it is narrower than this share of the data's spread.
_NARROW = 0.05
# A threshold this many spreads from a value stays on its side when the search rounds the data.
_CLEAR = 1e-6
# A maximum on the boundary is taken this many spreads inside it, or this many floats if that is
# more: the likelihood depends on the log of the distance, which must keep a few digits.
_LEAST_DISTANCE, LEAST_FLOATS = 1e-10, 4096


def steps(
    init: Initialisation, sample: Observations, params: Mapping[str, Any]
) -> list[tuple[str, str]]:
    """The place and the width of each join that is too narrow for the data to tell from a step."""

    def is_step(join: float, width: float) -> bool:
        low, high, located = join - width, join + width, sample.located
        held = min(
            located.weight_between(low, high), np.ptp(located.distinct.searchsorted([low, high]))
        )
        return bool(width < _NARROW * sample.spread and held < MIN_EXCEEDANCES)

    return [(join, width) for join, width in init.zones if is_step(params[join], params[width])]


def _distinct_values(sample: Observations) -> Array:
    """A well filled bin of rounded values counts as three, unless it is at an end.

    Its probability is bounded, so a piece cannot gain without limit by shrinking onto it. Ten
    whole bins for each piece would often rule out the true thresholds.
    """
    low, high, weights = (column[1:-1] for column in bins_of(sample))
    beside = low + (high - low) * np.array([[1], [5]]) / 6
    return np.union1d(sample.located.distinct, beside[:, weights >= MIN_EXCEEDANCES])


class Reparametrisation:
    """`shapes` are the free variables. They are bounded about `reference`, which is set once."""

    def __init__(self, init: Initialisation, request: Request) -> None:
        self.init, self.sample = init, request.sample
        self.fixed = init.fixed(request)
        self.widths = [name for name in init.widths if name not in self.fixed]
        self.gaps = init.gaps(self.fixed)
        self.distinct = _distinct_values(self.sample)
        self.thresholds = [shape.name for shape in init.model.with_role("threshold")]
        self.shapes = [self._variable(s) for s in init.model.shapes if s.name not in self.fixed]
        self.reference: dict[str, float] = {}
        self.follower: str | None = None
        self.least_mass = request.least_mass
        self.least_distance = max(
            _LEAST_DISTANCE * self.sample.spread,
            LEAST_FLOATS * np.spacing(abs(self.sample.centre)),
        )
        free = [tail for tail in init.tails if tail.sigma not in self.fixed]
        self.ends = TailEnds(free, self.distinct, self.least_distance)
        self.exact = Likelihood(init.model, self.sample.terms, self.least_mass)
        self._known: dict[tuple[float, ...], float] = {}
        self._optimisers: dict[tuple[frozenset[str], tuple[Side, ...]], Optimiser] = {}

    def _variable(self, shape: Shape) -> Shape:
        if shape.name in self.widths:
            return Shape(shape.name, low=0.0, high=1.0)
        return scale(shape.name) if shape.name in self.gaps else shape

    def _greatest_width(self, name: str, params: Mapping[str, Real]) -> Real:
        return np.minimum(
            self.init.greatest_width(name, params, self.fixed), 1e3 * self.sample.spread
        )

    def to_model(self, variables: Mapping[str, Real]) -> dict[str, Real]:
        params = {**variables, **self.fixed}
        for name in self.widths:
            params[name] = variables[name] * self._greatest_width(name, params)
        for name, (sign, join, size, end) in self.gaps.items():
            params[name] = params[join] + sign * variables[name] - end * params[size]
        if (moved := self.follower) is not None:
            spare = self.init.distance_to_boundary(params) - self.least_distance
            params[moved] = params[moved] - self.init.boundary_shapes[moved] * spare
        return params

    def from_model(self, start: Start) -> Start:
        """The variables of `start`, moved well inside the constraints."""
        params = start | self.fixed
        variables = dict(params)
        for name in self.widths:
            greatest_width = self._greatest_width(name, params)
            variables[name] = float(np.clip(params[name] / greatest_width, SHARP, 0.45))
            params[name] = variables[name] * greatest_width
        for name, (sign, join, size, end) in self.gaps.items():
            gap = sign * (params[name] + end * params[size] - params[join])
            variables[name] = max(gap, 0.02 * self.sample.spread)
        return variables

    def pieces_hold_data(self, params: Mapping[str, Real]) -> Real:
        """Whether each piece between thresholds holds enough distinct values."""
        ranks: list[Real] = [
            self.distinct.searchsorted(params[u], "right") for u in self.thresholds
        ]
        ok: Any = np.True_
        for low, high in zip([0, *ranks], [*ranks, self.distinct.size], strict=True):
            ok = ok & (high - low >= MIN_EXCEEDANCES)
        return ok if ranks else np.True_

    def has_only_steps(self, variables: Start) -> bool:
        return len(steps(self.init, self.sample, self.to_model(variables))) == len(self.init.joins)

    def are_sharp(self, variables: Mapping[str, Real]) -> Real:
        """Whether every zone is so narrow that all it can do is close on a step beside a value.

        Such a zone has few values within two of its widths. Rows that are not exact have no such
        steps, as the likelihood is smooth across them.
        """
        params, located = self.to_model(variables), self.sample.located
        sharp: Real = np.bool_(not self.sample.terms.intervals.low.size)
        for join, name in self.init.zones:
            place, width = params[join], params[name]
            few = located.weight_between(place - 2 * width, place + 2 * width) < MIN_EXCEEDANCES
            sharp = sharp & few & (width < _NARROW * self.sample.spread)
        return sharp

    def loglik(self, variables: Start) -> float:
        """The exact likelihood. A search compares the same few points again and again."""
        params, names = self.to_model(variables), self.init.model.names
        key = tuple(float(params[name]) for name in names)
        if key not in self._known:
            # As a column, since a lone law may build the tables of its whole cdf.
            self._known[key] = float(
                self.exact(dict(zip(names, np.array(key)[:, None], strict=True)))[0]
            )
        return self._known[key]

    def merit(self, variables: Start) -> tuple[bool, float]:
        """What maxima are ranked by: any whose scales are off their floors come first."""
        value = self.loglik(variables)
        return value > -np.inf and not self.collapsed(variables), value

    def beside(self, places: Array, width: Real) -> Array:
        """Joins that put the whole of a zone just below each of `places`, and just above."""
        clear = 1.01 * self.init.zone_reach * width + 4 * np.spacing(np.abs(places))
        return np.append(places - clear, places + clear)

    def passes_a_value(self, start: float, end: float) -> bool:
        """Whether a join that moves between those places leaves any value on its other side."""
        return bool(np.ptp(self.distinct.searchsorted([start, end], "right")))

    def _crowding(self, variables: Mapping[str, Real]) -> list[tuple[tuple[str, str], Real]]:
        """The ends of each inner piece, and whether it has no more distinct values than it must."""
        params = self.to_model(variables)
        rank = {u: self.distinct.searchsorted(params[u], "right") for u in self.thresholds}
        pairs = itertools.pairwise(self.thresholds)
        return [((low, high), rank[high] - rank[low] <= MIN_EXCEEDANCES) for low, high in pairs]

    def crowded(self, variables: Start) -> set[str]:
        """The thresholds at the ends of a piece that holds no more distinct values than it must.
        That constraint is no bound, so a search that moves them stalls against it."""
        return {u for ends, crowded in self._crowding(variables) if crowded for u in ends}

    def tightened(self, variables: Start) -> list[Start]:
        """With either threshold of each crowded piece, or both, moved in to its outermost value.

        The constraint binds there, and a search that stalled against it may have left room.
        """
        found, clear = [], _CLEAR * self.sample.spread
        for (low, high), crowded in self._crowding(variables):
            start, stop = self.distinct.searchsorted([variables[low], variables[high]], "right")
            if crowded and start < stop:
                ends = {low: self.distinct[start] - clear, high: self.distinct[stop - 1] + clear}
                found += [variables | {u: ends[u]} for u in ends] + [variables | ends]
        return found

    def stalls(self, variables: Mapping[str, Real], pinned: Collection[str]) -> Real:
        """Whether the joins are sharp, or a threshold that is not `pinned` is crowded."""
        stalls = self.are_sharp(variables)
        for ends, crowded in self._crowding(variables):
            stalls = stalls | (crowded & any(u not in pinned for u in ends))
        return stalls

    def on_boundary(self, variables: Mapping[str, Real], within: float = 0.0) -> bool:
        """Whether the shapes are at their least distance from it, or `within` that many spreads."""
        distance = self.init.distance_to_boundary(self.to_model(variables))
        return bool(distance < max(2 * self.least_distance, within * self.sample.spread))

    def along_boundary(self, name: str) -> "Reparametrisation":
        """These variables, with `name` following the others so as to stay on the boundary."""
        tied = copy.copy(self)
        tied.follower = name
        return tied

    def optimiser(self, pinned: Collection[str] = (), abrupt: Collection[Side] = ()) -> Optimiser:
        """Over the variables that are not `pinned`, with gaps for the scales of `abrupt` tails."""
        key = frozenset(pinned), tuple(abrupt)
        if key not in self._optimisers:
            free = [shape for shape in self.shapes if shape.name not in pinned]
            bounds = self._bounds() | {t.sigma: (self.ends.least_gap, math.inf) for t in abrupt}
            self._optimisers[key] = Optimiser(free, self.sample, self.reference, bounds)
        return self._optimisers[key]

    def _bounds(self) -> dict[str, tuple[float, float]]:
        bounds: dict[str, tuple[float, float]] = {}
        for shape in self.shapes:
            if shape.name in self.widths:
                bounds[shape.name] = (SHARP, 1 - 1e-6)
            elif shape.name in self.gaps:
                bounds[shape.name] = (1e-7 * self.sample.spread, math.inf)
            elif shape.unit == "scale":
                # A piece could otherwise shrink onto one value, where the likelihood is unbounded.
                floor = 1e-3 * min(self.reference[shape.name], self.sample.spread)
                bounds[shape.name] = (floor, math.inf)
            elif shape.role == "threshold":
                low, high = self.distinct[[MIN_EXCEEDANCES - 1, -MIN_EXCEEDANCES]]
                margin = 1e-3 * math.hypot(self.sample.spread, high - self.sample.centre)
                bounds[shape.name] = (low + 1e-3 * self.sample.spread, high - margin)
        return bounds

    def collapsed(self, variables: Mapping[str, float]) -> list[str]:
        """The scales that have fallen to their floor."""
        bounds = self.optimiser().on_bounds(variables)
        return [
            shape.name
            for shape in self.shapes
            if shape.unit == "scale"
            and shape.name not in self.gaps
            and bounds.get(shape.name) == "lower"
        ]
