"""Choosing among fits by how well each predicts the tail of data that it has not seen."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._core.limits import MAX_COMPARED
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, figure
from evtmix._data.observations import Observations
from evtmix._data.turnbull import empirical_distribution
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.checks import Curve, plot_counts
from evtmix._plots.scales import scale_for
from evtmix._results.check import shown_levels
from evtmix._results.result import FitResult
from evtmix._results.scores import tail_scores
from evtmix._thresholds.oriented import tail_sign

_LEVELS = np.array([0.99, 0.999])


@tagged("comparison")
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    results : tuple of FitResult
        From best to worst: those that pass their check come first, and then the score decides.
    best : FitResult
        The first of them.
    scores : ndarray
        Each one's tail score, in that order. Lower is better, and the lowest is 0. It is nan
        for a fit that could not be repeated on nine tenths of the data.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).lognormal(size=2000)
    >>> found = evtmix.compare([evtmix.fit(evtmix.lognormgpd, x), evtmix.autofit(x)])
    >>> len(found.results), float(found.scores[0])
    (2, 0.0)
    """

    def __init__(
        self,
        results: Sequence[FitResult],
        scores: Sequence[float],
        tail: str,
        labels: Sequence[str] = (),
    ) -> None:
        self.results, self.scores, self._tail = tuple(results), np.array(scores), tail
        self.best, self._labels = self.results[0], list(labels or _labels(results))

    @quiet
    def summary(self) -> str:
        """A text table of each fit's score, AIC and verdict, and its 0.99 and 0.999 quantiles."""
        return self._report().text()

    @quiet
    def plot(self, ax: Any = None) -> Any:
        """Draw how many values lie beyond each level in the tail, in the data and in each fit.

        Parameters
        ----------
        ax : matplotlib axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        sample, sign = self.best._problem.sample, tail_sign(self._tail)
        data, size = empirical_distribution(sample), sample.counts.sum()
        levels = shown_levels(sample, (sign,))
        shares = data.weight_beyond(sign, levels) / data.total
        p = np.geomspace(0.5, 0.01 / size, 200)
        fits = {
            label: Curve(result._assessor.quantiles(sign, p), size * p)
            for label, result in zip(self._labels, self.results, strict=True)
        }
        ylabel = f"Values {'above' if sign > 0 else 'below'}"
        title = f"The {self._tail} tail, best fit first"
        return plot_counts(ax, Curve(levels, size * shares), fits, scale_for(sample), ylabel, title)

    def __repr__(self) -> str:
        return f"<Comparison of {self._count}: {self._labels[0]} is best>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("comparison", self.results, self.scores.tolist(), self._tail, self._labels)

    @quiet
    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _count(self) -> str:
        return f"{len(self.results)} fit{'s' * (len(self.results) > 1)}"

    def _report(self) -> Report:
        sample, sign = self.best._problem.sample, tail_sign(self._tail)

        def cells(quantiles: Array) -> list[str]:
            return ["" if math.isnan(q) else figure(q, sample.spread) for q in quantiles]

        rows = [("fit", "score", "AIC", "check", *(f"{level:g}" for level in _LEVELS))]
        for label, result, score in zip(self._labels, self.results, self.scores, strict=True):
            aic = f"{result.aic:.1f}" * (result.exceedance_fraction == 1)
            verdict = "passes" if result._verdict.ok else "FAILS"
            quantiles = cells(result._assessor.quantiles(sign, 1 - _LEVELS))
            rows.append((label, f"{score:.2f}", aic, verdict, *quantiles))
        data = empirical_distribution(sample)
        own = data.quantile(_LEVELS if sign > 0 else 1 - _LEVELS)
        if data.open_side is not None and data.open_side[-1 if sign > 0 else 0]:  # past a limit
            own = np.where(own == data.x[-1 if sign > 0 else 0], np.nan, own)
        rows.append(("sample", "", "", "", *cells(own)))
        notes = ["Scores within about 2 of each other are as good as equal."]
        if not self.best._verdict.ok:
            notes.append("Every fit fails its check. Try evtmix.autofit.")
        if np.isnan(self.scores).any():
            notes.append("A fit with no score could not be repeated on nine tenths of the data.")
        title = f"{self._count} to {sample.counts.sum():,.0f} values: {self._tail} tail"
        return Report(title, rows, (), notes)


def _labels(results: Sequence[FitResult]) -> list[str]:
    """Each one's family and method, and its index where those do not tell it apart."""
    names = [
        result.family.name + f" ({method})" * (method != "mle")
        for result in results
        for method in [result._problem.request.method]
    ]
    repeated = Counter(names)
    return [name + f" [{i}]" * (repeated[name] > 1) for i, name in enumerate(names)]


@quiet
def compare(
    results: Iterable[FitResult] | Mapping[Any, FitResult], *, tail: str = "upper"
) -> Comparison:
    """Rank fits to the same data by their tails, which AIC does not: it is ruled by the bulk.

    Fits that pass their check come first. The order then follows a cross-validated log score of
    whether each value passes levels in the outer tenth of the data, with more weight further
    out. Being out of sample, it is fair to models of any size. Each fit is repeated ten times.

    Parameters
    ----------
    results : iterable or dict of FitResult
        Fits of any families and methods, to the same data with the same weights, truncation and
        resolution. With `gpd` over a threshold among them, all are scored past that threshold.
        A dict's keys name the fits in the table and the plot.
    tail : {"upper", "lower"}
        The tail to score.

    Returns
    -------
    Comparison
        With ``results`` in order, ``best``, ``scores``, ``summary()`` and ``plot()``.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> x = np.random.default_rng(0).lognormal(size=2000)
    >>> exponential = evtmix.fit(evtmix.lognormgpd, x, fu=2, fxi=0.1)
    >>> free = evtmix.fit(evtmix.lognormgpd, x, fu=2)
    >>> evtmix.compare([exponential, free]).best is free
    True
    """
    sign = tail_sign(tail)
    if isinstance(results, FitResult) or not np.iterable(results):
        raise TypeError("compare takes a list of results, as in compare([first, second]).")
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(itertools.islice(given, MAX_COMPARED + 1))
    if not fits:
        raise ValueError(f"There are 0 results. Give from 1 to {MAX_COMPARED}.")
    if len(fits) > MAX_COMPARED:
        raise ValueError(
            f"The results are past the limit of {MAX_COMPARED}. Give from 1 to "
            f"{MAX_COMPARED} at a time, and then compare the best of each group."
        )
    for i, result in enumerate(fits):
        if not isinstance(result, FitResult):
            raise TypeError(
                f"Item {i} is a {type(result).__name__}. Compare what evtmix.fit or evtmix.autofit "
                "returns, which holds its data."
            )
        if difference := _difference(fits[0]._problem.sample, result._problem.sample):
            raise ValueError(
                f"Fits 0 and {i} are to different data: their {difference} differ. Fit every "
                "family to the same data, with the same options that describe them."
            )
    scores = tail_scores([(r._problem, r._estimate) for r in fits], sign)
    order = np.lexsort(np.array([scores, [not result._verdict.ok for result in fits]]))
    labels = list(map(str, results)) if isinstance(results, Mapping) else _labels(fits)
    scores = (scores - np.fmin.reduce(scores))[order]
    return Comparison([fits[i] for i in order], scores, tail, [labels[i] for i in order])


def _difference(first: Observations, second: Observations) -> str:
    """What differs between two samples, whatever the order of their rows."""

    def table(sample: Observations) -> Array:
        limits = np.broadcast_to([-np.inf, np.inf], (sample.size, 2))
        truncation = limits if sample.truncation is None else sample.truncation
        columns = np.vstack([sample.row_weights, *truncation.T, sample.high, sample.low])
        return columns if sample.is_plain else columns[:, np.lexsort(columns)]

    if first.resolution != second.resolution:
        return "resolutions"
    if first.size != second.size:
        return f"sizes, {first.size:,} and {second.size:,} rows,"
    one, other = table(first), table(second)
    same = np.all(one == other, axis=1)
    if not same[3:].all():
        return "values"
    if not same[1:3].all():
        return "truncation intervals"
    return "" if np.allclose(one[0], other[0], rtol=1e-9, atol=0) else "weights"
