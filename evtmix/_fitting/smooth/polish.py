"""The last stage in fitting a smoothly joined model: from the best few starts to the estimate.

Newton's method finds a smooth maximum. Beside a kink, a jump or a boundary it stalls, at a point
that rounding decides. So each of those is then tried exactly, with the other shapes maximised.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._fitting.candidates import window
from evtmix._fitting.smooth import local
from evtmix._fitting.smooth.constraints import SHARP, Reparametrisation, steps
from evtmix._fitting.smooth.starts import Start, stacked
from evtmix._fitting.smooth.steps import best_steps
from evtmix._numerics.arrays import Real
from evtmix._optimize.multistart import BatchResult, nearest_values

# Values of the variables, and the names of those to pin.
Trial = tuple[Start, Collection[str]]

# Enough to rank maxima; to place one within about 1e-5 of its height; and to take it from there to
# rounding error.
_MEDIUM: dict[str, Any] = {"panels": 128, "iterations": 25, "tolerance": 1e-4, "margin": 2.0}
_FINE: dict[str, Any] = {"panels": 400, "iterations": 50, "tolerance": 1e-10}
_LAST: dict[str, Any] = {"panels": 2400, "coarse": 128, "iterations": 2, "tolerance": 1e-9}
# Starts with zones are looked over after each of these numbers of iterations. One that has narrowed
# to steps by then has about this much left to gain.
_ROUNDS, _STEP_GAIN = (8, 25, 25, 25), 1.0
# A search that loses this much was misled by binning, as when a piece peaks on one of the nodes.
_MISLED = 1e-3
# A fine search that gains this much began far from the maximum, and may have stalled before it, as
# against a tail's end. It is run afresh, up to this many times in all.
_UNFINISHED, _MOST_RUNS = 0.1, 4
# The values on each side of a join that are left unbinned, since it may be narrow.
_UNBINNED = 30
# A join is tried at this many values each way. Between steps with room to move, a piece may hold
# few values, and then its rough profile is less sure.
_NEAREST, _NEAREST_OF_SEVERAL = 2, 4
# A search that ends within this many spreads of the boundary may have been heading for it.
_NEAR_BOUNDARY = 0.01
# Thresholds on each side in a window along it, which all lie among the unbinned values at last.
_WINDOW_STEPS = 24


def best_maximum(
    reparam: Reparametrisation, best_starts: Sequence[Trial], fixed_joins: Collection[str]
) -> Trial:
    """The best maximum that has not collapsed, placed closely enough to rank it."""
    merit = reparam.merit
    maxima, left = (
        _zone_maxima(reparam, best_starts, fixed_joins) if reparam.widths else ([], best_starts)
    )
    if not any(merit(start)[0] for start, _ in maxima):  # then one that was left may be sound
        maxima += _each_maximum(reparam, left, **_MEDIUM)
    return max(maxima, key=lambda entry: merit(entry[0]))


def _zone_maxima(
    reparam: Reparametrisation, trials: Sequence[Trial], fixed_joins: Collection[str]
) -> tuple[list[Trial], list[Trial]]:
    """The maxima of joins with free widths, and the steps that were left as too low to finish.

    Newton's method is slow to finish a zone that narrows to a step, or a crowded piece. So it is
    halted there, and goes on with the step in windows, or with the piece's thresholds pinned.
    """
    merit, names = reparam.merit, {*reparam.init.joins, *reparam.widths}
    maxima = _each_maximum(reparam, [t for t in trials if names <= set(t[1])], **_MEDIUM)
    trials = [t for t in trials if not names <= set(t[1])]
    left: list[Trial] = []
    narrowed: list[Start] = []
    for iterations in _ROUNDS:
        if not trials:
            break
        early = iterations == _ROUNDS[0]
        sound, highest = max((merit(start) for start, _ in maxima), default=(False, 0.0))
        # A crowded threshold can still gain within its gap, which the first round lets it do.
        until = (lambda variables, _: reparam.are_sharp(variables)) if early else reparam.stalls
        stage = {"iterations": iterations, "floor": highest if sound else -math.inf}
        found = _each_maximum(reparam, trials, until=until, **_MEDIUM | stage)
        sound, highest = max(merit(start) for start, _ in (*found, *maxima))
        # A row may have been left unfinished behind one that has since collapsed.
        outrun = not merit(max((start for start, _ in found), key=reparam.loglik))[0]
        began, trials = [start for start, _ in trials], []
        for start, held in found:
            crowded = reparam.crowded(start).difference(held)
            unfinished = outrun or _is_among_bins(reparam, start, began)
            if merit(start) < (sound, highest - _STEP_GAIN) and reparam.has_only_steps(start):
                left.append((start, held))
            elif reparam.are_sharp(start):
                narrowed.append(start)
                maxima.append((start, held))
            elif crowded or early or (unfinished and merit(start)[0]):
                trials.append((start, {*held, *crowded}))
            else:
                maxima.append((start, held))
    maxima += trials
    steps_found = best_steps(reparam, narrowed, fixed_joins, share=0.0)
    maxima += _each_maximum(reparam, [(step, names) for step in steps_found], **_MEDIUM)
    return maxima, left


def _is_among_bins(reparam: Reparametrisation, end: Start, starts: Sequence[Start]) -> bool:
    """Whether a narrow zone has moved out of the values that were left unbinned around `starts`.

    It may then have settled on a node of the bins, and not on the data.
    """
    init, x = reparam.init, reparam.distinct
    params, before = reparam.to_model(end), reparam.to_model(stacked(starts))
    unbinned = x.searchsorted(np.concatenate([np.ravel(before[join]) for join in init.joins]))
    for join, width in init.zones:
        low, high = x.searchsorted([params[join] - params[width], params[join] + params[width]])
        furthest = np.maximum(high - unbinned, unbinned - low).min()
        if high - low < 2 * _UNBINNED and furthest > _UNBINNED:
            return True
    return False


def settle(
    reparam: Reparametrisation, best: Start, pinned: Collection[str], fixed_joins: Collection[str]
) -> Start:
    """The maximum that `best` is close to, with `pinned` fixed but for trials at the kinks."""
    merit = reparam.merit
    best = _finish(reparam, best, pinned, set(fixed_joins))
    free = [n for n in reparam.init.boundary_shapes if n not in {*reparam.fixed, *fixed_joins}]
    if not free or not reparam.on_boundary(best, _NEAR_BOUNDARY):
        return best
    found = _along_boundary(reparam.along_boundary(free[0]), best, {*fixed_joins, free[0]})
    overshot = reparam.on_boundary(best) and merit(found)[0]
    return found if overshot else max(best, found, key=merit)


def _each_maximum(reparam: Reparametrisation, trials: Sequence[Trial], **stage: Any) -> list[Trial]:
    """The maximum from each, in one batch for all that are searched in the same variables."""
    groups = defaultdict(list)
    for start, held in trials:
        groups[frozenset(held), reparam.ends.abrupt(start)].append(start)
    maxima: list[Trial] = []
    for (held, _), starts in groups.items():
        batch = _maxima(reparam, stacked(starts), held, **stage)
        maxima += [(batch.row(row), held) for row in range(batch.loglik.size)]
    return maxima


def _along_boundary(tied: Reparametrisation, best: Start, fixed: set[str]) -> Start:
    """The best point of the boundary near `best`.

    The density there all but jumps at the join, so the likelihood has a maximum between each
    pair of observations. They are tried in shrinking windows, from three standard errors of a rank.
    """
    points = tied.sample.points
    for name in (join for join in tied.init.joins if join not in {*fixed, *tied.fixed}):
        reach = 1.5 * math.sqrt(points.total)
        while reach > 2:
            places = window(points, 1, best[name], max(reach, _WINDOW_STEPS), _WINDOW_STEPS)
            best = _maximize(tied, best | {name: places}, fixed, **_MEDIUM)
            reach /= _WINDOW_STEPS / 2
    found = _finish(tied, best, fixed, fixed)
    return found | {name: float(tied.to_model(found)[name]) for name in fixed}


def _finish(
    reparam: Reparametrisation, best: Start, pinned: Collection[str], fixed: set[str]
) -> Start:
    """Maximise finely with `pinned` fixed, and then try the kinks of all but what is `fixed`."""
    merit = reparam.merit
    pinned = {*pinned, *reparam.crowded(best)}
    best = _fine(reparam, best, pinned)
    tight = [t for t in reparam.tightened(best) if all(t[u] == best[u] for u in fixed)]
    # A step is tried beside the values in any case.
    if tight and not steps(reparam.init, reparam.sample, reparam.to_model(best)):
        best = max(best, _maximize(reparam, stacked(tight), pinned, **_FINE), key=merit)
    for name in reparam.init.cusps(reparam.to_model(best)):
        if name not in {*fixed, *reparam.fixed, *reparam.gaps}:
            places = nearest_values(reparam.distinct, best[name])
            trial = _maximize(reparam, best | {name: places}, {*pinned, name}, **_FINE)
            if merit(trial) > merit(best):
                best, pinned, fixed = trial, {*pinned, name}, {*fixed, name}
    trials = [*_at_observations(reparam, best, fixed), (best, pinned)]
    best, pinned = max(trials, key=lambda entry: merit(entry[0]))
    return max(_maximize(reparam, best, pinned, **_LAST), best, key=merit)


def _fine(reparam: Reparametrisation, best: Start, pinned: Collection[str], **stage: Any) -> Start:
    """The maximum from `best`, or `best` itself if that is the better."""
    for _ in range(_MOST_RUNS):
        found = _maximize(reparam, best, pinned, **_FINE | stage)
        if reparam.loglik(found) < reparam.loglik(best) - _MISLED:
            found = _maximize(reparam, best, pinned, **_FINE | stage | {"panels": _LAST["panels"]})
        before, best = best, max(found, best, key=reparam.merit)
        if not reparam.loglik(best) > reparam.loglik(before) + _UNFINISHED:
            break
    return best


def _maxima(
    reparam: Reparametrisation,
    starts: Mapping[str, Real],
    pinned: Collection[str],
    panels: int,
    coarse: int | None = None,
    **stop: Any,
) -> BatchResult:
    """Newton's method on `panels`, with any analytic Hessian from `coarse` ones if those are far
    fewer."""
    x, init = reparam.distinct, reparam.init
    params = reparam.to_model(starts)
    kinks = (*init.joins, *init.cusps({name: np.ravel(v)[0] for name, v in params.items()}))
    rows = x.searchsorted(np.concatenate([[], *(np.ravel(params[name]) for name in kinks)]))
    near = x.take(rows[:, None] + np.arange(-_UNBINNED, _UNBINNED), mode="clip").ravel()
    data = local.binned(reparam, panels, near)
    if coarse and data.terms.exact.x.size > 8 * coarse:
        # A term of the Hessian can jump at the edges of a zone.
        edges = [
            params[join] + side * params[width] for join, width in init.zones for side in (-1, 1)
        ]
        data = data._replace(coarse=data.terms.binned(coarse, np.append(near, edges)))
    return local.maximize(reparam, data, starts, pinned, newton=True, **stop)


def _maximize(
    reparam: Reparametrisation, starts: Mapping[str, Real], pinned: Collection[str], **stage: Any
) -> Start:
    """The best of the `_maxima`."""
    found = _maxima(reparam, starts, pinned, **stage)
    return found.row(int(np.argmax(found.loglik)))


def _at_observations(reparam: Reparametrisation, best: Start, fixed: set[str]) -> list[Trial]:
    """Trials with the joins at observations, where the likelihood jumps if a join is a step, and
    has a kink if the density does."""
    init = reparam.init
    narrow = dict(steps(init, reparam.sample, reparam.to_model(best)))
    joins = [name for name in (narrow if init.widths else init.joins) if name not in fixed]
    if not joins:
        return []
    trial = best | {width: SHARP for width in narrow.values() if width in reparam.widths}
    narrow = dict(steps(init, reparam.sample, reparam.to_model(trial)))  # zones may share a width
    joins = [name for name in (narrow or joins) if name not in fixed]
    pinned = {*fixed, *joins, *narrow.values()}
    # Steps get a second turn each, unless none has passed an observation since its first.
    still = 0
    count = _NEAREST_OF_SEVERAL if len(narrow) > 1 and not reparam.crowded(trial) else _NEAREST
    for name in joins * (2 if narrow else 1):
        place, places = trial[name], nearest_values(reparam.distinct, trial[name], count)
        if name in narrow:  # the whole zone must be on one side of the value or the other
            places = reparam.beside(places, reparam.to_model(trial)[narrow[name]])
        trial = _maximize(reparam, trial | {name: places}, pinned, **_MEDIUM)
        still = 0 if reparam.passes_a_value(place, trial[name]) else still + 1
        if still == len(joins):
            break
    found = _maxima(reparam, stacked([trial, best]), pinned, **_FINE)
    trials = [found.row(0), found.row(1)]
    if narrow and init.zone_reach > 1:  # the best distance from the value is then to be found
        trials.append(_fine(reparam, trials[0], pinned - set(joins), tolerance=1e-7))
    return [(start, pinned) for start in trials]
