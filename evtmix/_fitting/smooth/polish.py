"""The last stage in fitting a smoothly joined model: from the best few starts to the estimate.

Newton's method finds a smooth maximum. Beside a kink, a jump or a boundary it stalls, at a point
that rounding decides. So each of those is then tried exactly, with the other shapes maximised.
"""

import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._fitting.candidates import window
from evtmix._fitting.smooth.constraints import SHARP, Reparametrisation, steps
from evtmix._fitting.smooth.starts import Start
from evtmix._numerics.arrays import Real
from evtmix._optimize.multistart import nearest_values

# Enough to rank maxima, and then enough to give one to rounding error.
_MEDIUM: dict[str, Any] = {"panels": 128, "iterations": 25, "tolerance": 1e-4}
_FINE: dict[str, Any] = {"panels": 2400, "iterations": 25, "tolerance": 1e-10}
# The values on each side of a join that are left unbinned, since it may be narrow.
_UNBINNED = 30
# A search that ends within this many spreads of the boundary may have been heading for it.
_NEAR_BOUNDARY = 0.01
# Thresholds on each side in a window along it, which all lie among the unbinned values at last.
_WINDOW_STEPS = 24


def polish(
    reparam: Reparametrisation,
    best_starts: Sequence[tuple[Start, Collection[str]]],
    fixed_joins: Collection[str],
) -> Start:
    """The best maximum that has not collapsed. Each start comes with the variables to pin."""
    merit = functools.partial(_merit, reparam, reparam.likelihood())
    maxima = [
        (_maximize(reparam, start, pinned, **_MEDIUM), pinned) for start, pinned in best_starts
    ]
    best, pinned = max(maxima, key=lambda entry: merit(entry[0]))
    best = _finish(reparam, best, pinned, set(fixed_joins))
    free = [n for n in reparam.init.boundary_shapes if n not in {*reparam.fixed, *fixed_joins}]
    if not free or not reparam.on_boundary(best, _NEAR_BOUNDARY):
        return best
    found = _along_boundary(reparam.along_boundary(free[0]), best, {*fixed_joins, free[0]})
    overshot = reparam.on_boundary(best) and merit(found)[0]
    return found if overshot else max(best, found, key=merit)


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


def _merit(
    reparam: Reparametrisation, exact: Callable[[Mapping[str, Any]], Real], variables: Start
) -> tuple[bool, float]:
    value = float(exact(reparam.to_model(variables))[0])
    return value > -np.inf and not reparam.collapsed(variables), value


def _finish(
    reparam: Reparametrisation, best: Start, pinned: Collection[str], fixed: set[str]
) -> Start:
    """Maximise finely with `pinned` fixed, and then try the kinks of all but what is `fixed`."""
    merit = functools.partial(_merit, reparam, reparam.likelihood())
    best = max(_maximize(reparam, best, pinned, **_FINE), best, key=merit)
    for name in reparam.init.cusps(reparam.to_model(best)):
        if name not in {*fixed, *reparam.fixed, *reparam.gaps}:
            places = nearest_values(reparam.distinct, best[name])
            trial = _maximize(reparam, best | {name: places}, {*pinned, name}, **_FINE)
            if merit(trial) > merit(best):
                best, pinned, fixed = trial, {*pinned, name}, {*fixed, name}
    return max([*_at_observations(reparam, best, fixed), best], key=merit)


def _maximize(
    reparam: Reparametrisation,
    starts: Mapping[str, Real],
    pinned: Collection[str],
    panels: int,
    **stop: Any,
) -> Start:
    x = reparam.sample.located.x
    rows = x.searchsorted([np.median(starts[name]) for name in reparam.init.joins])
    near = x.take(rows[:, None] + np.arange(-_UNBINNED, _UNBINNED), mode="clip").ravel()
    found = reparam.maximize(reparam.likelihood(panels, near), starts, pinned, newton=True, **stop)
    return found.row(int(np.argmax(found.loglik)))


def _at_observations(reparam: Reparametrisation, best: Start, fixed: set[str]) -> list[Start]:
    """Trials with the joins at observations, where the likelihood jumps if a join is a step, and
    has a kink if the density does."""
    init = reparam.init
    narrow = dict(steps(init, reparam.sample, reparam.to_model(best)))
    joins = [name for name in (narrow if init.widths else init.joins) if name not in fixed]
    if not joins:
        return []
    pinned = {*fixed, *joins, *narrow.values()}
    trial = best | {width: SHARP for width in narrow.values() if width in reparam.widths}
    for name in joins:
        places = nearest_values(reparam.distinct, trial[name])
        if name in narrow:  # the whole zone must be on one side of the value or the other
            clear = 1.01 * reparam.to_model(trial)[narrow[name]] + 4 * np.spacing(np.abs(places))
            places = np.append(places - clear, places + clear)
        trial = _maximize(reparam, trial | {name: places}, pinned, **_MEDIUM)
    return [_maximize(reparam, start, pinned, **_FINE) for start in (trial, best)]
