"""Either tail as an upper one: the methods here see the lower tail as that of −x."""

from collections.abc import Sized
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice
from evtmix._core.findings import warn
from evtmix._core.limits import MAX_CANDIDATES, MIN_EXCEEDANCES
from evtmix._data.capabilities import refuse, require_none
from evtmix._data.codes import find_codes, on_codes
from evtmix._data.columns import read_numbers
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._numerics.arrays import Array


def tail_sign(tail: str) -> int:
    return 1 if check_choice("tail", tail, ("upper", "lower")) == "upper" else -1


def orient(values: Array, sign: int) -> Array:
    """sign × the ascending `values`, ascending again."""
    return values if sign > 0 else -values[::-1]


def read_oriented(
    data: Any, tail: str, nan_policy: str, **described: Any
) -> tuple[Observations, int]:
    sign = tail_sign(tail)
    sample = read_observations(data, nan_policy, least=2 * MIN_EXCEEDANCES, **described)
    # Zeros at the other end, such as dry days, are taken to be true.
    if codes := [c for c in find_codes(sample) if c.sign == sign or c.values != (0.0,)]:
        warn("missing-value-code", on_codes(codes))
    if sign < 0 and sample.is_plain:
        return Observations(orient(sample.values, sign), lattice=sample.lattice), sign
    return sample if sign > 0 else sample.mirrored(), sign


def written_out(sample: Observations, subject: str, *, rounded: bool = False) -> Array:
    """The values of an oriented sample, for a method that ranks them one by one. Truncation that
    all the rows share on the near side leaves a tail as it is. With `rounded`, rounded values stand
    at the middles of their bins."""
    remedy = "Give candidate thresholds, chosen with parameter_stability, or use method='tail'."
    require_none(sample, subject, remedy, "weights", "censoring", *["resolution"] * (not rounded))
    if (ends := sample.truncation) is not None and (
        np.ptp(ends[:, 0]) > 0 or np.isfinite(ends[:, 1]).any()
    ):
        refuse(sample, "truncation", subject, remedy, "all of it at one point short of the tail")
    return sample.repeated().points.x


def read_candidates(thresholds: Any) -> Array:
    """The user's thresholds, distinct and ascending."""
    listed = (
        [thresholds] if np.isscalar(thresholds) and not isinstance(thresholds, str) else thresholds
    )
    if (
        isinstance(listed, Sized)
        and getattr(listed, "shape", None) != ()
        and len(listed) > MAX_CANDIDATES
    ):
        raise ValueError(
            f"{len(listed):,} thresholds are past the limit of {MAX_CANDIDATES:,} candidates. "
            "Use a coarser grid."
        )
    values = np.unique(read_numbers(listed, name="thresholds"))
    if values.size == 0:
        raise ValueError("thresholds is empty. Give at least one, or leave the option out.")
    return values


def last_leaving(data: Empirical, count: int) -> float:
    """The greatest value that has at least `count` others above it, or else the least value."""
    x = data.x
    if data.weights is None:
        return float(x[max(x.searchsorted(x[-count]) - 1, 0)])
    return float(x[np.flatnonzero(_size_from(data, x) >= count).max(initial=0)])


def _size_from(data: Empirical, u: Array) -> Array:
    return data.effective_size(*data.rows_beyond(1, u)) + 1e-6


def with_exceedances(data: Empirical, u: Array, least: int) -> Array:
    """Those of `u` that have `least` values above them, three of them distinct."""
    kept = u[(_size_from(data, u) >= least) & (u < data.distinct[-3])]
    if kept.size == 0:
        raise ValueError(
            f"No threshold has enough values beyond it: the innermost has "
            f"{_size_from(data, u)[0]:.0f}, {np.count_nonzero(data.distinct > u[0])} of them "
            f"distinct, and {least} with 3 distinct are needed. "
            "Give thresholds nearer the middle of the data, or supply more data."
        )
    return kept
