"""Reading back whatever was saved as text."""

from typing import Any

from evtmix._families.adapter import fitter_of
from evtmix._results.result import FitResult
from evtmix._saving import ensembles, envelope, fits
from evtmix._uncertainty.bootstrap import Bootstrap
from evtmix._uncertainty.ensemble import Ensemble
from evtmix._uncertainty.posterior import Posterior


def from_json(text: str | bytes) -> Any:
    """The result, bootstrap or posterior whose ``to_json`` gave `text`, without fitting again.

    Reading evaluates no code and imports nothing.

    Parameters
    ----------
    text : str or bytes
        What this or any earlier release saved.

    Returns
    -------
    FitResult or Ensemble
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
        if saved["format"] == ensembles.FORMAT:
            kinds: dict[str, type[Ensemble]] = {"bootstrap": Bootstrap, "posterior": Posterior}
            return kinds[saved["method"]]._restored(family, *ensembles.rebuild(family, saved))
        result = FitResult(family, *fits.rebuild(fitter_of(family), saved, saved["version"]))
        return result.ensemble if saved.get("ensemble") else result
