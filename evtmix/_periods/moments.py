"""Moments and cumulants, each as an array of those of order 1, 2, and so on."""

import math

import numpy as np

from evtmix._numerics.arrays import Array


def composed(outer: Array, inner: Array) -> Array:
    """The derivatives at 0 of f(g(t)), from those of f and of g, where g(0) = 0."""
    order = inner.size
    factorials = np.array([float(math.factorial(k)) for k in range(1, order + 1)])
    series = np.append(0.0, inner / factorials)
    power, total = series, np.zeros(order + 1)
    for coefficient in outer / factorials:
        total += np.where(power == 0, 0.0, coefficient * power)
        power = np.convolve(power, series)[: order + 1]
    return total[1:] * factorials


def cumulants(central: Array, mean: float) -> Array:
    """From the moments about the mean, through the logarithm of their generating function."""
    logarithm = np.array([(-1.0) ** k * math.factorial(k) for k in range(central.size)])
    return np.append(mean, composed(logarithm, np.append(0.0, central[1:]))[1:])


def moment(cumulants: Array, about: float) -> float:
    """E[(X − about)^order], where `order` is the number of `cumulants`."""
    shifted = np.append(cumulants[0] - about, cumulants[1:])
    return float(composed(np.ones(shifted.size), shifted)[-1])
