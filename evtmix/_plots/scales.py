"""An axis for values: linear, unless they span decades."""

import math
from typing import Any, NamedTuple

import numpy as np

from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array

# Past this ratio of the whole range to the middle 80%, most values sit in one corner of a panel.
_CROWDED = 6.0
# A log axis would spend most of its length on positive values this far under their median.
_FAR_UNDER = 1e-3
# The most labels that fit along a panel.
_MOST_TICKS = 6


class ValueScale(NamedTuple):
    """An "asinh" axis is linear within `width` of 0, and logarithmic outside."""

    kind: str = "linear"
    width: float = 1.0

    def forward(self, x: Any) -> Array:
        if self.kind == "asinh":
            return np.arcsinh(np.divide(x, self.width))
        return np.log(x) if self.kind == "log" else np.asarray(x)

    def inverse(self, t: Array) -> Array:
        if self.kind == "asinh":
            return self.width * np.sinh(t)
        return np.exp(t) if self.kind == "log" else t

    def spaced(self, low: float, high: float, count: int) -> Array:
        """Values from `low` to `high` that look evenly spaced."""
        first, last = self.forward([low, high])
        values = self.inverse(np.linspace(first, last, count))
        values[[0, -1]] = low, high
        return values

    def apply(self, ax: Any, which: str, shown: Array) -> None:
        """Give the axis "x" or "y" this scale, with limits that hold just what is `shown`."""
        axis = getattr(ax, f"{which}axis")
        if self.kind != "linear":
            options = {"linear_width": self.width} if self.kind == "asinh" else {}
            getattr(ax, f"set_{which}scale")(self.kind, **options)
        t = self.forward(shown)
        t = t[np.isfinite(t)]
        if not t.size or t.min() == t.max():
            return
        low, high = self.inverse(np.array([t.min(), t.max()]) + np.ptp(t) * np.array([-0.04, 0.04]))
        if self.kind != "linear":
            ticks = self._ticks(low, high)
            axis.set_ticks(ticks, [_label(tick) for tick in ticks])
            axis.set_minor_formatter(lambda *_: "")
            if self.kind == "asinh":  # whose minor ticks crowd about 0
                axis.set_ticks([], minor=True)
        getattr(ax, f"set_{which}lim")(low, high)

    def _ticks(self, low: float, high: float) -> Array:
        least = low if self.kind == "log" else self.width
        first, last = (math.floor(math.log10(v)) for v in (least, max(-low, high, least)))
        powers = 10.0 ** np.arange(first, last + 1)
        choices = [np.outer(powers, factors).ravel() for factors in ([1, 2, 5], [1, 3])]
        for ticks in choices + [powers[::-step] for step in range(1, powers.size + 1)]:
            if self.kind == "asinh":
                ticks = np.concatenate([-ticks, [0], ticks])
            if (ticks := np.sort(ticks[(low <= ticks) & (ticks <= high)])).size <= _MOST_TICKS:
                break
        return np.asarray(ticks, dtype=float)


def _label(value: float) -> str:
    text = f"{value:,g}" if 1e-3 <= abs(value) < 1e6 or not value else f"{value:.0e}"
    return text.replace("-", "−").replace("e+0", "e").replace("e+", "e").replace("e−0", "e−")


def scale_for(sample: Observations) -> ValueScale:
    values = sample.points.quantile(np.linspace(0, 1, 101))
    least, low, median, high, most = values[[0, 10, 50, 90, 100]]
    # Far from 0, logs are as good as linear.
    if most - least <= _CROWDED * (high - low) or most - least < 3 * abs(median):
        return ValueScale()
    if least > _FAR_UNDER * median > 0:
        return ValueScale("log")
    typical = np.median(np.abs(values[values != 0]))
    return ValueScale("asinh", 10.0 ** round(math.log10(typical)))


def scale_for_levels(levels: Array) -> ValueScale:
    """For a curve of return levels with no data beside it."""
    known = levels[np.isfinite(levels)]
    return ValueScale(
        "log" if known.size and 0 < _CROWDED * known.min() < known.max() else "linear"
    )
