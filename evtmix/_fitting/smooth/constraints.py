"""The likelihood of a smoothly joined model, in variables that turn its constraints into bounds.

Newton's method stalls at a constraint but slides along a bound. So a width is searched as a share
of the greatest that it can be, and a location that must keep a support over a join as the gap left.
"""

import copy
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._core.limits import IRREGULAR_TAIL_SHAPE, MIN_EXCEEDANCES
from evtmix._core.model import Shape, scale
from evtmix._data.bins import bins_of
from evtmix._data.observations import Observations
from evtmix._fitting.request import Request
from evtmix._fitting.smooth.starts import Initialisation, Start
from evtmix._likelihood.general import Likelihood
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._optimize.multistart import BatchResult, Optimiser

# The share of its greatest value at which a width is a step for all purposes.
SHARP = 1e-9
# A join is not called a step unless it is narrower than this share of the data's spread.
_NARROW = 0.05
# A maximum on the boundary is taken this many spreads inside it, or this many floats if that is
# more: the likelihood depends on the log of the distance, which must keep a few digits.
_LEAST_DISTANCE, _LEAST_FLOATS = 1e-10, 4096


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

    zones = zip(init.joins, itertools.cycle(init.widths), strict=False)
    return [(join, width) for join, width in zones if is_step(params[join], params[width])]


def _distinct_values(sample: Observations) -> Array:
    """A well filled bin of rounded values counts as three, unless it is at an end.

    Its probability is bounded, so a piece cannot gain without limit by shrinking onto it. Ten
    whole bins for each piece would often rule out the true thresholds.
    """
    low, high, weights = (column[1:-1] for column in bins_of(sample))
    beside = low + (high - low) * np.array([[1], [5]]) / 6
    return np.union1d(sample.located.distinct, beside[:, weights >= MIN_EXCEEDANCES])


class Reparametrisation:
    """`shapes` are the free variables. They are bounded about `reference`, once that is set."""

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
            _LEAST_FLOATS * np.spacing(abs(self.sample.centre)),
        )
        free = [tail for tail in init.tails if tail.sigma not in self.fixed]
        self.ends = TailEnds(free, self.distinct, self.least_distance)
        self._exact = self.likelihood()
        self._known: dict[tuple[float, ...], float] = {}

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

    def loglik(self, variables: Start) -> float:
        """The exact likelihood. A search compares the same few points again and again."""
        params = self.to_model(variables)
        key = tuple(float(params[name]) for name in self.init.model.names)
        if key not in self._known:
            self._known[key] = float(self._exact(params)[0])
        return self._known[key]

    def beside(self, places: Array, width: Real) -> Array:
        """Joins that put the whole of a zone just below each of `places`, and just above."""
        clear = 1.01 * self.init.zone_reach * width + 4 * np.spacing(np.abs(places))
        return np.append(places - clear, places + clear)

    def crowded(self, variables: Start) -> set[str]:
        """The thresholds at the ends of a piece that holds no more distinct values than it must.
        That constraint is no bound, so a search that moves them stalls against it."""
        params, names = self.to_model(variables), self.thresholds
        counts = np.diff(self.distinct.searchsorted([params[u] for u in names], "right"))
        return {u for j in np.flatnonzero(counts <= MIN_EXCEEDANCES) for u in names[j : j + 2]}

    def on_boundary(self, variables: Mapping[str, Real], within: float = 0.0) -> bool:
        """Whether the shapes are at their least distance from it, or `within` that many spreads."""
        distance = self.init.distance_to_boundary(self.to_model(variables))
        return bool(distance < max(2 * self.least_distance, within * self.sample.spread))

    def along_boundary(self, name: str) -> "Reparametrisation":
        """These variables, with `name` following the others so as to stay on the boundary."""
        tied = copy.copy(self)
        tied.follower = name
        return tied

    def likelihood(
        self, panels: int | None = None, jumps: Real = (), rough: bool = False
    ) -> Likelihood:
        """Binned to `panels`, but exact in which side of each of `jumps` every value lies."""
        if panels is None:
            return Likelihood(self.init.model, self.sample.terms, self.least_mass)
        terms = self.sample.terms.binned(panels, jumps)
        return Likelihood(self.init.search_model(rough), terms, self.least_mass)

    def optimiser(self, pinned: Collection[str] = (), abrupt: Collection[Side] = ()) -> Optimiser:
        """Over the variables that are not `pinned`, with gaps for the scales of `abrupt` tails."""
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
        bounds |= {tail.sigma: (self.ends.least_gap, math.inf) for tail in abrupt}
        free = [shape for shape in self.shapes if shape.name not in pinned]
        return Optimiser(free, self.sample, self.reference, bounds)

    def maximize(
        self,
        likelihood: Likelihood,
        starts: Mapping[str, Real],
        pinned: Collection[str] = (),
        *,
        newton: bool,
        **stopping: Any,
    ) -> BatchResult:
        """By Newton's method or else BHHH, from each row of `starts`, with `pinned` fixed."""
        count = max(np.size(values) for values in starts.values())
        abrupt = self.ends.abrupt(starts)
        starts = self.ends.to_gaps(abrupt, starts)

        def evaluate(variables: dict[str, Any], rows: Index) -> Array:
            params = self.to_model(self.ends.to_scales(abrupt, variables))
            values = likelihood(params) if newton else likelihood.terms(params)
            if len(values) < rows.size:  # every shape is fixed
                values = np.repeat(values, rows.size, axis=0)
            values[~np.broadcast_to(self.pieces_hold_data(params), rows.shape)] = -np.inf
            return values

        optimiser = self.optimiser(pinned, abrupt)
        if newton:
            found = optimiser.maximize(evaluate, starts, count, **stopping)
        else:
            found = optimiser.bhhh(evaluate, likelihood.weights, starts, count, **stopping)
        return BatchResult(self.ends.to_scales(abrupt, found.params), found.loglik)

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


# An end that is short of the furthest value by this share of its reach is so only by rounding.
_ROUNDING = 1e-6


class TailEnds:
    """The ends of the `tails` with free scales, which keep `least_gap` past the sorted `x`.

    Where a tail ends abruptly, the likelihood has its maximum beside the boundary at which that end
    meets the furthest value. A search in the tail's scale stalls there, and one in the gap between
    the two does not.
    """

    def __init__(self, tails: Sequence[Side], x: Array, least_gap: float) -> None:
        self.tails, self.least_gap = tails, least_gap
        self._furthest = {-1: x[0], 1: x[-1]}

    def _reach(self, tail: Side, variables: Mapping[str, Real]) -> Real:
        """The greatest excess. A tail with no threshold starts at 0."""
        return tail.sign * (self._furthest[tail.sign] - variables.get(tail.u, 0.0))

    def _gap(self, tail: Side, variables: Mapping[str, Real]) -> Real:
        return np.divide(variables[tail.sigma], -variables[tail.xi]) - self._reach(tail, variables)

    def abrupt(self, variables: Mapping[str, Real]) -> tuple[Side, ...]:
        """The tails that end abruptly in every row, and have to cover the furthest value.

        One with no threshold overlaps the bulk, which can cover that value for it.
        """
        return tuple(
            tail
            for tail in self.tails
            if np.all(variables[tail.xi] < IRREGULAR_TAIL_SHAPE)
            and (
                tail.u
                or np.all(self._gap(tail, variables) > -_ROUNDING * self._reach(tail, variables))
            )
        )

    def to_gaps(self, tails: Sequence[Side], variables: Mapping[str, Real]) -> dict[str, Real]:
        """With each tail's gap in place of its scale. An end that falls short goes as far past."""
        gaps = {t.sigma: np.maximum(np.abs(self._gap(t, variables)), self.least_gap) for t in tails}
        return {**variables, **gaps}

    def to_scales(self, tails: Sequence[Side], variables: Mapping[str, Real]) -> dict[str, Real]:
        scales = {
            t.sigma: -variables[t.xi] * (self._reach(t, variables) + variables[t.sigma])
            for t in tails
        }
        return {**variables, **scales}
