"""The cost of weights, deductibles and limits, and the coverage of intervals under them."""

import sys
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import report, seconds
from tests.rows import book

TRUTH = evtmix.lognormgpd(0, 0.8, 3, 2, 0.3)
LEVELS = np.array([0.5, 0.99, 0.999])
SAMPLES = 200


def survey(dist, n, seed):
    """The top decile is sampled one time in five, and weighted to make up for it."""
    rng = np.random.default_rng(seed)
    x = dist.rvs(n, random_state=rng)
    weights = np.where(x > dist.ppf(0.9), 5.0, 1.0)
    kept = rng.random(n) < 1 / weights
    return x[kept], {"weights": weights[kept]}


def policies(dist, n, seed):
    data, deductibles, _ = book(dist, n, seed)
    return data, {"truncation": (deductibles, None)}


def speed():
    n = 10**5
    x, weights = TRUTH.rvs(n, random_state=0), np.random.default_rng(0).uniform(0.5, 2, n)
    data, options = policies(TRUTH, round(n / TRUTH.sf([0.25, 0.5, 1]).mean()), 0)
    for family in (evtmix.lognormgpd, evtmix.gammagpd, evtmix.weibullgpd):
        plain = seconds(lambda f=family: f.fit(x), 2)
        for name, job, target in (
            ("weights", lambda f=family: f.fit(x, weights=weights), 2),
            ("deductibles and limits", lambda f=family: f.fit(data, **options), 5),
        ):
            report(f"{family.name}, 10⁵ values, {name}", seconds(job, 2) / plain, target, "×")


def coverage():
    """Of the true quantiles, which under deductibles are those of what passes the least."""
    lognormal = stats.lognorm(0.8)
    cases = {
        "`lognormgpd`, true threshold": (TRUTH, evtmix.lognormgpd, {"fu": 3}),
        "`gpd`, true threshold": (TRUTH, evtmix.gpd, {"fu": 3}),
        "`lognormgpd`, searched threshold": (TRUTH, evtmix.lognormgpd, {}),
        "`lognormgpd`, `tail`": (TRUTH, evtmix.lognormgpd, {"method": "tail"}),
        "`gpd`, `tail`, lognormal data": (lognormal, evtmix.gpd, {"method": "tail"}),
    }
    warnings.simplefilter("ignore", evtmix.FitWarning)
    print(f"{SAMPLES} samples; the target is 90\n| data | fit | {' | '.join(map(str, LEVELS))} |")
    for design, recorded in ((survey, 0), (policies, 0.25)):
        for name, (dist, family, options) in cases.items():
            levels = LEVELS[family is evtmix.gpd :]
            truth, held = dist.isf((1 - levels) * dist.sf(recorded)), []
            for seed in range(SAMPLES):
                data, described = design(dist, 3000, seed)
                found = evtmix.fit(family, data, **described, **options).value_at_risk(levels)
                held.append((found.low <= truth) & (truth <= found.high))
            cells = [""] * (LEVELS.size - levels.size) + [
                f"{v:.1f}" for v in 100 * np.mean(held, 0)
            ]
            print(f"| {design.__name__} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for section in sys.argv[1:] or ("speed", "coverage"):
        {"speed": speed, "coverage": coverage}[section]()
