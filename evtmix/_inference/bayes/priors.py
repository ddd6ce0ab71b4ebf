"""The prior: defaults that are free of units, and whatever the user puts in their place."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from evtmix._core.law import Tail
from evtmix._core.model import Shape
from evtmix._data.observations import Observations
from evtmix._fitting.option_table import check_prior
from evtmix._inference.bayes.point_process import TailPrior, tail_log_prior
from evtmix._models.sides import Side
from evtmix._numerics.arrays import Array, Real
from evtmix._numerics.kernels import LOG_ROOT_2PI


def _normal(z: Real, sd: float) -> Real:
    return -0.5 * (z / sd) ** 2 - (math.log(sd) + LOG_ROOT_2PI)


def default_logpdf(shape: Shape, sample: Observations, value: Real) -> Real:
    """The default prior of any shape but a splice's threshold.

    With the data standardised, locations and the logs of positive shapes are N(0, 3²).
    """
    if shape.role == "tail_shape":
        return np.where(
            value > shape.least_estimate,
            _normal(value, 0.5) - special.log_ndtr(-shape.least_estimate / 0.5),
            -np.inf,
        )
    if shape.role == "fraction":
        return -0.5 * np.log(value * (1 - value)) - math.log(math.pi)
    unit = sample.spread if shape.unit in ("location", "scale") else 1.0
    if math.isfinite(shape.low) or math.isfinite(shape.high):
        distance = value - shape.low if math.isfinite(shape.low) else shape.high - value
        return _normal(np.log(distance / unit), 3) - np.log(distance)
    origin = {"location": sample.centre, "log": math.log(sample.spread)}.get(shape.unit, 0.0)
    return _normal((value - origin) / unit, 3) - math.log(unit)


class Prior:
    """The joint prior of the sampled `shapes`. A splice's thresholds each have their own."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        sides: Sequence[Side],
        sample: Observations,
        given: Mapping[str, Any],
        placement: tuple[float, float] = (0.0, 1.0),
    ) -> None:
        self.sample, self.placement = sample, placement
        self.joint = {side: given[side.word] for side in sides if side.word in given}
        covered = {name for side in self.joint for name in (side.sigma, side.xi, side.phi)}
        self.separate = {s.name: s for s in shapes if s.name not in covered}
        self.given = given
        self.tail_shapes = [shape for shape in shapes if shape.role == "tail_shape"]

    def marginal(self, name: str) -> Callable[[Array], Array]:
        """The log density of one of the `separate` shapes."""
        if name in self.given:
            return self.given[name].logpdf
        return lambda value: default_logpdf(self.separate[name], self.sample, value)

    def __call__(self, params: Mapping[str, Real]) -> Real:
        total: Real = sum(self.marginal(name)(params[name]) for name in self.separate)
        for side, prior in self.joint.items():
            tail = Tail(side.sign, *(params[n] for n in (side.u, side.phi, side.sigma, side.xi)))
            # It speaks of the data's units, and the shapes of (x − loc)/scale.
            total = total + tail_log_prior(prior, tail.placed(*self.placement), self.sample.total)
        for shape in self.tail_shapes:
            total = np.where(params[shape.name] > shape.least_estimate, total, -np.inf)
        return total


def read_priors(priors: Any, sampled: Sequence[str], sides: Sequence[Side]) -> dict[str, Any]:
    """The user's priors, given the names of the shapes that are to be sampled."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(
            "priors must be a dict, such as {'xi': stats.norm(0, 0.2)} or {'upper': prior}."
        )
    by_word = {side.word: side for side in sides}
    for name, prior in priors.items():
        if name in by_word:
            side = by_word[name]
            three = [side.sigma, side.xi, side.phi]
            if not isinstance(prior, TailPrior):
                raise TypeError(
                    f"The prior for {name!r} must be a QuantilePrior or a PointProcessPrior."
                )
            if not set(three) <= set(sampled) - set(priors):
                raise ValueError(
                    f"A prior on the {name} tail covers {', '.join(three)}, so all three must be "
                    "sampled and have no prior of their own. Use a family without 'con', with "
                    "tail_fraction='free'."
                )
        elif name not in sampled:
            raise ValueError(
                f"There is a prior for {name!r}, which is unknown, held fixed, or set by the "
                f"bulk. Give priors only for {', '.join([*sampled, *by_word])}."
            )
        else:
            check_prior(name, prior)
    return dict(priors)


def no_room(priors: Mapping[str, Any]) -> ValueError:
    which = f"the prior on {', '.join(priors)}" if priors else "the default priors"
    return ValueError(
        f"There is no room for the data under {which}: no parameters were found that both the "
        "prior and the data allow. Widen the prior, check its units, or release the parameters "
        "that you fixed."
    )
