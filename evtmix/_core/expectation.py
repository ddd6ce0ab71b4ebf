"""Integrals over a law with scalar parameters: expectations, moments and entropy.

The middle is integrated in x, on panels that follow the law's quantiles and knots. Each end is
integrated on the log-probability scale, which copes alike with any units, a singular density
and a heavy tail. Stretches that are exactly a GPD use its closed forms where there are any.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from evtmix._core.law import Law, Tail
from evtmix._numerics.arrays import Array, Real
from evtmix._numerics.quadrature import adaptive

# Depths t at which an end is probed, at probability e^−t times that of its start.
_DEPTHS = np.array([0, 1, 2, 4, 7, 11, 16, 22, 30, 45, 70, 110, 170, 260, 400, 640.0])
# A probability above this keeps 12 digits even if it is computed as 1 less the rest.
_LEAST_INTEGRATED = 1e-4


def integrate(
    law: Law,
    f: Callable[[Array], Array],
    low: float = -math.inf,
    high: float = math.inf,
    points: Real = (),
) -> float:
    """∫ f dF from `low` to `high`: ±inf if it diverges, or nan if it does so both ways.

    `points` are where `f` itself jumps or bends.
    """
    if (atom := law.atom()) is not None:
        at, mass, rest = atom
        own = mass * float(f(np.array([at]))[0]) if mass and low <= at <= high else 0.0
        return own + (1 - mass) * integrate(rest, f, low, high, points)
    first, last = (float(end) for end in law.support())
    low, high = max(low, first), min(high, last)
    if not low < high:
        return 0.0
    below = float(law.cdf(high)) if high < last else 1.0
    above = float(law.sf(low)) if low > first else 1.0
    if below == 0 or above == 0:
        return 0.0
    levels = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9])
    inner = np.concatenate([points, law.knots(), law.ppf(below * levels), law.isf(above * levels)])
    inner = inner[(inner > low) & (inner < high)]
    if inner.size == 0 and (low == first or high == last):
        # The range is within rounding error of an end of the support.
        return float(f(np.array([low if low > first else high]))[0]) * min(below, above)
    left = low if low > first else inner.min()
    right = high if high < last else inner.max()
    outside = float(law.cdf(left)), float(law.sf(right))
    steps = np.exp(-np.arange(6, 700, 2.0))
    deep = [
        quantile(top * steps[top * steps > max(bottom, 1e-300)])
        for quantile, top, bottom in zip((law.ppf, law.isf), (below, above), outside, strict=True)
    ]
    edges = np.concatenate([inner, *deep, [left, right]])
    edges = np.unique(edges[(edges >= left) & (edges <= right)])

    def integrand(x: Array) -> Array:
        density = law.pdf(x)
        return np.where(density != 0, f(x) * density, 0.0)

    total = float(adaptive(integrand, edges, law.tolerance).sum())
    if low == first:
        total += _end(f, law.ppf, law.cdf if math.isinf(first) else None, outside[0])
    if high == last:
        total += _end(f, law.isf, law.sf if math.isinf(last) else None, outside[1])
    return total


def _end(
    f: Callable[[Array], Array],
    quantile: Callable[[Array], Array],
    inverse: Callable[[Array], Array] | None,
    mass: float,
) -> float:
    """∫ f(quantile(p)) dp from 0 to `mass`, as an integral over t = log(mass/p).

    It runs as deep as the quantile function agrees with its `inverse`. What lies beyond is
    summed as a geometric series, which is exact for a power tail and shows any divergence.
    """

    def integrand(t: Array) -> Array:
        p = mass * np.exp(-t)
        return f(quantile(p)) * p

    depths = _DEPTHS[mass * np.exp(-_DEPTHS) > 1e-305]
    values: list[float] = []
    noise = 0.0  # of the integrand, where the quantile function is inexact
    for stage in (depths[:10], depths[10:]):  # few integrands need the second
        p = mass * np.exp(-stage)
        x = quantile(p)
        probes = f(x) * p
        error = np.zeros(p.size) if inverse is None else np.abs(inverse(x) / p - 1)
        sound = np.logical_and.accumulate(np.isfinite(probes) & ((error < 1e-5) | (stage <= 7)))
        values += probes[sound].tolist()
        noise = np.fmax.reduce(np.abs(probes * error)[sound], initial=noise)
        if not sound.all() or not values or abs(values[-1]) < 1e-17 * max(map(abs, values)):
            break
    if len(values) < 2:
        return values[0] if values else 0.0
    noise = np.nan_to_num(noise / max(map(abs, values)))
    total = float(
        adaptive(integrand, depths[: len(values)], max(1e-12, 10 * noise), most=200).sum()
    )
    if values[-1] * math.copysign(1, values[-2]) <= 0 or values[-2] == 0:
        return total
    rate = math.log(values[-2] / values[-1]) / (depths[len(values) - 1] - depths[len(values) - 2])
    # A shallow probe cannot tell a slow decay from none.
    decays = rate > (1e-6 if len(values) > 10 else 1e-3)
    return total + (values[-1] / rate if decays else math.copysign(math.inf, values[-1]))


def _with_tails(law: Law, f: Callable[[Array], Array], exact: Callable[[Tail], float]) -> float:
    lower, upper = law.tails()
    low = -math.inf if lower is None else float(lower.start)
    high = math.inf if upper is None else float(upper.start)
    parts = (exact(tail) for tail in (lower, upper) if tail is not None)
    return float(integrate(law, f, low, high) + sum(parts))


def moment(law: Law, order: int, about: float = 0.0) -> float:
    """E[(X − about)^order]."""
    if order == 0:
        return 1.0
    exact = law.exact_moment(order, about)
    if exact is not None:
        return exact
    # A mean is taken about the median, or a distance from 0 would multiply the error in the mass.
    centre = float(law.ppf(0.5)) if order == 1 else about
    total = _with_tails(law, lambda x: (x - centre) ** order, lambda t: t.moment(order, centre))
    return total + (centre - about)


def describe(law: Law, wanted: str) -> list[float]:
    """Those of the mean, variance, skewness and excess kurtosis whose initials are `wanted`."""
    mean = moment(law, 1)
    found = {"m": mean, "v": math.inf, "s": math.nan, "k": math.nan}
    if math.isfinite(mean) and set(wanted) - {"m"}:
        found["v"] = variance = moment(law, 2, mean)
        for letter, order, normal in (("s", 3, 0), ("k", 4, 3)):
            if letter in wanted and math.isfinite(variance):
                found[letter] = moment(law, order, mean) / np.sqrt(variance) ** order - normal
    return [value for letter, value in found.items() if letter in wanted]


def entropy(law: Law) -> float:
    """−∫f·log f, and for a point mass p a further −p·log p."""
    if (atom := law.atom()) is not None:
        _, mass, rest = atom
        return float(special.entr(mass) + special.entr(1 - mass) + (1 - mass) * entropy(rest))
    return _with_tails(
        law,
        lambda x: -law.logpdf(x),
        lambda tail: tail.mass * (np.log(tail.sigma / tail.mass) + tail.xi + 1),
    )


def tail_areas(law: Law, sign: int, start: Real, width: Real) -> Real:
    """`law_area` where a span starts inside a GPD tail, and otherwise nan. Parameters broadcast."""
    if (atom := law.atom()) is not None:
        at, mass, rest = atom
        own = mass * np.clip(sign * (at - start), 0, width)
        return own + (1 - mass) * tail_areas(rest, sign, start, width)
    if (tail := law.tails()[sign > 0]) is None:
        return np.nan
    return np.where(tail.excess(start) >= 0, tail.past(start).area(width), np.nan)


def law_area(law: Law, sign: int, start: float, width: float) -> float:
    """The integral of the probability beyond x, for x from `start` outwards over `width`."""
    if (atom := law.atom()) is not None:
        at, mass, rest = atom
        own = mass * float(np.clip(sign * (at - start), 0, width))
        return own + (1 - mass) * law_area(rest, sign, start, width)
    if (exact := law.exact_area(sign, start, width)) is not None:
        return exact
    tail = law.tails()[sign > 0]
    before_tail = width if tail is None else float(np.clip(-tail.excess(start), 0, width))
    area = 0.0
    if before_tail > 0:
        stop = start + sign * before_tail
        area = integrate(law, lambda x: sign * (x - start), min(start, stop), max(start, stop))
        if before_tail < math.inf:
            area += before_tail * law.beyond(sign, stop)
    if tail is not None and width > before_tail:
        area += float(tail.past(start).area(width - before_tail))
    return area


def law_areas(law: Law, sign: int, start: Array, width: Array) -> Array:
    """`law_area` for 1-D arrays.

    Spans that stop well short of the law's far end share one integral of the probability itself.
    That needs no quantiles, which can each cost a search.
    """
    if (atom := law.atom()) is not None:
        at, mass, rest = atom
        own = mass * np.clip(sign * (at - start), 0, width)
        return own + (1 - mass) * law_areas(rest, sign, start, width)
    areas, stop = np.empty(start.size), start + sign * width
    shared = np.isfinite(stop) & (type(law).exact_area is Law.exact_area)
    if shared.any():
        shared[shared] = law.beyond(sign, stop[shared]) > _LEAST_INTEGRATED
    areas[~shared] = [law_area(law, sign, *span) for span in np.array([start, width]).T[~shared]]
    if shared.any():
        ends = np.sort([start[shared], stop[shared]], axis=0)
        marks = np.append(law.knots(), law.support())
        edges = np.union1d(ends, marks[(marks > ends.min()) & (marks < ends.max())])
        parts = adaptive(lambda x: law.beyond(sign, x), edges, law.tolerance, monotone=True)
        sums = [parts[first:last].sum() for first, last in edges.searchsorted(ends).T]
        lost = width[shared] - (ends[1] - ends[0])  # in rounding `stop`
        areas[shared] = sums + lost * law.beyond(sign, stop[shared])
    return areas
