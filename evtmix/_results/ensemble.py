"""Many draws of a family's shapes, from a bootstrap or a posterior."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, check_probability
from evtmix._core.findings import Finding, in_order_of_severity, messages, warn_of
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame, figure
from evtmix._data.observations import Observations, Sample
from evtmix._data.positions import plotting_positions
from evtmix._families.adapter import fitter_of
from evtmix._families.frozen import Frozen
from evtmix._inference.estimates import UncertainDistribution, Units
from evtmix._inference.shape_draws import SampleBetween, ShapeDraws
from evtmix._inference.uncertainty import Draws, order_interval, transformed_by
from evtmix._numerics.arrays import Array, quiet, thin
from evtmix._plots.canvas import grid_under_banner
from evtmix._plots.fit import ReturnLevels, plot_return_levels
from evtmix._plots.periods import observed_periods, period_grid, time_scale
from evtmix._plots.scales import scale_for
from evtmix._results.base import Result, record_of
from evtmix._risk.distributions import Distributions
from evtmix._risk.measures import quantiles
from evtmix._risk.whole_sample import WholeSample
from evtmix._saving import ensembles as saving
from evtmix._saving.findings import findings_from_text
from evtmix._thresholds.oriented import tail_sign

_TABLE_CONFIDENCE = 0.95
_HEADINGS = {
    "low": "2.5%",
    "high": "97.5%",
    "se": "std. error",
    "sd": "std. dev.",
    "rhat": "R-hat",
    "ess": "ESS",
}
_FORMATS = {"rhat": ".3f", "ess": ".0f"}
_NO_RATES = (
    "This ensemble was pickled by a release that kept no exceedance rates. Use its interval() for "
    "conditional levels, or make it again."
)


class Ensemble(Result):
    """A collection of draws of a family's parameters, which describes their uncertainty.

    `Bootstrap`, `Posterior` and `TailAverage` are the kinds of ensemble. A risk method computes its
    answer for each draw. It reports the median as the estimate, with an interval that leaves out an
    equal share of the draws on each side.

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
    _refusal = ""

    def __init__(self, drawn: ShapeDraws, findings: Iterable[Finding]) -> None:
        self._drawn, self._findings = drawn, in_order_of_severity(findings)
        self._tail = (drawn.fitter or fitter_of(drawn.family)).own_tail

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings given while the draws were made, then the notes, each as a `Finding`."""
        return self._findings

    @property
    def draws(self) -> dict[str, Array]:
        """The draws of each numeric parameter, by name. A posterior's have axes (chain, draw)."""
        return {name: values.copy() for name, values in self._drawn.values.items()}

    def interval(
        self,
        what: str | Callable[[Any], Any],
        *,
        confidence: float = 0.95,
        kind: str = "equal-tailed",
    ) -> tuple[Any, Any]:
        """Return an interval for a parameter, or for any function of the distribution.

        Parameters
        ----------
        what : str or callable
            The name of a parameter, or a function of a frozen distribution such as
            ``lambda d: d.ppf(0.999)``. A function is applied to every draw, and may return an
            array.
        confidence : float
            The confidence level of the interval. A `FitWarning` says if there are too few draws for
            it.
        kind : {"equal-tailed", "hpd"}
            "equal-tailed" leaves out an equal share of the draws on each side, and "hpd" gives the
            shortest interval.

        Returns
        -------
        low, high : float or ndarray
            The ends of the interval. Each is the value at one of the draws, so it may be infinite.
        """
        confidence = check_probability("confidence", confidence)
        check_choice("kind", kind, ("equal-tailed", "hpd"))
        if callable(what):
            values = np.array(
                [what(self._drawn.frozen(i)) for i in range(self._drawn.count)], dtype=float
            )
        else:
            values = self._drawn.values[check_choice("what", what, self._drawn.values)].ravel()
        if missing := np.count_nonzero(np.isnan(values).reshape(len(values), -1).any(axis=1)):
            raise ValueError(
                f"The function gave nan for {missing:,} of {len(values):,} draws, so it has no "
                "interval. Make it return a number or ±inf for every distribution."
            )
        warn_of(self._uncertainty.findings(confidence))
        return order_interval(values, self._span(confidence), kind)

    @cached_property
    def predictive(self) -> Frozen:
        """The average of the draws' distributions, which includes the error of estimation."""
        return self._drawn.predictive()

    def summary(self) -> str:
        """Return a text table that describes the draws of each parameter, with any notes."""
        return super().summary()

    def to_frame(self) -> Any:
        """Return the table of `summary` as a pandas table, with a row for each parameter."""
        names, columns = self._table()
        return data_frame(columns, {"shape": names})

    @quiet
    def plot(
        self,
        ax: Any = None,
        *,
        tail: str | None = None,
        rate: float = 1,
        confidence: float = 0.95,
        sample_rate: float | None = None,
    ) -> Any:
        """Draw the return levels with their band, and the draws of each parameter.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. If you give one set of axes, only the return levels are drawn.
        tail : {"upper", "lower"}, optional
            The tail whose return levels are drawn. The default is the one that the risk methods
            use.
        rate : float
            The number of observations in one unit of the return period. For `gpd` and `gpd_l` it
            counts only the values beyond the threshold.
        confidence : float
            The confidence level of the band, such as 0.95.
        sample_rate : float, optional
            An alternative to `rate` that counts all the observations in one unit of the return
            period, whatever the family.

        Returns
        -------
        matplotlib axes, or an ndarray of them
        """
        # The band is labelled with what the draws can give, if that is less than was asked for.
        confidence = min(
            check_probability("confidence", confidence), self._uncertainty.greatest_confidence
        )
        curve = self._return_levels(tail_sign(self._side(tail)), rate, sample_rate, confidence)
        scale = scale_for(self._drawn.sample.rescaled_back(*self._drawn.placement))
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
        """Return the draws and the data as strict, versioned JSON, which `from_json` reads back."""
        if self._refusal:
            raise ValueError(self._refusal)
        return saving.dump(self._method, self._drawn, self._findings, self._own_attributes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._drawn.family.name}: {self._drawn.count:,} draws>"

    def __reduce__(self) -> tuple[Any, ...]:
        drawn, between = self._drawn, self._drawn.between and tuple(self._drawn.between)
        parts = drawn.family, dict(drawn.values), drawn.objects, drawn.placement, drawn.sample
        own = self._findings, self._own_attributes, self._refusal
        return rebuild, ("ensemble", self._method, parts, between, *own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read the attributes that earlier releases pickled."""
        family, sample, between = state["_family"], state["_sample"], state.get("_whole")
        if isinstance(sample, Sample):
            sample = Observations(vars(sample)["values"], vars(sample)["censored"])
            self._refusal = _NO_RATES if fitter_of(family).lone_tail else ""
        parts = family, state["_draws"], state["_objects"], state["_placement"], sample
        drawn = ShapeDraws(*parts, SampleBetween(*between) if between else None)
        Ensemble.__init__(self, drawn, findings_from_text(state["notes"], state.get("_warnings")))
        vars(self).update({name: state[name] for name in self._details if name in state})

    @property
    def _own_attributes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._details}

    @abstractmethod
    def _table(self) -> tuple[list[str], dict[str, list[float]]]:
        """The shapes in a summary, and its columns."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _plot_shape(self, name: str, axes: Any) -> None: ...

    def _report(self) -> Report:
        names, columns = self._table()
        rows = [("parameter", *(_HEADINGS.get(name, name) for name in columns))]
        for i, name in enumerate(names):
            spread = float(self._drawn.values[name].std())
            rows.append((name, *(_cell(key, values[i], spread) for key, values in columns.items())))
        notes = messages((*self._findings, *self._uncertainty.findings(_TABLE_CONFIDENCE)))
        return Report(self._title(), rows, (), notes)

    def _table_ends(self, names: Sequence[str]) -> dict[str, list[float]]:
        span = self._span(_TABLE_CONFIDENCE)
        ends = [order_interval(self._drawn.values[name].ravel(), span) for name in names]
        return {"low": [low for low, _ in ends], "high": [high for _, high in ends]}

    @property
    def _varying(self) -> list[str]:
        return [name for name, values in self._drawn.values.items() if np.ptp(values) > 0]

    def _span(self, confidence: float) -> float:
        """The share of the draws that an interval with that confidence holds."""
        return confidence

    @cached_property
    @quiet
    def _uncertainty(self) -> Draws:
        return Draws(
            method=self._method,
            covariance=self._drawn.covariance,
            drawn=self._drawn.laws,
            span=self._span,
            remedy=self._more_draws,
        )

    @cached_property
    def _distribution(self) -> UncertainDistribution:
        drawn = self._drawn
        units = Units.of(drawn.whole, drawn.placement)
        return UncertainDistribution(
            None, self._uncertainty, units, self._refusal or drawn.improper_reason
        )

    def _frozen(self) -> Frozen:
        return self.predictive

    @quiet
    def _typical(self) -> Distributions:
        steps = self._distribution.uncertainty.steps
        return transformed_by(steps, self._central_laws(), lambda _: np.zeros(1))

    def _central_laws(self) -> Distributions:
        """The one distribution that stands for the draws, on the whole sample's scale."""
        return self._drawn.central().laws

    @property
    def _record(self) -> Array | None:
        return record_of(self._drawn.whole, self._drawn.placement)

    def _return_levels(
        self, sign: int, rate: float, sample_rate: float | None, confidence: float
    ) -> ReturnLevels:
        drawn, sample = self._drawn, self._drawn.sample
        (loc, scale), fraction = drawn.placement, sample.total / drawn.whole.total
        rate, unit = time_scale(rate, sample_rate, fraction)
        x, ranks = plotting_positions(sample)
        shown = thin(x.size)
        seen = observed_periods(ranks[shown], sample.total, sign, rate)
        outer = seen * rate >= 4
        periods = period_grid(4 / rate, sample.total, rate, 60)
        draws = self._uncertainty
        if not drawn.are_exceedances or sample_rate is None or sign != tail_sign(self._tail):
            draws = replace(draws, drawn=WholeSample(sample).of_model(drawn.own_laws))
            fraction = 1.0 if drawn.are_exceedances else fraction
        measure = quantiles(sign, fraction / (rate * periods))
        levels, *ends = loc + scale * draws.interval(measure, confidence)
        return ReturnLevels(
            periods,
            levels,
            (periods, ends[0], ends[1]),
            (seen[outer], loc + scale * x[shown][outer]),
            unit,
            "Median",
        )


def ensemble_from(
    method: str, drawn: ShapeDraws, findings: Iterable[Finding], details: Mapping[str, Any]
) -> Ensemble:
    """A saved one, of the class whose intervals have that `method`."""
    kind = {kind._method: kind for kind in Ensemble.__subclasses__() if kind._details}[method]
    ensemble = kind.__new__(kind)
    Ensemble.__init__(ensemble, drawn, findings)
    vars(ensemble).update({name: details[name] for name in kind._details})
    return ensemble


@tagged("ensemble")
def _unpickled(
    method: str,
    parts: tuple[Any, ...],
    between: tuple[Any, ...] | None,
    findings: tuple[Finding, ...],
    details: dict[str, Any],
    refusal: str,
) -> Ensemble:
    drawn = replace(ShapeDraws(*parts), between=SampleBetween(*between) if between else None)
    ensemble = ensemble_from(method, drawn, findings, details)
    ensemble._refusal = refusal
    return ensemble


def _cell(column: str, value: float, spread: float) -> str:
    if column in _FORMATS:
        return "" if math.isnan(value) else format(value, _FORMATS[column])
    return figure(value) if column in ("se", "sd") else figure(value, spread)
