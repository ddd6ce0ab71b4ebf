"""From the arguments of ``fit`` to a checked request."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evtmix._core.errors import plain
from evtmix._core.model import Model, Shape
from evtmix._data.observations import Observations
from evtmix._fitting.base import Fitter
from evtmix._fitting.methods.table import check_method, methods_for
from evtmix._fitting.option_table import OPTIONS, groups_of, in_groups, names_in, value_of
from evtmix._fitting.request import Request
from evtmix._gpd.settings import LATEST_REVISION
from evtmix._numerics.arrays import Array

# Where loc and scale stay unless they are held elsewhere.
_PLACEMENT = {"loc": 0.0, "scale": 1.0}


@dataclass(frozen=True)
class Options:
    """The options of one fit in a single spelling, in the user's units, detached from the caller.

    `keywords` are valid keywords of ``fit`` that give the same fit again, under the same
    `revision` of the constants of ``method="tail"``.
    """

    keywords: dict[str, Any]
    guesses: dict[str, Any]
    revision: int = LATEST_REVISION

    @property
    def loc(self) -> float:
        return self.keywords.get("floc", _PLACEMENT["loc"])

    @property
    def scale(self) -> float:
        return self.keywords.get("fscale", _PLACEMENT["scale"])

    @property
    def placement(self) -> tuple[float, float]:
        return self.loc, self.scale

    @property
    def effective(self) -> dict[str, Any]:
        """The `keywords`, less those that are at their defaults or do not apply."""
        held = {"f" + name: value for name, value in _PLACEMENT.items()}
        return {
            name: value
            for name, value in self.keywords.items()
            if (
                OPTIONS[name].has_effect(value, self.keywords)
                if name in OPTIONS
                else name not in held or value != held[name]
            )
        }


def read_options(
    fitter: Fitter, guesses: Sequence[Any], given: Mapping[str, Any], *, saved: bool = False
) -> Options:
    """Check what does not depend on the data. `saved` says that they come from saved text."""
    model, methods = fitter.model, methods_for(fitter.continuous)
    rest = {name: plain(value) for name, value in given.items()}
    keywords = _read_fixed(model, rest)
    for name in _PLACEMENT:  # scipy's guesses for parameters that are never searched here
        rest.pop(name, None)
    for name in names_in(*groups_of(model), *fitter.option_groups, *methods):
        option = OPTIONS[name]
        if option.saved != "options" or (value := rest.pop(name, None)) is None:
            continue
        if option.group in methods and keywords.get("method") != option.group:
            raise ValueError(
                f"{name}= belongs to method={option.group!r}. Add that, or leave it out."
            )
        if not (saved and option.evaluates and isinstance(value, dict)):
            value = option.read(value, model, keywords)
        if name == "method":
            check_method(value, methods)
        if value is not None:
            keywords[name] = value
    if rest:
        raise TypeError(
            f"Unknown arguments: {', '.join(sorted(rest))}. To fix a parameter, put f before its "
            f"name. This family's shapes (its parameters) are {', '.join(model.names)}."
        )
    if len(guesses) > len(model.names):
        raise TypeError(
            f"Too many input arguments: {len(guesses)} guesses for {len(model.names)} shapes. "
            "Give at most one starting value for each parameter, and pass options by keyword."
        )
    started = {
        name: _read_value(model, name, value, f"The guess for {name}")
        for name, value in zip(model.names, guesses, strict=False)
        if value is not None
    }
    return Options(keywords, started)


def make_request(fitter: Fitter, sample: Observations, options: Options) -> Request:
    """The fit of `sample` that `options` ask for, on the scale (x − loc)/scale."""
    model, keywords = fitter.model, options.keywords
    fixed = {name: keywords["f" + name] for name in model.names if "f" + name in keywords}
    thresholds: dict[str, Array | str] = {}
    for shape, given in zip(
        model.with_role("threshold"), keywords.get("thresholds", ()), strict=False
    ):
        if isinstance(given, str):
            thresholds[shape.name] = given
        elif given is not None:
            thresholds[shape.name] = (np.array(given) - options.loc) / options.scale
    words = zip(model.with_role("fraction"), keywords.get("tail_fraction", ()), strict=False)
    method = value_of(keywords, "method")
    sample = sample.rescaled(options.loc, options.scale)
    if sample.lattice:
        held = [fixed[s.name] for s in model.with_role("threshold") if s.name in fixed]
        sample = sample.tied_to(
            np.concatenate([held, *(u for u in thresholds.values() if not isinstance(u, str))])
        )
    return Request(
        sample,
        fixed,
        options.guesses,
        thresholds,
        frozenset(shape.name for shape, word in words if word == "free") - set(fixed),
        value_of(keywords, "refine"),
        method,
        in_groups(keywords, *fitter.option_groups),
        in_groups(keywords, method),
        options.loc,
        options.scale,
        loc_given="floc" in keywords,
        bulk_fractions="bulk" in keywords.get("tail_fraction", ()),
        revision=options.revision,
    )


def held_keywords(model: Model) -> dict[str, tuple[str, ...]]:
    """By parameter, the keywords that hold it."""
    spellings = {name: (f"f{name}", f"fix_{name}", f"f{i}") for i, name in enumerate(model.names)}
    return {**spellings, "loc": ("floc",), "scale": ("fscale",)}


def _read_fixed(model: Model, rest: dict[str, Any]) -> dict[str, Any]:
    fixed = {}
    for name, keys in held_keywords(model).items():
        found = {key: value for key in keys if (value := rest.pop(key, None)) is not None}
        if len(found) > 1:
            raise ValueError(
                f"{' and '.join(found)} hold the same shape, since they name the same parameter. "
                "Give just one of them."
            )
        for key, value in found.items():
            fixed["f" + name] = _read_value(model, name, value, key)
    for shape in model.with_role("tail_shape"):
        if fixed.get("f" + shape.name, 0) < shape.least_estimate:
            raise ValueError(
                f"The likelihood is unbounded for {shape.name} below -1. Fix it at -1 or more."
            )
    return fixed


def _read_value(model: Model, name: str, value: Any, label: str) -> Any:
    if name == model.object_name:
        return model.coerce(value)
    value = plain(value.reshape(()) if isinstance(value, np.ndarray) and value.size == 1 else value)
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{label} must be one number, not {value!r}.")
    shapes = (*model.shapes, Shape("loc"), Shape("scale", low=0.0))
    shape = next(shape for shape in shapes if shape.name == name)
    if not shape.admits(value):
        raise ValueError(
            f"{label} is {value}, outside the domain of {name}. "
            f"Give a finite value between {shape.low:g} and {shape.high:g}."
        )
    return float(value)
