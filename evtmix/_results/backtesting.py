"""Scoring forecasts of a value at risk, and of an expected shortfall, on later data."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.errors import check_probability
from evtmix._core.findings import warn
from evtmix._core.limits import MAX_BACKTESTED
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame
from evtmix._data.columns import length_of, read_column, which_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.times import index_fault, index_times, local_dates
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._numerics.mean_test import positive_mean_pvalue
from evtmix._numerics.poisson_binomial import at_most, two_sided_pvalue
from evtmix._plots.checks import plot_breaches
from evtmix._results.estimate import labels_of
from evtmix._results.forecasts import (
    breach_probabilities,
    deferred_shortfalls,
    forecast_labels,
    forecast_levels,
)
from evtmix._results.plain_forecasts import (
    check_levels,
    check_shortfalls,
    is_plain,
    read_forecasts,
)
from evtmix._results.questions import own_tail_of
from evtmix._risk.arguments import read_level, warn_if_tail_probability
from evtmix._thresholds.oriented import tail_sign

# The Basel Committee's (1996) zones begin at these probabilities of at most that many breaches.
_YELLOW, _RED = 0.95, 0.9999


@tagged("backtest")
class Backtest:
    """The tests of a forecast against later data, as `backtest` returns them.

    Attributes
    ----------
    observed : int
        The number of breaches, which are values that passed their forecast value at risk.
    expected : float
        The mean number of breaches if the forecast is right. This is usually a share 1 − level of
        the values. It is less if the value at risk has a probability of its own, as it does in a
        discrete forecast.
    pvalue : float
        The p-value of the exact two-sided test of the number of breaches. That number is binomial,
        or Poisson binomial if the probability of a breach varies.
    independence_pvalue : float
        The p-value of Christoffersen's likelihood ratio test that one breach makes the next neither
        more nor less likely. It is 1 if there are no breaches.
    zone : {"green", "yellow", "red"}
        The zone of the Basel traffic light. It is green if the probability of at most the observed
        number of breaches is under 95%, and red if that is 99.99% or more. It is green if there are
        no breaches.
    n_skipped : int
        The number of observations that were left out, because their forecast is missing or their
        series in a batch could not be fitted.

    Examples
    --------
    >>> import evtmix
    >>> from scipy import stats
    >>> found = evtmix.backtest(stats.norm(), [0.3, 2.5, -1.0, 0.2], 0.9)
    >>> found.observed, round(found.expected, 2)
    (1, 0.4)
    """

    def __init__(
        self,
        data: Array,
        levels: Array,
        level: float,
        tail: str,
        chances: Array | None = None,
        times: Any = None,
        shortfalls: Array | Callable[[Mask], Array] | None = None,
        reports_shortfall: bool = False,
    ) -> None:
        """`chances` are the probabilities of a breach, if they are not all 1 − `level`.
        `shortfalls` are those forecast for the breaches, or a function that gives them."""
        self._arguments, self._chances, self._times = (data, levels, level, tail), chances, times
        self._shortfalls, self._reports_shortfall = shortfalls, reports_shortfall
        scored, self._sign = ~np.isnan(levels), tail_sign(tail)
        self._breaches = self._sign * data > self._sign * levels
        self._count, self.n_skipped = int(scored.sum()), int((~scored).sum())
        self.observed = int(self._breaches.sum())
        p = np.broadcast_to(1 - level, self._count) if chances is None else chances[scored]
        self.expected = self._count * (1 - level) if chances is None else float(p.sum())
        self.pvalue = two_sided_pvalue(self.observed, p)
        self.independence_pvalue = _independence_pvalue(self._breaches, scored)
        # In a few days even no breaches have a probability over 95%, but they cannot be too many.
        below = at_most(self.observed, p) if self.observed else 0.0
        self.zone = "green" if below < _YELLOW else "yellow" if below < _RED else "red"

    @cached_property
    def shortfall_pvalue(self) -> float:
        """The p-value of a one-sided test for breaches larger than their forecast shortfalls.

        The amount by which each breach passes its expected shortfall is divided by that shortfall
        (McNeil and Frey, 2000). A studentised bootstrap tests the mean of these ratios, and gives
        the same answer on every run. If ``shortfall=`` was not given, the model's own shortfalls
        are computed on first use and tested. The p-value is nan if there are fewer than two
        breaches, or if the shortfall for a breach is missing or 0.
        """
        return self._shortfall_test()

    @quiet
    def _shortfall_test(self) -> float:
        if (shortfalls := self._breach_shortfalls) is None or self.observed < 2:
            return math.nan
        (data, levels, level, _), rows = self._arguments, self._breaches
        if self._chances is not None:  # an atom makes up part of a shortfall, but is no breach
            beyond = (shortfalls - levels[rows]) * (1 - level) / self._chances[rows]
            shortfalls = np.where(self._chances[rows] > 0, levels[rows] + beyond, shortfalls)
        residuals = self._sign * (data[rows] / np.abs(shortfalls) - np.sign(shortfalls))
        return positive_mean_pvalue(residuals) if np.isfinite(residuals).all() else math.nan

    @cached_property
    @quiet
    def _breach_shortfalls(self) -> Array | None:
        if not callable(self._shortfalls):
            return self._shortfalls
        try:
            return self._shortfalls(self._breaches) if self.observed > 1 else None
        except ValueError:  # some models have a value at risk but no mean beyond it
            return None

    def summary(self) -> str:
        """Return a text table of the tests, with the number of breaches and the Basel zone."""
        return self._report().text()

    def to_frame(self) -> Any:
        """Return the table of `summary` as a pandas DataFrame, with a row for each test.

        Its column ``pvalue`` holds their p-values. The row for the number of breaches also has
        ``observed``, ``expected`` and ``zone``.
        """
        blank = [None] * (len(self._pvalues) - 1)
        columns = {
            "pvalue": list(self._pvalues.values()),
            "observed": np.array([self.observed, *blank], dtype=float),
            "expected": np.array([self.expected, *blank], dtype=float),
            "zone": [self.zone, *blank],
        }
        return data_frame(columns, {"test": list(self._pvalues)})

    def plot(self, ax: Any = None) -> Any:
        """Draw the data in order or by date, with the value at risk and its breaches.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        return plot_breaches(ax, self._times, *self._arguments[:2], self._breaches, self._outcome)

    def __repr__(self) -> str:
        return f"<Backtest: {self._outcome}, p-value {self.pvalue:.2g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        added = self._chances, self._times, self._breach_shortfalls, self._reports_shortfall
        return rebuild, ("backtest", *self._arguments, *added)

    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _outcome(self) -> str:
        return (
            f"{self.observed:,} breach{'es' * (self.observed != 1)}, {self.expected:,.1f} expected"
        )

    @property
    def _pvalues(self) -> dict[str, float]:
        found = {"number of breaches": self.pvalue, "independence": self.independence_pvalue}
        return found | {"shortfall": self.shortfall_pvalue} if self._reports_shortfall else found

    def _report(self) -> Report:
        *_, level, tail = self._arguments
        rows = [("test", "p-value"), *((name, f"{p:.3g}") for name, p in self._pvalues.items())]
        notes = []
        if self._reports_shortfall and math.isnan(self.shortfall_pvalue):
            notes.append(
                "The shortfall could not be tested. That takes at least two breaches, each with "
                "a forecast shortfall that is not 0."
            )
        if self.n_skipped:
            notes.append(f"{self.n_skipped:,} values had no forecast, and were skipped.")
        if self._chances is not None:
            notes.append(
                "The forecast can equal its value at risk exactly, which is no breach. So it "
                f"expects breaches in {100 * self.expected / self._count:.3g}% of the values, and "
                f"not in {100 * (1 - level):.3g}%."
            )
        title = f"Backtest of the {tail} tail at level {level:g}, on {self._count:,} values"
        return Report(title, rows, [self._outcome, f"Basel zone: {self.zone}"], notes)


def _independence_pvalue(breaches: Mask, scored: Mask) -> float:
    pairs = (2 * breaches[:-1] + breaches[1:])[scored[:-1] & scored[1:]]
    table = np.bincount(pairs, minlength=4).reshape(2, 2)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(pairs.size, 1)
    return float(special.chdtrc(1, max(2 * special.rel_entr(table, expected).sum(), 0)))


@quiet
def backtest(
    forecast: Any, data: Any, level: float, *, tail: str | None = None, shortfall: Any = None
) -> Backtest:
    """Test whether later data passed a forecast's value at risk as often as they should.

    Parameters
    ----------
    forecast : array_like, frozen distribution, FitResult, ensemble or batch
        The forecast may be the values at risk themselves, in the data's units and sign, with NaN
        where there was no forecast. It may be one model for all the data. It may also be one model
        for each value, as a distribution with arrays of parameters or a result of `fit_many`. The
        `level` of a result or a batch refers to all the observations, even if the fit used only
        those beyond a threshold.
    data : array_like
        The later values, in order. They are paired with the forecasts by position, and a
        FitWarning says if their labels differ, or if their dates are unsorted or repeated.
    level : float
        The level of the value at risk, such as 0.99, which is breached one time in a hundred.
    tail : {"upper", "lower"}, optional
        The tail to test. With "lower", a level of 0.99 refers to the lowest 1% of outcomes. The
        default is the tail that a result's risk methods use, and "upper" for numbers and
        distributions.
    shortfall : array_like or True, optional
        The expected shortfalls that go with the values at risk, at the same level and with the same
        sign, or True for a model's own. The summary then includes their test.

    Returns
    -------
    Backtest
        The tests. It has ``observed``, ``expected``, ``pvalue``, ``independence_pvalue``,
        ``shortfall_pvalue``, ``zone``, ``summary()``, ``to_frame()`` and ``plot()``.

    References
    ----------
    .. [1] Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic
       Review, 39, 841–862.
    .. [2] McNeil, A. J. and Frey, R. (2000). Estimation of tail-related risk measures for
       heteroscedastic financial time series: an extreme value approach. Journal of Empirical
       Finance, 7, 271–300.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).standard_t(4, 22_000)
    >>> found = evtmix.backtest(evtmix.autofit(x[:20_000]), x[20_000:], 0.99, tail="lower")
    >>> round(found.expected), found.pvalue > 0.05
    (20, True)
    """
    if np.ndim(level):
        raise ValueError("level must be one number. Call backtest once for each level.")
    tail = own_tail_of(forecast) if tail is None else tail
    sign, level = tail_sign(tail), check_probability("level", float(read_level(level)))
    values = _read_data(data)
    is_reported = shortfall is not None
    if isinstance(shortfall, bool | np.bool_):
        is_reported, shortfall = bool(shortfall), None
        if is_reported and is_plain(forecast):
            raise ValueError(
                "shortfall=True tests a model's own shortfalls, but this forecast is only values "
                "at risk. Give the expected shortfalls that go with them as shortfall=."
            )
    if is_plain(forecast):
        warn_if_tail_probability("backtest", np.array(level), tail)
        levels = read_forecasts(forecast, "forecasts", values.size)
        check_levels(levels, values, sign, level)
        labels, chances, shortfalls = {"forecasts": labels_of(forecast)}, None, None
    else:
        levels, chances, shortfalls = _of_model(forecast, values.size, level, tail)
        labels = forecast_labels(forecast)
    if shortfall is not None:
        given = read_forecasts(shortfall, "shortfalls", values.size)
        check_shortfalls(given, levels, sign)
        shortfalls = given[sign * values > sign * levels]
    check_labels({"data": row_labels(data), **labels, "shortfalls": labels_of(shortfall)})
    dated = forecast if is_plain(forecast) and index_times(data) is None else data
    if fault := index_fault(dated):
        warn(
            "dates-unsorted",
            f"The dates {fault}. The test of independence takes the rows in the order given, so "
            "its p-value may mislead. Sort the data and their forecasts by date, and test one "
            "series at a time.",
        )
    times = local_dates(dated)
    return Backtest(values, levels, level, tail, chances, times, shortfalls, is_reported)


def _read_data(data: Any) -> Array:
    if length_of(data) > MAX_BACKTESTED:
        raise ValueError(
            f"{length_of(data):,} values are past the limit of {MAX_BACKTESTED:,}. Backtest them "
            "in parts, and add up the breaches."
        )
    values = read_column(data, "data")[0]
    if not values.size:
        raise ValueError("The data are empty. Give the values that followed the forecast.")
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f"The data are missing or infinite in {which_rows(bad)}. Remove those, with their "
            "forecasts."
        )
    return values


def _of_model(model: Any, size: int, level: float, tail: str) -> tuple[Array, Array | None, Any]:
    """The `levels`, `chances` and `shortfalls` that `Backtest` takes."""
    levels = forecast_levels(model, level, tail)
    if levels.ndim and levels.shape != (size,):
        raise ValueError(
            f"The forecasts form an array of shape {levels.shape}, and the data have length "
            f"{size:,}. Give one forecast, or one for each value. A window's forecast goes with "
            "the value that follows it, so leave out the last window."
        )
    if np.isnan(levels).all():
        raise ValueError(
            "No member of the forecast could be fitted. The batch's messages give the cause for "
            "each series."
        )
    chances = breach_probabilities(model, tail_sign(tail), levels, 1 - level)
    return (
        np.full(size, levels),
        None if np.all(chances == 1 - level) else np.full(size, chances),
        deferred_shortfalls(model, level, tail, levels),
    )
