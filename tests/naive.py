"""Kernel estimates written straight from their definitions, as oracles for the fast ones."""

import itertools

import numpy as np
from scipy import integrate, stats

_COMPACT = {
    "uniform": lambda a: 0.5 + 0 * a,
    "triangular": lambda a: 1 - a,
    "epanechnikov": lambda a: 0.75 * (1 - a**2),
    "biweight": lambda a: 15 / 16 * (1 - a**2) ** 2,
    "triweight": lambda a: 35 / 32 * (1 - a**2) ** 3,
    "tricube": lambda a: 70 / 81 * (1 - a**3) ** 3,
    "parzen": lambda a: np.where(a <= 0.5, 4 / 3 - 8 * a**2 * (1 - a), 8 / 3 * (1 - a) ** 3),
    "cosine": lambda a: np.sin(np.pi * (1 - a) / 2) ** 2,
    "optcosine": lambda a: np.pi / 4 * np.sin(np.pi * (1 - a) / 2),
}
KERNELS = ("gaussian", *_COMPACT)
CORRECTIONS = (
    *("simple", "renorm", "cutnorm", "reflect", "logtrans"),
    *("gamma1", "gamma2", "beta1", "beta2", "copula"),
)


def kernel(name, z):
    if name == "gaussian":
        return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
    a = np.abs(z)
    return np.where(a <= 1, _COMPACT[name](np.minimum(a, 1)), 0.0)


def rule(edges, order=12):
    """Gauss–Legendre nodes and weights over consecutive panels."""
    t, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (t + 1)).ravel(), (half * w).ravel()


def partial_moment(name, order, p):
    low = -12.0 if name == "gaussian" else -1.0
    nodes, weights = rule(np.linspace(0, 1, 3), 24)
    total = 0
    for a, b in ((low, low / 2), (low / 2, 0), (0, -low / 2), (-low / 2, -low)):
        width = np.clip(np.asarray(p, dtype=float)[..., None], a, b) - a
        t = a + width * nodes
        total = total + np.sum(t**order * kernel(name, t) * width * weights, axis=-1)
    return total


def raw_curve(x, c, width, bcmethod, name="gaussian", nn="jf96", offset=0.0, xmax=None):
    """The boundary-corrected curve r(x), before it is normalised."""
    x = np.asarray(x, dtype=float)[:, None]
    z, p = (x - c) / width, x / width
    if bcmethod in ("simple", "renorm"):
        m0, m1, m2 = (partial_moment(name, order, p) for order in range(3))
        renorm = np.mean(kernel(name, z) / m0, axis=1) / width
        simple = np.mean((m2 - m1 * z) * kernel(name, z) / (m0 * m2 - m1**2), axis=1) / width
        if bcmethod == "renorm":
            return renorm
        if nn == "jf96":
            return renorm * np.exp(simple / np.where(renorm > 0, renorm, 1) - 1)
        return np.maximum(simple, 0) if nn == "zero" else simple
    if bcmethod == "cutnorm":
        terms = kernel(name, z) / partial_moment(name, 0, c / width) / width
    elif bcmethod == "reflect":
        terms = (kernel(name, z) + kernel(name, (x + c) / width)) / width
    elif bcmethod == "logtrans":
        terms = kernel(name, np.log((x + offset) / (c + offset)) / width) / (width * (x + offset))
    elif bcmethod in ("gamma1", "gamma2"):
        shape = p + 1 if bcmethod == "gamma1" else np.where(p < 2, 1 + p**2 / 4, p)
        terms = stats.gamma.pdf(c, shape, scale=width)
    elif bcmethod == "copula":
        rho, s, t = 1 - width**2, stats.norm.ppf(x / xmax), stats.norm.ppf(c / xmax)
        exponent = (rho**2 * (s**2 + t**2) - 2 * rho * s * t) / (2 * (1 - rho**2))
        terms = np.exp(-exponent) / (xmax * np.sqrt(1 - rho**2))
    else:
        b = width / xmax

        def shape(y):
            if bcmethod == "beta1":
                return 1 + y / b
            root = np.sqrt(np.abs((2 * b**2 + 1.5) ** 2 - y**2 - y / b))
            return np.where(y >= 2 * b, y / b, 2 * b**2 + 2.5 - root)

        terms = stats.beta.pdf(c / xmax, shape(x / xmax), shape(1 - x / xmax)) / xmax
    return terms.mean(axis=1)


def area(f, edges):
    """∫f by scipy's adaptive quadrature over each panel."""
    pairs = itertools.pairwise(edges)
    return sum(integrate.quad(f, a, b, epsabs=1e-13, epsrel=1e-11, limit=200)[0] for a, b in pairs)
