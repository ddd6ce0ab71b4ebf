"""Families, object shapes, priors and samples as plain data, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from evtmix._bulks.gamma_mixture import GammaMixture
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.spline import Spline
from evtmix._core.object_parameter import ObjectParameter
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough
from evtmix._families.adapter import Family
from evtmix._families.builders import cdfmix, splice, transformed, with_atom
from evtmix._families.named import FAMILIES, named
from evtmix._saving.strict_json import decode_floats, encode_floats

# Names in the text are only ever looked up in these tables.
_BUILDERS: dict[str, Any] = {
    "splice": splice,
    "cdfmix": cdfmix,
    "transformed": transformed,
    "with_atom": with_atom,
}
_OBJECTS: dict[str, Any] = {"Centres": Centres, "GammaMixture": GammaMixture, "Spline": Spline}
_SCIPY = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous)}
_OPTIONAL = ("counts", "weights")  # of an object, and left out where it has none
_ROW_SHAPES = {"weights": (), "unit_weights": (), "truncation": (2,)}


def encode_sample(sample: Observations, ordered: bool = True) -> dict[str, Any]:
    """What a sample lacks is left out, as is its order unless `ordered`."""
    saved = {"values": encode_floats(sample.values), "censored": encode_floats(sample.censored)}
    columns = {name: v for name in _ROW_SHAPES if (v := getattr(sample, name)) is not None}
    if not ordered and columns:  # tied rows stand in no particular order
        keys = [*columns.values(), sample.high, sample.low, sample.low != sample.high]
        rows = np.lexsort(np.column_stack(keys).T)
        columns = {name: column[rows] for name, column in columns.items()}
    saved |= {name: encode_floats(column) for name, column in columns.items()}
    saved |= {name: v for name in ("resolution", "lattice") if (v := getattr(sample, name))}
    if ordered and sample.order is not None:
        saved["order"] = sample.order.tolist()
    return saved


def decode_sample(saved: Mapping[str, Any]) -> Observations:
    values, censored = (
        decode_floats(saved["values"]),
        decode_floats(saved["censored"]).reshape(-1, 2),
    )
    if values.ndim != 1 or not np.isfinite(values).all() or np.any(np.diff(values) < 0):
        raise ValueError("its values are not finite and ascending")
    if not np.all(censored[:, 0] < censored[:, 1]):
        raise ValueError("its censored values are invalid")
    size, fields = values.size + len(censored), dict[str, Any]()
    for name in (name for name in _ROW_SHAPES if name in saved):
        column = fields[name] = decode_floats(saved[name]).reshape(size, *_ROW_SHAPES[name])
        if not np.all(
            column[:, 0] < column[:, 1] if column.ndim > 1 else (column > 0) & (column < np.inf)
        ):
            raise ValueError(f"its {name} are invalid")
    fields |= {name: abs(number(saved.get(name, 0))) for name in ("resolution", "lattice")}
    if "order" in saved:
        fields["places"] = decode_floats(saved["order"]).astype(np.intp)
        if not np.array_equal(np.sort(fields["places"]), np.arange(size)):
            raise ValueError("its order is not one of its rows")
    check_enough(sample := Observations(values, censored, **fields))
    return sample


def number(value: Any) -> float:
    if type(value) not in (int, float) or not np.isfinite(float(value)):
        raise ValueError(f"{str(value)[:40]!r} stands where a finite number should")
    return float(value)


def encode_all(values: Mapping[str, Any]) -> dict[str, Any]:
    def encode(value: Any) -> Any:
        if isinstance(value, ObjectParameter):
            return {
                "type": next(tag for tag, kind in _OBJECTS.items() if isinstance(value, kind)),
                **encode_all(
                    {
                        k: v
                        for k, v in value._arguments().items()
                        if v is not None or k not in _OPTIONAL
                    }
                ),
            }
        if isinstance(value, dict):
            return {"type": "priors", **{name: encode_prior(v) for name, v in value.items()}}
        return encode_floats(value) if isinstance(value, np.ndarray) else value

    return {name: encode(value) for name, value in values.items()}


def decode_all(values: Mapping[str, Any]) -> dict[str, Any]:
    def decode(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        fields = {key: v for key, v in value.items() if key != "type"}
        if value["type"] == "priors":
            return {name: _decode_prior(v) for name, v in fields.items()}
        return _OBJECTS[value["type"]](**fields)

    return {name: decode(value) for name, value in values.items()}


def encode_prior(prior: Any) -> Any:
    """A frozen distribution as its family and arguments. One that has no such form stays as it is,
    for a pickle to hold and `dump` to refuse."""
    shapes, *placement = frozen_parts(prior)
    try:
        arguments = [v if v is None else encode_floats(v) for v in (*shapes, *placement)]
        return {"family": describe_family(prior.dist), "arguments": arguments}
    except (ValueError, TypeError):
        return prior


def _decode_prior(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    arguments = (v if v is None else float(decode_floats(v)) for v in saved["arguments"])
    return read_family(saved["family"])(*arguments)


def describe_family(family: Any) -> dict[str, Any]:
    if isinstance(family, Family):
        recipe = family._recipe
        if recipe.func is named:
            return {"name": recipe.args[0]}
        for tag in (tag for tag, builder in _BUILDERS.items() if builder is recipe.func):
            parts = [describe_family(part) for part in recipe.args]
            return {"builder": tag, "parts": parts, **recipe.keywords}
    own = _SCIPY.get(family.name)
    if own is None or type(own) is not type(family) or (own.a, own.b) != (family.a, family.b):
        raise ValueError(
            f"{family.name} is not one of scipy's own families, so it cannot be saved by name. "
            "Save the result's params, or use pickle."
        )
    return {"scipy": family.name}


def read_family(described: Mapping[str, Any]) -> Any:
    if "name" in described:
        return FAMILIES[described["name"]]
    if "scipy" in described:
        return _SCIPY[described["scipy"]]
    options = {key: value for key, value in described.items() if key not in ("builder", "parts")}
    return _BUILDERS[described["builder"]](*map(read_family, described["parts"]), **options)
