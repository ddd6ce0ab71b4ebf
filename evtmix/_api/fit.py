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
    """Fit a family of distributions to data, and return the fit with its uncertainty and checks.

    The estimates are exactly those of ``family.fit``, which returns only the parameters.

    Parameters
    ----------
    family : Family
        The family to fit, such as `gng` or one that `splice` has built. Pass the family itself,
        without values for its parameters.
    data : array_like or scipy.stats.CensoredData
        The values of one variable. They are never changed.
    *guesses
        Optional starting values, in the order of the family's parameters.
    **options
        The options of `Family.fit`, such as ``method="tail"``, ``fu=`` and ``weights=``.

    Returns
    -------
    FitResult
        The fit. It has the parameters as ``params``, their standard errors as ``se`` and the
        distribution as ``dist``. It also has risk methods such as ``value_at_risk``, a ``summary``
        and a ``plot``.

    Warns
    -----
    FitWarning
        The warning is given if the estimate should not be trusted, as when the data contradict it.

    See Also
    --------
    autofit : Chooses the family for you, and uses the method that suits far quantiles.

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
    """Read back a result that ``to_json`` saved, without fitting it again.

    Reading never runs code from the text. It imports no package, except pandas or cftime when the
    saved labels are dates or intervals of theirs.

    Parameters
    ----------
    text : str or bytes
        The text that ``to_json`` returned, in this release or any earlier one.

    Returns
    -------
    FitResult, PeaksResult, RegressionResult, DerivedResult, Ensemble or Batch
        A result of the same kind as the one that was saved.

    Raises
    ------
    ValueError
        The text is damaged, or was saved in a newer format than this release can read.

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
