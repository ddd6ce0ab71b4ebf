"""A fit set beside its data."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from evtmix._checks.counts import Counts
from evtmix._checks.rules import TAIL_LEVEL, body_gap, tail_counts
from evtmix._checks.verdict import Verdict, as_count
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.tables import Report, data_frame
from evtmix._data.observations import Observations
from evtmix._families.adapter import Family
from evtmix._fitting.checking import gpd_tails
from evtmix._inference.fit import Fit
from evtmix._inference.tail_test import tail_pvalue
from evtmix._numerics.arrays import Array, quiet, thin
from evtmix._plots.checks import Curve, plot_counts
from evtmix._plots.scales import scale_for
from evtmix._saving import fits as saving


class FitCheck:
    """The comparison of a fit with its data, as `FitResult.check` returns it.

    Every fit makes this check. It counts the values beyond several levels far out in each tail. A
    tail fails if a count is over 1.5 times what the fit expects, or under two thirds of it, and
    such a count has a binomial probability under 0.0005. The body of the data fails if the
    Kolmogorov distance, which is the largest gap between the fitted and the observed distribution
    functions, is both significant and over 0.05. The fit also fails if a value looks like a code
    for missing data.

    Attributes
    ----------
    ok : bool
        Whether the fit passed.
    findings : tuple of str
        A sentence for each failure.
    levels : ndarray
        The levels at which the values were counted, in the data's units and in ascending order.
    expected, observed : ndarray
        How many values the fit expects beyond each level, and how many lie there: above it in the
        upper tail, and below it in the lower. Weighted, censored and rounded values count in part.

    References
    ----------
    .. [1] Choulakian, V. and Stephens, M. A. (2001). Goodness-of-fit tests for the generalized
       Pareto distribution. Technometrics, 43, 478–484.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.normgpd.rvs(0, 1, 1.2, 1.5, 0.2, size=5000, random_state=1)
    >>> check = evtmix.fit(evtmix.normgpd, x).check()
    >>> check.ok, round(check.ks_distance, 2)
    (True, 0.01)
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, verdict = fit, fit.verdict
        self.ok, self.findings = verdict.ok, verdict.failures
        columns = [
            np.array([t.levels, t.expected, t.observed])[:, :: t.sign] for t in verdict.tails
        ]
        levels, expected, observed = np.hstack(columns)
        self.levels = fit.problem.request.in_data_units(levels)
        self.expected, self.observed = verdict.per_weight * expected, verdict.per_weight * observed

    @cached_property
    @quiet
    def ks_distance(self) -> float:
        """The Kolmogorov distance, taken midway between distinct values."""
        return body_gap(self._fit.verdict.counts).distance

    @cached_property
    @quiet
    def tail_pvalue(self) -> float:
        """The p-value of the Anderson–Darling test that the values beyond the threshold are GPD.

        The tail is refitted by maximum likelihood, so this tests the choice of threshold, whatever
        method the fit used. The p-value is simulated if the tail has few values, or if they are
        weighted, censored, rounded or truncated. It is then the same on every run, and is at least
        0.002. For two tails it is the smaller p-value, with Šidák's adjustment. It is nan if the
        fit has no GPD tail. It does not affect `ok`, because a large enough sample rejects any
        model.
        """
        found = [pvalue_at_end(self._fit.verdict, sign) for sign in (-1, 1)]
        found = [p for p in found if not math.isnan(p)]
        return float(-np.expm1(len(found) * np.log1p(-min(found)))) if found else math.nan

    def summary(self) -> str:
        """Return a text table of the counts, with the distance, the p-value and any failures."""
        return self._report().text()

    def to_frame(self) -> Any:
        """Return a pandas table of the ``expected`` and ``observed`` counts at each level."""
        fails = np.hstack([tail.failed[:: tail.sign] for tail in self._fit.verdict.tails])
        columns = {"expected": self.expected, "observed": self.observed, "fails": fails}
        return data_frame(columns, {"level": self.levels})

    @quiet
    def plot(self, ax: Any = None) -> Any:
        """Draw the number of values beyond each level, in the data and as the fit expects.

        Values are counted outwards from the median. A count outside the band differs significantly
        from the fit, and a cross marks each such count whose difference is also large enough to
        matter.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib axes
        """
        verdict = self._fit.verdict
        (loc, scale), sample = verdict.placement, verdict.counts.sample
        levels = shown_levels(sample, (-1, 1))
        observed, expected = _folded(verdict.counts, levels)
        size = round(sample.total)
        ends = stats.binom.ppf(
            [[TAIL_LEVEL], [1 - TAIL_LEVEL]], size, np.clip(expected / size, 0, 1)
        )
        failed = [*_failed_levels(verdict)]
        marks = np.maximum(_folded(verdict.counts, np.array(failed))[0], observed.min() / 5)
        x, each = loc + scale * levels, verdict.per_weight
        return plot_counts(
            ax,
            Curve(x, each * observed),
            [("Fit", Curve(x, each * expected))],
            scale_for(sample.rescaled_back(loc, scale)),
            "Values this far out, or further",
            self._title,
            (x, each * ends[0], each * ends[1], 1 - 2 * TAIL_LEVEL),
            [(loc + scale * level, each * mark) for level, mark in zip(failed, marks, strict=True)],
        )

    def __repr__(self) -> str:
        return f"<FitCheck: {self._title}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("check of a fit", *saving.pickled(self._fit))

    def _repr_html_(self) -> str:
        return self._report().html()

    @property
    def _title(self) -> str:
        return f"{self._fit.family.name} {'passes' if self.ok else 'fails'} its check"

    def _report(self) -> Report:
        verdict, rows = self._fit.verdict, [("values", "expected", "observed", "")]
        for tail in verdict.tails:
            for row in range(tail.levels.size)[:: tail.sign]:
                where = f"{'above' if tail.sign > 0 else 'below'} {verdict.place(tail.levels[row])}"
                counts = (verdict.per_weight * v[row] for v in (tail.expected, tail.observed))
                expected, observed = map(as_count, counts)
                rows.append((where, expected, observed, "fails" * bool(tail.failed[row])))
        figures = f"Kolmogorov distance {self.ks_distance:.3g}"
        if not math.isnan(self.tail_pvalue):
            figures += f"   p-value of the tail {self.tail_pvalue:.2g}"
        return Report(self._title, rows, [figures], self.findings)


def verdict_at_end(verdict: Verdict, sign: int) -> Verdict:
    """The verdict on the body and on that end alone, whether or not the fit checked it."""
    checked = tuple(tail for tail in verdict.tails if tail.sign == sign)
    return verdict._replace(tails=checked or (tail_counts(verdict.counts, sign),))


def pvalue_at_end(verdict: Verdict, sign: int) -> float:
    """That of the test of a GPD beyond the threshold at that end, or nan if it has no GPD."""
    for tail in gpd_tails(verdict.counts.law):
        if tail.sign == sign:
            return tail_pvalue(verdict.counts.sample, sign, float(tail.start))
    return math.nan


@tagged("check of a fit")
def _unpickled(family: Family, contents: dict[str, Any], version: int) -> FitCheck:
    return FitCheck(saving.rebuild(family, contents, version))


def shown_levels(sample: Observations, signs: tuple[int, ...]) -> Array:
    """Ascending levels on those sides of the median, each just short of one of some values."""
    points = sample.points
    values = np.unique(points.x[thin(points.x.size, 200)])
    sides = np.where(values >= sample.centre, 1, -1)
    levels = np.nextafter(values - sides * sample.resolution / 2, -sides * np.inf)
    return levels[np.isin(sides, signs)]


def _folded(counts: Counts, levels: Array) -> Array:
    """Rows of the observed and the expected weights beyond each level, away from the median."""
    middle = np.nextafter(counts.sample.centre - counts.sample.resolution / 2, -np.inf)
    return np.where(levels >= middle, counts.beyond(1, levels), counts.beyond(-1, levels))


def _failed_levels(verdict: Verdict) -> list[float]:
    found = [float(level) for tail in verdict.tails for level in tail.levels[tail.failed]]
    return found if verdict.body is None else [*found, verdict.body.level]
