"""Plots of one shape's draws."""

from typing import Any

import numpy as np

from evtmix._numerics.arrays import Array
from evtmix._plots.canvas import ACCENT, BAND, finish, mark


def plot_trace(ax: Any, name: str, chains: Array) -> None:
    for i, chain in enumerate(chains):
        ax.plot(chain, linewidth=0.4, color=str(0.7 * i / len(chains)), alpha=0.8)
    finish(ax, "Draw", name, legend=None)


def plot_marginal(
    ax: Any,
    name: str,
    draws: Array,
    label: str,
    estimate: float | None = None,
    prior: tuple[Array, Array] | None = None,
) -> None:
    """A histogram of the draws, with the fit's own estimate or the prior's density."""
    low, high = np.quantile(draws, [0.001, 0.999])
    counts, edges = np.histogram(draws, 40, (low, high))
    ax.stairs(counts / draws.size / np.diff(edges), edges, fill=True, color=BAND, label=label)
    if estimate is not None:
        mark(ax.axvline, [estimate], "Estimate")
    if prior is not None:
        ax.plot(*prior, color=ACCENT, label="Prior")
    finish(ax, name, "Density").locator_params(axis="x", nbins=3)
