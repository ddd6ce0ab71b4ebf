"""A daily value at risk and shortfall for the S&P 500, from a GARCH filter and a GPD tail.

This is McNeil and Frey's (2000) method. A GARCH model forecasts each day's volatility, and a GPD
describes the worst returns once they are divided by it. The script needs the arch package, which
also supplies the prices. Give a file name to save the figure there.
"""

import sys

import pandas as pd
from arch import arch_model
from arch.data import sp500
from matplotlib import pyplot

import evtmix

LEVEL, WINDOW, STEP = 0.99, 1000, 250  # about once a year, fit again to the last four years
returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()  # in percent, 1999 to 2018


def lower_tail(x):
    return evtmix.fit(evtmix.gpd_l, x, ful=x.quantile(0.1))


def unfiltered(past, later):
    """The same forecast for every later day."""
    return lower_tail(past).scaled(loc=pd.Series(0.0, later.index))


def filtered(past, later):
    """A forecast for each later day, whose volatility rests on the days before it alone."""
    garch = arch_model(past).fit(disp="off")
    volatility = arch_model(pd.concat([past, later])).fix(garch.params).conditional_volatility
    return lower_tail(garch.std_resid).scaled(garch.params["mu"], volatility[later.index])


figure, axes = pyplot.subplots(2, figsize=(9, 6.5), layout="constrained")
methods = {"With no filter": unfiltered, "With a GARCH filter": filtered}
for ax, (name, method) in zip(axes, methods.items(), strict=True):
    forecasts = [
        method(returns.iloc[day - WINDOW : day], returns.iloc[day : day + STEP])
        for day in range(WINDOW, len(returns), STEP)
    ]
    var = pd.concat([forecast.value_at_risk(LEVEL).to_frame() for forecast in forecasts])
    shortfall = pd.concat([forecast.expected_shortfall(LEVEL).to_frame() for forecast in forecasts])
    test = evtmix.backtest(
        var["estimate"], returns.iloc[WINDOW:], LEVEL, tail="lower", shortfall=shortfall["estimate"]
    )
    print(f"{name}\n\n{test.summary()}\n")
    test.plot(ax).set(title=f"{name}: {ax.get_title()}", ylabel="Return (%)")

print(f"The last days' value at risk, with its 95% interval\n\n{var.tail(3).round(2)}")
figure.suptitle(f"S&P 500: {LEVEL:.0%} value at risk from the last {WINDOW:,} days")
if sys.argv[1:]:
    figure.savefig(sys.argv[1], dpi=100)
    print(f"The figure is in {sys.argv[1]}")
