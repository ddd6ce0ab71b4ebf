"""The one way in for the data of a regression, with their covariates and their options."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import check_choice, plain
from evtmix._core.findings import Finding, note, warning
from evtmix._data.codes import find_codes, on_codes
from evtmix._data.columns import read_rows, which_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough, truncation_ends, with_ties_merged
from evtmix._data.times import index_times
from evtmix._data.weights import read_per_row, read_weights
from evtmix._fitting.data_notes import cap_weight
from evtmix._numerics.arrays import Array, Mask
from evtmix._regression.choices import read_columns, with_seen_levels
from evtmix._regression.columns import Table, open_table, read_covariate
from evtmix._regression.covariates import TIME
from evtmix._regression.rows import Column, Rows

# The keywords that describe the rows.
ROW_OPTIONS = "nan_policy", "counts", "weights", "censored", "truncation"


def open_covariates(data: Any, covariates: Any) -> Table:
    """With none given, they are the data's own dates."""
    if isinstance(data, stats.CensoredData):
        raise TypeError(
            "CensoredData loses the order of the rows, so its values cannot be matched with their "
            "covariates. Pass the recorded values, and mark those that reached a limit with "
            "censored=, a boolean column."
        )
    if covariates is not None and not (isinstance(covariates, str) and covariates == TIME):
        if not (table := open_table(covariates)).columns:
            raise ValueError("The covariates have no columns. Give some, or use evtmix.autofit.")
        return table
    if (dates := index_times(data)) is None:
        raise ValueError(
            "There are no covariates, and the data have no dates from which to take a trend and a "
            "season. Pass covariates with a row for each value, or a series that is labelled with "
            "dates. For data with neither, use evtmix.autofit."
        )
    return Table({TIME: dates}, {})


def read_regression_rows(
    data: Any,
    table: Table,
    asked: Mapping[str, Any],
    options: Mapping[str, Any],
    sign: int,
    names: Collection[str] | None = None,
) -> tuple[Rows, list[Finding]]:
    """The rows that are kept, with the columns that have those `names`, or else with all."""
    policy = check_choice(
        "nan_policy", plain(options.get("nan_policy", "raise")), ("raise", "omit")
    )
    values, present = read_rows(data, policy)
    kept, size = np.ones(values.size, dtype=bool) if present is None else present, values.size
    columns = read_columns(
        {n: c for n, c in table.columns.items() if names is None or n in names}, asked
    )
    for name, column in columns.items():
        if column.values.size != size:
            raise ValueError(
                f"The column {name!r} has {column.values.size:,} rows, and the data have "
                f"{size:,}. Give the covariates one row for each value."
            )
    low, high = (
        (None, None) if (ends := options.get("truncation")) is None else truncation_ends(ends)
    )
    labelled = {"data": row_labels(data)} | {f"column {n!r}": v for n, v in table.labels.items()}
    labelled |= {name: row_labels(options.get(name)) for name in ("counts", "weights")}
    labelled |= {
        "censored marks": row_labels(options.get("censored")),
        "deductibles": row_labels(low),
    }
    check_labels(labelled, refuse=True)
    counts, weights, kept = read_weights(options.get("counts"), options.get("weights"), kept)
    kept, findings = complete_rows(columns, kept, omit=policy == "omit")
    censored = _read_censored(options.get("censored"), kept)
    deductibles = _read_deductibles(low, high, values, kept)
    if values[kept].min(initial=0) >= 0:
        if censored is not None:  # such a value is known only to be at least 0, as all are
            kept = kept & ~(censored & (values == 0))
        if deductibles is not None:
            deductibles = np.where(deductibles > 0, deductibles, -np.inf)
    times = _times(data, table, columns)
    rows = Rows(values, columns, counts, weights, censored, deductibles, times).take(kept)
    sample = observations(rows)
    check_enough(sample)
    rows = replace(rows, columns={n: with_seen_levels(n, c) for n, c in rows.columns.items()})
    return rows, findings + on_values(sample, sign)


def complete_rows(
    columns: Mapping[str, Column], kept: Mask, *, omit: bool
) -> tuple[Mask, list[Finding]]:
    """Those of the `kept` rows that have every covariate."""
    complete, names = kept.copy(), []
    for name, column in columns.items():
        if (bad := np.isinf(column.values) & kept).any():
            raise ValueError(
                f"The column {name!r} is infinite in {which_rows(bad)}. Correct those values, or "
                "remove those rows."
            )
        if not (bad := np.isnan(column.values) & kept).any():
            continue
        if np.array_equal(bad, kept):
            raise ValueError(f"The column {name!r} is missing in every row. Leave it out.")
        if not omit:
            raise ValueError(
                f"The column {name!r} has missing values in {which_rows(bad)}. Fill them in, or "
                "pass nan_policy='omit' to leave those rows out."
            )
        complete &= ~bad
        names.append(repr(name))
    text = (
        f"{np.count_nonzero(kept & ~complete):,} of the {np.count_nonzero(kept):,} rows were left "
        f"out for a missing value in {', '.join(names)}."
    )
    return complete, [note("rows-omitted", text)] * bool(names)


def _read_censored(given: Any, kept: Mask) -> Mask | None:
    if given is None:
        return None
    marks = read_per_row(given, "censored marks", kept.size)
    if (bad := kept & (marks != 0) & (marks != 1)).any():
        raise ValueError(
            f"censored= is neither True nor False in {which_rows(bad)}. Mark with True the values "
            "that are known only to be at least what is recorded, as with amounts >= limits."
        )
    return marks == 1


def _read_deductibles(low: Any, high: Any, values: Array, kept: Mask) -> Array | None:
    if high is not None and not np.all(np.asarray(high, dtype=float) == np.inf):
        raise ValueError(
            "regress takes truncation=(deductibles, None), with no upper end. If values at a limit "
            "were recorded as that limit, mark them with censored=."
        )
    if low is None:
        return None
    each = np.ndim(low) > 0
    ends = read_per_row(low if each else [low], "deductibles", kept.size if each else 1)
    ends = np.broadcast_to(ends, kept.size)
    if (bad := kept & np.isnan(ends)).any():
        raise ValueError(
            f"The deductible is missing in {which_rows(bad)}. Give -inf, or 0 for amounts, where a "
            "row has none."
        )
    if (bad := kept & (values < ends)).any():
        raise ValueError(
            f"The value lies under its deductible in {which_rows(bad)}, and so could not have been "
            "recorded. Remove those rows, or check that values and deductibles are both measured "
            "from the ground up."
        )
    return ends


def _times(data: Any, table: Table, columns: Mapping[str, Column]) -> Array | None:
    """The dates that label the rows, or else those of the first column of dates."""
    first = next(iter(table.columns.values()))
    labels = [index for given in (data, first) if (index := index_times(given)) is not None]
    found = [read_covariate(TIME, index).values for index in labels]
    found = [times for times in found if np.isfinite(times).all()]
    return next(iter(found + [c.values for c in columns.values() if c.kind == "date"]), None)


def observations(rows: Rows) -> Observations:
    """The values, as a fit with no covariates takes them."""
    if rows.is_complete and rows.counts is None and rows.relative_weights is None:
        return with_ties_merged(Observations(np.sort(rows.values), unsorted=rows.values))
    high = rows.values if rows.censored is None else np.where(rows.censored, np.inf, rows.values)
    ends = rows.deductibles
    bounds = None if ends is None else np.column_stack([ends, np.full(rows.size, np.inf)])
    weights = None if rows.unit_weights is None and np.all(rows.weights == 1) else rows.weights
    return with_ties_merged(
        Observations.from_rows(rows.values, high, weights, bounds, rows.unit_weights)
    )


def on_values(sample: Observations, sign: int) -> list[Finding]:
    """What would no longer show among the residuals, where ties are spread out. A cap matters
    unless the tail of interest has a `sign` of −1."""
    if codes := [found for found in find_codes(sample) if found.values != (0.0,)]:
        return [warning("missing-value-code", on_codes(codes))]
    if sign < 0 or not cap_weight(sample.exact, 1):
        return []
    top = sample.exact.x[-1]
    text = (
        f"{sample.counts[sample.stand_ins == top].sum():,.0f} values tie at the maximum of "
        f"{top:.6g}, which looks like a cap such as a policy limit. The tail that is fitted to "
        "them is then too light. If it is a cap, mark those rows with censored=."
    )
    return [warning("ties-at-extreme", text)]
