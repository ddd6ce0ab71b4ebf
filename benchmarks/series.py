"""Dependent series and batches: ``python -m benchmarks.series [section [replicates]]``.

The sections are blocks, index, notes, batch and workers.
"""

import sys
import time
import warnings

import numpy as np
from scipy import stats

import evtmix
from benchmarks.harness import megabytes, report, seconds, yardstick
from tests.processes import autoregression, max_autoregression


def frechet_quantile(p):
    return -1 / np.log(p)


def blocks(replicates=300):
    """How often 95% intervals hold the 0.99 quantile, for gpd over the 90th percentile."""
    for name, process, strength, truth in (
        ("max-autoregression, a = 0.75", max_autoregression, 0.75, frechet_quantile(0.99)),
        ("Gaussian AR(1), 0.9", autoregression, 0.9, stats.norm.ppf(0.99)),
    ):
        rng, covered, lengths = np.random.default_rng(0), [], []
        for _ in range(replicates):
            x = process(strength, 5000, rng)
            result = evtmix.fit(evtmix.gpd, x, fu=np.quantile(x, 0.9))
            both = result.bootstrap(399, block="auto", rng=rng), result.bootstrap(119, rng=rng)
            levels = [resamples.value_at_risk(0.99) for resamples in both]
            covered.append([level.low <= truth <= level.high for level in levels])
            lengths.append(both[0].block)
        in_blocks, plain = 100 * np.mean(covered, axis=0)
        report(f"{name}: blocks cover", in_blocks, 90, "%", at_least=True)
        print(f"  the plain bootstrap covers {plain:.1f}%; median block {np.median(lengths):.0f}")


def index(replicates=1000):
    """The extremal index of a max-autoregression of 5,000 values, at its 98th percentile."""
    rng = np.random.default_rng(0)
    for theta in (0.25, 0.5, 0.75, 1.0):
        for method in ("intervals", "kgaps"):
            series = (max_autoregression(1 - theta + 1e-12, 5000, rng) for _ in range(replicates))
            found = [
                evtmix.extremal_index(x, frechet_quantile(0.98), method=method) for x in series
            ]
            estimates = [each.estimate for each in found]
            covered = np.mean([each.low <= theta <= each.high for each in found])
            print(
                f"θ = {theta:<5}{method:<10} mean {np.mean(estimates):.3f}  "
                f"sd {np.std(estimates):.3f}  95% interval covers {covered:.1%}"
            )


def notes(replicates=2000):
    """How often a gpd over the 80th percentile has the note on clustering."""
    rng = np.random.default_rng(0)

    def noted(x):
        found = evtmix.fit(evtmix.gpd, x, fu=np.quantile(x, 0.8)).notes
        return any("extremal index" in note for note in found)

    for size in (300, 1000, 10_000):
        alone = np.mean([noted(rng.standard_t(4, size)) for _ in range(replicates)])
        paired = np.mean([noted(max_autoregression(0.5, size, rng)) for _ in range(replicates)])
        print(f"n = {size:<7,} independent {alone:.2%}   θ = 0.5 {paired:.1%}")


def batch():
    """gpd over each series' 90th percentile."""
    rng, times = np.random.default_rng(0), []
    for count in (10_000, 100_000):
        x = rng.standard_t(4, (1000, count))
        u = np.quantile(x, 0.9, axis=0)

        def job(x=x, u=u):
            return evtmix.fit_many(evtmix.gpd, x, fu=u)

        times.append(seconds(job, budget=10))
        report(f"{count:,} series of 1,000: each", times[-1] / count / yardstick(), 0.005)
    report("time at 100,000 series, over that at 10,000", times[1] / times[0], 12, "×")
    report("memory at 100,000 series, over the input's", megabytes(job) / (x.nbytes / 1e6), 2, "×")
    excesses = [x[x[:, i] > u[i], i] - u[i] for i in range(100)]
    loop = seconds(lambda: [stats.genpareto.fit(y, floc=0) for y in excesses]) / len(excesses)
    each = times[0] / 10_000
    print(
        f"Y = {1e3 * yardstick():.0f} ms. A series takes {1e3 * each:.3f} ms, and in a loop of "
        f"genpareto.fit {1e3 * loop:.1f} ms: {loop / each:.0f} times as long."
    )
    rounded = x[:, :10_000].round(1)
    spent = seconds(lambda: evtmix.fit_many(evtmix.gpd, rounded, fu=1.55))
    report("the same, rounded to 0.1", spent / 10_000 / yardstick(), 0.005)
    windows = np.lib.stride_tricks.sliding_window_view(rng.standard_t(4, 100_999), 1000)
    used = megabytes(lambda: evtmix.fit_many(evtmix.gpd, windows, axis=1, fu=1.5))
    print(f"100,000 windows of 1,000 take {used:.0f} MB; written out, {windows.nbytes / 1e6:.0f}.")


def workers(count=2000):
    x, times = np.random.default_rng(0).standard_t(4, (1000, count)), []
    for processes in (1, 2):
        start = time.perf_counter()
        evtmix.fit_many(evtmix.gng, x, workers=processes)
        times.append(time.perf_counter() - start)
    print(f"gng on {count:,} series: {times[0]:.1f} s on one worker, {times[1]:.1f} s on two")
    report("speed-up on two workers", times[0] / times[1], 1.7, "×", at_least=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evtmix.FitWarning)
    sections = {job.__name__: job for job in (blocks, index, notes, batch, workers)}
    for name in sys.argv[1:2] or sections:
        sections[name](*map(int, sys.argv[2:]))
