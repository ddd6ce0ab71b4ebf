"""What the fitter of a splice needs from each kind of bulk."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from evtmix._bulks.parametric import RangeSums
from evtmix._core.findings import (
    Finding,
)
from evtmix._core.model import Model, Shape
from evtmix._data.empirical import Empirical
from evtmix._fitting.base import LogLikelihood, SamplingLikelihood, loglik_over
from evtmix._fitting.request import Request
from evtmix._fitting.threshold_grid import ThresholdGrid
from evtmix._likelihood.general import Likelihood
from evtmix._models.splice import Splice
from evtmix._numerics.arrays import Array, Real

# Ever larger forms of a bulk are tried until this many in a row have failed to lower BIC.
MOST_FAILURES = 2


class FlatBulk(NamedTuple):
    """A fitted bulk as ordinary shapes, so that it can be searched on together with the tails.

    `values` has each shape's estimate, for all rows of the grid or for each. The `free` ones are
    bounded about `reference`. `gather` leads from shapes back to the bulk's parameters, and
    `findings` gives the notes and warnings on shapes at which the bulk retains a given mass.
    """

    model: Model
    free: Sequence[Shape]
    values: Mapping[str, Real]
    reference: Mapping[str, Real]
    make_sums: Callable[[Empirical], RangeSums]
    gather: Callable[[Mapping[str, float]], dict[str, Any]]
    findings: Callable[[Mapping[str, float], float], tuple[Finding, ...]] = lambda params, mass: ()


@dataclass(frozen=True)
class BulkFit:
    """The log-likelihood of every row of a grid, and the bulk's parameters in the best `row`.

    Only that row need be exact. `flat` is given by every search that takes censored data.
    """

    profile: Array
    row: int
    params: dict[str, Any]
    n_params: float
    findings: tuple[Finding, ...] = ()
    flat: FlatBulk | None = None

    def bic(self, grid: ThresholdGrid) -> float:
        """For choosing among bulks, so it leaves out the tails' parameters."""
        return self.n_params * math.log(grid.points.total) - 2 * self.profile[self.row]


class BulkSearch(ABC):
    """How one kind of bulk is fitted between thresholds, or alone. Immutable and picklable.

    `signs` are the sides that have a tail. Attributes and hooks that `Fitter` has too mean what
    they do there.
    """

    bulk: Model
    option_groups: tuple[str, ...] = ()
    is_parametric = True
    least_value = -math.inf
    likelihood_name = "log-likelihood"
    posterior_defaults: Mapping[str, Any] | None = None
    # The largest default tail fraction: a flexible bulk has no need to give up half the data.
    first_fraction = 0.25
    # Whether `search` allows for a grid's `truncation`, which otherwise a joint search must.
    takes_truncation = False

    @abstractmethod
    def check(self, request: Request, signs: set[int]) -> None:
        """Refuse data or options that the bulk cannot take."""

    @abstractmethod
    def search(
        self, request: Request, grid: ThresholdGrid, estimate: Mapping[str, Any] | None = None
    ) -> Iterable[BulkFit]:
        """A fit for each form of the bulk from the smallest, among which BIC is to choose.

        Given an earlier `estimate`, it keeps to that form, and makes every row exact.
        """

    def threshold_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        """The open interval in which thresholds can lie."""
        return -np.inf, np.inf

    def data_range(self, request: Request, signs: set[int]) -> tuple[float, float]:
        """The ends of the bulk's support that do not follow the data."""
        return self.threshold_range(request, signs)

    def fixed(self, request: Request, signs: set[int]) -> dict[str, Any]:
        """The bulk's own parameters that are not estimated."""
        return {name: request.fixed[name] for name in self.bulk.names if name in request.fixed}

    def free(self, request: Request, signs: set[int]) -> list[Shape]:
        fixed = self.fixed(request, signs)
        return [shape for shape in self.bulk.shapes if shape.name not in fixed]

    def log_likelihood(
        self, model: Model, request: Request, params: Mapping[str, Any], others: Sequence[Shape]
    ) -> LogLikelihood:
        """That of `model`, this bulk or a splice of it, over the bulk's shapes and the `others`."""
        signs = {side.sign for side in model.spliced_sides}
        likelihood = Likelihood(model, request.sample.terms, request.least_mass)
        return loglik_over(model, [*self.free(request, signs), *others], params, likelihood)

    def sampling_likelihood(
        self, model: Splice, request: Request, shapes: list[Shape], fixed: dict[str, Any]
    ) -> SamplingLikelihood:
        """That of `model`, a splice of this bulk with any object bound."""
        raise NotImplementedError

    def check_resampling(self, request: Request) -> None:
        return

    def confines_data(self, request: Request) -> bool:
        return False


def fit_fixed(bulk: Model, obj: Any, grid: ThresholdGrid) -> BulkFit:
    """The profile for a bulk that its object defines completely."""
    law = bulk.bind(obj).law()
    profile = grid.profile_of(law, grid.points.prefix(law.logpdf(grid.points.x)))
    return BulkFit(profile, int(np.argmax(profile)), {str(bulk.object_name): obj}, 0)
