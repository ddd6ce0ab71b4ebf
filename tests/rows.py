"""Samples with every kind of row, and their likelihood written out from its definition."""

import numpy as np
from scipy import stats

from evtmix._data.observations import Observations
from evtmix._fitting.options import read_options
from evtmix._fitting.problem import Problem


def mixed_rows(dist, n, seed, truncated=True):
    """(low, high, weights, truncation), with censoring of each kind anywhere in the data."""
    rng = np.random.default_rng(seed)
    x, kind = dist.rvs(n, random_state=rng), rng.choice(4, n, p=[0.85, 0.05, 0.05, 0.05])
    step = np.subtract(*np.quantile(x, [0.6, 0.4]))
    low = np.select([kind == 1, kind == 3], [-np.inf, x - step * rng.random(n)], x)
    low = np.where(kind == 3, np.maximum(low, dist.support()[0]), low)
    high = np.select([kind == 2, kind == 3], [np.inf, x + step * rng.random(n)], x)
    truncation = np.tile([-np.inf, np.inf], (n, 1))
    floor, ceiling = np.quantile(x, [0.3, 0.95])
    truncation[(x > floor) & (rng.random(n) < 0.3), 0] = floor
    truncation[(x < ceiling) & (rng.random(n) < 0.1), 1] = ceiling
    return low, high, rng.uniform(0.5, 2, n), truncation if truncated else None


def written_out(dist, low, high, weights, truncation):
    given = 1.0
    if truncation is not None:
        low, high = np.maximum(low, truncation[:, 0]), np.minimum(high, truncation[:, 1])
        given = np.diff(dist.cdf(truncation))[:, 0]
    chance = np.where(low == high, dist.pdf(low), dist.cdf(high) - dist.cdf(low))
    with np.errstate(divide="ignore"):
        return np.sum(weights * np.log(chance / given))


def solve(family, rows, **options):
    """The estimate from `Observations.from_rows(*rows)`."""
    fitter = family._fitter
    return Problem(fitter, Observations.from_rows(*rows), read_options(fitter, (), options)).solve()


def book(dist, n, seed, deductibles=(0.25, 0.5, 1.0), limits=(8.0, 20.0)):
    """Of `n` losses, those that pass their deductibles: as `CensoredData`, its rows' deductibles,
    and the arguments of `written_out`."""
    rng = np.random.default_rng(seed)
    x, low, limit = (
        dist.rvs(n, random_state=rng),
        *(rng.choice(v, n) for v in (deductibles, limits)),
    )
    rows = np.flatnonzero(x >= low)
    rows = rows[np.argsort(x[rows] >= limit[rows], kind="stable")]
    paid, capped, low = np.minimum(x, limit)[rows], (x >= limit)[rows], low[rows]
    ends = np.column_stack([low, np.full(low.size, np.inf)])
    data = stats.CensoredData.right_censored(paid, capped)
    return data, low, (paid, np.where(capped, np.inf, paid), 1.0, ends)
