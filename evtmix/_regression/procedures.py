"""The steps of `regress`, and those of `fit_peaks` with covariates, with no warnings given."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, option_error, plain
from evtmix._data.reading import check_enough
from evtmix._fitting.option_table import OPTIONS, refuse_options
from evtmix._models.sides import SIDES
from evtmix._numerics.arrays import quiet
from evtmix._procedures.peaks import PeakRule
from evtmix._regression.choices import choose_terms, column_name, read_terms
from evtmix._regression.classical import Formula, fit_classical
from evtmix._regression.covariates import Covariate, Covariates
from evtmix._regression.model import Regression
from evtmix._regression.peaks import Rate, fit_rate, peak_rows, read_slow_covariates
from evtmix._regression.reading import (
    ROW_OPTIONS,
    observations,
    on_values,
    open_covariates,
    read_regression_rows,
)
from evtmix._regression.rows import Column
from evtmix._regression.terms import Factor, Line, Term
from evtmix._regression.whole import fit_excesses, fit_whole
from evtmix._series.peak_record import PeakRecord
from evtmix._series.record import Record

_CLASSICAL_OPTIONS = "fu", "ful", "sigmau", "xi"
# The levels at the end of a record are those that matter, and there a curve is at its noisiest. So
# a slow covariate needs this much more evidence of one.
_STRAIGHTNESS = 20.0
_REMEDIES = {
    "resolution": "It finds any coarse rounding for itself.",
    "thresholds": "It averages over thresholds. To fix one, use method='mle' with fu=.",
}


@quiet
def regression(
    data: Any, covariates: Any, terms: Any, tails: Any, method: Any, given: Mapping[str, Any]
) -> Regression:
    method = _read_method(method)
    options = _read_options(given, "regress", ROW_OPTIONS, _CLASSICAL_OPTIONS * (method == "mle"))
    tails = None if tails is None else check_choice("tails", plain(tails), SIDES)
    table = open_covariates(data, covariates)
    asked = read_terms(terms, table.columns)
    sign = -1 if tails == "lower" or (tails is None and "ful" in options) else 1
    if method == "mle":
        if tails == "both":
            raise option_error("method='mle' fits one tail. Give tails='upper' or tails='lower'.")
        formula = _read_formula(options, sign, table.columns, asked)
        rows, findings = read_regression_rows(data, table, asked, options, sign, formula.columns)
        return fit_classical(rows, formula, findings)
    rows, findings = read_regression_rows(data, table, asked, options, sign)
    chosen, on_terms = choose_terms(rows, asked)
    return fit_whole(rows, _covariates(rows.columns, chosen), chosen, tails, findings + on_terms)


@quiet
def peak_regression(
    data: Any,
    record: Record,
    rule: PeakRule,
    years: float | None,
    covariates: Any,
    terms: Any,
    given: Mapping[str, Any],
) -> tuple[Regression, PeakRecord, Rate | None]:
    """With the peaks, and the model of their rate where the run does not fix it."""
    method, sign = _read_method(given["method"]), rule.sign
    own = "method", "fu", "ful", *["tails"] * rule.events
    options = _read_options(
        given, "fit_peaks with covariates", own, _CLASSICAL_OPTIONS * (method == "mle")
    )
    columns, asked = read_slow_covariates(data, len(data), record, covariates, terms)
    formula = _read_formula(options, sign, columns, asked) if method == "mle" else None
    threshold = _read_threshold(options, sign, ())
    assert not isinstance(threshold, str)
    # That key spares the peaks a note on rounding, for which the regression has its own.
    peaks = rule.peaks(record, threshold, years, options | {"resolution": None})[0]
    if rule.events and threshold is not None:
        kept = sign * peaks.values > sign * threshold
        length = replace(peaks.length, year_of=peaks.length.year_of[kept])
        peaks = replace(peaks, places=peaks.places[kept], length=length, threshold=threshold)
    chosen = np.isin(record.present, peaks.places)
    if formula is not None:
        columns = {name: columns[name] for name in formula.columns}
    rows = peak_rows(peaks, columns, chosen)
    check_enough(observations(rows))
    findings = [*peaks.findings, *on_values(observations(rows), sign)]
    model: Regression
    if formula is not None:
        model = fit_classical(rows, formula, findings)
    else:
        effects, on_terms = choose_terms(rows, asked, seasons=False)
        effects = [
            replace(t, straightness=_STRAIGHTNESS) if isinstance(t, Line) else t for t in effects
        ]
        known, findings = _covariates(columns, effects), findings + on_terms
        if threshold is None:
            tails = options.get("tails", None if rule.events else "upper" if sign > 0 else "lower")
            model = fit_whole(rows, known, effects, tails, findings)
        else:
            model = fit_excesses(rows, known, effects, sign, threshold, findings)
    # The rate allows for what lies short of a threshold, and the run for a series' clusters.
    spared = {"exceedances-only"} | (set() if rule.events else {"clustered-extremes"})
    model = replace(
        model,
        covariates=replace(_covariates(columns, model.terms), takes_years=True),
        findings=tuple(found for found in model.findings if found.code not in spared),
    )
    return (
        model,
        peaks,
        fit_rate(peaks, columns, model.terms, chosen) if peaks.rate.is_random else None,
    )


def _covariates(columns: Mapping[str, Column], terms: Sequence[Term]) -> Covariates:
    used = list(dict.fromkeys(term.column for term in terms))
    bounded = {term.column for term in terms if isinstance(term, Line | Factor)}
    known = {name: Covariate.of(column) for name, column in columns.items()}
    return Covariates(known, used, [name for name in used if name not in bounded])


def _read_method(method: Any) -> str:
    method = plain(method)
    return check_choice(
        "method", method.lower() if isinstance(method, str) else method, ("tail", "mle")
    )


def _read_options(
    given: Mapping[str, Any], function: str, own: Collection[str], classical: Collection[str]
) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    listed = (
        f"Its options are {', '.join(f'{name}=' for name in dict.fromkeys((*own, *classical)))}."
    )
    remedies = {name: _REMEDIES.get(name, listed) for name in OPTIONS if name not in own}
    refuse_options(options, function, remedies)
    for name in (name for name in options if name not in own and name not in classical):
        if name in _CLASSICAL_OPTIONS:
            raise option_error(
                f"{name}= is for the classical model. Add method='mle', or leave it out."
            )
        raise TypeError(f"{function} does not take {name}=. {listed}")
    return options


def _read_threshold(
    options: Mapping[str, Any], sign: int, names: Collection[str]
) -> float | str | None:
    if "ful" in options and (sign > 0 or "fu" in options):
        raise option_error("ful= is the threshold of a lower tail. Give one threshold, as fu=.")
    given = plain(options.get("fu", options.get("ful")))
    if isinstance(given, str) and names:
        return column_name(given, names, "fu=")
    if given is not None and (
        isinstance(given, bool) or not (isinstance(given, numbers.Real) and math.isfinite(given))
    ):
        other = ", or the name of a column of thresholds" * bool(names)
        raise option_error(f"fu= must be one finite number{other}.")
    return None if given is None else float(given)


def _read_formula(
    options: Mapping[str, Any], sign: int, names: Collection[str], asked: Mapping[str, Any]
) -> Formula:
    if (threshold := _read_threshold(options, sign, names)) is None:
        raise option_error(
            "method='mle' needs a threshold. Give one as fu=, or leave method= out, and the fit "
            "will average over thresholds."
        )
    for name, term in asked.items():
        if not (isinstance(term, str) and term in ("linear", "factor")):
            raise option_error(
                f"Under method='mle' every term is 'linear' or a 'factor', and that of {name!r} is "
                "not. Give columns such as its square, or its sine and cosine, or use the default "
                "method."
            )

    def columns(option: str, default: list[str]) -> list[str]:
        given = options.get(option, default)
        given = [given] if isinstance(given, str) else given
        if not np.iterable(given):
            raise TypeError(f"{option}= must be a list of column names, such as [] or ['year'].")
        found = list(dict.fromkeys(column_name(key, names, f"{option}=") for key in given))
        if "intercept" in found:
            raise option_error("The name 'intercept' is kept for the constant. Rename that column.")
        return found

    return Formula(
        sign, threshold, columns("sigmau", [n for n in names if n != threshold]), columns("xi", [])
    )
