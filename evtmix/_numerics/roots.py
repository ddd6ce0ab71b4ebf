"""Vectorised inversion of increasing functions."""

from collections.abc import Callable

import numpy as np

from evtmix._numerics.arrays import Array, Index


def solve_increasing(
    f: Callable[[Array, Index], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array | None = None,
    *,
    ftol: float | Array = 0.0,
    resolution: Callable[[Array, Index], Array] | None = None,
) -> Array:
    """The root of an increasing function in each finite bracket [low, high].

    ``f(x, rows)`` gives the residual and its slope for the problems numbered `rows`. Newton's
    method runs while it stays in the bracket and keeps shrinking its step; otherwise the
    bracket is halved. A row stops once its residual is within `ftol`, taking one last Newton
    step unchecked, or when its bracket is down to rounding error. Where `f` rounds x more coarsely
    than floats do, ``resolution(x, rows)`` gives the least change that it sees. All arrays are 1-D.
    """
    x = (low + high) / 2 if start is None else np.clip(start, low, high)
    root = x.copy()
    rows = np.arange(x.size)
    ftol = np.broadcast_to(ftol, x.shape)
    previous = 2 * (high - low)
    for _ in range(300):
        if rows.size == 0:
            break
        residual, slope = f(x, rows)
        low, high = np.where(residual < 0, x, low), np.where(residual > 0, x, high)
        step, grain = -residual / slope, np.abs(np.spacing(x))
        if resolution is not None:
            grain = np.maximum(grain, resolution(x, rows))
        done = (np.abs(residual) <= ftol[rows]) | (high - low <= 2 * grain)
        # On a plateau a tiny residual still gives a long step, which must not go unchecked.
        safe = np.abs(step) <= 1e-3 * previous + grain
        root[rows] = np.where(safe, np.clip(x + step, low, high), x)
        # A step too small to move x proves nothing, as the slope may be wrong: test just past it.
        step = np.where(np.abs(step) < grain, -np.sign(residual) * grain, step)
        newton = (x + step > low) & (x + step < high) & (2 * np.abs(step) <= previous)
        new = np.where(newton, x + step, (low + high) / 2)
        previous = np.abs(new - x)
        rows = rows[~done]
        x, low, high, previous = (a[~done] for a in (new, low, high, previous))
    return root
