"""Many draws of a family's shapes, and the distributions that they stand for."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from evtmix._core.model import FixedLaw, Model
from evtmix._core.pickles import rebuild, tagged
from evtmix._core.seeds import stratified_levels
from evtmix._data.observations import Observations
from evtmix._families.adapter import Family, fitter_of, model_of
from evtmix._families.frozen import Frozen
from evtmix._fitting.base import Fitter
from evtmix._inference.wald import Covariance
from evtmix._models.atom import AtomLaw
from evtmix._numerics.arrays import Array, read_only
from evtmix._risk.average import AverageLaw
from evtmix._risk.distributions import Distributions, ModelDraws
from evtmix._risk.whole_sample import whole_sample

# The tail probabilities at which a draw is judged central, which span what is usually reported.
_CENTRAL_PROBABILITIES = np.array([[0.5, 0.1, 1e-2, 1e-3, 1e-4, 1e-5]])


class SampleBetween(NamedTuple):
    """For draws that do not show the sampling error of what lies between their tails: the `sample`,
    whose order statistics do. Draws of exceedances alone come with each one's `fractions`.
    Other draws' tails have their share of all that occurs, of which a share was `recorded`."""

    sample: Observations
    fractions: Array | None = None
    recorded: float = 1.0


@dataclass(frozen=True, eq=False)
class ShapeDraws:
    """The `values` of each numeric shape of a `family`, from a bootstrap or a posterior.

    `objects` holds the first shape of each draw, or the one that they share, or nothing. `sample`
    is what the draws describe. `fitter` is that of the family that was fitted, if that is another.
    """

    family: Family
    values: Mapping[str, Array]
    objects: Sequence[Any]
    placement: tuple[float, float]
    sample: Observations
    between: SampleBetween | None = None
    fitter: Fitter | None = None

    @property
    def count(self) -> int:
        return next(iter(self.values.values())).size if self.values else len(self.objects)

    @property
    def whole(self) -> Observations:
        """All the data, of which `sample` may be the exceedances."""
        return self.sample if self.between is None else self.between.sample

    @property
    def are_exceedances(self) -> bool:
        return self.between is not None and self.between.fractions is not None

    @cached_property
    def own_laws(self) -> ModelDraws:
        """The family's own distribution at each draw."""
        return model_draws(model_of(self.family), self.values, self.objects)

    @cached_property
    def laws(self) -> Distributions:
        """The draws, on the whole sample's scale."""
        whole = whole_sample(self.whole, self.fitter or fitter_of(self.family))
        if self.between is None:
            return whole.of_model(self.own_laws)
        _, fractions, recorded = self.between
        tails = {
            sign: tail._replace(
                mass=tail.mass / recorded if fractions is None else fractions[:, None]
            )
            for sign, tail in self.own_laws.tails.items()
        }
        return whole.of_tails(tails, middle_scores(self.count))

    @property
    def improper_reason(self) -> str:
        model = model_of(self.family)
        return (model.bind(self.objects[0]) if self.objects else model).improper_reason or ""

    def central(self) -> "ShapeDraws":
        """The one draw whose quantiles, from the median far out into each tail, rank nearest to
        the middle of all the draws'."""
        signs = tuple(self.laws.tails) or (1,)
        levels = np.hstack([self.laws.quantile(sign, _CENTRAL_PROBABILITIES) for sign in signs])
        ranks = stats.rankdata(levels, axis=0) - (self.count + 1) / 2
        i = int(np.argmin(np.sum(ranks**2, axis=1)))
        between = self.between
        if between is not None and between.fractions is not None:
            between = between._replace(fractions=between.fractions[i : i + 1])
        values = {name: column.ravel()[i : i + 1] for name, column in self.values.items()}
        objects = self.objects[i : i + 1] if len(self.objects) > 1 else self.objects
        return replace(self, values=values, objects=objects, between=between)

    def frozen(self, i: int) -> Frozen:
        obj = self.objects[i % len(self.objects) :][:1] if self.objects else ()
        shapes = (float(self.values[s.name].flat[i]) for s in model_of(self.family).shapes)
        return self.family(*obj, *shapes, *self.placement)

    def predictive(self) -> Frozen:
        return average_family(self.family, self.values, self.objects)(*self.placement)

    def covariance(self) -> Covariance:
        varying = {name: v.ravel() for name, v in self.values.items() if np.ptp(v) > 0}
        matrix = np.cov(list(varying.values())) if varying else np.empty(0)
        return Covariance(tuple(varying), matrix.reshape(len(varying), len(varying)))


@functools.lru_cache(4)
def middle_scores(count: int) -> Array:
    """The normal scores by which that many draws move what lies between their tails."""
    return read_only(special.ndtri(stratified_levels(count, 0)))


def model_draws(model: Model, draws: Mapping[str, Array], objects: Sequence[Any]) -> ModelDraws:
    columns = {name: values.ravel() for name, values in draws.items()}
    if len(objects) != 1 or not columns:
        return ModelDraws(model, columns, objects)
    return ModelDraws(model.bind(objects[0]).for_many_draws(exact=True), columns)


@tagged("predictive")
def average_family(family: Family, draws: Mapping[str, Array], objects: Sequence[Any]) -> Family:
    """The family with no shapes whose one distribution averages over the draws."""
    each = model_draws(model_of(family), draws, objects)
    if each.model.atom is not None:  # whose probability is independent of the other shapes
        rest = AverageLaw(ModelDraws(each.model.without_atom(), each.columns, each.objects))
        model = FixedLaw(AtomLaw(rest, each.model.atom, float(draws["patom"].mean())))
    else:
        model = FixedLaw(AverageLaw(each))
    doc = f"The average of {family.name} over an ensemble's draws."
    recipe = functools.partial(rebuild, "predictive", family, dict(draws), tuple(objects))
    return Family(model, None, f"{family.name}_predictive", doc, recipe)
