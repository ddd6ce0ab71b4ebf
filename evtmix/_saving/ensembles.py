"""The saved form of a bootstrap or a posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

from evtmix._core.findings import (
    Finding,
)
from evtmix._families.adapter import Family, model_of
from evtmix._inference.shape_draws import SampleBetween, ShapeDraws
from evtmix._numerics.arrays import quiet
from evtmix._saving.envelope import FORMATS, with_checksum
from evtmix._saving.findings import decode_findings, encode_findings, findings_from_text
from evtmix._saving.strict_json import decode_floats, encode_floats
from evtmix._saving.values import decode_all, decode_sample, encode_all, encode_sample, number

FORMAT = FORMATS[1]


def dump(
    method: str,
    drawn: ShapeDraws,
    findings: Sequence[Finding],
    details: Mapping[str, Any],
    **more: Any,
) -> str:
    """`details` are counts, tuples and tables of numbers. Any that is None is left out. `more` is
    saved as it is."""
    name, between = model_of(drawn.family).object_name, drawn.between
    fractions = between and between.fractions
    saved: dict[str, Any] = {
        "method": method,
        "draws": encode_all(drawn.values),
        "objects": [encode_all({str(name): obj}) for obj in drawn.objects],
        "placement": encode_floats(drawn.placement),
        "sample": encode_sample(drawn.sample, ordered=False),
        "whole": between and encode_sample(between.sample, ordered=False),
        "fractions": None if fractions is None else encode_floats(fractions),
        "findings": encode_findings(findings),
    }
    for key, value in details.items():
        if isinstance(value, dict):
            value = [[k, v if isinstance(v, int) else encode_floats(v)] for k, v in value.items()]
        if value is not None:
            saved[key.lstrip("_")] = list(value) if isinstance(value, tuple) else value
    return with_checksum(FORMAT, drawn.family, saved | more)


def migrated(saved: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    """Contents of any `version`, as the present one has them."""
    if version < 3:
        saved = {**saved, "findings": encode_findings(findings_from_text(saved["notes"]))}
    return saved


@quiet
def rebuild(
    family: Family, saved: Mapping[str, Any]
) -> tuple[ShapeDraws, tuple[Finding, ...], dict[str, Any]]:
    """The inverse of `dump`, which checks all that it reads."""
    saved, model = migrated(saved, saved["version"]), model_of(family)
    draws = {shape.name: decode_floats(saved["draws"][shape.name]) for shape in model.shapes}
    objects = [model.coerce(decode_all(obj)[str(model.object_name)]) for obj in saved["objects"]]
    fractions = None if saved["fractions"] is None else decode_floats(saved["fractions"])
    sizes = {values.size for values in (*draws.values(), fractions) if values is not None}
    if len(sizes | ({len(objects)} - {0, 1})) != 1 or bool(objects) != bool(model.object_name):
        raise ValueError("its draws are not lists of one length")
    if not all(shape.admits(draws[shape.name]).all() for shape in model.shapes):
        raise ValueError("its draws are invalid")
    loc, scale = map(number, saved["placement"])
    between = saved["whole"] and SampleBetween(decode_sample(saved["whole"]), fractions)
    details: dict[str, Any] = {}
    if saved["method"] == "bootstrap":
        details |= {name: int(saved[name]) for name in ("n_resamples", "n_failed")}
        details["_blocks"] = _read_blocks(saved["blocks"]) if "blocks" in saved else None
        details["failures"] = {str(text): int(count) for text, count in saved["failures"]}
        details["_estimates"] = {name: number(value) for name, value in saved["estimates"]}
    else:
        for key in ("rhat", "ess"):
            details[key] = {name: float(decode_floats(value)) for name, value in saved[key]}
        details["_priors"] = {name: tuple(decode_floats(curve)) for name, curve in saved["priors"]}
    drawn = ShapeDraws(
        family, draws, objects, (loc, scale), decode_sample(saved["sample"]), between
    )
    return drawn, decode_findings(saved["findings"]), details


def _read_blocks(saved: Any) -> tuple[int, float, float]:
    length, freedom, acceleration = map(number, saved)
    if length % 1 or min(length, freedom) < 1 or acceleration < 0:
        raise ValueError("its blocks are invalid")
    return int(length), freedom, acceleration
