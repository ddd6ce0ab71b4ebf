"""The search for joins that have narrowed to steps.

The likelihood then jumps at every observation, so a join's place is found by a profile in shrinking
windows, and not by its derivative. Between the places of the last window the profile is predicted,
and only the highest of its many peaks are fitted.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from evtmix._fitting import candidates
from evtmix._fitting.smooth import local
from evtmix._fitting.smooth.constraints import SHARP, Reparametrisation
from evtmix._fitting.smooth.starts import Start, stacked
from evtmix._numerics.arrays import Array, Index
from evtmix._optimize.multistart import BatchResult

# A window has up to this many places a side, and the next spans two of its intervals each way.
_WINDOW_STEPS = 12
# The profile is predicted across intervals of at most this many observations. A narrow window
# has intervals of half as many, or of this share of the data if that is less.
_WIDEST_INTERVAL, _FINE_SHARE = 24, 1 / 160
# A piece with few values changes fast as it gains more, so these counts are places too.
_NEAR_END = np.array([2.0, 5.0, 10.0])
# Ties can fill a window, so it reaches this many distinct values each way as well.
_LEAST_DISTINCT = 6
# The predicted peaks that are fitted in each window.
_PEAKS = 8
# Each join has up to this many turns in the last windows.
_MOST_TURNS = 3


def best_steps(
    reparam: Reparametrisation, trials: list[Start], fixed_joins: Collection[str], share: float
) -> list[Start]:
    """Make steps of the `trials` and improve them, moving one join at a time.

    The first windows reach past that `share` of the observations each way.
    """
    trials = [trial | dict.fromkeys(reparam.widths, SHARP) for trial in trials]
    names = [name for name in reparam.init.joins if name not in fixed_joins]
    if not trials or not names:
        return trials
    reach = max(share * reparam.sample.points.total, _WINDOW_STEPS)
    while reach > _WIDEST_INTERVAL * _WINDOW_STEPS:
        for name in names:
            trials = _move(reparam, trials, name, reach, peaks=False)
        reach /= _WINDOW_STEPS / 2
    # Moving one join moves the others' peaks, so they take turns until the rest are in place.
    placed = 0
    for name in names * _MOST_TURNS:
        before, trials = trials[0][name], _move(reparam, trials, name, reach, peaks=True)
        placed = 1 if reparam.passes_a_value(before, trials[0][name]) else placed + 1
        if placed == len(names):
            break
    return trials


def _move(
    reparam: Reparametrisation, trials: list[Start], name: str, reach: float, peaks: bool
) -> list[Start]:
    """The best of each trial's window on one join, best first. Trials that meet go on as one."""
    windows = [_moved(s, name, _window(reparam, s[name], reach)) for s in trials]
    found, rows = _profile(reparam, windows)
    if peaks:
        found, rows = _profile(reparam, _peaks(reparam, found, rows, name))
    best = dict.fromkeys(int(own[np.argmax(found.loglik[own])]) for own in rows)
    return [found.row(row) for row in sorted(best, key=lambda row: -found.loglik[row])]


def _window(reparam: Reparametrisation, u: float, reach: float) -> Array:
    """Places between values, for about `reach` observations each way from `u`."""
    points, distinct = reparam.sample.points, reparam.distinct
    interval = min(_FINE_SHARE * points.total, _WIDEST_INTERVAL / 2)
    places = candidates.window(points, 1, u, reach, min(math.ceil(reach / interval), _WINDOW_STEPS))
    ends = np.append(_NEAR_END, points.total - _NEAR_END)
    ends = ends[np.abs(ends - points.weight_beyond(1, u)) < reach]
    row = distinct.searchsorted(u)
    near = distinct[max(row - _LEAST_DISTINCT, 0) : row + _LEAST_DISTINCT]
    middles = (near[1:] + near[:-1]) / 2
    beyond = middles[(near[1:] < places[0]) | (near[:-1] > places[-1])]
    return np.unique(np.concatenate([places, points.thresholds_leaving(1, ends), beyond]))


def _moved(trial: Start, name: str, places: Array) -> list[Start]:
    return [trial | {name: u} for u in places.tolist()]


def _profile(
    reparam: Reparametrisation, windows: Sequence[Sequence[Start]]
) -> tuple[BatchResult, list[Index]]:
    """A rough maximum for each distinct set of joins, and the rows that each window has in it."""
    joins = reparam.init.joins
    starts: dict[tuple[float, ...], tuple[int, Start]] = {}
    rows = [
        np.array([starts.setdefault(tuple(s[u] for u in joins), (len(starts), s))[0] for s in own])
        for own in windows
    ]
    found = local.maximize(
        reparam,
        local.binned(reparam, 32, list(starts), rough=True),
        stacked([start for _, start in starts.values()]),
        [*joins, *reparam.widths],
        newton=False,
        iterations=8,
        tolerance=1e-2,
        margin=0.5,
    )
    return found, rows


def _peaks(
    reparam: Reparametrisation, found: BatchResult, windows: Sequence[Index], name: str
) -> list[list[Start]]:
    """For each window, steps beside the values at which its profile should be highest.

    Each value that a step passes changes the likelihood by the jump in the log density, while the
    rest changes smoothly. So between two places the profile departs from a line by that jump, times
    the count of values passed less the count that an even spread would give.
    """
    params = reparam.to_model(found.params)
    width = max(np.max(params[width]) for width in reparam.init.widths)
    valid = np.isfinite(found.loglik)
    jumps = np.zeros(valid.size)
    if valid.any():
        columns = {key: np.broadcast_to(v, valid.size)[valid, None] for key, v in params.items()}
        sides = reparam.beside(columns[name][:, 0], width).reshape(2, -1).T
        logs = reparam.init.search_model(rough=True).law_at(columns).logpdf(sides)
        jumps[valid] = logs[:, 0] - logs[:, 1]
    return [_window_peaks(reparam, found, rows, jumps[rows], name, width) for rows in windows]


def _window_peaks(
    reparam: Reparametrisation,
    found: BatchResult,
    rows: Index,
    jumps: Array,
    name: str,
    width: float,
) -> list[Start]:
    """Those of one window, which has these `rows`. Its best place is tried again with them."""
    points, distinct = reparam.sample.points, reparam.distinct
    best, u = found.row(rows[np.argmax(found.loglik[rows])]), found.params[name][rows]
    above = distinct.take(distinct.searchsorted([best[name]]), mode="clip")
    starts = _moved(best, name, np.append(best[name], reparam.beside(above, width)))
    known = np.isfinite(found.loglik[rows] + jumps)
    # The extreme values are left out, since a piece could shrink onto one of them.
    inner = distinct[1:-1]
    places = np.sort(reparam.beside(inner[slice(*inner.searchsorted(u[[0, -1]]))], width))
    allowed = np.broadcast_to(reparam.pieces_hold_data(best | {name: places}), places.shape)
    if not (known.any() and allowed.any()):
        return starts
    rows, u, jumps, places = rows[known], u[known], jumps[known], places[allowed]
    surplus = points.weight_beyond(-1, places) - np.interp(places, u, points.weight_beyond(-1, u))
    heights = np.interp(places, u, found.loglik[rows]) + np.interp(places, u, jumps) * surplus
    chosen = np.argsort(-heights, kind="stable")[:_PEAKS]
    if not allowed.all():  # then the peak may be where a piece has no values to spare
        chosen = np.union1d(chosen, [0, places.size - 1])
    nearest = rows[np.abs(places[chosen, None] - u).argmin(axis=1)]
    return starts + [
        found.row(row) | {name: v} for row, v in zip(nearest, places[chosen], strict=True)
    ]
