"""The yardstick, timers and report lines that the benchmarks share."""

import statistics
import time
import tracemalloc

from scipy import stats

from tests.datasets import load


def seconds(job, budget=1.0, most=51):
    """The median time of `job`, repeated until about `budget` seconds are spent."""
    times = []
    while len(times) < most and sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def yardstick():
    """Y: the time of scipy's genpareto.fit on the 1,932 excesses of the S&P returns over 0.4.

    It is taken afresh beside each job, since a shared machine's speed drifts.
    """
    returns = load("spto87")
    excesses = returns[returns > 0.4] - 0.4
    return seconds(lambda: stats.genpareto.fit(excesses, floc=0), most=9)


def yards(job):
    """The time of `job` in units of Y."""
    before = yardstick()
    return 2 * seconds(job) / (before + yardstick())


def megabytes(job):
    """The peak memory that `job` allocates."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(name, value, target, unit="Y", at_least=False):
    """Print one figure beside its target."""
    met = value >= target if at_least else value <= target
    bound = f"at {'least' if at_least else 'most'} {target:,g}"
    print(f"{name:<58}{value:>10.4g} {unit:<3} {bound:<16}{'ok' if met else 'MISSED'}", flush=True)
