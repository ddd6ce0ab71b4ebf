"""Every combination of candidate thresholds, and the likelihood of a bulk joined there.

The log-likelihood of a splice is Σ log h over the bulk's points, plus terms that need only
the bulk's mass and density at the thresholds, plus one GPD term for each tail. So a bulk is
searched over all combinations at once, and each tail is fitted once for each threshold.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.law import Law
from evtmix._core.model import Model, Shape
from evtmix._fitting.base import LogLikelihood, Request
from evtmix._fitting.candidates import has_variety
from evtmix._fitting.spliced.tails import TailCandidates
from evtmix._likelihood.general import Likelihood, loglik_over
from evtmix._models.splice import SpliceWeights
from evtmix._numerics.arrays import Array, Index, Real, central_prefix

# A truncated bulk can improve without end by moving away from the data, leaving them in its own
# far tail. A steep penalty stops it once its mass between the thresholds is this small.
LEAST_LOG_MASS = -50.0


class ThresholdGrid:
    """One row for each combination that leaves the bulk some data. With no tails, one row.

    Row r has the bulk's points at x[start[r]:stop[r]], and tail t's candidate index[t][r].
    """

    def __init__(self, x: Array, tails: Sequence[TailCandidates], continuous: bool) -> None:
        self.x, self.tails, self.continuous = x, tails, continuous
        self.grid = tuple(tail.u.size for tail in tails)
        index = np.indices(self.grid).reshape(len(tails), -1) if tails else np.empty((0, 1), int)
        start, stop = np.zeros(index.shape[1], np.intp), np.full(index.shape[1], x.size)
        for tail, i in zip(tails, index, strict=True):
            if tail.side.sign < 0:
                start = tail.counts[i]
            else:
                stop = x.size - tail.counts[i]
        usable = has_variety(x, start, stop)
        self.index, self.start, self.stop = index[:, usable], start[usable], stop[usable]
        self.size = self.start.size
        self.signs = {tail.side.sign for tail in tails}

    @property
    def cuts(self) -> Index:
        return np.union1d(self.start, self.stop)

    def thresholds(self, rows: Real) -> dict[str, Real]:
        return {t.side.u: t.u[i[rows]] for t, i in zip(self.tails, self.index, strict=True)}

    def fractions(self, rows: Real) -> dict[str, Real]:
        """The fractions that the bulk does not set."""
        pairs = zip(self.tails, self.index, strict=True)
        return {t.side.phi: t.phi[i[rows]] for t, i in pairs if t.phi is not None}

    def join(self, bulk: Law, rows: Real) -> SpliceWeights:
        u, phi = self.thresholds(rows), self.fractions(rows)
        sides = [tail.side for tail in self.tails]
        return SpliceWeights(
            bulk, {s.sign: u[s.u] for s in sides}, {s.sign: phi.get(s.phi) for s in sides}
        )

    def loglik(self, bulk: Law, inside: Real, rows: Index) -> Array:
        """The log-likelihood of `rows` with the best tails, given Σ log h over the bulk's points.

        The parameters of `bulk` are scalars, or have one element for each of `rows`.
        """
        join = self.join(bulk, rows)
        total = inside + np.zeros(rows.size)
        if not join.natural:
            overshoot = np.maximum(LEAST_LOG_MASS - np.log(join.mass), 0.0)
            count = self.stop[rows] - self.start[rows]
            total += count * (np.log(join.kappa) - 1e-4 * overshoot**3)
        for tail, index in zip(self.tails, self.index[:, rows], strict=True):
            sign = tail.side.sign
            total += tail.counts[index] * np.log(join.phi[sign])
            if self.continuous:
                total += tail.loglik_at_scale(index, join.tied_scale(sign))
            else:
                total += tail.loglik[index]
            if tail.phi is not None:
                low, high = bulk.support()
                total = np.where((low < join.u[sign]) & (join.u[sign] < high), total, -np.inf)
        return np.where(np.isfinite(total), total, -np.inf)


@dataclass(frozen=True)
class BulkFit:
    """The log-likelihood of every row, and the bulk's parameters in the best one."""

    profile: Array
    row: int
    params: dict[str, Any]
    n_params: float
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def bic(self, joins: ThresholdGrid) -> float:
        """For choosing among bulks, so it leaves out the tails' parameters."""
        return self.n_params * np.log(joins.x.size) - 2 * self.profile[self.row]


class NumericBulk(NamedTuple):
    """A bulk as ordinary shapes: those that are `free`, a start, and the way back to its object."""

    model: Model
    free: Sequence[Shape]
    start: dict[str, float]
    gather: Callable[[Mapping[str, float]], dict[str, Any]]


class BulkSearch(ABC):
    """How one kind of bulk is fitted between thresholds, or alone. Immutable and picklable."""

    bulk: Model
    keywords: tuple[str, ...] = ()
    # The largest default tail fraction: a flexible bulk has no need to give up half the data.
    first_fraction = 0.25
    censoring = False  # whether it has `numeric_bulks`

    @abstractmethod
    def prepare(self, request: Request, signs: set[int]) -> Callable[[ThresholdGrid], BulkFit]:
        """Check the request for a bulk with tails on the sides `signs`, and give its search."""

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        """The open interval in which thresholds can lie."""
        return -np.inf, np.inf

    def numeric_bulks(self, request: Request, signs: set[int]) -> list[NumericBulk]:
        """The forms of the bulk to try on censored data."""
        raise NotImplementedError

    def surface(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        """The likelihood of `model` over this bulk's free shapes and the `others`."""
        own = [shape for shape in self.bulk.shapes if shape.name not in request.fixed]
        return loglik_over([*own, *others], params, Likelihood(model, request.sample))


def fit_fixed(bulk: Model, fixed: Any, joins: ThresholdGrid) -> BulkFit:
    """The profile for a bulk that its object defines completely."""
    law = bulk.bind(fixed).law()
    prefix = central_prefix(law.logpdf(joins.x))
    profile = joins.loglik(law, prefix[joins.stop] - prefix[joins.start], np.arange(joins.size))
    return BulkFit(profile, int(np.argmax(profile)), {str(bulk.object_name): fixed}, 0)
