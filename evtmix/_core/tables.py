"""Small tables as text, as HTML and for pandas."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Report(NamedTuple):
    """A title, a table whose first row is its header, lines of figures, and notes."""

    title: str
    rows: Sequence[Sequence[str]]
    figures: Sequence[str]
    notes: Sequence[str]

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        table = [
            "  ".join(
                cell.rjust(width) if i else cell.ljust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in self.rows
        ]
        notes = [
            textwrap.fill(n, 88, initial_indent="- ", subsequent_indent="  ") for n in self.notes
        ]
        parts = [[self.title], table if table[1:] else [], self.figures, notes]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def html(self) -> str:
        def wrap(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(f"<tr>{wrap('td', row)}</tr>" for row in self.rows[1:])
        return (
            f"<div><table>{wrap('caption', [self.title])}<thead><tr>{wrap('th', self.rows[0])}</tr>"
            f"</thead><tbody>{body}</tbody></table>{wrap('p', self.figures)}"
            f"<ul>{wrap('li', self.notes)}</ul></div>"
        )


def figure(value: Any, beside: float = math.nan) -> str:
    """Five digits, or more where that would hide a difference of the size `beside`."""
    if value is None:
        return ""
    ratio = abs(value) / beside if beside > 0 else 0.0
    digits = min(int(math.log10(ratio)) + 3, 15) if 1e3 < ratio < math.inf else 5
    return f"{value:.{digits}g}"


def label_text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def pandas_for(caller: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            f"{caller} needs pandas. Install it with `pip install pandas`."
        ) from error
    return pd


def data_frame(columns: Mapping[str, Any], index: Mapping[str, Any]) -> Any:
    """A pandas table of one-dimensional `columns`, whose `index` has any number of named levels."""
    pd = pandas_for("to_frame")
    levels = [pd.Index(labels, name=name) for name, labels in index.items()]
    rows = pd.MultiIndex.from_arrays(levels) if levels[1:] else next(iter(levels), None)
    return pd.DataFrame({name: np.array(values) for name, values in columns.items()}, index=rows)
