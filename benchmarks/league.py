"""The error of far quantiles, and the coverage of their 95% intervals, over many populations.

Standard practice is a maximum likelihood GPD over the 90th percentile. A ratio is the geometric
mean over populations of a method's RMSE divided by that of standard practice on the same samples.
Triples are for the quantiles passed with probability 10/n, 1/n and 0.1/n.

Give sample sizes, or "prior", to run only those. Every sample has its own seed, and none was used
to choose the method's constants.
"""

import itertools
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import evtmix
from benchmarks.populations import HELD_OUT, LEAGUE, from_scipy

FIRST_SAMPLE = 5000
# Samples a population, by size: for autofit, and for the slower methods beside it.
SAMPLES = {1000: (400, 200), 200: (200, 100), 10_000: (100, 40)}
EXCEEDANCES = np.array([10, 1, 0.1])
EXACT = {p.name: p for p in (from_scipy("genpareto", xi) for xi in (-0.5, 0, 0.5, 1))}
POPULATIONS = LEAGUE | HELD_OUT | EXACT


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
    "standard practice": lambda x, p: gpd_over(x, p, True, fu=np.quantile(x, 0.9)),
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
    """Each method's tables over the samples, and the predictive's quantile at 1/n in each."""
    warnings.simplefilter("ignore", evtmix.FitWarning)
    p, tables, predicted = EXCEEDANCES / n, {}, []

    def ours(x):
        result = evtmix.autofit(x)
        predicted.append(result.ensemble.predictive.isf(1 / n))
        return with_intervals(result, p)

    for i in range(count):
        x = POPULATIONS[name].sample(FIRST_SAMPLE + i, n)
        found = {
            "base": attempt(gpd_over, x, p, fu=np.quantile(x, 0.9)),
            "`autofit`": attempt(ours, x),
        }
        found |= {label: attempt(method, x, p) for label, method in OTHERS.items() if i < others}
        for label, table in found.items():
            tables.setdefault(label, []).append(table)
    return {
        label: score(name, n, np.array(t), np.array(tables["base"])) for label, t in tables.items()
    }, (n * np.mean(POPULATIONS[name].sf(np.array(predicted))))


def score(name, n, tables, base):
    population = POPULATIONS[name]
    truth = population.isf(np.append(EXCEEDANCES / n, 0.5))
    both = np.isfinite(tables[:, 0, 0] + base[: len(tables), 0, 0])
    (estimate, low, high), base = tables[both].transpose(1, 0, 2), base[: len(tables)][both, 0]
    squares = (np.mean((values - truth)[:, :3] ** 2, axis=0) for values in (estimate, base))
    covered = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
    with warnings.catch_warnings(action="ignore"):  # a method without intervals has only nan
        coverage = np.nanmean(covered, axis=0)
    return {
        "ratio": np.sqrt(np.divide(*squares)),
        "coverage": 100 * coverage,
        "passed": n * np.mean(population.sf(estimate[:, 1])),
        "bias": 100 * np.median(estimate[:, 1] - truth[1]) / (truth[1] - truth[3]),
        "refused": np.count_nonzero(np.isnan(tables[:, 0, 0])),
    }


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def listed(values, digits):
    return ", ".join(f"{v:.{digits}f}" for v in np.ravel(values) if not np.isnan(v))


def report(title, found):
    """One row for each method, over the populations whose results are `found`."""
    for label in [label for label in found[0][0] if label != "base"]:
        each = {key: np.array([f[0][label][key] for f in found]) for key in found[0][0][label]}
        row(
            title,
            label,
            listed(np.exp(np.log(each["ratio"]).mean(axis=0)), 3),
            listed(np.median(each["ratio"][:, 1]), 2),
            listed(each["ratio"][:, 1].max(), 2),
            listed(each["coverage"].mean(axis=0)[:3], 1),
            listed(each["coverage"].mean(axis=0)[3], 1),
            listed(each["passed"].mean(), 2),
            listed(np.mean([f[1] for f in found]), 2) if label == "`autofit`" else "",
            str(each["refused"].sum()),
        )


def league(pool, n):
    print(f"\nn = {n:,}; {SAMPLES[n][0]} samples for autofit, and {SAMPLES[n][1]} for the rest")
    row(
        *("populations", "method", "ratio", "median at 1/n", "worst at 1/n", "coverage"),
        *("at the median", "1/n passed ÷ nominal", "the predictive's", "refused"),
    )
    for title, members, others in (("league", LEAGUE, SAMPLES[n][1]), ("held out", HELD_OUT, 0)):
        count = SAMPLES[n][0] if others else SAMPLES[n][0] // 2
        repeated = map(itertools.repeat, (n, count, others))
        found = dict(zip(members, pool.map(study, members, *repeated), strict=True))
        for kind, real in (("simulated", False), ("real", True)):
            report(f"{title}, {kind}", [f for k, f in found.items() if members[k].real == real])


def prior(pool):
    print("\nExact GPD data, at 1/n: 200 samples. Bias is the median error, in percent.")
    row("population", "n", "ratio", "bias", "standard practice's", "coverage")
    cases = list(itertools.product(EXACT, (200, 1000)))
    results = pool.map(study, *zip(*cases, strict=True), *map(itertools.repeat, (200, 0)))
    for (name, n), (scores, _) in zip(cases, results, strict=True):
        ours = scores["`autofit`"]
        figures = ours["bias"], scores["base"]["bias"], ours["coverage"][1]
        row(name, f"{n:,}", listed(ours["ratio"][1], 2), *(listed(v, 0) for v in figures))


if __name__ == "__main__":
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for section in sys.argv[1:] or [*SAMPLES, "prior"]:
            prior(pool) if section == "prior" else league(pool, int(section))
