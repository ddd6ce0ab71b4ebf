"""Carreau and Bengio's hybrid Pareto: a normal and a whole GPD side by side, renormalised."""

import math

import numpy as np
from scipy import special

from evtmix._bulks.parametric import Normal, NormalLaw
from evtmix._core.law import Law, Tail, are_scalar
from evtmix._core.model import Model, tail_shape, threshold
from evtmix._models.splice import SpliceLaw, SpliceWeights
from evtmix._numerics.arrays import Real


def _hybrid(mean: Real, sd: Real, u: Real, xi: Real) -> Law:
    bulk = NormalLaw(mean, sd)
    share = 1 / (1 + bulk.cdf(u))
    weights = SpliceWeights(bulk, {1: u}, {1: share})
    weights.kappa = share  # the general formula cancels where the normal holds little
    tail = Tail(1, u, share, 1 / bulk.pdf(u), xi)
    return SpliceLaw(weights, {1: tail}, are_scalar(mean, sd, u, xi))


class Hybrid(Model):
    """The density is continuous at a threshold that is free."""

    shapes = (*Normal.shapes, threshold("u"), tail_shape("xi"))

    def law(self, *values: Real) -> Law:
        return _hybrid(*values)

    def consistent(self, *values: Real) -> Real:
        mean, sd, u, _ = values
        return np.abs(u - mean) < 37 * sd  # beyond which σ = 1/h(u) overflows


class SmoothHybrid(Model):
    """The density's slope is continuous too, which fixes the threshold."""

    shapes = (*Normal.shapes, tail_shape("xi"))

    def law(self, *values: Real) -> Law:
        mean, sd, xi = values
        w = special.lambertw((1 + xi) ** 2 / (2 * math.pi)).real
        return _hybrid(mean, sd, mean + sd * np.sqrt(w), xi)

    def consistent(self, *values: Real) -> Real:
        return values[2] > -1
