"""The data and their quantiles along each covariate, and the QQ plot of the residuals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array
from evtmix._plots.canvas import ACCENT, DASHES, INK, add_legend, dots, finish, panels
from evtmix._plots.scales import ValueScale

# The most panels in a row, and the most labels along a factor's axis.
_ACROSS, _MOST_LABELS = 3, 15


class Panel(NamedTuple):
    """The data at `x`, and `curves` of quantiles by name along the `grid`. A factor has the names
    of its `levels`. `x_scale` is that of the horizontal axis."""

    label: str
    x: Any
    y: Array
    grid: Any
    curves: dict[str, Array]
    levels: Sequence[str] = ()
    x_scale: ValueScale = ValueScale()


def plot_regression(
    ax: Any,
    shown: Sequence[Panel],
    name: str,
    scale: ValueScale,
    qq: tuple[Array, Array, ValueScale],
) -> Any:
    """`qq` holds the residuals' fitted and observed quantiles, and the scale for them."""
    count = len(shown) + 1
    if ax is None:
        across = 2 if count == 4 else min(count, _ACROSS)
        axes = panels(None, -(-count // across), across)
        for spare in axes[count:]:
            spare.remove()
        axes = axes[:count]
    else:
        axes = panels(ax, 1, count)
    for i, (own, panel) in enumerate(zip(axes, shown, strict=False)):
        finish(own, panel.label, name, legend=None)  # before dates bring ticks of their own
        _draw(own, panel, scale)
        if not i:
            add_legend(own)
        if panel.levels:
            _label_levels(own, panel.levels)
    fitted, observed, own_scale = qq
    ends = np.array([min(fitted.min(), observed.min()), max(fitted.max(), observed.max())])
    axes[-1].plot(ends, ends, color=ACCENT, linewidth=1)
    dots(axes[-1], fitted, observed)
    finish(axes[-1], "Fitted quantile", "Residual", "QQ plot of the residuals", legend=None)
    for which in "xy":
        own_scale.apply(axes[-1], which, ends)
    return axes


def _draw(ax: Any, panel: Panel, scale: ValueScale) -> None:
    ax.plot(panel.x, panel.y, ".", color="0.68", markersize=2.5, markeredgewidth=0, label="Data")
    for i, (name, values) in enumerate(panel.curves.items()):
        style = {"color": ACCENT if i else INK, "linestyle": ("-", "-", *DASHES)[i], "label": name}
        if panel.levels:
            ax.hlines(values, panel.grid - 0.4, panel.grid + 0.4, zorder=3, **style)
        else:
            ax.plot(panel.grid, values, linewidth=1.4, **style)
    scale.apply(ax, "y", np.concatenate([panel.y, *panel.curves.values()]))
    if panel.x_scale.kind != "linear":
        panel.x_scale.apply(ax, "x", panel.grid)
    if np.asarray(panel.grid).dtype.kind == "M":
        ax.tick_params(axis="x", labelrotation=30)


def _label_levels(ax: Any, levels: Sequence[str]) -> None:
    places = np.arange(len(levels))[:: -(-len(levels) // _MOST_LABELS)]
    slant = {"rotation": 45, "ha": "right"} if sum(len(levels[i]) + 2 for i in places) > 36 else {}
    ax.set_xticks(places, [levels[i] for i in places], parse_math=False, **slant)
