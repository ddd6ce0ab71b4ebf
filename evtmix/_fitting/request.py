"""What a fitter is asked."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from evtmix._data.bins import bins_of, weight_beyond
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._data.turnbull import empirical_distribution
from evtmix._gpd.settings import LATEST_REVISION
from evtmix._numerics.arrays import Array


@dataclass(frozen=True)
class Request:
    """A checked call of ``fit``. All but `options` describes (x − loc)/scale.

    `fixed` and `guesses` are by shape name. `thresholds` holds, by the threshold's shape name,
    the user's ascending candidates or a selector's name. `free_fractions` names the tail
    fractions that are parameters. `options` and `method_options` hold the keywords that belong to
    the fitter and to the method, as given. `least_mass` keeps a search further from imprecise
    masses than the model's own does. With `robust`, a bulk is to describe the middle of the data,
    whatever lies at an end that has no tail. `loc_given` and `bulk_fractions` say that the user
    asked for those defaults. `revision` chooses the constants of ``method="tail"``.
    """

    sample: Observations
    fixed: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, Any] = field(default_factory=dict)
    thresholds: dict[str, Array | str] = field(default_factory=dict)
    free_fractions: frozenset[str] = frozenset()
    refine: bool = False
    method: str = "mle"
    options: dict[str, Any] = field(default_factory=dict)
    method_options: dict[str, Any] = field(default_factory=dict)
    loc: float = 0.0
    scale: float = 1.0
    optimizer: Any = None
    least_mass: float = 0.0
    robust: bool = False
    loc_given: bool = False
    bulk_fractions: bool = False
    revision: int = LATEST_REVISION

    def in_data_units(self, value: Any) -> Any:
        return self.loc + self.scale * value

    def from_data_units(self, value: Any) -> Any:
        return (value - self.loc) / self.scale

    def share_beyond(self, sign: int, u: Any) -> Any:
        """The share of the observations beyond each threshold, allowing for all that hides some."""
        data = self.empirical
        if not self.sample.resolution:
            return data.weight_beyond(sign, u) / data.total
        return weight_beyond(data, bins_of(self.sample), sign, u) / data.total

    @cached_property
    def empirical(self) -> Empirical:
        """The sample's distribution, with no model."""
        return empirical_distribution(self.sample)
