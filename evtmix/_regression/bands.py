"""The check that extremes are as common in each band of a covariate as the model says."""

import itertools
from typing import NamedTuple

import numpy as np

from evtmix._checks.rules import TAIL_LEVEL, are_apart, count_pvalues
from evtmix._checks.verdict import as_count
from evtmix._core.findings import Finding, warning
from evtmix._numerics.arrays import Array, Index, Real, quiet
from evtmix._regression.covariates import Covariate
from evtmix._regression.model import Regression
from evtmix._regression.rows import weighted_quantile
from evtmix._regression.terms import Cycle, Factor, Term

# The tail probabilities at which values are counted. The second needs enough rows to expect this
# many in the whole sample.
_SHARES, _LEAST_EXPECTED = (0.1, 0.01), 10
# The edges of a number's bands, which are narrower at the ends, where a wrong form shows first.
_EDGES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# A cycle has this many equal bands. A factor has one for each of its commonest levels.
_CYCLE_BANDS, _MOST_LEVELS = 6, 12
# The chance that a model that is right fails in any band.
_FALSE_ALARM = 0.005


class Band(NamedTuple):
    """Within that band of a `column`, the values that pass their own rows' quantile with a tail
    probability of `share`, at the end with that `sign`."""

    column: str
    name: str
    sign: int
    share: float
    expected: float
    observed: float
    pvalue: float
    fails: bool = False

    @property
    def level(self) -> str:
        side = "above" if self.sign > 0 else "below"
        return f"{side} their {0.5 + self.sign * (0.5 - self.share):g} quantile"


@quiet
def count_in_bands(model: Regression) -> list[Band]:
    rows, found = model.residuals, []
    w = rows.weights
    per_weight = rows.n_observations / w.sum()
    squares = w * (1.0 if rows.unit_weights is None else rows.unit_weights)
    bands = [
        (t.column, *_bands(t, model.covariates.known[t.column], rows.columns[t.column].values, w))
        for t in model.terms
    ]
    for sign, own in zip(model.signs, model.residual_signs, strict=True):
        for share in (s for s in _SHARES if s == _SHARES[0] or s * w.sum() >= _LEAST_EXPECTED):
            passed, chances = passages(model, own, share)
            for column, names, band in bands:
                total, expected, observed, spread = (
                    np.bincount(band, v, len(names)).astype(float)
                    for v in (w, w * chances, w * passed, squares)
                )
                unit, more = model.design_effect * spread / total, observed > expected
                pvalues = count_pvalues(observed / unit, total / unit, expected / total, more)
                pvalues = np.where(are_apart(observed, expected, more), pvalues, 1.0)
                counts = np.transpose([per_weight * expected, per_weight * observed, pvalues])
                found += [
                    Band(column, n, sign, share, *c)
                    for n, c, t in zip(names, counts.tolist(), total, strict=True)
                    if t
                ]
    least = min(TAIL_LEVEL, _FALSE_ALARM / max(len(found), 1))
    return [band._replace(fails=band.pvalue < least) for band in found]


def passages(model: Regression, sign: int, share: float) -> tuple[Array, Real]:
    """Whether each residual passes the level with that `share` beyond it, and its chance to."""
    rows, law = model.residuals, model.fit.law
    level = float(law.quantile(sign, np.float64(share)))
    passed = (sign * (rows.values - level) > 0).astype(float)
    if rows.censored is not None:  # such a row counts by the chance that it passed
        above = np.minimum(law.sf(np.float64(level)) / law.sf(rows.values[rows.censored]), 1)
        passed[rows.censored] = above if sign > 0 else 1 - above
    if rows.deductibles is None:
        return passed, share
    return passed, np.minimum(share / law.sf(np.maximum(rows.deductibles, law.support()[0])), 1)


def _bands(term: Term, known: Covariate, x: Array, weights: Array) -> tuple[list[str], Index]:
    """The bands' names, and each row's band."""
    if isinstance(term, Factor):
        sizes = np.bincount(codes := x.astype(np.intp), weights, term.n_levels)
        common = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_LEVELS])
        places = np.full(term.n_levels, common.size)
        places[common] = np.arange(common.size)
        return [*(known.text(level) for level in common), "other levels"], places[codes]
    if isinstance(term, Cycle):
        band = np.minimum(x / term.period % 1 * _CYCLE_BANDS, _CYCLE_BANDS - 1).astype(np.intp)
        if known.kind == "date" and term.period == 1:
            return [
                "Jan to Feb",
                "Mar to Apr",
                "May to Jun",
                "Jul to Aug",
                "Sep to Oct",
                "Nov to Dec",
            ], band
        return [f"part {i + 1} of {_CYCLE_BANDS} of its cycle" for i in range(_CYCLE_BANDS)], band
    edges = np.unique(weighted_quantile(x, weights, _EDGES))
    names = [f"{known.text(a)} to {known.text(b)}" for a, b in itertools.pairwise(edges)]
    return [
        f"up to {known.text(edges[0])}",
        *names,
        f"over {known.text(edges[-1])}",
    ], edges.searchsorted(x)


def failures(model: Regression, bands: list[Band]) -> list[str]:
    """A sentence on each failure of the residuals' fit, and on each column's worst band."""
    found = [f"Among the residuals, t{text[1:]}" for text in model.verdict.failures]
    for column in dict.fromkeys(band.column for band in bands if band.fails):
        worst = min((band for band in bands if band.column == column), key=lambda b: b.pvalue)
        found.append(
            f"Where {column!r} is {worst.name}, the model expects {as_count(worst.expected, 'no')} "
            f"values {worst.level}, and the data have {as_count(worst.observed, 'none')}."
        )
    return found


def on_check(model: Regression, bands: list[Band]) -> tuple[Finding, ...]:
    if not (found := failures(model, bands)):
        return ()
    remedies = []
    if any(band.fails for band in bands):
        remedies.append(
            "Let that column be 'smooth' if it is not, add a column for any interaction, or fit "
            "the groups that differ apart."
        )
    if not model.verdict.ok:
        remedies.append("Look at plot() for heaps, wrong values or a covariate that is missing.")
    return (warning("fails-check", " ".join([*found, *remedies])),)
