"""Scoring forecasts of a value at risk on later data."""

from typing import Any

import numpy as np
from scipy import special

from evtmix._core.errors import check_probability, warn
from evtmix._core.limits import MAX_BACKTESTED
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report
from evtmix._data.columns import length_of, read_column, which_rows
from evtmix._data.labels import check_labels, row_labels
from evtmix._data.times import index_fault
from evtmix._numerics.arrays import Array, Mask, quiet
from evtmix._numerics.poisson_binomial import two_sided_pvalue
from evtmix._plots.checks import plot_breaches
from evtmix._results.forecasts import breach_probabilities, forecast_labels, forecast_levels
from evtmix._risk import read_level
from evtmix._thresholds.oriented import tail_sign


@tagged("backtest")
class Backtest:
    """What `backtest` returns.

    Attributes
    ----------
    observed : int
        The breaches: values that passed their forecast value at risk.
    expected : float
        How many a right forecast would have, on average. That is less than a share 1 − level of
        the values where a forecast has an atom at its value at risk, as a discrete one does.
    pvalue : float
        That of the exact two-sided test of the number of breaches, which is binomial, or Poisson
        binomial if the probability of a breach varies.
    independence_pvalue : float
        That of Christoffersen's likelihood ratio test that a breach makes the next no more or less
        likely. It is 1 with no breaches.
    n_skipped : int
        The observations whose member of a batch could not be fitted.

    Examples
    --------
    >>> import evtmix
    >>> from scipy import stats
    >>> found = evtmix.backtest(stats.norm(), [0.3, 2.5, -1.0, 0.2], 0.9)
    >>> found.observed, round(found.expected, 2)
    (1, 0.4)
    """

    def __init__(
        self, data: Array, levels: Array, level: float, tail: str, chances: Array | None = None
    ) -> None:
        """`chances` are the probabilities of a breach, if they are not all 1 − `level`."""
        self._arguments, self._chances = (data, levels, level, tail), chances
        scored, sign = ~np.isnan(levels), tail_sign(tail)
        self._breaches = sign * data > sign * levels
        self._count, self.n_skipped = int(scored.sum()), int((~scored).sum())
        self.observed = int(self._breaches.sum())
        p = np.broadcast_to(1 - level, self._count) if chances is None else chances[scored]
        self.expected = self._count * (1 - level) if chances is None else float(p.sum())
        self.pvalue = two_sided_pvalue(self.observed, p)
        self.independence_pvalue = _independence_pvalue(self._breaches, scored)

    def summary(self) -> str:
        """A text table of the breaches and the two tests."""
        return self._report().text()

    def plot(self, ax: Any = None) -> Any:
        """Draw the data in order, with the value at risk and its breaches.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        return plot_breaches(ax, *self._arguments[:2], self._breaches, self._outcome)

    def __repr__(self) -> str:
        return f"<Backtest: {self._outcome}, p-value {self.pvalue:.2g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("backtest", *self._arguments, self._chances)

    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _outcome(self) -> str:
        return (
            f"{self.observed:,} breach{'es' * (self.observed != 1)}, {self.expected:,.1f} expected"
        )

    def _report(self) -> Report:
        *_, level, tail = self._arguments
        rows = [
            ("test", "p-value"),
            ("number of breaches", f"{self.pvalue:.3g}"),
            ("independence", f"{self.independence_pvalue:.3g}"),
        ]
        notes = []
        if self.n_skipped:
            notes.append(f"{self.n_skipped:,} values had no forecast, and were skipped.")
        if self._chances is not None:
            notes.append(
                "The forecast can equal its value at risk exactly, which is no breach. So it "
                f"expects breaches in {100 * self.expected / self._count:.3g}% of the values, and "
                f"not in {100 * (1 - level):.3g}%."
            )
        title = f"Backtest of the {tail} tail at level {level:g}, on {self._count:,} values"
        return Report(title, rows, [self._outcome], notes)


def _independence_pvalue(breaches: Mask, scored: Mask) -> float:
    pairs = (2 * breaches[:-1] + breaches[1:])[scored[:-1] & scored[1:]]
    table = np.bincount(pairs, minlength=4).reshape(2, 2)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / max(pairs.size, 1)
    return float(special.chdtrc(1, max(2 * special.rel_entr(table, expected).sum(), 0)))


@quiet
def backtest(forecast: Any, data: Any, level: float, *, tail: str = "upper") -> Backtest:
    """Count how often later data passed a forecast's value at risk, and test that.

    Parameters
    ----------
    forecast : frozen distribution, FitResult, ensemble or batch
        One forecast for all the data; or, as a broadcast distribution or from `fit_many`, one
        for each value. Results and batches are read on the whole sample's scale, for `gpd` too.
    data : array_like
        The later values, in order. They are paired with the forecasts by position, and a
        FitWarning says if their labels differ, or if their dates are unsorted or repeated.
    level : float
        Such as 0.99, which is breached one time in a hundred.
    tail : {"upper", "lower"}
        With "lower", level 0.99 speaks of the lowest 1%.

    Returns
    -------
    Backtest
        With ``observed``, ``expected``, ``pvalue``, ``independence_pvalue``, ``summary()`` and
        ``plot()``.

    References
    ----------
    .. [1] Christoffersen, P. F. (1998). Evaluating interval forecasts. International Economic
       Review, 39, 841–862.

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
    sign, level = tail_sign(tail), check_probability("level", float(read_level(level)))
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
    levels = forecast_levels(forecast, level, tail)
    if np.ndim(levels) and np.shape(levels) != values.shape:
        raise ValueError(
            f"The forecast has members of shape {np.shape(levels)}, and the data have length "
            f"{values.size:,}. Give one forecast, or one for each value. A window's forecast goes "
            "with the value that follows it, so leave out the last window."
        )
    if np.isnan(levels).all():
        raise ValueError("No member of the forecast could be fitted. Read its messages.")
    check_labels({"data": row_labels(data), **forecast_labels(forecast)})
    if fault := index_fault(data):
        warn(
            f"The dates {fault}. The test of independence takes the rows in the order given, so "
            "its p-value may mislead. Sort the data and their forecasts by date, and test one "
            "series at a time."
        )
    chances = breach_probabilities(forecast, sign, levels, 1 - level)
    return Backtest(
        values,
        np.full(values.shape, levels),
        level,
        tail,
        None if np.all(chances == 1 - level) else np.full(values.shape, chances),
    )
