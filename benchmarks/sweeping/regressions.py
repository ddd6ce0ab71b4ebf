"""`regress` on awkward responses and awkward covariates."""

import numpy as np
import pandas as pd

import evtmix
from benchmarks.sweeping.answers import derive, examine, pickled, reopen

COLUMNS = {
    "uniform": lambda x, rng: rng.random(x.size),
    "skewed": lambda x, rng: rng.pareto(0.7, x.size),
    "offset": lambda x, rng: 1e9 + rng.random(x.size),
    "tiny": lambda x, rng: 1e-12 * rng.random(x.size),
    "constant": lambda x, rng: np.ones(x.size),
    "spike": lambda x, rng: 1.0 * (np.arange(x.size) == 3),
    "three": lambda x, rng: rng.integers(0, 3, x.size),
    "flag": lambda x, rng: rng.random(x.size) < 0.1,
    "levels": lambda x, rng: np.array(list("abcdefghijklmnop"))[rng.zipf(2, x.size) % 16],
    "separating": lambda x, rng: x > np.quantile(x, 0.9),
    "response": lambda x, rng: x,
    "close": lambda x, rng: x * rng.lognormal(0, 0.2, x.size),
    "date": lambda x, rng: pd.date_range("1990", periods=x.size, freq="5D"),
}


def options_for(draw, x):
    high, low = np.quantile(x, [0.95, 0.1])
    return draw.value(
        {
            "plain": {},
            "both": {"tails": "both"},
            "lower": {"tails": "lower"},
            "mle": {"method": "mle", "fu": np.quantile(x, 0.7)},
            "counts": {"counts": draw.rng.integers(0, 4, x.size)},
            "weights": {"weights": draw.rng.lognormal(0, 1, x.size)},
            "censored": {"censored": x >= high},
            "deductibles": {"truncation": (np.where(x > low, low, x.min()), None)},
        }
    )


def run(draw):
    x = draw.sample(40, 300, 300, 1000)
    names = [draw.pick(*COLUMNS) for _ in range(draw.pick(1, 1, 2, 3))]
    table = pd.DataFrame({name: COLUMNS[name](x, draw.rng) for name in names})
    term = draw.pick(None, None, None, "linear", ("cyclic", 1.0))
    terms = {names[0]: term} if term and table[names[0]].dtype.kind == "f" else None
    model = evtmix.regress(x, table, terms=terms, **options_for(draw, x))
    assert model.summary() and model.check().summary()
    rows = table.iloc[[0, 3]]
    if draw.chance("outside", 0.2):
        rows = rows.apply(lambda column: 50 * column if column.dtype.kind == "f" else column)
    at = draw.pick("at", "at", "at", "maximum", "minimum")
    result = getattr(model, at)(rows)
    if draw.chance("derived", 0.2):
        result = derive(draw, result, x)
        return examine(draw, result, x, copy=lambda: pickled(result))
    return examine(draw, result, x, copy=lambda: getattr(reopen(draw, model), at)(rows))
