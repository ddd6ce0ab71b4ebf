"""The family that `autofit` chooses, and its fit."""

import enum
from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, plain
from evtmix._core.findings import warnings_in
from evtmix._data.lattice import are_atoms
from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._families.adapter import Family, fitter_of
from evtmix._families.builders import splice, with_atom
from evtmix._families.named import bckden, bckdengpd, gkg, kden, kdengpd
from evtmix._fitting.atom import rows_at
from evtmix._fitting.option_table import in_groups
from evtmix._fitting.options import read_options
from evtmix._fitting.problem import Problem, prepare
from evtmix._fitting.refitting import refit_if_body_fails
from evtmix._inference.fit import Fit
from evtmix._models.sides import SIDES

# Within this many steps of 0, rounded values are too far apart on the log scale to be smoothed.
_LEAST_STEPS = 10


class Automatic(enum.Enum):
    """It stands in place of a family, where the data are to choose one."""

    autofit = enum.auto()


AUTOFIT = Automatic.autofit


def automatic_fit(data: Any, given: Mapping[str, Any]) -> Fit:
    """As `autofit` gives it for those keywords, but with no warning."""
    return refitted(*automatic_problem(data, given), given.get("optimizer"))


def refitted(family: Family, problem: Problem, optimizer: Any = None) -> Fit:
    """The fit of a kernel family, made again if it does not follow the body of the data."""
    # This fits the kernel bulk, and averages each tail over thresholds.
    first = problem.estimate(optimizer)
    estimate = problem.checked(first)
    if warnings_in(estimate.findings):
        problem, estimate = refit_if_body_fails(problem, first, estimate)
    return Fit(family, problem, estimate)


def automatic_problem(data: Any, given: Mapping[str, Any]) -> tuple[Family, Problem]:
    """The family that suits the data, and the first fit to make of it."""
    tails, options = read_automatic(given)
    is_read = isinstance(data, Observations)
    sample = data if is_read else read_observations(data, **in_groups(options, "data"))
    family, kernel_options = _choose_family(sample, tails, options)
    return family, prepare(
        fitter_of(family), sample, (), own_options(family, options) | kernel_options
    )


def own_options(family: Family, options: Mapping[str, Any]) -> dict[str, Any]:
    """A batch's priors name the shapes of families with one tail and with two. Where they name
    some of this one's, the others are left out."""
    priors, own = options.get("priors"), {side.xi for side in fitter_of(family).sides}
    if not isinstance(priors, Mapping) or own.isdisjoint(priors):
        return dict(options)
    others = {side.xi for sides in SIDES.values() for side in sides} - own
    return {**options, "priors": {k: v for k, v in priors.items() if k not in others}}


def read_automatic(given: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The keywords of `autofit` as its tails, and the options of the fit but for any optimiser."""
    options = dict(given)
    if (method := plain(options.pop("method", None))) not in (None, "tail"):
        raise ValueError(
            f"autofit always uses method='tail', not {method!r}. For another method, choose a "
            "family and call evtmix.fit."
        )
    if (tails := options.pop("tails", None)) is not None:
        tails = check_choice("tails", plain(tails), SIDES)
    options.pop("optimizer", None)
    return tails, {"method": "tail", **options}


def possible_families(tails: str | None) -> list[Family]:
    """All that some data would get, with the commonest first."""
    kinds = [(tails, False), (tails, True)] if tails else [("upper", False), ("both", True)]
    found = [kernel_family(which, unbounded) for which, unbounded in kinds]
    found += [] if tails else [kernel_family("both", False)]
    return [*found, *map(with_atom, found)]


def kernel_family(tails: str, unbounded: bool) -> Family:
    if unbounded:
        return {"upper": kdengpd, "both": gkg}.get(tails) or splice(kden, tails=tails)
    return bckdengpd if tails == "upper" else splice(bckden, tails=tails)


def _choose_family(
    sample: Observations, tails: str | None, options: Mapping[str, Any]
) -> tuple[Family, dict[str, Any]]:
    """The family that suits the data's sign and their zeros, and any options that it needs."""
    origin = read_options(fitter_of(kden), (), {"floc": options.get("floc")}).loc
    points, has_atom = sample.points, False
    step = sample.resolution or sample.lattice
    any_near = points.weight_between(origin - step, origin + step) > 0
    if any_near and (zeros := rows_at(sample, origin)).any():
        x = points.distinct
        nearest = int(np.argmin(np.abs(x - origin)))
        x = x[max(nearest - 1, 0) : nearest + 2]
        has_atom = are_atoms(points.effective_size(*points.rows_between(x, x)))[min(nearest, 1)]
        points = sample.select(~zeros).points if has_atom else points
    least, chosen = points.x[0] - origin, {}
    if tails is None:
        tails = "both" if least < 0 else "upper"
        if least < 0:
            _refuse_upper_thresholds_alone(sample, options)
    family = kernel_family(tails, least < 0 and not in_groups(options, "boundary"))
    if least >= 0 and not in_groups(options, "boundary"):
        # Kernels on the log scale follow skewed data best, but cannot sit on 0. Both are quick.
        clear = least > 0 and points.quantile(0.05) - origin > _LEAST_STEPS * step
        chosen["bcmethod"] = "logtrans" if clear else "reflect"
    return with_atom(family) if has_atom else family, chosen


def _refuse_upper_thresholds_alone(sample: Observations, options: Mapping[str, Any]) -> None:
    given = options.get("thresholds")
    if "fu" in options or (
        np.iterable(given)
        and all(map(np.isscalar, given))
        and not isinstance(given, str)
        and min(given, default=0) >= sample.centre
    ):
        raise ValueError(
            "Some values are negative, so autofit gives both ends a tail, and thresholds come as a "
            "pair (lower, upper). For one tail, add tails='upper'."
        )
