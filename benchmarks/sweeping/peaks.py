"""`fit_peaks` on records with gaps, odd clocks and covariates."""

import numpy as np
import pandas as pd

import evtmix
from benchmarks.sweeping.answers import derive, examine, reopen


def record(draw, x):
    """The data, and the options that say when they were recorded."""
    clock = draw.pick("series", "series", "shuffled", "times", "rate", "numbers", "durations")
    if clock == "rate":
        return x, {"sample_rate": draw.pick(1, 12, 365.25)}
    if clock == "numbers":
        return x, {"times": np.cumsum(draw.rng.exponential(size=x.size)), "years": 12}
    dates = draw.dates(x.size)
    if clock in ("times", "durations"):
        return x, {"times": dates if clock == "times" else dates - dates[0]}
    series = pd.Series(x, dates)
    return series.dropna().sample(frac=1, random_state=0) if clock == "shuffled" else series, {}


def peak_options(draw, x):
    options = {"tail": draw.pick("upper", "upper", "lower"), "run": draw.pick(None, None, 0, 3)}
    if draw.chance("threshold", 0.3):
        options["fu"] = np.nanquantile(x, 0.95 if options["tail"] == "upper" else 0.05)
        options["method"] = draw.pick("tail", "mle")
    return options


def run(draw):
    x = draw.with_gaps(draw.sample(200, 1500, 4000, 4000))
    (data, clock), options = record(draw, x), peak_options(draw, x)
    if draw.chance("covariates", 0.25):
        warming = {"warming": np.linspace(0, 1, x.size) ** 2}
        model = evtmix.fit_peaks(data, covariates=warming, **clock, **options)
        assert model.summary()
        rows = {"warming": [0.1, draw.pick(1, 3)]}
        at = draw.pick("at", "at", "maximum", "minimum")
        result = getattr(model, at)(rows)
        return examine(draw, result, x, copy=lambda: getattr(reopen(draw, model), at)(rows))
    result = evtmix.fit_peaks(data, **clock, **options)
    assert 0 < result.years < np.inf and np.isclose(result.rate * result.years, len(result.peaks))
    if draw.chance("bootstrap", 0.1):
        result = result.bootstrap(5, rng=0, progress=False)
    if draw.chance("derived", 0.4):
        result = derive(draw, result, x, has_rate=True)
    return examine(draw, result, x)
