"""Stationary series whose margins and extremal indices are known."""

import numpy as np
from scipy import signal


def max_autoregression(a, size, rng):
    """X(t) = max(a·X(t − 1), (1 − a)·Z(t)), which has unit Fréchet margins and θ = 1 − a."""
    logs = -np.log(rng.exponential(size=size))
    logs[1:] += np.log(1 - a)
    decay = np.log(a) * np.arange(size)
    return np.exp(np.maximum.accumulate(logs - decay) + decay)


def autoregression(phi, size, rng):
    """A Gaussian AR(1) with standard normal margins."""
    shocks = rng.normal(size=size)
    shocks[1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks)
