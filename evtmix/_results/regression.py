"""What `regress` returns, and what `fit_peaks` returns when it is given covariates."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evtmix._core.findings import Finding, in_order_of_severity, messages
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame, figure
from evtmix._families.adapter import Family
from evtmix._fitting.checking import gpd_tails
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import quiet
from evtmix._regression import saving
from evtmix._regression.bands import Band, count_in_bands, on_check
from evtmix._regression.classical import ClassicalRegression
from evtmix._regression.interactions import on_interactions
from evtmix._regression.model import Regression
from evtmix._regression.partial import PartialEffects
from evtmix._regression.peaks import Rate
from evtmix._results.base import DerivedResult
from evtmix._results.check import FitCheck
from evtmix._results.questions import RiskQuestions
from evtmix._results.regression_check import RegressionCheck
from evtmix._results.regression_plot import draw_regression
from evtmix._results.regression_rows import Source, result_at
from evtmix._saving import fits
from evtmix._saving.envelope import FORMATS, with_checksum
from evtmix._saving.peaks import decode_peaks, encode_peaks
from evtmix._series.peak_record import PeakRecord

# What a user may look for on the model itself, and finds on the result of its `at`.
_AT_ROWS = ("dist", "total", "scaled", *(name for name in vars(RiskQuestions) if name[0] != "_"))
_CLASSICAL = "loglik", "aic", "coefficients", "se"


class RegressionResult:
    """A distribution that depends on covariates, as `evtmix.regress` returns it.

    Use `at` to get the distribution and its risk measures for chosen values of the covariates. Two
    results are equal when their data and estimates are.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> rng = np.random.default_rng(0)
    >>> size = rng.uniform(1, 10, 2000)
    >>> model = evtmix.regress(size * rng.lognormal(0, 0.5, 2000), {"size": size})
    >>> small, large = model.at({"size": [2, 8]}).value_at_risk(0.99)
    >>> ratio = large / small
    >>> bool(ratio.low < 4 < ratio.high), model.check().ok
    (True, True)
    """

    def __init__(self, model: Regression) -> None:
        self._model = model

    @quiet
    def at(self, rows: Any) -> DerivedResult:
        """Return the result for one observation at each of the given rows of covariates.

        Parameters
        ----------
        rows : table, dict or array_like
            The values of the covariates, in the same form as when they were fitted. A single value
            in a dict applies to every row. A model of a dated series takes dates.

        Returns
        -------
        DerivedResult
            It has ``dist``, the risk methods such as ``value_at_risk``, ``maximum`` and ``total``.
            Their arguments broadcast against the rows. The intervals include the error in the
            covariates' effects. Estimates from the same model can be subtracted and divided.

        Warns
        -----
        FitWarning
            The warning is given if a row lies outside the range of the data, or has a category that
            was not in the data.
        """
        return result_at(self._source, self._model.covariates.read(rows), "at")

    @quiet
    def maximum(self, rows: Any) -> DerivedResult:
        """Return the result for the largest of a set of independent values, one from each row.

        For a fit to peaks each row stands for one year, and the quantiles are the design-life
        levels of Rootzén and Katz (2013).

        Parameters
        ----------
        rows : table, dict or array_like
            The values of the covariates, as in `at`. They might be the days of a year, for example.

        Returns
        -------
        DerivedResult
            It has the distribution as ``dist``, risk methods such as ``value_at_risk``, ``summary``
            and ``plot``.
        """
        return result_at(self._source, self._model.covariates.read(rows), "maximum")

    @quiet
    def minimum(self, rows: Any) -> DerivedResult:
        """Return the result for the least of a set of independent values, one from each row.

        Parameters
        ----------
        rows : table, dict or array_like
            The values of the covariates, as in `maximum`.

        Returns
        -------
        DerivedResult
            Its risk methods default to the lower tail.
        """
        return result_at(self._source, self._model.covariates.read(rows), "minimum")

    @property
    def n_observations(self) -> int:
        """The number of observations that were fitted, including those short of any threshold."""
        return self._model.rows.n_observations

    @property
    def loglik(self) -> float:
        """The log-likelihood of the excesses over the threshold, for ``method="mle"``."""
        return self._classical("loglik").loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion for the excesses, for ``method="mle"``."""
        return 2 * self._classical("aic").estimates.size - 2 * self.loglik

    @property
    def coefficients(self) -> dict[str, dict[str, float]]:
        """The coefficients of the tail's log scale and of its shape ξ, for ``method="mle"``.

        They are in the columns' own units, and have the form
        ``{"sigmau": {"intercept": …, "t": …}, "xi": {"intercept": …}}``. The effects of a factor
        are measured from its first level. The effect of a date is per year, from the start of 1970.
        """
        return self._classical("coefficients").by_name()[0]

    @property
    def se(self) -> dict[str, dict[str, float]]:
        """The standard errors of `coefficients`.

        They come from the observed information, and with ``weights=`` they are sandwich estimates.
        """
        return self._classical("se").by_name()[1]

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings that this fit gave, followed by its notes, each as a `Finding`."""
        checks = *on_check(self._model, self._bands), *self._interactions
        return in_order_of_severity((*self._model.findings, *checks))

    @property
    def notes(self) -> tuple[str, ...]:
        """The text of any warnings and then of any notes. `findings` has them with their codes."""
        return messages(self.findings)

    def check(self) -> FitCheck:
        """Compare the model with its data, and return the check that every regression makes.

        Returns
        -------
        FitCheck
            This is the check that any fit makes, applied to the residuals. It also counts the
            values that pass their own 0.9 and 0.99 quantiles within bands of each covariate, and it
            fails if those counts disagree with the model.
        """
        return RegressionCheck(self, self._model, self._bands)

    def summary(self) -> str:
        """Return a text table of which covariates matter, and by how much.

        It says whether each acts on the ordinary values (the bulk) or on the tail. For
        ``method="mle"`` it is a table of the coefficients.
        """
        return self._report().text()

    @quiet
    def to_frame(self) -> Any:
        """Return the table of `summary` as a pandas table."""
        return data_frame(*self._table)

    @quiet
    def plot(self, ax: Any = None) -> Any:
        """Draw the data with their quantiles along each term, and then the residuals' QQ plot.

        In each panel the other terms are held at their averages, and each value is moved to what
        it would then have been. A date has two panels, for its trend and its season.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw, with axes for each term and one more. By default a new figure is made.

        Returns
        -------
        ndarray of matplotlib axes
        """
        return draw_regression(ax, self._partial, self._plotted)

    def to_json(self) -> str:
        """Return the model and its data as strict, versioned JSON, which `from_json` reads back."""
        fit = self._model.fit
        return with_checksum(FORMATS[0], fit.family, fits.contents(fit) | self._contents())

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, RegressionResult)
            and hash(self) == hash(other)
            and self._contents() == other._contents()
            and fits.Identity(self._model.fit) == fits.Identity(other._model.fit)
        )

    def __hash__(self) -> int:
        return hash((self._model.rows.size, self._model.fit.estimate.loglik))

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("regression", *fits.pickled(self._model.fit), self._contents())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._extent}>"

    def _repr_html_(self) -> str:
        return self._report().html()

    if not TYPE_CHECKING:  # which would then allow any attribute

        def __getattr__(self, name: str) -> Any:
            if name in _CLASSICAL:
                self._classical(name)
            remedy = f" The answer depends on the covariates, so use at(rows).{name}."
            text = f"{type(self).__name__} has no attribute {name!r}."
            raise AttributeError(text + remedy * (name in _AT_ROWS))

    def _classical(self, name: str) -> ClassicalRegression:
        if not isinstance(self._model, ClassicalRegression):
            raise AttributeError(
                f"Only a regression by method='mle' has {name}. For the effects in this one, use "
                "summary(), plot() or at(rows)."
            )
        return self._model

    def _contents(self) -> dict[str, Any]:
        return {"regression": saving.encode_regression(self._model)}

    @cached_property
    def _source(self) -> Source:
        return Source(self, self._model, self.findings)

    @cached_property
    def _bands(self) -> list[Band]:
        return count_in_bands(self._model)

    @cached_property
    def _interactions(self) -> tuple[Finding, ...]:
        return on_interactions(self._model)

    @cached_property
    def _partial(self) -> PartialEffects:
        return PartialEffects(self._model)

    @property
    def _extent(self) -> str:
        names = ", ".join(self._model.covariates.known) or "no covariates"
        return f"{self.n_observations:,} values on {names}"

    @property
    def _plotted(self) -> dict[str, tuple[int, float]]:
        """The sign and the tail probability of each quantile that is drawn, by its name."""
        signs = sorted(self._model.signs, reverse=True)
        levels = [(sign, p) for p in (0.01, 0.001) for sign in signs]
        named = {f"{0.5 + sign * (0.5 - p):g} quantile": (sign, p) for sign, p in levels}
        return {"median": (signs[0], 0.5)} | named

    @cached_property
    def _table(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its columns and its index."""
        columns: dict[str, Any]
        if isinstance(self._model, ClassicalRegression):
            coefficients, se = self._model.by_name()
            keys = [(shape, name) for shape, own in coefficients.items() for name in own]
            columns = {
                "estimate": [coefficients[s][n] for s, n in keys],
                "se": [se[s][n] for s, n in keys],
            }
            return columns, {"parameter": [s for s, _ in keys], "column": [n for _, n in keys]}
        (first, (_, typical)), (second, (_, far)) = list(self._plotted.items())[:2]
        found = [
            self._partial.summary(term, np.array([typical, far])) for term in self._model.terms
        ]
        places = ["none", "bulk", "tail", "bulk and tail"]
        columns = {
            "term": [each.kind for each in found],
            first: [each.moves[0] for each in found],
            second: [each.moves[1] for each in found],
            "clear effect": [places[each.in_bulk + 2 * each.in_tail] for each in found],
        }
        return columns, {"column": [each.column for each in found]}

    def _figures(self) -> list[str]:
        model = self._model
        if isinstance(model, ClassicalRegression):
            sign, threshold, *_ = model.formula
            where = f"the column {threshold!r}" if isinstance(threshold, str) else f"{threshold:g}"
            return [
                f"{model.residuals.n_observations:,} values lie {'above' if sign > 0 else 'below'} "
                f"{where}. The scale's coefficients are those of its log.",
                f"log-likelihood {self.loglik:.2f}   AIC {self.aic:.2f}",
            ]
        shapes = " and ".join(
            f"the {'upper' if tail.sign > 0 else 'lower'} tail has the shape {tail.xi:.2f}"
            for tail in gpd_tails(model.fit.law)
        )
        return [
            "The figures show how far each quantile moves along the middle 95% of a column, or",
            "between its levels, with the other columns at their averages.",
            f"At the average row {shapes}",
        ]

    @quiet
    def _report(self) -> Report:
        columns, index = self._table

        def cell(value: Any) -> str:
            return (
                value
                if isinstance(value, str)
                else ""
                if math.isnan(value)
                else f"{value:.5g}"
                if "se" in columns
                else figure(float(f"{value:.3g}"))
            )

        cells = [map(cell, values) for values in (index | columns).values()]
        rows = [tuple(index | columns), *zip(*cells, strict=True)]
        verdict = f"The fit {'passes' if self.check().ok else 'FAILS'} its check against the data"
        censored = self._model.rows.censored
        title = f"Regression of {self._extent}"
        if censored is not None:
            title += f", with {self._model.rows.take(censored).n_observations:,} censored"
        return Report(title, rows, [*self._figures(), verdict], self.notes)


class PeaksRegressionResult(RegressionResult):
    """A fit to peaks that depends on covariates, as `evtmix.fit_peaks` returns it.

    ``at(rows)`` gives return levels in years, as if the covariates stayed at each row.
    ``maximum(rows)`` takes one row for each year of a design life.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> days = np.arange("1970", "2020", dtype="datetime64[D]")
    >>> heat = np.random.default_rng(0).normal(size=days.size) + np.linspace(0, 1, days.size)
    >>> model = evtmix.fit_peaks(heat, times=days, covariates="time")
    >>> rise = model.at("2019-12-31").return_level(10) - model.at("1970-01-01").return_level(10)
    >>> bool(0.5 < rise.low < 1 < rise.high)
    True
    """

    def __init__(self, model: Regression, peaks: PeakRecord, rate: Rate | None) -> None:
        super().__init__(model)
        self._peaks, self._rate = peaks, rate

    @property
    def peaks(self) -> Any:
        """The peaks in order of time, labelled with their dates if the data were."""
        return self._peaks.record.calendar.labelled(self._peaks.values, self._peaks.labels)

    @property
    def peak_times(self) -> Any:
        """An array of the peaks' dates, or of their positions if the data had no dates.

        Dates that had a time zone are given in UTC.
        """
        return self._peaks.record.calendar.dates(self._peaks.labels)

    @property
    def run(self) -> Any:
        """The least time between separate peaks, as given or chosen. It is 0 for listed events."""
        return self._peaks.run

    @property
    def years(self) -> float:
        """The length of the record in years, not counting outages."""
        return self._peaks.rate.years

    @property
    def rate(self) -> float:
        """The number of peaks in a year, on average over the record."""
        return self._peaks.rate.size / self.years

    def _contents(self) -> dict[str, Any]:
        rate = saving.encode_rate_model(self._rate)
        return super()._contents() | {"peaks": encode_peaks(self._peaks), "rate": rate}

    @cached_property
    def _source(self) -> Source:
        return Source(self, self._model, self.findings, self._peaks.rate, self._rate)

    @cached_property
    def _partial(self) -> PartialEffects:
        return PartialEffects(self._model, self._rate, self.rate)

    @property
    def _extent(self) -> str:
        names = ", ".join(self._model.covariates.known) or "no covariates"
        return f"{self._peaks.rate.size:,} {self._peaks.noun}s in {self.years:.4g} years on {names}"

    @property
    def _plotted(self) -> dict[str, tuple[int, float]]:
        periods = [period for period in (2, 100, 1000) if period * self.rate > 1.5][:2]
        return {f"{T}-year level": (self._peaks.sign, 1 / (T * self.rate)) for T in periods}

    def _figures(self) -> list[str]:
        apart = "" if self._peaks.events else f", with a run of {self._peaks.describe_run()}"
        lines = [f"{self.rate:.4g} {self._peaks.noun}s a year on average{apart}"]
        for name, low, high in self._partial.rates():
            lines.append(f"Along {name!r} the rate runs from {low:.3g} to {high:.3g} a year")
        return [*super()._figures(), *lines]


def regression_from(fit: Fit, saved: Mapping[str, Any]) -> RegressionResult:
    """The result whose saved contents hold the `fit` to its residuals."""
    model = saving.decode_regression(fit, saved["regression"])
    if "peaks" not in saved:
        return RegressionResult(model)
    peaks = decode_peaks(saved["peaks"])
    if peaks.places.size != model.rows.size:
        raise ValueError("its peaks are not those that were fitted")
    return PeaksRegressionResult(model, peaks, saving.decode_rate_model(saved["rate"], model))


@tagged("regression")
def _unpickled(
    family: Family, contents: dict[str, Any], version: int, saved: Mapping[str, Any]
) -> RegressionResult:
    return regression_from(fits.rebuild(family, contents, version), saved)


@tagged("regression source")
def _source_of(result: RegressionResult) -> Source:
    return result._source


tagged("check of a regression")(RegressionResult.check)
