"""The last stage in fitting a smoothly joined model: from a few finalists to the estimate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._fitting.smooth.constraints import SHARP, Reparametrisation, steps
from evtmix._fitting.smooth.starts import Start
from evtmix._numerics.arrays import Real

_MEDIUM: dict[str, Any] = {"panels": 128, "iterations": 25, "tolerance": 1e-4}
_FINE: dict[str, Any] = {"panels": 2400, "iterations": 25, "tolerance": 1e-10}


def polish(
    reparam: Reparametrisation,
    best_starts: Sequence[tuple[Start, Collection[str]]],
    fixed_joins: Collection[str],
) -> Start:
    """The best interior maximum. Each finalist comes with the variables to hold as it climbs."""
    exact = reparam.likelihood(None)

    def merit(variables: Start) -> tuple[bool, float]:
        value = float(exact(reparam.to_model(variables))[0])
        return value > -np.inf and not reparam.collapsed(variables), value

    maxima = [
        (_maximize(reparam, start, pinned, **_MEDIUM), pinned) for start, pinned in best_starts
    ]
    best, pinned = max(maxima, key=lambda entry: merit(entry[0]))
    best = max(_maximize(reparam, best, pinned, **_FINE), best, key=merit)
    return max([*_at_observations(reparam, best, fixed_joins), best], key=merit)


def _maximize(
    reparam: Reparametrisation,
    starts: Mapping[str, Real],
    pinned: Collection[str],
    panels: int,
    **stop: Any,
) -> Start:
    # Values near a join are kept as they are, since it may be narrow.
    x = reparam.sample.values
    ranks = x.searchsorted([np.median(starts[name]) for name in reparam.init.joins])
    near = x.take(ranks[:, None] + np.arange(-30, 30), mode="clip").ravel()
    found = reparam.maximize(reparam.likelihood(panels, near), starts, pinned, newton=True, **stop)
    return found.row(int(np.argmax(found.loglik)))


def _at_observations(
    reparam: Reparametrisation, best: Start, fixed_joins: Collection[str]
) -> list[Start]:
    """Rivals with the cuts at observations.

    The likelihood jumps there if a join is a step, and has a kink if the density does. A maximum
    then lies at such a point, and Newton's method stalls beside it with the rest unfinished.
    """
    init, x = reparam.init, reparam.distinct
    narrow = dict(steps(init, reparam.sample, reparam.to_model(best)))
    joins = [name for name in (narrow if init.widths else init.joins) if name not in fixed_joins]
    if not joins:
        return []
    pinned = {*fixed_joins, *joins, *narrow.values()}
    trial = best | {width: SHARP for width in narrow.values() if width in reparam.widths}
    for name in joins:
        rank = x.searchsorted(trial[name])
        places = x.take(np.arange(rank - 2, rank + 2), mode="clip")
        if name in narrow:
            clear = 1.01 * reparam.to_model(trial)[narrow[name]] + 4 * np.spacing(np.abs(places))
            places = np.append(places - clear, places + clear)
        trial = _maximize(reparam, trial | {name: places}, pinned, **_MEDIUM)
    return [_maximize(reparam, start, pinned, **_FINE) for start in (trial, best)]
