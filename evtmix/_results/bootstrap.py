"""The ensemble of a bootstrap."""

from typing import Any

from evtmix._inference.bootstrap import Resamples
from evtmix._plots.draws import plot_marginal
from evtmix._results.ensemble import Ensemble
from evtmix._series.blocks import Blocks


class Bootstrap(Ensemble):
    """The parameters fitted to each resample of the data, as `FitResult.bootstrap` returns them.

    Attributes
    ----------
    n_resamples, n_failed : int
        How many resamples were drawn, and how many could not be fitted and so have no draw.
    failures : dict
        The number of resamples that failed with each error message.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> resamples = evtmix.fit(evtmix.gpd, x, fu=0).bootstrap(50, rng=1)
    >>> resamples.draws["xi"].shape, resamples.n_failed
    ((50,), 0)
    """

    _method, _more_draws = "bootstrap", "Raise n_resamples"
    _details = ("n_resamples", "n_failed", "failures", "_estimates", "_blocks")
    _blocks: tuple[int, float, float] | None = None  # the fields of `Blocks`

    def __init__(self, resamples: Resamples) -> None:
        super().__init__(resamples.draws(), resamples.findings())
        self.n_resamples, self.failures = len(resamples.outcomes), resamples.failures
        self.n_failed = sum(self.failures.values())
        self._estimates = {name: resamples.fit.estimate.params[name] for name in self._drawn.values}
        self._blocks = resamples.blocks and resamples.blocks[:]

    @property
    def block(self) -> int | None:
        """The length of the blocks that were resampled, or None if no blocks were used."""
        return None if self._blocks is None else self._blocks[0]

    @property
    def _is_clustered(self) -> bool:
        return (self.block or 1) > 1 or super()._is_clustered

    def _span(self, confidence: float) -> float:
        return confidence if self._blocks is None else Blocks(*self._blocks).widened(confidence)

    def _title(self) -> str:
        blocks = "" if self.block is None else f" in blocks of {self.block:,}"
        counts = f"{self.n_resamples:,} resamples{blocks}, {self.n_failed:,} failed"
        return f"Bootstrap of {self._drawn.family.name}: {counts}"

    def _table(self) -> tuple[list[str], dict[str, list[float]]]:
        names = list(self._drawn.values)
        estimates = [self._estimates[name] for name in names]
        errors = [float(values.std()) for values in self._drawn.values.values()]
        return names, {"estimate": estimates, "se": errors, **self._table_ends(names)}

    def _plot_shape(self, name: str, axes: Any) -> None:
        plot_marginal(
            axes[0], name, self._drawn.values[name], "Resamples", estimate=self._estimates[name]
        )
