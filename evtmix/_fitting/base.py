"""What a fitter is asked, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evtmix._core.model import Model, Shape
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array


@dataclass(frozen=True)
class Request:
    """A checked call of ``fit``. All but `options` describes (x − loc)/scale.

    `fixed` and `guesses` are by shape name. `thresholds` holds, by the threshold's shape name,
    the user's ascending candidates or a selector's name. `free_fractions` names the tail
    fractions that are parameters. `options` holds the keywords that belong to the fitter, as given.
    """

    sample: Observations
    fixed: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, Any] = field(default_factory=dict)
    thresholds: dict[str, Array | str] = field(default_factory=dict)
    free_fractions: frozenset[str] = frozenset()
    refine: bool = False
    method: str = "mle"
    options: dict[str, Any] = field(default_factory=dict)
    loc: float = 0.0
    scale: float = 1.0

    def in_data_units(self, value: Any) -> Any:
        return self.loc + self.scale * value

    def from_data_units(self, value: Any) -> Any:
        return (value - self.loc) / self.scale


@dataclass(frozen=True)
class Estimate:
    """A fitter's answer.

    `params` has every parameter in calling order, tail fractions as numbers. `n_params` counts
    those estimated, searched thresholds included. `candidates` holds, by the threshold's shape
    name, the values tried; `profile` has one axis for each, with the log-likelihood there, or
    nan where a candidate was skipped. `notes` are advice, and `doubts` become FitWarnings.
    """

    params: dict[str, Any]
    loglik: float
    n_params: float
    candidates: dict[str, Array] = field(default_factory=dict)
    profile: Array = field(default_factory=lambda: np.empty(0))
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class LogLikelihood:
    """The log-likelihood around an estimate, over the shapes in which it is smooth.

    `loglik` takes a 1-D array for each of `shapes`, by name, and is −inf where they are
    invalid. `complete` turns one number for each into the model's full parameters.
    """

    shapes: tuple[Shape, ...]
    values: dict[str, float]
    loglik: Callable[[Mapping[str, Any]], Array]
    complete: Callable[[Mapping[str, float]], dict[str, Any]]


class Fitter(ABC):
    """How one model is fitted. Instances are immutable and picklable.

    `keywords` are the options that the fitter takes beyond scipy's and the threshold options,
    and `methods` its values of ``method=``. With `censoring` it takes censored samples.
    """

    model: Model
    keywords: tuple[str, ...] = ()
    methods: tuple[str, ...] = ("mle",)
    censoring: bool = False

    @abstractmethod
    def fit(self, request: Request) -> Estimate:
        """The estimate, or a ValueError that names the cause and the remedy."""

    @abstractmethod
    def surface(self, request: Request, params: Mapping[str, Any]) -> LogLikelihood:
        """The likelihood around `params` with thresholds held, which gives standard errors."""

    def used(self, request: Request, params: Mapping[str, Any]) -> Observations:
        """The observations that the fitted distribution describes."""
        return request.sample
