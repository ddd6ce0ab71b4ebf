"""Many series with their options, and the parts in which they go out to workers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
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
    """

    columns: dict[str, Any]
    each: dict[str, Array]
    shared: dict[str, Any]
    revision: int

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
        )

    def series(self, row: int) -> tuple[Any, dict[str, Any]]:
        """The data and the options of a fit of that series alone."""
        at = np.unravel_index(row, self.shape)
        own = {name: column[at] for name, column in self.columns.items()}
        data = own.pop("data")
        if "mask" in own:
            data = np.ma.masked_array(data, own.pop("mask"))
        if self.is_truncated:
            own["truncation"] = own.pop("low", None), own.pop("high", None)
        return data, self.shared | own | {name: float(v[row]) for name, v in self.each.items()}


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
    size = min(_PART_VALUES // max(table.length, 1), _PART_SERIES)
    size = max(size if vectorised else min(size, -(-rows.size // BATCHES)), 1)
    return [Part(table, rows[i : i + size], tasks[i : i + size]) for i in range(0, rows.size, size)]
