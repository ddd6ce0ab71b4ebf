"""Families, object shapes, priors and samples as plain data, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from evtmix._bulks.gamma_mixture import GammaMixture
from evtmix._bulks.kernel.centres import Centres
from evtmix._bulks.spline import Spline
from evtmix._core.limits import MAX_SAVED_PARTS
from evtmix._core.model import Model
from evtmix._core.object_parameter import ObjectParameter, arguments_of
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._data.observations import Observations
from evtmix._data.reading import check_enough
from evtmix._families.adapter import Family, model_of, recipe_of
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
_OPTIONAL = ("counts", "weights", "widths")  # of an object, and left out where it has none
# NumPy pads each item of a list to its longest word. No option has a word half this long.
_LONGEST_WORD = 24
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
                        for k, v in arguments_of(value).items()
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
            return _plain(value)
        fields = {key: v for key, v in value.items() if key != "type"}
        if value["type"] == "priors":
            return {name: _decode_prior(v) for name, v in fields.items()}
        return _OBJECTS[value["type"]](**{key: _plain(v) for key, v in fields.items()})

    return {name: decode(value) for name, value in values.items()}


def _plain(value: Any) -> Any:
    """`value`, if an array made of it would be in proportion to its text."""
    if isinstance(value, str) and len(value) > _LONGEST_WORD:
        raise ValueError(f"{value[:40]!r} stands where a number or a word should")
    if isinstance(value, list) and set(map(type, value)) != {float}:
        for item in value:
            _plain(item)
    return value


def are_valid(model: Model, params: Mapping[str, Any], described: Mapping[str, Any]) -> bool:
    """Whether the shapes of the family `described` define a distribution.

    Only a named family, or one built directly on named ones, is evaluated to find out. For the rest
    each shape is checked alone: scipy's functions can take minutes at a large shape, and our own
    take three times as long for each level of nesting.
    """
    bound, values = model.resolve(params)
    if all("name" in part for part in described.get("parts", ())):
        return bool(bound.valid(*values))
    pairs = zip(bound.shapes, values, strict=True)
    return all(value is None or shape.admits(value) for shape, value in pairs)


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
    if hasattr(saved, "dist"):  # as a pickle holds one that has no name
        return saved
    family = read_family(saved["family"])
    *given, loc, scale = saved["arguments"]
    shapes = [v if v is None else float(decode_floats(v)) for v in given]
    prior = family(*shapes, number(loc), number(scale))
    if isinstance(family, Family):
        params = dict(zip(model_of(family).names, shapes, strict=True))
        valid = scale > 0 and are_valid(model_of(family), params, saved["family"])
    else:
        valid = not np.isnan(prior.support()).any()
    if not valid:
        raise ValueError("a prior's shapes are invalid")
    return prior


def describe_family(family: Any) -> dict[str, Any]:
    return _check_parts(_describe(family))


def _describe(family: Any) -> dict[str, Any]:
    if isinstance(family, Family):
        recipe = recipe_of(family)
        if recipe.func is named:
            return {"name": recipe.args[0]}
        for tag in (tag for tag, builder in _BUILDERS.items() if builder is recipe.func):
            parts = [_describe(part) for part in recipe.args]
            return {"builder": tag, "parts": parts, **recipe.keywords}
    own = _SCIPY.get(family.name)
    if own is None or type(own) is not type(family) or (own.a, own.b) != (family.a, family.b):
        raise ValueError(
            f"{family.name} is not one of scipy's own families, so it cannot be saved by name. "
            "Save the result's params, or use pickle."
        )
    return {"scipy": family.name}


def read_family(described: dict[str, Any]) -> Any:
    return _build(_check_parts(described))


def _check_parts(described: dict[str, Any]) -> dict[str, Any]:
    def count(part: Mapping[str, Any]) -> int:
        return 1 + sum(map(count, part.get("parts", ())))

    if (parts := count(described)) > MAX_SAVED_PARTS:
        raise ValueError(
            f"A saved family may have {MAX_SAVED_PARTS} parts, and this one has {parts:,}."
        )
    return described


def _build(described: Mapping[str, Any]) -> Any:
    if "name" in described:
        return FAMILIES[described["name"]]
    if "scipy" in described:
        return _SCIPY[described["scipy"]]
    options = {key: value for key, value in described.items() if key not in ("builder", "parts")}
    return _BUILDERS[described["builder"]](*map(_build, described["parts"]), **options)
