"""Missing-value codes, such as 999.9 or 1e20, that were left among the data.

A fit bends its tail to reach such a value, and so passes every rule on counts. Here the outermost
values are judged by a GPD fitted to the others alone, whichever family was asked for. Relative
weights shape that tail but are no evidence, since a code is a fault of its row.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from evtmix._core.limits import MIN_DISTINCT, MIN_EXCEEDANCES
from evtmix._data.empirical import Empirical
from evtmix._data.observations import Observations
from evtmix._numerics import gpd
from evtmix._numerics.arrays import Array, Index, Mask, quiet

# A data set may use this many codes at one end, each of which would hide those further in.
_MOST_CODES = 4
# The probability under which a gap is too wide for chance. It keeps false alarms at both ends well
# under 1%. A real value is seldom exactly a customary code, so such a value needs less proof.
_LEVEL, _CUSTOMARY_LEVEL = 2e-4, 0.02
# Any other value must also be this many times as far as the next from the opposite decile. A value
# just past a sharp bound is improbable too, and does no harm.
_LEAST_RATIO = 3.0
# Such a value passes without a fit if a rough probability of its gap is over this.
_ROUGH_LEVEL = 0.05
# The tail is fitted to the outer half of the other values, up to the first number. More would give
# a precision that no real tail bears out. Rounded data need the second number of distinct values.
_MOST_FITTED, _LEAST_DISTINCT = 100, 8
# Copies of a value count as separate evidence up to this number, as they may be one event's.
_MOST_COPIES = 3
# The posterior's grid. Shapes start at 0, so that no end point is ever taken on trust. Scales are
# multiples of that which gives the median excess. Steps are under two standard errors.
_SHAPES = np.expm1(np.linspace(0, 2, 21))[:, None]
_SCALES = np.exp(np.linspace(-2, 2, 21)) / gpd.excess(-math.log(2), 1.0, _SHAPES)


def _customary_codes() -> frozenset[float]:
    """Runs of nines and the limits of integer types, as double and single precision hold them."""
    nines = [(10**count - 1) / 10**places for count in range(3, 11) for places in range(count - 1)]
    sizes = [*nines, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]
    codes = [-9, -9.9, -9.99, -99, *sizes, *(-size for size in sizes)]
    return frozenset(round(float(kind(code)), 6) for code in codes for kind in (float, np.float32))


_CUSTOMARY = _customary_codes()


class Codes(NamedTuple):
    """The `values` at one end, from the inside outwards, which `copies` observations have. The
    others reach `nearest`."""

    sign: int
    values: tuple[float, ...]
    copies: float
    nearest: float

    @property
    def description(self) -> str:
        *first, last = map(as_typed, self.values)
        subject = f"values {', '.join(first)} and {last} look" if first else f"value {last} looks"
        times = f"{self.copies:,.0f} times" if self.copies > 1 else "once"
        return (
            f"The {subject} like {'codes' if first else 'a code'} for missing data. "
            f"{'They occur' if first else 'It occurs'} {times}, far "
            f"{'above' if self.sign > 0 else 'below'} what a tail fitted to the other values "
            f"allows, and those end at {self.nearest:.6g}."
        )

    @property
    def remedy(self) -> str:
        call, them = "data", "them" if self.values[1:] else "it"
        for value in self.values:
            call = f"numpy.ma.masked_values({call}, {as_typed(value).replace('e+', 'e')})"
        otherwise = (
            "give that value a probability of its own with evtmix.with_atom"
            if self.copies > 1 and len(self.values) == 1
            else "no one tail describes them, and far levels cannot be trusted"
        )
        return (
            f"Mask {them} with {call}, or replace {them} by nan and pass nan_policy='omit'. If "
            f"the data are right, {otherwise}."
        )


def on_codes(codes: Iterable[Codes]) -> str:
    return " ".join(f"{each.description} {each.remedy}" for each in codes)


def as_typed(value: float) -> str:
    """Without the digits that single precision, or a change of units, has added."""
    if abs(value) < 1e12 and value == round(value):
        return f"{value:.0f}"
    single = np.float32(value) if abs(value) < float(np.finfo(np.float32).max) else 0.0
    return f"{float(str(single)) if float(single) == value else value:.12g}"


def find_codes(sample: Observations) -> tuple[Codes, ...]:
    """Those at the lower end and those at the upper, of a sample in the user's own units."""
    points = sample.points
    if sample.unit_weights is not None:
        points = Empirical(points.x, sample.counts[sample.point_rows], points.open_side)
    found = (_at_end(sample, points, sign) for sign in (-1, 1))
    return tuple(codes for codes in found if codes is not None)


def far_apart(values: Array, sign: int) -> Codes | None:
    """As `find_codes` at one end of plain `values`, where a customary code has no special place."""
    sample = Observations(np.sort(values))
    if (found := _at_end(sample, sample.points, sign)) is None:
        return None
    origin = sample.values[::sign][values.size // 10]
    is_far = abs(found.values[0] - origin) > _LEAST_RATIO * abs(found.nearest - origin)
    return found if is_far else None


@quiet
def may_hold_codes(x: Array, sizes: Index) -> Mask:
    """Where this is false, `find_codes` finds none in the first `sizes` values of that ascending
    row, the rest of which is nan. It takes all the rows at once."""
    rows, found = np.arange(len(x)), np.zeros(len(x), dtype=bool)

    def at(sign: int, rank: Index) -> Array:
        return x[rows, np.clip(rank if sign > 0 else sizes - 1 - rank, 0, x.shape[1] - 1)]

    for sign in (-1, 1):
        stop = sizes
        for _ in range(_MOST_CODES):
            stop = stop - 1
            outer = at(sign, stop)
            tied = at(sign, stop - 1) == outer
            stop[tied] = (np.less if sign > 0 else np.greater)(x[tied], outer[tied, None]).sum(1)
            inner, origin = at(sign, stop - 1), at(sign, stop // 10)
            found |= np.abs(outer - origin) > _LEAST_RATIO * np.abs(inner - origin)
            found |= np.array([round(value, 6) in _CUSTOMARY for value in outer.tolist()], bool)
    return found


def _at_end(sample: Observations, points: Empirical, sign: int) -> Codes | None:
    """All that lies past the innermost gap that is too wide. Most samples need no fit for this."""
    x, size = points.x[::sign], points.x.size
    outer, stop, found = x.item(-1), size, None
    for _ in range(_MOST_CODES):
        stop -= 1
        if stop and x.item(stop - 1) == outer:
            stop = int(np.subtract(*points.rows_beyond(-sign, outer)[::-1]))
        if stop < MIN_DISTINCT:
            break
        inner = x.item(stop - 1)
        customary = round(outer, 6) in _CUSTOMARY
        if customary or _stands_apart(points, sign, stop, inner, outer):
            level = _CUSTOMARY_LEVEL if customary else _LEVEL
            if _gap_probability(sample, points, sign, stop) < level:
                values = tuple(np.unique(x[stop:])[::sign].tolist())
                found = Codes(sign, values, float(points.weight_beyond(sign, inner)), inner)
        outer = inner
    return found


def _stands_apart(points: Empirical, sign: int, stop: int, inner: float, outer: float) -> bool:
    """Whether the gap past the `stop` inner rows is wide, beside their span and their own gaps."""
    plain = points.weights is None
    total = stop if plain else points.total - float(points.weight_beyond(sign, inner))

    def at(rank: int) -> float:
        """The value that has `rank` observations further in."""
        rank = rank if sign > 0 else round(points.total) - 1 - rank
        return points.x.item(rank) if plain else float(points.order_statistic(rank))

    count = round(total)
    origin = at(count // 10)
    if abs(outer - origin) <= _LEAST_RATIO * abs(inner - origin) or count < MIN_EXCEEDANCES:
        return False
    # A Pareto tail through two order statistics gives the rough probability.
    ranks = 3, min(count // 2, _MOST_FITTED)
    high, low = (abs(at(count - rank) - origin) for rank in ranks)
    if low == 0:
        return True
    xi = math.log(high / low) / math.log(ranks[1] / ranks[0])
    return math.log(abs(outer - origin) / abs(inner - origin)) > -xi * math.log(_ROUGH_LEVEL)


@quiet
def _gap_probability(sample: Observations, points: Empirical, sign: int, stop: int) -> float:
    """That of so wide a gap past the `stop` inner rows, averaged over the posterior of their tail.

    It is 1 where those rows cannot tell.
    """
    x, counts = sign * points.x[::sign], points.row_weights[::sign]
    exact = counts if points.open_side is None else counts * (points.open_side[::sign] != sign)
    starts = np.flatnonzero(np.append(True, np.diff(x[:stop]) > 0))
    values = x[starts]
    each, observed = (np.add.reduceat(column[:stop], starts) for column in (counts, exact))
    above = np.cumsum(observed[::-1])
    if above[-1] < MIN_EXCEEDANCES or np.count_nonzero(observed) < MIN_DISTINCT:
        return 1.0
    most = np.count_nonzero(above <= min(above[-1] / 2, _MOST_FITTED))
    least = np.count_nonzero(np.cumsum(observed[::-1] > 0) < _LEAST_DISTINCT) + 1
    first = max(values.size - max(int(most), int(least)), 1)
    # Rounded values get the benefit of a whole step.
    step = np.diff(values[first - 1 :]).min()
    u, start = values[first - 1] + step / 2, values[-1]
    start = max(start, _explained_to(sample, sign, stop, starts[first]))
    if x[stop] - step <= start:
        return 1.0
    copies = counts[stop:][x[stop:] == x[stop]].sum() / each[-_LEAST_DISTINCT:].max()
    y, each, observed = values[first:] - u, each[first:], observed[first:]
    if (unit := sample.points.unit_weights) is not None:
        # The population's tail is fitted, at the effective size of these rows.
        mean = np.add.reduceat((counts * unit[::sign])[:stop], starts)[first:] / each
        mean *= (each @ mean) / (each @ mean**2)
        each, observed = each * mean, observed * mean
    median = y[np.searchsorted(np.cumsum(each), each.sum() / 2)]
    sigma, xi = median * _SCALES, np.broadcast_to(_SHAPES, _SCALES.shape)
    logsf = gpd.logsf(y, sigma[..., None], xi[..., None])
    loglik = logsf @ each + xi * (logsf @ observed) - observed.sum() * np.log(sigma)
    # The prior is flat over the grid. Whatever the suspect is, it passed the last of the others.
    log_posterior = loglik * min(_MOST_FITTED / observed.sum(), 1) + logsf[..., -1]
    log_gap = gpd.logsf(x[stop] - step - start, sigma + xi * (start - u), xi)
    log_gap *= np.clip(copies, 1, _MOST_COPIES)
    return float(np.vdot(special.softmax(log_posterior), np.exp(log_gap)))


def _explained_to(sample: Observations, sign: int, stop: int, first: int) -> float:
    """How far out, times `sign`, the way that the rows were recorded accounts for the gap.

    The rows from `first` to `stop`, counted outwards, are those to which the tail is fitted.
    """
    if not sample.is_censored and sample.truncation is None:
        return -math.inf

    def facing(low: Array, high: Array) -> Array:
        """The near and the far end of each row, in that order of rows."""
        return sign * np.array([low, high])[:, sample.point_rows][::sign, ::sign]

    value = sign * sample.points.x[::sign][stop]
    # A suspect that is known only to a range may lie anywhere in it.
    if np.any(facing(sample.low, sample.high)[0, stop:] < value - sample.resolution):
        return math.inf
    if sample.truncation is None:
        return -math.inf
    near, far = facing(*sample.truncation.T)
    # Most of the others may have been unable to come so far, or the suspects unable to stay nearer.
    return math.inf if np.mean(far[first:stop] < value) > 0.5 else float(near[stop:].min())
