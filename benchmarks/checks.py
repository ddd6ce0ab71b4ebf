"""The check's false alarms, the size of its p-value, and its cost.

Give "alarms", "size", "cost", "codes" or "real_codes" to run one section. The last two measure the
search for missing-value codes, on simulations and on the columns of the field trial.
"""

import itertools
import sys
import time
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.field import columns
from benchmarks.harness import report, seconds, yardstick
from evtmix._data.codes import find_codes
from evtmix._data.reading import read_observations
from evtmix._families.adapter import fitter_of
from evtmix._fitting.problem import prepare
from tests.catalogue import NAMED
from tests.datasets import load
from tests.rows import book

RIGHT = ("gpd", "normgpd", "gammagpd", "lognormgpd", "weibullgpdcon", "gng")
# Samples of each family at each size.
SAMPLES = {100: 100, 1000: 100, 10**4: 50, 10**5: 15, 10**6: 4}
LOSSES = evtmix.lognormgpd(0, 1, 3, 2.5, 0.3)
HEAVY = {
    "genpareto(0.25)": stats.genpareto(0.25),
    "genpareto(0.5)": stats.genpareto(0.5),
    "genpareto(1)": stats.genpareto(1),
    "genpareto(2)": stats.genpareto(2),
    "burr12(2, 0.6)": stats.burr12(2, 0.6),
    "invweibull(1.25)": stats.invweibull(1.25),
    "lognorm(2)": stats.lognorm(2),
    "t(3)": stats.t(3),
    "t(1.3)": stats.t(1.3),
    "cauchy": stats.cauchy(),
}
CODES = (999.9, -999.0, 1e20, 9.97e36)


def described(kind, dist, n, seed):
    """A sample of `dist`, and the options that describe it."""
    rng = np.random.default_rng([seed, n])
    x = dist.rvs(n, random_state=rng)
    if kind == "weights":  # the top decile is sampled one time in five
        top = x > dist.ppf(0.9)
        kept = ~top | (rng.random(n) < 0.2)
        return x[kept], {"weights": 1.0 + 4 * top[kept]}
    if kind == "deductibles and limits":
        data, low, _ = book(dist, n, seed)
        return data, {"truncation": (low, None)}
    if kind == "rounded":
        return np.ceil(2 * x) / 2 - 0.25, {"resolution": 0.5}
    return x, {}


def alarms():
    def share(name, fits):
        """Of pairs of a result and the true distribution.

        A right family can still be fitted wrongly, so the alarms are set beside the truth too.
        """
        count, errors = 0, []
        for result, truth in fits:
            count += 1
            if not (check := result.check()).ok:
                far = check.levels[np.argmin(check.expected)]
                errors.append(round(float(truth.sf(far) / result.dist.sf(far)), 1))
        report(f"alarms in {count} fits, {name}", 100 * len(errors) / count, 1, "%")
        if errors:
            print("    the true probability ÷ theirs, at the furthest level checked:", *errors)

    for n, count in SAMPLES.items():
        samples = [(NAMED[name], seed) for name in RIGHT for seed in range(count)]
        fits = ((evtmix.fit(d.dist, described("", d, n, s)[0]), d) for d, s in samples)
        share(f"n = {n:,}", fits)
        fits = ((evtmix.autofit(described("", d, n, s)[0]), d) for d, s in samples[::3])
        share(f"n = {n:,}, autofit", fits)
    for kind in "weights", "deductibles and limits", "rounded":
        samples = (described(kind, LOSSES, 2000, seed) for seed in range(200))
        fits = ((evtmix.fit(evtmix.lognormgpd, x, fu=3, **given), LOSSES) for x, given in samples)
        share(kind, fits)


def codes_of(x, **given):
    with np.errstate(all="ignore"):
        return find_codes(read_observations(x, **given))


def codes():
    sizes = {30: 4000, 100: 4000, 1000: 2000, 10**4: 1000}
    for name, dist in HEAVY.items():
        rng = np.random.default_rng(0)
        shares = [
            np.mean([bool(codes_of(x)) for x in dist.rvs((count, n), random_state=rng)])
            for n, count in sizes.items()
        ]
        report(f"false codes, {name}, at the worst size", 100 * max(shares), 1, "%")
        print("   ", *(f"{share:.2%} at {n:,}" for n, share in zip(sizes, shares, strict=True)))
    for kind in "weights", "deductibles and limits", "rounded":
        samples = (described(kind, stats.genpareto(0.75, 0, 2), 400, s) for s in range(1000))
        share = np.mean([bool(codes_of(x, **given)) for x, given in samples])
        report(f"false codes, {kind}", 100 * share, 1, "%")
    for n in 100, 10950:
        winds = 8 * np.random.default_rng(0).weibull(2, (100, n))
        for code, copies in itertools.product(CODES, (1, 10)):
            share = np.mean([bool(codes_of(np.append(x, [code] * copies))) for x in winds])
            label = f"found, {copies} of {code:g} in {n:,} wind speeds"
            report(label, 100 * share, 95, "%", at_least=True)
    sample = read_observations(winds[0])
    report("the search for codes", 1e3 * seconds(lambda: find_codes(sample)), 0.1, "ms")


def real_codes():
    """Some real columns do hold codes, so each alarm is shown."""
    alarms, found, count = 0, dict.fromkeys(CODES, 0), 0
    for name, x in itertools.islice(columns(), 600):
        count += 1
        alarms += bool(suspects := codes_of(x))
        for each in suspects:
            print(f"    {name}: {each.copies:g} of {x.size} at {each.values} past {each.nearest:g}")
        for code in CODES:
            found[code] += any(code in c.values for c in codes_of(np.append(x, code)))
    report(f"alarms in {count} real columns, true or false", 100 * alarms / count, 1, "%")
    print("found when added once:", {code: f"{k / count:.1%}" for code, k in found.items()})


def size():
    def share(name, samples):
        p = [evtmix.fit(evtmix.gpd, x, fu=0, **given).check().tail_pvalue for x, given in samples]
        rejected = 100 * np.mean(np.array(p) <= 0.05)
        verdict = "ok" if 3 <= rejected <= 7 else "MISSED"
        print(f"rejected of {len(p):,} at 5%, {name:<38}{rejected:6.1f} %   3 to 7  {verdict}")

    for n, count in (30, 300), (100, 1000), (1000, 1000), (10**4, 500):
        for xi in -0.25, 0.0, 0.5:
            dist = stats.genpareto(xi)
            share(f"n = {n:,}, xi = {xi}", (described("", dist, n, s) for s in range(count)))
    for kind in "weights", "deductibles and limits", "rounded":
        share(kind, (described(kind, stats.genpareto(0.3, 0, 2), 400, s) for s in range(300)))


def cost():
    def times(family, x, **options):
        problem = prepare(fitter_of(family), x, (), options)
        estimate = problem.estimate()
        fit = seconds(lambda: prepare(fitter_of(family), x, (), options).estimate())
        spent = []
        for _ in range(5):  # afresh, so that nothing the check computes is already at hand
            problem = prepare(fitter_of(family), x, (), options)
            estimate, start = problem.estimate(), time.perf_counter()
            problem.checked(estimate)
            spent.append(time.perf_counter() - start)
        return np.median(spent), fit

    returns, large = load("spto87"), np.random.default_rng(0).lognormal(size=10**6)
    for name, x in ("gpd", large), ("normgpd", returns), ("gng", returns), ("gammagpd", large):
        added = times(getattr(evtmix, name), x)[0] / yardstick()
        report(f"the check of {name}, n = {x.size:,}", added, 0.1)
    small = large[:2000]
    for name, x, options in [
        ("kdengpd", small, {}),
        ("gkg", returns, {"method": "tail"}),
        ("bckdengpd", small, {"method": "tail", "bcmethod": "logtrans"}),
        ("kdengpd", large, {}),
        ("psdengpd", small, {}),
        ("mgammagpd", small, {}),
        ("dwm", small, {}),
        ("itmnormgpd", returns, {}),
    ]:
        added, fit = times(getattr(evtmix, name), x, **options)
        label = f"the check of {name}{', tail' * bool(options)}, n = {x.size:,}"
        report(label, 100 * added / fit, 15, "%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", evtmix.FitWarning)
    for section in alarms, size, cost, codes, real_codes:
        if len(sys.argv) == 1 or section.__name__ in sys.argv:
            section()
