"""Fitting a chosen family, and reading back whatever was saved as text."""

from collections.abc import Mapping
from typing import Any

from evtmix._families.adapter import Family, solve
from evtmix._inference.fit import Fit
from evtmix._results.base import Result, with_saved_steps
from evtmix._results.ensemble import ensemble_from
from evtmix._results.in_years import saved_year_bootstrap
from evtmix._results.peaks import peaks_result_from
from evtmix._results.peaks_batch import batch_from
from evtmix._results.regression import regression_from
from evtmix._results.result import FitResult
from evtmix._saving import ensembles, envelope, fits


def fit(family: Family, data: Any, *guesses: Any, **options: Any) -> FitResult:
    """Fit `family` to `data`, exactly as ``family.fit`` does, and keep everything about the fit.

    Parameters
    ----------
    family : Family
        Such as `gng`, or one that `splice` has built, without its shapes.
    data : array_like or scipy.stats.CensoredData
        One variable. It is never changed.
    *guesses
        Optional starting values, in the order of the shapes.
    **options
        Those of `Family.fit`, such as ``method="tail"``, ``fu=`` and ``weights=``.

    Returns
    -------
    FitResult
        With ``params``, ``dist``, ``se``, risk measures with intervals, ``summary`` and ``plot``.

    Warns
    -----
    FitWarning
        If the estimate should not be trusted, as when the data contradict it.

    See Also
    --------
    autofit : Chooses the family, and the method for far quantiles.

    References
    ----------
    .. [1] Hu, Y. and Scarrott, C. (2018). evmix: an R package for extreme value mixture modeling,
       threshold estimation and boundary corrected kernel density estimation. Journal of
       Statistical Software, 84(5).

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.normgpd.rvs(0, 1, 1.2, 1.5, 0.2, size=5000, random_state=1)
    >>> result = evtmix.fit(evtmix.normgpd, x)
    >>> round(result.params["u"], 1), round(result.se["xi"], 2)
    (1.2, 0.05)
    """
    return FitResult(Fit(family, *solve(family, data, guesses, options)))


def from_json(text: str | bytes) -> Any:
    """The result, ensemble or batch whose ``to_json`` gave `text`, without fitting again.

    Reading evaluates no code. It imports nothing, but for pandas or cftime where a batch has their
    dates or intervals as its labels.

    Parameters
    ----------
    text : str or bytes
        What this or any earlier release saved.

    Returns
    -------
    FitResult, RegressionResult or Ensemble
    FitResult, Ensemble or Batch
        Of the kind that was saved.

    Raises
    ------
    ValueError
        If the text is damaged, or is of a newer format version.

    Examples
    --------
    >>> import evtmix
    >>> result = evtmix.fit(evtmix.gpd, evtmix.gpd.rvs(0, 1, 0.2, size=200, random_state=1))
    >>> evtmix.from_json(result.to_json()) == result
    True
    """
    with envelope.opened(text) as (saved, family):
        if saved["format"] == envelope.BATCH_FORMAT:
            return batch_from(family, saved)
        if "regression" in saved:
            return regression_from(fits.rebuild(family, saved, saved["version"]), saved)
        return with_saved_steps(_result_from(family, saved), saved)


def _result_from(family: Family, saved: Mapping[str, Any]) -> Result:
    if saved["format"] == ensembles.FORMAT:
        drawn = ensemble_from(saved["method"], *ensembles.rebuild(family, saved))
        return saved_year_bootstrap(drawn, saved["years"]) if "years" in saved else drawn
    found = fits.rebuild(family, saved, saved["version"])
    result = peaks_result_from(found, saved["peaks"]) if "peaks" in saved else FitResult(found)
    return result.ensemble if saved.get("ensemble") else result
