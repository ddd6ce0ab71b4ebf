"""Which thresholds to try."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from evtmix._core.limits import LEAST_TAIL_WEIGHT, MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._data.capabilities import refuse
from evtmix._data.empirical import Empirical
from evtmix._data.heaps import just_under_heap, past_heaps
from evtmix._data.observations import Observations
from evtmix._fitting.data_notes import cap_text, cap_weight
from evtmix._fitting.request import Request
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Mask, Real
from evtmix._thresholds.selection import rank_thresholds

# At n = 1,000 neighbouring tail fractions then differ by 12%, about their own sampling error.
DEFAULT_COUNT = 25
# The most of the data that each of one or two tails takes by default, to leave a bulk.
MOST_IN_A_TAIL = {1: 0.5, 2: 0.4}


def last_fraction(n: float) -> float:
    """The smallest tail fraction that is tried by default."""
    return max(MIN_EXCEEDANCES, math.sqrt(n)) / n


@dataclass(frozen=True)
class Candidates:
    """Where one of a model's `tails` can start: inside the open interval `support`, and by
    default with at most `first_fraction` of the data beyond.

    A bulk that takes no censored values sets a `limit`, which the threshold must stay short of.
    """

    request: Request
    side: Side
    support: tuple[float, float] = (-math.inf, math.inf)
    first_fraction: float = 0.5
    tails: int = 1
    limit: float = math.nan

    @property
    def is_unlimited(self) -> bool:
        return self.support == (-math.inf, math.inf) and math.isnan(self.limit)

    def usable(self, u: Array) -> Mask:
        low, high = self.support
        inside = (low < u) & (u < high) & ~(self.side.sign * (u - self.limit) >= 0)
        return supports_tail(self.request.sample, self.side.sign, u) & inside

    def given(self) -> Array | None:
        """The user's, or a selector's best among those that leave the bulk some data."""
        points, side = self.request.sample.points, self.side
        most = (points.total - MIN_EXCEEDANCES) / self.tails
        return given_candidates(
            self.request,
            side.u,
            side.sign,
            lambda u: self.usable(u) & (points.weight_beyond(side.sign, u) <= most),
        )

    def grid(self) -> Array:
        """Those given, or else thresholds whose tail fractions fall in geometric steps."""
        if (given := self.given()) is not None:
            return given
        points, sign = self.request.sample.points, self.side.sign
        last = last_fraction(points.total)
        fractions = np.geomspace(max(self.first_fraction, last), last, DEFAULT_COUNT)
        u = points.thresholds_leaving(sign, np.round(fractions * points.total))
        if u.size and not self.usable(u).any() and self.request.sample.n_censored:
            # The censored values fill all those tails, so the tail must take some others too.
            censored = points.total - points.weight_beyond(-sign, u[::sign][0])
            u = points.thresholds_leaving(
                sign, np.round(censored + fractions * (points.total - censored))
            )
        return on_bin_edges(self.request.sample, sign, past_heaps(points, sign, u))

    def only_usable(self, u: Array) -> Array:
        """Those of `u` that are usable, or an error that says why none is."""
        request, side = self.request, self.side
        ours = side.u not in request.fixed and side.u not in request.thresholds
        if (usable := self.usable(u)).any():
            if ours or (request.refine and side.u not in request.fixed):
                clear = usable & ~just_under_heap(request.sample.points, side.sign, u)
                usable = clear if clear.any() else usable
            return u[usable]
        if not supports_tail(request.sample, side.sign, u).any():
            if ours:
                raise no_room_for_tail(request, side)
            raise too_few_exceedances(request, side.sign, u)
        if np.all(side.sign * (u - self.limit) >= 0):
            refuse(
                request.sample,
                "censoring",
                "a kernel or spline bulk",
                f"Give a threshold short of {request.in_data_units(self.limit):.6g}, or fit a "
                "parametric family such as lognormgpd.",
                "them all to lie beyond its thresholds",
            )
        low, high = map(request.in_data_units, self.support)
        raise ValueError(
            f"The {side.word} threshold must lie inside the bulk's support, from {low:.6g} to "
            f"{high:.6g}, and no candidate does: the nearest is "
            f"{request.in_data_units(u[0] if side.sign > 0 else u[-1]):.6g}. Move the support "
            "with floc= and fscale=, or give other thresholds."
        )


def on_bin_edges(sample: Observations, sign: int, u: Array) -> Array:
    """Each threshold between two bins, moved to the edge of the outer one if that splits the
    values alike."""
    if sample.values.size or not u.size:
        return u
    points = sample.points
    above = np.clip(points.x.searchsorted(u, "right"), 1, points.x.size - 1)
    rows = sample.point_rows
    edge = sample.low[rows][above] if sign > 0 else sample.high[rows][above - 1]
    return np.where((points.x[above - 1] < edge) & (edge < points.x[above]), edge, u)


def window(points: Empirical, sign: int, u: float, reach: float, steps: int) -> Array:
    """`u`, and `steps` thresholds each way from it that move up to `reach` observations across."""
    moves = np.round(np.linspace(-1, 1, 2 * steps + 1) * reach)
    return np.union1d(u, points.thresholds_leaving(sign, points.weight_beyond(sign, u) + moves))


def supports_tail(sample: Observations, sign: int, u: Real) -> Mask:
    """Whether enough values, exact or binned, lie beyond each threshold."""
    located = sample.located
    rows = located.rows_beyond(sign, u)
    enough = located.effective_size(*rows) >= MIN_EXCEEDANCES - 1e-6
    return enough & located.has_variety(*rows) & ~_too_light(located, *rows)


def _too_light(values: Empirical, start: Real, stop: Real) -> Mask:
    """Whether relative weights leave those rows too little of the whole."""
    if values.unit_weights is None:
        return np.zeros(np.broadcast(start, stop).shape, bool)
    return values.weight_of(start, stop) < LEAST_TAIL_WEIGHT


def too_few_exceedances(request: Request, sign: int, u: Array) -> ValueError:
    """The error for when none of the thresholds `u` supports a tail."""
    exact = request.sample.located
    side, inward = ("above", "lower") if sign > 0 else ("below", "higher")
    best = (u if u.size else exact.x)[0 if sign > 0 else -1]
    distinct = np.count_nonzero(sign * exact.distinct > sign * best)
    if distinct >= MIN_DISTINCT and _too_light(exact, *exact.rows_beyond(sign, best)):
        return ValueError(
            f"The values {side} {request.in_data_units(best):.6g} together weigh under the limit "
            f"of {LEAST_TAIL_WEIGHT:.0%} of one typical value. Choose a {inward} threshold, or "
            f"fit {'gpd' if sign > 0 else 'gpd_l'} to those values alone."
        )
    return ValueError(
        f"The threshold {request.in_data_units(best):.6g} has "
        f"{exact.effective_size(*exact.rows_beyond(sign, best)):.0f} values {side} it, {distinct} "
        f"of them distinct, and a tail needs at least {MIN_EXCEEDANCES} with {MIN_DISTINCT} "
        f"distinct. Choose a {inward} threshold or supply more data. If the data pile up at that "
        "end, use a family with no tail there."
    )


def check_uncapped(request: Request, sign: int) -> None:
    """For data that have no room for a tail: say so if a cap is the cause."""
    values = request.sample.located
    if values.x.size and (weight := cap_weight(values, sign)):
        raise ValueError(
            f"There is no tail to fit, as {weight / request.sample.total:.0%} of the data have one "
            f"value. {cap_text(request, values, sign)} evtmix.autofit takes censored data."
        )


def no_room_for_tail(request: Request, side: Side) -> ValueError:
    """The error for when none of the thresholds that we chose supports a tail."""
    check_uncapped(request, side.sign)
    values = request.sample.located
    return ValueError(
        f"The data leave no room for {'an' if side.sign > 0 else 'a'} {side.word} tail, which "
        f"needs at least {MIN_EXCEEDANCES} uncensored values at that end, {MIN_DISTINCT} of them "
        f"distinct. In all the data hold {values.total:,.0f} such values, "
        f"{values.distinct.size:,} of them distinct. Supply more or finer data, give thresholds= "
        "nearer the middle, or use a family with no tail there."
    )


def given_candidates(
    request: Request, name: str, sign: int, admissible: Callable[[Array], Mask]
) -> Array | None:
    """The user's thresholds for one tail, or None where the choice is ours.

    A selector gives its best candidate among those that are `admissible`.
    """
    if name in request.fixed:
        return np.array([request.fixed[name]])
    given = request.thresholds.get(name)
    if isinstance(given, str):
        ranked = on_bin_edges(request.sample, sign, rank_thresholds(request.sample, given, sign))
        clear = ~just_under_heap(request.sample.points, sign, ranked)
        return ranked[[np.argmax(admissible(ranked) * (1 + clear))]]
    if given is None and request.refine and name in request.guesses:
        return np.array([request.guesses[name]])
    return given


def is_searched(request: Request, name: str) -> bool:
    """Whether the data choose this threshold, so that it counts as a parameter."""
    given = request.thresholds.get(name)
    single = isinstance(given, np.ndarray) and given.size == 1
    return name not in request.fixed and (request.refine or not single)
