"""The error of far quantiles, and the coverage of their 95% intervals, over many populations.

An estimate's log error is log((estimate − m) / (truth − m)), where m is the population's median.
Unlike the plain error, it does not reward an estimate for being too low. A population's bias is
the median of its log errors. Standard practice is a maximum likelihood GPD over the 90th
percentile. A ratio is the geometric mean over populations of a method's root mean square log error
divided by that of standard practice on the same samples. Triples are for the quantiles passed with
probability 10/n, 1/n and 0.1/n, and single figures are for 1/n.

Give sample sizes, or "prior", to run only those. Add "others" to score the slower methods and
standard practice's intervals too. Every sample has its own seed, and none was used to choose the
method's constants.
"""

import itertools
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import evtmix
from benchmarks.populations import HEAVY, HEAVY_HELD_OUT, HELD_OUT, LEAGUE, from_scipy

FIRST_SAMPLE = 5000
# Samples of each population, by size. Heavy ones take twice as many, since their errors are wider.
# The slower methods take a quarter as many.
SAMPLES = {1000: 120, 200: 40, 10_000: 20}
EXCEEDANCES = np.array([10, 1, 0.1])
EXACT = {p.name: p for p in (from_scipy("genpareto", xi) for xi in (-0.5, 0, 0.5, 1, 1.5))}
POPULATIONS = LEAGUE | HELD_OUT | HEAVY | HEAVY_HELD_OUT | EXACT
GROUPS = {
    "heavy": list(HEAVY),
    "heavy, held out": list(HEAVY_HELD_OUT),
    "simulated": [name for name, p in LEAGUE.items() if not p.real],
    "simulated, held out": [name for name, p in HELD_OUT.items() if not p.real],
    "real": [name for name, p in LEAGUE.items() if p.real],
    "real, held out": [name for name, p in HELD_OUT.items() if p.real],
}
BASELINE = "standard practice"


def with_intervals(result, p):
    """Rows of estimates, low ends and high ends: at each of `p`, and then at the median."""
    found = result.value_at_risk(np.append(1 - p, 0.5))
    return np.array([found.estimate, found.low, found.high])


def estimates_only(values):
    return np.pad([values], ((0, 2), (0, 1)), constant_values=np.nan)


def gpd_over(x, p, intervals=False, **threshold):
    result = evtmix.fit(evtmix.gpd, x, **threshold)
    # Short of its threshold, such a fit has only the sample's own quantile to offer.
    inside = p < result.exceedance_fraction
    table = estimates_only(np.quantile(x, 1 - p))
    table[0, :3][inside] = result.dist.isf(p[inside] / result.exceedance_fraction)
    if intervals:
        found = result.value_at_risk(1 - p[inside])
        table[1:, :3][:, inside] = found.low, found.high
    return table


OTHERS = {
    "standard practice, profile": lambda x, p: gpd_over(x, p, True, fu=np.quantile(x, 0.9)),
    "`normgpd`, `mle`": lambda x, p: with_intervals(evtmix.fit(evtmix.normgpd, x), p),
    "`kdengpd`, `mle`": lambda x, p: with_intervals(evtmix.fit(evtmix.kdengpd, x), p),
    "`gpd`, EQD": lambda x, p: gpd_over(x, p, thresholds="eqd"),
    "sample quantile": lambda x, p: estimates_only(np.quantile(x, 1 - p)),
}


def attempt(method, *arguments, **options):
    """Nothing but nan if the method refuses the sample. Refusals are counted in the tables."""
    try:
        return method(*arguments, **options)
    except ValueError:
        return np.full((3, 4), np.nan)


def study(name, n, count, others):
    """Each method's scores, and how often the predictive's 1/n level is passed, over its claim."""
    warnings.simplefilter("ignore", evtmix.FitWarning)
    p, tables, predicted = EXCEEDANCES / n, {}, []

    def ours(x):
        result = evtmix.autofit(x)
        predicted.append(result.ensemble.predictive.isf(1 / n))
        return with_intervals(result, p)

    for i in range(count):
        x = POPULATIONS[name].sample(FIRST_SAMPLE + i, n)
        found = {
            BASELINE: attempt(gpd_over, x, p, fu=np.quantile(x, 0.9)),
            "`autofit`": attempt(ours, x),
        }
        found |= {label: attempt(method, x, p) for label, method in OTHERS.items() if i < others}
        for label, table in found.items():
            tables.setdefault(label, []).append(table)
    base = np.array(tables[BASELINE])
    scores = {label: score(name, n, np.array(t), base) for label, t in tables.items()}
    return scores, n * np.mean(POPULATIONS[name].sf(np.array(predicted)))


def score(name, n, tables, base):
    population = POPULATIONS[name]
    truth = population.isf(np.append(EXCEEDANCES / n, 0.5))
    both = np.isfinite(tables[:, 0, 0] + base[: len(tables), 0, 0])
    (estimate, low, high), base = tables[both].transpose(1, 0, 2), base[: len(tables)][both, 0]
    errors, base_errors = (
        np.log((values[:, :3] - truth[3]) / (truth[:3] - truth[3])) for values in (estimate, base)
    )
    covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
    with warnings.catch_warnings(action="ignore"):  # a method without intervals has only nan
        coverage = np.nanmean(covered, axis=0)
    return {
        "ratio": np.sqrt(np.mean(errors**2, axis=0) / np.mean(base_errors**2, axis=0)),
        "coverage": 100 * coverage,
        "passed": n * np.mean(population.sf(estimate[:, 1])),
        "bias": np.median(errors, axis=0),
        "refused": np.count_nonzero(np.isnan(tables[:, 0, 0])),
    }


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def listed(values, digits):
    return ", ".join(f"{v:.{digits}f}" for v in np.ravel(values) if not np.isnan(v))


def report(title, found):
    """One row for each method, over the populations whose results are `found`."""
    for label in found[0][0]:
        each = {key: np.array([f[0][label][key] for f in found]) for key in found[0][0][label]}
        row(
            title,
            label,
            listed(np.exp(np.log(each["ratio"]).mean(axis=0)), 3),
            listed(each["ratio"][:, 1].max(), 2),
            listed(each["bias"].mean(axis=0), 3),
            listed(each["bias"][:, 1].min(), 2),
            listed(each["coverage"].mean(axis=0)[:3], 1),
            listed(each["coverage"].mean(axis=0)[3], 1),
            listed(each["passed"].mean(), 2),
            listed(np.mean([f[1] for f in found]), 2) if label == "`autofit`" else "",
            str(each["refused"].sum()),
        )


def league(pool, n, with_others):
    print(f"\nn = {n:,}; {SAMPLES[n]} samples of each population, or twice that of a heavy one")
    row(
        *("populations", "method", "ratio", "worst ratio", "mean bias", "lowest bias", "coverage"),
        *("at the median", "passed ÷ claimed", "the predictive's", "refused"),
    )
    for title, names in GROUPS.items():
        count = SAMPLES[n] * (2 if title.startswith("heavy") else 1)
        repeated = map(itertools.repeat, (n, count, count // 4 if with_others else 0))
        report(title, list(pool.map(study, names, *repeated)))


def prior(pool, count=200):
    print(f"\nExact GPD data, at 1/n; {count} samples")
    row("population", "n", "ratio", "bias", "standard practice's", "coverage")
    cases = list(itertools.product(EXACT, (200, 1000)))
    results = pool.map(study, *zip(*cases, strict=True), *map(itertools.repeat, (count, 0)))
    for (name, n), (scores, _) in zip(cases, results, strict=True):
        ours = scores["`autofit`"]
        figures = ours["ratio"][1], ours["bias"][1], scores[BASELINE]["bias"][1]
        row(name, f"{n:,}", *(listed(v, 2) for v in figures), listed(ours["coverage"][1], 0))


if __name__ == "__main__":
    sections = [word for word in sys.argv[1:] if word != "others"] or [*SAMPLES, "prior"]
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for section in sections:
            prior(pool) if section == "prior" else league(pool, int(section), "others" in sys.argv)
