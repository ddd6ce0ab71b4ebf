"""One call for the user who has no family in mind."""

import numbers
from typing import Any

from evtmix._core.errors import check_choice
from evtmix._data.reading import read_observations
from evtmix._families.adapter import solve
from evtmix._families.builders import splice
from evtmix._families.named import bckden, bckdengpd, gkg, kden, kdengpd
from evtmix._models.sides import SIDES
from evtmix._results.result import FitResult

# Options that only a kernel bulk with a boundary takes.
_BOUNDARY_OPTIONS = {"bcmethod", "nn", "proper", "offset", "xmax"}


def autofit(data: Any, *, tails: str | None = None, **options: Any) -> FitResult:
    """Fit a distribution that follows the data in the middle and is accurate far beyond them.

    The middle is a kernel estimate, and each tail is a GPD estimated by ``method="tail"``. Data
    that are never negative get no mass below 0. The summary gives the call that repeats the fit.

    Parameters
    ----------
    data : array_like
        One variable, of at least 30 values.
    tails : {"upper", "lower", "both"}, optional
        Which ends get a GPD. By default both do if any value is negative, and otherwise the upper.
    **options
        Those of ``fit``, such as ``thresholds=``, ``priors=`` and ``nan_policy=``. ``floc=`` moves
        the bound from 0.

    Returns
    -------
    FitResult
        Its `value_at_risk`, `expected_shortfall`, `return_level`, `return_period` and `layer_loss`
        each come with an interval.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> claims = np.random.default_rng(0).pareto(3, 3000)  # 300 a year for ten years
    >>> level = evtmix.autofit(claims).return_level(200, sample_rate=300)
    >>> bool(level.low < 60_000 ** (1 / 3) - 1 < level.high)
    True
    """
    if (method := options.pop("method", None)) not in (None, "tail"):
        raise ValueError(
            f"autofit always uses method='tail', not {method!r}. For another, choose a family and "
            "call evtmix.fit."
        )
    sample = read_observations(data, options.get("nan_policy", "raise"))
    origin = options.get("floc")
    least = sample.points.x[0] - (origin if isinstance(origin, numbers.Real) else 0)
    if tails is None:
        tails = "both" if least < 0 else "upper"
    check_choice("tails", tails, SIDES)
    if least < 0 and _BOUNDARY_OPTIONS.isdisjoint(options):
        family = {"upper": kdengpd, "both": gkg}.get(tails) or splice(kden, tails=tails)
    else:
        family = bckdengpd if tails == "upper" else splice(bckden, tails=tails)
        # Kernels on the log scale follow skewed data best, but cannot sit on 0. Both are quick.
        if _BOUNDARY_OPTIONS.isdisjoint(options):
            options["bcmethod"] = "logtrans" if least > 0 else "reflect"
    return FitResult(family, *solve(family, data, (), {"method": "tail", **options}))
