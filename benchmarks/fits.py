"""Every named family's default fit of the real data sets, against a recorded table.

A fit passes when it has the recorded quantiles to 1e-6, or a higher likelihood. Name families to
compare only those. Give "record" to write the table afresh, before work that should leave the fits
as they are.
"""

import collections
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import evtmix
from evtmix._families.named import FAMILIES
from tests.datasets import NAMES, load

TABLE = Path(__file__).with_name("fits.json")
LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]


def samples():
    """Each data set, and then forms of them that the families on x > 0 and on (0, 1) can take."""
    rain = load("rain")
    moved = {"danish - 0.99": load("danish") - 0.99, "wet days / 100": rain[rain > 0] / 100}
    return {name: load(name) for name in NAMES} | moved


def measure(family, x):
    """The log-likelihood and the quantiles, or None where the family refuses the data."""
    try:
        result = evtmix.fit(family, x)
    except ValueError:
        return None
    return [result.loglik, *result.dist.ppf(LEVELS).tolist()]


def verdict(now, recorded):
    if now is None or recorded is None:
        return "refused" if now is recorded else "CHANGED"
    if np.allclose(now[1:], recorded[1:], rtol=1e-6, atol=0):
        return "same"
    return "higher" if now[0] > recorded[0] else "CHANGED"


def main(*names):
    recording = names == ("record",)
    warnings.simplefilter("ignore", evtmix.FitWarning)
    table = {
        f"{name}, {label}": measure(family, x)
        for label, x in samples().items()
        for name, family in FAMILIES.items()
        if recording or not names or name in names
    }
    if recording:
        rows = (f"{json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())
        TABLE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
        return False
    recorded = json.loads(TABLE.read_text())
    verdicts = {key: verdict(row, recorded[key]) for key, row in table.items()}
    for key, word in verdicts.items():
        if word in ("higher", "CHANGED"):
            print(f"{key}: {word}\n  was {recorded[key]}\n  now {table[key]}")
    print(dict(collections.Counter(verdicts.values())))
    return "CHANGED" in verdicts.values()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
