"""Many draws of a family's shapes, from a bootstrap or a posterior."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, check_probability
from evtmix._core.model import FixedLaw
from evtmix._core.sample import Sample
from evtmix._core.tables import Report
from evtmix._data.observations import Observations
from evtmix._data.positions import ranks
from evtmix._families.adapter import Family, Frozen
from evtmix._numerics.arrays import Array, quiet, read_only
from evtmix._plots.canvas import grid_under_banner, thin
from evtmix._plots.fit import ReturnLevels, plot_return_levels
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.average import AverageLaw, Draws
from evtmix._uncertainty.levels import observed_periods, period_grid, period_unit


class Ensemble(ABC):
    """Draws of a family's shapes, and the intervals and distributions that follow from them."""

    _panels_per_shape = 1

    def __init__(
        self,
        family: Family,
        draws: Mapping[str, Array],
        objects: Sequence[Any],
        placement: tuple[float, float],
        sample: Observations,
    ) -> None:
        # `objects` holds the first shape of each draw, or the one that they share, or nothing.
        self._family, self._objects = family, tuple(objects)
        self._draws = {name: read_only(values) for name, values in draws.items()}
        self._placement, self._sample = placement, sample
        self._count = next(iter(self._draws.values())).size if draws else len(objects)

    @property
    def draws(self) -> dict[str, Array]:
        """An array for each numeric shape. A posterior's are shaped (chain, draw)."""
        return {name: values.copy() for name, values in self._draws.items()}

    def interval(
        self,
        what: str | Callable[[Any], Any],
        *,
        confidence: float = 0.95,
        kind: str = "equal-tailed",
    ) -> tuple[Any, Any]:
        """(low, high) for a shape's name, or for a function of a frozen distribution.

        A function such as ``lambda d: d.ppf(0.999)`` is applied to every draw, and may return an
        array. ``kind="hpd"`` gives the shortest interval. Ends are order statistics of the
        draws, so they may be inf.
        """
        check_probability("confidence", confidence)
        check_choice("kind", kind, ("equal-tailed", "hpd"))
        if callable(what):
            values = np.array([what(self._frozen(i)) for i in range(self._count)], dtype=float)
        else:
            values = self._draws[check_choice("what", what, self._draws)].ravel()
        if missing := np.count_nonzero(np.isnan(values).reshape(len(values), -1).any(axis=1)):
            raise ValueError(
                f"The function gave nan for {missing:,} of {len(values):,} draws, so it has no "
                "interval. Make it return a number or ±inf for every distribution."
            )
        return _interval(values, confidence, kind)

    @cached_property
    def predictive(self) -> Frozen:
        """The frozen distribution that averages over the draws."""
        return average_family(self._family, self._draws, self._objects)(*self._placement)

    def summary(self) -> str:
        """A text table of each shape's draws, with any notes."""
        return self._report().text()

    @quiet
    def plot(
        self, ax: Any = None, *, tail: str = "upper", rate: float = 1, confidence: float = 0.95
    ) -> Any:
        """Draw the return levels with their band, and each shape's draws. Returns the axes.

        Given one `ax`, it draws the return levels alone. `rate` is the number of observations
        per unit of the return period.
        """
        curve = self._return_levels(
            tail_sign(tail), rate, check_probability("confidence", confidence)
        )
        if ax is not None:
            return plot_return_levels(ax, curve, [], confidence)
        banner, panels = grid_under_banner(
            len(self._varying) * self._panels_per_shape, 4 if self._panels_per_shape > 1 else 3
        )
        plot_return_levels(banner, curve, [], confidence)
        for name, axes in zip(
            self._varying, panels.reshape(-1, self._panels_per_shape), strict=True
        ):
            self._plot_shape(name, axes)
        return np.append(banner, panels)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._family.name}: {self._count:,} draws>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "predictive"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if isinstance(old := state["_sample"], Sample):
            self._sample = Observations(vars(old)["values"], vars(old)["censored"])

    def _repr_html_(self) -> str:
        return self._report().html()

    @abstractmethod
    def _report(self) -> Report: ...

    @abstractmethod
    def _plot_shape(self, name: str, axes: Any) -> None: ...

    @property
    def _varying(self) -> list[str]:
        return [name for name, values in self._draws.items() if np.ptp(values) > 0]

    def _frozen(self, i: int) -> Frozen:
        obj = self._objects[i % len(self._objects) :][:1] if self._objects else ()
        shapes = (float(values.flat[i]) for values in self._draws.values())
        return self._family(*obj, *shapes, *self._placement)

    def _return_levels(self, sign: int, rate: float, confidence: float) -> ReturnLevels:
        sample, (loc, scale) = self._sample, self._placement
        shown = thin(sample.values.size)
        seen = observed_periods(ranks(sample)[shown], sample.size, sign, rate)
        outer = seen * rate >= 4
        periods = period_grid(4 / rate, sample.size, rate, 60)
        members = draws_of(self._family, self._draws, self._objects)
        levels = loc + scale * members.quantiles(sign, 1 / (rate * periods))
        return ReturnLevels(
            periods,
            np.median(levels, axis=0),
            (periods, *_interval(levels, confidence, "equal-tailed")),
            (seen[outer], loc + scale * sample.values[shown][outer]),
            period_unit(rate),
            "Median",
        )


@quiet
def _interval(values: Array, confidence: float, kind: str) -> tuple[Any, Any]:
    ordered, count = np.sort(values, axis=0), len(values)
    if kind == "hpd":
        span = min(math.ceil(confidence * count - 1e-9), count) - 1
        lows, highs = ordered[: count - span], ordered[span:]
        best = np.argmin(np.where(lows == highs, 0.0, highs - lows), axis=0)[None]
        low, high = (np.take_along_axis(ends, best, 0)[0] for ends in (lows, highs))
    else:
        outside = max(math.floor((count + 1) * (1 - confidence) / 2 + 1e-9), 1)
        low, high = ordered[outside - 1], ordered[-outside]
    return (low, high) if values.ndim > 1 else (float(low), float(high))


def draws_of(family: Family, draws: Mapping[str, Array], objects: Sequence[Any]) -> Draws:
    model, columns = family._model, {name: values.ravel() for name, values in draws.items()}
    if len(objects) != 1 or not columns:
        return Draws(model, columns, objects)
    return Draws(model.bind(objects[0]).for_many_draws(exact=True), columns)


def average_family(family: Family, draws: Mapping[str, Array], objects: Sequence[Any]) -> Family:
    """Saved pickles name this function, so it must stay here."""
    model = FixedLaw(AverageLaw(draws_of(family, draws, objects)))
    doc = f"The average of {family.name} over an ensemble's draws."
    recipe = functools.partial(average_family, family, draws, objects)
    return Family(model, None, f"{family.name}_predictive", doc, recipe)
