"""The sound texts that fuzzing starts from: the samples in tests/saved, and a few small fits."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import evtmix

SAVED = Path(__file__).parents[2] / "tests" / "saved"
LONGEST = 120_000  # bytes of input, which holds every sample


def shortened(item):
    """Lists of draws, cut so that they do not take up the run."""
    if isinstance(item, dict):
        return {key: shortened(value) for key, value in item.items()}
    return [shortened(part) for part in item[:4]] if isinstance(item, list) else item


def fitted():
    """Kinds of result that have no sample, or only a long one."""
    rng = np.random.default_rng(0)
    x, age = rng.lognormal(0, 0.5, 120).round(3), rng.uniform(20, 60, 120).round(1)
    table = {"age": age, "line": rng.choice(["fire", "flood"], 120), "angle": age * 7 % 6}
    dated = pd.Series(x, pd.date_range("2000", periods=120, freq="30D", tz="Europe/Oslo"))
    lower = evtmix.fit(evtmix.gpd_l, x, ful=1)
    yield lower
    yield lower.scaled(pd.Series([0, 1], ["a", "b"]), 2).minimum(past_counts=[3, 9, 4, 5])
    yield evtmix.regress(x * age, table, terms={"angle": ("cyclic", 6)}, censored=x > 3)
    yield evtmix.regress(x, {"age": age}, method="mle", fu=0.8, weights=age)
    yield evtmix.fit_peaks(dated, run=0, covariates="time")
    yield evtmix.fit_peaks(dated, run=0, fu=0.8, method="mle").total(layer=(1, 2))
    yield evtmix.fit_many(evtmix.gpd_l, x, by=table["line"], pool=True, progress=False)


def seeds():
    texts = [p.read_text() for p in sorted(SAVED.glob("v*/**/*.json")) if p.stem != "answers"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", evtmix.FitWarning)
        texts += [result.to_json() for result in fitted()]
    for text in texts:
        saved = json.loads(text)
        if len(text) > LONGEST / 8 and "objects" not in saved:
            saved |= {key: shortened(saved[key]) for key in ("draws", "fractions") if key in saved}
        yield saved


SEEDS = list(seeds())
