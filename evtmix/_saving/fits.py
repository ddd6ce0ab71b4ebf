"""The saved form of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evtmix._core.findings import (
    in_order_of_severity,
)
from evtmix._families.adapter import Family, fitter_of
from evtmix._fitting.base import Estimate, Fitter
from evtmix._fitting.option_table import DATA_KEYWORDS
from evtmix._fitting.options import read_options
from evtmix._fitting.problem import Problem
from evtmix._gpd.settings import FIRST_REVISION, REVISIONS
from evtmix._inference.fit import Fit
from evtmix._numerics.arrays import quiet
from evtmix._saving.envelope import FORMATS, VERSION, check_version, with_checksum
from evtmix._saving.findings import decode_findings, encode_findings, findings_from_text
from evtmix._saving.strict_json import decode_floats, encode_floats
from evtmix._saving.values import (
    are_valid,
    decode_all,
    decode_sample,
    encode_all,
    encode_prior,
    encode_sample,
    number,
)


@dataclass(frozen=True, eq=False)
class Identity:
    """It is equal for two fits whose families, samples, options and estimates are."""

    fit: Fit

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and (
            self.fit is other.fit
            or (
                self.fit.family.name == other.fit.family.name
                and contents(self.fit, ordered=False) == contents(other.fit, ordered=False)
            )
        )

    def __hash__(self) -> int:
        return hash((self.fit.family.name, self.fit.estimate.loglik))


def pickled(fit: Fit) -> tuple[Family, dict[str, Any], int]:
    """The arguments of `rebuild`. They are plain data, so a pickle outlives the classes here."""
    return fit.family, contents(fit), VERSION


def dump(fit: Fit, *, ensemble: bool = False, peaks: Mapping[str, Any] | None = None) -> str:
    """With `ensemble`, the text stands for the fit's own ensemble. `peaks` are saved with it."""
    check_priors(fit.problem.options.keywords)
    more = {key: value for key, value in {"ensemble": ensemble, "peaks": peaks}.items() if value}
    return with_checksum(FORMATS[0], fit.family, contents(fit) | more)


def check_priors(keywords: Mapping[str, Any]) -> None:
    for name, prior in keywords.get("priors", {}).items():
        if encode_prior(prior) is prior:
            raise ValueError(
                f"The prior for {name} is not one of scipy's own families, so it cannot be saved "
                "by name. Save the result's params, or use pickle."
            )


def contents(fit: Fit, *, ordered: bool = True) -> dict[str, Any]:
    """Everything but the family, as plain data. Unless it is `ordered`, it leaves out what does
    not change the fit: the order of the rows, whether missing ones were dropped, and options that
    have no effect."""
    problem, estimate = fit.problem, fit.estimate
    options = problem.options.keywords
    if not ordered:
        options = {k: v for k, v in problem.options.effective.items() if k not in DATA_KEYWORDS}
    revised = estimate.draws is not None and problem.options.revision != FIRST_REVISION
    return {
        "sample": encode_sample(problem.sample, ordered),
        "options": encode_all(options),
        "guesses": encode_all(problem.options.guesses),
        **encode_estimate(estimate),
        **({"revision": problem.options.revision} if revised else {}),
    }


def encode_estimate(estimate: Estimate) -> dict[str, Any]:
    return {
        "params": encode_all(estimate.params),
        "loglik": encode_floats(estimate.loglik),
        "n_params": float(estimate.n_params),
        "candidates": encode_all(estimate.candidates),
        "profile": _encode_profile(estimate),
        "findings": encode_findings(in_order_of_severity(estimate.findings)),
        "draws": None if estimate.draws is None else encode_all(estimate.draws),
    }


def migrated(saved: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    """Contents of any `version`, as the present one has them."""
    if version < 2:
        saved = {**saved, "draws": None}
    if version < 3:
        found = findings_from_text(saved["notes"], saved["warnings"])
        saved = {**saved, "findings": encode_findings(found)}
    return saved


@quiet
def rebuild(family: Family, saved: Mapping[str, Any], version: int) -> Fit:
    """The inverse of `contents`, which checks all that it reads."""
    check_version(version)
    fitter = fitter_of(family)
    saved, model = migrated(saved, version), fitter.model
    sample = decode_sample(saved["sample"])
    guesses = decode_all(saved["guesses"])
    given = decode_all(saved["options"])
    options = read_options(fitter, [guesses.get(n) for n in model.names], given, saved=True)
    options = replace(options, revision=read_revision(saved.get("revision", FIRST_REVISION)))
    described = saved.get("family", {})  # a pickle holds its family apart
    estimate = decode_estimate(fitter, saved, described, options.keywords.get("method") == "tail")
    return Fit(family, Problem(fitter, sample, options), estimate)


def read_revision(saved: Any) -> int:
    if (revision := number(saved)) not in REVISIONS:
        raise ValueError("its revision of method='tail' is unknown, and may need a newer evtmix")
    return int(revision)


def decode_estimate(
    fitter: Fitter, saved: Mapping[str, Any], described: Mapping[str, Any], has_draws: bool
) -> Estimate:
    """The inverse of `encode_estimate`, for the family that is so `described`."""
    model = fitter.model
    found = decode_all(saved["params"])
    params = {
        name: model.coerce(found[name]) if name == model.object_name else number(found[name])
        for name in model.names
    }
    if not are_valid(model, params, described):
        raise ValueError("its params are invalid")
    names = [name for name in model.names if name in saved["candidates"]]
    candidates = {name: decode_floats(saved["candidates"][name]).ravel() for name in names}
    shape = [u.size for u in candidates.values()] or [0]
    return Estimate(
        params,
        -np.inf if saved["loglik"] == "-inf" else number(saved["loglik"]),
        number(saved["n_params"]),
        candidates,
        None if saved["profile"] is None else decode_floats(saved["profile"]).reshape(shape),
        decode_findings(saved["findings"]),
        _read_draws(fitter, saved["draws"], has_draws),
    )


def unpickled_estimate(fields: Mapping[str, Any]) -> Estimate:
    """From its attributes, as a batch pickles them. Earlier releases had no `findings`."""
    own = dict(fields)
    if "findings" not in own:
        own["findings"] = findings_from_text(own.pop("notes"), own.pop("warnings"))
    return Estimate(**own)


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
