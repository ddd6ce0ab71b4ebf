"""Backtests of forecasts that are given as numbers."""

import numpy as np
import pandas as pd

import evtmix
from benchmarks.sweeping.answers import fit_warnings, pickled


def run(draw):
    x, level = draw.sample(1, 2, 30, 250, 5000), draw.pick(0.5, 0.975, 0.99, 1 - 1e-9)
    sign = {"upper": 1, "lower": -1}[tail := draw.pick("upper", "lower")]
    right, spread = sign * np.quantile(sign * x, level), np.ptp(x) or 1
    forecast = draw.value(
        {
            "right": np.full(x.size, right),
            "noisy": right + 0.05 * spread * draw.rng.normal(size=x.size),
            "never": x + sign * spread,
            "always": x - sign * spread,
            "tied": x,
            "yesterday": np.roll(x, 1),
            "zero": 0 * x,
        }
    )
    forecast = draw.with_gaps(forecast)
    beyond = draw.pick(None, 0, 0.1, 1e6, np.inf)
    shortfall = None if beyond is None else forecast + sign * spread * beyond
    breaches, data = np.count_nonzero(sign * x > sign * forecast), x
    if draw.chance("dated", 0.4):
        data, forecast = pd.Series(x, dates := draw.dates(x.size)), pd.Series(forecast, dates)
    with fit_warnings() as caught:
        found = evtmix.backtest(forecast, data, level, tail=tail, shortfall=shortfall)
        assert found.observed == breaches and len(found.to_frame())
        assert 0 <= found.pvalue <= 1 and 0 <= found.independence_pvalue <= 1, found.summary()
        text = found.summary()
        assert "nan" not in text.split() or caught or "could not be tested" in text, text
    assert pickled(found).summary() == text
    return "passed"
