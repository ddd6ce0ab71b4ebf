"""A point mass: its probability is the sample's share there, and the other rows are fitted
apart."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from evtmix._data.capabilities import refuse, require_none
from evtmix._data.lattice import TOLERANCE
from evtmix._data.observations import Observations
from evtmix._data.turnbull import design_effect
from evtmix._fitting.base import Estimate, Fitter, LogLikelihood
from evtmix._fitting.request import Request
from evtmix._models.atom import WithAtom
from evtmix._numerics.arrays import Mask, Real


class AtomFitter(Fitter):
    """It names the parts. A `Problem` splits the rows, and gives the rest to `continuous`."""

    def __init__(self, continuous: Fitter, at: float) -> None:
        self._continuous, self.atom = continuous, at
        self.model, self.option_groups = WithAtom(continuous.model, at), continuous.option_groups
        self.sides, self.likelihood_name = continuous.sides, continuous.likelihood_name
        self.posterior_defaults = continuous.posterior_defaults
        self.is_parametric = continuous.is_parametric

    @property
    def continuous(self) -> Fitter:
        return self._continuous

    def fit(self, request: Request) -> Estimate:
        raise NotImplementedError

    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        raise NotImplementedError


class AtomCount(NamedTuple):
    """The `weight` at the atom out of a `total`, the number of equally weighted observations
    that would give its share as precisely, and `patom` if that is fixed."""

    weight: float
    total: float
    size: float
    fixed: float | None

    @property
    def estimate(self) -> float:
        return self.weight / self.total if self.fixed is None else self.fixed

    @property
    def varies(self) -> bool:
        return self.fixed is None and self.weight > 0

    @property
    def variance(self) -> float:
        return self.estimate * (1 - self.estimate) / self.size

    def loglik(self, patom: Real) -> Real:
        return special.xlogy(self.weight, patom) + special.xlog1py(self.total - self.weight, -patom)

    def posterior(self, levels: Real) -> Real:
        """Its quantiles under Jeffreys' prior."""
        if self.fixed is not None:
            return np.full(np.shape(levels), self.fixed)
        count = self.size * self.estimate
        return special.betaincinv(count + 0.5, self.size - count + 0.5, levels)


def rows_at(sample: Observations, at: float) -> Mask:
    """The exact rows at `at`, and the rounded ones whose middle it is."""
    close = np.abs(sample.stand_ins - at) <= TOLERANCE * (sample.lattice or sample.resolution)
    return close & np.append(np.ones(sample.values.size, dtype=bool), sample.rounded)


def split_at(
    sample: Observations, at: float, fixed: float | None
) -> tuple[AtomCount, Observations]:
    """The count at `at`, and the other rows."""
    remedy = "Fit the family without an atom to the other values, and allow for their share."
    require_none(sample, "with_atom", remedy, "truncation")
    low, high = sample.censored[~sample.rounded].T
    if np.any((low < at) & (at <= high)):
        refuse(sample, "censoring", "with_atom", remedy, "none whose range holds the atom")
    rows = rows_at(sample, at)
    size = sample.total / design_effect(sample.points, rows[sample.point_rows])
    count = AtomCount(float(sample.row_weights[rows].sum()), sample.total, size, fixed)
    return count, sample.select(~rows)
