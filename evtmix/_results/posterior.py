"""The ensemble of a posterior."""

import math
from typing import Any

from evtmix._data.capabilities import require_none
from evtmix._families.adapter import fitter_of
from evtmix._inference.bayes.point_process import check_blocks, point_process
from evtmix._inference.bayes.posterior import PosteriorSample
from evtmix._numerics.arrays import Array, quiet
from evtmix._plots.draws import plot_marginal, plot_trace
from evtmix._results.ensemble import Ensemble
from evtmix._thresholds.oriented import tail_sign


class Posterior(Ensemble):
    """The draws of the parameters from their posterior, as `sample_posterior` returns them.

    Attributes
    ----------
    rhat, ess : dict
        Two checks of convergence for each parameter that was not fixed. ``rhat`` is the
        rank-normalised split R-hat, which should be close to 1. ``ess`` is the bulk effective
        sample size, which is the number of independent draws that would be as informative.

    Examples
    --------
    >>> import evtmix
    >>> x = evtmix.gpd.rvs(0, 1, 0.2, size=500, random_state=1)
    >>> posterior = evtmix.sample_posterior(evtmix.gpd, x, fu=0, rng=1)
    >>> posterior.draws["xi"].shape, bool(posterior.rhat["xi"] < 1.01)
    ((4, 2000), True)
    """

    _panels_per_shape = 2
    _method, _more_draws = "posterior", "Take more draws"
    _details = ("rhat", "ess", "_priors")

    def __init__(self, sample: PosteriorSample) -> None:
        super().__init__(sample.drawn, sample.findings)
        self.rhat, self.ess, self._priors = sample.rhat, sample.ess, sample.priors

    @quiet
    def point_process(self, blocks: float, *, tail: str = "upper") -> dict[str, Array]:
        """Return draws of the generalised extreme value (GEV) parameters of one block's maximum.

        Parameters
        ----------
        blocks : float
            The number of blocks of time, such as years, that the data span.
        tail : {"upper", "lower"}
            With "lower" the parameters describe the maximum of −x.

        Returns
        -------
        dict
            The draws of "mu", "sigma" and "xi" in the data's units, each with axes (chain, draw).
        """
        sign = tail_sign(tail)
        require_none(
            self._drawn.sample,
            "point_process",
            "Use return_level instead.",
            "truncation",
            "weights",
        )
        found = self._drawn.own_laws.tails.get(sign)
        fitter = fitter_of(self._drawn.family)
        if found is None or not any(side.phi in fitter.model.names for side in fitter.sides):
            raise ValueError(
                f"{self._drawn.family.name} has no spliced {tail} tail, so it has no point "
                "process. Use a spliced family with a tail on that side."
            )
        shape, per_block = (
            next(iter(self._drawn.values.values())).shape,
            self._drawn.sample.total / check_blocks(blocks),
        )
        mu, sigma = point_process(found.placed(*self._drawn.placement), per_block)
        draws = {"mu": mu, "sigma": sigma, "xi": found.xi}
        return {name: values.reshape(shape).copy() for name, values in draws.items()}

    def _title(self) -> str:
        chains, draws = next(iter(self._drawn.values.values())).shape
        return f"Posterior of {self._drawn.family.name}: {chains} chains of {draws:,} draws"

    def _table(self) -> tuple[list[str], dict[str, list[float]]]:
        draws, names = self._drawn.values, list(self._drawn.values)
        return names, {
            "mean": [float(draws[name].mean()) for name in names],
            "sd": [float(draws[name].std()) * (name in self.rhat) for name in names],
            **self._table_ends(names),
            "rhat": [self.rhat.get(name, math.nan) for name in names],
            "ess": [self.ess.get(name, math.nan) for name in names],
        }

    def _plot_shape(self, name: str, axes: Any) -> None:
        plot_trace(axes[0], name, self._drawn.values[name])
        plot_marginal(
            axes[1], name, self._drawn.values[name], "Posterior", prior=self._priors.get(name)
        )
