"""The yardstick, timers and report lines that the benchmarks share."""

import statistics
import time
import tracemalloc

from scipy import stats

from tests.datasets import load


def seconds(job, budget=1.0, most=51, clock=time.process_time):
    """The median time of `job`, repeated until about `budget` seconds are spent.

    Processor time is steadier than elapsed time on a shared machine, but leaves out child
    processes. A job that starts any needs ``clock=time.perf_counter``.
    """
    times = []
    while len(times) < most and sum(times) < budget:
        start = clock()
        job()
        times.append(clock() - start)
    return statistics.median(times)


def yardstick():
    """Y: the time of scipy's genpareto.fit on the 1,932 excesses of the S&P returns over 0.4.

    It is taken afresh beside each job, since a shared machine's speed drifts.
    """
    returns = load("spto87")
    excesses = returns[returns > 0.4] - 0.4
    return seconds(lambda: stats.genpareto.fit(excesses, floc=0), most=9)


def yards(job, clock=time.process_time):
    """The time of `job` in units of Y."""
    before = yardstick()
    return 2 * seconds(job, clock=clock) / (before + yardstick())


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
