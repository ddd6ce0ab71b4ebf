"""A bulk between thresholds, with a GPD beyond each.

With tail fractions φ_l and φ_r the bulk's density is multiplied by

    κ = (1 − φ_l − φ_r) / (H(u_r) − H(u_l)).

A fraction that is not given is the bulk's own mass beyond its threshold. A continuous splice
ties each tail's scale by σ = φ/(κ·h(u)).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from evtmix._core.law import Law, Tail, are_scalar, either, log_probability
from evtmix._core.model import Model
from evtmix._models.restricted import Restricted
from evtmix._models.sides import Side
from evtmix._models.tailed import TailedLaw
from evtmix._numerics.arrays import Array, Real

# Under this log probability the bulk's own logarithm is used, since it does not underflow.
_LEAST_LOG = -30


class SpliceWeights(Restricted):
    """How probability is shared at the thresholds. Dicts are keyed by a side's sign."""

    def __init__(self, bulk: Law, u: Mapping[int, Real], phi: Mapping[int, Real | None]) -> None:
        super().__init__(bulk, u)
        self.natural = all(phi.get(sign) is None for sign in u)
        self.phi: dict[int, Real] = {
            sign: self.outer[sign] if phi.get(sign) is None else phi[sign] for sign in (-1, 1)
        }

    @cached_property
    def kappa(self) -> Real:
        return 1.0 if self.natural else (1 - self.phi[-1] - self.phi[1]) / self.mass

    @property
    def retained_mass(self) -> Real:
        return 1.0 if self.natural else self.mass

    def tied_scale(self, sign: int) -> Real:
        return self.phi[sign] / (self.kappa * self.law.pdf(self.u[sign]))


class SpliceLaw(TailedLaw):
    def __init__(self, weights: SpliceWeights, tails: Mapping[int, Tail], scalar: bool) -> None:
        self.weights, self.bulk, self.scalar = weights, weights.law, scalar
        self.lower, self.upper = tails.get(-1), tails.get(1)

    @property
    def retained_mass(self) -> Real:
        return self.weights.retained_mass

    def middle_logpdf(self, x: Real) -> Real:
        return np.log(self.weights.kappa) + self.bulk.logpdf(x)

    def middle_pdf(self, x: Real) -> Real:
        return self.weights.kappa * self.bulk.pdf(x)

    def middle_beyond(self, sign: int, x: Real) -> Real:
        weights = self.weights
        return np.minimum(weights.phi[sign] + weights.kappa * weights.beyond(sign, x), 1.0)

    def middle_logbeyond(self, sign: int, x: Real) -> Real:
        plain = super().middle_logbeyond(sign, x)
        if sign in self.weights.u:
            return plain
        return either(
            plain > _LEAST_LOG,
            lambda: plain,
            lambda: np.log(self.weights.kappa) + self.bulk.logbeyond(sign, x),
        )

    def log_sides(self, x: Real) -> tuple[Real, Real]:
        """Many laws at once must each see every point. A bulk's cdf can be slow far out, so here
        it is told which points are its own."""
        if self.scalar:
            return super().log_sides(x)
        weights = self.weights
        inside = (x >= weights.low) & (x <= weights.high)
        whole = dict(zip((-1, 1), self.bulk.sides(x, inside), strict=True))
        p = {
            sign: np.minimum(
                weights.phi[sign] + weights.kappa * weights.cut(sign, whole.__getitem__), 1.0
            )
            for sign in whole
        }
        logs = {sign: log_probability(p[sign], p[-sign]) for sign in p}
        for sign, tail in zip(p, self.tails(), strict=True):
            if tail is not None:
                own, outer = tail.excess(x) > 0, tail.logbeyond(x)
                logs[sign] = np.where(own, outer, logs[sign])
                logs[-sign] = np.where(own, np.log1p(-np.exp(outer)), logs[-sign])
            elif np.any(remote := inside & ~(logs[sign] > _LEAST_LOG)):
                outer = np.log(weights.kappa) + self.bulk.logbeyond(sign, x)
                logs[sign] = np.where(remote, outer, logs[sign])
        return logs[-1], logs[1]

    def logbeyond(self, sign: int, x: Real) -> Real:
        return super().logbeyond(sign, x) if self.scalar else self.log_sides(x)[sign > 0]

    def middle_quantile(self, sign: int, p: Real) -> Real:
        return self.weights.quantile(sign, (p - self.weights.phi[sign]) / self.weights.kappa)

    def middle_support(self) -> tuple[Real, Real]:
        return self.bulk.support()

    def knots(self) -> Array:
        own = self.bulk.knots()
        inside = (own > self.weights.low) & (own < self.weights.high)
        return np.concatenate([super().knots(), own[inside]])

    def rvs(self, size: tuple[int, ...], rng: Any) -> Real:
        if not (self.scalar and self.bulk.samples_directly and self.weights.mass > 0.2):
            return super().rvs(size, rng)
        # The bulk's own draws, less those past a threshold, cost less than its quantiles.
        p = np.maximum(rng.random(int(np.prod(size))), 1e-300)
        in_tail = (p < self.weights.phi[-1]) | (1 - p < self.weights.phi[1])
        draws = np.empty(p.size)
        draws[in_tail] = self.ppf(p[in_tail])
        waiting = np.flatnonzero(~in_tail)
        while waiting.size:
            draws[waiting] = x = self.bulk.rvs(waiting.shape, rng)
            waiting = waiting[(x < self.weights.low) | (x > self.weights.high)]
        return draws.reshape(size)


class Splice(Model):
    """The bulk's shapes, then each tail's, then the optional fractions."""

    def __init__(self, bulk: Model, sides: tuple[Side, ...], continuous: bool) -> None:
        self.bulk, self.sides, self.continuous = bulk, sides, continuous
        self.spliced_sides, self.ties_scales = sides, continuous
        self.object_name = bulk.object_name
        self.shapes = (
            *bulk.shapes,
            *(shape for side in sides for shape in side.shapes(tied=continuous)),
            *(side.fraction() for side in sides),
        )

    def with_bulk(self, bulk: Model) -> "Splice":
        return Splice(bulk, self.sides, self.continuous)

    def coerce(self, obj: Any) -> Any:
        return self.bulk.coerce(obj)

    def bind(self, obj: Any) -> Model:
        return self.with_bulk(self.bulk.bind(obj))

    @property
    def widest_support(self) -> tuple[float, float]:
        low, high = self.bulk.widest_support
        signs = [side.sign for side in self.sides]
        return -np.inf if -1 in signs else low, np.inf if 1 in signs else high

    @property
    def improper_reason(self) -> str | None:
        return self.bulk.improper_reason

    @property
    def least_mass(self) -> float:
        return self.bulk.least_mass

    def for_many_draws(self, *, exact: bool) -> "Splice":
        return self.with_bulk(self.bulk.for_many_draws(exact=exact))

    def law(self, *values: Real) -> SpliceLaw:
        named = {shape.name: value for shape, value in zip(self.shapes, values, strict=True)}
        weights = SpliceWeights(
            self.bulk.law(*values[: len(self.bulk.shapes)]),
            {side.sign: named[side.u] for side in self.sides},
            {side.sign: named[side.phi] for side in self.sides},
        )
        tails = {
            side.sign: Tail(
                side.sign,
                named[side.u],
                weights.phi[side.sign],
                weights.tied_scale(side.sign) if self.continuous else named[side.sigma],
                named[side.xi],
            )
            for side in self.sides
        }
        return SpliceLaw(weights, tails, are_scalar(*values))

    def consistent(self, *values: Real) -> Real:
        law = self.law(*values)
        weights = law.weights
        low, high = law.bulk.support()
        ok = self.bulk.consistent(*values[: len(self.bulk.shapes)])
        ok = ok & (weights.mass > 0) & (weights.kappa > 0) & (weights.kappa < np.inf)
        ok = ok & (weights.low < weights.high)
        for tail in law.tails():
            if tail is not None:
                ok = (
                    ok
                    & (low < tail.start)
                    & (tail.start < high)
                    & (tail.mass > 0)
                    & (tail.mass <= 1)
                )
                ok = ok & (tail.sigma > 0) & (tail.sigma < np.inf)
        return ok
