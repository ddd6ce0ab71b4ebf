"""The one way in for ``rng=``."""

from typing import Any

import numpy as np


def generator(rng: Any) -> np.random.Generator:
    """As ``numpy.random.default_rng``, which takes a RandomState only in later releases."""
    if isinstance(rng, np.random.RandomState):
        return np.random.Generator(rng._bit_generator)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng={rng!r} is invalid. Give a whole number, 0 or more, or a NumPy Generator."
        ) from None
