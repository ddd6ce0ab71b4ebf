"""The one way in for data: whatever the user holds becomes checked `Observations`."""

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import check_choice, plain
from evtmix._core.limits import LEAST_RESOLUTION, MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._core.scipy_hooks import censored_parts
from evtmix._data.columns import as_float, read_rows, which_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.lattice import lattice_step, merged
from evtmix._data.observations import Observations
from evtmix._data.times import has_unsorted_dates
from evtmix._data.weights import combined, read_per_row, read_weights
from evtmix._numerics.arrays import Array, Mask

# Beyond these the squares of values overflow or vanish.
LARGEST, NARROWEST = 1e150, 1e-150


def read_observations(
    data: Any,
    nan_policy: str = "raise",
    *,
    counts: Any = None,
    weights: Any = None,
    truncation: Any = None,
    resolution: Any = None,
    least: int = MIN_EXCEEDANCES,
) -> Observations:
    """Check, copy and sort the user's data, which must hold at least `least` values."""
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    ranges = np.empty((0, 2))
    if isinstance(data, stats.CensoredData):
        data, ranges = _split_censored(data)
    values, kept = read_rows(data, nan_policy)
    if len(ranges) or any(v is not None for v in (counts, weights, truncation, resolution)):
        kept = np.pad(
            np.ones(values.size, bool) if kept is None else kept,
            (0, len(ranges)),
            constant_values=True,
        )
        labels = _paired_labels(data, counts, weights, truncation)
        counts, weights, kept = read_weights(counts, weights, kept)
        check_labels(labels)
        low, high = np.vstack([np.column_stack([values, values]), ranges]).T
        sample = _from_rows(
            low, high, kept, counts, weights, truncation, read_resolution(resolution)
        )
    else:
        given = values if kept is None else values[kept]
        sample = with_ties_merged(Observations(np.sort(given), unsorted=given))
    if has_unsorted_dates(data):
        sample = replace(sample, dates_unsorted=True)
    check_enough(sample, least)
    _check_overlap(sample, least)
    sample.values.flags.writeable = False
    return sample


def _paired_labels(data: Any, counts: Any, weights: Any, truncation: Any) -> dict[str, Any]:
    low, high = (None, None) if truncation is None else truncation_ends(truncation)
    columns = {"data": data, "counts": counts, "weights": weights}
    columns |= {"lower truncation ends": low, "upper truncation ends": high}
    return {name: row_labels(column) for name, column in columns.items()}


def _from_rows(
    low: Array,
    high: Array,
    kept: Mask,
    counts: Array | None,
    weights: Array | None,
    truncation: Any,
    resolution: float,
) -> Observations:
    bounds = _read_truncation(truncation, low, high, kept)
    counts, weights, bounds = (v if v is None else v[kept] for v in (counts, weights, bounds))
    weights, each = combined(counts, weights)
    sample = with_ties_merged(Observations.from_rows(low[kept], high[kept], weights, bounds, each))
    return _rounded(sample, resolution) if resolution else sample


def _rounded(sample: Observations, resolution: float) -> Observations:
    if (largest := np.abs(sample.values).max(initial=0)) * LEAST_RESOLUTION > resolution:
        raise ValueError(
            f"resolution={resolution:g} is under the limit of {LEAST_RESOLUTION:g} times the "
            f"largest value, {largest:.6g}. Rounding so fine changes nothing, so leave it out. "
            "If that value is a code for missing data, mask it with numpy.ma.masked_values."
        )
    x = sample.located.distinct
    # Three bins have middles two steps apart, give or take rounding error.
    if x.size >= MIN_DISTINCT and x[-1] - x[0] < 1.5 * resolution:
        raise ValueError(
            f"The data run from {x[0]:.6g} to {x[-1]:.6g}, under two steps of resolution="
            f"{resolution:g}. Give the step to which they were rounded, in their own units."
        )
    return sample.rounded_to(resolution)


def with_ties_merged(sample: Observations) -> Observations:
    gaps = sample.values[1:] - sample.values[:-1]
    if not gaps.all():
        gaps = gaps[gaps > 0]
    if not (step := lattice_step(gaps) if gaps.size else 0.0):
        return sample
    values, bounds = merged(sample.values, step), sample.truncation
    if bounds is not None:  # which a value on one may have been moved a hair past
        bounds, count = bounds.copy(), values.size
        bounds[:count] = np.transpose(
            [np.minimum(bounds[:count, 0], values), np.maximum(bounds[:count, 1], values)]
        )
    return replace(sample, values=values, truncation=bounds, lattice=step)


def read_resolution(resolution: Any) -> float:
    if (resolution := plain(resolution)) is None:
        return 0.0
    if isinstance(resolution, bool) or not (
        isinstance(resolution, numbers.Real) and 0 < as_float(resolution) < math.inf
    ):
        raise ValueError(
            f"resolution={resolution!r} is invalid. Give one positive number: the step to which "
            "the values were rounded."
        )
    return float(resolution)


def truncation_ends(truncation: Any) -> tuple[Any, ...]:
    if isinstance(truncation, str) or not hasattr(truncation, "__len__") or len(truncation) != 2:
        raise ValueError(
            "truncation must be a pair (low, high). Give for each end None, a number, or one "
            "number for each row."
        )
    return tuple(truncation)


def _read_truncation(truncation: Any, low: Array, high: Array, kept: Mask) -> Array | None:
    """A pair of ends for each row, or None if none of them is finite."""
    if truncation is None:
        return None
    bounds = np.empty((low.size, 2))
    for i, (end, unbounded) in enumerate(
        zip(truncation_ends(truncation), (-np.inf, np.inf), strict=True)
    ):
        given = unbounded if end is None else end
        each = np.ndim(given) > 0
        bounds[:, i] = read_per_row(
            given if each else [given], "truncation ends", low.size if each else 1
        )
    if (bad := kept & ~(bounds[:, 0] < bounds[:, 1])).any():
        raise ValueError(
            f"The truncation interval is empty or has a missing end in {which_rows(bad)}. Give "
            "low below high, with -inf or inf for a row that has no such end."
        )
    first, last = np.maximum(low, bounds[:, 0]), np.minimum(high, bounds[:, 1])
    if (bad := kept & np.where(low == high, first > last, first >= last)).any():
        raise ValueError(
            f"The value lies outside its truncation interval in {which_rows(bad)}, and so could "
            "not have been recorded. Remove those rows, or check that values and deductibles are "
            "both measured from the ground up."
        )
    return bounds if np.isfinite(bounds[kept]).any() else None


def _check_overlap(sample: Observations, least: int) -> None:
    """A row says only where it lies within its own interval, so some interval must be wide."""
    if sample.truncation is None:
        return
    points, least = sample.points, min(least, MIN_EXCEEDANCES)
    start, stop = points.rows_between(*sample.truncation.T)
    counts = np.append(0, np.cumsum(sample.counts[sample.point_rows]))
    if (most := np.max(counts[stop] - counts[start])) < least:
        raise ValueError(
            f"No truncation interval holds more than {most:.0f} of the values, and one must hold "
            f"{least}. Give the range within which each value could have been recorded. For "
            "values known only to a range, use resolution= or scipy.stats.CensoredData."
        )


def check_enough(sample: Observations, least: int = MIN_EXCEEDANCES) -> None:
    """Refuse a sample with too few values that are known, exactly or to an interval."""
    located = sample.located
    x, count = located.x, located.effective_size(0, located.x.size)
    if count < least - 1e-6 and located.x.size < sample.size:
        raise ValueError(
            f"The data hold {sample.size - x.size:,} values censored on one side but only "
            f"{count:.0f} others, and at least {least} must be exact or binned. Supply more data."
        )
    if count < least - 1e-6:
        kind = "usable" if sample.unit_weights is None else "effective"
        raise ValueError(
            f"The data hold {count:.0f} {kind} values, and at least {least} are needed. "
            "Supply more data."
        )
    if not located.has_variety(0, x.size):
        distinct = located.distinct.size
        found = "are constant" if distinct == 1 else f"take only {distinct} distinct values"
        raise ValueError(
            f"The data {found}, and a continuous model needs at least {MIN_DISTINCT} distinct "
            "values. Check that this is the right column."
        )
    if max(-x[0], x[-1]) > LARGEST or x[-1] - x[0] < NARROWEST:
        raise ValueError(
            f"The data run from {x[0]:.3g} to {x[-1]:.3g}, too extreme for their "
            "squares to be held as floats. Change their units, or remove placeholder values."
        )


def _split_censored(data: Any) -> tuple[Array, Array]:
    """The exact values, and a row (low, high) for each left, right and interval censored one."""
    exact, left, right, intervals = censored_parts(data)
    ranges = np.vstack(
        [
            np.column_stack([np.full(left.size, -np.inf), left]),
            np.column_stack([right, np.full(right.size, np.inf)]),
            intervals,
        ]
    )
    return exact, ranges
