"""The circular block bootstrap (Politis and Romano, 1992), and its block length."""

import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from evtmix._core.errors import check_choice, check_count
from evtmix._core.findings import warn
from evtmix._core.limits import MIN_EXCEEDANCES
from evtmix._data.observations import Observations
from evtmix._numerics.arrays import Array, Index
from evtmix._series.dependence import far_rows, in_order, is_sorted, lost_order

# With b blocks in the series, resamples miss a share 1/b of the variance.
_LEAST_BLOCKS = 10
# Politis and White's length balances the bias of a variance against its noise. An interval suffers
# more from the bias, and Student's t allows for the noise, so blocks are this many times as long.
_LONGER = 2
# The share of the values at an end that decides a typical far quantile.
_FAR_SHARE = 0.01


class Blocks(NamedTuple):
    """Their `length`; and of their counts of far values, the degrees of `freedom` of the variance,
    and Efron's (1987) `acceleration`, which is a sixth of the skewness of the total."""

    length: int
    freedom: float
    acceleration: float

    def widened(self, confidence: float) -> float:
        """The share of the draws that an interval must span to have that confidence.

        A far tail rests on a few clusters. A series that lacks large ones gives both a low
        estimate and resamples that vary too little, as with the mean of a small, skewed sample.
        So the normal deviate gives way to Student's, and then moves out as the far end of a BCa
        interval does. Both ends take that, as a quantity may rise or fall with the tail.
        """
        a = self.acceleration
        t = a - special.stdtrit(self.freedom, (1 - confidence) / 2)
        return float(1 - 2 * special.ndtr(-a - t / (1 - a * t))) if a * t < 1 else 1.0


def read_blocks(block: Any, sample: Observations, signs: Collection[int]) -> Blocks:
    """The blocks for a fit with tails at the ends that have those `signs`."""
    if reason := lost_order(sample):
        raise ValueError(
            f"{reason}, so block= has no series to cut into blocks. Fit the values one by one in "
            "their order in time, or leave block= out."
        )
    if isinstance(block, str):
        check_choice("block", block, ("auto",))
        length = _automatic(sample, signs)
    elif (length := check_count("block", block)) > sample.size:
        raise ValueError(
            f"block={length:,} is longer than the series, which has {sample.size:,} values. Use a "
            "few times the length of a cluster, or block='auto'."
        )
    if sample.dates_unsorted:
        warn(
            "dates-unsorted",
            "The dates of the data are unsorted, and blocks follow the order of the rows. So they "
            "miss the dependence in time, and the intervals may be too narrow. Sort the data by "
            "date, and fit them again.",
        )
    elif is_sorted(sample):
        warn(
            "data-sorted",
            "The data are sorted, so their blocks say nothing of dependence, and the intervals "
            "will be too wide. Fit them in their order in time, or leave block= out.",
        )
    elif length > max(sample.size / _LEAST_BLOCKS, 1):
        warn(
            "too-few-blocks",
            f"The series holds fewer than {_LEAST_BLOCKS} blocks of {length:,}, so resamples "
            "differ too little and the intervals will be too narrow. Use shorter blocks.",
        )
    freedoms, accelerations = zip(*(_spread(sample, sign, length) for sign in signs), strict=True)
    return Blocks(length, min(freedoms), max(accelerations))


def block_counts(size: int, length: int, rng: np.random.Generator) -> Index:
    """How many times each place in the series is drawn. Blocks wrap around its end, so that all
    places are equally likely."""
    starts = rng.integers(size, size=-(-size // length))
    places = (starts[:, None] + np.arange(length)).ravel()[:size] % size
    return np.bincount(places, minlength=size)


def _spread(sample: Observations, sign: int, length: int) -> tuple[float, float]:
    """The degrees of freedom, which are Satterthwaite's, and the acceleration."""
    size, count = sample.size, sample.size / length
    far = _indicator(sample, sign, max(_FAR_SHARE, MIN_EXCEEDANCES / size))
    running = np.cumsum(np.concatenate([[0], far, far[: length - 1]]))
    gaps = running[length:] - running[:size] - length * far.mean()
    return spread_of_counts(gaps, count)


def spread_of_counts(gaps: Array, count: float) -> tuple[float, float]:
    """As `_spread`, for `count` blocks whose far values are those `gaps` from their mean number."""
    variance, most = np.mean(gaps**2), max(count - 1, 1)
    if (noise := np.var(gaps**2)) < 1e-12:  # every block is alike
        return most, 0.0
    skewness = np.mean(gaps**3) / variance**1.5 / math.sqrt(count)
    return float(np.clip(2 * count * variance**2 / noise, 1, most)), max(float(skewness) / 6, 0.0)


def _indicator(sample: Observations, sign: int, share: float = 1.0) -> Index:
    return np.bincount(far_rows(sample, sign, share)[1], minlength=sample.size)


def _automatic(sample: Observations, signs: Collection[int]) -> int:
    """The longest that any part of the fit needs: its middle, or the start or far end of a tail."""
    values = in_order(sample)
    levels = sample.points.order_statistic(sample.total * (0.5 + 0.4 * np.array([0, *signs])))
    parts = [values > level + sample.lattice / 2 for level in levels]
    parts += [_indicator(sample, sign) for sign in signs]
    return max(1, min(block_length(parts), sample.size // _LEAST_BLOCKS))


def block_length(series: Iterable[Any]) -> int:
    """The longest that the mean of any of the `series` needs."""
    return math.ceil(_LONGER * max(_politis_white(part - part.mean()) for part in series))


def _politis_white(centred: Array) -> float:
    """The length that best estimates the variance of the mean (Politis and White, 2004, as
    corrected by Patton, Politis and White, 2009), with their constants."""
    size = centred.size
    if not centred.any():
        return 1.0
    quiet_lags = max(5, math.ceil(math.sqrt(math.log10(size))))
    most = min(math.ceil(math.sqrt(size)) + quiet_lags, size - 1)
    padded = fft.next_fast_len(size + most, real=True)
    covariances = fft.irfft(np.abs(fft.rfft(centred, padded)) ** 2, padded)[: most + 1]
    rho = covariances[1:] / covariances[0]
    # The window is twice the last lag before a stretch of correlations that could be noise.
    loud = np.abs(rho) > 2 * math.sqrt(math.log10(size) / size)
    stretches = np.flatnonzero(np.convolve(loud, np.ones(quiet_lags), "valid") == 0)
    window = min(2 * stretches[0], most) if stretches.size else most
    lags = np.arange(1, window + 1)
    weighted = np.minimum(1, 2 - 2 * lags / max(window, 1)) * rho[:window]
    # Negative correlations could take the spectrum to 0, and the length to infinity.
    spectrum = max(1 + 2 * weighted.sum(), 1.0)
    return float((1.5 * size * (2 * lags @ weighted / spectrum) ** 2) ** (1 / 3))
