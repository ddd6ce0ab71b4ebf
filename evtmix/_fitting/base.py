"""What a fitter does, and what it answers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from evtmix._core.findings import (
    Finding,
)
from evtmix._core.model import Model, Shape
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._fitting.candidates import Candidates
from evtmix._fitting.request import Request
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array


@dataclass(frozen=True)
class Estimate:
    """A fitter's answer.

    `params` has every parameter in calling order, tail fractions as numbers. `n_params` counts
    those estimated, searched thresholds included. `candidates` holds, by the threshold's shape
    name, the values tried. `profile` has one axis for each, with the greatest log-likelihood
    there, or nan where a candidate was skipped; it is None until `Fitter.profile` has been asked.
    The warnings among its `findings` become FitWarnings. An estimate that sums up a posterior of
    its tails has that posterior's `draws` of each tail's four shapes.
    """

    params: dict[str, Any]
    loglik: float
    n_params: float
    candidates: dict[str, Array] = field(default_factory=dict)
    profile: Array | None = None
    findings: tuple[Finding, ...] = ()
    draws: dict[str, Array] | None = None

    def with_findings(self, *found: Finding) -> "Estimate":
        """A copy with those after its own."""
        return replace(self, findings=(*self.findings, *found))


@dataclass(frozen=True)
class LogLikelihood:
    """The log-likelihood around an estimate, over the shapes in which it is smooth.

    `loglik` takes a 1-D array for each of `shapes`, by name, and is −inf where they are
    invalid. `complete` turns one number for each into the model's full parameters. The
    distribution there is `model`'s at `params`, with those numbers in place of its own.
    """

    model: Model
    params: Mapping[str, Any]
    shapes: tuple[Shape, ...]
    values: dict[str, float]
    loglik: Callable[[Mapping[str, Any]], Array]
    complete: Callable[[Mapping[str, float]], dict[str, Any]]


def loglik_over(
    model: Model,
    shapes: Sequence[Shape],
    params: Mapping[str, Any],
    loglik: Callable[[Mapping[str, Any]], Array],
) -> LogLikelihood:
    """`loglik` as a function of `shapes`, with the rest of `params` fixed."""
    return LogLikelihood(
        model,
        params,
        tuple(shapes),
        {shape.name: params[shape.name] for shape in shapes},
        lambda values: loglik({**params, **values}),
        lambda values: {**params, **values},
    )


class SamplingLikelihood(NamedTuple):
    """What a sampler needs: a picklable `loglik` of `shapes`, `fixed` values and any thresholds
    that have `Candidates`. With `batches_only`, small calls cost about as much as large ones."""

    loglik: Callable[[Mapping[str, Any]], Array]
    shapes: list[Shape]
    fixed: dict[str, Any]
    batches_only: bool = False


class Fitter(ABC):
    """How one model is fitted by maximum likelihood. Instances are immutable and picklable.

    `option_groups` name the rows of the option table that its bulk takes. `posterior_defaults` are
    options that a posterior assumes, and None where there is no posterior.
    `sides` are its tails that start at a threshold,
    and a `lone_tail` is one that is the whole model, with no bulk. Unless it `is_parametric`, its
    likelihood does not show the sampling error of its bulk. `least_value` is the data's own lower
    bound, where choosing the family declares one. `remedy_for_tail` is any advice of its own for a
    fit whose tail fails its check.
    """

    model: Model
    option_groups: tuple[str, ...] = ()
    sides: tuple[Side, ...] = ()
    lone_tail: Side | None = None
    remedy_for_tail: str = ""
    atom: float | None = None
    is_parametric: bool = True
    least_value: float = -math.inf
    likelihood_name: str = "log-likelihood"
    posterior_defaults: Mapping[str, Any] | None = None

    @abstractmethod
    def fit(self, request: Request) -> Estimate:
        """The estimate, or a ValueError that names the cause and the remedy."""

    @abstractmethod
    def log_likelihood(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        """The likelihood around `params` with thresholds fixed, which gives standard errors."""

    def profile(
        self, request: Request, params: Mapping[str, Any]
    ) -> tuple[dict[str, Array], Array]:
        """The candidates, and the likelihood maximised at each, given the estimate `params`.

        `fit` needs only the best of them, and so leaves the others rough.
        """
        raise NotImplementedError

    @property
    def continuous(self) -> "Fitter":
        """The fitter of all but a point mass at `atom`."""
        return self

    @property
    def own_tail(self) -> str:
        """The tail that a question is about unless it says otherwise."""
        lone = self.continuous.lone_tail
        return "upper" if lone is None else lone.word

    def data_range(self, request: Request) -> tuple[float, float]:
        """The ends of the support that stay where they are."""
        return -math.inf, math.inf

    def exceedance_fraction(self, request: Request, params: Mapping[str, Any]) -> float:
        """The share of the data that the fitted distribution describes."""
        return 1.0

    def implied_options(self, request: Request) -> dict[str, Any]:
        """Keywords that the others imply for this sample, and that must hold for its resamples."""
        return {}

    def used(self, request: Request, params: Mapping[str, Any]) -> Observations:
        """The observations that the fitted distribution describes."""
        return request.sample

    def at_thresholds(self, request: Request, params: Mapping[str, Any]) -> Request:
        """The same request, with the thresholds in `params` as its only candidates."""
        given: dict[str, Array | str] = {s.u: np.array([params[s.u]]) for s in self.sides}
        return replace(request, thresholds=given, refine=False) if given else request

    def has_enough_inside(self, points: Empirical, start: int, stop: int) -> bool:
        """Whether those rows are enough to leave between the tails."""
        return bool(points.has_variety(start, stop))

    def check_resampling(self, request: Request) -> None:
        """Refuse a request that would not hold for a resample of its data."""
        return

    def confines_data(self, request: Request) -> bool:
        """Whether the options give a range, which values drawn from a tail might leave."""
        return False

    def threshold_candidates(self, request: Request) -> list[Candidates]:
        """One for each threshold at which the likelihood jumps with every observation."""
        return []

    def sampled_shapes(self, request: Request) -> list[Shape]:
        """The shapes that a posterior varies, besides those thresholds."""
        return [shape for shape in self.model.shapes if shape.name not in request.fixed]

    def sampling_likelihood(
        self, request: Request, params: Mapping[str, Any]
    ) -> SamplingLikelihood:
        """The likelihood for a posterior, given an estimate `params`."""
        raise NotImplementedError
