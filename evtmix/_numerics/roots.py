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
) -> Array:
    """The root of an increasing function in each finite bracket [low, high].

    ``f(x, rows)`` gives the residual and its slope for the problems numbered `rows`. Newton's
    method runs while it stays in the bracket and keeps shrinking its step; otherwise the
    bracket is halved. A row stops once its residual is within `ftol`, taking one last Newton
    step unchecked, or when its bracket is down to rounding error. All arrays are 1-D.
    """
    x = (low + high) / 2 if start is None else np.clip(start, low, high)
    root = x.copy()
    rows = np.arange(x.size)
    ftol = np.broadcast_to(ftol, x.shape)
    previous = 2 * (high - low)
    for _ in range(200):
        if rows.size == 0:
            break
        residual, slope = f(x, rows)
        low, high = np.where(residual < 0, x, low), np.where(residual > 0, x, high)
        step = -residual / slope
        close = np.abs(residual) <= ftol[rows]
        newton = (x + step >= low) & (x + step <= high) & (close | (2 * np.abs(step) <= previous))
        new = np.where(newton, x + step, np.where(close, x, (low + high) / 2))
        root[rows] = new
        previous = np.abs(new - x)
        going = ~close & (previous > np.abs(np.spacing(x)))
        rows = rows[going]
        x, low, high, previous = (a[going] for a in (new, low, high, previous))
    return root
