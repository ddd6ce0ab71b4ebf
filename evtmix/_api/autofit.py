"""One call for the user who has no family in mind."""

from typing import Any

from evtmix._core.findings import warn_of
from evtmix._procedures.automatic import automatic_fit
from evtmix._results.result import FitResult


def autofit(data: Any, *, tails: str | None = None, **options: Any) -> FitResult:
    """Fit a distribution that follows the data in the middle and is accurate far beyond them.

    The middle of the distribution is a kernel estimate, which is a smoothed histogram. Each tail is
    a generalised Pareto distribution (GPD), estimated by ``method="tail"``, which averages over
    many thresholds. If the data are never negative, the fit gives no probability to values below 0.
    If exact zeros are far more common than the values near them, zero gets a probability of its
    own.

    If the first fit does not follow the ordinary values, it is repeated with less smoothing, or
    with thresholds further out, until it does. The result's ``summary()`` shows the call that
    repeats the final fit.

    Parameters
    ----------
    data : array_like
        The values of one variable. There must be at least 30.
    tails : {"upper", "lower", "both"}, optional
        The ends of the distribution that get a GPD. By default both ends do if any value is
        negative, and otherwise only the upper end does.
    **options
        The options of `Family.fit`, such as ``thresholds=``, ``priors=``, ``weights=`` and
        ``resolution=``. Use ``floc=`` if the least possible value is not 0. You may pass the
        ``priors`` of a pooled `fit_many` as they are. They may name the parameters of both
        one-tailed and two-tailed families, and those that apply are used.

    Returns
    -------
    FitResult
        The fit. Its risk methods, such as `value_at_risk` and `return_level`, each give an estimate
        with an interval.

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
