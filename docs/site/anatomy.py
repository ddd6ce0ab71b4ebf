"""Draw a bulk, a threshold and a tail: python docs/site/anatomy.py docs/anatomy.png."""

import sys

import numpy as np
from matplotlib.figure import Figure

import evtmix

BULK, TAIL, INK = "#2b6ca3", "#c8551b", "#222222"
THRESHOLD, END = 5.0, 14.0


def draw():
    dist = evtmix.gammagpdcon(gshape=3, gscale=1, u=THRESHOLD, xi=0.4)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    ax = figure.subplots()
    for start, stop, colour in ((0, THRESHOLD, BULK), (THRESHOLD, END, TAIL)):
        x = np.linspace(start, stop, 300)
        ax.fill_between(x, dist.pdf(x), color=colour, alpha=0.25, linewidth=0)
        ax.plot(x, dist.pdf(x), color=colour, linewidth=2)
    ax.axvline(THRESHOLD, color=INK, linestyle="--", linewidth=1)

    def label(title, text, x, y, colour, point=None):
        ax.text(x, y, title, color=colour, fontsize=12, fontweight="bold", va="bottom")
        words = ax.text(x, y - 0.004, text, color=INK, va="top")
        if point is not None:
            arrow = {"arrowstyle": "->", "color": colour}
            ax.annotate("", point, xytext=(0, 0), textcoords=words, arrowprops=arrow)

    label("Bulk", "The ordinary values\nfollow a curve of\ntheir own.", 0.95, 0.075, BULK)
    label("Threshold, u", "The fit finds where the tail begins.", 5.2, 0.255, INK)
    tail = (
        "The rare values follow a generalised Pareto\n"
        "distribution, which goes on beyond the data.\n"
        "Its shape, ξ, says how slowly it falls."
    )
    label("Tail", tail, 7.4, 0.15, TAIL, point=(6.3, 0.015))
    ax.set(xlim=(0, END), ylim=(0, 0.29), yticks=[], xticks=[THRESHOLD], xticklabels=["u"])
    ax.set(xlabel="Size of a loss, a flood or a wave", ylabel="Probability density")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1], dpi=110)
