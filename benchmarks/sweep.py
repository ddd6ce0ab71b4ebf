"""Look for crashes, hangs, stray warnings and unsound answers, over real and awkward data.

    python -m benchmarks.sweep                every part
    python -m benchmarks.sweep results        every part but the plain fits
    python -m benchmarks.sweep peaks 17 18    run 17 of one part, with its traceback if it fails

A run's part and number decide its data and options. The parts are in benchmarks/sweeping.
"""

import argparse
import collections
import os
import resource
import signal
import sys
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor

import evtmix
from benchmarks.sweeping import batches, compounds, derived, fits, forecasts, peaks, regressions
from benchmarks.sweeping.answers import is_refusal
from benchmarks.sweeping.draws import Draw

MOST_SECONDS, MOST_BYTES = 120, 4 << 30
# Each part, with its number of runs.
PARTS = {
    "fits": (fits, 10_000),
    "derived": (derived, 250),
    "compounds": (compounds, 150),
    "forecasts": (forecasts, 1000),
    "peaks": (peaks, 400),
    "regressions": (regressions, 200),
    "batches": (batches, 100),
}


class TooSlow(BaseException):
    """It is no Exception, so that a batch cannot take it for the failure of one series."""


def stop(*_):
    raise TooSlow


def run(part, number, seconds, traced):
    draw, start = Draw(number), time.process_time()
    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", evtmix.FitWarning)
            verdict = PARTS[part][0].run(draw)
    except (Exception, TooSlow) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = " < ".join(f"{frame.name}:{frame.lineno}" for frame in frames[:-5:-1])
        verdict = "refused" if is_refusal(error) else f"FAILED {error!r:.300} in {places}"
        if traced:
            traceback.print_exc()
    signal.setitimer(signal.ITIMER_PROF, 0)
    return verdict, time.process_time() - start, draw.label


def sweep(pool, part, numbers, seconds):
    counts, times = collections.Counter(), {}
    runs = [pool.submit(run, part, number, seconds, len(numbers) == 1) for number in numbers]
    for number, each in zip(numbers, runs, strict=True):
        verdict, times[number], label = each.result()
        counts[verdict.split()[0]] += 1
        if verdict.startswith("FAILED"):
            print(part, number, *label, verdict, flush=True)
    slowest = max(times, key=times.get)
    print(
        f"{part}: {len(numbers)} runs in {sum(times.values()):.0f} s: {dict(counts)}; "
        f"the slowest was run {slowest}, which took {times[slowest]:.1f} s",
        flush=True,
    )
    return counts["FAILED"]


def main():
    groups = {"all": list(PARTS), "results": [part for part in PARTS if part != "fits"]}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", default="all", choices=[*groups, *PARTS])
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("last", nargs="?", type=int, help="one past the last run")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--seconds", type=float, default=MOST_SECONDS, help="allowed for each run")
    given = parser.parse_args()
    limit = resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES)
    with ProcessPoolExecutor(given.workers, initializer=resource.setrlimit, initargs=limit) as pool:
        failures = [
            sweep(pool, part, numbers, given.seconds)
            for part in groups.get(given.part, [given.part])
            if (numbers := range(given.first, given.last or PARTS[part][1]))
        ]
    return any(failures)


if __name__ == "__main__":
    sys.exit(main())
