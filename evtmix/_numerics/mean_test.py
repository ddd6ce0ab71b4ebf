"""A one-sided test of a mean that holds its size on small, skewed samples."""

import math

import numpy as np
from scipy import special

from evtmix._numerics.arrays import Array

# With this many resamples, a p-value of 0.05 has a standard error of 0.002.
_RESAMPLES = 9999
# Resamples are drawn in this many batches, which keeps each under 20 MB.
_BATCHES = 11
# Past this size Hall's formula stands in for resampling. Both correct for skewness to the same
# order, and they then agree to about the resamples' own error.
_MOST_RESAMPLED = 2000


def positive_mean_pvalue(values: Array) -> float:
    """The p-value of a mean of 0 against a greater one, by the studentised bootstrap (Efron and
    Tibshirani, 1993). It is the same on every run, and in any order of the `values`."""
    n, x = values.size, np.sort(values)
    if x[0] == x[-1]:  # with no spread to resample, only the signs are evidence
        return 0.5**n if x[0] > 0 else 1.0
    t, centred = float(_studentised(x)), x - x.mean()
    if n > _MOST_RESAMPLED:
        # Hall's (1992) monotone transformation, after which t is normal.
        a = np.mean(centred**3) / np.mean(centred**2) ** 1.5 / (3 * math.sqrt(n))
        return float(special.ndtr(-(t + a * t**2 + a**2 * t**3 / 3 + a / 2)))
    rng, shape = np.random.default_rng(0), (_RESAMPLES // _BATCHES, n)
    passed = sum(
        np.count_nonzero(_studentised(centred[rng.integers(n, size=shape)]) >= t)
        for _ in range(_BATCHES)
    )
    return float(1 + passed) / (1 + _RESAMPLES)


def _studentised(x: Array) -> Array:
    """Student's t along the last axis, which is infinite where one value is repeated."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return x.mean(axis=-1) / x.std(axis=-1, ddof=1) * math.sqrt(x.shape[-1])
