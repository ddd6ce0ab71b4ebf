"""Many series with their options, and the parts in which they go out to workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._inference.workers import BATCHES
from evtmix._numerics.arrays import BLOCK, Array, Index

# A part holds at most this many values and series, or else one series. That is enough to hide the
# cost of a NumPy call, and keeps temporaries to a few megabytes.
_PART_VALUES, _PART_SERIES = 8 * BLOCK, 512


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Series are numbered by row, in C order over the other axes.

    `columns` have an entry for each value, with the series along their last axis: "data", and any
    of "mask", "counts", "weights" and the truncation's "low" and "high". The options in `each`
    have an entry for each row, and those in `shared` are the same for all. `revision` chooses the
    constants of ``method="tail"``, so that a series is fitted again as it first was.

    Series of different `sizes` are padded at their ends, and the padding is masked. Where they
    are the peaks of longer records, those have a mean `record_length`.
    """

    columns: dict[str, Any]
    each: dict[str, Array]
    shared: dict[str, Any]
    revision: int
    sizes: Index | None = None
    record_length: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.columns["data"].shape[:-1]

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        return self.columns["data"].shape[-1]

    @property
    def is_truncated(self) -> bool:
        return "low" in self.columns or "high" in self.columns

    def take(self, rows: Index) -> "SeriesTable":
        """A copy of those series, with one axis for them."""
        at = np.unravel_index(rows, self.shape) if self.shape else None
        return SeriesTable(
            {name: column[at] for name, column in self.columns.items()},
            {name: values[rows] for name, values in self.each.items()},
            self.shared,
            self.revision,
            None if self.sizes is None else self.sizes[rows],
            self.record_length,
        )

    def rows_of(self, row: int) -> slice | None:
        """Where a series lies along the columns, unless all have the whole of that axis."""
        return None

    def values_of(self, row: int, places: Index | slice) -> Array:
        """The data at some `places` of one series, whether or not they are masked."""
        data, rows = self.columns["data"], self.rows_of(row)
        own = data[np.unravel_index(row, self.shape) if rows is None else rows]
        return np.asarray(own[places], dtype=float)

    def in_parts(self, rows: Index, most: int) -> list[Index]:
        """The places in `rows` of the series of each part, which holds at `most` so many."""
        size = max(min(_PART_VALUES // max(self.length, 1), most), 1)
        return [np.arange(i, min(i + size, rows.size)) for i in range(0, rows.size, size)]

    def series(self, row: int) -> tuple[Any, dict[str, Any]]:
        """The data and the options of a fit of that series alone."""
        at = (
            *np.unravel_index(row, self.shape),
            slice(None if self.sizes is None else self.sizes[row]),
        )
        own = {name: column[at] for name, column in self.columns.items()}
        data = own.pop("data")
        if "mask" in own:
            data = np.ma.masked_array(data, own.pop("mask"))
        if self.is_truncated:
            own["truncation"] = own.pop("low", None), own.pop("high", None)
        return data, self.shared | own | {name: float(v[row]) for name, v in self.each.items()}


@dataclass(frozen=True, eq=False)
class LongTable(SeriesTable):
    """Series of different `sizes`, one after another in columns that have no other axis.

    Only a part is ever padded. `steps` hold a resolution for each series, or 0 where it has none.
    """

    sizes: Index = field(default_factory=lambda: np.empty(0, np.intp))
    steps: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sizes.shape

    @property
    def length(self) -> int:
        return int(self.sizes.max(initial=0))

    def take(self, rows: Index) -> SeriesTable:
        """The `rows` must all have a step, or all have none, as those of a part do."""
        sizes = self.sizes[rows]
        present = np.arange(sizes.max(initial=0)) < sizes[:, None]
        at = np.where(present, self._starts[rows, None] + np.arange(present.shape[1]), 0)
        columns = {name: column[at] for name, column in self.columns.items()}
        if not present.all():
            columns["mask"] = ~present | columns.get("mask", False)
        each = {name: values[rows] for name, values in self.each.items()}
        if self.steps is not None and self.steps[rows].any():
            each["resolution"] = self.steps[rows]
        return SeriesTable(columns, each, self.shared, self.revision, sizes, self.record_length)

    def series(self, row: int) -> tuple[Any, dict[str, Any]]:
        return self.take(np.array([row])).series(0)

    def rows_of(self, row: int) -> slice:
        return slice(self._starts[row], self._starts[row] + self.sizes[row])

    def in_parts(self, rows: Index, most: int) -> list[Index]:
        """The longest come first, so that each part holds series of much the same size."""
        found, sizes = [], self.sizes[rows]
        rounded = np.zeros(rows.size, dtype=bool) if self.steps is None else self.steps[rows] > 0
        for places in (np.flatnonzero(rounded), np.flatnonzero(~rounded)):
            left = places[np.argsort(-sizes[places], kind="stable")]
            while left.size:
                size = max(min(_PART_VALUES // max(sizes[left[0]], 1), most), 1)
                found.append(left[:size])
                left = left[size:]
        return found

    @cached_property
    def _starts(self) -> Index:
        return np.cumsum(self.sizes) - self.sizes


@dataclass(frozen=True, eq=False)
class Part:
    """Some `rows` of a table, each with its entry of `tasks` if there are any.

    They are copied only when they are needed, and a pickle holds no others.
    """

    source: SeriesTable
    rows: Index
    tasks: Sequence[Any] = ()
    taken: bool = False

    def table(self) -> SeriesTable:
        return self.source if self.taken else self.source.take(self.rows)

    def __len__(self) -> int:
        return self.rows.size

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.table(), self.rows, self.tasks, True)


def split(
    table: SeriesTable, rows: Index, tasks: Sequence[Any] = (), *, vectorised: bool = False
) -> list[Part]:
    """Parts that are as large as may be if `vectorised`, and otherwise many enough to share."""
    most = _PART_SERIES if vectorised else min(_PART_SERIES, -(-rows.size // BATCHES))
    return [
        Part(table, rows[at], [tasks[i] for i in at.tolist()] if tasks else ())
        for at in table.in_parts(rows, most)
    ]
