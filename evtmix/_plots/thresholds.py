"""Plots of the evidence for a threshold."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evtmix._numerics.arrays import Array, thin
from evtmix._plots.canvas import ACCENT, DASHES, INK, band, finish, mark, panels


class Trial(NamedTuple):
    """The line that a GPD implies, from its trial threshold outwards."""

    x: Array
    y: Array
    label: str


def plot_band(
    ax: Any,
    x: Array,
    estimate: Array,
    low: Array,
    high: Array,
    confidence: float,
    labels: tuple[str, str],
    trials: Sequence[Trial],
) -> Any:
    (ax,) = panels(ax)
    shown = thin(x.size)
    band(ax, x[shown], low[shown], high[shown], confidence)
    ax.plot(x[shown], estimate[shown], color=INK, linewidth=1.2, label="Estimate")
    for trial, dashes in zip(trials, itertools.cycle(DASHES)):
        ax.plot(trial.x, trial.y, color=ACCENT, linestyle=dashes, label=trial.label)
        ax.axvline(trial.x[0], color="0.3", linestyle=dashes, linewidth=0.9)
    # The band flares without limit at the last few values, and would flatten all the rest.
    if np.unique(finite := estimate[np.isfinite(estimate)]).size > 10:
        bottom, top = np.quantile(finite, [0.01, 0.99])
        if top > bottom:
            ax.set_ylim(bottom - 0.4 * (top - bottom), top + 0.4 * (top - bottom))
    return finish(ax, *labels)


def plot_scores(ax: Any, candidates: Array, score: Array, chosen: float, label: str) -> Any:
    (ax,) = panels(ax)
    ax.plot(candidates, score, "o-", color=INK, markersize=3, linewidth=1, label="Candidates")
    mark(ax.axvline, [chosen], f"Chosen: {chosen:.4g}")
    return finish(ax, "Threshold", label)


def plot_profile(
    ax: Any, candidates: Mapping[str, Array], loglik: Array, chosen: Sequence[float]
) -> Any:
    """A line for one threshold, or a heat map of the first two, at their best over any others."""
    if loglik.ndim == 1:
        (u,) = candidates.values()
        return plot_scores(ax, u, loglik, chosen[0], "Profile log-likelihood")
    (ax,) = panels(ax)
    (first, x), (second, y), *_ = candidates.items()
    best = np.fmax.reduce(loglik.reshape(x.size, y.size, -1), axis=2)
    top = np.nanmax(best)
    floor = min(max(np.nanmin(best), min(top - 20, np.nanquantile(best, 0.4))), top - 1)
    mesh = ax.pcolormesh(x, y, best.T, shading="nearest", cmap="cividis", vmin=floor, vmax=top)
    ax.figure.colorbar(mesh, ax=ax, label="Profile log-likelihood", extend="min")
    label = f"Chosen: {chosen[0]:.4g}, {chosen[1]:.4g}"
    ax.plot(*chosen[:2], "*", markersize=13, color="white", markeredgecolor="black", label=label)
    return finish(ax, f"Threshold {first}", f"Threshold {second}")
