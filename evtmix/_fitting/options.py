"""From the arguments of ``fit`` to a checked request."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from evtmix._core.errors import check_choice, plain
from evtmix._core.limits import MAX_CANDIDATE_PAIRS
from evtmix._core.model import Model, Shape
from evtmix._data.observations import Observations
from evtmix._fitting.base import Fitter, Request
from evtmix._fitting.methods.table import METHODS, methods_for
from evtmix._gpd.settings import LATEST_REVISION
from evtmix._numerics.arrays import Array
from evtmix._thresholds.oriented import read_candidates
from evtmix._thresholds.selection import SELECTORS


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
        return self.keywords.get("floc", 0.0)

    @property
    def scale(self) -> float:
        return self.keywords.get("fscale", 1.0)

    @property
    def placement(self) -> tuple[float, float]:
        return self.loc, self.scale


def read_options(fitter: Fitter, guesses: Sequence[Any], given: Mapping[str, Any]) -> Options:
    """Check what does not depend on the data."""
    model = fitter.model
    rest = {name: plain(value) for name, value in given.items()}
    keywords = _read_fixed(model, rest)
    for name in ("loc", "scale"):  # scipy's guesses for parameters that are never searched here
        rest.pop(name, None)
    if rest.pop("nan_policy", None) == "omit":  # which was used in reading the data
        keywords["nan_policy"] = "omit"
    methods = methods_for(fitter.continuous.model)
    if (method := rest.pop("method", None)) is not None:
        lowered = method.lower() if isinstance(method, str) else method
        known = METHODS.get(lowered) if isinstance(lowered, str) else None
        if known is not None and known.refusal and lowered not in methods:
            raise ValueError(known.refusal)
        keywords["method"] = check_choice("method", lowered, methods)
    if thresholds := model.with_role("threshold"):
        keywords |= _read_thresholds(thresholds, rest, keywords)
    fractions = model.with_role("fraction")
    if fractions and (words := rest.pop("tail_fraction", None)) is not None:
        words = _for_each(len(fractions), words, "tail_fraction")
        keywords["tail_fraction"] = [
            check_choice("tail_fraction", word, ("bulk", "free")) for word in words
        ]
    for name in fitter.keywords:
        if (value := rest.pop(name, None)) is not None:
            keywords[name] = _detached(value)
    for word, owner in methods.items():
        for name in owner.keywords:
            if (value := rest.pop(name, None)) is None:
                continue
            if keywords.get("method") != word:
                raise ValueError(f"{name}= belongs to method={word!r}. Add that, or leave it out.")
            keywords[name] = _read_priors(value) if name == "priors" else _detached(value)
    if rest:
        raise TypeError(
            f"Unknown arguments: {', '.join(sorted(rest))}. To hold a shape put f before its name; "
            f"this family's shapes are {', '.join(model.names)}."
        )
    if len(guesses) > len(model.names):
        raise TypeError(
            f"Too many input arguments: {len(guesses)} guesses for {len(model.names)} shapes."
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
    method = keywords.get("method", "mle")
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
        keywords.get("refine", False),
        method,
        {name: keywords[name] for name in fitter.keywords if name in keywords},
        {name: keywords[name] for name in METHODS[method].keywords if name in keywords},
        options.loc,
        options.scale,
        loc_given="floc" in keywords,
        bulk_fractions="bulk" in keywords.get("tail_fraction", ()),
        revision=options.revision,
    )


def _detached(value: Any) -> Any:
    """A scalar, or nested lists of them, that shares no memory with the caller's object."""
    if isinstance(value, str):
        return value
    array = np.ma.asarray(value)
    if array.dtype == object and array.ndim:
        return [_detached(plain(item)) for item in array.tolist()]
    return array.tolist()


def _read_priors(priors: Any) -> dict[str, Any]:
    if not isinstance(priors, Mapping):
        raise TypeError("priors must be a dict, such as {'xi': stats.norm(0, 0.2)}.")
    return {name: check_prior(name, prior) for name, prior in priors.items()}


def check_prior(name: str, prior: Any) -> Any:
    """`prior`, if it is one continuous distribution."""
    if not isinstance(getattr(prior, "dist", None), stats.rv_continuous):
        raise TypeError(
            f"The prior for {name} must be a frozen continuous scipy distribution, such as "
            f"stats.norm(0, 1), not {prior!r}."
        )
    if np.ndim(median := prior.median()) or not np.isfinite(median):
        raise ValueError(f"The prior for {name} has invalid or array shapes. Give it numbers.")
    return prior


def held_keywords(model: Model) -> dict[str, tuple[str, ...]]:
    """By parameter, the keywords that hold it."""
    spellings = {name: (f"f{name}", f"fix_{name}", f"f{i}") for i, name in enumerate(model.names)}
    return {**spellings, "loc": ("floc",), "scale": ("fscale",)}


def _read_fixed(model: Model, rest: dict[str, Any]) -> dict[str, Any]:
    fixed = {}
    for name, keys in held_keywords(model).items():
        found = {key: value for key in keys if (value := rest.pop(key, None)) is not None}
        if len(found) > 1:
            raise ValueError(f"{' and '.join(found)} hold the same shape. Give just one of them.")
        for key, value in found.items():
            fixed["f" + name] = _read_value(model, name, value, key)
    for shape in model.with_role("tail_shape"):
        if fixed.get("f" + shape.name, 0) < shape.least_estimate:
            raise ValueError(
                f"The likelihood is unbounded for {shape.name} below -1. Hold it at -1 or more."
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


def _for_each(count: int, value: Any, name: str) -> list[Any]:
    """One entry for each of `count` tails, from one word for all or a sequence."""
    if isinstance(value, str):
        return [value] * count
    if not hasattr(value, "__len__") or len(value) != count:
        form = "(lower, upper)" if count == 2 else "left to right"
        raise ValueError(f"{name} needs one entry for each of this family's {count} joins: {form}.")
    return [plain(entry) for entry in value]


def _read_thresholds(
    thresholds: list[Shape], rest: dict[str, Any], fixed: Mapping[str, Any]
) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    refine = rest.pop("refine", False)
    if not isinstance(refine, bool | np.bool_):
        raise TypeError(f"refine must be True or False, not {refine!r}.")
    if refine:
        keywords["refine"] = True
    if (given := rest.pop("thresholds", None)) is None:
        return keywords
    if len(thresholds) == 1:
        # A list that holds the one entry is how the checked options spell it.
        wrapped = isinstance(given, list) and len(given) == 1
        given = given if wrapped and not isinstance(plain(given[0]), numbers.Real) else [given]
    entries: list[Any] = []
    for shape, entry in zip(
        thresholds, _for_each(len(thresholds), given, "thresholds"), strict=True
    ):
        if "f" + shape.name in fixed and entry is not None:
            if not isinstance(given, str) or len(thresholds) == 1:
                raise ValueError(
                    f"f{shape.name} holds the threshold that thresholds= would choose. "
                    "Give just one of them."
                )
            entry = None
        if isinstance(entry, str):
            check_choice("thresholds", entry, SELECTORS)
        elif entry is not None:
            entry = read_candidates(entry).tolist()
        entries.append(entry)
    count = np.prod([float(len(entry)) for entry in entries if isinstance(entry, list)])
    if count > MAX_CANDIDATE_PAIRS:
        raise ValueError(
            f"The thresholds make {count:,.0f} combinations, past the limit of "
            f"{MAX_CANDIDATE_PAIRS:,}. Use a coarser grid with refine=True."
        )
    return keywords | {"thresholds": entries}
