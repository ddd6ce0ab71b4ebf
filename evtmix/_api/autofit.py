"""One call for the user who has no family in mind."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from evtmix._core.errors import check_choice, plain
from evtmix._core.findings import warn_of, warnings_in
from evtmix._data.lattice import are_atoms
from evtmix._data.observations import Observations
from evtmix._data.reading import read_observations
from evtmix._families.adapter import Family, fitter_of
from evtmix._families.builders import splice, with_atom
from evtmix._families.named import bckden, bckdengpd, gkg, kden, kdengpd
from evtmix._fitting.atom import rows_at
from evtmix._fitting.option_table import in_groups
from evtmix._fitting.options import read_options
from evtmix._fitting.problem import prepare
from evtmix._fitting.refitting import refit_if_body_fails
from evtmix._inference.fit import Fit
from evtmix._models.sides import SIDES
from evtmix._results.result import FitResult

# Within this many steps of 0, rounded values are too far apart on the log scale to be smoothed.
_LEAST_STEPS = 10


def autofit(data: Any, *, tails: str | None = None, **options: Any) -> FitResult:
    """Fit a distribution that follows the data in the middle and is accurate far beyond them.

    The middle is a kernel estimate, and each tail is a GPD estimated by ``method="tail"``. Data
    that are never negative get no mass below 0, and exact zeros get an atom if they are far more
    common than their neighbours. If the fit does not follow the body of the data, its kernels are
    narrowed or its thresholds moved out until it does. The summary gives the call that repeats it.

    Parameters
    ----------
    data : array_like
        One variable, of at least 30 values.
    tails : {"upper", "lower", "both"}, optional
        Which ends get a GPD. By default both do if any value is negative, and otherwise the upper.
    **options
        Those of `Family.fit`, such as ``thresholds=``, ``priors=``, ``weights=`` and
        ``resolution=``. ``floc=`` moves the bound from 0.

    Returns
    -------
    FitResult
        Its risk methods, such as `value_at_risk` and `return_level`, each give an estimate with an
        interval.

    References
    ----------
    .. [1] Northrop, P. J. and Coleman, C. L. (2014). Improved threshold diagnostic plots for
       extreme value analyses. Extremes, 17, 289–303.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> claims = np.random.default_rng(0).pareto(3, 3000)  # 300 a year for ten years
    >>> level = evtmix.autofit(claims).return_level(200, sample_rate=300)
    >>> bool(level.low < 60_000 ** (1 / 3) - 1 < level.high)
    True
    """
    if (method := plain(options.pop("method", None))) not in (None, "tail"):
        raise ValueError(
            f"autofit always uses method='tail', not {method!r}. For another, choose a family and "
            "call evtmix.fit."
        )
    optimizer = options.pop("optimizer", None)
    sample = read_observations(data, **in_groups(options, "data"))
    family, kernel_options = _choose_family(sample, tails, options)
    problem = prepare(
        fitter_of(family), sample, (), {"method": "tail", **options, **kernel_options}
    )
    first = problem.estimate(optimizer)  # the kernel bulk, and each tail averaged over thresholds
    estimate = problem.checked(first)
    if warnings_in(estimate.findings):
        problem, estimate = refit_if_body_fails(problem, first, estimate)
    warn_of(estimate.findings)
    return FitResult(Fit(family, problem, estimate))


def _choose_family(
    sample: Observations, tails: str | None, options: Mapping[str, Any]
) -> tuple[Family, dict[str, Any]]:
    """The family that suits the data's sign and their zeros, and any options that it needs."""
    origin = read_options(fitter_of(kden), (), {"floc": options.get("floc")}).loc
    zeros, x = rows_at(sample, origin), sample.points.distinct
    nearest = np.argmin(np.abs(x - origin))
    has_atom = (
        zeros.any()
        and are_atoms(sample.points.effective_size(*sample.points.rows_between(x, x)))[nearest]
    )
    points = (sample.select(~zeros) if has_atom else sample).points
    least, chosen = points.x[0] - origin, {}
    if tails is None:
        tails = "both" if least < 0 else "upper"
        if least < 0:
            _refuse_upper_thresholds_alone(sample, options)
    tails = check_choice("tails", plain(tails), SIDES)
    if least < 0 and not in_groups(options, "boundary"):
        family = {"upper": kdengpd, "both": gkg}.get(tails) or splice(kden, tails=tails)
    else:
        family = bckdengpd if tails == "upper" else splice(bckden, tails=tails)
        # Kernels on the log scale follow skewed data best, but cannot sit on 0. Both are quick.
        if not in_groups(options, "boundary"):
            step = sample.resolution or sample.lattice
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
