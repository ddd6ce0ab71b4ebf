"""Choosing among fits by how well each predicts the tail of data that it has not seen."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._checks.verdict import Verdict
from evtmix._core.limits import MAX_COMPARED
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame, figure
from evtmix._data.observations import Observations
from evtmix._data.turnbull import empirical_distribution
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.checks import Curve, plot_counts
from evtmix._plots.scales import scale_for
from evtmix._results.check import pvalue_at_end, shown_levels, verdict_at_end
from evtmix._results.questions import own_tail_of
from evtmix._results.result import FitResult, fit_of
from evtmix._results.scores import tail_scores
from evtmix._thresholds.oriented import tail_sign

_LEVELS = np.array([0.99, 0.999])
# A tail's p-value gets a note under this. It is over 0.002, the least that a simulation gives.
_REJECTED = 0.01


@tagged("comparison")
class Comparison:
    """A ranking of several fits to the same data, as `compare` returns it.

    Attributes
    ----------
    results : tuple of FitResult
        The fits, from best to worst. Those that pass the check in the body of the data and in the
        compared tail come first, and then the score decides.
    best : FitResult
        The best fit, which is the first of ``results``.
    scores : ndarray
        The tail score of each fit, in the same order. Lower is better, and the lowest is 0. It is
        nan for a fit that could not be repeated on nine tenths of the data.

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
        """Return a text table of each fit's score, AIC, p-value, check and two far quantiles.

        All but the AIC refer to the compared tail. Notes give any reason to doubt the best fit.
        """
        return self._report().text()

    @quiet
    def to_frame(self) -> Any:
        """Return the table of `summary` for pandas, with a row for each fit from best to worst.

        The columns are ``score``, ``aic``, ``pvalue``, ``ok`` and the two quantiles, such as
        ``q0.99``. What the summary leaves blank is nan. The sample's quantiles are left out.
        """
        columns = {"score": self.scores, "aic": self._aics, "pvalue": self._pvalues}
        far = {f"q{p:g}": q for p, q in zip(self._levels, self._quantiles.T, strict=True)}
        ok = [verdict.ok for verdict in self._verdicts]
        return data_frame({**columns, "ok": ok, **far}, {"fit": self._labels})

    @quiet
    def plot(self, ax: Any = None) -> Any:
        """Draw how many values lie beyond each level in the tail, in the data and in each fit.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        sample, sign = fit_of(self.best).problem.sample, tail_sign(self._tail)
        data, size = empirical_distribution(sample), sample.counts.sum()
        levels = shown_levels(sample, (sign,))
        shares = data.weight_beyond(sign, levels) / data.total
        p = np.geomspace(0.5, 0.01 / size, 200)
        fits = [
            (label, Curve(fit_of(result).distribution.quantiles(sign, p), size * p))
            for label, result in zip(self._labels, self.results, strict=True)
        ]
        ylabel = f"Values {'above' if sign > 0 else 'below'}"
        title = f"The {self._tail} tail, best fit first"
        return plot_counts(ax, Curve(levels, size * shares), fits, scale_for(sample), ylabel, title)

    @quiet
    def __repr__(self) -> str:
        caveat = ""
        if not self._verdicts[0].ok:
            caveat = ", but fails its check"
        elif self._best_pvalue < _REJECTED:
            caveat = f", but the p-value of its tail is {self._best_pvalue:.2g}"
        return f"<Comparison of {self._count}: {self._labels[0]} is best{caveat}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("comparison", self.results, self.scores.tolist(), self._tail, self._labels)

    @quiet
    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _count(self) -> str:
        return f"{len(self.results)} fit{'s' * (len(self.results) > 1)}"

    @cached_property
    def _verdicts(self) -> list[Verdict]:
        return [
            verdict_at_end(fit_of(result).verdict, tail_sign(self._tail)) for result in self.results
        ]

    @cached_property
    def _best_pvalue(self) -> float:
        return pvalue_at_end(self._verdicts[0], tail_sign(self._tail))

    @cached_property
    def _pvalues(self) -> list[float]:
        others = (pvalue_at_end(verdict, tail_sign(self._tail)) for verdict in self._verdicts[1:])
        return [self._best_pvalue, *others]

    @property
    def _levels(self) -> Array:
        return _LEVELS if self._tail == "upper" else 1 - _LEVELS

    @property
    def _quantiles(self) -> Array:
        """A row for each fit, at `_levels`."""
        sign = tail_sign(self._tail)
        return np.array([fit_of(r).distribution.quantiles(sign, 1 - _LEVELS) for r in self.results])

    @cached_property
    def _aics(self) -> list[float]:
        """They are nan where the likelihood is not that of the other fits: for a fit to part of the
        data, and for one that has an atom which another fit lacks."""
        whole = [result.exceedance_fraction == 1 for result in self.results]
        atoms = [_atom_in_likelihood(result) for result in self.results]
        shared = len(set(itertools.compress(atoms, whole))) <= 1
        return [
            result.aic if is_whole and (shared or atom is None) else math.nan
            for result, is_whole, atom in zip(self.results, whole, atoms, strict=True)
        ]

    def _report(self) -> Report:
        sample, sign = fit_of(self.best).problem.sample, tail_sign(self._tail)

        def cells(quantiles: Array) -> list[str]:
            return ["" if math.isnan(q) else figure(q, sample.spread) for q in quantiles]

        levels = self._levels
        rows = [("fit", "score", "AIC", "p-value", "check", *(f"{level:g}" for level in levels))]
        for i, far in enumerate(map(cells, self._quantiles)):
            aic = "" if math.isnan(self._aics[i]) else f"{self._aics[i]:.1f}"
            pvalue = "" if math.isnan(self._pvalues[i]) else f"{self._pvalues[i]:.2g}"
            verdict = "passes" if self._verdicts[i].ok else "FAILS"
            rows.append((self._labels[i], f"{self.scores[i]:.2f}", aic, pvalue, verdict, *far))
        data = empirical_distribution(sample)
        own = data.quantile(levels)
        if data.open_side is not None and data.open_side[-1 if sign > 0 else 0]:  # past a limit
            own = np.where(own == data.x[-1 if sign > 0 else 0], np.nan, own)
        rows.append(("sample", "", "", "", "", *cells(own)))
        title = f"{self._count} to {sample.counts.sum():,.0f} values: {self._tail} tail"
        return Report(title, rows, (), self._notes())

    def _notes(self) -> list[str]:
        notes = ["Scores within about 2 of each other are as good as equal."]
        other = "lower" if self._tail == "upper" else "upper"
        if not any(verdict.ok for verdict in self._verdicts):
            call = "evtmix.autofit" + "(data, tails='both')" * (self._tail == "lower")
            notes.append(f"Every fit fails its check. Try {call}.")
        if self._best_pvalue < _REJECTED:
            notes.append(
                f"{self._labels[0]} ranks first, but the p-value of its {self._tail} tail is "
                f"{self._best_pvalue:.2g}, so the values beyond its threshold do not follow a GPD. "
                "Compare it with a fit whose threshold is further out. In a large sample, the gap "
                "may be too small to matter: result.check().plot() shows its size."
            )
        notes += [
            f"{label} fails the check of its {other} tail, which has no part in this ranking."
            for label, result in zip(self._labels, self.results, strict=True)
            if tail_sign(other) in fit_of(result).verdict.failed_signs
        ]
        if any(
            math.isnan(aic) and result.exceedance_fraction == 1
            for aic, result in zip(self._aics, self.results, strict=True)
        ):
            notes.append(
                "The AIC of a fit with an atom is left out. Such a fit gives one value a "
                "probability of its own, so its AIC cannot be compared with that of a fit that "
                "describes the same values by a density."
            )
        if np.isnan(self.scores).any():
            notes.append("A fit with no score could not be repeated on nine tenths of the data.")
        return notes


def _atom_in_likelihood(result: FitResult) -> float | None:
    """The place of the fit's atom, if any of the data lie there."""
    problem = fit_of(result).problem
    if problem.atom is None or not problem.atom.weight:
        return None
    return float(problem.request.in_data_units(problem.fitter.atom))


def _labels(results: Sequence[FitResult]) -> list[str]:
    """Each one's family and method, and its index where those do not tell it apart."""
    names = [
        result.family.name + f" ({method})" * (method != "mle")
        for result in results
        for method in [fit_of(result).problem.request.method]
    ]
    repeated = Counter(names)
    return [name + f" [{i}]" * (repeated[name] > 1) for i, name in enumerate(names)]


@quiet
def compare(
    results: Iterable[FitResult] | Mapping[Any, FitResult],
    *,
    tail: str | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Rank several fits to the same data by how well they predict the tail.

    AIC cannot do this, because it mostly measures the fit to the ordinary values. Here the fits
    that pass the check, both in the body of the data and in the chosen tail, come first. They are
    then ordered by a cross-validated log score, which measures how well a fit predicts whether each
    value passes levels in the outer tenth of the data. Levels further out have more weight. The
    score uses values that the fit has not seen, so it is fair to models with any number of
    parameters. Each fit is repeated ten times to compute it.

    Parameters
    ----------
    results : iterable or dict of FitResult
        The fits to compare. They may use any families and methods, but must share their data,
        weights, truncation and resolution. If one of them describes only the values beyond a
        threshold, all are scored beyond that threshold. The keys of a dict name the fits in the
        table and the plot.
    tail : {"upper", "lower"}, optional
        The tail to score and to check. The other tail has no part in the order. By default it is
        the lower one if a fit of `gpd_l` is among the results, and otherwise the upper.
    progress : bool, optional
        Whether to show a tqdm bar. By default a long run does, on a terminal or in a notebook,
        when tqdm is installed.

    Returns
    -------
    Comparison
        The ranking. It has the ``results`` in order, ``best``, ``scores``, ``summary()``,
        ``to_frame()`` and ``plot()``.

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
        if difference := _difference(fit_of(fits[0]).problem.sample, fit_of(result).problem.sample):
            raise ValueError(
                f"Fits 0 and {i} are to different data: their {difference} differ. Fit every "
                "family to the same data, with the same options that describe them."
            )
    if tail is None:
        tail = "lower" if "lower" in map(own_tail_of, fits) else "upper"
    sign = tail_sign(tail)
    scores = tail_scores(list(map(fit_of, fits)), sign, progress)
    fails = [not verdict_at_end(fit_of(result).verdict, sign).ok for result in fits]
    order = np.lexsort(np.array([scores, fails]))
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
