"""The last stage in fitting a smoothly joined model: from a few finalists to the estimate."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from evtmix._fitting.plans import Start
from evtmix._fitting.terrain import SHARP, Terrain, steps
from evtmix._numerics.arrays import Real

_MEDIUM: dict[str, Any] = {"panels": 128, "iterations": 25, "tolerance": 1e-4}
_FINE: dict[str, Any] = {"panels": 2400, "iterations": 25, "tolerance": 1e-10}


def polish(
    terrain: Terrain, finalists: Sequence[tuple[Start, Collection[str]]], held_cuts: Collection[str]
) -> Start:
    """The best interior maximum. Each finalist comes with the variables to hold as it climbs."""
    exact = terrain.likelihood(None)

    def merit(variables: Start) -> tuple[bool, float]:
        value = float(exact(terrain.to_model(variables))[0])
        return value > -np.inf and not terrain.collapsed(variables), value

    climbed = [(_climb(terrain, start, pinned, **_MEDIUM), pinned) for start, pinned in finalists]
    best, pinned = max(climbed, key=lambda entry: merit(entry[0]))
    best = max(_climb(terrain, best, pinned, **_FINE), best, key=merit)
    return max([*_settled(terrain, best, held_cuts), best], key=merit)


def _climb(
    terrain: Terrain, starts: Mapping[str, Real], pinned: Collection[str], panels: int, **stop: Any
) -> Start:
    # Values near a join are kept as they are, since it may be narrow.
    x = terrain.sample.values
    ranks = x.searchsorted([np.median(starts[name]) for name in terrain.plan.cuts])
    near = x.take(ranks[:, None] + np.arange(-30, 30), mode="clip").ravel()
    found = terrain.climb(terrain.likelihood(panels, near), starts, pinned, newton=True, **stop)
    return found.row(int(np.argmax(found.loglik)))


def _settled(terrain: Terrain, best: Start, held_cuts: Collection[str]) -> list[Start]:
    """Rivals with the cuts at observations.

    The likelihood jumps there if a join is a step, and has a kink if the density does. A maximum
    then lies at such a point, and Newton's method stalls beside it with the rest unfinished.
    """
    plan, x = terrain.plan, terrain.distinct
    narrow = dict(steps(plan, terrain.sample, terrain.to_model(best)))
    cuts = [name for name in (narrow if plan.widths else plan.cuts) if name not in held_cuts]
    if not cuts:
        return []
    pinned = {*held_cuts, *cuts, *narrow.values()}
    rival = best | {width: SHARP for width in narrow.values() if width in terrain.widths}
    for name in cuts:
        rank = x.searchsorted(rival[name])
        places = x.take(np.arange(rank - 2, rank + 2), mode="clip")
        if name in narrow:
            clear = 1.01 * terrain.to_model(rival)[narrow[name]] + 4 * np.spacing(np.abs(places))
            places = np.append(places - clear, places + clear)
        rival = _climb(terrain, rival | {name: places}, pinned, **_MEDIUM)
    return [_climb(terrain, start, pinned, **_FINE) for start in (rival, best)]
