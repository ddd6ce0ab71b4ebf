"""The saved form of a fit, which docs/saved-format.md describes.

Every release must go on reading every earlier version. To change the format, raise `VERSION`,
extend `migrated`, and add samples to tests/saved.
"""

import json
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
from evtmix._data.reading import read_observations
from evtmix._families.adapter import Family, fitter_of
from evtmix._families.builders import cdfmix, splice, transformed
from evtmix._families.named import FAMILIES, named
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.options import read_options
from evtmix._fitting.problem import Problem
from evtmix._numerics.arrays import quiet
from evtmix._results import strict_json
from evtmix._results.strict_json import decode_floats, encode_floats

FORMAT = "evtmix-fit"
VERSION = 2

# Names in the text are only ever looked up in these tables.
_BUILDERS: dict[str, Any] = {"splice": splice, "cdfmix": cdfmix, "transformed": transformed}
_OBJECTS: dict[str, Any] = {"Centres": Centres, "GammaMixture": GammaMixture, "Spline": Spline}
_SCIPY = {name: f for name, f in vars(stats).items() if isinstance(f, stats.rv_continuous)}


def dump(family: Family, problem: Problem, estimate: Estimate) -> str:
    saved = {"format": FORMAT, "version": VERSION, "family": _describe(family)}
    saved |= contents(problem, estimate)
    for name, prior in problem.options.keywords.get("priors", {}).items():
        if _encode_prior(prior) is prior:
            raise ValueError(
                f"The prior for {name} is not one of scipy's own families, so it cannot be saved "
                "by name. Save the result's params, or use pickle."
            )
    text = json.dumps(saved | {"checksum": strict_json.checksum(saved)}, allow_nan=False)
    strict_json.check_size(text)
    return text


def contents(problem: Problem, estimate: Estimate) -> dict[str, Any]:
    """Everything but the family, as plain data."""
    return {
        "sample": {
            "values": encode_floats(problem.sample.values),
            "censored": encode_floats(problem.sample.censored),
        },
        "options": _encode(problem.options.keywords),
        "guesses": _encode(problem.options.guesses),
        "params": _encode(estimate.params),
        "loglik": encode_floats(estimate.loglik),
        "n_params": float(estimate.n_params),
        "candidates": _encode(estimate.candidates),
        "profile": _encode_profile(estimate),
        "notes": list(estimate.notes),
        "warnings": list(estimate.warnings),
        "draws": None if estimate.draws is None else _encode(estimate.draws),
    }


@quiet
def load(text: str | bytes) -> tuple[Family, Problem, Estimate]:
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"from_json takes the saved text, not {type(text).__name__}. To read a file, pass "
            "its contents, such as Path(name).read_bytes()."
        )
    strict_json.check_size(text)
    try:
        saved = strict_json.parse(text)
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise ValueError(f'it lacks "format": "{FORMAT}"')
        check_version(saved["version"])
        if saved.pop("checksum") != strict_json.checksum(saved):
            raise ValueError("its contents do not match their checksum")
        family = _family(saved["family"])
        return family, *rebuild(fitter_of(family), migrated(saved, saved["version"]))
    except _NewerVersionError as error:
        raise ValueError(str(error)) from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"The text is damaged, or is not a saved evtmix fit: {cause.rstrip('.')}. "
            "Restore it from a copy, or save the fit again with to_json()."
        ) from error


class _NewerVersionError(ValueError):
    pass


def check_version(version: Any) -> None:
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise _NewerVersionError(
            f"This fit was saved in format version {version}, newer than the version {VERSION} "
            "that this evtmix reads. Upgrade evtmix."
        )


def migrated(saved: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    """Contents of any `version`, as the present one has them."""
    return {**saved, "draws": None} if version == 1 else saved


@quiet
def rebuild(fitter: Fitter, saved: Mapping[str, Any]) -> tuple[Problem, Estimate]:
    """The inverse of `contents`, which checks all that it reads."""
    model = fitter.model
    censored = decode_floats(saved["sample"]["censored"]).reshape(-1, 2)
    if not np.all(censored[:, 0] < censored[:, 1]) or (len(censored) and not fitter.censoring):
        raise ValueError("its censored values are invalid")
    sample = Observations(
        read_observations(decode_floats(saved["sample"]["values"])).values, censored
    )
    guesses = _decode(saved["guesses"])
    options = read_options(fitter, [guesses.get(n) for n in model.names], _decode(saved["options"]))
    found = _decode(saved["params"])
    params = {
        name: model.coerce(found[name]) if name == model.object_name else _number(found[name])
        for name in model.names
    }
    bound, values = model.resolve(params)
    if not bound.valid(*values):
        raise ValueError("its params are invalid")
    names = [name for name in model.names if name in saved["candidates"]]
    candidates = {name: decode_floats(saved["candidates"][name]).ravel() for name in names}
    shape = [u.size for u in candidates.values()] or [0]
    notes, warnings = saved["notes"], saved["warnings"]
    if not all(isinstance(text, str) for text in [*notes, *warnings]):
        raise ValueError("its notes are not text")
    estimate = Estimate(
        params,
        -np.inf if saved["loglik"] == "-inf" else _number(saved["loglik"]),
        _number(saved["n_params"]),
        candidates,
        None if saved["profile"] is None else decode_floats(saved["profile"]).reshape(shape),
        tuple(notes),
        tuple(warnings),
        _read_draws(fitter, saved["draws"], options.keywords.get("method") == "tail"),
    )
    return Problem(fitter, sample, options), estimate


def _read_draws(fitter: Fitter, saved: Any, expected: bool) -> dict[str, Any] | None:
    if (saved is not None) != expected:
        raise ValueError("its draws do not go with its method")
    if saved is None:
        return None
    shapes = [shape for side in fitter.sides for shape in (*side.shapes(), side.fraction())]
    draws = {shape.name: decode_floats(saved[shape.name]) for shape in shapes}
    sizes = {values.shape for values in draws.values()}
    if len(sizes) > 1 or len(size := sizes.pop()) != 1 or size[0] < 2:
        raise ValueError("its draws are not lists of one length")
    if not all(shape.admits(draws[shape.name]).all() for shape in shapes):
        raise ValueError("its draws are invalid")
    return draws


def _encode_profile(estimate: Estimate) -> Any:
    """None stands for one that is computed on first use."""
    if estimate.profile is None:
        return None if estimate.candidates else []
    return encode_floats(estimate.profile)


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not np.isfinite(float(value)):
        raise ValueError(f"{str(value)[:40]!r} stands where a finite number should")
    return float(value)


def _encode(values: Mapping[str, Any]) -> dict[str, Any]:
    def encode(value: Any) -> Any:
        if isinstance(value, ObjectParameter):
            return {
                "type": next(tag for tag, kind in _OBJECTS.items() if isinstance(value, kind)),
                **_encode(value._arguments()),
            }
        if isinstance(value, dict):
            return {"type": "priors", **{name: _encode_prior(v) for name, v in value.items()}}
        return encode_floats(value) if isinstance(value, np.ndarray) else value

    return {name: encode(value) for name, value in values.items()}


def _decode(values: Mapping[str, Any]) -> dict[str, Any]:
    def decode(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        fields = {key: v for key, v in value.items() if key != "type"}
        if value["type"] == "priors":
            return {name: _decode_prior(v) for name, v in fields.items()}
        return _OBJECTS[value["type"]](**fields)

    return {name: decode(value) for name, value in values.items()}


def _encode_prior(prior: Any) -> Any:
    """A frozen distribution as its family and arguments. One that has no such form stays as it is,
    for a pickle to hold and `dump` to refuse."""
    shapes, *placement = frozen_parts(prior)
    try:
        arguments = [v if v is None else encode_floats(v) for v in (*shapes, *placement)]
        return {"family": _describe(prior.dist), "arguments": arguments}
    except (ValueError, TypeError):
        return prior


def _decode_prior(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    arguments = (v if v is None else float(decode_floats(v)) for v in saved["arguments"])
    return _family(saved["family"])(*arguments)


def _describe(family: Any) -> dict[str, Any]:
    if isinstance(family, Family):
        recipe = family._recipe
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


def _family(described: Mapping[str, Any]) -> Any:
    if "name" in described:
        return FAMILIES[described["name"]]
    if "scipy" in described:
        return _SCIPY[described["scipy"]]
    options = {key: value for key, value in described.items() if key not in ("builder", "parts")}
    return _BUILDERS[described["builder"]](*map(_family, described["parts"]), **options)
