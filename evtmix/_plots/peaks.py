"""A record with its peaks, above its return levels in years."""

from typing import Any

import numpy as np

from evtmix._numerics.arrays import Array, Index
from evtmix._plots.canvas import ACCENT, INK, add_legend, finish, mark, stacked
from evtmix._plots.fit import ReturnLevels, plot_return_levels
from evtmix._plots.scales import ValueScale
from evtmix._plots.series import outline

# The line is broken where it has no values for this share of the axis.
_VISIBLE_GAP = 0.002
# The whole band is in view up to this period in years. Further out it would flatten the rest.
_BAND_SHOWN_TO = 130


def plot_record(
    ax: Any,
    times: Any,
    values: Array,
    peaks: Index,
    thresholds: list[float],
    words: tuple[str, str, str, str],
) -> None:
    """`words` are the labels of the two axes, the title and the name of the `peaks`."""
    finish(ax, *words[:3], legend=None)
    if peaks.size < np.count_nonzero(~np.isnan(values)):
        shown, intervals = outline(values), np.diff(times).astype(float)
        gaps = np.flatnonzero(
            intervals > max(_VISIBLE_GAP * intervals.sum(), 2 * np.median(intervals))
        )
        shown = np.union1d(shown, [gaps, gaps + 1]).astype(np.intp)
        breaks = shown.searchsorted(gaps) + 1
        x, y = (
            np.insert(times[shown], breaks, times[gaps]),
            np.insert(values[shown], breaks, np.nan),
        )
        ax.plot(x, y, color="0.75", linewidth=0.5, label="Record")
    ax.plot(times[peaks], values[peaks], "o", color=INK, markersize=1.8, label=words[3])
    mark(ax.axhline, thresholds)
    add_legend(ax)


def plot_peaks(
    ax: Any,
    record: tuple[Any, ...],
    curve: ReturnLevels,
    annual: tuple[Array, Array, str],
    confidence: float,
    scale: ValueScale,
) -> Any:
    """`record` holds the arguments of `plot_record`, and `annual` the periods, values and name of
    the years' extremes. Given one axes, it draws the return levels alone."""
    axes = stacked(2) if ax is None else np.ravel(ax)
    if axes.size not in (1, 2):
        raise ValueError(
            f"This plot needs 2 axes, or 1 for the return levels alone, not {axes.size}. Pass that "
            "many."
        )
    if axes.size == 2:
        plot_record(axes[0], *record)
    periods, values, name = annual
    axes[-1].plot(periods, values, "+", color=ACCENT, markersize=6, zorder=3, label=name)
    plot_return_levels(axes[-1], curve, [], confidence, scale)
    near = curve.periods <= _BAND_SHOWN_TO
    shown = [curve.levels, values, *(end[near] for end in curve.band[1:]), *(curve.data or ())[1:]]
    scale.apply(axes[-1], "y", np.concatenate(shown))
    return axes if ax is None else ax
