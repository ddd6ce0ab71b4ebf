"""One call for the user who has no family in mind."""

from typing import Any

from evtmix._core.findings import warn_of
from evtmix._procedures.automatic import automatic_fit
from evtmix._results.result import FitResult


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
        ``resolution=``. ``floc=`` moves the bound from 0. The ``priors`` of a pooled batch may name
        the shapes of families with one tail and with two, and those that apply are used.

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
    found = automatic_fit(data, {"tails": tails, **options})
    warn_of(found.estimate.findings)
    return FitResult(found)
