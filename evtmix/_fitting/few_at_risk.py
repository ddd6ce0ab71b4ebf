"""The warning for a stretch of values in which truncation leaves too few rows at risk."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from evtmix._core.findings import (
    Finding,
    warning,
)
from evtmix._core.law import Tail
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.risk_sets import LEAST_AT_RISK, entries, exits, has_late_entries
from evtmix._fitting.request import Request
from evtmix._numerics.arrays import Array

# A stretch matters if it may hold this share of the probability that reaches it. Deductibles that
# vary smoothly always start with a few rows at risk, but over a far shorter stretch than that.
_MATERIAL = 0.1
# The values past a stretch that give its hazard rate, to within about a fifth.
_NEIGHBOURS = 30


class _Stretch(NamedTuple):
    """Its ends are times the direction's sign. `fewest` rows are at risk somewhere in it."""

    start: float
    stop: float
    fewest: int


def few_at_risk_warnings(request: Request, tails: Sequence[Tail]) -> tuple[Finding, ...]:
    """At most one for each direction, on the first stretch that no fitted tail spans."""
    sample, warnings = request.sample, []
    for sign in (side for side in (1, -1) if has_late_entries(sample, side)):
        for stretch in _stretches(sample, sign):
            low, high = sorted((sign * stretch.start, sign * stretch.stop))
            if not any(_spans(tail, sample, low, high) for tail in tails):
                warnings.append(warning("few-at-risk", _message(request, sign, stretch)))
                break
    return tuple(warnings)


def _stretches(sample: Observations, sign: int) -> Iterator[_Stretch]:
    """Those with too few at risk and enough rows still to enter, if they may hold much."""
    enter, counts = entries(sample, sign), sample.counts
    far = sample.high if sign > 0 else -sample.low
    seen = np.isfinite(far)
    # A row that is known only to a bounded range counts as at risk to the end of it.
    leave = np.where(seen, far, exits(sample, sign))
    knots = np.union1d(enter, leave)

    def after_knots(at: Array, amounts: Array) -> Array:
        return np.cumsum(np.bincount(knots.searchsorted(at), amounts, knots.size))

    def at_risk(amounts: Array) -> Array:
        """From each knot to the next."""
        return after_knots(enter, amounts) - after_knots(leave, amounts)

    rows = effective = at_risk(counts)
    if sample.unit_weights is not None:
        squares = at_risk(sample.row_weights * sample.unit_weights)
        effective = np.minimum(at_risk(sample.row_weights) ** 2 / np.maximum(squares, 1e-300), rows)
    waiting = counts.sum() - after_knots(enter, counts)
    few = (effective < LEAST_AT_RISK - 1e-6) & (waiting >= LEAST_AT_RISK)
    events = after_knots(leave[seen], counts[seen])
    widths = np.diff(knots, append=knots[-1])
    exposure = np.append(0.0, np.cumsum(rows * np.where(np.isfinite(widths), widths, 0.0)))
    for start, stop in np.flatnonzero(np.diff(few, prepend=False)).reshape(-1, 2):
        last = min(int(events.searchsorted(events[stop] + _NEIGHBOURS)), knots.size - 1)
        rate = (events[last] - events[stop]) / max(exposure[last] - exposure[stop], 1e-300)
        inside = np.diff(events[start : stop + 1]) / np.maximum(rows[start:stop], 1)
        if max(rate * (knots[stop] - knots[start]), inside.sum()) > _MATERIAL:
            yield _Stretch(knots[start], knots[stop], round(rows[start:stop].min()))


def _spans(tail: Tail, sample: Observations, low: float, high: float) -> bool:
    """Whether the tail has enough values on both sides of a stretch to give its probability."""
    values = Empirical(sample.stand_ins[sample.point_rows], sample.counts[sample.point_rows])
    first, last = sorted((float(tail.start), tail.sign * np.inf))
    sides = values.weight_between(first, low), values.weight_between(high, last)
    return bool(min(sides) >= _NEIGHBOURS)


def _message(request: Request, sign: int, stretch: _Stretch) -> str:
    low, high = sorted(request.in_data_units(sign * end) for end in stretch[:2])
    edge, onward = (high, "above") if sign > 0 else (low, "below")
    where = f"between {low:.6g} and {high:.6g}"
    if np.isinf(stretch.start):
        where = f"{'below' if sign > 0 else 'above'} {edge:.6g}"
    return (
        f"The truncation leaves too few rows at risk {where}: in places only {stretch.fewest}, "
        f"where the equivalent of {LEAST_AT_RISK} equally weighted rows is needed. A row is one "
        f"observation, and it is at risk from the {'lower' if sign > 0 else 'upper'} end of its "
        "truncation interval to its value. The data cannot tell how much probability lies in "
        "that stretch, so probabilities and return periods may be off by more than their "
        f"intervals show. To describe the values {onward} {edge:.6g}, keep only those rows, and "
        f"{'raise' if sign > 0 else 'lower'} to {edge:.6g} every truncation end that lies "
        f"{'below' if sign > 0 else 'above'} it."
    )
