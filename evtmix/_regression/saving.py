"""The saved form of a regression, which goes beside that of the fit to its residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import Array, quiet
from evtmix._regression.choices import check_size
from evtmix._regression.classical import ClassicalRegression, Formula
from evtmix._regression.covariates import Covariate, Covariates
from evtmix._regression.design import Design
from evtmix._regression.effects import Effects
from evtmix._regression.knots import ZEROS, Layout, WorkingScale
from evtmix._regression.model import Regression
from evtmix._regression.peaks import Rate
from evtmix._regression.penalised import Predictor
from evtmix._regression.rows import PER_ROW, Column, Rows
from evtmix._regression.terms import Cycle, Factor, Line, Term, Warp
from evtmix._regression.whole import WholeRegression
from evtmix._saving.findings import decode_findings, encode_findings
from evtmix._saving.strict_json import decode_floats, encode_floats
from evtmix._saving.values import number


def encode_regression(model: Regression) -> dict[str, Any]:
    covariates, rows = model.covariates, model.rows
    saved = {
        "rows": {n: encode_floats(v) for n in PER_ROW if (v := getattr(rows, n)) is not None},
        "columns": [
            {"name": name, "kind": known.kind, "levels": list(known.levels)}
            | {"extent": list(known.extent), "values": encode_floats(rows.columns[name].values)}
            for name, known in covariates.known.items()
        ],
        "used": list(covariates.used),
        "cyclic": list(covariates.cyclic),
        "takes_years": covariates.takes_years,
        "residuals": {
            n: encode_floats(v)
            for n in ("values", "deductibles")
            if (v := getattr(model.residuals, n)) is not None
        },
        "findings": encode_findings(model.findings),
    }
    return saved | _own_parts(model)


def _own_parts(model: Regression) -> dict[str, Any]:
    if isinstance(model, ClassicalRegression):
        formula = model.formula._asdict()
        arrays = {"estimates": encode_floats(model.estimates), "odds": encode_floats(model.odds)}
        return {"classical": formula | arrays}
    assert isinstance(model, WholeRegression)
    effects = model.effects
    return {
        "effects": {
            "terms": _encode_terms(effects.terms),
            "scale": [v if v is None else float(v) for v in effects.layout.scale],
            "offsets": encode_floats(effects.layout.offsets),
            "predictors": [[encode_floats(part) for part in p] for p in effects.predictors],
            "average": encode_floats(effects.average),
            "loss": encode_floats([effects.freedom, effects.blur]),
            "design_effects": [
                [sign, *map(float, pair)] for sign, pair in effects.design_effects.items()
            ],
        }
    }


@quiet
def decode_regression(fit: Fit, saved: Mapping[str, Any]) -> Regression:
    """The inverse of `encode_regression`, which checks all that it reads."""
    size = len(saved["rows"]["values"])
    known, columns = {}, {}
    for each in saved["columns"]:
        name, levels = each["name"], tuple(each["levels"])
        values = _floats(each["values"], size)
        is_level = (values >= 0) & (values < len(levels)) & (values % 1 == 0)
        plain = all(isinstance(level, str | int | float) for level in levels)
        valid = each["kind"] in ("number", "date") or (each["kind"] == "levels" and is_level.all())
        if not (isinstance(name, str) and plain and valid):
            raise ValueError("its columns are invalid")
        low, high = _floats(each["extent"], 2).tolist()
        known[name], columns[name] = (
            Covariate(each["kind"], levels, (low, high)),
            Column(each["kind"], values, levels),
        )
    if not {*saved["used"], *saved["cyclic"]} <= known.keys():
        raise ValueError("it uses a column that it lacks")
    covariates = Covariates(known, saved["used"], saved["cyclic"], bool(saved["takes_years"]))
    rows, findings = (
        Rows(columns=columns, **_per_row(saved["rows"], size)),
        decode_findings(saved["findings"]),
    )

    def residuals(kept: Any) -> Rows:
        own = _per_row(saved["residuals"], int(np.count_nonzero(kept)))
        return replace(rows.take(kept), values=own["values"], deductibles=own.get("deductibles"))

    if "classical" not in saved:
        effects = _decode_effects(saved["effects"], columns)
        kept = rows.values != 0 if len(effects.predictors) > ZEROS else np.ones(size, dtype=bool)
        if fit.estimate.draws is None:
            raise ValueError("the fit to its residuals has no draws")
        return WholeRegression(rows, covariates, residuals(kept), fit, findings, effects)
    own = saved["classical"]
    formula = Formula(*(own[name] for name in Formula._fields))
    if formula.sign not in (-1, 1) or not set(formula.columns) <= known.keys():
        raise ValueError("its formula is invalid")
    estimates, odds = (_floats(own[name], len(own[name])) for name in ("estimates", "odds"))
    model = ClassicalRegression(rows, covariates, rows, fit, findings, formula, estimates, odds)
    if not np.isfinite(model.loglik + model.coefficients).all():
        raise ValueError("its estimates do not go with its data")
    return replace(model, residuals=residuals(model.problem.passed))


def _per_row(saved: Mapping[str, Any], size: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in (name for name in PER_ROW if name in saved):
        values = found[name] = decode_floats(saved[name])
        valid = values < np.inf if name == "deductibles" else np.isfinite(values)
        if values.shape != (size,) or not np.all(
            valid & ((values > 0) | (name not in PER_ROW[1:3]))
        ):
            raise ValueError(f"its {name.replace('_', ' ')} are invalid")
    return found | {name: found[name] == 1 for name in ("censored", "informative") if name in found}


def _floats(saved: Any, *shape: int) -> Array:
    found = decode_floats(saved)
    if (found.shape != shape and (found.size or 0 not in shape)) or not np.isfinite(found).all():
        raise ValueError("an array of its regression has the wrong size, or is not finite")
    return found.reshape(shape)


def _decode_effects(saved: Mapping[str, Any], columns: Mapping[str, Column]) -> Effects:
    terms = _decode_terms(saved["terms"], columns)
    design, predictors = Design(terms, {n: c.take(slice(1)) for n, c in columns.items()}, 1), []
    for coefficients, *by_group, directions in saved["predictors"]:
        variances, errors, dispersions = (
            _floats(v, len(design.groups) + len(directions)) for v in by_group
        )
        if (
            min(variances.min(initial=0), errors.min(initial=0)) < 0
            or dispersions.min(initial=1) <= 0
        ):
            raise ValueError("its variances are invalid")
        along = _floats(directions, len(directions), design.width)
        predictors.append(
            Predictor(_floats(coefficients, design.width), variances, errors, dispersions, along)
        )
    power, *rest = saved["scale"]
    scale, (lower, middle, upper) = (
        WorkingScale(power, *_floats(rest, 3).tolist()),
        _floats(saved["offsets"], 3).tolist(),
    )
    effects = {int(number(sign)): (number(a), number(b)) for sign, a, b in saved["design_effects"]}
    if (
        power not in (None, 0, 0.5, 1)
        or scale.unit <= 0
        or not lower < middle < upper
        or len(predictors) - ZEROS not in (0, 1)
        or min(map(min, effects.values())) < 1
    ):
        raise ValueError("its effects are invalid")
    freedom, blur = _floats(saved["loss"], 2).tolist()
    layout = Layout(scale, (lower, middle, upper))
    return Effects(
        terms, layout, predictors, _floats(saved["average"], ZEROS), freedom, blur, effects
    )


def _encode_terms(terms: Sequence[Term]) -> list[dict[str, Any]]:
    def plain(value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value

    return [{"kind": t.kind} | {k: plain(v) for k, v in asdict(t).items()} for t in terms]


def _decode_terms(saved: Sequence[Mapping[str, Any]], columns: Mapping[str, Column]) -> list[Term]:
    def pair(values: Any) -> tuple[float, float]:
        first, second = map(number, values)
        return first, second

    terms: list[Term] = []
    for each in saved:
        column = columns[name := each["column"]]
        if (each["kind"] == "factor") != (column.kind == "levels"):
            raise ValueError("its terms do not go with its columns")
        if each["kind"] == "factor":
            terms.append(Factor(name, len(column.levels)))
        elif each["kind"] == "cyclic":
            terms.append(Cycle(name, number(each["period"]), int(number(each["n_harmonics"]))))
        else:
            warp = each["warp"] and Warp(
                int(number(each["warp"]["sign"])),
                *pair([each["warp"]["origin"], each["warp"]["width"]]),
            )
            standard, extent, inner, warped = (
                pair(each[k]) for k in ("standard", "extent", "inner", "warped")
            )
            n_curves, straightness = int(number(each["n_curves"])), number(each["straightness"])
            terms.append(Line(name, standard, extent, inner, n_curves, warp, warped, straightness))
    if any(term.width < 1 for term in terms):
        raise ValueError("its terms are invalid")
    check_size(terms, max((column.values.size for column in columns.values()), default=0))
    return terms


def encode_rate_model(rate: Rate | None) -> dict[str, Any] | None:
    if rate is None:
        return None
    return {
        "terms": _encode_terms(rate.terms),
        "coefficients": encode_floats(rate.coefficients),
        "covariance": encode_floats(rate.covariance),
    }


def decode_rate_model(saved: Mapping[str, Any] | None, model: Regression) -> Rate | None:
    if saved is None:
        return None
    terms = _decode_terms(saved["terms"], model.rows.columns)
    width = 1 + sum(term.width for term in terms)
    return Rate(
        terms, _floats(saved["coefficients"], width), _floats(saved["covariance"], width, width)
    )
