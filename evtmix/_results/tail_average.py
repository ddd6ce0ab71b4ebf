"""The ensemble behind a fit by ``method="tail"``."""

from functools import cached_property
from typing import Any, cast

import numpy as np

from evtmix._core.pickles import rebuild, tagged
from evtmix._families.adapter import Family
from evtmix._inference.fit import Fit
from evtmix._inference.uncertainty import Draws
from evtmix._plots.draws import plot_marginal
from evtmix._results.ensemble import Ensemble
from evtmix._risk.distributions import Distributions
from evtmix._saving import fits as saving


class TailAverage(Ensemble):
    """The draws behind a fit by ``method="tail"``, as `FitResult.ensemble` gives them.

    The parameters of the bulk, which describes the ordinary values, are the same in every draw.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> ensemble = evtmix.fit(evtmix.gpd, x, method="tail").ensemble
    >>> low, high = ensemble.interval("xi")
    >>> low < 0.2 < high
    True
    """

    def __init__(self, fit: Fit) -> None:
        assert fit.draws is not None
        super().__init__(fit.draws, fit.findings_on_order)
        self._fit = fit

    def to_json(self) -> str:
        """Return JSON text with the underlying fit, from which `from_json` rebuilds these draws."""
        return saving.dump(self._fit, ensemble=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, ("tail average", *saving.pickled(self._fit))

    @cached_property
    def _uncertainty(self) -> Draws:
        return cast(Draws, self._fit.uncertainty)

    @property
    def _origin(self) -> Any:
        return saving.Identity(self._fit)

    def _central_laws(self) -> Distributions:
        return self._fit.on_whole_sample

    def _title(self) -> str:
        name, count = self._drawn.family.name, self._drawn.count
        return f"Tail of {name}, averaged over thresholds: {count:,} draws"

    def _table(self) -> tuple[list[str], dict[str, list[float]]]:
        names = self._varying
        medians = [float(np.median(self._drawn.values[name])) for name in names]
        return names, {"median": medians, **self._table_ends(names)}

    def _plot_shape(self, name: str, axes: Any) -> None:
        estimate = self._fit.estimate.params.get(name)
        plot_marginal(axes[0], name, self._drawn.values[name], "Draws", estimate)


@tagged("tail average")
def _unpickled(family: Family, contents: dict[str, Any], version: int) -> TailAverage:
    return TailAverage(saving.rebuild(family, contents, version))
