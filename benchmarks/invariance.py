"""The checks of tests/invariance.py, for every family and method under every pair of options.

``python -m benchmarks.invariance gpd "gng, tail"`` checks only those subjects.
"""

import sys
import time
from collections import Counter

from tests.invariance import (
    OPTIONS,
    RECORDINGS,
    SUBJECTS,
    Fit,
    consistency,
    invariance,
    pairs,
    seed_for,
)

# A check of one of these takes seconds, so each gets only every seventh pair. They start at
# different pairs, and between them meet all.
SLOW = ("betagpd", "betagpdcon", "gtg", "gtgcon", "mgammagpd", "mgammagpdcon", "dwm")
SLOW += ("itmweibullgpd", "itmgng", "mgamma", "mgammagpd, tail")
STRIDE = 7


def cases(name):
    subject = SUBJECTS[name]
    allowed = [option for option in OPTIONS if option not in (*subject.always, *subject.never)]
    found = [(invariance, options) for options in pairs(allowed)]
    if isinstance(subject, Fit):
        found += [(consistency, options) for options in pairs(RECORDINGS)]
    return found[SLOW.index(name) % STRIDE :: STRIDE] if name in SLOW else found


def main(names):
    counts = Counter()
    for name in names:
        print(f"{time.process_time():4.0f} s  {name}", file=sys.stderr, flush=True)
        for check, options in cases(name):
            seed = seed_for(name, options)
            faults, refused = check(name, options, seed)
            counts[check.__name__, "refused" if refused else "failed" if faults else "passed"] += 1
            for fault in faults:
                print(f"{check.__name__}{name, options, seed}: {fault}", flush=True)
    for (check, outcome), count in sorted(counts.items()):
        print(f"{check}: {count} {outcome}")
    print(f"{time.process_time():.0f} s of processor time")
    return any(outcome == "failed" for _, outcome in counts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or SUBJECTS))
