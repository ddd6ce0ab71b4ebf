"""Calls on one value at a time, beside scipy's frozen genpareto in the same run.

Each figure is processor time over 400 calls at random probabilities, or at their quantiles, and
the least of five rounds that alternate with genpareto's. `first` is the time of a newly frozen
distribution's first 400 calls of ppf, which include all that it builds. Name families to run only
those.
"""

import sys
import time

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import report
from tests.catalogue import EVERY
from tests.datasets import load

LEVELS = np.random.default_rng(0).random(400).tolist()
BASELINE = stats.genpareto(0.2)
METHODS = ("pdf", "cdf", "ppf", "rvs")
# The most that each of METHODS may take, as a multiple of genpareto's time.
TARGETS = {"parametric splices": (1, 1, 1, 2), "other families": (4, 4, 4, 8)}


def cases():
    """The catalogue, whose kernel families have five centres, and those again on real data."""
    returns, losses = load("spto87"), load("danish")
    fitted = {
        "kdengpd, S&P": lambda: evtmix.fit(evtmix.kdengpd, returns).dist,
        "gkg, S&P": lambda: evtmix.fit(evtmix.gkg, returns).dist,
        "psdengpd, S&P": lambda: evtmix.fit(evtmix.psdengpd, returns).dist,
        "gammagpd with an atom": lambda: evtmix.with_atom(evtmix.gammagpd)(0.3, 2, 1, 3.5, 1, 0.2),
    }
    for kernel in ("epanechnikov", "uniform", "cosine"):
        fitted[f"kdengpd, S&P, {kernel}"] = lambda kernel=kernel: evtmix.kdengpd(
            evtmix.Centres(returns, kernel=kernel), 0.3, 1.0, 0.5, 0.1
        )
    for method in ("simple", "reflect", "logtrans", "gamma1"):
        fitted[f"bckdengpd, Danish, {method}"] = lambda method=method: evtmix.bckdengpd(
            evtmix.Centres(losses - 0.99, bcmethod=method), 0.15, 9.0, 7.0, 0.5
        )
    return {name: lambda dist=dist: dist for name, dist in EVERY.items()} | fitted


def kind(dist):
    shapes = dist.dist.shapes.split(", ")
    spliced = shapes[-1].startswith("phi") or dist.dist.name in ("gpd", "hpd", "hpdcon")
    return "parametric splices" if spliced and not hasattr(dist.dist, "bind") else "other families"


def seconds(dist, method):
    if method == "rvs":
        rng = np.random.default_rng(0)
        call, values = lambda _: dist.rvs(random_state=rng), LEVELS
    else:
        call = getattr(dist, method)
        values = LEVELS if method == "ppf" else dist.ppf(LEVELS).tolist()
    start = time.process_time()
    for value in values:
        call(value)
    return time.process_time() - start


def ratios(dist, method):
    """In the first round, and at best."""
    ours, theirs = np.transpose(
        [(seconds(dist, method), seconds(BASELINE, method)) for _ in range(5)]
    )
    return ours[0] / theirs.min(), ours.min() / theirs.min()


def main(names):
    each = (f"{m} {1e6 * seconds(BASELINE, m) / len(LEVELS):.0f} µs" for m in METHODS)
    print("genpareto:", ", ".join(each))
    print(f"{'':<32}", *(f"{word:>7}" for word in (*METHODS, "first")))
    found = {group: [] for group in TARGETS}
    for name, make in cases().items():
        if not names or name.partition(",")[0] in names:
            dist = make()
            first, best = np.transpose([ratios(dist, method) for method in METHODS])
            found[kind(dist)].append(best)
            print(f"{name:<32}", *(f"{ratio:7.2f}" for ratio in (*best, first[2])), flush=True)
    for group, rows in found.items():
        for method, column, target in zip(
            METHODS, np.transpose(rows), TARGETS[group], strict=False
        ):
            report(f"scalar {method}, slowest of the {group}", column.max(), target, "×")


if __name__ == "__main__":
    main(sys.argv[1:])
