"""Many series: ``python -m benchmarks.many [section ...]``.

The sections are speed, rounded, peaks, shortfalls, memory, pooling, coverage and peers. Times are
of the processor, and are in units of Y for each series. The last section needs pyextremes.
"""

import sys
import time
import warnings

import numpy as np
from scipy import special, stats

import evtmix
from benchmarks.harness import megabytes, report
from tests.datasets import load

# The level that is judged is passed once in this many values.
PERIOD = 10_000
# The values in each series of a trial of pooling.
LENGTH = 3000


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def yards(job, count):
    """The median of three times of `job`, for each of `count` series. Y is taken around each."""
    returns = load("spto87")
    excesses = returns[returns > 0.4] - 0.4

    def yardstick():
        return np.median([seconds(lambda: stats.genpareto.fit(excesses, floc=0)) for _ in range(9)])

    def once():
        before, spent = yardstick(), seconds(job)
        return 2 * spent / count / (before + yardstick())

    return np.median([once() for _ in range(3)])


def grid(count=1000):
    """Ten years of daily values in each cell, and their 95th percentiles."""
    x = np.random.default_rng(0).gamma(2, size=(3650, count))
    return x, np.quantile(x, 0.95, axis=0)


def jobs(u):
    """Each job's options and its target in Y."""
    return {
        "maximum likelihood": ({"fu": u}, 0.05),
        "tail method, one threshold": ({"method": "tail", "fu": u}, 0.15),
        "pooled, one threshold": ({"pool": True, "fu": u}, 0.15),
        "tail method, averaged": ({"method": "tail"}, 0.15),
        "pooled, averaged": ({"pool": True}, 0.15),
    }


def level(x, options):
    return evtmix.fit_many(evtmix.gpd, x, progress=False, **options).return_level(PERIOD).low


def speed():
    x, u = grid()
    for name, (options, target) in jobs(u).items():
        report(f"{name}, with an interval", yards(lambda o=options: level(x, o), u.size), target)
    asked = {"value_at_risk": 0.99, "expected_shortfall": 0.99, "return_period": 12}
    for method, argument in (asked | {"exceedance_probability": 12, "layer_loss": 9}).items():

        def job(method=method, argument=argument):
            batch = evtmix.fit_many(evtmix.gpd, x, fu=u, progress=False)
            return getattr(batch, method)(argument).low

        report(f"maximum likelihood, {method}", yards(job, u.size), 0.05)


def rounded():
    """Ties cost more, since each series is searched for its step of rounding and for heaps."""
    x, u = grid()
    for kind, data in (("to 0.1", x.round(1)), ("in single precision", x.astype(np.float32))):
        for name, (options, _) in jobs(u).items():
            spent = yards(lambda d=data, o=options: level(d, o), u.size)
            print(f"{kind}, {name}: {spent:.2g} Y", flush=True)


def peaks():
    x, u = grid()
    days = np.datetime64("1990-01-01") + np.arange(len(x))
    cases = {
        "": {},
        ", pooled": {"pool": True},
        ", over a threshold": {"fu": u},
        ", the same by likelihood": {"fu": u, "method": "mle"},
        ", events by likelihood": {"fu": u, "method": "mle", "run": 0},
    }

    def job(options):
        batch = evtmix.fit_many(evtmix.fit_peaks, x, times=days, progress=False, **options)
        return batch.return_level(100).low

    for name, options in cases.items():
        report(f"fit_peaks{name}, with an interval", yards(lambda o=options: job(o), u.size), 0.25)
    for name, options in cases.items():
        used = megabytes(lambda o=options: job(o))
        report(f"fit_peaks{name}: memory", 1e6 * used / x.nbytes, 3, "x")


def shortfalls():
    rng, count = np.random.default_rng(0), 1000
    tails = evtmix.normgpd(0, 1, 1.5, rng.uniform(0.5, 1, count), rng.uniform(0, 0.4, count))
    spent = yards(lambda: evtmix.expected_shortfall(tails, 0.99), count)
    report("expected shortfall of a member, in its GPD tail", spent, 0.001)
    params = evtmix.fit(evtmix.kdengpd, rng.standard_t(4, 3650), method="tail", fu=2).params
    *shapes, _, _ = params.values()
    one = evtmix.kdengpd(*shapes)
    members = evtmix.kdengpd(*shapes, rng.normal(size=count), rng.uniform(1, 2, count))
    many, alone = (seconds(lambda d=d: evtmix.expected_shortfall(d, 0.8)) for d in (members, one))
    report("the same in a kernel bulk: 1,000 members over one", many / alone, 2, "x")


def memory():
    x, u = grid()
    for name, (options, _) in jobs(u).items():
        used = megabytes(lambda o=options: level(x, o))
        report(f"{name}: peak memory over the input's", 1e6 * used / x.nbytes, 3, "x")


def peers():
    """A loop of pyextremes over the first cells of the same grid."""
    import pandas as pd
    from pyextremes import EVA

    x, u = grid()
    dates = pd.date_range("2000", periods=len(x))

    def loop(count, **interval):
        for cell, threshold in zip(x.T[:count], u, strict=False):
            model = EVA(pd.Series(cell, dates))
            model.get_extremes("POT", threshold=threshold, r="12h")
            model.fit_model(distribution="genpareto")
            model.get_return_value(PERIOD / 365.25, **interval)

    print(f"pyextremes, with no interval: {yards(lambda: loop(50), 50):.3g} Y")
    # Up to 50 resamples it stays in one process, whose time can be counted. Its default is 100.
    spent = yards(lambda: loop(4, alpha=0.95, n_samples=50), 4)
    print(f"pyextremes, with an interval from 50 resamples: {spent:.3g} Y")


def pareto(shapes):
    return lambda rng, count: stats.genpareto(shapes(rng, count))


def alike(distribution):
    return lambda rng, count: distribution


# Each gives a distribution that broadcasts over that many series.
ALIKE = {
    "one shape, 0.1": alike(stats.genpareto(0.1)),
    "a spread of 0.05": pareto(lambda rng, count: rng.normal(0.1, 0.05, count)),
    "gamma": alike(stats.gamma(2)),
    "Weibull": alike(stats.weibull_min(0.8)),
    "lognormal": alike(stats.lognorm(1)),
}
UNLIKE = {
    "a spread of 0.2": pareto(lambda rng, count: rng.normal(0.1, 0.2, count)),
    "groups at -0.1 and 0.25": pareto(lambda rng, count: np.resize([-0.1, 0.25], count)),
}
OTHERS = {
    "normal": alike(stats.norm()),
    "Student's t, 4": alike(stats.t(4)),
    "one shape, -0.3": alike(stats.genpareto(-0.3)),
    "one shape, 0.7": alike(stats.genpareto(0.7)),
    "Burr": alike(stats.burr12(2, 1.5)),
    "one in ten at 0.5, the rest at 0": pareto(lambda rng, count: 0.5 * (rng.random(count) < 0.1)),
    "a normal, with a heavy tail past 2%": alike(evtmix.normgpd(0, 1, 2.05, 0.4, 0.3)),
}


def trial(population, count, batches=1, correlation=0.0, *, lone=True, fu=False):
    """The log RMSE of the pooled levels over that of each lone fit, and their coverage."""
    rng, errors, covered = np.random.default_rng(1), [], []
    for _ in range(batches):
        truth, z = population(rng, count), rng.normal(size=(LENGTH, count))
        z = np.sqrt(1 - correlation) * z + np.sqrt(correlation) * rng.normal(size=(LENGTH, 1))
        x, true = truth.isf(special.ndtr(z)), truth.isf(1 / PERIOD)
        u = np.quantile(x, 0.95, axis=0)
        given = {"fu": u} if fu else {}
        ways = [{"pool": True} | given] + [{"fu": u}, {"method": "tail"} | given] * lone
        levels = [
            evtmix.fit_many(evtmix.gpd, x, progress=False, **way).return_level(PERIOD)
            for way in ways
        ]
        errors.append([np.log(found.estimate / true) for found in levels])
        covered.append((levels[0].low <= true) & (true <= levels[0].high))
    rmse = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    return *(rmse[0] / rmse[1:]), np.mean(covered)


def pooling():
    print("300 series: the error over that of maximum likelihood and of the tail method; coverage")
    print(f"{'':<38}{'averaged':<22}{'over the 95th percentile':<26}target")
    targets = "0.6, any, 90%", "any, 1.05, 90%", ""
    for populations, target in zip((ALIKE, UNLIKE, OTHERS), targets, strict=True):
        for name, population in populations.items():
            found = (trial(population, 300, fu=one) for one in (False, True))
            cells = (f"{a:.2f}  {b:.2f}  {c:.1%}" for a, b, c in found)
            print(f"{name:<38}{next(cells):<22}{next(cells):<26}{target}", flush=True)


def coverage():
    """Each figure rests on many batches, since the series of one batch tend to miss together."""
    cases = {"8 series": (8, 60, 0.0), "8, joined": (8, 60, 0.7), "40, joined": (40, 30, 0.7)}
    print(f"{'coverage, with a target of 88%':<38}" + "".join(f"{name:<12}" for name in cases))
    chosen = "one shape, 0.1", "a spread of 0.05", "lognormal", "a spread of 0.2", "Student's t, 4"
    for name in chosen:
        population = (ALIKE | UNLIKE | OTHERS)[name]
        found = (trial(population, *case, lone=False)[-1] for case in cases.values())
        print(f"{name:<38}" + "".join(f"{share:<12.1%}" for share in found), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evtmix.FitWarning)
    every = speed, rounded, peaks, shortfalls, memory, pooling, coverage, peers
    sections = {job.__name__: job for job in every}
    for name in sys.argv[1:] or sections:
        sections[name]()
