"""Many draws of a family's shapes, from a bootstrap or a posterior."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.errors import check_choice, check_probability, warn
from evtmix._core.model import FixedLaw, Model
from evtmix._core.sample import Sample
from evtmix._core.tables import Report
from evtmix._data.observations import Observations
from evtmix._data.positions import plotting_positions
from evtmix._families.adapter import Family, Frozen
from evtmix._models.atom import AtomLaw, WithAtom
from evtmix._numerics.arrays import Array, blocks, quiet, read_only, thin
from evtmix._plots.canvas import grid_under_banner
from evtmix._plots.fit import ReturnLevels, plot_return_levels
from evtmix._plots.scales import scale_for
from evtmix._saving import ensembles as saving
from evtmix._thresholds.oriented import tail_sign
from evtmix._uncertainty.average import AverageLaw
from evtmix._uncertainty.draws import Distributions, Draws
from evtmix._uncertainty.levels import observed_periods, period_grid, time_scale
from evtmix._uncertainty.measures import Answer, Measure, RiskMethods, quantiles
from evtmix._uncertainty.profile import known_values
from evtmix._uncertainty.semiparametric import SampleBulk, normal_scores
from evtmix._uncertainty.truncated import truncated

_DERIVED = ("predictive", "_laws")  # rebuilt on use, and so left out of a pickle


class WholeSample(NamedTuple):
    """For draws that do not show the sampling error of what lies between their tails: the sample,
    whose order statistics do. Draws of exceedances alone come with each one's `fractions`.
    Other draws' tails have their share of all that occurs, of which a share was `recorded`."""

    sample: Observations
    fractions: Array | None = None
    recorded: float = 1.0


class Ensemble(RiskMethods):
    """Draws of a family's shapes, and the intervals and distributions that follow from them.

    It is the base of `Bootstrap`, `Posterior` and `TailAverage`. A risk method's estimate is the
    median over the draws, and its interval is equal-tailed.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> ensemble = evtmix.fit(evtmix.gpd, x, method="tail").ensemble
    >>> low, high = ensemble.interval("xi", confidence=0.9, kind="hpd")
    >>> low < 0.2 < high
    True
    """

    _panels_per_shape = 1
    _method: str
    _more_draws: str
    _details: tuple[str, ...] = ()  # a subclass's own attributes, which are saved with it
    _lacks_rates = False

    def __init__(
        self,
        family: Family,
        draws: Mapping[str, Array],
        objects: Sequence[Any],
        placement: tuple[float, float],
        sample: Observations,
        whole: WholeSample | None = None,
    ) -> None:
        # `objects` holds the first shape of each draw, or the one that they share, or nothing.
        self._family, self._objects = family, tuple(objects)
        self._draws = {name: read_only(values) for name, values in draws.items()}
        self._placement, self._sample, self._whole = placement, sample, whole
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
        """An interval for a shape, or for any function of the distribution.

        Parameters
        ----------
        what : str or callable
            A shape's name, or a function of a frozen distribution such as
            ``lambda d: d.ppf(0.999)``. It is applied to every draw, and may return an array.
        confidence : float
            The level of the interval. A `FitWarning` says when the draws are too few for it.
        kind : {"equal-tailed", "hpd"}
            "hpd" gives the shortest interval.

        Returns
        -------
        low, high : float or ndarray
            Order statistics of the draws, so they may be inf.
        """
        confidence = check_probability("confidence", confidence)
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
        self._check_count(confidence)
        return _interval(values, self._span(confidence), kind)

    @cached_property
    def predictive(self) -> Frozen:
        """The frozen distribution that averages over the draws."""
        return average_family(self._family, self._draws, self._objects)(*self._placement)

    def summary(self) -> str:
        """A text table of each shape's draws, with any notes."""
        return self._report().text()

    @quiet
    def plot(
        self,
        ax: Any = None,
        *,
        tail: str = "upper",
        rate: float = 1,
        confidence: float = 0.95,
        sample_rate: float | None = None,
    ) -> Any:
        """Draw the return levels with their band, and each shape's draws.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Given one, it draws the return levels alone.
        tail : {"upper", "lower"}
            Which tail's return levels.
        rate : float
            Observations per unit of the return period; for `gpd`, exceedances.
        confidence : float
            The level of the band.
        sample_rate : float, optional
            In place of `rate`: all the observations per unit of the period, for `gpd` too.

        Returns
        -------
        matplotlib axes, or an ndarray of them
        """
        # The band is labelled with what the draws can give, if that is less than was asked for.
        confidence = min(check_probability("confidence", confidence), self._greatest_confidence)
        curve = self._return_levels(tail_sign(tail), rate, sample_rate, confidence)
        scale = scale_for(self._sample.rescaled_back(*self._placement))
        if ax is not None:
            return plot_return_levels(ax, curve, [], confidence, scale)
        banner, panels = grid_under_banner(
            len(self._varying) * self._panels_per_shape, 4 if self._panels_per_shape > 1 else 3
        )
        plot_return_levels(banner, curve, [], confidence, scale)
        for name, axes in zip(
            self._varying, panels.reshape(-1, self._panels_per_shape), strict=True
        ):
            self._plot_shape(name, axes)
        return np.append(banner, panels)

    def to_json(self) -> str:
        """Strict, versioned JSON with the draws and the sample, which `from_json` reads back."""
        details = {name: getattr(self, name) for name in self._details}
        parts = self._draws, self._objects, self._placement, self._sample, self._whole
        self._check_rates()
        return saving.dump(self._method, self._family, saving.Parts(*parts), details)

    @classmethod
    def _restored(
        cls, family: Family, parts: saving.Parts, details: Mapping[str, Any]
    ) -> "Ensemble":
        ensemble, whole = cls.__new__(cls), WholeSample(*parts.whole) if parts.whole else None
        Ensemble.__init__(ensemble, family, *parts[:4], whole)
        vars(ensemble).update({name: details[name] for name in cls._details})
        return ensemble

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._family.name}: {self._count:,} draws>"

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in self.__dict__.items() if name not in _DERIVED}
        return state | {"_whole": self._whole and tuple(self._whole)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._whole = WholeSample(*state["_whole"]) if state.get("_whole") else None
        if isinstance(old := state["_sample"], Sample):
            self._sample = Observations(vars(old)["values"], vars(old)["censored"])
            self._lacks_rates = (
                self._family._fitter is not None and self._family._fitter.exceedances_only
            )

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
        shapes = (float(self._draws[s.name].flat[i]) for s in self._family._model.shapes)
        return self._family(*obj, *shapes, *self._placement)

    @property
    def _greatest_confidence(self) -> float:
        """That of the interval from the least draw to the greatest."""
        return (self._count - 1) / (self._count + 1)

    def _span(self, confidence: float) -> float:
        """The share of the draws that an interval with that confidence holds."""
        return confidence

    def _too_few(self, confidence: float) -> str | None:
        if confidence <= self._greatest_confidence + 1e-12:
            return None
        return (
            f"A {100 * confidence:g}% interval needs at least "
            f"{math.ceil((1 + confidence) / (1 - confidence) - 1e-6):,} draws, and there are "
            f"{self._count:,}. From the least to the greatest they cover only "
            f"{self._greatest_confidence:.1%}. {self._more_draws}, or lower the confidence."
        )

    def _check_count(self, confidence: float) -> None:
        if (text := self._too_few(confidence)) is not None:
            warn(text)

    def _table_ends(self, name: str) -> tuple[float, float]:
        """A shape's 95% interval for a summary, whose notes say if the draws are too few."""
        return _interval(self._draws[name].ravel(), self._span(0.95), "equal-tailed")

    def _with_count_note(self, notes: Sequence[str]) -> list[str]:
        return [*notes, *filter(None, [self._too_few(0.95)])]

    @cached_property
    def _laws(self) -> Distributions:
        """The draws, on the whole sample's scale."""
        draws = draws_of(self._family, self._draws, self._objects)
        if self._whole is None:
            return truncated(draws, *self._sample.recorded_range)
        sample, fractions, recorded = self._whole
        tails = {
            sign: tail._replace(
                mass=tail.mass / recorded if fractions is None else fractions[:, None]
            )
            for sign, tail in draws.tails.items()
        }
        bulk = SampleBulk(sample, known_values(self._fitted_family._fitter))
        return bulk.between(tails, normal_scores(self._count))

    @property
    def _fitted_family(self) -> Family:
        return self._family

    @property
    def _record(self) -> Observations:
        return self._sample if self._whole is None else self._whole.sample

    def _levels(self, sign: int, p: Array) -> Array:
        return np.median(self._laws.quantile(sign, p[None]), axis=0)

    def _check_rates(self) -> None:
        if self._lacks_rates:
            raise ValueError(
                "This ensemble was pickled by a release that kept no exceedance rates. Use its "
                "interval() for conditional levels, or make it again."
            )

    def _assess(self, measure: Measure, confidence: float) -> Answer:
        self._check_rates()
        model = self._family._model
        if reason := (model.bind(self._objects[0]) if self._objects else model).improper_reason:
            raise ValueError(reason)
        measure.check_reach(self._laws)
        self._check_count(confidence)
        return Answer(self._summarise(measure, confidence), self._method)

    def _summarise(
        self, measure: Measure, confidence: float, laws: Distributions | None = None
    ) -> Array:
        """Rows of the medians, the low ends and the high ends."""
        # In blocks, since an integral for each draw takes a hundred nodes.
        parts = blocks(measure.argument.size, self._count // 4)
        values = np.hstack(
            [
                np.empty((self._count, 0)),
                *(measure.at((None, part)).of(laws or self._laws) for part in parts),
            ]
        )
        ends = _interval(values, self._span(confidence), "equal-tailed")
        return np.array([np.median(values, axis=0), *ends])

    def _return_levels(
        self, sign: int, rate: float, sample_rate: float | None, confidence: float
    ) -> ReturnLevels:
        sample, (loc, scale) = self._sample, self._placement
        fraction = 1.0 if self._whole is None else sample.total / self._whole.sample.total
        rate, unit = time_scale(rate, sample_rate, fraction)
        x, ranks = plotting_positions(sample)
        shown = thin(x.size)
        seen = observed_periods(ranks[shown], sample.total, sign, rate)
        outer = seen * rate >= 4
        periods = period_grid(4 / rate, sample.total, rate, 60)
        laws = truncated(draws_of(self._family, self._draws, self._objects), *sample.recorded_range)
        if self._whole is not None and self._whole.fractions is not None:  # exceedances alone
            if sample_rate is None or sign < 0:
                fraction = 1.0
            else:
                laws = self._laws
        measure = quantiles(sign, fraction / (rate * periods))
        levels, *ends = loc + scale * self._summarise(measure, confidence, laws)
        return ReturnLevels(
            periods,
            levels,
            (periods, ends[0], ends[1]),
            (seen[outer], loc + scale * x[shown][outer]),
            unit,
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
    return model_draws(family._model, draws, objects)


def model_draws(model: Model, draws: Mapping[str, Array], objects: Sequence[Any]) -> Draws:
    columns = {name: values.ravel() for name, values in draws.items()}
    if len(objects) != 1 or not columns:
        return Draws(model, columns, objects)
    return Draws(model.bind(objects[0]).for_many_draws(exact=True), columns)


def average_family(family: Family, draws: Mapping[str, Array], objects: Sequence[Any]) -> Family:
    """Saved pickles name this function, so it must stay here."""
    each = draws_of(family, draws, objects)
    if isinstance(each.model, WithAtom):  # whose probability is independent of the other shapes
        rest = AverageLaw(Draws(each.model.continuous, each.columns, each.objects))
        model = FixedLaw(AtomLaw(rest, each.model.at, float(draws["patom"].mean())))
    else:
        model = FixedLaw(AverageLaw(each))
    doc = f"The average of {family.name} over an ensemble's draws."
    recipe = functools.partial(average_family, family, draws, objects)
    return Family(model, None, f"{family.name}_predictive", doc, recipe)
