import numpy as np
import pytest


@pytest.fixture(autouse=True)
def seeded_global_state():
    """pyextremes, emcee and OpenTURNS take no seed, and draw from NumPy's global state."""
    np.random.seed(0)  # noqa: NPY002
