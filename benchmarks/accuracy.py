"""The coverage of the bootstrap's and the posterior's 95% intervals, at n = 1,000.

Name sections to run only those. Every sample has its own seed, so figures repeat exactly.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import evtmix

N, LEVELS = 1000, np.array([0.99, 0.999])
SPLICED = {
    f"normal + GPD({xi})": evtmix.normgpdcon(0, 3, stats.norm.ppf(0.9, 0, 3), xi)
    for xi in (-0.2, 0, 0.4)
}
PLAIN = {"normal": stats.norm(0, 3), "t(3)": stats.t(3), "lognormal(0.6)": stats.lognorm(0.6)}
POPULATIONS = PLAIN | {"reversed Weibull(5)": stats.weibull_max(5, scale=10)} | SPLICED

# MacDonald et al. (2011), Tables 1 and 3, from 100 samples: the coverage of 95% HPD intervals for
# each quantile, then their mean lengths. Our scales match theirs.
PUBLISHED = {
    "normal": (0.89, 0.94, 1.08, 2.56),
    "t(3)": (0.93, 0.92, 1.78, 10.55),
    "reversed Weibull(5)": (0.94, 0.96, 0.77, 1.73),
    "normal + GPD(-0.2)": (0.94, 0.95, 1.05, 2.53),
    "normal + GPD(0)": (0.94, 0.96, 1.70, 6.08),
    "normal + GPD(0.4)": (0.95, 0.93, 4.44, 36.44),
}


def draw(population, index):
    warnings.simplefilter("ignore", evtmix.FitWarning)
    rng = np.random.default_rng([list(POPULATIONS).index(population), index])
    return POPULATIONS[population].rvs(N, random_state=rng), rng


def quantiles(dist):
    return dist.ppf(LEVELS)


def bootstrap_ends(population, index, method, resamples):
    x, rng = draw(population, index)
    result = evtmix.fit(evtmix.normgpd if population in SPLICED else evtmix.kdengpd, x)
    return result.bootstrap(resamples, method=method, rng=rng).interval(quantiles)


def posterior_ends(population, index):
    x, rng = draw(population, index)
    posterior = evtmix.sample_posterior(evtmix.kdengpd, x, draws=500, warmup=100, rng=rng)
    return posterior.interval(quantiles)


def simulate(pool, function, population, samples, *extra):
    columns = (itertools.repeat(value) for value in extra)
    return np.array(list(pool.map(function, [population] * samples, range(samples), *columns)))


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def coverage(population, ends):
    """The share of intervals that hold each quantile, and the cells that report it."""
    truth = quantiles(POPULATIONS[population])
    share = ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean(axis=0)
    error = np.sqrt(share * (1 - share) / len(ends))
    return share, [f"{100 * s:.1f} ± {100 * e:.1f}" for s, e in zip(share, error, strict=True)]


def bootstrap(pool, samples=200, resamples=199):
    """Percent coverage, with its standard error. The target is 90 or more throughout."""
    row("population", "family", "model: 0.99", "model: 0.999", "plain: 0.99", "plain: 0.999")
    for population in (*SPLICED, *PLAIN):
        family, count = ("normgpd", samples) if population in SPLICED else ("kdengpd", samples // 2)
        cells = []
        for method in ("model", "plain"):
            ends = simulate(pool, bootstrap_ends, population, count, method, resamples)
            cells += coverage(population, ends)[1]
        row(population, family, *cells)


def posterior(pool, samples=200):
    """kdengpd's percent coverage and mean lengths. The target is 93 on average and 88 on each."""
    row("population", "0.99", "0.999", "lengths", "published coverage", "published lengths")
    shares = []
    for population in POPULATIONS:
        ends = simulate(pool, posterior_ends, population, samples)
        share, cells = coverage(population, ends)
        shares.append(share)
        theirs = ("", "")
        if population in PUBLISHED:
            a, b, c, d = PUBLISHED[population]
            theirs = f"{100 * a:.0f}, {100 * b:.0f}", f"{c:.2f}, {d:.2f}"
        row(
            population,
            *cells,
            "{:.2f}, {:.2f}".format(*np.mean(ends[:, 1] - ends[:, 0], 0)),
            *theirs,
        )
    row("mean", *(f"{100 * share:.1f}" for share in np.mean(shares, axis=0)), "", "", "")


SECTIONS = {f.__name__: f for f in (bootstrap, posterior)}

if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for section in sys.argv[1:] or SECTIONS:
            print(f"\n{SECTIONS[section].__doc__}")
            SECTIONS[section](pool)
