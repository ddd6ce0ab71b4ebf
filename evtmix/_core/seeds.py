"""The one way in for ``rng=``, and fixed numbers that serve in place of random ones."""

from typing import Any

import numpy as np

from evtmix._core.scipy_hooks import generator_of
from evtmix._numerics.arrays import Array

# Clear of the seeds that order the draws of each tail.
_FIRST_STREAM = 100


def stratified_levels(count: int, stream: int) -> Array:
    """One probability from each of `count` equal strata, in a fixed order that is unrelated to
    that of any other `stream`. RandomState's output never changes, as a Generator's may."""
    return (np.random.RandomState(_FIRST_STREAM + stream).permutation(count) + 0.5) / count


def generator(rng: Any) -> np.random.Generator:
    """As ``numpy.random.default_rng``, which takes a RandomState only in later releases."""
    if isinstance(rng, np.random.RandomState):
        return generator_of(rng)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng={rng!r} is invalid. Give a whole number, 0 or more, or a NumPy Generator."
        ) from None
