"""`fit_peaks` on simulated records: ``python -m benchmarks.records [section [replicates]]``.

The sections are accuracy, damaged, threshold, resampling, drift and speed.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import evtmix
from benchmarks.harness import report, yards

YEARS, PERIODS = 40, np.array([10.0, 100.0])


def gaussian(rho, size, rng):
    """A stationary autoregression with unit variance."""
    noise = rng.standard_normal(size) * np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, zi=[rho * rng.standard_normal()])[0]


def log_max_autoregression(a, size, rng):
    """The log of Xₜ = max(aXₜ₋₁, (1 − a)Zₜ), which has Gumbel margins."""
    decay = np.log(a) * np.arange(size)
    return decay + np.maximum.accumulate(np.log1p(-a) + rng.gumbel(size=size) - decay)


def reservoir(inflow, retained):
    """It starts at its mean level."""
    start = [retained * inflow.mean() / (1 - retained)]
    return signal.lfilter([1], [1, -retained], inflow, zi=start)[0]


def showers(chance, rng):
    return rng.random(chance.size) < chance


# Each takes the season w, which is 1 at the new year and −1 at midsummer, its size and a generator.
RECORDS = {
    "independent": lambda w, n, r: r.gumbel(size=n),
    "max-autoregression": lambda w, n, r: log_max_autoregression(0.75, n, r),
    "temperature": lambda w, n, r: 22 - 9 * w + (4 + w) * gaussian(0.75, n, r),
    "rain": lambda w, n, r: 8 * np.maximum(gaussian(0.4, n, r) - 0.1 + 0.3 * w, 0) ** 1.8,
    "three-hourly waves": lambda w, n, r: np.exp(0.3 + 0.3 * w + 0.42 * gaussian(0.96, n, r)),
    "flashy river": lambda w, n, r: reservoir(showers(0.08 + 0.05 * w, r) * r.pareto(5, n), 0.85),
    "slow river": lambda w, n, r: np.exp(0.4 * w + 0.6 * gaussian(0.98, n, r)),
    "groundwater": lambda w, n, r: np.exp(0.3 * w + 0.5 * gaussian(0.993, n, r)),
    "lake": lambda w, n, r: reservoir(showers(0.2 + 0.1 * w, r) * r.weibull(2 / 3, n), 0.98),
    "floods on a slow base": lambda w, n, r: np.exp(
        0.3 * w + 0.35 * gaussian(0.99, n, r) + 0.45 * gaussian(0.6, n, r)
    ),
    "monsoon": lambda w, n, r: 10 * np.maximum(gaussian(0.5, n, r) - 1.5 + 1.7 * w, 0) ** 1.5,
    "rain with dry spells": lambda w, n, r: (gaussian(0.95, n, r) > 0.8) * r.gamma(0.7, 10, n),
    "wind": lambda w, n, r: (7 + 1.5 * w) * np.hypot(gaussian(0.7, n, r), gaussian(0.7, n, r)),
    "volatile returns": lambda w, n, r: np.exp(0.45 * gaussian(0.98, n, r)) * r.normal(size=n),
    "gales and hurricanes": lambda w, n, r: np.maximum(
        10 + 2 * r.gumbel(size=n), showers(0.006 * (1 - w), r) * (14 + r.exponential(7, n))
    ),
    "hourly waves": lambda w, n, r: np.exp(0.35 * w + 0.4 * gaussian(0.985, n, r)),
}
PER_DAY = {"three-hourly waves": 8, "hourly waves": 24}


def simulate(name, years, rng):
    """A row for each year."""
    per_year = 365 * PER_DAY.get(name, 1)
    season = np.tile(np.cos(2 * np.pi * np.arange(per_year) / per_year), years)
    return RECORDS[name](season, season.size, rng).reshape(years, per_year)


def true_levels(name):
    """Those that a year's maximum stays under with probability exp(−1/T), in a long simulation."""
    rng, parts = np.random.default_rng(99), 60 if name in PER_DAY else 200
    maxima = [simulate(name, 200, rng).max(axis=1) for _ in range(parts)]
    return np.quantile(maxima, np.exp(-1 / PERIODS))


def gev_levels(maxima):
    """A GEV by L-moments, with the approximation of Hosking, Wallis and Wood for its shape."""
    x, rank = np.sort(maxima), np.arange(maxima.size)
    b0, b1, b2 = (np.average(x, weights=special.comb(rank, r)) / (r + 1) for r in range(3))
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    k = 7.859 * c + 2.9554 * c**2
    scale = (2 * b1 - b0) * k / (special.gamma(1 + k) * (1 - 2**-k))
    loc = b0 + scale * (special.gamma(1 + k) - 1) / k
    return stats.genextreme.ppf(np.exp(-1 / PERIODS), k, loc, scale)


def score(label, name, replicates, damage=lambda x, rng: x, options=lambda x: {}):
    """Print and return the RMSE over the GEV's, the coverage, and the share of fits that warn."""
    truth, rng, rows, warned = true_levels(name), np.random.default_rng(0), [], 0
    for _ in range(replicates):
        x = damage(simulate(name, YEARS, rng), rng)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = evtmix.fit_peaks(x.ravel(), sample_rate=x.shape[1], **options(x))
        level, warned = result.return_level(PERIODS), warned + bool(caught)
        # As is usual, annual maxima come only from years that are mostly there.
        maxima = np.nanmax(x[np.isnan(x).mean(axis=1) < 0.3], axis=1)
        rows.append([level.estimate, gev_levels(maxima), level.low, level.high])
    ours, gev, low, high = np.moveaxis(rows, 1, 0) - truth
    ratios = np.sqrt(np.mean(ours**2, axis=0) / np.mean(gev**2, axis=0))
    found = [*ratios, *100 * np.mean((low <= 0) & (high >= 0), axis=0), 100 * warned / replicates]
    line = "{:<44} error {:.2f} {:.2f}   cover {:.0f}% {:.0f}%   warn {:.0f}%"
    print(line.format(label, *found), flush=True)
    return found


def accuracy(replicates=300):
    """The 10-year and the 100-year level of complete records."""
    found = np.array([score(name, name, replicates) for name in RECORDS])
    report("10-year level: mean error over the GEV's", found[:, 0].mean(), 1.03, "")
    report("100-year level: mean error over the GEV's", found[:, 1].mean(), 0.9, "")
    report("mean coverage", found[:, 2:4].mean(), 93, "%", at_least=True)
    report("mean coverage", found[:, 2:4].mean(), 97, "%")
    report("least coverage", found[:, 2:4].min(), 85, "%", at_least=True)


def lose_winters(x, rng):
    day = np.arange(x.shape[1]) * 365 / x.shape[1]
    return np.where((rng.random((len(x), 1)) < 0.4) & ((day < 75) | (day > 305)), np.nan, x)


def lose_at_random(x, rng):
    return np.where(rng.random(x.shape) < 0.2, np.nan, x)


def damaged(replicates=300):
    """Records with outages or rounding. The true levels are those of the undamaged process."""
    for label, name, damage in (
        ("waves, 40% of winters lost", "three-hourly waves", lose_winters),
        ("rain, 40% of winters lost", "rain", lose_winters),
        ("rain, a fifth of the days lost", "rain", lose_at_random),
        ("slow river, a fifth of the days lost", "slow river", lose_at_random),
        ("temperature in whole degrees", "temperature", lambda x, rng: np.round(x)),
        ("wind in steps of 2", "wind", lambda x, rng: 2 * np.round(x / 2)),
    ):
        score(label, name, replicates, damage)


def threshold(replicates=100):
    """Maximum likelihood over the 98th percentile, with the default run."""
    for name in ("max-autoregression", "temperature", "rain", "flashy river"):
        score(
            name, name, replicates, options=lambda x: {"fu": np.quantile(x, 0.98), "method": "mle"}
        )


def resampling(replicates=100):
    """The coverage of the bootstrap of years, with 199 resamples."""
    for name in ("temperature", "rain"):
        truth, rng, covered = true_levels(name), np.random.default_rng(0), []
        for _ in range(replicates):
            with warnings.catch_warnings(action="ignore"):
                result = evtmix.fit_peaks(simulate(name, YEARS, rng).ravel(), sample_rate=365)
                level = result.bootstrap(199, rng=rng, progress=False).return_level(PERIODS)
            covered.append((level.low <= truth) & (truth <= level.high))
        print(f"{name:<44} cover", *(f"{share:.0%}" for share in np.mean(covered, axis=0)))


def drift(replicates=200):
    """How often 60 years are said to drift."""
    change = np.linspace(0, 1, 60)[:, None]
    for label, name, effect in (
        ("steady temperature", "temperature", lambda x: x),
        ("steady slow river", "slow river", lambda x: x),
        ("temperature that rises by 1", "temperature", lambda x: x + change),
        ("temperature that rises by 2.5", "temperature", lambda x: x + 2.5 * change),
        ("rain that grows by 30%", "rain", lambda x: x * 1.3**change),
    ):
        rng, count = np.random.default_rng(0), 0
        for _ in range(replicates):
            with warnings.catch_warnings(action="ignore"):
                result = evtmix.fit_peaks(effect(simulate(name, 60, rng)).ravel(), sample_rate=365)
            count += any(found.code == "peaks-drift" for found in result.findings)
        print(f"{label:<44} {100 * count / replicates:.1f}%", flush=True)


def speed():
    rng = np.random.default_rng(0)
    for name, years, step, target in (("temperature", 100, "D", 3), ("hourly waves", 115, "h", 10)):
        x = simulate(name, years, rng).ravel()
        whole = pd.Series(x, pd.date_range("1900", periods=x.size, freq=step))
        for kind, series in (("", whole), (", with gaps", whole.mask(rng.random(x.size) < 0.05))):
            with warnings.catch_warnings(action="ignore"):
                cost = yards(lambda series=series: evtmix.fit_peaks(series).return_level(100).low)
            report(f"fit_peaks and one interval, {x.size:,} values{kind}", cost, target)


if __name__ == "__main__":
    sections = {
        job.__name__: job for job in (accuracy, damaged, threshold, resampling, drift, speed)
    }
    for section in sys.argv[1:2] or sections:
        sections[section](*map(int, sys.argv[2:]))
