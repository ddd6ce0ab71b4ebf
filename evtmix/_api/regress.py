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
    """Fit the whole distribution of the data, bulk and tails, as it depends on covariates.

    There is no threshold, formula or scaling to choose. The effects are learnt from all the values,
    and each tail departs from them only as far as its own data demand. If the rows have dates, the
    intervals allow for dependence in time.

    Parameters
    ----------
    data : array_like
        One variable, of at least 30 values.
    covariates : table, dict of columns or array_like, optional
        A row for each value. The columns of an array are named x0, x1 and so on. If this is left
        out, the data's own dates give a trend and a season, and ``at`` takes dates.
    terms : dict, optional
        How each named column acts. "smooth", the default for numbers, is a curve that can shrink to
        a line and then to nothing. "linear" is a line. "factor", the default for text, categories
        and booleans, gives each level an effect. ``("cyclic", period)`` is a periodic curve. A
        column of dates acts as a trend and a season.
    tails : {"upper", "lower", "both"}, optional
        Which ends get a GPD. By default both do if any value is negative, and otherwise the upper.
    method : {"tail", "mle"}
        "mle" is the classical model, a GPD beyond ``fu=`` by maximum likelihood. It is for users
        who must follow a standard.
    **options
        Those below.

    Returns
    -------
    RegressionResult
        Its ``at(rows)`` has ``dist`` and the risk methods, each with an interval.

    Other Parameters
    ----------------
    counts, weights, nan_policy
        As for `autofit`. With ``nan_policy="omit"``, a row with a missing covariate is left out.
    censored : array_like of bool
        Marks the values that are known only to be at least what is recorded, as at a limit.
    truncation : (low, None)
        The deductibles: a number, or one for each row. The risk methods then describe the values
        above the lowest of them.
    fu : float or str
        For "mle": the threshold, or the name of a column of thresholds.
    sigmau, xi : list of str
        For "mle": the columns in which the log scale and the shape are linear. By default the
        scale has all of them and the shape has none. The log odds of passing the threshold are
        linear in the scale's columns.

    Warns
    -----
    FitWarning
        If the model fails its check, among the residuals or within a band of some column.

    See Also
    --------
    fit_peaks : With ``covariates=``, return levels in years under a trend.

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
