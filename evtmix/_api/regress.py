"""A distribution that depends on covariates, in one call."""

from typing import Any

from evtmix._core.findings import warn_of
from evtmix._regression.procedures import regression
from evtmix._results.regression import RegressionResult


def regress(
    data: Any,
    covariates: Any = None,
    *,
    terms: Any = None,
    tails: str | None = None,
    method: str = "tail",
    **options: Any,
) -> RegressionResult:
    """Fit a distribution, with its tails, that depends on covariates such as time or size.

    You need not choose a threshold, a formula or a scaling. The effects of the covariates are
    estimated from all the values, and each tail departs from those effects only as far as its own
    data demand. If the rows have dates, the intervals allow for dependence in time.

    Parameters
    ----------
    data : array_like
        The values of one variable. There must be at least 30.
    covariates : table, dict of columns or array_like, optional
        The quantities on which the distribution depends, with a row for each value. The columns of
        an array are named x0, x1 and so on. If you leave this out, the data's own dates give a
        trend and a season, and ``at`` takes dates.
    terms : dict, optional
        The form of each named column's effect. "smooth", the default for numbers, is a curve, which
        the fit reduces to a line or to no effect if the data support no more. "linear" is a line.
        "factor", the default for text, categories and booleans, gives each level its own effect.
        ``("cyclic", period)`` is a periodic curve. A column of dates acts as a trend and a season.
    tails : {"upper", "lower", "both"}, optional
        The ends that get a generalised Pareto distribution (GPD). By default both ends do if any
        value is negative, and otherwise only the upper end does.
    method : {"tail", "mle"}
        The default is "tail". "mle" is the classical model, which fits a GPD beyond the threshold
        ``fu=`` by maximum likelihood. It is for users who must follow a standard.
    **options
        The options that are listed under Other Parameters.

    Returns
    -------
    RegressionResult
        The model. Its ``at(rows)`` gives the distribution and the risk methods for chosen values of
        the covariates.

    Other Parameters
    ----------------
    counts, weights, nan_policy
        These work as in `autofit`. With ``nan_policy="omit"``, a row with a missing covariate is
        left out.
    censored : array_like of bool
        True for each value that is known only to be at least what was recorded, such as a claim
        that reached its policy limit.
    truncation : (low, None)
        The limit below which values were never recorded, such as a deductible. Give a number, or
        one for each row. The risk methods then describe the values above the lowest limit.
    fu : float or str
        For "mle": the threshold, or the name of a column of thresholds.
    sigmau, xi : list of str
        For "mle": the columns in which the log scale and the shape are linear. By default the
        scale has all of them and the shape has none. The log odds of passing the threshold are
        linear in the scale's columns.

    Warns
    -----
    FitWarning
        The warning is given if the model fails its check, either in the residuals as a whole or
        within a band of values of some covariate.

    See Also
    --------
    fit_peaks : Gives return levels in years under a trend, with ``covariates=``.

    References
    ----------
    .. [1] Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds.
       Journal of the Royal Statistical Society B, 52, 393–442.

    Examples
    --------
    >>> import numpy as np
    >>> import evtmix
    >>> rng = np.random.default_rng(0)
    >>> age = rng.uniform(20, 60, 3000)
    >>> model = evtmix.regress(age / 10 + rng.gumbel(size=3000), {"age": age})
    >>> level = model.at({"age": [30, 50]}).value_at_risk(0.99)
    >>> bool(np.all((level.low < [7.6, 9.6]) & ([7.6, 9.6] < level.high)))
    True
    """
    result = RegressionResult(regression(data, covariates, terms, tails, method, options))
    warn_of(result.findings)
    return result
