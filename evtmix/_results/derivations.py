"""From what a result describes, the same for its rescaling, or for a period's extreme or total."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from evtmix._core.errors import option_error
from evtmix._core.findings import Finding, note, warning
from evtmix._core.law import Law, law_per_value
from evtmix._core.model import Model, Shape
from evtmix._core.scipy_hooks import frozen_parts
from evtmix._families.adapter import Family, standard_law
from evtmix._families.frozen import Frozen
from evtmix._inference.estimates import UncertainDistribution, Units
from evtmix._numerics.arrays import Array, Index, Real
from evtmix._periods.compound import check_not_negative
from evtmix._periods.extremes import Extremes
from evtmix._periods.frequency import Frequency, PanjerFrequency, read_frequency
from evtmix._periods.losses import Cover, read_cover
from evtmix._periods.single import only_law
from evtmix._periods.totals import Totals
from evtmix._results.questions import TimeUnit
from evtmix._risk.distributions import Distributions
from evtmix._risk.members import InTurn, Members
from evtmix._series.peak_record import PeakRate

# The family of a derived distribution, made again from the call that derived it.
Recipe: TypeAlias = functools.partial[Family]

# A chance of a period with no value beyond the threshold that would show in a mean or a plot.
_NOTABLE = 1e-3
# Members whose own derivations are kept. A total holds its grids, which take a few megabytes.
_KEPT = 32


@dataclass(frozen=True, eq=False)
class Description:
    """What a result describes. Each field is that of the `Result` attribute with its name."""

    distribution: UncertainDistribution
    placement: tuple[Real, Real]
    frozen: Callable[[], Frozen]
    typical: Callable[[], Distributions]
    tail: str
    time: TimeUnit
    labels: Any = None
    peak_rate: PeakRate | None = None
    own_frequency: Callable[[Any], Frequency | None] = lambda periods: None
    is_clustered: Callable[[], bool] = lambda: False
    members: Index | None = None


class Derivation(NamedTuple):
    """A derived result's `description`, with its `title` and the `findings` of its own."""

    title: str
    description: Description
    findings: tuple[Finding, ...] = ()


def _scaled(
    parent: Description, recipe: Recipe, loc: Array, scale: Array, labels: Any
) -> Derivation:
    def placed(own_loc: Real, own_scale: Real) -> tuple[Real, Real]:
        broadcast_shape(loc.shape, np.shape(own_loc))
        first, second = np.broadcast_arrays(loc + scale * own_loc, scale * own_scale)
        return first[()], second[()]

    def frozen() -> Frozen:
        shapes, *own = frozen_parts(dist := parent.frozen())
        return dist.dist(*shapes, *placed(*own))

    many = f"loc + scale × X, for {loc.size:,} values of loc and scale"
    labels = parent.labels if labels is None else labels
    return Derivation(
        many if loc.ndim else f"{loc:g} + {scale:g} × X",
        replace(parent, placement=placed(*parent.placement), frozen=frozen, labels=labels),
    )


def _extreme(side: int, parent: Description, recipe: Recipe, **counting: Any) -> Derivation:
    name, tail = ("maximum", "upper") if side > 0 else ("minimum", "lower")
    period, single = _Period.of(parent, name, **counting), parent.typical()
    if parent.tail != tail and (parent.peak_rate or _is_tail_only(single)):
        raise option_error(
            f"This result describes only the {parent.tail} tail, which says nothing of a {name}. "
            f"Fit the {tail} tail, as with tail={tail!r} in evtmix.fit_peaks or tails={tail!r} in "
            "evtmix.autofit."
        )
    end = float(only_law(single).support()[side < 0])

    def extremes(laws: Distributions, *scores: Array) -> Distributions:
        return Extremes(laws, period.frequency_for(laws).moved(*scores), side, end)

    distribution = replace(
        parent.distribution.map(extremes, period.frequency.n_errors),
        end_findings=lambda sign: parent.distribution.end_findings(side),
    )
    typical = Extremes(single, period.frequency_for(single), side, end)
    findings = period.findings
    if _is_tail_only(single) and (share := float(typical.empty.item())) > _NOTABLE:
        text = (
            f"With probability {share:.2g} no value passes the threshold, and the {name} is "
            "unknown. dist puts that probability at the threshold, and the risk methods raise an "
            "error for any answer short of the threshold."
        )
        findings += (note("extreme-short-of-threshold", text),)
    description = Description(
        distribution,
        parent.placement,
        lambda: typical.family(recipe)(*parent.placement),
        lambda: typical,
        tail,
        period.time,
        parent.labels,
    )
    return Derivation(f"{name.capitalize()} {period.words}", description, findings)


def _total(
    parent: Description,
    recipe: Recipe,
    layer: tuple[float, float] | None,
    net: bool,
    **counting: Any,
) -> Derivation:
    if parent.peak_rate and not parent.peak_rate.events:
        raise option_error(
            "The peaks of a series leave out most of its values, so their sum is not a period's "
            "total. If the data are a list of events, such as claims, fit them with run=0."
        )
    period, single = _Period.of(parent, "total", **counting), parent.typical()
    (loc, scale), placement = parent.placement, (0.0, 1.0)
    if np.ndim(loc):  # each member's total is then a multiple of one total
        if layer is not None or not np.all(np.isnan(loc) | (loc == 0)):
            raise ValueError(
                "A total of many members needs a loc of 0 and no layer. Give scaled one number "
                "for loc and one for scale, and compute the total for each pair in turn."
            )
        (loc, scale), placement = (0.0, 1.0), parent.placement
    cover = read_cover(layer, net)

    def totals(laws: Distributions, *scores: Array) -> Totals:
        return Totals(laws, period.frequency_for(laws).moved(*scores), cover, loc, scale)

    _check_losses(single, loc, scale, cover)
    # Profiling would take a Fourier transform at every step of a search.
    drawn = replace(parent.distribution, uncertainty=parent.distribution.uncertainty.as_draws())
    distribution = replace(
        drawn.map(totals, period.frequency.n_errors),
        units=Units(),
        out_of_range="",
        end_findings=lambda sign: parent.distribution.end_findings(1),
    )
    typical = cast(
        Totals, distribution.fitted or totals(single, *np.zeros((period.frequency.n_errors, 1)))
    )
    description = Description(
        distribution,
        placement,
        lambda: typical.family(recipe)(*placement),
        lambda: typical,
        "upper",
        period.time,
        parent.labels,
    )
    share = (
        "" if layer is None else f" {'net of' if net else 'ceded to'} {layer[1]:g} xs {layer[0]:g}"
    )
    return Derivation(f"Total{share} {period.words}", description, period.findings)


def for_each_member(
    parent: Description, recipe: Recipe, method: str, one: Callable[[int], Derivation]
) -> Derivation:
    """An extreme or a total of a `parent` that has `members`. ``one(i)`` is that of its ith element
    alone, and is made when it is needed."""
    loc, scale = parent.placement
    known = np.flatnonzero(~np.isnan(np.ravel(loc + scale)))
    if not known.size:
        raise ValueError(f"This result has no rows, so there is no {method}. Give at least one.")
    one = functools.lru_cache(_KEPT)(one)
    title, first, findings = one(int(known[0]))

    def pick(base: Distributions, members: Index) -> Distributions:
        def own(member: int) -> Distributions:
            found = one(member).description.distribution
            laws = cast(Distributions, found.fitted) if base.count == 1 else found.uncertainty.laws
            return laws if base is first.distribution.uncertainty.laws else laws.resampled()

        return InTurn(own, members, base.count)

    def frozen() -> Frozen:
        def law(row: float) -> Law:
            return standard_law(one(int(row)).description.frozen().dist, ())

        doc = f"The {method} of a period, for the row that its shape names."
        rows = np.where(np.isnan(loc + scale), np.nan, places)
        return Family(_LawPerRow(law, places.size), None, method, doc, recipe)(rows, *placement)

    places = np.arange(np.size(loc)).reshape(np.shape(loc))
    placement = (0 * (loc + scale), 1 + 0 * (loc + scale)) if method == "total" else (loc, scale)
    description = replace(
        first,
        distribution=first.distribution.map(lambda base: Members(base, pick)),
        placement=placement,
        frozen=frozen,
        labels=parent.labels,
        members=places,
    )
    return Derivation(
        f"At each of {places.size:,} rows. At the first: {title}", description, findings
    )


class _LawPerRow(Model):
    def __init__(self, law: Callable[[float], Law], count: int) -> None:
        self._law, self.shapes = law, (Shape("row", low=0, high=count, closed=True),)

    def law(self, *values: Real) -> Law:
        return law_per_value(self._law, *values)


DERIVATIONS: dict[str, Callable[..., Derivation]] = {
    "scaled": _scaled,
    "maximum": functools.partial(_extreme, 1),
    "minimum": functools.partial(_extreme, -1),
    "total": _total,
}


def period_unit(in_years: bool, periods: float) -> TimeUnit:
    """What the return periods of an extreme or a total over that many `periods` count."""
    unit = "year" if in_years else "period"
    if periods == 1:
        return TimeUnit(f"{unit}s", f"one {unit}", 1.0)
    return TimeUnit(f"blocks of {periods:g} {unit}s", f"{periods:g} {unit}s", 1.0)


class _Period(NamedTuple):
    """How many observations a period holds, and the unit of a return period that counts such."""

    frequency: Frequency
    time: TimeUnit
    findings: tuple[Finding, ...]

    @staticmethod
    def of(
        parent: Description, name: str, frequency: Any, past_counts: Any, periods: Any
    ) -> "_Period":
        own = parent.own_frequency(periods) if frequency is past_counts is None else None
        count = own or read_frequency(frequency, past_counts, periods)
        time = period_unit(own is not None, periods)
        if own is None and parent.peak_rate and not parent.peak_rate.events:
            noun = parent.peak_rate.noun
            text = (
                f"This result describes {noun}s, so the frequency counts {noun}s and not all the "
                f"observations. The record has {parent.time.rate:.4g} a year. To use that rate, "
                f"call {name}() with no frequency."
            )
            return _Period(count, time, (warning("frequency-of-peaks", text),))
        if not parent.is_clustered():
            return _Period(count, time, ())
        text = (
            f"The extremes of these data come in clusters, but a {name} takes the observations as "
            "independent, so its levels and intervals are wrong. For a record in time, use "
            "evtmix.fit_peaks, whose result has its own maximum or minimum."
        )
        return _Period(count, time, (warning("period-of-clustered-data", text),))

    def frequency_for(self, laws: Distributions) -> Frequency:
        """A bootstrap of years has a mean for each draw, whose average serves one distribution."""
        return self._central if laws.count == 1 else self.frequency

    @property
    def words(self) -> str:
        return f"over {self.time.one}, whose count is {self._central.describe()}"

    @property
    def _central(self) -> Frequency:
        mean = self.frequency.mean
        return PanjerFrequency(float(np.mean(mean))) if np.ndim(mean) else self.frequency


def _is_tail_only(single: Distributions) -> bool:
    """Whether it has no model and no data for some of the values between its ends."""
    middle = np.array([0.5])
    return any(single.undescribed(sign, middle, True).any() for sign in (-1, 1))


def _check_losses(single: Distributions, loc: float, scale: float, cover: Cover) -> None:
    ends = np.array([(cover.stretches[0][0] - loc) / scale, np.inf])
    if _is_tail_only(single):
        if single.undescribed(1, ends, False).any():
            # With no layer, no threshold would do.
            raise (ValueError if cover.stretches[0][0] else option_error)(
                "This fit describes only one tail, and a total needs every loss that counts. Give "
                "a layer= that starts at or above an upper tail's threshold, without net=True, or "
                "fit all the losses with evtmix.autofit."
            )
    elif loc + scale * only_law(single).support()[0] < 0:
        below = np.array([[(-1e-300 - loc) / scale]])
        check_not_negative(float(single.beyond(-1, below).item()))


def broadcast_shape(given: tuple[int, ...], own: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(given, own)
    except ValueError:
        raise ValueError(
            f"Arguments of shape {given} do not broadcast against a result of shape {own}. Give "
            "them that shape, or an axis of their own, as with numpy.reshape(values, "
            f"{(-1, *[1] * len(own))})."
        ) from None
