"""Every family's default fit of the real data sets and of awkward samples.

Each run must end in a valid distribution with a finite likelihood, or in one of our own errors.
Give a seed, and then any sizes, to run something other than the default.
"""

import collections
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from evtmix._families.named import FAMILIES
from tests.awkward import KINDS, awkward, outcome
from tests.data import NAMES, load

SIZES = (30, 100, 1000, 10**5)
HANG = 120  # seconds


def run(case):
    name, source = case
    x = load(source) if isinstance(source, str) else awkward(*source)
    start = time.perf_counter()
    try:
        verdict = "refused" if isinstance(outcome(FAMILIES[name], x), ValueError) else "fitted"
    except Exception as error:
        verdict = f"FAILED {error!r}"
    spent = time.perf_counter() - start
    return "FAILED too slow" if spent > HANG else verdict, spent


def main(seed=0, *sizes):
    sources = [*NAMES, *((kind, n, seed) for n in sizes or SIZES for kind in KINDS)]
    cases = [(name, source) for source in sources for name in FAMILIES]
    counts, slowest = collections.Counter(), (0, None)
    with ProcessPoolExecutor() as pool:
        for case, (verdict, spent) in zip(cases, pool.map(run, cases), strict=True):
            counts[verdict.split()[0]] += 1
            slowest = max(slowest, (spent, case))
            if verdict.startswith("FAILED"):
                print(case, verdict[:250], flush=True)
    print(f"{len(cases)} runs: {dict(counts)}; the slowest took {slowest[0]:.1f} s: {slowest[1]}")
    return counts["FAILED"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
