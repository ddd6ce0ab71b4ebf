"""Intervals for sums, differences, products and ratios of estimates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from evtmix._data.arrays import read_array
from evtmix._inference.uncertainty import Draws
from evtmix._numerics.arrays import Array, Index, Mask

Operation: TypeAlias = Callable[[Any, Any], Any]
Ends: TypeAlias = tuple[Any, Any]

SYMBOLS: dict[Operation, str] = {np.add: "+", np.subtract: "−", np.multiply: "×", np.divide: "/"}
# Elements whose draws are held at once, which then take a few megabytes.
_BLOCK = 256


@dataclass(frozen=True)
class EstimateDraws:
    """How to get an estimate's value in every draw behind it.

    Estimates can be combined if their `origin` is equal, and if each element is of the same one of
    its `series`, which has the estimate's shape. ``draws(places)`` takes the flat places of some
    elements of one series. It gives their values, with a row for each draw, and those `Draws`.
    `counts` holds the shares of any past counts that it rests on, and `labels` any pandas index
    along its last axis.
    """

    origin: Any
    confidence: float
    series: Index
    draws: Callable[[Index], tuple[Array, Draws]]
    counts: tuple[Array, ...] = ()
    labels: Any = None

    def at(self, places: Index) -> "EstimateDraws":
        """For the elements at those flat places, in their shape."""
        flat = np.ravel(places)
        series = np.ravel(self.series)[places]
        labels = self._labels_at(places)
        return replace(self, series=series, draws=lambda at: self.draws(flat[at]), labels=labels)

    def _labels_at(self, places: Index) -> Any:
        if self.labels is None or not np.ndim(places) or not np.size(places):
            return None
        rows = places.reshape(-1, places.shape[-1]) % len(self.labels)
        return self.labels[rows[0]] if np.all(rows == rows[0]) else None

    def broadcast_to(self, shape: tuple[int, ...]) -> "EstimateDraws":
        return self.at(np.broadcast_to(flat_places(np.shape(self.series)), shape))

    def with_number(self, operation: Operation, number: Array) -> "EstimateDraws":
        """For ``operation(estimate, number)``."""
        shape = np.broadcast_shapes(np.shape(self.series), number.shape)
        own, numbers = self.broadcast_to(shape), np.broadcast_to(number, shape).ravel()

        def draws(places: Index) -> tuple[Array, Draws]:
            values, behind = own.draws(places)
            return operation(values, numbers[places]), behind

        return replace(own, draws=draws)


def flat_places(shape: tuple[int, ...]) -> Index:
    return np.arange(math.prod(shape)).reshape(shape)


def count_shares(past_counts: Any) -> tuple[Array, ...]:
    """Any counts as ascending shares of their sum along the last axis, which multiples share."""
    if past_counts is None:
        return ()
    counts = np.sort(np.nan_to_num(read_array(past_counts, "past_counts")))
    return (counts / counts.sum(axis=-1, keepdims=True),)


def combined_draws(
    operation: Operation, first: EstimateDraws | None, second: EstimateDraws | None
) -> EstimateDraws:
    """For `operation` of two estimates, draw by draw, or else an error that says why not."""
    if first is None or second is None:
        raise ValueError(
            "An estimate that was unpickled or rebuilt no longer knows its fit, so its dependence "
            "on another is unknown. Ask the fit for both estimates again."
        )
    shape = np.broadcast_shapes(np.shape(first.series), np.shape(second.series))
    left, right = first.broadcast_to(shape), second.broadcast_to(shape)
    same = first.origin is second.origin or first.origin == second.origin
    if not same or np.any(left.series != right.series):
        raise ValueError(
            "These estimates come from different fits, series or ensembles, so how their errors "
            "depend on each other is unknown, and any interval could be wrong. Ask one result for "
            "both, or compute with their .estimate values, which have no interval."
        )
    # Each draw moves all counts together, which is right only for multiples of one record of them.
    for one, other in zip(first.counts, second.counts, strict=False):
        if one.shape != other.shape or not np.allclose(one, other, equal_nan=True):
            raise ValueError(
                "These estimates rest on different past_counts, so how the errors of their "
                "frequencies depend on each other is unknown. Give both the same counts, or give "
                "one a frequency, or compute with their .estimate values, which have no interval."
            )
    if first.confidence != second.confidence:
        raise ValueError(
            f"These estimates have a {100 * first.confidence:g}% and a "
            f"{100 * second.confidence:g}% interval. Ask for both with the same confidence=."
        )

    def draws(places: Index) -> tuple[Array, Draws]:
        (one, behind), (other, _) = left.draws(places), right.draws(places)
        return operation(one, other), behind

    labels = right.labels if left.labels is None else left.labels
    return replace(left, draws=draws, counts=max(left.counts, right.counts, key=len), labels=labels)


def interval_of_draws(drawn: EstimateDraws, wanted: Mask) -> tuple[Array, str]:
    """Rows of the `wanted` elements' medians, low ends and high ends, and the method's name."""
    found, method = np.full((3, wanted.size), np.nan), ""
    places = np.flatnonzero(wanted)
    series = np.ravel(drawn.series)[places]
    order = np.argsort(series, kind="stable")
    for own in np.split(places[order], np.flatnonzero(np.diff(series[order])) + 1):
        for start in range(0, own.size, _BLOCK):
            values, behind = drawn.draws(part := own[start : start + _BLOCK])
            found[:, part], method = behind.summarise(values, drawn.confidence), behind.method
    return found.reshape(3, *wanted.shape), method


def ends_with_number(operation: Operation, ends: Ends, number: Array, *, on_left: bool) -> Ends:
    """The interval of `operation` on an estimate and a `number`, which may be `on_left` of it."""
    low, high = ends
    if operation is np.divide and on_left:  # at 0 itself, the ends take the sign of the inside
        spans_zero = (low < 0) & (high > 0)
        low, high = 1 / np.where(high == 0, -0.0, high), 1 / (low + 0.0)
        ends = np.where(spans_zero, -np.inf, low), np.where(spans_zero, np.inf, high)
        return ends_with_number(np.multiply, ends, number, on_left=True)
    first, second = (operation(number, end) if on_left else operation(end, number) for end in ends)
    if operation is np.multiply:  # an infinite end stands for an unknown number, and so gives 0
        zero = (number == 0) & ~np.isnan(low)
        first, second = np.where(zero, 0.0, first), np.where(zero, 0.0, second)
    return np.minimum(first, second), np.maximum(first, second)
