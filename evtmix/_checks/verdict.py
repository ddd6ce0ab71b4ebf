"""Whether a fit passes, and its failures in the user's terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evtmix._checks.counts import Counts
from evtmix._checks.rules import (
    SUSPECT_LEVEL,
    BodyGap,
    TailCounts,
    body_gap,
    body_limit,
    tail_counts,
)
from evtmix._core.law import Law
from evtmix._core.tables import figure
from evtmix._data.codes import Codes
from evtmix._data.observations import Observations


class Verdict(NamedTuple):
    """`body` is None where it passes. Levels are on the shapes' scale, and `placement` holds the
    loc and scale that take them to the data's units. Any missing-value `codes` fail the fit."""

    counts: Counts
    tails: tuple[TailCounts, ...]
    body: BodyGap | None
    placement: tuple[float, float]
    codes: tuple[Codes, ...] = ()

    @property
    def ok(self) -> bool:
        return self.body is None and not self.failed_signs and not self.codes

    @property
    def failed_signs(self) -> list[int]:
        return [tail.sign for tail in self.tails if tail.failed.any()]

    @property
    def per_weight(self) -> float:
        """The observations that a unit of weight stands for."""
        sample = self.counts.sample
        return 1.0 if sample.unit_weights is None else float(sample.counts.sum()) / sample.total

    @property
    def failures(self) -> tuple[str, ...]:
        """Sentences on any codes, each tail's outermost gap in each direction, and the body."""
        found = [codes.description for codes in self.codes]
        found += [self._on_tail(tail, row) for tail in self.tails for row in _outermost(tail)]
        if self.body is not None:
            level, observed, expected = self.body
            found.append(
                f"This fit puts {expected:.0%} of its probability below {self.place(level)}, and "
                f"{observed:.0%} of the data lie there."
            )
        return tuple(found)

    @property
    def suspect_gaps(self) -> list[str]:
        """A sentence on each tail's greatest gap, where it is suspect though it may not fail."""
        suspect = (tail for tail in self.tails if tail.pvalues.min(initial=1) < SUSPECT_LEVEL)
        return [self._on_tail(tail, int(tail.pvalues.argmin())) for tail in suspect]

    def place(self, level: float) -> str:
        loc, scale = self.placement
        return with_commas(loc + scale * level, scale * self.counts.sample.spread)

    def _on_tail(self, tail: TailCounts, row: int) -> str:
        expected, observed = (self.per_weight * v[row] for v in (tail.expected, tail.observed))
        return (
            f"This fit expects {as_count(expected, 'no')} values "
            f"{'above' if tail.sign > 0 else 'below'} {self.place(tail.levels[row])}, and the "
            f"data have {as_count(observed, 'none')}."
        )


def _outermost(tail: TailCounts) -> list[int]:
    light = tail.observed > tail.expected
    return [
        int(r[-1]) for side in (light, ~light) if (r := np.flatnonzero(tail.failed & side)).size
    ]


def with_commas(value: float, beside: float) -> str:
    """As `figure` gives it, with thousands set apart."""
    rounded = float(figure(value, beside))
    return f"{rounded:,.15g}" if 1e3 <= abs(rounded) < 1e15 else figure(value, beside)


def as_count(count: float, zero: str = "0") -> str:
    return f"{count:,.0f}" if count >= 9.95 else f"{count:.2g}" if count > 1e-9 else zero


def judge(
    law: Law,
    sample: Observations,
    signs: Sequence[int],
    placement: tuple[float, float],
    *,
    body: bool = True,
) -> Verdict:
    """The ends with those `signs` are checked, and the body unless `body` is false."""
    counts, limit = Counts(law, sample), body_limit(sample)
    gap = body_gap(counts, limit, any_over=True) if body else None
    tails = tuple(tail_counts(counts, sign) for sign in signs)
    return Verdict(counts, tails, gap if gap and gap.distance > limit else None, placement)
